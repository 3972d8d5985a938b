"""The exact semi-Markov chain."""

from __future__ import annotations

import functools
import numbers
import os
from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from smchain.base.arguments import SUM_TOLERANCE, random_generator, whole_number
from smchain.base.clock import Clock
from smchain.base.labels import listing
from smchain.base.states import CodedStates, StateSpace
from smchain.base.types import Length, Seed, Start, States
from smchain.errors import LimitError, ModelError, SmchainError, UndefinedError
from smchain.laws.base import SojournLaw
from smchain.laws.conversion import sojourn_law
from smchain.laws.tabulated import Tabulated
from smchain.models.labelled import Restartable
from smchain.models.measures.interface import ChainMeasures, MeasuresOf, PlainTable
from smchain.models.measures.keywords import CHAIN_KEYWORDS
from smchain.models.measures.question import MEASURES
from smchain.models.query import Query, stacked
from smchain.models.semi_markov.aged_start import ImpossibleAge, aged_start
from smchain.models.semi_markov.asymptotic import asymptotic_variance
from smchain.models.semi_markov.kernel import Kernel
from smchain.models.semi_markov.likelihood import loglikelihood
from smchain.models.semi_markov.measures import KernelMeasures
from smchain.models.semi_markov.replaceable import ReplaceableChain
from smchain.numerics.sampling import MOST_SOJOURNS, sample_paths
from smchain.trajectories.core import Trajectories
from smchain.trajectories.schedule import VisitsAsked, seen_at
from smchain.trajectories.sojourns import Sojourns

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Transitions = Mapping[tuple[Hashable, Hashable], tuple[float, Any]]
# The measures that have a gradient in the kernel, and so an asymptotic variance.
MEASURE_NAMES = tuple(name for name, measure in MEASURES.items() if measure.quantity and name != "life_quantile")


