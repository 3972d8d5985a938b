"""The semi-Markov kernel: states as codes, times in steps."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

import numpy as np

from smchain.errors import LimitError
from smchain.laws.base import SojournLaw

# The horizon in steps times the number of states and transitions. A table of this size takes 400 MB.
MOST_CELLS = 50_000_000
_REMEMBERED_BYTES = 2**28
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

    def holding_sf(self, states: np.ndarray, length: int) -> np.ndarray:
        """`[state, lag]`: the chance that a sojourn is still going on, for the mask `states`, and 0 elsewhere."""
        edges = np.flatnonzero(states[self.sources])
        survival = self.by_source(self.tabulate("sf", edges, length), edges)
        survival[states & self.absorbing] = 1
        return survival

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
