"""Long lists of a few objects are read by a way of their own, which must agree with that of any other labels."""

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


def test_equal_labels_are_one_state_though_they_are_different_objects():
    labels = ["up", "down"] * 200 + ["".join(["u", "p"]), "up", float("nan"), 1, 1.0]
    log = smc.Trajectories.from_sequences([labels])
    assert log.states == (1, "down", "up")
    assert log.to_sequences() == [[*labels[:-3], None, 1, 1]]


@pytest.mark.parametrize("states", [23, 24, 25, 300])
def test_many_states_may_come_late(states):
    labels = [0] * 400 + list(range(states))
    assert smc.Trajectories.from_sequences([labels]).to_sequences() == [labels]
