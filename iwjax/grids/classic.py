"""The variables of a file in netCDF's classic formats, read by SciPy.

Unlike netCDF's own library, it refuses a file that is cut short, and does not fill it with zeros.
"""

from pathlib import Path

import xarray as xr
from scipy.io import netcdf_file

_MARK = "attribute "


class _File(netcdf_file):
    def _read_att_array(self) -> dict[str, object]:
        """Mark the names, since SciPy lets an attribute such as `mode` replace its own member."""
        return {_MARK + name: value for name, value in super()._read_att_array().items()}


def open_classic(path: Path) -> xr.Dataset:
    """Return the file's variables as they are stored, mapped to memory and not read."""
    file, variables = _File(path), {}
    for name, each in file.variables.items():
        attrs = {_text(key.removeprefix(_MARK)): value for key, value in each._attributes.items()}
        values = each.data
        if values.ndim < 2:  # it may become an index, and pandas needs the native byte order
            values = values.astype(values.dtype.newbyteorder("="))
        variables[_text(name)] = xr.Variable(tuple(map(_text, each.dimensions)), values, attrs)
    dataset = xr.Dataset(variables)
    dataset.set_close(file.close)
    return dataset


def _text(name: str) -> str:
    """Return a name in UTF-8, which SciPy has read as Latin-1."""
    return name.encode("latin-1").decode(errors="replace")
