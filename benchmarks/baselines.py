"""The textbook methods in plain NumPy and Python, for the speed benchmarks to be measured against."""

import bisect
import itertools
from collections import Counter

import numpy as np


def _product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.convolve(left, right)[: len(left)]


def value_and_variance(
    q: np.ndarray, up: np.ndarray, weights: np.ndarray, reliability: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Reliability or availability from state 0 by the quadratic recursion for ψ, with Σ weights_i Var_i."""
    length, size, _ = q.shape
    running = up if reliability else np.ones(size, dtype=bool)
    inner = q * running[:, None] * running
    backwards = inner[::-1].transpose(1, 0, 2).reshape(size, -1)
    psi = np.zeros(q.shape)
    psi[0] = np.eye(size)
    for k in range(1, length):
        psi[k] = backwards[:, (length - 1 - k) * size : -size] @ psi[:k].reshape(-1, size)
    staying = 1 - q.sum(axis=2).cumsum(axis=0)
    values = [running[i] * sum(_product(psi[:, i, j], staying[:, j]) for j in np.flatnonzero(up)) for i in range(size)]
    variance = np.zeros(length)
    for i in np.flatnonzero(running):
        slopes = {j: _product(psi[:, 0, i], values[j] - up[i]) for j in np.flatnonzero(q[:, i].any(axis=0))}
        mean = sum(_product(slope, q[:, i, j]) for j, slope in slopes.items())
        variance += weights[i] * (sum(_product(slope**2, q[:, i, j]) for j, slope in slopes.items()) - mean**2)
    return values[0], variance


def count_sojourns(labels: list[str]) -> Counter:
    """N_ij(k) of one sequence."""
    runs = [(label, sum(1 for _ in run)) for label, run in itertools.groupby(labels)]
    return Counter((state, after, length) for (state, length), (after, _) in itertools.pairwise(runs))


def simulate(q: np.ndarray, horizon: int, rng: np.random.Generator) -> list[tuple[int, int]]:
    """One path by inversion of the cumulative kernel, a sojourn at a time."""
    size = q.shape[1]
    cumulative = [q[:, i].ravel().cumsum().tolist() for i in range(size)]
    path, state, time = [], 0, 0
    while time <= horizon:
        length, after = divmod(bisect.bisect(cumulative[state], rng.random()), size)
        path.append((state, length))
        state, time = after, time + length
    return path
