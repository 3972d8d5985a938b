"""From unrounded time to whole steps."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence

import numpy as np

from smchain.trajectories.cells.axis import DAY, Axis
from smchain.trajectories.layouts.spells import Spells, follows
from smchain.trajectories.limits import check_limit, limit
from smchain.trajectories.sojourns import CENSORED, UNKNOWN_AGE, Sojourns
from smchain.trajectories.wording import Notes, option

SMALL_SHIFT = 0.01  # of a state's mean, for the default step
COARSE_SHIFT = 0.05
STEPS_IN_LONG_MEAN = 200  # so that a reliability curve falls by about 0.005 a step at most
STEPS_IN_SHORT_MEAN = 4
COMFORTABLE_STEPS = 500_000  # in the longest sojourn: the default step stays above this
_SAMPLE = 100_000
_SECONDS = (43200, 21600, 10800, 7200, 3600, 1800, 900, 600, 300, 120, 60, 30, 10, 5, 2, 1)
_CLOCK_STEPS = [DAY, *(seconds * 1e6 for seconds in _SECONDS), 1e5, 1e4, 1e3, 100, 10, 1]


def in_steps(lengths: np.ndarray, step: float) -> np.ndarray:
    """Lengths to the nearest step. Ties go to the even one, so that they do not add up."""
    return np.rint(np.round(lengths / step, 6))


def _is_multiple(lengths: np.ndarray, step: float) -> bool:
    def holds(some: np.ndarray) -> bool:
        return bool((np.abs(some / step - np.rint(some / step)) < 1e-6).all())

    return holds(lengths[:100]) and holds(lengths)


def _round_steps(axis: Axis, longest: float) -> list[float]:
    """Round steps, from coarse to fine."""
    if axis.kind != "numbers":
        return _CLOCK_STEPS
    top = math.floor(math.log10(longest))
    return [float(f"{digit}e{power}") for power in range(top, top - 9, -1) for digit in (5, 2, 1)]


def _longest(spells: Spells) -> float:
    return float((spells.end - spells.start + np.nan_to_num(spells.age)).max())


def choose_step(spells: Spells, axis: Axis, period: float | None) -> float:
    """The coarsest round step that loses next to nothing, or the log's own grid."""
    lengths, longest = spells.end - spells.start, _longest(spells)
    finest = longest / COMFORTABLE_STEPS
    if longest == 0:
        return period or (1.0 if axis.kind == "numbers" else DAY)
    steps = _round_steps(axis, longest)
    if period is not None and period >= finest:
        # Clocks jitter: snapshots about a minute apart are a minute apart.
        nearest = min(steps, key=lambda step: abs(step - period))
        return nearest if abs(nearest - period) <= period / 50 else period
    steps = [step for step in steps if step >= finest] or steps[:1]
    completed = spells.next_state != CENSORED
    if axis.kind == "numbers" and finest <= 1 and _is_multiple(lengths, 1):
        steps = [1.0, *(step for step in steps if step < 1)]
    jumps = np.bincount(spells.state[completed], minlength=spells.state.max() + 1)
    by_state = [lengths[completed & (spells.state == state)] for state in np.flatnonzero(jumps)]
    by_state = [each[:: len(each) // _SAMPLE + 1] for each in by_state if each.any()]
    means = [each.mean() for each in by_state]
    resolving = min(max(means, default=longest) / STEPS_IN_LONG_MEAN, min(means, default=longest) / STEPS_IN_SHORT_MEAN)
    for step in steps:
        if step <= resolving or _is_multiple(lengths, step):
            shifts = [np.maximum(in_steps(each, step), 1).mean() * step / each.mean() - 1 for each in by_state]
            if np.abs(shifts).max(initial=0) < SMALL_SHIFT:
                return step
    return steps[-1]


def round_spells(
    spells: Spells, step: float, origin: float, states: Sequence[Hashable], axis: Axis, notes: Notes
) -> Sojourns:
    """Each duration to the nearest step, and at least one if it ends in a jump."""
    longest = _longest(spells)
    if longest / step > limit("SOJOURN_STEPS"):
        finding = f"At a step of {axis.length_text(step)} the longest sojourn lasts {longest / step:,.0f} steps"
        coarser = axis.length_text(choose_step(spells, axis, None))
        check_limit(
            "SOJOURN_STEPS", longest / step, finding, f"Give a longer {option('step')}, such as {coarser}, or none."
        )
    lengths, completed = spells.end - spells.start, spells.next_state != CENSORED
    duration = np.maximum(in_steps(lengths, step), completed).astype(np.int64)
    _report(spells.state[completed], lengths[completed], duration[completed] * step, step, states, axis, notes)
    same_unit = follows(spells.unit)
    # Starts add up the rounded durations, so that sojourns that touch still do; a hole keeps a step at least.
    wait = np.zeros(len(spells), dtype=np.int64)
    breaks = np.flatnonzero(~same_unit | np.roll(~completed, 1) | (spells.start != np.roll(spells.end, 1)))
    since = np.where(same_unit[breaks], spells.end[breaks - 1], origin)
    after_hole = same_unit[breaks] & (~completed[breaks - 1] | (spells.age[breaks] != 0))
    wait[breaks] = np.maximum(in_steps(spells.start[breaks] - since, step), after_hole)
    start = np.cumsum(wait + duration) - duration
    firsts = np.flatnonzero(~same_unit)
    start -= np.repeat(start[firsts] - wait[firsts], np.diff(firsts, append=len(spells)))
    entry_age = np.zeros(len(spells), dtype=np.int64)
    aged = np.flatnonzero(spells.age)
    entry_age[aged] = np.nan_to_num(in_steps(spells.age[aged], step), nan=UNKNOWN_AGE)
    return Sojourns(spells.unit, spells.state, spells.next_state, duration, start, entry_age)


def _report(
    state: np.ndarray,
    before: np.ndarray,
    after: np.ndarray,
    step: float,
    states: Sequence[Hashable],
    axis: Axis,
    notes: Notes,
) -> None:
    if not (np.abs(after - before) > 1e-6 * step).any():
        return
    notes.tally(np.count_nonzero(before == 0), "Sojourns of no length, counted as one step")
    true, rounded = (np.bincount(state, lengths, len(states)) for lengths in (before, after))
    shifts = {code: rounded[code] / true[code] - 1 for code in np.flatnonzero(true)}
    largest = sorted(sorted(shifts, key=lambda code: -abs(shifts[code]))[:8])
    moved = ", ".join(f"{states[code]!r} by {100 * shifts[code]:+z.2f} %" for code in largest)
    moved += " and the others by less" * (len(shifts) > len(largest))
    text = f"ounding to steps of {axis.length_text(step)} moved the mean completed sojourn of {moved}."
    if max(map(abs, shifts.values()), default=0) > COARSE_SHIFT:
        notes.warn(f"Coarse step: r{text} Give a shorter {option('step')}.")
    elif shifts:
        notes.say(f"R{text}")
    for code in np.flatnonzero((true == 0) & (rounded > 0)):
        notes.warn(f"Coarse step: no sojourn in {states[code]!r} has a length, so its mean is just the step.")
