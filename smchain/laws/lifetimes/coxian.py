"""Fitting a Coxian law, a line of phases from each of which the lifetime may end, by least squares."""

from __future__ import annotations

import math

import numpy as np
from scipy import optimize, special

from smchain.laws.lifetimes.lifetime import Lifetime

_POINTS = 80
_LOG_LIMIT = 12.0  # on log rates and log odds
_TAIL = 1e-4  # probabilities below this count for no more in the weights


def fit_coxian(target: Lifetime, phases: int) -> np.ndarray:
    """The generator with the target's mean whose cdf is closest, in the sense of Anderson and Darling."""
    marks = target.landmarks() / target.mean
    first, last = min(max(marks[2], 1e-9), 0.2), max(marks[6], 3.0)
    octaves = math.ceil(math.log2(last / first))
    # Times that double from row to row let each row's matrices be the squares of the row before.
    first_row = first * 2.0 ** np.linspace(0, 1, max(2, _POINTS // octaves), endpoint=False)
    times = np.outer(2.0 ** np.arange(octaves), first_row).ravel()
    wanted = target.cdf(times * target.mean)
    mass = np.maximum(np.gradient(wanted), 0) + 0.01 / len(times)
    weights = np.sqrt(mass / (wanted * (1 - wanted) + _TAIL))

    def residuals(parameters: np.ndarray) -> np.ndarray:
        return (_cdf(_generator(parameters), first_row, octaves) - wanted) * weights

    def improve(start: np.ndarray, steps: int) -> optimize.OptimizeResult:
        return optimize.least_squares(residuals, start, bounds=(-_LOG_LIMIT, _LOG_LIMIT), max_nfev=steps, ftol=1e-5)

    # From an Erlang law, for narrow targets, to rates far apart, for heavy tails.
    starts = [
        np.concatenate([np.linspace(0, -spread, phases), np.full(phases - 1, log_odds)])
        for spread, log_odds in [(0.0, -11.0), (0.3, -5.0), (1.0, -2.0), (min(octaves / 2, 10), -1.0)]
    ]
    best = min((improve(start, 40) for start in starts), key=lambda fit: fit.cost)
    return _generator(improve(best.x, 150).x) / target.mean


def _generator(parameters: np.ndarray) -> np.ndarray:
    """The generator of mean 1, from each phase's log rate and then its log odds of ending the lifetime."""
    phases = (len(parameters) + 1) // 2
    rates, onward = np.exp(parameters[:phases]), special.expit(-parameters[phases:])
    rates *= np.cumprod(np.append(1.0, onward)) @ (1 / rates)
    return np.diag(-rates) + np.diag(rates[:-1] * onward, 1)


def _cdf(generator: np.ndarray, first_row: np.ndarray, octaves: int) -> np.ndarray:
    """The cdf on the doubling grid, to absolute accuracy: all that the fit needs, and quick."""
    halvings = max(0, math.ceil(math.log2(-16 * generator.min() * first_row[-1])))
    short = generator * (first_row / 2.0**halvings)[:, None, None]
    # Holding P − I rather than P keeps the digits of slow phases through many squarings.
    change = short / 8
    for order in range(7, 0, -1):
        change = (short + short @ change) / order
    rows = []
    for doublings in range(halvings + octaves):
        if doublings >= halvings:
            rows.append(-change[:, 0].sum(axis=1))
        change = 2 * change + change @ change
    return np.concatenate(rows)
