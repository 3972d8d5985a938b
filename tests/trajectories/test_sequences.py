"""Lists of single letters are read by a way of their own, which must agree with that of any other labels."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import smchain as smc

LABELS = st.sampled_from(["a", "b", "é", "水", "", "ab", "\0", "a\0b", None, 1])


@pytest.mark.parametrize("end", [["c"], ["", "ab"], ["ab", ""], ["", "a\0"], ["\0"], ["水"], [None, "a"], [1]])
def test_a_late_label_is_kept_whatever_it_is(end):
    labels = ["b", "a"] * 200 + end
    assert smc.Trajectories.from_sequences([labels]).to_sequences() == [labels]


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(LABELS, max_size=5))
def test_any_list_comes_back_as_it_was(end):
    labels = ["b", "a"] * 200 + end + ["a"]
    assert smc.Trajectories.from_sequences([labels]).to_sequences() == [labels]
