"""How many programs each main call compiles. A new user waits for every one of them."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import iwjax
from iwjax.distributions import FAMILIES
from iwjax.distributions.parameters import example_dist
from iwjax.engine.compile import kernels
from iwjax.engine.compile.user_functions import Pointwise, recognised
from tests.compilations import counted

# A first analysis, in order: each call finds what the earlier ones compiled.
CALLS = {
    "fit": lambda fit: iwjax.fit(fit.data),
    "print": str,
    "confint": lambda fit: iwjax.confint(fit, n_resamples=199, of=lambda d: d.ppf(0.1)),
    "gof": lambda fit: iwjax.gof(fit, 199).pvalue,
    "bootstrap": lambda fit: iwjax.bootstrap(fit, 199),
    "plot": lambda fit: plt.close(iwjax.plot.cdf(fit).figure),
    "posterior": lambda fit: str(iwjax.posterior(fit.data)),
}
MOST = {
    "repair": dict(zip(CALLS, (1, 2, 5, 7, 0, 3, 4), strict=True)),
    "leukaemia": dict(zip(CALLS, (1, 2, 5, 5, 0, 2, 4), strict=True)),
}


@pytest.fixture
def new_process(monkeypatch):
    return lambda: monkeypatch.setattr(kernels, "_kernels", {})


def compilations(call, *args):
    with counted() as programs:
        call(*args)
    return len(programs)


@pytest.mark.slow_except("repair")
@pytest.mark.parametrize("name", MOST)
def test_a_first_analysis_and_a_second(name, new_process):
    data = iwjax.datasets.load(name)
    other = iwjax.Sample.right_censored(2 * data.time[3:], data.event[3:])
    first, second = iwjax.fit(data), iwjax.fit(other)
    new_process()
    assert {step: compilations(call, first) for step, call in CALLS.items()} == MOST[name]
    assert not any(compilations(call, second) for call in CALLS.values())


@pytest.mark.slow
def test_a_comparison_shares_all_that_no_family_changes(new_process):
    data = iwjax.datasets.load("leukaemia")
    new_process()

    def compare(*families):
        return compilations(lambda: iwjax.compare(data, families, n_resamples=39))

    # A family has its own draw, fit, tails and predictions. Selection needs no more.
    assert compare("exponential") == 4 + 5
    assert compare("exponential", "weibull") == 4
    assert compare("exponential", "weibull", "log-logistic") == 4


def test_a_batch_s_exact_intervals_take_one_sample_s_resampler():
    x = np.random.default_rng(0).exponential(size=(40, 11))
    iwjax.confint(iwjax.fit(x[0]), n_resamples=199)
    assert compilations(iwjax.confint, iwjax.fit(x), "auto", 0.95, 199) <= 2


@pytest.mark.slow_except("profile")
@pytest.mark.parametrize("method", ["profile", "boot-lr"])
def test_one_search_serves_any_number_of_quantiles(method):
    fit = iwjax.fit(iwjax.datasets.load("leukaemia"))

    def ends(*shares):
        of = {str(p): lambda dist, p=p: dist.ppf(p) for p in shares}
        return iwjax.confint(fit, method, n_resamples=199, of=of)

    alone = ends(0.3)
    with counted() as programs:
        among = ends(0.01, 0.1, 0.3, 0.5, 0.9)
    assert len(programs) <= 1  # for the values themselves
    np.testing.assert_allclose(among["0.3"], alone["0.3"], rtol=1e-12)
    np.testing.assert_allclose(among["scale"], alone["scale"], rtol=1e-12)


@pytest.mark.slow_except("inverse-weibull")
@pytest.mark.parametrize("family", ["inverse-weibull", "pareto"])
def test_a_pointwise_function_has_the_profile_of_its_points(family):
    fit, shares = iwjax.fit(iwjax.datasets.load("leukaemia"), family=family), [0.1, 0.3, 0.6]
    of = {str(p): lambda dist, p=p: dist.ppf(p) for p in shares}
    apart = iwjax.confint(fit, "profile", of=of)
    with counted() as programs:
        band = iwjax.confint(fit, "profile", of=Pointwise(type(fit.dist).ppf, np.array(shares)))
    assert len(programs) <= 2  # for the values, and no search
    np.testing.assert_allclose(np.transpose(band["value"]), [apart[p] for p in of], rtol=1e-12)


@pytest.mark.parametrize("family", FAMILIES.values())
def test_functions_that_search_for_a_root_are_recognised_too(family):
    example = example_dist(family)

    def key(function):
        return recognised(function, example)[0].split_constants()[0]

    assert key(lambda dist: dist.ppf(0.1)) == key(lambda dist: dist.ppf(0.9))
    assert key(lambda dist: dist.hazard_peak()) == key(lambda dist: dist.hazard_peak())
    assert key(lambda dist: dist.mrl_minimum()) == key(lambda dist: dist.mrl_minimum())
