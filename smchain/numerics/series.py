"""Sums of smooth infinite series, without a cut-off."""

from collections.abc import Callable

import numpy as np

_DIRECT_TERMS = 8192
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_NEGLIGIBLE = 1e-17
Summand = Callable[[np.ndarray], np.ndarray]


def infinite_sum(term: Summand) -> float:
    """Σ term(k) over k ≥ 0, for a non-negative term with a finite sum that accepts real arguments.

    The first terms are added up, and the rest is an integral with its Euler-Maclaurin correction.
    """
    head = term(np.arange(256.0))
    if head[-1] <= _NEGLIGIBLE**2 * head.sum():
        return float(head.sum())
    head = term(np.arange(_DIRECT_TERMS + 1.0))
    total = head[:-1].sum() + (head[-1] - head[-2]) / 24
    edges = (_DIRECT_TERMS - 0.5) * 2.0 ** np.arange(9)
    while True:
        panels = _integrals(term, edges[:-1], edges[1:], total)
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


def _integrals(term: Summand, low: np.ndarray, high: np.ndarray, scale: float) -> np.ndarray:
    """The integral over each panel, halving those where Gauss-Legendre has not settled."""

    def rule(low: np.ndarray, high: np.ndarray) -> np.ndarray:
        half = (high - low) / 2
        return term((low + half)[:, None] + half[:, None] * _NODES) @ _WEIGHTS * half

    totals, panel = np.zeros(len(low)), np.arange(len(low))
    whole = rule(low, high)
    tolerance = 1e-14 * (scale + whole.sum())
    while len(panel):
        middle = (low + high) / 2
        first, second = rule(low, middle), rule(middle, high)
        # A drop next to an end can slip past every node, so the ends must look like their nearest nodes.
        inside = (high - low) * (1 + _NODES[0]) / 4
        ends = term(np.stack([low, low + inside, high - inside, high]))
        drop = np.maximum(abs(ends[0] - ends[1]), abs(ends[2] - ends[3]))
        steep = (drop > 0.1 * ends.max(axis=0)) & (drop * inside > tolerance)
        # Rounding noise in the term would otherwise split panels without end.
        split = (steep | (abs(first + second - whole) > tolerance)) & (len(panel) < 2000)
        np.add.at(totals, panel[~split], (first + second)[~split])
        panel, whole = np.tile(panel[split], 2), np.concatenate([first[split], second[split]])
        low, high = np.concatenate([low[split], middle[split]]), np.concatenate([middle[split], high[split]])
    return totals
