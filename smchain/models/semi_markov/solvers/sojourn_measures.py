"""Measures of the first sojourn alone: p, f, F, q, Q, h, H and m."""

from __future__ import annotations

import numpy as np

from smchain.models.semi_markov.kernel import Kernel
from smchain.models.semi_markov.sensitivity import Answer, Lines, Window, as_probability, derived


def _first_edges(kernel: Kernel, law: np.ndarray) -> np.ndarray:
    return np.flatnonzero(law[kernel.sources] > 0)


def first_jump(kernel: Kernel, law: np.ndarray, steps: np.ndarray, target: int | None, function: str) -> Answer:
    """The chance that the first jump goes to `target` (None: anywhere) at ("pmf") or by ("cdf") each step."""
    value, complement = np.zeros(len(steps)), np.full(len(steps), law[kernel.absorbing].sum())
    chosen = []
    for edge in _first_edges(kernel, law):
        weight, sojourn = law[kernel.sources[edge]] * kernel.probabilities[edge], kernel.laws[edge]
        if target is not None and kernel.targets[edge] != target:
            complement += weight
            continue
        chosen.append(edge)
        value += weight * getattr(sojourn, function)(steps)
        complement += weight * (sojourn.sf(steps) + (sojourn.cdf(steps - 1) if function == "pmf" else 0))

    def terms() -> list[Window]:
        after = np.maximum(steps - 1, 0) if function == "pmf" else 0
        return [Window(edge, law[kernel.sources[edge]], after=after, until=steps) for edge in chosen]

    # No state jumps to itself, so such a value is certain.
    matters = law * (kernel.origin != target)
    return as_probability(Answer(value, terms, lambda: np.outer(matters, steps > 0), steps), complement)


def next_state(kernel: Kernel, law: np.ndarray, target: int) -> Answer:
    """p: the chance that the first jump goes to `target`."""
    by_state = law @ kernel.embedded
    rest = np.delete(by_state, target).sum() + law[kernel.absorbing].sum()
    # With two states, a state that is left at all has no choice.
    matters = law * (kernel.origin != target) * (kernel.absorbing | (kernel.origin.max() > 1))
    answer = Answer(
        by_state[[target]],
        lambda: Lines((law[kernel.sources] > 0) & (kernel.targets == target), 1.0, law[kernel.sources]),
        lambda: matters[:, None],
    )
    return as_probability(answer, np.array([rest]))


def sojourn_given_next(kernel: Kernel, law: np.ndarray, steps: np.ndarray, target: int, function: str) -> Answer:
    """f or F: the law of the first sojourn given that `target` comes next, and 0 if it never does."""
    joint, chance = first_jump(kernel, law, steps, target, function), next_state(kernel, law, target)
    p = chance.value[0]
    if p == 0:
        return Answer(joint.value, list, lambda: np.where(joint.visits() > 0, np.inf, 0), steps, ceiling=1.0)
    value, complement = np.zeros(len(steps)), np.zeros(len(steps))
    for edge in _first_edges(kernel, law):
        if kernel.targets[edge] == target:
            weight, sojourn = law[kernel.sources[edge]] * kernel.probabilities[edge] / p, kernel.laws[edge]
            value += weight * getattr(sojourn, function)(steps)
            complement += weight * (sojourn.sf(steps) + (sojourn.cdf(steps - 1) if function == "pmf" else 0))
    parts = [(1 / p, joint), (-value / p, chance)]
    return as_probability(derived(value, parts, horizon=steps, visits=lambda: joint.visits() / p), complement)


def mean_holding_time(kernel: Kernel, law: np.ndarray) -> Answer:
    """m: the mean length of the first sojourn."""
    started = law > 0
    return Answer(
        np.array([law[started] @ kernel.holding_means[started]]),
        lambda: Lines(started[kernel.sources], law[kernel.sources], 0.0, 1.0),
        lambda: law[:, None],
        trapped=law * np.isinf(kernel.holding_means),
    )
