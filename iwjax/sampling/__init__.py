"""Sampling designs, which users know as `iwjax.censoring`. Pass one as `censoring`."""

from iwjax.sampling.censoring import Exponential
from iwjax.sampling.inspections import Inspections
from iwjax.sampling.progressive import (
    AdaptiveProgressive,
    FirstFailure,
    Progressive,
    ProgressiveHybrid,
)
from iwjax.sampling.ranked_sets import RankedSets
from iwjax.sampling.records import Records
from iwjax.sampling.scheme import Scheme as Scheme
from iwjax.sampling.stopping import Hybrid, HybridII, TypeI, TypeII, UnifiedHybrid

# The registry takes its schemes from this list.
__all__ = [
    "AdaptiveProgressive",
    "Exponential",
    "FirstFailure",
    "Hybrid",
    "HybridII",
    "Inspections",
    "Progressive",
    "ProgressiveHybrid",
    "RankedSets",
    "Records",
    "TypeI",
    "TypeII",
    "UnifiedHybrid",
]
