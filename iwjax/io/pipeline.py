"""The steps from a source to a reading, in order."""

from dataclasses import replace

from iwjax.errors import DataError
from iwjax.io import names
from iwjax.io.arrays import NPY_SIGNATURE, frame_table, npy_table
from iwjax.io.decoding import decode
from iwjax.io.description import describe
from iwjax.io.footer import without_last_rows
from iwjax.io.layout import grid_table
from iwjax.io.missing import rows_in_use
from iwjax.io.observations import read_observations
from iwjax.io.options import ReadOptions
from iwjax.io.reading import Reading
from iwjax.io.roles import check_asked, find_column, find_roles
from iwjax.io.source import is_file, read_content, source_name
from iwjax.io.table import Notes, Roles, Table
from iwjax.io.text import text_grid
from iwjax.io.units import unit_beside

_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_source(source: object, options: ReadOptions) -> Reading:
    name, notes = source_name(source), Notes()
    try:
        check_asked(options)
        table = _table(source, options, notes)
        roles = find_roles(table, options, notes)
        table, roles = rows_in_use(table, roles, options, notes)
        reading, coding = read_observations(table, roles, options, notes)
        if "time" in roles and not reading.unit:
            ignored = [find_column(table, key, "ignore") for key in options.ignore]
            reading = replace(reading, unit=unit_beside(table, roles, ignored, notes))
    except DataError as error:
        raise DataError(f"{name}: {error}") from error.__cause__
    return replace(
        reading,
        label=_label(roles, reading),
        description=describe(name, table, roles, reading, coding, notes),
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
        if content.startswith(NPY_SIGNATURE):
            return without_last_rows(npy_table(content, options), options.footer, notes)
        if content.startswith(_WORKBOOK_SIGNATURES):
            from iwjax.io.workbook import workbook_grid

            return grid_table(workbook_grid(content, options, notes), options, notes)
        content, guess = decode(content, options.encoding)
        if guess:
            notes.format.append(f"encoding taken to be {guess}")
    return grid_table(text_grid(content, options, notes), options, notes)
