"""The path that the first release had for `results.markup`."""

from iwjax.studies.results.markup import latex, markdown, plain

__all__ = ["latex", "markdown", "plain"]
