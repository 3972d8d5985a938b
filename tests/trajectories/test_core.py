import dataclasses
import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import smchain as smc
from tests.reading.helpers import history, read

from_sequences, from_sojourns = smc.Trajectories.from_sequences, smc.Trajectories.from_sojourns
sequences = st.lists(st.lists(st.sampled_from("aabc"), min_size=1, max_size=25), min_size=1, max_size=4)
with_holes = st.lists(
    st.lists(st.sampled_from(["a", "a", "b", "c", None]), max_size=20).map(lambda path: [*path, "a"]),
    min_size=1,
    max_size=4,
)


def jumps(path):
    """(time, from, to, length) of each jump, by a plain walk."""
    entered = 0
    for time, (before, after) in enumerate(itertools.pairwise(path), start=1):
        if before != after:
            yield time, before, after, time - entered
            entered = time


def test_a_sequence_ends_in_a_censored_sojourn():
    assert history(from_sequences(list("aabbbaa"))) == [("a", 2, "b"), ("b", 3, "a"), ("a", 1, None)]
    assert history(from_sequences([list("ab")])) == [("a", 1, "b"), ("b", 0, None)]


@pytest.mark.parametrize("form", [tuple, iter, np.array, pd.Series, pd.Categorical, lambda x: np.array(x, object)])
@pytest.mark.parametrize("labels", [["up", "up", "down", "up"], [2, 2, 10, 2]])
def test_any_kind_of_sequence(form, labels):
    assert history(from_sequences(form(labels))) == history(from_sequences(labels))


def test_units_and_labels():
    paths = from_sequences({"x": [(0, 1), (1, 1)], "y": [(0, 1)]}, down=(1, 1))
    assert (paths.units, paths.states, paths.down) == (("x", "y"), ((0, 1), (1, 1)), ((1, 1),))
    assert paths.sojourns["state"].tolist() == [(0, 1), (1, 1), (0, 1)]
    assert from_sequences(np.array([[1, 2], [2, 2]])).to_sequences() == [[1, 2], [2, 2]]
    assert from_sequences(["b", "a"], states=["c", "b", "a"]).states == ("c", "b", "a")
    assert len(from_sequences(list(range(300))).states) == 300


def test_a_missing_state_is_a_hole():
    paths = from_sequences(["a", "a", None, float("nan"), "b", "b", "a"])
    assert history(paths) == [("a", 1, None), ("b", 2, "a", "?"), ("a", 0, None)]


@pytest.mark.parametrize(
    ("sequence", "options", "message"),
    [
        ([], {}, "empty"),
        ([["a"], []], {}, "unit 1 is empty"),
        ([None], {}, "empty"),
        ("aab", {}, "flat list"),
        (["a", "b"], {"states": ["a"]}, "Unknown state 'b'"),
        (["a", "b"], {"down": ["c"]}, "Unknown state 'c'"),
        ([[["a"]]], {}, "hashable"),
        (np.arange(2000.0), {}, "2,000 different states"),
    ],
)
def test_bad_sequences(sequence, options, message):
    with pytest.raises(smc.SmchainError, match=message):
        from_sequences(sequence, **options)


@given(sequences, st.integers(0, 26))
def test_counting_processes_match_a_plain_walk(paths, until):
    log = from_sequences(paths, states=list("abc"))
    seen = [jump for path in paths for jump in jumps(path) if jump[0] <= until]
    pairs, visits, lengths = log.transition_counts(until), log.visit_counts(until), log.duration_counts(until)
    for source, target in itertools.product("abc", repeat=2):
        assert pairs.loc[source, target] == sum(jump[1:3] == (source, target) for jump in seen)
        assert visits[source] == sum(jump[1] == source for jump in seen)
    assert lengths.to_numpy().sum() == len(seen)
    for _, source, target, length in seen:
        assert lengths.loc[length, (source, target)] == sum(jump[1:] == (source, target, length) for jump in seen)


@given(sequences)
def test_backward_recurrence_time_matches_a_plain_walk(paths):
    table = from_sequences(paths).backward_recurrence_time(range(27))
    for unit, path in enumerate(paths):
        times = [0, *(jump[0] for jump in jumps(path))]
        expected = [time - max(each for each in times if each <= time) for time in range(len(path))]
        np.testing.assert_array_equal(table[unit], expected + [np.nan] * (27 - len(path)))


@given(with_holes)
def test_every_export_reads_back(paths):
    log = from_sequences(paths)
    assert log.to_sequences() == paths
    assert history(from_sojourns(log.sojourns)) == history(log)
    assert history(smc.read_log(log.to_intervals(), layout="intervals")) == history(log)


def test_times_are_in_the_logs_units():
    text = "failed,repaired\n2024-01-02 00:00,2024-01-02 06:00\n2024-01-04 00:00,2024-01-04 01:00"
    log = read(text, window=("2024-01-01", "2024-01-05"), step="1h")
    assert log.sojourns["duration"][1] == pd.Timedelta(hours=6)
    assert log.sojourns["start"][2] == pd.Timestamp("2024-01-02 06:00")
    assert log.visit_counts("2024-01-03").tolist() == log.visit_counts("2d").tolist() == [1, 1]
    assert log.backward_recurrence_time("2024-01-03")[0] == pd.Timedelta(hours=18)
    assert log.duration_counts().index[0] == pd.Timedelta(hours=1)
    assert history(from_sojourns(log.sojourns, step="1h")) == history(log)
    assert history(smc.read_log(log.to_intervals(), step="1h")) == history(log)
    numeric = read("failed,repaired\n102,103.5", window=(100, 110), step=0.1)
    assert numeric.sojourns["start"].tolist() == [100, 102, 103.5]
    assert numeric.visit_counts(103).tolist() == [1, 0]


