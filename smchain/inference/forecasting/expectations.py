"""What lies ahead of many units at once, each part-way through a sojourn, with its gradient in the kernel.

A unit's outcome is that of its next jump: θ = Σ_e Σ_l r_e(l) · payoff_e(l), where r is what is left of its
sojourn and the payoff holds V_j(H − l), the outcome from a fresh start in the next state. So one renewal equation
serves all units, and each costs one scalar product.

At a known age a, r_e(l) = q_e(a + l) / S(a). If the age is only known to be at least a, it is weighted as in a
stationary process, in proportion to S, and r_e(l) = Σ_{m ≥ a + l} q_e(m) / Σ_{x ≥ a} S(x).

The gradient of what follows the next jump comes from one forward equation for each output, whose free term is that
jump. Where many units share a kernel with few edges, one equation for each next state serves them all.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from smchain.laws.base import SojournLaw
from smchain.models.semi_markov.kernel import Kernel
from smchain.models.semi_markov.sensitivity import Answer, Lagged, Term
from smchain.models.semi_markov.solvers import renewed
from smchain.models.semi_markov.solvers import transient_measures as transient
from smchain.numerics import renewal
from smchain.numerics.products import convolve

# The gradient of what follows the next jump is taken at about twice this many times, or at all if there are fewer.
_NODES = 200
_LONGEST_TABLE = 2**22
_CHUNK = 1_000_000
# From so many edges on, a table for each edge and next state costs more than an equation for each start.
_MANY_EDGES = 200
# Starts times states times steps that are then held at once.
_HELD_CELLS = 2**23


@dataclass(frozen=True, eq=False)
class Starts:
    """Sojourns in progress: the state, the steps already spent there, and whether that is known or only a least."""

    state: np.ndarray
    age: np.ndarray
    known: np.ndarray

    def take(self, rows: np.ndarray) -> Starts:
        return Starts(self.state[rows], self.age[rows], self.known[rows])

    def averages(self, law: SojournLaw, payoff: np.ndarray, beyond: float, offset: int = 0) -> np.ndarray:
        """`[2, start]`: the mean payoff and the total weight of what is left of `offset` + `law`, not yet normalised.

        `payoff` is for a jump after 1 to H more steps, and `beyond` for a later one.
        """
        horizon, result = len(payoff), np.zeros((2, len(self.age)))
        for known in (True, False):
            rows = np.flatnonzero(self.known == known)
            if not len(rows):
                continue
            rows = rows[np.argsort(self.age[rows])]
            ages = self.age[rows] - offset
            # Ages whose horizons overlap share one table.
            apart = (np.diff(ages) > horizon) | (np.diff(ages // _LONGEST_TABLE) > 0)
            for block in np.split(np.arange(len(rows)), np.flatnonzero(apart) + 1):
                lags = np.arange(ages[block[0]], ages[block[-1]] + horizon)
                density = law.pmf(lags + 1) if known else law.sf(lags)
                density[np.abs(density) < renewal.FLOOR] = 0  # The derivative of a law has both signs.
                result[0, rows[block]] = [payoff @ density[first : first + horizon] for first in ages[block] - lags[0]]
            left = law.sf if known else functools.partial(_overshoots, law)
            result[1, rows] = left(ages)
            if beyond:
                result[0, rows] += beyond * left(ages + horizon)
        return result

    def ending(self, law: SojournLaw, bounds: np.ndarray) -> np.ndarray:
        """`[start, cell]`: the weight of a jump after more than one of `bounds` further steps and up to the next."""
        weights = np.empty((len(self.age), len(bounds) - 1))
        weights[self.known] = -np.diff(law.sf(self.age[self.known, None] + bounds))
        weights[~self.known] = np.diff(bounds) * law.sf(self.age[~self.known, None] + (bounds[:-1] + bounds[1:]) // 2)
        return weights


def _overshoots(law: SojournLaw, ages: np.ndarray) -> np.ndarray:
    return np.array([law.overshoot(max(age, 0)) - min(age, 0) for age in ages.tolist()])


@dataclass(frozen=True, eq=False)
class _NextJump:
    """A gradient term: how an edge's kernel moves each start's outcome through the sojourn in progress."""

    edge: int
    starts: Starts
    payoff: np.ndarray
    beyond: float
    value: np.ndarray
    weight: np.ndarray  # one over each start's total weight, and 0 for the starts in other states

    def at(self, lags: np.ndarray, rows: slice | np.ndarray) -> np.ndarray:
        rows = np.arange(len(self.weight))[rows]
        values, horizon = np.zeros((len(rows), len(lags))), len(self.payoff)
        for known in (True, False):
            chosen = (self.weight[rows] != 0) & (self.starts.known[rows] == known)
            own = rows[chosen]
            further, value = np.maximum(lags - self.starts.age[own, None], 0), self.value[own, None]
            if known:
                table = np.concatenate([[0.0], self.payoff, [self.beyond]])
                gain = table.take(further, mode="clip") - value * (further > 0)
            else:
                gain = np.append(0.0, self.payoff.cumsum()).take(further, mode="clip") - value * further
                gain += self.beyond * np.maximum(further - horizon, 0)
            values[chosen] = gain * self.weight[own, None]
        return values

    def mean(self, law: SojournLaw, offset: int) -> np.ndarray:
        own, means = np.flatnonzero(self.weight), np.zeros(len(self.weight))
        total, mass = self.starts.take(own).averages(law, self.payoff, self.beyond, offset)
        means[own] = (total - self.value[own] * mass) * self.weight[own]
        return means


@dataclass(frozen=True, eq=False)
class _Combined:
    """A gradient term whose outputs are `matrix` times those of another."""

    edge: int
    term: Term | _NextJump
    matrix: np.ndarray
    weight: np.ndarray | float = 1.0

    def at(self, lags: np.ndarray, rows: slice | np.ndarray) -> np.ndarray:
        matrix = self.matrix[rows]
        needed, values = np.flatnonzero(matrix.any(axis=0)), np.zeros((len(matrix), len(lags)))
        for part in np.array_split(needed, 1 + len(needed) * len(lags) // _CHUNK):
            if len(part):
                values += matrix.take(part, axis=1) @ self.term.at(lags, part)
        return values * np.broadcast_to(self.weight, len(self.matrix))[rows, None]

    def mean(self, law: SojournLaw, offset: int) -> np.ndarray:
        return self.weight * (self.matrix @ self.term.mean(law, offset))


class _Sequel(NamedTuple):
    """What follows the next jump: its gradient, and its visits as `[state, output]`."""

    terms: Callable[[], Iterator[_Combined]]
    visits: Callable[[], np.ndarray]


@dataclass(frozen=True, eq=False)
class Expectation:
    """Something that adds up over the next `horizon` steps: `counted[edge]` a jump, and `rates[state]` a step.

    `fresh(law, steps)` is its mean from a new sojourn, on `kernel`, which has the edges of the kernel asked about.
    """

    kernel: Kernel
    horizon: int
    counted: np.ndarray
    rates: np.ndarray
    fresh: Callable[[np.ndarray, np.ndarray], Answer]
    ceiling: float
    trend: int = 0  # as in `Answer`

    def __post_init__(self) -> None:
        self.kernel.length_for(np.array([self.horizon]))  # Refuses a horizon whose tables would not fit in memory.

    @classmethod
    def failing(cls, kernel: Kernel, down: np.ndarray, horizon: int) -> Expectation:
        """Whether there is a jump from up to down. Those jumps are sent to an added state, where the walk ends."""
        size = kernel.size + 1
        targets = np.where(~down[kernel.sources] & down[kernel.targets], size - 1, kernel.targets)
        stopped, end = Kernel(size, kernel.sources, targets, kernel.probabilities, kernel.laws), np.eye(size)[-1] > 0
        fresh = functools.partial(transient.passage, stopped, target=end)
        return cls(stopped, horizon, np.zeros(len(targets)), np.zeros(size), fresh, 1.0, trend=1)

    @classmethod
    def failures(cls, kernel: Kernel, down: np.ndarray, horizon: int) -> Expectation:
        """The number of jumps from up to down."""
        fresh = functools.partial(transient.jumps, kernel, source=~down, target=down)
        counted = 1.0 * (~down[kernel.sources] & down[kernel.targets])
        return cls(kernel, horizon, counted, np.zeros(kernel.size), fresh, np.inf)

    @classmethod
    def renewals(cls, kernel: Kernel, down: np.ndarray, horizon: int) -> Expectation:
        """The number of failures where repairs take no time."""
        fresh = functools.partial(renewed.expected_failures, kernel, down=down)
        counted = 1.0 * down[kernel.targets]
        return cls(renewed.renewed(kernel, down), horizon, counted, np.zeros(kernel.size), fresh, np.inf)

    @classmethod
    def downtime(cls, kernel: Kernel, down: np.ndarray, horizon: int) -> Expectation:
        """The steps spent down."""
        fresh = functools.partial(transient.reward, kernel, rates=1.0 * down)
        return cls(kernel, horizon, np.zeros(len(kernel.laws)), 1.0 * down, fresh, horizon)

    @property
    def most_starts(self) -> int | None:
        """How many starts' own gradients fit in memory together, where that is a limit."""
        if len(self.kernel.laws) < _MANY_EDGES:
            return None
        return 1 + _HELD_CELLS // (self.kernel.size * self.horizon)

    @functools.cached_property
    def _means(self) -> np.ndarray:
        """V, as `[state, time]`."""
        return np.array([self.fresh(law, np.arange(self.horizon + 1)).value for law in np.eye(self.kernel.size)])

    def _gain(self, edge: int) -> np.ndarray:
        """What a sojourn of 0 to H steps and its jump add."""
        return self.counted[edge] + self.rates[self.kernel.sources[edge]] * np.arange(self.horizon + 1.0)

    def _payoff(self, edge: int) -> np.ndarray:
        return (self._gain(edge) + self._means[self.kernel.targets[edge], ::-1])[1:]

    def _average(self, starts: Starts, payoff: Callable[[int], np.ndarray], beyond: np.ndarray) -> np.ndarray:
        """`[2, start]`: the mean payoff (NaN where no sojourn lasts so long), and the weight it was divided by."""
        kernel, sums = self.kernel, np.zeros((2, len(starts.age)))
        for edge, (source, law) in enumerate(zip(kernel.sources, kernel.laws, strict=True)):
            if len(own := np.flatnonzero(starts.state == source)):
                sums[:, own] += kernel.probabilities[edge] * starts.take(own).averages(
                    law, payoff(edge), beyond[source]
                )
        stuck = kernel.absorbing[starts.state]
        sums[0, stuck], sums[1, stuck] = beyond[starts.state[stuck]], 1
        sums[0] /= np.where(sums[1] > 1e-280, sums[1], np.nan)
        return sums

    def variances(self, starts: Starts, means: np.ndarray) -> np.ndarray:
        """The variance of each start's outcome under this kernel, from the renewal equation of its square."""
        kernel, length = self.kernel, self.horizon + 1
        edges = np.arange(len(kernel.laws))
        density = kernel.tabulate("pmf", edges, length)
        gains = np.array([self._gain(edge) for edge in edges.tolist()]).reshape(density.shape)
        jumped = (density * gains**2).cumsum(axis=1)
        if (earning := np.flatnonzero(gains.any(axis=1))).size:
            jumped[earning] += 2 * convolve(density * gains, self._means, earning, kernel.targets[earning])
        staying = np.outer(self.rates, np.arange(length)) ** 2 * kernel.holding_sf(self.rates > 0, length)
        squares = kernel.solve((kernel.by_source(jumped) + staying)[None])[0]

        def payoff(edge: int) -> np.ndarray:
            target = kernel.targets[edge]
            return (gains[edge] * (gains[edge] + 2 * self._means[target, ::-1]) + squares[target, ::-1])[1:]

        return np.maximum(self._average(starts, payoff, (self.rates * self.horizon) ** 2)[0] - means**2, 0)

    def answer(self, starts: Starts, states: int, shares: np.ndarray | None = None) -> Answer:
        """The mean outcome of each start, or their average with weights `shares`, for a kernel of so many `states`."""
        kernel, beyond = self.kernel, self.rates * self.horizon
        value, mass = self._average(starts, self._payoff, beyond)
        value = np.where(value > self.ceiling * (1 - 1e-12), self.ceiling, value)
        inverse = np.divide(1, mass, out=np.zeros(len(mass)), where=~np.isnan(value))
        mix = None if shares is None else shares[None]

        @functools.cache
        def sequel() -> _Sequel:
            bounds, entering = _cell_bounds(self.horizon), dict[int, np.ndarray]()
            for edge, (source, target) in enumerate(zip(kernel.sources, kernel.targets.tolist(), strict=True)):
                if len(own := np.flatnonzero(starts.state == source)) and target < states:
                    chances = entering.setdefault(target, np.zeros((len(value), len(bounds) - 1)))
                    scale = kernel.probabilities[edge] * inverse[own, None]
                    chances[own] += scale * starts.take(own).ending(kernel.laws[edge], bounds)
            left = self.horizon - (bounds[:-1] + bounds[1:] + 1) // 2
            if mix is not None:
                return self._by_output({target: mix @ chances for target, chances in entering.items()}, left, 1)
            if self.most_starts:
                return self._by_output(entering, left, len(value))
            return self._by_next_state(entering, left, len(value))

        def terms() -> Iterator[Any]:
            for edge, source in enumerate(kernel.sources):
                if (weight := inverse * (starts.state == source)).any():
                    term = _NextJump(edge, starts, self._payoff(edge), beyond[source], np.nan_to_num(value), weight)
                    yield term if mix is None else _Combined(edge, term, mix)
            yield from sequel().terms()

        @functools.cache
        def visits() -> np.ndarray:
            # Only the sojourns that reach a start's age say anything about it, so it counts as 1 / S visits.
            reaching = kernel.absorbing[starts.state] * 1.0
            for source, chance, law in zip(kernel.sources, kernel.probabilities, kernel.laws, strict=True):
                reaching[starts.state == source] += chance * law.sf(starts.age[starts.state == source])
            own = (np.arange(states)[:, None] == starts.state) / np.maximum(reaching, 1e-280)
            return (own if mix is None else own @ mix.T) + sequel().visits()[:states]

        oldest = self.horizon + starts.age * ~kernel.absorbing[starts.state]
        if mix is None:
            return Answer(value, terms, visits, oldest, ceiling=self.ceiling, trend=self.trend)
        mean = np.where(np.all(value == self.ceiling), self.ceiling, mix @ value)
        return Answer(mean, terms, visits, oldest.max(keepdims=True), ceiling=self.ceiling)

    def _by_next_state(self, entering: dict[int, np.ndarray], left: np.ndarray, outputs: int) -> _Sequel:
        """`entering[state][output, cell]` is the chance that the next jump enters a state with so many steps `left`."""
        size = self.kernel.size
        parts = [(chances, self.fresh(np.eye(size)[state], left)) for state, chances in entering.items()]
        return _Sequel(
            lambda: (_Combined(term.edge, term, chances) for chances, fresh in parts for term in fresh.gradient),
            lambda: sum((fresh.visits() @ chances.T for chances, fresh in parts), np.zeros((size, outputs))),
        )

    def _by_output(self, entering: dict[int, np.ndarray], left: np.ndarray, outputs: int) -> _Sequel:
        """The same from w, each output's entries into the states over time. The gradient is w ∗ `_worth` at H − l."""
        kernel, horizon = self.kernel, self.horizon
        # An entry at the horizon changes nothing, and one a step earlier no time spent.
        matters, first = left > self.rates.any(), np.zeros((outputs, kernel.size, horizon + 1))
        for state, chances in entering.items():
            first[:, state, horizon - left[matters]] = chances[:, matters]
        entries = kernel.solve(first, forwards=True)
        visits = entries[:, :, :-1].sum(axis=2).T

        def terms() -> Iterator[_Combined]:
            for state in np.flatnonzero(visits.any(axis=1) & ~kernel.absorbing).tolist():
                edges, steps, matrix = kernel.leaving(state), np.arange(horizon, -1, -1), entries[:, state]
                tables = np.array([self._worth(edge) for edge in edges.tolist()])
                if outputs == 1:
                    tables = convolve(matrix, tables, np.zeros(len(edges), dtype=np.int64))
                    steps, matrix = steps[:1], np.ones((1, 1))
                for edge, table in zip(edges.tolist(), tables, strict=True):
                    yield _Combined(edge, Lagged(edge, table, steps), matrix)

        return _Sequel(terms, lambda: visits)

    def _worth(self, edge: int) -> np.ndarray:
        """What a jump with 0 to H steps left adds, beyond what staying for those steps would."""
        staying = self.rates[self.kernel.sources[edge]] * np.arange(self.horizon + 1)
        return self.counted[edge] + self._means[self.kernel.targets[edge]] - staying


def _cell_bounds(horizon: int) -> np.ndarray:
    """Cells of the steps to the next jump, finest at both ends, where a short sojourn makes things change quickly."""
    if horizon <= 2 * _NODES:
        return np.arange(horizon + 1)
    widening = np.geomspace(1, horizon, _NODES // 2).astype(np.int64)
    return np.unique(np.concatenate([np.linspace(0, horizon, _NODES).astype(np.int64), widening, horizon - widening]))
