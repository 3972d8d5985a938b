"""The forecast if the fitted model holds: units are alike, fail independently, and the calendar plays no part."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from smchain.inference.estimate import Numbers
from smchain.inference.forecasting.expectations import Expectation, Starts
from smchain.inference.forecasting.prediction import Cases, amount_limits, count_limits
from smchain.inference.intervals.estimation import estimate_of
from smchain.inference.intervals.options import Request
from smchain.inference.parts import KernelParts
from smchain.models.query import Layout, Query
from smchain.models.semi_markov.kernel import Kernel
from smchain.models.semi_markov.sensitivity import Answer

FAILURES, FAILING, DOWNTIME = "failures", "failing units", "downtime"


class Total(NamedTuple):
    """A fleet's total, in steps if it is a time. `variance` is that of the error of predicting it, by its `law`."""

    expected: float
    se: float
    lower: float
    upper: float
    prediction_lower: float
    prediction_upper: float
    extrapolated: bool
    variance: float
    law: Cases | None


class Moments(NamedTuple):
    """A total's mean with its confidence interval, and the variance that `chance` alone gives it."""

    mean: float
    se: float
    lower: float
    upper: float
    extrapolated: bool
    chance: float


def predicted(
    moments: Mapping[str, Moments], level: float, horizon: int, size: float, lost: float, fail_once: bool
) -> dict[str, Total]:
    """The totals of `size` units with their prediction limits. `lost` is the downtime that is certain, in steps."""
    totals: dict[str, Total] = {}
    for name, (mean, se, lower, upper, extrapolated, chance) in moments.items():
        variance = chance + se**2
        if name == DOWNTIME:
            low, high = amount_limits(mean, variance, level, lost, size * horizon)
            # A smooth law misses the chance that nothing fails at all.
            low = low if totals[FAILURES].prediction_lower else lost
        else:
            low, high = count_limits(mean, variance, level, size if name == FAILING else np.inf)
        # Where the log shows no spread, the confidence interval allows for what was never seen.
        low, high = min(low, np.rint(max(lower, 0))), max(high, np.rint(upper))
        if name == FAILING or (name == FAILURES and fail_once):
            high = min(high, np.rint(size - lost / horizon))
        totals[name] = Total(mean, se, lower, upper, low, high, extrapolated, variance, Cases.single(mean, variance))
    return totals


class SteadyForecast:
    """What the fit expects of some units over `horizon` steps. Units in the same place are worked out once."""

    def __init__(self, parts: KernelParts, starts: Starts, horizon: int, request: Request) -> None:
        self.parts, self.horizon, self._request = parts, horizon, request
        distinct, position = np.unique(np.c_[starts.state, starts.age, starts.known], axis=0, return_inverse=True)
        self._starts, self._position = Starts(distinct[:, 0], distinct[:, 1], distinct[:, 2] > 0), position.ravel()
        self._outcomes: dict[str, Callable[[Kernel, np.ndarray, int], Expectation]] = {
            FAILURES: Expectation.renewals if parts.repairs == "instant" else Expectation.failures,
            FAILING: Expectation.failing,
        }
        if parts.repairs == "timed":
            self._outcomes[DOWNTIME] = Expectation.downtime
        self._fitted = functools.cache(lambda name: self._outcomes[name](parts.estimator.kernel, parts.down, horizon))
        self._means = functools.cache(lambda name: self._fitted(name).answer(self._starts, len(parts.space)).value)
        self._variances = functools.cache(lambda name: self._fitted(name).variances(self._starts, self._means(name)))

    @property
    def has_downtime(self) -> bool:
        return DOWNTIME in self._outcomes

    def means(self, name: str) -> np.ndarray:
        """Each unit's mean outcome, which is NaN where the fit has no sojourn as old."""
        return self._means(name)[self._position]

    def variances(self, name: str) -> np.ndarray:
        """The variance of each unit's outcome, by chance alone."""
        if name == FAILING:
            return self.means(name) * (1 - self.means(name))
        return self._variances(name)[self._position]

    def probabilities(self, listed: np.ndarray, intervals: bool) -> Numbers:
        """The chance of failing of each unit in the mask `listed`. Without `intervals` its limits may be NaN."""
        # Only a gradient shows which units may reach a state of which the log says nothing.
        if not intervals and not self.parts.estimator.unseen.any():
            return Numbers.of(self.means(FAILING)[listed], *np.full((3, listed.sum()), np.nan))
        needed, position = np.unique(self._position[listed], return_inverse=True)
        most = None if self._request.band == "simultaneous" else self._fitted(FAILING).most_starts
        groups = np.split(needed, range(most, len(needed), most)) if most else [needed]
        numbers = [self._estimate("probability of failing", FAILING, self._starts.take(rows)) for rows in groups]
        parts = zip(*(vars(each).values() for each in numbers), strict=True)
        return Numbers(*(np.concatenate(part)[position, 0] for part in parts))

    def lost(self, weights: np.ndarray) -> float:
        """The downtime that is certain, of so many of each unit."""
        is_lost = (self.parts.estimator.declared & self.parts.down)[self._starts.state[self._position]]
        return float(self.horizon) * float(weights[is_lost].sum())

    def totals(self, weights: np.ndarray) -> dict[str, Total]:
        """Those of so many of each unit. They share one estimate, so its error is that of their sum, as a whole."""
        size, used, parts = float(weights.sum()), weights > 0, self.parts
        by_start, lost = np.bincount(self._position, weights), self.lost(weights)
        starts, shares = self._starts.take(by_start > 0), by_start[by_start > 0] / size
        moments = {}
        for name in self._outcomes:
            total = self._estimate(f"fleet's {name}", name, starts, shares, lost / size if name == DOWNTIME else 0.0)
            mean, se, lower, upper = (
                size * part.item() for part in (total.estimate, total.se, total.lower, total.upper)
            )
            chance = self.variances(name)[used] @ weights[used]
            moments[name] = Moments(mean, se, lower, upper, total.extrapolated.item(), chance)
        fail_once = parts.repairs != "instant" and bool(parts.estimator.declared[parts.down].all())
        return predicted(moments, self._request.level, self.horizon, size, lost, fail_once)

    def _estimate(
        self, title: str, name: str, starts: Starts, shares: np.ndarray | None = None, floor: float = 0.0
    ) -> Numbers:
        """Each start's outcome in steps, or their mean with weights `shares`."""
        parts = self.parts

        def evaluate(kernel: Kernel) -> list[Answer]:
            is_fitted = kernel is parts.estimator.kernel
            outcome = self._fitted(name) if is_fitted else self._outcomes[name](kernel, parts.down, self.horizon)
            answer = outcome.answer(starts, kernel.size, shares)
            return [replace(answer, value=np.maximum(answer.value, floor), floor=floor)]

        outputs = pd.RangeIndex(len(starts.age)) if shares is None else None
        layout = Layout(title, "probability" if shares is None else "count", parts.clock, outputs)
        return estimate_of(parts, Query(layout, evaluate), self._request).numbers
