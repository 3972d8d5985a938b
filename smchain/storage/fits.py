"""A fit as a JSON file.

The file holds the sojourns and the settings, not the estimates: loading fits again, so that a loaded fit can do
all that the first could, down to resampling its units.

Version 2 adds "kind", the name under which `smchain` exports the fit's class, and that class's "own_settings". A fit
that needs neither is written as version 1, which every release opens. Version 0.1.0 ignores the clock's "rounded", so
a fit that depends on it is written as version 2. Version 3 adds the log's "weights" and "repairs", and is written
only for a log that has weights or no repair times. A fit of inspections holds "visits" in place of "sojourns".
A fit made by `given` or `for_unit` is its parent's file, with the argument under that method's name.
"""

from __future__ import annotations

import dataclasses
import inspect
import json
import os
import re
from collections.abc import Mapping
from typing import Any, get_args

import numpy as np
import pandas as pd

import smchain
from smchain.base.clock import Clock
from smchain.base.labels import check_down, label_index
from smchain.base.notes import from_sentences, sentences, warning_sentences
from smchain.errors import LimitError, ModelError, SmchainError
from smchain.inference.counts import Counts
from smchain.inference.fits.base import BaseFit
from smchain.inference.fits.frailty import FrailtyFit, UnitFit
from smchain.inference.fits.inspections.base import VisitsFit
from smchain.inference.fits.inspections.parts import apparent_counts
from smchain.inference.fits.regression import HazardRegression, RegressionFit
from smchain.inference.fitting import fit_counts
from smchain.inference.parts import FitParts
from smchain.inference.settings import Settings
from smchain.storage.json_values import from_plain, to_plain
from smchain.storage.writing import MOST_BYTES, write_atomically
from smchain.trajectories.core import MOST_UNITS, Repairs, Trajectories
from smchain.trajectories.inspections import Inspections, Visits
from smchain.trajectories.sojourns import CENSORED, UNKNOWN_AGE, Sojourns

FORMAT, VERSION = "smchain-fit", 3
_VERSION_1_KINDS = ("Fit", "ParametricFit")
_MOST_STEPS = 2**61
_ROUNDING_NOTE = re.compile("[Rr]ound(ing|ed) to steps of ")
_SHARED_COLUMNS = ("state", "next_state", "duration", "entry_age")


def save_fit(fit: BaseFit, path: str | os.PathLike[str]) -> None:
    write_atomically(path, fit_text(fit))


def fit_text(fit: BaseFit) -> str:
    """The file's content, with one line for each top-level key."""
    fit, choice = _whole_and_choice(fit)
    clock, parts, kind, own_settings = fit.clock, fit.parts, type(fit).__name__, fit.own_settings
    if _fit_class(kind) is not type(fit):
        raise SmchainError(f"A {kind} cannot be saved, since smchain.load would not know it.")
    version = _least_version(fit)
    document: dict[str, Any] = {"format": FORMAT, "version": version, "written_by": f"smchain {smchain.__version__}"}
    if version > 1:
        document |= {"kind": kind, "own_settings": {name: to_plain(value) for name, value in own_settings.items()}}
    document |= choice
    document["states"] = to_plain(fit.states)
    document["clock"] = {name: to_plain(getattr(clock, name)) for name in ("step", "origin", "unit", "rounded")}
    document["settings"] = _settings_document(fit)
    document |= {"counts": _counts_document(parts.counts)} if parts.paths is None else _log_document(parts.paths)
    lines = (f'"{key}": {json.dumps(part, separators=(",", ":"), allow_nan=False)}' for key, part in document.items())
    text = "{\n" + ",\n".join(lines) + "\n}\n"
    if len(text) > MOST_BYTES:
        raise LimitError(
            f"The fit of {fit.sojourns:,} sojourns needs {len(text):,} bytes, and a file holds {MOST_BYTES:,}. "
            "Save the fitted chain instead, with fit.model.save."
        )
    return text


def _whole_and_choice(fit: BaseFit) -> tuple[BaseFit, dict[str, Any]]:
    """The fit of one unit, or of one kind of unit, is saved as the fit that it was chosen from."""
    if isinstance(fit, RegressionFit):
        return fit.regression, {"given": to_plain(fit.covariates)}
    if isinstance(fit, UnitFit):
        assert isinstance(fit.fleet, BaseFit)
        return fit.fleet, {"for_unit": to_plain(fit.unit)}
    return fit, {}


