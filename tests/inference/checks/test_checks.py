import dataclasses

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import smchain as smc
from benchmarks.accuracy_checks import ALTERNATIVES, SEMI_MARKOV, Design, simulate
from smchain.inference.checks.scores import StateSojourns, even_classes
from smchain.inference.fitting import fit_counts
from tests.chains import random_kernel, three_state

FLEET = Design(400, 12, 1e5)


def sojourns(states, following, durations, **columns):
    """One sojourn a unit."""
    table = {"unit": range(len(durations)), "state": states, "next_state": following, "duration": durations}
    return smc.Trajectories.from_sojourns(pd.DataFrame(table | columns))


def one_check(paths, name, **options):
    return smc.fit(paths, **options).check(name)[name]


def test_the_markov_check_is_pearsons_test_on_the_steps_at_risk():
    lengths, ended, censored = [1, 2, 3], [50, 20, 25], [5, 10, 15]
    paths = sojourns("a", ["b"] * 95 + [None] * 30, np.r_[np.repeat(lengths, ended), np.repeat(lengths, censored)])
    expected = stats.chi2_contingency([ended, np.array([125, 70, 40]) - ended])
    check = one_check(paths, "markov")
    assert (check.statistic, check.df, check.p_value) == pytest.approx((expected.statistic, 2, expected.pvalue))


def test_the_next_state_check_is_pearsons_test_with_fixed_margins():
    table = np.array([[30, 12], [14, 25], [20, 21]])
    paths = sojourns("a", np.repeat(["b", "c"] * 3, table.ravel()), np.repeat([1, 2, 3], table.sum(axis=1)))
    check = one_check(paths, "next_state")
    assert check.statistic == pytest.approx(stats.chi2_contingency(table).statistic * 121 / 122)
    assert "among stays of up to 1 step, the log has 30 jumps from 'a' to 'b' against 22 expected" in check.sentence


def test_a_geometric_family_is_the_markov_check():
    checks = smc.fit(simulate(Design(100, 5, 20.0), np.random.default_rng(1)), family="geometric", dependence="state")
    markov, family = checks.check("markov", "family").values()
    assert (family.statistic, family.df) == pytest.approx((markov.statistic, markov.df), rel=1e-3)


@pytest.mark.parametrize("design", [Design(1, 500, 1.0), Design(80, 3, 1e5, ragged=True)])
def test_statistics_follow_their_chi_square_laws_when_the_model_holds(design):
    rng, runs = np.random.default_rng(2), 60
    fits = (smc.fit(simulate(design, rng, shape=1)) for _ in range(runs))
    table = pd.concat(fit.check().to_frame() for fit in fits).groupby("check")[["statistic", "df"]].sum()
    assert set(table.index) == {"markov", *SEMI_MARKOV} and table["df"].min() >= 2 * runs
    assert (abs(table["statistic"] - table["df"]) < 3.5 * np.sqrt(2 * table["df"])).all()


@pytest.mark.parametrize(
    ("family", "laws"),
    [
        ("weibull", [smc.DiscreteWeibull(scale=1e5, beta=0.7), smc.DiscreteWeibull(scale=5e4, beta=2)]),
        ("poisson", [smc.Poisson(1.0), smc.Poisson(9.0)]),
        ("uniform", [smc.Uniform(100_000), smc.Uniform(60_000)]),
    ],
)
def test_the_family_check_allows_for_estimated_parameters(family, laws):
    model = smc.SemiMarkovChain({("a", "b"): (0.6, laws[0]), ("a", "c"): (0.4, laws[1]), ("b", "a"): (1, laws[1])})
    logs = (model.simulate(int(3 * laws[0].mean()) + 8, units=150, seed=seed) for seed in range(25))
    checks = [one_check(paths, "family", family=family, absorbing="c") for paths in logs]
    statistic, df = sum(check.statistic for check in checks), sum(check.df for check in checks)
    assert df > 100 and abs(statistic - df) < 3.5 * np.sqrt(2 * df)


@pytest.mark.parametrize("name", ALTERNATIVES)
def test_each_check_finds_its_alternative(name):
    check = one_check(simulate(FLEET, np.random.default_rng(3), stretch=ALTERNATIVES[name][1]), name)
    assert check.verdict == "rejected" and check.p_value < 1e-4
    assert check.sentence.startswith("There is strong evidence that") and check.sentence.endswith(" expected.")
    assert check.statistic == pytest.approx(check.by_state["statistic"].sum())


@pytest.mark.parametrize("family", ["geometric", "lognormal", "poisson", "uniform"])
def test_a_wrong_family_is_rejected(family):
    paths = simulate(FLEET, np.random.default_rng(4))
    assert one_check(paths, "family", family=family, dependence="state").p_value < 1e-3


def test_a_law_wrongly_shared_between_states_is_rejected():
    model = smc.SemiMarkovChain({("a", "b"): (1, smc.Geometric(0.1)), ("b", "a"): (1, smc.Geometric(0.2))})
    assert one_check(model.simulate(6000, seed=5), "family", family="geometric", dependence="none").p_value < 1e-6


