"""The fitted hazards of every state, and the kernel that they give for one row of covariates."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from smchain.errors import LimitError
from smchain.inference.counts import Counts
from smchain.inference.estimators.clusters import in_chunks
from smchain.inference.estimators.likelihood.estimator import LikelihoodEstimator, Maxima
from smchain.inference.estimators.likelihood.maximum import maximise
from smchain.inference.estimators.regression.risk_sets import RiskSets, ending_slope
from smchain.laws.base import SojournLaw
from smchain.laws.families import Geometric, NegativeBinomial
from smchain.laws.log_forms import QuickResidual
from smchain.laws.tabulated import Tabulated
from smchain.models.semi_markov.kernel import Kernel
from smchain.models.semi_markov.sensitivity import Answer, Gradient
from smchain.trajectories.core import Trajectories
from smchain.trajectories.sojourns import UNKNOWN_AGE, Sojourns

_LONGEST_TABLE = 10_000_000


@dataclass(frozen=True, eq=False)
class Hazards:
    """The regression of each state that is seen to be left.

    The rows of `counts` are told apart by `pattern` too, and `kinds` gives each sojourn of the log its row.
    """

    counts: Counts
    pattern: np.ndarray
    kinds: np.ndarray
    patterns: np.ndarray
    modelled: np.ndarray  # [from, to]: whether covariates act on a transition
    constant: bool
    risk_sets: dict[int, RiskSets] = field(init=False)
    maxima: Maxima = field(init=False)

    def __post_init__(self) -> None:
        counts = self.counts
        rows = {
            int(state): np.flatnonzero(counts.state == state) for state in np.unique(counts.state[counts.completed])
        }
        risk_sets = {
            state: RiskSets(counts.keeping(own), self.pattern[own], self.patterns, self.modelled[state], self.constant)
            for state, own in rows.items()
        }
        maxima = Maxima([maximise(each, each.start()) for each in risk_sets.values()], list(rows.values()))
        object.__setattr__(self, "risk_sets", risk_sets)
        object.__setattr__(self, "maxima", maxima)

    @classmethod
    def of(
        cls, paths: Trajectories, of_unit: np.ndarray, patterns: np.ndarray, modelled: np.ndarray, constant: bool
    ) -> Hazards:
        rows, known = paths.arrays, paths.arrays.entry_age != UNKNOWN_AGE
        columns = rows.state, rows.next_state, rows.duration, rows.entry_age, of_unit[rows.unit]
        table = pd.DataFrame({index: column[known].astype(np.int64) for index, column in enumerate(columns)})
        kinds = np.full(len(rows), -1)
        kinds[known] = table.groupby(list(table)).ngroup()
        first = np.unique(kinds[known], return_index=True)[1]
        count = np.bincount(kinds[known], paths.sojourn_weights[known]).astype(np.int64)
        state, next_state, duration, entry_age, pattern = table.to_numpy()[first].T
        first_states = Counts.of(paths).first_states
        counts = Counts(paths.states, paths.clock, state, next_state, duration, entry_age, count, first_states)
        return cls(counts, pattern, kinds, patterns, modelled, constant)


class _Laws:
    """One state's kernel from its rates `[next state, segment]`: a table up to the last segment, and a tail."""

    def __init__(self, rates: np.ndarray, starts: np.ndarray) -> None:
        if starts[-1] > _LONGEST_TABLE:
            raise LimitError(f"Sojourns last over {_LONGEST_TABLE:,} steps. Read the log with a coarser step.")
        self.rates, self.starts, self.widths, self.total = rates, starts, np.diff(starts), rates.sum(axis=0)
        self.shares, self.hazard = rates / np.where(self.total > 0, self.total, 1), -np.expm1(-self.total)
        self.lags = np.arange(1, starts[-1] + 1)
        segment = np.repeat(np.arange(len(self.widths)), self.widths)
        self.within = self.lags - 1 - starts[segment]
        accrued = np.append(0, np.cumsum(self.total[:-1] * self.widths))
        survival = np.exp(-accrued[segment] - self.within * self.total[segment])
        self.masses = (self.shares * self.hazard)[:, segment] * survival
        self.tails = np.exp(-accrued[-1]) * self.shares[:, -1]

    def transitions(self) -> tuple[np.ndarray, list[SojournLaw]]:
        chances, laws = self.masses.sum(axis=1) + self.tails, list[SojournLaw]()
        for chance, masses, tail in zip(chances, self.masses, self.tails, strict=True):
            kept, beyond = masses > 0, tail / chance if chance else 1.0
            laws.append(
                Tabulated.unchecked(
                    self.lags[kept], masses[kept] / (chance or 1), beyond, int(self.starts[-1]), self.hazard[-1]
                )
            )
        return chances / chances.sum(), laws

    def slopes(self, gradient: Gradient, first_edge: int) -> np.ndarray:
        """`[next state, output, segment]`: a measure's derivative in each logarithm of a rate."""
        # Sums of q times the gradient within each segment, and the same weighted by the steps already spent in it.
        plain = np.zeros((len(self.rates), gradient.outputs, len(self.starts)))
        waited, hazard, last = np.zeros(plain.shape[1:]), self.hazard[-1], int(self.starts[-1])
        chunks = in_chunks(gradient.outputs, last) if last else []  # With one segment there is only the tail.
        for cause, edge in enumerate(range(first_edge, first_edge + len(self.rates))):
            for rows in chunks:
                weighted = gradient.at(edge, self.lags, rows) * self.masses[cause]
                plain[cause, rows, :-1] = np.add.reduceat(weighted, self.starts[:-1], axis=1)
                waited[rows, :-1] += np.add.reduceat(weighted * self.within, self.starts[:-1], axis=1)
            plain[cause, :, -1] = self.tails[cause] * gradient.mean(edge, Geometric(hazard), last)
            later = gradient.mean(edge, QuickResidual(NegativeBinomial(2, hazard), 0), last + 1)
            waited[:, -1] += self.tails[cause] * (1 - hazard) / hazard * later
        ending = plain.sum(axis=0)
        waited[:, :-1] += ending[:, :0:-1].cumsum(axis=1)[:, ::-1] * self.widths
        return plain + self.rates[:, None] * (ending_slope(self.total) * ending - waited)


