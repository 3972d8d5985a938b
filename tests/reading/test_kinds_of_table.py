"""Lifetimes, episodes, failure times and wide tables. Expected values are worked out by hand from the rows."""

import cProfile

import numpy as np
import pandas as pd
import pytest

import smchain as smc
from smchain.errors import UndefinedError
from tests.cli.fit_command import document, run
from tests.reading.advice import failures, observed_time, offers, read_with
from tests.reading.helpers import SAMPLES, history, read, said, warned


def sample(name, flags=""):
    return read_with(SAMPLES / f"{name}.csv", flags)


@pytest.mark.parametrize(
    ("name", "flags", "units", "failed", "at", "reliability"),
    [
        ("lifetimes_flag", "", 10, 4, 1000, 8 / 9),
        ("event_flag_intervals", "", 4, 6, 90, 8 / 9),
        ("mstate_long", "--down 3", 4, 2, 60, 0.5),
        ("count_column", "", 100, 4, 350, 0.97 * 56 / 57),
        ("end_of_observation_rows", "", 4, 3, 150, 6 / 7),
        ("age_covariate", "", 2, 4, 5, 0.5),
        ("wide", "", 5, 3, 0, 0.8),
    ],
)
def test_samples(name, flags, units, failed, at, reliability):
    log = sample(name, flags)
    fit = smc.fit(log)
    assert (fit.units, fit.failures) == (units, failed)
    assert fit.reliability(at).estimate == pytest.approx(reliability)
    assert log.understood.startswith("Each row is")
    again = sample(name, f"{flags} {log.notes[0].removeprefix('Guessed options: ')}")
    assert history(again) == history(log) and "Guessed" not in said(again)
    status, text, _ = run(SAMPLES / f"{name}.csv", *flags.split())
    assert status == 0 and "Reliability" in text


@pytest.mark.parametrize(("name", "total"), [("event_flag_intervals", 1600), ("end_of_observation_rows", 2090)])
def test_no_time_is_added_for_repairs(name, total):
    log = sample(name)
    assert (observed_time(log), log.repairs, log.warnings) == (total, "instant", ())


def test_time_up_is_not_time_down():
    text = (SAMPLES / "uptime_as_downtime.csv").read_text()
    for header in ("Uptime (h)", "Running time", "Operating hours"):
        fit = smc.fit(read(text.replace("Uptime (h)", header)))
        assert fit.mean_up_time().estimate == pytest.approx(270)
        assert (fit.units, fit.down) == (2, ("bearing", "motor", "seal"))
        with pytest.raises(UndefinedError, match="no repair times"):
            fit.mttr()


def test_different_failures_of_one_date_are_not_duplicates():
    flags = "--start Date --layout outages --window 2022-01-01 2022-01-13"
    log = sample("failure_dates_only", flags)
    assert (failures(log), observed_time(log)) == (6, 12)
    assert "10 different rows fall on 6 times" in warned(log) and "uplicate" not in said(log)
    figures = document(SAMPLES / "failure_dates_only.csv", *flags.split())
    assert figures["mttr"]["estimate"] is figures["steady_state_availability"]["estimate"] is None
    assert figures["mtbf"]["estimate"] == pytest.approx(2)


def test_failure_times_with_a_cause():
    log = sample("not_a_date")
    assert log.transition_counts().loc["up"].to_dict() == {"up": 0, "part1": 3, "part2": 1, "part3": 1}
    assert failures(sample("not_a_date", "--down part1")) == 3


def test_overlaps_that_a_column_explains_ask_for_the_unit():
    with pytest.raises(smc.LogError, match="Which column is the unit") as asked:
        sample("unit_not_guessed", "--start went_off --end back_on")
    assert offers(asked.value)["--unit lift"].startswith("3 units, 5 failures.")


def test_a_started_row_is_the_start_of_time_up():
    estimate = smc.fit(sample("started_row")).reliability(100)
    assert (estimate.lower, estimate.upper) == pytest.approx((0.29, 0.81), abs=0.03)


