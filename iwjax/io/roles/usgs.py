"""The U.S. Geological Survey's files of peak flows, and what their codes say of each peak."""

import re
from dataclasses import replace

import numpy as np

from iwjax.io.cells.numerals import is_number
from iwjax.io.cells.table import TEXT, Column, Mask, Notes, Table
from iwjax.io.reading import ReadOptions
from iwjax.io.roles.assignment import find_column, free_columns
from iwjax.io.wording import plural

_PEAKS, _CODES, _STATIONS, _DATES = "peak_va", "peak_cd", "site_no", "peak_dt"
_MARKS = {"4": "<", "8": ">"}  # the flow was less, or more, than the value
_NOT_SYSTEMATIC = {"3": "after a dam failure", "7": "as historic", "O": "as opportunistic"}


def with_peaks(table: Table, options: ReadOptions, notes: Notes) -> tuple[Table, ReadOptions]:
    """Returns a table of peak flows with its bounds marked, and the options that choose the flows.

    Any other table, or one whose other values are asked for, is returned as it is.
    """
    free = {column.name: column for column in free_columns(table, {}, options)}
    peaks = free.get(_PEAKS)
    if not peaks or options.columns.keys() & {"lower", "start"}:
        return table, options
    if options.time is not None and find_column(table, options.time, "time") is not peaks:
        return table, options
    stations = free.get(_STATIONS)
    if stations and len(stations.distinct) > 1 and not (options.by or options.regressors):
        count = plural(len(stations.distinct), "station")
        notes.cautions.append(f"pooled the peaks of {count} (--by {_STATIONS} fits each)")
    if codes := free.get(_CODES):
        marked = _marked(peaks, codes, notes)
        table = replace(table, columns=[marked if c is peaks else c for c in table.columns])
    wanted = {each.name.lower() for each in options.covariates} - {name.lower() for name in free}
    if "year" in wanted and (dates := free.get(_DATES)):
        years = Column("year", len(table.columns) + 1, dates.map(_water_year, TEXT))
        table = replace(table, columns=[*table.columns, years])
        notes.units.append("year as the water year, which ends in September")
    ignore = (*options.ignore, *(name for name in free if name.endswith("_cd")))
    return table, replace(options, time=peaks.position, ignore=ignore)


def _water_year(date: str) -> str:
    found = re.match(r"(\d{4})(-1[012])?", date)
    return str(int(found[1]) + bool(found[2])) if found else ""


def _marked(peaks: Column, codes: Column, notes: Notes) -> Column:
    """Returns the peaks with a censoring mark on each that its code makes a bound."""

    def having(code: str) -> Mask:
        is_coded = codes.where(lambda cell: code in cell.removesuffix(".0").split(","))
        return is_coded & peaks.where(is_number)

    for code, how in _NOT_SYSTEMATIC.items():
        if count := int(having(code).sum()):
            notes.cautions.append(
                f"fitted {plural(count, 'peak')} recorded {how} (code {code} in column "
                f"{codes.title}) like the others, which can overstate how often such floods come"
            )
    for code, mark in _MARKS.items():
        if (rows := having(code)).any():
            notes.units.append(f"code {code} in column {codes.title} as {mark}")
            text = peaks.map(str, TEXT)
            peaks = replace(peaks, cells=np.where(rows, mark + text, text), stored=None)
    return peaks
