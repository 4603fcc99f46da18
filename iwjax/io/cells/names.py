"""What a column's name says about its role."""

import re

from iwjax.data.spellings import word_set

TIME = word_set(
    "time times t duration life lifetime lifetimes ttf tbf futime survtime stime survival "
    "second seconds minute minutes hour hours hrs day days week weeks month months year years "
    "cycles miles mileage km zeit dauer stunden tage monate durée temps heures tiempo horas tempo"
)
# These may name a moment as well as a length of time.
ANY_TIME = word_set("time times t zeit temps tiempo tempo")
_CALENDAR = word_set("second minute hour day week month year")
_LENGTH = (TIME - ANY_TIME - _CALENDAR) | word_set(
    "durations duree duración elapsed downtime uptime runtime ttr mttr mtbf mttf laufzeit "
    "lebensdauer reparaturdauer reparaturzeit"
)
_LENGTH_PHRASE = re.compile(
    r"\btime (?:to|between|in|until|taken|spent|on test)\b|\b(?:duration|length) of (?!day)"
    r"|\b(?:repair|run|running|operating|down|up|wait|waiting|response|cycle|lap|lead|service"
    r"|survival|life|wall|wall clock|elapsed|outage|recovery|follow up) times?$"
)
_MOMENT = re.compile(
    r"\b(?:start(?:ed)?|begin|end(?:ed)?|(?<!wall )clock|(?:time)?stamp|logged|arrival|departure"
    r"|local|utc|gmt|tod|uhrzeit|heure|hora|date(?:time)?|of day)(?: (?:time|at|utc|gmt))?$"
    r"|\bat$|^hour$"
)
VALUE = word_set("value values measurement reading wert messwert valeur valor")
TIME_UNITS = {
    spelling: unit
    for unit, others in {
        "milliseconds": "ms millisecond",
        "seconds": "s sec secs second",
        "minutes": "m min mins minute",
        "hours": "h hr hrs hour std",
        "days": "d day",
        "weeks": "w wk wks week",
        "months": "mo month",
        "years": "y yr yrs year",
    }.items()
    for spelling in (unit, *others.split())
}
EVENT = word_set(
    "event events event_observed event_occurred observed uncensored not_censored delta fail "
    "failed failure death dead died deceased relapse relapsed recurrence recurred broken "
    "ereignis ausfall ausgefallen événement evento"
)
CENSORED = word_set(
    "censored right_censored suspended suspension survived alive runout run_out zensiert "
    "censuré censurado"
)
# Data sets code these both ways round: `cens` is 1 for a death in many of R's.
UNCLEAR = word_set("status state outcome zustand statut estado")
COUNT = word_set(
    "count counts freq frequency frequencies quantity qty number_in_state anzahl häufigkeit "
    "effectif frecuencia"
)
_COUNT_PHRASE = re.compile(
    r"(?:number|num|no|nr|n|count|qty|quantity) (?:in (?:group|state|class|interval)"
    r"|(?:of )?(?:units|items|specimens|devices))|units? count"
)
_COUNTING = COUNT | word_set(
    "n nb nbr cnt number units items specimens pieces pcs samples cases subjects patients "
    "occurrences replicates repeats reps multiplicity tally population "
    "stück stückzahl menge nombre quantité cantidad número"
)
WEIGHT = word_set("weight weights w wt wgt case_weight case_weights sample_weight sampling_weight")
LOWER = word_set("lower left lower_bound lower_limit lower_time time_lower last_inspected")
UPPER = word_set("upper right upper_bound upper_limit upper_time time_upper state_end_time")
ENTRY = word_set("entry entry_time entry_age truncation left_truncation truncation_time")
ENTERING = re.compile(
    r"\bent(?:ry|er|ered)\b|trunc|\benrol|\bdelayed\b|\bfirst (?:seen|obs)|eintritt"
)
STARTING = re.compile(r"start|\bbegin|\bfrom\b|\binitial\b|\b(?:t|time|age) ?(?:0|in)$")
_MODE = re.compile(
    r"(?:fail(?:ure)? ?)?(?:mode|cause)s?(?: of (?:failure|death))?"
    r"|fail(?:ure)? ?(?:type|mechanism)|ausfall(?:art|ursache)"
)
SIDE = word_set("side eye ear hand arm leg foot knee hip wheel position laterality direction")
DATE = word_set("date datum fecha day time timestamp yyyymmdd")
# Perhaps a count or an entry time, so never passed over in favour of a better-named column.
DOUBTFUL = word_set("n number weight weights w wt start tstart begin from to stop end")
LABEL = word_set(
    "id no nr num index idx row rownames obs observation rank serial serial_number sn unit "
    "item specimen patient subject case batch lot group station site sex gender arm treatment "
    "trt date datum unnamed_0"
)
YEAR = word_set("year yr water_year jahr année año ano")
# The parts of a date. A water year is none: it begins in the calendar year before.
CALENDAR_YEAR = (YEAR - {"water year"}) | {"yyyy"}
MONTH, DAY = word_set("month mon mo mm monat mois mes"), word_set("day dy dd tag jour día dia")
DAY_OF_YEAR = word_set("doy yday jday julian_day day_of_year dayofyear")
UNITS = word_set(
    "- 1 % s sec secs second seconds ms min mins minute minutes h hr hrs hour hours d day days "
    "wk week weeks mo month months y yr yrs year years cycles rev km mi miles m cm mm in ft kg g "
    "t n kn pa kpa mpa gpa psi v kv cfs cumecs knots mph pcs std unit units text flag"
)
SUMMARY = re.compile(
    r"(?:grand |sub-?)?(?:totals?|sum|mean|average|avg|median|min(?:imum)?|max(?:imum)?|count|sd"
    r"|std\.? ?(?:dev)?|stdev|summe|gesamt|mittelwert|moyenne|somme|suma|totale|итого|合计|合計)"
    r"\W*(?:\(.*\))?",
    re.IGNORECASE,
)
_CENSORING = re.compile(r"cens(?!us)|zensi|suspen(?!ded [a-z])|status|\b(?:deaths|failures)\b")
_BRACKETS = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")


