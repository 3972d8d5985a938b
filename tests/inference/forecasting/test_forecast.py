import dataclasses

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import smchain as smc
from smchain.inference.fitting import fit_counts
from smchain.inference.forecasting.expectations import Expectation, Starts
from smchain.inference.forecasting.prediction import amount_limits, count_limits
from smchain.models.query import Layout, Query
from smchain.models.semi_markov.aged_start import at_age
from smchain.models.semi_markov.sensitivity import derived
from smchain.models.semi_markov.solvers import transient_measures as transient
from smchain.models.semi_markov.solvers.sojourn_measures import first_jump
from tests.chains import random_kernel


def wearing(scale=1.0):
    return smc.SemiMarkovChain(
        {
            ("new", "worn"): (0.8, smc.DiscreteWeibull(scale=30 * scale, beta=1.5)),
            ("new", "down"): (0.2, smc.DiscreteWeibull(scale=10 * scale, beta=0.7)),
            ("worn", "down"): (0.6, smc.DiscreteWeibull(scale=20 * scale, beta=1.2)),
            ("worn", "new"): (0.4, smc.Geometric(0.1 / scale)),
            ("down", "new"): (1.0, smc.DiscreteWeibull(scale=6 * scale, beta=1.3)),
        },
        down=["down"],
    )


def log_of(*rows, **options):
    columns = ["unit", "state", "next_state", "duration", "age"][: len(rows[0])]
    return smc.Trajectories.from_sojourns(pd.DataFrame(rows, columns=columns), down=["down"], **options)


@pytest.fixture(scope="module")
def paths():
    return wearing().simulate(45, units=80, seed=1)


@pytest.fixture(scope="module", params=[None, "weibull"])
def fit(request, paths):
    return smc.fit(paths, family=request.param)


def starts_of(table):
    return table.drop_duplicates(["state", "age"]).iloc[::4].itertuples()


def test_each_unit_agrees_with_the_measures_at_its_age(fit):
    table = fit.forecast(25, rate="constant").units
    assert set(table["state"]) == {"new", "worn", "down"}
    assert table["probability"].is_monotonic_decreasing
    for row in starts_of(table):
        start = {"start": row.state, "age": row.age}
        assert row.expected_failures == pytest.approx(fit.model.expected_failures(25, **start), rel=1e-9)
        assert row.expected_downtime == pytest.approx(fit.model.expected_time_in(25, "down", **start), rel=1e-9)
        if row.state != "down":
            direct = fit.unreliability(25, **start)
            assert row[3:6] == pytest.approx((direct.estimate, direct.lower, direct.upper), rel=1e-5)
            assert row.extrapolated == direct.extrapolated


def test_a_long_horizon_keeps_the_standard_errors_within_one_percent():
    fit = smc.fit(wearing(100).simulate(4500, units=60, seed=2))
    table = fit.forecast(2500, rate="constant").units
    for row in starts_of(table[table["state"] != "down"]):
        direct = fit.unreliability(2500, start=row.state, age=row.age)
        assert row.probability == pytest.approx(direct.estimate, rel=1e-9)
        assert row.upper - row.lower == pytest.approx(direct.upper - direct.lower, rel=0.01)


@pytest.mark.parametrize("total", ["failures", "downtime"])
def test_the_error_of_a_total_is_that_of_the_sum_of_the_units(fit, total):
    result = fit.forecast(25, rate="constant", units=range(12))
    down, steps = np.array([state == "down" for state in fit.states]), np.array([25])

    def measure(kernel, law):
        if total == "failures":
            return [transient.jumps(kernel, law, steps, ~down, down)]
        return [transient.reward(kernel, law, steps, 1.0 * down)]

    def one_by_one(kernel):
        laws = (np.eye(3)[fit.states.index(state)] for state in result.units["state"])
        parts = [at_age(measure, kernel, law, int(age))[0] for law, age in zip(laws, result.units["age"], strict=True)]
        return [derived(sum(part.value for part in parts), [(1.0, part) for part in parts])]

    direct = fit._answer(Query(Layout(total, "count", fit.clock), one_by_one))
    assert result.fleet.loc[total, "expected"] == pytest.approx(direct.estimate, rel=1e-9)
    assert result.fleet.loc[total, "se"] == pytest.approx(direct.se, rel=1e-5)


