import re

import pytest

import smchain as smc
from tests.chains import three_state


@pytest.fixture(scope="module")
def fit():
    return smc.fit(three_state().simulate(3000, seed=1))


def numbers_in(text, start):
    line = next(line for line in text.splitlines() if line.strip().startswith(start))
    return [float(number) for number in re.findall(r"\d+\.\d+", line)]


def ends(estimate):
    return [estimate.estimate, estimate.lower, estimate.upper]


def test_the_summary_shows_the_fits_own_figures(fit):
    text = str(fit.summary(at=[25], level=0.9))
    assert f"{fit.sojourns:,} stays in a state" in text and "90 % interval" in text
    assert numbers_in(text, "MTTF") == pytest.approx(ends(fit.mttf(level=0.9)), rel=0.005)
    assert numbers_in(text, "25 steps")[:3] == pytest.approx(ends(fit.reliability(25, level=0.9)), abs=0.0005)
    assert all(note in " ".join(text.split()) for note in fit.notes)
    assert max(map(len, text.splitlines())) <= 100


def test_default_times_follow_the_time_to_failure_and_not_the_length_of_the_path(fit):
    times = [int(time) for time in re.findall(r"^ *(\d+) steps", str(fit.summary()), re.MULTILINE)]
    assert len(times) == 4 and times[0] < float(fit.mttf()) < times[-1] < 4 * float(fit.mttf())


def test_a_time_between_steps_is_warned_of(fit):
    assert "figures at 1.5 steps are those of the last whole step" in " ".join(str(fit.summary(at=1.5)).split())
    assert "Coarse" not in str(fit.summary(at=[1, 500.5]))


def test_no_failure_reads_as_a_bound():
    text = str(smc.fit(smc.Trajectories.from_sequences(["a"] * 101, states=["a", "b"], down="b")).summary())
    assert re.search(r"MTTF +at least 27.1 steps", text) and re.search(r"MTTR +undefined", text)
    assert not re.search(r"\b(nan|inf)\b", text, re.IGNORECASE)


def test_without_down_states_the_summary_says_so_and_keeps_names_as_text():
    summary = smc.fit(smc.Trajectories.from_sequences(["<b>", "<b>", "$a_b$"] * 9)).summary()
    assert "MTTF" not in str(summary) and "No state is down" in str(summary)
    page = summary._repr_html_()
    assert "&lt;b&gt;" in page and "<b>" not in page and "mathjax_ignore" in page


def test_a_parametric_summary_lists_the_laws():
    fit = smc.fit(three_state().simulate(1000, seed=1), family="geometric")
    row = fit.parameter_table().iloc[0]
    assert numbers_in(str(fit.summary()), "1 → 2") == pytest.approx(ends(row), abs=0.001)


def test_an_estimate_prints_as_a_short_table(fit):
    lines = repr(fit.reliability(range(500))).splitlines()
    assert lines[0] == "Reliability" and len(lines) < 30 and "500 rows" in lines[23]
    assert numbers_in(repr(fit.transition_matrix()), "2 → 3")[0] == pytest.approx(
        fit.model.transition_matrix().loc["2", "3"], rel=0.005
    )
    assert fit.mttf()._repr_html_().count("<tr>") == 2


def test_units_that_start_down_are_warned_of():
    paths = smc.Trajectories.from_sequences([list("aabab"), list("baaba")], down="b")
    assert "50 % of the units are down when first seen" in str(smc.fit(paths).summary())
    assert "down when first seen" not in str(smc.fit(paths, initial="a").summary())


def test_a_simultaneous_band_is_called_so(fit):
    estimate = fit.reliability([10, 20], band="simultaneous")
    assert "95 % simultaneous band" in repr(estimate)
    assert estimate.plot().get_legend().get_texts()[1].get_text() == "95 % simultaneous band"
