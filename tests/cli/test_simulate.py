import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest

import smchain as smc
from smchain.cli.main import main

SAVED = Path(__file__).parents[1] / "storage" / "saved"
THREE_STATE = smc.datasets.path("three_state.toml")


def assert_read_back(path, horizon, log):
    assert (
        main(["simulate", str(path), "--horizon", str(horizon), "--units", "7", "--seed", "3", "--out", str(log)]) == 0
    )
    truth, read = smc.load(path).simulate(horizon, 7, 3), smc.read_log(log)
    assert read.clock.step == truth.clock.step
    for name in ("states", "down"):
        assert [*map(str, getattr(read, name))] == [*map(str, getattr(truth, name))]
    for name in ("unit", "state", "next_state", "duration", "entry_age"):
        np.testing.assert_array_equal(getattr(read.arrays, name), getattr(truth.arrays, name), err_msg=name)
    return truth


@pytest.mark.parametrize(
    ("kind", "horizon"),
    [
        ("semi_markov_chain", "200d"),
        ("markov_chain", 100),
        ("markov_chain", 1),
        ("renewal_chain", 40),
        ("markov_process", 2000),
        ("semi_markov_process", 5000),
    ],
)
def test_every_model_reads_back_the_same(tmp_path, kind, horizon):
    assert_read_back(SAVED / f"{kind}_v1.toml", horizon, tmp_path / "log.csv")


@pytest.mark.parametrize(
    ("kind", "horizon", "gap"),
    [("semi_markov_chain", "200d", "9d"), ("markov_chain", 100, 7), ("markov_process", 2000, 150)],
)
def test_visits_read_back_the_same(tmp_path, kind, horizon, gap):
    path, log = SAVED / f"{kind}_v1.toml", tmp_path / "log.csv"
    model = smc.load(path)
    down, (true, seen) = model.down[0], [state for state in model.states if state != model.down[0]][:2]
    flags = ["--visits", gap, "--jitter", 0.5, "--exact", down, "--misclassified", f"{true}={seen}=0.3"]
    assert (
        main([*map(str, ["simulate", path, "--horizon", horizon, "--units", 7, "--seed", 3, "--out", log, *flags])])
        == 0
    )
    truth = model.simulate(horizon, 7, 3, visits=smc.Schedule(gap, 0.5, [down], {(true, seen): 0.3}))
    read = smc.read_log(log)
    assert (read.exact, read.clock.step) == ((str(down),), truth.clock.step)
    np.testing.assert_array_equal(read.records.seen, truth.records.seen)
    np.testing.assert_allclose(read.records.time, truth.records.time)


@pytest.mark.parametrize(
    "states",
    [
        ["up", "down", "ok"],
        ["NA", "None", "=1+1"],
        ["a", "A", "a  b"],
        ["1", "1.0", "007"],
        ["a,b", 'é"', "#x"],
        ["-", -1, "@"],
    ],
)
def test_awkward_names_survive_and_stay_text(tmp_path, states):
    smc.MarkovChain(np.full((3, 3), 1 / 3), states, down=[states[2]]).save(tmp_path / "model.toml")
    assert_read_back(tmp_path / "model.toml", 20, tmp_path / "log.csv")
    cells = [cell for row in csv.reader((tmp_path / "log.csv").read_text("utf-8").splitlines()) for cell in row]
    assert not any(cell.startswith(("=", "@")) for cell in cells)


@pytest.mark.parametrize(("states", "message"), [(["a", " a"], "padded"), ([1, "1"], "both be written 1")])
def test_names_that_a_log_would_confuse_are_refused(tmp_path, capsys, states, message):
    smc.MarkovChain([[0, 1], [1, 0]], states).save(tmp_path / "model.toml")
    assert main(["simulate", str(tmp_path / "model.toml"), "--horizon", "5"]) == 2
    assert message in capsys.readouterr().err


def test_fit_needs_no_options(tmp_path, capsys):
    truth = smc.fit(assert_read_back(THREE_STATE, 500, tmp_path / "log.csv"))
    assert main(["fit", str(tmp_path / "log.csv"), "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    for name in ("units", "sojourns", "censored", "failures"):
        assert result[name] == getattr(truth, name)
    assert result["mttf"]["estimate"] == pytest.approx(truth.mttf().estimate)


def test_a_saved_fit_stands_for_its_model(tmp_path, capsys):
    fit = smc.fit(smc.load(THREE_STATE).simulate(3000, seed=1))
    fit.save(tmp_path / "fit.json")
    assert main(["analyze", str(tmp_path / "fit.json"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["mttf"] == pytest.approx(fit.mttf().estimate)
    assert main(["simulate", str(tmp_path / "fit.json"), "--horizon", "9", "--start", "3"]) == 0
    assert capsys.readouterr().out.splitlines()[1].startswith("0,3,0,")


def test_the_printed_seed_repeats_the_run(capsys):
    main(["simulate", str(THREE_STATE), "--horizon", "300"])
    first = capsys.readouterr()
    main(["simulate", str(THREE_STATE), "--horizon", "300", "--seed", re.search(r"--seed (\d+)", first.err)[1]])
    assert capsys.readouterr().out == first.out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--horizon", "0.5"], "at least one step"),
        (["--horizon", "1y"], "plain numbers"),
        (["--horizon", "9", "--step", "2"], "in its file"),
        (["--horizon", "9", "--units", "0"], "units must be"),
        (["--horizon", "9", "--seed=-1"], "seed must be"),
        (["--horizon", "9", "--out", "log.xlsx"], "name it .csv"),
        (["--horizon", "9", "--jitter", "0.1"], "go with --visits"),
        (["--horizon", "9", "--visits", "2", "--visits", "3"], "give --visits once"),
        (["--horizon", "9", "--visits", "2", "--misclassified", "1=2"], "give its chance"),
    ],
)
def test_errors(capsys, options, message):
    assert main(["simulate", str(THREE_STATE), *options]) == 2
    assert message in capsys.readouterr().err
