"""The fit of a Dask DataFrame: each partition is read and counted where it lies, and the counts are added."""

from __future__ import annotations

import sys
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from smchain.base.labels import listing, order_states, several
from smchain.base.notes import GUESSED_OPTIONS, Note, merged
from smchain.base.phrases import length_text, suggestion
from smchain.errors import LogError, SmchainError
from smchain.inference.counts import Counts
from smchain.inference.parts import Ages, FitParts, with_first_ages
from smchain.inference.settings import Settings
from smchain.reading.assembly.assemble import assemble_trajectories
from smchain.reading.assembly.parse import parse_log
from smchain.reading.cells.names import StateFinder, key_of
from smchain.reading.layouts.outages import UP_STATE
from smchain.reading.options import LogKeywords, Options

if TYPE_CHECKING:
    from dask.dataframe import DataFrame as DaskFrame
    from dask.delayed import Delayed

_REFUSED = {
    "where": "Filter the frame with Dask first.",
    "roster": "Give fleet_size for the units that never failed.",
    "covariates": "Counts do not tell the units apart.",
}


@dataclass(frozen=True)
class _Part:
    """What the reading of one partition sends back."""

    number: int
    counts: Counts
    units: list[Hashable]
    down: tuple[Hashable, ...]
    lists_outages: bool
    guesses: dict[str, Sequence[object]]
    notes: tuple[Note, ...]


def is_dask_frame(value: object) -> bool:
    module = sys.modules.get("dask.dataframe")
    return module is not None and isinstance(value, module.DataFrame)


def count_partitions(frame: DaskFrame, read: object, settings: Settings, first_age: Ages | None = None) -> FitParts:
    """Count a log in which each unit lies within one partition. `read` holds options of `read_log`.

    `settings.down` is None if the log is to say which states are down.
    """
    import dask

    options = _checked(read)
    fleet_size, given_down = options.pop("fleet_size", None), options.pop("down", None)
    down = given_down if settings.down is None else settings.down
    # A partition need not hold every state, so the down states are looked up only at the end.
    options["down"] = None if down is None else []
    partitions = frame.to_delayed()

    def counting(number: int, quiet_units: int = 0) -> Delayed:
        reader = _Reader(number, options, settings.first_sojourn == "ongoing", first_age, quiet_units)
        return dask.delayed(reader, name=f"count-{dask.base.tokenize(partitions[number], reader)}")(partitions[number])

    parts = [part for part in dask.compute(*map(counting, range(len(partitions)))) if part is not None]
    if not parts:
        raise LogError("The log is empty: no partition has a row.")
    units = _check_together(parts, first_age)
    notes = [
        Note(
            "partitions",
            "The log was read in {parts:partition}, whose counts were added.",
            counts={"parts": len(parts)},
        )
    ]
    if fleet_size is not None:
        if not parts[0].lists_outages:
            raise LogError("A partitioned log takes fleet_size only if it lists outages or events.")
        if fleet_size < units:
            raise LogError(f"fleet_size is {fleet_size:,}, but there are {units:,} different units.")
        if fleet_size > units:
            parts[0] = counting(parts[0].number, int(fleet_size) - units).compute()
    found = merged((note for part in parts for note in part.notes), "partition")
    if fleet_size is None and parts[0].lists_outages:
        template = (
            "The fleet was taken to be the {units:unit} in the log. If others never failed, "
            "reliability is understated: give fleet_size."
        )
        found.append(Note("fleet_assumed", template, warns=True, counts={"units": units}))
    counts = _added(parts)
    if down is None:
        down = [state for state in counts.states if any(state in part.down for part in parts)]
        if down:
            notes.append(Note("down_guessed", "Taken to be down: {states}.", values={"states": listing(down)}))
    else:
        down = [StateFinder(list(counts.states), exact=False).find(state) for state in several(down, counts.states)]
    notes += sorted(found, key=lambda note: note.warns)
    settings = replace(settings, down=down, log_notes=tuple(notes))
    return FitParts(counts, settings, None)


def _checked(read: object) -> dict[str, Any]:
    if read is not None and not isinstance(read, Mapping):
        raise SmchainError(f"read must map options of read_log to their values, not {read!r}.")
    options, known = dict(read or {}), list(LogKeywords.__annotations__)
    for name in options:
        if name not in known:
            raise SmchainError(f"read_log has no option {name!r}.{suggestion(name, known)}")
        if name in _REFUSED:
            raise SmchainError(f"A partitioned log takes no {name}. {_REFUSED[name]}")
    Options.from_keywords(**options)
    return options


