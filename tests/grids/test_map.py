"""`plot.map`, by the colours of its pixels."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import iwjax


@pytest.fixture
def fits():
    level, status, n = np.arange(24.0).reshape(2, 3, 4), np.zeros((3, 4), int), np.full((3, 4), 30)
    level[:, 0, :3], status[0, :3], n[0, :2] = np.nan, [2, 2, 3], [0, 9]
    level[:, 2, 3] = np.inf
    cell = ("lat", "lon")
    return xr.Dataset(
        {
            "return_level": (("return_period", *cell), level, {"units": "$m^2$"}),
            "n": (cell, n, {"min_count": 10}),
            "status": (cell, status),
        },
        {"return_period": [10.0, 100.0], "lat": [52.0, 51, 50], "lon": [0.0, 1, 2, 3]},
    )


def drawn(fits, **options):
    canvas = FigureCanvasAgg(Figure(layout="constrained"))
    ax = iwjax.plot.map(fits, ax=canvas.figure.add_subplot(), **options)
    canvas.draw()

    def colour(x, y):
        across, up = ax.transData.transform((x, y)).astype(int)
        return np.asarray(canvas.buffer_rgba())[-up, across, :3].astype(int)

    return ax, colour


@pytest.mark.parametrize("order", [("lat", "lon"), ("lon", "lat")])
def test_gaps_differ_from_each_other_and_from_every_value(fits, order):
    ax, colour = drawn(fits.transpose(..., *order), return_period=100)
    empty, short, failed, endless = colour(0, 52), colour(1, 52), colour(2, 52), colour(3, 50)
    scale = 255 * ax.collections[0].cmap(np.arange(256))[:, :3]
    assert (empty == short).all()
    assert np.abs(colour(3, 52) - scale[0]).max() <= 1
    assert np.abs(colour(2, 50) - scale[-1]).max() <= 1
    for gap, other in [(empty, failed), (failed, endless), (endless, empty)]:
        assert np.linalg.norm(np.vstack([scale, other]) - gap, axis=1).min() > 80
    texts = [each.get_text() for each in ax.get_legend().get_texts()]
    assert texts == ["too few values (2)", "no estimate (1)", "no finite value (1)"]
    assert ax.figure.axes[1].get_ylabel() == r"return_level (\$m^2\$)"
    assert (ax.get_xlabel(), ax.get_title("right")) == ("lon", "return_period = 100")


def test_a_map_of_statuses_parts_missing_from_failed(fits):
    _, colour = drawn(fits, name="status")
    assert len({tuple(colour(x, 52)) for x in (0, 2, 3)}) == 3


def test_two_dimensional_coordinates(fits):
    fits = fits.assign_coords(east=fits.lon + fits.lat / 5, north=fits.lat + 0 * fits.lon)
    _, plain = drawn(fits, return_period=10)
    _, sheared = drawn(fits, return_period=10, x="east", y="north")
    for x, y in [(0, 52), (2, 52), (1, 50)]:
        assert (sheared(x + y / 5, y) == plain(x, y)).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "as in return_period=100"),
        ({"return_period": 50}, "no return_period = 50"),
        ({"name": "level"}, "Unknown variable"),
        ({"name": "n", "lat": 50}, "two dimensions"),
        ({"name": "n", "x": "lon", "y": "lon"}, "both of the map's dimensions"),
        ({"name": "n", "limits": (2, 1)}, "a low and a high"),
    ],
)
def test_bad_arguments(fits, options, words):
    with pytest.raises(iwjax.DataError, match=words):
        drawn(fits, **options)
