import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import smchain as smc
from tests.reading.helpers import history, read, said, warned

UP, DOWN = "up", "down"


def test_overlapping_and_touching_outages_merge():
    log = read("start,end\n8,9\n2,6\n3,4\n6,7\n2,6\n12,", window=(0, 15))
    assert history(log) == [(UP, 2, DOWN), (DOWN, 5, UP), (UP, 1, DOWN), (DOWN, 1, UP), (UP, 3, DOWN), (DOWN, 3, None)]
    assert log.down == (DOWN,)
    for note in ("Duplicate rows counted once: 1", "overlap or touch: 2", "still open at the end, censored: 1"):
        assert note in said(log)


outage_lists = st.lists(
    st.tuples(st.integers(0, 2), st.integers(-5, 35).filter(bool), st.integers(1, 8)), min_size=1, max_size=12
)


@given(outage_lists)
def test_outages_and_events_match_a_painted_grid(outages):
    grid = np.full((3, 31), UP, dtype=object)
    for unit, start, length in outages:
        grid[unit, max(start, 0) : max(start + length, 0)] = DOWN
    frame = pd.DataFrame(outages, columns=["unit", "start", "duration"])
    opening = frame.assign(time=frame["start"], event="open")
    events = pd.concat([opening, frame.assign(time=frame["start"] + frame["duration"], event="close")])
    options = {"roster": range(3), "window": (0, 30)}
    assert smc.read_log(frame, **options).to_sequences() == grid.tolist()
    nested = smc.read_log(events, time="time", state="event", opens="open", closes="close", **options)
    assert nested.to_sequences() == grid.tolist()


def test_sojourns_that_straddle_the_windows_start():
    log = read("unit,start,end\na,7,12\nb,2,4\nb,15,25\nc,30,31", window=(10, 20))
    assert history(log, "a") == [(DOWN, 2, UP, 3), (UP, 8, None)]
    assert history(log, "b") == [(UP, 5, DOWN, 6), (DOWN, 5, None)]
    assert history(log, "c") == [(UP, 10, None, 8)]  # up since the log begins
    assert "outside the window, left out: 2" in said(log)
    snapshots = read("time,state\n0,up\n1,up\n2,up\n3,down\n4,down", window=(1, 9))
    assert history(snapshots) == [(UP, 2, DOWN, "?"), (DOWN, 1, None)]


def test_an_outage_at_the_very_start_is_a_failure():
    log = read("start,end\n3,4\n9,11")
    assert history(log)[:3] == [(UP, 1, DOWN, "?"), (DOWN, 1, UP), (UP, 5, DOWN)]
    assert history(read("start,end\n3,4\n9,11", window=(3, 11), step=1))[0] == (UP, 1, DOWN)
    assert smc.fit(log).reliability(4).estimate == 1


def test_units_that_never_failed():
    log = read("unit,start,end\na,1,2", fleet_size=3, window=(0, 5))
    assert history(log)[3:] == [(UP, 5, None)] * 2
    assert not log.warnings
    bare = read("unit,start,end\na,1,2\na,4,5")
    assert "--fleet-size" in warned(bare)
    assert "--window 1 5" in warned(bare)
    with pytest.raises(smc.LogError, match="is 1, but there are 2"):
        read("unit,start,end\na,1,2\nb,1,2", fleet_size=1)


@pytest.mark.parametrize("text", ["server,failed,repaired\n", "[]"])
def test_a_log_with_no_failure(text):
    log = read(text, fleet_size=2, window=("2024-01-01", "2024-01-11"))
    assert history(log) == [(UP, 10, None)] * 2
    assert (log.states, log.down) == ((UP, DOWN), (DOWN,))
    for options in ({}, {"fleet_size": 2}):
        with pytest.raises(smc.LogError, match="empty"):
            read(text, **options)


def test_one_down_state_a_cause():
    log = read("start,end,why\n1,3,disk\n2,5,fan\n6,7,Disk\n8,9,", cause="why", window=(0, 10))
    assert log.down == ("disk", "down", "fan")
    assert "another cause, whose cause they took: 1" in warned(log)
    assert [each for each in history(log) if each[0] != UP] == [("disk", 4, UP), ("disk", 1, UP), (DOWN, 1, UP)]


def test_failures_with_no_repair_time():
    log = read("start\n3\n7", layout="outages", window=(0, 10), step=1)
    assert history(log)[:3] == [(UP, 3, "failed"), (UP, 4, "failed"), (UP, 3, None)]
    assert log.repairs == "instant"


def events(text, **options):
    rows = "\n".join(f"{item[1:]},{item[0]}" for item in text.split())
    return read(f"time,event\n{rows}", opens="+", closes="-", window=(0, 10), step=1, **options)


