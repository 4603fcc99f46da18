"""The lasso, against its optimality conditions in SciPy, glmnet, and exhaustive search."""

import itertools
import json
import pickle
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import iwjax
from iwjax import DataError, FitError, IwjaxWarning, Sample, Status
from iwjax.engine.numerics.random import Stream
from iwjax.estimators.penalised.folds import held_out

LAWS = {
    "inverse-weibull": stats.gumbel_r,
    "weibull": stats.gumbel_l,
    "log-logistic": stats.logistic,
    "log-normal": stats.norm,
}
KINDS = ("complete", "right", "left", "interval", "mixed with counts", "entry")
N, P = 64, 100


def correlated(rng, shape, correlation=0.5):
    x = rng.normal(size=shape)
    for j in range(1, shape[-1]):
        x[..., j] = correlation * x[..., j - 1] + np.sqrt(1 - correlation**2) * x[..., j]
    return x


def drawn(kind="right", family="inverse-weibull", seed=0, p=P):
    """Returns a sample and its covariates, of which columns 0 and 4 matter."""
    rng = np.random.default_rng(seed)
    x = correlated(rng, (N, p))
    life = np.exp(x[:, 0] - x[:, 4] + LAWS[family].rvs(size=N, random_state=rng) / 3)
    limit, x = np.exp(1.5 + rng.normal(size=N)), x * (1 + np.arange(p) % 3) + 2
    time, event, cell = np.minimum(life, limit), life <= limit, np.floor(2 * np.log(life)) / 2
    if kind == "mixed with counts":
        row = np.arange(N) % 3
        lower = np.choose(row, [time, np.exp(cell), np.where(life < 0.5, 0, life)])
        upper = np.choose(row, [np.where(event, time, np.inf), np.exp(cell + 0.5), life.clip(0.5)])
        return Sample.interval(lower, upper, weights=rng.integers(0, 4, N)), x
    return {
        "complete": Sample.complete(life),
        "right": Sample.right_censored(time, event),
        "left": Sample.interval(np.where(life < 0.4, 0, life), life.clip(0.4)),
        "interval": Sample.interval(np.exp(cell), np.exp(cell + 0.5)),
        "entry": Sample.right_censored(time, event, entry=time * rng.random(N) ** 3 * (row_of(2))),
    }[kind], x


def row_of(period):
    return np.arange(N) % period


@cache
def usual():
    sample, x = drawn()
    return sample, x, iwjax.lasso(sample, x)


def unit_logliks(law, sample, slope, offset):
    with np.errstate(divide="ignore", invalid="ignore"):
        low, high, entry = (
            slope * np.log(t) - offset for t in (sample.lower, sample.upper, sample.entry)
        )
        mass = np.where(low > 0, law.sf(low) - law.sf(high), law.cdf(high) - law.cdf(low))
        exact = law.logpdf(low) + np.log(slope / sample.lower)
        return np.where(sample.event, exact, np.log(mass)) - law.logsf(entry)


def violation(path, sample, x, keep=()):
    """Returns the worst breach of the optimality conditions, with derivatives by differences."""
    shares, law, h, worst = sample.weights / sample.n, LAWS[path.family], 1e-5, 0
    sd = np.sqrt(shares @ (x - shares @ x) ** 2)
    z, penalised = (x - shares @ x) / sd, ~np.isin(np.arange(x.shape[1]), keep)
    rows = path.penalties, path.coefficients, *path.params.values()
    for penalty, beta, shape, intercept in zip(*rows, strict=True):
        slope = 1 / shape if path.family == "log-normal" else shape
        offset, gamma = slope * (intercept + x @ beta), slope * beta * sd

        def derivative(a, b, slope=slope, offset=offset):
            ahead, behind = (
                unit_logliks(law, sample, slope + s * a, offset + s * b) for s in (h, -h)
            )
            return np.where(shares > 0, shares * (behind - ahead) / (2 * h), 0)

        l1, l2 = (penalty * penalised * r for r in (path.l1_ratio, 1 - path.l1_ratio))
        gradient = (by_unit := derivative(0, 1)) @ z + l2 * gamma
        breach = np.where(gamma == 0, abs(gradient) - l1, abs(gradient + l1 * np.sign(gamma)))
        worst = np.max([worst, *breach, abs(by_unit.sum()), abs(derivative(1, 0).sum())])
    return worst


