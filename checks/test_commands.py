"""Every command, interval method and kind of data, twice in separate processes."""

import itertools
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

ROOT = Path(__file__).parents[1]
REFERENCE = json.loads((ROOT / "tests" / "reference.json").read_text())["datasets"]
INTERVALS = ("auto", "wald", "profile", "boot-p", "boot-t", "bca")
METHODS = (
    *("mmle", "cox-reid", "lsq", "wlsq", "probability-plot", "mps", "cvm", "ad"),
    *("l-moments", "moments", "quantiles"),
)
essential, rotating = pytest.mark.essential, pytest.mark.rotating


def kinds_of_data():
    """Each kind as a table, and as SciPy takes it if it can."""
    rng = np.random.default_rng(5)
    x = np.round(3 * rng.exponential(size=30) ** -0.5, 3)
    low, count, entry = np.floor(x), rng.integers(1, 4, 30), np.round(x * rng.random(30) / 2, 3)

    def right(limit):
        table = {"time": np.minimum(x, limit), "event": (x <= limit).astype(int)}
        return table, stats.CensoredData.right_censored(table["time"], x > limit)

    return {
        "complete": ({"time": x}, x),
        "counts": ({"time": x, "count": count}, x.repeat(count)),
        "right": right(5),
        "mostly-censored": right(np.sort(x)[6]),
        "left": (
            {"time": [f"{value}" if value > 2.5 else "<2.5" for value in x]},
            stats.CensoredData.left_censored(np.maximum(x, 2.5), x <= 2.5),
        ),
        "interval": (
            {"lower": low, "upper": low + 1},
            stats.CensoredData.interval_censored(low, low + 1),
        ),
        "delayed-entry": (right(8)[0] | {"entry": np.minimum(entry, 4)}, None),
    }


KINDS = kinds_of_data()


def fitted(twice, *arguments):
    found = json.loads(twice("fit", *arguments, "--json").stdout)
    for record in found if isinstance(found, list) else [found]:
        assert record["status"] in ("ok", "boundary")
        assert record["intervals"].keys() == (record["params"] | record["derived"]).keys()
        assert all(high is None or low < high for low, high in record["intervals"].values())
    return found


# Each part has every kind of data and each of `INTERVALS`, since 5 has no factor in common with
# their number.
@rotating(5)
@pytest.mark.parametrize(
    ("kind", "interval"),
    [
        *itertools.product(KINDS, INTERVALS),
        # On other data "exact" does not apply, and "auto" is "boot-lr".
        *itertools.product(("complete", "counts"), ("exact", "boot-lr")),
    ],
)
def test_each_interval_on_each_kind_of_data(twice, tmp_path, kind, interval):
    table, for_scipy = KINDS[kind]
    pd.DataFrame(table).to_csv(tmp_path / "data.csv", index=False)
    found = fitted(twice, "data.csv", "--ci", interval, "--resamples", 199)
    if for_scipy is not None:
        shape, _, scale = stats.invweibull.fit(for_scipy, 2, floc=0, scale=3)
        assert found["params"] == pytest.approx({"shape": shape, "scale": scale}, rel=1e-3)
    for name, (low, high) in found["intervals"].items():
        assert low < found["params"][name] < (high or np.inf)


