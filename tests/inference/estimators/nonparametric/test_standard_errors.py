"""Standard errors against a numerical delta method, written from the definitions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.duration.survfunc import SurvfuncRight

import smchain as smc
from smchain.inference.counts import Counts
from smchain.inference.estimators.nonparametric.hazards import tail_jumps
from smchain.inference.settings import Settings
from tests.chains import MEASURES, flat, random_kernel, three_state

DOWN = [2, 3]
INITIAL = {0: 0.7, 1: 0.3}
NUDGE = 1e-6


def risk_table(paths):
    """Y[state, age] and d[state, age, next], by looping over the sojourns."""
    rows = paths.arrays
    at_risk, jumps = np.zeros((4, 12)), np.zeros((4, 12, 4))
    for state, after, entry, length in zip(rows.state, rows.next_state, rows.entry_age, rows.duration, strict=True):
        at_risk[state, entry + 1 : entry + length + 1] += 1
        if after >= 0:
            jumps[state, entry + length, after] += 1
    return at_risk, jumps


def chain_of(hazards, at_risk, jumps):
    transitions = {}
    for i in np.flatnonzero(jumps.any(axis=(1, 2))):
        oldest = np.flatnonzero(at_risk[i]).max()
        survival = np.cumprod(1 - hazards[i].sum(axis=1))
        q = np.append(1, survival[:-1])[:, None] * hazards[i]
        tail, mass = np.zeros(4), 0
        if jumps[i, oldest].sum() < at_risk[i, oldest]:
            begin = oldest
            while begin > 1 and jumps[i, begin:].sum() < tail_jumps(jumps[i].sum()):
                begin -= 1
            while begin > 1 and not jumps[i, begin - 1].any():
                begin -= 1
            tail = at_risk[i, begin:] @ hazards[i, begin:] / at_risk[i, begin:].sum()
            mass = survival[-1] / tail.sum()
        for j in np.flatnonzero(jumps[i].any(axis=0)):
            p = q[:, j].sum() + mass * tail[j]
            law = smc.Tabulated(q[1:, j] / p, tail.sum(), oldest) if tail[j] else smc.Tabulated(q[1:, j] / p)
            transitions[i, j] = (p, law)
    return smc.SemiMarkovChain(transitions, INITIAL, DOWN, states=range(4))


def nudged_chains(at_risk, jumps):
    """Chains whose squared differences from the fitted one add up to NUDGE² times the multinomial variance."""
    hazards = jumps / np.maximum(at_risk, 1)[:, :, None]
    for i, age in np.argwhere(jumps.any(axis=2)):
        h = hazards[i, age]
        values, vectors = np.linalg.eigh((np.diag(h) - np.outer(h, h)) / at_risk[i, age])
        for direction in (vectors * np.sqrt(np.abs(values))).T[values > 1e-12]:
            change = np.zeros(hazards.shape)
            change[i, age] = NUDGE * direction * (h > 0)
            yield chain_of(hazards + change, at_risk, jumps)


DESIGNS = {
    "uncensored": {"longest": 3, "horizon": 600, "units": 1},
    "censored with tails": {"longest": 5, "horizon": 3, "units": 500},
    "delayed entry": {"longest": 3, "horizon": 6, "units": 200, "age": 1},
    "absorbing": {"longest": 3, "horizon": 6, "units": 200, "absorbing": (1, 3)},
}


@pytest.fixture(scope="module", params=DESIGNS)
def case(request):
    design = dict(DESIGNS[request.param])
    absorbing = design.pop("absorbing", ())
    q = random_kernel(len(request.param), longest=design.pop("longest"), absorbing=absorbing)
    paths = smc.SemiMarkovChain.from_kernel(q, initial=dict.fromkeys(range(4), 0.25)).simulate(seed=1, **design)
    uncensored = request.param == "uncensored"
    fit = smc.fit(
        paths, DOWN, initial=INITIAL, absorbing=absorbing, censoring="drop" if uncensored else "product-limit"
    )
    if uncensored:
        paths = smc.Trajectories(paths.arrays.take(slice(-1)), paths.states, paths.units)
    at_risk, jumps = risk_table(paths)
    centre = chain_of(jumps / np.maximum(at_risk, 1)[:, :, None], at_risk, jumps)
    return fit, centre, list(nudged_chains(at_risk, jumps))


@pytest.mark.parametrize("options", [{}, {"start": {0: 0.6, 2: 0.4}, "age": 1}], ids=["new", "aged"])
@pytest.mark.parametrize("measure", MEASURES)
def test_every_measure(case, measure, options):
    fit, centre, nudged = case

    def of(chain):
        return getattr(chain, measure)(*MEASURES[measure], **options)

    if centre.absorbing and measure in ("mean_up_time", "mean_down_time"):
        with pytest.raises(smc.UndefinedError, match="settle"):
            of(fit)
        return
    estimate, expected = of(fit), flat(of(centre))
    assert_allclose(flat(estimate.estimate), expected, rtol=1e-10, atol=1e-14)
    finite = np.isfinite(expected)
    variance = sum(((flat(of(chain))[finite] - expected[finite]) / NUDGE) ** 2 for chain in nudged)
    assert_allclose(flat(estimate.se)[finite], np.sqrt(variance), rtol=1e-5, atol=1e-8)
    assert np.all(flat(estimate.lower) <= flat(estimate.estimate))
    assert np.all(flat(estimate.estimate) <= flat(estimate.upper))


@pytest.mark.parametrize("options", [{}, {"start": 1, "age": 2}], ids=["new", "aged"])
@pytest.mark.parametrize("measure", MEASURES)
def test_asymptotic_variance_is_the_delta_method_with_recurrence_times(measure, options):
    q = random_kernel(3)
    model = smc.SemiMarkovChain.from_kernel(q, initial=INITIAL, down=DOWN)
    # A log whose frequencies are the kernel itself, with 1e15 / μ_ii sojourns in each state.
    length, state, after = np.nonzero(q)
    count = np.rint(1e15 * q[length, state, after] / np.diag(model.mean_first_passage_times())[state])
    counts = Counts(model.states, model.clock, state, after, length, 0 * length, count, np.ones(4))
    fit = smc.Fit(counts, Settings(down=DOWN, initial=INITIAL))
    expected = 1e15 * flat(getattr(fit, measure)(*MEASURES[measure], **options).se) ** 2
    assert_allclose(
        flat(model.asymptotic_variance(measure, *MEASURES[measure], **options)), expected, rtol=1e-8, atol=1e-20
    )


def test_two_states_give_kaplan_meier_and_greenwood():
    model = smc.SemiMarkovChain(
        {("up", "down"): (1, smc.DiscreteWeibull(scale=80, beta=0.8)), ("down", "up"): (1, smc.Poisson(3))}, down="down"
    )
    paths = model.simulate(150, units=200, seed=2)
    up = paths.arrays.take(paths.arrays.state == 0)
    reference = SurvfuncRight(up.duration, up.next_state >= 0)
    estimate = smc.fit(paths).reliability(reference.surv_times)
    assert_allclose(estimate.estimate, reference.surv_prob, rtol=1e-12)
    assert_allclose(estimate.se, reference.surv_prob_se, rtol=1e-10)
    assert not estimate.extrapolated.any()


def test_dropping_gives_the_textbook_frequencies():
    paths = three_state().simulate(30, units=50, seed=3)
    rows = paths.arrays.take(paths.arrays.next_state >= 0)
    frequencies = pd.Series(rows.duration[(rows.state == 1) & (rows.next_state == 0)]).value_counts() / sum(
        rows.state == 1
    )
    estimate = smc.fit(paths, censoring="drop").kernel(frequencies.index).estimate["2", "1"]
    assert_allclose(estimate, frequencies, rtol=1e-12)


def test_a_tiny_reliability_keeps_its_standard_error():
    fit = smc.fit(three_state().simulate(5000, seed=4), censoring="drop")
    estimate = fit.reliability([4000, 6000, 8000])
    assert estimate.estimate.max() < 1e-15
    # Far out, ln R is linear in time, and so is its standard error.
    relative = (estimate.se / estimate.estimate).to_numpy()
    assert relative[1] == pytest.approx((relative[0] + relative[2]) / 2, rel=1e-4)
    assert relative[2] == pytest.approx(2 * relative[0], rel=1e-2)
