"""What a fit says where the data are thin, and its options."""

import warnings
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.duration.survfunc import SurvfuncRight
from statsmodels.stats.proportion import proportion_confint

import smchain as smc
from smchain.inference.counts import Counts
from smchain.trajectories.sojourns import Sojourns
from tests.chains import MEASURES, flat, random_kernel, three_state


def lives(failed=(), censored=(), **options):
    """A fit of units that fail once and for all."""
    rows = [("up", "down", n) for n in failed] + [("up", None, n) for n in censored]
    frame = pd.DataFrame(rows, columns=["state", "next_state", "duration"]).assign(unit=range(len(rows)))
    return smc.fit(smc.Trajectories.from_sojourns(frame, states=["up", "down"]), ["down"], **options)


def test_interval_scales():
    fit, z = smc.fit(three_state().simulate(2000, seed=1)), stats.norm.ppf(0.95)
    r = fit.reliability(20, level=0.9, method="logit")
    assert special.logit(r.upper) - special.logit(r.estimate) == pytest.approx(z * r.se / r.estimate / (1 - r.estimate))
    mean = fit.mttf(level=0.9, method="log")
    assert mean.lower == pytest.approx(mean.estimate * np.exp(-z * mean.se / mean.estimate))
    wald = fit.reliability(20, level=0.9, method="wald")
    assert (wald.lower, wald.upper) == pytest.approx((r.estimate - z * r.se, r.estimate + z * r.se))


def test_an_estimate_of_0_or_1_is_bounded_by_the_number_at_risk():
    r = lives(failed=[5, 6, 7, 8] * 5).reliability([0, 3, 9])
    assert r.estimate.tolist() == [1, 1, 0]
    assert_allclose(r.lower, [1, proportion_confint(20, 20, method="beta")[0], 0])
    assert_allclose(r.upper, [1, 1, proportion_confint(0, 20, method="beta")[1]])


def test_a_bound_at_an_age_counts_only_the_sojourns_that_old():
    r = lives(failed=[1] * 90 + [9] * 10).reliability(3, age=2)
    assert (r.estimate, r.lower) == (1, pytest.approx(proportion_confint(10, 10, method="beta")[0]))


def test_a_log_with_no_failure_gives_bounds():
    fit = lives(censored=[100] * 30)
    r, mean = fit.reliability([50, 400]), fit.mttf()
    assert r.estimate.tolist() == [1, 1]
    assert_allclose(r.lower, [0.025 ** (1 / 30), 0.025 ** (4 / 30)])
    assert r.extrapolated.tolist() == [False, True]
    assert (mean.estimate, mean.upper) == (np.inf, np.inf)
    assert mean.lower == pytest.approx(2 * 3000 / stats.chi2.ppf(0.975, 2))
    assert fit.steady_state_availability().lower == 0
    assert "No failure" in fit.warnings[0]
    with pytest.raises(smc.UndefinedError, match="no down state"):
        fit.mttr()
    with pytest.raises(smc.UndefinedError, match="no usable stay in 'down'"):
        fit.mttr(start="down")
    with pytest.warns(smc.SmchainWarning, match="'down'"):
        assert np.isnan(fit.mean_holding_times().estimate["down"])


def test_one_observation_does_not_give_a_zero_width():
    mean = lives(failed=[10]).mttf()
    assert mean.lower < 10 / 3.69 and mean.upper > 390


def test_the_tail_continues_at_the_hazard_of_the_oldest_ages():
    fit, hazard = lives(failed=[2, 4], censored=[10] * 8), 2 / 86
    r = fit.reliability([10, 11, 30])
    assert_allclose(r.estimate, 0.8 * (1 - hazard) ** np.array([0, 1, 20]))
    assert r.extrapolated.tolist() == [False, True, True]
    mean = fit.mttf()
    assert mean.estimate == pytest.approx(8.6 + 0.8 / hazard)
    assert mean.extrapolated_share == pytest.approx(0.8 / hazard / mean.estimate)
    assert any("80 %" in text for text in fit.warnings)
    assert lives(failed=[2, 4], censored=[10] * 8, censoring="drop").mttf().estimate == 3


