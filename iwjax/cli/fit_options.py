"""The options that say what to fit and what to ask of it, which several commands share."""

import dataclasses
import math
import re
import shlex
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, cast

from typer import Option

from iwjax.cli.error_option import columns_to_read, read_measurement_error
from iwjax.errors import DataError, FitError, check_choice, check_probability
from iwjax.io.cells import names
from iwjax.io.reading import Covariate, CovariateKind, ReadOptions
from iwjax.io.wording import listing, quote, quoted
from iwjax.report import vocabulary
from iwjax.report.vocabulary import DEFAULT_FAMILY, Condition, Derived, Vocabulary, as_flag

if TYPE_CHECKING:
    from iwjax.distributions import Distribution
    from iwjax.estimators.results.fit import Fit
    from iwjax.io.cells.table import Cells
    from iwjax.io.reading import Reading
    from iwjax.report.analysis import Analysis


def option(metavar: str, text: str, *flags: str) -> object:
    return Option(*flags, metavar=metavar, help=text)


def repeated(metavar: str, text: str, *flags: str) -> object:
    return option(metavar, f"{text}; may be repeated.", *flags)


Seed = Annotated[int, option("S", "The seed of the resamples.")]
Json = Annotated[bool, Option("--json", help="Print strict JSON.")]
Device = Annotated[
    str | None, option("NAME", "cpu, gpu or gpu:1; by default the CPU for small data.")
]
_STEP = "For the p-values: the step that the data were rounded to; auto looks, 0 says none."
Resolution = Annotated[str, option("STEP", _STEP)]
Level = Annotated[float, option("P", "The confidence level.")]
Workers = Annotated[int | None, option("N", "Start a local Dask cluster of N processes.")]
Scheduler = Annotated[str | None, option("ADDRESS", "Join this Dask cluster.")]
ProgressBar = Annotated[bool | None, Option(help="Show a progress bar; by default, on a terminal.")]

_FAMILY = "The distribution; gev or gumbel for maxima."
_METHODS = (
    "mle, mmle, cox-reid, lsq, wlsq, probability-plot, mps, cvm, ad, l-moments, moments, "
    "quantiles, gmle; for fit, bayes."
)
_INTERVALS = (
    "auto, exact, boot-lr, profile, wald, boot-p, boot-t, bca, none; for bayes, equal-tailed, hpd."
)
_CENSORING = "How the test was run, as in 'type-ii(12)', 'type-i(500)' or 'progressive(2, 0, 3)'."
_SIDES = "two-sided; or greater for lower bounds, and less for upper bounds."
_RESAMPLES = "For exact and bootstrap intervals, by default 9999; and for a report's p-values."
_CHANCE = "Also the chance of surviving past this time, or that a maximum exceeds this level"
_FORECAST = "Also the number of running units that will fail within this further time"
_MODEL = "Let a parameter depend on other columns, as in 'scale ~ log(voltage) + lot'"
_AT = "With --model, predict at these covariates, as in 'voltage=20,lot=b'"
_CLUSTER = "Units with one label in this column may depend on each other: use robust errors."
_ERROR = (
    "With --model, a covariate's error: a standard deviation, as in bp=0.25; its repeated "
    "readings, as in bp=bp1,bp2; or one standard deviation for all"
)
_CORRECTION = "How to allow for --measurement-error: likelihood, or simex."

_AT_INDEX = re.compile(r"At index (\d+)")
_NAME = r"\s*(`[^`]+`|[^,;=]+?)\s*="
_BETWEEN_PAIRS = re.compile(r"[,;](?=\s*`[^`]+`\s*=|[^,;=`]+=)")  # a level may have a comma in it


