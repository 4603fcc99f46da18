"""The path that the first release had for `results.tables`."""

from iwjax.studies.results.tables import figure, for_papers, for_terminal

__all__ = ["figure", "for_papers", "for_terminal"]
