"""The architecture page's new family, design and predictor, run as they stand there."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from typer.testing import CliRunner

import iwjax
from iwjax.cli.app import app
from iwjax.distributions import FAMILIES, Weibull
from iwjax.distributions.base import family
from iwjax.models import registry


def recipe(heading):
    page = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text("utf-8")
    names = {"__name__": __name__}
    exec(re.search(rf"## {heading}.*?```python\n(.*?)```", page, re.DOTALL)[1], names)
    return names


@pytest.mark.slow
def test_the_architecture_page_s_recipe_for_a_new_family(monkeypatch):
    names = recipe("A new family")
    monkeypatch.setitem(FAMILIES, "gompertz", names["Gompertz"])

    x = stats.gompertz.rvs(0.3, scale=40, size=80, random_state=2)
    fit = iwjax.fit(x, family="gompertz")
    shape, _, scale = stats.gompertz.fit(x, 0.3, floc=0, scale=40)
    assert fit.params == pytest.approx({"shape": shape, "scale": scale}, rel=1e-3)
    assert fit.loglik >= stats.gompertz.logpdf(x, shape, scale=scale).sum() - 1e-10
    assert iwjax.compare(x, ["frechet", "gompertz"], n_resamples=0).index[0] == "gompertz"
    done = CliRunner().invoke(
        app, ["fit", "-", "--family", "gompertz", "--ci", "wald"], "\n".join(map(str, x))
    )
    assert done.exit_code == 0
    assert "gompertz distribution" in done.stdout


@pytest.mark.slow
def test_the_recipe_for_a_new_sampling_design(monkeypatch):
    """The first of k Weibull lives is a Weibull with the scale divided by k^(1/shape)."""
    monkeypatch.setitem(registry.SCHEMES, "first-of", recipe("A new sampling design")["FirstOf"])
    sample = iwjax.draw(Weibull(2.0, 3.0), 40, censoring="first-of(4)")
    assert stats.kstest(sample.time, stats.weibull_min(2, scale=1.5).cdf).pvalue > 0.01

    fit, plain = (iwjax.fit(data, family=Weibull) for data in (sample, sample.time))
    shape, scale = plain.params.values()
    assert fit.params == pytest.approx({"shape": shape, "scale": scale * 4 ** (1 / shape)})
    ours, theirs = (iwjax.confint(each, n_resamples=999) for each in (fit, plain))
    assert ours.method == "exact"
    assert ours["shape"] == pytest.approx(theirs["shape"], rel=0.06)  # three Monte Carlo errors
    ours, theirs = (iwjax.gof(each, n_resamples=39).statistic for each in (fit, plain))
    assert ours == pytest.approx(theirs)
    with pytest.raises(iwjax.DataError, match="first-of"):
        iwjax.plot.cdf(fit)


@pytest.mark.slow
def test_the_recipe_for_a_new_predictor():
    factors = np.tile([1.0, 5.0], 20)
    x = stats.weibull_min.rvs(2, scale=3 / factors, random_state=0)
    fit = recipe("A new predictor")["fit_accelerated"](x, np.log(factors), Weibull)
    plain = iwjax.fit(x * factors, family=Weibull)
    assert fit.params == pytest.approx(plain.params, rel=1e-9)
    assert fit.stderr == pytest.approx(plain.stderr, rel=1e-9)
    for method in ("profile", "boot-p"):
        ours, theirs = (iwjax.confint(each, method, n_resamples=39) for each in (fit, plain))
        assert ours["scale"] == pytest.approx(theirs["scale"], rel=1e-6)


def test_a_subclass_with_another_likelihood_gets_no_tuned_solver():
    @family
    class Halved(Weibull):
        name = "halved"

        def _logpdf(self, y):
            return super()._logpdf(2 * y) + np.log(2)

    x = stats.weibull_min.rvs(2, size=30, random_state=0)
    shape, _, scale = stats.weibull_min.fit(2 * x, floc=0)
    found = iwjax.fit(x, family=Halved).params
    assert found == pytest.approx({"shape": shape, "scale": scale}, rel=1e-4)
