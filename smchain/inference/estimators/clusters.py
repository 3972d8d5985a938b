"""Variances that treat each unit, rather than each sojourn, as one observation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from smchain.base.arguments import check_table_size
from smchain.errors import SmchainError
from smchain.inference.estimators.base import Estimator
from smchain.models.semi_markov.sensitivity import Answer
from smchain.trajectories.core import Trajectories

FEW_UNITS = 10
# Outputs times kinds of sojourn (or units) handled at once.
_CHUNK = 1_000_000


def in_chunks(outputs: int, width: int) -> list[np.ndarray]:
    """The positions of the outputs, in parts that fit in memory with `width` numbers each."""
    return np.array_split(np.arange(outputs), min(outputs, 1 + outputs * width // _CHUNK))


@dataclass(frozen=True, eq=False)
class Clusters:
    """`units[unit, row]`: how many of each unit's sojourns lie in each row of the estimator's counts."""

    units: sparse.csc_array

    @staticmethod
    def check(paths: Trajectories | None) -> Trajectories:
        if paths is None:
            raise SmchainError("This fit holds only counts, so it cannot tell the units apart. Fit the log itself.")
        if paths.arrays.unit[0] == paths.arrays.unit[-1] and paths.sojourn_weights[0] == 1:
            raise SmchainError("cluster=True compares the units with one another, but the log has only one.")
        return paths

    @classmethod
    def of(cls, estimator: Estimator, paths: Trajectories | None) -> Clusters:
        paths = cls.check(paths)
        rows = paths.arrays
        kind, unit = estimator.kinds_of(rows), np.cumsum(rows.is_first) - 1
        used, shape = kind >= 0, (unit[-1] + 1, len(estimator.counts.count))
        units = sparse.coo_array((np.ones(used.sum()), (unit[used], kind[used])), shape=shape)
        if paths.weights is not None:  # Like units are drawn, and vary, each on its own.
            check_table_size(paths.sojourn_weights.sum(), "Give cluster=False, which needs only the counts.")
            units = units.tocsr()[np.repeat(np.arange(shape[0]), paths.sojourn_weights[rows.is_first])]
        return cls(units.tocsc())

    def __len__(self) -> int:
        return self.units.shape[0]

    @property
    def inflation(self) -> float:
        """The sandwich's small-sample factor."""
        return len(self) / (len(self) - 1)

    def freedom(self, influence: np.ndarray) -> np.ndarray:
        """Satterthwaite's degrees of freedom for each row's variance, which are few if a few units dominate it."""
        squares = influence**2
        shares = squares / np.maximum(squares.sum(axis=1, keepdims=True), 1e-300)
        unevenness = ((shares - 1 / len(self)) ** 2).sum(axis=1)
        return 2 / np.maximum(unevenness, 2 / (len(self) - 1))

    def variances(self, influence: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
        """From `[output, unit]`: the sandwich variance, and the one that makes a normal interval a t one."""
        variance, side = self.inflation * (influence**2).sum(axis=1), (1 + level) / 2
        return variance, variance * (special.stdtrit(self.freedom(influence), side) / special.ndtri(side)) ** 2

    def variances_of(self, estimator: Estimator, answer: Answer, level: float) -> np.ndarray:
        """`variances` of a measure, as two rows."""
        influence = estimator.influence(answer, self.units)
        chunks = in_chunks(len(answer.value), max(self.units.shape))
        return np.hstack([self.variances(influence(rows), level) for rows in chunks])

    def evidence(self, estimator: Estimator, answer: Answer) -> np.ndarray:
        """That the units differ: 0 if clustering adds no variance, rising to 1 if it adds two standard errors of it."""
        influence = estimator.influence(answer, self.units)(np.arange(len(answer.value)))
        clustered, plain = self.inflation * (influence**2).sum(axis=1), estimator.spread(answer).variance
        excess = np.divide(clustered, plain, out=np.ones(len(plain)), where=plain > 0) - 1
        return np.clip(excess / (2 * np.sqrt(2 / self.freedom(influence))), 0, 1)
