"""`compare` and its command. They use few families and one size, since each compiles anew."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from typer.testing import CliRunner

import iwjax
from iwjax.cli.app import app
from iwjax.inference import long_samples

FAMILIES = ["exponential", "inverse-weibull", "pareto"]
REPAIR = iwjax.datasets.load("repair")


def test_the_table(reference):
    table = iwjax.compare(REPAIR, FAMILIES, resolution=0)  # as the reference was simulated
    expected = reference["datasets"]["repair"]
    assert list(table.index) == ["inverse-weibull", "pareto", "exponential"]
    settings = {"quantile": 0.99, "mrl_at": 8.8, "n_resamples": 999, "resolution": 0, "notes": []}
    assert table.attrs == settings
    for family in table.index[:2]:
        for key in ("loglik", "ks", "cvm", "ad"):
            assert_allclose(table.loc[family, key], expected["families"][family][key], rtol=1e-6)
    size = np.array([2, 2, 1])
    assert_allclose(table.aic, 2 * size - 2 * table.loglik)
    assert_allclose(table.bic, np.log(46) * size - 2 * table.loglik)
    assert_allclose(table.weight, np.exp(-table.aic / 2) / np.exp(-table.aic / 2).sum())

    best, mean = table.iloc[0], np.mean(REPAIR.time)
    for key, p in expected["mle"]["simulated"]["pvalue"].items():
        assert abs(best[f"{key}_pvalue"] - p) < 4 * np.sqrt(p * (1 - p) / 999)
    law = stats.invweibull(expected["mle"]["shape"], scale=expected["mle"]["scale"])
    assert_allclose(best["quantile"], law.ppf(0.99), rtol=1e-8)
    assert_allclose(table.iloc[2][["quantile", "mrl"]].tolist(), [mean * np.log(100), mean])
    assert (table.selection[:2] > 0.8).all()
    assert np.isnan(table.selection.iloc[2])


def test_a_family_that_fails_or_rests_on_a_bound_keeps_its_row_with_the_reason():
    table = iwjax.compare(np.full(40, 2.0), FAMILIES, n_resamples=0)
    assert list(table.status) == ["ok", "no_estimate", "no_estimate"]
    assert "all values are equal" in table.note["pareto"]
    assert table.loc["pareto", "loglik":"mrl"].isna().all()
    row = iwjax.compare(np.arange(1.0, 41), "pareto", n_resamples=0).iloc[0]
    assert row.status == "boundary"
    assert "exponential" in row.note


@pytest.mark.slow
def test_a_long_sample_is_compared_in_turn_with_the_same_results(monkeypatch):
    monkeypatch.setattr(long_samples, "_LONG", 10)
    x = iwjax.datasets.load("fluid").time
    table = iwjax.compare(x, ["gamma", "exponential"], n_resamples=0)
    for name, family in {"gamma": stats.gamma, "exponential": stats.expon}.items():
        law = family(*family.fit(x, floc=0))
        expected = [law.logpdf(x).sum(), stats.kstest(x, law.cdf).statistic, law.ppf(0.99)]
        assert_allclose([table.loc[name, key] for key in ("loglik", "ks", "quantile")], expected)


def test_a_batch_has_rows_for_each_sample():
    with pytest.warns(iwjax.IwjaxWarning, match="1 of 2 samples"):
        table = iwjax.compare([REPAIR.time, -REPAIR.time], FAMILIES, n_resamples=0)
    assert table.loc[0].weight.sum() == pytest.approx(1)
    assert set(table.loc[1].status) == {"invalid_data"}


@pytest.mark.slow
def test_what_cannot_be_tested_is_still_ranked():
    x = REPAIR.time
    for data, words in (
        (iwjax.Sample.interval(x, x + 1), "interval-censored"),
        (iwjax.Sample.complete(x, x), "whole counts"),
        (iwjax.Sample.complete(x, np.full(46, 1000)), "slow"),
    ):
        table = iwjax.compare(data, "exponential")
        assert words in table.attrs["notes"][0]
        assert table.aic.notna().all()
        assert table.ad_pvalue.isna().all()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"data": -REPAIR.time}, "must be positive"),
        ({"families": ["gama"]}, "Did you mean 'gamma'"),
        ({"families": []}, "empty"),
        ({"quantile": 99}, "between 0 and 1"),
        ({"mrl_at": -1}, "mrl_at"),
        ({"n_resamples": -1}, "n_resamples"),
        ({"censoring": "type II"}, "scheme"),
    ],
)
def test_refusals(arguments, words):
    with pytest.raises(iwjax.DataError, match=words):
        iwjax.compare(**{"data": REPAIR, "families": FAMILIES} | arguments)


def command(*arguments, stdin=None):
    return CliRunner().invoke(app, ["compare", *arguments], stdin, {"IWJAX_CACHE_DIR": ""})


@pytest.mark.slow
def test_the_command_prints_the_same_table():
    named = [f"--family={family}" for family in FAMILIES]
    table, rows = (
        iwjax.compare(REPAIR, FAMILIES),
        json.loads(command("repair", *named, "--json").stdout),
    )
    assert (rows["n"], rows["mrl_at"]) == (46, 8.8)
    assert [row["family"] for row in rows["families"]] == list(table.index)
    assert [row["ad_pvalue"] for row in rows["families"]] == list(table.ad_pvalue)
    assert rows["families"][2]["selection"] is None
    text = command("repair", *named).stdout
    assert "205.38" in text
    assert "If inverse-weibull is true, AIC prefers it to pareto in" in text


def test_the_commands_exit_codes():
    assert command("repair", "--family=nothing").exit_code == 2
    assert command("repair", "--quantile=2").exit_code == 2
    assert command("-", "--family=pareto", stdin="2\n" * 40).exit_code == 1