@dataclasses.dataclass(frozen=True)
class FitOptions:
    """The options that `fit` and `report` share. Making one raises for any that do not agree."""

    family: Annotated[str, option("F", _FAMILY)] = DEFAULT_FAMILY
    loc: Annotated[
        str | None, option("NUMBER|free", "The lower end of the support; by default 0.")
    ] = None
    min_loc: Annotated[
        float | None, option("NUMBER", "The least free location: 0, or down to -inf.")
    ] = None
    fix: Annotated[list[str] | None, repeated("NAME=VALUE", "Hold a parameter at a value")] = None
    censoring: Annotated[str | None, option("SCHEME", _CENSORING)] = None
    method: Annotated[str, option("M", _METHODS)] = "mle"
    ci: Annotated[str, option("METHOD", _INTERVALS)] = "auto"
    level: Level = 0.95
    alternative: Annotated[str, option("SIDE", _SIDES)] = "two-sided"
    resamples: Annotated[int | None, option("N", _RESAMPLES)] = None
    quantile: Annotated[
        list[float] | None, repeated("P", "Also the value that this share lies below")
    ] = None
    survival_at: Annotated[
        list[float] | None, repeated("T", _CHANCE, "--survival-at", "--exceedance-at")
    ] = None
    return_period: Annotated[
        list[float] | None, repeated("T", "Also the level exceeded once in T observations")
    ] = None
    forecast: Annotated[list[float] | None, repeated("H", _FORECAST)] = None
    by: Annotated[str | None, option("COLUMN", "Fit each group of this column.")] = None
    model: Annotated[list[str] | None, repeated("FORMULA", _MODEL)] = None
    at: Annotated[list[str] | None, repeated("NAME=VALUE,...", _AT)] = None
    cluster: Annotated[str | None, option("COLUMN", _CLUSTER)] = None
    measurement_error: Annotated[list[str] | None, repeated("NAME=SD", _ERROR)] = None
    correction: Annotated[str, option("HOW", _CORRECTION)] = "likelihood"
    seed: Seed = 0
    device: Device = None

    def __post_init__(self) -> None:
        check_probability("--level", self.level)
        check_choice("--alternative", self.alternative, vocabulary.SIDES)
        _ = self.quantities, self.horizons  # which checks them
        has_centre = self._family is not None and "loc" in self._family.parameters
        if has_centre and (self.loc is not None or self.min_loc is not None):
            raise DataError(
                f"{'--min-loc' if self.loc is None else '--loc'} does not go with --family "
                f"{self.family}, whose loc is a centre that is estimated, and no lower end. Leave "
                "it out, or hold loc with --fix loc=NUMBER."
            )
        if "loc" in self.fixed and not has_centre:
            raise DataError(
                f"For a known location, pass --loc {self.fixed['loc']:.15g} in place of --fix."
            )
        if self.min_loc is not None and not isinstance(self.start, str):
            raise DataError(
                "--min-loc bounds a location that is estimated. Pass --loc free with it, or leave "
                "it out for a known --loc."
            )
        if self.at and not self.model:
            raise DataError(
                "--at gives values of covariates, so it goes with --model, as in "
                "--model 'scale ~ temp' --at temp=40."
            )
        if self.measurement_error and not self.model:
            raise DataError(
                "--measurement-error is that of covariates, so it goes with --model, as in "
                "--model 'scale ~ bp' --measurement-error bp=0.25."
            )
        check_choice("--correction", self.correction, ("likelihood", "simex"))
        if self.correction != "likelihood" and not self.measurement_error:
            raise DataError("--correction needs the errors' size, as --measurement-error.")
        if self.regresses:
            self._check_regression()

    def _check_regression(self) -> None:
        clash = "does not go with --model or --cluster"
        if self.method != "mle":
            raise DataError(
                f"--method {self.method} {clash}: a regression is fitted by maximum likelihood "
                "alone. Leave out --method."
            )
        if self.start != 0:
            raise DataError(f"--loc {clash}, which take loc = 0. Subtract it from the times.")
        if self.fixed:
            raise DataError(f"--fix {clash}: a regression estimates every parameter.")
        if self.by is not None:
            parameter, _, covariate, group = self.words.example
            start = f"{parameter} ~ {covariate}"
            raise DataError(
                f"--by {clash}. Put the group's column in the formula: '{start} + C({group})' "
                f"shifts each {group}, and '{start} * C({group})' gives each its own slope too."
            )

    @property
    def regresses(self) -> bool:
        return bool(self.model) or self.cluster is not None

    @cached_property
    def _family(self) -> "type[Distribution] | None":
        """Returns the family, or None for the default: its file is read before JAX is imported."""
        if self.family == DEFAULT_FAMILY:
            return None
        from iwjax.models.registry import family_of

        return family_of(self.family)

    @property
    def words(self) -> Vocabulary:
        return vocabulary.words_for(self._family) if self._family else vocabulary.LIFETIMES

    @property
    def start(self) -> float | str:
        """Returns --loc as `fit` takes it: a number, or "free"."""
        return 0.0 if self.loc is None else number_or_name(self.loc)

    @property
    def quantities(self) -> dict[str, Derived]:
        asked = self.quantile, self.survival_at, self.return_period
        return vocabulary.by_name(*asked, self.words.chance, as_flag)

    @property
    def horizons(self) -> list[float]:
        return vocabulary.checked_horizons(self.forecast or (), as_flag)

    @cached_property
    def fixed(self) -> dict[str, float]:
        """Returns the values of --fix by name."""
        fixed: dict[str, float] = {}
        for text in self.fix or ():
            name, _, number = (part.strip() for part in text.partition("="))
            if isinstance(value := number_or_name(number), str):
                raise DataError(
                    f"--fix takes one name and number, as in --fix shape=2, not {text!r}."
                )
            if name in fixed:
                raise DataError(f"--fix gives {name} twice.")
            fixed[name] = value
        return fixed

    @cached_property
    def formulas(self) -> dict[str, str]:
        return read_formulas(self.model, self.family, any_cause=True) if self.model else {}

    @property
    def positive(self) -> bool:
        """Returns whether values of 0 and below lie outside the support that the options give."""
        lowest = (self.min_loc if isinstance(self.start, str) else self.start) or 0
        return not (lowest < 0 or (self._family and self._family.includes_loc))

    def reading(self, options: ReadOptions) -> ReadOptions:
        """Returns the options that read the columns and allow the values which this model needs."""
        covariates = _covariates_in(self.formulas.values()) if self.formulas else ()
        options = dataclasses.replace(
            options,
            by=self.by,
            cluster=self.cluster,
            covariates=columns_to_read(covariates, read_measurement_error(self.measurement_error)),
            positive=options.positive and self.positive,
        )
        return self.words.reading(options)

    def analysis(self, reading: "Reading", **method_options: float | str) -> "Analysis":
        """Returns the fit to these data, with what is asked of it."""
        at = self._conditions(reading)
        from iwjax.report.analysis import Analysis, family_in

        try:
            fit = self._fit(reading, at, method_options)
        except FitError as error:
            if error.fit is None or not (self.horizons or self.quantities or self.level != 0.95):
                raise
            from iwjax.report.ahead import without_failures

            bounds = without_failures(
                cast("Fit", error.fit), self.quantities, self.horizons, self.level
            )
            raise FitError(f"{error} {bounds}") from None
        # The parameters of components say little of the whole.
        explains = self.at or (vocabulary.parts_of(family_in(fit)) and not self.regresses)
        return Analysis(
            fit=fit,
            quantities=self.quantities or vocabulary.named(self.words.usual_at if explains else ()),
            at=at,
            horizons=self.horizons,
            groups=reading.groups,
            label=reading.label,
            ci=self.ci,
            level=self.level,
            alternative=self.alternative,
            resamples=self.resamples,
            seed=self.seed,
            spelt=as_flag,
        )

    def _conditions(self, reading: "Reading") -> list[Condition]:
        """Returns the conditions at which a regression is to predict."""
        errors, covariates = read_measurement_error(self.measurement_error), reading.covariates
        if isinstance(errors, dict):  # a first reading stands for the mean
            firsts = {name: x[0] for name, x in errors.items() if isinstance(x, list)}
            names = (each.name for each in _covariates_in(self.formulas.values()))
            covariates = {name: covariates[firsts.get(name, name)] for name in names}
        if self.at and not covariates:
            raise DataError("--at gives values of covariates, and no formula has any.")
        if self.at or not (self.quantities and self.regresses):
            return [read_condition(text, covariates) for text in self.at or ()]
        if covariates:
            raise DataError(
                f"With --model, a quantile, {self.words.chance} or return level depends on the "
                f"covariates. Add where to give it, as in {_example(covariates)}."
            )
        return [{}]

    def _fit(self, reading: "Reading", at: Sequence[Condition], options: dict) -> "Fit":
        """Returns the fit. A regression's errors name the file's line, or the --at."""
        import iwjax
        from iwjax.models.components import family_for
        from iwjax.models.registry import family_of

        sample = reading.sample()
        family = family_for(family_of(self.family), sample)
        given: dict = {"family": family, "censoring": self.censoring}
        if not self.regresses:
            fixed = {_spelt(k, family.parameters) or k: x for k, x in self.fixed.items()}
            given |= {"loc": self.start, "min_loc": self.min_loc, "fixed": fixed}
            return iwjax.fit(sample, self.method, **given, **options)
        given |= {"cluster": reading.clusters, **read_formulas(self.model or (), family)}
        if self.measurement_error:
            errors = read_measurement_error(self.measurement_error)
            given |= {"measurement_error": errors, "correction": self.correction}
        try:
            fit = iwjax.regress(sample, reading.covariates, **given)
        except DataError as error:
            said = _AT_INDEX.sub(lambda row: f"At {reading.place(int(row[1]))}", str(error), 1)
            raise DataError(said) from None
        for condition in at:
            try:
                fit.predict(vocabulary.as_columns([condition]))
            except DataError as error:
                cause = str(error).removeprefix("At index 0: ")
                where = quote(vocabulary.label(condition, ","))
                raise DataError(f"--at {where}: {cause}") from None
        return fit


