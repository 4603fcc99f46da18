"""Sampling designs: how data arise from a distribution, and so what their likelihood is."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax.numpy as jnp

from iwjax.data.observations import Observations, Observed
from iwjax.distributions import Distribution
from iwjax.distributions.parameters import competing_risks
from iwjax.distributions.support import Parameter
from iwjax.engine import pytrees
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Array, is_traced
from iwjax.errors import DataError
from iwjax.sampling import likelihood
from iwjax.sampling.causes import cause_terms, uses_causes

CENSORING_LANE = 1  # of a replicate's stream; its lifetimes come from lane 0
_FIRST_CAUSE = 64  # the `purpose` of the child stream of the first of some competing risks

Params = dict[str, Array]


class Drawn(NamedTuple):
    """The columns of a drawn sample that may be censored."""

    time: Array
    event: Array


class Columns(NamedTuple):
    """The columns of any drawn sample, in the order of a `Sample`'s fields."""

    time: Array
    event: Array | None = None
    upper: Array | None = None
    weights: Array | None = None
    entry: Array | None = None


@dataclass(frozen=True)
class Sampling:
    """The part of a model that says how the data arose. Its methods take one sanitised sample.

    This base is the usual design: independent units, censored in a way that says nothing of their
    distribution.

    Attributes:
        parameters: Those of the design itself, which are estimated beside the family's.
    """

    parameters: ClassVar[tuple[Parameter, ...]] = ()
    follows_shifts: ClassVar[bool] = True  # whether its likelihood is the same under x → x + c

    def loglik_terms(self, dist: Distribution, sample: Observations) -> Array:
        """Returns the log-likelihood of `dist` for one unit at each observation of `sample`."""
        return likelihood.loglik_terms(dist, sample)

    def terms_with_causes(self, dist: Distribution, sample: Observations) -> Array:
        """Returns the `loglik_terms` of `dist`, plus those of any causes that `sample` records."""
        terms = self.loglik_terms(dist, sample)
        return terms + cause_terms(dist, sample) if uses_causes(type(dist), sample) else terms

    def residuals(self, dist: Distribution, sample: Observed) -> Observed:
        """Returns the sample as independent unit exponentials, if it came from `dist`.

        These are the cumulative hazards at its times, with their censoring: Cox and Snell's.
        """
        if not self.has_usual_likelihood:
            raise DataError(f"Data from {self} have no residuals by which to judge a fit.")
        return on_hazard_scale(dist.cumulative_hazard, sample)

    @property
    def has_usual_likelihood(self) -> bool:
        """Returns whether `loglik_terms` is the base's, so that the data are a random sample.

        Tuned solvers, empirical distribution functions and resampled cases all assume so.
        """
        return type(self).loglik_terms is Sampling.loglik_terms

    @property
    def may_bar_members(self) -> bool:
        """Returns whether the likelihood may be 0 at a member whose support holds the data."""
        return False

    # A design with `parameters`, all positive, fills in these three.

    def estimate(self, sample: Observations) -> Params:
        """Returns the values of `parameters` that maximise the `sample`'s sum of `own_terms`."""
        return {}

    def own_terms(self, params: Params, sample: Observations) -> Array:
        """Returns the log-likelihood of the design's `params` at each observation of `sample`."""
        raise NotImplementedError

    def fitted_scheme(self, params: Params) -> Scheme | None:
        """Returns the scheme that the design's own values in `params` describe, or None."""
        return None


USUAL_SAMPLING = Sampling()


