import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import smchain as smc
from benchmarks.fleets import unequal_fleet
from smchain.studies.planning import _caveats, _pilot_options, _rounded_up, _search, _Trial
from tests.chains import three_state

Z = stats.norm.ppf(0.975)
ONE_SHOT = smc.SemiMarkovChain({("up", "down"): (1, smc.Geometric(0.05))}, down=["down"])


def plan(*arguments, **options):
    return smc.plan(*arguments, **{"replications": 20, **options})


@pytest.mark.parametrize(("width", "scaled"), [(0.06, False), (0.002, True)])
def test_the_horizon_is_the_asymptotic_one_when_it_is_long(width, scaled, monkeypatch):
    monkeypatch.setattr("smchain.studies.planning.MOST_SOJOURNS", 20_000)
    model = three_state()
    found = plan(model, "reliability", [5, 50], width=width)
    expected = (2 * Z / width) ** 2 * model.asymptotic_variance("reliability", [5, 50]).max()
    assert found.units == 1 and found.horizon == pytest.approx(expected, rel=0.1)
    assert found.failures == pytest.approx(found.horizon / model.mtbf(), rel=0.05)
    assert ("scaled up" in str(found)) == scaled


def test_units_for_a_binomial_proportion():
    share = ONE_SHOT.reliability(10)
    found = plan(ONE_SHOT, "reliability", 10, width=0.1, horizon=10, level=0.9)
    assert found.units == pytest.approx((2 * stats.norm.ppf(0.95) / 0.1) ** 2 * share * (1 - share), rel=0.06)


def test_the_promised_share_of_fresh_logs_reaches_the_width():
    found = plan(ONE_SHOT, "reliability", 40, width=0.25, horizon=30, assurance=0.8, replications=60)
    fresh = smc.study(ONE_SHOT, found.horizon, found.units, times=40, replications=150, seed=9).estimates()
    assert ((fresh["upper"] - fresh["lower"]) <= 0.25).mean() == pytest.approx(0.8, abs=0.15)
    assert "longer than any observed" in str(found)


def test_a_pilot_with_timestamps_is_answered_in_its_units():
    hourly = smc.SemiMarkovChain({("up", "down"): (1, smc.Geometric(0.05))}, down=["down"], step="1h")
    pilot = smc.fit(hourly.simulate("20d", 300, seed=1))
    found = plan(pilot, "mttf", width="4h", horizon="20d")
    mttf = pilot.mttf()
    assert found.horizon == pd.Timedelta(days=20) and "fitted on 300 failures" in str(found)
    assert found.units == pytest.approx(300 * ((mttf.upper - mttf.lower) / pd.Timedelta(hours=4)) ** 2, rel=0.2)


def test_a_clustered_pilot_says_what_units_that_differ_will_cost():
    pilot = smc.fit(unequal_fleet(np.random.default_rng(0), np.tile([0.01, 0.1], 10), 1500), cluster=True)
    effect = (pilot.mttf().se / pilot.mttf(cluster=False).se) ** 2
    found = plan(pilot, "mttf", relative_width=1.5)
    assert found.units == 1 and effect > 3 and f"variance by up to {effect:.1f}." in found.notes[-1]


def test_new_units_are_not_fitted_as_if_they_were_met_mid_sojourn():
    laws = {("up", "down"): (1, smc.DiscreteWeibull(scale=50, beta=3)), ("down", "up"): (1, smc.Geometric(0.5))}
    pilot = smc.fit(
        smc.SemiMarkovChain(laws, "up", "down").simulate(1000, 5, seed=1),
        family={"up": "weibull", "down": "geometric"},
        first_sojourn="ongoing",
    )
    planned = smc.fit(pilot.model.simulate(35, 2000, seed=2), **_pilot_options(pilot)).mttf(level=0.999)
    assert planned.lower < pilot.mttf().estimate < planned.upper
    assert "start a new sojourn" in _caveats(_Trial(1, 50, 100), pilot, True)[-1]


@given(st.floats(0.5, 1e6), st.floats(0.2, 1.5), st.integers(1, 99))
def test_the_search_finds_the_least_size_for_any_rate(needed, power, first):
    size, _ = _search(lambda size: _Trial((needed / size) ** power, 0, size / 1e4), first, "")
    assert size == _rounded_up(needed) or np.isclose(size, needed)


def test_a_width_that_no_horizon_reaches_is_refused():
    with pytest.raises(smc.UndefinedError, match="Observe more units"):
        plan(ONE_SHOT, "mttf", relative_width=0.1, units=10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either width or relative_width"),
        ({"width": 1, "relative_width": 1}, "either width or relative_width"),
        ({"width": -1}, "positive"),
        ({"width": 1, "horizon": 10, "units": 3}, "finds the other"),
        ({"width": 1, "units": [1, 2]}, "one horizon"),
        ({"width": 1, "assurance": 80}, "assurance"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(smc.SmchainError, match=message):
        plan(ONE_SHOT, "mttf", **options)


def test_what_cannot_be_planned_for_is_refused():
    with pytest.raises(smc.UndefinedError, match="not finite"):
        plan(ONE_SHOT, "mttr", width=1)
    with pytest.raises(smc.UndefinedError, match="no failure"):
        plan(smc.fit(smc.Trajectories.from_sequences(["a", "b", "a"], states=["a", "b", "c"]), ["c"]), "mttf", width=1)
