"""A long mission of a large Markov process, from a few strides of its uniformized chain U.

Arnoldi's method is applied to B = Uᵏ. Like the shifted inverse of rational Krylov methods, B damps the fast modes,
so few vectors span the slow ones; unlike it, B needs no factors, which fill in on models made of components.
With B V = V H + h v eₘᵀ, the law after j strides is close to V Hʲ e₁. As B is stochastic, the error in any
probability is at most h ‖v‖₁ Σ_{l<j} |eₘᵀ Hˡ e₁|. A value is only returned if that bound and an estimate of the
rounding error are small beside it, which leaves tiny values to methods that never subtract.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from smchain.base.parallel import progress_of
from smchain.numerics.markov.stepping import poisson_weights

# (vector, k) to the values observed after 0, ..., k − 1 jumps of U, and the vector after k.
Stride = Callable[[np.ndarray, int], tuple[np.ndarray, np.ndarray]]

FEWEST_JUMPS = 3000  # Marching is as quick below this.
_MOST_JUMPS = 5e7  # Each may lose a rounding error of the total probability.
_TRUNCATION, _ROUNDING = 1e-11, 1e-9  # relative errors allowed
_SHORTEST_STRIDE, _MOST_STRIDES, _LONGER = 64, 20_000, 8
_FEWEST_VECTORS, _MOST_VECTORS, _MOST_CELLS = 8, 160, 6e7
_POISSON_TAIL = 1e-30  # beyond `_window`
_EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True)
class Chain:
    """U, through its `stride`. `observed[state, k]` are the values, of which the last is 1 in every state.

    `live` marks the states that are not absorbing, and `outflow[state, k]` is the mean size of the value
    that one jump from there adds to the absorbing ones. A jump takes about `seconds` to compute.
    """

    stride: Stride
    observed: np.ndarray
    live: np.ndarray
    outflow: np.ndarray
    seconds: float


def project(chain: Chain, law: np.ndarray, means: np.ndarray, summed: bool, budget: float) -> np.ndarray:
    """[time, k]: the values after Poisson numbers of jumps with these increasing `means`, or their sums before then.

    Rows that cannot be vouched for within `budget` jumps of work are NaN. The last value is left out.
    """
    result = np.full((len(means), chain.observed.shape[1] - 1), np.nan)
    wanted = means <= _MOST_JUMPS
    length = max(_SHORTEST_STRIDE, math.ceil(means[wanted].max(initial=0) / _MOST_STRIDES))
    while wanted.any() and law[chain.live].any():
        budget = min(budget, means[wanted][-1] / 2)
        vectors = int(min(_MOST_VECTORS, budget / length, _MOST_CELLS / len(law)))
        if vectors < _FEWEST_VECTORS:
            break
        result[wanted], converged = _Arnoldi(chain, law, length, vectors).solve(means[wanted], summed)
        wanted[wanted] = ~converged
        budget, length = budget - vectors * length, length * _LONGER
    return result


def _window(mean: float) -> tuple[int, int]:
    reach = 12 * math.sqrt(mean) + 60
    return max(int(mean - reach), 0), int(mean + reach)


class _Arnoldi:
    """The basis holds the live states only. What is absorbed is added up apart, so that a survival may be small."""

    def __init__(self, chain: Chain, law: np.ndarray, length: int, vectors: int) -> None:
        self.chain, self.length, self.size = chain, length, 0
        self.absorbed_at_first = (law * ~chain.live) @ chain.observed
        self.scale = float(np.linalg.norm(law * chain.live))
        self.basis = np.empty((vectors + 1, len(law)))
        self.basis[0] = law * chain.live / self.scale
        self.hessenberg = np.zeros((vectors + 1, vectors))
        # For each vector: the values along its stride and the value absorbed, then the sizes of their terms.
        self.seen = np.empty((vectors, length, chain.observed.shape[1]))
        self.gains, self.seen_sizes, self.gain_sizes = np.empty((3, vectors, chain.observed.shape[1]))
        self.residual = math.inf

    def solve(self, means: np.ndarray, summed: bool) -> tuple[np.ndarray, np.ndarray]:
        """The values, NaN where they are in doubt, and for which times more vectors would not help."""
        vectors, next_check = len(self.seen), 2.0
        largest = np.abs(self.chain.observed).max(axis=0) * (means[:, None] if summed else 1)
        strides = np.array([_window(mean)[1] // self.length + 1 for mean in means])
        values, converged = np.full((len(means), len(self.gains[0])), np.nan), np.zeros(len(means), dtype=bool)
        seconds = vectors * self.length * self.chain.seconds
        with progress_of("projecting", vectors, seconds) as tick, np.errstate(all="ignore"):
            while self.size < vectors and self.residual and not converged.all():
                self.extend()
                tick(1)
                if self.size < min(next_check, vectors) and self.residual:
                    continue
                next_check = 1.1 * self.size
                path = self.path(int(strides[-1]))
                errors = self.residual * np.cumsum(np.abs(path[:, -1]))[strides - 1]
                ready = np.flatnonzero(~converged & (errors < _TRUNCATION))
                if len(ready) < np.sum(~converged) and self.size < vectors:
                    continue
                found, rounding = self.values(path, means[ready], summed)
                size, errors = np.abs(found), errors[ready, None]
                bound = np.broadcast_to(largest, values.shape)[ready] / _TRUNCATION
                good = (((errors + _POISSON_TAIL) * bound <= size) & (rounding <= _ROUNDING * size)).all(axis=1)
                values[ready[good]] = found[good]
                converged[ready] = good | (errors * bound <= np.maximum(size, _POISSON_TAIL * bound)).all(axis=1)
        # The total probability has drifted by rounding as the values have.
        return values[:, :-1] * ((means if summed else 1) / values[:, -1])[:, None], converged

    def extend(self) -> None:
        chain, last = self.chain, self.size
        self.seen[last], later = chain.stride(self.basis[last], self.length)
        self.gains[last] = (later * ~chain.live) @ chain.observed
        later = later * chain.live
        sizes = np.maximum(np.abs(self.basis[last]), np.abs(later))
        self.seen_sizes[last] = sizes @ np.abs(chain.observed)
        self.gain_sizes[last] = np.maximum(self.length * sizes @ chain.outflow, np.abs(self.gains[last]))
        self.size += 1
        for _ in range(2):  # Once leaves the basis oblique when most of the vector cancels.
            shares = self.basis[: self.size] @ later
            later -= shares @ self.basis[: self.size]
            self.hessenberg[: self.size, last] += shares
        self.hessenberg[self.size, last] = norm = np.linalg.norm(later)
        self.basis[self.size], self.residual = later / norm, float(np.abs(later).sum())

    def path(self, strides: int) -> np.ndarray:
        """[stride, vector]: the coordinates of the law after each number of strides."""
        path, power = self.scale * np.eye(1, self.size), self.hessenberg[: self.size, : self.size].T
        while len(path) < strides:
            path, power = np.concatenate([path, path[: strides - len(path)] @ power]), power @ power
        return path

    def values(self, path: np.ndarray, means: np.ndarray, summed: bool) -> np.ndarray:
        """[2, time, k]: the values, and their rounding errors."""
        # Each stride leaves an error in each coordinate, which then decays as the law does.
        norms = np.maximum(np.abs(path).max(axis=1, keepdims=True), 1e-290)
        noise = _EPSILON * norms * np.cumsum(np.abs(path) / norms, axis=0)
        seen, sizes = self.seen[: self.size], self.seen_sizes[: self.size, None]
        return np.array(
            [
                _mixed(path, seen, self.gains[: self.size], self.absorbed_at_first, means, summed),
                _mixed(noise, np.broadcast_to(sizes, seen.shape), self.gain_sizes[: self.size], 0.0, means, summed),
            ]
        )


def _mixed(
    path: np.ndarray, seen: np.ndarray, gains: np.ndarray, first: np.ndarray | float, means: np.ndarray, summed: bool
) -> np.ndarray:
    """[time, k]: the values after each number of jumps, averaged over a Poisson law of that number."""
    length, columns = seen.shape[1:]
    absorbed = first + _before(path @ gains)
    totals = _before(length * absorbed + path @ seen.sum(axis=1))
    mixed = np.empty((len(means), columns))
    for row, mean in zip(mixed, means, strict=True):
        low, high = (count // length for count in _window(mean))
        strides, counts = slice(low, high + 1), np.arange(low * length, (high + 1) * length)
        values = (absorbed[strides, None] + np.tensordot(path[strides], seen, 1)).reshape(-1, columns)
        if summed:
            values = totals[low] + _before(values)
        weights = poisson_weights(counts, mean)
        row[:] = weights @ values / weights.sum()
    return mixed


def _before(terms: np.ndarray) -> np.ndarray:
    """The sum of the rows before each."""
    return np.concatenate([np.zeros_like(terms[:1]), np.cumsum(terms[:-1], axis=0)])
