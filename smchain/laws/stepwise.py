"""The laws of competing hazards that are constant over runs of ages."""

from __future__ import annotations

from typing import Any

import numpy as np

from smchain.laws.base import SojournLaw

_LEAST_RATE = 1e-150


def competing_laws(starts: np.ndarray, rates: np.ndarray) -> tuple[np.ndarray, list[SojournLaw]]:
    """The chance of each way out, and the law of the sojourns that take it.

    `rates[way, run]` holds from the age `starts[run]` to the next, and the last run has no end. A sojourn ends in a
    step with probability 1 − exp(−Σ rates), and takes each way in proportion to its rate.
    """
    rates = np.maximum(rates, _LEAST_RATE)
    total = rates.sum(axis=0)
    laws = [Stepwise(starts, total, own / total) for own in rates]
    chances = np.array([law.chance for law in laws])
    return chances / chances.sum(), [*laws]


class Stepwise(SojournLaw):
    """The sojourns that take one way out, which has `shares` of the `total` rate. Nothing is tabulated by step."""

    def __init__(self, starts: np.ndarray, total: np.ndarray, shares: np.ndarray) -> None:
        self.starts, self.total, self.shares = starts.astype(float), total, shares
        self._ends = np.append(self.starts[1:], np.inf)
        widths = self._ends - self.starts
        self._accrued = np.append(0, np.cumsum(total[:-1] * widths[:-1]))
        masses = shares * np.exp(-self._accrued) * -np.expm1(-total * widths)
        self.chance = float(masses.sum())
        self._earlier, self._later = np.append(0, np.cumsum(masses[:-1])), _sums_after(masses)
        self._later_steps = _sums_after(self._steps_left(self.starts, np.arange(len(starts))))

    @property
    def parameters(self) -> dict[str, Any]:
        return {"starts": self.starts.tolist(), "total": self.total.tolist(), "shares": self.shares.tolist()}

    def __repr__(self) -> str:
        return f"<Stepwise law: mean {self.mean():.6g} steps>"

    def _run(self, ages: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.starts, ages, side="right") - 1

    def _reaching(self, ages: np.ndarray, run: np.ndarray) -> np.ndarray:
        """The chance of outlasting each age, times this way's share there."""
        return self.shares[run] * np.exp(-self._accrued[run] - self.total[run] * (ages - self.starts[run]))

    def _sf(self, k: np.ndarray) -> np.ndarray:
        run = self._run(k)
        within = self._reaching(k, run) * -np.expm1(-self.total[run] * (self._ends[run] - k))
        return np.minimum((self._later[run] + within) / self.chance, 1)

    def _cdf(self, k: np.ndarray) -> np.ndarray:
        run = self._run(k)
        within = self._reaching(self.starts[run], run) * -np.expm1(-self.total[run] * (k - self.starts[run]))
        return np.minimum((self._earlier[run] + within) / self.chance, 1)

    def _pmf(self, k: np.ndarray) -> np.ndarray:
        run = self._run(k - 1)
        return self._reaching(k - 1, run) * -np.expm1(-self.total[run]) / self.chance

    def _steps_left(self, ages: np.ndarray, run: np.ndarray) -> np.ndarray:
        """The sum of the unscaled survival function from each age to the end of its run."""
        rate, endless = self.total[run], np.isinf(self._ends[run])
        steps = np.where(endless, 0, self._ends[run] - ages)
        exact = np.expm1(-rate * steps) / np.expm1(-rate) - steps * np.exp(-rate * steps)
        # The difference cancels where little happens in the run.
        series = rate * steps * (steps + 1) * (1 / 2 - rate * (4 * steps - 1) / 12)
        within = np.where(endless, -1 / np.expm1(-rate), np.where(rate * steps < 1e-5, series, exact))
        return steps * self._later[run] + self._reaching(ages, run) * within

    def _overshoot(self, after: int, order: int) -> float:
        if order > 1:
            return super()._overshoot(after, order)
        age = np.array([float(after)])
        run = self._run(age)
        return float((self._steps_left(age, run) + self._later_steps[run])[0] / self.chance)


def _sums_after(values: np.ndarray) -> np.ndarray:
    return np.append(np.cumsum(values[:0:-1])[::-1], 0)
