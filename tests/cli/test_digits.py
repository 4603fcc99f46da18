"""How tables round their numbers."""

from decimal import Decimal
from math import inf, nan

import pytest
from hypothesis import given
from hypothesis import strategies as st

from iwjax.estimators.results.digits import Row, format_rows, format_values


def shown(*rows):
    return [" ".join([c.estimate, c.error, *c.ends, *c.others]) for c in format_rows(rows)]


@pytest.mark.parametrize(
    ("row", "text"),
    [
        (Row(1.012719, 0.11293, (0.78431, 1.22549)), "1.01 0.11 0.78 1.23"),
        (Row(1234.5, 123.4, (1001.2, 1520.9)), "1,230 120 1,000 1,520"),
        (Row(0.99996, 0.0996, (0.8, 1.2)), "1.00 0.10 0.80 1.20"),
        (Row(1000.012345, 0.00021), "1,000.01234 0.00021"),
        (Row(-3.14159, 0.5, (-inf, 0)), "-3.14 0.50 -inf 0.00"),
        (Row(1.2345e100, 2.1e99, (9.1e99, inf)), "1.23e+100 2.1e+99 9.1e+99 inf"),
        (Row(1.2345e-100, 2.1e-101, (0, 2e-100)), "1.23e-100 2.1e-101 0 2.00e-100"),
        (Row(3.8e7, 1.1e8, (9.04e5, 5.9712e10)), "38,000,000 110,000,000 900,000 59,700,000,000"),
        (Row(1, 0, (1, 1)), "1.000 0.000 1.000 1.000"),
        (Row(1, 1e-200, (1, 1)), "1.000 0.000 1.000 1.000"),
        (Row(0, nan, (0, 0.1234)), "0.000 - 0.000 0.123"),
        (Row(2.71828, inf), "2.718 inf"),
        (Row(0.99324, nan, (0.7843, 1.2251), [inf]), "0.99 - 0.78 1.23 inf"),
        (Row(inf, nan, (12.345, inf)), "inf - 12.3 inf"),
        (Row(-inf, nan, (-inf, -3.456e100)), "-inf - -inf -3.46e+100"),
        (Row(50, nan, (3.46, inf)), "50 - 3.5 inf"),
        (Row(1234, 400, (34.6, 30_000)), "1,230 400 35 30,000"),
        (Row(nan, nan, (nan, nan)), "- - - -"),
    ],
)
def test_a_row_is_rounded_to_its_error(row, text):
    assert shown(row) == [text]


def test_a_table_has_one_notation():
    assert shown(Row(2.04, 0.26), Row(3.456e20, 1.2e19)) == ["2.04e+00 2.6e-01", "3.46e+20 1.2e+19"]
    assert format_values([1234.5, 0.012345, inf, nan]) == ["1,230", "0.0123", "inf", "-"]
    assert format_values([1234.5, 5.77e16]) == ["1.23e+03", "5.77e+16"]


@given(st.integers(-100, 100), st.floats(1, 10), st.floats(1e-6, 1))
def test_any_unit_keeps_two_digits_of_the_error(power, mantissa, share):
    value = mantissa * 10.0**power
    (cells,) = format_rows([Row(value, error := value * share)])
    estimate, rounded = (Decimal(text.replace(",", "")) for text in cells[:2])
    assert abs(float(estimate) - value) <= 0.051 * error
    assert float(rounded) == pytest.approx(float(f"{error:.1e}"), rel=1e-12, abs=0)
    assert estimate % Decimal(10) ** (rounded.adjusted() - 1) == 0


SIZES = st.floats(1e-6, 1e6) | st.just(inf)


@given(SIZES, SIZES, SIZES, SIZES | st.just(nan))
def test_an_estimate_or_an_end_keeps_two_digits_whatever_the_others_are(estimate, low, high, error):
    (cells,) = format_rows([Row(estimate, error, (low, high))])
    for value, text in zip((estimate, low, high), (cells.estimate, *cells.ends), strict=True):
        assert float(text.replace(",", "")) == pytest.approx(value, rel=0.05)
