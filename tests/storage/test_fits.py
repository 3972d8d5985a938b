import dataclasses
import datetime
import enum
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import smchain as smc
from smchain.inference.fitting import fit_counts
from smchain.storage import fits as files
from smchain.storage.json_values import from_plain, to_plain
from tests.chains import MEASURES, random_kernel, three_state

VERSION_1 = Path(__file__).parent / "saved" / "fit_version_1.json"


def reloaded(fit, tmp_path):
    fit.save(tmp_path / "fit.json")
    return smc.load(tmp_path / "fit.json")


def assert_same(first, second):
    pd.testing.assert_frame_equal(first.to_frame(), second.to_frame(), rtol=1e-13)


def test_a_loaded_fit_answers_every_measure_alike(tmp_path):
    model = smc.SemiMarkovChain.from_kernel(random_kernel(1), down=[3])
    paths = model.simulate(30, units=20, seed=1)
    fit = smc.fit(
        paths, np.array([2, 3]), initial=pd.Series({0: 0.3, 1: 0.7}), first_sojourn="ongoing", first_age={4: 2}
    )
    loaded = reloaded(fit, tmp_path)
    for name, arguments in MEASURES.items():
        assert_same(getattr(loaded, name)(*arguments), getattr(fit, name)(*arguments))
    assert (loaded.notes, loaded.down) == (fit.notes, fit.down)
    pd.testing.assert_frame_equal(loaded._paths.sojourns, fit._paths.sojourns)


@pytest.mark.parametrize(
    "options",
    [
        {"censoring": "drop"},
        {"cluster": True, "dependence": "state"},
        {"family": "geometric", "dependence": "next"},
        {"family": {("1", "2"): "geometric", "2": "weibull", "3": "poisson"}, "criterion": "bic"},
    ],
)
def test_settings_resampling_checks_and_forecasts_survive(tmp_path, options):
    fit = smc.fit(three_state().simulate(60, units=25, seed=2), **options)
    loaded = reloaded(fit, tmp_path)
    assert type(loaded) is type(fit) and str(loaded.summary()) == str(fit.summary())
    assert str(loaded.check()) == str(fit.check())
    pd.testing.assert_frame_equal(loaded.forecast(5).units, fit.forecast(5).units)
    if "cluster" in options:
        assert_same(*(each.mttf(method="bootstrap", resamples=99, seed=1) for each in (loaded, fit)))


def test_a_fit_of_counts_alone_is_saved(tmp_path):
    whole = smc.fit(three_state().simulate(50, units=9, seed=1))
    loaded = reloaded(fit_counts(whole.parts.counts, whole.parts.settings), tmp_path)
    assert loaded.units == 9
    assert_same(loaded.mttf(), whole.mttf())


def test_labels_keep_their_types_and_holes_their_place(tmp_path):
    states = [(1, "a"), 1, "1", 2.5, ((), ("x",))]
    paths = smc.Trajectories.from_sequences({("site", 7): [*states, None, *states * 2], "007": states[::-1]})
    loaded = reloaded(smc.fit(paths, down=[(1, "a")]), tmp_path)
    assert repr((loaded.states, loaded.down, loaded._paths.units)) == repr((paths.states, ((1, "a"),), paths.units))
    assert loaded._paths.to_sequences() == paths.to_sequences()


def test_timestamps_zones_and_covariates_survive(tmp_path):
    log = smc.datasets.pump_fleet(timezone="Etc/GMT-1")
    table = log.covariates.assign(load=np.r_[np.nan, np.arange(79.0)], built=pd.Timestamp("2020-05-01"), size=3)
    table["model"] = pd.Categorical(table["model"], ["CX-350", "CX-200"], ordered=True)
    fit = smc.fit(dataclasses.replace(log, covariates=table))
    loaded = reloaded(fit, tmp_path)
    assert loaded.clock == fit.clock and loaded.mttf().estimate == fit.mttf().estimate
    assert loaded._paths.sojourns.to_csv() == log.sojourns.to_csv()  # One zone may come from two libraries.
    # pandas 2 reads the same dates back at a resolution of its own.
    pd.testing.assert_frame_equal(loaded._paths.covariates.astype({"built": table["built"].dtype}), table)


ATOMS = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(),
    st.floats(allow_nan=False),
    st.text(),
    st.dates(),
    st.integers(-(10**15), 10**15).map(lambda n: pd.Timedelta(n, unit="us")),
    st.integers(0, 4 * 10**9).map(lambda n: pd.Timestamp(n, unit="s", tz="Europe/Paris")),
)


