"""One state's cause-specific hazards, fitted on steps at risk and jumps by covariate pattern and piece of age.

Each next state j has the rate r_j = exp(α_j(age) + x β_j), where α_j is constant on pieces. With one next state this
is the complementary log-log model. Either way exp(β) is a hazard ratio, whatever the step.
"""

from __future__ import annotations

import functools
import math

import numpy as np

from smchain.errors import LimitError
from smchain.inference.counts import Counts
from smchain.inference.estimators.regression.piecewise_laws import PiecewiseLaws
from smchain.inference.estimators.regression.state_hazards import CauseSlopes, HazardLikelihood, ending_slope
from smchain.laws.base import SojournLaw
from smchain.laws.log_forms import log_one_minus_exp
from smchain.laws.stepwise import competing_laws
from smchain.models.semi_markov.sensitivity import Gradient

_MOST_PIECES, _LEAST_JUMPS = 60, 8
_LEAST_PIECES, _LEAST_IN_TAIL = 25, 4
_MOST_CELLS = 30_000_000
_LARGEST_LOG = 300.0  # of a rate


def piece_ends(ages: np.ndarray, jumps: np.ndarray) -> np.ndarray:
    """The last age of each piece but the oldest, from the sorted ages of a transition's jumps.

    Pieces hold equal numbers of jumps, except that the youngest hold 1, 2, 4, ... so that a hazard that rises from
    nothing is followed. An age that fills a piece by itself gets one to itself.

    Within a piece, a hazard that rises is taken for a weaker effect, since the units at most risk leave it first. So
    pieces hold as little as one jump where there are few, which comes close to Cox's partial likelihood.
    """
    total, passed = jumps.sum(), np.cumsum(jumps)
    usual = max(_LEAST_JUMPS, math.sqrt(total / 2), total / _MOST_PIECES)
    size = min(usual, max(1, total // _LEAST_PIECES))
    young = np.cumsum(2.0 ** np.arange(math.ceil(math.log2(size))))
    marks = np.concatenate([young, np.arange(young.max(initial=0) + size, total, size)])
    last = np.searchsorted(passed, marks[marks <= total - size])
    ends = np.concatenate([ages[last], ages[jumps >= usual] - 1, ages[jumps >= usual]])
    # The oldest piece needs jumps of its own, since it also continues the law.
    after = total - np.append(0, passed)[np.searchsorted(ages, ends, side="right")]
    return np.unique(ends[(ends > 0) & (after >= min(usual, max(_LEAST_IN_TAIL, total // 6)))])


class RiskSets(HazardLikelihood):
    """A baseline's parameters are the log rates of its pieces.

    A segment is a run of ages over which no transition's piece changes: it follows the age `starts[segment]`.
    """

    def __init__(
        self, counts: Counts, pattern: np.ndarray, patterns: np.ndarray, modelled: np.ndarray, constant: bool
    ) -> None:
        super().__init__(counts, pattern, patterns)
        done, ends = self.done, self._ends
        ages, weights, cuts = ends[done], counts.count[done], []
        for cause in range(len(self.targets)):
            distinct, position = np.unique(ages[self.cause == cause], return_inverse=True)
            jumps = np.bincount(position, weights[self.cause == cause])
            cuts.append(distinct[:0] if constant else piece_ends(distinct, jumps))
        self.starts = np.unique(np.concatenate([[0], *cuts]))
        shape = len(self.targets), len(self._patterns), len(self.starts)
        if math.prod(shape) > _MOST_CELLS:
            raise LimitError(
                f"The units have {len(self._patterns):,} distinct rows of covariates. Round the numeric ones."
            )

        self._segment = np.searchsorted(self.starts, ages) - 1
        self.jumps = np.zeros(shape)
        np.add.at(self.jumps, (self.cause, self._pattern[done], self._segment), weights)
        self._leaving = self.jumps.sum(axis=0)
        self._staying = self._steps_up_to(ends - done) - self._steps_up_to(counts.entry_age)

        # For each next state: `[segment, piece]` indicators. A piece without jumps has no parameter and a rate of 0.
        self.pieces = []
        for own, seen in zip(cuts, self.jumps, strict=True):
            piece = np.searchsorted(own, self.starts, side="right")
            self.pieces.append(1.0 * (piece[:, None] == np.unique(piece[seen.any(axis=0)])))
        self._lay_out([[(-_LARGEST_LOG, _LARGEST_LOG)] * pieces.shape[1] for pieces in self.pieces], modelled)

    def _steps_up_to(self, ages: np.ndarray) -> np.ndarray:
        """`[pattern, segment]`: the steps lived from age 0 to each row's age."""
        segment, count = np.maximum(np.searchsorted(self.starts, ages) - 1, 0), self.counts.count.astype(float)
        stopping, steps = np.zeros((2, *self.jumps.shape[1:]))
        np.add.at(stopping, (self._pattern, segment), count)
        np.add.at(steps, (self._pattern, segment), count * (ages - self.starts[segment]))
        steps[:, :-1] += stopping[:, :0:-1].cumsum(axis=1)[:, ::-1] * np.diff(self.starts)
        return steps

    def start(self) -> np.ndarray:
        """The crude rates, and no effects."""
        theta, steps = np.zeros(len(self.whole)), (self._staying + self._leaving / 2).sum(axis=0)
        for jumps, pieces, own in zip(self.jumps, self.pieces, self.baselines, strict=True):
            theta[own] = np.log((jumps.sum(axis=0) @ pieces) / (steps @ pieces))
        return theta

    def rates(self, theta: np.ndarray, patterns: np.ndarray) -> np.ndarray:
        """`[next state, pattern, segment]`."""
        rates = []
        for cause, pieces in enumerate(self.pieces):
            effects = self.terms_of(cause, patterns) @ theta[self.coefficients[cause]]
            logs = np.clip(effects[:, None] + pieces @ theta[self.baselines[cause]], -_LARGEST_LOG, _LARGEST_LOG)
            rates.append(np.exp(logs) * pieces.any(axis=1))
        return np.array(rates)

    def to_parameters(self, by_log_rate: np.ndarray, patterns: np.ndarray) -> np.ndarray:
        """Turn derivatives `[next state, row, segment]` into `[row, parameter]`, given each row's pattern."""
        parts = []
        for cause, (slopes, pieces) in enumerate(zip(by_log_rate, self.pieces, strict=True)):
            parts += [slopes @ pieces, slopes.sum(axis=1, keepdims=True) * self.terms_of(cause, patterns)]
        return np.hstack(parts)

    @np.errstate(all="ignore")
    def value(self, theta: np.ndarray) -> float:
        rates = self.rates(theta, self._patterns)
        total, seen = rates.sum(axis=0), self.jumps > 0
        totals = np.broadcast_to(total, rates.shape)[seen]
        chances = np.log(rates[seen] / totals) + log_one_minus_exp(-totals)
        return float(self.jumps[seen] @ chances - (self._staying * total).sum())

    @np.errstate(all="ignore")
    def derivatives(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        patterns, rates = self._patterns, self.rates(theta, self._patterns)
        total = rates.sum(axis=0)
        shares = rates / np.where(total > 0, total, 1)
        # In ln R, the log-likelihood of leaving or staying has this slope and this curvature.
        ratio = np.where(total > 0, total / np.expm1(total), 1.0)
        slope = self._leaving * ratio - self._staying * total
        bend = self._leaving * ratio * np.maximum(total + ratio - 1, 0) + self._staying * total
        score = self.to_parameters(self.jumps - self._leaving * shares + slope * shares, patterns).sum(axis=0)
        blocks: list[list[np.ndarray]] = []
        for j, own in enumerate(self.pieces):
            blocks.append([])
            for k, other in enumerate(self.pieces):
                weight = shares[j] * (bend * shares[k] + (self._leaving - slope) * ((j == k) - shares[k]))
                left, right = self.terms_of(j, patterns), self.terms_of(k, patterns)
                top = [own.T * weight.sum(axis=0) @ other, own.T @ (weight.T @ right)]
                blocks[-1].append(np.block([top, [left.T @ weight @ other, left.T * weight.sum(axis=1) @ right]]))
        return score, np.block(blocks)

    @functools.cached_property
    def _stayed(self) -> np.ndarray:
        """`[row, segment]`: the steps that one sojourn outlasted."""
        first, last = self.counts.entry_age[:, None], (self._ends - self.done)[:, None]
        return np.maximum(np.minimum(last, np.append(self.starts[1:], np.inf)) - np.maximum(first, self.starts), 0)

    def scores(self, theta: np.ndarray) -> np.ndarray:
        done, rates = self.counts.completed, self.rates(theta, self._patterns)[:, self._pattern]
        slopes, rows = -rates * self._stayed, np.flatnonzero(done)
        at_jump = rates[:, rows, self._segment]
        slopes[:, rows, self._segment] += at_jump * ending_slope(at_jump.sum(axis=0))
        slopes[self.cause, rows, self._segment] += 1
        return self.to_parameters(slopes, self._patterns[self._pattern])

    def exposure(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rates = self.rates(theta, self._patterns)
        accrued = [np.einsum("rs,rs->r", own[self._pattern], self._stayed) for own in rates]
        return np.array(accrued), rates[:, self._pattern[self.done], self._segment]

    def cause_slopes(self, theta: np.ndarray, cause: int) -> CauseSlopes:
        pieces, rates = self.pieces[cause], self.rates(theta, self._patterns)[cause, self._pattern]
        terms = self.terms_of(cause, self._patterns)[self._pattern]
        return _PieceSlopes(
            (rates * self._stayed) @ pieces, terms, np.hstack([pieces[self._segment], terms[self.done]])
        )

    def _unit_rates(self, theta: np.ndarray, row: np.ndarray, factors: np.ndarray) -> np.ndarray:
        return self.rates(theta, row[None])[:, 0] * factors[:, None]

    def transitions(
        self, theta: np.ndarray, row: np.ndarray, factors: np.ndarray
    ) -> tuple[np.ndarray, list[SojournLaw]]:
        """A table can be saved, but a mixture has too many kernels to keep a table of each."""
        rates = self._unit_rates(theta, row, factors)
        if (factors == 1).all():
            return PiecewiseLaws(rates, self.starts).transitions()
        return competing_laws(self.starts, rates)

    def measure_slopes(
        self, theta: np.ndarray, row: np.ndarray, factors: np.ndarray, gradient: Gradient, first_edge: int
    ) -> tuple[np.ndarray, np.ndarray]:
        by_log_rate = PiecewiseLaws(self._unit_rates(theta, row, factors), self.starts).slopes(gradient, first_edge)
        return self.to_parameters(by_log_rate, row[None]), by_log_rate.sum(axis=2).T


class _PieceSlopes(CauseSlopes):
    """From each row's exposure in each piece. The logarithm of a rate is linear, so only the exposure bends."""

    def __init__(self, by_piece: np.ndarray, terms: np.ndarray, log_last: np.ndarray) -> None:
        self._by_piece, self._terms, self.log_last = by_piece, terms, log_last
        self.accrued = np.hstack([by_piece, by_piece.sum(axis=1, keepdims=True) * terms])

    def curvature(self, by_accrued: np.ndarray, by_log_last: np.ndarray) -> np.ndarray:
        of_terms = (self._terms.T * by_accrued) @ self.accrued
        pieces = self._by_piece.shape[1]
        return np.vstack([np.hstack([np.diag(by_accrued @ self._by_piece), of_terms[:, :pieces].T]), of_terms])
