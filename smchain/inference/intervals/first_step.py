"""Answers for times that are shorter than the step to which a log was rounded.

A chain stands still until its first tick, but the units did not: the rounded log only hides what they did.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from smchain.base.clock import Clock, is_scalar
from smchain.base.phrases import length_text
from smchain.errors import warn_caller
from smchain.inference.estimate import Estimate
from smchain.models.measures.question import WHOLE_STEPS_ONLY, Question

# A probability that moves by more than this within the first step is worth a warning.
_NOTABLE = 0.01
_HAVE_THEIR_OWN = ("mean_residual_life", *WHOLE_STEPS_ONLY)


def early_times(measure: str, arguments: Mapping[str, Any], clock: Clock) -> np.ndarray | None:
    """Which of a measure's times are such times, or None if none is."""
    times = arguments.get("times")
    if times is None or not clock.rounded or measure in _HAVE_THEIR_OWN:
        return None
    early = (clock.numbers(times) > 0) & (clock.to_steps(times) == 0)
    return early if early.any() else None


def within_first_step(question: Question, clock: Clock, evaluate: Callable[[Question], Estimate]) -> Estimate:
    """`evaluate(question)`, with such times interpolated, marked, and given an interval that spans the step."""
    result, early = evaluate(question), early_times(question.name, question.arguments, clock)
    if early is None:
        return result
    times = question.arguments["times"]
    lengths = clock.numbers(times)
    later = clock.durations(np.where(early, clock.step_number, lengths))
    after = evaluate(
        replace(question, arguments={**question.arguments, "times": later[0] if is_scalar(times) else later})
    )
    before, tick = result.numbers, after.numbers
    share = (early * lengths / clock.step_number)[:, None]
    change = np.where(early[:, None], tick.estimate - before.estimate, 0)
    if question.quantity == "probability" and abs(change).max() > _NOTABLE:
        warn_caller(
            f"The log was rounded to steps of {length_text(clock.step)}, and the {question.title} moves by "
            f"{abs(change).max():.2g} within the first. At shorter times it is interpolated, and its interval spans "
            "that step. Read the log with a shorter step= (--step) to resolve them."
        )
    numbers = replace(
        before,
        estimate=before.estimate + share * change,
        se=np.where(early[:, None], np.hypot(tick.se, change / np.sqrt(12)), before.se),
        lower=np.where(early[:, None], np.fmin(before.lower, tick.lower), before.lower),
        upper=np.where(early[:, None], np.fmax(before.upper, tick.upper), before.upper),
        extrapolated=before.extrapolated | (change != 0),
    )
    return replace(result, numbers=numbers)
