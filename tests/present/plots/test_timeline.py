import numpy as np
import pandas as pd
import pytest
from matplotlib import dates

import smchain as smc
from tests.chains import three_state


def bars(ax):
    """Each state's (row, start, end)."""
    return {
        collection.get_label(): [
            (round(path.vertices[:4, 1].mean()), path.vertices[0, 0], path.vertices[1, 0])
            for path in collection.get_paths()
        ]
        for collection in ax.collections
    }


def test_bars_follow_the_sojourns_and_holes_stay_blank():
    sequences = {"$x^$": ["a", "a", "b", "b", "b"], "v": ["a", "a", None, "a", "a"]}
    ax = smc.Trajectories.from_sequences(sequences, down="b").plot()
    ax.figure.canvas.draw()
    assert bars(ax) == {"a": [(0, 0, 2), (1, 0, 1), (1, 3, 4)], "b (down)": [(0, 2, 4)]}
    assert (ax.get_xlabel(), ax.get_title("left")) == ("Time (steps)", "")


def test_timestamps_give_a_calendar():
    outage = pd.DataFrame({"start": ["2024-03-01"], "end": ["2024-03-05"]})
    ax = smc.read_log(outage, window=("2024-01-01", "2024-06-01")).plot()
    assert bars(ax)["down"][0][1:] == tuple(dates.datestr2num(["2024-03-01", "2024-03-05"]))


def test_a_large_fleet_says_what_it_leaves_out():
    fleet = three_state().simulate(20, units=1000, seed=0)
    ax = fleet.plot()
    names = [label.get_text() for label in ax.get_yticklabels()]
    assert (len(names), names[0], names[-1]) == (50, "0", "999")
    assert ax.get_title("left") == "Showing 50 of 1,000 units, spread evenly"
    assert fleet.plot(units=[3, 7]).get_title("left") == "Showing 2 of 1,000 units"
    everyone = fleet.plot(max_units=1000)
    assert sum(map(len, bars(everyone).values())) == len(fleet.sojourns) and len(everyone.get_yticks()) == 50
    with pytest.raises(smc.SmchainError, match="max_units"):
        fleet.plot(max_units=0)
    with pytest.raises(smc.SmchainError, match="no unit"):
        fleet.plot(units=[])


def test_a_very_long_path_is_cut_and_says_so():
    path = three_state().simulate(60_000, seed=0)
    ax = path.plot()
    assert f"first 20,000 of their {len(path.sojourns):,} stays" in ax.get_title("left")
    assert ax.get_xlim()[1] == np.cumsum(path.sojourns["duration"])[19_999]


def test_lives_show_their_failures_and_rows_with_a_count_are_not_called_units():
    lives = pd.DataFrame({"hours": [450, 700, 900], "status": ["Failed", "Censored", "Failed"], "count": [1, 17, 2]})
    log = smc.read_log(lives)
    (crosses,) = log.plot().lines
    assert crosses.get_xydata().tolist() == [[450, 0], [900, 2]]
    assert log.plot(max_units=2).get_title("left") == "Showing 2 of 3 rows, spread evenly"
