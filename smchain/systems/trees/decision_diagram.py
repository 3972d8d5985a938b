"""The top event of a fault tree as reduced ordered binary decision diagrams, one for each independent module.

Repeated events are then handled exactly, and a probability is a sum of non-negative terms. See Rauzy,
"New algorithms for fault trees analysis". `kernels` describes the edges and tables.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from smchain.errors import LimitError
from smchain.systems.trees import kernels
from smchain.systems.trees.gates import Logic
from smchain.systems.trees.modules import FALSE, TRUE, Circuit
from smchain.systems.trees.orders import candidate_orders

MAX_NODES = 2**25  # about 1 GB in all
MAX_WORK = 100_000_000
_HEAD_START = 2**17  # the table that an order may fill before the next is tried


class DecisionDiagram:
    """All the modules in one array.

    Attributes:
        nodes: Node 0 is false and the leaves follow. Each later row is (the node that it tests, the edge to follow
            if that is false, the edge if it is true). A tested node is a leaf or the root of a module.
        levels: For each tested node, its place in the order of the module that tests it.
        root: The edge of the top event.
    """

    def __init__(self, logic: Logic, dual: bool = False) -> None:
        circuit = Circuit(logic, dual)
        self.leaf_count = logic.leaf_count
        size = logic.leaf_count + 1
        edges = {event: 2 * event for event in range(size)}  # of the leaves, and of the modules that are built
        blocks, allowed = [np.zeros((size, 3), np.int32)], MAX_WORK
        levels: dict[int, int] = {}
        for module in circuit.modules:
            build = _built(circuit, module, edges, allowed)
            allowed -= build.work
            tests = np.array([edges[event] >> 1 for event in build.order], np.int32)
            levels.update((test, level) for level, test in enumerate(tests.tolist()))
            block, root = build.finished()
            block[:, 0] = tests[block[:, 0]]
            for side in (1, 2):
                block[block[:, side] > TRUE, side] += 2 * (size - 1)
            edges[module] = root + 2 * (size - 1) if root > TRUE else root
            blocks.append(block)
            size += len(block)
            if size > MAX_NODES:
                raise _too_large()
        self.nodes, self.root = np.concatenate(blocks), edges[circuit.top >> 1] ^ (circuit.top & 1)
        self.levels = np.zeros(size, np.int32)
        self.levels[list(levels)] = list(levels.values())

    def probabilities(self, leaves: np.ndarray) -> np.ndarray:
        """`[case, (occurs, does not)]` for the top event, from `leaves[case, leaf, (failed, sound)]`."""
        top, values = np.empty((len(leaves), 2)), np.empty(2 * len(self.nodes))
        for case, chances in enumerate(np.ascontiguousarray(leaves)):
            kernels.chances(self.nodes, chances, values)
            top[case] = values[self.root], values[self.root ^ 1]
        return np.minimum(top, 1.0)

    def tested_leaves(self) -> np.ndarray:
        """For each leaf, whether the top event depends on it: a reduced diagram tests no other."""
        seen, fresh = np.zeros(len(self.nodes), dtype=bool), np.array([self.root >> 1])
        while len(fresh):
            seen[fresh] = True
            below = (self.nodes[fresh] >> np.array([0, 1, 1])).ravel()
            fresh = np.unique(below[~seen[below]])
        return seen[1 : self.leaf_count + 1]

    def slopes(self, leaves: np.ndarray) -> np.ndarray:
        """`[case, leaf]`: the derivative of the top event's probability in each leaf's, which is Birnbaum's measure."""
        slopes, values = np.empty(leaves.shape[:2]), np.empty(2 * len(self.nodes))
        for case, chances in enumerate(np.ascontiguousarray(leaves)):
            kernels.chances(self.nodes, chances, values)
            slopes[case] = kernels.slopes(self.nodes, self.leaf_count, values, self.root)
        return slopes


