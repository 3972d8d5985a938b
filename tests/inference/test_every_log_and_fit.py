"""Each kind of log, with each kind of fit, put to each use: the answer is right, or the refusal says why."""

import functools

import numpy as np
import pandas as pd
import pytest

import smchain as smc
from smchain.errors import SmchainError

pytestmark = pytest.mark.filterwarnings("ignore::smchain.errors.SmchainWarning")


@functools.cache
def tables():
    rng, size = np.random.default_rng(1), 40
    up, down = rng.exponential(50, (16, 12)), rng.exponential(5, (16, 12))
    end = (up + down).cumsum(axis=1).ravel()
    outages = pd.DataFrame({"unit": np.repeat(range(16), 12), "start": end - down.ravel(), "end": end})
    outages = outages.query("end < 300").assign(load=lambda table: table["unit"] % 2)
    watched = {"unit": "unit", "window": (0, 300), "step": 0.5}
    spells = {**watched, "start": "start", "end": "end"}
    life, entry = np.ceil(50 * rng.weibull(2.5, size)), rng.integers(0, 20, size) * (rng.random(size) < 0.4)
    rows = pd.DataFrame({"n": rng.integers(1, 4, size), "load": np.arange(size) % 2})
    mode, lower = np.where(life < 70, rng.choice(["seal", "motor"], size), None), np.minimum(life // 10 * 10, 70)
    wear = smc.MarkovProcess({("good", "worn"): 0.04, ("worn", "failed"): 0.04}, initial="good", down="failed")
    visits = wear.simulate(70, size, 1, visits=smc.Schedule(15, jitter=0.5)).visits
    return {
        "outages": (outages, spells),
        "untimed": (
            outages.assign(end=outages["end"].mask(outages.index % 7 == 3)),
            spells | {"missing_end": "unknown"},
        ),
        "failures": (outages.drop(columns="end"), watched | {"layout": "failures", "time": "start"}),
        "lives": (
            rows.assign(age=entry + np.minimum(life, 70), failed=life < 70, entry=entry, mode=mode),
            {"duration": "age", "event": "failed", "entry": "entry", "cause": "mode", "count": "n"},
        ),
        "visits": (visits.assign(load=visits["unit"] % 2), {"layout": "inspections", "down": "failed", "step": 2}),
        "intervals": (
            rows.assign(lower=lower, upper=np.where(lower < 70, lower + 10, np.nan)),
            {"lower": "lower", "upper": "upper", "count": "n", "step": 0.5},
        ),
    }


def read(name, repeated=False):
    table, options = tables()[name]
    if repeated:
        table, options = table.loc[table.index.repeat(table["n"])].drop(columns="n"), options | {"count": None}
    return smc.read_log(table.reset_index(drop=True), covariates="load", **options)


def regression(log):
    if isinstance(log, smc.Inspections):
        return smc.fit(log, family="weibull", formula="load")
    return smc.fit_regression(log, "load", baseline="weibull")


FITS = {
    "plain": smc.fit,
    "family": functools.partial(smc.fit, family="weibull"),
    "frailty": functools.partial(smc.fit, family="weibull", frailty=True),
    "regression": regression,
    "chain": smc.fit_markov_chain,
    "process": smc.fit_markov_process,
}
NO_FIT = {"lives": "frailty", "visits": "plain frailty chain", "intervals": "frailty chain"}
# By kind of log or of fit, or by both, the uses that are refused.
NO_JUMPS = "observed check backtest"
REFUSED = {
    "lives": "backtest",
    "visits": NO_JUMPS,
    "intervals": NO_JUMPS,
    "frailty": "policy",
    "chain": "cluster",
    "process": "cluster",
    "regression": "check backtest",
    ("intervals", "plain"): "forecast policy",
    ("visits", "process"): "policy",
    ("intervals", "process"): "policy",
    ("failures", "chain"): "costs",
    ("failures", "process"): "costs",
}


def of_unit(fit):
    return fit.given(load=1) if getattr(fit, "formula", None) else fit


def figures(estimate):
    return np.ravel([estimate.estimate, estimate.lower, estimate.upper])


def failure_costs(fit):
    return {(state, down): 10 for state in fit.states if state not in fit.down for down in fit.down}


def forecast(fit):
    ahead = fit.forecast(20)
    return [*ahead.fleet.loc["failures", ["expected", "prediction_upper"]], ahead.spares()]


def as_leaf(fit):
    tree = smc.FaultTree("top", {"top": smc.Or("a", "b")}, {"a": of_unit(fit), "b": of_unit(fit)})
    found = figures(tree.unreliability(30))
    np.testing.assert_allclose(found[0], 1 - of_unit(fit).reliability(30).estimate ** 2)
    return found


USES = {
    "summary": lambda fit: str(of_unit(fit).summary()).index("MTTF") > 0,
    "observed": lambda fit: figures(fit.observed.mtbf),
    "check": lambda fit: np.nan_to_num([check.statistic for check in fit.check().values()]),
    "forecast": forecast,
    "backtest": lambda fit: fit.backtest(20, origins=1).table["expected"],
    "costs": lambda fit: figures(of_unit(fit).discounted_cost(failure_costs(fit), 0.01)),
    "policy": lambda fit: figures(of_unit(fit).replacement_policy(1, 10).run_to_failure),
    "cluster": lambda fit: figures(of_unit(fit).reliability(30, cluster=True)),
    "leaf": as_leaf,
}


@pytest.mark.parametrize("kind", FITS)
@pytest.mark.parametrize("name", ["outages", "untimed", "failures", "lives", "visits", "intervals"])
def test_each_use_answers_or_says_why_not(name, kind, tmp_path):
    log = read(name)
    if kind in NO_FIT.get(name, ""):
        with pytest.raises(SmchainError):
            FITS[kind](log)
        return
    fit = FITS[kind](log)
    refused = " ".join(REFUSED.get(key, "") for key in (name, kind, (name, kind))).split()
    if kind == "regression" and not isinstance(log, smc.Inspections):
        refused.append("forecast")
    repeated = None if log.weights is None else FITS[kind](read(name, repeated=True))
    for use, ask in USES.items():
        if use in refused:
            with pytest.raises(SmchainError):
                ask(fit)
            continue
        found = np.array(ask(fit), dtype=float)
        assert not np.isnan(found).any(), use
        if repeated is not None:
            np.testing.assert_allclose(found, np.array(ask(repeated), dtype=float), rtol=1e-4, err_msg=use)
    fit.save(tmp_path / "fit.json")
    for again in (smc.load(tmp_path / "fit.json"), fit.refit(log)):
        np.testing.assert_allclose(*(figures(of_unit(each).reliability(30)) for each in (again, fit)))
        with pytest.raises(SmchainError, match="share units"):
            of_unit(fit).difference(of_unit(again))


@pytest.mark.parametrize("name", ["outages", "failures"])
def test_costs_at_constant_rates_have_their_closed_form(name):
    fit = smc.fit(read(name), family="geometric")
    costs, rate = failure_costs(fit), 10 / fit.observed.mtbf.estimate
    assert fit.cost_rate(costs).estimate == pytest.approx(rate, rel=2e-3)
    assert fit.replacement_policy(1, 10).cost_rate.estimate == pytest.approx(fit.cost_rate(costs).estimate)
    assert fit.discounted_cost(costs, 1e-4).estimate == pytest.approx(rate / 1e-4, rel=2e-3)


def test_costs_of_repairs_that_the_log_lacks_are_refused():
    fit = smc.fit(read("failures"))
    (down,), (up,) = fit.down, set(fit.states) - set(fit.down)
    for costs, advice in (({down: 5}, "failure_duration"), ({(down, up): 5}, "failure_cost")):
        with pytest.raises(SmchainError, match="no repair times"):
            fit.cost_rate(costs)
        with pytest.raises(SmchainError, match=advice):
            fit.replacement_policy(1, 10, costs=costs)


def test_ages_that_hardly_a_unit_was_watched_at_are_not_taken_to_be_safe():
    entry = np.append([0, 0, 0], np.full(200, 39))
    lives = pd.DataFrame({"entry": entry, "age": 45 + np.arange(203) % 20, "failed": 1})
    late, new = (
        smc.read_log(lives, duration="age", event="failed", **o) for o in ({"entry": "entry"}, {"ignore": "entry"})
    )
    assert smc.fit(new).replacement_policy(1, 10).replace and not smc.fit(late).replacement_policy(1, 10).replace


def test_a_policy_from_visits_says_that_it_needs_changes_seen_at_once():
    assert any("only at visits" in note for note in FITS["family"](read("visits")).replacement_policy(1, 10).notes)


@pytest.mark.parametrize("name", ["lives", "intervals"])
def test_no_more_lives_can_end_than_survive(name):
    fit = FITS["family"](read(name))
    assert (fit.forecast(40).fleet["prediction_upper"].iloc[:2] == fit.units - fit.failures).all()


def test_a_clustered_fit_of_visits_clusters_its_forecast():
    table = pd.DataFrame({"lower": [0, 10, 20, 30, 0], "upper": [10, 20, 30, None, None], "n": [30, 3, 3, 20, 1]})
    fit = smc.fit(
        smc.read_log(table, lower="lower", upper="upper", count="n", step=1), family="geometric", cluster=True
    )
    clustered, plain = fit.unreliability(10), fit.unreliability(10, cluster=False)
    assert clustered.se > 1.1 * plain.se
    assert fit.forecast(10).fleet.loc["failures", "se"] == pytest.approx(21 * clustered.se, rel=1e-4)


def test_a_steady_forecast_says_that_it_leaves_out_the_frailty():
    assert any("has a frailty" in note for note in FITS["frailty"](read("outages")).forecast(20, rate="constant").notes)


def test_the_best_age_does_not_cling_to_the_end_of_a_piece():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"age": np.ceil(200 * rng.weibull(3, 300)), "failed": 1, "load": np.arange(300) % 2})
    fit = smc.fit_regression(smc.read_log(table, duration="age", event="failed", covariates="load"), "load").average
    age = fit.replacement_policy(1, 10).age
    assert age.lower < 0.382 * 200 < age.upper  # the true optimum


