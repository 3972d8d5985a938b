"""Mean passage times and long-run averages, which depend on the kernel only through p and m.

Their gradient in q_ij(l) is linear in l. Masks run over the kernel's original states.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from smchain.errors import UndefinedError
from smchain.models.semi_markov.kernel import Kernel
from smchain.models.semi_markov.sensitivity import Answer, Lines, as_probability, derived
from smchain.numerics.markov import elimination


def _lines(kernel: Kernel, visits: np.ndarray, constant: ArrayLike, slope: ArrayLike = 0.0) -> Lines:
    """A gradient out of the visited states, in proportion to their `visits`. The rest is given by edge."""
    return Lines(visits[kernel.sources] > 0, visits[kernel.sources], constant, slope)


def _closed_classes(kernel: Kernel) -> list[np.ndarray]:
    return kernel.remember("classes", lambda: elimination.closed_classes(kernel.embedded))


def mean_passage(kernel: Kernel, law: np.ndarray, target: np.ndarray, returning: bool = False) -> Answer:
    """The mean time to the mask `target`. With `returning`, a start inside it must jump first."""
    target, p, holding = target[kernel.origin], kernel.embedded, kernel.holding_means
    means = kernel.remember(("mean", target.tobytes()), lambda: elimination.mean_time_to(p, target, holding))
    leaving = law * target * returning
    onwards = law * ~target + leaving @ p
    value = leaving[leaving > 0] @ holding[leaving > 0] + onwards[onwards > 0] @ means[onwards > 0]

    @functools.cache
    def visits() -> np.ndarray:
        return leaving + elimination.occupation(p, onwards, ~target)

    def terms() -> Lines:
        return _lines(kernel, visits(), means[kernel.targets], 1.0)

    if np.isfinite(value):
        return Answer(np.array([value]), terms, lambda: visits()[:, None])
    caught = np.isinf(visits())
    entered = elimination.entry_law(p, onwards, caught | target)
    trapped = np.where(caught, 0.0, np.minimum(visits(), 1) * np.isinf(holding))
    for members in _closed_classes(kernel):
        trapped[members] += caught[members] * entered[members].sum()
    chances = np.where(caught, trapped, visits())
    return Answer(np.array([np.inf]), list, lambda: chances[:, None], trapped=trapped)


def _ending(kernel: Kernel, law: np.ndarray, groups: list[np.ndarray]) -> list[Answer]:
    """The chance that each of some disjoint sets of states is the first of them to be entered."""
    p = kernel.embedded
    reach = elimination.absorption_probabilities(p, groups)
    passing = reach.sum(axis=1) > 0
    passing[np.concatenate(groups)] = False
    visits = functools.cache(lambda: elimination.occupation(p, law, passing))

    def chance(by_state: np.ndarray) -> Answer:
        return Answer(
            np.array([law @ by_state]),
            lambda: _lines(kernel, visits(), by_state[kernel.targets]),
            lambda: visits()[:, None],
        )

    return [chance(by_state) for by_state in reach.T]


def absorption(kernel: Kernel, law: np.ndarray, classes: list[np.ndarray]) -> list[Answer]:
    """The chance of ending in each closed class."""
    chances = _ending(kernel, law, classes)
    values = np.array([chance.value[0] for chance in chances])
    # A state that looks absorbing only because a log never shows it must count among those relied on.
    ends = np.zeros((kernel.size, 1))
    for members, value in zip(classes, values, strict=True):
        ends[members, 0] = value * kernel.absorbing[members]
    # A resampled kernel may have a closed class that is not among these.
    missed = 1 - values.sum() if values.sum() < 1 - 1e-12 else 0.0
    return [
        as_probability(
            replace(chance, visits=lambda: chances[0].visits() + ends),
            np.array([np.delete(values, position).sum() + missed]),
        )
        for position, chance in enumerate(chances)
    ]


def times_before(kernel: Kernel, law: np.ndarray, target: np.ndarray) -> list[Answer]:
    """The mean time spent in each state outside the mask `target`, until that is entered."""
    outside, p, holding = ~target[kernel.origin], kernel.embedded, kernel.holding_means
    visits = elimination.occupation(p, law, outside)

    @functools.cache
    def visits_from_each() -> np.ndarray:
        return np.array([elimination.occupation(p, start, outside) for start in np.eye(kernel.size)])

    def time_in(state: int) -> Answer:
        own = (kernel.origin == state) & (visits > 0)
        value = np.array([visits[own] @ holding[own]])
        # Only the states that lead here matter, or all that are visited if none does.
        matters = elimination.reachable(p.T, own, outside) if own.any() else outside
        if np.isinf(value[0]):
            trapped = np.where(np.isinf(visits) | np.isinf(holding), np.minimum(visits, 1) * own, 0.0)
            return Answer(value, list, lambda: (np.minimum(visits, 1) * matters)[:, None], trapped=trapped)
        weights = np.where(matters & np.isfinite(visits), visits, 0.0)

        def terms() -> Lines:
            ahead = visits_from_each()[:, own] @ holding[own]
            return _lines(kernel, weights, ahead[kernel.targets], own[kernel.sources])

        return Answer(value, terms, lambda: weights[:, None])

    return [time_in(state) for state in np.flatnonzero(~target).tolist()]


def _mixture(chances: list[Answer], parts: list[Answer]) -> Answer:
    """The average of `parts`, weighted by `chances` divided by their sum."""
    total = sum(chance.value[0] for chance in chances)
    weights = [chance.value[0] / total for chance in chances]
    weighted = list(zip(weights, parts, strict=True))
    value = np.dot(weights, [part.value for part in parts])
    trapped = [weight * part.trapped for weight, part in weighted if part.trapped is not None]
    slopes = []
    if np.isfinite(value).all():
        slopes = [((part.value - value) / total, chance) for chance, part in zip(chances, parts, strict=True)]
    answer = derived(
        value,
        weighted + slopes,
        visits=lambda: sum(weight * part.visits() for weight, part in weighted),
        trapped=sum(trapped) if trapped else None,
        horizon=parts[0].horizon,
        trend=parts[0].trend,
    )
    if parts[0].complement is None:
        return answer
    return as_probability(answer, np.dot(weights, [part.headroom for part in parts]))


def from_first_entry(
    kernel: Kernel, law: np.ndarray, states: np.ndarray, measure: Callable[[np.ndarray], Answer]
) -> Answer:
    """`measure(start law)` from the first of the mask `states` entered, given that one is."""
    entered = np.flatnonzero(elimination.entry_law(kernel.embedded, law, states))
    if not len(entered):
        raise UndefinedError("no down state is ever entered")
    parts = [measure(1.0 * (np.arange(kernel.size) == state)) for state in entered]
    if len(parts) == 1:
        return parts[0]
    return _mixture(_ending(kernel, law, list(entered[:, None])), parts)


@dataclass(frozen=True)
class Tally:
    """What accumulates along a path: `per_step[state]` for each step, and `per_jump[from, to]` for each jump."""

    per_step: np.ndarray
    per_jump: np.ndarray

    @classmethod
    def time_in(cls, states: np.ndarray) -> Tally:
        return cls(1.0 * states, np.zeros((len(states), len(states))))

    @classmethod
    def entries_to(cls, states: np.ndarray) -> Tally:
        return cls(np.zeros(len(states)), 1.0 * np.outer(~states, states))

    def per_sojourn(self, kernel: Kernel, members: np.ndarray) -> np.ndarray:
        """The mean amount that one sojourn adds, in each state of a closed class."""
        rates, within = self.per_step[members], np.ix_(members, members)
        time = rates * np.where(rates != 0, kernel.holding_means[members], 0.0)
        return time + (self.per_jump[within] * kernel.embedded[within]).sum(axis=1)


def _class_ratio(kernel: Kernel, members: np.ndarray, top: Tally, bottom: Tally) -> Answer:
    """The long-run ratio of two tallies within one closed class."""
    p = kernel.embedded
    shares = kernel.remember(("stationary", members[0]), lambda: elimination.stationary_law(p, members))
    above, below = top.per_sojourn(kernel, members), bottom.per_sojourn(kernel, members)
    numerator, denominator = shares[members] @ above, shares[members] @ below
    matters = np.zeros(kernel.size)
    matters[members] = shares[members] / shares.max() * ((above != 0) | (below != 0))

    def fixed(value: float) -> Answer:
        trapped = 1.0 * (matters > 0) if np.isinf(value) else None
        return Answer(np.array([value]), list, lambda: matters[:, None], trapped=trapped)

    if np.isinf(denominator):
        # States with an infinite mean sojourn take up all the time.
        endless = members[np.isinf(above) | np.isinf(below)]
        ratios = top.per_step[endless] / bottom.per_step[endless]
        if np.ptp(ratios) > 0:
            raise UndefinedError("several states have an infinite mean sojourn, so time has no long-run shares")
        return fixed(ratios[0])
    if denominator == 0 and numerator == 0:
        raise UndefinedError("the chain can settle where such periods no longer occur")
    if denominator == 0 or np.isinf(numerator):
        return fixed(np.inf)
    ratio = numerator / denominator

    def terms() -> Lines:
        # The surplus of the top tally still to come, from each state until the most visited one.
        others = shares > 0
        others[shares.argmax()] = False
        surplus = np.zeros(kernel.size)
        surplus[members] = above - ratio * below
        ahead = np.zeros(kernel.size)
        system = kernel.remember(("cycle", members[0]), lambda: elimination.eliminate(p, others))
        ahead[others] = system.solve(surplus[others])
        i, j = kernel.origin[kernel.sources], kernel.targets
        at_jump = top.per_jump[i, j] - ratio * bottom.per_jump[i, j] + ahead[j]
        return _lines(kernel, shares / denominator, at_jump, (top.per_step - ratio * bottom.per_step)[i])

    return Answer(np.array([ratio]), terms, lambda: matters[:, None])


def _over_classes(kernel: Kernel, law: np.ndarray, measure: Callable[[np.ndarray], Answer]) -> Answer:
    """`measure(members)` averaged over the closed class in which the chain ends."""
    seen = kernel.remember(("seen", law.tobytes()), lambda: elimination.reachable(kernel.embedded, law > 0))
    classes = [members for members in _closed_classes(kernel) if seen[members[0]]]
    parts = [measure(members) for members in classes]
    return parts[0] if len(parts) == 1 else _mixture(_ending(kernel, law, classes), parts)


def long_run_ratio(kernel: Kernel, law: np.ndarray, top: Tally, bottom: Tally) -> Answer:
    """The mean over paths of the limit of one tally over another, such as up time per failure."""
    return _over_classes(kernel, law, lambda members: _class_ratio(kernel, members, top, bottom))


def long_run_share(kernel: Kernel, law: np.ndarray, states: np.ndarray) -> Answer:
    """The long-run share of time in the mask `states`."""
    time = Tally.time_in(np.ones(len(states), dtype=bool))

    def share(members: np.ndarray) -> Answer:
        inside, outside = (_class_ratio(kernel, members, Tally.time_in(mask), time) for mask in (states, ~states))
        if inside.value[0] <= outside.value[0]:
            return as_probability(inside, outside.value)
        return as_probability(outside, inside.value).opposite()

    answer = _over_classes(kernel, law, share)
    if answer.value[0] > 0 and answer.headroom[0] > 0:
        return answer
    # A share of exactly 0 or 1 holds only if no other transition ever occurs, in endless sojourns.
    return replace(answer, visits=lambda: np.where(answer.visits() > 0, np.inf, 0.0))
