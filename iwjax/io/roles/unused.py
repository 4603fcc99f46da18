"""Columns that have no part in the likelihood, and look as if they should.

A fit without the counts, the statuses or the entry times is biased, and shows no sign of it.
"""

import numpy as np

from iwjax.errors import DataError
from iwjax.io.cells import flags, names
from iwjax.io.cells.table import Column, Floats, Mask, Notes, Roles
from iwjax.io.roles import mode_column
from iwjax.io.wording import quoted

_FEWEST_ROWS = 5  # that show a pattern in a column whose name says nothing
_MOST_GRADES = 10
_MOST = 0.7  # the share of rows that bears out a column's name, since a slip must not hide it


def check_unused(free: list[Column], shared: list[Column], roles: Roles, notes: Notes) -> None:
    """Asks about, or warns of, each column that could be a status, counts or entry times.

    The `free` columns have no role. The `shared` ones are covariates, clusters or groups, whose
    numbers show nothing, so that only their names and words can speak against them.
    """
    running = mode_column.running_rows(roles, np.False_, Notes())
    has_statuses = bool(flags.flag_role(roles) or running.any())
    for column in [] if flags.flag_role(roles) else free:
        # Where the modes show who was running, a status can only add failures that have no mode.
        if not has_statuses or (names.hints_at_status(column.name) and _disagrees(column, running)):
            _check_not_censoring(column, roles)
    for column, is_free in (dict.fromkeys(free, True) | dict.fromkeys(shared, False)).items():
        is_named_lower = "time" in roles and names.stem(column.name) in names.LOWER
        if not has_statuses and _could_be_status(column, is_free):
            role, what = "event", "say which values are censored"
            if names.is_mode(column.name):
                role, what = "cause", "hold failure modes, and say which values are censored"
        elif "count" not in roles and _could_be_counts(column, roles, is_free):
            role, what = "count", "hold how many units each row stands for"
        elif is_free and is_named_lower and precedes_values(column, roles, _MOST):
            notes.cautions.append(
                f"column {column.title} may hold the lower ends of intervals, and was not read so "
                f"(use --lower {column.argument} --upper {roles['time'].argument} if it does)"
            )
            continue
        elif "entry" not in roles and _could_be_entry(column, roles, is_free):
            role, what = "entry", "hold when each unit came under observation"
        else:
            continue
        notes.cautions.append(
            f"column {column.title} may {what}, and was not read so (use --{role} "
            f"{column.argument} if it does, and --ignore {column.argument} if not)"
        )


def _disagrees(column: Column, running: Mask) -> bool:
    """Returns whether the column has a cell both for a unit that is `running` and for another."""
    return bool({*column.rows(running).distinct} & {*column.rows(~running).distinct})


def precedes_values(column: Column, roles: Roles, share: float = 1) -> bool:
    """Returns whether that share of the column's numbers lie from 0 to their row's value."""
    ages, ends = _beside_values(column, roles)
    varies = ((ages > 0) & (ages < ends)).any()
    return bool(varies and np.mean((ages >= 0) & (ages <= ends)) >= share)


def _beside_values(column: Column, roles: Roles) -> tuple[Floats, Floats]:
    """Returns the column's numbers and the values, in some rows that have both."""
    ages = column.spot_values
    ends = [roles[role].spot_values for role in ("time", "lower", "upper") if role in roles]
    latest = np.fmax.reduce([np.full_like(ages, np.nan), *ends])
    known = np.isfinite(ages) & np.isfinite(latest)
    return ages[known], latest[known]


def _could_be_status(column: Column, is_free: bool) -> bool:
    if flags.holds_sides(column) or flags.holds_initials(column):
        return names.stem(column.name) not in names.SIDE
    if names.is_mode(column.name) and any(map(flags.says_no_mode, column.distinct)):
        return bool(flags.modes(column))
    if is_free:  # any other has been asked about
        return False
    is_coded = names.hints_at_censoring(column.name) and flags.is_binary(column)
    return is_coded or flags.spells_statuses(column)


def _could_be_counts(column: Column, roles: Roles, is_free: bool) -> bool:
    if not (is_free or names.is_count(column.name)):
        return False
    if not column.holds_numbers or column.is_row_names or names.has_unit(column.name):
        return False
    counts = column.spot_values
    counts = counts[np.isfinite(counts)]
    if (counts < 0).any() or (counts == 1).all():
        return False
    if not is_free:
        return not (counts % 1).any()
    if names.stem(column.name) in names.WEIGHT:
        return True
    if (counts % 1).any() or (len(counts) > 2 and column.counts_rows):
        return False
    if names.hints_at_count(column.name):
        return True
    levels = np.unique(counts)
    is_code = len(levels) < 2 or (levels[-1] <= _MOST_GRADES and (np.diff(levels) == 1).all())
    if is_code or len(counts) < _FEWEST_ROWS or names.is_known(column.name):
        return False
    return _has_few_to_a_failure(column, roles) or _is_inspection_table(roles)


