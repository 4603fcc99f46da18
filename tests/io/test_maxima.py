"""Files of block maxima, whose values are no lifetimes."""

import numpy as np
import pytest


@pytest.mark.parametrize(
    "text",
    [
        "year,peak,observed\n1,-2.5,1\n2,0,0\n4,3,1",
        "Hydrological year,peak\n1990,-2.5\n1991,0\n1995,3",
        "time,peak\n1990,-2.5\n1991,0\n1992,3",
        "year,max of year\n1990,-2.5\n1991,0\n1995,3",
    ],
)
def test_the_blocks_are_not_the_values(read_text, text):
    assert read_text(text, positive=False, maxima=True).time.tolist() == [-2.5, 0, 3]


def test_a_name_of_time_does_not_win_beside_events(refusal):
    text = "day,peak,observed\n17,2.5,1\n3,4,0\n28,3,1"
    assert "could each hold the values" in refusal(text, positive=False, maxima=True)


def test_a_lower_end_of_zero_is_a_bound(read_text):
    reading = read_text("lower,upper\n0,1\n2,3", positive=False, maxima=True)
    assert "2 interval-censored" in reading.description
    assert -1e-300 < reading.sample().lower[0] < 0
    assert read_text("x\n<1\n3", positive=False, maxima=True).time.tolist() == [-np.inf, 3]


def test_a_negative_value_points_to_the_gev(refusal):
    assert "--family gev" in refusal("x\n-2\n5")
