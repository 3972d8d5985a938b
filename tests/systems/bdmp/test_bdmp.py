import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import smchain as smc
from smchain import BDMP, And, AtLeast, Leaf, Or, Repairer
from smchain.datasets import deferred_repair
from tests.systems.examples import CASES, stiff_process, trees

TIMES = np.array([0.1, 1.0, 5.0])
BOTH = {"top": And("a", "b")}


def with_spare(main, spare, **options):
    return BDMP("top", BOTH, {"a": main, "b": spare}, triggers=[("a", "b")], **options)


def assert_same_behaviour(system, rates, down):
    """Compare with a generator built by hand, which starts in its first state."""
    expected, process = smc.MarkovProcess(rates, initial=next(iter(rates))[0], down=down), system.to_process()
    for measure in ("unreliability", "unavailability"):
        np.testing.assert_allclose(getattr(process, measure)(TIMES), getattr(expected, measure)(TIMES), rtol=1e-10)


@pytest.mark.parametrize(("standby", "refusal"), [(0, 0), (0.4, 0), (0, 0.1), (0.4, 0.1), (0, 1)])
def test_cold_standby_warm_standby_and_failure_on_demand_match_the_closed_form(standby, refusal):
    main, spare = 1.0, 2.0
    process = with_spare(Leaf(main), Leaf(spare, standby_rate=standby, on_demand=refusal)).to_process()
    relief = (np.exp(-spare * TIMES) - np.exp(-(main + standby) * TIMES)) / (main + standby - spare)
    expected = np.exp(-main * TIMES) + (1 - refusal) * main * relief
    np.testing.assert_allclose(process.reliability(TIMES), expected, rtol=1e-11)
    assert process.mttf() == pytest.approx(1 / main + (1 - refusal) * main / (main + standby) / spare)


def test_a_line_of_equal_cold_spares_is_erlang():
    system = BDMP("top", {"top": And(*"abc")}, dict.fromkeys("abc", Leaf(2.0)), triggers=[("a", "b"), ("b", "c")])
    np.testing.assert_allclose(system.to_process().unreliability(TIMES), stats.gamma(3, scale=0.5).cdf(TIMES))


@given(trees(), st.booleans())
def test_without_triggers_it_is_its_fault_tree(tree, trim):
    gates, names = tree
    rates = {name: 0.2 * (number + 1) for number, name in enumerate(names)}
    system = BDMP("top", gates, {name: Leaf(rate) for name, rate in rates.items()}, trim=trim)
    expected = smc.FaultTree("top", gates, rates)
    np.testing.assert_allclose(system.to_process().unreliability(TIMES), expected.unreliability(TIMES), rtol=1e-10)
    assert system.minimal_cut_sets() == expected.minimal_cut_sets()
    repaired = BDMP("top", gates, {name: Leaf(rate, repair_rate=3) for name, rate in rates.items()})
    long_run = expected.probability({name: rate / (rate + 3) for name, rate in rates.items()})
    assert repaired.to_process().steady_state_unavailability() == pytest.approx(long_run, rel=1e-10)


def test_the_deferred_repair_file_is_the_reference_system():
    system, case = deferred_repair(), CASES["deferred_repair"]
    for process in system.to_process(), system.to_process(stop_at_failure=True):
        assert process.mttf() == pytest.approx(11_015_185.33541, rel=1e-11)
        np.testing.assert_allclose(process.unreliability(case["times"]), case["unreliability"], rtol=1e-10)
    merged = BDMP(system.top, system.gates, system.leaves, repairers=system.repairers, merge_identical=True)
    assert len(merged.to_process(stop_at_failure=True).states) == len(stiff_process("deferred_repair").states)


