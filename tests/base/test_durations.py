"""The one parser of lengths of time."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import smchain as smc
from smchain.base.clock import Clock
from smchain.base.durations import parse_duration

SECONDS = {"PT0.5H": 1800, "PT6M": 360, "P1DT1.5M": 86490, "P2W": 1209600, "1h30": 5400, "1,5 h": 5400, "1:30:00": 5400}


@pytest.mark.parametrize(("text", "seconds"), SECONDS.items())
def test_arguments_and_cells_are_read_alike(text, seconds):
    assert parse_duration(text) == pd.Timedelta(seconds=seconds)
    frame = pd.DataFrame({"state": ["up"], "next_state": ["down"], "duration": [text]})
    assert smc.read_log(frame, step="1s").sojourns["duration"][0] == pd.Timedelta(seconds=seconds)


@pytest.mark.parametrize("text", ["P6M", "P1Y2M3D", "6M", "6 months"])
def test_months_are_refused(text):
    with pytest.raises(smc.SmchainError, match="Months differ in length"):
        parse_duration(text)


@pytest.mark.parametrize("text", ["1:30", "P", "PT", "", "12", "9" * 30 + "y"])
def test_doubtful_lengths_are_refused(text):
    with pytest.raises(smc.SmchainError, match="not a length of time"):
        parse_duration(text)


@settings(max_examples=50, derandomize=True, deadline=None)
@given(st.integers(0, 10**14))
def test_what_pandas_prints_is_read_back(microseconds):
    length = pd.Timedelta(microseconds=microseconds)
    assert parse_duration(str(length)) == parse_duration(length.isoformat()) == length
    assert parse_duration(str(-length)) == -length


def test_numpy_months_are_refused_and_parts_of_days_are_read():
    assert parse_duration("P1.5D") == pd.Timedelta("36h")
    with pytest.raises(smc.SmchainError, match="Months"):
        Clock("1h").numbers(np.array([1], "m8[M]"))
