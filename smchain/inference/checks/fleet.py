"""The ways in which a real fleet departs from one renewal model: by unit, by period, at the start, and in bursts.

Each stretch of up time is cut into pieces by age and by calendar period. The failures in a piece are taken as Poisson,
at a rate that depends on its age and on the state in which the stretch began. Each departure adds factors to that one
model, so that their likelihood ratios can be compared, and the cause told from its side effects.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from smchain.base.phrases import counted
from smchain.inference.checks.results import INAPPLICABLE, ChiSquare
from smchain.inference.checks.scores import even_classes, length_words
from smchain.inference.observed.history import History, count_between, moment_text, time_between
from smchain.trajectories.sojourns import UNKNOWN_AGE

_LEAST_FAILURES = 15
_MOST_STRETCHES = 30_000  # A sample of this size shows every departure that is large enough to matter.
_AGE_CLASSES, _PERIODS, _MOST_ENTRY_STATES, _MOST_MOMENTS = 8, 8, 6, 5_000
_VARIANCES = np.geomspace(0.02, 30, 45)
_LEAST_IN_A_BURST = 4  # units
_BURST_ALARM = 0.01  # the chance of finding any burst where there is none


@dataclass(frozen=True)
class Departure:
    """A test of one cause. `size` is about the variance of the factor by which it moves the rate of failure."""

    test: ChiSquare
    size: float = 0.0
    gain: float = 0.0  # twice the log-likelihood that it adds, less twice its parameters
    since: str = ""  # for a change over time, when the latest regime began

    @property
    def p_value(self) -> float:
        return float(special.chdtrc(self.test.df, self.test.statistic)) if self.test.df else math.nan


@dataclass(frozen=True, eq=False)
class _Pieces:
    """Parts of stretches of up time, each within one class of age and one period."""

    unit: np.ndarray
    start: np.ndarray
    end: np.ndarray
    fails: np.ndarray
    is_first: np.ndarray  # whether it is part of a unit's first stretch, taken as new
    cell: np.ndarray  # its class of age and first state
    period: np.ndarray


@dataclass(frozen=True, eq=False)
class _Fitted:
    likelihood: float
    rate: np.ndarray  # of each piece
    factors: list[np.ndarray]
    variance: float  # of the units' own factors


class FleetDepartures:
    """The tests on one log. With `units_differ`, every model gives each unit a factor of its own."""

    def __init__(self, history: History, units_differ: bool = False) -> None:
        self._history, self._units_differ = history, units_differ

    @functools.cached_property
    def _periods(self) -> np.ndarray:
        return self._history.even_periods(_PERIODS)

    @functools.cached_property
    def _pieces(self) -> _Pieces | None:
        """None where too few failures tell a unit's age from the calendar."""
        history, rows = self._history, self._history.rows
        if not history.has_calendar:
            return None
        opens = np.flatnonzero(history.opens_run)
        closes = np.append(opens[1:], len(rows)) - 1
        kept = _sample(
            np.flatnonzero(~history.is_down[opens] & (history.end[closes] > history.start[opens])), rows.unit[opens]
        )
        opens, closes = opens[kept], closes[kept]
        start, end, fails, age = history.start[opens], history.end[closes], history.fails[closes], rows.entry_age[opens]
        birth = start - np.maximum(age, 0)
        if (
            fails.sum() < _LEAST_FAILURES
            or (fails & (birth != np.median(birth[rows.is_first[opens]].tolist() or [0]))).sum() < 5
        ):
            return None
        entry = rows.state[opens].astype(np.int64)
        rank = np.argsort(np.argsort(-np.bincount(entry), kind="stable"))
        stratum = 2 * np.minimum(rank[entry], _MOST_ENTRY_STATES) + (age == UNKNOWN_AGE)
        ages = _age_edges(start - birth, end - birth, fails)
        stretch, age_class, begins, ends = _cut(start, end, birth[:, None] + ages)
        part, period, begins, ends = _cut(begins, ends, self._periods[None, :])
        stretch, cell = stretch[part], (stratum[stretch] * len(ages) + age_class)[part]
        is_first = (rows.is_first[opens] & (age == 0))[stretch]
        return _Pieces(
            rows.unit[opens][stretch], begins, ends, fails[stretch] & (ends == end[stretch]), is_first, cell, period
        )

    @functools.cached_property
    def _weight(self) -> np.ndarray:
        assert self._pieces is not None
        return self._history.copies[self._pieces.unit]

    @functools.cached_property
    def _failures(self) -> float:
        assert self._pieces is not None
        return float(self._weight @ self._pieces.fails)

    @functools.cached_property
    def _plain(self) -> _Fitted:
        return self._fit([], self._units_differ)

    def _fit(self, classes: list[np.ndarray], units_differ: bool) -> _Fitted:
        """Proportional fitting of a factor for each class, with EM for the units' gamma factors."""
        pieces, weight = self._pieces, self._weight
        assert pieces is not None
        classes = [pieces.cell, *classes]
        length, failures = 1.0 * (pieces.end - pieces.start), weight * pieces.fails
        units, unit = np.unique(pieces.unit, return_inverse=True)
        copies, by_unit = self._history.copies[units], np.bincount(unit, pieces.fails)
        factors, observed = (
            [np.ones(each.max() + 1) for each in classes],
            [np.bincount(each, failures) for each in classes],
        )
        rate, own, variance, likelihood = np.ones(len(length)), np.ones(len(units)), 0.0, -math.inf
        for _ in range(60):
            exposure = weight * length * own[unit]
            for each, factor, seen in zip(classes, factors, observed, strict=True):
                expected = np.bincount(each, exposure * rate)
                change = np.divide(seen, expected, out=np.zeros(len(seen)), where=expected > 0)
                factor *= change
                rate *= change[each]
            expected = np.bincount(unit, length * rate)
            variance, rest = _best_variance(by_unit, expected, copies) if units_differ else (0.0, -copies @ expected)
            own = (1 + variance * by_unit) / (1 + variance * expected)
            own /= np.average(own, weights=copies)  # which speeds EM up
            before, likelihood = likelihood, float(failures[pieces.fails] @ np.log(rate[pieces.fails]) + rest)
            if abs(likelihood - before) < 0.01:
                break
        return _Fitted(likelihood, rate * own[unit], factors[1:], variance)

    def _ratio_test(self, fitted: _Fitted, df: int, words: str, since: str = "") -> Departure:
        statistic = max(2 * (fitted.likelihood - self._plain.likelihood), 0)
        return Departure(ChiSquare(statistic, df, words), (statistic - df) / self._failures, statistic - 2 * df, since)

    def units(self) -> Departure:
        """Whether each unit has a lasting factor of its own (a gamma frailty)."""
        if self._units_differ or self._history.never_repaired or len(self._history.copies) < 2:
            return Departure(INAPPLICABLE)
        if self._pieces is None:
            return Departure(ChiSquare())
        fitted = self._fit([], units_differ=True)
        statistic = max(2 * (fitted.likelihood - self._plain.likelihood), 0)
        shape = 1 / max(fitted.variance, _VARIANCES[0])
        tenth = special.gammaincinv(shape, 0.9) / shape
        words = f"one unit in ten fails over {tenth:.1f} times as often as the average"
        # A variance cannot be negative, which halves the p-value.
        test = ChiSquare(_as_chi_square(special.log_ndtr(-math.sqrt(statistic))) if statistic else 0.0, 1, words)
        return Departure(test, fitted.variance, statistic - 2)

    def mid_life(self) -> Departure:
        """Whether the first stretches of up time, which were taken as new, end as those after a repair do."""
        history, pieces = self._history, self._pieces
        if history.never_repaired or not (history.rows.is_first & (history.rows.entry_age == 0)).any():
            return Departure(INAPPLICABLE)
        if pieces is None:
            return Departure(ChiSquare())
        size, expected = pieces.cell.max() + 1, self._plain.rate * (pieces.end - pieces.start) * self._weight
        first, later = (np.bincount(pieces.cell, expected * rows, size) for rows in (pieces.is_first, ~pieces.is_first))
        variance = first * later / np.maximum(first + later, 1e-300)
        if variance.sum() < 3:
            return Departure(ChiSquare())
        classes = np.where(
            pieces.is_first & (variance[pieces.cell] > 0), 1 + even_classes(variance, 3, 2.0)[pieces.cell], 0
        )
        fitted = self._fit([classes], self._units_differ)
        youngest = classes == 1
        seen, elsewhere = self._weight[youngest] @ pieces.fails[youngest], fitted.factors[0][0]
        words = f"{counted(round(seen), 'unit')} failed soon after being first seen"
        if (ratio := fitted.factors[0][1] / max(elsewhere, 1e-300)) > 0:
            words = f"soon after they are first seen, units fail {_times(ratio)} as often as soon after a repair"
        return self._ratio_test(fitted, int(classes.max()), words)

    def drift(self) -> Departure:
        """Whether the rate of failure, at equal ages, differs between periods."""
        pieces, edges, clock = self._pieces, self._periods, self._history.clock
        if pieces is None or pieces.period.max() < 1:
            return Departure(ChiSquare())
        fitted = self._fit([pieces.period], self._units_differ)
        seen = np.bincount(pieces.period, self._weight * pieces.fails)
        # The exposure of each period, in failures at a common rate.
        due = np.bincount(pieces.period, self._weight * self._plain.rate * (pieces.end - pieces.start))
        due = np.divide(seen, fitted.factors[0], out=due * fitted.factors[0].mean() ** -1, where=seen > 0)
        before = seen.cumsum()[:-1], due.cumsum()[:-1]
        after = seen.sum() - before[0], due.sum() - before[1]
        rates = [(count + 0.5) / np.maximum(exposure, 1e-300) for count, exposure in (before, after)]
        cut = int(np.argmax(before[0] * np.log(rates[0]) + after[0] * np.log(rates[1])))
        since = moment_text(clock, edges[cut + 1])
        change = _times(rates[1][cut] / rates[0][cut])
        words = f"since {_when(since)}, units fail {change} as often as before, for the same time since a repair"
        return self._ratio_test(fitted, len(np.unique(pieces.period)) - 1, words, since)

    def shocks(self) -> Departure:
        """Whether some moments hold more failures, of different units, than the rate around them can explain."""
        history, pieces = self._history, self._pieces
        if history.copies.max() > 1 or len(history.copies) < _LEAST_IN_A_BURST:
            return Departure(INAPPLICABLE)
        if pieces is None:
            return Departure(ChiSquare())
        first, last = self._periods[[0, -1]]
        width = math.ceil((last - first) / min(2 * self._failures, _MOST_MOMENTS))
        edges = np.arange(first, last + width, width)
        expected = time_between(pieces.start, pieces.end, self._fit([pieces.period], self._units_differ).rate, edges)
        moment, unit = (pieces.end[pieces.fails] - 1 - first) // width, pieces.unit[pieces.fails]
        once = np.unique(moment * len(history.copies) + unit) // len(history.copies)
        seen = count_between(edges[once], np.ones(len(once)), edges)
        expected = np.maximum(expected, 1e-3)
        crowded = seen >= np.maximum(_LEAST_IN_A_BURST, 3 * expected)
        chance = np.where(crowded, special.gammainc(np.maximum(seen, 1), expected) * len(seen), 1.0)
        worst, burst = int(np.argmin(chance) if crowded.any() else np.argmax(seen)), chance < _BURST_ALARM
        share = (seen - expected)[burst].sum() / self._failures
        words = (
            f"{counted(seen[worst], 'unit')} failed within {length_words(history.clock, width)} around "
            f"{_when(moment_text(history.clock, edges[worst + 1]))}"
        )
        if burst.sum() > 1:
            words += (
                f", and {burst.sum()} such bursts hold {100 * seen[burst].sum() / self._failures:.0f} % of the failures"
            )
        deviance = 2 * (special.xlogy(seen, seen / expected) - seen + expected)[burst].sum()
        statistic = _as_chi_square(math.log(np.clip(chance[worst], 1e-300, 1)))
        # Bursts add this much to the variance of a count of failures, as a share of the Poisson variance.
        size = ((seen - expected)[burst] ** 2).sum() / self._failures if share else 0.0
        return Departure(ChiSquare(statistic, 1, words), size, deviance - 2 * burst.sum() * math.log(len(seen)))


