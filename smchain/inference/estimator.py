"""What a fit needs from an estimator of the kernel."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from smchain.inference.counts import Counts
from smchain.models.kernel import Kernel
from smchain.models.sensitivity import Answer


@dataclass(frozen=True)
class Spread:
    """For each output of a measure: its variance, and how far it rests on ages that were never observed."""

    variance: np.ndarray
    extrapolated: np.ndarray
    tail_effect: np.ndarray  # the part of a mean that accrues beyond the oldest observed ages


class Estimator(ABC):
    """An estimated kernel, and what the data say about any measure of it.

    Three masks split the states with no way out: `declared` absorbing, `never_left` though entered, and `unseen`.
    """

    def __init__(self, kernel: Kernel, counts: Counts, absorbing: np.ndarray) -> None:
        self.kernel, self.counts, self.declared = kernel, counts, absorbing
        self.exposure = np.bincount(counts.state, counts.duration * counts.count.astype(float), kernel.size)
        seen = np.bincount(counts.state, minlength=kernel.size) > 0
        seen[kernel.targets] = True
        undeclared = kernel.absorbing & ~absorbing
        self.never_left, self.unseen = undeclared & seen, undeclared & ~seen

    @abstractmethod
    def spread(self, answer: Answer) -> Spread:
        """The delta method."""

    @abstractmethod
    def trials(self, answer: Answer) -> np.ndarray:
        """For each output, how many independent tries the data amount to. It is infinite for a certain value."""

    def escape_chance(self, answer: Answer, events: float) -> np.ndarray:
        """A bound on the chance that a state never seen to be left is left all the same, within the horizon.

        It takes a constant hazard high enough to expect `events` exits in the time that was observed there.
        """
        chance = np.zeros(len(answer.value))
        for state in np.flatnonzero(self.never_left):
            rate = events / max(self.exposure[state], 1e-9)
            chance += np.minimum(answer.visits()[state], 1) * -np.expm1(-rate * answer.horizon)
        return np.minimum(chance, 1)

    def least_mean(self, answer: Answer, events: float) -> float:
        """The lower bound of an infinite mean, by the same hazard."""
        if answer.trapped is None:
            return 0.0
        if answer.trapped[self.declared].any():
            return np.inf
        return float(answer.trapped @ self.exposure) / events
