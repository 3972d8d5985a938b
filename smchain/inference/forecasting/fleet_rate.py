"""Where the fleet's failure rate may be over the horizon, given how it has moved.

The logarithm of the rate is an autoregressive process, filtered on a grid (Kitagawa, "Non-Gaussian state-space modeling
of nonstationary time series"). Each period's count is negative binomial about it, which allows for bursts. Its
settings are averaged by their likelihood, and so is the rival account: that ages explain all, and the fit holds.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from smchain.inference.forecasting.history import FleetPast

_SCORES = np.linspace(-4.5, 4.5, 67)  # the log-rate, in standard deviations from the log's average
_SPREADS = np.array([0.15, 0.3, 0.5, 0.8])  # that standard deviation
_MEMORIES = np.array([1 / 8, 1 / 2, 2])  # the time that a change lasts, in lengths of the log
_LEVELS = np.linspace(-6, 5, 151)  # the logarithm of the horizon's mean rate over the log's
# The odds, against drift, that the fitted model holds as it stands, and that it does apart from bursts.
_ODDS_OF_THE_FIT, _ODDS_OF_BURSTS = 8, 0.05
# No process here is a real fleet's, so the likelihood chooses among them with half its force.
_TEMPER = 0.5
_NEGLIGIBLE = 1e-6


@dataclass(frozen=True, eq=False)
class FleetRate:
    """The chances of some cases, which add up to 1. A burst size b makes a count's variance 1 + b times its mean.

    steady: `[burst]`, that the fitted model holds apart from bursts.
    drifting: `[burst, rate]`, that the failures a step of up time will average each of `rates`.
    """

    bursts: np.ndarray
    steady: np.ndarray
    rates: np.ndarray
    drifting: np.ndarray

    # The squared relative width of the cell for which each of `rates` stands, as a variance.
    cell_variance = (_LEVELS[1] - _LEVELS[0]) ** 2 / 4

    @classmethod
    def of(cls, history: FleetPast) -> FleetRate:
        counts, average = history.counts, history.failures / history.up_time.sum()
        bursts = 0.1 * np.sqrt(10.0) ** np.arange(max(5, 3 + int(2 * np.log10(counts.mean()))))
        bursts[0] = 1e-6
        prior = np.log(_burst_prior(bursts, 0.4, 0.6) / (len(_MEMORIES) * len(_SPREADS)))
        evidence, scores = _filtered(counts, average * history.up_time, bursts)
        levels = _levels_ahead(special.softmax(_TEMPER * evidence + prior)[..., None] * scores, history)
        chances = _accounts(history, bursts, prior)
        kept = levels.sum(axis=0) > _NEGLIGIBLE
        drifting = chances[-1] * levels[:, kept] / levels[:, kept].sum()
        return cls(bursts, chances[:-1], average * np.exp(_LEVELS[kept]), drifting)


def _accounts(history: FleetPast, bursts: np.ndarray, drift_prior: np.ndarray) -> np.ndarray:
    """The chances that ages explain all but bursts of each size, and last that the rate drifts too.

    Both accounts allow for ages, and both are judged on which units failed as well as on how many. On the counts alone,
    a fleet that wears out would seem to drift.
    """

    def of_the_ages(hazards: np.ndarray) -> float:
        """The log-likelihood of the ages at which units failed, given the count in each period."""
        by_age = special.xlogy(history.table[0].sum(axis=2), hazards).sum()
        return by_age - special.xlogy(history.counts, history.expected(hazards) + 1e-300).sum()

    counts, plain, cleared = history.counts, history.hazards(), history.cleared_hazards()[0]
    steady = _log_likelihood(counts[:, None], history.expected(plain)[:, None], bursts).sum(axis=0)
    # Occam's factor for the level, which was fitted to these same counts.
    steady -= np.log1p(history.failures / (1 + bursts) / 4) / 2
    steady += np.log(_burst_prior(bursts, _ODDS_OF_THE_FIT, _ODDS_OF_BURSTS))
    drifting = special.logsumexp(_filtered(counts, history.expected(cleared), bursts)[0] + drift_prior)
    return special.softmax(np.append(steady + of_the_ages(plain), drifting + of_the_ages(cleared)))


def _burst_prior(bursts: np.ndarray, of_none: float, of_some: float) -> np.ndarray:
    return np.append(of_none, np.full(len(bursts) - 1, of_some / (len(bursts) - 1)))


def _log_likelihood(counts: np.ndarray, means: np.ndarray, bursts: np.ndarray) -> np.ndarray:
    """That of negative binomial counts, up to a term that depends on the counts alone."""
    size = (means + 1e-9) / bursts
    gammas = special.gammaln(counts + size) - special.gammaln(size)
    return gammas + counts * np.log(bursts) - (counts + size) * np.log1p(bursts)


def _filtered(counts: np.ndarray, expected: np.ndarray, bursts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`[memory, spread, burst]`: the log-likelihood of the counts, and the law of the last period's score."""
    kept = np.exp(-1 / (_MEMORIES * len(counts)))[:, None, None]
    moves = _normal(_SCORES, kept * _SCORES[:, None], 1 - kept**2)[:, None]
    factors = np.exp(_SPREADS[:, None, None] * _SCORES)
    law, evidence = _normal(_SCORES, 0.0, 1.0)[None], np.zeros((len(_MEMORIES), len(_SPREADS), len(bursts)))
    for count, mean in zip(counts, expected, strict=True):
        fits = _log_likelihood(count, mean * factors, bursts[:, None])
        best = fits.max(axis=-1, keepdims=True)
        law = (law @ moves + 1e-100) * np.exp(np.maximum(fits - best, -400))
        evidence += best[..., 0] + np.log(law.sum(axis=-1))
        law /= law.sum(axis=-1, keepdims=True)
    return evidence, law


def _levels_ahead(chances: np.ndarray, history: FleetPast) -> np.ndarray:
    """From the chances by `[memory, spread, burst, score]` now to those by `[burst, level]` over the horizon.

    The process says how far the rate may move, but not which way. The log's average is no level that a fleet is known
    to return to, so the rate ahead is centred on the present one, and its variance is the mean square of the move.
    """
    levels = np.zeros((chances.shape[2], len(_LEVELS)))
    for memory, by_spread in zip(_MEMORIES, chances, strict=True):
        reach = history.horizon / (memory * history.length)
        # The share of the present score in the horizon's mean score, and the variance of that mean from no knowledge.
        kept, varied = -np.expm1(-reach) / reach, min(2 * (reach + np.expm1(-reach)) / reach**2, 1)
        for spread, own in zip(_SPREADS, by_spread, strict=True):
            variance = spread**2 * (1 - 2 * kept + varied) + (1 - kept) ** 2 / history.failures
            levels += own @ _normal(_LEVELS, spread * _SCORES[:, None], variance + FleetRate.cell_variance)
    return levels


def _normal(grid: np.ndarray, mean: np.ndarray | float, variance: np.ndarray | float) -> np.ndarray:
    return special.softmax(-((grid - mean) ** 2) / (2 * variance), axis=-1)
