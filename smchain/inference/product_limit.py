"""The nonparametric estimate of a kernel, and what the data say about any measure of it."""

from __future__ import annotations

import functools

import numpy as np

from smchain.inference.counts import Counts
from smchain.inference.estimator import Estimator, Spread
from smchain.inference.hazards import StateHazards
from smchain.laws.base import SojournLaw
from smchain.models.kernel import Kernel
from smchain.models.sensitivity import Answer

# Outputs times hazards handled at once, which bounds the memory of a long curve.
_CHUNK = 250_000
# A smaller relative effect of the tail is rounding error.
_NO_EFFECT = 1e-9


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
        ages = np.array([hazards.first_unwatched_age() for hazards in self.states])
        return np.where(self.never_left, np.minimum(ages, [hazards.oldest + 1 for hazards in self.states]), ages)

    def spread(self, answer: Answer) -> Spread:
        """The delta method."""
        outputs = len(answer.value)
        variance, tail_effect, largest = np.zeros((3, outputs))
        gradient = answer.gradient
        for hazards in self.states:
            if not gradient.touches(hazards.edges):
                continue
            slopes = hazards.tail_slopes(gradient)
            for rows in np.array_split(np.arange(outputs), 1 + outputs * len(hazards.age) // _CHUNK):
                variance[rows] += hazards.jacobian(gradient, rows, slopes)[1]
            if hazards.tail:
                effects = slopes[1] * hazards.tail.hazards
                tail_effect -= effects.sum(axis=1)
                largest = np.maximum(largest, np.abs(effects).max(axis=1))
        room = np.fmin(answer.value - answer.floor, answer.headroom)
        extrapolated = (largest > _NO_EFFECT * room) & (variance > 0) & (room > 0)
        if np.isfinite(self.unwatched_from).any():
            reached = (answer.visits() > 0) & (answer.horizon >= self.unwatched_from[:, None])
            extrapolated |= (reached & np.isfinite(self.unwatched_from)[:, None]).any(axis=0)
        return Spread(variance, extrapolated, tail_effect * extrapolated)

    def trials(self, answer: Answer) -> np.ndarray:
        """For each output, how many independent tries the data amount to. It is infinite for a certain value."""
        visits = answer.visits()
        ages = np.broadcast_to(answer.horizon, answer.value.shape)
        trials = np.full(len(ages), np.inf)
        for state in np.flatnonzero(~self.declared & visits.any(axis=1)):
            matters = visits[state] > 0
            worth = self.states[state].sample_size(ages[matters])
            trials[matters] = np.minimum(trials[matters], worth / visits[state, matters])
        return trials
