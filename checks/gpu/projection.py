"""The table of docs/jax.md: each job's programs, and an upper limit on its rate on each card."""

from anatomy import Anatomy
from cards import CARDS
from matrix import EVERY

_OF_A_CARD = ("block", "GiB", "fits/s at most")


def table(results):
    """Returns Markdown for results of the form (job, precision, card, programs)."""
    found = {tuple(key): programs for *key, programs in results if programs}
    header = ["Job", "Precision", "Kernels", "Open loops", "Conditionals"]
    header += [f"{card.name}: {words}" for card in CARDS for words in _OF_A_CARD]
    rows = [header, ["---"] * len(header)]
    for job in EVERY:
        for precision in job.precisions:
            by_card = [found.get((job.name, precision, card.name)) for card in CARDS]
            if first := next(filter(None, by_card), None):
                cells = (x for pair in zip(by_card, CARDS, strict=True) for x in _on_card(*pair))
                rows.append([job.name, precision, *_counts(first), *cells])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _counts(programs):
    names = ("kernels", "open_loops", "conditionals")
    return [f"{sum(each['anatomy'][name] for each in programs):,}" for name in names]


def _on_card(programs, card):
    """Returns the block and memory of the job's dearest program, and the rate of all in turn."""
    if not programs:
        return ["–"] * len(_OF_A_CARD)
    seconds = [Anatomy(**x["anatomy"]).least_seconds(card) / x["rows"] for x in programs]
    dearest = programs[seconds.index(max(seconds))]
    rate = float(f"{1 / sum(seconds):.2g}")
    return [f"{dearest['rows']:,}", f"{dearest['anatomy']['memory'] / 2**30:.2f}", f"{rate:,.0f}"]
