"""Reading inspections, and lives that end between two ages."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import smchain as smc
from tests.reading.helpers import read

VISITS = "unit,time,state\nA,0,good\nA,2.5,?\nA,4,failed\nB,1,good\nB,2,\nB,3,worn\nB,3,worn\n"


def test_visits_keep_their_times_sets_and_timed_states():
    log = read(VISITS, exact="Failed", sets={"?": ["good", "worn"]})
    assert log.visits["time"].tolist() == [0, 2.5, 4, 1, 3] and log.visits["state"][1] == ("good", "worn")
    assert (log.states, log.exact, log.down) == (("failed", "good", "worn"), ("failed",), ("failed",))
    assert "Visits with no state, which tell nothing, left out: 1." in log.notes
    assert log.select("B").visits["state"].tolist() == ["good", "worn"] and "2 units, 5 visits" in repr(log)


def test_dates_are_kept_and_scores_are_cut():
    text = "bridge,date,score\nX,2020-01-01,90\nX,2022-01-01,70\nX,2024-03-01,39.5\n"
    log = read(text, unit="bridge", state="score", thresholds=[40, 70], states=["poor", "fair", "good"], down="poor")
    assert log.visits["state"].tolist() == ["good", "good", "poor"]
    assert log.visits["time"][2] == pd.Timestamp("2024-03-01")
    with pytest.raises(smc.LogError, match=r"line 3.*not a number"):
        read(text.replace("70", "high"), unit="bridge", state="score", thresholds=40)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (VISITS, {"exact": "dead"}, "names 'dead', but the states are"),
        (VISITS, {"sets": {"?": ["good", "fine"]}}, "'fine' in a set"),
        (VISITS, {"sets": {"?": ["good", "failed"]}, "exact": "failed"}, "cannot be one of a set"),
        (VISITS, {"exact": "failed", "layout": "changes"}, "goes with --layout inspections"),
        (VISITS, {"thresholds": [3, 1]}, "rising numbers"),
        (VISITS + "A,4,good\n", {"layout": "inspections"}, "two states at once"),
        (VISITS, {"layout": "inspections", "fleet_size": 9}, "never seen tells nothing"),
        ("lower,upper\n3,2\n1,\n", {}, "upper age is below the lower"),
        ("lower,upper\n-1,2\n1,\n", {}, "negative"),
    ],
)
def test_bad_input_is_named(text, options, message):
    with pytest.raises(smc.SmchainError, match=message):
        read(text, **options)


def test_lives_with_counts_late_entry_and_timed_failures_match_a_plain_likelihood(tmp_path):
    text = "entry,lower,upper,count\n0,,2,3\n0,2,4,6\n1,4,6,5\n0,6,,9\n3,8,,2\n0,5,5,2\n"
    log = read(text)

    def cost(x):
        law = stats.weibull_min(np.exp(x[1]), scale=np.exp(x[0]))
        sf = law.sf
        terms = [1 - sf(2), sf(2) - sf(4), (sf(4) - sf(6)) / sf(1), sf(6), sf(8) / sf(3), law.pdf(5)]
        return -np.log(terms) @ [3, 6, 5, 9, 2, 2]

    fit = smc.fit(log, family="weibull")
    assert fit.params.to_numpy() == pytest.approx(np.exp(optimize.minimize(cost, [2, 0]).x), rel=1e-3)
    assert (fit.units, fit.failures) == (27, 16) and not fit.offers("availability")
    turnbull = smc.fit(log)
    turnbull.save(tmp_path / "fit.json")
    assert smc.load(tmp_path / "fit.json").reliability(4).lower == turnbull.reliability(4).lower
    # The three fail, in effect, before any unit enters late.
    assert turnbull.reliability(2).estimate == pytest.approx(17 / 20)
    assert "B10" in str(turnbull.summary()) and "B10" in str(fit.summary())


def snapshots(rates, visits):
    model = smc.MarkovProcess(
        dict(zip([("up", "down"), ("down", "up")], rates, strict=True)), initial="up", down="down"
    )
    return model.simulate(360, 60, 1, visits=visits).visits


def test_snapshots_that_miss_stays_are_warned_of_and_read_rightly_as_inspections():
    rows = snapshots((1 / 50, 1 / 2), 2)
    assert any("not small beside the stays in 'down'" in text for text in smc.read_log(rows).warnings)
    fit = smc.fit_markov_process(smc.read_log(rows, layout="inspections"))
    assert fit.mttf().lower < 50 < fit.mttf().upper and fit.mttr().lower < 2 < fit.mttr().upper


def test_irregular_snapshots_are_warned_of_and_fine_regular_ones_are_not():
    irregular = smc.read_log(snapshots((1 / 50, 1 / 40), smc.Schedule(5, jitter=0.8)))
    assert any("irregular" in text and "--layout inspections" in text for text in irregular.warnings)
    assert not smc.read_log(snapshots((1 / 50, 1 / 40), 1)).warnings
