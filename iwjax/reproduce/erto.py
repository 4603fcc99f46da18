"""Erto: the inverse Weibull's mechanisms, its residual life, and telling it from its rivals."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import stats

import iwjax
from iwjax.distributions import CubicHazard, Distribution
from iwjax.inference.hypotheses.goodness import GoodnessOfFit
from iwjax.reproduce.findings import Figure, Value, curves, share_error

_RESAMPLES, _REPLICATES = 9999, 50_000
_PRINTED_RESAMPLES, _PRINTED_REPLICATES = 1000, 15_000
_DATA = ("erto_heavy", "erto_light", "fluid")
_HEAVY, _LIGHT = iwjax.InverseWeibull(1.1), iwjax.InverseWeibull(4.1)
_A_PRIORI = ("0.5305", "-0.03597", "0.0008995")
# The paper's symbol for a power of the scale, that power, and its symbol for the shape.
_SYMBOLS = {"inverse-weibull": ("a", -1, "b"), "log-logistic": ("σ", 1, "γ")}
_SURVIVING = (0.5, 0.25, 0.1)
_TABLE_2 = {
    10: ("0.60", "0.78", "0.78"),
    30: ("0.77", "0.88", "0.88"),
    50: ("0.85", "0.93", "0.93"),
}


def findings() -> Iterator[Value | Figure]:
    heavy, light, _ = times = [np.asarray(iwjax.datasets.load(name).time) for name in _DATA]
    own, rival = (iwjax.fit(times, family=name) for name in ("inverse-weibull", "log-logistic"))
    tests = [iwjax.gof(fit, _RESAMPLES, resolution=0) for fit in (own, rival)]
    yield from _mechanisms()
    yield from _section_4(heavy, own, tests[0])
    yield from _parent_test("Section 5, parent", _LIGHT, light, "1.460", "0.1864")
    ratios = iwjax.moment_ratios(times)
    for where, point, printed in (
        ("Section 5, parent", iwjax.moment_ratios(_LIGHT), ("0.4100", "5.236")),
        ("Section 5, sample", np.array(ratios)[:, 1], ("0.4464", "4.894")),
        ("Section 7, sample", np.array(ratios)[:, 2], ("1.439", "2.428")),
    ):
        for name, text, value in zip(("CV", "skewness"), printed, point, strict=True):
            yield Value(f"{where}, {name}", text, value)
    yield from _fitted("Section 5", own, tests[0], 1, "0.9629 4.752 0.5994 0.1250 -8.134")
    yield from _fitted("Section 5", rival, tests[1], 1, "1.145 7.394 0.3587 0.3875 -9.403")
    yield Value("Section 5, difference in MLL", "1.269", own.loglik[1] - rival.loglik[1])
    models = {"inverse-weibull": own[1].dist, "log-logistic": rival[1].dist}
    for (name, dist), printed_life in zip(models.items(), ("0.4729", "0.2775"), strict=True):
        yield from _residual_life(f"Section 5, {name}", dist, _LIGHT, 0.1, printed_life)
    yield Value("Section 5, parent, MRL 0.1", "0.5754", _LIGHT.mrl(_LIGHT.isf(0.1)))
    yield from _selection()
    yield from _fitted("Section 7", own, tests[0], 2, "0.688 1.03 0.312 0.596 -36.1")
    yield from _fitted("Section 7", rival, tests[1], 2, "1.68 2.37 0.201 0.870 -35.8")

    chart = partial(iwjax.plot.moment_ratios, {"section 5's sample": light, "its parent": _LIGHT})
    yield Figure("Figure 1", "The families with a humped hazard.", chart)
    models["parent"] = _LIGHT
    cdfs = partial(iwjax.plot.models, light, models, show="cdf")
    yield Figure("Figure 2, CDF", "Both fits follow section 5's sample.", cdfs)
    lives = partial(curves, models, "mrl", 3)
    yield Figure("Figure 2, MRL", "Their mean residual lives part in the tail.", lives)


def _mechanisms() -> Iterator[Value]:
    """The paper gives formulas, so `printed` is their value at these constants."""
    k, h, v, u, threshold, beta, t = 2.0, 3.0, 0.5, 1.5, 6.0, 4.0, 2.5
    made = iwjax.mechanisms
    for equation, mechanism, a, b in (
        (10, made.Deterioration(k, h, v, threshold), (k / threshold) ** (1 / h), v * h),
        (14, made.StressStrength(k, h, v, u), (u / h) ** (1 / h), v * h),
        (17, made.DefensiveAttempts(k, h, beta), (beta * k) ** (-1 / (h - 1)), h - 1),
    ):
        yield Value(f"Equation {equation}, a", f"{a:.6f}", 1 / mechanism.dist.scale)
        yield Value(f"Equation {equation}, b", f"{b:.6f}", mechanism.dist.shape)
        failed, chance = mechanism.simulate(t, _REPLICATES).mean(), np.exp(-((a * t) ** -b))
        item = f"Equation {equation}, F({t}) against the simulated process"
        yield Value(item, f"{chance:.4f}", failed, share_error(failed, _REPLICATES))


def _section_4(times: np.ndarray, own: iwjax.Fit, test: GoodnessOfFit) -> Iterator[Value]:
    yield from _parent_test("Section 4, parent", _HEAVY, times, "0.2927", "0.94333")

    heights = np.arange(1, 51) / 52  # he says only "equally spaced"; these give his coefficients
    ages, hazards = _HEAVY.ppf(heights), -np.log1p(-heights)
    coefficients, (squares,), *_ = np.linalg.lstsq(ages[:, None] ** np.arange(1, 4), hazards)
    for power, (printed, value) in enumerate(zip(_A_PRIORI, coefficients, strict=True), 1):
        yield Value(f"Equation 18, c{power}", printed, value)
    yield Value("Equation 18, R²", "0.9908", 1 - squares / (len(hazards) * hazards.var()))
    a_priori = CubicHazard(*coefficients)
    yield from _parent_test("Section 4, cubic of equation 18", a_priori, times, "1.152", "0.2856")

    cubic = iwjax.fit(times, family="cubic-hazard")
    for name, printed in (("c1", "0.5427"), ("c2", "-0.04931"), ("c3", "0.001728")):
        yield Value(f"Equation 19, {name}", printed, cubic.params[name])
    yield Value("Equation 19, R²", "0.9758", iwjax.hazard_r_squared(cubic))

    where, fitted = "Section 4, inverse-weibull", own[0].dist
    yield Value(f"{where}, a", "1.027", 1 / fitted.scale)
    yield Value(f"{where}, b", "1.105", own.params["shape"][0])
    yield Value(f"{where}, R²", "0.9648", iwjax.hazard_r_squared(own)[0])
    yield Value(f"{where}, AD", "0.2740", test.statistic["ad"][0])
    known, remark = test.pvalue_known["ad"][0], f"calibrated: {test.pvalue['ad'][0]:.3f}"
    error = share_error(known, _PRINTED_RESAMPLES)
    yield Value(f"{where}, AD p-value, parameters as known", "0.9530", known, error, remark)

    table = ("4.268", "17.77", "18.85"), ("5.833", "33.47", "35.31"), ("8.958", "77.13", "81.15")
    for share, (first, second, true) in zip(_SURVIVING, table, strict=True):
        yield from _residual_life("Table 1, cubic", a_priori, _HEAVY, share, first)
        yield from _residual_life("Table 1, inverse-weibull", fitted, _HEAVY, share, second)
        yield Value(f"Table 1, parent, MRL {share}", true, _HEAVY.mrl(_HEAVY.isf(share)))


def _residual_life(
    where: str, dist: Distribution, parent: Distribution, share: float, printed: str
) -> Iterator[Value]:
    """At the age that `share` outlive: by the model itself, and by the parent, as Erto took it."""
    yield Value(f"{where}, MRL {share}", printed, dist.mrl(dist.isf(share)))
    yield Value(f"{where}, MRL {share} at the parent's age", printed, dist.mrl(parent.isf(share)))


def _parent_test(
    where: str, dist: Distribution, times: np.ndarray, statistic: str, pvalue: str
) -> Iterator[Value]:
    """Nothing is estimated here, so there is no fit for `gof`: F(x) is tested as uniform."""
    test = stats.goodness_of_fit(
        stats.uniform,
        dist.cdf(times),
        known_params={"loc": 0, "scale": 1},
        statistic="ad",
        n_mc_samples=_REPLICATES,
        random_state=0,
    )
    yield Value(f"{where}, AD", statistic, test.statistic)
    yield Value(f"{where}, AD p-value", pvalue, test.pvalue, share_error(test.pvalue, _REPLICATES))


def _fitted(
    section: str, fit: iwjax.Fit, test: GoodnessOfFit, at: int, printed: str
) -> Iterator[Value]:
    first, second, statistic, pvalue, loglik = printed.split()
    where, dist = f"{section}, {fit.family}", fit[at].dist
    scale, power, shape = _SYMBOLS[fit.family]
    yield Value(f"{where}, {scale}", first, dist.scale**power)
    yield Value(f"{where}, {shape}", second, fit.params["shape"][at])
    yield Value(f"{where}, AD", statistic, test.statistic["ad"][at])
    calibrated = test.pvalue["ad"][at]
    error = share_error(calibrated, _RESAMPLES, _PRINTED_RESAMPLES)
    yield Value(f"{where}, AD p-value", pvalue, calibrated, error)
    yield Value(f"{where}, MLL", loglik, fit.loglik[at])


def _selection() -> Iterator[Value]:
    for n, (ad, loglik, joint) in _TABLE_2.items():
        chance = iwjax.selection_probability(_HEAVY, "log-logistic", n, _REPLICATES)
        for column, printed, key in (
            ("P-AD", ad, "ad"),
            ("P-MLL", loglik, "loglik"),
            ("P-AD&MLL", joint, "both"),
            ("P-AD&MLL, read as either", joint, "either"),
        ):
            error = share_error(chance[key], _REPLICATES, _PRINTED_REPLICATES)
            yield Value(f"Table 2, n = {n}, {column}", printed, chance[key], error)