def _has_few_to_a_failure(column: Column, roles: Roles) -> bool:
    """Returns whether most failures have a 1, or small numbers beside the running units' large."""
    counts = column.spot_values
    failed = np.ones(len(counts), bool)
    if flag := flags.flag_role(roles):
        failed = flags.rows_saying(roles[flag].spots, flag, observed=True)
    elif "cause" in roles:
        failed = ~mode_column.running_rows({"cause": roles["cause"].spots}, ~failed, Notes())
    few, others = counts[failed], counts[~failed]
    are_small = few.size and np.median(few) <= 3
    are_dwarfed = are_small and others.size and others.mean() > 3 * few.mean()
    return bool(are_dwarfed or 2 * np.sum(few == 1) > few.size)


def _is_inspection_table(roles: Roles) -> bool:
    """Returns whether units share their times, as at inspections, and yet no row is repeated."""
    flag = flags.flag_role(roles)
    if "lower" not in roles and not (flag and flags.has_inspections(roles[flag])):
        return False
    columns = list(dict.fromkeys(roles.values()))
    rows = list(zip(*(column.spots.texts for column in columns), strict=True))
    ends = [roles[role] for role in ("time", "lower", "upper") if role in roles]
    times = [cell for column in ends for cell in column.spots.texts if cell]
    return len(set(rows)) == len(rows) and len(set(times)) <= 2 * len(times) / 3


def _could_be_entry(column: Column, roles: Roles, is_free: bool) -> bool:
    stem = names.stem(column.name)
    is_named = bool(names.ENTERING.search(stem))
    if not (is_named or is_free):
        return False
    ages, ends = _beside_values(column, roles)
    if not len(ages):
        is_time = column.holds_numbers or column.holds_durations
        return is_named and (is_time or ("start" in roles and column.holds_dates))
    if is_named or (is_free and names.STARTING.search(stem)):
        return precedes_values(column, roles, _MOST)
    if not (is_free and (flags.flag_role(roles) or "cause" in roles)) or len(ages) < _FEWEST_ROWS:
        return False
    is_other = names.is_label(column.name) or flags.is_binary(column) or column.counts_rows
    if is_other or (names.has_unit(column.name) and not names.time_unit(column.name)):
        return False
    # Ages at entry come close to the values, and start near 0 unless they are all close.
    is_close = np.mean(ages > ends / 2) >= 0.1 and ages.min() <= ages.max() / 10
    return bool(is_close or np.mean(ages > 0.8 * ends) > 0.5) and precedes_values(column, roles)


def _check_not_censoring(column: Column, roles: Roles) -> None:
    stem = names.stem(column.name)
    if names.hints_at_censoring(column.name):
        suspect = not (stem in names.EVENT and len(column.cells) > 2 and column.counts_rows)
    elif "lower" in roles or names.is_label(column.name) or column.is_row_names:
        suspect = False
    elif flags.is_binary(column):
        suspect = not flags.is_all_ones(column)
    elif column.holds_numbers:
        suspect = stem in names.UNCLEAR
    else:
        few = stem in names.UNCLEAR and 1 < len(column.distinct) <= 3
        sometimes_fails = "fail" in stem and "" in column.distinct  # a failure mode, if any
        suspect = few or sometimes_fails or flags.mentions_censoring(column)
    if suspect:
        seen = quoted(list(dict.fromkeys(column.glimpse))[:4])
        raise DataError(
            f"column {column.title} ({seen or 'empty'}) may say which values are censored, but "
            f"its sense is unclear. {_censoring_advice(column)}"
        )


def _censoring_advice(column: Column) -> str:
    name = column.argument
    if flags.is_readable(column) or flags.is_binary(column):
        return (
            f"Use --event {name} if 1, yes or true (or 2 of 2/1) means observed, --censored "
            f"{name} if it means censored, or --ignore {name} if it is about something else."
        )
    return (
        f"If it holds failure modes, use --cause {name}. If it holds statuses, write failed or "
        "censored in its cells, or add a column of 1 for observed and 0 for censored and name that "
        f"with --event. If neither, use --ignore {name}."
    )
