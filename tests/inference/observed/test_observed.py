from dataclasses import replace
from itertools import cycle, pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import smchain as smc
from benchmarks.accuracy_diagnosis import outages, read
from smchain.trajectories.sojourns import CENSORED, Sojourns

sequences = st.lists(st.text("uuwd", min_size=2, max_size=30), min_size=2, max_size=6)


def from_texts(texts):
    return smc.Trajectories.from_sequences([list(text) for text in texts], states=list("uwd"), down="d")


def gaps(rows, repairs="instant", weights=None):
    """A log with no repair times, from rows of (unit, start, end, failed)."""
    unit, start, end, failed = np.array(rows, dtype=np.int64).T
    is_first = np.append(True, np.diff(unit) > 0)
    arrays = Sojourns(unit, 0 * unit, np.where(failed, 1, CENSORED), end - start, start, start * is_first)
    return smc.Trajectories(
        arrays, ("up", "down"), range(unit.max() + 1), down=("down",), repairs=repairs, weights=weights
    )


def ends(estimate):
    return [estimate.estimate, estimate.lower, estimate.upper]


@given(sequences)
def test_totals_are_those_counted_step_by_step(texts):
    observed = smc.fit(from_texts(texts)).observed
    pairs = [pair for text in texts for pair in pairwise(text)]
    failures, down = sum(a != "d" == b for a, b in pairs), sum(a == "d" for a, _ in pairs)
    assert (observed.failures, observed.up_time, observed.down_time) == (failures, len(pairs) - down, down)
    assert observed.mtbf.estimate == pytest.approx(len(pairs) / failures if failures else np.inf)
    assert observed.mtbf.lower < observed.mtbf.estimate <= observed.mtbf.upper
    periods = observed.by_period
    assert (periods["failures"].sum(), periods["up_time"].sum()) == pytest.approx((failures, len(pairs) - down))
    if down:
        assert observed.availability.estimate == pytest.approx(1 - down / len(pairs))
        assert 0 <= observed.availability.lower <= observed.availability.estimate <= observed.availability.upper <= 1


@given(sequences)
def test_mean_cumulative_failures_match_a_plain_sum(texts):
    time = min(max(map(len, texts)) - 1, 12)
    watched = np.array([[step < len(text) for step in range(1, time + 1)] for text in texts])
    failed = np.array([[text[step - 1 : step + 1] in ("ud", "wd") for step in range(1, time + 1)] for text in texts])
    rate = failed.sum(axis=0) / watched.sum(axis=0)
    residuals = ((failed - watched * rate) / watched.sum(axis=0)).sum(axis=1)
    curve = smc.fit(from_texts(texts)).mean_cumulative_failures([time, 40])
    assert [curve.estimate[time], curve.se[time]] == pytest.approx(
        [rate.sum(), np.sqrt(residuals @ residuals)], abs=1e-12
    )
    assert np.isnan(curve.estimate[40])


# From R's survival 3.5-3: survfit(Surv(start, stop, event) ~ 1, id = unit), its cumhaz and robust std.chaz.
def test_valve_seats_against_r(field_data):
    fit = smc.fit(smc.read_log(field_data / "valve_seats.csv"))
    curve = fit.mean_cumulative_failures([100, 300, 500, 650, 700])
    mean = [0.146341463414634, 0.463414634146342, 0.808536585365854, 1.32046529133481, 1.54268751355703]
    error = [0.0551993371072554, 0.109607275665324, 0.149254940609431, 0.228505154950117, 0.311656074750563]
    assert [*curve.estimate, *curve.se] == pytest.approx(mean + error, abs=1e-9)


def test_cgd_against_r(field_data):
    curve = smc.fit(smc.read_log(field_data / "cgd.csv")).mean_cumulative_failures([100, 200, 300])
    assert list(curve.estimate) == pytest.approx([0.140749007936508, 0.285331751183295, 0.581337885640155], abs=1e-9)
    assert list(curve.se) == pytest.approx([0.0362182230059542, 0.055929268652977, 0.0954516620595596], abs=1e-9)


def test_a_unit_that_enters_late_counts_only_from_its_age_then():
    fit = smc.fit(gaps([(0, 0, 4, 1), (0, 4, 10, 0), (1, 5, 7, 1), (1, 7, 10, 0)]))
    assert list(fit.mean_cumulative_failures([3, 4, 7]).estimate) == [0, 1, 1.5]


def test_weights_count_as_repeated_units():
    rows = [(0, 0, 4, 1), (0, 4, 9, 1), (0, 9, 20, 0), (1, 0, 13, 1), (1, 13, 15, 0), (2, 0, 20, 0)]
    log = gaps(rows, weights=np.array([3, 20, 7]))
    weighted, repeated = smc.fit(log), smc.fit(log.expanded())
    assert ends(weighted.observed.mtbf) == pytest.approx(ends(repeated.observed.mtbf))
    assert ends(weighted.mean_cumulative_failures(14)) == pytest.approx(ends(repeated.mean_cumulative_failures(14)))


def test_with_no_repair_times_there_is_no_down_time():
    observed = smc.fit(gaps([(0, 0, 4, 1), (0, 4, 10, 0)])).observed
    assert observed.mtbf.estimate == 10 and observed.down_time is None
    assert not {"availability", "down_time"} & {*observed.by_period, *observed.by_mode, *observed.worst_units}
    for name in ("mttr", "availability"):
        with pytest.raises(smc.UndefinedError):
            getattr(observed, name)


