import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats

from smchain import LimitError
from smchain.numerics import transient as module
from smchain.numerics.transient import transient


def from_first(rates, times, observed, integrated=False):
    start = np.eye(1, rates.shape[0])
    return transient(rates, start, np.array(times, dtype=float), observed, integrated)[:, 0]


@pytest.fixture
def no_squaring(monkeypatch):
    """Treat every model as too large for dense matrices."""
    monkeypatch.setattr(module, "DENSE_LIMIT", 0)
    monkeypatch.setattr(module, "_SEARCH_SECONDS", 0.05)


@pytest.mark.parametrize("time", [1e-2, 3.0, 70.0, 400.0])
def test_the_far_end_of_a_long_line_keeps_its_digits(time):
    rates = sparse.diags([np.ones(59)], [1])
    law = from_first(rates, [time], np.eye(60))[0]
    assert_allclose(law, [*stats.poisson.pmf(range(59), time), stats.poisson.sf(58, time)], rtol=1e-11)


@pytest.mark.parametrize("integrated", [False, True])
@pytest.mark.parametrize("leak", [0, 1e-3, 1e-30])
def test_closed_form_continuation_agrees_with_squaring(request, integrated, leak):
    rates = np.random.default_rng(1).random((6, 6)) * [1, 1e-3, 1e-6, 1, leak, 2 * leak]
    rates[4:] = 0
    times = [3e4, 0, 10, 900, 1e9, 1e31, 10]
    squared = from_first(rates, times, np.eye(6), integrated)
    request.getfixturevalue("no_squaring")
    assert_allclose(from_first(rates, times, np.eye(6), integrated), squared, rtol=1e-9)


def test_a_drift_too_slow_to_see_is_not_taken_for_a_steady_state(request):
    # The first jump splits the law evenly between two pairs, which then exchange mass very slowly.
    rates = np.zeros((5, 5))
    rates[0, [1, 3]] = 10
    rates[[1, 2, 3, 4], [2, 1, 4, 3]] = 1
    rates[1, 3], rates[3, 1] = 9e-20, 1e-20
    first_pair = np.array([[0, 1, 1, 0, 0.0]]).T
    assert from_first(rates, [1e25], first_pair).item() == pytest.approx(0.1, rel=1e-10)
    request.getfixturevalue("no_squaring")
    with pytest.raises(LimitError, match="have not settled"):
        from_first(rates, [1e25], first_pair)