@pytest.mark.parametrize(("state", "age"), [("new", 20), ("down", 3)])
def test_means_and_variances_agree_with_simulation(state, age):
    model, runs = wearing(), 40_000
    rows = model.simulate(60, units=runs, seed=3, start=state, age=age).arrays
    down = np.array([each == "down" for each in model.states])
    failures = np.bincount(rows.unit, (rows.next_state >= 0) & down[rows.next_state])
    downtime = np.bincount(rows.unit, rows.duration * down[rows.state])
    start = Starts(np.array([model.states.index(state)]), np.array([age]), np.array([True]))
    for kind, seen in (
        (Expectation.failing, failures > 0),
        (Expectation.failures, failures),
        (Expectation.downtime, downtime),
    ):
        outcome = kind(model._kernel, down, 60)
        mean = outcome.answer(start, 3).value
        assert mean == pytest.approx(seen.mean(), abs=4 * seen.std() / runs**0.5)
        if seen.dtype != bool:
            error = np.std((seen - seen.mean()) ** 2) / runs**0.5
            assert outcome.variances(start, mean) == pytest.approx(seen.var(), abs=4 * error)


def test_an_unknown_age_is_the_stationary_mixture_of_known_ones(fit):
    row = fit.forecast(15, rate="constant", paths=log_of((0, "worn", None, 7, None), states=fit.states))
    down, steps, worn = np.array([s == "down" for s in fit.states]), np.array([15]), fit.states.index("worn")
    ages = np.arange(7, 400)

    def mixture(kernel):
        law = np.eye(3)[worn]
        weights = [first_jump(kernel, law, np.array([age]), None, "cdf").opposite() for age in ages]
        weights = [weight for weight in weights if weight.value > 1e-9]
        parts = [
            at_age(lambda k, start: [transient.passage(k, start, steps, down)], kernel, law, int(age))[0]
            for age in ages[: len(weights)]
        ]
        mass = sum(weight.value for weight in weights)
        value = sum(weight.value * part.value for weight, part in zip(weights, parts, strict=True)) / mass
        slopes = [(weight.value / mass, part) for weight, part in zip(weights, parts, strict=True)]
        slopes += [((part.value - value) / mass, weight) for weight, part in zip(weights, parts, strict=True)]
        return [derived(value, slopes, ceiling=1.0)]

    direct = fit._answer(Query(Layout("mixture", "probability", fit.clock), mixture))
    assert row.units["remark"].item() == "age unknown"
    assert row.fleet.loc["failing units", "expected"] == pytest.approx(direct.estimate, rel=1e-6)
    assert row.fleet.loc["failing units", "se"] == pytest.approx(direct.se, rel=1e-4)


@given(st.integers(0, 10**6), st.integers(1, 12), st.sampled_from(["drifting", "constant"]))
def test_the_tables_are_coherent_on_any_chain(seed, horizon, rate):
    model = smc.SemiMarkovChain.from_kernel(random_kernel(seed), down=[2, 3])
    result = smc.fit(model.simulate(12, units=9, seed=seed)).forecast(horizon, rate=rate)
    units, fleet = result.units[result.units["counted"]], result.fleet
    assert (np.diff([0 * units.age, units.lower, units.probability, units.upper, 0 * units.age + 1], axis=0) >= 0).all()
    assert (units["expected_failures"] >= units["probability"] - 1e-9).all()
    sums = units[["expected_failures", "probability", "expected_downtime"]].sum()
    assert fleet["expected"].to_numpy() == pytest.approx(sums.to_numpy())
    assert (fleet["lower"] <= fleet["expected"]).all() and (fleet["expected"] <= fleet["upper"]).all()
    assert (fleet["prediction_lower"] <= fleet["lower"] + 0.5).all()
    assert (fleet["prediction_upper"] >= fleet["upper"] - 0.5).all()
    assert (fleet["prediction_upper"].to_numpy()[1:] <= [len(units), len(units) * horizon]).all()