class _Build:
    """One module's diagram in one order of its variables, built a table-full at a time."""

    def __init__(
        self, circuit: Circuit, inputs: dict[int, list[int]], order: list[int], edges: Mapping[int, int]
    ) -> None:
        self.order, self.step, self.work, self.used = order, 0, 0, len(order) + 1
        self._program, self._root = _program(circuit, inputs, order)
        self._slots = np.zeros(self.used + len(self._program), np.int64)
        # A module that is built is a variable, unless it proved constant.
        self._slots[1 : self.used] = [
            edges[event] if edges[event] <= TRUE else 2 * row + (edges[event] & 1) for row, event in enumerate(order, 1)
        ]
        self._last_use = np.zeros(len(self._slots), np.int64)
        np.maximum.at(self._last_use, self._program >> 1, np.arange(len(self._program))[:, None])
        self._last_use[self._root >> 1] = len(self._program)
        self._table = np.zeros((self.used, 4), np.int32)
        self._table[:, 0], self._table[1:, 2] = [kernels.BOTTOM, *range(len(order))], TRUE
        self.capacity, self.is_stuck = min(MAX_NODES, 1 << (32 * len(self._slots)).bit_length()), False

    @property
    def remaining(self) -> float:
        """The share of the steps that is still to do."""
        return 1 - self.step / len(self._program) if len(self._program) else 0.0

    def advance(self, allowed: int) -> None:
        """Work until the table is full, then free the nodes that no later gate needs."""
        table = np.empty((self.capacity, 4), np.int32)
        table[: self.used] = self._table
        self._table, before = table, self.step
        self.step, self.used, work = kernels.conjoin(
            self._program, self.step, self._slots, table, self.used, len(self.order), allowed
        )
        self.work += work
        needed = self._last_use >= self.step
        roots = self._slots[needed]
        self.used = kernels.compact(table, self.used, roots)
        self._slots[needed] = roots
        table.resize((self.used, 4), refcheck=False)  # In place: a copy would double the memory.
        self.is_stuck = self.capacity >= MAX_NODES and (self.step == before or self.used > 0.7 * MAX_NODES)
        self.capacity = min(MAX_NODES, self.capacity * 4)

    def finished(self) -> tuple[np.ndarray, int]:
        """The rows after the constant, and the root's edge."""
        return self._table[1:, :3], int(self._slots[self._root >> 1]) ^ (self._root & 1)


def _built(circuit: Circuit, module: int, edges: Mapping[int, int], allowed: int) -> _Build:
    """Race several orders. The next turn goes to the one that has come furthest for the work that it has had."""

    def inputs_of(event: int) -> list[int]:
        return [] if event in edges else circuit.events_under(event)

    inputs = {event: inputs_of(event) for event in circuit.walk(module, inputs_of)}
    builds = []
    for order in candidate_orders(circuit, inputs):
        builds.append(build := _Build(circuit, inputs, order, edges))
        build.advance(allowed)
        while build.remaining and build.capacity <= _HEAD_START and not build.is_stuck:
            build.advance(allowed)
        if not build.remaining:
            return build
    while builds and (left := allowed - sum(build.work for build in builds)) > 0:
        build = min(builds, key=lambda build: build.work * (build.remaining + 0.02) ** 2)
        if build.capacity >= MAX_NODES // 2:  # There is room for only one so large.
            builds, allowed = [build], left + build.work
        build.advance(left)
        if not build.remaining:
            return build
        if build.is_stuck:
            builds.remove(build)
    raise _too_large(f" A part with {len(build.order):,} variables shares too many events between its gates.")


def _too_large(finding: str = "") -> LimitError:
    return LimitError(
        f"The tree's decision diagram is too large: the limits are {MAX_NODES:,} nodes and {MAX_WORK:,} steps."
        f"{finding} Take a lower gate as the top event, or simplify the tree."
    )


def _program(circuit: Circuit, inputs: dict[int, list[int]], order: list[int]) -> tuple[np.ndarray, int]:
    """The module as conjunctions of two slots, and the literal of its root. Slot 0 is false; the variables follow."""
    steps: list[tuple[int, int]] = []

    def both(first: int, second: int) -> int:
        if min(first, second) <= TRUE:
            return max(first, second) if min(first, second) == TRUE else FALSE
        steps.append((first, second))
        return 2 * (len(order) + len(steps))

    slots = {event: 2 * level + 2 for level, event in enumerate(order)}
    highest = {event: level for level, event in enumerate(order)}
    for event, items in inputs.items():
        if items:
            count, literals = circuit.gates[event]
            highest[event] = min(highest[item] for item in items)
            # reached[k]: at least k of the inputs taken so far are true. Only the k that can matter are kept.
            reached = [TRUE] + [FALSE] * count
            # From the bottom of the diagram up, each input is added without copying those before it.
            for taken, literal in enumerate(sorted(literals, key=lambda literal: -highest[literal >> 1]), 1):
                item = slots[literal >> 1] ^ (literal & 1)
                for k in range(min(taken, count), max(0, count - len(literals) + taken - 1), -1):
                    reached[k] = both(both(item, reached[k - 1]) ^ 1, reached[k] ^ 1) ^ 1
            slots[event] = reached[count]
    return np.array(steps, np.int64).reshape(-1, 2), slots[next(reversed(inputs))]
