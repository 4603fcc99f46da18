"""--family, --loc, --min-loc and --fix: the model that a command fits, and the data it allows."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated

from typer import Option

from iwjax.cli.vocabulary import Vocabulary, words_for
from iwjax.errors import DataError

if TYPE_CHECKING:
    from iwjax.data.sample import Sample
    from iwjax.estimators.results.fit import Fit

# Those with `includes_loc`, by name: a file is read, and may be refused, before JAX is imported.
_FROM_ZERO = ("exponential", "pareto")

Family = Annotated[str, Option(metavar="F", help="The distribution; gev or gumbel for maxima.")]
Loc = Annotated[
    str | None, Option(metavar="NUMBER|free", help="The lower end of the support; by default 0.")
]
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

    @classmethod
    def read(
        cls, family: str, loc: str | None, min_loc: float | None, fix: list[str] | None
    ) -> "Model":
        """From the command's options. Raises `DataError` for those that the family has not."""
        fixed, of_maxima = _read_fixed(fix), words_for(family).of_maxima
        if of_maxima and (loc is not None or min_loc is not None):
            raise DataError(
                f"{'--min-loc' if loc is None else '--loc'} does not go with --family {family}, "
                "whose loc is a centre that is estimated, and no lower end. Leave it out, or hold "
                "loc with --fix loc=NUMBER."
            )
        if "loc" in fixed and not of_maxima:
            raise DataError(
                f"For a known location, pass --loc {fixed['loc']:.15g} in place of --fix."
            )
        return cls(family, 0.0 if loc is None else number_or_name(loc), min_loc, fixed)

    @property
    def words(self) -> Vocabulary:
        return words_for(self.family)

    @property
    def positive(self) -> bool:
        """Whether the reader is to refuse values of 0 and below."""
        lowest = (self.min_loc or 0) if isinstance(self.loc, str) else self.loc
        return not (lowest < 0 or self.words.of_maxima or self.family.lower() in _FROM_ZERO)

    def fit(self, sample: "Sample", method: str, positions: str | None = None) -> "Fit":
        from iwjax.estimators.fitting import fit

        options: dict = {} if positions is None else {"positions": number_or_name(positions)}
        if not self.words.of_maxima:
            options |= {"loc": self.loc, "min_loc": self.min_loc}
        return fit(sample, method, family=self.family, fixed=self.fixed, **options)


def _read_fixed(texts: list[str] | None) -> dict[str, float]:
    """The values of --fix by name."""
    fixed: dict[str, float] = {}
    for text in texts or ():
        name, _, number = (part.strip() for part in text.partition("="))
        if isinstance(value := number_or_name(number), str):
            raise DataError(f"--fix takes one name and number, as in --fix shape=2, not {text!r}.")
        if name in fixed:
            raise DataError(f"--fix gives {name} twice.")
        fixed[name] = value
    return fixed


def number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text
