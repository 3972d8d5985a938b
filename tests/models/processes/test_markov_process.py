import itertools
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, sparse, stats

import smchain as smc
from smchain.models.explorable import Explorable
from tests.models.processes.random_processes import precise_law_and_integral, processes

STIFF = json.loads((Path(__file__).parent / "stiff_processes.json").read_text())["cases"]
FAIL, REPAIR = 0.02, 0.5
UNIT = smc.MarkovProcess({("ok", "failed"): FAIL, ("failed", "ok"): REPAIR}, initial="ok", down=["failed"])


@pytest.mark.parametrize("case", STIFF.values(), ids=STIFF)
def test_stiff_reference_values(case):
    rates = {(source, target): rate for source, target, rate in case["rates"]}
    process = smc.MarkovProcess(rates, initial=case["initial"], down=case["down"])
    assert_allclose(process.unreliability(case["times"]), case["unreliability"], rtol=1e-11)
    assert_allclose([process.mttf(), process.time_before_failure().sum()], case["mttf"], rtol=1e-11)


def test_sixteen_components_down_when_five_are_failed():
    states = [frozenset(failed) for count in range(6) for failed in itertools.combinations(range(16), count)]
    rates = {(state, state - {i}): 0.1 * (1 + i / 20) for state in states for i in state}
    rates |= {(state - {i}, state): 1e-4 * (1 + i / 10) for state in states for i in state}
    process = smc.MarkovProcess(rates, frozenset(), [state for state in states if len(state) == 5])
    assert len(process.states) == 6885
    assert process.unreliability(1e6) == pytest.approx(9.0405e-6, rel=1e-5)
    assert process.reliability(process.mttf()) == pytest.approx(np.exp(-1), rel=1e-9)
    # The process is reversible, so its stationary law has product form.
    weights = [np.prod([1e-3 * (1 + i / 10) / (1 + i / 20) for i in state]) for state in process.states]
    assert_allclose(process.stationary_distribution(), np.divide(weights, sum(weights)), rtol=1e-11)


def test_one_unit_has_its_closed_forms():
    times, total = np.array([0, 1e-9, 2.5, 40, 3000]), FAIL + REPAIR
    unavailability = -FAIL / total * np.expm1(-total * times)
    up_time = (REPAIR * times + unavailability) / total
    for measure, exact in [
        (UNIT.reliability(times), np.exp(-FAIL * times)),
        (UNIT.unreliability(times), -np.expm1(-FAIL * times)),
        (UNIT.unavailability(times), unavailability),
        (UNIT.availability(times), 1 - unavailability),
        (UNIT.maintainability(times), -np.expm1(-REPAIR * times)),
        (UNIT.failure_rate(times), FAIL),
        (UNIT.expected_time_in(times, "ok"), up_time),
        (UNIT.expected_failures(times), FAIL * up_time),
        (UNIT.expected_jumps(times, "ok", "failed"), FAIL * up_time),
        (UNIT.expected_visits(times, "ok"), 1 + REPAIR * (times - up_time)),
        (UNIT.renewal_function(times)["ok", "ok"], 1 + REPAIR * (times - up_time)),
        (UNIT.expected_reward(times, {"ok": 3, "failed": -1}), 4 * up_time - times),
        (UNIT.holding_sf(times)["ok"], np.exp(-FAIL * times)),
        (UNIT.holding_cdf(times, start="failed"), -np.expm1(-REPAIR * times)),
        (UNIT.cumulative_kernel(times)["ok", "failed"], -np.expm1(-FAIL * times)),
        (
            [UNIT.mttf(), UNIT.mean_up_time(), UNIT.mttr(), UNIT.mean_down_time(), UNIT.mtbf()],
            [50, 50, 2, 2, 52],
        ),
        ([UNIT.failure_frequency(), UNIT.steady_state_availability()], [1 / 52, 50 / 52]),
        (UNIT.time_per_year(5200), [5000, 200]),
        (UNIT.mean_first_passage_times(), [[52, 50], [2, 52]]),
        (UNIT.transition_matrix(), [[0, 1], [1, 0]]),
    ]:
        assert_allclose(measure, exact, rtol=1e-11)
    assert UNIT.most_probable_states(1).index.tolist() == ["ok"]


@settings(max_examples=15)
@given(processes(orders=12, most_states=4), st.sampled_from([1e-6, 0.7, 30, 1e5, 1e13]))
def test_random_stiff_processes_match_high_precision(process, time):
    law, integral = precise_law_and_integral(process, time, digits=120)
    assert_allclose(process.state_probabilities(time), law, rtol=1e-10, atol=1e-100)
    assert_allclose(
        [process.expected_time_in(time, state) for state in process.states], integral, rtol=1e-10, atol=1e-100
    )
    stopped = precise_law_and_integral(process, time, absorbing=process.down)[0]
    assert_allclose(process.unreliability(time), stopped[list(process.down)].sum(), rtol=1e-10)


