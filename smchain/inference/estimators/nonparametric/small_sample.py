"""What `method="auto"` adds to the logit interval of a product-limit estimate.

Each allowance is worth about one observation, so all fade as 1/n while the interval narrows as 1/√n.

1. The standard error is itself an estimate, from each state's sojourns: Student's quantile replaces the normal one.
2. A sample seldom shows how long sojourns can be, and the estimate gives nothing to lengths beyond the longest.
   The bound on that side moves by what continuing the longest sojourn would change.
3. Nor does it give anything to the lengths between those seen. The chance of being in a brief state at one moment
   depends on just such lengths, so what filling the gaps would change counts as one more error.
4. A log in which some failure paths appear cannot exclude another that it happens to lack. A first-passage
   probability keeps the room that it would have had if no failure had been seen.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from smchain.inference import formulas as intervals
from smchain.inference.estimators.nonparametric.hazards import StateHazards
from smchain.laws.base import SojournLaw
from smchain.laws.families import Geometric
from smchain.models.semi_markov.kernel import Kernel
from smchain.models.semi_markov.sensitivity import Answer, Gradient, Lagged, Term, Window
from smchain.numerics.jit import compiled, is_spared
from smchain.numerics.uncompiled import recurrence

Bounds = tuple[np.ndarray, np.ndarray]


def student_factor(variances: np.ndarray, sojourns: np.ndarray, quantile: float) -> np.ndarray:
    """By how much to multiply the normal quantile, given the variance `[state, output]` due to each state.

    It is Bessel's correction and Student's quantile at Welch and Satterthwaite's degrees of freedom, both to
    first order in 1/n. The exact quantile would be absurd on a log scale with two or three sojourns.
    """
    total, weights = np.add.reduce(variances), 1 / np.maximum(sojourns - 1, 1)
    with np.errstate(all="ignore"):
        shares = variances / total
        excess = weights @ (shares * (0.5 + (quantile**2 + 1) / 4 * shares))
    # fmax puts 0 in place of the NaN from a total of 0 or infinity.
    return 1 + np.fmax(excess, 0.0)


def corrected_interval(
    states: Sequence[StateHazards], kernel: Kernel, answer: Answer, margin: np.ndarray, quantile: float
) -> Bounds:
    """The interval that reaches `margin` to either side, with the second and the third allowance added."""
    gradient = answer.gradient
    touched = [states[code] for code in gradient.sources(kernel)]
    complete = [state for state in touched if not state.tail]
    changes, weights = np.zeros((len(complete), len(margin))), np.ones((2, len(complete)))
    for row, state in enumerate(complete):
        jumps = _continue(state, gradient, changes[row])
        weights[1, row] = math.expm1(quantile / math.sqrt(jumps))
    sums = weights @ _by_side(changes)
    shifts, doubts = sums[:, 0], sums[:, 1]  # each [lower or upper, output]
    with np.errstate(all="ignore"):
        # A shift's own error is one more independent error. It counts where the shift outweighs the margin.
        shifts = shifts + (np.hypot(margin, doubts) - margin)
        # The shifts are linear. The logarithm keeps the interval's scale from compounding a large one.
        scale = 1 / (1 / (answer.value - answer.floor) + 1 / answer.headroom)
        reach = margin + scale * np.log1p(shifts / scale)
        if _is_momentary(answer):
            # The density in a gap is known from the two jumps at its ends, and is as uncertain as a count of 2.
            change = sum(_filling(state, kernel, gradient) for state in touched) * np.exp(quantile / np.sqrt(2))
            reach = np.hypot(reach, scale * np.log1p(_by_side(change) / scale))
    return intervals.delta_interval(answer, reach[0], "logit", upper_margin=reach[1])


def _by_side(change: np.ndarray) -> np.ndarray:
    return np.maximum(np.multiply.outer(intervals.SIDES, change), 0.0)


def _is_momentary(answer: Answer) -> bool:
    """Whether this is a probability over time other than a first passage, such as availability."""
    return not answer.trend and bool(np.all(answer.ceiling == 1)) and answer.gradient.is_lagged


def _continue(state: StateHazards, gradient: Gradient, change: np.ndarray) -> float:
    """Add to `change` what one of the oldest sojourns would do by going on, at the hazard that a tail would have.

    It stands for 1/n of an uncensored sample, but for all that the censored ones left if it ended alone at risk.
    Returns the number of jumps behind that hazard.
    """
    (age, masses), (_, jumps, exposure) = state.oldest_jumps(), state.oldest_ages()
    for edge, mass in masses.items():
        for term in gradient.terms.get(edge, ()):
            change += mass * _gain(term, age, jumps / exposure, gradient.outputs)
    return jumps


def _gain(term: Term, age: int, hazard: float, outputs: int) -> np.ndarray:
    """A term's mean over the lengths `age` plus a geometric one, less its value at `age`."""
    if isinstance(term, Lagged) and age > term.shift:
        gain = _lagged_gain_uncompiled if is_spared(lambda: 2e-8 * len(term.table)) else _lagged_gain
        return term.weight * gain(term.table, term.steps + (term.shift - age), term.beyond, hazard)
    if isinstance(term, Window) and term.is_line and age > term.shift:
        return np.asarray(term.weight * term.slope / hazard)
    return term.mean(Geometric(hazard), age) - term.at(np.array([age]), np.arange(outputs)).ravel()