def test_lifetimes_give_one_less_the_kaplan_meier_estimate():
    ages, failed = [2, 3, 3, 5, 8, 9], [1, 0, 1, 1, 0, 1]
    fit = smc.fit(gaps([(unit, 0, *row) for unit, row in enumerate(zip(ages, failed, strict=True))], "never"))
    curve = fit.mean_cumulative_failures([1, 5, 20])
    assert list(curve.estimate) == pytest.approx([0, 1 - 5 / 6 * 4 / 5 * 2 / 3, 1])
    assert curve.se[5] == pytest.approx(4 / 9 * np.sqrt(1 / 30 + 1 / 20 + 1 / 6))
    assert 0 < curve.upper[1] < 1 and curve.lower[20] < 1 and fit.observed.mtbf.estimate == 30 / 4


def test_a_repair_of_unknown_length_counts_as_an_average_one():
    known = from_texts(["uuuuddd" * 4 + "u"])
    unknown = from_texts(["uuuuddd" * 3 + "uuuud"]).arrays
    after = Sojourns(*(np.array([value]) for value in (0, 0, CENSORED, 0, 28, -1)))
    joined = Sojourns(
        *(np.append(mine, more) for mine, more in zip(vars(unknown).values(), vars(after).values(), strict=True))
    )
    whole, holed = (smc.fit(log).observed for log in (known, replace(known, arrays=joined)))
    assert (holed.untimed_repairs, holed.down_time) == (1, 9) and "1 repair of unknown length" in repr(holed)
    for name in ("mtbf", "mttr", "availability"):
        assert getattr(holed, name).estimate == pytest.approx(getattr(whole, name).estimate)


def test_a_unit_that_is_always_down_has_an_availability_of_zero():
    table = pd.DataFrame(
        {"start": ["2024-02-01 01:00", "2024-02-01 04:00"], "end": ["2024-02-01 09:00", "2024-12-19 14:00"]}
    )
    assert smc.fit(smc.read_log(table)).observed.availability.estimate == 0


def test_the_interval_is_poissons_unless_units_or_periods_differ():
    regular = smc.fit(from_texts(["uuuud" * 20 + "u"] * 5)).observed
    exact = 1000 / stats.chi2.ppf([0.975, 0.025], [202, 200])
    assert [regular.mtbf.lower, regular.mtbf.upper] == pytest.approx(exact)
    assert regular.at_level(0.8).mtbf.upper < regular.mtbf.upper
    for design in ({"variance": 1}, {"later_rate": 3}):
        observed = smc.fit(read(outages(np.random.default_rng(0), **design))).observed
        assert observed.mtbf.se / observed.mtbf.estimate > 1.8 / np.sqrt(observed.failures)


def test_only_units_far_above_their_share_are_named():
    alike = ["uuuuuuuuud" * 3 + "u"] * 20
    assert smc.fit(from_texts(alike)).observed.worst_units.empty
    worst = smc.fit(from_texts([*alike, "ud" * 15 + "u"])).observed.worst_units
    assert list(worst.index) == [20] and worst.loc[20, "expected"] == pytest.approx(75 * 15 / 555)


def test_periods_are_calendar_months():
    table = pd.DataFrame(
        {"start": ["2024-01-31 12:00", "2024-06-10 00:00"], "end": ["2024-02-02 00:00", "2024-06-13 00:00"]}
    )
    periods = smc.fit(smc.read_log(table, window=("2024-01-15", "2025-01-01"), step="1h")).observed.by_period
    assert list(periods.index) == [f"2024-{month:02}" for month in range(1, 13)]
    assert list(periods["failures"][:6]) == [1, 0, 0, 0, 0, 1]
    assert list(periods["availability"][:3]) == pytest.approx([1 - 0.5 / 17, 28 / 29, 1])


def test_every_kind_of_fit_sees_the_same_log():
    log = smc.datasets.pump_fleet()
    plain = smc.fit(log)
    for fit in (smc.fit_markov_process(log), smc.fit_regression(log, "model"), smc.fit(log, censoring="drop")):
        assert ends(fit.observed.availability) == ends(plain.observed.availability)
        assert fit.mean_cumulative_failures("1y").se == plain.mean_cumulative_failures("1y").se
    with pytest.raises(smc.UndefinedError, match="No state is down"):
        smc.fit(log, down=[]).observed  # noqa: B018


def test_rounding_past_the_end_of_a_log_makes_no_period():
    observed = smc.fit(smc.datasets.pump_fleet()).observed
    periods = observed.by_period
    assert (periods.index[0], periods.index[-1], len(periods)) == ("2022 Q1", "2024 Q4", 12)
    assert periods["up_time"].sum() == pytest.approx(observed.up_time / pd.Timedelta(days=1))


def test_a_window_counts_every_units_failures_from_its_start():
    """Only b had not failed by then, which must not put it on a time axis of its own."""
    rows = pd.DataFrame({"unit": list("aaabb"), "start": [10, 45, 70, 50, 55]})
    rows["end"] = rows["start"] + 1
    spells = [
        (unit, state, start, end)
        for unit, own in rows.groupby("unit")
        for state, (start, end) in zip(cycle(["up", "down"]), pairwise([0, *own[["start", "end"]].values.flat, 100]))
    ]
    log = smc.read_log(pd.DataFrame(spells, columns=["unit", "state", "start", "end"]), down="down", window=(40, 100))
    assert list(smc.fit(log).mean_cumulative_failures([7, 20, 60]).estimate) == [0.5, 1.5, 2]