@dataclass(frozen=True)
class _Reader:
    """Reads and counts one partition, together with `quiet_units` units that never failed."""

    number: int
    options: dict[str, Any]
    ongoing: bool
    first_age: Ages | None
    quiet_units: int

    def __call__(self, frame: pd.DataFrame) -> _Part | None:
        if not len(frame):
            return None
        try:
            return self._count(frame)
        except SmchainError as error:
            raise type(error)(f"Partition {self.number}: {error}") from None

    def _count(self, frame: pd.DataFrame) -> _Part:
        if frame.index.name is not None and frame.index.name not in frame:  # as after set_index("unit")
            frame = frame.reset_index()
        log = parse_log(frame, Options.from_keywords(**self.options))
        if log.layout.has_calendar and np.isnan(log.window).any():
            raise LogError("It cannot know when the whole log begins and ends. Give both ends of window in read=.")
        members = log.members()
        paths = assemble_trajectories(log, members, len(members) + self.quiet_units if log.lists_outages else None)
        if paths.repairs != "timed":
            raise LogError(f"A log of {log.layout.name} has no repair times, and is read whole: use read_log.")
        ages = self.first_age
        if isinstance(ages, Mapping | pd.Series):
            ages = {unit: ages[unit] for unit in paths.units if unit in ages}
        if self.ongoing or ages is not None:
            paths = with_first_ages(paths, self.ongoing, ages)
        guesses = {name: value for name, value in log.notes.guesses.items() if name != "down"}
        guesses["step"] = [length_text(paths.clock.step)]
        notes = tuple(note for note in paths.note_records if note.kind != GUESSED_OPTIONS)
        return _Part(
            self.number, Counts.of(paths), list(log.fleet.units), paths.down, log.lists_outages, guesses, notes
        )


def _check_together(parts: list[_Part], first_age: Ages | None) -> int:
    """The number of units, once it is sure that the partitions read alike and share none."""
    home: dict[Hashable, int] = {}
    guessed: dict[str, tuple[int, Sequence[object]]] = {}
    spelt: dict[Hashable, tuple[int, Hashable]] = {}
    for part in parts:
        for unit in part.units:
            if (other := home.setdefault(_as_text(unit), part.number)) != part.number:
                raise LogError(
                    f"The unit {unit!r} has rows in partitions {other} and {part.number}, which would cut its "
                    "history in two. Gather each unit's rows first, with frame.shuffle(on=the unit's column) if "
                    "the rows have times. A shuffle does not keep their order."
                )
        for name, value in part.guesses.items():
            other, theirs = guessed.setdefault(name, (part.number, value))
            if theirs != value:
                raise LogError(
                    f"Partition {other} was read with {name} {listing(theirs)}, and partition {part.number} with "
                    f"{listing(value)}. Give {name} in read=."
                )
        for state in part.counts.states:
            other, label = spelt.setdefault(key_of(state), (part.number, state))
            if label != state and not {label, state} <= set(part.counts.states):
                raise LogError(
                    f"Partition {other} spells a state {label!r}, and partition {part.number} spells it {state!r}. "
                    "List the states with states in read=."
                )
    if isinstance(first_age, Mapping | pd.Series):
        strangers = [unit for unit, _ in first_age.items() if _as_text(unit) not in home]
        if strangers:
            raise SmchainError(f"first_age names the unit {strangers[0]!r}, which is not in the log.")
    return sum(len(part.units) for part in parts)


def _as_text(unit: Hashable) -> Hashable:
    """One partition may read as a number the name that another reads as text."""
    return tuple(map(str, unit)) if isinstance(unit, tuple) else str(unit)


def _added(parts: list[_Part]) -> Counts:
    """The sum of the counts, with the states in the order that one reading of the whole log would give."""
    first = parts[0].counts
    states = first.states
    if any(part.counts.states != states for part in parts):
        states = order_states(list({state: None for part in parts for state in part.counts.states}), None)[0]
        if parts[0].lists_outages:
            states = tuple(sorted(states, key=lambda state: key_of(state) != UP_STATE))
    nothing = first.keeping(np.zeros(len(first.count), dtype=bool))
    start = replace(nothing, states=states, first_states=np.zeros(len(states), dtype=np.int64))
    return sum((part.counts for part in parts), start)
