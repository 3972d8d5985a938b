"""Fits of simulated inspections: their intervals, their hidden states, their honesty and their files."""

import itertools
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize, stats

import smchain as smc

WEAR = [("good", "worn"), ("worn", "failed")]
ERRORS = {("good", "worn"): 0.1, ("worn", "good"): 0.15}
PROCESS = smc.MarkovProcess(dict(zip(WEAR, (0.3, 0.2), strict=True)), initial="good", down="failed")
WEIBULL = smc.SemiMarkovProcess(
    {WEAR[0]: (1, stats.weibull_min(2, scale=4)), WEAR[1]: (1, stats.weibull_min(1.5, scale=5))},
    initial="good",
    down="failed",
)
pytestmark = pytest.mark.filterwarnings("ignore::smchain.SmchainWarning")


def seen(model, horizon, units, seed, *schedule, **options):
    return smc.Schedule(*schedule, **options).observe(model.simulate(horizon, units, seed), seed + 1)


@pytest.fixture(scope="module")
def misread():
    return seen(PROCESS, 10, 300, 1, 2, jitter=0.5, misclassified=ERRORS)


@pytest.fixture(scope="module")
def hidden(misread):
    return smc.fit_markov_process(misread, allowed=WEAR, misclassified=list(ERRORS))


@pytest.fixture(scope="module")
def chain():
    return smc.fit(seen(WEIBULL, 12, 300, 2, 2, jitter=0.5), family="weibull", absorbing="failed")


def holds(estimate, truth):
    return np.all((np.asarray(estimate.lower) <= truth) & (truth <= np.asarray(estimate.upper)))


def path_chances(fit, unit):
    """Every sequence of true states at a unit's visits with its probability, from plain matrix exponentials."""
    visits, rates, states = fit.inspections.select(unit).visits, fit.rates().estimate, fit.states
    generator = np.array([[rates.get((i, j), 0.0) for j in states] for i in states])
    generator -= np.diag(generator.sum(axis=1))
    steps, errors = [linalg.expm(generator * gap) for gap in np.diff(visits["time"])], fit.misclassification().estimate
    chances = {}
    for later in itertools.product(range(3), repeat=len(steps)):
        path = (states.index(visits["state"][0]), *later)
        chances[path] = np.prod([step[pair] for step, pair in zip(steps, itertools.pairwise(path), strict=True)])
        chances[path] *= np.prod(
            [errors.get((states[i], j), 0) for i, j in zip(later, visits["state"][1:], strict=True)]
        )
    return {path: chance / sum(chances.values()) for path, chance in chances.items()}, generator


def test_rates_and_errors_are_recovered_with_the_errors_of_fishers_information():
    """Each history occurs as often as is expected, so no chance is left and the estimates must be the truth."""
    times, truth, units = [0, 1.5, 4, 6, 9], np.array([0.3, 0.2, 0.1, 0.15]), 1e7
    histories = [(0, *later) for later in itertools.product(range(3), repeat=4)]

    def chances(parameters):
        wear, fail, too_worn, too_good = parameters
        generator = np.array([[-wear, wear, 0], [0, -fail, fail], [0, 0, 0]])
        errors = np.array([[1 - too_worn, too_worn, 0], [too_good, 1 - too_good, 0], [0, 0, 1]])
        laws = np.tile([1.0, 0, 0], (len(histories), 1))
        for gap, found in zip(np.diff(times), np.transpose(histories)[1:], strict=True):
            laws = laws @ linalg.expm(generator * gap) * errors.T[found]
        return laws.sum(axis=1)

    possible, states = chances(truth) > 0, ["good", "worn", "failed"]
    rows = [
        {"unit": unit, "time": time, "state": states[found], "count": round(units * chance)}
        for unit, chance in enumerate(chances(truth))
        for time, found in zip(times, histories[unit], strict=True)
        if chance
    ]
    log = smc.read_log(pd.DataFrame(rows), layout="inspections", count="count", states=states, down="failed")
    fit = smc.fit_markov_process(log, allowed=WEAR, misclassified=list(ERRORS))
    assert not fit.warnings and fit.converged and fit.df_model == 4

    slopes = optimize.approx_fprime(truth, chances)[possible]
    covariance = np.linalg.inv(units * (slopes.T / chances(truth)[possible]) @ slopes)
    rates, errors, mttf = fit.rates(), fit.misclassification(), fit.mttf()
    assert [*rates.estimate, *errors.estimate[list(ERRORS)]] == pytest.approx(truth, rel=1e-4)
    assert [*rates.se, *errors.se[list(ERRORS)]] == pytest.approx(np.sqrt(covariance.diagonal()), rel=1e-3)
    of_mttf = -1 / truth[:2] ** 2
    assert mttf.estimate == pytest.approx(1 / 0.3 + 1 / 0.2, rel=1e-4)
    assert mttf.se == pytest.approx(np.sqrt(of_mttf @ covariance[:2, :2] @ of_mttf), rel=1e-3)
    assert mttf.upper - mttf.lower == pytest.approx(2 * 1.96 * mttf.se, rel=1e-3)