class AtCovariates(LikelihoodEstimator):
    """The kernel of a unit whose design row is `row`."""

    pools_units = False

    def __init__(self, hazards: Hazards, row: np.ndarray, absorbing: np.ndarray) -> None:
        self._hazards, self._row = hazards, row[None]
        super().__init__(hazards.maxima, hazards.counts, absorbing)

    def _laws(self, theta: np.ndarray) -> list[_Laws]:
        parts = zip(self._hazards.risk_sets.values(), self.maxima.slices, strict=True)
        return [_Laws(each.rates(theta[own], self._row)[:, 0], each.starts) for each, own in parts]

    def kernel_of(self, theta: np.ndarray) -> Kernel:
        sources, targets, probabilities, laws = [], [], [], []
        for (state, risk_sets), of_state in zip(self._hazards.risk_sets.items(), self._laws(theta), strict=True):
            chances, sojourn_laws = of_state.transitions()
            sources += [state] * len(chances)
            targets += risk_sets.targets.tolist()
            probabilities += chances.tolist()
            laws += sojourn_laws
        return Kernel(len(self._hazards.counts.states), sources, targets, probabilities, laws)

    def slopes(self, answer: Answer) -> np.ndarray:
        slopes = np.zeros((len(answer.value), len(self.maxima.theta)))
        parts = zip(self._hazards.risk_sets.items(), self._laws(self.maxima.theta), self.maxima.slices, strict=True)
        for (state, risk_sets), laws, own in parts:
            if answer.gradient.touches(edges := self.kernel.leaving(state)):
                slopes[:, own] = risk_sets.to_parameters(laws.slopes(answer.gradient, edges[0]), self._row)
        return slopes

    def kinds_of(self, sojourns: Sojourns) -> np.ndarray:
        return self._hazards.kinds

    def refitted(self, count: np.ndarray) -> AtCovariates:
        hazards = replace(self._hazards, counts=self.counts.recounted(count), pattern=self._hazards.pattern[count > 0])
        return AtCovariates(hazards, self._row[0], self.declared)