def test_a_repaired_main_sends_its_spare_back_to_standby():
    system = with_spare(
        Leaf(1, repair_rate=5), Leaf(2, standby_rate=0.3, on_demand=0.1, repair_rate=7), demands_wait=False
    )
    rates = {("ok", "a"): 0.9, ("ok", "ab"): 0.1, ("ok", "b"): 0.3, ("a", "ok"): 5, ("a", "ab"): 2}
    rates |= {("b", "ok"): 7, ("b", "ab"): 1, ("ab", "a"): 7, ("ab", "b"): 5}
    assert_same_behaviour(system, rates, ["ab"])


def test_a_shared_repairer_serves_in_order_of_failure():
    leaves = {"a": Leaf(1, repair_rate=5, repairer="r"), "b": Leaf(2, repair_rate=7, repairer="r")}
    rates = {("ok", "a"): 1, ("ok", "b"): 2, ("a", "ab"): 2, ("b", "ba"): 1}
    rates |= {("a", "ok"): 5, ("b", "ok"): 7, ("ab", "b"): 5, ("ba", "a"): 7}
    assert_same_behaviour(BDMP("top", BOTH, leaves, repairers={"r": Repairer()}), rates, ["ab", "ba"])


@pytest.mark.parametrize("merge", [False, True])
def test_two_crews_for_four_machines(merge):
    leaves = dict.fromkeys("abcd", Leaf(1, repair_rate=3, repairer="r"))
    system = BDMP("top", {"top": AtLeast(3, *"abcd")}, leaves, repairers={"r": Repairer(2)}, merge_identical=merge)
    rates = {(k, k + 1): 4 - k for k in range(4)} | {(k, k - 1): 3 * min(k, 2) for k in range(1, 5)}
    assert_same_behaviour(system, rates, [3, 4])


def test_a_deferred_repairer_takes_the_listed_order_and_stays_to_finish():
    leaves = {"a": Leaf(1, repair_rate=5, repairer="r"), "b": Leaf(2, repair_rate=7, repairer="r")}
    system = BDMP("top", BOTH, leaves, repairers={"r": Repairer(starts_when="top")})
    rates = {("ok", "a waits"): 1, ("ok", "b waits"): 2, ("a waits", "ab"): 2, ("b waits", "ab"): 1}
    rates |= {("ab", "b"): 5, ("b", "ok"): 7, ("b", "ba"): 1, ("ba", "a"): 7, ("a", "ok"): 5, ("a", "ab"): 2}
    assert_same_behaviour(system, rates, ["ab", "ba"])


def test_a_repairer_can_be_called_by_an_event_outside_the_tree():
    leaves = {"a": Leaf(1, repair_rate=5, repairer="r"), "visit": Leaf(2)}
    system = BDMP("a", {}, leaves, repairers={"r": Repairer(starts_when="visit")})
    rates = {("", "a"): 1, ("", "v"): 2, ("a", "av"): 2, ("v", "av"): 1, ("av", "v"): 5}
    assert_same_behaviour(system, rates, ["a", "av"])


def test_a_gate_that_only_calls_a_repairer_does_not_start_a_spare():
    gates = {"top": And("a", "backup"), "backup": Or("b"), "call": Or("a", "b")}
    leaves = {"a": Leaf(1), "b": Leaf(2, repair_rate=1, repairer="r")}
    system = BDMP("top", gates, leaves, triggers=[("a", "backup")], repairers={"r": Repairer(starts_when="call")})
    assert system.to_process().mttf() == pytest.approx(1.5)


def test_a_leaf_shared_with_a_running_train_is_required():
    gates = {"top": And("first", "second"), "first": Or("a", "shared"), "second": Or("b", "shared")}
    system = BDMP("top", gates, {"a": Leaf(1), "b": Leaf(2), "shared": Leaf(0.5)}, triggers=[("first", "second")])
    assert_same_behaviour(system, {(0, 1): 1, (0, "lost"): 0.5, (1, "lost"): 2.5}, ["lost"])


