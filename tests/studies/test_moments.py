import numpy as np
import pytest

from iwjax.studies.simulation.measures import SeriesMoments


def moments(a, b=0.0):
    return SeriesMoments(
        *map(np.asarray, SeriesMoments.of(a[None], np.broadcast_to(b, a.shape)[None]))
    )


def test_a_billion_replicates_lose_no_digits():
    # 2^15 blocks of 2^15 values, alternately at 1e6 ± 1/3: plain sums of squares lose the variance.
    size, total = 2**15, SeriesMoments.empty(1)
    blocks = [
        SeriesMoments(np.array([size]), np.array([[x, x * x, x]]), np.zeros((1, 3, 3)))
        for x in (1e6 - 1 / 3, 1e6 + 1 / 3)
    ]
    for number in range(size):
        total = total.merged(blocks[number % 2])
    half_gap = (blocks[1].mean[0, 0] - blocks[0].mean[0, 0]) / 2
    assert total.count[0] == 2**30
    assert total.figures(0)["mean"][0] == pytest.approx(1e6, rel=1e-14)
    assert total.figures(0)["variance"][0] == pytest.approx(half_gap**2 / (1 - 2**-30), rel=1e-9)


@pytest.mark.usefixtures("x64")
def test_an_infinite_value_gives_an_infinite_mean_and_no_value_gives_none():
    finite, infinite, none = (moments(np.array(x)) for x in ([1, 2.0], [1, np.inf], [np.nan] * 2))
    for total in (finite.merged(infinite), infinite.merged(finite), infinite.merged(infinite)):
        assert total.figures(0)["mean"][0] == np.inf
    assert np.isnan(list(none.figures(0).values())).all()
    assert none.merged(finite).merged(none).figures(0)["mean"] == (1.5, 0.5)
