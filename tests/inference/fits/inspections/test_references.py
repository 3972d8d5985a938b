"""Public inspection data, against R 4.2.2 (msm 1.7, survival 3.5-3) and SurPyval 0.30 on the same files."""

import numpy as np
import pandas as pd
import pytest

import smchain as smc

CAV = [(1, 2), (1, 4), (2, 1), (2, 3), (2, 4), (3, 2), (3, 4)]
pytestmark = pytest.mark.filterwarnings("ignore::smchain.SmchainWarning")


def read(folder, name, **options):
    unit, time = {"cav": ("PTNUM", "years"), "psor": ("ptnum", "months")}[name]
    return smc.read_log(folder / f"{name}.csv", layout="inspections", unit=unit, time=time, down=4, **options)


@pytest.mark.parametrize(
    ("name", "exact", "deviance", "rates", "errors"),
    [
        (
            "cav",
            4,
            3968.7979,
            [0.1278743, 0.0424853, 0.2251011, 0.3425941, 0.0402681, 0.1306240, 0.3064580],
            [0.0090227, 0.0047634, 0.0339215, 0.0395832, 0.0260546, 0.0330806, 0.0393893],
        ),
        (
            "cav",
            None,
            3986.0871,
            [0.1260724, 0.0486417, 0.2378902, 0.3050584, 0.0758856, 0.1506417, 0.3343877],
            [0.0089586, 0.0048034, 0.0352664, 0.0344097, 0.0220941, 0.0377325, 0.0460243],
        ),
        ("psor", None, 1246.0153, [0.0912459, 0.1571597, 0.2598215], [0.0102244, 0.0181143, 0.0338396]),
    ],
)
def test_a_markov_process_matches_msm(field_data, name, exact, deviance, rates, errors):
    fit = smc.fit_markov_process(read(field_data, name, exact=exact), allowed=CAV if name == "cav" else None)
    assert -2 * fit.llf == pytest.approx(deviance, abs=0.01)
    assert fit.rates().estimate.to_numpy() == pytest.approx(rates, rel=1e-3)
    assert fit.rates().se.to_numpy() == pytest.approx(errors, rel=1e-2)


def test_misclassification_matches_msm(field_data):
    allowed, errors = [pair for pair in CAV if pair[0] < pair[1]], [(1, 2), (2, 1), (2, 3), (3, 2)]
    fit = smc.fit_markov_process(read(field_data, "cav", exact=4), allowed=allowed, misclassified=errors)
    assert -2 * fit.llf == pytest.approx(3933.7379, abs=0.01)
    assert fit.misclassification().estimate[errors].to_numpy() == pytest.approx(
        [0.0269, 0.1749, 0.0632, 0.1151], abs=2e-4
    )


def test_weibull_laws_match_surpyval(field_data):
    fit = smc.fit(read(field_data, "psor", step=0.05), family="weibull")
    assert fit.params.to_numpy() == pytest.approx([13.93462, 0.73626, 7.46139, 0.65258, 3.75264, 0.60779], rel=0.02)


@pytest.fixture(scope="module")
def wheels(field_data):
    table = pd.read_csv(field_data / "turbine.csv")
    cracked = pd.DataFrame({"lower": 0, "upper": table["hours"], "count": table["failed"]})
    sound = pd.DataFrame({"lower": table["hours"], "count": table["inspected"] - table["failed"]})
    return table, smc.read_log(pd.concat([cracked, sound]), lower="lower", upper="upper", count="count")


def test_the_turbine_wheels_match_survreg(wheels):
    fit = smc.fit(wheels[1], family="weibull")
    assert fit.params.to_numpy() == pytest.approx([46.77723, 2.17578], rel=1e-4)
    assert fit.llf == pytest.approx(-189.28719, abs=1e-3) and fit.units == 432


def test_turnbulls_estimate_of_wheels_seen_once_pools_adjacent_violators(wheels):
    table, log = wheels
    pooled = [0, 6 / 86, 6 / 86, 7 / 73, 5 / 30, 18 / 81, 18 / 81, 6 / 13, 43 / 74, 43 / 74, 21 / 36]
    assert smc.fit(log).unreliability(table["hours"]).estimate.to_numpy() == pytest.approx(pooled, abs=1e-6)


def test_the_heat_exchangers_are_read_with_no_option_and_give_the_life_table(field_data):
    fit = smc.fit(smc.read_log(field_data / "heat_exchangers.csv"))
    hazards, at_risk = np.array([4 / 300, 5 / 197, 2 / 97]), np.array([300, 197, 97])
    survival, found = np.cumprod(1 - hazards), fit.reliability([1, 2, 3])
    assert (fit.units, fit.failures) == (300, 11) and found.estimate.to_numpy() == pytest.approx(survival)
    assert (found.lower < survival).all() and fit.mttf().upper == np.inf and fit.mttf().extrapolated
    greenwood = survival * np.sqrt(np.cumsum(hazards / (1 - hazards) / at_risk))
    assert found.se.to_numpy() == pytest.approx(greenwood, rel=1e-3)


def test_cav_is_never_taken_for_exact_times_in_silence(field_data):
    with pytest.raises(smc.LogError, match="--unit PTNUM --time years --layout inspections"):
        smc.read_log(field_data / "cav.csv")
    log = smc.read_log(field_data / "cav.csv", unit="PTNUM", time="years", state="state", down=4)
    assert any("--layout inspections" in text for text in log.warnings)
