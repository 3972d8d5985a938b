"""Nonparametric fits whose laws are shared between transitions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.duration.survfunc import SurvfuncRight

import smchain as smc
from tests.chains import three_state


@pytest.mark.parametrize(("dependence", "states"), [("state", [1]), ("none", [0, 1, 2])])
def test_a_law_that_ignores_the_next_state_is_kaplan_and_meiers(dependence, states):
    paths = three_state().simulate(12, 200, seed=0)
    fit, rows = smc.fit(paths, dependence=dependence), paths.arrays.take(np.isin(paths.arrays.state, states))
    expected = SurvfuncRight(rows.duration, rows.next_state >= 0)
    survival = fit.holding_sf(expected.surv_times[:5], start="2")
    assert_allclose([survival.estimate, survival.se], [expected.surv_prob[:5], expected.surv_prob_se[:5]])
    jumps, chance = paths.transition_counts().loc["2"], fit.transition_matrix(start="2")
    p = jumps / jumps.sum()
    assert_allclose([chance.estimate, chance.se], [p, np.sqrt(p * (1 - p) / jumps.sum())], atol=1e-12)


def test_a_law_of_the_next_state_counts_all_the_jumps_into_it():
    paths = three_state().simulate(2000, seed=0)
    counts = paths.duration_counts()
    into = counts["2", "1"] + counts["3", "1"]
    share, fit = (into / into.sum())[:4], smc.fit(paths, dependence="next", censoring="drop")
    variance = sum(counts[i, "1"] * (1 - counts[i, "1"] / counts[i, "1"].sum()) for i in "23")
    for start in "2", "3":
        pmf = fit.sojourn_pmf(share.index, start=start)
        assert_allclose(pmf.estimate["1"], share)
        assert_allclose(pmf.se["1"], np.sqrt(variance[:4]) / into.sum())


@pytest.mark.parametrize("dependence", ["state", "next", "none"])
def test_errors_match_the_spread_over_censored_fleets(dependence):
    law = smc.DiscreteWeibull(0.8, 0.9)
    pairs = {("a", "b"): 0.7, ("a", "c"): 0.3, ("b", "a"): 0.6, ("b", "c"): 0.4, ("c", "a"): 1}
    model = smc.SemiMarkovChain({pair: (p, law) for pair, p in pairs.items()}, "a", "c")
    fits = [smc.fit(model.simulate(15, 150, seed), dependence=dependence) for seed in range(120)]
    values, errors = np.array([(each.estimate, each.se) for each in (fit.reliability(12) for fit in fits)]).T
    assert values.mean() == pytest.approx(model.reliability(12), abs=3 * values.std() / np.sqrt(120))
    assert errors.mean() == pytest.approx(values.std(), rel=0.2)
    fit = fits[0]
    assert fit.mttf(cluster=True).se == pytest.approx(fit.mttf().se, rel=0.3)
    assert fit.mttf(method="bootstrap", resamples=99).se == pytest.approx(fit.mttf().se, rel=0.4)
    assert any("taken to depend on" in note for note in fit.notes)
    assert fit.model.simulate(50_000, seed=0).sojourns.query("state == 'c'")["duration"].mean() == pytest.approx(
        fit.model.mean_holding_times()["c"], rel=0.1
    )
