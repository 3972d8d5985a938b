"""The expected figures were computed outside the package, in continuous time: a unit's overlapping outages merged,
then statsmodels' Kaplan-Meier estimate and Greenwood's standard error on the up periods."""

import shlex

import pytest

from tests.cli.fit_command import document, run

GPU = shlex.split(
    "--unit node_id --time event_time --state event_type --opens fault_start --closes fault_end "
    "--fleet-size 400 --window 0 349"
)
LANL = ["--start", "Prob Started", "--end", "Prob Fixed"]
SYSTEM_19 = shlex.split("--where System=19 --unit nodenumz --fleet-size 1024 --window 2002-10-01 2005-09-10")
# Days: reliability and its standard error.
GPU_CURVE = {
    7: (0.81206, 0.012488),
    30: (0.735133, 0.014151),
    90: (0.596605, 0.016034),
    180: (0.451889, 0.016874),
    300: (0.345818, 0.017156),
}
LANL_CURVE = {
    7: (0.91562, 0.004244),
    30: (0.838083, 0.005641),
    90: (0.695197, 0.007112),
    365: (0.340055, 0.007819),
    730: (0.143723, 0.006503),
}


def check(found, curve, units, failures, mean_outage, observed_availability):
    assert (found["units"], found["failures"]) == (units, failures)
    *inside, beyond = found["reliability"]
    assert [row["time"] for row in inside] == list(curve)
    for row, (estimate, se) in zip(inside, curve.values(), strict=True):
        assert row["estimate"] == pytest.approx(estimate, abs=0.005)
        assert row["se"] == pytest.approx(se, rel=0.02) and not row["extrapolated"]
    assert beyond["extrapolated"] and found["mttf"]["extrapolated"] and not found["mttr"]["extrapolated"]
    assert any("Extrapolation" in warning for warning in found["warnings"])
    if not any("Coarse step" in warning for warning in found["warnings"]):
        assert found["mttr"]["estimate"] == pytest.approx(mean_outage, rel=0.01)
        assert found["states"][1]["observed_share"] == pytest.approx(1 - observed_availability, rel=0.01)


@pytest.mark.parametrize("step", [[], ["--step", "0.041667"]])
def test_gpu_servers(real_logs, step):
    times = [f"--at={day}" for day in (*GPU_CURVE, 400)]
    check(document(real_logs / "gpu_fault_trace.json", *GPU, *times, *step), GPU_CURVE, 400, 582, 5.5521, 0.976853)


@pytest.mark.parametrize("step", [[], ["--step", "1h"]])
def test_lanl_system_19(real_logs, step):
    times = [f"--at={day}d" for day in (*LANL_CURVE, 1200)]
    found = document(real_logs / "lanl_failures.csv.xz", *LANL, *SYSTEM_19, *times, *step)
    check(found, LANL_CURVE, 1024, 3271, 0.14428, 0.9995713)
    assert found["time_unit"] == "days"


def test_the_whole_lanl_log_by_system(real_logs):
    arguments = real_logs / "lanl_failures.csv.xz", *LANL, "--unit", "System", "--unit", "nodenumz", "--by", "System"
    status, _, error = run(*arguments)
    assert status == 2 and "126" in error and "--on-error skip" in error
    found = document(*arguments, "--on-error", "skip", "--at", "30d")
    groups = {group["group"]: group for group in found["groups"]}
    assert len(groups) == 22 and groups[19]["units"] == 928
    assert any("126 rows" in warning for warning in found["warnings"])
    assert all(group["mttf"]["estimate"] > 1 for group in groups.values())  # Single nodes too start up.
    assert all(0.9 < group["steady_state_availability"]["estimate"] < 1 for group in groups.values())
