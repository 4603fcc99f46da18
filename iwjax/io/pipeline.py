"""The steps from a source to a reading, in order."""

from dataclasses import replace

from iwjax.errors import DataError
from iwjax.io import names
from iwjax.io.arrays import frame_table, npy_table
from iwjax.io.description import describe
from iwjax.io.footer import without_last_rows
from iwjax.io.layout import grid_table
from iwjax.io.missing import rows_in_use
from iwjax.io.observations import read_observations
from iwjax.io.options import ReadOptions
from iwjax.io.reading import Reading
from iwjax.io.roles import check_asked, find_roles, free_columns
from iwjax.io.series import series_caution
from iwjax.io.source import decode, is_file, read_content, source_name
from iwjax.io.table import Notes, Roles, Table
from iwjax.io.text import text_grid
from iwjax.io.units import unit_beside
from iwjax.io.usgs import with_peaks

_NPY_SIGNATURE = b"\x93NUMPY"
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_source(source: object, options: ReadOptions) -> Reading:
    name, notes, series = source_name(source), Notes(), None
    try:
        check_asked(options)
        table, options = with_peaks(_table(source, options, notes), options, notes)
        if options.blocks is None:
            roles = find_roles(table, options, notes)
            free = free_columns(table, roles, options)
            if series := series_caution(table, free, roles, bool(options.maxima)):
                notes.cautions.append(series)
        else:
            from iwjax.io.maxima import block_maxima

            table, roles, options = block_maxima(table, options.blocks, options, notes)
        table, roles = rows_in_use(table, roles, options, notes)
        reading = read_observations(table, roles, options, notes)
        if "time" in roles and not reading.unit:
            free = free_columns(table, roles, options)
            reading = replace(reading, unit=unit_beside(table, roles, free, notes))
    except DataError as error:
        # The dry days of a daily series are refused, and its maxima are the likelier wish.
        raise DataError(
            f"{name}: {error}" + f" Also, {series}." * bool(series)
        ) from error.__cause__
    notes.cautions = list(dict.fromkeys(notes.cautions))  # each group may give the same
    return replace(
        reading,
        label=_label(roles, reading),
        description=describe(name, table, roles, reading, notes),
        cautions=tuple(notes.cautions),
    )


def _label(roles: Roles, reading: Reading) -> str:
    name = roles["time"].name if "time" in roles else "lifetime" if "start" in roles else ""
    return names.with_unit(name, reading.unit) if reading.unit else name or reading.label


def _table(source: object, options: ReadOptions, notes: Notes) -> Table:
    """The format is told by the content, since extensions are often wrong and a pipe has none."""
    if not is_file(source):
        return without_last_rows(frame_table(source, options), options.footer, notes)
    content = read_content(source)
    if isinstance(content, bytes):
        if content.startswith(_NPY_SIGNATURE):
            return without_last_rows(npy_table(content, options), options.footer, notes)
        if content.startswith(_WORKBOOK_SIGNATURES):
            from iwjax.io.workbook import workbook_grid

            return grid_table(workbook_grid(content, options, notes), options, notes)
        content = decode(content, options.encoding, notes)
    return grid_table(text_grid(content, options, notes), options, notes)