@pytest.mark.slow_except("right-inverse-weibull", "mixed with counts-weibull")
@pytest.mark.parametrize("family", LAWS)
@pytest.mark.parametrize("kind", KINDS)
def test_the_optimality_conditions_hold_along_the_path(kind, family):
    sample, x = drawn(kind, family)
    path = iwjax.lasso(sample, x, family)
    assert path.status is Status.OK
    assert path.coefficients.shape == (100, P)
    assert (np.diff(path.penalties) < 0).all()
    assert violation(path, sample, x) < 1e-6
    sizes = np.count_nonzero(path.coefficients, axis=1)
    assert sizes[0] == 0 < sizes[1]
    assert 8 < sizes[-1] <= sample.events / 2 + 3  # it ends short of saturation
    assert {"x0", "x4"} <= set(path.selected)


@pytest.mark.slow_except("1.0")
@pytest.mark.parametrize("l1_ratio", [1.0, 0.5, 0.02])
def test_the_elastic_net_with_kept_columns(l1_ratio):
    sample, x, _ = usual()
    path = iwjax.lasso(sample, x, l1_ratio=l1_ratio, keep=["x7", "x9"])
    assert violation(path, sample, x, keep=[7, 9]) < 1e-6
    assert np.flatnonzero(path.coefficients[0]).tolist() == [7, 9]
    assert path.selected == ["x0", "x4", "x7", "x9"]


@pytest.mark.slow
def test_given_penalties_are_all_solved_even_past_saturation():
    sample, x, _ = usual()
    path = iwjax.lasso(sample, x, penalties=[0.002, 0.3, 0.02])
    assert path.penalties.tolist() == [0.3, 0.02, 0.002]
    assert np.count_nonzero(path.coefficients[-1]) > sample.events * 0.9
    assert violation(path, sample, x) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("correlation", [0.99, 0.99999])
def test_columns_that_are_nearly_the_same(correlation):
    sample, _, _ = usual()
    x = correlated(np.random.default_rng(1), (N, P), correlation)
    assert violation(iwjax.lasso(sample, x), sample, x) < 1e-6


@pytest.mark.slow_except("all")
@pytest.mark.parametrize(("case", "keep"), [("all", ()), ("kept", "x0")], ids=["all", "kept"])
def test_complete_log_normal_data_give_the_slopes_of_glmnet(case, keep):
    """Its penalty is ours times the shape σ, and at our minimum σ² = mean(residual · log time)."""
    known = json.loads(Path(__file__).with_name("glmnet.json").read_text())
    x, logs, theirs = np.array(known["x"]), np.log(known["time"]), np.array(known[case])
    sigma = np.sqrt((logs - theirs[:, :1] - theirs[:, 1:] @ x.T) @ logs / len(logs))
    path = iwjax.lasso(known["time"], x, "log-normal", penalties=known["lambda"] / sigma, keep=keep)
    assert np.count_nonzero(theirs[-1]) > 10
    assert_allclose(path.coefficients, theirs[:, 1:], atol=1e-6)
    assert_allclose(path.params["scale:Intercept"], theirs[:, 0], atol=2e-6)
    assert_allclose(path.params["shape"], sigma, rtol=1e-6)


