"""What a visit says of the true state: sets of states, misclassification, and a first state that is in doubt."""

from __future__ import annotations

import numpy as np
from scipy import special

from smchain.inference.estimators.inspections.histories import BLANK, VisitHistories
from smchain.trajectories.inspections import Inspections
from smchain.trajectories.misclassification import Errors, error_matrix

_LARGEST_ODDS = 15.0


class Emissions:
    """The parameters are each estimated error's log odds against a right reading, and then those of the first state.

    The first state has a law only where some first visit leaves it in doubt. Otherwise it is taken as given.
    """

    def __init__(self, log: Inspections, errors: Errors, first_misread: bool) -> None:
        size = len(log.states)
        self._possible, self._first_misread = 1.0 * log.possible, first_misread
        self._given, self._free = error_matrix(errors, size) * ~np.eye(size, dtype=bool), np.zeros((size, size), bool)
        for pair, chance in errors.items():
            self._free[pair] = chance is None
        self.estimated = np.argwhere(self._free)
        openings = self._opening(self.matrix(np.zeros(len(self.estimated))))[log.records.seen[log.records.is_first]]
        in_doubt = (np.count_nonzero(openings, axis=1) > 1).any()
        shares = np.average(openings / openings.sum(axis=1, keepdims=True), axis=0, weights=log.unit_weights)
        self.first_states = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares) if in_doubt else 0]
        odds = np.log(shares[self.first_states[1:]] / shares.max())
        self.start = np.append(np.full(len(self.estimated), -2.5), odds)
        self.lower = np.full(len(self.start), -_LARGEST_ODDS)
        # Were a wrong reading likelier than the right one, the states could swap their names.
        self.upper = np.append(np.zeros(len(self.estimated)), np.full(len(odds), _LARGEST_ODDS))

    def matrix(self, theta: np.ndarray) -> np.ndarray:
        """`[true, seen]`: the misclassification matrix."""
        odds = np.eye(len(self._given))
        odds[self._free] = np.exp(theta[: np.count_nonzero(self._free)])
        return self._given + odds * ((1 - self._given.sum(axis=1)) / odds.sum(axis=1))[:, None]

    def first_law(self, theta: np.ndarray) -> np.ndarray | None:
        """The law of the true state at the first visit, if it is estimated."""
        if not len(self.first_states):
            return None
        law = np.zeros(len(self._given))
        law[self.first_states] = special.softmax(np.append(0.0, theta[len(self.estimated) :]))
        return law

    def _opening(self, matrix: np.ndarray) -> np.ndarray:
        return self._possible @ matrix.T if self._first_misread else self._possible

    def table(self, theta: np.ndarray) -> np.ndarray:
        """`[row, true state]`: the weights of each thing seen at a later visit, at a first, and last of a blank."""
        matrix, law = self.matrix(theta), self.first_law(theta)
        opening = self._opening(matrix) * (1.0 if law is None else law)
        return np.vstack([self._possible @ matrix.T, opening, np.ones(len(matrix))])

    def rows(self, histories: VisitHistories) -> np.ndarray:
        """Each visit's row of `table`."""
        return np.where(histories.seen == BLANK, -1, histories.seen + len(self._possible) * histories.is_first)

    def scores(self, theta: np.ndarray, histories: VisitHistories, smoothed: np.ndarray) -> np.ndarray:
        """`[history, parameter]`: the smoothed mean of the derivatives of the log weights (Fisher's identity)."""
        scores, rows = np.zeros((len(histories), len(theta))), self.rows(histories)
        for index, nudge in enumerate(1e-5 * np.eye(len(theta))):
            up, down = self.table(theta + nudge), self.table(theta - nudge)
            slopes = (up - down) / (1e-5 * np.maximum(up + down, 1e-300))
            scores[:, index] = histories.totals @ np.einsum("vs,vs->v", smoothed, slopes.take(rows, axis=0))
        return scores
