"""What a regression and a frailty need of one state's cause-specific hazards, whatever their baseline.

Each next state j has a rate r_j in each step. A sojourn ends in a step with probability 1 − exp(−R), where R = Σ r_j,
and then goes to j with probability r_j / R. So its log-likelihood needs two numbers for each j: a_j, the sum of r_j
over the steps that it outlasted, and r_j in its last step. With a jump to c it is −Σ a_j + ln r_c + ln((1 − e^−R) / R).
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from smchain.inference.counts import Counts
from smchain.inference.estimators.likelihood.maximum import Objective
from smchain.laws.base import SojournLaw
from smchain.models.semi_markov.sensitivity import Gradient

# The bound for a coefficient of a standardised term.
_LARGEST_EFFECT = 40.0


def log_ending(total: np.ndarray) -> np.ndarray:
    """ln((1 − exp(−R)) / R)."""
    with np.errstate(all="ignore"):
        return np.where(total < 1e-8, -total / 2, np.log(-np.expm1(-total) / total))


def ending_slope(total: np.ndarray) -> np.ndarray:
    """The derivative of `log_ending`."""
    with np.errstate(all="ignore"):
        return np.where(total < 1e-3, total / 12 - 0.5, 1 / np.expm1(total) - 1 / total)


class HazardLikelihood(Objective):
    """θ holds, for each cause (next state) in turn, its baseline's parameters and then its coefficients.

    `pattern` gives each row of `counts` its row of `patterns`. A `factors` argument multiplies each cause's rate.
    """

    baselines: list[slice]
    coefficients: list[slice]

    def __init__(self, counts: Counts, pattern: np.ndarray, patterns: np.ndarray) -> None:
        self.counts, self.done = counts, counts.completed
        present, self._pattern = np.unique(pattern, return_inverse=True)
        self._patterns, self._ends = patterns[present], counts.entry_age + counts.duration
        self.targets, self.cause = np.unique(counts.next_state[self.done], return_inverse=True)
        self.completed = np.bincount(self.cause, counts.count[self.done]).astype(np.int64)
        self._largest_effect = _LARGEST_EFFECT / max(1, abs(patterns).max(initial=0) / 5)

    def _lay_out(self, bounds: Sequence[Sequence[tuple[float, float]]], modelled: np.ndarray) -> None:
        """From the bounds of each cause's baseline. `modelled[state]` says whether a next state has covariates."""
        self.baselines, self.coefficients, every = [], [], list[tuple[float, float]]()
        for own, target in zip(bounds, self.targets, strict=True):
            first = len(every)
            every += own
            if modelled[target]:
                every += [(-self._largest_effect, self._largest_effect)] * self._patterns.shape[1]
            self.baselines.append(slice(first, first + len(own)))
            self.coefficients.append(slice(first + len(own), len(every)))
        self.lower, self.upper = np.array(every, dtype=float).T
        self.whole = np.zeros(len(every), dtype=bool)

    def own(self, cause: int) -> slice:
        """Where all of a cause's parameters lie."""
        return slice(self.baselines[cause].start, self.coefficients[cause].stop)

    def terms_of(self, cause: int, patterns: np.ndarray) -> np.ndarray:
        """The columns of `patterns` that act on a next state: all or none."""
        own = self.coefficients[cause]
        return patterns[:, : own.stop - own.start]

    def entangled(self, undetermined: np.ndarray) -> np.ndarray:
        """A coefficient that runs off takes its baseline along, and its own profile covers both."""
        mask = undetermined.copy()
        for baseline, coefficients in zip(self.baselines, self.coefficients, strict=True):
            if mask[coefficients].any() and mask[baseline].all():
                mask[baseline] = False
        return mask

    @abstractmethod
    def start(self) -> np.ndarray:
        """Parameters to climb from."""

    @abstractmethod
    def exposure(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """a as `[cause, row]`, and the last step's rates as `[cause, row that ends in a jump]`."""

    @abstractmethod
    def cause_slopes(self, theta: np.ndarray, cause: int) -> CauseSlopes:
        """The derivatives of one cause's `exposure`."""

    @abstractmethod
    def transitions(
        self, theta: np.ndarray, row: np.ndarray, factors: np.ndarray
    ) -> tuple[np.ndarray, list[SojournLaw]]:
        """The chance of each next state and its sojourn law, for a unit whose design row is `row`."""

    @abstractmethod
    def measure_slopes(
        self, theta: np.ndarray, row: np.ndarray, factors: np.ndarray, gradient: Gradient, first_edge: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """A measure's derivatives: `[output, parameter]`, and `[output, cause]` in the logarithms of the factors."""


class CauseSlopes(ABC):
    """`[row, parameter of the cause]`: the derivatives of a, and of the logarithm of the last step's rate."""

    accrued: np.ndarray
    log_last: np.ndarray

    @abstractmethod
    def curvature(self, by_accrued: np.ndarray, by_log_last: np.ndarray) -> np.ndarray:
        """The second derivatives of those two, added up over the rows with these weights."""


class Expansion:
    """The derivatives of a state's log-likelihood at θ, given `factors[cause, row, node]` on its rates."""

    def __init__(self, state: HazardLikelihood, theta: np.ndarray) -> None:
        self._state, self._last = state, state.exposure(theta)[1]
        self._slopes = [state.cause_slopes(theta, cause) for cause in range(len(state.targets))]
        self._taken = (state.cause == np.arange(len(state.targets))[:, None])[:, :, None]

    def _by_log_last(self, factors: np.ndarray) -> np.ndarray:
        rates = factors[:, self._state.done] * self._last[:, :, None]
        return self._taken + rates * ending_slope(rates.sum(axis=0))

    def scores(self, factors: np.ndarray, groups: sparse.csc_array, chances: np.ndarray | None = None) -> np.ndarray:
        """`[node, group of rows, parameter]`. With `chances[row, node]`, the nodes are averaged into one."""
        done, by_log_last = self._state.done, self._by_log_last(factors)
        if chances is not None:
            factors = (factors * chances).sum(axis=2, keepdims=True)
            by_log_last = (by_log_last * chances[done]).sum(axis=2, keepdims=True)
        jumping, scores = groups[:, done], np.empty((factors.shape[2], groups.shape[0], len(self._state.whole)))
        for cause, slopes in enumerate(self._slopes):
            for node, own in enumerate(scores[:, :, self._state.own(cause)]):
                own[:] = jumping @ (by_log_last[cause, :, node, None] * slopes.log_last)
                own -= groups @ (factors[cause, :, node, None] * slopes.accrued)
        return scores

    @np.errstate(all="ignore")
    def information(self, factors: np.ndarray, chances: np.ndarray) -> np.ndarray:
        """Minus the second derivatives, averaged over the nodes."""
        state, weights = self._state, chances * self._state.counts.count[:, None]
        rates, jumps = factors[:, state.done] * self._last[:, :, None], weights[state.done]
        total = np.maximum(rates.sum(axis=0), 1e-300)
        shares, first = rates / total, ending_slope(total)
        # R² times the second derivative of `log_ending`.
        second = 1 - (total / 2 / np.sinh(total / 2)) ** 2
        information = np.zeros((len(state.whole), len(state.whole)))
        for j, mine in enumerate(self._slopes):
            by_log_last = ((self._taken[j] + rates[j] * first) * jumps).sum(axis=1)
            information[state.own(j), state.own(j)] -= mine.curvature(-(factors[j] * weights).sum(axis=1), by_log_last)
            for k, theirs in enumerate(self._slopes):
                bend = ((second * shares[j] * shares[k] + (j == k) * rates[j] * first) * jumps).sum(axis=1)
                information[state.own(j), state.own(k)] -= (mine.log_last.T * bend) @ theirs.log_last
        return information
