"""Trajectories as pandas tables and as text."""

from __future__ import annotations

import datetime
import math
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from smchain.base.clock import Clock, is_scalar
from smchain.base.labels import label_index, listing
from smchain.base.notes import GUESSED_OPTIONS
from smchain.base.phrases import counted, length_text
from smchain.base.types import Length
from smchain.errors import SmchainError
from smchain.trajectories.sojourns import CENSORED, UNKNOWN_AGE, Sojourns

if TYPE_CHECKING:
    from smchain.trajectories.core import Trajectories


def _lengths(clock: Clock, steps: np.ndarray, known: np.ndarray | None = None) -> np.ndarray:
    """Steps as lengths of time, missing where they are not `known`."""
    lengths = steps * (clock.step.as_unit("us").to_timedelta64() if clock.has_timestamps else clock.step)
    if lengths.dtype.kind == "f":  # 3 * 0.1 is to read 0.3
        lengths = np.round(lengths, 10 - math.floor(math.log10(clock.step)))
    if known is None or known.all():
        return lengths
    return np.where(known, lengths, np.timedelta64("NaT", "us") if clock.has_timestamps else np.nan)


def _moments(clock: Clock, steps: np.ndarray) -> np.ndarray | pd.DatetimeIndex:
    """Steps as the log's own times."""
    if isinstance(clock.origin, pd.Timestamp):
        return clock.origin + pd.TimedeltaIndex(_lengths(clock, steps))
    return _lengths(clock, steps) + clock.origin if clock.origin else _lengths(clock, steps)


def steps_at(clock: Clock, times: Any, name: str) -> np.ndarray:
    """The steps at some of the log's own times. With timestamps, a length of time counts from the origin."""
    items = [times] if is_scalar(times) else list(times)
    if isinstance(clock.origin, pd.Timestamp):
        return clock.to_steps([_since(clock.origin, item, name) for item in items], name)
    if clock.origin and not clock.has_timestamps:
        try:
            items = list(np.asarray(items, dtype=float) - clock.origin)
        except (TypeError, ValueError):
            raise SmchainError(f"{name} must be plain numbers here, not {items[0]!r}.") from None
        name = f"{name}, counted from the log's start at {clock.origin},"
    return clock.to_steps(items, name)


def _since(origin: pd.Timestamp, time: Any, name: str) -> Length:
    is_iso_date = isinstance(time, str) and time[:4].isdigit() and time[4:5] == "-"
    if not (is_iso_date or isinstance(time, datetime.date | np.datetime64)):
        return time
    try:
        moment = pd.Timestamp(time)
        return (moment if moment.tz else moment.tz_localize(origin.tz)) - origin
    except (TypeError, ValueError) as error:
        raise SmchainError(f"{name} holds {time!r}, which is not a time of this log: {error}") from None


def sojourn_table(paths: Trajectories) -> pd.DataFrame:
    arrays, clock = paths.arrays, paths.clock
    states = label_index(paths.states, "state").rename(None)
    table = pd.DataFrame(
        {
            "unit": label_index(paths.units, "unit")[arrays.unit],
            "state": pd.Categorical.from_codes(arrays.state, states),
            "next_state": pd.Categorical.from_codes(arrays.next_state, states),
            "duration": _lengths(clock, arrays.duration),
            "start": _moments(clock, arrays.start),
            "age": _lengths(clock, arrays.entry_age, arrays.entry_age != UNKNOWN_AGE),
        }
    )
    return table if paths.weights is None else table.assign(count=paths.sojourn_weights)