@pytest.mark.parametrize("frailty", [False, True])
def test_a_difference_with_no_repair_times_keeps_the_errors_that_its_fits_share(frailty):
    regression = smc.fit_regression(read("failures"), "load", baseline="constant", frailty=frailty)
    fit, near = regression.given(load=0.5), regression.given(load=0.501)
    # The rate is proportional to exp(β load). Near the mean load, its error and that of β are uncorrelated.
    rate, slope = fit.failure_frequency(), regression.coefficients.iloc[0]
    expected = 0.001 * rate.estimate * np.hypot(slope["se"], slope["estimate"] * rate.se / rate.estimate)
    difference = near.difference(fit)
    assert difference.failure_frequency().se == pytest.approx(expected, rel=0.02)
    assert difference.mtbf().se == pytest.approx(expected / rate.estimate**2, rel=0.02)
    assert difference.expected_failures(100).se == pytest.approx(100 * expected, rel=0.02)
    assert difference.cost_rate(failure_costs(fit)).se == pytest.approx(10 * expected, rel=0.02)


def test_the_mtbf_of_unlike_units_with_no_repair_times_is_the_fleets_time_over_its_failures():
    rng = np.random.default_rng(0)
    counts = rng.poisson(8 * rng.gamma(2, 0.5, 60))
    rows = pd.DataFrame({"unit": np.repeat(range(60), counts), "time": rng.uniform(0, 1000, counts.sum())})
    log = smc.read_log(rows, layout="failures", unit="unit", time="time", fleet_size=60, window=(0, 1000), step=0.1)
    fit = smc.fit(log, family="geometric", frailty=True)
    assert fit.mttf().estimate > 1.3 * fit.mtbf().estimate  # The mean of the units' own MTBFs is much longer.
    assert fit.mtbf().estimate == pytest.approx(60 * 1000 / counts.sum(), rel=0.01)


