"""Simulated fleets in every layout, under varied headers and beside irrelevant columns: right, or a question."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import smchain as smc
from tests.reading.advice import failures, observed_time

HORIZON = 400
UNITS = ["unit", "Machine", "Asset ID", "id", "Serial No", "Macchina", "设备", "boiler", "Tag"]
SPANS = [("start", "end"), ("Start time", "End time"), ("Beginn", "Ende"), ("from", "to"), ("Inizio", "Fine")]
STATES = [("up", "down"), ("Running", "Failed"), ("OK", "CRITICAL"), ("online", "offline")]
# A header, and the values for a failure and for none.
FLAGS = [
    ("event", 1, 0),
    ("status", 1, 0),
    ("status", 2, 1),
    ("E", 1.0, 0.0),
    ("censored", 0, 1),
    ("Censored?", "No", "Yes"),
    ("cens", 1, 0),
    ("c", 0, 1),
    ("Failed", True, False),
    ("Failure (Y/N)", "Y", "N"),
    ("State F or S", "F", "S"),
    ("Type", "Failure", "Suspension"),
    ("Outcome", "Failed", "Still running"),
    ("Zustand", "ausgefallen", "zensiert"),
    ("wynik", "awaria", "sprawny"),
]


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def flag(rng, failed):
    header, yes, no = pick(rng, FLAGS)
    return {header: [yes if each else no for each in failed]}


def stays(rng, repair):
    """Each unit's stays: up ones, and with `repair` the down ones between them. Every unit fails."""
    rows = []
    for unit in range(rng.integers(3, 12)):
        now, up = 0, True
        while now < HORIZON:
            end = min(now + int(rng.integers(20, 220) if up else rng.integers(2, 9)), HORIZON)
            rows.append((f"U{unit}", up, now, end, end < HORIZON))
            now, up = end, not (up and repair)
    return pd.DataFrame(rows, columns=["unit", "up", "start", "end", "left"])


def clock(rng):
    return pick(rng, [lambda days: days, lambda days: pd.Timestamp("2023-03-14") + pd.to_timedelta(days, "D")])


def lifetimes(rng):
    size = rng.integers(6, 60)
    lives, limits = rng.integers(5, 900, size), pick(rng, [rng.integers(100, 900, size), np.full(size, 500)])
    ages, failed = np.minimum(lives, limits), lives < limits
    failed[:2] = True, False
    ages[0] = 3
    rows = pd.DataFrame({"age": ages, "failed": failed, "count": 1, "entry": 0})
    extra = pick(rng, ["", "unit", "count", "entry"])
    if extra == "count":
        rows["count"] = np.where(failed, 1, rng.integers(2, 50, size))
        rows = rows.groupby(["age", "failed", "entry"], as_index=False).sum()
    elif extra == "entry":
        rows["entry"] = (ages * rng.uniform(size=size)).astype(int)
    rows = rows.sort_values("age") if rng.integers(2) else rows
    age = pick(rng, ["time", "T", "Hours", "Duration", "Age", "Miles", "Time to failure", "Lebensdauer", "czas_zycia"])
    table = {age: rows["age"].to_numpy(), **flag(rng, rows["failed"])}
    if extra == "unit":
        table[pick(rng, UNITS)] = [f"S{number}" for number in range(size)]
    elif extra:
        headers = {
            "count": ["Count", "n", "Qty", "Number in group", "Anzahl", "sztuk"],
            "entry": ["entry", "Start age", "wejscie"],
        }
        table[pick(rng, headers[extra])] = rows[extra].to_numpy()
    count = rows["count"]
    return table, count.sum(), count @ rows["failed"], count @ (rows["age"] - rows["entry"])


def episodes(rng):
    rows, times = stays(rng, repair=False), clock(rng)
    start, end = pick(rng, [*SPANS, ("tstart", "tstop"), ("TIME0", "TIME1")])
    table = {pick(rng, UNITS): rows.unit, start: times(rows.start), end: times(rows.end), **flag(rng, rows.left)}
    return table, rows.unit.nunique(), rows.left.sum(), rows.unit.nunique() * HORIZON


def gaps(rng):
    rows = stays(rng, repair=False)
    length = pick(rng, ["Time between failures", "Uptime", "duration", "time", "Hours"])
    table = {pick(rng, UNITS): rows.unit, length: rows.end - rows.start, **flag(rng, rows.left)}
    return table, rows.unit.nunique(), rows.left.sum(), rows.unit.nunique() * HORIZON


def failures_and_ends(rng):
    rows = stays(rng, repair=False)
    words = pick(rng, [("Replacement", "End"), ("Failure", "End of observation")])
    marks = flag(rng, rows.left) if rng.integers(2) else {"Event": np.where(rows.left, *words)}
    table = {pick(rng, UNITS): rows.unit, pick(rng, ["Days", "time", "Age", "km"]): rows.end, **marks}
    return table, rows.unit.nunique(), rows.left.sum(), rows.unit.nunique() * HORIZON


def failure_dates(rng):
    rows = stays(rng, repair=False).query("left")
    dates = pd.Timestamp("2023-03-14") + pd.to_timedelta(rows.end, "D")
    table = {pick(rng, UNITS): rows.unit, pick(rng, ["Date", "Failure date", "datetime", "Datum", "kiedy"]): dates}
    return table, rows.unit.nunique(), len(rows), None


def outages(rng):
    rows, times = stays(rng, repair=True).query("not up"), clock(rng)
    start, end = pick(rng, [*SPANS, ("failed", "repaired"), ("odkdy", "dokdy")])
    table = {pick(rng, UNITS): rows.unit, start: times(rows.start), end: times(rows.end)}
    return table, rows.unit.nunique(), len(rows), None


