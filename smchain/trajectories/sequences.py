"""Sequences with one state a step, to sojourns and back."""

from __future__ import annotations

import ctypes
import itertools
import sys
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from smchain.base.labels import CODE, MISSING, check_state_count, encode, order_states, recode, several
from smchain.errors import LimitError, LogError
from smchain.trajectories.sojourns import CENSORED, UNKNOWN_AGE, Sojourns

MAX_SEQUENCE_STEPS = 200_000_000
_GLANCE = 200  # the labels that are looked at one by one, to tell what the rest are likely to be
_FEW_OBJECTS = 24
# One sequence of states, several, or a mapping from units to sequences.
Sequences: TypeAlias = Iterable[Hashable] | Iterable[Iterable[Hashable]] | Mapping[Any, Iterable[Hashable]]


def read_sequences(
    sequences: Sequences, states: Iterable[Hashable] | None
) -> tuple[Sojourns, tuple[Hashable, ...], Sequence[Hashable]]:
    """The sojourns, states and units of one sequence, several, or a mapping from units to sequences."""
    units, paths = _paths(sequences, several(states))
    lengths = np.array([len(path) for path in paths], dtype=np.int64)
    if not lengths.any():
        raise LogError("The log is empty: there is no state in the sequences.")
    if len(paths) == 1:
        flat = paths[0]
    elif all(isinstance(path, np.ndarray) and path.dtype == paths[0].dtype for path in paths):
        flat = np.concatenate(paths)
    else:
        flat = list(itertools.chain.from_iterable(paths))
    codes, found = _encoded(flat)
    check_state_count(len(found), "the sequences")
    labels, new_codes = order_states(found, states)
    sojourns = runs(codes, lengths, new_codes)
    unseen = np.flatnonzero(np.bincount(sojourns.unit, minlength=len(units)) == 0)
    if len(unseen):
        raise LogError(f"The sequence of unit {units[unseen[0]]!r} is empty: it holds no state.")
    return sojourns, labels, units


def _paths(sequences: Sequences, states: list[Hashable]) -> tuple[Sequence[Hashable], list[Any]]:
    def is_path(item: object) -> bool:
        is_label = isinstance(item, str | bytes) or (isinstance(item, tuple) and item in states)
        return isinstance(item, Iterable) and not is_label

    def sized(path: Any) -> Any:
        if not is_path(path) or isinstance(path, pd.DataFrame) or getattr(path, "ndim", 1) != 1:
            raise LogError(
                f"A sequence must be a flat list or array of states, not a {type(path).__name__}. "
                "Use read_log for a table or a file."
            )
        return path if isinstance(path, list | tuple) or hasattr(path, "dtype") else list(path)

    if isinstance(sequences, Mapping):
        return tuple(sequences), [sized(path) for path in sequences.values()]
    items = list(sequences) if isinstance(sequences, np.ndarray) and sequences.ndim == 2 else sized(sequences)
    paths = [sized(path) for path in items] if is_path(next(iter(items), None)) else [items]
    return range(len(paths)), paths


def _encoded(path: Any) -> tuple[np.ndarray, list[Hashable]]:
    """`encode`. A long list often repeats a few objects, and telling those apart is far quicker than hashing it all."""
    if not isinstance(path, list | tuple) or sys.implementation.name != "cpython" or len(path) < _GLANCE:
        return encode(path)
    if len(set(map(id, path[:_GLANCE]))) > _FEW_OBJECTS:
        return encode(path)
    # A tuple holds the `id` of each item, right after its header.
    items = tuple(path)
    ids = np.ctypeslib.as_array((ctypes.c_size_t * len(items)).from_address(id(items) + tuple.__basicsize__))
    objects, places, pending = list[Hashable](), np.zeros(len(ids), dtype=np.uint8), np.ones(len(ids), dtype=bool)
    while pending[first := pending.argmax()]:
        if len(objects) == _FEW_OBJECTS:
            return encode(path)
        objects.append(items[first])
        pending &= ids != ids[first]
        places += pending
    codes, labels = encode(objects)
    # Objects share a code if they are equal, and have none if they are missing.
    return (places if len(labels) == len(objects) else codes[places]), labels


def runs(codes: np.ndarray, lengths: np.ndarray, new_codes: Sequence[int] | np.ndarray) -> Sojourns:
    """The sojourns of coded sequences laid end to end. MISSING codes are holes."""
    offsets = np.cumsum(lengths) - lengths
    begins = np.ones(len(codes) + 1, dtype=bool)
    np.not_equal(codes[1:], codes[:-1], out=begins[1:-1])
    begins[offsets] = True
    edges = np.flatnonzero(begins)
    duration, start = np.diff(edges), edges[:-1]
    state = recode(codes.take(start), new_codes)
    first_run = np.searchsorted(edges, np.append(offsets, len(codes)))
    unit = np.repeat(np.arange(len(lengths), dtype=CODE), np.diff(first_run))
    if len(lengths) > 1:
        start = start - offsets[unit]
    next_state = np.append(state[1:], CODE(CENSORED))
    next_state[first_run[1:] - 1] = CENSORED
    # A state seen at n ticks in a row is known to last more than n - 1 steps.
    duration[np.flatnonzero(next_state == CENSORED)] -= 1
    sojourns = Sojourns(unit, state, next_state, duration, start, np.zeros(len(state), dtype=np.int64))
    if state.min() > MISSING:
        return sojourns
    seen = sojourns.take(state != MISSING)
    after_hole = (np.roll(seen.next_state, 1) == CENSORED) & (seen.start > 0)
    entry_age = np.where(after_hole, UNKNOWN_AGE, 0)
    return Sojourns(seen.unit, seen.state, seen.next_state, seen.duration, seen.start, entry_age)


def write_sequences(sojourns: Sojourns, states: Sequence[Hashable], units: int) -> list[list[Hashable]]:
    """Each unit's state at every step from 0 to its last, with None where it was not observed."""
    end = sojourns.start + sojourns.duration
    lengths = np.zeros(units, dtype=np.int64)
    np.maximum.at(lengths, sojourns.unit, end + 1)
    if lengths.sum() > MAX_SEQUENCE_STEPS:
        raise LimitError(
            f"The sequences would hold {lengths.sum():,} steps, and the limit is {MAX_SEQUENCE_STEPS:,}. "
            "Use .sojourns or .to_intervals(), select fewer units, or read the log with a longer step."
        )
    offsets = np.cumsum(lengths) - lengths
    first = offsets[sojourns.unit] + sojourns.start
    changes = np.zeros(lengths.sum() + 1, dtype=np.int64)
    np.add.at(changes, first, sojourns.state + 1)
    np.subtract.at(changes, first + sojourns.duration, sojourns.state + 1)
    codes = np.cumsum(changes[:-1]) - 1
    censored = sojourns.next_state == CENSORED
    codes[first + sojourns.duration] = np.where(censored, sojourns.state, sojourns.next_state)
    labels = np.fromiter([*states, None], dtype=object)
    return [labels[part].tolist() for part in np.split(codes, offsets[1:])]