def test_a_refusal_sets_off_the_next_demand_at_once():
    leaves = {"a": Leaf(1), "b": Leaf(2, on_demand=0.1), "c": Leaf(3, on_demand=0.2)}
    system = BDMP("top", {"top": And(*"abc")}, leaves, triggers=[("a", "b"), ("b", "c")])
    rates = {(0, "b"): 0.9, (0, "c"): 0.08, (0, "lost"): 0.02, ("b", "c"): 1.6, ("b", "lost"): 0.4}
    assert_same_behaviour(system, rates | {("c", "lost"): 3}, ["lost"])


def diesel_system(**options):
    gates = {"top": And("grid", "backup"), "backup": Or("diesel", "breaker")}
    leaves = {"grid": Leaf(1), "diesel": Leaf(on_demand=0.1, repair_rate=4), "breaker": Leaf(on_demand=0.2)}
    return BDMP("top", gates, leaves, triggers=[("grid", "backup")], **options)


def test_demands_that_come_together_are_independent():
    rates = {(0, "safe"): 0.72, (0, "d"): 0.08, (0, "b"): 0.18, (0, "db"): 0.02, ("d", "safe"): 4, ("db", "b"): 4}
    assert_same_behaviour(diesel_system(), rates, ["d", "b", "db"])


def test_a_later_demand_waits_until_it_is_relevant():
    rates = diesel_system(demand_order=[("diesel", "breaker")]).to_process().rates
    waiting, refused = "grid failed, diesel in repair, breaker demanded", "grid failed, breaker failed"
    expected = {("all sound", "grid failed"): 0.72, ("all sound", refused): 0.18, ("all sound", waiting): 0.1}
    assert rates == pytest.approx(expected | {(waiting, "grid failed"): 3.2, (waiting, refused): 0.8})


def test_trimming_stops_failures_under_a_true_gate():
    leaves = {"a": Leaf(1, repair_rate=5), "b": Leaf(2, repair_rate=7)}
    rates = {("ok", "a"): 1, ("ok", "b"): 2, ("a", "ok"): 5, ("b", "ok"): 7}
    system = BDMP("top", {"top": Or("a", "b")}, leaves, trim=True)
    assert_same_behaviour(system, rates, ["a", "b"])
    assert "trim" in system.notes[0]
    forced = BDMP("top", {"top": Or("a", "b")}, leaves, trim=True, always_relevant=["b"])
    assert_same_behaviour(forced, rates | {("a", "ab"): 2, ("ab", "a"): 7, ("ab", "b"): 5}, ["a", "b", "ab"])


def test_an_ageing_spare_keeps_its_age_on_standby_and_is_repaired_as_new():
    ageing = Leaf(lifetime=smc.PhaseType([1, 0], [[-3, 2], [0, -4]]), repair_rate=6)
    rates = {("new", "a new"): 1, ("old", "a old"): 1, ("a new", "new"): 5, ("a old", "old"): 5}
    rates |= {("a new", "a old"): 2, ("a new", "ab"): 1, ("a old", "ab"): 4, ("ab", "a new"): 6}
    rates |= {("ab", "b"): 5, ("b", "ab"): 1, ("b", "new"): 6}
    assert_same_behaviour(with_spare(Leaf(1, repair_rate=5), ageing), rates, ["ab"])


def test_a_weibull_leaf_is_within_its_reported_error():
    law = stats.weibull_min(1.5, scale=2)
    system = BDMP("a", {}, {"a": Leaf(lifetime=law, phases=3)})
    error = system.leaves["a"].phase_type.error
    assert np.abs(system.to_process().unreliability(TIMES) - law.cdf(TIMES)).max() <= error < 0.01
    assert f"{error:.2g}" in smc.approximate(system, 1, full_output=True).notes[0]


