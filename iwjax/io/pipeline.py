"""The steps from a source to a reading, in order."""

from dataclasses import replace

from iwjax.errors import DataError
from iwjax.io.arrays import NPY_SIGNATURE, frame_table, npy_table
from iwjax.io.decoding import decode
from iwjax.io.description import describe
from iwjax.io.layout import grid_table
from iwjax.io.observations import read_observations
from iwjax.io.options import ReadOptions
from iwjax.io.reading import Reading
from iwjax.io.roles import check_asked, find_roles
from iwjax.io.source import is_file, read_content, source_name
from iwjax.io.table import Notes, Table
from iwjax.io.text import text_grid

_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_source(source: object, options: ReadOptions) -> Reading:
    name, notes = source_name(source), Notes()
    try:
        check_asked(options)
        table = _table(source, options, notes)
        roles = find_roles(table, options)
        reading, coding = read_observations(table, roles, options, notes)
    except DataError as error:
        raise DataError(f"{name}: {error}") from error.__cause__
    return replace(
        reading,
        label=("time" in roles and roles["time"].name) or reading.label,
        description=describe(name, table, roles, reading, coding, notes),
        cautions=tuple(notes.cautions),
    )


def _table(source: object, options: ReadOptions, notes: Notes) -> Table:
    """The format is told by the content, since extensions are often wrong and a pipe has none."""
    if not is_file(source):
        return frame_table(source, options)
    content = read_content(source)
    if isinstance(content, bytes):
        if content.startswith(NPY_SIGNATURE):
            return npy_table(content, options)
        if content.startswith(_WORKBOOK_SIGNATURES):
            from iwjax.io.workbook import workbook_grid

            return grid_table(workbook_grid(content, options, notes), options, notes)
        content, guess = decode(content, options.encoding)
        if guess:
            notes.format.append(f"encoding taken to be {guess}")
    return grid_table(text_grid(content, options, notes), options, notes)
