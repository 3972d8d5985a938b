"""The allowances of the default interval, against closed forms. Its coverage is measured in benchmarks/."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import smchain as smc
from smchain.inference.estimators.nonparametric.hazards import _TwoGeometrics
from smchain.inference.estimators.nonparametric.small_sample import _Filled, _gain, student_factor
from smchain.models.semi_markov.sensitivity import Lagged
from tests.chains import MEASURES, flat, random_kernel, three_state

Z = stats.norm.ppf(0.975)


def fitted(*units, **options):
    """Each unit is a list of (state, next state or None, duration)."""
    rows = [(unit, *sojourn) for unit, sojourns in enumerate(units) for sojourn in sojourns]
    frame = pd.DataFrame(rows, columns=["unit", "state", "next_state", "duration"])
    return smc.fit(smc.Trajectories.from_sojourns(frame), down=["down"], **options)


def lifetimes(ended, censored=()):
    units = [[("up", "down", age)] for age in ended] + [[("up", None, age)] for age in censored]
    return fitted(*units, absorbing=["down"])


@pytest.mark.parametrize("size", [10, 30, 200])
def test_one_sample_gives_students_interval_to_second_order(size):
    exact = stats.t.ppf(0.975, size - 1) * np.sqrt(size / (size - 1))
    assert Z * student_factor(np.array([[2.0]]), np.array([size]), Z) == pytest.approx(exact, rel=4 / size**2)


def test_two_samples_give_welchs_interval():
    sizes, plain = np.array([40, 90]), np.array([3.0, 1.0])
    unbiased = plain * sizes / (sizes - 1)
    freedom = unbiased.sum() ** 2 / (unbiased**2 / (sizes - 1)).sum()
    exact = stats.t.ppf(0.975, freedom) * np.sqrt(unbiased.sum())
    assert Z * student_factor(plain[:, None], sizes, Z) * 2 == pytest.approx(exact, rel=1e-3)


def test_the_mean_of_a_sample_in_closed_form():
    ages = np.array([1, 2, 2, 3, 5, 8, 13, 30])
    size, mean = len(ages), ages.mean()
    reach = Z * (1 + (1 / 2 + (Z**2 + 1) / 4) / (size - 1)) * ages.std() / np.sqrt(size) / mean
    mttf = lifetimes(ages).mttf()
    # With under ten jumps the tail's hazard is 1 / mean, so the longest sojourn would go on for one more mean.
    shift = 1 / size + np.hypot(reach, np.expm1(Z / np.sqrt(size)) / size) - reach
    assert (mttf.lower, mttf.upper) == pytest.approx((mean * np.exp(-reach), mean * np.exp(reach) * (1 + shift)))


def test_a_sojourn_that_ends_alone_at_risk_does_not_close_the_interval():
    early, censored = [10, 20, 30, 40, 50], range(5, 100)
    ended, still_running = lifetimes([*early, 101], censored), lifetimes(early, [*censored, 101])
    assert ended.mttf(method="logit").upper < 110 < 900 < still_running.mttf().estimate
    assert ended.mttf().upper == pytest.approx(still_running.mttf().upper, rel=0.3)
    assert ended.reliability(150).upper > still_running.reliability(150).estimate


def test_an_indirect_path_to_failure_does_not_rule_out_a_direct_one():
    units = [[("up", "worn", 20), ("worn", "down", 20)]] * 38
    units += [[("up", "worn", 1), ("worn", "down", 20)], [("up", "worn", 20), ("worn", "down", 1)]]
    fit = fitted(*units, absorbing=["down"])
    none_in_40 = 0.025 ** (1 / 40)
    assert fit.reliability(2, method="logit").lower > 0.99
    assert fit.reliability([1, 2]).lower.tolist() == pytest.approx([none_in_40, none_in_40 * (1 - 1 / 40**2)])
    assert fit.unreliability(2).upper == pytest.approx(1 - fit.reliability(2).lower)


def test_few_at_risk_lower_the_bound_although_none_of_them_failed():
    fit = lifetimes([1, 2, 3, 4], [5] * 94 + [50, 50])
    plain, default = (fit.reliability([4, 40], method=method).lower for method in ("logit", "auto"))
    assert plain[40] == plain[4] == pytest.approx(default[4], abs=0.005)
    assert default[40] == pytest.approx(0.96 * 0.025 ** (0.96 / 2))


def test_availability_allows_for_failures_between_the_ages_seen():
    # Lives end at 100, 200, ... and once at 74. Only two such short lives in a row put a unit down at time 150.
    units = [[("up", "down", age), ("down", "up", 2), ("up", None, 0)] for age in [74, *range(100, 1000, 100)]]
    fit = fitted(*units[:1], *units[1:] * 10)
    evenly = smc.SemiMarkovChain(
        {("up", "down"): (1, smc.Uniform(900)), ("down", "up"): (1, smc.Tabulated({2: 1}))}, down=["down"]
    )
    assert 0 < fit.unavailability(150).estimate < evenly.unavailability(150) / 10
    plain, default = (fit.unavailability(150, method=method).upper for method in ("logit", "auto"))
    filled = 2 * (10 / 91) / 100  # Two steps' worth of the lives that end at 200, spread over their gap.
    estimate = fit.unavailability(150).estimate
    reach = np.hypot(np.log(plain / estimate), np.log1p(filled * np.exp(Z / np.sqrt(2)) / estimate))
    assert np.log(default / estimate) == pytest.approx(reach, rel=0.03)


def test_filling_the_gaps_joins_the_survival_curve_and_moves_the_tail():
    law = smc.Tabulated({2: 0.2, 6: 0.4}, tail_hazard=0.5, tail_start=9)
    assert _Filled(law, np.array([2, 6]), 3).pmf(range(1, 10)) == pytest.approx([0.1] * 6 + [0.2, 0.1, 0.05])


@given(st.integers(1, 30), st.integers(0, 8), st.floats(0.01, 1))
def test_the_recursion_for_a_continued_sojourn_is_the_convolution(age, shift, hazard):
    term = Lagged(0, np.random.default_rng(age).normal(size=25), np.arange(25), np.linspace(1, 2, 25), 0.7, shift)
    expected = term.mean(smc.Geometric(hazard), age) - term.at(np.array([age]), slice(None))[:, 0]
    assert _gain(term, age, hazard, 25) == pytest.approx(expected, abs=1e-12)


@given(st.integers(0, 10**6), st.sampled_from(sorted(MEASURES)), st.sampled_from([(40, 1), (6, 12)]))
@pytest.mark.filterwarnings("ignore::smchain.SmchainWarning")
def test_the_default_contains_the_logit_interval_and_changes_nothing_else(seed, measure, design):
    fit = smc.fit(smc.SemiMarkovChain.from_kernel(random_kernel(seed), down=[3]).simulate(*design, seed))
    try:
        default, plain = (getattr(fit, measure)(*MEASURES[measure], method=method) for method in ("auto", "logit"))
    except smc.UndefinedError:
        return
    np.testing.assert_array_equal(flat(default.estimate), flat(plain.estimate))
    np.testing.assert_array_equal(flat(default.se), flat(plain.se))
    known = ~np.isnan(flat(plain.estimate))
    assert (flat(default.lower) <= flat(plain.lower))[known].all()
    assert (flat(default.upper) >= flat(plain.upper))[known].all()


@pytest.mark.parametrize("design", [lambda size: (size, 1), lambda size: (50, size // 50)])
def test_the_default_tends_to_the_logit_interval(design):
    def excess(size):
        fit = smc.fit(three_state().simulate(*design(size), seed=1))
        asks = [lambda **o: fit.reliability([5, 40], **o), lambda **o: fit.availability(40, **o), fit.mttf, fit.mttr]
        pairs = [(ask(), ask(method="logit")) for ask in asks]
        return (
            max(np.max((default.upper - default.lower) / (plain.upper - plain.lower)) for default, plain in pairs) - 1
        )

    # There are 14,000 failures, and the allowances are of the order of one over the root of that.
    assert excess(1_000_000) < 2 / np.sqrt(14_000) < excess(2000)


def test_an_interval_does_not_depend_on_the_other_times_asked_for():
    fit = smc.fit(three_state().simulate(1000, seed=3))
    for measure in (fit.reliability, fit.availability):
        together, alone = measure(range(200)), measure(60)
        assert (alone.lower, alone.upper) == pytest.approx((together.lower[60], together.upper[60]), rel=1e-9)


@pytest.mark.parametrize("hazard", [1.0, 0.3, 1e-3])
def test_two_geometrics_are_a_negative_binomial(hazard):
    law, reference, lengths = _TwoGeometrics(hazard), smc.NegativeBinomial(2, hazard), np.arange(40)
    for function in ("pmf", "cdf", "sf"):
        assert getattr(law, function)(lengths) == pytest.approx(getattr(reference, function)(lengths), rel=1e-10)
    assert [law.overshoot(0), law.overshoot(7)] == pytest.approx([reference.mean(), reference.overshoot(7)])