@pytest.mark.slow_except("right-inverse-weibull")
@pytest.mark.parametrize(
    ("kind", "family"), list(zip(KINDS[1:], itertools.cycle(LAWS), strict=False))
)
def test_with_few_covariates_the_path_ends_at_regress(kind, family):
    sample, x = drawn(kind, family, p=6)
    frame = pd.DataFrame(x).add_prefix("x")
    fit = iwjax.regress(sample, frame, family=family, scale=" + ".join(frame))
    for penalties in None, 0:
        path = iwjax.lasso(sample, frame, family, penalties=penalties)
        ours = [*(each[-1] for each in path.params.values()), *path.coefficients[-1]]
        assert_allclose(ours, list(fit.params.values()), rtol=1e-6, atol=1e-6)


def test_units_and_origins_change_nothing():
    sample, x, path = usual()
    units = 10.0 ** np.linspace(-150, 150, P) * (-1) ** np.arange(P)
    other = iwjax.lasso(sample.time * 1e80, (x + 1e4) * units, event=sample.event)
    assert_allclose(other.penalties, path.penalties, rtol=1e-8)
    assert_allclose(other.coefficients * units, path.coefficients, atol=1e-6)
    assert_allclose(other.params["shape"], path.params["shape"], rtol=1e-6)
    assert other.selected == path.selected == ["x0", "x4"]


@pytest.mark.slow
def test_counts_are_repeated_rows():
    sample, x, path = usual()
    counts, penalties = row_of(3), path.penalties[::10]
    x = np.where(counts[:, None] > 0, x, np.nan)
    counted = iwjax.lasso(sample.time, x, event=sample.event, weights=counts, penalties=penalties)
    time, rows, event = (np.repeat(each, counts, 0) for each in (sample.time, x, sample.event))
    repeated = iwjax.lasso(time, rows, event=event, penalties=penalties)
    assert_allclose(counted.coefficients, repeated.coefficients, atol=1e-6)


def test_the_extended_bic_finds_the_best_of_all_subsets():
    sample, x = drawn("complete", "log-normal", p=8)
    logs, cost = np.log(sample.time), np.log(N) + 2 * np.log(8)

    def ebic(subset):
        design = np.column_stack([np.ones(N), x[:, subset]])
        return N * np.log(np.linalg.lstsq(design, logs)[1][0]) + cost * len(subset)

    best = min((s for k in range(9) for s in itertools.combinations(range(8), k)), key=ebic)
    path = iwjax.lasso(sample, x, "log-normal")
    assert path.selected == [f"x{j}" for j in best]
    assert_allclose(path.criterion.min(), ebic(best) - ebic(()), atol=1e-3)
    assert path.penalty == path.penalties[path.coefficients[:, best].all(1)][0]


@pytest.mark.slow
def test_pruning_reaches_a_large_true_model():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 60))
    path = iwjax.lasso(np.exp(x[:, :45].sum(1) + rng.gumbel(size=200) / 2), x)
    assert path.selected == path.columns[:45]


