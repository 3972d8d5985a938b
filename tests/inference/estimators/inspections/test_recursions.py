"""The two recursions, against sums over every path and against SciPy's matrix exponential."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

from smchain.base.clock import Clock
from smchain.inference.estimators.inspections.dynamics import Laws, Rates
from smchain.inference.estimators.inspections.emissions import Emissions
from smchain.inference.estimators.inspections.histories import VisitHistories
from smchain.inference.estimators.inspections.likelihood import VisitLikelihood
from smchain.inference.estimators.parametric.families import family_of
from smchain.trajectories.inspections import Inspections, Visits

FAMILIES = ("geometric", "weibull", "poisson", "negative_binomial", "lognormal")
STEPS = 6


def random_histories(rng, timed):
    """One history of three states, with any weights at its visits. If timed, state 2 is entered only at some."""
    time = np.unique([0, STEPS, *rng.integers(1, STEPS, 2)])
    entering = timed & (time > 0) & (rng.random(len(time)) < 0.5)
    emission = rng.random((len(time), 3)) * (rng.random((len(time), 3)) < 0.8)
    emission[:, 0] += 0.1
    age, one = np.array([rng.choice([-1, 0, 2])]), np.zeros(1, dtype=np.int64)
    mask = np.array([False, False, timed])
    return VisitHistories(np.array([0, len(time)]), np.ones(1), one, age, time, 0 * time, entering, mask), emission


def random_laws(rng, rounded=False):
    allowed = (rng.random((3, 3)) < 0.7) & ~np.eye(3, dtype=bool)
    allowed[0, 1] = True
    edges = np.count_nonzero(allowed)
    families = [family_of(name, rounded) for name in rng.choice(FAMILIES, edges)]
    laws = Laws(allowed, np.arange(edges), families, np.full(edges, 3.0), rounded)
    start = laws.start_at(np.ones(edges), laws.means, STEPS)
    return laws, start + rng.normal(0, 0.3, len(start))


def chance_of_path(kernel, path, age):
    """From the laws themselves: a product over the path's sojourns."""
    runs, chance = [(state, len(list(run))) for state, run in itertools.groupby(path)], 1.0
    for place, (state, length) in enumerate(runs):
        exits = {kernel.targets[e]: (kernel.probabilities[e], kernel.laws[e]) for e in kernel.leaving(state)}
        ends, old = place + 1 < len(runs), age if place == 0 else 0
        if ends and runs[place + 1][0] not in exits:
            return 0.0
        if not exits:
            continue
        p, law = exits[runs[place + 1][0]] if ends else (0, None)
        if old < 0:
            seen = p * law.sf(length - 1) if ends else sum(p * law.overshoot(length - 1) for p, law in exits.values())
            chance *= seen / sum(p * law.mean() for p, law in exits.values())
        else:
            seen = p * law.pmf(old + length) if ends else sum(p * law.sf(old + length - 1) for p, law in exits.values())
            chance *= seen / sum(p * law.sf(old) for p, law in exits.values())
    return chance


@pytest.mark.parametrize("seed", range(12))
def test_the_chain_equals_a_sum_over_every_path(seed):
    rng = np.random.default_rng(seed)
    (laws, own), (histories, emission) = random_laws(rng), random_histories(rng, timed=seed % 2 == 1)
    kernel, at, marked = laws.kernel(own, 1.0), histories.time, histories.time[histories.entering]
    total, smoothed, last = 0.0, np.zeros(emission.shape), {}
    for path in itertools.product(range(3), repeat=STEPS + 1):
        jumps = [step for step in range(1, STEPS + 1) if path[step] != path[step - 1]]
        if any(histories.timed[path[step]] and step not in marked for step in jumps):
            continue
        cells = np.arange(len(at)), np.take(path, at)
        if (weight := emission[cells].prod()) and (weight := weight * chance_of_path(kernel, path, histories.age[0])):
            total, smoothed[cells] = total + weight, smoothed[cells] + weight
            ending = path[-1], STEPS - jumps[-1] if jumps else STEPS + max(histories.age[0], 0)
            last[ending] = last.get(ending, 0) + weight
    passes, endings = laws.passes(own[None], histories, emission), laws.endings(own[None], histories, emission)
    assert passes.chance.prod() == pytest.approx(total, rel=1e-7)
    assert passes.smoothed == pytest.approx(smoothed / total, abs=1e-7)
    found = dict(zip(zip(endings.state, endings.age, strict=True), endings.chance, strict=True))
    assert {key: found.get(key, 0) for key in last} == pytest.approx({k: v / total for k, v in last.items()}, abs=1e-7)