def _chosen(whole: BaseFit, document: Mapping[str, Any]) -> BaseFit:
    if "given" in document:
        if not isinstance(whole, HazardRegression):
            raise ValueError("'given' goes only with a regression")
        return whole.average if document["given"] is None else whole.given(from_plain(document["given"]))
    if "for_unit" in document:
        if not isinstance(whole, FrailtyFit | HazardRegression):
            raise ValueError("'for_unit' goes only with a frailty")
        return whole.for_unit(from_plain(document["for_unit"]))
    return whole


def _least_version(fit: BaseFit) -> int:
    paths = fit.parts.paths
    if paths is not None and (paths.weights is not None or paths.repairs != "timed"):
        return 3
    depends_on_rounding = fit.clock.rounded and fit.family is not None
    return 1 if type(fit).__name__ in _VERSION_1_KINDS and not depends_on_rounding else 2


def _settings_document(fit: BaseFit) -> dict[str, Any]:
    settings, space = fit.parts.settings, fit.parts.space
    values = {field.name: getattr(settings, field.name) for field in dataclasses.fields(settings)} | {
        "down": fit.down,
        "initial": None if settings.initial is None else fit.initial,
        "absorbing": space.chosen(space.mask(settings.absorbing, "absorbing")),
        "log_notes": sentences(settings.log_notes),
        "log_warnings": warning_sentences(settings.log_notes),
    }
    if not settings.frailty:  # Version 0.1.0 refuses a setting that it does not know.
        del values["frailty"]
    return {name: to_plain(value) for name, value in values.items()}


def _counts_document(counts: Counts) -> dict[str, Any]:
    return {name: getattr(counts, name).tolist() for name in (*_SHARED_COLUMNS, "count", "first_states")}


def _waits(rows: Sojourns) -> np.ndarray:
    """The steps before each sojourn, from the end of the unit's previous one. Nearly all are 0, which is short."""
    return rows.start - np.where(rows.is_first, 0, np.roll(rows.start + rows.duration, 1))


def _log_document(paths: Trajectories) -> dict[str, Any]:
    document: dict[str, Any] = {
        "units": to_plain(paths.units if isinstance(paths.units, range) else tuple(paths.units)),
        "log_down": to_plain(paths.down),
        "covariates": None,
    }
    if paths.covariates is not None:
        document["covariates"] = [_column_document(name, column) for name, column in paths.covariates.items()]
    if paths.understood:
        document["understood"] = paths.understood
    if paths.repairs != "timed":
        document["repairs"] = paths.repairs
    if paths.weights is not None:
        document["weights"] = paths.weights.tolist()
    if isinstance(paths, Inspections):
        return document | {"visits": _visits_document(paths)}
    return document | {"sojourns": _sojourns_document(paths)}


def _sojourns_document(paths: Trajectories) -> dict[str, Any]:
    rows = paths.arrays
    columns = {name: getattr(rows, name).tolist() for name in _SHARED_COLUMNS}
    per_unit = np.bincount(rows.unit, minlength=len(paths.units)).tolist()
    return {"per_unit": per_unit, **columns, "wait": _waits(rows).tolist()}


def _visits_document(log: Inspections) -> dict[str, Any]:
    return {
        "per_unit": np.bincount(log.records.unit).tolist(),
        "time": log.records.time.tolist(),
        "seen": log.records.seen.tolist(),
        "age": np.nan_to_num(log.ages, nan=UNKNOWN_AGE).tolist(),
        "exact": to_plain(log.exact),
        "sets": to_plain(log.sets),
    }


def _column_document(name: Any, column: pd.Series) -> dict[str, Any]:
    document = {"name": to_plain(name), "values": to_plain(column.tolist())}
    if isinstance(column.dtype, pd.CategoricalDtype):
        document |= {"categories": to_plain(column.cat.categories.tolist()), "ordered": bool(column.cat.ordered)}
    return document


