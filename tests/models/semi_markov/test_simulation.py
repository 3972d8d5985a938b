import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import smchain as smc
from tests.chains import random_kernel, three_state


@given(st.integers(0, 2**32), st.integers(0, 3000), st.integers(1, 20), st.sampled_from([(), (3,)]))
def test_paths_are_whole_and_censored_at_the_horizon(seed, horizon, units, absorbing):
    model = smc.SemiMarkovChain.from_kernel(random_kernel(seed, absorbing=absorbing))
    rows = model.simulate(horizon, units, seed).arrays
    last = np.roll(rows.is_first, -1)
    assert np.bincount(rows.unit, rows.duration).tolist() == [horizon] * units
    assert np.array_equal(rows.next_state < 0, last)
    assert np.array_equal(rows.next_state[~last], rows.state[~rows.is_first])
    assert np.array_equal((rows.start + rows.duration)[~last], rows.start[~rows.is_first])
    assert np.all(rows.duration[~last] >= 1)


def test_the_seed_fixes_the_paths():
    first, again, other = (three_state().simulate(500, 3, seed).sojourns for seed in (1, 1, 2))
    pd.testing.assert_frame_equal(first, again)
    assert not first.equals(other)


@pytest.mark.parametrize("options", [{}, {"start": {"2": 0.5, "3": 0.5}, "age": 4}])
def test_states_at_the_horizon_follow_the_transition_function(options):
    model, units = three_state(), 50_000
    rows = model.simulate(6, units, seed=0, **options).arrays
    expected = model.transition_function(6, **{"start": "1", **options}) * units
    assert stats.chisquare(np.bincount(rows.state[rows.next_state < 0]), expected).pvalue > 1e-6
    assert set(rows.entry_age[rows.is_first]) == {options.get("age", 0)}


def test_a_long_path_follows_the_kernel():
    q = random_kernel(5)
    rows = smc.SemiMarkovChain.from_kernel(q).simulate(300_000, seed=0).arrays.take(slice(-1))
    counts = np.zeros(q.shape)
    np.add.at(counts, (rows.duration, rows.state, rows.next_state), 1)
    expected = q * counts.sum(axis=(0, 2))[:, None]
    assert stats.chisquare(counts[q > 0], expected[q > 0], ddof=3).pvalue > 1e-6


def test_cost_follows_the_sojourns_not_the_steps():
    model = smc.SemiMarkovChain({("a", "b"): (1, stats.pareto(0.01)), ("b", "a"): (1, smc.Geometric(1e-12))})
    assert model.simulate(10**15, 5, seed=0).arrays.duration.sum() == 5 * 10**15


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((-1,), "horizon"), ((5, 0), "units"), ((5, 1, "x"), "seed"), (([1, 2],), "horizon"), ((10**13,), "limit")],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(smc.SmchainError, match=message):
        three_state().simulate(*arguments)
