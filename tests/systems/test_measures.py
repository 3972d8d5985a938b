"""The measures that systems share with every other model."""

import numpy as np
import pytest
from scipy import stats

import smchain as smc

TIMES = [0.0, 1e-3, 40.0, 700.0]


def tree_of(gate, **leaves):
    return smc.FaultTree("top", {"top": gate}, leaves)


@pytest.mark.parametrize(
    ("measure", "argument"),
    [("failure_rate", TIMES), ("mean_residual_life", TIMES), ("life_quantile", [1e-9, 0.1, 0.5, 0.999])],
)
def test_a_tree_agrees_with_the_markov_process_of_the_same_system(measure, argument):
    gates = {"top": smc.Or("power", smc.AtLeast(2, "a", "b", "c"))}
    rates = {"power": 1e-4, "a": 0.01, "b": 0.02, "c": 0.03}
    process = smc.BDMP("top", gates, {name: smc.Leaf(rate) for name, rate in rates.items()}).to_process()
    leaves = rates | {"a": stats.expon(scale=100), "b": smc.MarkovProcess({("up", "down"): 0.02}, down="down")}
    found = getattr(smc.FaultTree("top", gates, leaves), measure)(argument)
    np.testing.assert_allclose(found, getattr(process, measure)(argument), rtol=1e-8)


def test_a_tree_of_geometric_leaves_in_series_is_geometric():
    tree = tree_of(smc.Or("a", "b"), a=smc.Geometric(0.2), b=smc.Geometric(0.375))
    np.testing.assert_allclose(tree.failure_rate([0, 1, 7]), [0, 0.5, 0.5])
    assert tree.failure_rate(3, "rg") == pytest.approx(np.log(2))
    assert tree.life_quantile([0.1, 0.5, 0.75, 0.9]).tolist() == [1, 1, 2, 4]
    assert tree.mean_residual_life(5) == pytest.approx(2)


def test_a_tree_of_leaves_in_whole_steps_ages_in_those_steps():
    tree = tree_of(smc.Or("a", "b"), a=smc.Geometric(0.2), b=smc.Geometric(0.375))
    found = smc.ageing(tree)
    assert found.ifr and found.dfr and smc.ageing_conditions(tree)["ifra"]
    assert tree_of(smc.Or("part", "c"), part=tree, c=smc.Geometric(0.5)).failure_rate(3) == pytest.approx(0.75)
    mixed = tree_of(smc.Or("a", "b"), a=smc.Geometric(0.2), b=0.1)
    for verdicts in (smc.ageing_conditions(mixed), vars(smc.ageing(mixed, np.arange(0, 5, 0.25)))):
        assert verdicts["nbu"] and not verdicts["ifra"]


UNIT = smc.MarkovProcess({(0, 1): 1.0, (1, 0): 4.0}, down=[1])


@pytest.mark.parametrize(
    ("part", "units"),
    [(UNIT, 1), (smc.BDMP("a", {}, {"a": smc.MarkovLeaf(UNIT)}), 1), (smc.MarkovProcess.series([UNIT] * 30), 30)],
)
def test_the_failures_of_any_repaired_leaf_count_in_the_long_run(part, units):
    tree = tree_of(smc.Or("a", "b"), a=part, b=smc.BasicEvent(rate=0.1, repair_rate=1))
    assert tree.mean_up_time() == pytest.approx(1 / (units + 0.1))


def test_a_repair_that_leads_on_and_not_back_is_warned_of():
    once = smc.MarkovProcess({(0, 1): 1, (1, 2): 4, (2, 3): 1}, down=[1, 3])
    with pytest.warns(smc.SmchainWarning, match="ignores the repairs"):
        tree_of(smc.And("a", "b"), a=once, b=once).mttf()


def test_a_tree_that_may_never_fail_has_infinite_lives():
    tree = tree_of(smc.And("a", "b"), a=0.1, b=0.0)
    assert tree.life_quantile(0.5) == tree.mean_residual_life(1) == np.inf


def test_a_tree_says_why_it_lacks_a_measure():
    tree = tree_of(smc.And("a", "b"), a=0.1, b=smc.Geometric(0.1))
    with pytest.raises(smc.UndefinedError, match=r"no states.*BDMP"):
        tree.state_probabilities(1)
    with pytest.raises(smc.UndefinedError, match="'b' has no density"):
        tree.failure_rate(1)


def test_a_bdmp_answers_as_its_process():
    system = smc.BDMP("pump", {}, {"pump": smc.Leaf(0.01, repair_rate=0.5)})
    process = system.to_process()
    assert system.availability(3) == pytest.approx((0.5 + 0.01 * np.exp(-0.51 * 3)) / 0.51)
    assert system.mtbf() == pytest.approx(102)
    assert system.reliability(3, start=process.down[0]) == 0
    assert system.time_per_year().equals(process.time_per_year())
    assert system.most_probable_states(1).equals(process.most_probable_states(1))
    assert system.simulate(500, 3, seed=1).to_intervals().equals(process.simulate(500, 3, seed=1).to_intervals())
    assert system.simulate(500, seed=1, visits=50).visits.equals(process.simulate(500, seed=1, visits=50).visits)
    with pytest.raises(smc.UndefinedError, match="continuous time"):
        system.kernel(1)
