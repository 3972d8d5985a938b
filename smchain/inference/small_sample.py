"""What `method="auto"` adds to the logit interval of a product-limit estimate.

Each allowance is worth about one observation, so all fade as 1/n while the interval narrows as 1/√n.

1. The standard error is itself an estimate, from each state's sojourns: Student's quantile replaces the normal one.
2. A sample seldom shows how long sojourns can be, and the estimate gives nothing to lengths beyond the longest.
   The bound on that side moves by what continuing the longest sojourn would change.
3. A log in which some failure paths appear cannot exclude another that it happens to lack. A first-passage
   probability keeps the room that it would have had if no failure had been seen.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from smchain.inference import intervals
from smchain.inference.hazards import StateHazards
from smchain.models.sensitivity import Answer


def student_factor(variances: np.ndarray, sojourns: np.ndarray, quantile: float) -> np.ndarray:
    """By how much to multiply the normal quantile, given the variance `[state, output]` due to each state.

    It is Bessel's correction and Student's quantile at Welch and Satterthwaite's degrees of freedom, both to
    first order in 1/n. The exact quantile would be absurd on a log scale with two or three sojourns.
    """
    total = variances.sum(axis=0)
    shares = np.divide(variances, total, out=np.zeros_like(variances), where=(total > 0) & (total < np.inf))
    return 1 + (1 / np.maximum(sojourns - 1, 1)) @ (shares / 2 + (quantile**2 + 1) / 4 * shares**2)


def corrected_interval(
    states: Sequence[StateHazards], answer: Answer, variances: np.ndarray, se: np.ndarray, level: float
) -> tuple[np.ndarray, np.ndarray]:
    """The interval with the first two allowances."""
    quantile = intervals.normal_quantile(level)
    margin = quantile * se * student_factor(variances, np.array([state.sojourns for state in states]), quantile)
    continuations = [state.continuation(answer.gradient) for state in states]
    effects = np.array([effect for effect, _ in continuations])
    # The hazard of a continuation rests on few jumps, and may be lower by this much, relatively.
    doubts = np.expm1(quantile / np.sqrt([jumps for _, jumps in continuations]))
    with np.errstate(all="ignore"):
        sides = np.maximum([-effects, effects], 0)  # [lower or upper, state, output]
        shifts = sides.sum(axis=1) + np.hypot(margin, doubts @ sides) - margin
        # The shifts are linear. The logarithm keeps the interval's scale from compounding a large one.
        scale = 1 / (1 / (answer.value - answer.floor) + 1 / answer.headroom)
        lower, upper = intervals.delta_interval(answer, margin + scale * np.log1p(shifts / scale), "logit")
    return lower[0], upper[1]


def with_unseen_path(
    answer: Answer, lower: np.ndarray, upper: np.ndarray, chance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The third allowance: the first event may also come, with probability `chance`, in a way never seen."""
    if answer.trend > 0:
        return lower, np.fmax(upper, answer.value + chance * answer.headroom)
    return np.fmin(lower, answer.value * (1 - chance)), upper
