"""Which events of a BDMP are required, and which are relevant, given those that have occurred."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from smchain.systems.trees.gates import Logic, in_order, members

CACHE_SIZE = 100_000


class Modes:
    """`triggers` maps each target to its origin; `conditions` are the events that call repairers."""

    def __init__(
        self,
        logic: Logic,
        triggers: Mapping[int, int],
        conditions: Iterable[int],
        always_relevant: Iterable[int],
    ) -> None:
        self._logic, self._triggers = logic, triggers
        origins, conditions = set(triggers.values()), set(conditions)
        logic.require_used({logic.top, *origins, *conditions}, "the top event, a trigger or a repairer")

        # A gate that only calls a repairer watches the system's components without putting them to work.
        working = logic.under({logic.top, *origins})
        parents: dict[int, list[int]] = {code: [] for code in logic.bottom_up}
        for gate, inputs in enumerate(logic.inputs):
            for code in inputs:
                if code != logic.top and (working >> gate & 1 or not working >> code & 1):
                    parents[code].append(gate)
        before = {code: [*above, triggers[code]] if code in triggers else above for code, above in parents.items()}
        order = in_order(before, logic.names, "the triggers and the gates under their targets")
        self._top_down = [(code, sum(1 << gate for gate in parents[code])) for code in order]

        self._origins = sum(1 << code for code in origins)
        self._watched = sum(1 << code for code in {logic.top, *origins, *conditions, *always_relevant})
        self._gates_top_down = [code for code in reversed(logic.bottom_up) if code >= logic.leaf_count]
        self._required: dict[int, int] = {}
        self._relevant: dict[int, int] = {}

    def required(self, occurred: int) -> int:
        """The events with a required parent, or no parent, whose trigger (if any) has a true origin."""
        key = occurred & self._origins
        if key not in self._required:
            required = 0
            for code, parents in self._top_down:
                triggered = code not in self._triggers or key >> self._triggers[code] & 1
                if triggered and (required & parents or not parents):
                    required |= 1 << code
            _remember(self._required, key, required)
        return self._required[key]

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

    def always_required(self) -> list[int]:
        """The leaves that are required while nothing has failed, and so at all times."""
        return list(members(self.required(0) & self._logic.leaves))


def _remember(cache: dict[int, int], key: int, value: int) -> None:
    if len(cache) >= CACHE_SIZE:
        cache.clear()
    cache[key] = value
