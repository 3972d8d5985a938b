"""From a standard error to an interval."""

from __future__ import annotations

import numbers

import numpy as np
from scipy import special

from smchain.errors import SmchainError
from smchain.models.semi_markov.sensitivity import Answer

METHODS = ("auto", "logit", "log", "wald")


def check_interval_options(level: object, method: object) -> None:
    if not isinstance(level, numbers.Real) or not 0 < float(level) < 1:
        raise SmchainError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
    if method not in METHODS:
        raise SmchainError(f"method must be one of {', '.join(map(repr, METHODS))}, not {method!r}.")


def check_alpha(alpha: object) -> None:
    if not isinstance(alpha, numbers.Real) or not 0 < float(alpha) < 1:
        raise SmchainError(f"alpha must lie between 0 and 1, such as 0.05, not {alpha!r}.")


def normal_quantile(level: float) -> float:
    """How many standard errors a two-sided interval reaches."""
    return float(special.ndtri((1 + level) / 2))


def unseen_events(level: float) -> float:
    """The most events to expect where none was seen: 3.69 at 95 %."""
    return float(-np.log((1 - level) / 2))


def has_no_spread(answer: Answer, se: np.ndarray) -> np.ndarray:
    """Where a standard error says nothing: at the ends of the range, or where the data do not vary."""
    room = np.fmin(answer.value - answer.floor, answer.headroom)
    return (room <= 0) | (se <= 1e-11 * room)


def delta_interval(answer: Answer, margin: np.ndarray, method: str) -> tuple[np.ndarray, np.ndarray]:
    """The value plus and minus `margin` (so many standard errors), on the method's scale.

    "logit" is the logit of the value's place between its floor and ceiling, or its log where it has no ceiling.
    """
    value, floor = answer.value, answer.floor
    if method == "wald":
        with np.errstate(invalid="ignore"):
            return value - margin, value + margin
    with np.errstate(all="ignore"):
        above, below = value - floor, answer.headroom
        if method == "log" or np.all(np.isinf(answer.ceiling)):
            lower, upper = (floor + above * np.exp(sign * margin / above) for sign in (-1, 1))
        else:
            centre, reach = np.log(above) - np.log(below), margin / above + margin / below
            lower, upper = (floor + (above + below) * special.expit(centre + sign * reach) for sign in (-1, 1))
    # fmin and fmax also put the value in place of the NaN at the ends of the range.
    return np.fmin(lower, value), np.minimum(np.fmax(upper, value), answer.ceiling)


def widened(answer: Answer, lower: np.ndarray, upper: np.ndarray, chance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An interval that allows for something never observed, which happens with probability `chance`.

    For a probability of 0 or 1 this is Clopper and Pearson's bound, and for a count of 0 the Poisson one.
    """
    with np.errstate(all="ignore"):
        unbounded = np.where(upper > 0, upper / (1 - chance), -np.log1p(-chance))
        higher = np.where(np.isinf(answer.ceiling), unbounded, upper + chance * (answer.ceiling - upper))
        less = answer.floor + (1 - chance) * (lower - answer.floor)
    return np.where(chance > 0, less, lower), np.where(chance > 0, higher, upper)