def test_cross_validation_scores_the_units_that_each_fold_left_out():
    rng = np.random.default_rng(0)
    sample, _, _ = usual()
    # Signs whose spread is the same without any fold, since the penalty takes that of all units.
    held = held_out(sample, 4, Stream.from_seed(5)) > 0
    x = np.empty((N, P))
    for fold in held:
        x[fold] = rng.permuted(np.tile([[-1.0], [1.0]], (N // 8, P)), axis=0)
    time = sample.time * np.exp(2 * x[:, 3])
    path = iwjax.lasso(time, x, event=sample.event, choose="cv", folds=4, seed=5)
    deviance = 0
    for fold in held:
        part = iwjax.lasso(
            time, x, event=sample.event, weights=1.0 * ~fold, penalties=path.penalties
        )
        slope, intercept = (each[:, None] for each in part.params.values())
        offset = slope * (intercept + part.coefficients @ x.T)
        every = unit_logliks(
            stats.gumbel_r, Sample.right_censored(time, sample.event), slope, offset
        )
        deviance -= 2 * every[:, fold].sum(1)
    assert_allclose(path.criterion, deviance - deviance[0], rtol=1e-3, atol=0.02)
    assert path.penalty == path.penalties[deviance.argmin()]
    assert path.selected == [f"x{j}" for j in np.flatnonzero(path.coefficients[deviance.argmin()])]


def test_folds_share_out_the_failures_and_split_counts_at_random():
    sample, _, _ = usual()
    held = held_out(sample, 10, Stream.from_seed(0))
    assert np.ptp(held @ sample.event) <= 1
    units = 1000 * held_out(sample.with_weights(np.full(N, 1000.0)), 10, Stream.from_seed(0))
    assert_allclose(units.sum(0), 1000)
    assert units.var() == pytest.approx(1000 * 0.1 * 0.9, rel=4 * np.sqrt(2 / units.size))


@pytest.mark.slow_except("ebic")
@pytest.mark.parametrize("choose", ["ebic", "cv"])
def test_a_batch_gives_what_each_data_set_does_and_outlives_a_bad_one(choose):
    samples, xs = zip(*(drawn(seed=seed) for seed in range(4)), strict=True)
    time, event = (
        np.reshape([getattr(s, k) for s in samples], (2, 2, N)) for k in ("time", "event")
    )
    x = np.reshape(xs, (2, 2, N, P))
    x[0, 1, 5, 8], event[1, 1] = np.nan, False
    with pytest.warns(IwjaxWarning, match="2 of 4 data sets failed.*'x8'.*too few failures"):
        batch = iwjax.lasso(time, x, event=event, choose=choose)
    assert batch.ok.tolist() == [[True, False]] * 2
    assert np.isnan(batch.coefficients[:, 1]).all()
    assert np.isnan(batch.penalty[:, 1]).all()
    alone = iwjax.lasso(samples[2], xs[2], choose=choose)
    assert_allclose(batch.coefficients[1, 0], alone.coefficients, atol=1e-6)
    assert batch.selected[1] == [alone.selected, []] == batch[1].selected
    with pytest.warns(IwjaxWarning, match="1 of 2 refits failed"):
        fit, none = batch[1].refit()
    assert none is None
    assert fit.params == pytest.approx(alone.refit().params)


@pytest.mark.slow
def test_data_sets_may_share_their_covariates_or_their_times():
    sample, x, path = usual()
    shared = iwjax.lasso([sample.time**2, sample.time], x, event=[sample.event] * 2)
    assert_allclose(shared.coefficients, [2 * path.coefficients, path.coefficients], atol=1e-6)
    columns = {f"x{j}": x[:, j] for j in range(P)} | {"x0": [x[:, 0], -x[:, 0]]}
    slopes = iwjax.lasso(sample, columns).coefficients[..., 0]
    assert_allclose(slopes, np.outer([1, -1], path.coefficients[:, 0]), atol=1e-6)


def test_a_refit_is_a_regression_whose_intervals_warn():
    sample, x, path = usual()
    fit = pickle.loads(pickle.dumps(path)).refit()
    plain = iwjax.regress(sample, {"x0": x[:, 0], "x4": x[:, 4]}, scale="x0 + x4")
    assert fit.params == pytest.approx(plain.params)
    with pytest.warns(IwjaxWarning, match="ignore the selection"):
        iwjax.confint(fit, "wald")
    assert str(path).endswith("2 of 100 columns: x0, x4")


@pytest.mark.slow
def test_with_nothing_selected_the_refit_has_no_covariates():
    sample, x, _ = usual()
    path = iwjax.lasso(sample, x[::-1])
    assert path.selected == []
    assert path.refit().params["shape"] == pytest.approx(iwjax.fit(sample).params["shape"])


@pytest.mark.slow_except("ebic")
@pytest.mark.parametrize("choose", ["ebic", "cv"])
def test_constant_columns_and_duplicates_are_left_out(choose):
    sample, x, path = usual()
    x = x.copy()
    unused = np.flatnonzero(~path.coefficients.any(0))[-2:]
    x[:, unused] = np.column_stack([np.full(N, 0.1), 3 - x[:, 0]])
    with pytest.warns(IwjaxWarning, match=f"Constant columns are left out: 'x{unused[0]}'"):
        other = iwjax.lasso(sample, x, penalties=path.penalties, choose=choose)
    assert_allclose(other.coefficients, path.coefficients, atol=1e-6)
    assert other.refit().ok


@pytest.mark.slow_except("1.0")
@pytest.mark.parametrize("l1_ratio", [1.0, 0.5])
def test_copies_of_a_column_do_not_hide_the_others(l1_ratio):
    sample, x, _ = usual()
    x = np.where(np.arange(P) < P - round(40 * l1_ratio**3), x, -x[:, [4]])
    path = iwjax.lasso(sample, x, l1_ratio=l1_ratio)
    assert violation(path, sample, x) < 1e-6
    assert path.selected == ["x0", "x4"]


@pytest.mark.slow
def test_a_perfect_fit_is_selected_and_has_no_refit():
    _, x, _ = usual()
    path = iwjax.lasso(np.exp(x[:, 0] - x[:, 4]), x)
    assert path.selected == ["x0", "x4"]
    with pytest.raises(FitError):
        path.refit()


@pytest.mark.slow_except("pandas")
@pytest.mark.parametrize(
    "make", [pd.DataFrame, pl.DataFrame, dict], ids=["pandas", "polars", "dict"]
)
def test_frames_with_odd_names_flags_and_text(make):
    sample, x, _ = usual()
    lot = np.array(["a", "b", "c"])[row_of(3)]
    columns = {"HLA-A (log²)": x[:, 0], "lambda": x[:, 4], "1": x[:, 2], "old": x[:, 3] > 2}
    frame = make(columns | {"lot": lot.tolist()})
    time = sample.time * np.exp(2 * (lot == "c"))
    path = iwjax.lasso(time, frame, event=sample.event, keep=["1", "old"])
    assert path.columns == [*columns, "lot[a]", "lot[b]", "lot[c]"]
    assert path.selected == [*columns, "lot[c]"]
    fit = path.refit()
    *slopes, a, b, c = path.coefficients[-1]
    assert_allclose(list(fit.params.values())[2:], [*slopes, b - a, c - a], atol=1e-6)
    assert_allclose(fit.predict(frame).scale, fit.dist.scale)
    numbers = iwjax.lasso(sample, make({f"x{j}": x[:, j] for j in range(P)}))
    assert_allclose(numbers.coefficients, usual()[2].coefficients, atol=1e-9)


@pytest.mark.slow
def test_a_path_that_does_not_converge_says_so():
    sample, x, _ = usual()
    with pytest.warns(IwjaxWarning, match="only the first 1 of the 2 penalties"):
        path = iwjax.lasso(sample, x, penalties=[0.2, 0])
    assert path.status is Status.NOT_CONVERGED
    assert not path.ok
    assert np.isfinite(path.coefficients).all(1).tolist() == [True, False]
    with pytest.raises(FitError, match="did not converge"):
        iwjax.lasso(sample, x, penalties=0)


def test_a_level_without_a_failure_has_no_unpenalised_estimate():
    sample, x, _ = usual()
    x = np.column_stack([x[:, :5], ~sample.event & (row_of(2) == 0)])
    assert iwjax.lasso(sample, x).refit().ok
    with pytest.raises(FitError, match="columns in keep"):
        iwjax.lasso(sample, x, keep="x5")
    with pytest.raises(FitError, match="did not converge"):
        iwjax.lasso(sample, x, penalties=0)


def with_gap(x):
    return np.where((np.arange(N) == 7)[:, None] & (np.arange(P) == 2), np.nan, x)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"covariates": with_gap}, "column 'x2' has a missing or infinite value at index 7"),
        ({"covariates": lambda x: np.ma.masked_invalid(with_gap(x))}, "'x2' has a missing"),
        ({"covariates": lambda x: pl.DataFrame(with_gap(x)).fill_nan(None)}, "has a missing"),
        ({"covariates": lambda x: pd.DataFrame(with_gap(x)).convert_dtypes()}, "'2' has a missing"),
        ({"covariates": lambda x: {"lot": [None, *"ab" * 31, "a"]}}, "'lot' has a missing"),
        ({"covariates": np.transpose}, "transpose it"),
        ({"covariates": lambda x: x[:, 0]}, "a row for each unit"),
        ({"covariates": lambda x: {}}, "no columns"),
        ({"covariates": lambda x: {"a": x[1:, 0]}}, "'a' has 63 rows"),
        ({"covariates": lambda x: {"id": [f"p{i}" for i in range(N)]}}, "64 different labels"),
        ({"covariates": lambda x: {"a`b": x[:, 0]}}, "Rename it"),
        ({"covariates": lambda x: pd.DataFrame(x[:, :2], columns=["a", "a"])}, "More than one"),
        ({"event": np.arange(N) < 3}, "too few failures: 3"),
        ({"data": np.arange(N) - 1.0}, "At index 0.*must be positive"),
        ({"measurement_error": -1}, "not negative"),
        ({"measurement_error": {"x7": 9}}, "error of x7 has the variance 81"),
        ({"measurement_error": {"bp": 0.1}}, "Unknown column in measurement_error"),
        ({"measurement_error": {"bp": ["x1", "bp2"]}}, "Unknown column 'bp2'"),
        ({"measurement_error": {"x1": [0.1, 0.2]}}, "one standard deviation"),
        ({"measurement_error": pd.DataFrame({"x1": {"x1": -1.0}})}, "not positive"),
        ({"family": "gamma"}, "not gamma"),
        ({"keep": "x1000"}, "Unknown column 'x1000'"),
        ({"l1_ratio": 0}, "l1_ratio"),
        ({"penalties": [0.1, -1]}, "penalties"),
        ({"choose": "aic"}, "Unknown criterion"),
        ({"choose": "cv", "folds": 1}, "folds"),
        ({"choose": "cv", "folds": 65}, "more than the units"),
    ],
)
def test_bad_input_names_its_cause(change, cause):
    sample, x, _ = usual()
    arguments = {"data": sample.time, "event": sample.event} | change
    arguments["covariates"] = change.get("covariates", np.asarray)(x)
    with pytest.raises(DataError, match=cause):
        iwjax.lasso(**arguments)


