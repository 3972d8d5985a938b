import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats

import smchain as smc
from benchmarks.speed_transient import prism_process
from smchain import LimitError
from smchain.base import parallel
from smchain.numerics.markov import krylov
from smchain.numerics.markov import transient as module
from smchain.numerics.markov.transient import transient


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


def ring_of_rings(seed, size=150):
    """Random rates over five decades, with cycles that make the spectrum complex, and two absorbing states."""
    rng = np.random.default_rng(seed)
    rates = (rng.random((size, size)) < 2 / size) * 10 ** rng.uniform(-5, 0, (size, size))
    rates[np.arange(size), np.roll(np.arange(size), 1)] += 10 ** rng.uniform(-3, 0, size)
    rates[:, -2:] *= 10 ** rng.uniform(-12, -2)
    rates[-3, 0], rates[0, -3], rates[-2:] = 0.1, 0.1, 0
    return rates


@pytest.fixture
def projected(monkeypatch):
    """What Krylov's method answers, at each call."""
    answers, project = [], krylov.project

    def spy(*arguments):
        answers.append(project(*arguments))
        return answers[-1]

    monkeypatch.setattr(krylov, "project", spy)
    return answers


@pytest.mark.parametrize("integrated", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_projection_agrees_with_squaring(request, monkeypatch, seed, integrated):
    rates, times = ring_of_rings(seed), [10, 900, 4e4, 1234.5, 3e5]
    observed = np.column_stack([np.arange(150) < 148, np.arange(150) >= 148, np.arange(150) % 7.0])
    with monkeypatch.context() as patch:
        patch.setattr(krylov, "FEWEST_JUMPS", np.inf)
        squared = from_first(rates, times, observed, integrated)
    request.getfixturevalue("no_squaring")
    projected = request.getfixturevalue("projected")
    assert_allclose(from_first(rates, times, observed, integrated), squared, rtol=1e-9)
    assert np.isfinite(projected[0][-1]).all()


def test_a_tiny_value_is_not_left_to_projection(no_squaring, projected):
    # Twenty slow stages beside a fast pair: the last stage is reached with a probability of 4e-39.
    rates = sparse.kronsum(np.array([[0, 1.0], [1, 0]]), sparse.diags([np.full(20, 1e-5)], [1]), "csr")
    last = (np.arange(42) >= 40)[:, None] * 1.0
    assert from_first(rates, [1e4], last).item() == pytest.approx(stats.poisson.sf(19, 0.1), rel=1e-10, abs=0)
    assert np.isnan(projected).all()


def test_a_long_mission_of_many_components_with_one_unrepaired():
    leaves = {f"c{i}": smc.Leaf(1e-3, repair_rate=1.0) for i in range(12)}
    gates = {"top": smc.Or("tank", smc.AtLeast(2, *leaves))}
    process = smc.BDMP("top", gates, leaves | {"tank": smc.Leaf(1e-6)}).to_process()
    right = 1 - np.exp(-1e-6 * 87_600) * stats.binom.cdf(1, 12, 1e-3 / 1.001)
    assert process.unavailability(87_600) == pytest.approx(right, rel=1e-9)


@pytest.mark.parametrize(("label", "is_large"), [("stepping", True), ("projecting", True), ("squaring", False)])
def test_a_long_solve_shows_progress(request, monkeypatch, capsys, label, is_large):
    if is_large:
        request.getfixturevalue("no_squaring")
    from_first(ring_of_rings(0), [1e5], np.ones((150, 1)))
    assert not capsys.readouterr().err
    monkeypatch.setattr(parallel, "QUIET_SECONDS", 0)
    from_first(ring_of_rings(0), [1e5], np.ones((150, 1)))
    assert label in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "unreliability", "unavailability"),
    [  # by Storm 2.0
        ("embedded_8", 0.7976660638, 0.7975975240),
        ("cluster_16", 0.001040951489, 2.112648219e-6),
        ("tandem_127", 0.9999999979, 0.09090768292),
    ],
)
def test_processes_of_the_prism_suite(system_models, name, unreliability, unavailability):
    process, horizon = prism_process(system_models / "processes" / f"{name}.npz")
    assert process.unreliability(horizon) == pytest.approx(unreliability, rel=1e-9, abs=0)
    assert process.unavailability(horizon) == pytest.approx(unavailability, rel=1e-9, abs=0)
