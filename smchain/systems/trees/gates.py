"""The gates of a fault tree, and their logic once the names are resolved."""

from __future__ import annotations

import functools
import graphlib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from smchain.base.arguments import is_whole
from smchain.base.labels import listing
from smchain.errors import ModelError


class Gate:
    """Any gate. Its inputs are names of events, or gates written in place."""

    ordered = False  # whether the order in which its inputs fail matters

    def __init__(self, *inputs: str | Gate) -> None:
        if not inputs:
            raise ModelError("A gate needs at least one input.")
        seen = set()
        for item in inputs:
            if not isinstance(item, str | Gate):
                raise ModelError(f"A gate's inputs are names or gates, each its own argument, not {item!r}.")
            if item in seen:
                raise ModelError(f"A gate has the input {item!r} twice.")
            seen.add(item)
        self.inputs: tuple[str | Gate, ...] = inputs

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(map(repr, self.inputs))})"


class AtLeast(Gate):
    """A k-of-n gate: its event occurs when enough of its inputs have *failed*.

    Args:
        count: How many are enough.
        inputs: Each is the name of a leaf or of a gate, or a gate written in place.
    """

    def __init__(self, count: int, *inputs: str | Gate) -> None:
        super().__init__(*inputs)
        if not is_whole(count) or not 0 < count <= len(inputs):
            raise ModelError(f"A gate of {len(inputs)} inputs cannot ask for at least {count!r} of them.")
        self.count: int = int(count)

    def __repr__(self) -> str:
        return f"AtLeast({self.count}, {', '.join(map(repr, self.inputs))})"


class And(AtLeast):
    """A gate whose event occurs when all its inputs have failed: components in parallel.

    Args:
        inputs: Each is the name of a leaf or of a gate, or a gate written in place.
    """

    def __init__(self, *inputs: str | Gate) -> None:
        super().__init__(len(inputs), *inputs)

    __repr__ = Gate.__repr__


class Or(AtLeast):
    """A gate whose event occurs when any of its inputs has failed: components in series.

    Args:
        inputs: Each is the name of a leaf or of a gate, or a gate written in place.
    """

    def __init__(self, *inputs: str | Gate) -> None:
        super().__init__(1, *inputs)

    __repr__ = Gate.__repr__


class Not(Gate):
    """A gate whose event occurs while its one input has not. It is for fault trees, not for BDMP.

    Args:
        event: The name of a leaf or of a gate, or a gate written in place.
    """

    def __init__(self, event: str | Gate) -> None:
        super().__init__(event)


class Xor(Gate):
    """A gate whose event occurs when one of two inputs has, but not both. Of more inputs, an odd number.

    Args:
        inputs: Each is the name of a leaf or of a gate, or a gate written in place.
    """


class House(Gate):
    """A house event: a switch that is set by hand. It is in no cut set.

    Args:
        occurs: True or False.
    """

    def __init__(self, occurs: bool) -> None:
        if not isinstance(occurs, bool):
            raise ModelError(f"A house event is true or false, not {occurs!r}.")
        self.occurs, self.inputs = occurs, ()

    def __repr__(self) -> str:
        return f"House({self.occurs})"


def members(events: int) -> Iterator[int]:
    """The codes in a set of events, which is an integer with one bit for each."""
    while events:
        lowest = events & -events
        yield lowest.bit_length() - 1
        events ^= lowest


def named(items: object, argument: str) -> dict[str, Any]:
    """A copy of a mapping whose keys must be names."""
    if not isinstance(items, Mapping):
        raise ModelError(f"{argument} must be a mapping from names, not {items!r}.")
    for name in items:
        if not isinstance(name, str) or not name:
            raise ModelError(f"The names in {argument} must be non-empty strings, not {name!r}.")
    return dict(items)


def in_order(before: Mapping[int, Iterable[int]], names: list[str], what: str) -> list[int]:
    """Codes sorted so that each follows those `before` it; `what` names the links in the error."""
    try:
        return list(graphlib.TopologicalSorter(before).static_order())
    except graphlib.CycleError as error:
        cycle = " -> ".join(repr(names[code]) for code in error.args[1] if names[code])
        raise ModelError(f"There is a cycle in {what}: {cycle}.") from None


