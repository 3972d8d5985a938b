"""From one Answer to its estimate, standard error and interval."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from smchain.inference import formulas as intervals
from smchain.inference.estimators.base import Estimator, Spread
from smchain.models.semi_markov.sensitivity import Answer


class Column(NamedTuple):
    """One entry an output, counted in steps."""

    estimate: np.ndarray
    se: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    extrapolated: np.ndarray
    tail_effect: np.ndarray


def column(estimator: Estimator, answer: Answer, level: float, method: str, spread: Spread | None = None) -> Column:
    """The pointwise interval. `spread` replaces the estimator's own, as a unit-clustered one does."""
    events = intervals.unseen_events(level)
    spread = spread or estimator.spread(answer)
    se = np.sqrt(spread.variance)
    flat = intervals.has_no_spread(answer, se)
    se[flat] = 0
    if method == "auto" and np.count_nonzero(flat) < len(flat):
        # Where the data do not vary, the bound from the number at risk below is the whole interval.
        lower, upper = (np.where(flat, answer.value, end) for end in estimator.auto_interval(answer, spread, se, level))
    else:
        lower, upper = intervals.delta_interval(answer, intervals.normal_quantile(level) * se, method)
    chance = estimator.escape_chance(answer, events)
    if np.count_nonzero(flat & (answer.horizon > 0)):
        with np.errstate(divide="ignore"):
            chance = np.maximum(chance, flat * -np.expm1(-events / estimator.trials(answer)))
    if np.count_nonzero(chance):
        lower, upper = intervals.widened(answer, lower, upper, chance)
    extrapolated, endless = spread.extrapolated, np.isinf(answer.value)
    if np.count_nonzero(endless):
        least = estimator.least_mean(answer, events)
        lower[endless], upper[endless], se[endless] = least, np.inf, np.inf if least < np.inf else 0
        extrapolated = np.where(endless, least < np.inf, extrapolated)
    se[np.isnan(answer.value)] = np.nan
    return Column(answer.value, se, lower, upper, extrapolated, spread.tail_effect)
