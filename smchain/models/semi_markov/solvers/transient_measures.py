"""Measures over time, each the solution of V = g + q ∗ V, with its gradient.

For θ(k) = αV(k), the gradient in q_ij(l) is G_ij(k − l), where G_ij = w_i ∗ (V_j + what the jump adds to g_i)
and w = αψ is the density of entries into each state. Masks run over the kernel's original states.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from smchain.errors import UndefinedError
from smchain.models.semi_markov.kernel import MANY_EDGES, Kernel
from smchain.models.semi_markov.sensitivity import Answer, Lagged, Term, as_probability, derived, scaled
from smchain.models.semi_markov.solvers.long_run_measures import mean_passage
from smchain.numerics.markov import elimination
from smchain.numerics.products import convolve, convolve_later, convolve_near

# Below this, a probability is solved for itself rather than taken from its complement.
_SMALL = 1e-3
# Below this reliability, the gradient of the mean residual life has lost too many digits to a subtraction.
_FEW_SURVIVORS = 1e-9
# `convolve_near` works on all pairs of states, and so many of them cost as much as one whole convolution.
_PAIRS_TO_AN_EDGE = 64


class _Added(NamedTuple):
    """For each edge, its weight times its source's table over time, and times `beyond` at negative times."""

    weights: np.ndarray
    tables: np.ndarray
    beyond: np.ndarray | float = 0.0


