"""Any family as a NumPyro distribution. Only `to_numpyro` imports this module, and NumPyro."""

from __future__ import annotations

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution, biject_to, constraints, transforms
from numpyro.distributions.util import validate_sample

from iwjax.distributions.support import HALF_LINE
from iwjax.engine.batch.batching import broadcast
from iwjax.engine.precision import Array, ArrayLike, PyTree, is_traced, unify


class NumPyroAdaptor(Distribution):
    """An iwjax distribution, `dist`, under NumPyro's names. Its results are JAX arrays."""

    pytree_data_fields = ("dist",)

    def __init__(self, dist: PyTree, *, validate_args: bool | None = None) -> None:
        # With leaves of one shape, those that `vmap` or `scan` has stacked still broadcast.
        self.dist = broadcast(dist, dist.batch_shape)
        super().__init__(dist.batch_shape, validate_args=validate_args)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.dist.batch_shape

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> constraints.Constraint:
        if self.dist.support != HALF_LINE:
            return _BetweenEnds(self.dist) if "xi" in self.dist.parameters else constraints.real
        loc, closed = self.dist.loc, self.dist.includes_loc
        # NumPyro's mixtures need a constant support.
        if not is_traced(loc) and not np.asarray(loc).any():
            return constraints.nonnegative if closed else constraints.positive
        return (constraints.greater_than_eq if closed else constraints.greater_than)(loc)

    def expand(self, batch_shape: Sequence[int]) -> NumPyroAdaptor:
        """Returns the members repeated, which unlike NumPyro's own wrapper keep their `cdf`."""
        shape = super().expand(batch_shape).batch_shape
        return NumPyroAdaptor(broadcast(self.dist, shape), validate_args=self._validate_args)

    def sample(self, key: jax.Array | None, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        """Returns quantiles at uniform draws, which are differentiable in the parameters."""
        return jnp.asarray(self.dist.sample(self.shape(sample_shape), key))

    @validate_sample
    def log_prob(self, value: ArrayLike) -> jax.Array:
        return self.dist.logpdf(jnp.asarray(value))

    def cdf(self, value: ArrayLike) -> jax.Array:
        return self.dist.cdf(jnp.asarray(value))

    def icdf(self, q: ArrayLike) -> jax.Array:
        return self.dist.ppf(jnp.asarray(q))

    def entropy(self) -> jax.Array:
        return jnp.asarray(self.dist.entropy())

    @property
    def mean(self) -> jax.Array:
        return jnp.asarray(self.dist.mean())

    @property
    def variance(self) -> jax.Array:
        return jnp.asarray(self.dist.var())

    @property
    def mode(self) -> jax.Array:
        return jnp.asarray(self.dist.mode())


class _OfGEV:
    """Base of the pytrees that hold just a GEV."""

    def __init__(self, dist: PyTree) -> None:
        self.dist = dist

    @property
    def _in_jax(self) -> PyTree:
        return unify(self.dist, jnp, jnp.result_type(float, *jax.tree.leaves(self.dist)))

    def tree_flatten(self) -> tuple[tuple, tuple]:
        return (self.dist,), (("dist",), {})


class _BetweenEnds(_OfGEV, constraints.Constraint):
    """The GEV's support. Which end is finite depends on the sign of `xi`, which may be traced."""

    def __call__(self, x: ArrayLike) -> Array:
        return (self.dist.ppf(0.0) < x) & (self.dist.ppf(1.0) > x)

    def feasible_like(self, prototype: ArrayLike) -> Array:
        return self.dist.loc + jnp.zeros_like(prototype)


@biject_to.register(_BetweenEnds)
def _onto_support(support: _BetweenEnds) -> transforms.Transform:
    return _FromReduced(support.dist)


class _FromReduced(_OfGEV, transforms.Transform):
    """The map from the GEV's reduced variate onto its support, which is smooth across xi = 0."""

    sign = 1

    @property
    def codomain(self) -> constraints.Constraint:
        return _BetweenEnds(self.dist)

    def __call__(self, w: ArrayLike) -> Array:
        return self.dist.loc + self._in_jax._from_reduced(jnp.asarray(w))

    def _inverse(self, x: ArrayLike) -> Array:
        return self._in_jax._reduced(jnp.asarray(x) - self.dist.loc)

    def log_abs_det_jacobian(self, w: ArrayLike, x: ArrayLike, intermediates: None = None) -> Array:
        return -self._in_jax._log_rate(jnp.asarray(w))

    def forward_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return np.broadcast_shapes(shape, self.dist.batch_shape)

    inverse_shape = forward_shape
