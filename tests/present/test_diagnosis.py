import re

import numpy as np
import pytest

import smchain as smc
from benchmarks.accuracy_diagnosis import REMEDIES, named_cause, outages, read

WRONG = {
    "units": ({"variance": 1}, "--frailty"),
    "mid_life": ({"mid_life": True, "shape": 2}, "--first-sojourn ongoing"),
    "drift": ({"later_rate": 2}, "--window 18"),
    "shocks": ({"shocks": 4}, "--forecast"),
}


def table_of(**design):
    return outages(np.random.default_rng(0), **design)


def words(fit):
    return " ".join(str(fit.summary()).split())


@pytest.mark.parametrize("cause", WRONG)
def test_one_warning_names_the_cause_and_its_option(cause):
    design, option = WRONG[cause]
    fit = smc.fit(read(table_of(**design)))
    assert named_cause(fit) == cause and option in words(fit).partition("Warnings")[2].partition("Notes")[0]
    assert fit.check(name := cause.replace("drift", "calendar_time"))[name].verdict == "rejected"


@pytest.mark.parametrize("cause", REMEDIES)
def test_the_option_mends_it(cause):
    assert named_cause(REMEDIES[cause](table_of(**WRONG[cause][0]), 100)) == "none"


@pytest.mark.parametrize("shape", [0.6, 1, 2])
def test_a_sound_fleet_is_quiet(shape):
    assert named_cause(smc.fit(read(table_of(shape=shape)))) == "none"


def test_a_gap_that_the_model_expects_of_new_units_is_a_note():
    fit = smc.fit(read(table_of(shape=3, units=300, failures=900), 300))
    assert fit.observed.mtbf.estimate > 1.05 * fit.mtbf().upper
    assert named_cause(fit) == "none" and "where the log shows" in words(fit).partition("Notes")[2]


def test_an_interval_that_excludes_the_observed_figure_is_warned_of():
    text = words(smc.fit(read(table_of(units=300, failures=300), 300), censoring="drop"))
    assert re.search(r"contradicts the log. The model's MTBF is .*, where the log shows .* Leave out censoring", text)


def test_laws_of_the_wrong_shape_are_named():
    log = read(table_of(shape=3))
    assert "The fitted laws miss the data" in words(smc.fit(log, family="geometric"))
    assert "The rates are not constant" in words(smc.fit_markov_process(log))
    assert named_cause(smc.fit(log, family={"up": "weibull", "down": "lognormal"})) == "none"


def test_the_demo_has_no_warning_and_no_starred_headline():
    text = str(smc.fit(smc.datasets.pump_fleet()).summary())
    assert "Warnings" not in text and text.index("Observed MTBF") < text.index("MTTF")
    assert not re.search(r"^(MTTF|MTBF|Steady-state).*\*", text, re.MULTILINE)


def test_units_that_differ_are_named_beside_a_larger_fault():
    fit = smc.fit(read(table_of(variance=0.2, later_rate=6)))
    assert named_cause(fit) == "drift" and "Units differ as well" in words(fit)


def test_a_warning_says_when_the_model_expects_the_gap():
    fit = smc.fit(read(table_of(shape=0.5, variance=1, failures=100)))
    warning = words(fit).partition("Warnings")[2].partition("Notes")[0]
    assert named_cause(fit) == "units" and re.search(r"where the log shows .* The model expects that", warning)