def stem(name: str) -> str:
    """Returns the name without unit, case or punctuation: `Is_Failed (0/1)` gives `failed`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z]|ID)", " ", _BRACKETS.sub(" ", name))
    words = " ".join(re.findall(r"[^\W_]+", spaced.casefold()))
    return re.sub(r"^(?:is|has|was) | (?:flag|indicator|ind)$", "", words)


def is_time(name: str) -> bool:
    return any(word in TIME for word in stem(name).split())


def is_bare_time(name: str) -> bool:
    """Returns whether the name is just `time` or a unit, as the values' own name often is."""
    return stem(name) in ANY_TIME | (TIME & TIME_UNITS.keys())


def is_length(name: str) -> bool:
    """Returns whether the name means a length of time, not a moment: `hours`, `repair time`."""
    last = stem(name).rpartition(" ")[2]
    return bool(last in _LENGTH or time_unit(name) or _LENGTH_PHRASE.search(stem(name)))


def is_moment(name: str) -> bool:
    """Returns whether the name is that of a time of day: `start time`, `logged at`."""
    return any(map(_MOMENT.search, (stem(name), name.casefold(), *_bracketed(name))))


def time_unit(name: str) -> str:
    """Returns the unit of time that a name ends with or has in brackets, such as "hours"; or ""."""
    # Outside brackets, `min` may be a minimum and `day` a day of the month.
    last = [w for w in stem(name).split()[-1:] if w in _LENGTH or (w == "h" and stem(name) != w)]
    words = (word for word in _bracketed(name) + last if word in TIME_UNITS and word != "m")
    return next(map(TIME_UNITS.__getitem__, words), "")


def _bracketed(name: str) -> list[str]:
    return [text[1:-1].strip().casefold() for text in _BRACKETS.findall(name)]


def with_unit(name: str, unit: str) -> str:
    """Returns the name with this unit in place of any that it had in brackets."""
    bare = " ".join(_BRACKETS.sub(" ", name).split())
    return f"{'time' if not bare or bare.casefold() in TIME_UNITS else bare} ({unit})"


def is_label(name: str) -> bool:
    return name == "#" or stem(name) in LABEL or stem(name).rpartition(" ")[2] in ("id", "no", "nr")


def is_known(name: str) -> bool:
    known = (TIME, EVENT, CENSORED, UNCLEAR, LOWER, UPPER, ENTRY, YEAR)
    hints = (is_label, is_count, hints_at_censoring)
    return any(hint(name) for hint in hints) or any(stem(name) in k for k in known)


def is_count(name: str) -> bool:
    """Returns whether the name plainly means a number of units: `qty`, `No. of units`."""
    words = stem(name.replace("#", "number "))
    return stem(name) in COUNT or bool(_COUNT_PHRASE.fullmatch(words))


def is_entry(name: str) -> bool:
    return stem(name) in ENTRY


def is_mode(name: str) -> bool:
    """Returns whether the name means the way in which a unit failed: `mode`, `cause of death`."""
    return bool(_MODE.fullmatch(stem(name)))


def has_unit(name: str) -> bool:
    """Returns whether the name has a unit of measurement in brackets, as counts do not."""
    return any(
        is_unit(text) and text not in ("-", "1", "n", "pcs", "units") for text in _bracketed(name)
    )


def hints_at_count(name: str) -> bool:
    """Returns whether the name could be that of a number of units. `Serial number` is a label's."""
    words = stem(name.replace("#", "number ")).split()
    is_label = words[-1:] == ["number"] and len(words) > 1 and words[0] != "total"
    begins_number = len(words) > 1 and words[0] in ("no", "nr", "num")
    is_size = bool(re.fullmatch(r"total|(?:group|sample|lot|batch) size", " ".join(words)))
    is_counting = begins_number or is_size or bool(_COUNTING & {*words})
    return is_counting and not (is_label or is_time(name))


def hints_at_censoring(name: str) -> bool:
    return stem(name) in EVENT | CENSORED or bool(_CENSORING.search(stem(name)))


def hints_at_status(name: str) -> bool:
    return hints_at_censoring(name) or stem(name) in UNCLEAR


def is_unit(cell: str) -> bool:
    return (
        cell.casefold() in UNITS
        or bool(_BRACKETS.fullmatch(cell) and not re.fullmatch(r".[\d.,]+.", cell))
        or bool(re.fullmatch(r"\w{1,4}/\w{1,4}|°\w", cell) and cell.lower() != "n/a")
    )
