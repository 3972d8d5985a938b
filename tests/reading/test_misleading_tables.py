"""Invented tables with a plausible wrong reading. Each is right, or offers the right reading, or says what is amiss."""

import re

import numpy as np
import pandas as pd
import pytest

import smchain as smc
from tests.reading.advice import failures, observed_time, offers, read_with

AGES = [410, 95, 720, 260, 830, 150, 640, 505]
FAILED = [1, 1, 0, 1, 0, 1, 0, 1]
DAYS = pd.Timestamp("2023-01-02") + pd.to_timedelta(sorted(AGES), "D")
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
    "planned outages": ({"Asset": "A", "Date": DAYS, "Downtime (h)": 3, "WORKTYPE": either("CM", "PM")}, 1, 5),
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


def test_planned_work_is_a_warning_once_columns_are_named(saved):
    path = saved({"start": sorted(AGES), "duration": 2, "Type": either("CM", "PM")})
    assert "--where 'Type!=pm'" in "".join(read_with(path, "--start start --duration duration --unit ''").warnings)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"Hours": AGES, "Failures": either(2, 0), "Suspensions": either(0, 7)}, "side by side"),
        ({"hours": AGES, "inspected": 30, "failed": either(4, 0)}, "side by side"),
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


@pytest.mark.parametrize("names", [["S1", "S2"], ["s0", "s1", "s2"], ["C1", "F2", "OK"], list("ABCDEF"), [0, 1, 2]])
def test_states_named_like_flags_are_still_states(names):
    rng = np.random.default_rng(0)
    states = [names[code] for code in rng.integers(1, len(names), 60).cumsum() % len(names)]
    lengths = rng.integers(1, 30, 60)
    ends = lengths.cumsum()
    for times in ({"duration": lengths}, {"start": ends - lengths, "end": ends}, {"time": ends}):
        log = smc.read_log(pd.DataFrame({"state": states, **times}))
        assert log.sojourns["state"].tolist() == states


def test_stays_in_a_state_called_suspended_are_not_taken_for_lives():
    table = pd.DataFrame({"state": ["operating", "suspended", "failed"] * 8, "duration": [9, 4, 2, 7, 5, 3] * 4})
    with pytest.raises(smc.LogError, match="--layout sojourns"):
        smc.read_log(table)
