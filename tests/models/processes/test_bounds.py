import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import smchain as smc
from smchain.models.processes.examples import active_redundancy, common_cause
from tests.models.processes.random_processes import processes

# The common-cause system with its default parameters, solved by uniformization outside this package.
TIMES = [6000, 12000, 24000, 60000]
COMMON_CAUSE = [
    ("expected_visits", [0], [1.0014746497, 1.0048657603, 1.013517365, 1.0330745687]),
    (
        "expected_jumps",
        [range(11), range(11, 501)],
        [0.0059820359461, 0.011928287181, 0.023714336514, 0.0584125311],
    ),
    ("expected_time_in", [range(6)], [5982.0352943, 11928.222294, 23709.213995, 57453.873003]),
    (
        "expected_time_in",
        [range(150, 501)],
        [4.1599773302e-06, 6.3798772155e-05, 0.00094309606427, 0.030302427992],
    ),
    (
        "expected_time_in",
        [range(200, 501)],
        [3.3945051544e-10, 1.1151856498e-08, 3.7454033912e-07, 4.0004072677e-05],
    ),
]
MEASURES = {
    "reliability": [],
    "unreliability": [],
    "availability": [],
    "unavailability": [],
    "probability_in": [1],
    "transition_function": [],
    "renewal_function": [],
    "expected_visits": [0],
    "expected_jumps": [0, [0, 1]],
    "expected_failures": [],
    "expected_time_in": [[1]],
    "expected_reward": [{0: 2.0, 1: -3.0}],
}
PAIR = active_redundancy(0.05, 0.5)


def assert_holds(bounds, exact):
    assert np.all(bounds.lower <= exact) and np.all(exact <= bounds.upper)


def with_exponential_laws(process):
    exits = dict(zip(process.states, -process.generator.diagonal(), strict=True))
    transitions = {
        pair: (rate / exits[pair[0]], stats.expon(scale=1 / exits[pair[0]])) for pair, rate in process.rates.items()
    }
    return smc.SemiMarkovProcess(transitions, process.initial, process.down, states=process.states)


@pytest.mark.parametrize(("measure", "arguments", "reference"), COMMON_CAUSE)
def test_common_cause_reference_values(measure, arguments, reference):
    process = common_cause()
    assert_allclose(getattr(process, measure)(TIMES, *arguments), reference, rtol=1e-9)
    # At longer steps an upper bound on a time is cut off at t, and starts out narrower than the rule.
    coarse, fine = (getattr(process.bounds(step), measure)(TIMES, *arguments) for step in (100, 50))
    assert_holds(coarse, reference)
    assert_holds(fine, reference)
    assert_allclose(coarse.width / fine.width, 2, rtol=0.02)


def test_common_cause_bounds_at_step_50():
    bounds = common_cause().bounds(step=50).expected_time_in(60000, range(6))
    assert_allclose([bounds.lower, bounds.upper], [57390.35, 57517.43], atol=0.005, rtol=0)


@settings(max_examples=12)
@given(processes(), st.sampled_from([0.004, 0.3, 2.0]))
def test_bounds_hold_the_exact_value(process, step):
    times = [0, 0.01, 4, 7.77]
    for model in (process, with_exponential_laws(process)):
        for measure, arguments in MEASURES.items():
            bounds = getattr(model.bounds(step), measure)(times, *arguments)
            exact = getattr(process, measure)(times, *arguments)
            assert_holds(bounds, exact)
            assert bounds.width.iloc[0].max() == 0


@given(processes(orders=130), st.sampled_from([1e-9, 0.5]))
def test_bounds_on_tiny_probabilities(process, step):
    for measure in ("reliability", "unreliability", "unavailability"):
        bounds, exact = (getattr(model, measure)([1, 1e3]) for model in (process.bounds(step), process))
        assert_holds(bounds, exact)
        assert bounds.lower.min() >= 0 and bounds.upper.max() <= 1


@pytest.mark.parametrize("measure", ["reliability", "maintainability", "availability", "expected_failures"])
def test_both_kinds_of_process_round_alike(measure):
    markov, general = (
        getattr(model.bounds(0.25), measure)([3, 900.1]) for model in (PAIR, with_exponential_laws(PAIR))
    )
    assert_allclose([markov.lower, markov.upper], [general.lower, general.upper], rtol=1e-8)
    assert_holds(markov, getattr(PAIR, measure)([3, 900.1]))


def test_a_requested_width_is_reached_on_a_stiff_process():
    process, times = active_redundancy(1e-7, 1.0), [0, 1, 1e6]
    bounds = process.bounds(relative_width=1e-6).unreliability(times)
    assert_holds(bounds, process.unreliability(times))
    assert (bounds.width <= 1e-6 * bounds.lower).all()
    assert 1e-6 < PAIR.bounds(width=1e-4).availability(1e5).width <= 1e-4


@pytest.mark.parametrize("model", [PAIR, with_exponential_laws(PAIR)], ids=["markov", "semi-markov"])
def test_any_monotone_g(model):
    times, bounded = [0, 2, 10.005], model.bounds(0.01)
    # A decreasing g, 1 − H in state 0, gives the probability of being there.
    falling = bounded.renewal_solution(times, {0: lambda t: np.exp(-0.1 * t)})
    assert_holds(falling, PAIR.probability_in(times, 0))
    difference = bounded.renewal_solution(times, {0: 1}, minus={0: lambda t: -np.expm1(-0.1 * t)})
    assert_allclose([falling.lower, falling.upper], [difference.lower, difference.upper], rtol=1e-12)
    assert falling.width.max() < 0.01
    with pytest.raises(smc.SmchainError, match="not monotone"):
        bounded.renewal_solution(times, {0: np.sin})


def test_tables_and_plots():
    bounds = PAIR.bounds(0.1).transition_function([1, 2])
    row = bounds.to_frame().set_index(["time", "from", "to"]).loc[2, 1, 0]
    assert row.tolist() == [bounds.lower.loc[2, (1, 0)], bounds.upper.loc[2, (1, 0)]]
    assert len(bounds.plot().collections) == 9
    assert list(PAIR.bounds(0.1).transition_function(2, start=1).to_frame()) == [
        "time",
        "state",
        "lower",
        "upper",
    ]
    single = PAIR.bounds(0.1).reliability(5)
    assert single.lower < single.midpoint < single.upper and "at step 0.1" in repr(single)
    ax = PAIR.bounds(1).reliability(range(50)).plot(truth=PAIR.reliability(range(50)))
    assert ax.get_ylabel() == "Reliability" and ax.get_legend().get_texts()[1].get_text() == "exact"


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: PAIR.bounds(0), "step must be a positive"),
        (lambda: PAIR.bounds(1, width=0.1), "not both"),
        (lambda: PAIR.bounds(relative_width=1e-12), "rounding error"),
        (lambda: PAIR.bounds(1e4).availability(1e5), "Shorten"),
        (lambda: PAIR.bounds(width=1e-14).reliability(1), "out of reach"),
        (lambda: with_exponential_laws(PAIR).bounds(1e-6).reliability(100), "longer step"),
    ],
)
def test_impossible_requests_are_explained(attempt, message):
    with pytest.raises(smc.SmchainError, match=message):
        attempt()
