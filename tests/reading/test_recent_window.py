"""A window that starts after the log does."""

import numpy as np
import pandas as pd
import pytest

import smchain as smc

OUTAGES = pd.DataFrame({"unit": list("aabc"), "start": [10, 60, 70, 30], "end": [12, 62, 75, 55]})


def first_ages(rows, **options):
    log = smc.read_log(rows, unit="unit", start="start", end="end", step=1, **options)
    return log.sojourns.groupby("unit", observed=True)["age"].first().to_dict()


def test_units_that_had_not_failed_are_as_old_as_the_log():
    assert first_ages(OUTAGES, window=(50, 100), fleet_size=4) == {"a": 38, "b": 40, "c": 20, "unlisted 1": 40}


def test_a_window_that_cuts_nothing_off_starts_them_new():
    assert set(first_ages(OUTAGES, window=(0, 100), fleet_size=4).values()) == {0}
    assert first_ages(OUTAGES[1:], window=(50, 100)) == {"a": 0, "b": 0, "c": 20}


def test_a_mistyped_year_does_not_age_the_fleet():
    rows = pd.DataFrame({"unit": list("zabcde"), "start": [-9000, 55, 60, 70, 80, 90]})
    assert first_ages(rows.assign(end=rows["start"] + 1), window=(50, 100))["a"] == 0


def test_a_rosters_dates_give_the_ages():
    roster = pd.DataFrame({"unit": list("abcd"), "start": [0, 20, 0, 80]})
    assert first_ages(OUTAGES, window=(50, 100), roster=roster) == {"a": 38, "b": 30, "c": 20, "d": 0}


def test_the_gpu_log_from_day_169(real_logs):
    """Kaplan and Meier's estimate from the whole log's sojourns, each at risk only after day 169."""
    whole, recent = (
        smc.read_log(real_logs / "gpu_fault_trace.json", fleet_size=400, window=(first, 349), step=0.001)
        for first in (0, 169)
    )
    up = whole.sojourns.query("state == 'up' and start + duration > 169")
    entry, failed = np.maximum(169 - up["start"], 0), up["next_state"].notna()
    ages, failures = np.unique(up["duration"][failed & (up["duration"] <= 30)], return_counts=True)
    at_risk = [((entry < age) & (up["duration"] >= age)).sum() for age in ages]
    estimate = smc.fit(recent).reliability(30, start="up").estimate
    assert estimate == pytest.approx(np.prod(1 - failures / at_risk), abs=1e-4) and round(estimate, 3) == 0.599