def test_a_change_is_dated_on_the_calendar():
    days = np.r_[np.arange(5, 300, 10), np.arange(300, 400, 1.5)] + np.random.default_rng(6).random(97)
    failed = pd.Timestamp("2024-01-01") + pd.to_timedelta(days, unit="D")
    frame = pd.DataFrame({"unit": np.arange(97) % 10, "start": failed, "end": failed + pd.Timedelta(hours=2)})
    log = smc.read_log(frame, window=("2024-01-01", "2025-02-04"), step="1h")
    assert "from 2024-10-27 00:00 to 2025-02-04" in one_check(log, "calendar_time").sentence


def test_sparse_and_degenerate_logs_get_a_statement():
    few = smc.fit(three_state().simulate(12, seed=7)).check().to_frame()
    assert few["p_value"].isna().all() and set(few["verdict"]) == {"too little data", "not applicable"}
    assert few.loc["markov", "sentence"].startswith("There is too little data to tell whether")
    assert set(smc.fit(sojourns("up", None, [9] * 5)).check().to_frame()["verdict"]) == {"too little data"}
    ticking = smc.fit(smc.Trajectories.from_sequences(["a", "b"] * 50)).check()
    assert set(ticking.to_frame()["verdict"]) == {"not applicable"}
    assert one_check(smc.Trajectories.from_sequences(["a", "a", "a", "b"] * 50), "markov").p_value < 1e-9


def test_a_state_with_too_little_data_is_named_and_the_others_are_tested():
    check = one_check(three_state().simulate(400, seed=8), "markov")
    assert check.by_state.loc["3", "verdict"] == "too little data"
    assert check.verdict == "rejected" and "too little data in " in check.sentence


@given(st.integers(0, 10**6), st.integers(1, 300), st.integers(1, 8))
def test_any_log_gets_valid_rows_whatever_the_order_of_its_states(seed, horizon, units):
    paths = smc.SemiMarkovChain.from_kernel(random_kernel(seed)).simulate(horizon, units, seed)
    table = smc.fit(paths).check().to_frame()
    assert (table["p_value"].between(0, 1) == (table["df"] > 0)).all()
    assert table["sentence"].str.fullmatch(r"There is .*\.").all()
    reordered = smc.Trajectories.from_sojourns(paths.sojourns, states=paths.states[::-1])
    assert one_check(reordered, "markov").statistic == pytest.approx(table["statistic"]["markov"], nan_ok=True)


@given(st.lists(st.tuples(st.integers(0, 9), st.integers(0, 9), st.integers(1, 3)), min_size=1))
def test_exposure_counts_each_step_at_risk(rows):
    entry, duration, count = np.array(rows).T
    by_age = np.array([count @ ((entry < age) & (age <= entry + duration)) for age in range(1, 16)])
    exposure = StateSojourns(entry, entry + duration, entry, count).exposure(np.array([0, 1, 4, 15]))
    assert exposure.tolist() == [by_age[0], by_age[1:4].sum(), by_age[4:].sum()]


def test_one_heavy_tie_does_not_use_up_the_classes():
    assert even_classes(np.array([80.0, 8, 6, 3, 3]), 4).tolist() == [0, 1, 2, 3, 3]
    assert even_classes(np.array([80.0, 8, 6, 3, 3]), 4, least=10).tolist() == [0, 1, 1, 1, 1]


def test_sojourns_of_unknown_age_are_left_out():
    paths = simulate(Design(50, 5, 10.0), np.random.default_rng(9))
    later = dataclasses.replace(paths, arrays=paths.arrays.take(~paths.arrays.is_first))
    assert one_check(paths, "markov", first_sojourn="ongoing").statistic == one_check(later, "markov").statistic


def test_a_check_that_cannot_run_says_what_it_needs():
    fit = smc.fit(three_state().simulate(200, seed=10))
    bare = fit_counts(fit.parts.counts, fit.parts.settings)
    assert list(bare.check()) == ["markov", "next_state"]
    for call, message in [
        (lambda: fit.check("family"), "parametric fit"),
        (lambda: fit.check("memory"), "Unknown check 'memory'"),
        (lambda: fit.check(alpha=5), "alpha"),
        (lambda: bare.check("calendar_time"), "only their counts"),
    ]:
        with pytest.raises(smc.SmchainError, match=message):
            call()


def test_the_real_logs_are_neither_markov_nor_stable(real_logs):
    gpu = smc.read_log(real_logs / "gpu_fault_trace.json", fleet_size=400, window=(0, 349))
    columns = {"unit": "nodenumz", "start": "Prob Started", "end": "Prob Fixed", "where": {"System": 19}}
    window = "2002-10-01", "2005-09-10"
    lanl = smc.read_log(real_logs / "lanl_failures.csv.xz", **columns, fleet_size=1024, window=window, step="10min")
    for log in gpu, lanl:
        assert smc.fit(log).check("markov", "previous_visit", "calendar_time").to_frame()["p_value"].max() < 0.001
