"""Sampling designs, which users know as `iwjax.censoring`. Pass one as `censoring`."""

from iwjax.sampling.censoring import (
    AdaptiveProgressive,
    Exponential,
    Hybrid,
    Progressive,
    TypeI,
    TypeII,
)
from iwjax.sampling.records import Records
from iwjax.sampling.scheme import Scheme as Scheme

# The registry takes its schemes from this list.
__all__ = [
    "AdaptiveProgressive",
    "Exponential",
    "Hybrid",
    "Progressive",
    "Records",
    "TypeI",
    "TypeII",
]
