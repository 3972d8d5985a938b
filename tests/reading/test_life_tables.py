"""Life tables, and ages marked as in 123+. Expected values are worked out by hand from the rows."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import smchain as smc
from tests.reading.advice import failures, offers, read_with
from tests.reading.helpers import history, read

AGES, FAILED = [100, 200, 300], [2, 3, 1]
OTHERS = {"withdrawn": [4, 0, 10], "at-risk": [20, 14, 11], "remaining": [18, 11, 10]}  # of the same 20 units
RELIABILITY = [18 / 20, 18 / 20 * 11 / 14, 18 / 20 * 11 / 14 * 10 / 11]


@pytest.mark.parametrize("sense", OTHERS)
def test_each_sense_gives_the_product_limit(sense):
    table = {"x": AGES, "y": FAILED, "z": OTHERS[sense]}
    fit = smc.fit(smc.read_log(table, duration="x", count="y", others="z", others_are=sense))
    assert (fit.units, fit.failures) == (20, 6)
    assert fit.reliability(AGES).estimate.tolist() == pytest.approx(RELIABILITY)


@pytest.mark.parametrize(
    "text",
    [
        "Hours,Failures,Suspensions\n100,2,4\n200,3,\n300,1,10",
        "time,n.risk,n.event\n100,20,2\n200,14,3\n300,11,1",
        "time,n.risk,n.event,n.censor\n100,20,2,4\n200,14,3,0\n300,11,1,10",
    ],
)
def test_plain_headers_need_no_options(text):
    assert smc.fit(read(text)).reliability(AGES).estimate.tolist() == pytest.approx(RELIABILITY)


def test_survivors_can_be_meant_in_three_ways(tmp_path):
    (path := tmp_path / "log.csv").write_text("Hours,Failed,Survivors\n100,2,18\n200,3,11\n300,1,10")
    with pytest.raises(smc.LogError) as asked:
        read_with(path)
    found = {flags.split()[-1]: read_with(path, flags).unit_count for flags in offers(asked.value)}
    assert found == {"remaining": 20, "withdrawn": 45, "passed": 45}


def test_units_inspected_once_have_a_binomial_likelihood():
    table = pd.DataFrame({"hours": AGES, "inspected": [20, 30, 25], "failed": [1, 6, 14]})
    fit = smc.fit(smc.read_log(table), family="weibull")
    scale, shape = fit.params
    chance = stats.weibull_min(shape, scale=scale).cdf(AGES)
    expected = table.failed @ stats.bernoulli.logpmf(1, chance)
    expected += (table.inspected - table.failed) @ stats.bernoulli.logpmf(0, chance)
    assert (fit.units, fit.llf) == (75, pytest.approx(expected, rel=1e-4))


@pytest.mark.parametrize(
    "text",
    [
        "Hours,Failures,Sample size\n100,2,20\n200,3,20\n300,6,20",
        "Hours,Failures,Tested\n100,2,20\n200,3,18\n300,6,15",
        "Number in State,Last Inspected,State F or S,State End Time\n2,0,F,100\n3,100,F,200\n6,200,F,300\n9,300,S,300",
    ],
)
def test_units_inspected_again_fail_between_inspections(tmp_path, text):
    (path := tmp_path / "log.csv").write_text(text)
    with pytest.raises(smc.LogError) as asked:
        read_with(path)
    flags = next(flags for flags, found in offers(asked.value).items() if found.startswith("20 units"))
    fit = smc.fit(read_with(path, flags), family="weibull")
    scale, shape = fit.params
    chances = np.diff(stats.weibull_min(shape, scale=scale).cdf([0, *AGES, np.inf]))
    assert fit.llf == pytest.approx(np.log(chances) @ [2, 3, 6, 9], rel=1e-4)


def test_ages_may_count_up_from_one():
    log = read("Months in service,Units at risk,Returns\n1,100,3\n2,90,5\n3,70,2")
    assert (log.unit_count, failures(log)) == (100, 10)


def test_groups_have_life_tables_of_their_own():
    table = {"lot": [*"aabb"], "Hours": [100, 200] * 2, "Failures": [2, 3, 0, 1], "Suspensions": [0, 5, 2, 9]}
    groups = smc.read_groups(table, "lot")
    assert {lot: (log.unit_count, failures(log)) for lot, log in groups.items()} == {"a": (10, 5), "b": (12, 1)}


@pytest.mark.parametrize("form", ["{}+", "{} +", "{}*", ">{}", "{}S"])
@pytest.mark.parametrize("marked", [[1], [0, 1, 3]])
def test_a_mark_on_an_age_is_a_survivor(form, marked):
    ages = [30, 123, 45, 80]
    cells = [form.format(age) if row in marked else str(age) for row, age in enumerate(ages)]
    expected = [("up", age, None if row in marked else "failed") for row, age in enumerate(ages)]
    assert history(read("\n".join(["Hours", *cells]))) == history(smc.read_log({"Hours": cells})) == expected


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("Hours,Failed,At risk\n1,2,20\n2,3,19", {}, "line 2.*too few units"),
        ("Hours,Failed,Tested\n1,2,20\n2,30,19", {}, "line 3.*too few units"),
        ("Hours,Failed,At risk\n2,2,20\n1,3,18", {}, "line 3.*not above the one before"),
        ("Hours,Failed,Censored\n1,2,20\n2,3,1.5", {}, "line 3.*whole number"),
        ("Hours,Failed,Censored,lot\n1,2,20,a\n2,3,1,a", {"unit": "lot"}, "counts its own units"),
        ("Hours,Failed,Censored\n1,2,20", {"others_are": "lost"}, "must be one of"),
        ("Hours,Status\n5,Failed\n7+,Failed\n9+,Censored", {}, "line 3.*marked as a survivor"),
    ],
)
def test_contradictions_are_named(text, options, message):
    with pytest.raises(smc.LogError, match=message):
        read(text, **options)