@pytest.mark.parametrize("kind", ["plain", "family"])
def test_a_fitted_chain_keeps_its_policy_in_a_file(kind, tmp_path):
    lives = pd.DataFrame({"age": 20 * np.random.default_rng(0).weibull(3, 200), "failed": 1})
    model = FITS[kind](smc.read_log(lives, duration="age", event="failed", step=1)).model
    model.save(tmp_path / "model.toml")
    first, again = (each.replacement_policy(1, 10) for each in (model, smc.load(tmp_path / "model.toml")))
    assert (again.age, again.cost_rate) == pytest.approx((first.age, first.cost_rate), rel=1e-9)


def test_the_notes_say_what_became_of_stays_of_unknown_age():
    for frailty, use in ((False, "met at random"), (True, "set aside")):
        fit = smc.fit(read("outages"), family="weibull", first_sojourn="ongoing", frailty=frailty)
        assert [use in note for note in fit.notes if "unknown age" in note] == [True]


def test_one_units_figures_do_not_contradict_the_fleets():
    rng = np.random.default_rng(0)
    start = np.concatenate([np.sort(rng.choice(500, count, replace=False)) * 2 + 1 for count in [60, *[8] * 11]])
    rows = pd.DataFrame({"unit": np.repeat(range(12), [60, *[8] * 11]), "start": start, "end": start + 1})
    worst = smc.fit(smc.read_log(rows, window=(0, 1002)), family="geometric", frailty=True).for_unit(0)
    assert worst.mtbf().upper < worst.observed.mtbf.estimate / 2
    assert "contradicts" not in str(worst.summary())