def _sample(stretches: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """Every so-manyth unit of a large log, and if that leaves too much, every so-manyth stretch."""
    surplus = math.ceil(len(stretches) / _MOST_STRETCHES)
    stretches = stretches[unit[stretches] % np.clip(unit.max() // 200, 1, max(surplus, 1)) == 0]
    return stretches[:: max(math.ceil(len(stretches) / _MOST_STRETCHES), 1)]


def _age_edges(entry: np.ndarray, exit: np.ndarray, fails: np.ndarray) -> np.ndarray:
    """Classes of age that each hold little of the failures and little of the time, to follow a steep hazard."""
    classes = int(np.clip(fails.sum() ** 0.35, 3, 2 * _AGE_CLASSES))
    shares, ended = np.arange(1, classes) / classes, exit[fails]
    by_failures = np.quantile(ended, [shares[0] / 4, *shares, 1 - shares[0] / 4], method="inverted_cdf")
    grid = np.unique(np.linspace(0, exit.max(), 500).astype(np.int64))
    time = time_between(entry, exit, np.ones(len(exit)), grid).cumsum()
    by_time = grid[1:][np.searchsorted(time, time[-1] * shares[::2])]
    ages, ties = np.unique(ended, return_counts=True)
    common = ages[ties > max(0.03 * len(ended), 3)]  # such as a fixed service interval
    return np.unique(np.concatenate([[0, exit.max()], by_failures, by_time, common, common - 1])).astype(np.int64)


def _cut(start: np.ndarray, end: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, ...]:
    """The parts of stretches between their `edges[stretch, edge]`: the stretch and class of each, and its two ends."""
    reached = np.clip(edges, start[:, None], end[:, None])
    stretch, place = np.nonzero(np.diff(reached, axis=1))
    return stretch, place, reached[stretch, place], reached[stretch, place + 1]


def _best_variance(failures: np.ndarray, expected: np.ndarray, copies: np.ndarray) -> tuple[float, float]:
    """The variance of gamma factors that best explains the units' counts, and their part of the log-likelihood."""
    shape, (counts, position) = 1 / _VARIANCES[:, None], np.unique(failures, return_inverse=True)
    rising = special.gammaln(shape + counts) - special.gammaln(shape) - counts * np.log(shape)
    likelihood = rising @ np.bincount(position, copies) - ((shape + failures) * np.log1p(expected / shape)) @ copies
    best = int(likelihood.argmax())
    alike = -float(copies @ expected)
    return (float(_VARIANCES[best]), float(likelihood[best])) if likelihood[best] > alike else (0.0, alike)


def _as_chi_square(log_p_value: float) -> float:
    """The statistic on one degree of freedom that has this p-value."""
    return float(special.ndtri_exp(log_p_value - math.log(2)) ** 2)


def _times(ratio: float) -> str:
    return f"{ratio:,.0f} times" if ratio >= 10 else f"{ratio:.2g} times"


def _when(moment: str) -> str:
    """The text of `moment_text`, for a sentence."""
    return moment[:16].replace("T", " ") if moment[4:5] == "-" else f"time {moment}"
