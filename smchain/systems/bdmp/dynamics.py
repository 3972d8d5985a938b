"""The states of a BDMP and the jumps between them.

A state is a plain tuple, since millions are made. Its sets are integers with one bit for each member:

- occurred: the failed leaves, and the gates that they make true;
- demanded: the leaves whose demand is put off until it is relevant;
- called: the deferred repairers that are at work;
- queue: the failed leaves that share a repairer, by repairer and then in their turn;
- phases: the phase of each ageing leaf.
"""

from __future__ import annotations

import bisect
from collections.abc import Iterator, Sequence

import numpy as np

from smchain.errors import LimitError
from smchain.systems.bdmp.components import Leaf
from smchain.systems.bdmp.modes import Modes
from smchain.systems.trees.gates import Logic, members

State = tuple[int, int, int, tuple[int, ...], tuple[int, ...]]
NO_REPAIRER = -1
MAX_OUTCOMES = 100_000


class Dynamics:
    """The rules of a BDMP, by code.

    Leaf i has the repairer `teams[i]`, with `crews[team]` crews, called by the event `conditions[team]` if
    deferred. Its demand follows those of the set `earlier[i]`. It is interchangeable with the range of leaves
    `twins[i]`, of which the failed ones are always named first.
    """

    def __init__(
        self,
        logic: Logic,
        modes: Modes,
        leaves: Sequence[Leaf],
        teams: Sequence[int],
        crews: Sequence[int],
        conditions: dict[int, int],
        earlier: Sequence[int],
        twins: Sequence[range],
        trim: bool,
    ) -> None:
        self._logic, self._modes, self._leaves, self._trim = logic, modes, leaves, trim
        self._teams, self._crews, self._conditions, self._earlier = teams, crews, conditions, earlier
        self._twins = twins
        self._on_demand = sum(1 << code for code, leaf in enumerate(leaves) if leaf.on_demand)
        self._ordered = sum(1 << code for code, before in enumerate(earlier) if before)
        self._team_leaves = [
            sum(1 << code for code, own in enumerate(teams) if own == team) for team in range(len(crews))
        ]
        # For each leaf, the deferred repairers that its failure may call.
        self._calls = [
            [
                (1 << team, 1 << event, self._team_leaves[team])
                for team, event in conditions.items()
                if team == teams[code] or logic.below[event] >> code & 1
            ]
            for code in range(len(leaves))
        ]
        self._laws = {code: leaf.phase_type for code, leaf in enumerate(leaves) if leaf.phase_type}
        self._slots = {code: slot for slot, code in enumerate(self._laws)}
        self._new = tuple(int(np.argmax(law.initial)) for law in self._laws.values())
        self.initial: State = (0, 0, 0, (), self._new)

    def successors(self, state: State) -> dict[State, float]:
        """The states one jump away, with their rates, once all demands are answered."""
        required = self._modes.required(state[0])
        rates: dict[State, float] = {}
        for target, rate in self._timed_jumps(state, required):
            if self._on_demand and (target[1] or self._modes.required(target[0]) & ~required):
                for outcome, probability in self._answers(target, required).items():
                    rates[outcome] = rates.get(outcome, 0.0) + rate * probability
            else:
                rates[target] = rates.get(target, 0.0) + rate
        rates.pop(state, None)
        return rates

    def _timed_jumps(self, state: State, required: int) -> Iterator[tuple[State, float]]:
        occurred, phases = state[0], state[4]
        relevant = self._modes.relevant(occurred) if self._trim else -1
        for code, leaf in enumerate(self._leaves):
            if occurred >> code & 1:
                if leaf.repair_rate and self._is_in_repair(state, code):
                    yield self._repaired(state, code), leaf.repair_rate
            elif relevant >> code & 1 and (code == self._twins[code].start or occurred >> code - 1 & 1):
                rate = leaf.rate if required >> code & 1 else leaf.standby_rate
                if code in self._laws and required >> code & 1:
                    law, slot = self._laws[code], self._slots[code]
                    rate = float(law.exit_rates[phases[slot]])
                    for phase, ageing in enumerate(law.generator[phases[slot]].tolist()):
                        if ageing > 0:
                            yield (*state[:4], (*phases[:slot], phase, *phases[slot + 1 :])), ageing
                if rate:
                    yield self._failed(state, code), rate * (self._twins[code].stop - code)

    def _answers(self, state: State, was_required: int) -> dict[State, float]:
        """The probability of each state in which the demands set off by a jump can end."""
        outcomes: dict[State, float] = {}
        stack, steps = [(state, was_required, 1.0)], 0
        while stack:
            if (steps := steps + 1) > 2 * MAX_OUTCOMES:
                raise LimitError(
                    f"One failure sets off demands with over {MAX_OUTCOMES:,} outcomes. "
                    "Put the leaves that fail on demand in a demand_order, or merge some of them."
                )
            (occurred, demanded, called, queue, phases), was_required, probability = stack.pop()
            required = self._modes.required(occurred)
            demanded = (demanded | required & ~was_required) & required & self._on_demand & ~occurred
            due = self._due(occurred, demanded) if demanded else 0
            state = (occurred, demanded & ~due, called, queue, phases)
            if not due:
                outcomes[state] = outcomes.get(state, 0.0) + probability
                continue
            answers = [(state, probability)]
            for code in members(due):
                refusal = self._leaves[code].on_demand
                answers = [(each, chance * (1 - refusal)) for each, chance in answers if refusal < 1] + [
                    (self._failed(each, code), chance * refusal) for each, chance in answers
                ]
                del answers[2 * MAX_OUTCOMES :]  # Enough to reach the limit above.
            stack += [(each, required, chance) for each, chance in answers]
        return outcomes

    def _due(self, occurred: int, demanded: int) -> int:
        """The demands to answer now, all at once: those that are not put off and follow no other."""
        optional = demanded if self._trim else demanded & self._ordered
        if optional:
            demanded &= ~optional | self._modes.relevant(occurred)
        return sum(1 << code for code in members(demanded) if not self._earlier[code] & demanded)

    def _failed(self, state: State, code: int) -> State:
        occurred, demanded, called, queue, phases = state
        occurred = self._logic.after_failure(occurred, code)
        team = self._teams[code]
        if team != NO_REPAIRER:
            place = bisect.bisect_right(queue, team, key=self._teams.__getitem__)
            if team in self._conditions and not called >> team & 1:
                # An absent repairer does not see the order of failures, which spares k! states.
                while place and self._teams[queue[place - 1]] == team and queue[place - 1] > code:
                    place -= 1
            queue = (*queue[:place], code, *queue[place:])
            if self._crews[team] > 1:
                queue = self._tidied(queue, team)
        for repairer, condition, leaves in self._calls[code]:
            if occurred & condition and occurred & leaves:
                called |= repairer
        if code in self._slots:
            slot = self._slots[code]
            phases = (*phases[:slot], self._new[slot], *phases[slot + 1 :])
        return occurred, demanded, called, queue, phases

    def _repaired(self, state: State, code: int) -> State:
        occurred, demanded, called, queue, phases = state
        last = max(twin for twin in self._twins[code] if occurred >> twin & 1)
        occurred = self._logic.after_repair(occurred, last)
        team = self._teams[code]
        if team != NO_REPAIRER:
            # The twins that are still failed each take the name before their own.
            others = (other - (code < other <= last) for other in queue if other != code)
            queue = self._tidied(tuple(others), team)
            if not occurred & self._team_leaves[team]:
                called &= ~(1 << team)
        return occurred, demanded, called, queue, phases

    def _tidied(self, queue: tuple[int, ...], team: int) -> tuple[int, ...]:
        """Sort the leaves that have a crew, whose order no longer matters, so that equal states are one."""
        start = bisect.bisect_left(queue, team, key=self._teams.__getitem__)
        end = min(start + self._crews[team], bisect.bisect_right(queue, team, key=self._teams.__getitem__))
        return (*queue[:start], *sorted(queue[start:end]), *queue[end:])

    def _place_in_queue(self, queue: tuple[int, ...], code: int) -> int:
        return queue.index(code) - bisect.bisect_left(queue, self._teams[code], key=self._teams.__getitem__)

    def _is_in_repair(self, state: State, code: int) -> bool:
        team = self._teams[code]
        if team == NO_REPAIRER:
            return True
        present = team not in self._conditions or bool(state[2] >> team & 1)
        return present and self._place_in_queue(state[3], code) < self._crews[team]

    def describe(self, state: State) -> str:
        """A label that no other state has."""
        occurred, demanded, _, queue, phases = state
        parts = []
        for code, leaf in enumerate(self._leaves):
            name = self._logic.names[code]
            if occurred >> code & 1:
                if not leaf.repair_rate:
                    parts.append(f"{name} failed")
                elif self._is_in_repair(state, code):
                    parts.append(f"{name} in repair")
                else:
                    place = self._place_in_queue(queue, code) + 1
                    parts.append(f"{name} waiting" + (f" (no. {place})" if place > 1 else ""))
            if code in self._slots and phases[self._slots[code]] != self._new[self._slots[code]]:
                parts.append(f"{name} in phase {phases[self._slots[code]]}")
            if demanded >> code & 1:
                parts.append(f"{name} demanded")
        return ", ".join(parts) or "all sound"

    def describe_jump(self, source: State, target: State) -> str:
        """What happens in a jump, such as "main fails, spare fails"."""
        names, leaves = self._logic.names, self._logic.leaves
        failed = list(members(target[0] & ~source[0] & leaves))
        # The leaves that were not yet required come last: they refused a demand.
        required = self._modes.required(source[0])
        failed.sort(key=lambda code: not required >> code & 1)
        events = [f"{names[code]} is repaired" for code in members(source[0] & ~target[0] & leaves)]
        events += [f"{names[code]} fails" for code in failed]
        ageing = (code for code, slot in self._slots.items() if source[4][slot] != target[4][slot])
        return ", ".join(events or [f"{names[code]} ages" for code in ageing])
