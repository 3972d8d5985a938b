"""The Priority-AND gate, and the events of a BDMP after some leaves have failed or been repaired."""

from __future__ import annotations

import itertools
from collections.abc import Iterable

from smchain.base.labels import listing
from smchain.errors import ModelError
from smchain.systems.trees.gates import And, AtLeast, Gate, Logic

_ENDS = ("any", "first", "last", "all")


class PriorityAnd(And):
    """A gate of a BDMP whose event occurs when its inputs have all failed, each strictly after the one before.

    Args:
        inputs: Two or more names or gates, in the order in which they must fail.
        until_repair_of: The inputs whose repair ends the event: "any" one, the "first", the "last", or "all".
    """

    ordered = True

    def __init__(self, *inputs: str | Gate, until_repair_of: str = "any") -> None:
        super().__init__(*inputs)
        if len(inputs) < 2:
            raise ModelError("A PriorityAnd needs two inputs or more.")
        if until_repair_of not in _ENDS:
            raise ModelError(f"until_repair_of must be one of {listing(_ENDS)}, not {until_repair_of!r}.")
        self.until_repair_of = until_repair_of

    def __repr__(self) -> str:
        option = "" if self.until_repair_of == "any" else f", until_repair_of={self.until_repair_of!r}"
        return f"PriorityAnd({', '.join(map(repr, self.inputs))}{option})"


class Events:
    """Keeps the set of true events up to date.

    A Priority-AND of n inputs is a row of n − 1 links. Each occurs when its input does while the link before (or the
    first input) holds. The last link is the gate's own event, and the others have bits beyond those of the events.
    """

    def __init__(self, logic: Logic) -> None:
        self._logic = logic
        self._links: dict[int, list[int]] = {}
        spare = itertools.count(len(logic.names))
        for code, gate in logic.gates.items():
            if not isinstance(gate, AtLeast):
                raise ModelError(f"A BDMP takes And, Or, AtLeast and PriorityAnd gates, not {gate!r}.")
            if isinstance(gate, PriorityAnd):
                self._links[code] = [*itertools.islice(spare, len(gate.inputs) - 2), code]
        # For one leaf. With no order to remember, the gates above it are all that can change.
        self.after_failure = self._after_one_failure if self._links else logic.after_failure
        self.after_repair = self._after_one_repair if self._links else logic.after_repair

    def _after_one_failure(self, occurred: int, leaf: int) -> int:
        return self.after(occurred, (leaf,), ())

    def _after_one_repair(self, occurred: int, leaf: int) -> int:
        return self.after(occurred, (), (leaf,))

    @property
    def ordered(self) -> list[int]:
        """The Priority-AND gates."""
        return list(self._links)

    def after(self, occurred: int, failed: Iterable[int], repaired: Iterable[int]) -> int:
        """The true events once these leaves have failed and been repaired, all at one instant."""
        logic, before = self._logic, occurred
        for code in failed:
            occurred = logic.after_failure(occurred, code)
        for code in repaired:
            occurred = logic.after_repair(occurred, code)
        if not self._links:
            return occurred
        occurred &= logic.leaves
        for code in logic.bottom_up:
            if code in self._links:
                occurred = self._linked(code, before, occurred)
            elif code >= logic.leaf_count and (occurred & logic.input_sets[code]).bit_count() >= logic.counts[code]:
                occurred |= 1 << code
        return occurred

    def _linked(self, code: int, before: int, occurred: int) -> int:
        inputs, gate = self._logic.inputs[code], self._logic.gates[code]
        earlier = inputs[0]
        for link, later in zip(self._links[code], inputs[1:], strict=True):
            is_next = before >> earlier & ~before >> later & 1
            if (is_next or before >> link & 1) and occurred >> earlier & occurred >> later & 1:
                occurred |= 1 << link
            earlier = link
        assert isinstance(gate, PriorityAnd)
        holders = {"any": [], "first": inputs[:1], "last": inputs[-1:], "all": inputs}[gate.until_repair_of]
        if before >> code & 1 and any(occurred >> holder & 1 for holder in holders):
            occurred |= 1 << code
        return occurred

    def describe(self, occurred: int) -> list[str]:
        """What the gates remember, which the failed leaves alone do not tell."""
        parts = []
        for number, (code, links) in enumerate(self._links.items(), 1):
            name = self._logic.names[code] or f"priority gate {number}"
            if held := sum(occurred >> link & 1 for link in links[:-1]):
                parts.append(f"{name} has {held + 1} in order")
            if occurred >> code & 1:
                parts.append(f"{name} occurred")
        return parts
