"""The sentences of a report on the tail of maxima, from plain numbers."""

from iwjax.cli import verdict


def meaning(xi: float, bound: str) -> str:
    """What the sign of the report's own xi says. `bound` is its upper end, in words."""
    if xi < 0:
        return (
            f"With xi below 0, the fit has an upper bound, {bound}, which is less certain than "
            "any return level."
        )
    if xi == 0:
        return "The fit has a Gumbel tail: it has no upper bound, and falls off exponentially."
    lacks = " Its mean is infinite." if xi >= 1 else " Its variance is infinite." * (xi >= 0.5)
    return f"With xi above 0, the fit has a heavy tail and no upper bound.{lacks}"


def evidence(xi: float, pvalue: float, resamples: int) -> str:
    """What the test of the Gumbel against the GEV shows. `xi` is the likeliest."""
    if excuse := verdict.too_few(resamples):
        return untested(excuse)
    test = (
        f"a likelihood-ratio test of the Gumbel (xi = 0) against the likeliest xi, {xi:.2g}, gives "
        f"{verdict.evidence(pvalue, resamples)}"
    )
    if pvalue > verdict.SIZE:
        return f"The data cannot tell whether the tail is heavy or bounded: {test}."
    if xi > 0:
        return f"The data show a heavy tail: {test}. A Gumbel would understate rare levels."
    return f"The data show a bounded tail: {test}. A Gumbel would overstate rare levels."


def untested(reason: str) -> str:
    return f"Whether the tail is heavy or bounded was not tested. {reason}"