@settings(max_examples=20)
@given(processes(orders=130, most_states=7))
def test_probabilities_stay_between_0_and_1(process):
    times = [0, 1e-30, 1, 1e60, 1e140]
    laws = [process.state_probabilities(times).to_numpy(), process.stationary_distribution().to_numpy()[None]]
    for law in laws:
        assert_allclose(law.sum(axis=1), 1, rtol=1e-12)
    for values in [*laws, process.reliability(times), process.unavailability(times)]:
        assert np.all((values >= 0) & (values <= 1))
    assert process.mttf() >= 0


@given(processes())
def test_the_long_run_is_the_limit_of_the_transient(process):
    assert_allclose(process.state_probabilities(1e12), process.stationary_distribution(), rtol=1e-10)
    assert process.expected_failures(1e18) / 1e18 == pytest.approx(process.failure_frequency(), abs=1e-12)


def test_answers_have_the_shapes_of_other_models():
    assert isinstance(UNIT.reliability(3), float)
    assert UNIT.reliability([5, 1, 5]).index.equals(pd.Index([5, 1, 5], name="time"))
    assert UNIT.transition_function([1, 2]).columns.names == ["from", "to"]
    assert_allclose(UNIT.transition_function(3), linalg.expm(3 * UNIT.generator.toarray()))
    assert_allclose(UNIT.transition_function(3, start="failed"), UNIT.transition_function(3).loc["failed"])


def test_huge_times_and_a_start_in_a_down_state():
    assert_allclose(UNIT.availability([1e18, 1.7e308]), 50 / 52, rtol=1e-12)
    assert UNIT.expected_failures(1e300) == pytest.approx(1e300 / 52)
    assert UNIT.reliability(1e300) == UNIT.reliability(0, start="failed") == UNIT.mttf(start="failed") == 0
    with pytest.warns(smc.SmchainWarning, match="NaN"):
        assert np.isnan(UNIT.failure_rate(1e9))


def test_reducible_process_with_tuple_labels():
    new, safe, lost = ("new", 0), ("safe", 1), ("lost", 2)
    process = smc.MarkovProcess({(new, safe): 3.0, (new, lost): 1.0}, down=lost)
    assert process.mttf() == process.mttr() == np.inf
    assert process.unreliability(1e9) == pytest.approx(0.25)
    assert process.time_before_failure().to_dict() == {new: 0.25, safe: np.inf}
    assert process.stationary_distribution().to_dict() == {new: 0, safe: 0.75, lost: 0.25}
    assert process.mean_up_time(start=safe) == np.inf
    with pytest.raises(smc.UndefinedError, match="no longer occur"):
        process.mean_up_time()


def test_mean_up_time_averages_over_closed_classes():
    rates = {(0, 1): 1, (0, 3): 3, (1, 2): 0.1, (2, 1): 1, (3, 4): 0.5, (4, 3): 1}
    assert smc.MarkovProcess(rates, down=[2, 4]).mean_up_time() == pytest.approx(0.25 * 10 + 0.75 * 2)


def test_repairs_start_from_the_first_down_state_entered():
    rates = {("ok", "minor"): 3, ("ok", "major"): 1, ("minor", "ok"): 1, ("major", "ok"): 0.1}
    process = smc.MarkovProcess(rates, down=["minor", "major"])
    assert process.mttr() == pytest.approx(0.75 + 2.5)
    assert process.maintainability(2) == pytest.approx(1 - 0.75 * np.exp(-2) - 0.25 * np.exp(-0.2))


def test_instantaneous_states_are_the_limit_of_fast_ones():
    rates = {("main", "switch"): 0.01, ("spare", "lost"): 0.02, ("spare", "main"): 1, ("lost", "switch"): 0.3}
    branches = {"switch": {"spare": 0.9, "retry": 0.1}, "retry": {"switch": 0.5, "lost": 0.4, "retry": 0.1}}
    initial = {"main": 0.5, "switch": 0.5}
    exact = smc.MarkovProcess(rates, initial, "lost", instantaneous=branches)
    fast = {(state, to): 1e12 * p for state, row in branches.items() for to, p in row.items() if to != state}
    near = smc.MarkovProcess(rates | fast, initial, "lost")
    assert exact.states == ("main", "spare", "lost")
    assert_allclose(exact.unavailability([1, 50]), near.unavailability([1, 50]), rtol=1e-9)
    assert exact.mttf() == pytest.approx(near.mttf(), rel=1e-9)


@pytest.mark.parametrize("form", [np.array, sparse.csr_matrix, sparse.coo_array, list, lambda a: a * (a > 0)])
def test_from_generator(form):
    process = smc.MarkovProcess.from_generator(form(UNIT.generator.toarray()), UNIT.states, down="failed")
    assert process.rates == UNIT.rates


def test_a_labelled_generator_is_read_by_its_labels():
    frame = pd.DataFrame(UNIT.generator.toarray(), UNIT.states, UNIT.states)[["failed", "ok"]]
    assert smc.MarkovProcess.from_generator(frame).rates == UNIT.rates
    assert smc.MarkovProcess.from_generator(frame, ["failed", "ok"]).rates == UNIT.rates
    assert smc.MarkovProcess.from_generator(frame, ["u", "d"]).rates == {("u", "d"): FAIL, ("d", "u"): REPAIR}
    with pytest.raises(smc.ModelError, match="but the generator is labelled"):
        smc.MarkovProcess.from_generator(frame, ["failed", "OK"])


