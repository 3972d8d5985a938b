"""Boolean logic Driven Markov Processes: fault trees whose leaves are switched on by triggers and repaired.

See Bouissou and Bon, "A new formalism that combines advantages of fault-trees and Markov models: Boolean
logic driven Markov processes".
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar

import pandas as pd
from scipy import sparse

from smchain.base.arguments import whole_number
from smchain.base.labels import listing
from smchain.base.types import Seed, Start
from smchain.errors import LimitError, ModelError, UndefinedError, warn_caller
from smchain.models.measures.interface import ProcessMeasures
from smchain.models.measures.keywords import PROCESS_KEYWORDS
from smchain.models.measures.question import AVAILABILITIES, MEASURES, UNTIL_FAILURE, WHOLE_STEPS_ONLY, Question
from smchain.models.processes.markov_process import MarkovProcess
from smchain.systems.bdmp.components import Leaf, Repairer
from smchain.systems.bdmp.dynamics import BitState, Dynamics, Rules
from smchain.systems.bdmp.markov_leaf import MarkovLeaf
from smchain.systems.bdmp.modes import Modes
from smchain.systems.bdmp.pitfalls import assumptions, likely_slips
from smchain.systems.bdmp.priority import Events
from smchain.systems.bdmp.repairs import RepairCrews
from smchain.systems.trees.components import BasicEvent
from smchain.systems.trees.fault_tree import FaultTree
from smchain.systems.trees.gates import Gate, in_order, members, named
from smchain.systems.trees.tree import Tree
from smchain.trajectories.core import Trajectories
from smchain.trajectories.schedule import VisitsAsked

T = TypeVar("T")
_FEW_LEAVES = 8  # Their states are listed at once.


class BDMP(Tree, ProcessMeasures, keywords=PROCESS_KEYWORDS):
    """A repairable system with spares, described by its components and their logic.

    It answers every measure of its Markov process, `to_process()`, exactly. `start=` takes that process's states,
    such as "A1 in repair". Pass the system to `smchain.approximate` if it is too large for that.

    Args:
        top: The name of the gate (or leaf) that stands for the system's failure.
        gates: Each gate's name and its `And`, `Or`, `AtLeast` or `PriorityAnd`.
        leaves: Each component's name and its `Leaf` or `MarkovLeaf`.
        triggers: Pairs (origin, target). The target, with what lies under it, is required only while the
            origin's event is true.
        inverted_triggers: The same, for targets that are required only while the origin's event is false.
        repairers: Each shared repairer's name and its `Repairer`.
        demand_order: Sequences of leaves that fail on demand. Demands that come together are answered in
            that order, and a later one is put off for as long as it is not relevant.
        demands_wait: Whether a demand that finds its leaf failed is answered after the repair, as in EDF's
            KB3. If not, it is forgotten, and the repaired leaf is sure to start.
        demand_at_start: Whether the leaves that are required at time 0 are demanded then.
        trim: Whether irrelevant leaves, those under a gate that is already true, stop failing. This makes
            the process smaller, and usually a little more reliable if there are repairs.
        always_relevant: Events that trimming leaves alone.
        merge_identical: Whether to count how many of a group of interchangeable leaves have failed, rather
            than which. Results are the same, from far fewer states; the group's first name then stands for
            whichever failed first. It applies to equal leaves, listed together, that feed the same gates.

    >>> pump = smc.Leaf(0.01, repair_rate=0.5)
    >>> gates = {"no flow": smc.And("main", "spare")}
    >>> plant = smc.BDMP("no flow", gates, {"main": pump, "spare": pump}, triggers=[("main", "spare")])
    >>> round(plant.mttf())
    5200
    >>> round(plant.steady_state_availability(), 5)
    0.9998
    """

    def __init__(
        self,
        top: str,
        gates: Mapping[str, Gate],
        leaves: Mapping[str, Leaf | MarkovLeaf],
        *,
        triggers: Iterable[Sequence[str]] = (),
        inverted_triggers: Iterable[Sequence[str]] = (),
        repairers: Mapping[str, Repairer] | None = None,
        demand_order: Iterable[Sequence[str]] = (),
        demands_wait: bool = True,
        demand_at_start: bool = True,
        trim: bool = False,
        always_relevant: Iterable[str] = (),
        merge_identical: bool = False,
    ) -> None:
        self.leaves: dict[str, Leaf | MarkovLeaf] = _all_of((Leaf, MarkovLeaf), leaves, "leaves")
        self.repairers: dict[str, Repairer] = _all_of((Repairer,), repairers or {}, "repairers")
        super().__init__(top, gates, self.leaves)
        self.triggers = _rows(triggers, "triggers", '[("main", "spare")]')
        self.inverted_triggers = _rows(inverted_triggers, "inverted_triggers", '[("power", "pump")]')
        self.demand_order = _rows(demand_order, "demand_order", '[("diesel", "breaker")]')
        self.always_relevant = _items(always_relevant, "always_relevant", '["pump"]')
        self.demands_wait, self.demand_at_start = demands_wait, demand_at_start
        self.trim, self.merge_identical = trim, merge_identical
        for name in ("demands_wait", "demand_at_start", "trim", "merge_identical"):
            if not isinstance(getattr(self, name), bool):
                raise ModelError(f"{name} must be true or false, not {getattr(self, name)!r}.")

        logic = self._logic
        events, repairs = Events(logic), RepairCrews(logic, self.leaves, self.repairers)
        kept = [logic.code(name, "always_relevant") for name in self.always_relevant]
        origins = self._origins_by_target()
        inverted = {logic.code(target, "triggers") for _, target in self.inverted_triggers}
        modes = Modes(logic, origins, inverted, repairs.conditions.values(), kept)
        rules = Rules(self._earlier(), self._twins(events), trim, demands_wait, demand_at_start)
        self._dynamics = Dynamics(logic, events, modes, repairs, [*self.leaves.values()], rules)
        self._slips = likely_slips(self.leaves, modes, demand_at_start)
        for slip in self._slips:
            warn_caller(slip)

    @functools.cached_property
    def initial(self) -> dict[BitState, float]:
        """The probability of each state at time 0, the likeliest first. Only demands at that time give several."""
        return dict(sorted(self._dynamics.initial().items(), key=lambda item: -item[1]))

    @property
    def initial_state(self) -> BitState:
        """The state at time 0. States are opaque: `describe` puts one in words."""
        if len(self.initial) > 1:
            raise UndefinedError(
                "This system has demands at time 0, so it starts in one of several states, which `initial` lists. "
                "With demand_at_start=False it starts in one."
            )
        return next(iter(self.initial))

    def successors(self, state: BitState) -> dict[BitState, float]:
        """The states one jump away, each with the rate of that jump."""
        return self._dynamics.successors(state)

    def is_down(self, state: BitState) -> bool:
        """Whether the top event is true in this state."""
        return bool(state[0] >> self._logic.top & 1)

    def describe(self, state: BitState) -> str:
        """A state in words, such as "A1 in repair, B1 waiting"."""
        return self._dynamics.describe(state)

    def describe_jump(self, source: BitState, target: BitState) -> str:
        """A jump in words, such as "A1 fails"."""
        return self._dynamics.describe_jump(source, target)

    @property
    def notes(self) -> list[str]:
        """What to know before relying on results: unused arguments, fitted lifetimes, and trimming."""
        return self._slips + assumptions(self.leaves, self.trim)

    @property
    def is_repaired(self) -> bool:
        """Whether any leaf can work again after a failure."""
        return any(leaf.repair_rate if isinstance(leaf, Leaf) else leaf.is_repaired for leaf in self.leaves.values())

    def to_process(self, max_states: int = 100_000, *, stop_at_failure: bool = False) -> MarkovProcess:
        """The sparse Markov process of the system, with states labelled by `describe`.

        Args:
            max_states: With more states than this, a `LimitError` is raised.
            stop_at_failure: Make the down states one absorbing state, "down". That is enough for the
                reliability and the MTTF, and often much smaller.
        """
        whole_number(max_states, "max_states")
        stopping = 1 << self._logic.top if stop_at_failure else 0  # the events that end a history
        initial: dict[Any, float] = {}
        for start, probability in self.initial.items():
            first = "down" if start[0] & stopping else start
            initial[first] = initial.get(first, 0.0) + probability
        states, codes = list(initial), {state: code for code, state in enumerate(initial)}
        sources, targets, rates = [], [], []
        for source, state in enumerate(states):  # The list grows as states are found.
            if state == "down":
                continue
            for found, rate in self.successors(state).items():
                target = "down" if found[0] & stopping else found
                if (code := codes.get(target)) is None:
                    code = codes[target] = len(states)
                    states.append(target)
                sources.append(source)
                targets.append(code)
                rates.append(rate)
            if len(states) > max_states:
                raise LimitError(
                    f"The system has more than {max_states:,} states. Raise max_states in to_process, or bracket its "
                    "unreliability with smchain.approximate (on the command line, --approximate). The availability "
                    "of independent leaves, with no trigger, repairer or trim, needs no states: ask the BDMP itself."
                )
        labels = [state if state == "down" else self.describe(state) for state in states]
        down = [label for label, state in zip(labels, states, strict=True) if state == "down" or self.is_down(state)]
        jumps = sparse.coo_array((rates, (sources, targets)), shape=(len(states),) * 2, dtype=float)
        law = dict(zip(labels, initial.values(), strict=False))
        return MarkovProcess.from_generator(jumps, states=labels, initial=law, down=down)

    @functools.cached_property
    def _until_failure(self) -> MarkovProcess:
        return self.to_process(stop_at_failure=True)

    @functools.cached_property
    def _process(self) -> MarkovProcess:
        return self.to_process()

    @functools.cached_property
    def _as_tree(self) -> FaultTree | None:
        """A system of many independent components as a fault tree, which needs no states."""
        is_ordered = any(gate.ordered for gate in self._logic.gates.values())
        if len(self.leaves) <= _FEW_LEAVES or self.triggers or self.inverted_triggers or self.repairers:
            return None
        events = {
            name: BasicEvent(leaf.on_demand if self.demand_at_start else 0.0, leaf.rate, leaf.repair_rate)
            for name, leaf in self.leaves.items()
            if isinstance(leaf, Leaf) and not leaf.phase_type
        }
        if self.trim or is_ordered or self.demand_order or len(events) < len(self.leaves):
            return None
        return FaultTree(self.top, self.gates, events)

    def offers(self, measure: str) -> bool:
        """Whether the measure of this name makes sense here: all do that a `MarkovProcess` offers."""
        return measure in MEASURES and measure not in WHOLE_STEPS_ONLY

    def _evaluate(self, question: Question) -> Any:
        if not self.offers(question.name):
            raise UndefinedError(self._why_not(question.name))
        if question.name in AVAILABILITIES and question.options.get("start") is None and self._as_tree:
            return getattr(self._as_tree, question.name)(**question.arguments)
        # Another start may be a state that is only reached through a failure.
        is_short = question.name in UNTIL_FAILURE and question.options.get("start") is None
        process = self._until_failure if is_short else self._process
        try:
            return question.put_to(process)
        except UndefinedError:
            if process.down:
                raise
            raise UndefinedError(" ".join([f"The top event {self.top!r} cannot occur.", *self.notes])) from None

    def time_per_year(self, year: float = 8760, *, start: Start | None = None) -> pd.Series:
        """The long-run time in each state in a `year` of operation, as `MarkovProcess.time_per_year` gives it."""
        return self._process.time_per_year(year, start=start)

    def most_probable_states(self, count: int = 10, *, start: Start | None = None) -> pd.Series:
        """The `count` largest long-run probabilities, as `MarkovProcess.most_probable_states` gives them."""
        return self._process.most_probable_states(count, start=start)

    def simulate(
        self,
        horizon: float,
        units: int = 1,
        seed: Seed = None,
        *,
        step: float | None = None,
        start: Start | None = None,
        visits: VisitsAsked | None = None,
    ) -> Trajectories:
        """The histories of `units` independent systems over [0, `horizon`]. See `MarkovProcess.simulate`."""
        return self._process.simulate(horizon, units, seed, step=step, start=start, visits=visits)

    def _origins_by_target(self) -> dict[int, int]:
        origins: dict[int, int] = {}
        for trigger in self.triggers + self.inverted_triggers:
            if len(trigger) != 2:
                raise ModelError(f"A trigger is a pair (origin, target), not {trigger!r}.")
            origin, target = (self._logic.code(name, "triggers") for name in trigger)
            if target in origins:
                raise ModelError(f"Two triggers have the target {trigger[1]!r}. Join their origins in a gate.")
            origins[target] = origin
        return origins

    def _earlier(self) -> list[int]:
        """For each leaf, the set of those whose demands come before its own."""
        earlier = [0] * len(self.leaves)
        for names in self.demand_order:
            codes = [self._logic.leaf(name, "demand_order") for name in names]
            if plain := [
                name for name in names if not (isinstance(leaf := self.leaves[name], Leaf) and leaf.on_demand)
            ]:
                raise ModelError(f"demand_order holds {listing(plain)}, which cannot fail on demand as a Leaf does.")
            for first, second in itertools.pairwise(codes):
                earlier[second] |= 1 << first
        before = {code: list(members(firsts)) for code, firsts in enumerate(earlier)}
        for code in in_order(before, self._logic.names, "demand_order"):
            for first in before[code]:
                earlier[code] |= earlier[first]
        return earlier

    def _twins(self, events: Events) -> list[range]:
        """For each leaf, the run of leaves with which it is merged."""
        singled_out = {self.top, *self.always_relevant, *itertools.chain(*self.triggers, *self.inverted_triggers)}
        singled_out.update(self._logic.names[code] for gate in events.ordered for code in self._logic.inputs[gate])
        singled_out.update(repairer.starts_when for repairer in self.repairers.values() if repairer.starts_when)

        def kind(code: int) -> object:
            name = self._logic.names[code]
            leaf = self.leaves[name]
            if not self.merge_identical or name in singled_out or isinstance(leaf, MarkovLeaf):
                return code
            if leaf.on_demand or leaf.phase_type or len(leaf.repairers) > 1:
                return code
            return leaf, [inputs >> code & 1 for inputs in self._logic.input_sets]

        runs = [list(run) for _, run in itertools.groupby(range(len(self.leaves)), kind)]
        return [range(run[0], run[-1] + 1) for run in runs for _ in run]

    def __repr__(self) -> str:
        return (
            f"<BDMP {self.top!r}: {len(self.gates)} gates, {len(self.leaves)} leaves, "
            f"{len(self.triggers + self.inverted_triggers)} triggers, {len(self.repairers)} repairers>"
        )


def _all_of(kinds: tuple[type, ...], items: Mapping[str, T], argument: str) -> dict[str, T]:
    items = named(items, argument)
    for name, item in items.items():
        if not isinstance(item, kinds):
            wanted = " or a ".join(kind.__name__ for kind in kinds)
            raise ModelError(f"{name!r} in {argument} must be a {wanted}, not {item!r}.")
    return items


def _items(items: Iterable[T], argument: str, example: str) -> tuple[T, ...]:
    if isinstance(items, str | Mapping | set) or not isinstance(items, Iterable):
        raise ModelError(f"{argument} must look like {example}, but holds {items!r}.")
    return tuple(items)


def _rows(rows: Iterable[Sequence[str]], argument: str, example: str) -> tuple[tuple[str, ...], ...]:
    return tuple(_items(row, argument, example) for row in _items(rows, argument, example))
