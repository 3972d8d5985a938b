import math

import numpy as np
import pytest
from scipy import stats

import smchain as smc
from smchain import And, AtLeast, FaultTree, Or


def test_bridge_with_weibull_components():
    cuts = Or(And("a", "b"), And("d", "e"), And("a", "c", "e"), And("b", "c", "d"))
    law = stats.weibull_min(2, scale=100)
    bridge = FaultTree("top", {"top": cuts}, dict.fromkeys("abcde", law))
    times, terms = np.array([0, 10, 80, 300]), {2: 2, 3: 2, 4: -5, 5: 2}
    expected = sum(factor * law.sf(times) ** power for power, factor in terms.items())
    np.testing.assert_allclose(bridge.reliability(times), expected, rtol=1e-12)
    assert bridge.mttf() == pytest.approx(law.mean() * sum(f / p**0.5 for p, f in terms.items()), rel=1e-9)


def test_tiny_probabilities_keep_their_digits_at_both_ends():
    system = FaultTree("top", {"top": And("a", "b", "c")}, dict.fromkeys("abc", 1e-9))
    assert system.unreliability(1) == pytest.approx((-math.expm1(-1e-9)) ** 3, rel=1e-12, abs=0)
    assert system.reliability(1e11) == pytest.approx(3 * math.exp(-100), rel=1e-12, abs=0)
    assert system.mttf() == pytest.approx(1e9 * 11 / 6, rel=1e-9)


def test_large_trees_need_no_enumeration_or_recursion():
    names = [f"x{number}" for number in range(1500)]
    vote = FaultTree("top", {"top": AtLeast(30, *names[:100])}, names[:100])
    assert vote.probability(dict.fromkeys(names[:100], 0.1)) == pytest.approx(stats.binom(100, 0.1).sf(29))
    ladder = {f"g{n}": Or(f"g{n - 1}" if n > 1 else "x0", names[n]) for n in range(1, 1500)}
    assert FaultTree("g1499", ladder, dict.fromkeys(names, 1e-3)).reliability(1) == pytest.approx(math.exp(-1.5))


def test_a_leaf_may_be_a_model_or_never_fail():
    model = smc.MarkovProcess({("ok", "lost"): 2.0}, initial="ok", down=["lost"])
    assert FaultTree("top", {"top": Or("a", "b")}, {"a": model, "b": 0}).mttf() == pytest.approx(0.5)
    assert FaultTree("top", {"top": And("a", "b")}, {"a": 1, "b": 0}).mttf() == math.inf


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (lambda: FaultTree("g", {"g": Or("h", "a"), "h": And("g", "a")}, ["a"]), "cycle in the gates: '"),
        (lambda: FaultTree("g", {"g": Or("a", And("g", "a"))}, ["a"]), "cycle in the gates: 'g'"),
        (lambda: FaultTree("g", {"g": Or("a", "c")}, ["a"]), "Unknown name 'c' in gate 'g'"),
        (lambda: FaultTree("top", {}, ["a"]), "Unknown name 'top'"),
        (lambda: FaultTree("a", {"a": Or("a")}, ["a"]), "both a gate and a leaf"),
        (lambda: FaultTree("a", {}, ["a", "b"]), "Not connected to the top event: 'b'"),
        (lambda: FaultTree("g", {"g": ["a"]}, ["a"]), "must be an And"),
        (lambda: FaultTree("a", {}, {"a": -1}), "rate of 'a'"),
        (lambda: FaultTree("a", {}, {"a": "1e-3"}), "lifetime of 'a'"),
        (lambda: FaultTree("a", {}, ["a"]).reliability(1), "No lifetime is given for 'a'"),
        (lambda: FaultTree("a", {}, ["a"]).probability({}), "No probability is given for 'a'"),
        (lambda: FaultTree("a", {}, ["a"]).probability({"a": 2}), "between 0 and 1"),
        (lambda: FaultTree("a", {}, {"a": 1}).reliability(-1), "not negative"),
        (lambda: FaultTree("g", {"g": Or("a")}, ["a"]).works("g"), "is a gate"),
        (lambda: AtLeast(3, "a", "b"), "at least 3"),
        (lambda: And("a", "a"), "twice"),
        (lambda: And(["a", "b"]), "each its own argument"),
        (lambda: Or(), "at least one input"),
    ],
)
def test_bad_input_is_named(job, message):
    with pytest.raises(smc.SmchainError, match=message):
        job()
