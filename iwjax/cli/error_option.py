"""`--measurement-error`, for the commands that take covariates."""

from collections.abc import Iterable, Sequence
from contextlib import suppress

from iwjax.errors import DataError
from iwjax.io.reading import Covariate
from iwjax.io.wording import quote

Given = float | dict[str, float | list[str]] | None  # as `regress` takes it


def read_measurement_error(texts: Sequence[str] | None) -> Given:
    """Returns the errors in the option's texts: "bp=0.25" or "bp=bp1,bp2", or one "0.25" alone."""
    if not texts:
        return None
    errors: dict[str, float | list[str]] = {}
    for text in texts:
        name, equals, value = (part.strip(" `") for part in text.rpartition("="))
        readings = [part.strip(" `") for part in value.split(",")]
        sd = _number(value)
        if not equals and sd is not None and len(texts) == 1:
            return sd
        are_columns = len(readings) > 1 and all(x and _number(x) is None for x in readings)
        if not name or (sd is None and not are_columns):
            raise DataError(
                f"--measurement-error {quote(text)}: give a covariate with a standard deviation, "
                "as in bp=0.25, or with the columns of its readings, as in bp=bp1,bp2. A number "
                "alone serves all covariates, and is then given once."
            )
        if name in errors:
            raise DataError(f"--measurement-error gives {name} twice.")
        errors[name] = readings if sd is None else sd
    return errors


def columns_to_read(covariates: Iterable[Covariate], errors: Given) -> tuple[Covariate, ...]:
    """Returns the file's columns for these covariates. Repeated readings stand for their mean."""
    columns: dict[str, Covariate] = {}
    for each in covariates:
        readings = errors.get(each.name) if isinstance(errors, dict) else None
        if isinstance(readings, list):
            columns |= {name: Covariate(name, "numbers") for name in readings}
        else:
            columns.setdefault(each.name, each)
    return tuple(columns.values())


def _number(text: str) -> float | None:
    with suppress(ValueError):
        return float(text)
    return None