def numerical_gradient(function, theta, nudge=1e-5):
    return np.array([function(theta + move) - function(theta - move) for move in nudge * np.eye(len(theta))]) / (
        2 * nudge
    )


@given(st.integers(0, 10**6), st.booleans(), st.booleans())
def test_the_score_of_a_chain_is_the_numerical_gradient(seed, timed, rounded):
    rng = np.random.default_rng(seed)
    (laws, own), (histories, emission) = random_laws(rng, rounded), random_histories(rng, timed)
    numerical = numerical_gradient(lambda at: np.log(laws.passes(at[None], histories, emission).chance).sum(), own)
    assert laws.passes(own[None], histories, emission).scores[0] == pytest.approx(numerical, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("kind", ["process", "chain"])
def test_the_score_holds_with_covariates_errors_sets_and_a_first_state_in_doubt(kind):
    rng = np.random.default_rng(5)
    records = Visits(np.repeat(np.arange(8), 4), np.tile([0.0, 2, 5, 7], 8), rng.choice([0, 1, 3], 32))
    records.seen[3::8] = 2
    log = Inspections(records, ("a", "b", "c"), range(8), Clock(), exact=("c",), sets=(("a", "b"),))
    time = records.time if kind == "process" else records.time.astype(np.int64)
    histories = VisitHistories.of(log, time, np.zeros(8, dtype=time.dtype), np.arange(8) % 3)[0]
    allowed = np.array([[0, 1, 1], [1, 0, 1], [0, 0, 0]], dtype=bool)
    dynamics = Rates(allowed, histories)
    if kind == "chain":
        dynamics = Laws(allowed, np.array([0, 0, 1, 1]), [family_of("weibull", True)] * 2, np.full(2, 3.0), True)
    emissions = Emissions(log, {(0, 1): None, (1, 0): 0.1}, first_misread=True)
    likelihood = VisitLikelihood(histories, dynamics, emissions, rng.normal(size=(3, 2)))
    theta = rng.normal(-0.2, 0.3, len(likelihood.lower))
    assert likelihood.score(theta) == pytest.approx(numerical_gradient(likelihood.value, theta), rel=1e-5, abs=1e-6)


@pytest.mark.parametrize(
    ("rates", "gap"),
    [([1.0, 1.0, 1.0], 2.0), ([1.0, 1.0, 1.0], 1e-5), ([3e4, 0.01, 0.01], 50.0), ([0.3, 2.0, 0.3], 90.0)],
    ids=["defective", "tiny", "stiff", "long"],
)
def test_a_process_is_exact_where_its_generator_is_defective_or_stiff(rates, gap):
    allowed, one = np.eye(4, k=1, dtype=bool), np.zeros(1, dtype=np.int64)
    no = np.zeros(2, dtype=bool)
    histories = VisitHistories(
        np.array([0, 2]), np.ones(1), one, one, np.array([0, gap]), np.array([0, 2]), no, no.repeat(2)
    )

    def expected(logs):
        generator = np.diag(np.exp(logs), 1) - np.diag([*np.exp(logs), 0])
        return np.log(linalg.expm(generator * gap)[0, 2])

    passes = Rates(allowed, histories).passes(np.log([rates]), histories, np.eye(4)[[0, 2]])
    assert np.log(passes.chance[1]) == pytest.approx(expected(np.log(rates)), abs=1e-8)
    assert passes.scores[0] == pytest.approx(numerical_gradient(expected, np.log(rates), 1e-3), rel=1e-4, abs=1e-5)