def test_events_nest():
    expected = [(UP, 1, DOWN), (DOWN, 5, UP), (UP, 4, None)]
    for text in ("+1 +2 -3 -6", "-6 -3 +2 +1", "+1 +1 -3 -6", "+1 +1 -6", "+1 -6 -6", "+1 -3 +3 -6", "+1 x2 -6"):
        assert history(events(text)) == expected, text
    assert "passed over: 1 ('x')" in warned(events("+1 x2 -6"))
    assert history(events("-4 +4"))[1] == (DOWN, 1, UP)


def test_events_that_do_not_pair_off():
    assert history(events("-3 +5")) == [(DOWN, 3, UP, "?"), (UP, 2, DOWN), (DOWN, 5, None)]
    assert "opened more often than closed" in warned(events("+1 +2 -3"))
    with pytest.raises(smc.LogError, match=r"line 4 .*none is open"):
        events("+1 -3 -4")
    expected = [(UP, 1, DOWN), (DOWN, 2, UP), (UP, 7, None)]
    assert history(events("+1 -3 -4", on_error="skip")) == expected
    assert history(events("+1 +2 -3 -4", layout="changes")) == expected
    with pytest.raises(smc.LogError, match="No row has event = '-'"):
        events("+1 x2")


def test_changes_hold_until_the_end_of_the_log():
    text = "unit,time,state\na,0,up\na,2,down\na,3,up\nb,0,up\nb,9,down"
    assert history(read(text), "a")[-1] == (UP, 6, None)
    assert history(read(text, window=(0, 20)), "a")[-1] == (UP, 17, None)
    assert history(read(text + "\na,5,up\nb,14,down"), "a")[-1] == (UP, 2, None)
    assert history(read(text, fleet_size=3))[-1] == (UP, 9, None)


def test_a_missing_state_in_changes_and_in_snapshots():
    text = "time,state\n0,up\n2,up\n4,\n6,down\n8,up"
    after = [(DOWN, 2, UP, "?"), (UP, 0, None)]
    assert history(read(text, layout="changes")) == [(UP, 4, None), *after]
    assert history(read(text, layout="snapshots", step=1)) == [(UP, 2, None), *after]
    assert history(read('state\nup\nup\n""\n\ndown\ndown\nup')) == [(UP, 1, None), *after]


def test_a_long_gap_between_snapshots_is_a_hole():
    frame = pd.DataFrame({"time": [0, 5, 10, 15, 20, 60, 65, 70], "state": [UP] * 5 + [DOWN] * 2 + [UP]})
    log = smc.read_log(frame)
    assert log.clock.step == 5
    assert history(log) == [(UP, 4, None), (DOWN, 2, UP, "?"), (UP, 0, None)]
    assert "--max-gap 15" in said(log)
    assert history(smc.read_log(frame, max_gap=40))[0] == (UP, 12, DOWN)


def test_a_gap_between_intervals_is_a_hole():
    text = "state,start,end\nup,0,4\nup,2,5\ndown,5,6\nup,8,9\ndown,9,12"
    assert history(read(text)) == [(UP, 5, DOWN), (DOWN, 1, None), (UP, 1, DOWN, "?"), (DOWN, 3, None)]
    assert history(read(text, max_gap=2))[1] == (DOWN, 3, UP)
    assert "--max-gap 1 " in warned(read("state,start,end\nup,1,4\ndown,5,6\nup,7,9"))
    assert history(read("state,start,duration\nup,0.1,0.2\ndown,0.3,0.4"))[0] == (UP, 1, DOWN)


def test_states_and_durations_alone():
    log = read("state,duration\nup,3\nup,2\ndown,1\n,4\nup,6")
    assert history(log) == [(UP, 5, DOWN), (DOWN, 1, None), (UP, 6, None, "?")]
    assert history(read("from,to,duration\nup,down,3\ndown,NA,2")) == [(UP, 3, DOWN), (DOWN, 2, None)]


