"""`smchain fit` on inspections."""

import math
import re

import pytest

import smchain as smc
from tests.cli.fit_command import document, run

PROCESS = ["--layout", "inspections", "--model", "markov-process"]
WEAR = ["--allowed", "good=worn", "--allowed", "worn=failed", "--absorbing", "failed"]


@pytest.fixture(scope="module")
def visits(tmp_path_factory):
    model = smc.MarkovProcess({("good", "worn"): 0.3, ("worn", "failed"): 0.2}, initial="good", down="failed")
    schedule = smc.Schedule(2, jitter=0.5, misclassified={("worn", "good"): 0.15})
    table, path = model.simulate(10, 150, 1, visits=schedule).visits, tmp_path_factory.mktemp("visits") / "visits.csv"
    table.assign(load=table["unit"] % 2).to_csv(path, index=False)
    return str(path)


def test_no_option_gives_a_warning_that_names_the_layout(visits):
    assert "--layout inspections" in " ".join(run(visits)[1].split())


def test_a_process_with_errors_covariates_and_a_forecast(visits):
    flags = ["--misclassified", "worn=good", "--covariates", "load", "--formula", "load", "--given", "load=1"]
    found = document(visits, *PROCESS, *WEAR, *flags, "--forecast", 2)
    assert found["misclassification"][0]["lower"] < 0.15 < found["misclassification"][0]["upper"]
    assert len(found["coefficients"]) == 2 and len(found["forecast"]["units"]) == 150
    assert "observed" not in found and found["sojourns"] is None


def test_a_chain_writes_its_report_which_claims_no_check(visits, tmp_path):
    flags = ["--family", "weibull", "--misclassified", "worn=good=0.15", "--step", 0.2, "--out", tmp_path]
    assert "Visits that found it" in run(visits, "--layout", "inspections", "--down", "failed", *WEAR, *flags)[1]
    page = (tmp_path / "report.html").read_text()
    assert "Shares of the states" in page and (tmp_path / "prevalence.csv").exists()
    assert "checks of it cannot be made" in page
    assert isinstance(smc.load(tmp_path / "fit.json"), smc.InspectedChainFit)


def test_units_that_are_never_repaired_are_headed_by_their_lives(visits):
    arguments = visits, *PROCESS, *WEAR[:4], "--misclassified", "worn=good"
    found, text = document(*arguments), run(*arguments)[1]
    first, second = (row["estimate"] for row in found["rates"] if row["estimate"])
    median = found["median_life"]["estimate"]
    surviving = (second * math.exp(-first * median) - first * math.exp(-second * median)) / (second - first)
    assert surviving == pytest.approx(0.5) and not re.search("MTTR|vailability|Long-run", text)


def test_the_step_means_nothing_to_a_process(visits):
    fine, coarse = (
        document(visits, *PROCESS, *WEAR[:4], "--misclassified", "worn=good", "--step", step) for step in (0.01, 1)
    )
    assert fine["mttf"] == pytest.approx(coarse["mttf"]) and "with a step" not in run(visits, *PROCESS)[1]


@pytest.mark.filterwarnings("always::smchain.SmchainWarning")
def test_a_warning_is_given_once(visits):
    _, text, error = run(visits, *PROCESS)
    assert "--absorbing" in text.partition("Warnings")[2] and not error
