"""Each command writes its folder whole or not at all, and prints on any console."""

import io
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest

import smchain as smc
from smchain.cli.main import main
from smchain.errors import warn_caller
from smchain.present.plots.fonts import fallback_families
from tests.cli.fit_command import run

SAMPLES = Path(__file__).parents[1] / "reading/samples"
STUDY = ["study", str(smc.datasets.path("three_state.toml")), "--horizon", "200", "--replications", "5", "--seed", "1"]


def names(folder):
    return {path.name for path in folder.glob("[!.]*")}


def test_a_console_that_lacks_the_characters(monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), encoding="cp1252")
    monkeypatch.setattr(sys, "stdout", console)
    assert main(["analyze", str(SAMPLES / "cyrillic.toml")]) == 0
    assert "ремонт".encode("cp1252", "backslashreplace") in console.buffer.getvalue()


def test_an_earlier_models_curves_do_not_stay(tmp_path):
    assert main(["analyze", str(SAMPLES / "model.toml"), "--out", str(tmp_path)]) == 0
    assert names(tmp_path) == {"analysis.json", "curves.csv", "curves.png"}
    assert main(["analyze", str(SAMPLES / "no_down.toml"), "--out", str(tmp_path)]) == 0
    assert names(tmp_path) == {"analysis.json"}


def test_a_study_replaces_only_its_own_files(tmp_path, monkeypatch):
    monkeypatch.setattr("smchain.present.plots.sheets.study_png", lambda study, measure: measure.encode())
    assert main(["analyze", str(SAMPLES / "no_down.toml"), "--out", str(tmp_path)]) == 0
    for measure in ("mttf", "mttr"):
        assert main([*STUDY, "--measure", measure, "--out", str(tmp_path)]) == 0
    assert names(tmp_path) == {"analysis.json", "study.csv", "mttr.png"}


def test_a_failure_leaves_no_folder(tmp_path, monkeypatch):
    assert main([*STUDY, "--measure", "nonsense", "--out", str(tmp_path / "new")]) == 2

    def full(path, content):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    assert main(["analyze", str(SAMPLES / "no_down.toml"), "--out", str(tmp_path / "new/deeper")]) == 2
    assert not list(tmp_path.iterdir())


def test_the_home_folder_in_paths(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    smc.load(SAMPLES / "no_down.toml").save("~/model.toml")
    assert main(["analyze", "~/model.toml", "--out", "~/out"]) == 0
    assert main(["simulate", "~/model.toml", "--horizon", "90d", "--out", "~/log.csv"]) == 0
    assert names(tmp_path) == {"model.toml", "out", "log.csv"}


def test_saving_keeps_a_link_and_a_files_mode(tmp_path):
    (file := tmp_path / "model.toml").touch(0o600)
    (link := tmp_path / "link.toml").symlink_to(file)
    smc.load(SAMPLES / "model.toml").save(link)
    assert link.is_symlink() and file.stat().st_mode & 0o777 == 0o600 and smc.load(file).down == ("repair",)


def test_running_out_of_memory_is_one_line(monkeypatch):
    monkeypatch.setattr("smchain.reading.read.read_log", lambda *_, **__: np.empty(2**55))
    status, _, error = run(SAMPLES / "outages.csv")
    assert status == 2 and error.count("\n") == 1 and "memory" in error


@pytest.mark.filterwarnings("always::smchain.SmchainWarning")
def test_a_warning_is_one_line_with_no_code(monkeypatch):
    monkeypatch.setattr("smchain.cli.commands.fit.run", lambda _: warn_caller("Take care."))
    assert run("log.csv") == (0, "", "smchain: warning: Take care.\n")


def test_chinese_names_in_files(tmp_path):
    status, out, _ = run(SAMPLES / "cjk_groups.csv", "--by", "site", "--down", "故障", "--out", tmp_path)
    assert status == 0 and "fit-北京.json" in names(tmp_path)
    assert ("font lacks some characters" in out) == (not fallback_families("北"))


@pytest.mark.skipif(not fallback_families("北"), reason="no Chinese font is installed")
def test_chinese_names_in_a_plot():
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Glyph")
        figure = smc.read_log(SAMPLES / "cjk_groups.csv", down="故障").plot().figure
        figure.savefig(io.BytesIO(), format="png")
    assert "故障" in " ".join(text.get_text() for text in figure.axes[0].get_legend().get_texts())
