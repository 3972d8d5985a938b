"""Every kind of fit, through the command and through `summary()`."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import smchain as smc
from smchain.cli.main import build_parser
from tests.cli.fit_command import document, run

SITES = {"north": 0.05, "south": 0.1}


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    """Two simulated sites, of which one fails twice as often."""
    frames = []
    for seed, (site, chance) in enumerate(SITES.items()):
        chain = smc.MarkovChain([[1 - chance, chance], [0.3, 0.7]], ["up", "down"], "up", ["down"])
        frame = chain.simulate(300, units=10, seed=seed).to_intervals()[["unit", "state", "start", "end"]]
        frames.append(frame.assign(unit=site + frame["unit"].astype(str), site=site))
    path = tmp_path_factory.mktemp("sites") / "log.csv"
    pd.concat(frames).to_csv(path, index=False)
    return path


def regression(paths):
    return smc.fit_regression(paths, "site")


REGRESSION = ["--formula", "site", "--covariates", "site"]
KINDS = {
    "Markov chain": (["--model", "markov-chain"], smc.fit_markov_chain, "step_probabilities"),
    "Markov process": (["--model", "markov-process"], smc.fit_markov_process, "rates"),
    "regression": ([*REGRESSION, "--given", "site=south"], lambda p: regression(p).given(site="south"), "coefficients"),
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_command_gives_the_fits_own_figures_in_every_form(kind, log, tmp_path):
    flags, fitter, parameters = KINDS[kind]
    fit = fitter(smc.read_log(log, covariates=["site"]))
    status, text, error = run(log, *flags, "--at", 10, "--out", tmp_path)
    assert status == 0, error
    found = json.loads((tmp_path / "results.json").read_text())
    assert found["estimator"] == kind and found["likelihood"]["log"] == pytest.approx(fit.llf)
    for part in ("estimate", "lower", "upper"):
        assert found["mttf"][part] == pytest.approx(getattr(fit.mttf(), part))
        assert found["reliability"][0][part] == pytest.approx(getattr(fit.reliability(10), part))
        shares = [state["long_run_share"][part] for state in found["states"]]
        assert shares == pytest.approx(list(getattr(fit.stationary_distribution(), part)))
    assert str(fit.summary(at=10)).split("\n\nNotes")[0] in text and "up → down" in text
    assert len(pd.read_csv(tmp_path / f"{parameters}.csv")) == len(found[parameters]) > 0
    assert "up → down" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_rate_is_the_jumps_over_the_time_in_the_state(log):
    found, rows = document(log, "--model", "markov-process"), pd.read_csv(log).query("state == 'up'")
    (rate,) = (row["estimate"] for row in found["rates"] if row["from"] == "up")
    assert rate == pytest.approx(found["failures"] / (rows["end"] - rows["start"]).sum())


def test_a_regression_shows_hazard_ratios_and_says_whom_its_figures_are_for(log):
    text, effect = run(log, *REGRESSION)[1], regression(smc.read_log(log, covariates=["site"])).params["up -> down"]
    shown = re.search(r"up → down +site\[T.south\] +([\d.]+)", text)[1]
    assert float(shown) == pytest.approx(np.exp(effect.item()), rel=0.005)
    assert "mean covariates" in " ".join(text.split())


def test_groups_can_be_markov(log):
    found = document(log, "--model", "markov-chain", "--by", "site")
    up = pd.read_csv(log).query("state == 'up'")
    steps = (up["end"] - up["start"]).groupby(up["site"]).sum()
    assert [group["group"] for group in found["groups"]] == list(SITES)
    for group in found["groups"]:
        assert group["mttf"]["estimate"] == pytest.approx(steps[group["group"]] / group["failures"])


@pytest.mark.parametrize("kind", ["Markov chain", "Markov process"])
def test_a_markov_fit_gives_a_forecast_that_opens_its_report_and_a_policy(kind, log, tmp_path):
    flags, fitter, _ = KINDS[kind]
    costs = "--preventive-cost", 1, "--failure-cost", 10
    found = document(log, *flags, "--forecast", 10, "--rate", "constant", *costs, "--out", tmp_path)
    total = fitter(smc.read_log(log)).forecast(10, rate="constant").fleet.loc["failures"]
    assert found["forecast"]["fleet"]["failures"]["expected"] == pytest.approx(total["expected"])
    assert found["replacement"]["replace"] is False
    outlook = "expect {expected:.0f} failures (plausibly {prediction_lower:.0f} to {prediction_upper:.0f})"
    assert outlook.format(**total) in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_result_that_was_asked_for_and_cannot_be_given_is_a_warning(log):
    found = document(log, "--frailty", "--preventive-cost", 1, "--failure-cost", 10)
    assert any("no one replacement policy" in warning for warning in found["warnings"])


def test_a_chain_of_higher_order_has_a_summary(log):
    text = str(smc.fit_markov_chain(smc.read_log(log), order=2).summary())
    assert "Above order 1" in text and re.search(r"MTTF +\d", text)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--model", "markov-chain", "--family", "auto"], "--family cannot be used with --model markov-chain"),
        (["--model", "markov-process", *REGRESSION], "--formula cannot be used with --model markov-process"),
        ([*REGRESSION, "--censoring", "drop"], "--censoring cannot be used with --formula"),
        (["--formula", "site"], "--covariates"),
        (["--given", "site=north"], "go with --formula"),
        ([*REGRESSION, "--given", "site"], "NAME=VALUE"),
        ([*REGRESSION, "--given", "site=east"], "east"),
        ([*REGRESSION, "--forecast", "10"], "regression"),
        ([*REGRESSION, "--check"], "regression"),
    ],
)
def test_flags_that_do_not_apply_are_refused(log, flags, message):
    status, out, error = run(log, *flags)
    assert (status, out) == (2, "") and message in error


@pytest.mark.parametrize("command", ["fit", "simulate", "analyze", "study"])
def test_every_command_has_its_help(command, capsys):
    with pytest.raises(SystemExit):
        build_parser().parse_args([command, "--help"])
    assert "--out" in capsys.readouterr().out
