"""First and second derivatives by central differences, of many values at once."""

from __future__ import annotations

import functools

import numpy as np


@functools.cache
def parameter_pairs(size: int) -> tuple[np.ndarray, np.ndarray]:
    """The two parameters of each second derivative: each with itself, and then each with those after it."""
    first, second = np.triu_indices(size, 1)
    return np.append(np.arange(size), first), np.append(np.arange(size), second)


@functools.cache
def stencil(size: int) -> np.ndarray:
    """`[point, parameter]`, in nudges: the centre, and then a move up and one down for each of `parameter_pairs`."""
    first, second = parameter_pairs(size)
    moves = np.maximum(np.eye(size)[first], np.eye(size)[second])
    return np.vstack([np.zeros(size), np.hstack([moves, -moves]).reshape(-1, size)])


def slopes_and_bends(values: np.ndarray, nudges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From `[point of the stencil, value]`: the derivatives `[value, parameter]` and `[value, pair of parameters]`."""
    size = len(nudges)
    first, second = parameter_pairs(size)
    up, down = values[1::2] - values[0], values[2::2] - values[0]
    bends = up + down
    bends[size:] = (bends[size:] - bends[first[size:]] - bends[second[size:]]) / 2
    return (up - down)[:size].T / (2 * nudges), bends.T / (nudges[first] * nudges[second])
