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
from smchain.base.states import listing
from smchain.base.types import Seed, Start
from smchain.errors import LimitError, ModelError, UndefinedError
from smchain.models.measures.interface import ProcessMeasures
from smchain.models.measures.keywords import PROCESS_KEYWORDS
from smchain.models.measures.question import MEASURES, WHOLE_STEPS_ONLY, Question
from smchain.models.processes.markov_process import MarkovProcess
from smchain.systems.bdmp.components import Leaf, Repairer
from smchain.systems.bdmp.dynamics import NO_REPAIRER, Dynamics, State
from smchain.systems.bdmp.modes import Modes
from smchain.systems.trees.gates import AtLeast, in_order, members, named
from smchain.systems.trees.tree import Tree
from smchain.trajectories.core import Trajectories

T = TypeVar("T")
# The measures that end at the first failure, and so need only the smaller process that stops there.
_UNTIL_FAILURE = ("reliability", "unreliability", "mttf", "failure_rate", "mean_residual_life", "life_quantile")


class BDMP(Tree, ProcessMeasures, keywords=PROCESS_KEYWORDS):
    """A repairable system with spares, described by its components and their logic.

    It answers every measure of its Markov process, `to_process()`, exactly. `start=` takes that process's states,
    such as "A1 in repair". Pass the system to `smchain.approximate` if it is too large for that.

    Args:
        top: The name of the gate (or leaf) that stands for the system's failure.
        gates: Each gate's name and its `And`, `Or` or `AtLeast`.
        leaves: Each component's name and its `Leaf`.
        triggers: Pairs (origin, target). The target, with what lies under it, is required only while the
            origin's event is true.
        repairers: Each shared repairer's name and its `Repairer`.
        demand_order: Sequences of leaves that fail on demand. Demands that come together are answered in
            that order, and a later one is put off for as long as it is not relevant.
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
        gates: Mapping[str, AtLeast],
        leaves: Mapping[str, Leaf],
        *,
        triggers: Iterable[Sequence[str]] = (),
        repairers: Mapping[str, Repairer] | None = None,
        demand_order: Iterable[Sequence[str]] = (),
        trim: bool = False,
        always_relevant: Iterable[str] = (),
        merge_identical: bool = False,
    ) -> None:
        self.leaves: dict[str, Leaf] = _all_of(Leaf, leaves, "leaves")
        self.repairers: dict[str, Repairer] = _all_of(Repairer, repairers or {}, "repairers")
        super().__init__(top, gates, self.leaves)
        self.triggers = _rows(triggers, "triggers", '[("main", "spare")]')
        self.demand_order = _rows(demand_order, "demand_order", '[("diesel", "breaker")]')
        self.always_relevant = _items(always_relevant, "always_relevant", '["pump"]')
        for name, switch in [("trim", trim), ("merge_identical", merge_identical)]:
            if not isinstance(switch, bool):
                raise ModelError(f"{name} must be true or false, not {switch!r}.")
        self.trim, self.merge_identical = trim, merge_identical

        conditions = {
            team: self._logic.code(repairer.starts_when, f"starts_when of {name!r}")
            for team, (name, repairer) in enumerate(self.repairers.items())
            if repairer.starts_when is not None
        }
        kept = [self._logic.code(name, "always_relevant") for name in self.always_relevant]
        modes = Modes(self._logic, self._origins_by_target(), conditions.values(), kept)
        for code in modes.always_required():
            self._check_needs_no_trigger(self._logic.names[code])
        crews = [repairer.crews for repairer in self.repairers.values()]
        self._dynamics = Dynamics(
            self._logic,
            modes,
            [*self.leaves.values()],
            self._teams(),
            crews,
            conditions,
            self._earlier(),
            self._twins(),
            trim,
        )

    @property
    def initial_state(self) -> State:
        """The state in which every component is new. States are opaque: `describe` puts one in words."""
        return self._dynamics.initial

    def successors(self, state: State) -> dict[State, float]:
        """The states one jump away, each with the rate of that jump."""
        return self._dynamics.successors(state)

    def is_down(self, state: State) -> bool:
        """Whether the top event is true in this state."""
        return bool(state[0] >> self._logic.top & 1)

    def describe(self, state: State) -> str:
        """A state in words, such as "A1 in repair, B1 waiting"."""
        return self._dynamics.describe(state)

    def describe_jump(self, source: State, target: State) -> str:
        """A jump in words, such as "A1 fails"."""
        return self._dynamics.describe_jump(source, target)

    @property
    def notes(self) -> list[str]:
        """What to know before relying on results: fitted lifetimes, leaves that never fail, and trimming."""
        laws = {name: leaf.phase_type for name, leaf in self.leaves.items() if leaf.phase_type}
        notes = [
            f"The lifetime of {name!r} is a fitted law of {law.phases} phases, whose cdf is off by up to "
            f"{law.error:.2g}. Results and bounds are for that law."
            for name, law in laws.items()
            if law.error is not None
        ]
        notes += [
            f"Leaf {name!r} never fails: it has no rate, standby_rate, on_demand or lifetime."
            for name, leaf in self.leaves.items()
            if not (leaf.rate or leaf.standby_rate or leaf.on_demand or leaf.phase_type)
        ]
        if self.trim and any(leaf.repair_rate for leaf in self.leaves.values()):
            notes.append("Irrelevant leaves do not fail (trim). Results and bounds are for the trimmed system.")
        return notes

    def to_process(self, max_states: int = 100_000, *, stop_at_failure: bool = False) -> MarkovProcess:
        """The sparse Markov process of the system, with states labelled by `describe`.

        Args:
            max_states: With more states than this, a `LimitError` is raised.
            stop_at_failure: Make the down states one absorbing state, "down". That is enough for the
                reliability and the MTTF, and often much smaller.
        """
        whole_number(max_states, "max_states")
        states: list[Any] = [self.initial_state]
        codes = {self.initial_state: 0}
        sources, targets, rates = [], [], []
        for source, state in enumerate(states):  # The list grows as states are found.
            if state == "down":
                continue
            for found, rate in self.successors(state).items():
                target: Any = "down" if stop_at_failure and self.is_down(found) else found
                if codes.setdefault(target, len(states)) == len(states):
                    states.append(target)
                sources.append(source)
                targets.append(codes[target])
                rates.append(rate)
            if len(states) > max_states:
                raise LimitError(
                    f"The system has more than {max_states:,} states. Raise max_states in to_process, or bracket its "
                    "unreliability with smchain.approximate (on the command line, --approximate)."
                )
        labels = [state if state == "down" else self.describe(state) for state in states]
        down = [label for label, state in zip(labels, states, strict=True) if state == "down" or self.is_down(state)]
        jumps = sparse.coo_array((rates, (sources, targets)), shape=(len(states),) * 2, dtype=float)
        return MarkovProcess.from_generator(jumps, states=labels, initial=labels[0], down=down)

    @functools.cached_property
    def _until_failure(self) -> MarkovProcess:
        return self.to_process(stop_at_failure=True)

    @functools.cached_property
    def _process(self) -> MarkovProcess:
        return self.to_process()

    def offers(self, measure: str) -> bool:
        """Whether the measure of this name makes sense here: all do that a `MarkovProcess` offers."""
        return measure in MEASURES and measure not in WHOLE_STEPS_ONLY

    def _evaluate(self, question: Question) -> Any:
        if not self.offers(question.name):
            raise UndefinedError(self._why_not(question.name))
        # Another start may be a state that is only reached through a failure.
        is_short = question.name in _UNTIL_FAILURE and question.options.get("start") is None
        return question.put_to(self._until_failure if is_short else self._process)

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
    ) -> Trajectories:
        """The histories of `units` independent systems over [0, `horizon`]. See `MarkovProcess.simulate`."""
        return self._process.simulate(horizon, units, seed, step=step, start=start)

    def _origins_by_target(self) -> dict[int, int]:
        origins: dict[int, int] = {}
        for trigger in self.triggers:
            if len(trigger) != 2:
                raise ModelError(f"A trigger is a pair (origin, target), not {trigger!r}.")
            origin, target = (self._logic.code(name, "triggers") for name in trigger)
            if target in origins:
                raise ModelError(f"Two triggers have the target {trigger[1]!r}. Join their origins in a gate.")
            origins[target] = origin
        return origins

    def _check_needs_no_trigger(self, name: str) -> None:
        if self.leaves[name].on_demand:
            raise ModelError(
                f"Leaf {name!r} fails on demand, but is required from the start and so is never demanded. "
                "Make it, or each gate above it, the target of a trigger."
            )

    def _teams(self) -> list[int]:
        codes = {name: team for team, name in enumerate(self.repairers)}
        for name, leaf in self.leaves.items():
            if leaf.repairer is not None and leaf.repairer not in codes:
                raise ModelError(
                    f"Leaf {name!r} has the unknown repairer {leaf.repairer!r}. "
                    f"The repairers are: {listing(codes) or 'none'}."
                )
        if idle := [name for name in codes if all(leaf.repairer != name for leaf in self.leaves.values())]:
            raise ModelError(f"No leaf has the repairer {listing(idle)}. Give it leaves with repairer=, or remove it.")
        return [NO_REPAIRER if leaf.repairer is None else codes[leaf.repairer] for leaf in self.leaves.values()]

    def _earlier(self) -> list[int]:
        """For each leaf, the set of those whose demands come before its own."""
        earlier = [0] * len(self.leaves)
        for names in self.demand_order:
            codes = [self._logic.leaf(name, "demand_order") for name in names]
            if plain := [name for name in names if not self.leaves[name].on_demand]:
                raise ModelError(f"demand_order holds {listing(plain)}, which cannot fail on demand.")
            for first, second in itertools.pairwise(codes):
                earlier[second] |= 1 << first
        before = {code: list(members(firsts)) for code, firsts in enumerate(earlier)}
        for code in in_order(before, self._logic.names, "demand_order"):
            for first in before[code]:
                earlier[code] |= earlier[first]
        return earlier

    def _twins(self) -> list[range]:
        """For each leaf, the run of leaves with which it is merged."""
        singled_out = {self.top, *self.always_relevant, *itertools.chain(*self.triggers)}
        singled_out.update(repairer.starts_when for repairer in self.repairers.values() if repairer.starts_when)

        def kind(code: int) -> object:
            name = self._logic.names[code]
            leaf = self.leaves[name]
            if not self.merge_identical or name in singled_out or leaf.on_demand or leaf.phase_type:
                return code
            return leaf, [inputs >> code & 1 for inputs in self._logic.input_sets]

        runs = [list(run) for _, run in itertools.groupby(range(len(self.leaves)), kind)]
        return [range(run[0], run[-1] + 1) for run in runs for _ in run]

    def __repr__(self) -> str:
        return (
            f"<BDMP {self.top!r}: {len(self.gates)} gates, {len(self.leaves)} leaves, "
            f"{len(self.triggers)} triggers, {len(self.repairers)} repairers>"
        )


def _all_of(kind: type[T], items: Mapping[str, T], argument: str) -> dict[str, T]:
    items = named(items, argument)
    for name, item in items.items():
        if not isinstance(item, kind):
            raise ModelError(f"{name!r} in {argument} must be a {kind.__name__}, not {item!r}.")
    return items


def _items(items: Iterable[T], argument: str, example: str) -> tuple[T, ...]:
    if isinstance(items, str | Mapping | set) or not isinstance(items, Iterable):
        raise ModelError(f"{argument} must look like {example}, but holds {items!r}.")
    return tuple(items)


def _rows(rows: Iterable[Sequence[str]], argument: str, example: str) -> tuple[tuple[str, ...], ...]:
    return tuple(_items(row, argument, example) for row in _items(rows, argument, example))