def test_late_entry_is_for_a_unit_that_reached_the_first_age():
    fit = smc.fit(sample("late_entry_interval"))
    assert (fit.reliability(300).lower, fit.reliability(300).upper) == pytest.approx((0.75, 0.98), abs=0.03)
    assert "for a unit that reached that age" in "".join(fit.notes)


@pytest.mark.parametrize("name", ["ok_critical", "up_column", "italian", "chinese"])
def test_other_words_for_the_same_outages(name):
    log, same = sample(name), sample("outages")
    assert (log.units, failures(log)) == (same.units, failures(same))


def test_a_column_for_each_unit():
    cells = pd.read_csv(SAMPLES / "wide_01.csv", index_col=0)
    log = sample("wide_01")
    assert (log.units, failures(log)) == (tuple(cells), (cells.diff() == -1).sum().sum())


def test_guessing_is_linear_in_the_columns():
    def calls(columns):
        frame = pd.DataFrame(np.random.default_rng(0).integers(10, size=(20, columns))).add_prefix("c")
        frame = frame.assign(unit=np.arange(20) % 3, start=np.arange(20) * 10, end=np.arange(20) * 10 + 2)
        with cProfile.Profile() as profile:
            assert failures(smc.read_log(frame)) == 20
        return sum(entry.callcount for entry in profile.getstats())

    assert calls(1000) < 6 * calls(200)  # It would be 25 times if it were quadratic.


def test_a_column_called_age_may_describe_the_unit():
    table = pd.DataFrame(
        {"unit": [1, 2, 3], "state": "up", "next_state": "failed", "duration": [5, 9, 7], "age": [30, 41, 52]}
    )
    log = smc.read_log(table, unit="unit", state="state", next_state="next_state", duration="duration")
    assert not log.arrays.entry_age.any() and "'age' was not read" in warned(log)
    with pytest.raises(smc.LogError, match="already spent") as asked:
        smc.read_log(table)
    assert list(offers(asked.value)) == ["--age age", "--ignore age"]


def test_a_quantity_counts_units():
    table = {"id": [1, 2, 3], "state": "up", "next_state": ["failed", None, None], "duration": [9, 22, 33]}
    log = smc.read_log(table | {"quantity": [2, 70, 28]}, unit="id")
    assert smc.fit(log).reliability(10).estimate == pytest.approx(0.98)
    assert smc.Trajectories.from_sojourns(log.sojourns).weights.tolist() == [2, 70, 28]
    assert smc.read_log(log.to_intervals()).unit_count == 100


def test_next_state_beside_start_and_end():
    text = "unit,state,next_state,start,end\na,up,down,0,4\na,down,up,4,5\na,up,down,5,13\nb,up,down,0,6\nc,up,,0,20"
    named = {name: name for name in ("unit", "state", "next_state", "start", "end")}
    expected = [("up", 4, "down"), ("down", 1, "up"), ("up", 8, "down"), ("up", 6, "down"), ("up", 20, None)]
    assert history(read(text)) == history(read(text, **named)) == expected


def test_a_status_that_closes_each_history_is_a_flag():
    text = "unit,start,stop,status\n1,0,40,1\n1,40,95,1\n1,95,150,0\n2,0,150,0\n3,0,70,1\n3,70,150,0"
    assert failures(read(text, down=1)) == 3


def test_rows_split_with_no_event_are_one_stretch():
    log = read("id,start,stop,event\n1,0,4,0\n1,4,9,1\n1,9,12,0\n1,12,15,0\n2,0,3,1\n2,5,8,0")
    assert history(log) == [("up", 9, "failed"), ("up", 6, None), ("up", 3, "failed"), ("up", 3, None)]


def test_modes_late_entry_and_counts_together():
    text = "Age at entry,Hours,Failure mode,Qty\n0,10,seal,2\n5,20,Suspended,7\n0,30,motor,1\n0,40,seal,0"
    log = read(text)
    assert history(log) == [("up", 10, "seal"), ("up", 15, None, 5), ("up", 30, "motor")]
    assert log.weights.tolist() == [2, 7, 1] and "count of 0" in said(log)
    assert history(read(text, down="motor"))[0] == ("up", 10, None)


