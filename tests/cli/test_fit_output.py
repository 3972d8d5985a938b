import base64
import csv
import json
import shutil
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import smchain as smc
from tests.cli.fit_command import DEMO, document, run


class Page(HTMLParser):
    def __init__(self, folder):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed((folder / "report.html").read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo") / "out" / "demo"
    return folder, document(DEMO, "--out", folder)


def test_the_files_agree_with_the_printed_json_and_the_saved_fit(demo):
    folder, printed = demo
    assert json.loads((folder / "results.json").read_text()) == printed
    fit, curve = smc.load(folder / "fit.json"), pd.read_csv(folder / "reliability.csv")
    expected = fit.reliability(pd.to_timedelta(curve["time"], unit="D")).to_frame()
    for column in ("estimate", "se", "lower", "upper", "extrapolated"):
        np.testing.assert_allclose(curve[column], expected[column], rtol=1e-10)
    assert curve["time"].iloc[0] == 0 and curve["time"].iloc[-1] >= 730 and set(curve["time_unit"]) == {"days"}
    figures = pd.read_csv(folder / "figures.csv").set_index("measure")
    assert figures.loc["mttf", "estimate"] == pytest.approx(printed["mttf"]["estimate"])
    jumps = pd.read_csv(folder / "transitions.csv").set_index(["from", "to"])["jumps"]
    assert dict(jumps) == {pair: n for pair, n in fit.parts.paths.transition_counts().stack().items() if n}
    assert pd.read_csv(folder / "states.csv")["long_run_share"].sum() == pytest.approx(1)


def test_the_page_holds_everything_itself(demo):
    folder, printed = demo
    page, pictures = Page(folder), {path.stem: path.read_bytes() for path in folder.glob("*.png")}
    curves = {"reliability", "availability", "expected_failures", "failures_by_period", "sojourns"}
    assert set(pictures) == {*curves, "diagram", "timeline"}
    embedded = {base64.b64decode(source.removeprefix("data:image/png;base64,")) for source in page.sources}
    assert embedded == set(pictures.values()) and not page.tags & {"script", "link"}
    assert f"{printed['mttf']['estimate']:.0f} days" in page.text
    assert all(note in page.text for note in printed["notes"])
    assert str(DEMO.parent) not in page.text  # A page that is forwarded does not give away the user's folders.
    assert not plt.get_fignums()


def test_the_opening_says_where_its_unit_starts(tmp_path):
    assert run(DEMO, "--step", "1d", "--initial", "running degraded", "--out", tmp_path)[0] == 0
    assert "a unit that has just entered the state 'running degraded' has a chance" in Page(tmp_path).text


def test_a_failed_run_leaves_earlier_output_intact(demo, tmp_path, monkeypatch):
    folder = shutil.copytree(demo[0], tmp_path / "out")
    before = contents(folder)

    def refuse(results):
        raise smc.LimitError("too large")

    assert run(DEMO, "--at", "soon", "--out", folder)[0] == 2
    monkeypatch.setattr("smchain.present.report.page.spreadsheets", refuse)
    monkeypatch.setattr("smchain.present.report.page.PICTURED_UP_TO", 0)
    assert run(DEMO, "--step", "1d", "--out", folder)[:2] == (2, "")
    assert contents(folder) == before
    assert "takes a folder" in run(DEMO, "--out", folder / "fit.json")[2]


def test_names_stay_text_in_the_page_the_plots_and_the_tables(tmp_path):
    states, path, folder = ["<b>", "=1+1", "$a_b$", "$x^$"], tmp_path / "<i>.csv", tmp_path / "out"
    rows = [
        (unit, site, state, 5 * place, 5 * place + 5)
        for unit, site in [("@unit", "../<u>"), ("泵", "-U")]
        for place, state in enumerate(states * 3)
    ]
    pd.DataFrame(rows, columns=["unit", "<s>", "state", "start", "end"]).to_csv(path, index=False)
    status, _, error = run(path, "--down", "=1+1", "--by", "<s>", "--forecast", 5, "--out", folder)
    assert (status, error) == (0, "")
    page = Page(folder)
    assert not page.tags & {"b", "i", "u", "s"}
    assert all(name in page.text for name in [*states, "../<u>", "<i>.csv", "泵", "Few failures", "Forecast"])
    cells = set()
    for table in folder.glob("*.csv"):
        cells |= {cell for row in csv.reader(table.read_text("utf-8-sig").splitlines()) for cell in row}
    assert {"'=1+1", "'@unit", "'-U", "<b>", "$a_b$", "泵"} <= cells
    assert not [cell for cell in cells if cell.startswith(("=", "+", "-", "@"))]
    assert {file.name for file in folder.glob("fit*")} == {"fit-u.json", "fit-u-2.json"}


def test_laws_and_checks_have_their_tables_and_sections(tmp_path):
    smc.datasets.three_state().simulate(300, seed=1).to_intervals().to_csv(tmp_path / "log.csv", index=False)
    status, out, _ = run(tmp_path / "log.csv", "--down", 3, "--family", "geometric", "--check", "--out", tmp_path)
    fit, page = smc.load(tmp_path / "fit.json"), Page(tmp_path)
    assert status == 0 and str(fit.check()) in out and (tmp_path / "law-2.png").exists()
    np.testing.assert_allclose(pd.read_csv(tmp_path / "parameters.csv")["estimate"], fit.parameter_table()["estimate"])
    assert "Fitted laws" in page.text
    assert all(sentence in page.text for sentence in pd.read_csv(tmp_path / "checks.csv")["sentence"])


def test_a_log_with_no_failure_still_gets_a_report(tmp_path):
    (tmp_path / "log.csv").write_text("unit,start,end\n")
    assert run(tmp_path / "log.csv", "--fleet-size", 5, "--window", 0, 100, "--out", tmp_path)[0] == 0
    assert "at least 136" in Page(tmp_path).text and "No failure was observed" in Page(tmp_path).text
    figures = pd.read_csv(tmp_path / "figures.csv").set_index("measure")
    assert figures.loc["mttf", "estimate"] == np.inf and "undefined" in figures.loc["mttr", "note"]
