"""The sentences that open a report."""

from math import nan

import pytest

from iwjax.estimators.results.digits import Row
from iwjax.inference.extrapolation import Extent
from iwjax.report import verdict
from iwjax.report.analysis import Answer
from iwjax.report.verdict import Rival
from iwjax.report.vocabulary import LIFETIMES, Derived

LIVES, FLOODS = LIFETIMES.questions(), LIFETIMES.questions([Derived("return_level", 50)])


def answer(b10=4.0, boundary=None, **changes):
    record = {"n": 50, "events": 50, "family": "weibull", "method": "mle", "status": "ok"}
    record |= {"params": {"shape": 2.0}, "beyond_data": [], "level": 0.9} | changes
    rows = {
        "shape": Row(2.0, 0.21, (1.6, 2.4)),
        "quantile(0.1)": Row(b10, 1.1, (b10 - 2, b10 + 2)),
        "quantile(0.5)": Row(10.0, 1.1, (8.0, 12.0)),
        "return_level(50)": Row(70.0, 21.0, (50.0, 120.0)),
        "quantile(0.99)": Row(100.0, 31.0, (60.0, 190.0)),
    }
    return Answer(record, rows, Extent(1, 30, 0), boundary)


def test_the_estimate_comes_with_its_limits():
    plain = verdict.estimate(answer(), LIVES)
    assert plain.startswith(
        "The B10 life, by which one unit in ten has failed, is 4.0 (2.0 to 6.0)"
    )
    for words in ("shape 2.00 (1.60 to 2.40)", "is 10.0 (8.0 to 12.0)", "90% confidence"):
        assert words in plain
    assert "censored" not in plain
    assert "beyond" not in plain
    said = verdict.estimate(
        answer(events=22, beyond_data=["quantile(0.99)"], boundary="At 0."), LIVES
    )
    assert "28 of them censored" in said
    assert "The 99% quantile lies far beyond the data, which run from 1 to 30" in said
    assert said.endswith("At 0.")


def test_a_return_period_leads_in_place_of_b10():
    said = verdict.estimate(answer(), FLOODS)
    assert said.startswith("The level exceeded once in 50 observations")
    assert ("is 70 (50 to 120)" in said, "B10" in said) == (True, False)
    floods, lives = (answer(family="inverse-weibull", events=events) for events in (50, 40))
    assert "--return-period" in verdict.return_period_hint([floods], LIVES)[0]
    assert not verdict.return_period_hint([floods], FLOODS)
    assert not verdict.return_period_hint([lives], LIVES)


@pytest.mark.parametrize(
    ("pvalues", "resamples", "words"),
    [
        ((0.3, 0.051), 999, "None of the calibrated tests rejects this fit at the 5% level"),
        ((0.3, 0.02), 999, "rejected by AD (smallest p = 0.02) but not by KS"),
        ((0.05, 0.0001), 9999, "Every calibrated test rejects this fit"),
        ((0.1, 0.1), 9, "With only 9 resamples, no test can reject"),
        ((nan, nan), 0, "not tested"),
    ],
)
def test_the_tests(pvalues, resamples, words):
    assert words in verdict.tests(dict(zip(("KS", "AD"), pvalues, strict=True)), resamples, 50)


@pytest.mark.parametrize(
    ("rivals", "words"),
    [
        ([], "No other family was compared."),
        (
            [Rival("gamma", 9.0), Rival("pareto", 2.0, [[8000.0], [11.0], [25.0]])],
            "No rival fits as well: the pareto, the nearest of 2, has an AIC higher by 2.0. "
            "Choosing it instead would move the B10 life by a factor that passes 1,000, the median "
            "by 10% (to 11) and the 99% quantile by a factor of 4.0 (to 25).",
        ),
        (
            [
                Rival("gamma", 1.9, [[4.0], [9.5], [80.0]]),
                Rival("pareto", -1.0, [[5.0], [10.2], [130.0]]),
            ],
            "The pareto and gamma families fit about as well as this fit, within 2 in AIC. "
            "Choosing one of these instead would move the B10 life by up to 25% (to between 4.0 "
            "and 5.0), the median by up to 5% (to between 9.5 and 10) and the 99% quantile by up "
            "to 30% (to between 80 and 130).",
        ),
        (
            [Rival("gamma", -7.0, [[4.0], [10.0], [100.0]], rejected=True), Rival("pareto", 3.0)],
            "The gamma family fits better, with an AIC lower by 7.0, though a test rejects that "
            "family. Choosing it instead would move the B10 life by under 1%",
        ),
    ],
)
def test_the_choice_of_family(rivals, words):
    assert verdict.choice(rivals, [answer()], LIVES).startswith(words)


def test_groups():
    found = [answer(20.0, group="a"), answer(group="b", status="no_estimate"), answer(group="c")]
    said = verdict.groups(found, LIVES)
    assert "no estimate for “b”" in said
    assert "from 4.0 (2.0 to 6.0) in “c” to 20.0 (18.0 to 22.0) in “a”" in said
    assert "1 of 2 tested: “c”" in verdict.group_tests({"a": 0.4, "b": nan, "c": 0.01}, 999)
    assert verdict.difference("groups", 12.0).startswith("The groups differ")
    assert verdict.difference("groups", -3.0).startswith("The groups do not clearly differ")


def test_a_lighter_tail_that_fits_better_points_to_the_gev():
    def pointer(gap=-3.0, tail=50.0, family="inverse-weibull", **changes):
        rivals = [Rival("gamma", gap, [[4.0], [10.0], [tail]])]
        return verdict.lighter_tail(rivals, [answer(family=family, **changes)], LIVES)

    assert "--family gev" in pointer()[0]
    for changes in ({"gap": -1.0}, {"tail": 200.0}, {"family": "weibull"}, {"events": 40}):
        assert not pointer(**changes)
