"""From unrounded time to whole steps."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence

import numpy as np

from smchain.base.arguments import check_limit, limit
from smchain.base.phrases import option
from smchain.reading.cells.axis import MICROSECONDS_A_DAY, Axis
from smchain.reading.layouts.common.spells import Spells, follows, is_multiple
from smchain.reading.notes import Notes
from smchain.trajectories.sojourns import CENSORED, UNKNOWN_AGE, Sojourns

SMALL_SHIFT = 0.01  # of a state's mean, for the default step
COARSE_SHIFT = 0.05
STEPS_IN_LONG_MEAN = 200  # so that a reliability curve falls by about 0.005 a step at most
STEPS_IN_SHORT_MEAN = 4
COMFORTABLE_STEPS = 500_000  # in the longest sojourn: the default step stays above this
_SAMPLE = 100_000
_BLOCK = 1 << 16
_SECONDS = (43200, 21600, 10800, 7200, 3600, 1800, 900, 600, 300, 120, 60, 30, 10, 5, 2, 1)
_CLOCK_STEPS = [MICROSECONDS_A_DAY, *(seconds * 1e6 for seconds in _SECONDS), 1e5, 1e4, 1e3, 100, 10, 1]


def in_steps(lengths: np.ndarray, step: float) -> np.ndarray:
    """Lengths to the nearest step. Ties go to the even one, so that they do not add up."""
    steps = lengths / step
    return np.rint(np.round(steps, 6, out=steps), out=steps)


def _round_steps(axis: Axis, longest: float) -> list[float]:
    """Round steps, from coarse to fine."""
    if axis.kind != "numbers":
        return _CLOCK_STEPS
    top = math.floor(math.log10(longest))
    return [float(f"{digit}e{power}") for power in range(top, top - 9, -1) for digit in (5, 2, 1)]


def _longest(spells: Spells, lengths: np.ndarray) -> float:
    aged = spells.age > 0
    return float(max(lengths.max(), (lengths[aged] + spells.age[aged]).max(initial=0)))


def _measured(spells: Spells) -> np.ndarray:
    """The sojourns seen from beginning to end."""
    return (spells.next_state != CENSORED) & (spells.age == 0)


def _even_sample(lengths: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """An even sample of the chosen lengths, taken a block at a time so as not to copy them all."""
    stride = np.count_nonzero(chosen) // _SAMPLE + 1
    blocks = (slice(first, first + _BLOCK) for first in range(0, len(lengths), _BLOCK))
    return np.concatenate([lengths[block][np.flatnonzero(chosen[block])[::stride]] for block in blocks])


def _keeps_to(lengths: np.ndarray, period: float) -> bool:
    """Whether sojourns last whole periods, but for jitter. They do not if changes are logged between snapshots."""
    periods = lengths / period
    return not len(lengths) or np.mean(np.abs(periods - np.maximum(np.rint(periods), 1)) > 0.2) <= 0.05


def choose_step(spells: Spells, lengths: np.ndarray, axis: Axis, period: float | None) -> float:
    """The coarsest round step that loses next to nothing, or the log's own grid."""
    longest = _longest(spells, lengths)
    finest = longest / COMFORTABLE_STEPS
    if longest == 0:
        return period or (1.0 if axis.kind == "numbers" else MICROSECONDS_A_DAY)
    steps = _round_steps(axis, longest)
    measured = _measured(spells)
    if period is not None and period >= finest and _keeps_to(_even_sample(lengths, measured), period):
        # Clocks jitter: snapshots about a minute apart are a minute apart.
        nearest = min(steps, key=lambda step: abs(step - period))
        return nearest if abs(nearest - period) <= period / 50 else period
    steps = [step for step in steps if step >= finest] or steps[:1]
    if axis.kind == "numbers" and finest <= 1 and is_multiple(lengths, 1):
        steps = [1.0, *(step for step in steps if step < 1)]
    samples = (_even_sample(lengths, measured & (spells.state == state)) for state in range(spells.state.max() + 1))
    by_state = [each for each in samples if each.any()]
    means = [each.mean() for each in by_state]
    resolving = min(max(means, default=longest) / STEPS_IN_LONG_MEAN, min(means, default=longest) / STEPS_IN_SHORT_MEAN)
    for step in steps:
        if step <= resolving or is_multiple(lengths, step):
            shifts = [np.maximum(in_steps(each, step), 1).mean() * step / each.mean() - 1 for each in by_state]
            if np.abs(shifts).max(initial=0) < SMALL_SHIFT:
                return step
    return steps[-1]


