"""The nonparametric estimate of a kernel, and what the data say about any measure of it."""

from __future__ import annotations

import functools
import weakref
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from smchain.inference.counts import Counts
from smchain.inference.estimators.base import Chunks, Estimator, Spread
from smchain.inference.estimators.nonparametric.hazards import StateHazards, fitted_kernel
from smchain.inference.estimators.nonparametric.risk_table import RiskTable
from smchain.inference.estimators.nonparametric.small_sample import corrected_interval, student_factor, with_unseen_path
from smchain.inference.formulas import normal_quantile, unseen_events
from smchain.models.semi_markov.sensitivity import Answer, Gradient

# Outputs times hazards handled at once, which bounds the memory of a long curve.
_CHUNK = 250_000
# A smaller relative effect of the tail is rounding error.
_NO_EFFECT = 1e-9
# A tail that holds under this share of a state's sojourns marks a long-run figure only if it moves it by as much.
_SLIGHT = 0.01
# An answer belongs to one kernel, and a study asks for several intervals of it.
_SPREADS = weakref.WeakKeyDictionary[Answer, Spread]()
_TRIALS = weakref.WeakKeyDictionary[Answer, np.ndarray]()


class ProductLimit(Estimator):
    """Every state's hazards and the kernel that they make. `absorbing` masks the states declared so."""

    def __init__(self, counts: Counts, absorbing: np.ndarray) -> None:
        self._table = table = RiskTable(counts)
        self.states = [StateHazards(table, state) for state in range(len(counts.states))]
        super().__init__(fitted_kernel(table, self.states), counts, absorbing)

    @functools.cached_property
    def _unwatched_from(self) -> np.ndarray:
        """For each state, the youngest age with no sojourn at risk."""
        # If all enter at an early age, the figures are said to be for a unit that reached it.
        early = (each.first_entry if each.first_entry <= _SLIGHT * each.oldest else 0 for each in self.states)
        ages = np.array([each.first_unwatched_age(age) for each, age in zip(self.states, early, strict=True)])
        return np.where(self.never_left, np.minimum(ages, [hazards.oldest + 1 for hazards in self.states]), ages)

    def spread(self, answer: Answer) -> Spread:
        """The delta method."""
        if answer not in _SPREADS:
            _SPREADS[answer] = self._spread(answer)
        return _SPREADS[answer]

    def _spread(self, answer: Answer) -> Spread:
        outputs, gradient = len(answer.value), answer.gradient
        by_state, tails = np.zeros((len(self.states), outputs)), []
        for state in gradient.sources(self.kernel):
            hazards = self.states[state]
            slopes, size = hazards.tail_slopes(gradient), 1 + _CHUNK // len(hazards.age)
            for first in range(0, outputs, size):
                rows = np.arange(first, min(first + size, outputs))
                by_state[state, first : first + size] = hazards.jacobian(gradient, rows, slopes)[1]
            if hazards.tail and slopes is not None:
                effects = slopes[1:] * hazards.tail.hazards[:, None]
                least = np.where(np.isinf(answer.horizon) & (hazards.tail.mass < _SLIGHT), _SLIGHT, _NO_EFFECT)
                tails.append((-effects.sum(axis=0), np.abs(effects).max(axis=0) / least))
        variance, extrapolated = np.add.reduce(by_state), self._reaches_unwatched_ages(answer)
        if not tails:
            return Spread(variance, extrapolated, np.zeros(outputs), by_state)
        (effect, size), room = np.swapaxes(tails, 0, 1), np.fmin(answer.value - answer.floor, answer.headroom)
        extrapolated |= (size.max(axis=0) > room) & (variance > 0) & (room > 0)
        return Spread(variance, extrapolated, effect.sum(axis=0) * extrapolated, by_state)

    def _reaches_unwatched_ages(self, answer: Answer) -> np.ndarray:
        """Which outputs rest on a hazard of 0 that was assumed for want of any sojourn at risk."""
        if not any(self._table.has_late_entry) and not np.count_nonzero(self.never_left):
            return np.zeros(len(answer.value), dtype=bool)
        unwatched = self._unwatched_from[:, None]
        if np.isinf(unwatched).all():
            return np.zeros(len(answer.value), dtype=bool)
        return ((answer.visits() > 0) & (answer.horizon >= unwatched) & np.isfinite(unwatched)).any(axis=0)

    def auto_interval(self, answer: Answer, spread: Spread, se: np.ndarray, level: float) -> tuple[np.ndarray, ...]:
        """The logit interval with the allowances of `small_sample`."""
        assert spread.by_state is not None
        quantile = normal_quantile(level)
        margin = quantile * student_factor(spread.by_state, self._table.sojourns, quantile) * se
        lower, upper = corrected_interval(self.states, self.kernel, answer, margin, quantile)
        if not answer.trend:
            return lower, upper
        with np.errstate(divide="ignore"):
            chance = -np.expm1(-unseen_events(level) / self.trials(answer))
        return with_unseen_path(answer, lower, upper, chance)

    def influence(self, answer: Answer, groups: sparse.sparray) -> Chunks:
        """See `Estimator.influence`."""
        return hazard_influence(self.states, self.counts, answer, groups)

    def trials(self, answer: Answer) -> np.ndarray:
        """For each output, how many independent tries the data amount to. It is infinite for a certain value."""
        if answer not in _TRIALS:
            _TRIALS[answer] = self._trials(answer)
        return _TRIALS[answer]

    def _trials(self, answer: Answer) -> np.ndarray:
        visits, ages = answer.visits(), answer.horizon
        ages = ages if np.shape(ages) == answer.value.shape else np.full(len(answer.value), ages)
        matters, worth = visits > 0, np.full((len(visits), len(ages)), np.inf)
        for state in (matters.any(axis=1) & ~self.declared).nonzero()[0].tolist():
            np.divide(self.states[state].sample_size(ages), visits[state], out=worth[state], where=matters[state])
        return np.minimum.reduce(worth)


