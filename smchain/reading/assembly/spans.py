"""The time over which each unit's own rows run, which may be far less than the log's window."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from smchain.reading.assembly.parse import Log
from smchain.reading.layouts.common.spells import Spells, follows

_BY_CHANCE = 0.001  # that any unit of a fleet in service throughout is so quiet at its edges
_IDLE_SHARE = 0.2  # of the fleet's time


class Spans(NamedTuple):
    """An entry for each unit that has rows."""

    unit: np.ndarray
    first: np.ndarray
    last: np.ndarray
    events: np.ndarray
    runs_on: np.ndarray  # whether it counts as up for ever after `last`
    reaches_back: np.ndarray  # whether it counts as observed since ever before `first`


def own_spans(spells: Spells, log: Log) -> Spans:
    """The first and last time at which each unit's rows say something, before any window cuts the spells."""
    firsts = np.flatnonzero(~follows(spells.unit))
    lasts = np.append(firsts, len(spells))[1:] - 1
    reaches_back, runs_on = np.isinf(spells.start[firsts]), np.isinf(spells.end[lasts])
    first = np.where(reaches_back, spells.end[firsts], spells.start[firsts])
    last = np.where(runs_on, spells.start[lasts], spells.end[lasts])
    runs_on &= ~np.isin(spells.state[lasts], [log.states.index(label) for label in log.down])
    spans = Spans(spells.unit[firsts], first, last, (lasts - firsts) // 2, runs_on, reaches_back)
    return Spans(*(column[np.isfinite(first)] for column in spans))


def warn_of_idle_units(spans: Spans, entry: np.ndarray, leaving: np.ndarray, log: Log) -> None:
    """Units that were installed late or retired early count as up while they were not in service."""
    begin, end = entry[spans.unit], leaving[spans.unit]
    before = np.where(spans.reaches_back & np.isnan(log.fleet.entry[spans.unit]), spans.first - begin, 0).clip(min=0)
    after = np.where(spans.runs_on & np.isnan(log.fleet.exit[spans.unit]), end - spans.last, 0).clip(min=0)
    judged = np.flatnonzero((spans.events >= 3) & (end > begin))
    if len(spans.unit) < 2 or not len(judged):
        return
    idle, events = (before + after)[judged], spans.events[judged]
    busy = (1 - idle / (end - begin)[judged]).clip(min=0)
    # The law of the range of so many times, spread evenly over the window.
    chance = events * busy ** (events - 1) - (events - 1) * busy**events
    idle = np.where(chance < _BY_CHANCE / len(judged), idle, 0)
    if idle.sum() <= _IDLE_SHARE * (end - begin).clip(min=0).sum():
        return
    worst = judged[idle.argmax()]
    log.notes.warn(
        "units_idle",
        "Units whose rows cover only a part of the window, yet which count as up for the rest: {count}. The rows of "
        "{unit!r} run from {first} to {last}. If such units were not in service, reliability is overstated: give "
        "{--span own}, or their dates in a {--roster}.",
        counts={"count": np.count_nonzero(idle)},
        details={
            "unit": log.fleet.units[spans.unit[worst]],
            "first": log.axis.time_text(spans.first[worst]),
            "last": log.axis.time_text(spans.last[worst]),
        },
    )