def fit_from_document(document: Mapping[str, Any]) -> BaseFit:
    """The fit in a parsed file."""
    version = document.get("version")
    if type(version) is int and version > VERSION:
        raise ModelError(f"This fit has version {version}, and this smchain reads up to {VERSION}. Upgrade smchain.")
    kind = _fit_class(document.get("kind"))
    if version in (2, 3) and kind is None:
        raise ModelError(
            f"This fit has version {version} and the kind {document.get('kind')!r}, which this smchain does not know. "
            "Upgrade smchain."
        )
    try:
        _require(type(version) is int and version >= 1, f"its version is {version!r}")
        parts = _contents(document)
        if version == 1:
            return fit_counts(parts.counts, parts.settings, parts.paths)
        assert kind is not None
        own_settings = {name: from_plain(value) for name, value in document["own_settings"].items()}
        return _chosen(kind.from_parts(parts, **own_settings), document)
    except LimitError:
        raise
    except KeyError as error:
        raise ModelError(f"The saved fit is damaged: it lacks {error}.") from None
    except (SmchainError, ValueError, TypeError, AttributeError, OverflowError) as error:
        raise ModelError(f"The saved fit is damaged: {str(error).rstrip('.')}.") from None


def _fit_class(name: object) -> type[BaseFit] | None:
    found = getattr(smchain, name) if isinstance(name, str) and name in dir(smchain) else None
    return found if isinstance(found, type) and issubclass(found, BaseFit) and not inspect.isabstract(found) else None


def _require(holds: object, problem: str) -> None:
    if not holds:
        raise ValueError(problem)


def _contents(document: Mapping[str, Any]) -> FitParts:
    states = from_plain(document["states"])
    _require(isinstance(states, tuple) and states, "'states' must be a list of states")
    settings = _settings(document["settings"])
    clock = _clock(document["clock"], settings)
    if "counts" in document:
        table = document["counts"]
        columns = _shared_columns(table, len(states))
        count = _integers(table, "count", 1, _MOST_STEPS, len(columns[0]))
        first_states = _integers(table, "first_states", 0, _MOST_STEPS, len(states))
        _require(first_states.any(), "'first_states' counts no unit")
        return FitParts(Counts(states, clock, *columns, count, first_states), settings, None)  # type: ignore[call-arg]
    units = from_plain(document["units"])
    down, covariates = check_down(from_plain(document["log_down"]), states), _covariates(document["covariates"], units)
    repairs, understood = document.get("repairs", "timed"), document.get("understood", "")
    _require(repairs in get_args(Repairs), f"'repairs' is {repairs!r}")
    _require(isinstance(understood, str), "'understood' must be a sentence")
    weights = _integers(document, "weights", 1, MOST_UNITS, len(units)) if "weights" in document else None
    shared: dict[str, Any] = {"covariates": covariates, "note_records": settings.log_notes, "weights": weights}
    shared |= {"repairs": repairs, "understood": understood}
    if "visits" in document:
        _require(issubclass(_fit_class(document.get("kind")) or BaseFit, VisitsFit), "its kind does not fit visits")
        records, own = _visits(document["visits"], states, len(units))
        log = Inspections(records, states, units, clock, down, **own, **shared)
        return FitParts(apparent_counts(log), settings, log)
    paths = Trajectories(_sojourns(document["sojourns"], len(states), len(units)), states, units, clock, down, **shared)
    return FitParts(Counts.of(paths), settings, paths)


def _visits(table: Mapping[str, Any], states: tuple[Any, ...], units: int) -> tuple[Visits, dict[str, Any]]:
    """The visits, and the keywords that only `Inspections` has."""
    exact, sets = from_plain(table["exact"]), from_plain(table["sets"])
    _require(all(sets) and all(state in states for state in sum(sets, exact)), "'exact' or 'sets' names no state")
    seen = _integers(table, "seen", 0, len(states) + len(sets) - 1)
    per_unit = _integers(table, "per_unit", 1, len(seen), units)
    time, ages = (np.array(table[name], dtype=float) for name in ("time", "age"))
    _require(time.shape == seen.shape == (per_unit.sum(),), "'per_unit', 'time' and 'seen' do not agree in length")
    _require(ages.shape == (units,) and np.isfinite(ages).all(), "'age' must hold a number for each unit")
    records = Visits(np.repeat(np.arange(units), per_unit), time, seen)
    _require(np.isfinite(time).all() and (records.gaps > 0).all(), "the visits are not in the order of time")
    return records, {"exact": exact, "sets": sets, "ages": np.where(ages < 0, np.nan, ages)}