COVARIANCE = pd.DataFrame(0.02 + 0.03 * np.eye(3), *[["x4", "x9", "x0"]] * 2)


@pytest.mark.slow_except("number")
@pytest.mark.parametrize(
    ("given", "part"),
    [
        pytest.param(0.2, 0.2, id="number"),
        pytest.param({"x4": 0.2, "x9": 0.1}, {"x4": 0.2}, id="dict"),
        pytest.param({"x9": 0.1}, None, id="none selected"),
        pytest.param(COVARIANCE, COVARIANCE.drop(index="x9", columns="x9"), id="covariance"),
    ],
)
def test_a_refit_is_corrected_for_the_errors_of_its_columns(given, part):
    sample, x, plain = usual()
    path = iwjax.lasso(sample, x, measurement_error=given)
    assert_allclose(path.coefficients, plain.coefficients)
    columns = {"x0": x[:, 0], "x4": x[:, 4]}
    fit = iwjax.regress(sample, columns, scale="x0 + x4", measurement_error=part)
    assert path.refit().params == pytest.approx(fit.params)


@pytest.mark.slow
def test_repeated_readings_are_selected_by_their_mean():
    sample, x, plain = usual()
    error, given = np.random.default_rng(0).normal(0, 0.15, N), {"bp": ["bp1", "bp2"]}
    frame = pd.DataFrame(x).add_prefix("x").assign(bp1=x[:, 0] + error, bp2=x[:, 0] - error)
    paths = iwjax.lasso(
        [sample.time] * 2,
        frame.drop(columns="x0"),
        event=[sample.event] * 2,
        measurement_error=given,
    )
    assert paths.columns == [*plain.columns[1:], "bp"]
    assert_allclose(paths.coefficients[1], np.roll(plain.coefficients, -1, 1), atol=1e-6)
    fit = iwjax.regress(sample, frame, scale="x4 + bp", measurement_error=given)
    assert paths[1].refit().params == pytest.approx(fit.params)


