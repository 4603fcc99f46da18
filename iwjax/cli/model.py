"""--family, --loc, --min-loc and --fix: the model that a command fits, and the data it allows."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated

from typer import Option

from iwjax.errors import DataError

if TYPE_CHECKING:
    from iwjax.data.sample import Sample
    from iwjax.estimators.results.fit import Fit

Family = Annotated[str, Option(metavar="F", help="The distribution.")]
Loc = Annotated[str, Option(metavar="NUMBER|free", help="The location.")]
MinLoc = Annotated[
    float | None, Option(metavar="NUMBER", help="The least free location: 0, or down to -inf.")
]
Fix = Annotated[
    list[str] | None,
    Option(metavar="NAME=VALUE", help="Hold a parameter at a known value; may be repeated."),
]
By = Annotated[str | None, Option(metavar="COLUMN", help="Fit each group of this column.")]


@dataclass(frozen=True)
class Model:
    """`family` is as the user spelt it, and `loc` is a number or "free"."""

    family: str
    loc: float | str = 0.0
    min_loc: float | None = None
    fixed: dict[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.min_loc is not None and not isinstance(self.loc, str):
            raise DataError(
                "--min-loc bounds a location that is estimated. Pass --loc free with it, or leave "
                "it out for a known --loc."
            )

    @property
    def positive(self) -> bool:
        """Whether the reader is to refuse values of 0 and below."""
        lowest = (self.min_loc or 0) if isinstance(self.loc, str) else self.loc
        return not (lowest < 0 or self.family.lower() == "exponential")

    def fit(self, sample: "Sample", method: str, positions: str | None = None) -> "Fit":
        from iwjax.estimators.fitting import fit

        options: dict = {} if positions is None else {"positions": number_or_name(positions)}
        return fit(sample, method, **vars(self), **options)


def read_fixed(texts: list[str] | None) -> dict[str, float]:
    """The values of --fix by name."""
    fixed: dict[str, float] = {}
    for text in texts or ():
        name, _, number = (part.strip() for part in text.partition("="))
        if isinstance(value := number_or_name(number), str):
            raise DataError(f"--fix takes one name and number, as in --fix shape=2, not {text!r}.")
        if name == "loc":
            raise DataError(f"For a known location, pass --loc {number} in place of --fix.")
        if name in fixed:
            raise DataError(f"--fix gives {name} twice.")
        fixed[name] = value
    return fixed


def number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text
