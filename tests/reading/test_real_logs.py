"""The two public logs.

The expected figures were computed outside the package, in continuous time: each unit's overlapping or touching
outages merged, then statsmodels' Kaplan-Meier estimate on the up periods. Times are in days.
"""

import numpy as np
import pytest
from statsmodels.duration.survfunc import SurvfuncRight

import smchain as smc
from smchain.reading.read import read_groups

GPU = {
    "file": "gpu_fault_trace.json",
    "options": {"unit": "node_id", "time": "event_time", "state": "event_type", "opens": "fault_start"}
    | {"closes": "fault_end", "fleet_size": 400, "window": (0, 349)},
    "counts": (400, 231, 582),
    "mean_outage": 5.5521,
    "reliability": {7: 0.81206, 30: 0.735133, 90: 0.596605, 180: 0.451889, 300: 0.345818},
}
LANL = {
    "file": "lanl_failures.csv.xz",
    "options": {"where": {"System": 19}, "unit": "nodenumz", "start": "Prob Started", "end": "Prob Fixed"}
    | {"fleet_size": 1024, "window": ("2002-10-01", "2005-09-10")},
    "counts": (1024, 928, 3271),
    "mean_outage": 0.14428,
    "reliability": {7: 0.91562, 30: 0.838083, 90: 0.695197, 365: 0.340055, 730: 0.143723},
}


@pytest.mark.parametrize(("case", "step"), [(GPU, None), (GPU, 0.041667), (LANL, None), (LANL, "1h")])
def test_counts_and_reliability(real_logs, case, step):
    log = smc.read_log(real_logs / case["file"], step=step, **case["options"])
    arrays, days = log.arrays, log.clock.step_number
    up = arrays.state == log.states.index("up")
    failed = up & (arrays.next_state >= 0)
    assert (len(log.units), len(set(arrays.unit[failed])), failed.sum()) == case["counts"]
    curve = SurvfuncRight(arrays.duration[up], failed[up])
    for time, expected in case["reliability"].items():
        estimate = curve.surv_prob[np.searchsorted(curve.surv_times, time / days + 1e-9) - 1]
        assert estimate == pytest.approx(expected, abs=0.005)
    if step is None:
        assert arrays.duration[~up].mean() * days == pytest.approx(case["mean_outage"], rel=0.01)
        assert not log.warnings


def test_the_gpu_log_needs_no_column_names(real_logs):
    log = smc.read_log(real_logs / GPU["file"], fleet_size=400, window=(0, 349))
    assert log.transition_counts().loc["up", "down"] == 582


def test_the_whole_lanl_log_by_system(real_logs):
    path, unit = real_logs / LANL["file"], ["System", "nodenumz"]
    with pytest.raises(smc.LogError, match=r"line 12781 .*unit is missing. There are 126 such rows"):
        read_groups(path, "System", unit=unit)
    groups = read_groups(path, "System", unit=unit, on_error="skip")
    assert list(groups) == [system for system in range(2, 25) if system != 17]
    assert len(groups[19].units) == 928
    assert (groups[7].clock.origin.year, groups[19].clock.origin.year) == (1995, 2002)
    for log in groups.values():
        assert log.warnings[0].startswith("Skipped 126 rows")
        assert "No row was left for System 17" in log.warnings[1]
        assert 0 < smc.fit(log).reliability("7d").estimate < 1
