"""Starting part-way through a sojourn, for any measure.

Each start state gets a copy whose laws are the residual ones. The measure runs on that larger kernel, and
the copy's gradient is carried back to the state that it stands for.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from smchain.laws.base import Residual
from smchain.models.semi_markov.kernel import Kernel
from smchain.models.semi_markov.sensitivity import Answer, Term, Window, scaled

Solver = Callable[[Kernel, np.ndarray], list[Answer]]


class ImpossibleAge(Exception):
    """No sojourn in the state `args[0]` lasts beyond the age asked for."""


@dataclass(frozen=True)
class AgedStart:
    """The larger kernel, its start law, and for each added edge the edge that it copies."""

    kernel: Kernel
    law: np.ndarray
    copied: dict[int, int]
    survival: dict[int, float]  # for each added edge, the chance that its state lasts beyond the age


def aged_start(kernel: Kernel, law: np.ndarray, age: int) -> AgedStart:
    sources, targets = kernel.sources.tolist(), kernel.targets.tolist()
    probabilities, laws = kernel.probabilities.tolist(), list(kernel.laws)
    origin, start = list(range(kernel.size)), law.tolist()
    copied, survival = {}, {}
    for state in np.flatnonzero((law > 0) & ~kernel.absorbing).tolist():
        lasting = {edge: probabilities[edge] * laws[edge].sf(age) for edge in kernel.leaving(state)}
        total = sum(lasting.values())
        if total < 1e-290:
            raise ImpossibleAge(state)
        for edge in (edge for edge in lasting if lasting[edge] > 1e-300):
            copied[len(laws)], survival[len(laws)] = int(edge), total
            sources.append(len(origin))
            targets.append(targets[edge])
            probabilities.append(lasting[edge] / total)
            laws.append(Residual(laws[edge], age))
        origin.append(state)
        start.append(start[state])
        start[state] = 0.0
    larger = Kernel(len(origin), sources, targets, probabilities, laws, np.array(origin))
    return AgedStart(larger, np.array(start), copied, survival)


def at_age(measure: Solver, kernel: Kernel, law: np.ndarray, age: int) -> list[Answer]:
    """`measure` from a start law whose sojourn is known to last more than `age` steps."""
    if not age:
        return measure(kernel, law)
    start = kernel.remember(("aged", law.tobytes(), age), lambda: aged_start(kernel, law, age))
    return [_carried_back(answer, start, kernel, age) for answer in measure(start.kernel, start.law)]


def _carried_back(answer: Answer, start: AgedStart, kernel: Kernel, age: int) -> Answer:
    larger = start.kernel

    def terms() -> Iterator[Term]:
        gradient = answer.gradient
        yield from (term for term in gradient if term.edge not in start.copied)
        for copy in range(kernel.size, larger.size):
            edges = larger.leaving(copy)
            if not gradient.touches(edges):
                continue
            # The copy's kernel is q(age + l) / S(age), and S(age) moves with q too.
            mean = sum(larger.probabilities[edge] * gradient.mean(edge, larger.laws[edge]) for edge in edges)
            for edge in edges:
                own = [*gradient.terms.get(edge, ()), Window(edge, -mean)]
                for term in scaled(own, 1 / start.survival[edge]):
                    yield replace(term, edge=start.copied[edge], shift=age)

    def folded(by_state: np.ndarray) -> np.ndarray:
        totals = by_state[: kernel.size].copy()
        totals[larger.origin[kernel.size :]] += by_state[kernel.size :]
        return totals

    def visits() -> np.ndarray:
        # It takes 1 / S(age) sojourns to see one of this age.
        lasting = np.ones(larger.size)
        lasting[larger.sources[list(start.survival)]] = list(start.survival.values())
        return folded(answer.visits() / lasting[:, None])

    return replace(
        answer,
        terms=terms,
        visits=visits,
        horizon=np.where(answer.horizon > 0, answer.horizon + age, 0),
        trapped=None if answer.trapped is None else folded(answer.trapped),
    )
