"""Fixed rules of integration. A sum over fixed nodes has every derivative, in every mode."""

from typing import TypeVar

import jax
import numpy as np

from iwjax.engine.precision import Array

T = TypeVar("T")


def legendre(size: int) -> tuple[Array, Array]:
    """The nodes and weights of Gauss and Legendre, on (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(size)
    return (nodes + 1) / 2, weights / 2


LEGENDRE = legendre(32)


def _tanh_sinh(step: float) -> tuple[Array, Array]:
    t = np.arange(-8, 3.25, step)
    left, right = (-np.logaddexp(0, sign * np.pi * np.sinh(t)) for sign in (-1, 1))
    return left, left + right + np.log(step * np.pi * np.cosh(t))


LOG_TANH_SINH = _tanh_sinh(1 / 32)  # logs of nodes and weights on (0, 1), for a singularity at 0


def along_nodes(tree: T) -> T:
    """Every leaf with a last axis, to broadcast against a rule's nodes."""
    return jax.tree.map(lambda leaf: jax.numpy.asarray(leaf)[..., None], tree)
