import json
import math
import re
from pathlib import Path

import pandas as pd
import pytest
from scipy import stats

import smchain as smc
from smchain.cli.main import main

SAVED = Path(__file__).parents[1] / "storage" / "saved"
THREE_STATE, WEAR, TUBES, BDMP = (
    smc.datasets.path(f"{name}.toml") for name in ("three_state", "wear_chain", "tubes", "deferred_repair")
)


@pytest.fixture
def analyze(capsys):
    def run(*arguments):
        assert main(["analyze", *map(str, arguments)]) == 0
        printed = capsys.readouterr().out
        return json.loads(printed) if "--json" in arguments else printed

    return run


def test_json_holds_the_exact_values(analyze):
    result = analyze(THREE_STATE, "--at", 100, "--at", 2, "--json")
    # Computed with the R package smmR 1.0.3.
    assert result["reliability"] == [
        {"time": 2, "value": pytest.approx(0.98)},
        {"time": 100, "value": pytest.approx(0.222297623021127)},
    ]
    assert result["availability"][1]["value"] == pytest.approx(0.960406686033503)
    assert result["steady_state_availability"] == pytest.approx(result["mean_up_time"] / result["mtbf"])


def test_an_infinite_mean_is_null_and_listed(analyze):
    result = analyze(WEAR, "--start", "worn", "--json")
    assert (result["mttf"], result["mttr"], result["infinite"]) == (pytest.approx(1 / 0.3), None, ["mttr"])
    assert "mtbf" not in result


@pytest.mark.parametrize(
    ("path", "expected"),
    [(THREE_STATE, "67.191"), (TUBES, "expected replacements"), (BDMP, "1.10152e+07"), (WEAR, "failed (down)")],
)
def test_text_without_options(analyze, path, expected):
    assert expected in analyze(path)


def test_times_with_units(analyze):
    result = analyze(SAVED / "semi_markov_chain_v1.toml", "--at", "36h", "--json")
    assert result["time_unit"] == "days" and result["mttf"] == pytest.approx(10 + 1 / 24, rel=1e-5)
    assert result["reliability"] == [{"time": 1.5, "value": pytest.approx(stats.gamma(2, scale=120).sf(35.5))}]


def test_bounds_hold_the_exact_value(analyze, tmp_path):
    path = tmp_path / "unit.toml"
    smc.MarkovProcess({("ok", "failed"): 0.01, ("failed", "ok"): 0.09}, down="failed").save(path)
    (row,) = analyze(path, "--at", 20, "--width", 1e-3, "--json")["availability"]
    assert row["lower"] < 0.9 + 0.1 * math.exp(-2) < row["upper"] < row["lower"] + 1e-3
    lines = analyze(SAVED / "semi_markov_process_v1.toml", "--at", 500, "--step", 1).splitlines()
    lower, upper = next(line for line in lines if line.startswith("unreliability")).split()[2:]
    assert float(lower) < 1 - math.exp(-0.25) < float(upper)


def test_systems(analyze, tmp_path):
    assert list(analyze(BDMP, "--at", 1000, "--approximate", "sri", "--json")["methods"]) == ["sri"]
    smc.FaultTree("top", {"top": smc.And("a", "b")}, {"a": 1, "b": 2}).save(tmp_path / "tree.toml")
    result = analyze(tmp_path / "tree.toml", "--json")
    assert result["mttf"] == pytest.approx(7 / 6) and result["minimal_cut_sets"] == [["a", "b"]]


def test_cut_sets_are_counted_and_the_first_shown(analyze, tmp_path):
    groups = [[f"e{row}_{column}" for column in range(11)] for row in range(6)]
    gate = smc.Or("power", smc.And(*(smc.Or(*group) for group in groups)))
    leaves = dict.fromkeys(["power", *(name for group in groups for name in group)], 1e-3)
    smc.FaultTree("t", {"t": gate}, leaves).save(path := tmp_path / "tree.toml")
    assert re.search(r"10 of 1,771,562\)\W+power\n", analyze(path, "--at", 10))
    result = analyze(path, "--at", 10, "--json")
    assert result["minimal_cut_sets"] is None and result["likeliest_cut_sets"][0]["cut_set"] == ["power"]
    assert analyze(path, "--at", 10, "--max-order", 2, "--json")["minimal_cut_sets"] == [["power"]]


