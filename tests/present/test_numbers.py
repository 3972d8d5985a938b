import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from smchain.base.clock import Clock
from smchain.present.numbers import interval_text, number_text, short_text, time_text, unit_for


def read(text):
    return 1 - float(text[4:]) if text.startswith("1 - ") else float(text.replace(",", ""))


@pytest.mark.parametrize(
    ("value", "text"),
    [(0.99996, "0.999960"), (0.4519, "0.452"), (0, "0"), (1, "1"), (3.2e-7, "3.20e-07"), (1 - 2e-12, "1 - 2.0e-12")],
)
def test_probabilities(value, text):
    assert number_text(value, is_probability=True) == text


@given(st.floats(-15, -0.01))
def test_a_probability_keeps_its_distance_from_both_ends(power):
    small = 10.0**power
    assert read(number_text(small, True)) == pytest.approx(small, rel=0.006)
    assert 1 - read(number_text(1 - small, True)) == pytest.approx(1 - (1 - small), rel=0.06, abs=2e-16)


@given(st.floats(-8, 12), st.floats(-6, -0.5))
def test_the_ends_of_an_interval_stay_apart(power, width_power):
    value = 10.0**power
    margin = value * 10.0**width_power
    middle, interval = interval_text(value, value - margin, value + margin)
    lower, upper = map(read, interval.split(" to "))
    assert lower < read(middle) < upper
    assert upper - lower == pytest.approx(2 * margin, rel=0.3)


def test_values_that_are_not_finite_are_put_in_words():
    assert interval_text(math.inf, 1234.4, math.inf, unit="days") == ("at least 1,234 days", "no upper bound")
    assert interval_text(math.inf, math.inf, math.inf) == ("infinite", "")
    assert interval_text(math.inf, 0, math.inf) == ("unknown", "")
    assert interval_text(math.nan, math.nan, math.nan) == ("undefined", "")
    assert interval_text(5, 2, math.inf) == ("5.00", "at least 2.00")


def test_labels_lose_only_trailing_zeros():
    assert [short_text(value, True) for value in (0.5, 100, 1e-5, 0.99996)] == ["0.5", "100", "1e-05", "0.99996"]


def test_lengths_take_a_unit_that_suits_them():
    clock = Clock("1h")
    assert [time_text(clock, days) for days in (0, 1, 90, 1 / 24, 1.5)] == [
        "0 days",
        "1 day",
        "90 days",
        "1 hour",
        "36 hours",
    ]
    assert unit_for(clock, 0.144) == ("hours", 1 / 24)
    assert unit_for(Clock(0.5, unit="months"), 0.01) == ("months", 1)
