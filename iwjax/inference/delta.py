"""Functions of a fitted distribution, with standard errors by the delta method."""

from collections.abc import Callable, Mapping

from iwjax.engine.batching import map_rows
from iwjax.engine.kernels import bind
from iwjax.engine.precision import Array
from iwjax.estimators.results.fit import Fit
from iwjax.inference.quantities import Quantities


def delta_method(
    fit: Fit, functions: Mapping[str, Callable[..., Array]]
) -> tuple[dict[str, Array], dict[str, Array]]:
    """The functions' values and their standard errors, by name, for each sample.

    The covariance is the one behind `fit.stderr`.
    """
    if not functions:
        return {}, {}
    quantities = Quantities.of(fit._estimator, fit._estimate, functions)
    kernel, args = bind(Quantities.with_errors, quantities), (fit._estimate, fit._errors[0])
    found = map_rows(kernel, args, fit.batch_shape, 4 * quantities.size)
    values, errors = map(quantities.by_name, found)
    return {k: values[k] for k in functions}, {k: errors[k] for k in functions}
