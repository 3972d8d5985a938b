"""Invented tables with a plausible wrong reading. Each is right, or offers the right reading, or says what is amiss."""

import re

import numpy as np
import pandas as pd
import pytest

import smchain as smc
from tests.reading.advice import failures, observed_time, offers, read_with
from tests.reading.helpers import warned

AGES = [410, 95, 720, 260, 830, 150, 640, 505]
FAILED = [1, 1, 0, 1, 0, 1, 0, 1]
DAYS = pd.Timestamp("2023-01-02") + pd.to_timedelta(sorted(AGES), "D")
ENDS = DAYS + pd.Timedelta(hours=5)
OUTAGES = {"Asset": "A", "Start": DAYS, "End": ENDS}
# Four units, each with three rows.
STRETCHES = {"id": sorted([1, 2, 3, 4] * 3), "start": [0, 5, 12] * 4, "stop": [5, 12, 31] * 4}


def either(failure, other):
    return [failure if failed else other for failed in FAILED]


@pytest.fixture
def saved(tmp_path):
    def save(table):
        pd.DataFrame(table).to_csv(tmp_path / "log.csv", index=False)
        return tmp_path / "log.csv"

    return save


ASKING = {
    "a count of named things": ({"Hours": AGES, "Status": either("F", "S"), "No. of bearings": either(1, 20)}, 65, 5),
    "a count of failures": ({"Hours": AGES, "Failures": [1, 2, 1, 3, 1, 1, 2, 1]}, 12, 12),
    "survivors in a remark": ({"Operating hours": AGES, "Remark": either("leak", "still running")}, 8, 5),
    "only survivors marked": ({"Cycles to failure": AGES, "Comment": either("", "runout")}, 8, 5),
    "an unknown word for censored": ({"Duration": AGES, "Status": either("Failed", "Zork")}, 8, 5),
    "two unknown words": ({"Duration": AGES, "Status": [*either("Failed", "Zork")[:-1], "Blip"]}, 8, 4),
    "one of three codes": ({"time": AGES, "status": [2, 2, 0, 2, 1, 2, 0, 2]}, 8, 5),
    "codes with no zero": ({"time": AGES, "status": [1, 1, 2, 1, 3, 1, 2, 1], "year": [1971, 1975] * 4}, 8, 5),
    "the higher code ends a life": (STRETCHES | {"status": [1, 1, 2] * 4}, 4, 4),
    "a state at visits": ({"id": STRETCHES["id"], "time": STRETCHES["stop"], "state": [1, 1, 2] * 4}, 4, 0),
    "planned orders": ({"Asset": ["A", "B"] * 4, "Date": DAYS, "Type": either("Corrective", "Preventive")}, 2, 5),
    "other work": ({"Asset": ["A", "B"] * 4, "Date": DAYS, "Category": either("Reactive", "Project")}, 2, 5),
    "a cross for a breakdown": (OUTAGES | {"Breakdown": either("X", "")}, 1, 5),
    "a history of work": ({"Asset": ["A", "B"] * 4, "Date": DAYS, "Activity": either("Breakdown", "Service")}, 2, 5),
    "false alarms": (OUTAGES | {"Resolution": either("Fixed", "False alarm")}, 1, 5),
    "orders with no stop": (OUTAGES | {"Asset down?": either("Y", "N")}, 1, 5),
    "initials": ({"Hours to failure": AGES, "Supplier": either("F", "C")}, 8, 8),
    "one running clock": ({"Cumulative operating hours": sorted(AGES)}, 1, 8),
    "numbered cycles": ({"Cycle": range(1, 9), "Uptime (h)": AGES, "Downtime (h)": either(2, 5)}, 1, 8),
    "years between two dates": (
        {"Serial": [*"abcdefgh"], "Start": "2020-01-05", "End": DAYS, "Outcome": either("Burst", "Sold")},
        8,
        5,
    ),
    "services of a host": (
        {"time": DAYS, "host": "a", "service": [*"xy"] * 4, "state": ["OK", "OK", "CRITICAL", "CRITICAL"] * 2},
        2,
        4,
    ),
    "cancelled orders": (OUTAGES | {"Status": either("Completed", "Cancelled")}, 1, 5),
    "mere warnings": (OUTAGES | {"Severity": either("Critical", "Warning")}, 1, 5),
    "days with no stop": ({"Machine": "A", "Date": DAYS, "Downtime (min)": either(30, 0)}, 1, 5),
    "runs": ({"Pump": "A", "Start": DAYS, "Stop": ENDS, "Stop reason": either("Failure", "Normal stop")}, 1, 5),
    "times up beside times down": ({"Machine": ["A", "B"] * 4, "TBF (h)": AGES, "TTR (h)": either(2, 5)}, 2, 8),
    "bands of age": ({"Start": [0, 100, 200], "End": [100, 200, "*"], "Frequency": [3, 7, 90]}, 100, 10),
    "returns": (
        {"Serial": [*"abcdefgh"], "Ship date": "2022-01-05", "Return date": DAYS.where(either(True, False))},
        8,
        5,
    ),
    "a count beside unknown states": (
        {"state": "up", "next_state": either("zork", ""), "duration": AGES, "count": 2, "unit": [*"abcdefgh"]},
        16,
        10,
    ),
}


