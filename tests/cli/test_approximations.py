import json

import pytest

import smchain as smc
from smchain.cli.main import main

MODEL = str(smc.datasets.path("deferred_repair.toml"))


def test_all_methods_as_json(capsys):
    assert (
        main(["analyze", MODEL, "--at", "100", "--at", "10000", "--approximate", "--threshold", "0.01", "--json"]) == 0
    )
    document = json.loads(capsys.readouterr().out)
    assert document["methods"]["slow_fast"]["unreliability"][1]["value"] == pytest.approx(4.94951566675e-4)
    assert document["methods"]["sri"]["guaranteed"] and not document["methods"]["mttf"]["guaranteed"]
    assert document["tightest"][0]["upper"] == pytest.approx(1.82181283992e-7, rel=1e-9, abs=0)
    assert len(document["sequences"]) == 5


def test_one_method_as_text(capsys):
    assert main(["analyze", MODEL, "--at", "100", "--approximate", "bracket", "--max-states", "20"]) == 0
    text = capsys.readouterr().out
    assert "the likeliest 20 up states" in text and "A1 fails -> A2 fails" in text


def test_a_markov_process_without_fast_states(tmp_path, capsys):
    smc.MarkovProcess({("ok", "lost"): 1.0}, initial="ok", down=["lost"]).save(tmp_path / "model.toml")
    assert main(["analyze", str(tmp_path / "model.toml"), "--at", "1", "--approximate", "srri", "--json"]) == 0
    srri = json.loads(capsys.readouterr().out)["methods"]["srri"]
    assert (srri["figures"]["threshold"], srri["unreliability"][0]["value"]) == (None, pytest.approx(0.6321205588))


def test_a_saved_fit_is_said_to_be_taken_as_exact(tmp_path, capsys):
    unit = smc.MarkovProcess({("ok", "lost"): 0.01, ("lost", "ok"): 0.1}, down="lost")
    smc.fit_markov_process(unit.simulate(5000, seed=1)).save(tmp_path / "fit.json")
    assert main(["analyze", str(tmp_path / "fit.json"), "--at", "1", "--approximate", "sri"]) == 0
    assert "taken as exact" in capsys.readouterr().err


def test_an_unknown_method_is_an_error(capsys):
    assert main(["analyze", MODEL, "--at", "1", "--approximate", "fast"]) == 2
    assert "Unknown method 'fast'" in capsys.readouterr().err
