"""Models as versioned TOML documents that a person can write. Nothing in a file is evaluated."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

from smchain.base.clock import DAY, Clock
from smchain.base.durations import parse_duration
from smchain.base.phrases import length_text, suggestion
from smchain.errors import ModelError
from smchain.laws.base import SojournLaw
from smchain.laws.scipy_laws import Law
from smchain.models.chains.markov_chain import MarkovChain
from smchain.models.chains.renewal_chain import RenewalChain
from smchain.models.processes.markov_process import MarkovProcess
from smchain.models.processes.semi_markov_process import SemiMarkovProcess
from smchain.models.semi_markov.semi_markov_chain import SemiMarkovChain
from smchain.storage.laws import check_keys, law_from_document, law_to_document, located, number, number_list
from smchain.storage.toml_text import toml_text
from smchain.storage.writing import write_atomically

VERSION = 2  # It adds `rounded`. A file without that is written as version 1, which every release opens.
# A subclass comes before its parent.
KINDS = {
    "semi_markov_chain": SemiMarkovChain,
    "renewal_chain": RenewalChain,
    "markov_chain": MarkovChain,
    "markov_process": MarkovProcess,
    "semi_markov_process": SemiMarkovProcess,
}
_HEAD = ("kind", "version")
_STATES = ("states", "initial", "down")
_CLOCK = ("step", "unit", "rounded")
_MATRIX_UP_TO = 8

Pair = tuple[Hashable, Hashable]
SavedModel: TypeAlias = SemiMarkovChain | RenewalChain | MarkovChain | MarkovProcess | SemiMarkovProcess


def kind_of(model: object) -> str | None:
    """The `kind` under which a model is saved."""
    return next((name for name, kind in KINDS.items() if isinstance(model, kind)), None)


def save_model(model: Any, path: str | os.PathLike[str]) -> None:
    """Write a model so that `smchain.load` builds it again exactly."""
    write_atomically(path, toml_text(model_to_document(model)))


def model_to_document(model: Any) -> dict[str, Any]:
    """A model as strings, numbers, lists and dictionaries."""
    kind, label = kind_of(model), label_to_document
    document: dict[str, Any] = {"kind": kind, "version": 1}
    if clock := getattr(model, "clock", None):
        if clock.has_timestamps or clock.step != 1:
            document["step"] = length_text(clock.step) if clock.has_timestamps else clock.step
        if clock.unit and not clock.has_timestamps:
            document["unit"] = clock.unit
        if clock.rounded:
            document |= {"version": 2, "rounded": True}
    shares = [{"state": label(state), "probability": share} for state, share in model.initial.items()]
    initial = shares if len(shares) > 1 else shares[0]["state"]
    if kind == "renewal_chain":
        return document | {"initial": initial, "failure_probabilities": list(model.failure_probabilities)}
    document |= {"states": [*map(label, model.states)], "initial": initial, "down": [*map(label, model.down)]}
    if kind == "markov_chain" and len(model.states) <= _MATRIX_UP_TO:
        return document | {"matrix": model.transition_matrix().to_numpy().tolist()}
    if kind in ("markov_chain", "markov_process"):
        key = "probability" if kind == "markov_chain" else "rate"
        entries = {pair: {key: weight} for pair, weight in model.edges().items()}
    else:
        entries = {
            pair: {"probability": probability, "sojourn": law_to_document(law)}
            for pair, (probability, law) in model.transitions.items()
        }
    rows = [{"from": label(source), "to": label(target), **rest} for (source, target), rest in entries.items()]
    return document | {"transitions": rows}


def label_to_document(label: Hashable) -> Any:
    """A state as a file holds it: text, a number, or a list for a tuple."""
    if isinstance(label, tuple):
        return [label_to_document(part) for part in label]
    plain = label.item() if isinstance(label, np.generic) else label
    if type(plain) not in (str, int, float, bool):
        raise ModelError(f"State {label!r} cannot be saved. A file holds text, numbers and tuples of them.")
    return plain


def label_from_document(label: object, where: str) -> Hashable:
    """The state that `label_to_document` wrote."""
    if isinstance(label, list):
        return tuple(label_from_document(part, where) for part in label)
    if not isinstance(label, str | int | float) or (isinstance(label, float) and math.isnan(label)):
        raise ModelError(f"A state is text, a number or a list of them, but {where} holds {label!r}.")
    return label


def model_from_document(document: Mapping[str, Any]) -> SavedModel:
    """The model in a parsed file whose `kind` is one of `KINDS`."""
    version = document.get("version", VERSION)
    if type(version) is not int or not 1 <= version <= VERSION:
        number(version, "version")
        raise ModelError(f"This file has version {version!r}, but this smchain reads models up to version {VERSION}.")
    return _READERS[document["kind"]](document)


def _semi_markov_chain(document: Mapping[str, Any]) -> SemiMarkovChain:
    check_keys(document, "the file", [*_HEAD, "transitions"], [*_STATES, *_CLOCK])
    clock = _clock(document)

    def sojourn(table: object, where: str) -> Law:
        if clock.has_timestamps and isinstance(table, Mapping) and "scipy" in table and "step" not in table:
            table = {**table, **_lengths_in_days(table, where)}
        return law_from_document(table, where)

    transitions = _sojourn_transitions(document, sojourn)
    return SemiMarkovChain(transitions, **_setting(document, transitions), step=clock)


def _lengths_in_days(table: Mapping[str, Any], where: str) -> dict[str, float]:
    """A scipy law's `scale` and `loc`, which need units where the step has one."""
    if "scale" not in table:
        raise ModelError(f'The step has a unit, so {where} needs a scale with one, such as scale = "90d".')
    with located(f"In {where}"):
        return {key: parse_duration(table[key]) / DAY for key in ("scale", "loc") if key in table}


