"""The sojourn laws that piecewise-constant rates give, and a measure's derivatives in those rates."""

from __future__ import annotations

import numpy as np
from scipy import special

from smchain.errors import LimitError
from smchain.inference.estimators.clusters import in_chunks
from smchain.inference.estimators.regression.state_hazards import ending_slope
from smchain.laws.base import SojournLaw
from smchain.laws.families import Geometric, NegativeBinomial
from smchain.laws.tabulated import Tabulated
from smchain.models.semi_markov.sensitivity import Gradient

_LONGEST_TABLE = 10_000_000


class _TwoWaits(NegativeBinomial):
    """The law with n = 2 in closed form, which is many times quicker than the incomplete beta function."""

    def __init__(self, p: float) -> None:
        super().__init__(2, p)

    def _none_in(self, trials: np.ndarray | int) -> np.ndarray:
        return np.exp(special.xlog1py(trials, -self.p))

    def _pmf(self, k: np.ndarray) -> np.ndarray:
        return k * self.p**2 * self._none_in(k - 1)

    def _sf(self, k: np.ndarray) -> np.ndarray:
        return (1 + k * self.p) * self._none_in(k)

    def _overshoot(self, after: int, order: int) -> float:
        if order > 1:
            return super()._overshoot(after, order)
        return float((2 / self.p + after - 1) * self._none_in(after))


class PiecewiseLaws:
    """One state's kernel from its rates `[next state, segment]`: a table up to the last segment, and a tail."""

    def __init__(self, rates: np.ndarray, starts: np.ndarray) -> None:
        if starts[-1] > _LONGEST_TABLE:
            raise LimitError(f"Stays last over {_LONGEST_TABLE:,} steps. Read the log with a coarser step.")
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
            later = gradient.mean(edge, _TwoWaits(hazard), last + 1)
            waited[:, -1] += self.tails[cause] * (1 - hazard) / hazard * later
        ending = plain.sum(axis=0)
        waited[:, :-1] += ending[:, :0:-1].cumsum(axis=1)[:, ::-1] * self.widths
        return plain + self.rates[:, None] * (ending_slope(self.total) * ending - waited)
