import inspect
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import smchain as smc
from smchain.studies.estimates import FIELDS
from smchain.studies.performance import performance
from tests.chains import MEASURES, random_kernel, three_state


def run(horizon=600, units=1, **options):
    return smc.study(three_state(), horizon, units, **{"replications": 8, "seed": 1, "times": [5, 20], **options})


def test_the_table_is_what_a_plain_loop_over_the_same_paths_gives():
    seen = []
    result = run(replications=25, estimator={"fit": {}, "spy": lambda paths: seen.append(paths) or smc.fit(paths)})
    truth = three_state().reliability(20)
    found = [smc.fit(paths).reliability(20) for paths in seen]
    estimate, se, lower, upper = (
        np.array([getattr(each, f) for each in found]) for f in ("estimate", "se", "lower", "upper")
    )
    covered = (lower <= truth) & (truth <= upper)
    expected = {
        "truth": truth,
        "bias": estimate.mean() - truth,
        "bias_mcse": stats.sem(estimate),
        "rmse": np.sqrt(np.mean((estimate - truth) ** 2)),
        "empirical_se": estimate.std(ddof=1),
        "estimated_se": np.sqrt(np.mean(se**2)),
        "coverage": covered.mean(),
        "coverage_mcse": stats.sem(covered * 1.0),
        "width": np.mean(upper - lower),
        "width_mcse": stats.sem(upper - lower),
        "failures": np.mean([smc.fit(paths).failures for paths in seen]),
    }
    row = result.table.query("estimator == 'fit' and time == 20").iloc[0]
    assert row[list(expected)].tolist() == pytest.approx(list(expected.values()), rel=1e-10)
    assert result.estimates().query("estimator == 'fit' and time == 20")["estimate"].tolist() == estimate.tolist()


@pytest.mark.parametrize("name", [name for name in MEASURES if not name.startswith("absorption")])
def test_every_measure_is_that_of_a_fit_of_the_same_log(name):
    model, logs = smc.SemiMarkovChain.from_kernel(random_kernel(1), initial=0, down=[3]), []
    arguments = inspect.signature(getattr(model, name)).bind(*MEASURES[name]).arguments

    def recording_fit(paths):
        logs.append(paths)
        return smc.fit(paths)

    # Logs as short as these differ in which jumps they show.
    result = smc.study(model, 30, measures=(name, arguments), estimator=recording_fit, replications=3, seed=1)
    for log, (_, found) in zip(logs, result.estimates().groupby("replication"), strict=True):
        try:
            with warnings.catch_warnings(action="ignore", category=smc.SmchainWarning):
                expected = getattr(smc.fit(log), name)(**arguments).numbers
        except smc.UndefinedError:
            assert found["estimate"].isna().all()
        else:
            np.testing.assert_array_equal(found[list(FIELDS)].T, [getattr(expected, each).ravel() for each in FIELDS])


def test_monte_carlo_errors_match_the_spread_between_studies():
    samples = np.random.default_rng(0).exponential(size=(400, 1500, 8))  # replication, study, observation
    mean, se = samples.mean(axis=2), stats.sem(samples, axis=2)
    table = performance(np.stack([mean, se, mean - 2 * se, mean + 2 * se, 0 * se], axis=1), np.ones(1500))
    for name in ("bias", "rmse", "empirical_se", "estimated_se", "coverage", "width"):
        assert table[f"{name}_mcse"].mean() == pytest.approx(table[name].std(), rel=0.07), name


@given(st.lists(st.floats(-1e3, 1e3), min_size=2, max_size=20), st.floats(-1e3, 1e3))
def test_the_squared_error_is_bias_plus_variance(estimates, truth):
    values, count = np.full((len(estimates), 5, 1), np.nan), len(estimates)
    values[:, 0, 0] = estimates
    row = performance(values, np.array([truth]))
    parts = row["bias"] ** 2 + row["empirical_se"] ** 2 * (count - 1) / count
    assert row["rmse"] ** 2 == pytest.approx(parts, rel=1e-9, abs=1e-9)


def test_the_spread_of_the_estimates_is_the_asymptotic_one():
    row = run(3000, replications=200, times=20).table.iloc[0]
    expected = np.sqrt(three_state().asymptotic_variance("reliability", 20) / 3000)
    assert abs(row["empirical_se"] - expected) < 3.5 * row["empirical_se_mcse"]
    assert row["estimated_se"] == pytest.approx(expected, rel=0.03)


def test_undefined_and_infinite_estimates_are_counted():
    failures = []

    def estimator(paths):
        failures.append((fit := smc.fit(paths)).failures)
        return fit

    result = run(60, replications=30, measures=["mttf", "mttr"], estimator=estimator)
    mttf, mttr = result.table.to_dict("records")
    assert mttf["infinite"] == mttr["undefined"] == failures.count(0) > 0
    assert mttf["undefined"] == 0 and np.isfinite([mttf["bias"], mttf["width"], mttr["bias"]]).all()
    assert f"undefined in up to {mttr['undefined']} of 30" in str(result)
    assert "no down state is ever entered" in " ".join(result.notes)


def test_a_certain_value_is_covered():
    assert run(times=[0]).table[["coverage", "rmse", "rmse_mcse", "width"]].iloc[0].tolist() == [1, 0, 0, 0]