def test_units_installed_and_perhaps_failed():
    text = "Serial,Installed,Failed\na,2024-01-01,2024-01-11\nb,2024-01-05,\nc,2024-01-06,2024-01-08"
    log = read(text, window=("2024-01-01", "2024-01-21"))
    assert (history(log), log.repairs) == ([("up", 10, "failed"), ("up", 16, None), ("up", 2, "failed")], "never")
    text = "id,Installed,Removed,Status\na,2024-01-01,2024-01-11,F\nb,2024-01-05,,\nc,2024-01-06,2024-01-08,S"
    assert history(read(text)) == [("up", 10, "failed"), ("up", 6, None), ("up", 2, None)]


def test_an_age_beside_a_date_is_not_the_length_of_an_outage():
    with pytest.raises(smc.LogError) as asked:
        read("Pump,Date,Age (days)\nA,2024-01-02,300\nB,2024-02-02,744\nC,2024-02-12,240")
    assert any(flags.startswith("--layout lifetimes --duration 'Age (days)'") for flags in offers(asked.value))


def test_a_flag_beside_outages_is_a_question():
    with pytest.raises(smc.LogError, match="every row a failure") as asked:
        read("Date,Machine,Downtime (min),Failed\n2024-01-02,A,30,1\n2024-01-05,A,20,0\n2024-01-06,B,20,1")
    assert [line[:19] for line in offers(asked.value).values()] == ["2 units, 2 failures", "2 units, 3 failures"]


def test_marked_failures_at_one_time_each_count():
    log = read("unit,days,event\na,5,Repair\na,5,Repair\na,9,End\nb,8,End")
    assert history(log, "a") == [("up", 4, "failed"), ("up", 1, "failed"), ("up", 4, None)]


@pytest.mark.parametrize(
    ("text", "counts"),
    [
        ("time,status\n30,2\n10,1\n50,2\n20,2", {"4 units, 3 failures", "4 units, 1 failure"}),
        ("Duration,Status\n4,цел\n6,Failed\n9,Failed\n12,цел\n13,цел", {"5 units, 2 failures"}),
        ("time,cens\n30,1\n10,0\n50,1\n20,1", {"4 units, 3 failures", "4 units, 1 failure"}),
        ("hours,failed,z\n30,1,1\n10,0,40\n50,1,2\n20,1,1", {"44 units, 4 failures", "4 units, 3 failures"}),
        ("unit,start,stop,status\na,0,4,1\na,4,9,0\nb,0,3,1\nb,3,9,0", {"2 units, 2 failures"}),
    ],
)
def test_rivals_are_set_side_by_side_and_each_can_be_pasted(tmp_path, text, counts):
    (path := tmp_path / "log.csv").write_text(text)
    with pytest.raises(smc.LogError, match="do not settle") as asked:
        read_with(path)
    assert {line.split(".")[0] for line in offers(asked.value).values()} >= counts
    for flags, line in offers(asked.value).items():
        log = read_with(path, flags)
        assert line.startswith(f"{log.unit_count} unit") and line.endswith(log.understood)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("hours,failed\n3,1\n-1,0\n2,1", {}, "line 3.*negative"),
        ("hours,failed\n3,1\n4,\n2,0", {}, "line 3.*does not say"),
        ("hours,failed,n\n3,1,1.5\n4,0,2", {"count": "n"}, "line 2.*whole number"),
        ("hours,failed,a\n3,1,5\n4,0,2", {"entry": "a"}, "line 2.*enters after"),
        ("hours,failed\n3,1\n4,0", {"event": "failed", "event_value": "F"}, "No row has failed = 'F'"),
        ("hours,failed\n3,1\n4,0\n1,1", {"fleet_size": 9}, "counts its own units"),
        ("hours,failed\n3,1\n4,0", {"ignore": "colour"}, "no column 'colour'"),
        ("unit,t,e\na,5,End\na,9,F", {"time": "t", "event": "e", "event_value": "F"}, "line 3.*after the end"),
        ("id,start,stop,event\n1,0,5,1\n1,3,9,0", {"layout": "episodes"}, "line 3.*before the one before"),
    ],
)
def test_bad_rows_and_options(text, options, message):
    with pytest.raises(smc.LogError, match=message):
        read(text, **options)
