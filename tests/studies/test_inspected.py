"""Simulating, studying and planning with visits."""

import pytest
from scipy import stats

import smchain as smc

MODEL = smc.MarkovProcess({("up", "down"): 0.2, ("down", "up"): 0.5}, initial="up", down="down")


def test_visits_see_the_true_state_with_the_errors_asked_for():
    right = MODEL.simulate(20, 500, 1, visits=5).visits
    assert right.query("time == 5")["state"].eq("up").mean() == pytest.approx(MODEL.availability(5), abs=0.06)
    wrong = MODEL.simulate(20, 500, 1, visits=smc.Schedule(5, misclassified={("down", "up"): 0.3})).visits
    assert wrong["state"][right["state"] == "down"].eq("up").mean() == pytest.approx(0.3, abs=0.06)
    assert wrong["state"][right["state"] == "up"].eq("up").all()


def test_timed_entries_are_all_there():
    log = MODEL.simulate(20, 50, 2, visits=smc.Schedule([20], exact="down"))
    outages = MODEL.simulate(20, 50, 2).sojourns.query("state == 'down' and start < 20")
    assert log.visits.query("0 < time < 20")["time"].to_numpy() == pytest.approx(outages["start"].to_numpy())


def test_a_study_compares_inspection_intervals():
    table = smc.study(MODEL, 24, 60, visits=[0.5, 3], replications=12, seed=1).table.set_index("estimator")
    assert table["width"]["every 0.5"] < table["width"]["every 3"] and (table["coverage"] > 0.7).all()


def test_a_plan_needs_more_units_for_sparser_visits():
    life = smc.SemiMarkovProcess({("up", "down"): (1, stats.expon(scale=5))}, initial="up", down="down")
    options = {"relative_width": 0.8, "horizon": 20, "family": "geometric", "replications": 20}
    often, once = (smc.plan(life, "mttf", visits=smc.Schedule(gap, step=0.5), **options) for gap in (2, 15))
    assert often.units < once.units and "with visits every 2" in often.notes[0]
