"""Who repairs what in a BDMP, and who waits."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from smchain.base.labels import listing
from smchain.errors import ModelError
from smchain.systems.bdmp.components import Leaf, Repairer
from smchain.systems.bdmp.markov_leaf import MarkovLeaf
from smchain.systems.trees.gates import Logic

# The set of the repairers that are away, and for each repairer its failed leaves in their turn.
Workshop = tuple[int, tuple[tuple[int, ...], ...]]


class RepairCrews:
    """The repairers, by code. A leaf with several waits in all their queues until one of them takes it."""

    def __init__(
        self, logic: Logic, leaves: Mapping[str, Leaf | MarkovLeaf], repairers: Mapping[str, Repairer]
    ) -> None:
        self._names, self._crews = list(repairers), [repairer.crews for repairer in repairers.values()]
        self.conditions = {
            team: logic.code(repairer.starts_when, f"starts_when of {name!r}")
            for team, (name, repairer) in enumerate(repairers.items())
            if repairer.starts_when is not None
        }
        self._teams = [self._teams_of(name, leaf) for name, leaf in leaves.items()]
        if idle := [name for team, name in enumerate(self._names) if all(team not in own for own in self._teams)]:
            raise ModelError(f"No leaf has the repairer {listing(idle)}. Give it leaves with repairer=, or remove it.")
        self._self_served = sum(1 << code for code, teams in enumerate(self._teams) if not teams)
        self._shared = [code for code, teams in enumerate(self._teams) if len(teams) > 1]
        # For each leaf, the deferred repairers that its failure may call, with the events that call them.
        self._calls = [
            [(team, event) for team, event in self.conditions.items() if team in own or logic.below[event] >> code & 1]
            for code, own in enumerate(self._teams)
        ]
        self.idle: Workshop = (sum(1 << team for team in self.conditions), ((),) * len(repairers))

    def _teams_of(self, name: str, leaf: Leaf | MarkovLeaf) -> list[int]:
        named = leaf.repairers if isinstance(leaf, Leaf) else ()
        if unknown := [repairer for repairer in named if repairer not in self._names]:
            raise ModelError(
                f"Leaf {name!r} has the unknown repairer {listing(unknown)}. "
                f"The repairers are: {listing(self._names) or 'none'}."
            )
        return [self._names.index(repairer) for repairer in named]

    def after_failures(self, workshop: Workshop, failed: Sequence[int], occurred: int) -> Workshop:
        away, queues = workshop
        for code in failed:
            for team in self._teams[code]:
                queue = (*queues[team], code)
                # An absent repairer does not see the order of failures, which spares k! states.
                queues = self._with(queues, team, tuple(sorted(queue)) if away >> team & 1 else queue)
        for code in failed:
            for team, event in self._calls[code]:
                if occurred >> event & 1 and away >> team & 1 and queues[team]:
                    away &= ~(1 << team)
        return self._assigned((away, queues)) if self._shared else (away, queues)

    def after_repair(self, workshop: Workshop, code: int, last: int) -> Workshop:
        """The twins of the leaf that are still failed, up to `last`, each take the name before their own."""
        for team in self._teams[code]:
            workshop = self._without(workshop, team, code, last)
        return self._assigned(workshop) if self._shared else workshop

    def _with(
        self, queues: tuple[tuple[int, ...], ...], team: int, queue: tuple[int, ...]
    ) -> tuple[tuple[int, ...], ...]:
        """The leaves that have a crew are sorted, as their order no longer matters, so that equal states are one."""
        if (crews := self._crews[team]) > 1 and len(queue) > 1:
            queue = (*sorted(queue[:crews]), *queue[crews:])
        changed = list(queues)
        changed[team] = queue
        return tuple(changed)

    def _without(self, workshop: Workshop, team: int, code: int, last: int) -> Workshop:
        away, queues = workshop
        queue = tuple([other - 1 if code < other <= last else other for other in queues[team] if other != code])
        if not queue and team in self.conditions:
            away |= 1 << team
        return away, self._with(queues, team, queue)

    def _assigned(self, workshop: Workshop) -> Workshop:
        """Take each leaf in repair out of its other queues, which may bring on the turn of others."""
        for code in self._shared:
            waiting = [team for team in self._teams[code] if code in workshop[1][team]]
            if len(waiting) > 1 and (taker := self._taker(workshop, code)) is not None:
                for team in waiting:
                    if team != taker:
                        workshop = self._without(workshop, team, code, code)
                return self._assigned(workshop)
        return workshop

    def _taker(self, workshop: Workshop, code: int) -> int | None:
        away, queues = workshop
        for team in self._teams[code]:
            if not away >> team & 1 and code in queues[team][: self._crews[team]]:
                return team
        return None

    def served(self, workshop: Workshop) -> int:
        """The set of the leaves that are in repair if they have failed: those with a crew, or that need none."""
        away, queues = workshop
        served = self._self_served
        for team, queue in enumerate(queues):
            if not away >> team & 1:
                for code in queue[: self._crews[team]]:
                    served |= 1 << code
        return served

    def describe(self, workshop: Workshop, code: int, served: int) -> str:
        """Where a failed leaf stands."""
        teams = self._teams[code]
        if len(teams) > 1 and (taker := self._taker(workshop, code)) is not None:
            return f"in repair by {self._names[taker]}"
        if served >> code & 1:
            return "in repair"
        places = [str(workshop[1][team].index(code) + 1) for team in teams]
        return "waiting" if places.count("1") == len(places) else f"waiting (no. {' and '.join(places)})"