def test_constant_probabilities(analyze, tmp_path):
    gates, leaves = 't = { or = ["=a", "b"] }', '"=a" = { probability = 0.1 }\nb = { probability = 0.1 }'
    (path := tmp_path / "p.toml").write_text(
        f'kind="fault_tree"\nversion=1\ntop="t"\n[gates]\n{gates}\n[leaves]\n{leaves}'
    )
    result = analyze(path, "--json", "--out", tmp_path / "out")
    assert (result["probability"], result["importance"][0]["birnbaum"]) == pytest.approx((0.19, 0.9))
    assert list(pd.read_csv(tmp_path / "out" / "importance.csv").leaf) == ["'=a", "b"]
    assert analyze(path, "--at", 1, "--json")["unreliability"][0]["value"] == pytest.approx(0.19)


def test_repairs_give_availability(analyze):
    result = analyze(SAVED / "systems" / "fault_tree_v2.toml", "--at", "2d", "--json")
    down = -0.25 * math.expm1(-0.04 * 48)
    assert result["unavailability"] == [{"time": 48, "value": pytest.approx(0.9 * (0.2 + 0.6 * down))}]


def test_other_formats(analyze, tmp_path, capsys):
    gates = "".join(f'<define-gate name="{name}"><event name="a"/></define-gate>' for name in "tu")
    (tmp_path / "t.xml").write_text(f'<opsa-mef>{gates}<define-basic-event name="a"/></opsa-mef>')
    assert "Only the structure" in analyze(tmp_path / "t.xml", "--top", "u")
    (tmp_path / "t.dft").write_text('toplevel "t";\n"t" or "a" "b";\n"a" lambda=0.1;\n')
    assert main(["analyze", str(tmp_path / "t.dft")]) == 2 and "Galileo" in capsys.readouterr().err


def test_modelling_mistakes_get_a_note(analyze, tmp_path):
    leaves = {"a": smc.Leaf(1e-3), "b": smc.Leaf(1e-3)}
    with pytest.warns(smc.SmchainWarning, match="never required"):
        smc.BDMP("t", {"t": smc.And("a", "b")}, leaves, triggers=[("t", "b")]).save(tmp_path / "never.toml")
    assert "The top event 't' cannot occur" in analyze(tmp_path / "never.toml", "--at", 1)
    jumps = 'transitions = [{from="ko", to="ok", rate=0.1}, {from="ok", to="ko", rate=1e-3}]'
    (tmp_path / "flipped.toml").write_text(f'kind="markov_process"\nversion=1\ndown=["ko"]\n{jumps}')
    assert "initial = 'ok'" in analyze(tmp_path / "flipped.toml", "--json")["notes"][0]
    assert analyze(tmp_path / "flipped.toml", "--start", "ok", "--json")["notes"] == []


def test_without_down_states_it_gives_the_law(analyze, tmp_path):
    smc.MarkovChain([[0, 1], [1, 0]], ["$a_b^$", "\x1b[2J"]).save(tmp_path / "flip.toml")
    assert analyze(tmp_path / "flip.toml", "--at", 4, "--json")["probability of $a_b^$"] == [{"time": 4, "value": 1}]
    assert "\x1b" not in analyze(tmp_path / "flip.toml", "--at", 4, "--out", tmp_path)


def test_out_writes_the_curves(analyze, tmp_path):
    analyze(WEAR, "--at", 30, "--out", tmp_path / "new")
    curves = pd.read_csv(tmp_path / "new" / "curves.csv")
    assert list(curves.time) == list(range(31))
    assert list(curves.reliability) == pytest.approx(list(3 * 0.7**curves.time - 2 * 0.6**curves.time))
    assert json.loads((tmp_path / "new" / "analysis.json").read_text())["mttf"] == pytest.approx(5)
    assert (tmp_path / "new" / "curves.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.toml"], "Cannot read"),
        ([WEAR, "--at", "90d"], "--at must be plain numbers"),
        ([WEAR, "--start", "old"], "Unknown state 'old'"),
        ([WEAR, "--bounds"], "curves are exact"),
        ([WEAR, "--approximate"], "BDMP or a Markov process"),
        ([THREE_STATE, "--at", "1e12"], "coarser step"),
        ([BDMP, "--max-states", "10"], "--approximate"),
        ([BDMP, "--cutoff", "1e-9"], "go with --approximate"),
    ],
)
def test_errors(capsys, arguments, message):
    assert main(["analyze", *map(str, arguments)]) == 2
    printed = capsys.readouterr()
    assert message in printed.err and not printed.out


def test_wide_default_bounds_get_one_note(analyze):
    notes = analyze(SAVED / "semi_markov_process_v1.toml", "--at", 1e6, "--json")["notes"]
    assert sum("--width or --step" in note for note in notes) == 1
