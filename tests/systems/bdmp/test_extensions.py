"""Demands, Priority-AND, inverted triggers, shared leaves and Markov leaves, against chains written out in full."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import smchain as smc
from smchain import BDMP, And, Leaf, MarkovLeaf, Or, PriorityAnd, Repairer
from tests.systems.bdmp.test_bdmp import BOTH, TIMES, assert_same_behaviour, with_spare
from tests.systems.examples import trees


def test_the_test_cases_of_edf_give_their_published_values(system_models):
    cases = json.loads((system_models / "bdmp" / "published.json").read_text())
    assert cases
    for name, case in cases.items():
        system = smc.load(system_models / "bdmp" / name)
        for measure in ("unreliability", "unavailability"):
            assert getattr(system, measure)(case["time"]) == pytest.approx(case[measure], rel=1e-7), name


@pytest.mark.parametrize("waits", [True, False])
def test_a_demand_that_finds_its_leaf_failed(waits):
    system = with_spare(Leaf(1, repair_rate=2), Leaf(on_demand=0.4, repair_rate=3), demands_wait=waits)
    rates = {("", "a"): 0.6, ("", "ab"): 0.4, ("a", ""): 2, ("ab", "a"): 3, ("ab", "b"): 2, ("b", ""): 3}
    rates |= {("b", "pending" if waits else "ab"): 1, ("pending", "b"): 2, ("pending", "a"): 1.8}
    assert_same_behaviour(system, rates | {("pending", "ab"): 1.2}, ["ab", "pending"])


def test_a_leaf_that_is_required_from_the_start_is_demanded_then():
    leaves = {"a": Leaf(1), "b": Leaf(on_demand=0.1), "c": Leaf(2, on_demand=0.2)}
    system = BDMP("top", {"top": Or("a", And("b", "c"))}, leaves, triggers=[("b", "c")])
    expected = np.exp(-TIMES) * (0.9 + 0.08 * np.exp(-2 * TIMES))
    np.testing.assert_allclose([system.reliability(TIMES), system.availability(TIMES)], [expected] * 2)
    assert system.unreliability(0) == pytest.approx(0.02)
    assert system.mttf() == pytest.approx(0.9 + 0.08 / 3)
    comparison = smc.compare_approximations(system, TIMES)
    np.testing.assert_allclose(comparison.table[["bracket_lower", "bracket"]].T, [1 - expected] * 2)
    assert ((1 - expected) * (1 - 1e-12) <= comparison.table.drop(columns="mttf").T).all(axis=None)


def test_without_demands_at_the_start_such_a_leaf_is_pointed_out():
    with pytest.warns(smc.SmchainWarning, match="'b' fails on demand, but .* never demanded"):
        system = BDMP("top", {"top": Or("a", "b")}, {"a": Leaf(1), "b": Leaf(on_demand=0.1)}, demand_at_start=False)
    assert system.mttf() == pytest.approx(1)


def test_an_inverted_trigger_stops_its_target():
    leaves = {"a": Leaf(1, repair_rate=5), "b": Leaf(2, standby_rate=0.3, on_demand=0.1)}
    system = BDMP("b", {}, leaves, inverted_triggers=[("a", "b")], demand_at_start=False)
    rates = {("ok", "a"): 1, ("ok", "b"): 2, ("a", "ok"): 4.5, ("a", "b"): 0.8}
    assert_same_behaviour(system, rates, ["b"])


def test_triggers_may_be_mutual():
    leaves = {"a": Leaf(1, standby_rate=0.1), "b": Leaf(2, standby_rate=0.2)}
    system = BDMP("top", BOTH, leaves, triggers=[("a", "b"), ("b", "a")])
    assert_same_behaviour(system, {(0, "a"): 0.1, (0, "b"): 0.2, ("a", "ab"): 2, ("b", "ab"): 1}, ["ab"])


def test_a_top_event_that_cannot_occur_is_named():
    with pytest.warns(smc.SmchainWarning, match="'b' is never required"):
        system = BDMP("top", BOTH, {"a": Leaf(1), "b": Leaf(1)}, triggers=[("top", "b")])
    with pytest.raises(smc.UndefinedError, match=r"top event 'top' cannot occur\. 'b' is never required"):
        system.mttf()


def test_a_standby_rate_with_no_trigger_is_pointed_out():
    leaves = {"a": Leaf(1e-3, repair_rate=0.1), "b": Leaf(1e-3, standby_rate=1e-5, repair_rate=0.1)}
    with pytest.warns(smc.SmchainWarning, match="standby rate of 'b' is never used") as caught:
        assert "standby rate" in BDMP("top", BOTH, leaves).notes[0]
    assert caught[0].filename == __file__
    assert not with_spare(*leaves.values()).notes


@pytest.mark.parametrize(
    ("end", "without_a", "without_b"), [("any", "b", "a"), ("first", "b", "A"), ("last", "B", "a"), ("all", "B", "A")]
)
def test_a_priority_gate_ends_as_it_is_told(end, without_a, without_b):
    leaves = {"a": Leaf(1, repair_rate=5), "b": Leaf(2, repair_rate=7)}
    system = BDMP("top", {"top": PriorityAnd("a", "b", until_repair_of=end)}, leaves)
    # Capitals are the failed leaves while the gate holds.
    rates = {("", "a"): 1, ("", "b"): 2, ("a", ""): 5, ("b", ""): 7, ("a", "AB"): 2, ("b", "ba"): 1}
    rates |= {("ba", "b"): 5, ("ba", "a"): 7, ("AB", without_a): 5, ("AB", without_b): 7}
    rates |= {("A", ""): 5, ("A", "AB"): 2, ("B", ""): 7, ("B", "AB"): 1}
    assert_same_behaviour(system, rates, ["AB", "A", "B"])


@pytest.mark.parametrize("merge", [False, True])
def test_one_order_in_six_sets_off_a_priority_gate_of_three(merge):
    system = BDMP("top", {"top": PriorityAnd(*"abc")}, dict.fromkeys("abc", Leaf(1)), merge_identical=merge)
    np.testing.assert_allclose(system.unreliability(TIMES), (1 - np.exp(-TIMES)) ** 3 / 6)


def test_a_refusal_follows_its_cause_but_two_refusals_come_together():
    leaves = {"a": Leaf(1), "b": Leaf(on_demand=0.5), "c": Leaf(on_demand=0.2)}
    for gate, ever in [(PriorityAnd("a", "b"), 0.5), (PriorityAnd("b", "a"), 0), (PriorityAnd("b", "c"), 0)]:
        system = BDMP("top", {"top": Or(gate, And(*"abc"))}, leaves, triggers=[("a", "b"), ("a", "c")])
        assert system.unreliability(100) == pytest.approx(max(ever, 0.1))


def test_a_leaf_with_two_repairers_goes_to_the_first_that_is_free():
    leaves = {"a": Leaf(1, repair_rate=5, repairer="r"), "b": Leaf(2, repair_rate=7, repairer=["r", "s"])}
    system = BDMP("top", BOTH, leaves, repairers={"r": Repairer(), "s": Repairer()})
    rates = {("", "a"): 1, ("", "br"): 2, ("a", ""): 5, ("br", ""): 7, ("bs", ""): 7, ("a", "a bs"): 2}
    rates |= {("bs", "a bs"): 1, ("a bs", "bs"): 5, ("a bs", "a"): 7, ("br", "a waits"): 1, ("a waits", "a"): 7}
    assert_same_behaviour(system, rates, ["a bs", "a waits"])
    assert "a in repair, b in repair by s" in system.to_process().states


def test_a_leaf_with_two_deferred_repairers_waits_for_either():
    leaves = {"a": Leaf(1, repair_rate=5, repairer=["r", "s"]), "x": Leaf(2), "y": Leaf(3)}
    system = BDMP("a", {}, leaves, repairers={"r": Repairer(starts_when="x"), "s": Repairer(starts_when="y")})
    assert_same_behaviour(
        system, {("", "a"): 1, ("", "v"): 5, ("a", "av"): 5, ("v", "av"): 1, ("av", "v"): 5}, ["a", "av"]
    )


def test_a_markov_leaf_has_its_own_states_modes_and_transfers():
    spare = MarkovLeaf(
        {("good", "worn"): 2, ("worn", "dead"): 3},
        {("dead", "good"): 7},
        down="dead",
        on_demand={"good": {"good": 0.9, "dead": 0.1}},
        on_release={"worn": {"good": 1}},
    )
    rates = {("good", "a good"): 0.9, ("good", "a dead"): 0.1, ("a good", "a worn"): 2, ("a worn", "a dead"): 3}
    rates |= {("a good", "good"): 5, ("a worn", "good"): 5, ("a dead", "dead"): 5, ("dead", "good"): 7}
    system = with_spare(Leaf(1, repair_rate=5), spare)
    assert_same_behaviour(system, rates | {("dead", "a dead"): 1}, ["a dead"])
    assert "a in repair, b worn" in system.to_process().states


def test_markov_processes_as_leaves_are_independent_parts():
    part = smc.MarkovProcess({(0, 1): 1, (1, 2): 2, (1, 0): 1, (2, 0): 3}, down=[2])
    system, pair = BDMP("top", BOTH, dict.fromkeys("ab", MarkovLeaf(part))), smc.MarkovProcess.parallel([part] * 2)
    np.testing.assert_allclose(system.unreliability(TIMES), pair.unreliability(TIMES))
    np.testing.assert_allclose(system.unavailability(TIMES), pair.unavailability(TIMES))


@settings(max_examples=25)
@given(trees(4), st.booleans(), st.data())
def test_a_leaf_behaves_as_the_markov_leaf_that_spells_it_out(tree, inverted, data):
    gates, names = tree
    target, origin = data.draw(st.permutations(names))[:2]
    leaves = {name: Leaf(0.2 + number, repair_rate=2) for number, name in enumerate(names)}
    spelt = MarkovLeaf(
        {("ok", "ko"): 1, ("ko", "ok"): 3, ("late", "ok"): 3 * 0.6, ("late", "ko"): 3 * 0.4},
        {("ok", "ko"): 0.5, ("ko", "ok"): 3},
        down=["ko", "late"],
        on_demand={"ok": {"ok": 0.6, "ko": 0.4}, "ko": {"late": 1}},
        on_release={"late": {"ko": 1}},
    )
    triggers = {"inverted_triggers" if inverted else "triggers": [(origin, target)]}
    plain = Leaf(1, standby_rate=0.5, on_demand=0.4, repair_rate=3)
    first, second = (BDMP("top", gates, leaves | {target: leaf}, **triggers).to_process() for leaf in (plain, spelt))
    np.testing.assert_allclose(first.unavailability(TIMES), second.unavailability(TIMES), rtol=1e-10)


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (lambda: PriorityAnd("a"), "two inputs or more"),
        (lambda: PriorityAnd("a", "b", until_repair_of="both"), "until_repair_of must be one of"),
        (lambda: smc.FaultTree("top", {"top": PriorityAnd("a", "b")}, ["a", "b"]), "BDMP"),
        (lambda: BDMP("top", {"top": smc.Not("a")}, {"a": Leaf(1)}), "not Not"),
        (lambda: Leaf(1, repair_rate=1, repairer=["r", "r"]), "different ones"),
        (lambda: with_spare(Leaf(1), Leaf(1), inverted_triggers=[("top", "b")]), "Two triggers"),
        (lambda: MarkovLeaf({(0, 1): 1}), "down="),
        (lambda: MarkovLeaf({(0, 1): -1}, down=1), "finite number"),
        (lambda: MarkovLeaf({(1, 0): 1}, down=1), "starts in the down state 1"),
        (lambda: MarkovLeaf({(0, (1,)): 1}, down=0), "strings or integers"),
        (lambda: MarkovLeaf({(0, 1): 1}, down=1, on_demand=0.1), "must look like"),
        (lambda: MarkovLeaf({(0, 1): 1}, down=1, on_demand={0: {1: 0.1}}), "must sum to 1"),
    ],
)
def test_bad_input_is_named(job, message):
    with pytest.raises(smc.SmchainError, match=message):
        job()


def test_the_availability_of_many_independent_leaves_needs_no_states():
    def pairs(count):
        leaves = {f"{side}{n}": Leaf(1e-3, on_demand=0.01, repair_rate=0.1) for n in range(count) for side in "ab"}
        return BDMP("top", {"top": Or(*(And(f"a{n}", f"b{n}") for n in range(count)))}, leaves)

    np.testing.assert_allclose(pairs(5).unavailability(TIMES), pairs(5).to_process().unavailability(TIMES))
    assert pairs(30).steady_state_availability() == pytest.approx((1 - (1 / 101) ** 2) ** 30, rel=1e-12)


def test_an_absorbed_leaf_is_irrelevant():
    leaves = dict.fromkeys("abc", Leaf(1))
    assert BDMP("top", {"top": Or("a", And("a", Or("b", "c")))}, leaves).irrelevant_leaves() == ["b", "c"]
