"""The answers suit the table: only what a log can support is shown."""

import re

import pytest

from tests.cli.fit_command import DEMO, document, run

FAILURES = "unit,time,cause\n" + "".join(
    f"{unit},{10 * turn + unit},{'seal' if turn % 4 else 'bearing'}\n" for unit in (1, 2) for turn in range(1, 9)
)
LIVES = "hours,status\n" + "".join(f"{100 * age},{'failed' if age <= 15 else 'censored'}\n" for age in range(1, 21))


def written(tmp_path, content):
    (tmp_path / "log.csv").write_text(content)
    return tmp_path / "log.csv"


def test_failure_times_alone_show_modes_and_nothing_of_repairs(tmp_path):
    path, out = written(tmp_path, FAILURES), tmp_path / "out"
    status, text, error = run(path, "--layout", "failures", "--out", out)
    assert status == 0, error
    assert text.startswith("Each row is a failure") and re.search(r"seal +12 +75.0 % +75.0 %", text)
    page = re.sub(r'src="[^"]*"', "", (out / "report.html").read_text())
    shown = [text, page, *(file.name for file in out.iterdir()), *(file.read_text() for file in out.glob("*.csv"))]
    assert not re.search(r"(?i)mttr|availability|down.time", " ".join(shown)) and (out / "modes.png").exists()
    found = document(path, "--layout", "failures")
    assert found["mttr"]["estimate"] is None and found["steady_state_availability"]["estimate"] is None
    assert not {"mttr", "availability", "down_time"} & found["observed"].keys()


def test_lifetimes_are_headed_by_their_lives_and_annual_rate(tmp_path):
    arguments = written(tmp_path, LIVES), "--time-unit", "h"
    found, text = document(*arguments), run(*arguments)[1]
    assert (found["b10_life"]["estimate"], found["median_life"]["estimate"]) == (200, 1000)
    assert found["annual_failure_rate"]["estimate"] == pytest.approx(15 / 21_000 * 8760)
    assert re.search(r"Annual failure rate +626 %", text) and not re.search(r"(?i)mttr|mtbf|availability", text)


def test_the_demo_is_told_without_jargon_and_its_tables_add_up():
    assert "sojourn" not in re.sub(r"first.sojourn", "", run(DEMO)[1].lower())
    observed = document(DEMO)["observed"]
    assert sum(period["failures"] for period in observed["periods"]) == observed["failures"] == 313
    assert observed["mtbf"]["estimate"] == pytest.approx((observed["up_time"] + observed["down_time"]) / 313)


def test_lives_that_enter_late_are_shown_at_the_ages_that_they_reached(tmp_path):
    rows = "".join(f"{10 * n},{10 * n + 25},{'failed' if n % 3 == 2 else 'censored'}\n" for n in range(30))
    text = run(written(tmp_path, "entry,hours,status\n" + rows))[1]
    assert re.findall(r"^ *(\d+) hours  ", text, re.MULTILINE) == ["20", "50", "100", "200"]
    assert "The failure rate is the log's own" in text
