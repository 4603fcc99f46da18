"""The path that the first release had for `simulation.moments`."""

from iwjax.studies.simulation.moments import Moments

__all__ = ["Moments"]
