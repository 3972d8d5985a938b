import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import smchain as smc
from smchain.inference.forecasting.backtest import log_until
from smchain.inference.forecasting.forecast import RATES
from smchain.inference.forecasting.history import FleetPast
from smchain.inference.forecasting.outages import LongOutages
from smchain.inference.forecasting.prediction import Cases
from tests.inference.forecasting.test_forecast import wearing

UNITS, END = 60, 600


def outages(intensity, seed=1):
    """Failures at a chance a step of `intensity(unit, time)`. Each takes two steps to mend."""
    unit, time = np.meshgrid(np.arange(UNITS), np.arange(3, END - 3, 3), indexing="ij")
    failed = np.random.default_rng(seed).random(unit.shape) < 3 * intensity(unit, time)
    return pd.DataFrame({"unit": unit[failed], "start": time[failed], "end": time[failed] + 2})


def fit_of(table):
    return smc.fit(
        smc.read_log(table, unit="unit", start="start", end="end", roster=list(range(UNITS)), window=(0, END), step=1)
    )


def limits(forecast, total="failures"):
    return forecast.fleet.loc[total, ["prediction_lower", "prediction_upper"]].to_numpy(float)


@pytest.fixture(scope="module")
def tripled():
    return fit_of(outages(lambda unit, time: np.where(time > 450, 0.03, 0.01)))


def test_the_forecast_follows_a_rate_that_has_tripled(tripled):
    low, high = limits(tripled.forecast(60))
    assert limits(tripled.forecast(60, rate="constant"))[1] < 0.03 * UNITS * 60 and low < 0.03 * UNITS * 60 < high


def test_a_lasting_fall_is_not_taken_to_reverse():
    forecast = fit_of(outages(lambda unit, time: np.where(time > 250, 0.01, 0.05))).forecast(END)
    assert forecast.spares(0.5) == pytest.approx(0.01 * UNITS * END, rel=0.25)


def test_a_sound_fleet_keeps_the_fits_forecast():
    fit = smc.fit(wearing().simulate(400, units=60, seed=1))
    drifting, constant = fit.forecast(30), fit.forecast(30, rate="constant")
    assert drifting.fleet["expected"].to_numpy() == pytest.approx(constant.fleet["expected"].to_numpy(), rel=0.05)
    assert np.ptp(limits(drifting)) <= 1.4 * np.ptp(limits(constant))


@pytest.mark.parametrize(
    ("up", "down", "units"),
    [
        pytest.param((300, 3), (10, 1.5), 200, id="new units that wear out"),
        pytest.param((200, 1.2), (60, 1), 100, id="repairs that last as long as the horizon"),
    ],
)
def test_ages_and_unfinished_repairs_are_not_taken_for_drift(up, down, units):
    laws = [smc.DiscreteWeibull(scale=scale, beta=beta) for scale, beta in (up, down)]
    model = smc.SemiMarkovChain({("up", "down"): (1, laws[0]), ("down", "up"): (1, laws[1])}, down="down")
    fits = [smc.fit(model.simulate(500, units=units, seed=seed)) for seed in range(8)]
    for total in ("failures", "downtime"):
        widths = [[np.ptp(limits(fit.forecast(60, rate=rate), total)) for rate in RATES] for fit in fits]
        widths = dict(zip(RATES, np.mean(widths, axis=0), strict=True))
        assert widths["drifting"] <= 1.4 * widths["constant"]


def test_an_outage_older_than_any_repair_may_last_the_horizon():
    table = outages(lambda unit, time: np.where(unit > 0, 0.01, 0))
    table["end"] = table["start"] + np.arange(len(table)) % 2 + 1
    table.loc[len(table)] = 0, END - 100, END + 50
    assert limits(fit_of(table).forecast(20, units=[0]), "downtime")[1] == 20