@pytest.mark.statistical
def test_five_noisy_columns_are_found_among_a_thousand():
    rng, truth = np.random.default_rng(0), np.zeros(1000)
    truth[[0, 1, 4, 20, 50]] = 1, 0.75, -0.75, 0.5, -0.5
    slopes = np.zeros((4, 50, 1000))
    for part in slopes:
        x = correlated(rng, (50, 300, 1000))
        life = np.exp(x @ truth + rng.gumbel(size=(50, 300)) / 2)
        limit = rng.exponential(8, life.shape)
        samples = Sample.right_censored(np.minimum(life, limit), life <= limit)
        x += rng.normal(0, 0.5, x.shape)
        paths = iwjax.lasso(samples, x, measurement_error=0.5)
        assert paths.ok.all()
        for i, names in enumerate(paths.selected):
            # The refit, under names that all samples share: each new formula is compiled anew.
            places = [int(name[1:]) for name in names]
            columns = {f"c{k}": x[i, :, j] for k, j in enumerate(places)}
            model = {"scale": " + ".join(columns), "measurement_error": 0.5}
            part[i, places] = [*iwjax.regress(samples[i], columns, **model).params.values()][2:]
    assert_allclose([*paths[i].refit().params.values()][2:], part[i, places])
    found = slopes != 0
    assert found[..., truth != 0].sum(-1).mean() >= 4.9
    assert found[..., truth == 0].sum(-1).mean() <= 0.5
    assert np.linalg.norm(slopes - truth, axis=-1).mean() < 0.25