def number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def read_resolution(text: str) -> float | str:
    from iwjax.data.rounding import check_resolution

    return check_resolution("--resolution", number_or_name(text))


def read_formulas(
    texts: Sequence[str], family: "str | type[Distribution]", any_cause: bool = False
) -> dict[str, str]:
    """Returns the right-hand side of each --model, by parameter.

    With `any_cause`, a name such as `scale_wear` passes, since the file's modes are not yet known.
    """
    from iwjax.models.registry import family_of

    kind, formulas = family_of(family), {}
    usual, terms, *_ = vocabulary.words_for(kind).example
    known = list(dict.fromkeys([*kind.parameters, *kind.stems.values()]))
    usual = usual if usual in known else known[0]
    for text in texts:
        left, tilde, right = (part.strip() for part in text.partition("~"))
        is_own = any_cause and left.lower().startswith(tuple(f"{each}_" for each in known))
        if not (name := _spelt(left, known) or left * is_own) or not tilde:
            example = f"{usual} ~ {(right if tilde else left) or terms}"
            raise DataError(
                f"--model {quote(text)} must begin with a parameter and ~, as in --model "
                f"{shlex.quote(example)}. The {kind.name} family has {listing(kind.parameters)}; "
                f"the column of {kind.support.values} is found unasked, or named with --time."
            )
        if name in formulas:
            raise DataError(f"--model gives {name} twice. Join its terms with + in one formula.")
        formulas[name] = right
    return formulas