def test_a_state_never_left_is_reported_unless_declared():
    unsure, declared = (lives(failed=range(1, 21), absorbing=absorbing) for absorbing in (None, ["down"]))
    assert any("never seen to be left" in text for text in unsure.warnings)
    assert not declared.warnings
    assert unsure.availability(15).extrapolated and unsure.availability(15).upper > 0.75
    assert declared.availability(15).se == pytest.approx(declared.reliability(15).se)
    assert not declared.availability(15).extrapolated and not unsure.reliability(15).extrapolated
    assert (unsure.mttr().lower, declared.mttr().lower) == (0, np.inf)


def test_first_sojourn_options():
    paths = smc.Trajectories.from_sequences([list("uuduuuud"), list("uuuuuduud")], down="d")
    assert smc.fit(paths).mttf().estimate == pytest.approx(13 / 4)
    ongoing = smc.fit(paths, first_sojourn="ongoing")
    assert ongoing.mttf().estimate == pytest.approx(3)
    assert ongoing.failures == 4 and any("set aside: 2" in note for note in ongoing.notes)
    aged = smc.fit(paths, first_age={0: 1, 1: 3})
    reference = SurvfuncRight([3, 4, 8, 2], [1] * 4, entry=[1.5, 0.5, 3.5, 0.5])
    assert_allclose(aged.reliability(reference.surv_times).estimate, reference.surv_prob)


def test_ages_that_no_sojourn_covers_are_flagged():
    fit = lives(failed=[2, 3, 4], first_age=50)
    assert fit.reliability(52).extrapolated and fit.reliability(10).lower == 0
    assert any("under observation at an age" in text for text in fit.warnings)


@given(st.integers(0, 2**32), st.integers(0, 25), st.integers(1, 4), st.sampled_from(list(MEASURES)))
def test_thin_data_give_an_honest_answer_or_a_clear_error(seed, horizon, units, measure):
    model = smc.SemiMarkovChain.from_kernel(random_kernel(seed), down=[2, 3])
    fit = smc.fit(model.simulate(horizon, units, seed))
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", smc.SmchainWarning)
        try:
            result = getattr(fit, measure)(*MEASURES[measure])
        except smc.UndefinedError:
            return
    estimate, se, lower, upper = map(flat, (result.estimate, result.se, result.lower, result.upper))
    known = ~np.isnan(estimate)
    assert known.all() or said
    assert np.all((lower[known] <= estimate[known]) & (estimate[known] <= upper[known]) & (se[known] >= 0))
    if result.layout.quantity == "probability":
        assert np.all((lower[known] >= 0) & (upper[known] <= 1))
    assert np.shape(result.estimate) == np.shape(getattr(model, measure)(*MEASURES[measure]))
    assert len(result.to_frame()) == len(estimate)


@given(
    st.lists(
        st.tuples(st.integers(0, 1), st.sampled_from([1, 2, 900, 2**61]), st.sampled_from([0, 0, -1, 7])), min_size=1
    )
)
def test_counts_merge_exactly_the_equal_sojourns(rows):
    state, duration, age = np.array(rows).T
    sojourns = Sojourns(np.arange(len(rows)), state, 1 - state, duration, 0 * duration, age)
    counts = Counts.of(smc.Trajectories(sojourns, ("a", "b"), range(len(rows))))
    kinds = zip(counts.state, counts.duration, counts.entry_age, strict=True)
    assert sorted(zip(kinds, counts.count, strict=True)) == sorted(Counter(rows).items())


def test_counts_add_up_across_logs_with_other_states():
    first, second = [list("aabbbca"), list("bba")], [list("ccdaab")]
    parts = [Counts.of(smc.Trajectories.from_sequences(each)) for each in (first, second, first + second)]
    for name in ("states", "state", "next_state", "duration", "count", "first_states"):
        assert np.array_equal(getattr(parts[0] + parts[1], name), getattr(parts[2], name))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: smc.fit([1, 2]), "takes Trajectories"),
        (lambda: smc.fit(three_state().simulate(9, seed=0), down=["4"]), "Unknown state '4' in down"),
        (lambda: lives([1], censoring="none"), "censoring must"),
        (lambda: lives([1], absorbing="up"), "'up' is declared absorbing"),
        (lambda: lives([1], first_age={"x": 1}), "unit 'x'"),
        (lambda: lives([1]).mttf(level=95), "level must"),
        (lambda: lives([1]).mttf(method="exact"), "method must"),
        (lambda: lives([1]).mttf(alpha=0.1), "alpha"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(smc.SmchainError, match=message):
        call()
