"""Public tables as their owners saved them. The right figures were computed with plain pandas."""

import re

import pandas as pd
import pytest

import smchain as smc
from tests.reading.advice import failures, observed_time, offers, read_with


@pytest.mark.parametrize(
    ("name", "units", "failed", "at", "reliability"),
    [
        ("fans.csv", 70, 12, 5000, 0.8272),
        ("drives.csv", 4704, 1707, 15000, 0.8763),
        ("waltons.csv", 163, 156, 30, 0.8272),
        ("recur.csv", 400, 939, 50, 0.3049),
        ("power_transformer.csv", 1650, 318, 50, 0.8484),
        ("valve_seats.csv", 41, 48, None, None),
        ("cgd.csv", 128, 76, None, None),
        ("imotor.csv", 40, 17, None, None),
        ("turbine.csv", 432, 106, None, None),
        ("incidents.csv", 1, 718, None, None),
    ],
)
def test_right_with_no_options(field_data, name, units, failed, at, reliability):
    log = read_with(field_data / name)
    assert (log.unit_count, failures(log)) == (units, failed)
    if at is not None:
        estimate = smc.fit(log).reliability(at)
        assert estimate.estimate == pytest.approx(reliability, abs=5e-5)
        assert estimate.upper - estimate.lower < 0.25
        assert not estimate.extrapolated


def said_of(path):
    """What the reader says with no options: its question, or else its warnings."""
    try:
        return "\n".join(read_with(path).warnings)
    except smc.LogError as error:
        return "\n".join(offers(error)) or str(error)


@pytest.mark.parametrize(
    ("name", "units", "failed"),
    [
        ("ebmt.csv.xz", 2279, 903),
        ("mvad.csv.xz", 712, 322),
        ("factory.csv.xz", 3, 186),
    ],
)
def test_right_after_pasting_what_one_message_offers(field_data, name, units, failed):
    offered = re.findall(r"--down \w+(?: --down \w+)*", said_of(field_data / name))
    logs = (read_with(field_data / name, flags) for flags in offered)
    assert any((log.unit_count, failures(log)) == (units, failed) for log in logs)


def test_own_spans_gain_no_time(field_data):
    (flags,) = re.findall(r"--span \w+", said_of(field_data / "excavators.csv.xz"))
    observed = smc.fit(read_with(field_data / "excavators.csv.xz", flags)).observed
    assert (observed.failures, observed.up_time) == (3115, pd.Timedelta(days=11957))


def test_failure_times_gain_no_time(field_data):
    assert observed_time(read_with(field_data / "valve_seats.csv")) == 25363
    window = ("2020-01-01", "2021-01-01")
    log = smc.read_log(field_data / "machine_failures.csv", roster=field_data / "machines.csv", window=window)
    assert (failures(log), observed_time(log)) == (719, 100 * 366)
    assert smc.fit(log).reliability("30d").estimate == pytest.approx(0.511, abs=5e-4)
