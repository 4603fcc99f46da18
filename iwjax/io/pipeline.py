"""The steps from a source to a `Reading`, in order, and the account of what was read."""

from dataclasses import replace

import numpy as np

from iwjax.errors import DataError
from iwjax.io.cells import names
from iwjax.io.cells.table import Notes, Roles, Table
from iwjax.io.formats.arrays import frame_table, npy_table
from iwjax.io.formats.layout import grid_table, without_last_rows
from iwjax.io.formats.sources import decode, is_file, read_content, source_name
from iwjax.io.formats.text import text_grid
from iwjax.io.reading import Covariate, Reading, ReadOptions
from iwjax.io.roles.assignment import check_options, find_roles, free_columns, with_covariates_found
from iwjax.io.roles.lifetimes import unit_beside
from iwjax.io.roles.outcomes import read_observations, rows_in_use
from iwjax.io.roles.series import block_maxima, series_caution
from iwjax.io.roles.usgs import with_peaks
from iwjax.io.wording import listing, named, plural

_NPY_SIGNATURE = b"\x93NUMPY"
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_ROLE_NOUNS = {
    "time": "values",
    "lower": "lower ends",
    "upper": "upper ends",
    "start": "lifetimes in days from the dates",
    "end": "to those",
    "event": "events",
    "censored": "censoring",
    "cause": "failure modes",
    "count": "counts",
    "entry": "entry times",
    "by": "groups",
    "cluster": "clusters",
}


def read_source(source: object, options: ReadOptions) -> Reading:
    name, notes, series = source_name(source), Notes(), None
    try:
        check_options(options)
        table, options = with_peaks(_table(source, options, notes), options, notes)
        if options.blocks is None:
            roles = find_roles(table, options, notes)
            options = with_covariates_found(options, roles)
            free = free_columns(table, roles, options)
            if series := series_caution(table, free, roles, always=bool(options.maxima)):
                notes.cautions.append(series)
        else:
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
    label = roles["time"].name if "time" in roles else "lifetime" if "start" in roles else ""
    return replace(
        reading,
        label=names.with_unit(label, reading.unit) if reading.unit else label or reading.label,
        description=_describe(name, table, roles, reading, notes),
        cautions=tuple(notes.cautions),
    )


def _table(source: object, options: ReadOptions, notes: Notes) -> Table:
    """Returns the source's table. The content shows the format, since extensions can be wrong."""
    if not is_file(source):
        return without_last_rows(frame_table(source, options), options.footer, notes)
    content = read_content(source)
    if isinstance(content, bytes):
        if content.startswith(_NPY_SIGNATURE):
            return without_last_rows(npy_table(content, options), options.footer, notes)
        if content.startswith(_WORKBOOK_SIGNATURES):
            from iwjax.io.formats.workbook import workbook_grid

            return grid_table(workbook_grid(content, options, notes), options, notes)
        content = decode(content, options.encoding, notes)
    return grid_table(text_grid(content, options, notes), options, notes)


def _describe(source: str, table: Table, roles: Roles, reading: Reading, notes: Notes) -> str:
    details = f" ({', '.join(notes.format)})" if notes.format else ""
    if table.pooled_from is None:
        count = plural(len(reading.time), "row")
        codings = {"event": notes.coding, "censored": notes.coding, "cause": notes.modes}
        parts = [
            f"{noun} in column {roles[role].title}"
            + (f" ({codings[role]})" if role in codings else "")
            for role, noun in _ROLE_NOUNS.items()
            if role in roles
        ]
        titles = [
            roles[Covariate(name).role].title
            + (f" ({plural(len(set(values)), 'level')})" if values.dtype == object else "")
            for name, values in reading.covariates.items()
        ]
        if titles:
            parts.append(f"covariate{'s' * (len(titles) > 1)} in {named('column', titles)}")
    else:
        count = plural(len(reading.time), "value")
        parts = ["every cell as one sample"]
    account = "; ".join([", ".join(parts), *notes.units, *_tally(reading)])
    first = f"Read {count} from {source}{details}: {account}."
    used = set(roles.values())
    ignored = [column for column in table.columns if column not in used]
    rest = [f"skipped {listing(notes.skipped)}"] if notes.skipped else []
    if ignored:
        modes = [c for c in ignored if names.is_mode(c.name) and "cause" not in roles]
        hint = f" (--cause {modes[0].argument} fits each failure mode)" if modes else ""
        rest.append(f"ignored {named('column', [column.title for column in ignored])}{hint}")
    second = "; ".join(rest + notes.cautions)
    return f"{first} {second[0].upper()}{second[1:]}." if second else first


def _tally(reading: Reading) -> list[str]:
    """Returns phrases for how many units the counts add up to, and how many are censored."""
    kinds = {"right": reading.running}
    if reading.upper is not None:
        bounded = ~kinds["right"] & (reading.time < reading.upper)
        signed = reading.zero_is_bound or (reading.time < 0).any()
        left = bounded & (reading.time == (-np.inf if signed else 0))
        kinds |= {"left": left, "interval": bounded & ~left}
    weights = reading.weights
    units = {k: rows.sum() if weights is None else weights[rows].sum() for k, rows in kinds.items()}
    censored = listing([f"{count:,.12g} {kind}-censored" for kind, count in units.items() if count])
    total = "" if weights is None else f"{weights.sum():,.12g} units"
    return list(filter(None, [total, censored]))
