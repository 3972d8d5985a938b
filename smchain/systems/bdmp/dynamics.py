"""The states of a BDMP and the jumps between them.

A state is a plain tuple, since millions are made. Its sets are integers with one bit for each member:

- occurred: the failed leaves, and the gates that they make true;
- demanded: the leaves whose demand is put off until it is relevant, or until they are repaired;
- workshop: the repairers that are away, and the queue of each;
- phases: the phase of each ageing leaf, and the state of each Markov leaf.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from smchain.errors import LimitError
from smchain.systems.bdmp.components import Leaf
from smchain.systems.bdmp.markov_leaf import MarkovLeaf
from smchain.systems.bdmp.modes import Modes
from smchain.systems.bdmp.priority import Events
from smchain.systems.bdmp.repairs import RepairCrews, Workshop
from smchain.systems.trees.gates import Logic, members

BitState = tuple[int, int, Workshop, tuple[int, ...]]
# What happens to one leaf: its code, whether it has then failed, and its phase if it has one.
Change = tuple[int, bool, int]
MAX_OUTCOMES = 100_000


@dataclass(frozen=True)
class Rules:
    """Leaf i's demand follows those of the set `earlier[i]`.

    It is interchangeable with the range of leaves `twins[i]`, of which the failed ones are always named first.
    """

    earlier: Sequence[int]
    twins: Sequence[range]
    trim: bool
    demands_wait: bool
    demand_at_start: bool


class Dynamics:
    """The behaviour of a BDMP, by code."""

    def __init__(
        self,
        logic: Logic,
        events: Events,
        modes: Modes,
        repairs: RepairCrews,
        leaves: Sequence[Leaf | MarkovLeaf],
        rules: Rules,
    ) -> None:
        self._logic, self._events, self._modes, self._repairs, self._rules = logic, events, modes, repairs, rules
        self._plain = {code: leaf for code, leaf in enumerate(leaves) if isinstance(leaf, Leaf)}
        self._markov = {code: leaf for code, leaf in enumerate(leaves) if isinstance(leaf, MarkovLeaf)}
        self._plain_set = sum(1 << code for code in self._plain)
        self._first_twins = sum(1 << code for code in self._plain if code == rules.twins[code].start)
        self._on_demand = sum(1 << code for code, leaf in self._plain.items() if leaf.on_demand)
        self._transferred = sum(1 << code for code, leaf in self._markov.items() if leaf.on_demand or leaf.on_release)
        # The leaves whose demand outlasts a failure.
        self._patient = sum(1 << code for code, leaf in self._plain.items() if leaf.repair_rate and rules.demands_wait)
        self._has_repairers = bool(repairs.idle[1])
        self._ordered = sum(1 << code for code, before in enumerate(rules.earlier) if before)
        self._laws = {code: leaf.phase_type for code, leaf in self._plain.items() if leaf.phase_type}
        self._new = {code: int(np.argmax(law.initial)) for code, law in self._laws.items()}
        self._new |= {code: leaf.new for code, leaf in self._markov.items()}
        self._slots = {code: slot for slot, code in enumerate(self._new)}

    def initial(self) -> dict[BitState, float]:
        """The probability of each state at time 0, once any demands are answered."""
        state: BitState = (0, 0, self._repairs.idle, tuple(self._new.values()))
        return self._answers(state, 0) if self._rules.demand_at_start else {state: 1.0}

    def successors(self, state: BitState) -> dict[BitState, float]:
        """The states one jump away, with their rates, once all demands are answered."""
        required, alert = self._modes.required(state[0]), self._on_demand | self._transferred
        origins = self._modes.origins
        rates: dict[BitState, float] = {}
        for target, rate in self._timed_jumps(state, required):
            if alert and (
                target[1] & ~(target[0] & self._patient)  # A demand that waits for a repair needs no answer yet.
                or ((target[0] ^ state[0]) & origins and (self._modes.required(target[0]) ^ required) & alert)
            ):
                for outcome, probability in self._answers(target, required).items():
                    rates[outcome] = rates.get(outcome, 0.0) + rate * probability
            else:
                rates[target] = rates.get(target, 0.0) + rate
        rates.pop(state, None)
        return rates

    def _timed_jumps(self, state: BitState, required: int) -> Iterator[tuple[BitState, float]]:
        occurred, _, workshop, phases = state
        relevant, twins = self._modes.relevant(occurred) if self._rules.trim else -1, self._rules.twins
        # Of twins, only the first that is sound can fail.
        exposed = relevant & ~occurred & (self._first_twins | occurred << 1)
        for code in members((exposed | occurred & self._repairs.served(workshop)) & self._plain_set):
            leaf = self._plain[code]
            if occurred >> code & 1:
                if leaf.repair_rate:
                    yield self._repaired(state, code), leaf.repair_rate
            else:
                rate = leaf.rate if required >> code & 1 else leaf.standby_rate
                if code in self._laws and required >> code & 1:
                    law, now = self._laws[code], phases[self._slots[code]]
                    rate = float(law.exit_rates[now])
                    for phase, ageing in enumerate(law.generator[now].tolist()):
                        if ageing > 0:
                            yield self._changed(state, [(code, False, phase)]), ageing
                if rate:
                    yield self._failed(state, code), rate * (twins[code].stop - code)
        for code, process in self._markov.items():
            for phase, rate in process.jumps[required >> code & 1][phases[self._slots[code]]]:
                if (relevant | occurred) >> code & 1 or not process.is_down[phase]:
                    yield self._changed(state, [(code, process.is_down[phase], phase)]), rate

    def _answers(self, state: BitState, was_required: int) -> dict[BitState, float]:
        """The probability of each state in which the demands set off by a jump can end."""
        outcomes: dict[BitState, float] = {}
        stack, steps = [(state, was_required, 1.0)], 0
        while stack:
            (occurred, demanded, workshop, phases), was_required, probability = stack.pop()
            required = self._modes.required(occurred)
            demanded = (demanded | required & ~was_required) & required & self._on_demand & (~occurred | self._patient)
            due = self._due(occurred, demanded & ~occurred) if demanded else 0
            state = (occurred, demanded & ~due, workshop, phases)
            switched = (required ^ was_required) & self._transferred
            choices = self._choices(due, switched, required, phases) if due or switched else None
            if not choices:
                outcomes[state] = outcomes.get(state, 0.0) + probability
                continue
            if (steps := steps + math.prod(map(len, choices))) > 2 * MAX_OUTCOMES:
                raise LimitError(
                    f"One failure sets off demands with over {MAX_OUTCOMES:,} outcomes, or without end. "
                    "Put the leaves that fail on demand in a demand_order, or merge some of them."
                )
            for picked in itertools.product(*choices):
                changes, chances = zip(*picked, strict=True)
                stack.append((self._changed(state, changes), required, probability * math.prod(chances)))
        return outcomes

    def _choices(
        self, due: int, switched: int, required: int, phases: tuple[int, ...]
    ) -> list[list[tuple[Change, float]]]:
        """What may happen, and its chance, to each leaf whose demand is due and each Markov leaf in a new mode."""
        choices = []
        for code in members(due):
            refusal, phase = self._plain[code].on_demand, phases[self._slots[code]] if code in self._slots else 0
            refuses = ((code, True, self._new.get(code, 0)), refusal)
            choices.append([((code, False, phase), 1 - refusal), refuses] if refusal < 1 else [refuses])
        for code in members(switched):
            leaf = self._markov[code]
            if row := leaf.transfers[required >> code & 1][phases[self._slots[code]]]:
                choices.append([((code, leaf.is_down[phase], phase), chance) for phase, chance in row])
        return choices

    def _due(self, occurred: int, demanded: int) -> int:
        """The demands to answer now, all at once: those that are not put off and follow no other."""
        optional = demanded if self._rules.trim else demanded & self._ordered
        if optional:
            demanded &= ~optional | self._modes.relevant(occurred)
        if following := demanded & self._ordered:
            demanded -= sum(1 << code for code in members(following) if self._rules.earlier[code] & demanded)
        return demanded

    def _changed(self, state: BitState, changes: Sequence[Change]) -> BitState:
        """The state after changes that come at one instant. Only a Markov leaf is repaired this way."""
        occurred, demanded, workshop, phases = state
        failed, repaired = [], []
        for code, is_down, phase in changes:
            if is_down and not occurred >> code & 1:
                failed.append(code)
            elif not is_down and occurred >> code & 1:
                repaired.append(code)
            if code in self._slots:
                slot = self._slots[code]
                phases = (*phases[:slot], phase, *phases[slot + 1 :])
        occurred = self._events.after(occurred, failed, repaired)
        if failed and self._has_repairers:
            workshop = self._repairs.after_failures(workshop, failed, occurred)
        return occurred, demanded, workshop, phases

    def _failed(self, state: BitState, code: int) -> BitState:
        """`_changed` for the commonest jump, made quicker."""
        if code in self._slots:
            return self._changed(state, [(code, True, self._new[code])])
        occurred, demanded, workshop, phases = state
        occurred = self._events.after_failure(occurred, code)
        if self._has_repairers:
            workshop = self._repairs.after_failures(workshop, (code,), occurred)
        return occurred, demanded, workshop, phases

    def _repaired(self, state: BitState, code: int) -> BitState:
        occurred, demanded, workshop, phases = state
        last = (occurred & (1 << self._rules.twins[code].stop) - 1).bit_length() - 1  # the last twin that has failed
        if self._has_repairers:
            workshop = self._repairs.after_repair(workshop, code, last)
        return self._events.after_repair(occurred, last), demanded, workshop, phases

    def describe(self, state: BitState) -> str:
        """A label that no other state has."""
        occurred, demanded, workshop, phases = state
        parts, served = [], self._repairs.served(workshop)
        for code, name in enumerate(self._logic.names[: self._logic.leaf_count]):
            if occurred >> code & 1 and (leaf := self._plain.get(code)):
                parts.append(
                    f"{name} {self._repairs.describe(workshop, code, served) if leaf.repair_rate else 'failed'}"
                )
            if code in self._slots and (phase := phases[self._slots[code]]) != self._new[code]:
                stage = self._markov[code].states[phase] if code in self._markov else f"in phase {phase}"
                parts.append(f"{name} {stage}")
            if demanded >> code & 1:
                parts.append(f"{name} demanded")
        return ", ".join(parts + self._events.describe(occurred)) or "all sound"

    def describe_jump(self, source: BitState, target: BitState) -> str:
        """What happens in a jump, such as "main fails, spare fails"."""
        names, leaves = self._logic.names, self._logic.leaves
        failed = list(members(target[0] & ~source[0] & leaves))
        # The leaves that were not yet required come last: they refused a demand.
        required = self._modes.required(source[0])
        failed.sort(key=lambda code: not required >> code & 1)
        events = [f"{names[code]} is repaired" for code in members(source[0] & ~target[0] & leaves)]
        events += [f"{names[code]} fails" for code in failed]
        moves = [
            f"{names[code]} goes to {self._markov[code].states[target[3][slot]]}"
            if code in self._markov
            else f"{names[code]} ages"
            for code, slot in self._slots.items()
            if source[3][slot] != target[3][slot]
        ]
        refusals = [f"{names[code]} is repaired and refuses its demand" for code in members(source[1] & ~target[1])]
        return ", ".join(events or moves or refusals)
