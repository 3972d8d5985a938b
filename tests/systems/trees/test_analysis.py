"""Probabilities, importance, cut sets and availability, against enumeration and closed forms."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import smchain as smc
from smchain import And, AtLeast, BasicEvent, FaultTree, House, Not, Or, Xor
from smchain.numerics import jit
from smchain.systems.trees import decision_diagram, kernels

KERNELS = ("conjoin", "compact", "chances", "slopes", "minimal_sets")
CHAIN = smc.MarkovChain([[0.9, 0.1], [0.5, 0.5]], down=1)


@st.composite
def any_trees(draw):
    """Gates of every kind, over leaves that may be repeated."""
    leaves = [f"x{number}" for number in range(draw(st.integers(1, 7)))]
    gates, events, unused = {}, list(leaves), set(leaves)
    for name in [*(f"g{number}" for number in range(draw(st.integers(0, 7)))), "top"]:
        inputs = draw(st.sets(st.sampled_from(events), min_size=1, max_size=3))
        inputs = sorted(inputs | unused if name == "top" else inputs)
        items = [Not(item) if draw(st.integers(0, 5)) == 5 else item for item in inputs]
        if draw(st.integers(0, 12)) == 12:
            items.append(House(draw(st.booleans())))
        count = draw(st.integers(1, len(items)))
        gates[name] = draw(st.sampled_from([And(*items), Or(*items), AtLeast(count, *items), Xor(*items)]))
        events.append(name)
        unused = (unused - set(inputs)) | {name}
    return gates, {name: draw(st.sampled_from([0.5, 0.9, 0.3, 0.01])) for name in leaves}


def occurs(gates, event, failed):
    if isinstance(event, str):
        return occurs(gates, gates[event], failed) if event in gates else event in failed
    if isinstance(event, House):
        return event.occurs
    true = sum(occurs(gates, item, failed) for item in event.inputs)
    return not true if isinstance(event, Not) else true % 2 == 1 if isinstance(event, Xor) else true >= event.count


def least(sets):
    return [each for each in sets if not any(set(other) < set(each) for other in sets)]


@given(any_trees())
def test_everything_matches_enumeration(drawn):
    gates, chances = drawn
    tree = FaultTree("top", gates, {name: BasicEvent(chance) for name, chance in chances.items()})
    subsets = [cut for size in range(len(chances) + 1) for cut in itertools.combinations(chances, size)]
    cuts = [cut for cut in subsets if occurs(gates, "top", cut)]

    def total(**known):
        own = chances | known
        return sum(math.prod(p if name in cut else 1 - p for name, p in own.items()) for cut in cuts)

    assert [cut for cut in subsets if not tree.works(cut)] == cuts
    assert tree.probability() == pytest.approx(total(), rel=1e-12, abs=0)
    minimal = least(cuts)
    assert (tree.minimal_cut_sets(), tree.count_cut_sets()) == (minimal, len(minimal))
    assert tree.minimal_cut_sets(max_order=2) == [cut for cut in minimal if len(cut) <= 2]
    idle = [name for name in chances if all(tree.works(cut) == tree.works([*cut, name]) for cut in subsets)]
    assert tree.irrelevant_leaves() == idle
    assert list(map(len, tree.minimal_cut_sets(first=3))) == list(map(len, minimal[:3]))
    assert tree.minimal_path_sets() == least([up for up in subsets if not occurs(gates, "top", chances.keys() - up)])
    likeliest = sorted((math.prod(map(chances.get, cut)) for cut in minimal), reverse=True)[:4]
    assert list(tree.likeliest_cut_sets(4).probability) == pytest.approx(likeliest)
    for name, row in tree.importance().iterrows() if cuts else ():
        failed, sound = total(**{name: 1}), total(**{name: 0})
        expected = [chances[name], failed - sound, 1 - sound / total(), failed / total()]
        assert list(row) == pytest.approx([*expected, total() / sound if sound else math.inf], rel=1e-8, abs=1e-12)


def answers(gates, chances):
    tree = FaultTree("top", gates, list(chances))
    return tree.probability(chances), list(tree.birnbaum(chances)), tree.minimal_cut_sets()


@given(any_trees())
def test_plain_and_compiled_loops_give_the_same_bits(drawn):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(jit, "PLAIN_SECONDS", 0)
        expected = answers(*drawn)
        for name in KERNELS:
            patch.setattr(kernels, name, getattr(kernels, name).__wrapped__)
        assert answers(*drawn) == expected


def test_only_a_large_tree_waits_for_the_compiler(monkeypatch):
    monkeypatch.setattr(jit, "compiled", lambda *_, **__: None)  # Calling the compiled form is then a TypeError.
    for name in KERNELS:
        monkeypatch.setattr(kernels, name, jit.compiled_once_busy(getattr(kernels, name).__wrapped__))
    tree = FaultTree("t", {"t": AtLeast(2, *"abc")}, dict.fromkeys("abc", 1))
    assert (tree.mttf(), tree.count_cut_sets(), len(tree.importance(time=1))) == pytest.approx((5 / 6, 3, 3))
    with pytest.raises(TypeError, match="not callable"):
        tangled(150).probability()


def test_importance_keeps_its_digits_where_one_leaf_decides():
    leaves = {"a": BasicEvent(0.1), "b": BasicEvent(1e-10), "c": BasicEvent(1e-10)}
    table = FaultTree("top", {"top": Or("a", And("b", "c"))}, leaves).importance()
    assert table.risk_reduction["a"] == pytest.approx(1e19)
    assert table.fussell_vesely["b"] == pytest.approx(9e-20, abs=0)


@pytest.mark.parametrize("measure", ["fussell_vesely", "risk_reduction"])
def test_the_plot_ranks_the_leaves(measure):
    tree = FaultTree("top", {"top": And(Or("a", "b"), "$c^$")}, ["a", "b", "$c^$"])
    ax = tree.plot_importance({"a": 0.1, "b": 0.2, "$c^$": 0.1}, measure=measure, count=2)
    ax.figure.canvas.draw()
    assert [label.get_text() for label in ax.get_yticklabels()] == [r"\$c^\$", "b"]


def interleaved(size):
    x, y = [f"x{number}" for number in range(size)], [f"y{number}" for number in range(size)]
    return FaultTree("t", {"t": And(Or(*x), Or(*map(And, x, y)))}, dict.fromkeys(x + y, BasicEvent(0.01)))


def test_a_tree_whose_written_order_is_exponential():
    assert interleaved(60).probability() == pytest.approx(1 - (1 - 1e-4) ** 60)


def tangled(size):
    names = [f"x{number}" for number in range(size)]
    pairs = np.random.default_rng(0).integers(1, size, 2 * size)
    gate = Or(*(And(names[n % size], names[(n + gap) % size]) for n, gap in enumerate(pairs)))
    return FaultTree("t", {"t": gate}, dict.fromkeys(names, BasicEvent(0.1)))


def test_full_tables_and_races_do_not_change_the_answer(monkeypatch):
    expected = tangled(50).probability()
    monkeypatch.setattr(decision_diagram, "_HEAD_START", 0)
    assert tangled(50).probability() == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("limit", ["MAX_NODES", "MAX_WORK"])
def test_a_tree_that_is_too_large_is_refused(monkeypatch, limit):
    monkeypatch.setattr(decision_diagram, limit, 2**14)
    with pytest.raises(smc.LimitError, match="decision diagram is too large"):
        tangled(150).probability()


def test_cut_sets_are_counted_and_ranked_without_a_list():
    groups = [[f"e{row}_{column}" for column in range(11)] for row in range(20)]
    leaves = dict.fromkeys(["power", *itertools.chain(*groups)], 1e-3)
    tree = FaultTree("t", {"t": Or("power", And(*(Or(*group) for group in groups)))}, leaves)
    assert tree.count_cut_sets() == 11**20 + 1
    assert tree.minimal_cut_sets(1) == tree.minimal_cut_sets(first=1) == [("power",)]
    assert list(map(len, tree.likeliest_cut_sets(3, time=10).cut_set)) == [1, 20, 20]
    with pytest.raises(smc.LimitError, match="first=10"):
        tree.minimal_cut_sets()


def test_repairable_leaves_agree_with_the_markov_process():
    gates, rates = {"top": Or("a", AtLeast(2, "b", "c", "d"))}, {"a": 1e-3, "b": 0.01, "c": 0.02, "d": 0.03}
    process = smc.BDMP(
        "top", gates, {name: smc.Leaf(rate, repair_rate=0.2) for name, rate in rates.items()}
    ).to_process()
    leaves = {name: BasicEvent(rate=rate, repair_rate=0.2) for name, rate in rates.items()}
    leaves["d"] = smc.MarkovProcess({("up", "down"): 0.03, ("down", "up"): 0.2}, down="down")
    tree = FaultTree("top", gates, leaves)
    np.testing.assert_allclose(tree.unavailability([0, 1e-6, 3, 500]), process.unavailability([0, 1e-6, 3, 500]), 1e-8)
    for name in ("steady_state_availability", "failure_frequency", "mtbf", "mean_up_time", "mean_down_time"):
        assert getattr(tree, name)() == pytest.approx(getattr(process, name)())
    assert tree.probability(time=math.inf) == pytest.approx(process.steady_state_unavailability())


def test_in_the_long_run_a_lifetime_has_ended_and_a_probability_stays():
    leaves = {"worn": smc.PhaseType([1], [[-1e-3]]), "weak": BasicEvent(0.25), "sound": 0}
    assert FaultTree("t", {"t": Or(And("worn", "weak"), "sound")}, leaves).steady_state_unavailability() == 0.25


def test_ignored_repairs_are_warned_of_unless_they_come_too_late():
    unit = smc.MarkovProcess({("ok", "ko"): 1e-3, ("ko", "ok"): 0.1}, down=["ko"])
    with pytest.warns(smc.SmchainWarning, match="ignores the repairs of 'a', 'b'"):
        found = FaultTree("t", {"t": And("a", "b")}, {"a": unit, "b": unit}).unreliability(1e3)
    assert found == pytest.approx(math.expm1(-1) ** 2)
    assert FaultTree("t", {"t": Or("a", "b")}, {"a": unit, "b": unit}).mttf() == pytest.approx(500)


def test_a_unit_of_time_converts_leaves_and_times():
    daily = smc.SemiMarkovChain({("up", "down"): (1, smc.Geometric(0.5))}, down="down", step="1d")
    tree = FaultTree("t", {"t": Or("a", "b")}, {"a": daily, "b": 0.01}, time_unit="hours")
    assert tree.reliability("2d") == tree.reliability(48) == pytest.approx(0.25 * math.exp(-0.48))
    with pytest.raises(smc.ModelError, match='time_unit="hours"'):
        FaultTree("a", {}, {"a": daily})


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (lambda: FaultTree("t", {"t": Not("a")}, {"a": 1}).reliability(1), "Ask for probability or unavailability"),
        (lambda: FaultTree("a", {}, {"a": 1}).probability(), "give time="),
        (lambda: FaultTree("a", {}, {"a": 1}).mtbf(), "no leaf is repaired"),
        (lambda: FaultTree("a", {}, {"a": 1}).reliability(1, level=0.9), "no leaf of this tree is a fit"),
        (lambda: FaultTree("a", {}, {"a": BasicEvent(0)}).importance(), "birnbaum"),
        (lambda: FaultTree("t", {"t": Or("a", "b")}, dict.fromkeys("ab", CHAIN)).mtbf(), "at the same instant"),
        (lambda: BasicEvent(1.5), "between 0 and 1"),
        (lambda: BasicEvent(rate=-1), "not negative"),
        (lambda: House("yes"), "true or false"),
    ],
)
def test_bad_input_is_named(job, message):
    with pytest.raises(smc.SmchainError, match=message):
        job()
