"""Clustered errors, bands, bootstraps, quantiles and differences."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats
from statsmodels.stats.proportion import proportion_confint

import smchain as smc
from benchmarks.fleets import covers, unequal_fleet, watched_from
from smchain.inference.fitting import fit_counts
from smchain.inference.intervals import bootstrap
from smchain.inference.intervals.bands import pointwise_level
from smchain.models.semi_markov.solvers.transient_measures import presence
from tests.chains import three_state
from tests.inference.estimators.parametric.test_hard_cases import lives


@pytest.fixture(scope="module")
def unequal():
    rng = np.random.default_rng(0)
    return unequal_fleet(rng, rng.gamma(2, 0.01, 40) + 0.005, 1000)


@pytest.fixture(scope="module")
def path_fit():
    return smc.fit(three_state().simulate(5000, seed=0))


@pytest.mark.parametrize("options", [{}, {"dependence": "state"}, {"family": "weibull"}], ids=str)
def test_the_influence_is_the_derivative_in_a_sojourns_weight(options):
    paths = watched_from(three_state().simulate(40, 40, seed=1), 5, ages_known=True)
    estimator, many = smc.fit(paths, **options)._estimator, 10_000

    def answer(kernel):
        return presence(kernel, np.eye(3)[0], np.array([3, 6]), np.arange(3) == 2)

    count = estimator.counts.count
    influence = estimator.influence(answer(estimator.kernel), sparse.eye_array(len(count), format="csc"))(np.arange(2))
    for row in range(0, len(count), 9):
        more, fewer = (many * count + sign * 100 * (np.arange(len(count)) == row) for sign in (1, -1))
        change = answer(estimator.refitted(more).kernel).value - answer(estimator.refitted(fewer).kernel).value
        assert_allclose(influence[:, row], change * many / 200, rtol=0.01, atol=2e-7)


def test_clustered_errors_are_those_of_a_ratio_of_unit_totals(unequal):
    rows = unequal.arrays.take(unequal.arrays.state == 0)
    time, failures = np.bincount(rows.unit, rows.duration), np.bincount(rows.unit, rows.next_state >= 0)
    ratio = time.sum() / failures.sum()
    expected = np.std(time - ratio * failures, ddof=1) * np.sqrt(40) / failures.sum()
    fit = smc.fit(unequal, family="geometric", cluster=True)
    mttf = fit.mttf()
    assert mttf.cluster and mttf.se == pytest.approx(expected, rel=1e-4) and fit.mttf(cluster=False).se < expected / 2
    assert fit.bse["up -> down: p"] == pytest.approx(expected / ratio**2, rel=1e-4)
    assert np.log(mttf.upper / mttf.estimate) > stats.t.ppf(0.975, 39) * expected / ratio * 0.999
    assert smc.fit(unequal).mttf(cluster=True).se == pytest.approx(expected, rel=0.1)


def test_a_clustered_long_run_interval_reaches_the_fleets_share_of_time():
    paths = unequal_fleet(np.random.default_rng(0), np.tile([0.002, 0.05], 300), 500)
    observed = paths.arrays.duration[paths.arrays.state == 0].sum() / paths.arrays.duration.sum()
    estimate = smc.fit(paths).steady_state_availability(cluster=True)
    assert estimate.lower < observed < estimate.estimate - 3 * estimate.se


def test_clustered_long_run_measures_that_are_one_quantity_share_their_interval():
    fit = smc.fit(unequal_fleet(np.random.default_rng(0), np.tile([0.002, 0.05], 100), 500), cluster=True)
    up, down = fit.steady_state_availability(), fit.steady_state_unavailability()
    assert (down.lower, down.upper) == pytest.approx((1 - up.upper, 1 - up.lower))
    mtbf, frequency = fit.mtbf(), fit.failure_frequency()
    assert (frequency.lower, frequency.upper) == pytest.approx((1 / mtbf.upper, 1 / mtbf.lower))


def test_units_with_one_sojourn_each_give_greenwoods_error():
    fit = smc.fit(lives(range(3, 60, 2), range(10, 70, 3)))
    assert_allclose(fit.reliability([9, 30], cluster=True).se, fit.reliability([9, 30]).se * np.sqrt(49 / 48))


def test_the_level_of_a_band_is_sidaks_for_independent_errors():
    assert pointwise_level([np.eye(10)], 0.95) == pytest.approx(0.95**0.1, abs=7e-4)
    assert pointwise_level([np.ones((10, 3))], 0.95) == pytest.approx(0.95, abs=7e-3)


def test_a_band_holds_the_whole_curve():
    model, times = smc.SemiMarkovChain({("u", "d"): (1, smc.DiscreteWeibull(scale=30, beta=1))}, "u", "d"), range(5, 60)
    fits = [smc.fit(model.simulate(60, 300, seed)) for seed in range(100)]
    band, pointwise = (
        np.mean([covers(fit.reliability(times, band=band), model.reliability(times)).all() for fit in fits])
        for band in ("simultaneous", "pointwise")
    )
    assert band >= 0.9 and pointwise <= 0.85


@pytest.mark.parametrize("options", [{}, {"cluster": True}, {"method": "bootstrap", "resamples": 199}], ids=str)
def test_a_band_contains_the_pointwise_intervals(unequal, options):
    fit, times = smc.fit(unequal), [0, 5, 50, 100]
    band, pointwise = fit.reliability(times, band="simultaneous", **options), fit.reliability(times, **options)
    assert (band.lower <= pointwise.lower).all() and (band.upper >= pointwise.upper).all() and band.lower[0] == 1
    assert (band.upper - band.lower > pointwise.upper - pointwise.lower)[1:].all()
    assert (band.band, band.level) == ("simultaneous", 0.95) and band.se.equals(pointwise.se)


def test_the_bootstrap_interval_of_a_mean_is_scipys(monkeypatch):
    lengths = np.random.default_rng(0).geometric(0.05, 300)
    expected = stats.bootstrap((lengths,), np.mean, random_state=0)
    monkeypatch.setattr(bootstrap, "replicate", lambda *_, **__: expected.bootstrap_distribution[:, None, None])
    mttf = smc.fit(lives(lengths), absorbing="d").mttf(method="bootstrap")
    assert mttf.se == pytest.approx(expected.standard_error)
    # Ours is wider by Student's quantile and by rounding outwards to a resample.
    assert (mttf.lower, mttf.upper) == pytest.approx(tuple(expected.confidence_interval), rel=0.003)


def test_the_bootstrap_resamples_units_in_a_fleet_and_sojourns_in_a_path(unequal, path_fit):
    fit, options = smc.fit(unequal), {"method": "bootstrap", "resamples": 149}
    assert fit.mttf(**options).cluster and fit.mttf(**options).se == pytest.approx(fit.mttf(cluster=True).se, rel=0.2)
    assert fit.mttf(**options, cluster=False).se == pytest.approx(fit.mttf().se, rel=0.2)
    assert path_fit.mttf(**options).se == pytest.approx(path_fit.mttf().se, rel=0.2)
    with pytest.warns(smc.SmchainWarning, match="only 3 units"):
        assert not fit.refit(unequal.select([0, 1, 2])).mttf(**options).cluster


def test_the_bootstrap_is_the_same_for_any_number_of_workers(unequal):
    fit = smc.fit(unequal, family="geometric")
    one, two, other = (
        fit.reliability([5, 50], method="bootstrap", resamples=39, seed=seed, workers=workers).to_frame()
        for seed, workers in [(1, 1), (1, 2), (2, 1)]
    )
    assert one.equals(two) and not one.equals(other)


def test_the_bootstrap_keeps_the_bounds_for_what_was_never_seen():
    options = {"method": "bootstrap", "resamples": 99}
    none, one = smc.fit(lives([], [100] * 20)), smc.fit(lives([40], [100] * 20))
    assert none.reliability(50, **options).lower == none.reliability(50, cluster=True).lower < 0.9
    assert none.mttf(**options).lower == none.mttf().lower
    assert one.mttf(**options).upper == np.inf and one.reliability(20, **options).lower < 0.9
    with pytest.warns(smc.SmchainWarning, match="undefined in .* of 99 resamples"):
        one.mttr(**options)


@pytest.mark.parametrize("options", [{}, {"family": "weibull"}], ids=str)
def test_a_quantiles_interval_inverts_that_of_the_unreliability(options):
    fit = smc.fit(three_state().simulate(5000, seed=0), **options)
    quantiles, curve = fit.life_quantile([0.1, 0.5, 0.9]), fit.unreliability(range(400))
    for ours, theirs in ("estimate", "estimate"), ("lower", "upper"), ("upper", "lower"):
        assert getattr(quantiles, ours).tolist() == np.searchsorted(getattr(curve, theirs), [0.1, 0.5, 0.9]).tolist()


def test_the_median_of_a_sample_gets_order_statistics(path_fit):
    median = smc.fit(lives(range(1, 101))).life_quantile(0.5)
    assert (median.lower, median.estimate, median.upper) == pytest.approx((40, 50, 61), abs=1) and median.estimate == 50
    resampled, inverted = path_fit.life_quantile(0.5, method="bootstrap", resamples=99), path_fit.life_quantile(0.5)
    assert resampled.se == pytest.approx(inverted.se, rel=0.3)


def test_a_quantile_that_was_not_reached_is_bounded_from_below():
    median = smc.fit(lives([], [100] * 20)).life_quantile(0.5)
    assert (median.estimate, median.upper, median.extrapolated) == (np.inf, np.inf, True)
    assert median.lower == np.ceil(np.log(2) * 2000 / -np.log(0.025))


def test_underflow_does_not_end_a_quantiles_interval():
    fit = smc.fit(lives([7], [4, 13]))
    assert (fit.unreliability(range(0, 2000, 10)).lower < 0.1).all()
    assert fit.life_quantile(0.1).upper == np.inf


def test_quantiles_and_differences_follow_the_clock():
    model = smc.SemiMarkovChain(three_state().transitions, "1", "3", step="1h")
    first, second = (smc.fit(model.simulate("100d", seed=seed)) for seed in (0, 1))
    in_steps = smc.fit(three_state().simulate(2400, seed=0))
    assert first.life_quantile(0.5).upper == pd.Timedelta(hours=in_steps.life_quantile(0.5).upper)
    difference = first.difference(second).life_quantile(0.5)
    assert difference.lower < pd.Timedelta(0) < difference.upper
    with pytest.raises(smc.SmchainError, match="timestamps"):
        first.difference(in_steps)


def test_the_difference_of_two_proportions_is_newcombes():
    first, second = smc.fit(lives([5] * 20, [9] * 80)), smc.fit(lives([5] * 45, [9] * 55))
    difference = first.difference(second).reliability(6, method="logit")
    (low, high), (other_low, other_high) = (proportion_confint(count, 100, method="wilson") for count in (80, 55))
    expected = 0.25 - np.hypot(0.8 - low, other_high - 0.55), 0.25 + np.hypot(high - 0.8, 0.55 - other_low)
    assert (difference.lower, difference.upper) == pytest.approx(expected, abs=2e-3)
    assert (difference.estimate, difference.se) == pytest.approx((0.25, np.sqrt((0.16 + 0.2475) / 100)))


def test_a_difference_has_bands_and_infinite_ends(path_fit):
    difference, times = path_fit.difference(smc.fit(three_state().simulate(3000, seed=5))), range(0, 100, 5)
    band, pointwise = difference.reliability(times, band="simultaneous"), difference.reliability(times)
    assert (band.lower < pointwise.lower)[1:].all() and band.plot().get_ylim()[0] < band.lower.min() < 0
    never, some = smc.fit(lives([], [100] * 20)), smc.fit(lives(range(10, 40)))
    gap = never.difference(some).mttf()
    assert (gap.estimate, gap.lower) == (np.inf, never.mttf().lower - some.mttf().upper)


def test_two_infinite_estimates_have_no_difference():
    difference = smc.fit(lives([5, 9], [20] * 8)).difference(smc.fit(lives([3, 8], [30] * 6)))
    with pytest.raises(smc.UndefinedError, match="infinite in both"):
        difference.mttr()
    with pytest.warns(smc.SmchainWarning, match="both fits are infinite"):
        assert difference.mean_holding_times().estimate.isna().tolist() == [False, True]


def test_fits_of_one_log_are_not_subtracted(unequal):
    with pytest.raises(smc.SmchainError, match="same log"):
        smc.fit(unequal).difference(smc.fit(unequal, family="weibull", first_sojourn="ongoing"))
    with pytest.raises(smc.SmchainError, match="share units"):
        smc.fit(unequal).difference(smc.fit(unequal.select([3, 4])))
    with pytest.raises(smc.SmchainError, match="same states"):
        smc.fit(unequal).difference(smc.fit(lives([3, 4]))).mean_holding_times()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"band": "joint"}, "band must be"),
        ({"method": "jackknife"}, "'wald' or 'bootstrap'"),
        ({"cluster": "unit"}, "cluster must be"),
        ({"cluster": True}, "only one"),
        ({"seed": 1}, "only applies"),
        ({"method": "bootstrap", "resamples": 10}, "resamples=39"),
        ({"method": "bootstrap", "resamples": 99.5}, "whole number"),
        ({"alpha": 0.05}, "but not alpha="),
    ],
)
def test_bad_options_are_named(path_fit, options, words):
    with pytest.raises(smc.SmchainError, match=words):
        path_fit.mttf(**options)


def test_counts_alone_cannot_be_clustered(unequal):
    fit = smc.fit(unequal)
    with pytest.raises(smc.SmchainError, match="only counts"):
        fit_counts(fit.parts.counts, replace(fit.parts.settings, cluster=True))