def test_a_fleet_of_many_blocks_has_the_likelihood_of_its_gaps():
    log = seen(PROCESS, 10, 4000, 1, 2, jitter=0.5)
    fit, visits = smc.fit_markov_process(log, allowed=WEAR), log.visits
    codes, later = visits["state"].map(log.states.index).to_numpy(int), visits["unit"].duplicated().to_numpy()[1:]
    steps = linalg.expm(path_chances(fit, 0)[1] * np.diff(visits["time"])[later, None, None])
    assert len(steps) > 2 * 8192
    assert fit.llf == pytest.approx(np.log(steps[np.arange(len(steps)), codes[:-1][later], codes[1:][later]]).sum())


@pytest.mark.parametrize("options", [None, {"family": "geometric"}, {"family": "weibull"}])
def test_a_forecast_marks_the_units_that_outlast_every_stay_seen(options):
    """Lives of up to 10 are seen. The young unit has been watched for 2, and the old one for 10."""
    lives = [(2, 4), (4, 6), (6, 8), (8, 10)] * 5
    rows = [(unit, *visit) for unit, (a, b) in enumerate(lives) for visit in [(0, "up"), (a, "up"), (b, "down")]]
    rows += [(unit, time, "up") for unit, last in [(100, 2), (200, 10)] for time in (0, last)]
    log = smc.read_log(pd.DataFrame(rows, columns=["unit", "time", "state"]), layout="inspections", down="down")
    fit = smc.fit(log, absorbing="down", **options) if options else smc.fit_markov_process(log, absorbing="down")
    soon, late = fit.forecast(3), fit.forecast(9)
    assert soon.units.query("extrapolated").index.tolist() == [200] and soon.fleet["extrapolated"].all()
    assert late.units["extrapolated"][100] and "Extrapolated: 1 unit." in " ".join(soon.notes)
    young = fit.forecast(3, units=[100])
    assert not young.fleet["extrapolated"].any() and "Extrapolated" not in " ".join(young.notes)


def test_errors_that_are_given_have_no_parameter(misread):
    fit = smc.fit_markov_process(misread, allowed=WEAR, misclassified={WEAR[0]: 0.1, ("worn", "good"): None})
    assert fit.df_model == 3 and fit.misclassification().estimate["good", "worn"] == 0.1


@pytest.mark.parametrize("unit", range(8))
def test_each_units_states_path_and_risk_match_a_sum_over_paths(hidden, unit):
    chances, generator = path_chances(hidden, unit)
    smoothed = sum(chance * np.eye(3)[list(path)] for path, chance in chances.items())
    assert hidden.smoothed_states(unit).to_numpy() == pytest.approx(smoothed, abs=1e-9)
    best, found = max(chances, key=chances.get), hidden.likeliest_path(unit)
    assert list(found["true"]) == [hidden.states[code] for code in best]
    assert found["probability"][0] == pytest.approx(chances[best])
    if unit < 3:
        risk = smoothed[-1, :2] @ linalg.expm(3 * generator)[:2, 2]
        assert hidden.forecast(3, units=[unit]).units["probability"].item() == pytest.approx(risk, rel=2e-3, abs=1e-12)


