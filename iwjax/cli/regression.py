"""--model, --at and --cluster: the regression that a command fits, and what it predicts."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated

from typer import Option

from iwjax.cli import answers, conditions
from iwjax.cli.conditions import Condition
from iwjax.cli.data_files import Source
from iwjax.cli.derived import Derived, beyond_data, named
from iwjax.cli.formulas import covariates_in, read_formulas
from iwjax.cli.model_options import Model
from iwjax.cli.vocabulary import Vocabulary, words_for
from iwjax.errors import DataError
from iwjax.io.wording import quote

if TYPE_CHECKING:
    from iwjax.estimators.results.regression_fit import RegressionFit
    from iwjax.inference.intervals.confint import Intervals
    from iwjax.io.reading import Reading

Cluster = Annotated[
    str | None,
    Option(
        metavar="COLUMN",
        help="Units with one label in this column may depend on each other: use robust errors.",
    ),
]

_AT_INDEX = re.compile(r"At index (\d+)")


def is_asked(formulas: Sequence[str] | None, at: Sequence[str] | None, cluster: str | None) -> bool:
    if at and not formulas:
        raise DataError(
            "--at gives values of covariates, so it goes with --model, as in "
            "--model 'scale ~ temp' --at temp=40."
        )
    return bool(formulas) or cluster is not None


def check_options(model: Model, method: str, by: str | None, **others: str | None) -> None:
    """Refuse what does not go with a regression. `others` are options that must not be given."""
    either = "--model or --cluster"
    if method != "mle":
        raise DataError(
            f"--method {method} does not go with {either}: a regression is fitted by maximum "
            "likelihood alone. Leave out --method."
        )
    if model.loc != 0:
        raise DataError(
            f"--loc does not go with {either}: a regression has loc = 0. Subtract a known "
            "location from the times."
        )
    if model.fixed:
        raise DataError(f"--fix does not go with {either}: a regression estimates every parameter.")
    if by is not None:
        start, group = ("loc ~ year", "site") if model.words.of_maxima else ("scale ~ temp", "lot")
        raise DataError(
            f"--by does not go with {either}. Put the group's column in the formula: "
            f"'{start} + C({group})' shifts each {group}, and '{start} * C({group})' gives each "
            "its own slope too."
        )
    for name in (name for name, value in others.items() if value is not None):
        raise DataError(f"--{name} does not go with {either}, which fit by maximum likelihood.")


@dataclass(frozen=True)
class Regression:
    """The data, the model, and the `quantities` to give at each of the conditions `at`."""

    reading: "Reading"
    family: str
    formulas: Mapping[str, str]
    at: Sequence[Condition]
    quantities: Mapping[str, Derived]

    @classmethod
    def read(
        cls,
        source: Source,
        model: Model,
        texts: Sequence[str] | None,
        at: Sequence[str] | None,
        cluster: str | None,
        quantities: Mapping[str, Derived],
    ) -> "Regression":
        """From the command's options. With no `quantities`, each --at gets the usual ones."""
        formulas = read_formulas(texts or (), model.family)
        wanted = covariates_in(formulas.values())
        source = replace(
            source, options=replace(source.options, covariates=wanted, cluster=cluster)
        )
        reading = source.read(model)
        if at and not wanted:
            raise DataError("--at gives values of covariates, and no formula has any.")
        points = [conditions.read_condition(text, reading.covariates) for text in at or ()]
        if quantities and not points:
            if wanted:
                raise DataError(
                    f"With --model, a quantile, {model.words.chance} or return level depends on "
                    "the covariates. Add where to give it, as in "
                    f"{conditions.example(reading.covariates)}."
                )
            points = [{}]
        usual = named(model.words.usual_at) if at else {}
        return cls(reading, model.family, formulas, points, quantities or usual)

    @property
    def words(self) -> Vocabulary:
        return words_for(self.family)

    def with_usual(self) -> "Regression":
        """With the usual quantities among its own, and at the ends of the data without --at."""
        at = (self.at or conditions.at_the_ends(self.reading)) if self.reading.covariates else [{}]
        return replace(self, at=at, quantities=named(self.words.usual_at) | dict(self.quantities))

    def fit(self, family: str | None = None) -> "RegressionFit":
        """The fit of this or another family. Errors name the file's line, or the --at."""
        from iwjax.estimators.regressing import regress

        reading = self.reading
        arguments: dict = {"family": family or self.family, "cluster": reading.clusters}
        arguments |= self.formulas
        try:
            fit = regress(reading.sample(), reading.covariates, **arguments)
        except DataError as error:
            said = _AT_INDEX.sub(lambda row: f"At {reading.place(int(row[1]))}", str(error), 1)
            raise DataError(said) from None
        for condition in self.at:
            try:
                fit.predict(conditions.as_columns([condition]))
            except DataError as error:
                given = quote(conditions.label(condition, ","))
                raise DataError(
                    f"--at {given}: {str(error).removeprefix('At index 0: ')}"
                ) from None
        return fit

    def intervals(
        self, fit: "RegressionFit", method: str, level: float, resamples: int, seed: int
    ) -> "Intervals | None":
        """Those of the coefficients and of every prediction, from one compiled search."""
        from iwjax.inference.intervals.confint import confint

        if method == "none":
            return None
        return confint(fit, method, level, resamples, seed, of=self.quantities, at=self.new)

    def answer(self, fit: "RegressionFit", intervals: "Intervals | None") -> answers.Answer:
        """The coefficients' answer, whose record holds the predictions."""
        import numpy as np

        from iwjax.inference.quantities import delta_method

        (found,) = answers.of_fit(fit, intervals, {}, None)
        values, errors = delta_method(fit, self.quantities, self.new)
        ends = {name: intervals[name] for name in self.quantities} if intervals else {}

        def prediction(row: int, condition: Condition) -> answers.Prediction:
            dist = fit.predict(conditions.as_columns([condition]))
            derived = answers.picked(values, row)
            return {
                "at": condition,
                "outside_range": conditions.outside_range(condition, self.reading),
                "params": {k: float(np.ravel(getattr(dist, k))[0]) for k in dist.parameters},
                "derived": derived,
                "derived_stderr": answers.picked(errors, row),
                "beyond_data": beyond_data(self.quantities, derived, found.extent, found.longest),
                "intervals": answers.picked_ends(ends, row),
            }

        clusters = self.reading.clusters
        more: answers.Record = {
            "formulas": fit.formulas,
            "clusters": None if clusters is None else int(clusters.max()) + 1,
            "predictions": [prediction(*each) for each in enumerate(self.at)],
        }
        return replace(found, record=found.record | more)

    @property
    def new(self) -> dict[str, list[float | str]] | None:
        """The conditions as covariates to predict at, if there are any."""
        return conditions.as_columns(self.at) if self.at else None
