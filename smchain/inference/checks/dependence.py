"""What else a sojourn depends on: the next state, the unit's past, or the calendar.

A sojourn's class is always known before it ends, and classes are compared at equal ages. So neither censoring nor
a fixed window, which lets only short sojourns finish late, can pass for dependence.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from smchain.base.clock import Clock
from smchain.inference.checks.log_rank import commonest, independence_table, log_rank
from smchain.inference.checks.results import INAPPLICABLE, ChiSquare
from smchain.inference.checks.scores import StateSojourns, even_classes, length_words, range_words, rows_in
from smchain.inference.counts import Counts
from smchain.trajectories.core import Trajectories
from smchain.trajectories.sojourns import CENSORED, UNKNOWN_AGE, Sojourns

_AGE_CLASSES, _PAST_CLASSES, _PERIODS, _MOST_PREVIOUS_STATES = 4, 3, 4, 8
# A table with fixed margins needs less variance than a log-rank test. This is about 6 jumps a cell in a 2 × 2 one.
_LEAST_IN_TABLE = 1.5


def _by_length(
    lengths: np.ndarray, weights: np.ndarray | None, most: int, clock: Clock
) -> tuple[np.ndarray, Callable[[list[int]], str]]:
    """Classes of about equal size, and the words for a run of them."""
    distinct, position = np.unique(lengths, return_inverse=True)
    classes = even_classes(np.bincount(position, weights), most)
    edges = [0, *distinct[np.flatnonzero(np.diff(classes))], np.inf]
    return classes[position], lambda members: range_words(clock, edges[members[0]], edges[members[-1] + 1])


def next_state(counts: Counts, state: int) -> ChiSquare:
    """Whether the hazards to the next states keep their proportions at all ages.

    Censoring selects on age alone, so given the ages of the jumps, their next states are exchangeable if they do.
    """
    spells = StateSojourns.of(counts, rows_in(counts, state))
    done = spells.completed
    if len(np.unique(counts.next_state[counts.completed & (counts.state == state)])) < 2:
        return INAPPLICABLE
    if len(np.unique(spells.next_state[done])) < 2:
        return ChiSquare()
    classes, words = _by_length(spells.exit[done], spells.count[done], _AGE_CLASSES, counts.clock)
    table = independence_table(spells, classes).pooled(ordered=True, least=_LEAST_IN_TABLE)
    if table is None:
        return ChiSquare() if classes.any() else INAPPLICABLE
    return table.finding(counts.states, state, lambda members: f"among stays of {words(members)}")


def _following_a_jump(rows: Sojourns, state: int) -> np.ndarray:
    """The sojourns in a state that the row before leads into."""
    own = rows_in(rows, state)
    return own[~rows.is_first[own] & (rows.next_state[own - 1] == state)]


def previous_state(paths: Trajectories, state: int) -> ChiSquare:
    rows = paths.arrays
    own = _following_a_jump(rows, state)
    classes, members_of = commonest(rows.state[own - 1], np.ones(len(own)), _MOST_PREVIOUS_STATES)
    if len(members_of) < 2:
        return INAPPLICABLE

    def describe(members: list[int]) -> str:
        return "after " + " or ".join(repr(paths.states[code]) for member in members for code in members_of[member])

    return log_rank(StateSojourns.of(rows, own), classes, False, paths.states, state, describe)


def previous_sojourn(paths: Trajectories, state: int) -> ChiSquare:
    own = _following_a_jump(paths.arrays, state)
    return _after(paths, state, own, own - 1, "after a stay of {}")


def previous_visit(paths: Trajectories, state: int) -> ChiSquare:
    rows = paths.arrays
    own = np.flatnonzero(rows.state == state)
    again = (rows.unit[own[1:]] == rows.unit[own[:-1]]) & (rows.entry_age[own[1:]] == 0)
    return _after(paths, state, own[1:][again], own[:-1][again], "when the last visit lasted {}")


def _after(paths: Trajectories, state: int, own: np.ndarray, earlier: np.ndarray, wording: str) -> ChiSquare:
    """Class the sojourns `own` by the lengths of the sojourns `earlier`, where those are known."""
    rows = paths.arrays
    known = (rows.next_state[earlier] != CENSORED) & (rows.entry_age[earlier] != UNKNOWN_AGE)
    if not known.any():
        return INAPPLICABLE
    before = StateSojourns.of(rows, earlier[known])
    classes, words = _by_length(before.exit, None, _PAST_CLASSES, paths.clock)
    if not classes.any() and known.sum() >= 12:
        return INAPPLICABLE
    spells = StateSojourns.of(rows, own[known])
    return log_rank(spells, classes, True, paths.states, state, lambda members: wording.format(words(members)))


def calendar_time(paths: Trajectories, state: int) -> ChiSquare:
    """Cut the calendar into periods of equal observed time, and each sojourn into its part in each period."""
    rows = paths.arrays
    own, edges = rows_in(rows, state), _periods(rows)
    whole, start = StateSojourns.of(rows, own), rows.start[own, None]
    reached = np.clip(edges - start, 0, rows.duration[own, None]) + whole.entry[:, None]
    row, period = np.nonzero(np.diff(reached, axis=1))
    leaves = reached[row, period + 1]
    following = np.where(leaves == whole.exit[row], whole.next_state[row], CENSORED)
    parts = StateSojourns(reached[row, period], leaves, following, whole.count[row])

    def describe(members: list[int]) -> str:
        return f"from {_moment(paths.clock, edges[members[0]])} to {_moment(paths.clock, edges[members[-1] + 1])}"

    return log_rank(parts, period, True, paths.states, state, describe)


def _periods(rows: Sojourns) -> np.ndarray:
    first = int(rows.start.min())
    start = rows.start.astype(np.int64) - first
    watched = StateSojourns(start, start + rows.duration, rows.next_state, np.ones(len(rows)))
    grid = np.unique(np.linspace(0, watched.exit.max(), 1001).astype(np.int64))
    last_cells = np.flatnonzero(np.diff(even_classes(watched.exposure(grid), _PERIODS)))
    return first + np.concatenate([[0], grid[last_cells + 1], grid[-1:]])


def _moment(clock: Clock, steps: int) -> str:
    if isinstance(clock.origin, pd.Timestamp):
        return f"{clock.origin + clock.from_steps(int(steps)):%Y-%m-%d %H:%M}"
    if clock.has_timestamps:
        return length_words(clock, steps)
    decimals = max(-math.floor(math.log10(clock.step_number)), 0)
    return f"time {round(clock.origin + steps * clock.step_number, decimals):,.15g}"