def test_no_failure_in_the_window_gives_the_binomial_bound_of_those_at_risk():
    rows = [(unit, "up", "down", 2) for unit in range(80)] + [(unit, "up", "down", 50) for unit in range(80, 100)]
    fit = smc.fit(log_of(*rows), absorbing="down")
    row = fit.forecast(5, rate="constant", paths=log_of((0, "up", None, 10), states=fit.states)).units.iloc[0]
    assert (row["probability"], row["lower"]) == (0, 0)
    assert row["upper"] == pytest.approx(1 - 0.025 ** (1 / 20))


def test_a_log_with_no_failure_bounds_the_forecast():
    result = smc.fit(log_of(*[(unit, "up", None, 100) for unit in range(10)], states=["up", "down"])).forecast(
        100, rate="constant"
    )
    assert result.fleet.loc["failures", "expected"] == 0
    assert result.fleet.loc["failures", "upper"] == pytest.approx(3.689, abs=1e-3)
    assert result.fleet.loc["failures", "prediction_upper"] >= 4
    assert result.units["extrapolated"].all() and (result.units["upper"] > 0.3).all()
    assert not result.units["remark"].any()


def test_a_unit_older_than_every_failure_is_marked():
    rows = [(unit, "up", "down", 10 + unit) for unit in range(20)] + [("old", "up", None, 100)]
    row = smc.fit(log_of(*rows), absorbing="down").forecast(10, rate="constant").units.loc["old"]
    assert row["extrapolated"] and row["lower"] < row["probability"] < row["upper"] < 1


def test_absorbed_units_add_certain_downtime():
    model = smc.SemiMarkovChain({("up", "down"): (1, smc.Geometric(0.02))}, down=["down"])
    result = smc.fit(model.simulate(40, units=100, seed=4), absorbing="down").forecast(10, rate="constant")
    dead = result.units[result.units["state"] == "down"]
    assert (dead[["probability", "upper", "expected_failures"]] == 0).all(axis=None)
    assert (dead["expected_downtime"] == 10).all() and (dead["remark"] == "absorbed").all()
    assert result.fleet.loc["downtime", ["lower", "prediction_lower"]].min() >= 10 * len(dead)


def test_a_record_that_ends_on_absorption_has_not_left():
    rows = [(unit, "up", "down", 10 * unit) for unit in range(1, 9)] + [(0, "up", None, 100)]
    assert smc.fit(log_of(*rows), absorbing="down").forecast(10, rate="constant").units["counted"].all()


def test_units_that_left_are_listed_but_not_counted(paths):
    table = pd.concat(
        [paths.sojourns, pd.DataFrame([{"unit": -1, "state": "new", "duration": 9, "start": 0, "age": 0}])]
    )
    log = smc.Trajectories.from_sojourns(table, down=["down"])
    result = smc.fit(log).forecast(10, rate="constant")
    assert result.units.index[~result.units["counted"]].tolist() == [-1]
    assert result.units.loc[-1, "remark"] == "left early" and "1 unit." in " ".join(result.notes)
    everyone = smc.fit(log).forecast(10, rate="constant", units=log.units).fleet.loc["failing units", "expected"]
    assert everyone == pytest.approx(result.fleet.loc["failing units", "expected"] + result.units["probability"][-1])


def test_drift_from_rounding_does_not_pass_for_leaving():
    outages = [("flapping", day + 0.2, day + 0.3) for day in range(0, 60, 3)] + [("calm", 30, 34)]
    frame = pd.DataFrame(outages, columns=["unit", "start", "end"])
    log = smc.read_log(frame, unit="unit", start="start", end="end", window=(0, 100), step=1, fleet_size=5)
    assert smc.fit(log).forecast(10, rate="constant").units["counted"].all()


