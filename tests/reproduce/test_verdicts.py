import fnmatch
import math
import re
from pathlib import Path

import pytest
from scipy import stats

from iwjax.reproduce import PAPERS
from iwjax.reproduce.findings import Value, joint_error, share_error
from iwjax.reproduce.reproduction import (
    Independent,
    Known,
    errors_allowed,
    independent_values,
    judge,
    known_differences,
)

KNOWN = [
    Known("erratum", "a misprint", {"typo": "4.3143"}),
    Known("not-reproduced", "no method given", {}, ["Table 9, *"]),
]
INDEPENDENT = {"Table 9, a": Independent(1.5, 0.25), "Table 9, exact": Independent(3.0)}


def verdict(*value, **more):
    return judge([Value(*value, **more)], KNOWN, INDEPENDENT)[0].verdict


@pytest.mark.parametrize(
    ("printed", "inside", "outside"),
    [
        ("1.25", [1.2451, 1.2599], [1.2449, 1.2601, -1.25]),
        ("1.250", [1.2496, 1.2509], [1.2494, 1.2511]),
        ("-28.19", [-28.1851, -28.1999], [-28.1849, -28.2001]),
        ("1.48e-7", [1.476e-7], [0.0]),
        ("95", [94.6, 95.9], [94.4, 96.1]),
    ],
)
def test_a_value_agrees_only_if_it_rounds_or_cuts_to_the_printed_digits(printed, inside, outside):
    assert {verdict("x", printed, each) for each in inside} == {"agrees"}
    assert {verdict("x", printed, each) for each in outside} == {"differs"}


def test_an_erratum_holds_ours_to_the_right_value():
    assert verdict("typo", "4.4132", 4.31428) == "erratum"
    assert verdict("typo", "4.4132", 4.31438) == "differs"
    assert verdict("typo", "4.4132", 4.4132) == "differs"


def test_a_reason_excuses_its_own_items_and_never_a_failed_computation():
    assert verdict("Table 9, a", "1.0", 2.0) == "not-reproduced"
    assert verdict("Table 9, a", "1.0", 1.0) == "agrees"
    assert verdict("Table 8, a", "1.0", 2.0) == "differs"
    assert verdict("Table 9, a", "1.0", math.nan) == "differs"
    assert verdict("x", "1.0", 2.0, math.inf) == "differs"


def test_a_pattern_excuses_nothing_that_has_no_independent_value():
    assert verdict("Table 9, b", "1.0", 2.0) == "differs"


def test_a_deterministic_independent_value_is_held_tightly_even_against_the_printed_one():
    assert verdict("Table 9, exact", "1.0", 3.0000001) == "not-reproduced"
    assert verdict("Table 9, exact", "1.0", 3.000001) == "differs"
    assert verdict("Table 9, exact", "1.0", 1.0) == "differs"


@pytest.mark.parametrize("replicates", [0.25, 1, math.inf])
@pytest.mark.parametrize("side", [-1, 1])
def test_a_simulated_independent_value_is_held_within_the_joint_error(replicates, side):
    margin = side * stats.norm.isf(0.005) * math.hypot(0.25, 0.25 / math.sqrt(replicates))
    for share, expected in ((0.99, "not-reproduced"), (1.01, "differs")):
        assert verdict("Table 9, a", "9.0", 1.5 + share * margin, replicates=replicates) == expected


def test_our_own_error_does_not_widen_the_independent_margin():
    assert verdict("Table 9, a", "1.0", 5.0, 100.0) == "differs"


@pytest.mark.parametrize("paper", PAPERS)
def test_no_known_difference_accepts_an_arbitrary_value(paper):
    known, independent = known_differences(paper), independent_values(paper)
    items = [item for cause in known for item in cause.right]
    for pattern in (pattern for cause in known for pattern in cause.patterns):
        assert fnmatch.filter(independent, pattern)
        items += [*fnmatch.filter(independent, pattern), pattern.replace("*", "other")]
    for wrong in (-1000.0, 1000.0):
        values = [Value(item, "1.0", wrong, replicates=1000) for item in items]
        assert {check.verdict for check in judge(values, known, independent)} == {"differs"}


def test_the_monte_carlo_bound_grows_with_the_number_of_simulated_values():
    off = Value("x", "1.0000", 1.3, 0.1)
    many = [off] * 200 + [Value("exact", "1", 1.0)] * 500
    assert errors_allowed(many) == pytest.approx(stats.norm.isf(0.005 / 200))
    assert judge([off], [])[0].verdict == "differs"
    assert judge(many, [])[0].verdict == "agrees"


def test_both_simulations_count_in_the_error():
    assert joint_error(2 / 100, 10_000, 400) == pytest.approx(math.hypot(2 / 100, 2 / 20))
    assert share_error(0.5, 100, 400) == pytest.approx(math.hypot(0.05, 0.025))


@pytest.mark.parametrize("paper", PAPERS)
def test_the_errata_page_gives_every_reason_and_right_value(paper):
    page = " ".join((Path(__file__).parents[2] / "docs" / "errata.md").read_text("utf-8").split())
    for cause in known_differences(paper):
        assert cause.reason in page
        assert set(cause.right.values()) <= set(re.findall(r"-?\d+(?:\.\d+)?", page))
