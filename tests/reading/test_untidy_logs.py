"""What real logs need: own spans, unknown repairs, overlaps, filters, ties and rounded durations. Rows are invented."""

import itertools

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import smchain as smc
from tests.cli.fit_command import run
from tests.reading.advice import offers, read_with
from tests.reading.helpers import SAMPLES, history, read, said, warned

HOUR = pd.Timedelta("1h")


def sample(name, **options):
    return smc.read_log(SAMPLES / f"{name}.csv", **options)


def totals(log):
    """The failures, the hours down, and the share of the observed time that is up."""
    rows = log.sojourns
    down = rows.state.isin(log.down)
    failures = (~down & rows.next_state.isin(log.down)).sum()
    return failures, rows.duration[down].sum() / HOUR, rows.duration[~down].sum() / rows.duration.sum()


def test_durations_cut_to_minutes():
    failures, _, availability = totals(sample("rounded_durations"))
    assert (failures, availability) == (15, pytest.approx(0.889, abs=1e-3))


def test_durations_rounded_to_tenths_leave_a_real_hole():
    rows = "up,0,4.3\ndown,4.27,0.5\nup,4.81,3.1\ndown,7.88,1.1\nup,9.01,2.5\ndown,11.53,1.5\nup,20,1"
    log = read("state,start,duration\n" + rows, step=0.01)
    assert [row[1:3] for row in history(log)[:2]] == [(427, "down"), (54, "up")]
    assert history(log)[-2:] == [("down", 150, None), ("up", 100, None, "?")]


def test_the_advised_gap_bridges_every_small_one():
    text = "state,start,end\nup,0,10\ndown,11,20\nup,22,30\ndown,33,40\nup,41,50"
    assert "--max-gap 3 " in warned(read(text))


def test_each_unit_over_its_own_span():
    assert "--span own" in warned(sample("retired_units"))
    log = sample("retired_units", span="own")
    assert smc.fit(log).mttf().estimate / pd.Timedelta("1D") == pytest.approx(10, abs=0.05)
    assert "--span" not in warned(log) + warned(smc.datasets.pump_fleet())


def test_own_spans_keep_a_lone_outage_and_a_rosters_dates():
    roster = pd.DataFrame({"unit": ["a", "b"], "entry": [0, None]})
    log = read("unit,start,end\na,5,6\nb,7,9", roster=roster, span="own", window=(0, 20))
    assert history(log, "a") == [("up", 5, "down"), ("down", 1, "up"), ("up", 0, None)]
    assert history(log, "b") == [("up", 1, "down", "?"), ("down", 2, "up"), ("up", 0, None)]


def test_the_down_cause_wins_an_overlap():
    log = sample("severe_inside_minor", unit=[], cause="severity", down="major")
    assert totals(log)[:2] == (3, 6)
    assert smc.fit(log).mttr().estimate / HOUR == pytest.approx(2)


@given(st.lists(st.tuples(st.sampled_from("ab"), st.integers(1, 20), st.integers(1, 6), st.integers(0, 2)), min_size=1))
def test_the_worst_cause_holds_at_each_moment(outages):
    grades = ["minor", "major", "critical", "up"]
    rows = [
        {"unit": unit, "start": at, "end": at + length, "why": grades[grade]} for unit, at, length, grade in outages
    ]
    log = smc.read_log(rows, unit="unit", cause="why", window=(0, 30), step=1)
    for name in log.units:
        worst = [
            max((grade for unit, at, length, grade in outages if unit == name and at <= time < at + length), default=-1)
            for time in range(30)
        ]
        runs = [(grades[grade], len(list(run))) for grade, run in itertools.groupby(worst)]
        assert [row[:2] for row in history(log, name)] == runs
        assert [row[2] for row in history(log, name)] == [state for state, _ in runs[1:]] + [None]


def test_the_down_cause_wins_among_events():
    text = "time,event,why\n1,on,minor\n3,on,major\n4,off,major\n8,off,minor"
    log = read(text, state="event", opens="on", closes="off", cause="why", down="major", window=(0, 10))
    assert [row[:2] for row in history(log)] == [("up", 1), ("minor", 2), ("major", 1), ("minor", 4), ("up", 2)]


@pytest.mark.parametrize(
    "options",
    [
        {"where": {"Status": "Stop"}},
        {"where": {"Status !=": ["Warning", "Informational"]}},
        {"cause": "Status", "down": "Stop"},
    ],
)
def test_alarms_that_stop_the_unit_over_the_whole_log(options):
    assert totals(sample("alarm_log", **options)) == (4, 8, pytest.approx(0.9889, abs=5e-5))


def test_one_message_settles_a_log_of_alarms():
    with pytest.raises(smc.LogError) as asked:
        sample("alarm_log")
    log = read_with(SAMPLES / "alarm_log.csv", next(iter(offers(asked.value))))
    assert totals(log) == (4, 8, pytest.approx(0.9889, abs=5e-5))


