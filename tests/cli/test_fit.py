import os
import re
import subprocess
import sys

import pandas as pd
import pytest

import smchain as smc
from tests.cli.fit_command import DEMO, document, run

CODES = "state\n" + "\n".join("1122233112331221133212" * 3)
SCRAPPED = "unit,site,state,start,end\na,x,up,0,10\na,x,dead,10,50\nb,x,up,0,20\nb,x,dead,20,50\nc,y,up,0,50\n"


@pytest.fixture
def log(tmp_path):
    def write(text):
        (tmp_path / "log.csv").write_text(text, encoding="utf-8")
        return tmp_path / "log.csv"

    return write


def assert_matches(record, estimate):
    for part in ("estimate", "se", "lower", "upper"):
        value = getattr(estimate, part)
        assert record[part] == pytest.approx(value / pd.Timedelta(days=1) if isinstance(value, pd.Timedelta) else value)
    assert record["extrapolated"] == estimate.extrapolated


def test_the_json_holds_the_librarys_figures_in_days():
    found, fit = document(DEMO, "--at", "2y", "--at", "36h", "--level", 0.9), smc.fit(smc.read_log(DEMO))
    assert (found["format"], found["version"], found["time_unit"], found["level"]) == (
        "smchain-results",
        1,
        "days",
        0.9,
    )
    for count in ("units", "sojourns", "censored", "failures"):
        assert found[count] == getattr(fit, count)
    for name in ("mttf", "mttr", "mtbf", "steady_state_availability"):
        assert_matches(found[name], getattr(fit, name)(level=0.9))
    for name in ("reliability", "availability", "expected_failures"):
        assert [(row["time"], row["extrapolated"]) for row in found[name]] == [(1.5, False), (730, True)]
        assert_matches(found[name][1], getattr(fit, name)("730d", level=0.9))
    assert set(found["notes"]) == set(fit.notes)


def test_the_text_is_the_summary():
    assert run(DEMO, "--at", "30d") == (0, f"{smc.fit(smc.read_log(DEMO)).summary('30d')}\n", "")


def test_without_times_it_takes_round_ones_within_the_log():
    assert [row["time"] for row in document(DEMO)["reliability"]] == [90, 180, 365, 730]


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--censoring drop", {"censoring": "drop"}),
        ("--first-sojourn ongoing", {"first_sojourn": "ongoing"}),
        ("--initial 2.0", {"initial": 2}),
        ("--initial 1=0.25 --initial 2=0.75", {"initial": {1: 0.25, 2: 0.75}}),
        (
            "--family auto --criterion bic --dependence state",
            {"family": "auto", "criterion": "bic", "dependence": "state"},
        ),
    ],
)
def test_options_reach_the_fit(log, flags, options):
    path = log(CODES + "\n2\n2")
    found, paths = document(path, "--down", 3, *flags.split()), smc.read_log(path, down=3)
    assert_matches(found["mttf"], smc.fit(paths, **options).mttf())
    assert found["mttf"]["estimate"] != pytest.approx(float(smc.fit(paths).mttf()), rel=1e-9)


def test_checks_forecasts_and_clustering_are_the_librarys():
    found = document(DEMO, "--step", "1d", "--check", "--forecast", "30d", "--cluster")
    fit = smc.fit(smc.read_log(DEMO, step="1d"), cluster=True)
    assert_matches(found["mttf"], fit.mttf())
    assert {row["check"]: row["sentence"] for row in found["checks"]} == dict(fit.check().to_frame()["sentence"])
    forecast = fit.forecast("30d")
    assert found["forecast"]["horizon"] == 30
    assert found["forecast"]["fleet"]["failures"]["expected"] == pytest.approx(forecast.fleet["expected"]["failures"])
    assert [row["unit"] for row in found["forecast"]["units"]] == list(forecast.units.index)


def test_groups_are_fitted_apart_and_compared():
    found = document(DEMO, "--by", "model", "--step", "1d", "--check")
    assert (found["by"], found["units"], found["comparison"]["verdict"]) == ("model", 80, "rejected")
    assert [group["group"] for group in found["groups"]] == ["CX-200", "CX-350"]
    for group in found["groups"]:
        assert_matches(group["mttf"], smc.fit(smc.read_log(DEMO, where={"model": group["group"]}, step="1d")).mttf())


def test_among_many_groups_like_warnings_are_given_once(log):
    rows = (f"u{n},s{n},{10 * k + n},{10 * k + n + 2}" for n in range(6) for k in range(n + 1))
    _, text, _ = run(log("\n".join(["unit,site,start,end", *rows])), "--by", "site", "--window", -1, 99)
    text = " ".join(text.split())
    assert text.count("Few failures") == 1 and "all other groups" in text


