"""Looking for counter-examples to the ageing classes on a grid of times.

The cumulative hazard H = -log R is carried as an interval, so that rounding error is never a counter-example.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from smchain.errors import LimitError, UndefinedError
from smchain.laws.lifetimes.lifetime import Lifetime

_LAST_HAZARD = -math.log(1e-9)
_EVERY_STEP_UP_TO = 1000
_POINTS = 150
_PAIRED_POINTS = 50


@dataclass(frozen=True)
class Verdict:
    """Whether a property holds; usable in an `if`.

    When it does not, `reason` gives the counter-example in words, and `where` its times or states.
    """

    holds: bool
    reason: str = ""
    where: tuple[Any, ...] = ()

    def __bool__(self) -> bool:
        return self.holds

    def __repr__(self) -> str:
        return ("yes" if self.holds else "no") + (f": {self.reason}" if self.reason else "")


def default_grid(lifetime: Lifetime) -> np.ndarray:
    """Times from 0 until the reliability is 1e-9, spread both evenly and over the decades."""
    end = _grid_end(lifetime)
    if lifetime.step and end <= _EVERY_STEP_UP_TO * lifetime.step:
        return np.arange(max(round(end / lifetime.step), 2) + 1) * lifetime.step
    if lifetime.step:
        first = lifetime.step
    else:
        decades = end * 0.1 ** np.arange(1, 41)
        visible = lifetime.cumulative_hazard(decades) > max(1e-30, 1e5 * lifetime.absolute_error)
        first = decades[min(visible.sum(), len(decades) - 1)]
    spreads = [np.linspace(0, end, _POINTS + 1), np.geomspace(first, end, _POINTS)]
    grid = np.unique(lifetime.on_steps(np.concatenate([*spreads, np.arange(_POINTS) * lifetime.step])))
    for _ in range(12):  # A narrow law must not slip between two points.
        crowded = np.flatnonzero(np.diff(lifetime.cdf(grid)) > 0.02)
        finer = np.union1d(grid, lifetime.on_steps((grid[crowded] + grid[crowded + 1]) / 2))
        if len(finer) == len(grid):
            break
        grid = finer
    return grid


def _grid_end(lifetime: Lifetime) -> float:
    finite = math.isfinite(lifetime.mean)
    end = max(lifetime.on_steps(lifetime.mean) if finite else 1.0, lifetime.step)
    hazard = lifetime.cumulative_hazard(end)[0]
    for _ in range(18 if lifetime.step and not finite else 100):
        if hazard >= _LAST_HAZARD:
            break
        try:
            earlier, hazard = hazard, lifetime.cumulative_hazard(2 * end)[0]
        except LimitError:
            break
        end *= 2
        if not finite and not lifetime.step and 0 < hazard <= earlier * (1 + 1e-12):
            break  # Whatever still works will never fail.
    if hazard == 0:
        raise UndefinedError(
            f"Nothing has failed by time {lifetime.durations(end)}, so there is no lifetime to study. "
            "Check that a down state can be reached."
        )
    candidates = lifetime.on_steps(end * np.geomspace(1e-3, 1, 100))
    return float(np.append(candidates[lifetime.cumulative_hazard(candidates) >= _LAST_HAZARD], end)[0])


class HazardBracket:
    """H at some times, and the lowest and highest values that the stated accuracy leaves possible."""

    def __init__(self, lifetime: Lifetime, times: np.ndarray, tolerance: float) -> None:
        self.value, low, high = lifetime.hazard_range(times)
        error = lifetime.absolute_error
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            share = error * np.exp(self.value)
            low = np.where(share < 1, low - np.log1p(share), -math.log(2 * error))
            high = np.where(share < 1, high - np.log1p(-share), math.inf)
        self.low, self.high = low.clip(0) * (1 - tolerance), high * (1 + tolerance)


def classify(lifetime: Lifetime, grid: np.ndarray, tolerance: float) -> dict[str, Verdict]:
    """The verdict on each of the six classes, on a sorted grid that starts at 0."""
    hazard = HazardBracket(lifetime, grid, tolerance)
    verdicts = {
        **_rate_verdicts(lifetime, grid, hazard),
        **_average_verdicts(lifetime, grid, hazard),
        **_used_verdicts(lifetime, grid, hazard, tolerance),
    }
    if hazard.low[0] > 0:
        reason = f"a share {-math.expm1(-hazard.value[0]):.6g} has already failed at time 0"
        verdicts |= dict.fromkeys(["ifr", "ifra", "nbu"], Verdict(False, reason, (lifetime.durations(0.0),)))
    # Each class lies within the next, whose check can be the keener one.
    for narrow, wide in [("ifra", "nbu"), ("ifr", "ifra"), ("dfra", "nwu"), ("dfr", "dfra")]:
        if verdicts[narrow] and not verdicts[wide]:
            verdicts[narrow] = verdicts[wide]
    return verdicts


def _largest_move(low: np.ndarray, high: np.ndarray, rise: bool) -> tuple[int, int] | None:
    """The earlier and the later position of the clearest rise, or fall, if there is one for certain."""
    if not rise:
        fall = _largest_move(low[::-1], high[::-1], rise=True)
        return fall and (len(low) - 1 - fall[1], len(low) - 1 - fall[0])
    lowest = np.minimum.accumulate(high)
    if not np.any(low > lowest):
        return None
    with np.errstate(invalid="ignore"):
        later = int(np.nanargmax(np.where(low > lowest, low - lowest, np.nan)))
    return int(np.argmin(high[:later])), later


def _apart(first: float, second: float) -> tuple[str, str]:
    """Two numbers, with enough digits to tell them apart."""
    digits = next((n for n in range(4, 17) if f"{first:.{n - 1}g}" != f"{second:.{n - 1}g}"), 17)
    return f"{first:.{digits}g}", f"{second:.{digits}g}"


def time_text(lifetime: Lifetime, time: float) -> str:
    timestamps = lifetime.clock and lifetime.clock.has_timestamps
    return f"{time:.{12 if lifetime.step and not timestamps else 6}g}" + (" days" if timestamps else "")


def _rate_verdicts(lifetime: Lifetime, grid: np.ndarray, hazard: HazardBracket) -> dict[str, Verdict]:
    widths = np.diff(grid)
    low, high = (hazard.low[1:] - hazard.high[:-1]) / widths, (hazard.high[1:] - hazard.low[:-1]) / widths
    verdicts = {}
    for name, rise in [("ifr", False), ("dfr", True)]:
        verdicts[name] = Verdict(True)
        if move := _largest_move(low, high, rise):
            rates = _apart(*(max(hazard.value[i + 1] - hazard.value[i], 0) / widths[i] for i in move))
            times = [float(grid[i + side]) for i in move for side in (0, 1)]
            a, b, c, d = (time_text(lifetime, time) for time in times)
            reason = (
                f"the failure rate {'rises' if rise else 'falls'} from {rates[0]} on ({a}, {b}] "
                f"to {rates[1]} on ({c}, {d}]"
            )
            verdicts[name] = Verdict(False, reason, tuple(map(lifetime.durations, times)))
    return verdicts


def _average_verdicts(lifetime: Lifetime, grid: np.ndarray, hazard: HazardBracket) -> dict[str, Verdict]:
    verdicts = {}
    for name, rise in [("ifra", False), ("dfra", True)]:
        verdicts[name] = Verdict(True)
        if move := _largest_move(hazard.low[1:] / grid[1:], hazard.high[1:] / grid[1:], rise):
            rates = _apart(*(hazard.value[i + 1] / grid[i + 1] for i in move))
            times = [float(grid[i + 1]) for i in move]
            reason = (
                f"the average failure rate {'rises' if rise else 'falls'} from {rates[0]} up to "
                f"{time_text(lifetime, times[0])} to {rates[1]} up to {time_text(lifetime, times[1])}"
            )
            verdicts[name] = Verdict(False, reason, tuple(map(lifetime.durations, times)))
    return verdicts


def _used_verdicts(lifetime: Lifetime, grid: np.ndarray, hazard: HazardBracket, tolerance: float) -> dict[str, Verdict]:
    """NBU is H(s + t) >= H(s) + H(t). Every pair is tried if the sums stay on the grid, else a sample."""
    points = np.arange(1, len(grid))
    even = np.allclose(np.diff(grid), grid[1], rtol=1e-9, atol=0)
    most = _EVERY_STEP_UP_TO if even else _PAIRED_POINTS
    points = points[:: -(-len(points) // most)]
    first, second = (points[side] for side in np.triu_indices(len(points)))
    within = grid[first] + grid[second] <= grid[-1] * (1 + 1e-12)
    first, second = first[within], second[within]
    if even:
        joint, position = hazard, first + second
    else:
        sums, position = np.unique(grid[first] + grid[second], return_inverse=True)
        joint = HazardBracket(lifetime, sums, tolerance)
    excesses = {
        "nbu": hazard.low[first] + hazard.low[second] - joint.high[position],
        "nwu": joint.low[position] - hazard.high[first] - hazard.high[second],
    }
    verdicts = {}
    for name, excess in excesses.items():
        verdicts[name] = Verdict(True)
        if np.any(excess > 0):
            # The pair where the two chances differ most, which is the easiest to check.
            weight = np.exp(-np.minimum(hazard.value[first], 600))
            worst = np.argmax(np.where(excess > 0, -np.expm1(-excess.clip(0)) * weight + 1e-300, 0))
            mission, age = first[worst], second[worst]
            used = joint.value[position[worst]] - hazard.value[age]
            chances = _apart(-math.expm1(-used), -math.expm1(-hazard.value[mission]))
            reason = (
                f"a unit aged {time_text(lifetime, grid[age])} fails within "
                f"{time_text(lifetime, grid[mission])} with probability {chances[0]}, a new one {chances[1]}"
            )
            where = tuple(lifetime.durations(float(grid[point])) for point in (age, mission))
            verdicts[name] = Verdict(False, reason, where)
    return verdicts