def _covariates_in(formulas: Iterable[str]) -> tuple[Covariate, ...]:
    """Returns the columns that the formulas name, each with what its strictest use needs."""
    from iwjax.data.formulas.arithmetic import variables_in
    from iwjax.data.formulas.factor_types import Category
    from iwjax.data.formulas.parsing import parse

    uses: dict[str, set[CovariateKind]] = {}
    for factor in (factor for formula in formulas for factor in parse(formula)[0]):
        if isinstance(factor, Category):
            uses.setdefault(factor.variable, set()).add("levels")
            continue
        for name in variables_in(factor.expression):
            uses.setdefault(name, set()).add("either" if name == factor.name else "numbers")
    strictest_first = ("numbers", "either", "levels")
    return tuple(Covariate(name, min(k, key=strictest_first.index)) for name, k in uses.items())


def read_condition(text: str, covariates: Mapping[str, "Cells"]) -> Condition:
    """Returns one --at, with the names in the formulas' order, and levels as the file has them."""
    given: Condition = {}
    for pair in _BETWEEN_PAIRS.split(text.strip(" ,;")):
        if not (match := re.fullmatch(f"{_NAME}(.+)", pair)):
            raise DataError(f"--at {quote(text)}: write it like {_example(covariates)}.")
        key, value = match[1].strip("`"), match[2].strip()
        if (name := _spelt(key, list(covariates), names.stem)) is None:
            raise DataError(
                f"--at {quote(text)}: no formula has {quote(key)}. Give a value for "
                f"{quoted(covariates)}."
            )
        if name in given:
            raise DataError(f"--at {quote(text)} gives {name} twice. Repeat --at for each value.")
        given[name] = _value(text, name, value, covariates[name])
    if missing := [name for name in covariates if name not in given]:
        raise DataError(
            f"--at {quote(text)} needs a value for {listing(missing)} too, as in "
            f"{_example(covariates, given)}."
        )
    return {name: given[name] for name in covariates}


def _example(covariates: Mapping[str, "Cells"], given: Condition | None = None) -> str:
    """Returns an --at that would do, with the first row's values for those that are not `given`."""
    return as_flag("at", {name: x.item(0) for name, x in covariates.items()} | (given or {}))


def _value(text: str, name: str, value: str, column: "Cells") -> float | str:
    if column.dtype == object:
        levels = sorted(set(column))
        if level := _spelt(value, levels) or _spelt(value.strip("'\""), levels):
            return level
        raise DataError(
            f"--at {quote(text)}: {name} has no level {quote(value)}. Its levels are "
            f"{listing(list(map(quote, levels)), 20)}."
        )
    if isinstance(number := number_or_name(value), str) or not math.isfinite(number):
        raise DataError(
            f"--at {quote(text)}: {name} takes one number, with a point for decimals, not "
            f"{quote(value)}. Part covariates with commas, and repeat --at for each prediction."
        )
    return int(number) if column.dtype.kind == "i" and number.is_integer() else number


def _spelt(word: str, known: Sequence[str], *loose: Callable[[str], str]) -> str | None:
    """Returns which of `known` is meant: as written, in any case, or by a `loose` spelling."""
    for spelling in (str, str.casefold, *loose):
        found = [each for each in known if spelling(each) == spelling(word)]
        if len(found) == 1 and spelling(word):
            return found[0]
    return None