def test_a_design_gives_the_same_rows_alone_and_among_others():
    table = run([300, 600], [1, 2], method=["wald", "auto"]).table
    assert len(table) == 2 * 2 * 2 * 2
    rows = table.query("horizon == 600 and units == 2 and method == 'auto'").reset_index(drop=True)
    pd.testing.assert_frame_equal(rows, run(600, 2).table, check_exact=True)


def test_a_drawn_seed_repeats_the_study():
    first = run(seed=None)
    pd.testing.assert_frame_equal(first.table, run(seed=first.seed).table, check_exact=True)


def test_measures_take_arguments_and_keep_their_labels():
    model = three_state()
    measures = [("expected_visits", {"state": "2"}), ("mttf", {"start": "2"}), "transition_matrix", "sojourn_pmf"]
    table = run(measures=measures).table.set_index("measure")
    assert table.loc["expected_visits(state='2')", "truth"].tolist() == model.expected_visits([5, 20], "2").tolist()
    assert table.loc["mttf(start='2')", "truth"] == model.mttf(start="2")
    assert table.loc["transition_matrix"].set_index("label").loc["2 -> 3", "truth"] == pytest.approx(0.05)
    pmf = table.loc["sojourn_pmf"].set_index(["time", "label"])
    assert pmf.loc[(5, "3 -> 1"), "truth"] == pytest.approx(smc.DiscreteWeibull(0.6, 0.9).pmf(5))


def test_fit_options_reach_the_fit():
    rows = run(8, 300, times=20, estimator={"kept": {}, "dropped": {"censoring": "drop"}}).table
    assert run(8, 300, times=20, censoring="drop").table["bias"].item() == rows["bias"][1] != rows["bias"][0]


def test_an_estimator_may_return_a_model_or_plain_numbers():
    estimators = {
        "oracle": lambda paths: three_state(),
        "numbers": lambda paths: {"mttf": 60},
        "fields": lambda paths: {"mttf": {"estimate": 60, "se": 5, "lower": 50, "upper": 80}},
    }
    table = run(measures="mttf", estimator=estimators).table
    assert table["bias"].tolist() == pytest.approx([0, *[60 - three_state().mttf()] * 2])
    assert table["no_interval"].tolist() == [8, 8, 0]
    assert table.loc[2, ["coverage", "width", "estimated_se"]].tolist() == [1, 30, 5]


def test_lengths_of_time_are_in_days_for_a_model_with_timestamps():
    chain = three_state()
    hourly = smc.SemiMarkovChain(chain.transitions, "1", ["3"], step="1h")
    table = smc.study(hourly, "25d", measures=["reliability", "mttf"], times="20h", replications=40, seed=1).table
    assert table["truth"].tolist() == pytest.approx([chain.reliability(20), chain.mttf() / 24])
    assert (table["horizon"][0], table["time"][0]) == (pd.Timedelta(days=25), pd.Timedelta(hours=20))
    assert table["coverage"].min() > 0.8


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (smc.MarkovChain([[0.9, 0.1], [0.5, 0.5]], down=[1]), {}),
        (smc.MarkovProcess({(0, 1): 0.1, (1, 0): 0.5}, down=[1]), {"step": 0.01}),
        (smc.MarkovProcess({(0, 1): 0.1}, down=[1]), {"units": 100}),
    ],
)
def test_markov_models_are_their_own_truth(model, options):
    row = smc.study(model, 1000, replications=20, seed=1, **options).table.iloc[0]
    assert row["truth"] == pytest.approx(10) and abs(row["bias"]) < 4 * row["bias_mcse"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"measures": "relability"}, "Did you mean 'reliability'"),
        ({"measures": "availability", "times": None}, "needs times"),
        ({"measures": "expected_visits"}, "state"),
        ({"measures": ["mttf", "mttf"]}, "twice"),
        ({"measures": []}, "measures must"),
        ({"horizon": 0.5}, "at least one step"),
        ({"horizon": []}, "at least one value"),
        ({"units": [1, 0]}, "units"),
        ({"replications": 1}, "replications"),
        ({"method": "exact"}, "method"),
        ({"level": 95}, "level"),
        ({"step": 2}, "continuous time"),
        ({"censorin": "drop"}, "Did you mean 'censoring'"),
        ({"down": ["2"]}, "Set it in the model"),
        ({"estimator": "drop"}, "estimator must"),
        ({"estimator": smc.fit, "censoring": "drop"}, "replaces"),
        ({"estimator": lambda paths: 3}, "has no reliability"),
        ({"estimator": lambda paths: {"reliability": [0.5]}}, "1 values, but 2"),
        ({"estimator": lambda paths: {"reliability": {"value": 1}}}, "needs 'estimate'"),
        (
            {
                "measures": "mean_holding_times",
                "estimator": lambda paths: {"mean_holding_times": pd.Series(1.0, ["3", "2", "1"])},
            },
            "model's order",
        ),
        ({"replications": 10**9}, "limit"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(smc.SmchainError, match=message):
        run(**options)


def test_a_model_without_exact_values_is_refused():
    process = smc.SemiMarkovProcess({(0, 1): (1, stats.expon()), (1, 0): (1, stats.expon())}, down=[1])
    with pytest.raises(smc.SmchainError, match="only bounds"):
        smc.study(process, 10, times=[0.1])
    with pytest.raises(smc.SmchainError, match=r"fit\.model"):
        smc.study(smc.fit(three_state().simulate(100, seed=1)), 10)