@pytest.mark.parametrize(
    ("text", "message", "skipped"),
    [
        ("unit,start,end\na,0,1\na,5,3\na,6,7", r"line 3 .*start = '5', end = '3'.*end is before", 1),
        ("unit,start,end\na,0,1\n,2,3\na,6,7", "line 3 .*unit is missing", 1),
        ("unit,start,end\na,0,1\na,2,ongoing\na,6,7", "line 3 .*has no end", 1),
        ("unit,start,end\na,0,1\na,,3\na,6,7", "line 3 .*start is missing", 1),
        ("unit,start,end\na,0,1\na,2,soon\na,6,7", "line 3 .*'soon'.*not a finite number", 1),
        ("unit,start,end\na,0,1\na,2,3,5\na,6,7", "line 3 .*more cells than the header", 1),
        ("start,hours\n2024-01-01,1\n2024-01-02,1e15", "line 3 .*over two centuries", 1),
        ("unit,start,duration\na,0,1\na,2,-3\na,6,7", "line 3 .*'-3'.*negative", 1),
        ("time,state\n5,up\n2,down\n2,up\n7,up\n0,up", "line 3 .*two states at once", 2),
        ("state,start,end\nup,0,2\ndown,2,5\nup,4,6\ndown,6,7", "line 3 .*two states at once", 2),
        ("failed,fixed\n2024-01-01,2024-01-02\n2024-02-30,2024-03-01", "line 3 .*'2024-02-30'.*cannot be read", 1),
    ],
)
def test_contradictions_are_refused_or_counted(text, message, skipped):
    with pytest.raises(smc.LogError, match=f"log.csv, {message}.*--on-error skip"):
        read(text)
    assert f"Skipped {skipped} row" in warned(read(text, on_error="skip"))


@pytest.mark.parametrize(
    "text",
    [
        "time,state\n2,down\n2,up\n0,up\n5,down",
        "state,start,end\nup,0,2\nworn,2,1\ndown,5,7",
        "state,duration\nup,2\nworn,-1\ndown,2",
    ],
)
def test_no_jump_is_invented_across_a_skipped_row(text):
    assert read(text, on_error="skip").transition_counts().to_numpy().sum() == 0


def test_states_can_be_merged_renamed_or_blanked():
    rename = {"idle": "up", "RUN": "up", "off": None, "x": "down"}
    log = read("time,state\n0,run\n2,idle\n5,x\n6,off\n10,run\n17,x", rename=rename)
    assert history(log) == [(UP, 5, DOWN), (DOWN, 1, None), (UP, 7, DOWN, "?"), (DOWN, 0, None)]
    assert "'typo'" in warned(read("state\nup\ndown", rename={"typo": "up"}))


ROSTER = pd.DataFrame({"unit": [1, 2, 3], "installed": [2, None, 4], "retired": [8, None, None], "site": list("xyx")})


def test_a_roster_gives_entry_exit_and_covariates():
    log = read("unit,start,end\n1,5,6\n2,1,2\n1,9,10", roster=ROSTER, window=(0, 10))
    assert history(log, "1") == [(UP, 3, DOWN), (DOWN, 1, UP), (UP, 2, None)]
    assert history(log, 3) == [(UP, 6, None)]
    assert log.covariates["site"].tolist() == [ROSTER["site"][int(unit) - 1] for unit in log.units]
    assert "--entry installed --exit retired" in said(log)
    assert len(read("unit,start,end\n1,5,6\n2,1,2", roster=ROSTER, where={"site": "x"}).units) == 2


def test_a_rosters_ages():
    roster = pd.DataFrame({"unit": list("abc"), "used": [7, None, 0]})
    log = read("unit,start,end\na,5,6", roster=roster, age="used", window=(0, 6))
    assert history(log)[0] == (UP, 5, DOWN, 7)
    assert history(log)[3:] == [(UP, 6, None, "?"), (UP, 6, None)]


@pytest.mark.parametrize(
    ("roster", "message"),
    [
        (["b"], "not in the roster"),
        (pd.DataFrame({"unit": ["a", "a"], "entry": [0, 1]}), "more than once"),
        (pd.DataFrame({"unit": ["a"], "entry": [3], "exit": [1]}), "leaves before"),
        (pd.DataFrame({"unit": ["a"], "entry": ["2024-01-01"]}), "holds dates"),
        (pd.DataFrame({"colour": ["red"]}), "roster has no column 'unit'"),
    ],
)
def test_bad_rosters(roster, message):
    with pytest.raises(smc.LogError, match=message):
        read("unit,start,end\na,1,2", roster=roster)


def test_several_columns_name_a_unit():
    text = "rack,slot,vendor,start,end\n1,1,x,1,2\n1,2,x,1,2\n2,1,y,3,4"
    log = read(text, unit=["rack", "slot"], covariates="vendor")
    assert log.units == (("1", "1"), ("1", "2"), ("2", "1"))
    assert log.covariates.to_dict("list") == {"rack": [1, 1, 2], "slot": [1, 2, 1], "vendor": list("xxy")}
    with pytest.raises(smc.LogError, match="one value for each unit"):
        read(text, unit="slot", covariates="vendor")
    assert read(text, unit="slot", where={"Rack": 1.0}).units == ("1", "2")
    with pytest.raises(smc.LogError, match="No row has vendor = 'z'"):
        read(text, unit="slot", where={"vendor": "z"})
