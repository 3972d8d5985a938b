"""The top event of a fault tree as a reduced ordered binary decision diagram.

Repeated events are then handled exactly, and a probability is a sum of non-negative terms. See Rauzy,
"New algorithms for fault trees analysis".
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from smchain.errors import LimitError
from smchain.systems.trees.gates import Logic

WORKS, FAILS = 0, 1
MAX_NODES = 1_000_000
MAX_CUT_SETS = 1_000_000


class DecisionDiagram:
    """Each node tests one leaf: it is (level, next node if the leaf is sound, next node if it has failed)."""

    def __init__(self, logic: Logic) -> None:
        self._leaves = _depth_first_leaves(logic)
        last = len(self._leaves)
        self._nodes = [(last, WORKS, WORKS), (last, FAILS, FAILS)]
        self._known: dict[tuple[int, int, int], int] = {}
        self._choices: dict[tuple[int, int, int], int] = {}
        events = {leaf: self._node(level, WORKS, FAILS) for level, leaf in enumerate(self._leaves)}
        for code in logic.bottom_up:
            if code >= logic.leaf_count and logic.below[logic.top] >> code & 1:
                events[code] = self._at_least(logic.counts[code], [events[i] for i in logic.inputs[code]])
        self._root = events[logic.top]
        self._choices.clear()
        used = {self._root}
        for node in range(self._root, FAILS, -1):  # A node is made after those it leads to.
            if node in used:
                used.update(self._nodes[node][1:])
        self._bottom_up = sorted(used - {WORKS, FAILS})

    def probability(self, outcome: int, sound: Sequence[Any], failed: Sequence[Any]) -> Any:
        """The probability of WORKS or FAILS, from each leaf's probabilities (numbers or arrays)."""
        values: dict[int, Any] = {WORKS: float(outcome == WORKS), FAILS: float(outcome == FAILS)}
        for node in self._bottom_up:
            level, if_sound, if_failed = self._nodes[node]
            leaf = self._leaves[level]
            values[node] = sound[leaf] * values[if_sound] + failed[leaf] * values[if_failed]
        return values[self._root]

    def minimal_cut_sets(self, max_order: float) -> list[int]:
        """The minimal cut sets of at most `max_order` leaves, each with one bit for a leaf."""
        cuts: dict[int, list[int]] = {WORKS: [], FAILS: [0]}
        for node in self._bottom_up:
            level, if_sound, if_failed = self._nodes[node]
            # In a coherent tree, a minimal cut that does not need this leaf is in both lists.
            without = set(cuts[if_sound])
            cuts[node] = cuts[if_sound] + [
                cut | 1 << self._leaves[level]
                for cut in cuts[if_failed]
                if cut not in without and cut.bit_count() < max_order
            ]
            if len(cuts[node]) > MAX_CUT_SETS:
                raise LimitError(f"The tree has too many minimal cut sets (over {MAX_CUT_SETS:,}). Pass max_order=.")
        return cuts[self._root]

    def _node(self, level: int, if_sound: int, if_failed: int) -> int:
        if if_sound == if_failed:
            return if_sound
        node = (level, if_sound, if_failed)
        if node not in self._known:
            if len(self._nodes) >= MAX_NODES:
                raise LimitError(
                    f"The tree's decision diagram needs more than {MAX_NODES:,} nodes. "
                    "Solve its independent subtrees apart, or list inputs that share events side by side."
                )
            self._known[node] = len(self._nodes)
            self._nodes.append(node)
        return self._known[node]

    def _at_least(self, count: int, inputs: list[int]) -> int:
        # reached[k]: at least k of the inputs taken so far have failed. Only the k that can matter are kept.
        reached = [FAILS] + [WORKS] * count
        for taken, item in enumerate(sorted(inputs, key=lambda node: -self._nodes[node][0]), 1):
            for k in range(min(taken, count), max(0, count - len(inputs) + taken - 1), -1):
                reached[k] = self._choose(item, reached[k - 1], reached[k])
        return reached[count]

    def _choose(self, test: int, then: int, otherwise: int) -> int:
        """The diagram of "if test then ... otherwise ...", with a stack since trees can be deep."""
        done, stack = self._choices, [(test, then, otherwise)]
        while stack:
            task = stack[-1]
            if task[0] <= FAILS or task[1] == task[2]:
                done[task] = task[1] if task[0] == FAILS else task[2]
            elif task[1:] == (FAILS, WORKS):
                done[task] = task[0]
            if task not in done:
                level = min(self._nodes[node][0] for node in task)
                branches: list[Any] = [
                    tuple(self._nodes[node][side] if self._nodes[node][0] == level else node for node in task)
                    for side in (1, 2)
                ]
                if waiting := [branch for branch in branches if branch not in done]:
                    stack += waiting
                    continue
                done[task] = self._node(level, done[branches[0]], done[branches[1]])
            stack.pop()
        return done[test, then, otherwise]


def _depth_first_leaves(logic: Logic) -> list[int]:
    """The leaves in an order that keeps neighbours in the tree together, and so the diagram small."""
    seen: dict[int, None] = {}
    stack = [logic.top]
    while stack:
        code = stack.pop()
        if code not in seen:
            seen[code] = None
            # A gate's own leaves come first, which keeps a long ladder of gates linear.
            stack += sorted(logic.inputs[code], key=lambda item: item >= logic.leaf_count)[::-1]
    return [code for code in seen if code < logic.leaf_count]
