"""What a fit needs from an estimator of the kernel."""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from smchain.inference import formulas as intervals
from smchain.inference.counts import Counts
from smchain.models.semi_markov.kernel import Kernel
from smchain.models.semi_markov.sensitivity import Answer
from smchain.trajectories.sojourns import Sojourns

# From the positions of some outputs to a matrix with a row for each.
Chunks = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Spread:
    """For each output of a measure: its variance, and how far it rests on ages that were never observed."""

    variance: np.ndarray
    extrapolated: np.ndarray
    tail_effect: np.ndarray  # the part of a mean that accrues beyond the oldest observed ages
    by_state: np.ndarray | None = None  # [state, output]: the variance due to each state's sojourns


class Estimator(ABC):
    """An estimated kernel, and what the data say about any measure of it.

    Three masks split the states with no way out: `declared` absorbing, `never_left` though entered, and `unseen`.
    """

    pools_units = True  # whether the kernel stands for the whole fleet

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
    def influence(self, answer: Answer, groups: sparse.sparray) -> Chunks:
        """How much each output moves with the weight of each group of sojourns (the infinitesimal jackknife).

        `groups` is a sparse matrix `[group, row of the counts]`.
        """

    def kinds_of(self, sojourns: Sojourns) -> np.ndarray:
        """The row of the counts that holds each sojourn of the fitted log, or −1 if it was set aside."""
        return self.counts.rows_of(sojourns)

    def refitted(self, count: np.ndarray) -> Estimator:
        """The same estimator, with each row of the counts seen so many times."""
        return type(self)(self.counts.recounted(count), self.declared)  # type: ignore[call-arg, arg-type]

    def resampled(self, count: np.ndarray) -> tuple[Kernel, np.ndarray]:
        """The `kernel` and `unseen` of `refitted`, which are all that a bootstrap needs of it."""
        refitted = self.refitted(count)
        return refitted.kernel, refitted.unseen

    def alternatives(self, level: float) -> list[list[Kernel]]:
        """Kernels that the data allow and `spread` does not account for, in groups that vary independently."""
        return []

    def trials(self, answer: Answer) -> np.ndarray:
        """For each output, how many independent tries the data amount to. It is infinite for a certain value."""
        counts, visits = self.counts, answer.visits() * np.ones(len(answer.value))
        # A censored sojourn is a try if it outlasted the horizon.
        reached = np.where(counts.completed | self.never_left[counts.state], np.inf, counts.duration)
        order, sojourns = np.argsort(reached), np.zeros(visits.shape)
        first = np.searchsorted(reached[order], answer.horizon)
        for state in np.unique(counts.state):
            own = (counts.count * (counts.state == state))[order]
            sojourns[state] = np.append(own[::-1].cumsum()[::-1], 0)[first]
        matters = (visits > 0) & ~self.declared[:, None]
        return np.divide(sojourns, visits, out=np.full(visits.shape, np.inf), where=matters).min(axis=0)

    @functools.cached_property
    def oldest(self) -> np.ndarray:
        """For each state, the age beyond which the kernel is extrapolated."""
        return self.counts.oldest_ages()

    def outlasts_never_left(self, answer: Answer) -> np.ndarray:
        """Which outputs take a state that is never seen to be left to last longer than it was watched."""
        if not self.never_left.any():
            return np.zeros(len(answer.value), dtype=bool)
        return ((answer.visits() > 0) & (answer.horizon > self.oldest[:, None]))[self.never_left].any(axis=0)

    def auto_interval(self, answer: Answer, spread: Spread, se: np.ndarray, level: float) -> tuple[np.ndarray, ...]:
        """The bounds of `method="auto"`. They are the logit ones unless an estimator knows better."""
        return intervals.delta_interval(answer, intervals.normal_quantile(level) * se, "logit")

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
