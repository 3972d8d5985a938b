import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import smchain as smc

WEAR, REPAIR = stats.weibull_min(2, scale=100), stats.lognorm(0.8, scale=5)


def alternating(up, down):
    return smc.SemiMarkovProcess({("up", "down"): (1, up), ("down", "up"): (1, down)}, down="down")


def assert_tight_around(bounds, exact, relative_width):
    assert np.all(bounds.lower <= exact) and np.all(exact <= bounds.upper)
    assert np.all(bounds.width <= relative_width * exact)


def test_means_and_the_long_run_are_exact():
    process = alternating(WEAR, REPAIR)
    means = [process.mttf(), process.mttr(), process.mtbf(), process.steady_state_availability()]
    cycle = WEAR.mean() + REPAIR.mean()
    assert_allclose(means, [WEAR.mean(), REPAIR.mean(), cycle, WEAR.mean() / cycle], rtol=1e-13)
    assert_allclose(process.sojourn_cdf([1, 7])["down", "up"], REPAIR.cdf([1, 7]))


def test_laws_may_depend_on_the_next_state():
    process = smc.SemiMarkovProcess(
        {
            ("up", "check"): (0.8, REPAIR),
            ("up", "down"): (0.2, WEAR),
            ("check", "up"): (1, stats.uniform(1, 2)),
        },
        down="down",
    )
    assert process.mttf() == pytest.approx(4 * (REPAIR.mean() + 2) + WEAR.mean())
    assert process.holding_sf(9)["up"] == pytest.approx(0.8 * REPAIR.sf(9) + 0.2 * WEAR.sf(9))
    times = np.arange(0, 1500, 0.5)
    bounds = process.bounds(0.05).reliability(times)
    assert 0.5 * bounds.lower.iloc[1:].sum() < process.mttf() < 0.5 * bounds.upper.sum() < 1.01 * process.mttf()


def test_both_tails_of_a_weibull_keep_relative_accuracy():
    process = alternating(WEAR, REPAIR)
    assert_tight_around(process.bounds(0.05).reliability([50, 900]), WEAR.sf([50, 900]), 0.01)
    assert_tight_around(process.unreliability(1e-6), WEAR.cdf(1e-6), 1e-4)


def test_gamma_cycles_have_a_series_solution():
    process, times, cycles = alternating(stats.gamma(2.5), stats.gamma(0.5)), [2, 15], np.arange(40)[:, None]

    def failures(time):
        return stats.gamma(3 * cycles + 2.5).cdf(time).sum(axis=0)

    def down(time):
        return failures(time) - stats.gamma(3 * cycles + 3).cdf(time).sum(axis=0)

    assert_tight_around(process.bounds(relative_width=1e-3).expected_failures(times), failures(times), 1e-3)
    assert_tight_around(process.bounds(0.002).unavailability(times), down(times), 0.1)
    down_time = integrate.quad(lambda time: down(time).item(), 0, 15)[0]
    assert_tight_around(process.bounds(0.002).expected_time_in(15, "down"), down_time, 0.01)


def test_fixed_durations():
    process, times = alternating(stats.randint(3, 4), stats.randint(1, 2)), [2.9, 3, 3.5, 4, 11]
    for step in (1, 0.1, 0.7):
        bounds = process.bounds(step).expected_failures(times)
        assert np.all(bounds.lower <= [0, 1, 1, 1, 3]) and np.all(bounds.upper >= [0, 1, 1, 1, 3])


def test_infinite_means():
    process = alternating(stats.pareto(0.5), REPAIR)
    assert (process.mttf(), process.mttr()) == (np.inf, pytest.approx(REPAIR.mean()))
    with pytest.raises(smc.UndefinedError, match="'up' has an infinite mean"):
        process.steady_state_availability()


def test_simulated_sojourns_follow_their_laws():
    table = alternating(WEAR, REPAIR).simulate(2e5, seed=2).sojourns.dropna(subset="next_state")
    for state, law in [("up", WEAR), ("down", REPAIR)]:
        assert stats.kstest(table["duration"][table["state"] == state], law.cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        (WEAR, r"\(probability, law\)"),
        ((0.5, WEAR), "sum to 0.5"),
        ((WEAR, 1), "frozen"),
        ((1, stats.expon), "frozen"),
        ((1, smc.Geometric(0.5)), "frozen"),
        ((1, stats.norm(5, 2)), "0 or less"),
        ((1, stats.weibull_min(-1)), "out of range"),
    ],
)
def test_bad_transitions_are_named(entry, message):
    with pytest.raises(smc.ModelError, match=message):
        smc.SemiMarkovProcess({("a", "b"): entry})


def test_wide_default_bounds_warn_and_name_the_remedy():
    process = alternating(WEAR, REPAIR)
    with pytest.warns(smc.SmchainWarning, match=r"wide: \[0, 1\] at time 100000.*width=.*steady_state_availability"):
        process.availability([100, 1e5])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        process.availability([0, 100, 300])
        process.reliability(1e-5)
        process.bounds(step=2).availability(1e5)
    with pytest.raises(smc.LimitError, match="steady_state_availability"):
        process.bounds(step=1e-3).availability(1e5)


def test_the_failure_rate_over_a_span():
    process, times = alternating(WEAR, REPAIR), np.array([0, 33.3, 100, 1500])
    hazard = WEAR.logsf(times) - WEAR.logsf(times + 5)
    bounds = process.bounds(relative_width=0.02)
    assert_tight_around(bounds.failure_rate(times, "rg", over=5), hazard / 5, 0.02)
    assert_tight_around(bounds.failure_rate(times, over=5), -np.expm1(-hazard) / 5, 0.02)
    beyond = process.bounds(step=1).failure_rate(1e4, "rg", over=5)  # The reliability underflows.
    assert (beyond.lower, beyond.upper) == (0, np.inf)
    with pytest.raises(smc.SmchainError, match="over="):
        process.failure_rate(times)


def test_state_probabilities_are_bounded():
    process = alternating(stats.expon(scale=10), stats.expon(scale=1))
    down = (1 - np.exp(-1.1 * 3)) / 11
    assert_tight_around(process.state_probabilities(3), np.array([1 - down, down]), 0.01)
