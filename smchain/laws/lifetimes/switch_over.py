"""The lifetime of a unit that is switched from one mode to another at a random time."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from smchain.base.arguments import probability_value, random_generator
from smchain.base.types import Seed
from smchain.errors import LimitError, ModelError, SmchainError
from smchain.laws.lifetimes.lifetime import MOST_STEPS, LawOrModel, Lifetime, area_beyond, checked_integral
from smchain.laws.scipy_laws import Law, as_frozen
from smchain.numerics import quadrature

_TIMES_AT_ONCE = 200
# The chance of an event, given the time of the switch and the time since.
ChanceIfSwitched = Callable[[np.ndarray, np.ndarray], np.ndarray]


class SwitchOver:
    """A unit lives by the law `before` until a time drawn from `switch`, then afresh by the law `after`.

    A spare that waits for the main unit to fail is the usual case. The three times are independent, and each
    law may be discrete or continuous:

        R(t) = R_before(t) R_switch(t) + (1 − γ) ∫_[0,t] R_before(x) R_after(t − x) dF_switch(x)

    Args:
        before: The lifetime while it waits, or None if it cannot fail then.
        switch: The law of the time of the switch, with `pdf` or `pmf`.
        after: The lifetime from the switch on.
        refusal: The probability (γ) that it refuses to start at the switch, and so fails.

    >>> from scipy import stats
    >>> SwitchOver(before=None, switch=stats.expon(scale=100), after=stats.expon(scale=50), refusal=0.1).mean()
    145.0
    """

    def __init__(self, *, before: LawOrModel | None, switch: Law, after: LawOrModel, refusal: float = 0.0) -> None:
        self.refusal = probability_value(refusal, "refusal", ModelError)
        before, switch, after = map(as_frozen, (before, switch, after))
        self.before: Any = before
        self.switch: Any = switch
        self.after: Any = after
        self._switch: Lifetime = Lifetime(switch, "switch")
        self._after: Lifetime = Lifetime(after, "after")
        self._before: Lifetime | None = None if before is None else Lifetime(before, "before")
        parts = [part for part in (self._before, self._switch, self._after) if part]
        if not hasattr(switch, "pmf" if self._switch.step else "pdf"):
            raise ModelError("switch must be a law with `pdf` or `pmf`, such as a scipy.stats law.")
        if any(part.clock and (part.clock.has_timestamps or part.step not in (0, 1)) for part in parts):
            raise ModelError("A model in a SwitchOver must count time in plain numbers, with a step of 1.")
        self.is_discrete = all(part.step == 1 for part in parts)

    def __repr__(self) -> str:
        return (
            f"SwitchOver(before={self.before!r}, switch={self.switch!r}, after={self.after!r}, refusal={self.refusal})"
        )

    @overload
    def sf(self, times: float) -> float: ...  # type: ignore[overload-overlap]
    @overload
    def sf(self, times: ArrayLike) -> np.ndarray: ...
    def sf(self, times: ArrayLike) -> float | np.ndarray:
        """The probability of outliving each of `times`."""

        def survives(switched: np.ndarray, since: np.ndarray) -> np.ndarray:
            return self._waits(switched) * (1 - self.refusal) * self._after.sf(since)

        return self._probability(times, self._waits, survives, before_zero=1.0)

    @overload
    def cdf(self, times: float) -> float: ...  # type: ignore[overload-overlap]
    @overload
    def cdf(self, times: ArrayLike) -> np.ndarray: ...
    def cdf(self, times: ArrayLike) -> float | np.ndarray:
        """The probability of having failed by each of `times`, with tiny values kept accurate."""

        def fails(switched: np.ndarray, since: np.ndarray) -> np.ndarray:
            later = self.refusal + (1 - self.refusal) * self._after.cdf(since)
            return self._fails_waiting(switched) + self._waits(switched) * later

        return self._probability(times, self._fails_waiting, fails, before_zero=0.0)

    def mean(self) -> float:
        """The mean lifetime."""
        if self._before is None:
            waiting, reaches_switch = self._switch.mean, 1.0
        else:
            step = 1.0 if self._before.step == self._switch.step == 1 else 0.0
            waiting = area_beyond(lambda times: self._waits(times) * self._switch.sf(times), 0.0, step)
            end = np.array([min(marks[-1] for marks in self._landmarks[:2])])
            reaches_switch = self._over_switch_times(end, lambda switched, _: self._waits(switched))[0]
        starts = (1 - self.refusal) * reaches_switch
        return float(waiting + (starts * self._after.mean if starts else 0.0))

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Seed = None) -> float | np.ndarray:
        """Random lifetimes.

        Args:
            size: The shape of the result. Without it, the result is one number.
            random_state: A seed or a NumPy generator, as in scipy.stats.
        """
        generator = random_generator(random_state)

        def draw(law: Any) -> np.ndarray:
            if not hasattr(law, "rvs"):
                raise ModelError(f"Cannot draw lifetimes: {law!r} has no `rvs`.")
            keyword = "seed" if "seed" in inspect.signature(law.rvs).parameters else "random_state"
            return np.maximum(law.rvs(size=size, **{keyword: generator}), 0)

        switched = draw(self.switch)
        waited = np.inf if self.before is None else draw(self.before)
        running = np.where(generator.random(size) < self.refusal, 0, draw(self.after))
        return np.where(waited <= switched, waited, switched + running)[()]

    def _waits(self, times: np.ndarray) -> np.ndarray:
        return self._before.sf(times) if self._before else np.ones(times.shape)

    def _fails_waiting(self, times: np.ndarray) -> np.ndarray:
        return self._before.cdf(times) if self._before else np.zeros(times.shape)

    def _probability(
        self,
        times: ArrayLike,
        unswitched: Callable[[np.ndarray], np.ndarray],
        switched: ChanceIfSwitched,
        before_zero: float,
    ) -> np.ndarray:
        """The probability of an event, given its chance without a switch and with one at a given time."""
        try:
            array = np.asarray(times, dtype=float)
        except (TypeError, ValueError):
            raise SmchainError(f"times must be plain numbers, not {times!r}.") from None
        values = np.where(array < 0, before_zero, np.where(array == np.inf, 1 - before_zero, np.nan))
        inside = (array >= 0) & (array < np.inf)
        if inside.any():
            ends = array[inside]
            batches = np.array_split(ends, -(-len(ends) // _TIMES_AT_ONCE))
            integrals = np.concatenate([self._over_switch_times(batch, switched) for batch in batches])
            values[inside] = np.minimum(self._switch.sf(ends) * unswitched(ends) + integrals, 1)
        return values[()]

    @functools.cached_property
    def _landmarks(self) -> tuple[np.ndarray, ...]:
        """Where each of the three curves bends or jumps."""

        def marks(part: Lifetime | None) -> np.ndarray:
            if part is None:
                return np.zeros(0)
            found = part.landmarks()
            return np.arange(found[-1] + 1) if part.step == 1 and found[-1] < 2000 else found

        return marks(self._before), marks(self._switch), marks(self._after)

    def _over_switch_times(self, ends: np.ndarray, outcome: ChanceIfSwitched) -> np.ndarray:
        """∫ outcome(x, t − x) dF_switch(x) over [0, t], for each t of `ends`."""
        law = self._switch
        at_once = law.cdf(0.0) * outcome(np.zeros(len(ends)), ends)
        if law.step:
            return at_once + self._over_switch_steps(ends, outcome)
        before, switch, after = self._landmarks
        fixed = np.tile(np.concatenate([[0], before, switch]), (len(ends), 1))
        edges = np.column_stack([fixed, ends[:, None] - after, ends])

        def rule(row: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
            # The panel's exact mass times the mean outcome, which an unbounded density cannot spoil.
            failed, survived = law.cdf([left, right]), law.sf([left, right])
            mass = np.where(failed[0] < 0.5, failed[1] - failed[0], survived[0] - survived[1]).clip(0)
            points = quadrature.nodes(left, right)
            with np.errstate(all="ignore"):
                density = np.reshape(self.switch.pdf(points.ravel()), points.shape)
            weights = quadrature.WEIGHTS * (np.nan_to_num(density, posinf=0) + 1e-300)
            values = outcome(points, np.maximum(ends[row, None] - points, 0))
            return mass * np.sum(weights / weights.sum(axis=1, keepdims=True) * values, axis=1)

        return at_once + checked_integral(rule, np.sort(edges.clip(0, ends[:, None]), axis=1))

    def _over_switch_steps(self, ends: np.ndarray, outcome: ChanceIfSwitched) -> np.ndarray:
        last = 64
        while last < ends.max() and self._switch.sf(last) > 0:
            last *= 2
            if last > MOST_STEPS:
                raise LimitError(f"switch spreads over more than {MOST_STEPS:,} steps. Use a coarser step.")
        steps = np.arange(1, last + 1)
        mass = np.asarray(self.switch.pmf(steps))
        steps, mass = steps[mass > 0], mass[mass > 0]
        counts = np.searchsorted(steps, ends, side="right")
        return np.array([mass[:n] @ outcome(steps[:n], end - steps[:n]) for end, n in zip(ends, counts, strict=True)])
