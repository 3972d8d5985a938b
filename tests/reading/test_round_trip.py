"""Simulated trajectories, written in every layout and file format, must come back with the same counts."""

import gzip
import io

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import smchain as smc

HORIZON, UNITS = 40, 3
MODEL = smc.SemiMarkovChain(
    {
        ("up", "disk"): (0.6, smc.Geometric(0.15)),
        ("up", "fan"): (0.4, smc.DiscreteWeibull(0.9, 1.2)),
        ("disk", "up"): (1.0, smc.Geometric(0.5)),
        ("fan", "up"): (1.0, smc.Geometric(0.3)),
    },
    initial="up",
    down=["disk", "fan"],
)


def tabulate(paths, layout):
    """A table in that layout, and the options that its headers cannot give."""
    intervals = paths.to_intervals()
    rows = [(unit, *row) for unit, path in enumerate(paths.to_sequences()) for row in enumerate(path)]
    snapshots = pd.DataFrame(rows, columns=["unit", "time", "state"])
    outages = intervals[intervals["state"] != "up"].rename(columns={"state": "cause"})
    still_open = ~outages["unit"].duplicated(keep="last") & outages["unit"].map(
        dict(enumerate(path[-1] != "up" for path in paths.to_sequences()))
    )
    events = pd.concat(
        [outages.assign(time=outages["start"], event="+"), outages[~still_open].assign(time=outages["end"], event="-")]
    )
    fleet = {"cause": "cause", "fleet_size": UNITS, "window": (0, HORIZON)}
    return {
        "sequence": (snapshots[["unit", "state"]], {}),
        "snapshots": (snapshots, {}),
        "changes": (intervals.rename(columns={"start": "time"}).drop(columns="end"), {"window": (0, HORIZON)}),
        "intervals": (intervals, {}),
        "outages": (outages.assign(end=outages["end"].mask(still_open)), fleet),
        "events": (events[["unit", "time", "event", "cause"]], fleet | {"opens": "+", "closes": "-"}),
        "sojourns": (paths.sojourns[["unit", "state", "next_state", "duration"]], {}),
    }[layout]


def as_workbook(table):
    buffer = io.BytesIO()
    table.to_excel(buffer, index=False)
    return buffer.getvalue()


FORMATS = {
    "DataFrame": None,
    "csv": lambda table: table.to_csv(index=False).encode(),
    "european csv": lambda table: table.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y %H:%M").encode("cp1252"),
    "tsv": lambda table: table.to_csv(index=False, sep="\t").encode("utf-16"),
    "csv.gz": lambda table: gzip.compress(table.to_csv(index=False).encode()),
    "json": lambda table: table.to_json(orient="records", date_format="iso").encode(),
    "json lines": lambda table: table.to_json(orient="records", lines=True, date_format="iso").encode(),
    "xlsx": as_workbook,
    "parquet": lambda table: table.to_parquet(index=False),
}


def counts(paths):
    """Every sojourn, censored ones too, whatever the units are called."""
    arrays, labels = paths.arrays, [*paths.states, "censored"]
    rows = zip(arrays.state, arrays.next_state, arrays.duration, arrays.entry_age, strict=True)
    return sorted((labels[state], labels[following], steps, age) for state, following, steps, age in rows)


TIMED = ["snapshots", "changes", "intervals", "outages", "events"]
LAYOUTS = [*TIMED, "sequence", "sojourns"]


@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=8)
@given(seed=st.integers(0, 2**31), dated=st.booleans())
def test_every_layout(layout, seed, dated):
    check_round_trip(layout, seed, dated, ["csv"])


@pytest.mark.parametrize(("layout", "dated"), [*((each, False) for each in LAYOUTS), *((each, True) for each in TIMED)])
def test_every_format(layout, dated):
    check_round_trip(layout, 1, dated, FORMATS)


def check_round_trip(layout, seed, dated, formats):
    paths = MODEL.simulate(HORIZON, units=UNITS, seed=seed)
    table, options = tabulate(paths, layout)
    if layout not in ("sequence", "sojourns"):
        table = table.sample(frac=1, random_state=seed)
        if dated:
            origin, step = pd.Timestamp("2024-02-27"), pd.Timedelta(hours=6)
            times = {name: origin + table[name] * step for name in ("time", "start", "end") if name in table}
            table, options = table.assign(**times), options | {"step": step, "date_format": "day-first"}
            if "window" in options:
                options["window"] = (origin, origin + HORIZON * step)
    for name in formats:
        write = FORMATS[name]
        log = smc.read_log(table if write is None else io.BytesIO(write(table)), **options)
        assert counts(log) == counts(paths), name
