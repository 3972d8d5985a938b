"""The mean cumulative number of failures of one unit, from the log alone.

It is Nelson's estimate with Lawless and Nadeau's robust variance ("Some simple robust methods for the analysis of
recurrent events"). Where a failure ends a unit's life, it is one less the Kaplan-Meier estimate.
"""

from __future__ import annotations

import numpy as np

from smchain.base.clock import is_scalar
from smchain.base.types import Times
from smchain.inference.estimate import Estimate, Numbers
from smchain.inference.estimators.clusters import FEW_UNITS
from smchain.inference.formulas import check_interval_options, normal_quantile, unseen_events
from smchain.inference.observed.history import History
from smchain.models.query import Layout


class MeanCumulative:
    """The failures of a log by age, and the units under observation at each age."""

    def __init__(self, history: History) -> None:
        self._history, rows = history, history.rows
        first, birth = rows.is_first, np.zeros(len(history.copies), dtype=np.int64)
        # An age at entry is the unit's own if it fails only once, or if the log counts time from new. Otherwise it
        # runs from a repair. All units must share one time axis, or those that had not yet failed would be set apart.
        entry, start = rows.entry_age[first], history.start[first]
        on_the_clock = start if history.clock.has_timestamps else start + history.clock.origin / history.clock.step
        are_ages = history.never_repaired or np.all((entry == 0) | (np.abs(on_the_clock - entry) <= 1))
        birth[rows.unit[first]] = start - np.maximum(entry, 0) * are_ages
        start, end = history.start - birth[rows.unit], history.end - birth[rows.unit]
        kept = ~history.is_down if history.never_repaired else np.ones(len(rows), dtype=bool)
        unit, start, end, fails = rows.unit[kept], start[kept], end[kept], history.fails[kept]
        opens = np.append(True, (unit[1:] != unit[:-1]) | (start[1:] != end[:-1]))[: len(unit)]
        # Unbroken spans of observation. A unit that fails as it is first seen was at risk then.
        self._unit, self._end = unit[opens], end[np.roll(opens, -1)]
        self._start = (start - ((start == end) & fails | (start == 0)))[opens]
        self._failed_unit = unit[fails]
        self._ages, self._failed_at = np.unique(end[fails], return_inverse=True)
        self._at_risk = self._watched(self._ages)
        self._rate = np.bincount(self._failed_at, history.copies[self._failed_unit], len(self._ages)) / self._at_risk
        self.oldest = int(self._end.max(initial=0))

    def _watched(self, ages: np.ndarray) -> np.ndarray:
        copies, size = self._history.copies[self._unit], len(ages) + 1
        entered, left = (np.searchsorted(ages, each, side="right") for each in (self._start, self._end))
        return (np.bincount(entered, copies, size) - np.bincount(left, copies, size)).cumsum()[:-1]

    def at(self, times: Times, level: float) -> Estimate:
        """The curve at these times. It is NaN beyond the oldest age observed."""
        check_interval_options(level, "auto")
        history, clock = self._history, self._history.clock
        steps = clock.to_steps(times)
        reached = np.searchsorted(self._ages, steps, side="right")
        value, se, lower, upper = (self._first_failures if history.never_repaired else self._nelson)(reached, level)
        asked, place = np.unique(steps, return_inverse=True)
        with np.errstate(divide="ignore"):  # Where nothing failed yet, the Poisson bound.
            unseen = np.where(steps > 0, unseen_events(level) / self._watched(asked)[place], 0)
        upper = np.where(value > 0, upper, -np.expm1(-unseen) if history.never_repaired else unseen)
        known = (steps <= self.oldest) | (history.never_repaired & (value == 1))
        value, se, lower, upper = (np.where(known, each, np.nan)[:, None] for each in (value, se, lower, upper))
        layout = Layout("mean cumulative failures", "count", clock, None if is_scalar(times) else clock.index(times))
        return Estimate(layout, Numbers.of(value, se, lower, upper), level, "auto")

    def _nelson(self, reached: np.ndarray, level: float) -> tuple[np.ndarray, ...]:
        copies = self._history.copies
        value, poisson = _running(self._rate)[reached], _running(self._rate / self._at_risk)
        entered, left = (np.searchsorted(self._ages, each, side="right") for each in (self._start, self._end))
        shares, variance = 1 / self._at_risk[self._failed_at], np.zeros(len(reached))
        for last in np.unique(reached):
            expected = poisson[np.minimum(left, last)] - poisson[np.minimum(entered, last)]
            residual = np.bincount(self._failed_unit, shares * (self._failed_at < last), len(copies))
            variance[reached == last] = copies @ (residual - np.bincount(self._unit, expected, len(copies))) ** 2
        if copies.sum() < 2:
            variance = poisson[reached]
        # A few units can look alike by chance.
        for_interval = np.maximum(variance, poisson[reached]) if copies.sum() < FEW_UNITS else variance
        spread = np.exp(normal_quantile(level) * np.sqrt(for_interval) / np.where(value > 0, value, 1))
        return value, np.sqrt(variance), value / spread, value * spread

    def _first_failures(self, reached: np.ndarray, level: float) -> tuple[np.ndarray, ...]:
        """Greenwood's variance, with the interval on the scale of the log cumulative hazard."""
        with np.errstate(divide="ignore", invalid="ignore"):
            hazard = _running(-np.log1p(-self._rate))[reached]
            error = np.sqrt(_running(self._rate / (self._at_risk * (1 - self._rate)))[reached])
            spread = np.exp(normal_quantile(level) * error / np.where(hazard > 0, hazard, 1))
            value, lower, upper = (-np.expm1(-each) for each in (hazard, hazard / spread, hazard * spread))
            se = np.exp(-hazard) * error
        ended = np.isinf(hazard)
        if ended.any():  # The last units at risk all failed: Clopper and Pearson's bound on their chance.
            last = int(np.argmax(self._rate == 1))
            survived = np.prod(1 - self._rate[:last]) * (1 - ((1 - level) / 2) ** (1 / self._at_risk[last]))
            se[ended], lower[ended], upper[ended] = 0.0, 1 - survived, 1.0
        return value, se, lower, upper


def _running(values: np.ndarray) -> np.ndarray:
    return np.append(0.0, values.cumsum())