@pytest.mark.slow
@pytest.mark.parametrize("others", [0, 150])
def test_a_group_without_a_failure_is_selected_with_a_warning(others):
    rng = np.random.default_rng(0)
    x, treated = rng.normal(size=(1 + others, 200)), rng.random(200) < 0.3
    life = np.exp(0.5 * x[0] + 4 * treated + rng.gumbel(size=200) / 2)
    columns = {f"x{i}": each for i, each in enumerate(x)} | {"treated": treated}
    assert not (life[treated] <= 4).any()
    with pytest.warns(iwjax.IwjaxWarning, match="no bound on the coefficient of 'treated'"):
        path = iwjax.lasso(np.minimum(life, 4), columns, event=life <= 4)
    assert path.selected == ["x0", "treated"]


@pytest.mark.slow
@pytest.mark.parametrize("keep", [(), "lot"])
def test_a_selection_does_not_depend_on_the_order_of_a_categorys_levels(keep):
    rng = np.random.default_rng(0)
    x, codes = rng.normal(size=120), np.arange(120) % 8
    time = np.exp(x + (codes == 0) + rng.gumbel(size=120) / 2)
    for labels in "abcdefgh", "zbcdefgh":
        columns = {"x": x, "lot": np.array(list(labels))[codes]}
        path = iwjax.lasso(time, columns, keep=keep)
        assert path.ok
        assert keep or path.selected == ["x", f"lot[{labels[0]}]"]
        plain = iwjax.regress(time, columns, scale="x + lot")
        assert path.coefficients[-1, 0] == pytest.approx(plain.params["scale:x"], rel=1e-5)
        assert path.refit().loglik == pytest.approx(plain.loglik)
