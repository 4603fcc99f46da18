import json
import re
from pathlib import Path

import pytest

import iwjax
from iwjax.engine import compat
from tests.processes import run

UNSTABLE = re.compile(
    r"jax\.(_src|core|extend|interpreters|experimental|lib)\b|jaxlib\.(?!__version__)"
    r"|from jaxlib|from jax import .*\b(core|extend|interpreters|experimental|lib)\b"
)


def test_unstable_names_are_used_in_one_module():
    package = Path(iwjax.__file__).parent
    users = [path for path in package.rglob("*.py") if UNSTABLE.search(path.read_text("utf-8"))]
    assert users == [Path(compat.__file__)]


def test_an_unknown_option_is_left_out():
    options = {"xla_no_such_option": True, "xla_backend_optimization_level": 1}
    assert compat.accepted(options) == {"xla_backend_optimization_level": 1}


@pytest.mark.slow
def test_public_jax_alone_gives_the_same_numbers(reference, tmp_path):
    printed = run(
        f"""
        import json, pathlib, jax, jax.numpy as jnp, numpy as np
        from iwjax.engine import compat

        def absent(*_):
            raise AttributeError

        compat._find, compat._accepts, compat._primitive = lambda _: None, lambda *_: False, absent
        import iwjax
        from iwjax.engine.compile import store

        x = iwjax.datasets.load("repair").time
        fits = [iwjax.fit(x), iwjax.fit(np.tile(x, (200, 1)))[7], jax.jit(iwjax.fit)(x)]
        jax.jit(lambda: fits.append(iwjax.fit(x)))()
        store.keep_in(pathlib.Path({str(tmp_path)!r}), 2**28)
        ones = np.ones(len(x))
        fits.append(iwjax.fit(x, iwjax.minimizing(lambda d, s: -ones @ d.logpdf(s.time))))
        fits.append(iwjax.fit(x[::-1]))
        print(json.dumps([float(fit.params["shape"]) for fit in fits]))
        """
    )
    expected = reference["datasets"]["repair"]["mle"]["shape"]
    assert json.loads(printed) == pytest.approx([expected] * 6, rel=1e-5)
    assert not list(tmp_path.glob("kernels/*"))
