"""The fitted hazards of every state, and the kernel that they give for one row of covariates."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from smchain.inference.counts import Counts
from smchain.inference.estimators.likelihood.estimator import LikelihoodEstimator, Maxima
from smchain.inference.estimators.likelihood.maximum import end_to_end, maximise
from smchain.inference.estimators.regression.risk_sets import RiskSets
from smchain.inference.estimators.regression.shaped import ShapedHazards
from smchain.inference.estimators.regression.shared_frailty import Posterior, SharedFrailty
from smchain.inference.estimators.regression.state_hazards import HazardLikelihood
from smchain.models.semi_markov.kernel import Kernel
from smchain.models.semi_markov.sensitivity import Answer, Gradient
from smchain.trajectories.core import Trajectories
from smchain.trajectories.sojourns import UNKNOWN_AGE, Sojourns

# "piecewise", "constant", or the name of a family for each pair of state codes.
Baseline = str | Mapping[tuple[int, int], str]


@dataclass(frozen=True, eq=False)
class PatternCounts:
    """A log's sojourns of known age. The rows of `counts` are told apart by `pattern` too.

    `kinds` gives each sojourn of the log its row. With `unit`, each row is one sojourn of that unit.
    """

    counts: Counts
    kinds: np.ndarray
    pattern: np.ndarray
    unit: np.ndarray | None
    units: int

    @classmethod
    def of(cls, paths: Trajectories, of_unit: np.ndarray, by_unit: bool) -> PatternCounts:
        rows, known = paths.arrays, paths.arrays.entry_age != UNKNOWN_AGE
        columns = rows.state, rows.next_state, rows.duration, rows.entry_age, of_unit[rows.unit]
        table = pd.DataFrame({index: column[known].astype(np.int64) for index, column in enumerate(columns)})
        kinds = np.full(len(rows), -1)
        kinds[known] = np.arange(len(table)) if by_unit else table.groupby(list(table)).ngroup()
        first = np.unique(kinds[known], return_index=True)[1]
        count = np.bincount(kinds[known], paths.sojourn_weights[known]).astype(np.int64)
        state, next_state, duration, entry_age, pattern = table.to_numpy()[first].T
        first_states = Counts.of(paths).first_states
        counts = Counts(paths.states, paths.clock, state, next_state, duration, entry_age, count, first_states)
        return cls(counts, kinds, pattern, rows.unit[known] if by_unit else None, len(paths.units))

    def recounted(self, count: np.ndarray) -> PatternCounts:
        unit = None if self.unit is None else self.unit[count > 0]
        return replace(self, counts=self.counts.recounted(count), pattern=self.pattern[count > 0], unit=unit)


@dataclass(eq=False)
class Hazards:
    """The regression of each state that is seen to be left.

    The masks `[from, to]` say which transitions the covariates act on, and which a frailty does. The states with a
    frail transition share one likelihood, whose last parameter is the variance and comes last of all.
    """

    rows: PatternCounts
    patterns: np.ndarray
    modelled: np.ndarray
    baseline: Baseline
    frail: np.ndarray

    def __post_init__(self) -> None:
        counts = self.rows.counts
        left = np.unique(counts.state[counts.completed]).tolist()
        rows = {state: np.flatnonzero(counts.state == state) for state in left}
        self.risk_sets = {state: self._of_state(state, own) for state, own in rows.items()}
        self._frail = {state: self.frail[state, each.targets] for state, each in self.risk_sets.items()}
        self.frail_states = shared = [state for state in left if self._frail[state].any()]
        alone = [state for state in left if state not in shared]
        parts = [maximise(self.risk_sets[state], self.risk_sets[state].start()) for state in alone]
        part_rows = [rows[state] for state in alone]
        self.frailty: SharedFrailty | None = None
        if shared:
            assert self.rows.unit is not None
            states = [self.risk_sets[state] for state in shared]
            units = [self.rows.unit[rows[state]] for state in shared]
            self.frailty = SharedFrailty(states, [self._frail[state] for state in shared], units, self.rows.units)
            parts.append(maximise(self.frailty, self.frailty.start()))
            part_rows.append(np.concatenate([rows[state] for state in shared]))
        self.maxima = Maxima(parts, part_rows)
        order = [*alone, *shared]
        self.slices = dict(zip(order, end_to_end(len(self.risk_sets[state].whole) for state in order), strict=True))
        self.converged = {state: parts[min(index, len(parts) - 1)].converged for index, state in enumerate(order)}

    def _of_state(self, state: int, rows: np.ndarray) -> HazardLikelihood:
        data = self.rows.counts.keeping(rows), self.rows.pattern[rows], self.patterns, self.modelled[state]
        if isinstance(self.baseline, str):
            return RiskSets(*data, constant=self.baseline == "constant")
        return ShapedHazards(*data, {j: name for (i, j), name in self.baseline.items() if i == state})

    @property
    def observations(self) -> int:
        return sum(int(self.rows.counts.count[rows].sum()) for rows in self.maxima.rows)

    def posterior(self, theta: np.ndarray) -> Posterior:
        """The units' factors, at any values of all the parameters."""
        assert self.frailty is not None
        return self.frailty.posterior(theta[self.maxima.slices[-1]])

    @functools.cached_property
    def factor_slopes(self) -> np.ndarray:
        """`[unit, parameter]`: the derivatives of the logarithm of each unit's mean factor."""
        assert self.frailty is not None
        own = self.maxima.slices[-1]
        return np.pad(self.frailty.factor_slopes(self.maxima.theta[own]), ((0, 0), (own.start, 0)))

    def kernel(self, theta: np.ndarray, row: np.ndarray, factor: float = 1.0, like: Kernel | None = None) -> Kernel:
        """That of a unit with a design row and a factor. States that the factor spares keep their laws in `like`."""
        sources, targets, probabilities, laws = [], [], [], []
        for state, each in self.risk_sets.items():
            if like is None or self._frail[state].any():
                factors = np.where(self._frail[state], factor, 1.0)
                chances, sojourn_laws = each.transitions(theta[self.slices[state]], row, factors)
            else:
                edges = like.leaving(state)
                chances, sojourn_laws = like.probabilities[edges], [like.laws[edge] for edge in edges]
            sources += [state] * len(chances)
            targets += each.targets.tolist()
            probabilities += chances.tolist()
            laws += sojourn_laws
        return Kernel(len(self.rows.counts.states), sources, targets, probabilities, laws)

    def slopes(self, gradient: Gradient, row: np.ndarray, factor: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives of a measure of that kernel: `[output, parameter]`, and in the factor's logarithm."""
        theta, first = self.maxima.theta, 0
        slopes, by_factor = np.zeros((gradient.outputs, len(theta))), np.zeros(gradient.outputs)
        for state, each in self.risk_sets.items():
            own, frail = self.slices[state], self._frail[state]
            if gradient.touches(range(first, first + len(frail))):
                factors = np.where(frail, factor, 1.0)
                slopes[:, own], by_cause = each.measure_slopes(theta[own], row, factors, gradient, first)
                by_factor += by_cause[:, frail].sum(axis=1)
            first += len(frail)
        return slopes, by_factor


class AtCovariates(LikelihoodEstimator):
    """The kernel of a unit whose design row is `row`."""

    pools_units = False

    def __init__(self, hazards: Hazards, row: np.ndarray, absorbing: np.ndarray) -> None:
        self.hazards, self.row = hazards, row
        super().__init__(hazards.maxima, hazards.rows.counts, absorbing)

    def kernel_of(self, theta: np.ndarray) -> Kernel:
        return self.hazards.kernel(theta, self.row)

    def slopes(self, answer: Answer) -> np.ndarray:
        return self.hazards.slopes(answer.gradient, self.row)[0]

    def kinds_of(self, sojourns: Sojourns) -> np.ndarray:
        return self.hazards.rows.kinds

    def refitted(self, count: np.ndarray) -> Self:
        return type(self)(replace(self.hazards, rows=self.hazards.rows.recounted(count)), self.row, self.declared)
