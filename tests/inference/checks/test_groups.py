import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.survfunc import survdiff

import smchain as smc
from benchmarks.accuracy_checks import ALTERNATIVES, Design, simulate
from smchain.inference.checks.log_rank import ClassRiskSets
from smchain.inference.checks.scores import StateSojourns
from tests.chains import three_state


@pytest.fixture
def lives():
    rng, group = np.random.default_rng(1), np.arange(240) % 3
    table = {"unit": range(240), "state": "up", "next_state": np.where(rng.random(240) < 0.7, "down", None)}
    ages = {"duration": rng.geometric(0.15 + 0.05 * group), "age": rng.integers(0, 3, 240)}
    return pd.DataFrame(table | ages | {"group": group})


def test_one_next_state_gives_the_log_rank_test_of_statsmodels(lives):
    groups = {name: smc.Trajectories.from_sojourns(rows) for name, rows in lives.groupby("group")}
    check = smc.compare_groups(groups, cluster=False)
    ends, failed = (lives["age"] + lives["duration"]).to_numpy(), lives["next_state"].notna().to_numpy()
    statistic, p_value = survdiff(ends, 1 * failed, lives["group"].to_numpy(), entry=lives["age"].to_numpy() + 0.5)
    assert (check.statistic, check.df, check.p_value) == pytest.approx((statistic, 2, p_value))


def test_unit_scores_are_the_derivatives_of_the_score_in_each_units_weight(lives):
    entry, group, unit = lives["age"].to_numpy(), lives["group"].to_numpy(), np.arange(240) // 12
    following = np.where(lives["next_state"].isna(), -1, np.arange(240) % 2)

    def table(weights):
        risk_sets = ClassRiskSets(StateSojourns(entry, entry + lives["duration"].to_numpy(), following, weights), group)
        return risk_sets, risk_sets.table()

    risk_sets, whole = table(np.ones(240))
    nudged = table(1 + 1e-6 * (unit == 4))[1]
    slope = (nudged.observed - nudged.expected - whole.observed + whole.expected).ravel() / 1e-6
    assert risk_sets.unit_scores(whole, unit, 20)[4] == pytest.approx(slope, abs=1e-4)


def test_units_that_differ_do_not_make_their_groups_differ():
    rng, stretch = np.random.default_rng(2), ALTERNATIVES["previous_visit"][1]
    pairs = [[simulate(Design(40, 8, 50.0), rng, stretch=stretch) for _ in range(2)] for _ in range(30)]
    clustered, naive = (np.mean([smc.compare_groups(p, cluster=c).statistic for p in pairs]) for c in (None, False))
    assert clustered < 6 + 3.5 * np.sqrt(12 / 30) < naive


def test_groups_that_differ_only_in_their_next_states_are_told_apart():
    def fleet(chance, seed, states):
        law = smc.Geometric(0.2)
        chain = smc.SemiMarkovChain({("a", "b"): (chance, law), ("a", "c"): (1 - chance, law)}, "a", states=states)
        return smc.fit(chain.simulate(10, units=200, seed=seed))

    check = smc.compare_groups({"old": fleet(0.3, 3, "abc"), "new": fleet(0.6, 4, "cba")})
    assert check.p_value < 1e-4 and check.df == 2 and "in group 'old'" in check.sentence


def test_two_single_paths_can_be_compared_and_short_ones_cannot():
    first, second = (three_state().simulate(3000, seed=seed) for seed in (5, 6))
    check = smc.compare_groups(first, second)
    assert check.statistic == pytest.approx(smc.compare_groups(second, first).statistic)
    assert "units to be alike" in check.sentence
    short = [three_state().simulate(6, seed=seed) for seed in (7, 8)]
    assert smc.compare_groups(short).verdict == "too little data"


def test_bad_groups_are_named():
    paths = three_state().simulate(50, seed=9)
    other = smc.Trajectories.from_sequences(["x", "y", "x"])
    coarse = smc.Trajectories.from_sojourns(
        paths.sojourns.assign(duration=2)[["state", "next_state", "duration"]], step=2
    )
    for groups, options, message in [
        ([paths], {}, "from 2 to 100 groups"),
        ([paths, "b.csv"], {}, "Group 2 must be Trajectories"),
        ([paths, other], {}, "no state in common"),
        ([paths, coarse], {}, "same step"),
        ([paths, paths], {}, "same log"),
        ([paths, three_state().simulate(50, seed=10)], {"cluster": True}, "at least 10 units"),
    ]:
        with pytest.raises(smc.SmchainError, match=message):
            smc.compare_groups(*groups, **options)