@dataclass(frozen=True)
class Scheme(Sampling):
    """Base of the designs that can draw a sample, which `draw` and `fit` take as `censoring`."""

    name: ClassVar[str]  # as in a study file, or in its `text`
    # Whether it commutes with x → c·x^p, so that the pivots of complete data still hold.
    pivotal: ClassVar[bool] = False
    unit_by_unit: ClassVar[bool] = False  # whether `draw` is elementwise, for a study's speed
    traceable: ClassVar[tuple[str, ...]] = ()  # the settings that `draw` can take as tracers
    # Whether `draw` lays out rows of its own, and not one for each unit with padding after them.
    own_rows: ClassVar[bool] = False
    takes_plain_n: ClassVar[bool] = False  # whether `draw` takes its n from `size`, a plain int
    only_right_censors: ClassVar[bool] = True  # whether its data have no intervals and no entry

    @property
    def is_representative(self) -> bool:
        """Returns whether the empirical curve of its data estimates the distribution."""
        return self.has_usual_likelihood

    @property
    def pads(self) -> bool:
        """Returns whether rows with a weight of 0 can be added to its samples."""
        return True

    def split(self) -> tuple[Scheme, Params]:
        """Returns a key for compiled code, and the `traceable` settings to pass to that code."""
        settings = {name: getattr(self, name) for name in self.traceable}
        return self.with_settings(dict.fromkeys(settings, 1.0)), settings

    def with_settings(self, settings: Mapping[str, Array | float]) -> Scheme:
        """Returns the scheme with these values, unchecked, for its `traceable` settings."""
        return pytrees.replace(self, **settings) if settings else self

    def draw(
        self, dist: Distribution, stream: Stream, size: int, n: Array | int
    ) -> Drawn | Columns:
        """Returns one sample of `n` units of `dist`, drawn from `stream` and padded to `size`."""
        return self._observe(lifetimes(dist, stream, size), stream)

    def _observe(self, life: Array, stream: Stream) -> Drawn:
        """Returns what is seen of units with these lifetimes, in their order.

        The units may differ in distribution. Padding lives for ever.
        """
        self.check_takes_covariates()
        raise NotImplementedError

    def check_takes_covariates(self) -> None:
        """Raises `DataError` unless the scheme can `_observe` units that differ in distribution."""
        if type(self)._observe is Scheme._observe:
            advice = " Its likelihood is the usual one, so data can be fitted without naming it."
            raise DataError(
                f"A regression needs independent units with a distribution each, which {self!r} "
                f"cannot draw.{advice * self.has_usual_likelihood}"
            )

    @property
    def _rows(self) -> int | None:
        """Returns how many rows with counts hold any test of like units, or None if it varies."""
        return None

    def _draw_rows(self, dist: Distribution, stream: Stream, n: Array) -> Columns:
        """Returns the test that `draw` gives, as `_rows` rows with counts."""
        raise NotImplementedError

    def size_for(self, sample: Observations) -> int:
        """Returns the `size` at which a scheme with `own_rows` repeats the sample's test."""
        assert self._rows is not None
        return self._rows

    def explains(self, sample: Observations) -> Array:
        """Returns whether this scheme could have produced the one `sample`."""
        return jnp.array(True)

    def check_units(self, n: int) -> None:
        """Raises `DataError` if the scheme cannot be run on `n` units."""

    def check_draws(self, dist: Distribution, n: int) -> None:
        """Raises `DataError` if the scheme cannot be run on `n` units of `dist`."""
        self.check_units(n)

    def check_truth(self, dist: Distribution, n: int) -> None:
        """Does what `check_draws` does for `n` units, at `dist` itself and no other member."""
        self.check_draws(dist, n)

    def check_fit(self, dist: Distribution, sample: Observations) -> None:
        """Warns if the scheme would not draw data like the one `sample` from its fitted `dist`."""

    def check_sample(self, sample: Observations) -> None:
        """Raises `DataError` if a concrete `sample` has a fault that it can name, or find alone."""

    def attached_to(self, sample: Observed, family: type[Distribution]) -> Observed:
        """Returns users' data, to which `family` is to be fitted, as a sample from this scheme."""
        sample = pytrees.replace(sample, scheme=self, _drawn_n=None)
        if not sample.batch_shape and not is_traced(sample):
            self.check_sample(sample)
        return sample

    @property
    def settings(self) -> dict[str, object]:
        """Returns the scheme's arguments by name, but for any that were left out."""
        return {name: x for name, x in dataclasses.asdict(self).items() if x is not None}

    @property
    def text(self) -> str:
        """Returns the scheme as it is written on a command line, such as "type-ii(12)"."""
        return f"{self.name}({', '.join(map(_as_text, self.settings.values()))})"


def _as_text(setting: object) -> str:
    if isinstance(setting, tuple):
        return f"[{', '.join(map(_as_text, setting))}]"
    return str(setting).removesuffix(".0")


@dataclass(frozen=True)
class TracedScheme(Scheme):
    """What a sample remembers of a scheme whose settings were traced, which it cannot hold.

    Such data can be fitted. With no scheme at all, they would be resampled under another censoring.
    """

    name = "traced"

    kind: str

    def _observe(self, life: Array, stream: Stream) -> Drawn:
        raise DataError(
            f"These data were drawn under {self.kind} censoring with a traced setting, which a "
            "sample cannot keep, so they cannot be drawn again. Use a wald or profile interval, "
            "resample cases, or give fit the scheme with plain numbers as censoring."
        )


def lifetimes(dist: Distribution, stream: Stream, size: int) -> Array:
    """Returns `size` independent draws from `dist`."""
    if risks := competing_risks(dist):  # whose joint quantiles are roots, and 15 times as slow
        own = (lifetimes(each, stream.child(k), size) for k, each in enumerate(risks, _FIRST_CAUSE))
        return functools.reduce(jnp.minimum, own)
    return dist.ppf(stream.uniform(size, dist.loc.dtype))


def hazard_of_tails(logcdf: Array, logsf: Array) -> Array:
    """Returns the cumulative hazard from the smaller of the two tails, which has more digits."""
    return -jnp.where(logsf < logcdf, logsf, jnp.log1p(-jnp.exp(jnp.minimum(logcdf, logsf))))


def on_hazard_scale(hazard: Callable[[Array], Array], sample: Observed) -> Observed:
    """Returns the sample with a cumulative `hazard` applied to all its times."""
    # Far in the lower tail a hazard underflows, but a failure at 0 would be no valid sample.
    least = jnp.finfo(sample.time.dtype).tiny
    changes: Params = {"time": jnp.maximum(hazard(sample.time), jnp.where(sample.event, least, 0))}
    if sample.kind == "interval":
        upper = jnp.maximum(hazard(sample.upper), least)
        changes["_upper"] = jnp.where(sample.upper == jnp.inf, jnp.inf, upper)
    if sample.truncated:
        changes["_entry"] = hazard(sample.entry)
    return pytrees.replace(sample, **changes)
