"""The demo log is what its script writes, and the command finds the laws that it was drawn from."""

import math
import runpy

import pandas as pd
import pytest

from tests.cli.fit_command import DEMO, document

SCRIPT = runpy.run_path(str(DEMO.with_name("make_pump_fleet.py")))


def true_means(states):
    """MTTF and MTTR in days, by first-step analysis."""

    def holding(state):
        return sum(
            chance * scale * (math.gamma(1 + 1 / shape) if law == "weibull" else math.exp(shape**2 / 2))
            for chance, law, shape, scale in states[state].values()
        )

    degrading, recovering = states["running"]["running degraded"][0], states["running degraded"]["running"][0]
    mttf = (holding("running") + degrading * holding("running degraded")) / (1 - degrading * recovering)
    return mttf, holding("failed") + holding("repair")


def test_the_script_writes_the_bundled_file(tmp_path):
    SCRIPT["main"](tmp_path / "log.csv")
    assert (tmp_path / "log.csv").read_text() == DEMO.read_text()


def test_with_no_option_the_command_agrees_with_plain_sums():
    found, log = document(DEMO), pd.read_csv(DEMO, parse_dates=["start", "end"])
    days = (log["end"] - log["start"]) / pd.Timedelta(days=1)
    is_down, failures = log["state"].isin(["failed", "repair"]), (log["state"] == "failed").sum()
    assert (found["units"], found["sojourns"], found["failures"], found["warnings"]) == (80, len(log), failures, [])
    assert found["mttr"]["estimate"] == pytest.approx(days[is_down].sum() / failures, rel=0.01)
    availability = found["steady_state_availability"]
    assert availability["lower"] < days[~is_down].sum() / days.sum() < availability["upper"]


def test_on_a_large_fleet_each_model_gets_its_true_figures(tmp_path):
    SCRIPT["main"](tmp_path / "log.csv", pumps=1500)
    for group in document(tmp_path / "log.csv", "--by", "model", "--at", "1d")["groups"]:
        mttf, mttr = true_means(SCRIPT["MODELS"][group["group"]])
        for name, truth in {"mttf": mttf, "mttr": mttr, "steady_state_availability": mttf / (mttf + mttr)}.items():
            assert abs(group[name]["estimate"] - truth) < 3 * group[name]["se"] < 0.1 * truth
