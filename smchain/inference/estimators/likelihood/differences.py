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


@functools.cache
def _weights(size: int) -> np.ndarray:
    """`[derivative, move]`: the slopes and then the bends, in nudges, from the change that each move makes."""
    first, second = parameter_pairs(size)
    moves = np.eye(2 * len(first))
    up, down = moves[::2], moves[1::2]
    bends = up + down
    bends[size:] = (bends[size:] - bends[first[size:]] - bends[second[size:]]) / 2
    return np.vstack([(up - down)[:size] / 2, bends])


def slopes_and_bends(values: np.ndarray, nudges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From finite `[point of the stencil, value]`: the derivatives `[value, parameter]` and `[value, pair]`."""
    size = len(nudges)
    first, second = parameter_pairs(size)
    derivatives = _weights(size) @ (values[1:] - values[0])
    derivatives /= np.concatenate([nudges, nudges[first] * nudges[second]])[:, None]
    return derivatives[:size].T, derivatives[size:].T
