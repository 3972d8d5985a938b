"""Parametric fits where the usual theory fails, and bad arguments."""

import numpy as np
import pandas as pd
import pytest

import smchain as smc
from benchmarks.fleets import PARAMETERS
from smchain.inference.estimators.likelihood import maximum
from tests.chains import three_state


def lives(ended, censored=()):
    rows = [(unit, "u", None, length) for unit, length in enumerate(censored)]
    for unit, length in enumerate(ended, len(rows)):
        rows += [(unit, "u", "d", length), (unit, "d", None, 0)]
    table = pd.DataFrame(rows, columns=["unit", "state", "next_state", "duration"])
    return smc.Trajectories.from_sojourns(table, states=["u", "d"], down="d")


def fitted(family, *lengths):
    return smc.fit(lives(*lengths), family=family, absorbing="d")


def warns(fit, words):
    return any(words in text for text in fit.warnings)


def test_the_uniform_end_has_the_exact_interval_and_no_standard_error():
    fit = fitted("uniform", [1000, *range(1, 900, 47)])
    row = fit.parameter_table().iloc[0]
    assert (row.estimate, row.lower, row.upper) == (1000, 1000, np.floor(1000 / 0.05 ** (1 / 21)))
    assert np.isnan(row.se) and "not a regular" in row.note and any("not a regular" in note for note in fit.notes)
    mttf = fit.mttf()
    assert (mttf.lower, mttf.estimate, mttf.upper) == pytest.approx((500.5, 500.5, (row.upper + 1) / 2))


def test_censoring_puts_the_uniform_end_beyond_the_data():
    # The chance of failing within 100 steps is 100 / high, and 10 of 50 did.
    assert fitted("uniform", range(5, 100, 10), [100] * 40).params.item() == 500


def test_a_probability_of_one_gets_a_binomial_bound():
    fit = fitted("geometric", [1] * 30)
    assert fit.conf_int().iloc[0].tolist() == pytest.approx([0.05 ** (1 / 30), 1], abs=1e-4)
    assert warns(fit, "boundary") and np.isnan(fit.bse.item())
    assert fit.mttf().estimate == 1 and fit.mttf().upper == pytest.approx(0.05 ** (-1 / 30), rel=1e-4)


@pytest.mark.parametrize("family", ["weibull", "lognormal", "auto"])
def test_equal_lengths_are_a_boundary_and_not_a_certainty(family):
    fit = fitted(family, [10] * 30)
    mttf = fit.mttf()
    assert fit.converged and warns(fit, "boundary")
    assert mttf.estimate == pytest.approx(10) and mttf.lower < 9.95 and mttf.upper > 10.05


def test_a_negative_binomial_that_varies_too_little_becomes_poisson():
    lengths = 1 + np.random.default_rng(0).binomial(20, 0.5, 50)
    fit, poisson = fitted("negative_binomial", lengths), fitted("poisson", lengths)
    assert warns(fit, "Poisson") and fit.conf_int().loc["u -> d: n", 1] == np.inf
    assert fit.mttf().se == pytest.approx(poisson.mttf().se, rel=1e-2)


@pytest.mark.parametrize("family", ["weibull", "negative_binomial", "lognormal", "auto"])
def test_a_transition_seen_once_gets_no_shape(family):
    fit = fitted(family, [40], [25])
    assert fit.families == {("u", "d"): "geometric"} and warns(fit, "1 completed stay")
    assert fit.mttf().estimate == pytest.approx(65)


@pytest.mark.parametrize("family", [*PARAMETERS, "auto"])
def test_no_failure_gives_the_bound_of_the_nonparametric_fit(family):
    paths = lives([], [100] * 20)
    fit = smc.fit(paths, family=family)
    assert fit.mttf().lower == pytest.approx(2000 / -np.log(0.025)) and fit.parameter_table().empty
    assert fit.reliability(50).lower == pytest.approx(smc.fit(paths).reliability(50).lower)


@pytest.mark.parametrize("family", ["weibull", "negative_binomial", "lognormal"])
def test_a_mean_that_lies_wholly_beyond_the_data_has_no_upper_bound(family):
    fit = fitted(family, [1] * 12, [100] * 200)
    assert fit.mttf().upper == np.inf and fit.mttf().extrapolated and warns(fit, "Extrapolation")


def test_the_share_of_a_mean_beyond_the_data_is_given():
    fit = fitted("geometric", range(5, 100, 5), [100] * 30)
    assert fit.mttf().extrapolated_share == pytest.approx((1 - fit.params.item()) ** 101)
    assert fit.reliability([100, 150]).extrapolated.tolist() == [False, True]


def test_a_fit_that_stops_short_says_so(monkeypatch):
    monkeypatch.setattr(maximum, "_MOST_STEPS", 1)
    fit = fitted("weibull", range(90, 110))
    assert (
        not fit.converged
        and warns(fit, "did not converge")
        and set(fit.parameter_table()["note"]) == {"did not converge"}
    )


def test_families_by_transition_and_by_state():
    paths = three_state().simulate(3000, seed=0)
    fit = smc.fit(paths, family={"2": "weibull", ("2", "3"): "poisson", "3": "lognormal", ("1", "3"): "uniform"})
    assert list(fit.families.values())[1:] == ["weibull", "poisson", "lognormal"]
    assert set(fit.selection["law"]) == {"1 -> 2"} and warns(fit, "('1', '3'), which the log never shows")
    assert fit.refit(paths).params.equals(fit.params)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"family": "gamma"}, "family must be 'geometric'"),
        ({"family": ["weibull"]}, "family must be"),
        ({"family": {"1": None}}, "The family of '1'"),
        ({"family": {"9": "weibull"}}, "Unknown state '9' in family"),
        ({"family": {("2", "1"): "weibull", ("2", "3"): "poisson"}, "dependence": "state"}, "one law for 2 -> any"),
        ({"dependence": "fij"}, "dependence must be"),
        ({"criterion": "AIC"}, "criterion must be 'aic' or 'bic'"),
        ({"cluster": True}, "only one"),
        ({"read": {}}, "Dask"),
    ],
)
def test_bad_arguments_are_named(options, words):
    with pytest.raises(smc.SmchainError, match=words):
        smc.fit(three_state().simulate(500, seed=0), **options)
