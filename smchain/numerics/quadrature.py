"""Many integrals of non-negative functions at once, and smooth infinite sums, each to a relative accuracy.

scipy's `quad` asks for one point at a time, and `quad_vec` shares its panels between the integrals.
"""

from collections.abc import Callable

import numpy as np

# Lobatto's points include the ends of a panel, so that a sudden change near one of them is not missed.
_LEGENDRE = np.polynomial.Legendre.basis(8)
_POINTS = np.concatenate([[-1], _LEGENDRE.deriv().roots(), [1]])
WEIGHTS = 1 / (8 * 9 * _LEGENDRE(_POINTS) ** 2)
_RELATIVE_ERROR = 1e-12
_MOST_HALVINGS = 60
_MOST_PANELS = 200_000
_DIRECT_TERMS = 8192
_NEGLIGIBLE = 1e-17

PanelRule = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


def nodes(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The Gauss-Lobatto points of each panel, one row a panel. `WEIGHTS` averages over them."""
    return left[:, None] + (right - left)[:, None] * (_POINTS + 1) / 2


def integrate(rule: PanelRule, edges: np.ndarray, negligible: float = 1e-300) -> tuple[np.ndarray, np.ndarray]:
    """The integral over each row of sorted `edges`, and an estimate of any error left above the aim.

    `rule(row, left, right)` approximates the integral over each panel. Panels are halved until that no
    longer changes the sum, or changes it by a `negligible` amount.
    """
    count = len(edges)
    row, column = np.nonzero(edges[:, 1:] > edges[:, :-1])
    left, right = edges[row, column], edges[row, column + 1]
    settled, error = np.zeros(count), np.zeros(count)
    if not len(row):
        return settled, error
    coarse = rule(row, left, right)
    for halvings_left in reversed(range(_MOST_HALVINGS)):
        middle = left + (right - left) / 2
        row, left, right = np.tile(row, 2), np.concatenate([left, middle]), np.concatenate([middle, right])
        halves = rule(row, left, right)
        total = settled + np.bincount(row, halves, count)
        change = np.tile(np.abs(halves.reshape(2, -1).sum(axis=0) - coarse), 2)
        unsettled = change > _RELATIVE_ERROR * total[row] + negligible
        if not unsettled.any() or not halvings_left or unsettled.sum() > _MOST_PANELS:
            error = np.bincount(row, change * unsettled, count) / 2
            break
        settled += np.bincount(row, halves * ~unsettled, count)
        row, left, right, coarse = row[unsettled], left[unsettled], right[unsettled], halves[unsettled]
    return total, error


def infinite_sum(term: Callable[[np.ndarray], np.ndarray]) -> float:
    """Σ term(k) over k ≥ 0, for a non-negative term with a finite sum that accepts real arguments.

    The first terms are added up, and the rest is an integral with its Euler-Maclaurin correction.
    """
    head = term(np.arange(256.0))
    if head[-1] <= _NEGLIGIBLE**2 * head.sum():
        return float(head.sum())
    head = term(np.arange(_DIRECT_TERMS + 1.0))
    total = head[:-1].sum() + (head[-1] - head[-2]) / 24

    def rule(_: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return term(nodes(left, right)) @ WEIGHTS * (right - left)

    edges = (_DIRECT_TERMS - 0.5) * 2.0 ** np.arange(9)
    while True:
        panels, _ = integrate(rule, np.column_stack([edges[:-1], edges[1:]]), 1e-14 * total)
        total += panels.sum()
        if panels[-1] <= _NEGLIGIBLE * total:
            return float(total)
        ratios = panels[-2:] / panels[-3:-1]
        # Under a power law the doubling panels form a geometric series.
        if ratios[1] < 1 and (abs(ratios[1] - ratios[0]) < 1e-12 or edges[-1] > 1e140):
            return float(total + panels[-1] * ratios[1] / (1 - ratios[1]))
        if edges[-1] > 1e140:
            return np.inf
        edges = edges * 2.0**8