def hazard_influence(states: Sequence[StateHazards], counts: Counts, answer: Answer, groups: sparse.sparray) -> Chunks:
    """See `Estimator.influence`. One more sojourn moves h_j(a) by (1{jumps to j at a} − h_j(a) 1{at risk}) / Y(a)."""
    parts = [
        _of_state(hazards, counts.keeping(counts.state == state), answer.gradient, groups[:, counts.state == state])
        for state, hazards in enumerate(states)
        if answer.gradient.touches(hazards.edges)
    ]
    return lambda rows: sum((part(rows) for part in parts), np.zeros((len(rows), groups.shape[0])))


def _of_state(hazards: StateHazards, own: Counts, gradient: Gradient, groups: sparse.sparray) -> Chunks:
    slopes, by_age = hazards.tail_slopes(gradient), np.argsort(hazards.age, kind="stable")
    ages, ends, done = hazards.age[by_age], own.entry_age + own.duration, own.completed
    entered, left = (np.searchsorted(ages, age, side="right") for age in (own.entry_age, ends))
    # Cells are sorted by next state and then by age.
    cells = hazards.branch * len(ages) + np.searchsorted(ages, hazards.age)
    branch = np.unique(own.next_state[done], return_inverse=True)[1]
    cell = np.searchsorted(cells, branch * len(ages) + np.searchsorted(ages, ends[done]))

    def influence(rows: np.ndarray) -> np.ndarray:
        per_jump = hazards.jacobian(gradient, rows, slopes)[0] / hazards.at_risk
        expected = np.pad((per_jump * hazards.hazard)[:, by_age].cumsum(axis=1), ((0, 0), (1, 0)))
        by_kind = expected[:, entered] - expected[:, left]
        by_kind[:, done] += per_jump[:, cell]
        return (groups @ by_kind.T).T

    return influence