def test_states_between_visits_are_those_of_a_bridge():
    fit = smc.fit_markov_process(seen(PROCESS, 8, 100, 3, 4))
    generator = path_chances(fit, 0)[1]
    ends = [fit.states.index(state) for state in fit.inspections.select(0).visits["state"][:2]]
    bridge = linalg.expm(generator)[ends[0]] * linalg.expm(3 * generator)[:, ends[1]]
    assert fit.smoothed_states(0, every=1).loc[(0, 1.0)].to_numpy() == pytest.approx(bridge / bridge.sum())


def test_a_geometric_chain_agrees_with_the_process(misread, hidden):
    fit = smc.fit(misread, family="geometric", allowed=WEAR, misclassified=list(ERRORS))
    assert fit.llf == pytest.approx(hidden.llf, abs=1)
    for part in ("estimate", "se"):
        assert getattr(fit.mttf(), part) == pytest.approx(getattr(hidden.mttf(), part), rel=0.02)
    assert (fit.likeliest_path()["true"] == hidden.likeliest_path()["true"]).mean() > 0.99
    assert fit.smoothed_states(1, every=1).to_numpy() == pytest.approx(hidden.smoothed_states(1, every=1), abs=0.02)
    totals = [each.forecast(2).fleet[["expected", "se"]].to_numpy() for each in (fit, hidden)]
    assert totals[0] == pytest.approx(totals[1], rel=0.05)


def test_weibull_laws_are_recovered_with_every_kind_of_interval(chain):
    ends = chain.conf_int()
    assert ((ends[0] < [4, 2, 5, 1.5]) & (ends[1] > [4, 2, 5, 1.5])).all() and not chain.warnings
    assert holds(chain.mttf(), WEIBULL.mttf())
    # The MTTF is the sum of two Weibull means, so its error follows from that of the parameters.
    slope = optimize.approx_fprime(
        chain.params.to_numpy(), lambda p: sum(stats.weibull_min(p[at + 1], scale=p[at]).mean() for at in (0, 2))
    )
    assert chain.mttf().se == pytest.approx(np.sqrt(slope @ chain.cov_params() @ slope), rel=0.01)
    assert chain.mttf(cluster=True).se == pytest.approx(chain.mttf().se, rel=0.2)
    assert chain.mttf(method="bootstrap", resamples=39).se == pytest.approx(chain.mttf().se, rel=0.4)
    assert holds(
        chain.reliability(6), (WEIBULL.simulate(6, 20_000, 1, visits=6).visits[1::2]["state"] != "failed").mean()
    )
    assert chain.life_quantile(0.1).lower < chain.life_quantile(0.1).upper


def test_the_shares_seen_follow_a_right_model_and_not_a_wrong_one(chain):
    right, wrong = chain.prevalence(6), smc.fit_markov_process(chain.inspections).prevalence(6)
    assert abs(right["observed"] - right["expected"]).max() < 0.07 < abs(wrong["observed"] - wrong["expected"]).max()
    assert len(chain.plot_prevalence().lines) == 7 and len(chain.inspections.plot().lines) == 3


def test_auto_finds_the_shape_and_says_so(chain):
    fit = smc.fit(chain.inspections, family={"good": "auto", "worn": "weibull"})
    assert fit.families[WEAR[0]] in ("weibull", "negative_binomial") and fit.selection["chosen"].sum() == 1
    assert any(note.startswith("Chosen by AIC") for note in fit.notes)


def test_a_chain_in_whole_steps_is_fitted_as_such():
    laws = {("up", "down"): (1, smc.Uniform(9)), ("down", "up"): (1, smc.Poisson(2))}
    log = seen(smc.SemiMarkovChain(laws, initial="up", down="down"), 30, 150, 4, 2)
    fit = smc.fit(log, family={"up": "uniform", "down": "poisson"})
    assert fit.params["up -> down: high"] == 9 and holds(fit.mttr(), 3)


def test_a_first_state_of_unknown_age_follows_the_stationary_law():
    laws = {("up", "down"): (1, stats.weibull_min(3, scale=6)), ("down", "up"): (1, stats.weibull_min(2, scale=4))}
    model = smc.SemiMarkovProcess(laws, initial="up", down="down")
    visits = seen(model, 66, 500, 5, [60, 62, 64, 66]).visits.query("time > 0")
    log = smc.read_log(visits, layout="inspections", down="down", step=0.1)
    assert holds(smc.fit(log, family="weibull", first_sojourn="ongoing", initial="up").mttf(), model.mttf())
    new = smc.fit(log, family="weibull", initial="up")
    assert not holds(new.mttf(), model.mttf()) and any("--first-sojourn ongoing" in text for text in new.warnings)