def test_it_can_be_explored():
    assert isinstance(UNIT, Explorable)
    assert (UNIT.initial_state, UNIT.successors("ok"), UNIT.is_down("failed")) == (
        "ok",
        {"failed": FAIL},
        True,
    )


def test_simulated_paths_follow_the_model():
    process = smc.MarkovProcess({(0, 1): 0.3, (0, 2): 0.1, (1, 0): 1.0}, down=[2])
    paths = process.simulate(8, units=4000, seed=1)
    table = paths.sojourns
    assert_allclose(table.groupby("unit")["duration"].sum(), 8)
    last = table.groupby("unit")["state"].last()
    counts = [(last == state).sum() for state in process.states]
    assert stats.chisquare(counts, 4000 * process.state_probabilities(8)).pvalue > 1e-3
    assert table.equals(process.simulate(8, units=4000, seed=1).sojourns)
    with pytest.warns(smc.SmchainWarning, match="shorter step"):
        UNIT.simulate(1e4, step=10, seed=1)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: smc.MarkovProcess({("a", "b"): -1}), r"rate of \('a', 'b'\)"),
        (lambda: smc.MarkovProcess({("a", "b"): np.nan}), "finite"),
        (lambda: smc.MarkovProcess({("a", "b"): np.inf}), "instantaneous="),
        (lambda: smc.MarkovProcess({("a", "b"): "0.1"}), "finite number"),
        (lambda: smc.MarkovProcess({("a", "a"): 1}), "itself"),
        (lambda: smc.MarkovProcess({"ab": 1}), "pairs"),
        (lambda: smc.MarkovProcess({}), "at least one state"),
        (lambda: smc.MarkovProcess(np.eye(2)), "from_generator"),
        (lambda: smc.MarkovProcess({("a", "b"): 1}, down="c"), "Unknown state 'c'"),
        (lambda: smc.MarkovProcess({("a", "b"): 1}).reliability(1), "down="),
        (lambda: smc.MarkovProcess({("b", "a"): 1}, "a", "b").mttr(), "start="),
        (lambda: smc.MarkovProcess.from_generator([[-1, 2], [1, -2]]), "transpose"),
        (lambda: smc.MarkovProcess.from_generator([[0.9, 0.1], [0.5, 0.5]]), "sums to 1"),
        (lambda: smc.MarkovProcess.from_generator([[0, -1], [1, 0]]), r"rate of \(0, 1\)"),
        (lambda: smc.MarkovProcess.from_generator([[0, 1]]), "square"),
        (lambda: smc.MarkovProcess({(0, 1): 1}, instantaneous={1: {0: 0.5}}), "sum to 0.5"),
        (lambda: smc.MarkovProcess({(0, 1): 1}, instantaneous={1: {2: 1}, 2: {1: 1}}), "never lead"),
        (lambda: smc.MarkovProcess({(0, 1): 1}, down=1, instantaneous={1: {0: 1}}), "cannot be down"),
        (lambda: smc.MarkovProcess({(0, 1): 1}, instantaneous={0: {1: 1}}), "also have rates"),
        (lambda: UNIT.reliability(-1), "not negative"),
        (lambda: UNIT.reliability("90d"), "plain numbers"),
        (lambda: UNIT.simulate(10, units=0), "units"),
    ],
)
def test_bad_input_is_named(attempt, message):
    with pytest.raises(smc.SmchainError, match=message):
        attempt()


def test_rates_whose_ratio_underflows_are_refused_rather_than_dropped():
    def process(slow, fast):
        return smc.MarkovProcess({(0, 1): slow, (1, 0): fast, (0, 2): slow}, down=[2])

    assert process(1e-140, 1e140).unreliability(1e140) == pytest.approx(1 - np.exp(-1))
    assert process(1e-308, 1.0).unreliability(1e6) < 1e-280
    assert process(1e-308, 1.0).reliability(1e100) == 1
    for slow, fast in [(1e-200, 1e200), (1e-308, 1e300)]:
        with pytest.raises(smc.LimitError, match="a ratio that a float cannot hold"):
            process(slow, fast).unreliability(1 / slow)


@pytest.mark.parametrize("rate", [1e-308, 1e308])
def test_rates_at_the_ends_of_the_floats(rate):
    process = smc.MarkovProcess({(0, 1): rate}, down=[1])
    assert_allclose(process.unreliability([1 / rate, 1]), -np.expm1([-1, -rate]), rtol=1e-12)


def test_life_quantiles():
    fractions = np.array([1e-30, 0.1, 1 - 1e-12])
    assert_allclose(UNIT.life_quantile(fractions), -np.log1p(-fractions) / FAIL, rtol=1e-10)
    assert UNIT.life_quantile(0.5, start="failed") == 0
    may_escape = smc.MarkovProcess({("new", "failed"): 1, ("new", "safe"): 1}, down="failed")
    assert may_escape.life_quantile([0.25, 0.5]).tolist() == [pytest.approx(np.log(2) / 2), np.inf]
    assert may_escape.absorbing == ("failed", "safe")
