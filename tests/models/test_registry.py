"""The text of a family or a scheme."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

import iwjax
from iwjax import censoring
from iwjax.models.registry import family_of, scheme_of


@pytest.mark.parametrize(
    ("text", "scheme"),
    [
        ("type-ii(12)", censoring.TypeII(12)),
        (" Type-I( 1e3 ) ", censoring.TypeI(1000)),
        ("exponential(rate=0.3)", censoring.Exponential(0.3)),
        ("hybrid(time=3, failures=2)", censoring.Hybrid(2, 3)),
        ("progressive(2, 0, 3)", censoring.Progressive([2, 0, 3])),
        ("progressive(3)", censoring.Progressive([3])),
        ("progressive(removals=[2 0 3])", censoring.Progressive([2, 0, 3])),
        ("adaptive-progressive(2, 0, time=5)", censoring.AdaptiveProgressive([2, 0], 5)),
        ("adaptive-progressive([2, 0], 0.5)", censoring.AdaptiveProgressive([2, 0], 0.5)),
        ("records(upper)", censoring.Records("upper")),
        ("records('lower')", censoring.Records("lower")),
    ],
)
def test_a_scheme_and_its_text_give_each_other(text, scheme):
    assert scheme_of(text) == scheme == scheme_of(scheme.text)


def test_a_family_made_of_another():
    assert family_of("Cure( Fréchet )") is iwjax.cure(iwjax.InverseWeibull)


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (scheme_of, "type-2(12)", "Did you mean 'type-i"),
        (scheme_of, "type-ii", r"as type-ii\(failures\)"),
        (scheme_of, "type-ii(1.5)", "whole number"),
        (scheme_of, "type-ii(3, failures=3)", r"as type-ii\(failures\)"),
        (scheme_of, "type-ii(12", "Cannot read"),
        (scheme_of, "adaptive-progressive(2, 0, 5)", "square brackets"),
        (scheme_of, "type-i(__import__('os'))", "positive, finite number"),
        (scheme_of, "type-i(" * 5000, "Cannot read"),
        (family_of, "cure", r"cure\(weibull\)"),
        (family_of, "cure(weibull, gamma)", "takes other arguments"),
        (family_of, "weibull(2)", "takes no arguments"),
    ],
    ids=lambda each: each[:30] if isinstance(each, str) else "",
)
def test_a_mistake_is_named(read, text, message):
    with pytest.raises(iwjax.DataError, match=message):
        read(text)


WORDS = ["cure", "gev", "none", "records", "hybrid", "progressive", "time", "2", "-1e999", "nan"]


@given(st.lists(st.sampled_from([*WORDS, *"()[]=, '"]), max_size=9).map("".join))
def test_any_text_is_read_or_refused(text):
    for read, kind in ((family_of, type), (scheme_of, censoring.Scheme | None)):
        try:
            assert isinstance(read(text), kind)
        except iwjax.DataError as error:
            assert str(error).endswith(".")  # noqa: PT017