def test_a_misread_first_visit_gets_a_law_of_its_own(misread):
    later = misread.visits.query("time > 0")
    log = smc.read_log(later, layout="inspections", states=misread.states, down="failed")
    fit = smc.fit_markov_process(log, allowed=WEAR, misclassified=list(ERRORS), first_visit="misread")
    assert holds(fit.rates(), [0.3, 0.2]) and fit.initial["good"] == pytest.approx(np.exp(-0.6), abs=0.08)


@pytest.fixture(scope="module")
def loaded():
    """Half of the units wear twice as fast."""
    fast = smc.MarkovProcess(dict(zip(WEAR, (0.6, 0.2), strict=True)), initial="good", down="failed")
    tables = [seen(model, 8, 200, 6 + load, 1.5).visits.assign(load=load) for load, model in enumerate([PROCESS, fast])]
    return smc.read_log(
        pd.concat(tables), unit=["load", "unit"], layout="inspections", covariates="load", down="failed"
    )


def test_a_covariate_of_two_values_equals_two_fits(loaded):
    fit, groups = smc.fit_markov_process(loaded, formula="load"), loaded.groupby("load")
    apart = {load: smc.fit_markov_process(log) for load, log in groups.items()}
    assert fit.llf == pytest.approx(sum(each.llf for each in apart.values()), abs=1e-6)
    for part in ("estimate", "se"):
        assert getattr(fit.given(load=1).mttf(), part) == pytest.approx(getattr(apart[1].mttf(), part), rel=1e-3)
    effect = fit.coefficient_table().loc[("good -> worn", "log rate", "load")]
    assert effect["lower"] < np.log(2) < effect["upper"]
    chain = smc.fit(loaded, family="geometric", formula="load").given(load=1)
    assert chain.mttf().se == pytest.approx(smc.fit(groups[1], family="geometric").mttf().se, rel=1e-3)


