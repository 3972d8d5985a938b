import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import smchain as smc
from smchain.models.monotonicity import _overloaded_set
from tests.systems.examples import Graph

DIAMOND = {"ok": ["a", "b"], "a": ["both"], "b": ["both"]}


def components(failure_rates, repair_rates):
    """Independent components in parallel. A state has 1 for each one failed."""
    rates = {}
    for state in itertools.product([0, 1], repeat=len(failure_rates)):
        for n, failed in enumerate(state):
            rates[state, (*state[:n], 1 - failed, *state[n + 1 :])] = (repair_rates if failed else failure_rates)[n]
    return smc.MarkovProcess(rates, down=[(1,) * len(failure_rates)])


def test_independent_components_are_monotone_in_the_product_order_only():
    process = components([1e-6, 1e-3, 1e-20], [1, 0.01, 5])
    assert smc.prove_nbu(process, lambda a, b: all(np.less_equal(a, b)))
    assert not smc.prove_nbu(process, sorted(process.states, key=sum))
    assert smc.ageing(process).nbu


def test_a_counter_example_names_the_states_and_rates():
    rates = {("new", "worn"): 1, ("new", "failed"): 3e-20, ("worn", "failed"): 2e-20}
    verdict = smc.prove_nbu(smc.MarkovProcess(rates, down="failed"), ["new", "worn"])
    assert not verdict and verdict.where == ("new", "worn")
    assert "a down state (or worse) is 3e-20 from the first and 2e-20" in verdict.reason


def test_the_initial_state_must_be_the_best():
    process = smc.MarkovProcess({(0, 1): 1, (1, 0): 5, (1, 2): 1}, initial=1, down=[2])
    assert "initial state 1" in smc.prove_nbu(process, [0, 1, 2]).reason
    assert not smc.ageing(process).nbu


def test_chains():
    wear = smc.load(smc.datasets.path("wear_chain.toml"))
    assert smc.prove_nbu(wear, wear.states)
    # As rates these would pass; in one step the better state overtakes the worse one.
    assert not smc.prove_nbu(smc.MarkovChain([[0.1, 0.9, 0], [0.8, 0.1, 0.1], [0, 0, 1]], down=[2]), [0, 1])


@settings(max_examples=60)
@given(
    st.dictionaries(
        st.sampled_from([(i, j) for i in range(4) for j in range(5) if i != j]), st.integers(1, 3), max_size=3
    )
)
def test_verdict_matches_a_search_over_all_increasing_sets(changes):
    generator = np.array([[0, 3, 3, 0, 0], [2, 0, 0, 4, 1], [2, 0, 0, 4, 1], [0, 3, 3, 0, 3], [0] * 5], dtype=float)
    for pair, change in changes.items():
        generator[pair] += change
    generator -= np.diag(generator.sum(axis=1))
    process = smc.MarkovProcess.from_generator(generator, ["ok", "a", "b", "both", "down"], down="down")
    increasing = [[4], [3, 4], [1, 3, 4], [2, 3, 4], [1, 2, 3, 4]]
    expected = all(
        generator[x, chosen].sum() <= generator[y, chosen].sum()
        for x, y in [(0, 1), (0, 2), (0, 3), (1, 3), (2, 3)]
        for chosen in increasing
        if x in chosen or y not in chosen
    )
    assert bool(smc.prove_nbu(process, DIAMOND)) == expected
    if expected:
        assert smc.ageing(process).nbu


@settings(max_examples=200)
@given(st.integers(0, 10**6))
def test_shipping_finds_an_overloaded_set_exactly_when_there_is_one(seed):
    rng = np.random.default_rng(seed)
    leads = np.linalg.matrix_power(np.triu(rng.random((7, 7)) < 0.4) | np.eye(7, dtype=bool), 7)
    supply, demand = rng.integers(0, 4, (2, 7)) * np.array([[1.0] * 4 + [0] * 3, [0] * 2 + [1] * 5])
    sets = [leads[np.array(mask)].any(axis=0) for mask in itertools.product([False, True], repeat=7)]
    found = _overloaded_set(supply, demand, leads)
    assert (found is not None) == any(supply @ chosen > demand @ chosen for chosen in sets)
    assert found is None or supply @ found > demand @ found


@pytest.mark.parametrize(
    ("order", "message"),
    [(["ok"], "leaves out 'worn'"), ({"ok": "worn"}, "list"), (3, "sequence"), (["ok", "ok"], "twice")],
)
def test_bad_order(order, message):
    with pytest.raises(smc.SmchainError, match=message):
        smc.prove_nbu(smc.MarkovProcess({("ok", "worn"): 1, ("worn", "down"): 1}, down="down"), order)


@pytest.mark.parametrize("rate", [-1, np.nan])
def test_a_rate_that_is_none_proves_nothing(rate):
    with pytest.raises(smc.ModelError, match="finite rate"):
        smc.prove_nbu(Graph({(0, 1): 1, (0, "down"): rate, (1, "down"): 1}), [0, 1])


def test_a_unit_that_starts_in_its_worst_state_is_nwu():
    rates = {("new", "run in"): 1, ("new", "failed"): 3, ("run in", "failed"): 0.1, ("run in", "new"): 0.2}
    process = smc.MarkovProcess(rates, down="failed")
    assert smc.prove_nwu(process, ["run in", "new"]) and smc.ageing(process).nwu
    assert "at least as bad as 'run in'" in smc.prove_nwu(process, ["new", "run in"]).reason
    wearing = smc.MarkovProcess(rates | {("run in", "failed"): 4}, down="failed")
    assert smc.prove_nwu(wearing, ["run in", "new"]).where == ("run in", "new")
    assert smc.prove_nwu(smc.MarkovChain([[0.2, 0.5, 0.3], [0, 0.9, 0.1], [0, 0, 1]], down=[2]), [1, 0])