@pytest.mark.parametrize(
    "arguments",
    [
        pytest.param("repair", marks=essential),
        pytest.param("repair --ci profile --quantile 0.1", marks=essential),
        "repair --ci bca --quantile 0.9 --survival-at 10",
        pytest.param("flood --resamples 59", marks=essential),
        pytest.param("leukaemia", marks=essential),
    ],
)
def test_the_bundled_data(twice, arguments):
    expected = REFERENCE[arguments.split()[0]]["mle"]
    found = fitted(twice, *arguments.split())
    for name in ("shape", "scale"):
        assert found["params"][name] == pytest.approx(expected[name], rel=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_each_estimator(twice, method):
    found = fitted(twice, "flood", "--method", method, "--ci", "wald")
    assert found["params"]["scale"] == pytest.approx(REFERENCE["flood"]["mle"]["scale"], rel=0.1)


@pytest.mark.parametrize(
    "arguments",
    [
        pytest.param("flood --loc free", marks=essential),
        "fluid --loc free --method lsq --ci wald",
        "remission --loc free --min-loc -inf --method mps --ci boot-t --resamples 59",
        "repair --family weibull --ci profile",
        "repair --fix shape=2 --quantile 0.1",
        "leukaemia --family gamma --fix shape=0.5 --ci wald",
        "leukaemia --family gamma --resamples 199",
        pytest.param("repair --method bayes --quantile 0.9", marks=essential),
        "leukaemia --method bayes --ci hpd",
    ],
)
def test_other_models(twice, arguments):
    fitted(twice, *arguments.split())


def test_maxima(twice, tmp_path):
    """The expected values are those of R's evd::fgev(portpirie, prob = 0.01)."""
    arguments = ("portpirie", "--family", "gev", "--resamples", 99)
    found = fitted(twice, *arguments, "--return-period", 100)
    assert found["params"]["xi"] == pytest.approx(-0.050, abs=5e-4)
    assert found["derived"]["return_level(100)"] == pytest.approx(4.6884, abs=5e-4)
    twice("report", *arguments, "--out", "page.html")
    assert "cannot tell whether the tail" in (tmp_path / "page.html").read_text()


def test_groups_with_a_picture(twice, tmp_path):
    table = pd.DataFrame(KINDS["right"][0] | {"site": list("abc") * 10})
    table.to_csv(tmp_path / "data.csv", index=False)
    found = fitted(twice, "data.csv", "--by", "site", "--resamples", 39, "--plot", "groups.png")
    assert [record["group"] for record in found] == list("abc")
    assert (tmp_path / "groups.png").read_bytes().startswith(b"\x89PNG")


def test_failure_modes_with_a_forecast_and_a_picture(twice, tmp_path):
    table = pd.DataFrame(KINDS["right"][0])
    table["mode"] = np.where(table.pop("event"), ["wear", "surge"] * 15, "Censored")
    table.to_csv(tmp_path / "data.csv", index=False)
    options = ("--cause", "mode", "--forecast", 2, "--resamples", 199, "--plot", "modes.png")
    found = fitted(twice, "data.csv", *options)
    wear = stats.CensoredData.right_censored(table["time"], table["mode"] != "wear")
    scale = stats.invweibull.fit(wear, 2, floc=0, scale=3)[2]
    assert found["params"]["scale_wear"] == pytest.approx(scale, rel=1e-3)
    assert found["forecasts"][0]["running"] == np.sum(table["mode"] == "Censored")


def test_a_large_file(twice, tmp_path):
    x = np.random.default_rng(0).exponential(size=300_000) ** -0.5
    np.save(tmp_path / "data.npy", x)
    found = fitted(twice, "data.npy")
    assert abs(found["params"]["shape"] - 2) < 4 * found["stderr"]["shape"]


@pytest.mark.parametrize("name", ["flood", "leukaemia"])
def test_compare_and_report(twice, tmp_path, name):
    found = json.loads(twice("compare", name, "--json").stdout)
    (own,) = (row for row in found["families"] if row["family"] == "inverse-weibull")
    assert own["loglik"] == pytest.approx(REFERENCE[name]["mle"]["loglik"])
    twice("report", name, "--out", "page.html")
    assert "inverse-weibull" in (tmp_path / "page.html").read_text()


@essential
def test_a_study_is_extended(run, tmp_path):
    def study(replicates, out):
        (tmp_path / "study.toml").write_text(
            f"""
            replicates = {replicates}
            n = 20
            intervals = ["wald", "profile", "boot-t", "bca"]
            n_resamples = 59
            truth = [{{ shape = 2.0, scale = 3.0 }}]
            censoring = {{ scheme = "type-ii", failures = 15 }}
            """
        )
        run("iwjax", "study", "study.toml", "--out", out)
        return pd.read_csv(tmp_path / out / "summary.csv")

    study(100, "extended")
    pd.testing.assert_frame_equal(study(200, "extended"), study(200, "at-once"), rtol=1e-10)


def test_the_example_study(run, tmp_path):
    shutil.copy(ROOT / "examples" / "kayid-alshehri.toml", tmp_path / "study.toml")
    first, second = (run("iwjax", "study", "study.toml", "--out", out).stdout for out in "ab")
    assert first == second
    assert "mmle" in first


def test_reproduce(twice, tmp_path):
    twice("reproduce", "jukic", "--out", "papers")
    assert "differs" not in (tmp_path / "papers" / "checks.csv").read_text()


@essential
def test_the_commands_that_compute_nothing(twice):
    assert "leukaemia" in twice("datasets").stdout
    assert "cpu:0" in twice("info").stdout
    assert "--resamples" in twice("fit", "--help").stdout
    assert "Missing argument" in twice("fit", code=2).stderr
    assert "Missing option" in twice("study", "study.toml", code=2).stderr


@essential
def test_jax_s_own_cache_is_no_trap(run, tmp_path):
    """What JAX loads from it cannot be stored again."""
    own = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax")}
    outputs = {
        run("iwjax", "fit", "flood", "--ci", "wald", IWJAX_CACHE_DIR=folder, **own).stdout
        for folder in "abb"
    }
    assert len(outputs) == 1


@essential
def test_the_cache_serves_each_of_several_devices(twice, tmp_path_factory):
    outputs, cache = [], tmp_path_factory.mktemp("own")  # to which no other worker adds
    variables = {"JAX_NUM_CPU_DEVICES": "2", "IWJAX_CACHE_DIR": str(cache)}
    for device in ("cpu:0", "cpu:1"):
        before = set(cache.glob("kernels/*"))
        arguments = ("fit", "flood", "--ci", "profile", "--device", device)
        outputs.append(twice(*arguments, **variables).stdout)
        assert set(cache.glob("kernels/*")) > before
    assert outputs[0] == outputs[1]


def test_selftest(run):
    found = json.loads(run("iwjax", "selftest", "--json").stdout)
    assert found["passed"]
    assert {"agrees", "reference"} >= {job["result"] for job in found["jobs"]} >= {"agrees"}
