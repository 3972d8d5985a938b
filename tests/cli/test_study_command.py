import json

import pandas as pd
import pytest

import smchain as smc
from smchain.cli.main import main

MODEL = str(smc.datasets.path("three_state.toml"))
SMALL = ["--horizon", "400", "--replications", "6", "--seed", "1"]


def test_the_command_gives_the_table_of_the_function(capsys, tmp_path):
    choices = ["--at", "5", "--at", "20", "--units", "2", "--method", "wald", "--censoring", "drop", "--level", "0.9"]
    assert main(["study", MODEL, *SMALL, *choices, "--measure", "availability", "--json", "--out", str(tmp_path)]) == 0
    options = {"times": [5, 20], "method": "wald", "level": 0.9, "estimator": {"drop": {"censoring": "drop"}}}
    expected = smc.study(smc.load(MODEL), 400, 2, measures="availability", replications=6, seed=1, **options).table
    document = json.loads(capsys.readouterr().out)
    assert document["seed"] == 1
    for table in (pd.DataFrame(document["table"]), pd.read_csv(tmp_path / "study.csv")):
        pd.testing.assert_frame_equal(table, expected, check_dtype=False)
    assert (tmp_path / "availability.png").read_bytes().startswith(b"\x89PNG")


def test_visits_give_the_table_of_the_function(capsys, tmp_path):
    model = smc.MarkovProcess({("up", "down"): 0.02, ("down", "up"): 0.1}, down="down")
    model.save(tmp_path / "model.toml")
    assert main(["study", str(tmp_path / "model.toml"), *SMALL, "--visits", "2", "--visits", "5", "--json"]) == 0
    expected = smc.study(model, 400, visits=[2, 5], replications=6, seed=1).table
    pd.testing.assert_frame_equal(
        pd.DataFrame(json.loads(capsys.readouterr().out)["table"]), expected, check_dtype=False
    )


def test_text_names_the_seed_and_each_estimator(capsys):
    assert main(["study", MODEL, *SMALL, "--family", "none", "--family", "geometric"]) == 0
    text = capsys.readouterr().out
    assert all(part in text for part in ("seed 1", "product-limit", "geometric", "mttf", "67.2"))


def test_json_has_null_for_what_is_not_a_number(capsys):
    assert main(["study", MODEL, "--horizon", "1", "--replications", "2", "--measure", "mttr", "--json"]) == 0
    (row,) = json.loads(capsys.readouterr().out)["table"]
    assert (row["bias"], row["undefined"]) == (None, 2)


@pytest.mark.parametrize(
    "extra",
    [
        ["--measure", "uptime"],
        ["--measure", "availability"],
        ["--at", "soon"],
        ["--workers", "0"],
        ["--censoring", "x"],
    ],
)
def test_bad_input_is_one_line_of_error(capsys, extra):
    assert main(["study", MODEL, *SMALL, *extra]) == 2
    assert capsys.readouterr().err.startswith("smchain: error:")
