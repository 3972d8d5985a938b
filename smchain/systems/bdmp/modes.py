"""Which events of a BDMP are required, and which are relevant, given those that have occurred."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Set

from smchain.systems.trees.gates import Logic, members

CACHE_SIZE = 100_000


class Modes:
    """`triggers` maps each target to its origin, and `inverted` holds the targets that need it false.

    `conditions` are the events that call repairers.
    """

    def __init__(
        self,
        logic: Logic,
        triggers: Mapping[int, int],
        inverted: Set[int],
        conditions: Iterable[int],
        always_relevant: Iterable[int],
    ) -> None:
        self._logic, self._triggers, self._inverted = logic, triggers, inverted
        origins, conditions = set(triggers.values()), set(conditions)
        logic.require_used({logic.top, *origins, *conditions}, "the top event, a trigger or a repairer")

        # A gate that only calls a repairer watches the system's components without putting them to work.
        working = logic.under({logic.top, *origins})
        parents: dict[int, list[int]] = {code: [] for code in logic.bottom_up}
        for gate, inputs in enumerate(logic.inputs):
            for code in inputs:
                if code != logic.top and (working >> gate & 1 or not working >> code & 1):
                    parents[code].append(gate)
        self._top_down = [(code, sum(1 << gate for gate in parents[code])) for code in reversed(logic.bottom_up)]

        self.origins = sum(1 << code for code in origins)
        self._watched = sum(1 << code for code in {logic.top, *origins, *conditions, *always_relevant})
        self._gates_top_down = [code for code in reversed(logic.bottom_up) if code >= logic.leaf_count]
        self._required: dict[int, int] = {}
        self._relevant: dict[int, int] = {}

    def required(self, occurred: int) -> int:
        """The events with a required parent, or no parent, whose trigger (if any) is on."""
        key = occurred & self.origins
        if key not in self._required:
            off = {code for code, origin in self._triggers.items() if (key >> origin & 1) == (code in self._inverted)}
            _remember(self._required, key, self._required_without(off))
        return self._required[key]

    def _required_without(self, off: Set[int]) -> int:
        required = 0
        for code, parents in self._top_down:
            if code not in off and (required & parents or not parents):
                required |= 1 << code
        return required

    def relevant(self, occurred: int) -> int:
        """The events joined by false gates to the top event, a trigger's origin or a repairer's condition."""
        key = occurred & ~self._logic.leaves
        if key not in self._relevant:
            relevant = self._watched
            for gate in self._gates_top_down:
                if (relevant & ~key) >> gate & 1:
                    relevant |= self._logic.input_sets[gate]
            _remember(self._relevant, key, relevant)
        return self._relevant[key]

    def always_required(self) -> set[int]:
        """The events that no trigger can put on standby."""
        return set(members(self._required_without(self._triggers.keys())))

    def ever_required(self, fail_waiting: Set[int], fail_working: Set[int]) -> set[int]:
        """The events that may come to be required, given the leaves that can fail on standby and while required."""
        required, earlier = set[int](), None
        while required != earlier:
            possible = self._logic.occurring(sum(1 << code for code in fail_waiting | fail_working & required))
            off = {code for code, origin in self._triggers.items() if not possible >> origin & 1}
            required, earlier = set(members(self._required_without(off - self._inverted))), required
        return required


def _remember(cache: dict[int, int], key: int, value: int) -> None:
    if len(cache) >= CACHE_SIZE:
        cache.clear()
    cache[key] = value