@pytest.mark.parametrize("kind", ASKING)
def test_the_right_reading_is_offered(saved, kind):
    table, units, failed = ASKING[kind]
    path = saved(table)
    with pytest.raises(smc.LogError) as asked:
        read_with(path)
    offered = offers(asked.value) or dict.fromkeys(re.findall(r"--down \w+", str(asked.value)), "")
    found = {flags: line for flags, line in offered.items() if "inspections" not in flags}
    logs = {flags: read_with(path, flags) for flags in found}
    assert (units, failed) in [(log.unit_count, failures(log)) for log in logs.values()]
    for flags, log in logs.items():
        assert not (found[flags] and log.down) or f" {failures(log)} failure" in found[flags]


@pytest.mark.parametrize("header", ["In service date", "Start date"])
def test_a_failure_date_ends_a_life(saved, header):
    log = read_with(
        saved({"Serial": [*"abcdefgh"], header: "2022-01-05", "Failure date": DAYS.where(either(True, False))})
    )
    assert (log.unit_count, failures(log), log.repairs) == (8, 5, "never")


def test_one_repeated_value_does_not_make_histories(saved):
    table = {
        "born": [1, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11],
        "time": range(10, 130, 10),
        "sex": [*"ww", *"mmw" * 3, "m"],
    }
    with pytest.raises(smc.LogError):
        read_with(saved(table))


def test_an_age_with_no_closing_row_ends_at_its_last_failure(saved):
    log = read_with(
        saved({"unit": [*"aabbc"], "Days": [40, 900, 70, 500, 60], "Event": ["Failure", "End"] * 2 + ["Failure"]})
    )
    assert (failures(log), observed_time(log)) == (3, 900 + 500 + 60)


@pytest.mark.parametrize(
    "marks",
    [
        {"WORKTYPE": either("CM", "PM")},
        {"Planned": either("No", "Yes")},
        {"Type": either("Forced", "Maintenance")},
        {"Order type": either("PM01", "PM02")},
        {"Reason": either("Breakdown", "Changeover")},
    ],
)
def test_planned_stops_are_outages_with_a_warning(saved, marks):
    log = read_with(path := saved(OUTAGES | marks))
    advice = re.search(r"give (--where '.*?')", warned(log))[1]
    assert (failures(log), failures(read_with(path, advice))) == (8, 5)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"Plant": [*"abcdefgh"], "Hours": AGES, "Failures": either(3, 2)}, "seem to be totals"),
        ({"Hours": sorted(AGES), "Cumulative failures": range(2, 18, 2), "Sample size": 50}, "running total"),
        ({"Operating hours": AGES, "Removal type": ["Worn", "Upgrade", "Cracked", "Worn"] * 2}, "not every row"),
        ({"Running hours": AGES, "Failure date": DAYS.where(either(True, False))}, "has empty cells"),
        ({"Pump": "A", "Time on": DAYS, "Time off": ENDS}, "start of time up"),
        ({"Asset": ["A", "B"] * 4, "Inspection date": DAYS}, "Cannot tell"),
        ({"Asset": [*"abcdefgh"], "Installed": "2020-01-05", "Last failure date": DAYS}, "do not settle"),
        ({"Failure times": AGES, "Suspension times": AGES[::-1]}, "side by side"),
        ({"Asset": [*"abcdefgh"], "Operating hours": AGES, "Number of failures": either(3, 0)}, "seem to be totals"),
        (
            {
                "Life": [9 * n * n % 701 + 1 for n in range(40)],
                "Note": [*(f"leak {n}" for n in range(39)), "still running"],
            },
            "not every row",
        ),
    ],
)
def test_outcomes_that_no_option_reads_are_named(saved, table, message):
    with pytest.raises(smc.LogError, match=message):
        read_with(saved(table))


