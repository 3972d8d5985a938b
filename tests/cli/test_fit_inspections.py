"""`smchain fit` on inspections."""

import json

import pytest

import smchain as smc
from smchain.cli.main import main

WEAR = ["--allowed", "good=worn", "--allowed", "worn=failed", "--absorbing", "failed"]


@pytest.fixture(scope="module")
def visits(tmp_path_factory):
    model = smc.MarkovProcess({("good", "worn"): 0.3, ("worn", "failed"): 0.2}, initial="good", down="failed")
    schedule = smc.Schedule(2, jitter=0.5, misclassified={("worn", "good"): 0.15})
    table, path = model.simulate(10, 150, 1, visits=schedule).visits, tmp_path_factory.mktemp("visits") / "visits.csv"
    table.assign(load=table["unit"] % 2).to_csv(path, index=False)
    return str(path)


def test_no_option_gives_a_warning_that_names_the_layout(visits, capsys):
    main(["fit", visits])
    assert "--layout inspections" in " ".join(capsys.readouterr().out.split())


def test_a_process_with_errors_covariates_and_a_forecast(visits, capsys):
    flags = ["--misclassified", "worn=good", "--covariates", "load", "--formula", "load", "--given", "load=1"]
    main(
        [
            "fit",
            visits,
            "--layout",
            "inspections",
            "--model",
            "markov-process",
            *WEAR,
            *flags,
            "--forecast",
            "2",
            "--json",
        ]
    )
    document = json.loads(capsys.readouterr().out)
    found = document["groups"][0] if "groups" in document else document
    assert found["misclassification"][0]["lower"] < 0.15 < found["misclassification"][0]["upper"]
    assert len(found["coefficients"]) == 2 and len(found["forecast"]["units"]) == 150
    assert "observed" not in found and found["sojourns"] is None


def test_a_chain_writes_its_report(visits, tmp_path, capsys):
    flags = ["--family", "weibull", "--misclassified", "worn=good=0.15", "--step", "0.2", "--out", str(tmp_path)]
    main(["fit", visits, "--layout", "inspections", *WEAR, *flags])
    assert "Visits that found it" in capsys.readouterr().out
    assert "Shares of the states" in (tmp_path / "report.html").read_text() and (tmp_path / "prevalence.csv").exists()
    assert isinstance(smc.load(tmp_path / "fit.json"), smc.InspectedChainFit)