def test_a_log_with_no_failure_gets_bounds_and_reasons(log):
    arguments = log("unit,start,end\n"), "--fleet-size", 5, "--window", 0, 100, "--at", 100
    found = document(*arguments)
    assert (found["failures"], found["mttf"]["estimate"], found["mttf"]["upper"]) == (0, None, None)
    assert found["mttf"]["lower"] == pytest.approx(500 / 3.6889, rel=1e-4) and "at least" in found["mttf"]["note"]
    assert found["mttr"]["estimate"] is None and "no down state is ever entered" in found["mttr"]["note"]
    assert found["reliability"][0]["lower"] == pytest.approx(0.025**0.2)  # Clopper and Pearson's bound for 5 of 5.
    assert "No failure was observed" in found["warnings"][0]
    assert re.search(r"MTTF +at least 136 ", run(*arguments)[1])


def test_every_null_has_a_note(log):
    def records(part):
        if isinstance(part, dict | list):
            yield from [part] if "se" in part else ()
            yield from (
                record for inner in (part.values() if isinstance(part, dict) else part) for record in records(inner)
            )

    scrapped = document(log(SCRAPPED), "--absorbing", "dead", "--by", "site")
    assert scrapped["groups"][0]["mttr"]["note"].startswith("Infinite")
    for found in scrapped, document(log("state\na\nb\na\n"), "--unit", "", "--rename", "a=up", "--rename", "b=ok"):
        nulls = [record for record in records(found) if None in record.values()]
        assert nulls and all(record["note"] for record in nulls)


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("unit,start,duration\na,1,2\na,10,-3\n", "", "line 3 .*duration is negative"),
        ("", "", "log is empty"),
        ("unit,start,end\n", "", "log is empty"),
        (CODES, "--down 4", "Unknown state .*4"),
        (CODES, "--down 3 --initial new", "Unknown state 'new' in --initial"),
        (CODES, "--down 3 --absorbing 9", "Unknown state '9' in --absorbing"),
        (CODES, "--down 3 --absorbing 3", "declared absorbing"),
        (CODES, "--down 3 --initial 1=0.5 --initial 2=0.4", "sum to 0.9, not 1"),
        (CODES, "--down 3 --initial 1 --initial 2", "STATE=PROBABILITY"),
        (CODES, "--down 3 --initial 1=0.5 --initial 1=0.5", "twice"),
        (CODES, "--down 3 --at 90d", "--at: .*plain numbers"),
        (CODES, "--down 3 --at -1", "--at: .*not negative"),
        (CODES, "--down 3 --at 1e12", "limit"),
        (CODES, "--down 3 --level 95", "between 0 and 1"),
        (CODES, "--down 3 --family normal", "weibull"),
        (CODES, "--down 3 --forecast 0", "--forecast must be at least one step"),
        (SCRAPPED, "--by site --absorbing up", "site 'x': State 'up'"),
    ],
)
def test_bad_input_is_one_clear_line(log, text, flags, message):
    status, out, error = run(log(text), *flags.split(), "--json")
    assert (status, out, error.count("\n")) == (2, "", 1) and re.search(f"^smchain: error: .*{message}", error)


def test_a_real_process_reads_standard_input_and_prints_to_an_ascii_terminal():
    done = subprocess.run(
        [sys.executable, "-m", "smchain", "fit", "-", "--down", "arrêt"],
        input=CODES.replace("3", "arrêt").encode(),
        capture_output=True,
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
    )
    assert (done.returncode, done.stderr) == (0, b"") and rb"arr\xeat (down)" in done.stdout


def test_among_many_states_the_rare_ones_are_counted_but_not_listed(log):
    rows = (f"{10 * n},{10 * n + 2},c{n % 33}" for n in range(1, 62))
    arguments = log("\n".join(["start,end,why", *rows])), "--cause", "why", "--window", 0, 700, "--at", 5
    found, text = document(*arguments), run(*arguments)[1]
    shares = [state["long_run_share"] for state in found["states"]]
    assert len(shares) == 34 and sum("note" in share for share in shares) == 4 and "and 4 rarer ones" in text
    matrix = smc.fit(smc.read_log(arguments[0], cause="why", window=(0, 700))).model.transition_matrix()
    assert len(found["transitions"]) == 66
    assert all(row["estimate"] == pytest.approx(matrix.loc[row["from"], row["to"]]) for row in found["transitions"])