def interval_table(paths: Trajectories) -> pd.DataFrame:
    arrays, clock = paths.arrays, paths.clock
    # A history that ends on a jump needs an interval of no length to show the state entered.
    ends_on_jump = np.roll(arrays.is_first, -1) & (arrays.next_state != CENSORED)
    rows = np.repeat(np.arange(len(arrays)), 1 + ends_on_jump)
    added = np.diff(rows, prepend=-1) == 0
    end = (arrays.start + arrays.duration)[rows]
    state = np.where(added, arrays.next_state[rows], arrays.state[rows])
    table = pd.DataFrame(
        {
            "unit": label_index(paths.units, "unit")[arrays.unit[rows]],
            "state": label_index(paths.states, "state")[state],
            "start": _moments(clock, np.where(added, end, arrays.start[rows])),
            "end": _moments(clock, end),
        }
    )
    after_hole = ~arrays.is_first & (np.roll(arrays.next_state, 1) == CENSORED)
    if not np.array_equal(arrays.entry_age, np.where(after_hole, UNKNOWN_AGE, 0)):
        age = np.where(added, 0, arrays.entry_age[rows])
        table["age"] = _lengths(clock, age, age != UNKNOWN_AGE)
    return table if paths.weights is None else table.assign(count=paths.sojourn_weights[rows])


def duration_counts(paths: Trajectories, jumps: Sojourns) -> pd.DataFrame:
    size = len(paths.states)
    lengths, row = np.unique(jumps.entry_age + jumps.duration, return_inverse=True)
    pairs, column = np.unique(jumps.state.astype(np.int64) * size + jumps.next_state, return_inverse=True)
    counts = np.bincount(row * len(pairs) + column, paths.weights_of(jumps), len(lengths) * len(pairs))
    sources, targets = label_index(paths.states, "from"), label_index(paths.states, "to")
    return pd.DataFrame(
        counts.astype(np.int64).reshape(len(lengths), len(pairs)),
        index=pd.Index(_lengths(paths.clock, lengths), name="time"),
        columns=pd.MultiIndex.from_arrays([sources[pairs // size], targets[pairs % size]]),
    )


def backward_recurrence_time(paths: Trajectories, times: Any) -> pd.DataFrame:
    arrays = paths.arrays
    times = [times] if is_scalar(times) else list(times)
    steps = steps_at(paths.clock, times, "times")[:, None]
    end = arrays.start + arrays.duration
    span = end.max() + 2
    units = np.arange(len(paths.units))
    row = np.searchsorted(arrays.unit * span + arrays.start, units * span + np.minimum(steps, span - 1), "right")
    row -= 1
    observed = (row >= 0) & (arrays.unit[row] == units) & (steps <= end[row])
    on_last_jump = (steps == end[row]) & (arrays.next_state[row] != CENSORED)
    age = np.where(on_last_jump, 0, steps - arrays.start[row] + arrays.entry_age[row])
    known = observed & (on_last_jump | (arrays.entry_age[row] != UNKNOWN_AGE))
    return pd.DataFrame(
        _lengths(paths.clock, np.where(known, age, 0), known),
        index=pd.Index(times, name="time"),
        columns=label_index(paths.units, "unit"),
    )


def describe(paths: Trajectories) -> str:
    arrays, weights = paths.arrays, paths.sojourn_weights
    sizes = [counted(paths.unit_count, "unit")]
    if paths.down:
        down = np.array([state in paths.down for state in paths.states])
        sizes.append(counted(weights[arrays.end_in_failure(down)].sum(), "failure"))
    if paths.repairs == "timed":
        censored = weights[arrays.next_state == CENSORED].sum()
        sizes.append(f"{counted(weights.sum(), 'stay')} in a state ({censored:,} not seen to end)")
    lines = [
        f"Trajectories: {', '.join(sizes)}, step {length_text(paths.clock.step)}",
        f"  states: {listing(paths.states)}" + (f"; down: {listing(paths.down)}" if paths.down else ""),
    ]
    return "\n".join([*lines, *remark_lines(paths)])


def remark_lines(paths: Trajectories) -> list[str]:
    """How a log was understood, and its notes."""
    lines = []
    if paths.understood:
        lines.append(textwrap.fill(paths.understood, 100, initial_indent="  ", subsequent_indent="  "))
    for note in paths.note_records:
        mark = "  ! " if note.warns else "  - "
        if note.kind == GUESSED_OPTIONS:  # Options to paste back must stay on one line.
            lines.append(f"{mark}{note}")
        else:
            lines.append(
                textwrap.fill(str(note), 100, initial_indent=mark, subsequent_indent="    ", break_on_hyphens=False)
            )
    return lines