def table(**changes):
    columns = {"unit": [1, 1, 2], "state": list("aba"), "next_state": ["b", None, "b"], "duration": [3, 0, 4]}
    return pd.DataFrame(columns | changes)


def test_from_sojourns():
    log = from_sojourns(table(age=[5, 0, None]), down="b", states=list("bac"))
    assert history(log) == [("a", 3, "b", 5), ("b", 0, None), ("a", 4, "b", "?")]
    assert (log.units, log.states, log.down) == ((1, 2), tuple("bac"), ("b",))
    assert log.duration_counts().to_dict() == {("a", "b"): {8: 1}}
    assert history(smc.read_log(log.to_intervals())) == [*history(log), ("b", 0, None)]
    assert from_sojourns(table(duration=[0.5, 1.0, 2.5])).clock.step == 0.5
    assert from_sojourns(table(state=list("aAa"), next_state=["A", None, "A"])).states == ("A", "a")


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (table(duration=[3, -1, 4]), r"row 1 .*duration = '-1'.*negative"),
        (table(duration=[3, None, 4]), "duration is missing"),
        (table(next_state=["a", None, "b"]), "state itself"),
        (table(next_state=["c", None, "b"]), "not the next state"),
        (table().drop(columns="duration"), "lacks 'duration'"),
        (table()[:0], "empty"),
    ],
)
def test_bad_sojourns(frame, message):
    with pytest.raises(smc.LogError, match=message):
        from_sojourns(frame)


def test_it_cannot_be_changed():
    frame = table()
    log = from_sojourns(frame)
    shown = log.sojourns
    shown.loc[0, "duration"] = frame.loc[0, "duration"] = 99
    assert log.sojourns["duration"][0] == 3
    with pytest.raises(ValueError, match="read-only"):
        log.arrays.duration[0] = 99
    with pytest.raises(AttributeError):
        log.down = ("a",)


def test_select_and_groupby():
    text = "unit,site,start,end\nc,north,1,2\na,north,3,5\nb,south,4,5"
    log = read(text, covariates=["site"], window=(0, 9))
    groups = log.groupby("site")
    assert {site: group.units for site, group in groups.items()} == {"north": ("a", "c"), "south": ("b",)}
    assert history(groups["north"], "c") == history(log.select("c")) == history(log, "c")
    assert log.select(log.covariates["site"] == "south").units == ("b",)
    assert groups["south"].covariates["site"].tolist() == ["south"]
    with pytest.raises(smc.SmchainError, match="Unknown unit 'z'"):
        log.select(["z"])
    with pytest.raises(smc.SmchainError, match="not a covariate"):
        log.groupby("vendor")
    with pytest.raises(smc.SmchainError, match="would bias"):
        read(text, covariates=["site"], window=(0, 9), fleet_size=4).groupby("site")


def test_a_mask_that_names_its_units_is_matched_by_name():
    log = from_sequences({unit: list("ud") for unit in "abc"})
    assert log.select(pd.Series({"c": True, "b": False, "a": False})).units == ("c",)
    assert log.select(pd.Series([True, False, False])).units == ("a",)
    with pytest.raises(smc.SmchainError, match="index of the mask has 'z'"):
        log.select(pd.Series({"c": True, "b": False, "z": False}))
    numbered, mask = from_sequences([list("ud")] * 3), pd.Series({2: True, 1: False, 0: False})
    with pytest.raises(smc.SmchainError, match="units or row numbers"):
        numbered.select(mask)
    assert (numbered.select(mask.rename_axis("unit")).units, numbered.select(mask.to_numpy()).units) == ((2,), (0,))


def test_visits_keep_the_covariates_of_the_histories():
    log = dataclasses.replace(from_sequences([list("uuud")] * 2), covariates=pd.DataFrame({"load": [1, 2]}))
    assert smc.Schedule(1).observe(log).groupby("load")[2].units == (1,)


def test_repr():
    assert repr(from_sequences(list("aab"), down="b")).splitlines() == [
        "Trajectories: 1 unit, 1 failure, 2 stays in a state (1 not seen to end), step 1",
        "  states: 'a', 'b'; down: 'b'",
    ]
    assert repr(from_sequences(list("aab"))).startswith("Trajectories: 1 unit, 2 stays in a state")
    assert "1 unit, 2 failures, 5 stays" in repr(from_sequences(list("abcab"), down=["b", "c"]))
    lives = pd.DataFrame({"hours": [5, 8, 9], "failed": [1, 1, 0], "count": [2, 1, 7]})
    log = smc.read_log(lives, layout="lifetimes", duration="hours", event="failed", event_value=1, count="count")
    assert repr(log).startswith("Trajectories: 10 units, 3 failures, step 1\n")


def test_plot_draws_on_the_axes_given():
    import matplotlib.pyplot as plt

    _, ax = plt.subplots()
    assert from_sequences(list("aab"), down="b").plot(ax=ax) is ax
    assert ax.has_data()
