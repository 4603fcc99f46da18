"""Two recorded causes at n = 50, against the tuned censored kernel run once for each cause."""

import iwjax
from bench.timing import Row, agree, race


def run(quick):
    count, rows = 2**15 if quick else 2**17, []
    for family in ("inverse-weibull", "weibull"):
        both = iwjax.competing(wear=family, surge=family)
        drawn = iwjax.draw(both(3.0, 1.0, 0.9, 1.0), 50, count, "exponential(0.3)")
        time, cause = drawn.time, drawn.cause

        def together(time=time, cause=cause, both=both):
            return list(iwjax.fit(time, cause=cause, family=both).params.values())

        def apart(time=time, cause=cause, family=family):
            fits = (iwjax.fit(time, event=cause == k, family=family) for k in (1, 2))
            return [each for fit in fits for each in fit.params.values()]

        mine, tuned = race(together, apart, rounds=8)
        agree(mine.result, tuned.result, 1e-9)
        workload = f"two recorded causes, {family}, {count:,} × 50"
        rate = f"{count / mine.best:,.0f} fits/s"
        peer = "our censored fit, once for each cause"
        rows.append(Row(workload, peer, mine.best, tuned.best, None, mine.first, rate))
    return rows
