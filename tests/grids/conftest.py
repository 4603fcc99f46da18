import numpy as np
import pytest
import xarray as xr
from scipy import stats

YEARS = np.arange(1981, 2021)


@pytest.fixture
def rain():
    """Annual maxima on 4 × 6 cells. Tests keep to this size, and so share their compiled code."""
    values = stats.genextreme(-0.1, 30, 8).rvs((len(YEARS), 4, 6), np.random.default_rng(1))
    coords = {
        "time": np.array([f"{year}-07-01" for year in YEARS], "M8[ns]"),
        "lat": ("lat", [40.0, 41, 42, 43], {"units": "degrees_north"}),
        "lon": ("lon", np.arange(6.0), {"units": "degrees_east"}),
    }
    return xr.DataArray(values, coords, ("time", "lat", "lon"), "pr", {"units": "mm"})


@pytest.fixture
def small_tiles(monkeypatch):
    """Batches of 8 cells, in tiles of up to 16 and bands of up to 32."""
    from iwjax.grids import recipe, tiles

    monkeypatch.setattr(recipe, "_BATCH_VALUES", 8 * len(YEARS))
    monkeypatch.setattr(recipe, "_BATCHES_IN_A_TILE", 2)
    monkeypatch.setattr(tiles, "_BAND_BYTES", 32 * 8 * len(YEARS))
    monkeypatch.setattr(tiles, "PIECE_VALUES", 200)