def _semi_markov_process(document: Mapping[str, Any]) -> SemiMarkovProcess:
    check_keys(document, "the file", [*_HEAD, "transitions"], _STATES)
    transitions = _sojourn_transitions(document, law_from_document)
    for pair, (_, law) in transitions.items():
        if isinstance(law, SojournLaw):
            raise ModelError(
                f'The sojourn of {pair!r} counts whole steps. Use a continuous law, such as {{ scipy = "expon", '
                'scale = 100 }, or kind = "semi_markov_chain".'
            )
    return SemiMarkovProcess(transitions, **_setting(document, transitions))


def _markov_process(document: Mapping[str, Any]) -> MarkovProcess:
    check_keys(document, "the file", [*_HEAD, "transitions"], _STATES)
    rates: dict[Pair, float] = {}
    instantaneous: dict[Hashable, dict[Hashable, float]] = {}
    transitions = _transitions(document, [], ["rate", "probability"])
    for (source, target), (table, where) in transitions.items():
        if ("rate" in table) == ("probability" in table):
            raise ModelError(f"Give {where} a rate, or a probability if its state is left at once.")
        if "rate" in table:
            rates[source, target] = number(table["rate"], f"The rate of {where}")
        else:
            share = number(table["probability"], f"The probability of {where}")
            instantaneous.setdefault(source, {})[target] = share
    return MarkovProcess(rates, **_setting(document, transitions), instantaneous=instantaneous)


def _markov_chain(document: Mapping[str, Any]) -> MarkovChain:
    check_keys(document, "the file", _HEAD, ["matrix", "transitions", *_STATES, *_CLOCK])
    if _one_of(document, "matrix", "transitions") == "transitions":
        probabilities = {
            pair: number(table["probability"], f"The probability of {where}")
            for pair, (table, where) in _transitions(document, ["probability"], []).items()
        }
        return MarkovChain(probabilities, **_setting(document, probabilities), step=_clock(document))
    rows = [number_list(row, f"row {n} of matrix") for n, row in enumerate(_list(document, "matrix"), 1)]
    setting = _setting({"states": list(range(len(rows))), **document}, {})
    return MarkovChain(rows, **setting, step=_clock(document))


def _renewal_chain(document: Mapping[str, Any]) -> RenewalChain:
    check_keys(document, "the file", _HEAD, ["survivors", "centred", "failure_probabilities", "initial", *_CLOCK])
    key, centred = _one_of(document, "survivors", "failure_probabilities"), document.get("centred", False)
    if not isinstance(centred, bool) or (centred and key != "survivors"):
        raise ModelError("centred is true or false, and goes with survivors.")
    column = number_list(document[key], key)
    initial, clock = _initial(document, list(range(len(column)))), _clock(document)
    if key == "survivors":
        return RenewalChain(column, initial, centred=centred, step=clock)
    return RenewalChain.from_failure_probabilities(column, initial, step=clock)


_READERS: dict[str, Callable[[Mapping[str, Any]], SavedModel]] = {
    "semi_markov_chain": _semi_markov_chain,
    "renewal_chain": _renewal_chain,
    "markov_chain": _markov_chain,
    "markov_process": _markov_process,
    "semi_markov_process": _semi_markov_process,
}