@pytest.mark.parametrize("options", [None, {"family": "auto", "criterion": "bic"}])
def test_a_count_stands_for_so_many_like_units(loaded, options):
    visits = loaded.visits.assign(unit=loaded.records.unit, load=loaded.records.unit // 200).query("unit % 10 == 0")
    visits["count"] = 1 + 30 * visits["load"]
    copies = visits.loc[visits.index.repeat(visits["count"])]
    copies = copies.assign(unit=100 * copies["unit"] + copies.groupby(level=0).cumcount().to_numpy())
    columns = {"layout": "inspections", "covariates": "load", "down": "failed", "step": 1}
    logs = smc.read_log(visits, count="count", **columns), smc.read_log(copies.drop(columns="count"), **columns)
    counted, listed = (
        smc.fit(log, formula="load", **options) if options else smc.fit_markov_process(log, formula="load")
        for log in logs
    )
    assert counted.warnings == listed.warnings and counted.bic == pytest.approx(listed.bic)
    for part in ("estimate", "se"):
        assert getattr(counted.mttf(), part) == pytest.approx(getattr(listed.mttf(), part), rel=1e-3)


def test_the_difference_of_two_groups_has_both_errors(loaded):
    slow, fast = (smc.fit_markov_process(log) for log in loaded.groupby("load").values())
    assert slow.difference(fast).mttf().se == pytest.approx(np.hypot(slow.mttf().se, fast.mttf().se), rel=0.05)
    with pytest.raises(smc.SmchainError, match="units"):
        slow.difference(smc.fit_markov_process(loaded))


def test_sparse_visits_give_a_warning_and_a_wide_interval():
    model = smc.MarkovProcess({("up", "down"): 1.0, ("down", "up"): 3.0}, initial="up", down="down")
    for seed in range(4):
        log = seen(model, 40, 40, seed, 10)
        with pytest.warns(smc.SmchainWarning, match="too sparse"):
            fit = smc.fit_markov_process(log)
        assert holds(fit.mttf(), 1.0) and fit.mttf().upper > 100 * fit.mttf().lower
    chain = smc.fit(log, family="weibull")
    assert any("too sparse" in text for text in chain.warnings) and holds(chain.mttf(), 1.0)


def test_a_state_never_seen_left_is_not_taken_to_last_for_ever():
    rows = {"unit": np.repeat(range(20), 2), "time": [0, 5] * 20, "state": "up"}
    fit = smc.fit_markov_process(smc.read_log(rows, layout="inspections", states=["up", "down"], down="down"))
    assert float(fit.rates()) == 0 and fit.rates().numbers.upper.item() == pytest.approx(3 / 100, rel=0.1)
    assert fit.mttf().upper == np.inf and fit.mttf().lower == pytest.approx(100 / 3, rel=0.1)


def test_the_default_jumps_are_the_fewest_and_a_missing_one_is_warned_of(chain):
    assert chain.allowed == WEAR and any("good → worn, worn → failed" in note for note in chain.notes)
    shocks = smc.MarkovProcess({WEAR[0]: 0.1, WEAR[1]: 0.1, ("good", "failed"): 0.1}, initial="good", down="failed")
    with pytest.warns(smc.SmchainWarning, match="these jumps too: good → failed"):
        smc.fit_markov_process(seen(shocks, 10, 200, 7, 1), absorbing="failed")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"allowed": WEAR}, r"Unit \d+ is found in 'good' at .*, after 'worn', which the allowed jumps cannot"),
        ({"misclassified": list(ERRORS)}, "do not show which jumps are real"),
        ({"allowed": ("good", "worn")}, "must be a list of pairs"),
        ({"allowed": [("good", "god")]}, "Unknown state 'god' in allowed"),
        ({"allowed": [("good", "good")]}, "with itself"),
        ({"allowed": WEAR, "absorbing": "worn"}, "absorbing, but allowed"),
        ({"allowed": WEAR, "misclassified": {WEAR[0]: 1.5}}, "at least 0 and below 1"),
        ({"first_visit": "misread"}, "goes with misclassified"),
        ({"formula": "load"}, "no covariates"),
    ],
)
def test_bad_choices_are_named(misread, options, message):
    with pytest.raises(smc.SmchainError, match=message):
        smc.fit_markov_process(misread, **options)


def test_what_needs_the_times_of_jumps_refuses(chain):
    log = chain.inspections
    jobs = [chain.check, lambda: log.sojourns, lambda: smc.fit_markov_chain(log), lambda: smc.fit_regression(log, "x")]
    jobs += [lambda: chain.observed, lambda: chain.mean_cumulative_failures(1), lambda: chain.backtest(1)]
    jobs += [lambda: chain.model.loglikelihood(log), lambda: smc.compare_groups({1: chain, 2: chain})]
    for job in jobs:
        with pytest.raises(smc.SmchainError, match="do not say when a state changed"):
            job()
    with pytest.raises(smc.SmchainError, match="--family weibull"):
        smc.fit(log)
    with pytest.raises(smc.SmchainError, match="for states seen at visits"):
        smc.fit(PROCESS.simulate(5, 3, 1), allowed=WEAR)


def test_fits_are_saved_and_refitted(hidden, chain, loaded, tmp_path):
    for fit in (hidden, chain, smc.fit_markov_process(loaded, formula="load").given(load=1)):
        fit.save(tmp_path / "fit.json")
        for again in (smc.load(tmp_path / "fit.json"), fit.refit(fit.inspections)):
            assert (type(again), again.notes, again.llf) == (type(fit), fit.notes, fit.llf)
            assert again.mttf().upper == fit.mttf().upper
    document = json.loads((tmp_path / "fit.json").read_text())
    document["visits"]["time"][1] = -1
    (tmp_path / "fit.json").write_text(json.dumps(document))
    with pytest.raises(smc.ModelError, match="order of time"):
        smc.load(tmp_path / "fit.json")


def test_a_saved_file_of_visits_keeps_opening():
    """Ten of twenty units fail within 5, so the rate is ln 2 / 5."""
    fit = smc.load(Path(__file__).parents[2] / "storage" / "saved" / "fit_of_visits_version_2.json")
    assert float(fit.rates()) == pytest.approx(np.log(2) / 5, rel=1e-4)
