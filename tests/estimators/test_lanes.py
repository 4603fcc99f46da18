"""Batches wide enough for one sample in each vector lane, against each method's definition."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import iwjax
from iwjax import FitError, Sample
from tests.oracles import draws, least, pair

LAWS = {
    "inverse-weibull": lambda shape, scale: stats.invweibull(shape, scale=scale),
    "weibull": lambda shape, scale: stats.weibull_min(shape, scale=scale),
    "log-normal": lambda shape, scale: stats.lognorm(shape, scale=scale),
    "log-logistic": lambda shape, scale: stats.fisk(shape, scale=scale),
}
ROWS, N = 256, 32


def definition(method, dist, time, event):
    """The loss of one sample that has a row for each unit."""
    n, failed = len(time), np.sort(time[event])
    cdf, rank = dist.cdf(failed), np.arange(1, len(failed) + 1)
    if method == "mps":
        gaps = np.diff(cdf, prepend=0)
        logs = np.log(np.where(np.diff(failed, prepend=0) > 0, gaps, dist.pdf(failed)))
        return -logs.sum() - dist.logsf(failed[-1]) - dist.logsf(time[~event]).sum()
    if method == "ad":
        return -(2 * rank - 1) @ (dist.logcdf(failed) + dist.logsf(failed[::-1])) / n
    if not event.all():
        steps = 1 - np.cumprod(1 - 1 / (n - np.flatnonzero(event[np.lexsort((~event, time))])))
        rank = n * (steps + np.append(0, steps[:-1])) / 2 + 0.5
    c = 0.5 if method == "cvm" else 0.3
    weight = n / (rank * (n + 1 - rank)) if method == "wlsq" else 1
    return (weight * (cdf - (rank - c) / (n + 1 - 2 * c)) ** 2).sum()


@pytest.mark.slow_except("lsq-inverse-weibull-censored", "mps-inverse-weibull-counts")
@pytest.mark.parametrize(
    ("method", "family", "kind"),
    [
        ("lsq", "inverse-weibull", "censored"),
        ("lsq", "log-normal", "counts"),
        ("wlsq", "inverse-weibull", "ties"),
        ("wlsq", "weibull", "counts"),
        ("cvm", "log-logistic", "ties"),
        ("mps", "inverse-weibull", "counts"),
        ("mps", "weibull", "censored"),
        ("mps", "log-normal", "ties"),
        ("mps", "log-logistic", "censored"),
        ("ad", "inverse-weibull", "counts"),
        ("ad", "log-normal", "ties"),
    ],
)
def test_a_batch_minimises_the_definition(method, family, kind):
    rng, time = np.random.default_rng(1), np.ceil(10 * draws(0, (ROWS, N))) / 10
    event = rng.random(time.shape) < (0.7 if kind == "censored" else 1)
    counts = rng.integers(0, 4, time.shape) if kind == "counts" else np.ones(time.shape, int)
    given = {"censored": {"event": event}, "counts": {"weights": counts}}.get(kind, {})
    fit = iwjax.fit(time, method, family=family, **given)
    assert fit.ok.all()
    for row in (0, 101, ROWS - 1):
        units = [np.repeat(each[row], counts[row]) for each in (time, event)]
        expected = least(
            lambda *at, units=units: definition(method, LAWS[family](*at), *units),
            1.05 * pair(fit)[row],
        )
        assert_allclose(pair(fit)[row], expected, rtol=1e-6)


@pytest.mark.slow_except("inverse-weibull")
@pytest.mark.parametrize("family", ["inverse-weibull", "log-normal", "gev"])
def test_the_spacings_estimate_passes_smoothly_into_a_tie(family):
    x = np.tile(np.sort(draws(2, N, shape=4.0)), (64, 1))
    x[:, 11] = x[:, 10] * (1 + np.append(np.logspace(-15.5, -7, 63), 0))
    fit = iwjax.fit(x, "mps", family=family)
    assert fit.ok.all()
    for values in fit.params.values():
        assert_allclose(values, values[-1], rtol=2e-6)


def test_least_squares_finds_the_lowest_of_several_minima():
    # A line through either clump is a minimum, and so is one through both.
    rng = np.random.default_rng(3)
    clump = np.arange(N) < rng.integers(8, 25, (ROWS, 1))
    logs = np.sort(rng.normal(size=(ROWS, N)) * np.where(clump, 0.02, 1) + 8 * clump, 1)
    fit, y = iwjax.fit(np.exp(logs), "lsq"), (np.arange(N) + 0.7) / (N + 0.4)
    for row in range(0, ROWS, 16):
        u, scores = logs[row], -np.log(-np.log(y))
        found = [
            optimize.least_squares(
                lambda line, u=u: np.exp(-np.exp(np.minimum(-np.polyval(line, u), 50))) - y,
                np.polyfit(u[part], scores[part], 1),
            ).cost
            for part in (slice(None), u < 5, u > 5)
        ]
        assert fit.objective[row] <= 2 * min(found) * (1 + 1e-7)


def least_on_a_grid(time, y, weight):
    """No less than the lowest sum of squares: the least over lines of many slopes and places."""
    logs = np.log(time)
    slopes, centres = np.geomspace(0.1, 300, 120), np.linspace(-0.5, 1.5, 241)
    z = slopes[:, None, None] * (logs - logs[0] - np.ptp(logs) * centres[:, None])
    cdf = np.exp(-np.exp(np.minimum(-z, 50))).reshape(-1, len(time))
    return (weight @ (cdf**2).T - 2 * (weight * y) @ cdf.T).min(-1) + (weight * y**2).sum(-1)


@pytest.mark.parametrize("listed", [True, False], ids=["ties", "counts"])
@pytest.mark.parametrize(
    "values", [[3, 4, 5, 6.0], [1.9, 3.46, 3.75, 18.4]], ids=["even", "uneven"]
)
def test_least_squares_finds_the_lowest_minimum_of_a_few_much_repeated_values(values, listed):
    rng = np.random.default_rng(4)
    counts = rng.multinomial(N - 2, rng.dirichlet([0.4] * 4, ROWS)) + np.array([0, 1, 1, 0])
    time = np.array([np.repeat(values, each) for each in counts])
    data, weights = (time, None) if listed else (np.tile(values, (ROWS, 1)), counts)
    fit = iwjax.fit(data, "lsq", weights=weights)
    assert fit.ok.all()
    y = (counts.cumsum(1) - (counts - 1) / 2 - 0.3) / (N + 0.4)
    cdf = LAWS["inverse-weibull"](*pair(fit).T[..., None]).cdf(values)
    assert ((counts * (cdf - y) ** 2).sum(1) <= least_on_a_grid(values, y, counts) + 1e-9).all()


@pytest.mark.slow
def test_steps_in_float32_lead_to_no_other_minimum():
    time = np.array(
        [
            [3, 3, 3, 3, 3, 3, 4, 4, 4, 4, 5, 5, 5, 6],
            [0.03, 2.37, 2.41, 2.74, 2.75, 2.92, 2.94, 3.09, 3.12, 3.93, 4.15, 4.63, 4.64, 4.8],
            [0.03, 2.2, 3.3, 3.7, 3.8, 3.85, 4.1, 4.2, 4.6, 4.9, 5, 5.3, 6.3, 6.7],
        ]
    )
    failures = ([1, 2, 4, 10, 11, 12, 13], [4, 9, 11, 12], [0, 1, 13])
    event = np.array([np.isin(np.arange(14), each) for each in failures])
    batch = iwjax.fit(np.tile(time, (4000, 1)), "wlsq", event=np.tile(event, (4000, 1)))
    assert batch.ok.all()
    for row, found in enumerate(pair(batch)[:3]):

        def loss(*at, row=row):
            return definition("wlsq", LAWS["inverse-weibull"](*at), time[row], event[row])

        rivals = [least(loss, [shape, scale]) for shape in (1, 5, 50) for scale in (3, 4.5)]
        assert loss(*found) <= min(loss(*each) for each in rivals) * (1 + 1e-9)


@pytest.mark.slow_except("log-logistic")
@pytest.mark.parametrize("family", list(LAWS))
def test_inspections_that_find_fewer_failures_later_have_no_estimate(family):
    # Half have failed, so a symmetric law's scale stays finite as its spread runs off.
    found = Sample.interval([0, 2, 0, 4], [1, np.inf, 3, np.inf])
    with pytest.raises(FitError, match="runs to 0"):
        iwjax.fit(found, family=family)


@pytest.mark.slow
def test_a_group_whose_inspections_have_no_estimate_fails_a_regression():
    lower = [0, 2, 0, 4, 1, 2, 0, 3, 2]
    upper = [1, np.inf, 3, np.inf, 2, 3, 1, 5, 4]
    covariates, both = {"group": list("aaaabbbbb")}, {"scale": "group", "shape": "group"}
    with pytest.raises(FitError):
        iwjax.regress(Sample.interval(lower, upper), covariates, family="log-logistic", **both)


@pytest.mark.slow
def test_a_formula_on_the_shape_of_inspected_late_entrants():
    x, life = np.linspace(-1, 1, 60), draws(4, 60)
    lower, entry = np.floor(2 * life) / 2, np.where(np.arange(60) % 3, 0, np.floor(life) / 2)
    sample = Sample.interval(lower, lower + 0.5, entry=entry)
    fit = iwjax.regress(sample, {"x": x}, family="log-logistic", scale="x", shape="x")

    def loss(b):
        with np.errstate(divide="ignore"):
            logs = np.log([lower, lower + 0.5, entry])
        sf = special.expit(-np.exp(b[0] + b[1] * x) * (logs - b[2] - b[3] * x))
        return -np.log((sf[0] - sf[1]) / sf[2]).sum()

    expected = optimize.minimize(loss, [0.5, 0, 1, 0], jac="3-point", options={"gtol": 1e-8})
    assert_allclose(list(fit.params.values()), expected.x, atol=1e-6)


@pytest.mark.parametrize("method", ["mps", "ad"])
@pytest.mark.parametrize("gap", [2e-16, 1e-12, 1e-8])
def test_a_bulk_that_nearly_ties_is_fitted_as_one_that_ties(method, gap):
    tied = np.array([0.1, 0.2, *[0.3] * 7, 0.7])
    expected = least(
        lambda *at: definition(method, LAWS["inverse-weibull"](*at), tied, tied > 0), [2, 0.2]
    )
    nearly = tied * (1 + gap * (np.arange(10) > 5))
    assert_allclose(pair(iwjax.fit(nearly, method)), expected, rtol=1e-6)


@pytest.mark.slow_except("mps")
@pytest.mark.parametrize("method", ["lsq", "mps", "mle"])
def test_a_free_loc_minds_neither_near_ties_nor_the_unit(method):
    def estimates(x):
        return list(iwjax.fit(x, method, loc="free").params.values())

    for tied in ([8.5, 9.7, 12.6, 13.7, 13.7], [6.97, 6.97, 10.67, 12.17, 12.17]):
        if method == "mle" or tied[0] != tied[1]:
            for gap in (2.3e-16, 1e-12, 1e-8):
                nearly = np.array(tied) * (1 + gap * (np.diff(tied, prepend=0) == 0))
                assert_allclose(estimates(nearly), estimates(tied), rtol=1e-6)
    x = np.array([6.1, 7.3, 8, 9.4, 11.2, 14, 19, 33])
    for unit in (1e-250, 1e250):
        assert_allclose(np.divide(estimates(x * unit), [1, unit, unit]), estimates(x), rtol=1e-7)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*loc is not below the smallest")
@pytest.mark.parametrize("method", ["mle", "lsq"])
def test_a_batch_scans_a_free_loc_in_float32_in_any_unit(method):
    x = 2 + draws(5, (ROWS, N))
    unit = np.resize([1, 1e-250, 1e250], ROWS)
    batch = iwjax.fit(x * unit[:, None], method, loc="free")
    for row in (0, 100, 200, ROWS - 1):
        alone = iwjax.fit(x[row], method, loc="free").params
        found = [batch.params[name][row] / (1 if name == "shape" else unit[row]) for name in alone]
        assert_allclose(found, list(alone.values()), rtol=1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*loc is not below the smallest")
def test_a_free_loc_is_followed_along_a_long_valley():
    """Two early failures, close together, put the minimum many steps from the grid's valley."""
    y = (np.arange(48) + 0.7) / 48.4
    x = np.sort(np.random.default_rng(6).exponential(size=(16, 48)) ** -0.3)
    x[:, :2] = 1.1e-4, 1.5e-4
    fit = iwjax.fit(x, "lsq", p=3, loc="free")
    assert fit.ok.all()
    for row, found in zip(x, np.transpose(list(fit.params.values())), strict=True):

        def loss(at, row=row):
            return (np.abs(stats.invweibull.cdf(row, at[0], at[2], at[1]) - y) ** 3).sum()

        best = optimize.minimize(loss, [3.3, 1, 0], method="Nelder-Mead", bounds=[(0, None)] * 3)
        assert loss(found) <= best.fun * (1 + 1e-9)