@compiled
def _lagged_gain(table: np.ndarray, positions: np.ndarray, beyond: float, hazard: float) -> np.ndarray:
    """The same at some positions of a table. A geometric law's mean is a recursion, and needs no convolution."""
    gains, mean = np.zeros(len(table) + 1), beyond
    for position in range(len(table)):
        gains[position + 1] = mean - table[position]
        mean = hazard * table[position] + (1 - hazard) * mean
        if abs(mean) < 1e-300:  # Denormal numbers are slow.
            mean = 0.0
    return gains[np.maximum(positions + 1, 0)]


def _lagged_gain_uncompiled(table: np.ndarray, positions: np.ndarray, beyond: float, hazard: float) -> np.ndarray:
    means = recurrence(np.full(len(table), 1 - hazard), np.append(beyond, hazard * table[:-1]))
    return np.append(0.0, means - table)[np.maximum(positions + 1, 0)]


def _filling(state: StateHazards, kernel: Kernel, gradient: Gradient) -> np.ndarray:
    """The change if each jump's mass were spread over the gap before it, and any tail began at the last jump."""
    change, last, tail = np.zeros(gradient.outputs), int(state.age.max()), state.tail
    branches = state.branch
    for branch, edge in enumerate(state.edges):
        ages, chance = state.age[branches == branch], kernel.probabilities[edge]
        if ages[-1] > len(ages) or (tail and last < tail.start):
            law = kernel.laws[edge]
            filled = _Filled(law, ages, tail.start - last if tail else 0)
            change += chance * (gradient.mean(edge, filled) - gradient.mean(edge, law))
    return change


class _Filled(SojournLaw):
    """A fitted law with its survival joined by straight lines at `ages`, and its tail brought `sooner`."""

    def __init__(self, law: SojournLaw, ages: np.ndarray, sooner: int) -> None:
        self.law, self.ages, self.sooner = law, np.append(0.0, ages), sooner
        self.support_end = max(law.support_end, ages[-1])
        self._levels = law.unchecked_sf(self.ages)

    @property
    def parameters(self) -> dict[str, Any]:
        return {"law": self.law, "ages": self.ages[1:], "sooner": self.sooner}

    def _sf(self, k: np.ndarray) -> np.ndarray:
        joined = np.interp(k, self.ages, self._levels)
        return np.where(k > self.ages[-1], self.law.unchecked_sf(k + self.sooner), joined)

    def _pmf(self, k: np.ndarray) -> np.ndarray:
        before, after = self._sf(np.stack([k - 1, k]))
        return np.maximum(before - after, 0)


def with_unseen_path(answer: Answer, lower: np.ndarray, upper: np.ndarray, chance: np.ndarray) -> Bounds:
    """The last allowance: the first event may also come, with probability `chance`, in a way never seen."""
    if answer.trend > 0:
        return lower, np.fmax(upper, answer.value + chance * answer.headroom)
    return np.fmin(lower, answer.value * (1 - chance)), upper
