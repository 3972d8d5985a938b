"""The nonparametric estimate of a kernel, and what the data say about any measure of it."""

from __future__ import annotations

import functools
import weakref
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from smchain.inference.counts import Counts
from smchain.inference.estimators.base import Chunks, Estimator, Spread
from smchain.inference.estimators.nonparametric.hazards import StateHazards
from smchain.inference.estimators.nonparametric.small_sample import corrected_interval, with_unseen_path
from smchain.inference.formulas import unseen_events
from smchain.laws.base import SojournLaw
from smchain.models.semi_markov.kernel import Kernel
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
        self.states: list[StateHazards] = []
        sources, targets, probabilities, laws = [], [], [], list[SojournLaw]()
        for state in range(len(counts.states)):
            hazards = StateHazards(counts, state, len(laws))
            chances, sojourn_laws = hazards.transitions()
            self.states.append(hazards)
            sources += [state] * len(chances)
            targets += hazards.targets.tolist()
            probabilities += chances.tolist()
            laws += sojourn_laws
        super().__init__(Kernel(len(counts.states), sources, targets, probabilities, laws), counts, absorbing)

    @functools.cached_property
    def unwatched_from(self) -> np.ndarray:
        """For each state, the youngest age at which a hazard of 0 was assumed for want of any sojourn at risk."""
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
        outputs = len(answer.value)
        tail_effect, largest = np.zeros((2, outputs))
        gradient, by_state = answer.gradient, np.zeros((len(self.states), outputs))
        for state in gradient.sources(self.kernel):
            hazards, own = self.states[state], by_state[state]
            slopes = hazards.tail_slopes(gradient)
            size = 1 + _CHUNK // len(hazards.age)
            for first in range(0, outputs, size):
                rows = np.arange(first, min(first + size, outputs))
                own[rows] = hazards.jacobian(gradient, rows, slopes)[1]
            if hazards.tail:
                effects = slopes[1] * hazards.tail.hazards
                tail_effect -= effects.sum(axis=1)
                least = np.where(np.isinf(answer.horizon) & (hazards.tail.mass < _SLIGHT), _SLIGHT, _NO_EFFECT)
                largest = np.maximum(largest, np.abs(effects).max(axis=1) / least)
        variance, room = by_state.sum(axis=0), np.fmin(answer.value - answer.floor, answer.headroom)
        extrapolated = (largest > room) & (variance > 0) & (room > 0)
        if np.isfinite(self.unwatched_from).any():
            reached = (answer.visits() > 0) & (answer.horizon >= self.unwatched_from[:, None])
            extrapolated |= (reached & np.isfinite(self.unwatched_from)[:, None]).any(axis=0)
        return Spread(variance, extrapolated, tail_effect * extrapolated, by_state)

    def auto_interval(self, answer: Answer, spread: Spread, se: np.ndarray, level: float) -> tuple[np.ndarray, ...]:
        """The logit interval with the allowances of `small_sample`."""
        assert spread.by_state is not None
        lower, upper = corrected_interval(self.states, self.kernel, answer, spread.by_state, se, level)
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
        visits = answer.visits()
        ages = np.broadcast_to(answer.horizon, answer.value.shape)
        trials = np.full(len(ages), np.inf)
        for state in np.flatnonzero(~self.declared & visits.any(axis=1)):
            matters = visits[state] > 0
            worth = self.states[state].sample_size(ages[matters])
            trials[matters] = np.minimum(trials[matters], worth / visits[state, matters])
        return trials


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
    branch = np.searchsorted(hazards.targets, own.next_state[done])
    cell = np.searchsorted(cells, branch * len(ages) + np.searchsorted(ages, ends[done]))

    def influence(rows: np.ndarray) -> np.ndarray:
        per_jump = hazards.jacobian(gradient, rows, slopes)[0] / hazards.at_risk
        expected = np.pad((per_jump * hazards.hazard)[:, by_age].cumsum(axis=1), ((0, 0), (1, 0)))
        by_kind = expected[:, entered] - expected[:, left]
        by_kind[:, done] += per_jump[:, cell]
        return (groups @ by_kind.T).T

    return influence
