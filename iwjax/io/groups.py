"""The column of groups, which may turn out to hold failure modes."""

from dataclasses import replace

import numpy as np

from iwjax.errors import DataError
from iwjax.io import faults, flags, names
from iwjax.io.labels import read_labels
from iwjax.io.options import ReadOptions
from iwjax.io.reading import Reading
from iwjax.io.roles import free_columns
from iwjax.io.table import Column, Notes, Table
from iwjax.io.wording import listing, quote

_MOST_MODES = 100  # each mode's sample holds every row


def with_groups(
    reading: Reading, table: Table, column: Column, options: ReadOptions, notes: Notes
) -> Reading:
    """Return the reading with the groups of this column.

    A unit that failed by one mode had outlived the others. So where the groups are failure modes,
    each one's sample holds all the units, and those that did not fail by it are censored.
    Ignoring the column leaves them plain groups.
    """
    groups, index = read_labels(column, "groups", notes)
    running = reading.running
    fails, runs = (np.bincount(index, rows, len(groups)) > 0 for rows in (~running, running))
    modes = [group for group, failed in zip(groups, fails, strict=True) if failed]
    idle = [group for group, failed in zip(groups, fails, strict=True) if not failed]
    is_named, is_apart = names.is_mode(column.name), not (fails & runs).any()
    is_marked = all(map(flags.says_no_mode if is_named else flags.says_running, idle))
    is_plain = column not in free_columns(table, {}, options)
    are_modes = is_apart and is_marked and bool(idle and modes) and not (is_plain or "" in modes)
    if are_modes and reading.upper is None and len(modes) <= _MOST_MODES:
        notes.cautions.append(
            f"took {listing(list(map(quote, modes)))} in column {column.title} for competing "
            "failure modes: each is fitted to all the units, with the other failures as censored"
        )
        index = np.where(running, -1, (np.cumsum(fails) - 1)[index])
        return replace(reading, groups=tuple(modes), group_index=index, groups_are_modes=True)
    if "" in groups:
        raise DataError(
            f"{table.place(column.find(''), column)}: the group's name is missing. Fill it in; or "
            f"{faults.SKIP_ADVICE}. If the groups are failure modes, write Censored for a "
            "running unit."
        )
    is_likely = is_named or any(map(flags.says_running, idle)) or (is_apart and bool(idle))
    if are_modes or (is_likely and len(modes) > 1 and not is_plain):
        notes.cautions.append(
            f"fitted each group of column {column.title} to its own rows alone: if the groups are "
            "competing failure modes, their lives are far too short, and each needs all the "
            "units, with the other failures as censored (if they are not, add --ignore "
            f"{column.argument})"
        )
    return replace(reading, groups=tuple(groups), group_index=index)