def test_an_age_that_the_fit_rules_out_has_no_estimate():
    fit = smc.fit(log_of(*[(unit, "up", "down", 5 + unit) for unit in range(9)]), absorbing="down")
    others = log_of(("old", "up", None, 3, 40), ("young", "up", None, 3, 0), states=fit.states)
    result = fit.forecast(4, rate="constant", paths=others)
    assert result.units.loc["old", ["probability", "lower", "upper", "expected_failures"]].isna().all()
    assert result.units.loc["old", "remark"] == "no estimate"
    assert result.fleet.loc["failures", "expected"] == pytest.approx(3 / 9)
    with pytest.raises(smc.UndefinedError, match="no sojourn as old"):
        fit.forecast(4, rate="constant", paths=others, units="old")


def test_clustered_errors_widen_the_totals_of_units_that_differ():
    fleets = (wearing(scale).simulate(300, units=20, seed=5).sojourns for scale in (0.3, 3))
    table = pd.concat(rows.assign(unit=rows["unit"].astype(int) + 20 * number) for number, rows in enumerate(fleets))
    fit = smc.fit(smc.Trajectories.from_sojourns(table, down="down"))
    assert (
        fit.forecast(20, rate="constant", cluster=True).fleet["se"]["failures"]
        > 1.5 * fit.forecast(20, rate="constant").fleet["se"]["failures"]
    )


def test_lengths_are_in_the_units_of_the_log(paths):
    hourly = dataclasses.replace(paths, clock=dataclasses.replace(paths.clock, step=pd.Timedelta(hours=1)))
    steps, days = smc.fit(paths).forecast(24), smc.fit(hourly).forecast("1d")
    assert (days.horizon, days.time_unit) == (pd.Timedelta(days=1), "days")
    assert days.units["age"].to_numpy() * 24 == pytest.approx(steps.units["age"].to_numpy())
    assert days.fleet.iloc[2, :6].tolist() == pytest.approx((steps.fleet.iloc[2, :6] / 24).tolist())


def test_prediction_limits_are_those_of_known_laws():
    assert count_limits(10, 10, 0.95) == (4, 17)  # Poisson
    assert count_limits(50, 25, 0.95, most=100) == (40, 60)  # binomial
    assert count_limits(95, 4.75, 0.95, most=100) == (90, 99)
    assert count_limits(1, 2, 0.95) == (0, 5)  # geometric
    assert amount_limits(500, 1000**2 / 12, 0.9, 0, 1000) == pytest.approx((50, 950), abs=1)  # uniform


@pytest.mark.parametrize(
    ("horizon", "options", "message"),
    [
        (0.5, {}, "at least one step"),
        ([1, 2], {}, "one length of time"),
        (5, {"level": 95}, "level"),
        (5, {"rate": "rising"}, "rate must be"),
        (5, {"age": 3}, "no age="),
        (5, {"units": ["nobody"]}, "Unknown unit"),
        (5, {"paths": "log.csv"}, "must be Trajectories"),
        (5, {"paths": log_of((0, "odd", "down", 3), (0, "down", "odd", 3))}, "Unknown state 'odd'"),
        (5, {"paths": log_of((0, "new", "down", 4), step=2)}, "step of 2"),
        (10**9, {}, "coarser step"),
    ],
)
def test_bad_arguments_are_named(paths, horizon, options, message):
    with pytest.raises(smc.SmchainError, match=message):
        smc.fit(paths).forecast(horizon, **options)


def test_a_fit_of_counts_needs_the_log(paths):
    fit = smc.fit(paths)
    bare = fit_counts(fit.parts.counts, fit.parts.settings)
    with pytest.raises(smc.SmchainError, match="paths="):
        bare.forecast(5)
    pd.testing.assert_frame_equal(bare.forecast(5, paths=paths).fleet, fit.forecast(5).fleet)
