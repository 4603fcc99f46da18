"""A fit for every cell of a labelled array or a netCDF file."""

from importlib.util import find_spec

from iwjax.errors import DataError


def require(*packages: str) -> None:
    """Raises an error that names the extra, unless all these are installed."""
    if missing := [name for name in packages if find_spec(name) is None]:
        raise DataError(f"Grids need {', '.join(missing)}: pip install 'iwjax[grid]'.")
