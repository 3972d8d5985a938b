import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.chains import three_state

REFERENCE = json.loads(Path(__file__).with_name("three_state.json").read_text())
TIMES = REFERENCE["times"]


@pytest.mark.parametrize(
    ("key", "measure", "options", "column"),
    [
        ("reliability", "reliability", {}, None),
        ("availability", "availability", {}, None),
        ("failure_rate", "failure_rate", {}, None),
        ("transition_function_1_3", "transition_function", {}, ("1", "3")),
        ("transition_function_2_2", "transition_function", {"start": "2"}, "2"),
    ],
)
@pytest.mark.parametrize("times", [TIMES, range(3000)], ids=["few times", "all times"])
def test_curves(key, measure, options, column, times):
    model = three_state()
    results = getattr(model, measure)(times, **options), model.asymptotic_variance(measure, times, **options)
    for result, part in zip(results, ["value", "asymptotic_variance"], strict=True):
        curve = result if column is None else result[column]
        assert_allclose(curve.loc[TIMES], REFERENCE[key][part], rtol=1e-8, atol=1e-28)


def test_maintainability():
    model, expected = three_state(), REFERENCE["maintainability_from_3"]
    variance = model.asymptotic_variance("maintainability", TIMES)
    assert_allclose(model.maintainability(TIMES, start="3"), expected["value"], rtol=1e-8)
    # From time 100 on, 1 − M is under 1e-14 and smmR's variance is rounding error. The closed form is not.
    assert_allclose(variance.loc[:50], expected["asymptotic_variance"][:-2], rtol=1e-8)
    assert_allclose(variance.loc[100:], expected["asymptotic_variance"][-2:], rtol=0, atol=1e-14)
    survival = 0.6 ** (np.array(TIMES) ** 0.9)
    assert_allclose(variance, REFERENCE["mean_recurrence_times"][2] * survival * (1 - survival), rtol=1e-10)


@pytest.mark.parametrize(
    ("measure", "start", "expected"),
    [
        ("mttf", "1", REFERENCE["mttf"]["1"]),
        ("mttf", "2", REFERENCE["mttf"]["2"]),
        ("mttr", "3", REFERENCE["mttr_from_3"]),
        ("mttr", None, REFERENCE["mttr_from_3"]),
    ],
)
def test_means(measure, start, expected):
    model = three_state()
    assert getattr(model, measure)(start=start) == pytest.approx(expected["value"], rel=1e-8)
    assert model.asymptotic_variance(measure, start=start) == pytest.approx(expected["asymptotic_variance"], rel=1e-8)


def test_holding_and_recurrence_times():
    model = three_state()
    assert_allclose(model.mean_holding_times(), REFERENCE["mean_holding_times"], rtol=1e-8)
    assert_allclose(np.diag(model.mean_first_passage_times()), REFERENCE["mean_recurrence_times"], rtol=1e-8)
