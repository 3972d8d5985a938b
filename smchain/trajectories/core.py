"""The Trajectories object."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from smchain.base.clock import Clock, is_scalar
from smchain.base.labels import check_down, encode, label_index, listing, natural_order, several
from smchain.base.notes import Note, from_sentences, sentences, warning_sentences
from smchain.errors import SmchainError
from smchain.trajectories import views
from smchain.trajectories.sequences import read_sequences, write_sequences
from smchain.trajectories.sojourns import CENSORED, UNKNOWN_AGE, Sojourns

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Trajectories:
    """The observed history of one unit or a fleet, as a table of sojourns.

    Build one with `read_log`, `from_sequences`, `from_sojourns` or a model's `simulate`. `notes` says what
    was merged, rounded or assumed on the way, and `warnings` repeats the notes that call for a second look.
    """

    arrays: Sojourns
    states: tuple[Hashable, ...]
    units: Sequence[Hashable]
    clock: Clock
    down: tuple[Hashable, ...]  # the down states, where the source says which they are
    covariates: pd.DataFrame | None  # one row a unit, in the order of `units`
    note_records: tuple[Note, ...]

    def __init__(
        self,
        arrays: Sojourns,
        states: tuple[Hashable, ...],
        units: Sequence[Hashable],
        clock: Clock | None = None,
        down: tuple[Hashable, ...] = (),
        notes: Iterable[Note | str] | None = None,
        covariates: pd.DataFrame | None = None,
        warnings: Collection[str] | None = None,
        *,
        note_records: Iterable[Note] = (),
    ) -> None:
        records = tuple(note_records)
        if notes is not None or warnings is not None:  # Sentences take the place of the records.
            warnings = warning_sentences(records) if warnings is None else warnings
            records = from_sentences(sentences(records) if notes is None else notes, warnings)
            shown = sentences(records)
            records += from_sentences([text for text in warnings if text not in shown], warnings)
        vars(self).update(arrays=arrays, states=states, units=units, clock=clock or Clock(), down=down)
        vars(self).update(covariates=covariates, note_records=records)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was merged, rounded or assumed on the way here, the warnings included."""
        return sentences(self.note_records)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The notes that call for a second look."""
        return warning_sentences(self.note_records)

    @classmethod
    def from_sequences(cls, sequences: Any, *, states: Any = None, down: Any = None) -> Trajectories:
        """From one state a step: one sequence, a list of them, or a mapping from units to sequences.

        Z_0..Z_M ends in a censored sojourn of M minus the time of the last jump. None and NaN are holes.
        `states` fixes the order of the states, and may add some that were never visited.
        """
        arrays, labels, units = read_sequences(sequences, states)
        holes = np.count_nonzero(arrays.entry_age)
        note = Note("unknown_age", "Sojourns of unknown age, after a missing state: {count}.", counts={"count": holes})
        return cls(arrays, labels, units, down=check_down(down, labels), note_records=[note] if holes else [])

    @classmethod
    def from_sojourns(cls, frame: Any, *, states: Any = None, down: Any = None, step: Any = None) -> Trajectories:
        """From a table with the columns unit, state, next_state (missing if censored) and duration.

        Each unit's rows are in time order, and one unit needs no `unit` column. Columns `start` and `age`
        are read too, as `.sojourns` writes them. Whole numbers count steps; other durations are rounded
        to `step`, which is chosen as in `read_log` if left out.
        """
        from smchain.reading.read import read_sojourn_table  # which builds on this module

        return read_sojourn_table(frame, states, down, step)

    @property
    def sojourns(self) -> pd.DataFrame:
        """One row a sojourn: unit, state, next_state (missing if censored), duration, start and age.

        Times are in the log's units. `age` is the time already spent in the state when its observation
        began, missing if unknown. The table is a copy: changing it changes nothing here.
        """
        return self._table.copy()

    @functools.cached_property
    def _table(self) -> pd.DataFrame:
        return views.sojourn_table(self)

    def visit_counts(self, until: Any = None) -> pd.Series:
        """N_i: the completed sojourns in each state, over all units, up to the time `until` if given."""
        return self.transition_counts(until).sum(axis=1).rename_axis("state").rename("visits")

    def transition_counts(self, until: Any = None) -> pd.DataFrame:
        """N_ij: the jumps from each state (rows) to each state (columns), up to the time `until` if given."""
        jumps, size = self._completed(until), len(self.states)
        counts = np.bincount(jumps.state.astype(np.int64) * size + jumps.next_state, minlength=size * size)
        index, columns = label_index(self.states, "from"), label_index(self.states, "to")
        return pd.DataFrame(counts.reshape(size, size), index=index, columns=columns)

    def duration_counts(self, until: Any = None) -> pd.DataFrame:
        """N_ij(k): the jumps from i to j after a sojourn of length k, up to the time `until` if given.

        It has a row for each length seen and a `(from, to)` column for each jump seen. A length includes
        the age at which observation began, so sojourns of unknown age are left out.
        """
        jumps = self._completed(until)
        return views.duration_counts(self, jumps.take(jumps.entry_age != UNKNOWN_AGE))

    def _completed(self, until: Any) -> Sojourns:
        chosen = self.arrays.next_state != CENSORED
        if until is not None:
            if not is_scalar(until):
                raise SmchainError("until must be one time.")
            chosen &= self.arrays.start + self.arrays.duration <= views.steps_at(self.clock, until, "until")[0]
        return self.arrays.take(chosen)

    def backward_recurrence_time(self, times: Any) -> pd.Series | pd.DataFrame:
        """U(t): the time since each unit's last jump, with a row for each time and a column for each unit.

        One time gives a Series over the units. A value is missing where the unit was not under observation
        or its age is unknown.
        """
        table = views.backward_recurrence_time(self, times)
        return table.iloc[0] if is_scalar(times) else table

    def to_sequences(self) -> list[list[Any]]:
        """Each unit's state at steps 0, 1, ... to its last, with None where it was not observed."""
        return write_sequences(self.arrays, self.states, len(self.units))

    def to_intervals(self) -> pd.DataFrame:
        """A log of state intervals (unit, state, start, end) that `read_log` reads back at the same step.

        It has an `age` column too, if the intervals alone do not tell every sojourn's age.
        """
        return views.interval_table(self)

    def select(self, units: Any) -> Trajectories:
        """The histories of one unit or several, given by label or as a boolean mask over `units`."""
        chosen = several(units, self.units)
        if len(chosen) == len(self.units) and all(isinstance(item, bool) for item in chosen):
            return self._subset(np.flatnonzero(chosen))
        codes = {label: code for code, label in enumerate(self.units)}
        for label in chosen:
            if label not in codes or isinstance(label, bool):
                raise SmchainError(f"Unknown unit {label!r}. The units are {listing(self.units)}.")
        return self._subset(np.unique([codes[label] for label in chosen]))

    def groupby(self, column: Hashable) -> dict[Hashable, Trajectories]:
        """The units split by one column of `covariates`, as a mapping from its values to Trajectories."""
        if self.covariates is None or column not in self.covariates:
            known = "none" if self.covariates is None else listing(self.covariates.columns)
            raise SmchainError(
                f"{column!r} is not a covariate (known: {known}). Read the log with covariates=[{column!r}]."
            )
        codes, labels = encode(self.covariates[column])
        if codes.min() < 0:
            raise SmchainError(
                f"{np.count_nonzero(codes < 0):,} units, such as {self.units[int(codes.argmin())]!r}, have no "
                f"{column!r}, and leaving them out would bias the groups. Give every unit's in a roster."
            )
        return {labels[code]: self._subset(np.flatnonzero(codes == code)) for code in natural_order(labels)}

    def _subset(self, codes: np.ndarray) -> Trajectories:
        if not len(codes):
            raise SmchainError("No unit was selected.")
        arrays = self.arrays.take(np.isin(self.arrays.unit, codes))
        note = Note(
            "units_selected",
            "{selected} of {units} units were selected; earlier notes describe them all.",
            counts={"selected": len(codes), "units": len(self.units)},
        )
        return dataclasses.replace(
            self,
            arrays=dataclasses.replace(arrays, unit=np.searchsorted(codes, arrays.unit)),
            units=tuple(self.units[code] for code in codes.tolist()),
            covariates=None if self.covariates is None else self.covariates.iloc[codes],
            note_records=(*self.note_records, note) if self.note_records else (),
        )

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the fleet's timeline, one bar a unit, and return the Axes."""
        from smchain.present.plots.timeline import plot_timeline

        return plot_timeline(self, ax=ax, **options)

    def __repr__(self) -> str:
        return views.describe(self)
