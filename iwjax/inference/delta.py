"""Functions of a fitted distribution, with standard errors by the delta method."""

from collections.abc import Mapping

from iwjax.data.formulas import Covariates
from iwjax.engine.batch.batching import map_rows
from iwjax.engine.compile.kernels import bind
from iwjax.engine.precision import Array
from iwjax.estimators import uncertainty
from iwjax.estimators.parts import in_parts
from iwjax.estimators.results.fit import Fit
from iwjax.estimators.results.numbers import working_on
from iwjax.inference.predictions import quantities_at
from iwjax.inference.quantities import Quantity


def delta_method(
    fit: Fit, functions: Mapping[str, Quantity], at: Covariates | None = None
) -> tuple[dict[str, Array], dict[str, Array]]:
    """The functions' values and their standard errors, by name, for each sample.

    The covariance is the one behind `fit.stderr`. `at` is as for `confint`.
    """
    if not functions:
        return {}, {}
    with working_on(fit) as source:
        quantities = quantities_at(fit, functions, at)
        args = (source.estimate, in_parts(source, uncertainty.errors).covariance)
        found = map_rows(bind(quantities.with_errors), args, fit.batch_shape, 4 * quantities.size)
    values, errors = map(quantities.by_name, found)
    return {k: values[k] for k in functions}, {k: errors[k] for k in functions}
