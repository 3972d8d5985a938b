"""`fit.observed`: the log's own failures, times and ratios."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from smchain.base.labels import label_index
from smchain.base.types import Duration
from smchain.errors import UndefinedError
from smchain.inference.estimate import Estimate, Numbers
from smchain.inference.formulas import check_interval_options, unseen_events
from smchain.inference.observed.history import NO_DOWN_STATE, History, Totals, is_never_repaired
from smchain.inference.observed.periods import round_periods
from smchain.inference.parts import FitParts
from smchain.models.query import Layout, Quantity

_BLOCKS = 10  # of the calendar: more would miss slow changes, and fewer would leave their spread unknown
_FAR_MORE = 2.0  # times its share
_FALSE_ALARM = 0.05  # the chance of naming any unit of a fleet whose units are alike
_Ratio = Callable[[Totals], tuple[np.ndarray, np.ndarray]]


class _Range(NamedTuple):
    """A ratio, the standard error of its logarithm, and its interval."""

    value: float
    error: float
    lower: float
    upper: float

    def inverse(self) -> _Range:
        value, lower, upper = (1 / each if each else math.inf for each in (self.value, self.upper, self.lower))
        return _Range(value, self.error, lower, upper)


class Observed:
    """What `fit.observed` returns: the log's own figures, which assume no model.

    They describe the time that was observed, where a fit's measures describe the long run or a new unit. Each interval
    is the widest of three, which take the failures, the units and ten periods of the calendar as independent.

    Attributes:
        failures: The number of failures.
        repairs: The number of repairs that were seen to end.
        up_time: The time that all units together were seen up.
        down_time: The time that they were seen down, or None if the log has no repair times.
        untimed_repairs: The failures whose repair time is unknown. The MTBF and the availability count each as an
            average repair.
        clock: The step and the origin of time.
        level: The confidence level of the intervals.

    >>> import smchain as smc
    >>> observed = smc.fit(smc.Trajectories.from_sequences(list("uuuduuuuuduuu"), down="d")).observed
    >>> observed.failures, observed.mtbf.estimate
    (2, 6.0)
    """

    def __init__(self, parts: FitParts, level: float = 0.95) -> None:
        check_interval_options(level, "auto")
        if not parts.down.any():
            raise UndefinedError(NO_DOWN_STATE)
        self._parts, self.clock, self.level = parts, parts.clock, level
        counts, is_down = parts.counts, parts.down[parts.counts.state]
        steps = counts.duration * counts.count.astype(float)
        self._up, self._down = float(steps[~is_down].sum()), float(steps[is_down].sum())
        if parts.paths is not None:
            self._up -= float(self._history.weight @ self._history.is_token)
        self.failures = parts.failures
        self.repairs = int(counts.count[is_down & counts.completed & ~parts.down[counts.next_state]].sum())
        self.up_time: Duration = self.clock.from_steps(self._up)
        self.down_time: Duration | None = self.clock.from_steps(self._down) if parts.repairs == "timed" else None
        self.untimed_repairs = 0 if parts.paths is None else int(self._history.untimed_repairs)
        self._filled = 1 + self.untimed_repairs / max(self.repairs, 1)  # all the down time, over what was seen

    def at_level(self, level: float) -> Observed:
        """The same figures with intervals at another confidence `level`, such as 0.9."""
        return self if level == self.level else Observed(self._parts, level)

    @functools.cached_property
    def _history(self) -> History:
        return History(self._parts)

    @functools.cached_property
    def never_repaired(self) -> bool:
        """Whether each unit's first failure is its last."""
        return is_never_repaired(self._parts)

    @functools.cached_property
    def mtbf(self) -> Estimate:
        """The observed time, up and down, for each failure. For units that are never repaired, the up time."""
        return self._estimate("observed MTBF", "duration", self._failures_a_step.inverse())

    @functools.cached_property
    def failure_frequency(self) -> Estimate:
        """One over the MTBF: the failures of one unit per unit of time (per day with timestamps)."""
        return self._estimate("observed failure frequency", "rate", self._failures_a_step)

    @functools.cached_property
    def mttr(self) -> Estimate:
        """The down time for each repair that was seen to end."""
        if not self.repairs or not self._down:
            raise UndefinedError("The log shows no repair from start to end, so it has no MTTR of its own.")
        ratio = self._widest(self._down / self.repairs, lambda each: (each.down, each.repairs), self._by_outage())
        return self._estimate("observed MTTR", "duration", ratio)

    @functools.cached_property
    def availability(self) -> Estimate:
        """The share of the observed time that was spent up."""
        if not self._up + self._down or (self.failures and not self._down) or self.down_time is None:
            raise UndefinedError("The log does not say how long its units were down, so it has no availability.")
        share = self._up / (self._up + self._filled * self._down)
        if not 0 < share < 1:  # Nothing shows how long a spell of the other kind would last.
            return self._estimate("observed availability", "probability", _Range(share, math.nan, 0.0, 1.0))
        odds = self._widest(self._down / self._up, lambda each: (each.down, each.up), self._by_cycle())
        lower, upper = (1 / (1 + self._filled * end) for end in (odds.upper, odds.lower))
        ratio = _Range(share, odds.error * (1 - share), lower, upper)
        return self._estimate("observed availability", "probability", ratio)

    @functools.cached_property
    def by_period(self) -> pd.DataFrame:
        """A row for each week, month, year or other round period in which any unit was observed.

        The columns are `start`, `end`, `failures`, `up_time`, `down_time`, `failure_frequency` (for one unit) and
        `availability`. Lengths of time are plain numbers, in days for timestamps.
        """
        history, step = self._history, self.clock.step_number
        if not history.has_calendar:
            raise UndefinedError("The log's times are ages and not dates, so it has no calendar periods.")
        edges, moments, names = round_periods(self.clock, int(history.start.min()), int(history.end.max()))
        totals = history.by_period(edges)
        time = np.where(totals.time > 0, totals.up + self._filled * totals.down, np.nan)
        columns = {
            "start": moments[:-1],
            "end": moments[1:],
            "failures": np.rint(totals.failures).astype(np.int64),
            "up_time": totals.up * step,
            "down_time": totals.down * step,
            "failure_frequency": totals.failures / time / step,
            "availability": totals.up / time,
        }
        return self._table(columns, pd.Index(names, name="period"))[(totals.time > 0) | (totals.failures > 0)]

    @functools.cached_property
    def worst_units(self) -> pd.DataFrame:
        """The units that failed at least twice as often as their share of the up time, and more than chance explains.

        The columns are `failures`, `expected` (that share of the fleet's failures), `ratio` and `down_time`, and the
        largest excess comes first. If all units had one constant rate, one log in twenty would list any.
        """
        units = self._history.by_unit
        failures, share = units.failures.astype(np.int64), np.minimum(units.up / (self._up or 1), 1)
        expected = self.failures * share
        chosen = np.flatnonzero((failures >= np.maximum(_FAR_MORE * expected, 2)) & (share > 0))
        chance = special.betainc(failures[chosen], self.failures - failures[chosen] + 1, share[chosen])
        chosen = chosen[chance * units.copies.sum() < _FALSE_ALARM]
        chosen = chosen[np.argsort((expected - failures)[chosen], kind="stable")]
        columns = {
            "failures": failures[chosen],
            "expected": expected[chosen],
            "ratio": failures[chosen] / expected[chosen],
            "down_time": units.down[chosen] * self.clock.step_number,
        }
        labels = self._parts.log.units
        return self._table(columns, label_index([labels[code] for code in chosen.tolist()], "unit"))

    @functools.cached_property
    def by_mode(self) -> pd.DataFrame:
        """The Pareto table: a row for each down state that a failure led to, commonest first.

        The columns are `failures`, `share`, `cumulative_share` and the `down_time` spent in that state.
        """
        counts, down = self._parts.counts, self._parts.down
        fails = counts.completed & ~down[counts.state] & down[counts.next_state]
        failures = np.bincount(counts.next_state[fails], counts.count[fails], len(down)).astype(np.int64)
        steps = np.bincount(counts.state, counts.duration * counts.count.astype(float), len(down))
        order = np.argsort(-failures, kind="stable")[: np.count_nonzero(failures)]
        columns = {
            "failures": failures[order],
            "share": failures[order] / max(self.failures, 1),
            "cumulative_share": failures[order].cumsum() / max(self.failures, 1),
            "down_time": steps[order] * self.clock.step_number,
        }
        return self._table(columns, label_index([counts.states[code] for code in order], "mode"))

    def _table(self, columns: Mapping[str, object], index: pd.Index) -> pd.DataFrame:
        """Without the columns on down time, if the log does not show it."""
        unknown = ("down_time", "availability") if self.down_time is None or (self.failures and not self._down) else ()
        return pd.DataFrame({name: column for name, column in columns.items() if name not in unknown}, index=index)

    def __repr__(self) -> str:
        from smchain.present.text.observed import observed_text

        return observed_text(self)

    def _repr_html_(self) -> str:
        from smchain.present.text.observed import observed_html

        return observed_html(self)

    @functools.cached_property
    def _failures_a_step(self) -> _Range:
        filled, count, tail = 0 if self.never_repaired else self._filled, self.failures, (1 - self.level) / 2
        time = self._up + filled * self._down
        if not time:
            raise UndefinedError("The log holds no observed time, so it has no failure rate of its own.")
        if not count:
            return _Range(0.0, math.nan, 0.0, unseen_events(self.level) / time)
        lower, upper = special.gammaincinv([count, count + 1], [tail, 1 - tail]) / time  # exact for a Poisson count
        poisson = _Range(count / time, count**-0.5, lower, upper)
        return self._widest(count / time, lambda each: (each.failures, each.up + filled * each.down), poisson)

    def _by_outage(self) -> _Range:
        """Down time per repair, if outages are independent. Under five tell no spread, and are taken as exponential."""
        value, tail = self._down / self.repairs, (1 - self.level) / 2
        if self.repairs < 5 or self._parts.paths is None:
            lower, upper = self._down / special.gammaincinv(self.repairs, [1 - tail, tail])
            return _Range(value, self.repairs**-0.5, lower, upper)
        runs = self._runs
        return self._clustered(value, runs.down, runs.repairs, runs.copies)

    def _by_cycle(self) -> _Range:
        """Down time per up time, if outages come at random."""
        outages, value = max(self.failures, self.repairs, 1), self._down / self._up
        if outages < 5 or self._parts.paths is None:
            spread = special.fdtri(2 * outages, 2 * outages, (1 + self.level) / 2)  # exact for exponential times
            return _Range(value, math.sqrt(2 / outages), value / spread, value * spread)
        error = math.sqrt(self._runs.copies @ self._runs.down**2) / self._down
        return self._around(value, error, outages)

    @functools.cached_property
    def _runs(self) -> Totals:
        return self._history.by_run

    @functools.cached_property
    def _groupings(self) -> list[Totals]:
        if self._parts.paths is None:
            return []
        history = self._history
        return [history.by_unit, *([history.by_period(history.even_periods(_BLOCKS))] if history.has_calendar else [])]

    def _widest(self, value: float, ratio: _Ratio, independent: _Range) -> _Range:
        ranges = [independent]
        for totals in self._groupings:
            above, below = ratio(totals)
            if totals.copies[(above > 0) | (below > 0)].sum() >= 3:  # The spread of two says next to nothing.
                ranges.append(self._clustered(value, above, below, totals.copies))
        _, errors, lowers, uppers = zip(*ranges, strict=True)
        return _Range(value, max(errors), min(lowers), max(uppers))

    def _clustered(self, value: float, above: np.ndarray, below: np.ndarray, copies: np.ndarray) -> _Range:
        """A ratio of sums over independent groups, by the linearised variance."""
        groups = copies[(above > 0) | (below > 0)].sum()
        variance = copies @ (above - value * below) ** 2 * groups / (groups - 1)
        return self._around(value, math.sqrt(variance) / (copies @ above), groups)

    def _around(self, value: float, error: float, groups: float) -> _Range:
        spread = math.exp(min(special.stdtrit(groups - 1, (1 + self.level) / 2) * error, 300))
        return _Range(value, error, value / spread, value * spread)

    def _estimate(self, name: str, quantity: Quantity, ratio: _Range) -> Estimate:
        layout = Layout(name, quantity, self.clock)
        parts = ratio.value, ratio.value * ratio.error, ratio.lower, ratio.upper
        value, se, lower, upper = (np.full((1, 1), part * layout.step_factor) for part in parts)
        return Estimate(layout, Numbers.of(value, se, lower, upper), self.level, "auto")