def _states(rng, up):
    return {pick(rng, ["state", "Status", "condition", "Zustand", "stav"]): np.where(up, *pick(rng, STATES))}


def intervals(rng):
    rows, times = stays(rng, repair=True), clock(rng)
    start, end = pick(rng, SPANS)
    table = {pick(rng, UNITS): rows.unit, start: times(rows.start), end: times(rows.end), **_states(rng, rows.up)}
    return table, rows.unit.nunique(), (~rows.up).sum(), rows.unit.nunique() * HORIZON


def changes(rng):
    rows = stays(rng, repair=True)
    table = {pick(rng, UNITS): rows.unit, pick(rng, ["time", "Timestamp", "Zeit"]): clock(rng)(rows.start)}
    return table | _states(rng, rows.up), rows.unit.nunique(), (~rows.up).sum(), None


def events(rng):
    rows = stays(rng, repair=True).query("start > 0")
    words = pick(rng, [("fault_end", "fault_start"), ("repair", "failure")])
    table = {pick(rng, UNITS): rows.unit, "time": clock(rng)(rows.start), "event": np.where(rows.up, *words)}
    return table, rows.unit.nunique(), (~rows.up).sum(), None


def sojourns(rng):
    rows = stays(rng, repair=True)
    table = {pick(rng, UNITS): rows.unit, "duration": rows.end - rows.start, **_states(rng, rows.up)}
    return table, rows.unit.nunique(), (~rows.up).sum(), rows.unit.nunique() * HORIZON


def long_form(rng):
    rows = stays(rng, repair=True).merge(pd.DataFrame({"scrapped": [False, True]}), how="cross")
    table = {
        pick(rng, UNITS): rows.unit,
        "from": np.where(rows.up, "up", "down"),
        "Tstart": rows.start,
        "Tstop": rows.end,
    }
    table |= {
        "to": np.where(rows.scrapped, "dead", np.where(rows.up, "down", "up")),
        "status": 1 * (rows.left & ~rows.scrapped),
    }
    return table, rows.unit.nunique(), (~rows.up).sum() // 2, rows.unit.nunique() * HORIZON


def _grid(rng):
    up = rng.uniform(size=(rng.integers(4, 9), rng.integers(12, 30))) < 0.85
    up[0, :2] = True, False
    return up, len(up), (up[:, :-1] & ~up[:, 1:]).sum(), up.size - len(up)


def snapshots(rng):
    up, *counts = _grid(rng)
    unit, day = np.indices(up.shape).reshape(2, -1)
    table = {pick(rng, UNITS): [f"U{code}" for code in unit], "time": clock(rng)(day)}
    return table | pick(rng, [_states(rng, up.ravel()), {"up": 1 * up.ravel()}, {"failed": 1 - up.ravel()}]), *counts


def sequence(rng):
    up = np.append([True, False], rng.uniform(size=60) < 0.8)
    return _states(rng, up), 1, (up[:-1] & ~up[1:]).sum(), len(up) - 1


def wide(rng):
    up, *counts = _grid(rng)
    cells, days = np.where(up, *pick(rng, STATES)), np.arange(up.shape[1])
    if rng.integers(2):
        return {"Time": clock(rng)(days)} | {f"web-{unit}": row for unit, row in enumerate(cells)}, *counts
    header = pick(rng, ["t{}".format, "week {}".format, lambda day: f"2024-01-{day + 1:02}"])
    return {pick(rng, UNITS): [f"U{code}" for code in range(len(up))]} | dict(
        zip(map(header, days), cells.T, strict=True)
    ), *counts


WRITERS = [lifetimes, episodes, gaps, failures_and_ends, failure_dates, outages, intervals, changes, events, sojourns]
WRITERS += [long_form, snapshots, sequence, wide]


def written(writer, seed):
    """A CSV file's text, and the right numbers of units, of failures and, if the table tells it, of time observed."""
    rng = np.random.default_rng(seed)
    table, *truth = writer(rng)
    frame = pd.DataFrame(table)
    irrelevant = {
        "comment": rng.choice(["see report", "checked", "", "call supplier"], len(frame)),
        "Cost": rng.uniform(0, 5000, len(frame)).round(2),
        "temperature": rng.integers(15, 90, len(frame)),
        "colour": rng.choice(["red", "blue", "green"], len(frame)),
        "warranty": rng.integers(2, size=len(frame)),
        "row": np.arange(len(frame)),
        "zz": rng.normal(50, 20, len(frame)).round(1),
    }
    for name in rng.choice(list(irrelevant), rng.integers(3), replace=False):
        frame.insert(pick(rng, [0, frame.shape[1]]), str(name), irrelevant[name])
    return frame.to_csv(index=False), truth


def outcome(writer, seed):
    text, (units, failed, total) = written(writer, seed)
    try:
        log = smc.read_log(io.StringIO(text))
    except smc.LogError as error:
        return "asks" if "--" in str(error) else "refuses"
    if not log.down and "Which states are down" in "".join(log.warnings):
        return "asks"
    is_right = (log.unit_count, failures(log)) == (units, failed) and total in (None, round(observed_time(log)))
    return "right" if is_right else "wrong"


@pytest.mark.parametrize("writer", WRITERS)
@settings(max_examples=15)
@given(seed=st.integers(0, 2**32))
def test_the_counts_are_right_or_it_asks(writer, seed):
    assert outcome(writer, seed) in ("right", "asks"), written(writer, seed)[0]


@pytest.mark.parametrize("writer", WRITERS)
def test_it_does_not_always_ask(writer):
    assert any(outcome(writer, seed) == "right" for seed in range(8))
