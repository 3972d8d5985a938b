"""Linear systems of a set of states that is sure to be left, solved without subtraction.

The matrix is M = diag(row sums of W + exits) − W, for non-negative off-diagonal weights W. Following
Grassmann, Taksar and Heyman, each pivot is recomputed as a sum of weights. Only numbers of one sign are
ever added, so every entry of a solution keeps its relative accuracy, however stiff the model.
"""

from __future__ import annotations

from typing import TypeAlias, overload

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from smchain.errors import LimitError

DENSE_LIMIT = 6000  # states in a dense factor: 290 MB
_DENSE_ENOUGH = 400  # below this size, sparse bookkeeping costs more than it saves
_FILL_LIMIT = 3e7
_BLOCK = 16
_HUBS = 4
# Underflow loses 1e-308 of a jump's probability at most; this many jumps keep the total negligible.
_SAFE_JUMPS = 1e100
Matrix: TypeAlias = np.ndarray | sparse.csr_array


def summed(data: np.ndarray, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> sparse.csr_array:
    """A CSR array in which repeated entries are added up. The constructor of SciPy 1.13.0 keeps them apart."""
    return sparse.coo_array((data, (rows, columns)), shape=shape).tocsr()


@overload
def off_diagonal(weights: np.ndarray) -> np.ndarray: ...
@overload
def off_diagonal(weights: sparse.csr_array) -> sparse.csr_array: ...
def off_diagonal(weights: Matrix) -> Matrix:
    """A float copy without its diagonal: a dense array, or a CSR array that stores no zero."""
    if not sparse.issparse(weights):
        copy = np.array(weights, dtype=float)
        np.fill_diagonal(copy, 0.0)
        return copy
    entries = sparse.coo_array(weights)
    keep = (entries.row != entries.col) & (entries.data != 0)
    return summed(entries.data[keep].astype(float), entries.row[keep], entries.col[keep], entries.shape)


def dense(matrix: Matrix) -> np.ndarray:
    """The matrix as a NumPy array."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def divide_rows(matrix: Matrix, divisors: np.ndarray) -> Matrix:
    """Row i of a vector, a dense matrix or a CSR array over `divisors[i]`."""
    if isinstance(matrix, np.ndarray):
        return (matrix.T / divisors).T
    data = matrix.data / np.repeat(divisors, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape, copy=True)


class Elimination:
    """M factorised once, for any number of solves. Every state must lead to a positive exit.

    `weights` is dense or sparse and its diagonal is ignored. With probabilities M is I − P, and M⁻¹ counts
    visits; with rates it is minus the generator, and M⁻¹ holds times.
    """

    def __init__(self, weights: Matrix, exits: np.ndarray) -> None:
        weights, exits = off_diagonal(weights), np.asarray(exits, dtype=float)
        self._totals = weights.sum(axis=1) + exits
        with np.errstate(all="ignore"):
            self._factors = _prepare(divide_rows(weights, self._totals), exits / self._totals)
            jumps = self._factors.solve(np.ones(len(exits)), False).max(initial=0)
        if not jumps < _SAFE_JUMPS:
            self._factors = _LogFactors(weights, exits)

    def solve(self, right: np.ndarray) -> np.ndarray:
        """M⁻¹ right, for a vector or for the columns of a matrix."""
        right = np.asarray(right, dtype=float)
        if isinstance(self._factors, _LogFactors):
            return self._factors.solve(right, False)
        with np.errstate(over="ignore"):
            return self._factors.solve(divide_rows(right, self._totals), False)

    def solve_left(self, left: np.ndarray) -> np.ndarray:
        """left M⁻¹, for a vector or for the rows of a matrix."""
        columns = np.asarray(left, dtype=float).T
        if isinstance(self._factors, _LogFactors):
            return self._factors.solve(columns, True).T
        with np.errstate(over="ignore"):
            return divide_rows(self._factors.solve(columns, True), self._totals).T

    def flow(self, left: np.ndarray, outlets: Matrix) -> np.ndarray:
        """left M⁻¹ outlets for a vector `left`, even where left M⁻¹ itself would overflow."""
        if isinstance(self._factors, _LogFactors):
            return left @ self.solve(dense(outlets))
        return self.solve_left(left) @ outlets

    def shares(self, left: np.ndarray) -> np.ndarray:
        """The vector (1, left M⁻¹) scaled to sum to 1, even where left M⁻¹ itself would overflow."""
        if isinstance(self._factors, _LogFactors):
            logs = np.append(0.0, self._factors.log_solve(left, True))
            values = np.exp(logs - logs.max())
        else:
            values = np.append(1.0, self.solve_left(left))
        return values / values.sum()


def _prepare(jumps: Matrix, exits: np.ndarray) -> _Layer | _Cycles | _DenseFactors | _LogFactors:
    """A solver for rows that sum to 1. Series come first for a large model, as factors may fill in."""
    large = sparse.issparse(jumps) and len(exits) > DENSE_LIMIT
    if large and (cycles := _Cycles.within(jumps, exits, 200)):
        return cycles
    try:
        return _factorise(jumps, exits)
    except LimitError:
        if cycles := _Cycles.within(jumps, exits, 5000):
            return cycles
        raise


def _factorise(weights: Matrix, exits: np.ndarray) -> _Layer | _Cycles | _DenseFactors | _LogFactors:
    """Remove sparse layers of states while that is cheap, then factorise what is left."""
    size = len(exits)
    if not isinstance(weights, np.ndarray) and size > _DENSE_ENOUGH and weights.nnz < size**2 / 10:
        layer, fill = _unlinked_states(weights)
        if fill < _FILL_LIMIT and layer.sum() > size / 50:
            return _Layer(weights, exits, layer)
    if sparse.issparse(weights) and size > DENSE_LIMIT:
        raise LimitError(
            f"Eliminating states fills this model in, with {size:,} states left (at most {DENSE_LIMIT:,}). "
            "Lump it, or split it into independent subsystems."
        )
    return _DenseFactors(dense(weights), exits)


def _unlinked_states(weights: sparse.csr_array) -> tuple[np.ndarray, float]:
    """States with no weight between them, cheapest first, and a bound on the entries their removal adds."""
    size = weights.shape[0]
    cost = np.diff(weights.indptr) * np.bincount(weights.indices, minlength=size).astype(float)
    # Scattered ties let a long line of equal states give up a third of itself in each round.
    rank = np.argsort(np.lexsort((np.arange(size) * 0.6180339887 % 1, cost)))
    rows, columns = weights.nonzero()
    chosen, free = np.zeros(size, dtype=bool), cost <= 2 * np.median(cost)
    for _ in range(4):
        rivals = free[rows] & free[columns]
        winners = free.copy()
        winners[np.where(rank[rows] > rank[columns], rows, columns)[rivals]] = False
        chosen |= winners
        free &= ~winners
        free[rows[winners[columns]]] = free[columns[winners[rows]]] = False
    return chosen, float(cost[chosen].sum())


class _Layer:
    """States with no weight between them, eliminated together by one sparse product."""

    def __init__(self, weights: Matrix, exits: np.ndarray, layer: np.ndarray) -> None:
        self.gone, self.kept = np.flatnonzero(layer), np.flatnonzero(~layer)
        leaving, staying = weights[self.gone][:, self.kept], weights[self.kept]
        self.pivots = leaving.sum(axis=1) + exits[self.gone]
        self.leaving, self.entering = divide_rows(leaving, self.pivots), staying[:, self.gone]
        self.rest = _factorise(
            off_diagonal(staying[:, self.kept] + self.entering @ self.leaving),
            exits[self.kept] + self.entering @ (exits[self.gone] / self.pivots),
        )

    def solve(self, right: np.ndarray, transposed: bool) -> np.ndarray:
        solution = np.empty_like(right)
        if transposed:
            kept = self.rest.solve(right[self.kept] + self.leaving.T @ right[self.gone], True)
            solution[self.gone] = divide_rows(right[self.gone] + self.entering.T @ kept, self.pivots)
        else:
            own = divide_rows(right[self.gone], self.pivots)
            kept = self.rest.solve(right[self.kept] + self.entering @ own, False)
            solution[self.gone] = own + self.leaving @ kept
        solution[self.kept] = kept
        return solution


class _Cycles:
    """A few much-visited states are factorised, and the short paths between them summed as a series."""

    def __init__(self, jumps: Matrix, exits: np.ndarray, hubs: np.ndarray) -> None:
        self.hubs, self.others = np.flatnonzero(hubs), np.flatnonzero(~hubs)
        self.among, self.entering = jumps[self.others][:, self.others], jumps[self.hubs][:, self.others]
        outlets = np.column_stack([dense(jumps[:, self.hubs]), exits])
        ends = _series(self.among, outlets[self.others])
        cycles = outlets[self.hubs] + self.entering @ ends
        self.leaving, self.rest = ends[:, :-1], _DenseFactors(off_diagonal(cycles[:, :-1]), cycles[:, -1])

    @classmethod
    def within(cls, jumps: Matrix, exits: np.ndarray, patience: int) -> _Cycles | None:
        """The solver, if every state is all but sure to reach a hub or an exit within `patience` jumps."""
        visits = np.ones(len(exits))
        for _ in range(100):
            visits += visits @ jumps
        hubs = np.zeros(len(exits), dtype=bool)
        hubs[np.argsort(visits)[-_HUBS:]] = True
        under_way = np.ones(len(exits))
        for _ in range(patience):
            under_way = ~hubs * (jumps @ under_way)
            if under_way.max() < 1e-3:
                return cls(jumps, exits, hubs)
        return None

    def solve(self, right: np.ndarray, transposed: bool) -> np.ndarray:
        solution = np.empty_like(right)
        if transposed:
            hubs = self.rest.solve(right[self.hubs] + self.leaving.T @ right[self.others], True)
            solution[self.others] = _series(self.among.T, right[self.others] + self.entering.T @ hubs)
        else:
            own = _series(self.among, right[self.others])
            hubs = self.rest.solve(right[self.hubs] + self.entering @ own, False)
            solution[self.others] = own + self.leaving @ hubs
        solution[self.hubs] = hubs
        return solution


def _series(jumps: Matrix, term: np.ndarray) -> np.ndarray:
    """Σ jumpsᵏ term, until no entry moves."""
    total = term.copy()
    while (np.abs(term) > 1e-16 * np.abs(total) + 1e-305).any():
        term = jumps @ term
        total += term
    return total


class _DenseFactors:
    """M = LU in one array: L holds the pivots, and U has a unit diagonal."""

    def __init__(self, weights: np.ndarray, exits: np.ndarray) -> None:
        self.packed = -weights
        _decompose(self.packed, exits.copy())

    def solve(self, right: np.ndarray, transposed: bool) -> np.ndarray:
        if right.size == 0:
            return right.copy()
        for lower in (False, True) if transposed else (True, False):
            right = _triangular(self.packed, right, lower, transposed)
        return right


def _triangular(packed: np.ndarray, right: np.ndarray, lower: bool, transposed: bool = False) -> np.ndarray:
    return solve_triangular(
        packed, right, trans=int(transposed), lower=lower, unit_diagonal=not lower, check_finite=False
    )


def _decompose(block: np.ndarray, exits: np.ndarray) -> None:
    """Overwrite minus the weights with L and U, by halves so that matrix products do the work."""
    size = len(exits)
    if size <= _BLOCK:
        work = np.column_stack([block, -exits])
        for state in range(size):
            row = work[state, state + 1 :]
            # A pivot lost to underflow shows as an enormous solution, which Elimination looks for.
            work[state, state] = pivot = max(-row.sum(), 1e-300)
            row /= pivot
            work[state + 1 :, state + 1 :] -= work[state + 1 :, state, None] * row
        block[:] = work[:, :size]
        return
    half = size // 2
    corner, above, below = block[:half, :half], block[:half, half:], block[half:, :half]
    _decompose(corner, exits[:half] - above.sum(axis=1))
    above[:] = _triangular(corner, above, lower=True)
    below[:] = _triangular(corner, below.T, lower=False, transposed=True).T
    block[half:, half:] -= below @ above
    _decompose(block[half:, half:], exits[half:] - below @ _triangular(corner, exits[:half], lower=True))


class _LogFactors:
    """The same elimination on logarithms, for models whose paths are rarer than a float can say."""

    def __init__(self, weights: Matrix, exits: np.ndarray) -> None:
        size = len(exits)
        if size > DENSE_LIMIT:
            raise LimitError(
                f"This model makes over {_SAFE_JUMPS:g} jumps among {size:,} states, which "
                f"can only be solved up to {DENSE_LIMIT:,} states. Lump it, or cut off its rarest states."
            )
        with np.errstate(divide="ignore"):
            logs = np.log(np.column_stack([dense(weights), exits]))
        for state in range(size):
            row = logs[state, state + 1 :]
            logs[state, state] = pivot = np.logaddexp.reduce(row)
            if pivot == -np.inf:
                raise ValueError("Elimination needs every state to lead to an exit.")
            row -= pivot
            rows = state + 1 + np.flatnonzero(logs[state + 1 :, state] > -np.inf)
            columns = state + 1 + np.flatnonzero(row > -np.inf)
            block = np.ix_(rows, columns)
            logs[block] = np.logaddexp(logs[block], logs[rows, state, None] + logs[state, columns])
        self.logs = logs[:, :size]

    def log_solve(self, right: np.ndarray, transposed: bool) -> np.ndarray:
        """The logarithm of the solution, for a non-negative right-hand side."""
        logs = self.logs.T if transposed else self.logs
        with np.errstate(divide="ignore"):
            values = np.log(right.T)
        for state in range(len(logs)):
            values[..., state] -= 0.0 if transposed else logs[state, state]
            later = values[..., state + 1 :]
            np.logaddexp(later, values[..., state, None] + logs[state + 1 :, state], out=later)
        for state in reversed(range(len(logs))):
            values[..., state] -= logs[state, state] if transposed else 0.0
            earlier = values[..., :state]
            np.logaddexp(earlier, values[..., state, None] + logs[:state, state], out=earlier)
        return values.T

    def solve(self, right: np.ndarray, transposed: bool) -> np.ndarray:
        with np.errstate(over="ignore"):
            solution = np.exp(self.log_solve(np.maximum(right, 0), transposed))
            if (right < 0).any():
                solution -= np.exp(self.log_solve(np.maximum(-right, 0), transposed))
        return solution