class SemiMarkovChain(KernelMeasures, ReplaceableChain, Restartable, ChainMeasures):
    """A chain in discrete time whose sojourns follow any laws.

    Args:
        transitions: A mapping from `(from, to)` to `(probability, law)`. A law counts steps. A frozen continuous
            `scipy.stats` law is in the units of `step` (days if that has a unit), and is rounded to the nearest
            step. A state with no transition out is absorbing.
        initial: A state, or a mapping from states to probabilities. By default it is the first state.
        down: The failed states.
        states: Their order.
        step: How long a step lasts: a number, or a length such as "1h".
    """

    def __init__(
        self,
        transitions: Transitions,
        initial: Start | None = None,
        down: States | None = None,
        *,
        states: Iterable[Hashable] | None = None,
        step: Length | Clock = 1,
    ) -> None:
        if not isinstance(transitions, Mapping):
            raise ModelError("transitions must map (from, to) to (probability, law).")
        for pair in transitions:
            if not isinstance(pair, tuple) or len(pair) != 2:
                raise ModelError(f"The transition {pair!r} must be a pair (from, to).")
        self._space = StateSpace(dict.fromkeys(s for pair in transitions for s in pair) if states is None else states)
        self.clock = step if isinstance(step, Clock) else Clock(step)
        self._kernel = _kernel_of(transitions, self._space, self.clock)
        self._set_states(self._space, initial, down)

    @classmethod
    def from_kernel(
        cls,
        q: ArrayLike,
        states: Iterable[Hashable] | None = None,
        initial: Start | None = None,
        down: States | None = None,
        *,
        step: Length | Clock = 1,
    ) -> SemiMarkovChain:
        """A chain from the array `q[time, from, to]`. Each state's entries sum to 1, or to 0 if it is absorbing."""
        try:
            array = np.asarray(q, dtype=float)
        except (TypeError, ValueError):
            raise ModelError("The kernel must be an array of numbers, q[time, from, to].") from None
        if array.ndim != 3 or array.shape[1] != array.shape[2] or not array.size:
            raise ModelError(f"The kernel must be an array q[time, from, to], but has shape {array.shape}.")
        labels = StateSpace(range(array.shape[1]) if states is None else states).labels
        if len(labels) != array.shape[1]:
            raise ModelError(f"states names {len(labels)} states, but the kernel has {array.shape[1]}.")
        bad = ~np.isfinite(array) | (array < 0)
        bad[0] |= array[0] != 0
        if bad.any():
            time, i, j = np.argwhere(bad)[0]
            rule = "q[0] must be 0" if time == 0 else "It must be a probability"
            raise ModelError(
                f"The kernel from {labels[i]!r} to {labels[j]!r} is {array[time, i, j]} at time {time}. {rule}."
            )
        p = array.sum(axis=0)
        transitions = {
            (labels[i], labels[j]): (p[i, j], Tabulated(array[1:, i, j] / p[i, j])) for i, j in np.argwhere(p)
        }
        return cls(transitions, initial, down, states=labels, step=step)

    @classmethod
    def from_coded(cls, kernel: Kernel, coded: CodedStates, clock: Clock) -> SemiMarkovChain:
        """A chain from the `coded_kernel`, `coded` and `clock` of models or fits. They are not checked again."""
        chain = super().__new__(cls)
        chain._kernel, chain.coded, chain.clock = kernel, coded, clock
        return chain

    @property
    def transitions(self) -> dict[tuple[Hashable, Hashable], tuple[float, SojournLaw]]:
        """`(from, to)` mapped to `(probability, law)`."""
        kernel, labels = self._kernel, self.states
        edges = zip(kernel.sources, kernel.targets, kernel.probabilities.tolist(), kernel.laws, strict=True)
        return {(labels[i], labels[j]): (probability, law) for i, j, probability, law in edges}

    @property
    def absorbing(self) -> tuple[Hashable, ...]:
        """The states that are never left."""
        return self._space.chosen(self._kernel.absorbing)

    def _answer(self, query: Query, **options: Any) -> Any:
        values = stacked([answer.value for answer in query.evaluate(self._kernel)])
        return query.layout.present(values * query.layout.step_factor)

    def asymptotic_variance(
        self, measure: str, *arguments: object, start: Start | None = None, age: Length | None = None, **named: object
    ) -> PlainTable:
        """σ² in √M (estimate − truth) → N(0, σ²), for the nonparametric fit of one path of M steps.

        `measure` names a method, and the rest are its arguments: `asymptotic_variance("reliability", [5, 10])`.
        The result has the measure's shape. The variance of a length of time is a plain number, in squared time
        units (days for timestamps).
        """
        if measure not in MEASURE_NAMES:
            raise SmchainError(f"Unknown measure {measure!r}. The measures are {listing(MEASURE_NAMES, 99)}.")
        return getattr(_Variances(self), measure)(*arguments, start=start, age=age, **named)

    def loglikelihood(self, paths: Trajectories) -> float:
        """The log-likelihood of trajectories, given each unit's first state."""
        return loglikelihood(self._kernel, self._space, self.clock, paths)

    def simulate(
        self,
        horizon: Length,
        units: int = 1,
        seed: Seed = None,
        *,
        start: Start | None = None,
        age: Length = 0,
        visits: VisitsAsked | None = None,
    ) -> Trajectories:
        """Independent paths observed at times 0 to `horizon`, where the last sojourn of each is censored.

        Args:
            horizon: How long each unit is observed.
            units: How many units to simulate.
            seed: A whole number or a NumPy generator, for a repeatable result.
            start: A state, or a mapping from states to probabilities, in place of `initial`.
            age: The time already spent in the first state.
            visits: The time between inspections, or a `Schedule`. The result is then `Inspections`.

        Returns:
            Trajectories, which `smchain.fit` takes.
        """
        units = whole_number(units, "units")
        steps = self._one_length(horizon, "horizon")
        if units > MOST_SOJOURNS or steps > 2**53:
            raise LimitError(f"A simulation holds at most {MOST_SOJOURNS:,} units and 2**53 steps. Ask for fewer.")
        rng = random_generator(seed)
        try:
            sojourns = _simulate_sojourns(
                self._kernel, self._law(start), self._one_length(age, "age"), steps, units, rng
            )
        except ImpossibleAge as error:
            raise self._impossible_age(error, age) from None
        return seen_at(visits, Trajectories(sojourns, self.states, range(units), self.clock, self.down), rng)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the state diagram, with the probability of each transition."""
        from smchain.present.plots.models.diagram import plot_diagram

        return plot_diagram(self.states, {pair: p for pair, (p, _) in self.transitions.items()}, self.down, ax=ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the chain as a TOML file, which `smchain.load` opens."""
        from smchain.storage.models import save_model

        save_model(self, path)

    def __repr__(self) -> str:
        lines = [f"  {i!r} -> {j!r}: {p:.6g}, {law!r}" for (i, j), (p, law) in self.transitions.items()]
        if len(lines) > 20:
            lines[20:] = [f"  and {len(lines) - 20} more transitions"]
        title = f"SemiMarkovChain, step {self.step}, down: {listing(self.down) or 'none'}"
        return "\n".join([title, *lines])


