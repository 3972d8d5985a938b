"""Convolution of matrix sequences, each an array `[time, row, column]`.

Results keep the length of their arguments. With non-negative input every entry has relative accuracy.
"""

import numpy as np
from numpy.typing import ArrayLike

from smchain.base.arguments import whole_number
from smchain.errors import SmchainError
from smchain.numerics import products, renewal

__all__ = ["convolve", "inverse", "power", "solve_renewal"]


def convolve(left: ArrayLike, right: ArrayLike) -> np.ndarray:
    """The product (A ∗ B)(k) = Σ_l A(l) B(k − l).

    Args:
        left: A, as `[time, row, column]`.
        right: B, with as many times. It may also be a vector sequence `[time, row]`, and the result is then one.

    >>> convolve([[[1]], [[2]], [[0]]], [[1], [1], [1]]).ravel().tolist()
    [1.0, 3.0, 3.0]
    """
    first = _sequence(left, "left", (3,))
    second = _sequence(right, "right", (2, 3))
    _check_sizes(first, second, "left", "right")
    if second.ndim == 2:
        return convolve(first, second[:, :, None])[:, :, 0]
    length, rows, inner = first.shape
    columns = second.shape[2]
    row_of, column_of = np.divmod(np.arange(rows * columns), columns)
    total = sum(products.convolve(first[:, :, k].T, second[:, k].T, row_of, column_of) for k in range(inner))
    return np.transpose(total).reshape(length, rows, columns)


def power(sequence: ArrayLike, n: int) -> np.ndarray:
    """The `n`-fold product of a `sequence` of square matrices with itself. For n = 0 it is the identity at time 0."""
    factor = _square(sequence, "sequence")
    result = _identity_like(factor)
    for digit in f"{whole_number(n, 'n', 0):b}":
        result = convolve(result, result)
        if digit == "1":
            result = convolve(result, factor)
    return result


def inverse(sequence: ArrayLike) -> np.ndarray:
    """The sequence B with A ∗ B = B ∗ A = δI, where A is `sequence`. It exists when A(0) is invertible."""
    factor = _square(sequence, "sequence")
    return _divide(factor[0], -factor, _identity_like(factor), "The matrix at time 0")


def solve_renewal(kernel: ArrayLike, source: ArrayLike) -> np.ndarray:
    """The solution V of the Markov renewal equation V = g + q ∗ V.

    Args:
        kernel: q, as `[time, from, to]`. It may have mass at time 0.
        source: g, as `[time, state]` or `[time, state, column]`.

    Returns:
        V, in the shape of g.

    >>> solve_renewal([[[0]], [[0.5]], [[0.5]]], [[1], [0], [0]]).ravel().tolist()
    [1.0, 0.5, 0.75]
    """
    lags = _square(kernel, "kernel")
    free_term = _sequence(source, "source", (2, 3))
    if free_term.ndim == 2:
        return solve_renewal(lags, free_term[:, :, None])[:, :, 0]
    _check_sizes(lags, free_term, "kernel", "source")
    return _divide(np.eye(lags.shape[1]) - lags[0], lags, free_term, "The identity minus the kernel at time 0")


def _divide(head: np.ndarray, lags: np.ndarray, free_term: np.ndarray, head_name: str) -> np.ndarray:
    """Solve head V(k) = g(k) + Σ_{l ≥ 1} lags(l) V(k − l)."""
    if np.linalg.matrix_rank(head) < len(head):
        raise SmchainError(f"{head_name} is singular, so there is no unique solution.")
    unmix = np.linalg.inv(head)
    lags, free_term = unmix @ lags, unmix @ free_term
    lags[0] = 0
    sources, targets = np.nonzero(lags.any(axis=0))
    kernel = lags[:, sources, targets].T
    columns = [renewal.solve(sources, targets, kernel, column) for column in free_term.T]
    return np.transpose(columns)


def _identity_like(sequence: np.ndarray) -> np.ndarray:
    identity = np.zeros(sequence.shape)
    identity[0] = np.eye(sequence.shape[1])
    return identity


def _sequence(values: ArrayLike, name: str, dimensions: tuple[int, ...]) -> np.ndarray:
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise SmchainError(f"{name} must be an array of numbers.") from None
    if array.ndim not in dimensions or not array.size:
        raise SmchainError(f"{name} must be an array [time, row, column], but has shape {array.shape}.")
    if not np.isfinite(array).all():
        raise SmchainError(f"{name} holds a value that is not finite.")
    return array


def _square(values: ArrayLike, name: str) -> np.ndarray:
    array = _sequence(values, name, (3,))
    if array.shape[1] != array.shape[2]:
        raise SmchainError(f"{name} must hold square matrices, but has shape {array.shape}.")
    return array


def _check_sizes(first: np.ndarray, second: np.ndarray, first_name: str, second_name: str) -> None:
    if len(first) != len(second) or first.shape[2] != second.shape[1]:
        raise SmchainError(
            f"{first_name} has shape {first.shape} and {second_name} has shape {second.shape}. They need the "
            "same number of times (pad the shorter with zeros), and as many columns in one as rows in the other."
        )