def _clock(table: Mapping[str, Any], settings: Settings) -> Clock:
    """A file of 0.1.0 tells only in its notes whether the times were rounded."""
    step, origin, unit = (from_plain(table[name]) for name in ("step", "origin", "unit"))
    _require(isinstance(origin, int | float | pd.Timestamp | pd.Timedelta), "the clock's origin is not a time")
    rounded = table.get("rounded", any(_ROUNDING_NOTE.search(text) for text in sentences(settings.log_notes)))
    _require(isinstance(rounded, bool), "the clock's 'rounded' is not true or false")
    return Clock(step, origin, unit, rounded)


def _settings(table: Mapping[str, Any]) -> Settings:
    names = [*(field.name for field in dataclasses.fields(Settings)), "log_warnings"]
    if unknown := table.keys() - names:
        raise ValueError(f"it has the unknown setting {min(unknown)!r}")
    values = {name: from_plain({"frailty": False, **table}[name]) for name in names}
    for name in ("log_notes", "log_warnings"):
        is_text = isinstance(values[name], tuple) and all(isinstance(note, str) for note in values[name])
        _require(is_text, f"{name!r} must be a list of sentences")
    warnings = values.pop("log_warnings")
    unlisted = [text for text in warnings if text not in values["log_notes"]]
    values["log_notes"] = from_sentences([*values["log_notes"], *unlisted], warnings)
    # A list, since a tuple could be taken for one state.
    values["down"], values["absorbing"] = list(values["down"]), list(values["absorbing"])
    return Settings(**values)


def _integers(table: Mapping[str, Any], name: str, least: int, most: int, length: int | None = None) -> np.ndarray:
    values = np.asarray(table[name])
    _require(values.ndim == 1 and values.dtype.kind == "i", f"{name!r} must be a list of whole numbers")
    _require(length in (None, len(values)), f"{name!r} has {len(values):,} entries instead of {length}")
    _require(least <= values.min() and values.max() <= most, f"{name!r} holds a number that is out of range")
    return values.astype(np.int64, copy=False)


def _shared_columns(table: Mapping[str, Any], states: int) -> tuple[np.ndarray, ...]:
    state = _integers(table, "state", 0, states - 1)
    next_state = _integers(table, "next_state", CENSORED, states - 1, len(state))
    duration = _integers(table, "duration", 0, _MOST_STEPS, len(state))
    _require((state != next_state).all(), "a state jumps to itself")
    _require(duration[next_state != CENSORED].all(), "a completed sojourn has no length")
    return state, next_state, duration, _integers(table, "entry_age", UNKNOWN_AGE, _MOST_STEPS, len(state))


def _sojourns(table: Mapping[str, Any], states: int, units: int) -> Sojourns:
    state, next_state, duration, entry_age = _shared_columns(table, states)
    per_unit = _integers(table, "per_unit", 0, len(state), units)
    _require(per_unit.sum() == len(state), "'per_unit' does not add up to the number of sojourns")
    wait = _integers(table, "wait", -_MOST_STEPS, _MOST_STEPS, len(state))
    elapsed, unit = np.append(0, np.cumsum(wait + duration)), np.repeat(np.arange(units), per_unit)
    start = elapsed[1:] - duration - elapsed[np.cumsum(per_unit) - per_unit][unit]
    return Sojourns(unit, state, next_state, duration, start, entry_age)


def _covariates(columns: Any, units: Any) -> pd.DataFrame | None:
    if columns is None:
        return None
    table = {}
    for column in columns:
        values: Any = list(from_plain(column["values"]))
        if "categories" in column:
            values = pd.Categorical(values, label_index(from_plain(column["categories"]), "").rename(None))
            values = values.as_ordered() if column["ordered"] else values
        table[from_plain(column["name"])] = values
    return pd.DataFrame(table, index=label_index(units, "unit"))