class Logic:
    """Events by integer code, the leaves first. A gate written in place has the empty name."""

    def __init__(self, top: str, gates: Mapping[str, Gate], leaves: Iterable[str]) -> None:
        self.names = list(leaves)
        self.leaf_count = len(self.names)
        taken = set(self.names)
        for name, gate in gates.items():
            if name in taken:
                raise ModelError(f"{name!r} names both a gate and a leaf.")
            if not isinstance(gate, Gate):
                raise ModelError(f"Gate {name!r} must be an And, an Or, an AtLeast or another gate, not {gate!r}.")
        self.names += gates
        self._codes = {name: code for code, name in enumerate(self.names)}
        self.top = self.code(top, "top")

        self.inputs: list[list[int]] = [[] for _ in range(self.leaf_count)]
        self.counts = [0] * self.leaf_count
        to_read = list(gates.items())
        for owner, gate in to_read:  # The list grows as gates written in place are met.
            codes = []
            for item in gate.inputs:
                if isinstance(item, str):
                    codes.append(self.code(item, f"gate {owner!r}"))
                else:
                    codes.append(len(self.names))
                    self.names.append("")
                    to_read.append((owner, item))
            self.inputs.append(codes)
            self.counts.append(gate.count if isinstance(gate, AtLeast) else 0)
        self.gates = {code: gate for code, (_, gate) in enumerate(to_read, self.leaf_count)}

        self.bottom_up = in_order(dict(enumerate(self.inputs)), self.names, "the gates")
        self.input_sets = [sum(1 << code for code in codes) for codes in self.inputs]
        self.below = [1 << code for code in range(len(self.names))]  # each event and all that feed it
        for code in self.bottom_up:
            for feeder in self.inputs[code]:
                self.below[code] |= self.below[feeder]
        self.leaves = (1 << self.leaf_count) - 1

    @functools.cached_property
    def _gates_fed(self) -> list[list[tuple[int, int, int]]]:
        """For each event, the gates of which it is an input: their code, set of inputs and count."""
        fed: list[list[tuple[int, int, int]]] = [[] for _ in self.names]
        for gate, inputs in enumerate(self.inputs):
            for code in inputs:
                fed[code].append((gate, self.input_sets[gate], self.counts[gate]))
        return fed

    def occurring(self, failed: int) -> int:
        """The set of true events when just the leaves in the set `failed` have failed."""
        occurred = failed
        for code in self.bottom_up:
            if gate := self.gates.get(code):
                true = (occurred & self.input_sets[code]).bit_count()
                if isinstance(gate, House):
                    occurs = gate.occurs
                elif isinstance(gate, Not):
                    occurs = not true
                elif isinstance(gate, Xor):
                    occurs = true % 2 == 1
                else:
                    occurs = true >= self.counts[code]
                if occurs:
                    occurred |= 1 << code
        return occurred

    def code(self, name: object, place: str) -> int:
        """The code of a named event; `place` says where the name stood."""
        if not isinstance(name, str) or name not in self._codes:
            raise ModelError(f"Unknown name {name!r} in {place}. The events are {listing(self._codes)}.")
        return self._codes[name]

    def leaf(self, name: object, place: str) -> int:
        """The code of a leaf."""
        code = self.code(name, place)
        if code >= self.leaf_count:
            raise ModelError(f"{name!r} in {place} is a gate, where a leaf is needed.")
        return code

    def under(self, roots: Iterable[int]) -> int:
        """The set of these events and of all that feed them."""
        events = 0
        for root in roots:
            events |= self.below[root]
        return events

    def require_used(self, roots: Iterable[int], role: str) -> None:
        """Refuse events that feed none of `roots`: a forgotten link would make the system look safer."""
        used = self.under(roots)
        unused = [name for name, code in self._codes.items() if not used >> code & 1]
        if unused:
            raise ModelError(f"Not connected to {role}: {listing(unused)}. Link or remove each.")

    def after_failure(self, occurred: int, leaf: int) -> int:
        """The set of true events once `leaf` has failed, where every gate is an `AtLeast`."""
        occurred |= 1 << leaf
        changed = [leaf]
        for event in changed:  # The list grows as gates occur.
            for gate, inputs, count in self._gates_fed[event]:
                if (occurred & inputs).bit_count() >= count and not occurred >> gate & 1:
                    occurred |= 1 << gate
                    changed.append(gate)
        return occurred

    def after_repair(self, occurred: int, leaf: int) -> int:
        """The set of true events once `leaf` has been repaired."""
        occurred &= ~(1 << leaf)
        changed = [leaf]
        for event in changed:
            for gate, inputs, count in self._gates_fed[event]:
                if occurred >> gate & 1 and (occurred & inputs).bit_count() < count:
                    occurred ^= 1 << gate
                    changed.append(gate)
        return occurred
