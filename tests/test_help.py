"""The help of everything public names each argument, and states the result."""

import enum
import inspect
import re
from functools import cached_property

import pytest

import iwjax
from iwjax.distributions.from_cdf.by_cdf import ByCdf
from iwjax.estimators.penalised.lasso_path import LassoPath
from iwjax.inference.bayes.mcmc import Chains
from iwjax.inference.bayes.posterior import Posterior
from iwjax.inference.bootstrap import Bootstrap
from iwjax.inference.forecasts.results import CountForecast, WaitForecast
from iwjax.inference.hypotheses.diagnostics import MomentRatios
from iwjax.inference.hypotheses.goodness import GoodnessOfFit
from iwjax.inference.hypotheses.selection import Selection
from iwjax.inference.intervals.confint import Interval, Intervals
from iwjax.studies.study import StudyResult

RESULTS = [
    *(Bootstrap, Chains, GoodnessOfFit, Interval, Intervals),
    *(LassoPath, MomentRatios, Posterior, Selection, StudyResult),
    *(CountForecast, WaitForecast),
]


def is_ours(thing):
    return getattr(thing, "__module__", "").partition(".")[0] == "iwjax"


def public():
    """By name, what users call."""
    for name in iwjax.__all__:
        if inspect.ismodule(thing := getattr(iwjax, name)):
            yield from ((f"{name}.{each}", getattr(thing, each)) for each in thing.__all__)
        else:
            yield name, thing


def members(cls):
    for name in dir(cls):
        member = inspect.getattr_static(cls, name)
        member = member.func if isinstance(member, cached_property) else member
        member = getattr(member, "fget", getattr(member, "__func__", member))
        if not name.startswith("_") and inspect.isfunction(member) and is_ours(member):
            yield member, inspect.getdoc(getattr(cls, name))


CALLED = {name: thing for name, thing in public() if callable(thing) and is_ours(thing)}
CLASSES = [
    *filter(inspect.isclass, CALLED.values()),
    *RESULTS,
    ByCdf,
]
METHODS = {member: text for cls in CLASSES for member, text in members(cls)}
FUNCTIONS = {f: inspect.getdoc(f) for f in CALLED.values() if not inspect.isclass(f)} | METHODS


def unnamed(thing, text):
    names = inspect.signature(thing).parameters.keys() - {"self", "cls"}
    return {name for name in names if name[0] != "_" and not re.search(rf"\b{name}\b", text)}


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.__qualname__)
def test_functions_methods_and_properties(function):
    text = FUNCTIONS[function]
    assert text
    assert not unnamed(function, text)
    if inspect.signature(function).return_annotation not in (None, "None"):
        assert re.search(r"\b(Returns|Yields)\b", text)


@pytest.mark.parametrize("cls", dict.fromkeys(CLASSES), ids=lambda cls: cls.__name__)
def test_classes(cls):
    text = vars(cls)["__doc__"]
    assert text
    assert not text.startswith(f"{cls.__name__}(")  # which a dataclass makes up
    if not issubclass(cls, Exception | enum.Enum | dict):
        assert not unnamed(cls, text)


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.__qualname__)
def test_signatures_show_the_names_of_aliases(function):
    assert not re.search(r"\b(jaxlib|numpy)\.", str(inspect.signature(function)))