@pytest.mark.parametrize("header", ["state", "mode"])
@pytest.mark.parametrize(
    "names",
    [
        ["S1", "S2"],
        ["s0", "s1", "s2"],
        ["C1", "F2", "OK"],
        list("ABCDEF"),
        [0, 1, 2],
        ["S", "F"],
        ["S", "I", "R"],
        ["active", "suspended"],
        ["operating", "suspended", "failed"],
        ["up", "down", "retired"],
    ],
)
def test_states_named_like_flags_are_still_states(names, header):
    rng = np.random.default_rng(0)
    states = [names[code] for code in rng.integers(1, len(names), 60).cumsum() % len(names)]
    lengths = rng.integers(1, 30, 60)
    ends = lengths.cumsum()
    for times in ({"duration": lengths}, {"start": ends - lengths, "end": ends}, {"time": ends}):
        log = smc.read_log(pd.DataFrame({header: states, **times}))
        assert log.sojourns["state"].tolist() == states


def test_a_few_stays_of_a_unit_may_end_in_retirement():
    table = {"unit": [*"aaabb"], "state": ["up", "down", "retired", "up", "retired"], "duration": [9, 2, 5, 7, 4]}
    assert smc.read_log(table).sojourns["state"].tolist() == table["state"]


@pytest.mark.parametrize("states", [[*"WSFWF"], ["up", "down", "suspended", "up", "down"]])
def test_a_few_stays_under_the_header_state_need_no_unit(states):
    assert smc.read_log({"state": states, "duration": AGES[:5]}).sojourns["state"].tolist() == states


def test_snapshots_may_find_a_unit_suspended():
    table = {"unit": "a", "time": range(12), "state": ["active"] * 5 + ["suspended"] * 3 + ["active"] * 4}
    assert smc.read_log(table).sojourns["duration"].tolist() == [5, 3, 3]


def test_events_under_the_header_mode_are_not_failure_modes():
    table = {"unit": "a", "time": DAYS, "mode": ["Failed", "Repaired"] * 4}
    assert failures(smc.read_log(table)) == 4


@pytest.mark.parametrize("down", [None, "Failed"])
def test_a_few_lives_that_alternate_are_not_taken_for_stays(down):
    log = smc.read_log({"duration": AGES, "status": ["Failed", "Censored"] * 4}, down=down)
    assert (log.unit_count, failures(log)) == (8, 4)
    with pytest.raises(smc.LogError, match="--layout lifetimes"):
        smc.read_log({"duration": AGES[:6], "status": ["Failed", "Suspended"] * 3}, down=down)


def test_a_quantity_beside_outages_is_only_a_warning():
    log = smc.read_log(OUTAGES | {"Qty": either(2, 1)})
    assert failures(log) == 8 and "'Qty' looks like a count" in warned(log)


