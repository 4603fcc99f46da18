"""The path that the first release had for `design.bayes`."""

from iwjax.studies.design.bayes import Bayes

__all__ = ["Bayes"]