@pytest.mark.parametrize("trim", [False, True])
@pytest.mark.parametrize(
    "repairer", [Repairer(), Repairer(2), Repairer(starts_when="A"), Repairer(2, starts_when="b1")]
)
def test_merging_identical_leaves_changes_nothing(repairer, trim):
    gates = {"top": And("A", "B"), "A": AtLeast(2, "a1", "a2", "a3"), "B": And("b1", "b2")}
    leaves = dict.fromkeys(["b1", "b2"], Leaf(2, standby_rate=0.5, repair_rate=3, repairer="r"))
    leaves |= dict.fromkeys(["a1", "a2", "a3"], Leaf(1, repair_rate=5, repairer="r"))
    options = {"triggers": [("A", "B")], "repairers": {"r": repairer}, "trim": trim}
    full, merged = (BDMP("top", gates, leaves, merge_identical=on, **options).to_process() for on in (False, True))
    assert len(merged.states) < len(full.states) / 2
    np.testing.assert_allclose(merged.unavailability(TIMES), full.unavailability(TIMES), rtol=1e-10)
    assert merged.mttf() == pytest.approx(full.mttf(), rel=1e-10)


def test_a_leaf_with_no_way_to_fail_is_pointed_out():
    result = smc.approximate(BDMP("top", BOTH, {"a": Leaf(1), "b": Leaf(repair_rate=1)}), 5, full_output=True)
    assert result.value == 0 and "'b' never fails" in result.notes[0]


PAIR = {"a": Leaf(1), "b": Leaf(1)}


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (lambda: Leaf(-1), "rate must be"),
        (lambda: Leaf(repair_rate=math.inf), "repair_rate must be"),
        (lambda: Leaf(standby_rate=math.nan), "standby_rate must be"),
        (lambda: Leaf(on_demand=1.5), "between 0 and 1"),
        (lambda: Leaf(1, repairer="r"), "needs a repair_rate"),
        (lambda: Leaf(lifetime=stats.expon()), "how many phases"),
        (lambda: Leaf(1, lifetime=stats.expon(), phases=1), "not both"),
        (lambda: Leaf(1, phases=2), "goes with a lifetime"),
        (lambda: Leaf(lifetime=smc.PhaseType([0.5, 0.5], -np.eye(2))), "start in one phase"),
        (lambda: Repairer(0), "crews"),
        (lambda: BDMP("top", BOTH, {"a": 1, "b": 1}), "'a' in leaves must be a Leaf"),
        (lambda: BDMP("top", BOTH, PAIR, triggers=[("a", "c")]), "Unknown name 'c' in triggers"),
        (lambda: BDMP("top", BOTH, PAIR, triggers=("a", "b")), "triggers must look like"),
        (lambda: BDMP("top", BOTH, PAIR, triggers=[("a", "b"), ("top", "b")]), "Two triggers"),
        (lambda: BDMP("top", BOTH, PAIR, demand_order=[("a", "b")]), "cannot fail on demand"),
        (lambda: diesel_system(demand_order=[("diesel", "breaker", "diesel")]), "cycle in demand_order"),
        (lambda: BDMP("a", {}, {"a": Leaf(1, repair_rate=1, repairer="r")}), "unknown repairer 'r'"),
        (lambda: BDMP("top", BOTH, PAIR, repairers={"r": Repairer()}), "No leaf has the repairer 'r'"),
        (lambda: BDMP("top", BOTH, PAIR, repairers={"r": Repairer(starts_when="c")}), "starts_when of 'r'"),
        (lambda: BDMP("a", {}, PAIR), "Not connected .* 'b'"),
        (lambda: BDMP("top", BOTH, PAIR).to_process(max_states=3), "more than 3 states.*approximate"),
    ],
)
def test_bad_input_is_named(job, message):
    with pytest.raises(smc.SmchainError, match=message):
        job()


def test_a_bdmp_answers_what_a_fault_tree_does():
    system = with_spare(Leaf(1.0), Leaf(1.0))
    np.testing.assert_allclose(system.reliability(TIMES), stats.gamma(2).sf(TIMES))
    np.testing.assert_allclose(system.unreliability(TIMES), stats.gamma(2).cdf(TIMES))
    assert system.mttf() == pytest.approx(2)