def test_the_tail_beyond_the_longest_outage_is_that_of_a_pareto_law():
    lengths = 1000 * stats.pareto(2).ppf((np.arange(10_000) + 0.5) / 10_000)
    long = LongOutages.of(lengths, np.ones(10_000, dtype=bool), np.ones(10_000))
    assert np.median(long.ratios) == pytest.approx(stats.pareto(2).median(), rel=0.02)
    # Three outages were longer than this one is so far, so it is the longest of the four with a chance of 1 / 4.
    mean, variance = long.left(lengths[[-4]], np.zeros(1), np.zeros(1), horizon=10)
    assert (mean[0], variance[0]) == pytest.approx((10 / 4, 100 * 3 / 16))


def test_bursts_widen_the_interval():
    fit = fit_of(outages(lambda unit, time: np.where(time % 93 == 0, 0.25, 0.004)))
    assert np.ptp(limits(fit.forecast(30))) > 2 * np.ptp(limits(fit.forecast(30, rate="constant")))


def test_units_that_fail_more_rank_first_and_keep_their_share_in_a_subset():
    fit = fit_of(outages(lambda unit, time: np.where(unit < 10, 0.04, 0.004)))
    whole, part = fit.forecast(30), fit.forecast(30, units=range(10))
    chances = whole.units.sort_index()
    assert set(whole.units.index[:10]) == set(range(10))
    assert part.fleet.loc["failures", "expected"] == pytest.approx(chances["expected_failures"][:10].sum(), rel=1e-4)
    assert limits(part)[0] < 10 * 0.04 * 30 < limits(part)[1]


def test_the_table_of_the_past_is_a_count_step_by_step():
    log = wearing().simulate(200, units=7, seed=2)
    history = FleetPast(log.arrays, np.array([state == "down" for state in log.states]), np.ones(7), 200, 40)
    up = np.array(log.to_sequences()) != "down"
    periods = np.searchsorted(history.edges, np.arange(1, 201)) - 1
    assert history.up_time == pytest.approx(np.bincount(periods, up[:, :-1].sum(axis=0)))
    assert history.counts == pytest.approx(np.bincount(periods, (up[:, :-1] & ~up[:, 1:]).sum(axis=0)))


def test_a_mixtures_quantiles_are_those_of_its_laws():
    cases = Cases.of(([0.5, 0.3, 0.2], [10, 30, 20], [10, 90, 10]))
    counts = np.arange(200)
    cdf = (
        0.5 * stats.poisson.cdf(counts, 10)
        + 0.3 * stats.nbinom.cdf(counts, 15, 1 / 3)
        + 0.2 * stats.binom.cdf(counts, 40, 0.5)
    )
    assert [cases.count_quantile(share) for share in (0.025, 0.5, 0.975)] == list(
        np.searchsorted(cdf, [0.025, 0.5, 0.975])
    )
    assert Cases.of((1, 6, 12)).amount_quantile(0.9) == pytest.approx(stats.gamma.ppf(0.9, 3, scale=2))


@pytest.mark.parametrize("rate", ["drifting", "constant"])
def test_spares_are_a_quantile_of_the_failures(tripled, rate):
    forecast = tripled.forecast(60, rate=rate)
    assert forecast.spares(0.5) < forecast.spares(0.9) < forecast.spares(0.975) == limits(forecast)[1]
    with pytest.raises(smc.SmchainError, match="between 0 and 1"):
        forecast.spares(95)


def test_a_backtest_sets_each_past_forecast_beside_what_happened(tripled):
    table = outages(lambda unit, time: np.where(time > 450, 0.03, 0.01))
    backtest = tripled.backtest(60, origins=3, rate="constant")
    for origin, row in backtest.table.loc["failures"].iterrows():
        assert row["observed"] == table["start"].between(origin + 1, origin + 60).sum()
        past = table[table["start"] <= origin].assign(
            end=lambda rows, now=origin: rows["end"].where(rows["end"] <= now)
        )
        log = smc.read_log(
            past, unit="unit", start="start", end="end", roster=list(range(UNITS)), window=(0, origin), step=1
        )
        assert row["expected"] == pytest.approx(
            smc.fit(log).forecast(60, rate="constant").fleet["expected"].iloc[0], rel=0.01
        )
    assert not backtest.table.loc["failures", "covered"].iloc[-1] and "missed" in repr(backtest)
    assert backtest.plot().lines[-1].get_ydata()[-1] == row["observed"]


