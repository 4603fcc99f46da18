"""The bundled data sets, with their sources."""

from importlib import resources
from typing import TYPE_CHECKING, NamedTuple

from iwjax.errors import DataError, check_choice

if TYPE_CHECKING:
    from iwjax.data.sample import Sample
    from iwjax.engine.precision import Array

__all__ = ["covariates", "describe", "load", "names"]


class About(NamedTuple):
    """What a data set holds, and its source."""

    what: str
    source: str


_KAYID = "Kayid and Alshehri (2023), Axioms 12:961"
_ERTO = "Erto, The Inverse Weibull Survival Distribution and its Proper Application"

_ABOUT = {
    "repair": About(
        "repair hours of an airborne transceiver",
        f"Von Alven; {_KAYID}, Table 3, three misprints corrected",
    ),
    "flood": About("Susquehanna flood maxima, in millions of ft³/s", f"{_KAYID}, Table 5"),
    "remission": About(
        "remission durations", f"Wu and Wu; {_KAYID}, Table 7, two misprints corrected"
    ),
    "fluid": About(
        "minutes to breakdown of an insulating fluid at 36 kV", f"Nelson (1982); {_ERTO}, section 7"
    ),
    "erto_heavy": About("simulated with shape 1.1 and scale 1", f"{_ERTO}, section 4"),
    "erto_light": About("simulated with shape 4.1 and scale 1", f"{_ERTO}, section 5"),
    "leukaemia": About(
        "leukaemia-free months, right-censored",
        "Ghitany and Al-Awadhi (2002); Muhammed and Muhammed, section 6",
    ),
    "photocopier": About(
        "days to failure of a photocopier's cleaning web",
        "Murthy et al.; Jukić and Marković (2010), Math. Commun. 15:13-24, Table 1",
    ),
    "motorettes": About(
        "hours to failure of motor insulation at four temperatures (°C), right-censored",
        "Nelson and Hahn (1972), Technometrics 14:247-276; from R's MASS::motors",
    ),
    "portpirie": About(
        "annual maximum sea levels at Port Pirie, South Australia, 1923 to 1987, in metres",
        "Tawn (1993); Coles (2001), An Introduction to Statistical Modeling of Extreme Values; "
        "from R's evd",
    ),
}
_COVARIATES = {"motorettes": ("temp",), "portpirie": ("year",)}


def names() -> list[str]:
    """Returns the names of the bundled data sets, as a list."""
    return list(_ABOUT)


def describe(name: str) -> About:
    """Describes a bundled data set.

    Args:
        name: One of `names()`.

    Returns:
        A named tuple of two strings, `what` and `source`.
    """
    return _ABOUT[check_choice("data set", name, _ABOUT)]


def text(name: str) -> str:
    """Returns the data set as CSV, with a header."""
    describe(name)
    return (resources.files("iwjax.data") / "bundled" / f"{name}.csv").read_text("utf-8")


def _columns(name: str) -> "dict[str, Array]":
    import numpy as np

    header, *rows = text(name).splitlines()
    return dict(zip(header.split(","), np.loadtxt(rows, delimiter=",", ndmin=2).T, strict=True))


def load(name: str) -> "Sample":
    """Loads a bundled data set.

    Args:
        name: One of `names()`.

    Returns:
        A `Sample`, complete or right-censored.

    >>> load("leukaemia")
    Sample(right-censored, n=50, events=22)
    """
    from iwjax.data.sample import Sample

    others = _COVARIATES.get(name, ())
    time, *event = (column for key, column in _columns(name).items() if key not in others)
    return Sample.right_censored(time, event[0]) if event else Sample.complete(time)


def covariates(name: str) -> "dict[str, Array]":
    """Loads the covariates of a bundled data set.

    Args:
        name: One of `names()` that has covariates.

    Returns:
        A dict of arrays, each with a value for every observation of `load(name)`.

    >>> covariates("motorettes")["temp"][::10]
    array([150., 170., 190., 220.])
    """
    columns = _columns(name)
    if name not in _COVARIATES:
        raise DataError(
            f"The data set {name!r} has no covariates. These have: {', '.join(_COVARIATES)}."
        )
    return {key: columns[key] for key in _COVARIATES[name]}
