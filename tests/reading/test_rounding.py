import gzip

import numpy as np
import pandas as pd
import pytest

import smchain as smc
from tests.reading.helpers import history, read, said, warned


def test_each_duration_goes_to_the_nearest_step_and_no_failure_vanishes():
    log = read("start,end\n10.4,10.5\n13.1,13.1\n20.7,23.3", window=(0, 23.5), step=1)
    assert [each[1] for each in history(log)] == [10, 1, 3, 1, 8, 3, 0]
    assert log.arrays.start.tolist() == [0, 10, 11, 14, 15, 23, 26]
    assert "no length, counted as one step: 1" in said(log)
    # (1 + 1 + 3) / (0.1 + 0 + 2.6) and (10 + 3 + 8) / (10.4 + 2.6 + 7.6)
    assert "'up' by +1.94%, 'down' by +85.19%" in warned(log)
    assert log.warnings[0].startswith("Coarse step")


@pytest.mark.parametrize("scale", [1e-4, 1, 1e3])
def test_the_default_step_moves_no_mean_by_one_percent(scale):
    lengths = np.random.default_rng(3).weibull(0.7, (300, 2)) * [100 * scale, scale]
    times = np.cumsum(lengths).reshape(-1, 2)
    log = smc.read_log(pd.DataFrame(times, columns=["start", "end"]), window=(0, times.max()))
    means = log.sojourns.dropna().groupby("state", observed=True)["duration"].mean()
    np.testing.assert_allclose(means[["up", "down"]], lengths.mean(axis=0), rtol=0.01)
    assert log.clock.step > scale / 100


def test_a_logs_own_grid_is_kept():
    assert read("start,end\n1000,2000\n9000,12000", window=(0, 20000)).clock.step == 1
    assert read("start,end\n2024-01-01,2024-01-03\n2024-01-08,2024-01-09").clock.step == pd.Timedelta(days=1)
    times = pd.date_range("2024-01-01", periods=6, freq="7min")
    log = smc.read_log(pd.Series(["up"] * 4 + ["down"] * 2, index=times))
    assert (log.clock.step, history(log)[0]) == (pd.Timedelta(minutes=7), ("up", 4, "down"))
    assert read("state\nup\nup\ndown", step="8h").sojourns["duration"][0] == pd.Timedelta(hours=16)


def test_a_step_too_fine_is_refused_with_one_that_works():
    text = "start,end\n2014-01-01,2014-01-02\n2024-01-01,2024-01-02"
    with pytest.raises(smc.LimitError, match=r"315,446,400 steps.*--step.*such as 1d"):
        read(text, step="1s")


def test_a_column_of_times_taken_as_the_state_is_refused():
    frame = pd.DataFrame({"time": range(1500), "seen": pd.date_range("2024-01-01", periods=1500)})
    with pytest.raises(smc.LimitError, match=r"1,500 different states in column 'seen'.*--state"):
        smc.read_log(frame, time="time", state="seen")


@pytest.mark.parametrize(("name", "message"), [("ROWS", "has 500 rows"), ("BYTES", "once decompressed")])
def test_limits_on_size(monkeypatch, name, message):
    data = gzip.compress(b"state\n" + b"up\n" * 500)
    monkeypatch.setenv(f"SMCHAIN_MAX_{name}", "400")
    with pytest.raises(smc.LimitError, match=f"{message}.*SMCHAIN_MAX_{name}"):
        read(data)


def test_a_mistyped_year_is_pointed_out():
    rows = [f"2024-01-{day:02},2024-01-{day:02} 06:00" for day in range(1, 29)]
    assert "line 30 " in warned(read("\n".join(["start,end", *rows, "2042-01-01,2042-01-02"])))
