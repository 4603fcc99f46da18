"""The path that the first release had for `simulation.drawing`."""

from iwjax.studies.simulation.drawing import draw_in_lanes

__all__ = ["draw_in_lanes"]
