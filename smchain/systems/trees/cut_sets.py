"""Minimal cut sets, held as a zero-suppressed decision diagram so that they need not be listed.

See Minato, "Zero-suppressed BDDs for set manipulation in combinatorial problems".
"""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np

from smchain.errors import LimitError
from smchain.systems.trees import kernels
from smchain.systems.trees.decision_diagram import DecisionDiagram

MAX_CUT_SETS = 1_000_000
MAX_ROWS = 2**23
_NO_SET, _EMPTY_SET = 0, 1
_Rows: TypeAlias = "tuple[int, _Rows] | None"  # a linked list, which partial sets can share


class CutSets:
    """Each row is a family of sets: those of `without`, and those of `beside` joined to each of `part`.

    `part` is the row of a module's own cut sets, or for a leaf the complement (~) of its code.
    """

    def __init__(self, diagram: DecisionDiagram) -> None:
        found = np.tile(np.array([_NO_SET, _EMPTY_SET], np.int32), len(diagram.nodes))
        capacity, used = 1 << (4 * len(diagram.nodes)).bit_length(), 0
        while not used:
            table = np.zeros((min(capacity, MAX_ROWS), 4), np.int32)
            used = kernels.minimal_sets(diagram.nodes, diagram.leaf_count, diagram.levels, found, table)
            if not used and capacity >= MAX_ROWS:
                raise LimitError(
                    f"The tree's minimal cut sets do not fit in a diagram of {MAX_ROWS:,} nodes. Its probability and "
                    "importance measures do not need them."
                )
            capacity *= 8
        self._leaf_count, self._rows = diagram.leaf_count, [(0, 0, 0), (0, 0, 0)]
        numbers = {_NO_SET: _NO_SET, _EMPTY_SET: _EMPTY_SET}

        def part(node: int) -> int:
            return ~(node - 1) if node <= diagram.leaf_count else int(found[2 * node])

        if diagram.root % 2 == 0 and 0 < diagram.root // 2 <= diagram.leaf_count:  # The top event is one leaf.
            self._rows.append((part(diagram.root // 2), _NO_SET, _EMPTY_SET))
            self._root = 2
            return
        # Most rows only served on the way, so keep those that the root leads to.
        needed, stack = {}, [int(found[diagram.root])]
        while stack:
            if (row := stack.pop()) > _EMPTY_SET and row not in needed:
                test, without, beside, _ = table[row].tolist()
                needed[row] = (part(test), without, beside)
                stack += needed[row]
        for row in sorted(needed):
            own, without, beside = needed[row]
            numbers[row] = len(self._rows)
            self._rows.append((own if own < 0 else numbers[own], numbers[without], numbers[beside]))
        self._root = numbers[int(found[diagram.root])]

    def count(self) -> int:
        """How many sets there are."""
        counts = [0, 1]
        for part, without, beside in self._rows[2:]:
            counts.append(counts[without] + counts[beside] * (1 if part < 0 else counts[part]))
        return counts[self._root]

    def shortest(self, max_order: int | None, first: int | None) -> list[list[int]]:
        """The sets of at most `max_order` leaves, or the `first` so many, by length and then by code."""
        wanted = min(first or math.inf, self.count())
        if max_order or wanted <= MAX_CUT_SETS:
            found = self.cheapest([1] * self._leaf_count, max_order or math.inf)
            cuts = list(itertools.islice(found, int(min(wanted, MAX_CUT_SETS + 1))))
            if len(cuts) <= MAX_CUT_SETS:
                return sorted(cuts, key=lambda cut: (len(cut), cut))
        raise LimitError(
            f"There are {self.count():,} minimal sets, and a list holds at most {MAX_CUT_SETS:,}. Pass first=10 for "
            "the shortest ten, or a low max_order=."
        )

    def cheapest(self, costs: Sequence[float], most: float = math.inf) -> Iterator[list[int]]:
        """The sets whose leaves' `costs` add up to a finite total of at most `most`, the cheapest first."""
        least, taking = [math.inf, 0.0], [math.inf, math.inf]
        for part, without, beside in self._rows[2:]:
            taking.append(least[beside] + (costs[~part] if part < 0 else least[part]))
            least.append(min(least[without], taking[-1]))
        # Each entry is completed in the cheapest way, and every turning not taken becomes a new entry.
        waiting: list[tuple[float, int, tuple[int, ...], _Rows]] = []
        arrival = itertools.count()

        def offer(total: float, leaves: tuple[int, ...], rows: _Rows) -> None:
            if total <= most and total < math.inf:
                heapq.heappush(waiting, (total, -next(arrival), leaves, rows))

        offer(least[self._root], (), (self._root, None))
        while waiting:
            total, _, leaves, rows = heapq.heappop(waiting)
            while rows:
                row, rows = rows
                if row == _EMPTY_SET:
                    continue
                part, without, beside = self._rows[row]
                taken = ((*leaves, ~part), (beside, rows)) if part < 0 else (leaves, (part, (beside, rows)))
                if taking[row] <= least[without]:
                    offer(total + (least[without] - least[row]), leaves, (without, rows))
                    leaves, rows = taken
                else:
                    offer(total + (taking[row] - least[row]), *taken)
                    rows = (without, rows)
            yield sorted(leaves)
