"""The path that the first release had for `simulation.plan`."""

from iwjax.studies.simulation.plan import plan

__all__ = ["plan"]
