"""Chooses how a regression allows for errors in its covariates, and says why it cannot."""

from typing import NoReturn

import numpy as np

from iwjax.data.formulas import Coding, column
from iwjax.data.formulas.coding import variables_read
from iwjax.data.formulas.covariates import Covariates
from iwjax.data.formulas.factor_types import Numeric
from iwjax.data.measurement import check_spread
from iwjax.data.observations import Observations, error_covariance
from iwjax.errors import DataError
from iwjax.estimators.methods.method import Method
from iwjax.estimators.simex import Simex
from iwjax.models.noisy_covariates import NoisyLinear
from iwjax.models.predictors import Linear
from iwjax.models.regression_formulas import Formulas
from iwjax.models.remeasuring import Remeasuring

CORRECTIONS = ("likelihood", "simex")


def corrected(
    correction: str, method: Method, formulas: Formulas, noisy: tuple[str, ...]
) -> tuple[Method, Linear]:
    """Returns the method and the predictor that allow for errors in the `noisy` covariates."""
    if correction == "simex":
        return Simex(Remeasuring.of(formulas, noisy)), formulas.predictor
    predictor, places = formulas.predictor, {}
    pairs = list(zip(predictor.terms, formulas.codings, strict=True))
    reading = [(terms, coding) for terms, coding in pairs if set(coding.variables) & set(noisy)]
    if len(reading) > 1:
        names = " and ".join(terms.parameter for terms, _ in reading)
        raise _needs_simex(f"there are some in the formulas for {names}")
    ((terms, coding),) = reading
    for name in noisy:
        place = terms.varying.index(_plain_column(coding, name))
        places[name] = predictor.parts[terms.parameter].start + place
    noisy_places = tuple(places.values())
    return method, NoisyLinear(predictor.terms, parameter=terms.parameter, noisy=noisy_places)


def _plain_column(coding: Coding, name: str) -> int:
    """Returns the place of the covariate's one column, and raises if it has any other."""
    own = {i for i, factor in enumerate(coding.factors) if name in variables_read([factor])}
    blocks = [[coding.factors[i] for i, _ in x] for x in coding.blocks if own & dict(x).keys()]
    for factors in blocks:
        if len(factors) > 1 or not (isinstance(factors[0], Numeric) and factors[0].is_plain):
            raise _needs_simex(f"{name} is in {':'.join(each.name for each in factors)}")
    return coding.names.index(blocks[0][0].name)


def _needs_simex(cause: str) -> DataError:
    return DataError(
        "The likelihood corrects for covariates with errors that are plain terms of one formula, "
        f"but {cause}. Use correction='simex' (--correction simex)."
    )


def refuse_errors(sample: Observations, covariates: Covariates, noisy: tuple[str, ...]) -> NoReturn:
    """Raises with the reason why one concrete sample cannot have errors as large as those given."""
    weights, errors = np.asarray(sample.weights), np.diag(error_covariance(sample))
    for name, error in zip(noisy, errors, strict=True):
        values = np.broadcast_to(column(covariates, name), weights.shape)[weights > 0]
        check_spread(name, error, float(np.cov(values, aweights=weights[weights > 0], ddof=0)))
    raise DataError(
        f"The errors of {', '.join(noisy[:20])} are too large for these data: they exceed the "
        "variation that is left once the other covariates are known."
    )
