"""The semi-Markov kernel: states as codes, times in steps."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

import numpy as np

from smchain.errors import LimitError
from smchain.laws.base import SojournLaw
from smchain.laws.tabulated import Tabulated
from smchain.numerics import renewal, sparse_renewal
from smchain.numerics.sparse_renewal import Masses

# The horizon in steps times the number of states and transitions. A table of this size takes 400 MB.
MOST_CELLS = 50_000_000
_REMEMBERED_BYTES = 2**28
# From so many edges on, a table over time for each costs more than work on the lags that can occur.
MANY_EDGES = 24
# With more masses to an edge than this, on average, the solver for any law is the quicker.
_MOST_MASSES = 256
Result = TypeVar("Result")


class Kernel:
    """q_e(k) = probabilities[e] · laws[e].pmf(k), for each edge e from sources[e] to targets[e].

    A state with no edge is absorbing. `origin` maps each state to the one that it stands for: a start at
    some age adds copies of states, which are left once and never entered again.
    """

    def __init__(
        self,
        size: int,
        sources: Sequence[int] | np.ndarray,
        targets: Sequence[int] | np.ndarray,
        probabilities: Sequence[float] | np.ndarray,
        laws: Sequence[SojournLaw],
        origin: np.ndarray | None = None,
    ) -> None:
        self.size = size
        self.sources, self.targets = np.asarray(sources, dtype=np.int64), np.asarray(targets, dtype=np.int64)
        self.probabilities = np.asarray(probabilities, dtype=float)
        self.laws = tuple(laws)
        self.origin = np.arange(size) if origin is None else origin
        self.absorbing = np.bincount(self.sources, minlength=size) == 0
        self._memory: dict[Hashable, Any] = {}
        self._table_bytes = 0

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_memory": {}, "_table_bytes": 0}

    def leaving(self, state: int) -> np.ndarray:
        """The edges out of a state."""
        return np.flatnonzero(self.sources == state)

    @functools.cached_property
    def embedded(self) -> np.ndarray:
        """The matrix p of next states, with a row of zeros for an absorbing state."""
        matrix = np.zeros((self.size, self.size))
        np.add.at(matrix, (self.sources, self.targets), self.probabilities)
        return matrix

    @functools.cached_property
    def holding_means(self) -> np.ndarray:
        """The mean sojourn m in each state, infinite in an absorbing one."""
        means = self.by_source(self.probabilities * [law.mean() for law in self.laws])
        return np.where(self.absorbing, np.inf, means)

    def by_source(self, by_edge: np.ndarray, edges: np.ndarray | None = None) -> np.ndarray:
        """Add up the rows of `edges` (default: all) that leave each state."""
        totals = np.zeros((self.size, *by_edge.shape[1:]))
        for source, row in zip(self.sources if edges is None else self.sources[edges], by_edge, strict=True):
            totals[source] += row
        return totals

    def tabulate(self, function: str, edges: np.ndarray, length: int) -> np.ndarray:
        """`[edge, lag]`: each edge's probability times its law's "pmf", "cdf" or "sf"."""
        rows = [self.table((function, edge), length, functools.partial(self._row, function, edge)) for edge in edges]
        return np.array(rows).reshape(len(edges), length)

    def _row(self, function: str, edge: int, length: int) -> np.ndarray:
        law = self.laws[edge]
        row, end = np.full(length, float(function == "cdf")), int(min(length, law.support_end + 1))
        row[0] = function == "sf"
        with np.errstate(over="ignore"):
            row[1:end] = getattr(law, f"unchecked_{function}")(np.arange(1.0, end))
        return row * self.probabilities[edge]

    def flow(self, function: str, weights: np.ndarray, length: int) -> np.ndarray:
        """`[state, lag]`: the rows of `tabulate` out of each state, added up with these weights by edge."""
        totals, ended = np.zeros((2, self.size, length))
        for edge in np.flatnonzero(weights).tolist():
            # Beyond a law's end its row is constant.
            end = int(min(length, self.laws[edge].support_end + 2))
            row = weights[edge] * self.table((function, edge), end, functools.partial(self._row, function, edge))
            totals[self.sources[edge], : end - 1] += row[:-1]
            ended[self.sources[edge], end - 1] += row[-1]
        return totals + ended.cumsum(axis=1)

    def holding_sf(self, states: np.ndarray, length: int) -> np.ndarray:
        """`[state, lag]`: the chance that a sojourn is still going on, for the mask `states`, and 0 elsewhere."""
        survival = self.flow("sf", 1.0 * states[self.sources], length)
        survival[states & self.absorbing] = 1
        return survival

    def solve(self, free_terms: np.ndarray, running: np.ndarray | None = None, forwards: bool = False) -> np.ndarray:
        """Solve V = g + q ∗ V, or `forwards` w = g + w ∗ q, for each g of `free_terms[equation, state, time]`.

        Only the jumps between states of the mask `running` count, by default all.
        """
        running = np.ones(self.size, dtype=bool) if running is None else running
        if self._masses is None:
            inner = np.flatnonzero(running[self.sources] & running[self.targets])
            ends = (self.targets[inner], self.sources[inner])[:: 1 if forwards else -1]
            density = self.tabulate("pmf", inner, free_terms.shape[2])
            return np.array([renewal.solve(ends[0], ends[1], density, free_term) for free_term in free_terms])
        masses, origin = self._masses
        masses = masses.take(running[origin[masses.source]] & running[origin[masses.target]])
        if forwards:
            masses = masses._replace(source=masses.target, target=masses.source)
        padded = np.pad(free_terms, ((0, 0), (0, len(origin) - self.size), (0, 0)))
        return sparse_renewal.solve(masses, padded)[:, : self.size]

    @functools.cached_property
    def _masses(self) -> tuple[Masses, np.ndarray] | None:
        """The kernel as a list, where that pays, and the state that each of the list's states stands for.

        A geometric tail is an added state, which is entered where the tail starts and returns to itself at each step.
        """
        laws = [law for law in self.laws if isinstance(law, Tabulated) and law.tail_start]
        sizes = [len(law.lengths) for law in laws]
        if len(laws) < max(len(self.laws), MANY_EDGES) or sum(sizes) > _MOST_MASSES * len(laws):
            return None
        tails, rows = dict[tuple[int, int, float], int](), []
        for source, target, chance, law in zip(self.sources, self.targets, self.probabilities, laws, strict=True):
            if law.tail_mass:
                tail = tails.setdefault((source, law.tail_start, law.tail_hazard), self.size + len(tails))
                rows.append((tail, target, 1, chance * law.tail_mass * law.tail_hazard))
        for (source, start, hazard), tail in tails.items():
            rows += [(source, tail, start, 1.0), (tail, tail, 1, 1 - hazard)]
        columns = [
            self.sources.repeat(sizes),
            self.targets.repeat(sizes),
            np.concatenate([law.lengths for law in laws]),
            self.probabilities.repeat(sizes) * np.concatenate([law.masses for law in laws]),
        ]
        if rows:
            columns = [np.append(*pair) for pair in zip(columns, zip(*rows, strict=True), strict=True)]
        return Masses(*columns), np.array([*range(self.size), *(source for source, _, _ in tails)])

    @property
    def latest_step(self) -> int:
        """How far tables over time may reach."""
        return MOST_CELLS // (self.size + len(self.laws)) - 1

    def length_for(self, steps: np.ndarray) -> int:
        """The length of the tables that reach every time in `steps`."""
        length = int(steps.max(initial=0)) + 1
        if length - 1 > self.latest_step:
            raise LimitError(
                f"The latest time asked for is {length - 1:,} steps away, and the limit for {self.size} states and "
                f"{len(self.laws)} transitions is {self.latest_step:,}. Use a coarser step, earlier times, or a "
                "long-run measure such as steady_state_availability."
            )
        return length

    def table(self, key: Hashable, length: int, compute: Callable[[int], np.ndarray]) -> np.ndarray:
        """`compute(length)`, a table over time that measures share. A longer one is cut rather than redone."""
        known = self._memory.get(key)
        if known is None or known.shape[-1] < length:
            known = compute(length)
            known.flags.writeable = False
            if self._table_bytes > _REMEMBERED_BYTES:
                self._memory, self._table_bytes = {}, 0
            self._memory[key] = known
            self._table_bytes += known.nbytes
        return known[..., :length]

    def remember(self, key: Hashable, compute: Callable[[], Result]) -> Result:
        """`compute()`, worked out once for this kernel."""
        if key not in self._memory:
            self._memory[key] = compute()
        return self._memory[key]