def test_groups_that_count_time_in_different_units_are_not_compared():
    lives = tables()["lives"][0][["age", "failed"]]
    logs = [smc.read_log(lives, duration="age", event="failed", time_unit=unit, step=1) for unit in "hd"]
    with pytest.raises(SmchainError, match="count time in days and hours"):
        smc.compare_groups(logs)


def test_a_unit_that_is_never_repaired_is_sure_to_stay_down():
    staying = smc.fit_markov_process(read("lives")).transition_function(np.arange(1, 60, 3.3))
    table = staying.to_frame().query("`from` == to != 'up'")
    np.testing.assert_allclose(table[["estimate", "lower", "upper"]], 1)


@pytest.mark.parametrize("kind", ["plain", "regression", "process"])
@pytest.mark.parametrize("name", ["outages", "failures"])
def test_a_refit_counts_the_failure_modes_of_the_new_log(name, kind):
    table, options = tables()[name]
    table = table.assign(mode=np.where(table.index % 3, "seal", "motor"))
    one, both = (
        smc.read_log(rows, cause="mode", covariates="load", **options)
        for rows in (table.query("mode == 'seal'"), table)
    )
    for old, new in ((one, both), (both, one)):
        again, fresh = FITS[kind](old).refit(new), FITS[kind](new)
        assert again.down == fresh.down and of_unit(again).mttf().estimate == of_unit(fresh).mttf().estimate
    if name == "outages":
        assert smc.fit(both, down="seal").refit(both).down == ("seal",)


def test_passages_that_go_past_an_untimed_repair_are_refused():
    with pytest.raises(SmchainError, match="no repair times"):
        smc.fit(read("failures")).mean_first_passage_times()


def test_chances_for_steps_of_different_lengths_have_no_difference():
    table, options = tables()["outages"]
    halves = table.query("unit < 8"), table.query("unit >= 8")
    fine, coarse = (
        smc.fit(smc.read_log(rows, ignore="load", **options | {"step": step}))
        for rows, step in zip(halves, (0.5, 1), strict=True)
    )
    with pytest.raises(SmchainError, match="steps differ"):
        fine.difference(coarse).holding_pmf(10)
    expected = fine.holding_cdf(10).estimate - coarse.holding_cdf(10).estimate
    np.testing.assert_allclose(fine.difference(coarse).holding_cdf(10).estimate, expected)