@pytest.mark.parametrize("flags", ["", "--start Date"])
@pytest.mark.parametrize("header", ["Labor hours", "Man-hours", "Response time (min)", "Estimated duration (h)"])
def test_other_hours_beside_a_date_are_not_the_time_down(saved, header, flags):
    path = saved({"Asset": ["A", "B"] * 4, "Date": DAYS, header: [3, 5, 2, 9, 4, 1, 6, 2]})
    with pytest.raises(smc.LogError, match="the time for which the unit was down") as asked:
        read_with(path, flags)
    logs = [read_with(path, f"{flags} {offer}") for offer in offers(asked.value)]
    assert [(failures(log), log.repairs) for log in logs[:2]] == [(8, "instant"), (8, "timed")]


def test_hours_of_repair_go_before_labour_and_unknown_hours_are_pointed_out():
    table = {"Asset": "A", "Date": DAYS, "Labor hours": 9}
    assert smc.fit(smc.read_log(table | {"Repair hours": 2})).mttr().estimate == pd.Timedelta(hours=2)
    assert "'Zork hours' was taken as the time" in warned(smc.read_log(table | {"Zork hours": 2}))


def test_a_time_to_failure_is_not_the_end_of_an_outage():
    table = {"Start age": [age // 3 for age in AGES], "Time to failure": AGES}
    log = smc.read_log(table | {"F or S": either("F", "S")})
    assert (log.unit_count, failures(log), observed_time(log)) == (8, 5, sum(AGES) - sum(table["Start age"]))
    with pytest.raises(smc.LogError, match="--entry 'Start age'"):
        smc.read_log(table)


@pytest.mark.parametrize("extra", [{"weight": 70}, {"result": ["pass", "fail", "fail"] * 4}])
def test_other_columns_leave_a_history_of_states_as_it_is(extra):
    log = smc.read_log(STRETCHES | {"state": ["up", "down", "up"] * 4} | extra, unit="id")
    assert (log.unit_count, failures(log), log.repairs) == (4, 4, "timed")


MONTHS = {"Machine": [*"AB"] * 12, "Date": pd.date_range("2023", periods=12, freq="MS").repeat(2)}


@pytest.mark.parametrize(
    ("table", "doubt"),
    [
        (MONTHS | {"Downtime (h)": AGES[:2] * 12}, "seems to hold totals"),
        (MONTHS | {"Run hours": AGES * 3}, "seems to hold totals"),
        ({"Cycles to failure": [*AGES, 1000, 1000, 1000]}, "end at the highest age"),
        ({"Age at inspection": AGES, "Status": either("Failed", "OK")}, "happened before it"),
    ],
)
def test_a_doubt_that_no_option_mends_stops_once_and_then_warns(saved, table, doubt):
    with pytest.raises(smc.LogError, match=doubt) as stopped:
        read_with(path := saved(table))
    assert doubt in warned(read_with(path, str(stopped.value).rpartition("give ")[2].rstrip(".")))


def test_a_ticket_may_outlast_its_downtime(saved):
    table = {"Asset": "A", "Opened": DAYS, "Closed": ENDS}
    with pytest.raises(smc.LogError) as asked:
        read_with(path := saved(table | {"Downtime (h)": 2}))
    hours = [smc.fit(read_with(path, flags)).mttr().estimate / pd.Timedelta("1h") for flags in offers(asked.value)]
    assert hours == [2, 5]
    assert "far less" in warned(read_with(path, "--start Opened --end Closed"))
    assert "far less" not in warned(smc.read_log(table | {"Downtime (h)": 5}))


def test_a_flag_does_not_choose_between_two_columns_of_ages():
    with pytest.raises(smc.LogError, match="--duration dtime"):
        smc.read_log({"rtime": AGES, "dtime": [age + 50 for age in AGES], "death": FAILED})


def test_a_unit_under_an_unknown_header_needs_no_question():
    log = smc.read_log({"Pipe": [*"abcdefgh"], "Installed": "2020-01-05", "Failed": DAYS.where(either(True, False))})
    assert (log.units, failures(log)) == (tuple("abcdefgh"), 5)


def test_a_constant_length_beside_a_date_is_still_an_outage():
    assert smc.fit(smc.read_log({"Asset": "A", "Date": DAYS, "Hours": 2})).mttr().estimate == pd.Timedelta(hours=2)