def test_the_command_asks_about_warnings_and_takes_not():
    status, _, error = run(SAMPLES / "alarm_log.csv", "--cause", "Status")
    assert status == 2 and "--down Stop" in error
    status, out, _ = run(SAMPLES / "alarm_log.csv", "--where", "Status!=Warning", "--where", "Status!=Informational")
    assert status == 0 and "4 failures" in out


def test_choosing_units_of_other_years_keeps_their_own_window():
    assert sample("retired_units", unit="asset", where={"asset": "new"}).clock.origin.year == 2019


@pytest.mark.parametrize("name", ["unknown_end", "unknown_word"])
def test_a_failure_whose_repair_time_is_unknown(name):
    log = sample(name, unit="site")
    assert totals(log)[:2] == (9, 32)
    assert smc.fit(log).mttr().estimate / HOUR == pytest.approx(4)
    assert f"{name}.csv, line 8" in warned(log)
    assert totals(sample(name, unit="site", missing_end="open"))[1] > 290 * 24


def test_a_missing_end_before_a_later_outage_is_unknown():
    log = read("unit,start,end\na,1,3\na,5,\na,15,17\nb,18,", window=(0, 20))
    assert history(log, "a")[2:5] == [("up", 2, "down"), ("down", 0, None), ("up", 8, "down", "?")]
    assert history(log, "b") == [("up", 18, "down"), ("down", 2, None)]


def test_a_column_of_ends_that_was_never_filled():
    log = read("unit,start,end\na,1,\na,5,\nb,7,", layout="outages", start="start", end="end", window=(0, 20))
    assert log.transition_counts().loc["up", "down"] == 3


def test_an_outage_said_to_go_on_stays_open():
    text = (SAMPLES / "unknown_end.csv").read_text().replace("NA", "ongoing")
    assert totals(read(text, unit="site"))[1] > 290 * 24


def test_changes_between_heartbeats_keep_their_length():
    assert smc.fit(sample("heartbeat_plus_events")).mttr().estimate == pd.Timedelta("30s")


@pytest.mark.parametrize("direction", [1, -1])
def test_ties_follow_the_rows(direction):
    header, *rows = (SAMPLES / "same_second.csv").read_text().splitlines()
    log = read("\n".join([header, *rows[::direction]]), down="fault")
    assert totals(log)[:2] == (2, pytest.approx(5.75, abs=0.01))
    assert "order of their rows" in warned(log)


def test_a_roster_with_its_own_key():
    options = {"unit": "lift", "start": "went_off", "end": "back_on"}
    log = sample("unit_not_guessed", roster=SAMPLES / "roster_other_name.csv", **options)
    assert len(log.units) == 4 and "--roster-unit lift_id" in said(log)
    roster = pd.DataFrame({"old": ["L2", "L3", "L1"], "new": ["L1", "L2", "L3"]})
    with pytest.raises(smc.LogError, match="--roster-unit old or --roster-unit new"):
        sample("unit_not_guessed", roster=roster, **options)
    assert list(sample("unit_not_guessed", roster=roster, roster_unit="new", **options).covariates["old"]) == list(
        roster.old
    )


def test_groups_with_steps_of_their_own_are_compared():
    status, out, _ = run(SAMPLES / "by_check_steps.csv", "--by", "model", "--check")
    assert status == 0 and "groups" in out
    model = smc.SemiMarkovChain({("u", "d"): (1, smc.Geometric(0.02)), ("d", "u"): (1, smc.Geometric(0.2))}, down="d")
    first, second = (model.simulate(3000, seed=seed).sojourns[["state", "next_state", "duration"]] for seed in (1, 2))
    hourly = [
        smc.Trajectories.from_sojourns(rows.assign(duration=rows.duration * HOUR), step="1h")
        for rows in (first, second)
    ]
    finer = smc.Trajectories.from_sojourns(second.assign(duration=second.duration * HOUR), step="10min")
    assert smc.compare_groups(hourly[0], finer).p_value == pytest.approx(smc.compare_groups(hourly).p_value)


def test_too_many_units_without_rows():
    with pytest.raises(smc.LimitError, match="48,999,999 units with no rows"):
        read("unit,start,end\na,1,2", fleet_size=49_000_000)


@pytest.mark.parametrize(("down", "outages", "hours"), [(None, 718, 4.135), (["major", "critical"], 157, 2.415)])
def test_public_incidents(field_data, down, outages, hours):
    columns = {"unit": [], "start": "downtime_start", "end": "downtime_end", "cause": "impact"}
    failures, down_time, _ = totals(smc.read_log(field_data / "incidents.csv", down=down, step="1min", **columns))
    assert (failures, down_time / failures) == (outages, pytest.approx(hours, abs=0.002))


def test_public_factory(field_data):
    log = smc.read_log(field_data / "factory.csv.xz", unit="asset", time="ts", state="status", down=3)
    failures, down_time, availability = totals(log)
    assert (failures, round(down_time * 3600 / failures)) == (186, 34)
    assert availability == pytest.approx(0.9984, abs=1e-4)  # The fifth digit depends on which gaps are holes.