@dataclass(frozen=True)
class _Walk:
    """The chain from a start law, watched at `steps` until it enters a state outside the mask `running`."""

    kernel: Kernel
    law: np.ndarray
    steps: np.ndarray
    running: np.ndarray

    @functools.cached_property
    def length(self) -> int:
        return self.kernel.length_for(self.steps)

    @functools.cached_property
    def edges(self) -> np.ndarray:
        return np.flatnonzero(self.running[self.kernel.sources])

    def solve(self, key: Hashable, free_term: Callable[[int], np.ndarray], forwards: bool = False) -> np.ndarray:
        def compute(length: int) -> np.ndarray:
            return self.kernel.solve(free_term(length)[None], self.running, forwards)[0]

        return self.kernel.table((key, self.running.tobytes()), self.length, compute)

    def entries(self) -> np.ndarray:
        """w: the chance of entering each running state at each time."""
        start = self.law * self.running
        return self.solve(("entries", start.tobytes()), lambda length: _at_time_zero(start, length), forwards=True)

    def flow(self, function: str, weights: np.ndarray, length: int) -> np.ndarray:
        """The kernel ("pmf") or cumulative kernel ("cdf") out of each running state, weighted by edge."""
        return self.kernel.flow(function, weights * self.running[self.kernel.sources], length)

    def answer(self, values: np.ndarray, added: Callable[[np.ndarray], _Added] | None = None) -> Answer:
        """αV. `added(w)` gives what G holds besides w ∗ V."""

        @functools.cache
        def visits() -> np.ndarray:
            before = self.entries().cumsum(axis=1)[:, self.steps - 1]
            return np.where(self.steps > 0, before, 0.0)

        def terms() -> Iterator[Lagged]:
            entries, kernel = self.entries(), self.kernel
            extra = added(entries) if added else _Added(np.zeros(len(kernel.laws)), entries)
            edges = self.edges[np.isin(kernel.sources[self.edges], np.flatnonzero(entries.any(axis=1)))]
            return self._terms(edges, values, extra)

        return Answer(self.law @ values[:, self.steps], terms, visits, self.steps)

    def _terms(self, edges: np.ndarray, values: np.ndarray, added: _Added) -> Iterator[Lagged]:
        entries, steps, sources, targets = self.entries(), self.steps, self.kernel.sources, self.kernel.targets
        beyond = np.broadcast_to(added.beyond, self.kernel.size)[sources] * added.weights

        def completed(edge: int, product: np.ndarray) -> np.ndarray:
            if weight := added.weights[edge]:
                product += weight * added.tables[sources[edge]]
            return product

        width, is_brief = self._read_lags(edges)
        brief, others = edges[is_brief], edges[~is_brief]
        for edge, table in zip(
            others.tolist(), convolve(entries, values, sources[others], targets[others]), strict=True
        ):
            yield Lagged(edge, completed(edge, table), steps, beyond=beyond[edge])
        if not len(brief):
            return
        pairs, positions = (entries, values, sources[brief], targets[brief]), steps[:, None] - np.arange(width)
        near, product = np.stack([convolve_near(*pairs, step, width) for step in steps], 1), convolve_later(*pairs)
        whole = functools.cache(lambda row: completed(brief[row], product(row)))
        for row, (edge, own) in enumerate(zip(brief.tolist(), near, strict=True)):
            if weight := added.weights[edge]:
                own += np.where(positions < 0, beyond[edge], weight * added.tables[sources[edge], positions.clip(0)])
            yield Lagged(edge, functools.partial(whole, row), steps, beyond=beyond[edge], near=own)

    def _read_lags(self, edges: np.ndarray) -> tuple[int, np.ndarray]:
        """How many lags are worked out first, and the mask of those `edges` whose state has no longer sojourn."""
        kernel = self.kernel
        if len(edges) < max(MANY_EDGES, kernel.size**2 // _PAIRS_TO_AN_EDGE):
            return 0, np.zeros(len(edges), dtype=bool)
        longest = np.zeros(kernel.size)
        np.maximum.at(longest, kernel.sources, [law.support_end for law in kernel.laws])
        longest = longest[kernel.sources[edges]]
        is_brief = 2 * longest * len(self.steps) < self.length
        return int(longest[is_brief].max(initial=0)) + 1, is_brief


def _at_time_zero(by_state: np.ndarray, length: int) -> np.ndarray:
    impulse = np.zeros((len(by_state), length))
    impulse[:, 0] = by_state
    return impulse


def _free(kernel: Kernel, law: np.ndarray, steps: np.ndarray) -> _Walk:
    return _Walk(kernel, law, steps, np.ones(kernel.size, dtype=bool))


def _presence(walk: _Walk, inside: np.ndarray) -> Answer:
    """The chance of being in the mask `inside`, where a state that stops the walk is kept for ever."""
    kernel, stopped_inside = walk.kernel, inside & ~walk.running

    def free_term(length: int) -> np.ndarray:
        staying = kernel.holding_sf(inside & walk.running, length)
        return staying + walk.flow("cdf", 1.0 * stopped_inside[kernel.targets], length) + stopped_inside[:, None]

    values = walk.solve(("presence", inside.tobytes()), free_term)

    def added(entries: np.ndarray) -> _Added:
        # G holds −W(x). For a state that stops being entered, adding W's total turns that into the entries still to
        # come, so that a tiny probability is not a difference of large numbers.
        tables, beyond = np.zeros(entries.shape), np.zeros(kernel.size)
        for state in np.flatnonzero(inside & walk.running).tolist():
            later = np.cumsum(entries[state, ::-1])[::-1]
            if later[len(later) // 2] < 0.1 * later[0]:
                tables[state, :-1], beyond[state] = later[1:], later[0]
            else:
                tables[state] = -entries[state].cumsum()
        return _Added(1.0 * inside[kernel.sources], tables, beyond)

    return walk.answer(values, added)


def _probability(walk: _Walk, inside: np.ndarray) -> Answer:
    """The chance of being in `inside`, accurate near both 0 and 1."""
    answer = _presence(walk, inside)
    near_one = answer.value > 1 - _SMALL
    if not near_one.any():
        return as_probability(answer, 1 - answer.value)
    # Each side is followed only as far as it is used.
    own, other = (
        _presence(replace(walk, steps=walk.steps * used), mask)
        for used, mask in [(~near_one, inside), (near_one, ~inside)]
    )
    value = np.where(near_one, 1 - other.value, answer.value)

    def terms() -> list:
        parts = [(1.0 * ~near_one, own), (-1.0 * near_one, other)]
        return [term for weight, part in parts if weight.any() for term in scaled(part.gradient, weight)]

    return as_probability(replace(answer, value=value, terms=terms), np.where(near_one, other.value, 1 - value))


def presence(kernel: Kernel, law: np.ndarray, steps: np.ndarray, states: np.ndarray) -> Answer:
    """The chance of being in the mask `states` at each step: P, and 1 − A."""
    return _probability(_free(kernel, law, steps), states[kernel.origin])


def passage(kernel: Kernel, law: np.ndarray, steps: np.ndarray, target: np.ndarray) -> Answer:
    """The chance of having been in the mask `target` by each step: 1 − R, and M."""
    target = target[kernel.origin]
    return replace(_probability(_Walk(kernel, law, steps, ~target), target), trend=1)


def passage_hazard(kernel: Kernel, law: np.ndarray, steps: np.ndarray, target: np.ndarray) -> Answer:
    """The chance of first entering `target` at each step, given not before. NaN where that cannot be."""
    both = passage(kernel, law, np.concatenate([steps, np.maximum(steps - 1, 0)]), target).headroom
    before = passage(kernel, law, np.maximum(steps - 1, 0), target).opposite()
    target = target[kernel.origin]
    walk = _Walk(kernel, law, steps, ~target)
    values = walk.solve(
        "passage density", lambda n: walk.flow("pmf", 1.0 * target[kernel.targets], n) + _at_time_zero(target, n)
    )
    density, survival = walk.answer(values), np.where(steps > 0, before.value, 1.0)
    defined = survival > 1e-280
    inverse = defined / np.maximum(survival, 1e-280)
    rate = density.value * inverse
    answer = derived(rate, [(inverse, density), (-rate * inverse * (steps > 0), before)])
    answer = as_probability(answer, both[: len(steps)] * inverse)
    return replace(answer, value=np.where(defined, answer.value, np.nan))


def entries(kernel: Kernel, law: np.ndarray, steps: np.ndarray, states: np.ndarray, cumulative: bool) -> Answer:
    """The mean number of entries into `states` at each step (ψ) or up to it (Ψ). The start counts as one."""
    walk, states = _free(kernel, law, steps), states[kernel.origin]
    values = walk.solve(("density", states.tobytes()), lambda length: _at_time_zero(states, length))
    if cumulative:
        return walk.answer(values.cumsum(axis=1))
    answer = walk.answer(values)
    return as_probability(answer, np.where(answer.value > 1 - 1e-13, 0.0, 1 - answer.value))


def jumps(kernel: Kernel, law: np.ndarray, steps: np.ndarray, source: np.ndarray, target: np.ndarray) -> Answer:
    """The mean number of jumps from the mask `source` to the mask `target` up to each step."""
    return edge_total(kernel, law, steps, 1.0 * (source[kernel.origin[kernel.sources]] & target[kernel.targets]))


def edge_total(kernel: Kernel, law: np.ndarray, steps: np.ndarray, counted: np.ndarray) -> Answer:
    """The mean total up to each step, when each jump adds its edge's entry of `counted`."""
    walk = _free(kernel, law, steps)
    values = walk.solve(("jumps", counted.tobytes()), lambda length: walk.flow("cdf", counted, length))
    return walk.answer(values, lambda entries: _Added(counted, entries.cumsum(axis=1)))


def reward(kernel: Kernel, law: np.ndarray, steps: np.ndarray, rates: np.ndarray) -> Answer:
    """The mean reward over steps 0 to k − 1, when a step in each state earns its entry of `rates`."""
    walk, least = _free(kernel, law, steps), rates.min()
    extra = rates[kernel.origin] - least  # Not negative, for relative accuracy.

    values = walk.solve(("reward", extra.tobytes()), lambda n: extra[:, None] * kernel.holding_sf(extra > 0, n))
    answer = walk.answer(_summed_before(values), functools.partial(_earned_until_the_jump, extra[kernel.sources]))
    return replace(
        answer,
        value=np.minimum(answer.value + least * steps, rates.max() * steps),
        # The state at step k earns nothing yet.
        visits=lambda: answer.visits() * (steps > 1),
        floor=least * steps,
        ceiling=rates.max() * steps,
    )


def _earned_until_the_jump(rates: np.ndarray, entries: np.ndarray) -> _Added:
    """A jump ends what its state earns at these `rates`, by edge."""
    return _Added(-rates, _summed_before(entries.cumsum(axis=1)))


def _summed_before(table: np.ndarray) -> np.ndarray:
    return np.pad(table[:, :-1].cumsum(axis=1), ((0, 0), (1, 0)))


def residual_life(
    kernel: Kernel, law: np.ndarray, steps: np.ndarray, target: np.ndarray, into_step: np.ndarray
) -> Answer:
    """The mean time left until the mask `target` is entered, given that it is not by each step plus `into_step`."""
    survival, mean = passage(kernel, law, steps, target).opposite(), mean_passage(kernel, law, target)
    if np.any(survival.value < 1e-280):
        raise UndefinedError("every unit has already failed")
    if np.isinf(mean.value[0]):
        # Survivors hold the paths that make the mean infinite.
        return Answer(
            np.full(len(steps), np.inf),
            list,
            lambda: np.repeat(mean.visits(), len(steps), axis=1),
            trapped=mean.trapped,
        )
    target = target[kernel.origin]
    walk = _Walk(kernel, law, steps, elimination.reachable(kernel.embedded, law > 0, ~target) & ~target)

    def free_term(length: int) -> np.ndarray:
        """The time left after each lag, on the paths whose first sojourn outlasts it."""
        means = elimination.mean_time_to(kernel.embedded, target, kernel.holding_means)[kernel.targets[walk.edges]]
        lasting = kernel.tabulate("sf", walk.edges, length)
        tails = [kernel.probabilities[edge] * kernel.laws[edge].overshoot(length) for edge in walk.edges]
        left = lasting[:, ::-1].cumsum(axis=1)[:, ::-1] + np.array(tails)[:, None] + lasting * means[:, None]
        return kernel.by_source(left, walk.edges)

    # The area under R beyond each step has its own equation, so that it is not a difference of large numbers.
    life = law @ walk.solve(("time left", target.tobytes()), free_term)[:, steps] / survival.value

    def terms() -> list[Term]:
        if np.any(survival.value < _FEW_SURVIVORS):
            raise UndefinedError(
                "The mean residual life has no interval at a time by which nearly every unit has failed."
            )
        alive = walk.solve("alive", lambda length: kernel.holding_sf(walk.running, length))
        lived = walk.answer(_summed_before(alive), functools.partial(_earned_until_the_jump, np.ones(len(kernel.laws))))
        parts = [(1 / survival.value, mean), (-1 / survival.value, lived), (-life / survival.value, survival)]
        return list(derived(life, parts).gradient)

    return Answer(life - into_step, terms, lambda: np.repeat(mean.visits(), len(steps), axis=1))