def round_spells(
    spells: Spells,
    lengths: np.ndarray,
    step: float,
    origin: float,
    states: Sequence[Hashable],
    axis: Axis,
    notes: Notes,
) -> tuple[Sojourns, bool]:
    """Each duration to the nearest step, and at least one if it ends in a jump; and whether none was changed.

    The result takes over the memory of `spells` and `lengths`, which cannot be used again.
    """
    longest = _longest(spells, lengths)
    if longest / step > limit("SOJOURN_STEPS"):
        finding = f"At a step of {axis.length_text(step)} the longest stay lasts {longest / step:,.0f} steps"
        coarser = axis.length_text(choose_step(spells, lengths, axis, None))
        check_limit(
            "SOJOURN_STEPS", longest / step, finding, f"Give a longer {option('step')}, such as {coarser}, or none."
        )
    completed, same_unit = spells.next_state != CENSORED, follows(spells.unit)
    measured, totals = _measured(spells), np.zeros((2, len(states)))
    instant = np.count_nonzero(measured & (lengths == 0))
    moved, exact = instant or not is_multiple(lengths, step), True
    duration = lengths.view(np.int64)
    for first in range(0, len(spells), _BLOCK):
        block = slice(first, first + _BLOCK)
        steps = np.maximum(in_steps(lengths[block], step), completed[block])
        exact = exact and np.array_equal(steps * step, lengths[block])
        bins = np.where(measured[block], spells.state[block], np.intp(len(states))).astype(np.intp, copy=False)
        for total, each in zip(totals, (lengths[block], steps), strict=True):
            total += np.bincount(bins, each, len(states) + 1)[:-1]
        duration[block] = steps
    notes.tally("instant_sojourns", instant, "Stays of no length, counted as one step")
    if moved:
        _note_rounding(totals[0], totals[1] * step, step, states, axis, notes)
    # Starts add up the rounded durations, so that sojourns that touch still do; a hole keeps a step at least.
    touching = same_unit.copy()
    touching[1:] &= completed[:-1] & (spells.start[1:] == spells.end[:-1])
    breaks, firsts = np.flatnonzero(~touching), np.flatnonzero(~same_unit)
    since = np.where(same_unit[breaks], spells.end[breaks - 1], origin)
    after_hole = same_unit[breaks] & (~completed[breaks - 1] | (spells.age[breaks] != 0))
    gaps = np.maximum(in_steps(spells.start[breaks] - since, step), after_hole).astype(np.int64)
    start = spells.start.view(np.int64)
    start[1:] = duration[:-1]
    start[firsts] = 0
    start[breaks] += gaps
    start[firsts[1:]] -= np.add.reduceat(start, firsts)[:-1]
    np.cumsum(start, out=start)
    entry_age = np.zeros(len(spells), dtype=np.int64)
    aged = np.flatnonzero(spells.age != 0)
    entry_age[aged] = np.nan_to_num(in_steps(spells.age[aged], step), nan=UNKNOWN_AGE)
    return Sojourns(spells.unit, spells.state, spells.next_state, duration, start, entry_age), exact


def _note_rounding(
    true: np.ndarray, rounded: np.ndarray, step: float, states: Sequence[Hashable], axis: Axis, notes: Notes
) -> None:
    """Compare each state's total time in completed sojourns before and after rounding."""
    shifts = {code: rounded[code] / true[code] - 1 for code in np.flatnonzero(true).tolist()}
    largest = sorted(sorted(shifts, key=lambda code: -abs(shifts[code]))[:8])
    moved = ", ".join(f"{states[code]!r} by {100 * shifts[code]:+z.2f}%" for code in largest)
    if len(shifts) > len(largest):
        moved += " and the others by less"
    details = {"step": axis.length_text(step), "shifts": moved}
    effect = "to steps of {step} moved the mean completed stay of {shifts}."
    if max(map(abs, shifts.values()), default=0) > COARSE_SHIFT:
        notes.warn("coarse_step", "Coarse step: rounding " + effect + " Give a shorter {--step}.", details=details)
    elif shifts:
        notes.add("rounding", "Rounding " + effect, details=details)
    for code in np.flatnonzero((true == 0) & (rounded > 0)).tolist():
        notes.warn(
            "step_is_mean",
            "Coarse step: no stay in {state!r} has a length, so its mean is just the step.",
            state=states[code],
        )
