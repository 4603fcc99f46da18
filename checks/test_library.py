"""The library in processes of its own: long-lived, transformed, and on several devices."""

import sys
import textwrap

import pytest

pytestmark = pytest.mark.essential


@pytest.fixture
def python(run):
    return lambda code, **variables: run("python", "-c", textwrap.dedent(code), **variables).stdout


def test_an_analysis_is_the_same_in_another_process(python):
    code = """
        import jax, jax.numpy as jnp, iwjax
        from iwjax import censoring

        x = iwjax.datasets.load("flood").time
        own = iwjax.fit(x, iwjax.minimizing(lambda d, s: -s.total(d.logpdf(s.time))))
        assert abs(own.params["shape"] / iwjax.fit(x).params["shape"] - 1) < 1e-6
        scheme = censoring.Hybrid(failures=12, time=0.4)
        censored = iwjax.fit(iwjax.draw(own.dist, 20, censoring=scheme))
        print(iwjax.confint(censored, n_resamples=59), iwjax.gof(censored, 59))

        # Inside a user's own jit, the compiler takes none of the engine's options.
        def traced(x):
            fit = iwjax.fit(x)
            return iwjax.bootstrap(fit, 64).params["shape"].max(), jax.grad(b10)(x)

        def b10(x):
            return iwjax.fit(x).dist.ppf(0.1)

        largest, slopes = jax.jit(traced)(jnp.asarray(x))
        assert abs(slopes @ x / b10(x) - 1) < 1e-3  # Euler's theorem: b10 follows the unit
        print(largest)
        """
    assert python(code) == python(code)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize(
    "call",
    [
        "iwjax.confint(fit, n_resamples=99, of={'q': lambda d: d.ppf(0.1 + i / 100)})",
        "iwjax.fit(x, iwjax.minimizing(lambda d, s: -s.total(d.logpdf(s.time)) + i * d.shape))",
    ],
    ids=["of", "estimator"],
)
def test_functions_made_in_a_loop_leave_nothing_behind(python, call):
    mappings = python(
        f"""
        import iwjax
        x = iwjax.datasets.load("flood")
        fit = iwjax.fit(x)
        for i in range(12):
            {call}
            print(len(open("/proc/self/maps").readlines()))
        """
    )
    counts = list(map(int, mappings.split()))
    assert counts[-1] - counts[5] < counts[2] - counts[1]  # six calls add less than one once did
