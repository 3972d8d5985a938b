"""Sums of smooth infinite series, without a cut-off."""

from collections.abc import Callable

import numpy as np

from smchain.numerics import quadrature

_DIRECT_TERMS = 8192
_NEGLIGIBLE = 1e-17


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
        return term(quadrature.nodes(left, right)) @ quadrature.WEIGHTS * (right - left)

    edges = (_DIRECT_TERMS - 0.5) * 2.0 ** np.arange(9)
    while True:
        panels, _ = quadrature.integrate(rule, np.column_stack([edges[:-1], edges[1:]]), 1e-14 * total)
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