def _one_of(document: Mapping[str, Any], first: str, second: str) -> str:
    if (first in document) == (second in document):
        raise ModelError(f"The file must have either {first} or {second}, and not both.")
    return first if first in document else second


def _list(document: Mapping[str, Any], key: str) -> list[Any]:
    if not isinstance(document[key], list):
        raise ModelError(f"{key} must be a list in square brackets, not {document[key]!r}.")
    return document[key]


def _clock(document: Mapping[str, Any]) -> Clock:
    step, unit, rounded = document.get("step", 1), document.get("unit"), document.get("rounded", False)
    if not isinstance(rounded, bool):
        raise ModelError(f"rounded is true or false, not {rounded!r}.")
    with located("In step"):
        clock = Clock(step if isinstance(step, str) else number(step, "step"), unit=unit, rounded=rounded)
    if unit is not None and (not isinstance(unit, str) or clock.has_timestamps):
        raise ModelError('unit names what a plain step counts, as in step = 0.5 with unit = "hours".')
    return clock


def _transitions(
    document: Mapping[str, Any], required: list[str], optional: list[str]
) -> dict[Pair, tuple[Mapping[str, Any], str]]:
    """Each transition's table, and its name for messages."""
    transitions: dict[Pair, tuple[Mapping[str, Any], str]] = {}
    for position, table in enumerate(_list(document, "transitions"), 1):
        where = f"transition {position}"
        if isinstance(table, Mapping) and (late := table.keys() & {*_STATES, *_CLOCK, *_HEAD}):
            raise ModelError(f"{min(late)!r} has become part of {where}. Move it above the first [[transitions]].")
        check_keys(table, where, ["from", "to", *required], optional)
        pair = label_from_document(table["from"], where), label_from_document(table["to"], where)
        if pair in transitions:
            raise ModelError(f"The same jump is given twice: by {transitions[pair][1]} and by {where}.")
        transitions[pair] = table, f"{where} ({pair[0]!r} to {pair[1]!r})"
    return transitions


def _sojourn_transitions(
    document: Mapping[str, Any], read_law: Callable[[object, str], Law]
) -> dict[Pair, tuple[float, Law]]:
    return {
        pair: (
            number(table.get("probability", 1.0), f"The probability of {where}"),
            read_law(table["sojourn"], f"the sojourn of {where}"),
        )
        for pair, (table, where) in _transitions(document, ["sojourn"], ["probability"]).items()
    }


def _setting(document: Mapping[str, Any], transitions: Mapping[Pair, Any]) -> dict[str, Any]:
    """The arguments `states`, `initial` and `down`."""
    if "states" in document:
        states = [label_from_document(state, "states") for state in _list(document, "states")]
    else:
        states = list(dict.fromkeys(state for pair in transitions for state in pair))
    named = document.get("down", [])
    down = [label_from_document(state, "down") for state in (named if isinstance(named, list) else [named])]
    initial = _initial(document, states)
    if "states" not in document and states:
        starts = initial if isinstance(initial, dict) else [states[0] if initial is None else initial]
        if {*starts, *down} <= set(states):
            _refuse_loose_ends(states, transitions, starts, down)
    return {"states": states, "initial": initial, "down": down}


def _refuse_loose_ends(
    states: list[Hashable], transitions: Mapping[Pair, Any], starts: Iterable[Hashable], down: Iterable[Hashable]
) -> None:
    """A mistyped name would silently add a state, which then has no way in or no way out."""
    left = {source for source, _ in transitions} | set(down)
    entered = {target for source, target in transitions if source != target} | set(starts)
    for state in states:
        if state not in left or state not in entered:
            guess = suggestion(state, [str(other) for other in states if other != state])
            raise ModelError(
                f"State {state!r} is never {'left' if state in entered else 'entered'}.{guess} If that is "
                "intended, list every state in states = [...]."
            )


def _initial(document: Mapping[str, Any], states: list[Hashable]) -> Any:
    initial = document.get("initial")
    if isinstance(initial, Mapping):
        # The keys of a TOML table are always text.
        by_text = {str(state): state for state in states} | {s: s for s in states if isinstance(s, str)}
        return {by_text.get(key, key): number(share, f"{key!r} in initial") for key, share in initial.items()}
    if isinstance(initial, list) and any(isinstance(item, Mapping) for item in initial):
        law: dict[Hashable, float] = {}
        for item in initial:
            check_keys(item, "each entry of initial", ["state", "probability"])
            state = label_from_document(item["state"], "initial")
            law[state] = law.get(state, 0) + number(item["probability"], f"{state!r} in initial")
        return law
    return None if initial is None else label_from_document(initial, "initial")
