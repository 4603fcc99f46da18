"""What makes a study one of a regression: its fixed covariates, its formulas, and `at`."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from iwjax.data.formulas import Covariates, learn
from iwjax.distributions import Distribution
from iwjax.distributions.numerical.coordinates import from_line
from iwjax.distributions.parameters import member, parameters_of
from iwjax.errors import DataError
from iwjax.estimators.results.undetermined import dependence
from iwjax.models.formulas import Formulas
from iwjax.studies.design.columns import Columns, read_columns, row_labels
from iwjax.studies.design.keys import check_distinct, inside


@dataclass(frozen=True, eq=False)
class Regressors:
    """The tables have only the columns that the formulas read."""

    covariates: Columns
    formulas: dict[str, str]
    at: Columns | None
    _coded: dict[type[Distribution], Formulas] = field(default_factory=dict, repr=False)

    @property
    def rows(self) -> int:
        return len(next(iter(self.covariates.values())))

    def coded(self, family: type[Distribution]) -> Formulas:
        """Learned before the rows are repeated, so that a coefficient means the same at every n."""
        if family not in self._coded:
            with inside("formulas"):
                self._coded[family] = Formulas.read(family, self.formulas, self.covariates)
        return self._coded[family]

    def members(
        self, family: type[Distribution], values: Mapping[str, float], rows: Columns
    ) -> Distribution:
        """The distribution at each of the `rows`, from `values` under the names of a fit's."""
        coded, ranges = self.coded(family), {own.name: own for own in parameters_of(family)}
        found = {name: np.asarray(x) for name, x in values.items()}
        with np.errstate(all="ignore"):
            for predictor, coding in zip(coded.model.predictors, coded.codings, strict=True):
                line = coding.matrix(rows) @ np.array([values[name] for name in predictor.names])
                found[predictor.parameter] = np.asarray(
                    from_line(ranges[predictor.parameter], line)
                )
        return member(family, found)

    def check(self, family: type[Distribution]) -> None:
        """Raise unless both tables can be coded, and the design determines every coefficient."""
        coded = self.coded(family)
        with inside("covariates"):
            if cause := dependence(coded.model, np.asarray(coded.matrix_at(self.covariates))):
                raise DataError(f"No fit can exist, since {cause}. Remove a term, or add rows.")
        if self.at:
            with inside("at"):
                coded.matrix_at(self.at)
            check_distinct("at", row_labels(self.at))


def read_regressors(
    covariates: Covariates | None, formulas: object, at: Covariates | None
) -> Regressors | None:
    """None for a study that has none of these keys."""
    if covariates is None and formulas is None and at is None:
        return None
    if covariates is None or formulas is None:
        missing = "covariates" if covariates is None else "formulas"
        raise DataError(f"The key {missing!r} is missing, which a study of a regression needs.")
    if not isinstance(formulas, Mapping):
        raise DataError(
            f'formulas must be a table, such as {{ scale = "log(voltage)" }}, not {formulas!r}.'
        )
    for key, table in {"covariates": covariates, "at": at}.items():
        if not (isinstance(table, Mapping | None) or hasattr(table, "columns")):
            raise DataError(
                f"{key} must be a frame or a table of columns, such as {{ voltage = [20, 30] }}."
            )
    names: list[str] = []
    for parameter, formula in formulas.items():
        with inside(f"formulas, {parameter}"):
            names += learn(formula, covariates).variables
    if not names:
        raise DataError("The formulas read no column of the covariates.")
    with inside("covariates"):
        design = read_columns(covariates, names)
    with inside("at"):
        return Regressors(design, dict(formulas), None if at is None else read_columns(at, names))
