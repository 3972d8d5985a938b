"""From a standard error to an interval."""

from __future__ import annotations

import math
import numbers

import numpy as np
from scipy import special

from smchain.errors import SmchainError
from smchain.models.semi_markov.sensitivity import Answer

METHODS = ("auto", "logit", "log", "wald")
# The direction from an estimate to the lower and to the upper end of its interval.
SIDES = np.array([-1.0, 1.0])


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
    return -math.log((1 - level) / 2)


def has_no_spread(answer: Answer, se: np.ndarray) -> np.ndarray:
    """Where a standard error says nothing: at the ends of the range, or where the data do not vary."""
    room = np.fmin(answer.value - answer.floor, answer.headroom)
    return (room <= 0) | (se <= 1e-11 * room)


@np.errstate(all="ignore")
def delta_interval(
    answer: Answer, margin: np.ndarray, method: str, upper_margin: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The value plus and minus `margin` (so many standard errors), on the method's scale.

    "logit" is the logit of the value's place between its floor and ceiling, or its log where it has no ceiling.
    `upper_margin` takes the place of `margin` above the value.
    """
    value, floor = answer.value, answer.floor
    moves = np.array([-margin, margin if upper_margin is None else upper_margin])
    if method == "wald":
        return value + moves[0], value + moves[1]
    above = value - floor
    if method == "log" or not np.count_nonzero(answer.ceiling < np.inf):
        ends = floor + above * np.exp(moves / above)
    else:
        below = answer.headroom
        ends = floor + (above + below) * special.expit(np.log(above) - np.log(below) + (moves / above + moves / below))
    # fmin and fmax also put the value in place of the NaN at the ends of the range.
    return np.fmin(ends[0], value), np.minimum(np.fmax(ends[1], value), answer.ceiling)


@np.errstate(all="ignore")
def widened(answer: Answer, lower: np.ndarray, upper: np.ndarray, chance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An interval that allows for something never observed, which happens with probability `chance`.

    For a probability of 0 or 1 this is Clopper and Pearson's bound, and for a count of 0 the Poisson one.
    """
    higher = upper + chance * (answer.ceiling - upper)
    if np.count_nonzero(endless := np.isinf(answer.ceiling)):
        higher = np.where(endless, np.where(upper > 0, upper / (1 - chance), -np.log1p(-chance)), higher)
    less, possible = answer.floor + (1 - chance) * (lower - answer.floor), chance > 0
    return np.where(possible, less, lower), np.where(possible, higher, upper)
