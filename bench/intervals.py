"""What calibrating each end costs: boot-lr against boot-t, for two parameters."""

import iwjax
from bench.coverage import KNOWN_LOC
from bench.timing import Row, race

DESIGNS = (
    "Type I, about 7 of 35",
    "inspected 4 times, staggered, n = 15",
    "entry at 0 to 3, n = 20",
)


def run(quick: bool) -> list[Row]:
    count, rows = 1999 if quick else 9999, []
    for name in DESIGNS:
        design = KNOWN_LOC[name]
        fit = iwjax.fit(design.draw(design.truth)[0])
        mine, peer = race(
            lambda fit=fit: iwjax.confint(fit, "boot-lr", n_resamples=count),
            lambda fit=fit: iwjax.confint(fit, "boot-t", n_resamples=count),
        )
        workload, note = f"boot-lr, {name}", f"{mine.best / peer.best:.1f} times its time"
        rows.append(Row(workload, "boot-t", mine.best, peer.best, 1 / 25, mine.first, note))
    return rows
