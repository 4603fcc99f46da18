"""The warning names every target that leaves replicates out."""

import jax.numpy as jnp
import numpy as np
import pytest

import iwjax
from iwjax.studies.results.accumulator import Accumulator, failures
from iwjax.studies.simulation.measures import Key, Layout, LayoutColumn, SeriesMoments


def cell(failed):
    """One of 100 replicates, from the number that each (method, interval, target) leaves out."""
    keys = [Key(*place, "length" if place[1] else "estimate") for place in failed]
    layout = Layout({}, tuple(LayoutColumn(key, 1.0, 1.0) for key in keys), (), {})
    counts = 100 - np.array(list(failed.values()))
    return Accumulator(layout, SeriesMoments.empty(len(keys))._replace(count=counts), 100)


def test_estimates_and_intervals_are_counted_over_the_cells():
    places = [("mle", interval, target) for target in ("shape", "b10") for interval in ("", "wald")]
    assert failures([cell(dict.fromkeys(places, 0))]) is None
    cells = [cell(dict(zip(places, x, strict=True))) for x in ([1, 1, 1, 30], [2, 2, 2, 4])]
    note = failures(cells)
    assert note.startswith("3 of 200 fits failed.")
    assert (
        ": 34 of 200 wald intervals by mle of b10; 3 of 200 estimates by mle of shape, b10." in note
    )


def test_many_targets_give_a_short_warning_with_the_worst_first():
    note = failures([cell({("mle", "", f"sf[{i}]"): i for i in range(90)})])
    assert ": 89 of 100 estimates by mle of sf[89];" in note
    assert "and 81 more" in note
    assert "fits failed" not in note


@pytest.mark.slow
def test_a_target_that_is_nan_in_some_replicates(run):
    with pytest.warns(iwjax.IwjaxWarning) as seen:
        result = run(of={"excess": lambda dist: jnp.log(dist.shape - 1)}, keep_estimates=True)
    count = (result.estimates().query("target == 'shape'").estimate < 1).sum()
    (warning,) = seen
    assert f"{count} of 2,000 estimates by mle of excess." in str(warning.message)
