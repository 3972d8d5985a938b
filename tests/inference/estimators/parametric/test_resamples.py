"""A bootstrap's shortcut from the fitted maximum, against fitting each resample from nothing."""

import numpy as np
import pytest

import smchain as smc
from smchain.inference.estimators.parametric.families import family_of
from tests.chains import three_state

LENGTHS = np.array([1, 2, 5, 40, 700])


def figures(kernel):
    return [kernel.probabilities, [law.mean() for law in kernel.laws], *(law.sf(LENGTHS) for law in kernel.laws)]


@pytest.mark.parametrize(
    ("log", "options"),
    [
        (smc.datasets.pump_fleet, {"family": "auto"}),
        (lambda: three_state().simulate(2000, seed=1), {"family": "lognormal", "dependence": "none"}),
        (lambda: three_state().simulate(2000, seed=1), {"family": "uniform"}),
        # Few sojourns: resamples lose transitions and shapes, and reach the boundary.
        (lambda: three_state().simulate(150, seed=1), {"family": "weibull"}),
        (lambda: three_state().simulate(20, 30, seed=1), {"family": "negative_binomial"}),
    ],
)
def test_a_resample_has_the_kernel_of_a_new_fit(log, options):
    estimator, rng = smc.fit(log(), **options).parts.estimator, np.random.default_rng(0)
    seen = estimator.counts.count
    for count in rng.multinomial(seen.sum(), seen / seen.sum(), size=12):
        (kernel, unseen), refitted = estimator.resampled(count), estimator.refitted(count)
        assert unseen.tolist() == refitted.unseen.tolist()
        # A climb stops within about 1e-5 standard errors of the maximum.
        for quick, slow in zip(figures(kernel), figures(refitted.kernel), strict=True):
            assert quick == pytest.approx(slow, rel=2e-5, abs=2e-6)


@pytest.mark.parametrize(("name", "rounded"), [("weibull", False), ("weibull", True), ("lognormal", True)])
@pytest.mark.parametrize("log_scale", [-1, 3, 6.24, 12])
@pytest.mark.parametrize("log_shape", [-2.9, -0.5, 1.2])
def test_a_quick_law_has_the_values_of_the_law(name, rounded, log_scale, log_shape):
    family = family_of(name, rounded)
    law, quick = family.law(0.5, log_scale, log_shape), family.quick_law(0.5, log_scale, log_shape)
    assert quick.mean() == pytest.approx(law.mean(), rel=1e-8)
    for function in ("pmf", "cdf", "sf"):
        assert getattr(quick, function)(LENGTHS) == pytest.approx(getattr(law, function)(LENGTHS), rel=1e-8, abs=1e-200)
