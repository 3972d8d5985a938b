"""One state's cause-specific hazards, fitted on steps at risk and jumps by covariate pattern and piece of age.

Each next state j has the rate r_j = exp(α_j(age) + x β_j), where α_j is constant on pieces. A sojourn ends in a step
with probability 1 − exp(−R), where R = Σ r_j, and then goes to j with probability r_j / R. With one next state this
is the complementary log-log model. Either way exp(β) is a hazard ratio, whatever the step.
"""

from __future__ import annotations

import math

import numpy as np

from smchain.errors import LimitError
from smchain.inference.counts import Counts
from smchain.inference.estimators.likelihood.maximum import Objective
from smchain.laws.log_forms import log_one_minus_exp

_MOST_PIECES, _LEAST_JUMPS = 60, 8
_MOST_CELLS = 30_000_000
# Bounds for a coefficient of a standardised term, and for a logarithm of a rate.
_LARGEST_EFFECT, _LARGEST_LOG = 40.0, 300.0


def piece_ends(ages: np.ndarray, jumps: np.ndarray) -> np.ndarray:
    """The last age of each piece but the oldest, from the sorted ages of a transition's jumps.

    Pieces hold equal numbers of jumps, except that the youngest hold 1, 2, 4, ... so that a hazard that rises from
    nothing is followed. An age that fills a piece by itself gets one to itself.
    """
    total, passed = jumps.sum(), np.cumsum(jumps)
    size = max(_LEAST_JUMPS, math.sqrt(total / 2), total / _MOST_PIECES)
    young = np.cumsum(2.0 ** np.arange(math.ceil(math.log2(size))))
    marks = np.concatenate([young, np.arange(young[-1] + size, total, size)])
    last = np.searchsorted(passed, marks[marks <= total - size])
    ends = np.concatenate([ages[last], ages[jumps >= size] - 1, ages[jumps >= size]])
    # The oldest piece needs jumps of its own, since it also continues the law.
    after = total - np.append(0, passed)[np.searchsorted(ages, ends, side="right")]
    return np.unique(ends[(ends > 0) & (after >= size)])


def ending_slope(total: np.ndarray) -> np.ndarray:
    """The derivative of ln((1 − exp(−R)) / R)."""
    with np.errstate(all="ignore"):
        return np.where(total < 1e-3, total / 12 - 0.5, 1 / np.expm1(total) - 1 / total)


class RiskSets(Objective):
    """θ holds, for each next state in turn, the log rates of its pieces and then its coefficients.

    `pattern` gives each row of `counts` its row of `patterns`. `modelled[j]` says whether a next state has covariates.
    A segment is a run of ages over which no transition's piece changes: it follows the age `starts[segment]`.
    """

    def __init__(
        self, counts: Counts, pattern: np.ndarray, patterns: np.ndarray, modelled: np.ndarray, constant: bool
    ) -> None:
        self._counts, done = counts, counts.completed
        self._ends = ends = counts.entry_age + counts.duration
        present, self._pattern = np.unique(pattern, return_inverse=True)
        self._patterns = patterns[present]
        self.targets, self._cause = np.unique(counts.next_state[done], return_inverse=True)
        ages, weights, cuts = ends[done], counts.count[done], []
        for cause in range(len(self.targets)):
            distinct, position = np.unique(ages[self._cause == cause], return_inverse=True)
            jumps = np.bincount(position, weights[self._cause == cause])
            cuts.append(distinct[:0] if constant else piece_ends(distinct, jumps))
        self.starts = np.unique(np.concatenate([[0], *cuts]))
        shape = len(self.targets), len(present), len(self.starts)
        if math.prod(shape) > _MOST_CELLS:
            raise LimitError(f"The units have {len(present):,} distinct rows of covariates. Round the numeric ones.")

        self._segment = np.searchsorted(self.starts, ages) - 1
        self.jumps = np.zeros(shape)
        np.add.at(self.jumps, (self._cause, self._pattern[done], self._segment), weights)
        self._leaving = self.jumps.sum(axis=0)
        self._staying = self._steps_up_to(ends - done) - self._steps_up_to(counts.entry_age)

        # For each next state: `[segment, piece]` indicators, and where its parameters lie. A piece without jumps has
        # no parameter and a rate of 0.
        self.pieces, self.baselines, self.coefficients, size = [], [], [], 0
        for cause, target in enumerate(self.targets):
            piece = np.searchsorted(cuts[cause], self.starts, side="right")
            self.pieces.append(1.0 * (piece[:, None] == np.unique(piece[self.jumps[cause].any(axis=0)])))
            middle = size + self.pieces[-1].shape[1]
            self.baselines.append(slice(size, middle))
            size = middle + (patterns.shape[1] if modelled[target] else 0)
            self.coefficients.append(slice(middle, size))
        self.upper, self.whole = np.full(size, _LARGEST_LOG), np.zeros(size, dtype=bool)
        for own in self.coefficients:
            self.upper[own] = _LARGEST_EFFECT / max(1, abs(patterns).max(initial=0) / 5)
        self.lower = -self.upper

    def _steps_up_to(self, ages: np.ndarray) -> np.ndarray:
        """`[pattern, segment]`: the steps lived from age 0 to each row's age."""
        segment, count = np.maximum(np.searchsorted(self.starts, ages) - 1, 0), self._counts.count.astype(float)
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

    def terms_of(self, cause: int, patterns: np.ndarray) -> np.ndarray:
        """The columns of `patterns` that act on a next state: all or none."""
        own = self.coefficients[cause]
        return patterns[:, : own.stop - own.start]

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

    def scores(self, theta: np.ndarray) -> np.ndarray:
        done, rates = self._counts.completed, self.rates(theta, self._patterns)[:, self._pattern]
        first, last = self._counts.entry_age[:, None], (self._ends - done)[:, None]
        stayed = np.maximum(np.minimum(last, np.append(self.starts[1:], np.inf)) - np.maximum(first, self.starts), 0)
        slopes, rows = -rates * stayed, np.flatnonzero(done)
        at_jump = rates[:, rows, self._segment]
        slopes[:, rows, self._segment] += at_jump * ending_slope(at_jump.sum(axis=0))
        slopes[self._cause, rows, self._segment] += 1
        return self.to_parameters(slopes, self._patterns[self._pattern])

    def entangled(self, undetermined: np.ndarray) -> np.ndarray:
        """A coefficient that runs off takes its baseline along, and its own profile covers both."""
        mask = undetermined.copy()
        for baseline, coefficients in zip(self.baselines, self.coefficients, strict=True):
            if mask[coefficients].any() and mask[baseline].all():
                mask[baseline] = False
        return mask