@given(st.recursive(ATOMS, lambda parts: st.lists(parts, max_size=3).map(tuple), max_leaves=6))
def test_any_label_comes_back_from_strict_json(label):
    assert repr(from_plain(json.loads(json.dumps(to_plain(label), allow_nan=False)))) == repr(label)


def test_a_label_that_no_file_can_hold_leaves_the_earlier_file(tmp_path):
    up, down = enum.Enum("State", "UP DOWN")
    (tmp_path / "fit.json").write_text("earlier")
    with pytest.raises(smc.SmchainError, match=r"State\.\w+.* cannot be saved"):
        smc.fit(smc.Trajectories.from_sequences([up, down, up])).save(tmp_path / "fit.json")
    assert (tmp_path / "fit.json").read_text() == "earlier"


def test_a_fit_too_large_to_load_is_not_written(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "MOST_BYTES", 100)
    with pytest.raises(smc.LimitError, match=r"fit\.model\.save"):
        smc.load(VERSION_1).save(tmp_path / "fit.json")


def test_a_file_of_version_1_opens():
    """Two pumps are up for 10 days, 30 days and (censored) 18 and 26 days, and down for 2 and 4 days."""
    fit = smc.load(VERSION_1)
    assert (fit.units, fit.sojourns, fit.censored, fit.failures, fit.down) == (2, 6, 2, 2, ("down",))
    assert fit.reliability("20d").estimate == pytest.approx(0.75)
    assert fit.mttr().estimate == datetime.timedelta(days=3)
    assert fit._paths.sojourns["start"][1] == pd.Timestamp("2024-01-11")


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        (["version"], 2, "version 2.*Upgrade"),
        (["version"], "1", "damaged: its version"),
        (["states"], "up", "damaged: 'states'"),
        (["clock", "step"], -1, "damaged: step"),
        (["clock", "step"], {"pickle": "x"}, "damaged: .*no known kind"),
        (["settings", "down"], ["gone"], "damaged: Unknown state 'gone'"),
        (["settings", "colour"], 1, "damaged: .*unknown setting 'colour'"),
        (["sojourns", "state", 0], 7, "damaged: 'state' .*out of range"),
        (["sojourns", "next_state", 0], 0, "damaged: a state jumps to itself"),
        (["sojourns", "duration", 0], -3, "damaged: 'duration'"),
        (["sojourns", "duration", 0], 1.5, "damaged: 'duration' must be"),
        (["sojourns", "duration", 0], 0, "damaged: .*no length"),
        (["sojourns", "wait"], [0], "damaged: 'wait' has 1 entries"),
        (["sojourns", "per_unit", 0], 1, "damaged: 'per_unit'"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(tmp_path, place, value, message):
    document = part = json.loads(VERSION_1.read_text())
    for key in place[:-1]:
        part = part[key]
    part[place[-1]] = value
    (tmp_path / "fit.json").write_text(json.dumps(document))
    with pytest.raises(smc.ModelError, match=f"fit.json: .*{message}"):
        smc.load(tmp_path / "fit.json")


@pytest.mark.parametrize("key", ["states", "clock", "settings", "units", "log_down", "covariates", "sojourns"])
def test_a_missing_or_mistyped_part_is_refused(key):
    document = json.loads(VERSION_1.read_text())
    with pytest.raises(smc.ModelError, match="damaged"):
        files.fit_from_document(document | {key: 5})
    del document[key]
    with pytest.raises(smc.ModelError, match=f"lacks '{key}'"):
        files.fit_from_document(document)


def test_a_file_of_version_3_opens_at_its_given_covariates():
    """At load 1, 3 units fail at the age of 4 and 2 outlast 9: 3 failures in 30 steps."""
    fit = smc.load(VERSION_1.with_name("fit_given_version_3.json"))
    assert (fit.covariates, fit.units, fit.parts.repairs) == ({"load": 1}, 10, "never")
    assert fit.mttf().estimate == pytest.approx(10, rel=1e-5)


def test_a_file_of_one_unit_opens():
    """Two like units each fail twice in 8 steps up, so neither has a factor of its own."""
    fit = smc.load(VERSION_1.with_name("fit_for_unit_version_2.json"))
    assert (fit.unit, fit.fleet.kind, fit.mttf().estimate) == ("b", "frailty", pytest.approx(4, rel=1e-3))