class _Variances(KernelMeasures, MeasuresOf[PlainTable], keywords=CHAIN_KEYWORDS):
    """A chain's measures, answered with their asymptotic variances."""

    def __init__(self, chain: SemiMarkovChain) -> None:
        self._share_setting(chain)

    def _answer(self, query: Query, **options: Any) -> Any:
        answers = query.evaluate(self._kernel)
        try:
            variances = stacked([asymptotic_variance(self._kernel, answer) for answer in answers])
        except UndefinedError as error:
            raise UndefinedError(
                f"The asymptotic variance is undefined: {error}. Simulate a fleet and fit it instead."
            ) from None
        return query.layout.present(variances * query.layout.step_factor**2, in_units=False)


def _kernel_of(transitions: Transitions, space: StateSpace, clock: Clock) -> Kernel:
    edges: list[tuple[Any, ...]] = []
    totals: dict[int, float] = {}
    for (source, target), entry in transitions.items():
        name = f"The transition from {source!r} to {target!r}"
        if not isinstance(entry, tuple | list) or len(entry) != 2:
            raise ModelError(f"{name} must be given as (probability, law), not {entry!r}.")
        probability, law = entry
        if not isinstance(probability, numbers.Real) or not 0 <= float(probability) <= 1 + SUM_TOLERANCE:
            raise ModelError(f"{name} has the probability {probability!r}, which is not between 0 and 1.")
        i, j = space.code(source, "transitions"), space.code(target, "transitions")
        if i == j and probability:
            raise ModelError(
                f"{name} leads to the same state. Staying is part of the sojourn law, and an absorbing state "
                "has no transition out."
            )
        try:
            law = sojourn_law(law, clock.step_number)
        except ModelError as error:
            raise ModelError(f"{name} has no valid law. {error}") from None
        totals[i] = totals.get(i, 0.0) + float(probability)
        if probability:
            edges.append((i, j, float(probability), law))
    for i, total in totals.items():
        if abs(total - 1) > SUM_TOLERANCE:
            raise ModelError(f"The probabilities out of state {space.labels[i]!r} sum to {total:.10g}, not 1.")
    sources, targets, probabilities, laws = ([edge[part] for edge in edges] for part in range(4))
    # Dividing only when it matters lets a chain be rebuilt exactly from its transitions.
    scales = [totals[i] if abs(totals[i] - 1) > 1e-15 else 1.0 for i in sources]
    return Kernel(len(space), sources, targets, np.divide(probabilities, scales), laws)


def _edges_by_source(kernel: Kernel) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """That order, where each state's edges begin in it, and their targets and probabilities."""
    order = np.argsort(kernel.sources, kind="stable")
    first_edge = np.searchsorted(kernel.sources[order], np.arange(kernel.size + 1))
    return order, first_edge, kernel.targets[order], kernel.probabilities[order]


def _simulate_sojourns(
    kernel: Kernel, law: np.ndarray, age: int, horizon: int, units: int, rng: np.random.Generator
) -> Sojourns:
    """Independent paths observed at steps 0 to `horizon`, where the last sojourn of each is censored."""
    if age:
        aged = aged_start(kernel, law, age)
        kernel, law = aged.kernel, aged.law
    order, first_edge, targets, probabilities = kernel.remember("edges by source", lambda: _edges_by_source(kernel))
    cumulative = law.cumsum()
    first_states = (cumulative / cumulative[-1]).searchsorted(rng.random(units), side="right")
    draws = [functools.partial(kernel.laws[edge].unchecked_rvs, rng) for edge in order.tolist()]
    with np.errstate(over="ignore"):
        unit, state, next_state, duration, start = sample_paths(
            first_states, horizon, first_edge, targets, probabilities, draws, rng
        )
    entry_age = np.zeros(len(unit), dtype=np.int64)
    if age:
        state = kernel.origin[state]
        entry_age[start == 0] = age
    return Sojourns(unit, state, next_state, duration, start, entry_age)
