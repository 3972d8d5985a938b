"""The time at which 1 − exp(−t/MTTF) stops being pessimistic, between the times at which two bounds cross it."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

_Bound = Callable[[np.ndarray], np.ndarray]

_FIRST_GRID = np.geomspace(1e-6, 20, 120)  # in units of the MTTF
_POINTS, _REFINEMENTS = 40, 2
_ROUNDING = 1e-10


def crossing_bracket(lower: _Bound, upper: _Bound, mttf: float) -> tuple[float, float]:
    """The last time at which `upper` is known to be under the exponential, and the first at which `lower` is over."""
    return _first_excess(upper, mttf)[0], _first_excess(lower, mttf)[1]


def _first_excess(curve: _Bound, mttf: float) -> tuple[float, float]:
    """Two times between which the curve first rises above the exponential."""
    grid = mttf * _FIRST_GRID
    low, high = 0.0, math.inf
    for _ in range(_REFINEMENTS + 1):
        above = curve(grid) > -np.expm1(-grid / mttf) * (1 + _ROUNDING)
        if not above.any():
            return (low, high) if high < math.inf else (float(grid[-1]), high)
        first = int(above.argmax())
        low, high = float(grid[first - 1]) if first else low, float(grid[first])
        grid = np.linspace(low, high, _POINTS + 1)[1:]
    return low, high
