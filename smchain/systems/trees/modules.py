"""A tree's logic, simplified and split into modules: parts that share no event with the rest.

A *literal* is twice an event's number, plus one for its negation. Event 0 is false, and the leaves follow.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence

from smchain.systems.trees.gates import House, Logic, Not, Xor

FALSE, TRUE = 0, 1


class Circuit:
    """The top event, written with conjunctions and votes alone.

    Attributes:
        gates: For each gate, how many of its literals must be true, and those literals.
        top: The literal of the top event.
        modules: The gates that share nothing below them with the rest, each after those that it holds.
    """

    def __init__(self, logic: Logic, dual: bool) -> None:
        """The `dual` circuit says whether the system works, from which leaves work."""
        self.gates: dict[int, tuple[int, list[int]]] = {}
        self._known: dict[tuple[int, ...], int] = {}
        self._next = logic.leaf_count + 1
        sign = 1 if dual else 0
        literals = {leaf: 2 * leaf + 2 + sign for leaf in range(logic.leaf_count)}
        for code in logic.bottom_up:
            gate, inputs = logic.gates.get(code), [literals[item] for item in logic.inputs[code]]
            if isinstance(gate, House):
                literals[code] = TRUE if gate.occurs else FALSE
            elif isinstance(gate, Not):
                literals[code] = inputs[0] ^ 1
            elif isinstance(gate, Xor):
                odd = inputs[0]
                for item in inputs[1:]:
                    odd = self._vote(1, [self._vote(2, [odd, item ^ 1]), self._vote(2, [odd ^ 1, item])])
                literals[code] = odd
            elif gate:
                literals[code] = self._vote(logic.counts[code], inputs)
        self.top = literals[logic.top] ^ sign
        self._merge_nested()
        self._group_companions()
        self.modules = self._find_modules()

    def walk(self, root: int, inputs: Callable[[int], Sequence[int]] | None = None) -> Iterator[int]:
        """The events under `root`, depth first, each after its `inputs` (by default, all of them)."""
        inputs = inputs or self.events_under
        seen, stack = {root}, [(root, iter(inputs(root)))]
        while stack:
            for item in stack[-1][1]:
                if item not in seen:
                    seen.add(item)
                    stack.append((item, iter(inputs(item))))
                    break
            else:
                yield stack.pop()[0]

    def events_under(self, event: int) -> list[int]:
        """The inputs of a gate, without their signs. A leaf has none."""
        return [literal >> 1 for literal in self.gates[event][1]] if event in self.gates else []

    def _vote(self, count: int, literals: list[int]) -> int:
        count -= literals.count(TRUE)
        literals = [literal for literal in literals if literal > TRUE]
        if not 0 < count <= len(literals):
            return TRUE if count <= 0 else FALSE
        if len(literals) == 1:
            return literals[0]
        if count == 1:
            return self._vote(len(literals), [literal ^ 1 for literal in literals]) ^ 1
        key = (count, *sorted(literals))
        if key not in self._known:
            self._known[key] = self._new_gate(count, literals)
        return self._known[key]

    def _new_gate(self, count: int, literals: list[int]) -> int:
        self.gates[self._next] = (count, literals)
        self._next += 1
        return 2 * (self._next - 1)

    def _is_conjunction(self, event: int) -> bool:
        return event in self.gates and self.gates[event][0] == len(self.gates[event][1])

    def _set_conjunction(self, event: int, literals: list[int]) -> None:
        literals = list(dict.fromkeys(literals))
        self.gates[event] = (len(literals), literals)

    def _merge_nested(self) -> None:
        """A conjunction that only feeds another becomes part of it."""
        events = list(self.walk(self.top >> 1))
        uses = Counter(item for event in events for item in self.events_under(event))
        for event in filter(self._is_conjunction, events):
            merged = []
            for literal in self.gates[event][1]:
                is_nested = not literal & 1 and uses[literal >> 1] == 1 and self._is_conjunction(literal >> 1)
                merged += self.gates.pop(literal >> 1)[1] if is_nested else [literal]
            self._set_conjunction(event, merged)

    def _group_companions(self) -> None:
        """Modules and leaves that always stand side by side in conjunctions become one module."""
        while True:
            independent = set(self._find_modules())
            places: dict[int, list[tuple[int, int]]] = defaultdict(list)
            for event in self.walk(self.top >> 1):
                for literal in self.gates[event][1] if event in self.gates else ():
                    if literal >> 1 in independent or literal >> 1 not in self.gates:
                        places[literal >> 1].append((event, literal))
            groups: dict[tuple[int, ...], list[int]] = defaultdict(list)
            for uses in places.values():
                parents, literals = zip(*uses, strict=True)
                if len(set(literals)) == 1 and all(map(self._is_conjunction, parents)):
                    groups[parents].append(literals[0])
            found = [
                (parents, group)
                for parents, group in groups.items()
                if len(group) > 1 and (len(parents) > 1 or len(group) < len(self.gates[parents[0]][1]))
            ]
            if not found:
                return
            for parents, group in found:
                joined = dict.fromkeys(group, self._new_gate(len(group), group))
                for parent in parents:
                    self._set_conjunction(parent, [joined.get(item, item) for item in self.gates[parent][1]])

    def _find_modules(self) -> list[int]:
        gates = [event for event in self.walk(self.top >> 1) if event in self.gates]
        parents: dict[int, int] = defaultdict(int)  # sets of gates, with one bit for each
        for number, gate in enumerate(gates):
            for item in self.events_under(gate):
                parents[item] |= 1 << number
        inside: dict[int, int] = defaultdict(int)
        fed: dict[int, int] = defaultdict(int)  # the gates that anything below a gate feeds
        for number, gate in enumerate(gates):
            inside[gate] = 1 << number
            for item in self.events_under(gate):
                inside[gate] |= inside[item]
                fed[gate] |= parents[item] | fed[item]
        return [gate for gate in gates if fed[gate] == inside[gate]]
