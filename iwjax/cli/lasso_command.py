"""`iwjax lasso`."""

from dataclasses import replace
from functools import partial
from typing import Annotated

from iwjax.cli import computing, data_files
from iwjax.cli.console import note, print_blocks, print_json
from iwjax.cli.data_files import Source, with_source
from iwjax.cli.error_option import read_measurement_error
from iwjax.cli.fit_options import Device, Json, option, repeated
from iwjax.errors import DataError, IwjaxError
from iwjax.report.vocabulary import DEFAULT_FAMILY

_ERROR = (
    "For the refit, a column's error, as in bp=0.25; the columns of its readings, as in "
    "bp=bp1,bp2; or one standard deviation for all"
)
_CAVEAT = (
    "The standard errors ignore the selection, and so make the effects look surer than they are."
)


@with_source
def lasso(
    source: Source,
    family: Annotated[
        str, option("F", "inverse-weibull, weibull, log-logistic or log-normal.")
    ] = DEFAULT_FAMILY,
    keep: Annotated[list[str] | None, repeated("COLUMN", "A column that is not penalised")] = None,
    choose: Annotated[
        str, option("RULE", "ebic, the extended BIC with pruning; or cv, cross-validation.")
    ] = "ebic",
    folds: Annotated[int, option("N", "For cv, the number of folds.")] = 10,
    l1_ratio: Annotated[float, option("R", "1 for the lasso, and less for the elastic net.")] = 1.0,
    measurement_error: Annotated[list[str] | None, repeated("NAME=SD", _ERROR)] = None,
    seed: Annotated[int, option("S", "The seed of the folds.")] = 0,
    device: Device = None,
    json: Json = False,
    plot: data_files.Plot = None,
) -> None:
    """Select covariates among all the other columns by the lasso, and refit them."""
    if source.options.blocks or source.options.pool:
        raise DataError("lasso needs a row for each unit, so it takes no --maxima or --pool.")
    if source.options.cause is not None:
        raise DataError(
            "lasso takes no --cause. For one mode, give --event a column of its failures."
        )
    errors = read_measurement_error(measurement_error)
    picture = data_files.checked_plot(plot, source)
    reading = replace(source, options=replace(source.options, all_covariates=True)).read()
    if not reading.covariates:
        raise DataError(f"There are no named columns left to choose from. {reading.description}")
    if json:
        note(reading.description)

    from iwjax.estimators.penalised import selecting
    from iwjax.estimators.penalised.lasso_path import headline
    from iwjax.report.analysis import count

    with computing.on(device, len(reading.time)):
        path = selecting.lasso(
            reading.sample(),
            reading.covariates,
            family,
            l1_ratio=l1_ratio,
            keep=keep or (),
            choose=choose,
            folds=folds,
            measurement_error=errors,
            seed=seed,
        )
        if picture:
            from iwjax import plots

            panels = [partial(plots.path, path, show) for show in ("coefficients", "criterion")]
            data_files.draw(picture, list(panels))
        try:
            fit = path.refit()
        except IwjaxError:
            note(f"{path}.")  # the selection stands, though it has no refit
            raise
        assert not isinstance(fit, list)
        if json:
            sizes = {"n": count(fit.data.n), "events": count(fit.data.events)}
            choice = {name: getattr(path, name) for name in ("choose", "penalty", "selected")}
            head = {"family": path.family, "status": str(path.status), "columns": len(path.columns)}
            estimates = {"params": fit.params, "stderr": fit.stderr, "loglik": fit.loglik}
            print_json(head | sizes | choice | estimates)
        else:
            print_blocks(reading.description, f"{headline(path)}.", str(fit), _CAVEAT)
