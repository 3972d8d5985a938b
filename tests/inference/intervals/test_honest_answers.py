"""No certainty under one step, and no difference between fits that share units."""

import numpy as np
import pandas as pd
import pytest

import smchain as smc
from benchmarks.fleets import unequal_fleet


@pytest.mark.parametrize("fitter", [smc.fit, smc.fit_markov_chain])
@pytest.mark.parametrize(
    ("lives", "time"),
    [
        (20_000 * np.random.default_rng(5).weibull(0.5, 400), 72),
        (np.array([5, 35, 110, 240, 480, 950, 1400, 2700, 8_000_000]), 10),
    ],
)
@pytest.mark.filterwarnings("ignore::smchain.SmchainWarning")
def test_a_time_under_the_step_is_not_certain(lives, time, fitter):
    rows = pd.DataFrame({"unit": range(len(lives)), "state": "up", "next_state": "failed", "duration": lives})
    fit = fitter(smc.read_log(rows), absorbing="failed")
    found = fit.reliability([0, time])
    assert fit.step > time and found.lower.iloc[0] == 1 and found.estimate.iloc[1] < 1 and found.extrapolated.iloc[1]
    if fitter is smc.fit:
        assert found.lower.iloc[1] <= (lives > time).mean() <= found.upper.iloc[1]


def test_the_gpu_log_at_four_hours(real_logs):
    fit = smc.fit(smc.read_log(real_logs / "gpu_fault_trace.json", fleet_size=400, window=(0, 349), step=0.2))
    with pytest.warns(smc.SmchainWarning, match="shorter step"):
        found = fit.reliability(4 / 24)
    assert found.lower < 0.901 < found.upper and found.estimate == pytest.approx(0.901, abs=0.02)


def test_a_true_chain_stands_still_until_its_first_tick():
    assert smc.fit(smc.datasets.three_state().simulate(500, seed=1)).reliability(0.5, start="2").lower == 1


def outages(seed, units=range(30), **options):
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame({"unit": np.repeat(range(30), 8), "start": rng.exponential(40, (30, 8)).cumsum(axis=1).ravel()})
    rows["end"] = rows["start"] + rng.exponential(1, len(rows))
    return smc.fit(smc.read_log(rows[rows["unit"].isin(units)], **{"window": (0, 300), **options}))


@pytest.mark.parametrize(
    "options",
    [{"window": (0, 250)}, {"window": (100, 300)}, {"step": 0.37}, {"units": range(20, 30), "window": (50, 200)}],
)
def test_the_same_units_read_another_way_are_refused(options):
    with pytest.raises(smc.SmchainError, match="share units"):
        outages(0).difference(outages(0, **options))


def test_separate_periods_and_fleets_numbered_alike_are_compared():
    assert outages(0, window=(0, 150)).difference(outages(0, window=(150, 300))).mttr().se > 0
    assert all(outages(0).difference(outages(seed)).mttr().se > 0 for seed in range(1, 6))
    # These jump every few steps, so that many jumps coincide.
    busy = [smc.fit(unequal_fleet(rng, np.full(5, 0.4), 300, repair=0.7)) for rng in np.random.default_rng(0).spawn(6)]
    assert all(busy[0].difference(other).mttr().se > 0 for other in busy[1:])
