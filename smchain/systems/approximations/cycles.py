"""Approximations built on the cycles that a system makes from its initial state back to it.

Each gives [time, 2]: the parts of the unreliability due to DOWN and to CUT. Counting CUT as a failure only
shortens the lifetime, and SRI, SRIA and SRRI shorten it further by leaving out time spent in some states,
so they are pessimistic for any Markov process.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from smchain.numerics.markov.elimination import absorption_probabilities, eliminate, mean_time_to
from smchain.systems.approximations.exploration import CUT, DOWN, Explored, absorbed

_PartsAndFigures = tuple[np.ndarray, dict[str, float]]


def sri(explored: Explored, times: np.ndarray) -> _PartsAndFigures:
    """1 − exp(−a₀εt), which counts only the time spent in the initial state."""
    leaving, fates = _leaving(explored), _fates(explored)
    return _from_hazards(np.outer(times, leaving @ fates[:, :2])), _cycle_figures(leaving, fates)


def sria(explored: Explored, times: np.ndarray) -> _PartsAndFigures:
    """SRI, with the time spent in the first state of each cycle counted too."""
    leaving, fates = _leaving(explored), _fates(explored)
    first = np.flatnonzero(leaving)
    with np.errstate(over="ignore"):
        jumps = np.minimum(np.outer(times, explored.exits[first]), 1e300)
    # 1 − (1 − e^(−x))/x, in a form that does not cancel at small x.
    left = -np.expm1(-jumps) - special.gammainc(2, jumps) / np.maximum(jumps, 1e-300)
    left[:, first >= len(explored.states)] = 1.0
    hazards = times[:, None] * (left * leaving[first]) @ fates[first, :2]
    return _from_hazards(hazards), _cycle_figures(leaving, fates)


def srri(explored: Explored, times: np.ndarray, threshold: float) -> _PartsAndFigures:
    """SRI, with one sojourn at the rate a_L added to each return that passes through a slow state."""
    leaving, fates, exits = _leaving(explored), _fates(explored), explored.exits
    between = (exits > 0) & ~explored.mask(0)
    slow = between & (explored.fastest < threshold)
    long_return = fates[:, 2] * slow
    if (fast := between & ~slow).any():
        long_return[fast] = eliminate(explored.rates, fast).solve((explored.rates @ long_return)[fast])
    rates = np.zeros((4, 4))
    rates[0, 1], rates[1, 0] = leaving @ long_return, exits[slow].max(initial=0)
    rates[0, DOWN:] = leaving @ fates[:, :2]
    returns = leaving @ fates[:, 2]
    figures = {
        "long_return_probability": rates[0, 1] / returns if returns else 0.0,
        "long_exit_rate": rates[1, 0],
    }
    return absorbed(rates, times), _cycle_figures(leaving, fates) | figures


def mttf(explored: Explored, times: np.ndarray) -> _PartsAndFigures:
    """1 − exp(−t/MTTF), with the MTTF of the explored part, which is at most the system's."""
    mean = mean_time_to(explored.rates, explored.mask(DOWN, CUT))[0]
    failing = _leaving(explored) @ _fates(explored)[:, :2]
    return _from_hazards(np.outer(times / mean, _shares(failing))), {"mttf": mean}


def _leaving(explored: Explored) -> np.ndarray:
    return explored.rates[:1].toarray()[0]


def _fates(explored: Explored) -> np.ndarray:
    """[state, 3]: the probabilities of reaching first DOWN, CUT or the initial state."""
    return absorption_probabilities(explored.rates, [explored.mask(code) for code in (DOWN, CUT, 0)])


def _cycle_figures(leaving: np.ndarray, fates: np.ndarray) -> dict[str, float]:
    return {
        "initial_exit_rate": leaving.sum(),
        "cycle_failure_probability": (_shares(leaving) @ fates[:, :2]).sum(),
    }


def _shares(parts: np.ndarray) -> np.ndarray:
    totals = parts.sum(axis=-1, keepdims=True)
    return parts / np.where(totals > 0, totals, 1)


def _from_hazards(hazards: np.ndarray) -> np.ndarray:
    return -np.expm1(-hazards.sum(axis=1, keepdims=True)) * _shares(hazards)