def test_a_replay_gives_the_totals_of_a_whole_forecast(tripled):
    last = tripled.backtest(60, origins=1).table.droplevel("origin")
    whole = smc.fit(log_until(tripled.parts.log, END - 60)).forecast(60).fleet
    columns = ["expected", "prediction_lower", "prediction_upper"]
    pd.testing.assert_frame_equal(last[columns], whole[columns])


def test_a_log_with_many_transitions_says_that_it_is_replayed_only_on_request():
    fit = smc.fit(smc.Trajectories.from_sequences(np.random.default_rng(0).integers(0, 16, (4, 800)).tolist(), down=0))
    forecast = fit.forecast(20)
    assert forecast.backtest is None and any("fit.backtest" in note for note in forecast.notes)
    assert len(fit.backtest(20, origins=1).table) == 3


def test_a_forecast_prints_its_record_and_can_be_pickled(tripled):
    forecast = pickle.loads(pickle.dumps(tripled.forecast(200)))
    assert "Replayed from 2 past origins" in repr(forecast)
    assert tripled.forecast(599).backtest is None
    with pytest.raises(smc.UndefinedError, match="no past origin"):
        tripled.backtest(599)


@pytest.mark.parametrize("rate", ["drifting", "constant"])
def test_a_weighted_unit_counts_as_its_copies(rate):
    log = dataclasses.replace(wearing().simulate(200, units=12, seed=3), weights=np.arange(12) % 3 + 1)
    weighted, copies = (smc.fit(each).forecast(20, rate=rate) for each in (log, log.expanded()))
    pd.testing.assert_frame_equal(weighted.fleet, copies.fleet, rtol=1e-5)
    assert weighted.units["count"].sum() == 24


def test_every_survivor_of_a_table_of_lifetimes_is_counted():
    rows = [(unit, "up", "down" if unit % 2 else None, 5 + unit) for unit in range(40)]
    log = smc.Trajectories.from_sojourns(
        pd.DataFrame(rows, columns=["unit", "state", "next_state", "duration"]), down="down"
    )
    fit = smc.fit(dataclasses.replace(log, repairs="never"), family="weibull")
    forecast = fit.forecast(10)
    chances = [fit.model.unreliability(10, age=age) for age in range(5, 45, 2)]
    assert forecast.fleet.loc["failures", "expected"] == pytest.approx(sum(chances))
    assert "downtime" not in forecast.fleet.index and "no calendar" in repr(forecast)
    with pytest.raises(smc.UndefinedError, match="no calendar"):
        fit.backtest(10)


def test_with_no_repair_times_a_unit_can_fail_again():
    log = smc.SemiMarkovChain(
        {("up", "down"): (1, smc.Geometric(0.1)), ("down", "up"): (1, smc.Geometric(0.5))}, down="down"
    )
    log = log.simulate(300, units=20, seed=4)
    rows = log.arrays.take(log.arrays.state == log.states.index("up"))
    start = pd.Series(rows.duration).groupby(rows.unit).cumsum().to_numpy() - rows.duration
    fit = smc.fit(
        dataclasses.replace(log, arrays=dataclasses.replace(rows, start=start), repairs="instant"), family="geometric"
    )
    rate = fit.failure_frequency()
    total = fit.forecast(50, rate="constant", units=range(20)).fleet.loc["failures"]
    assert (total["expected"], total["se"]) == pytest.approx((1000 * rate.estimate, 1000 * rate.se), rel=1e-4)
    drifting = fit.forecast(50, units=range(20))
    assert drifting.fleet.loc["failures", "expected"] == pytest.approx(total["expected"], rel=0.1)
    assert "no downtime" in repr(drifting)
    costs = {("up", "down"): 3}
    assert fit.cost_rate(costs).se == pytest.approx(3 * rate.se)
    assert fit.expected_cost(50, costs).estimate == pytest.approx(150 * rate.estimate)
    assert fit.discounted_cost(costs, 0.01).estimate == pytest.approx(3 * rate.estimate / np.expm1(0.01))
