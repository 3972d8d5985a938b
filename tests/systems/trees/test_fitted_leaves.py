"""benchmarks/accuracy_fault_trees.py measures the coverage of these intervals."""

import numpy as np
import pytest
from scipy import special

import smchain as smc
from smchain import And, FaultTree, Or

UNIT = smc.MarkovChain([[0.95, 0.05], [0.3, 0.7]], ["up", "down"], down="down")


def fitted(seed):
    return smc.fit(UNIT.simulate(300, units=4, seed=seed))


def ends(estimate):
    return np.array([estimate.lower, estimate.estimate, estimate.upper])


def test_one_fit_at_several_leaves_moves_them_together(tmp_path):
    fit = fitted(1)
    own = fit.unavailability([3, 20], level=0.9)
    found = FaultTree("t", {"t": And("a", "b")}, {"a": fit, "b": fit}).unavailability([3, 20], level=0.9)
    np.testing.assert_allclose(ends(found), ends(own) ** 2)
    np.testing.assert_allclose(found.se, 2 * own.estimate * own.se)
    fit.save(tmp_path / "fit.json")
    copies = FaultTree("t", {"t": And("a", "b")}, {"a": fit, "b": smc.load(tmp_path / "fit.json")})
    np.testing.assert_allclose(ends(copies.availability([3, 20], level=0.9)), 1 - ends(own)[::-1] ** 2)


@pytest.mark.parametrize(("gate", "function"), [(And, np.multiply), (Or, lambda a, b: a + b - a * b)])
def test_independent_fits_reach_the_extremes_on_the_circle_of_shares(gate, function):
    fits = {"a": fitted(1), "b": fitted(2)}
    found = FaultTree("t", {"t": gate("a", "b")}, fits).steady_state_unavailability()
    a, b = (special.logit(ends(fit.steady_state_unavailability())) for fit in fits.values())
    angles = np.linspace(0, 2 * np.pi, 20_000)
    values = function(*(special.expit(np.interp(f(angles), [-1, 0, 1], x)) for f, x in ((np.cos, a), (np.sin, b))))
    assert (found.lower, found.upper) == pytest.approx((values.min(), values.max()), rel=1e-6)


def test_leaves_that_never_failed_still_give_an_upper_bound():
    logs = [smc.Trajectories.from_sequences([list("d" + "u" * size)] * 5, down="d") for size in (30, 40)]
    fits = {name: smc.fit_markov_chain(log, initial="u") for name, log in zip("ab", logs, strict=True)}
    bounds = [fit.unreliability(5).upper for fit in fits.values()]
    found = FaultTree("t", {"t": Or("a", "b")}, fits).unreliability(5)
    assert found.estimate == found.lower == 0
    assert 0.98 * max(bounds) < found.upper < sum(bounds)


def test_a_dated_fit_needs_the_unit_of_the_tree():
    fit = smc.fit(smc.datasets.pump_fleet())
    with pytest.raises(smc.ModelError, match="time_unit"):
        FaultTree("t", {"t": Or("pump", "power")}, {"pump": fit, "power": 1e-4})
    tree = FaultTree("t", {"t": Or("pump", "power")}, {"pump": fit, "power": 1e-4}, time_unit="hours")
    np.testing.assert_allclose(ends(tree.reliability(720)), ends(fit.reliability("30d")) * np.exp(-0.072))
    assert "720 hours" in repr(tree.reliability(["10d", "30d"]))
    assert tree.probability(time="30d") == pytest.approx(tree.unavailability(720).estimate)
    with pytest.raises(smc.UndefinedError, match=r"\.model"):
        tree.mttf()
    with pytest.raises(smc.UndefinedError, match="holds a fit"):
        FaultTree("part", {}, {"part": tree}).availability(1)
