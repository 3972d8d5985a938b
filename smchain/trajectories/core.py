"""The Trajectories object."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from smchain.base.arguments import check_table_size
from smchain.base.clock import Clock, is_scalar
from smchain.base.labels import check_down, encode, label_index, listing, marked, natural_order, several
from smchain.base.notes import Note, from_sentences, sentences, warning_sentences
from smchain.base.types import Length, Moment, State, States
from smchain.errors import SmchainError
from smchain.trajectories import views
from smchain.trajectories.sequences import Sequences, read_sequences, write_sequences
from smchain.trajectories.sojourns import CENSORED, UNKNOWN_AGE, Sojourns

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Repairs: TypeAlias = Literal["timed", "instant", "never"]
MOST_UNITS = 10**12  # in one weight, so that sums of weights stay exact


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Trajectories:
    """The observed history of one unit or a fleet, as a table of sojourns.

    Build one with `read_log`, `from_sequences`, `from_sojourns` or a model's `simulate`, and give it to `fit`.

    Attributes:
        states: Every state, in order.
        units: The label of each unit.
        down: The down states, where the source says which they are.
        clock: How long a step lasts, and when step 0 falls.
        covariates: A table with a row for each of `units`, or None.
        arrays: The sojourns as integer arrays. `sojourns` shows them with their labels.
        note_records: The records behind `notes` and `warnings`.
        weights: For each of `units`, the number of like units that it stands for, or None if each is one.
        repairs: "timed" if the log shows how long units stay down. "instant" if it has failure times alone: each
            sojourn that ends in a failure is then followed at once by a new one up. "never" for lifetimes.
        understood: How `read_log` understood the table, in one sentence.

    Examples:
        >>> log = Trajectories.from_sequences({"A": ["up", "up", "down", "up", "up"]}, down="down")
        >>> log.sojourns[["state", "next_state", "duration"]]
          state next_state  duration
        0    up       down         2
        1  down         up         1
        2    up        NaN         1
    """

    arrays: Sojourns
    states: tuple[Hashable, ...]
    units: Sequence[Hashable]
    clock: Clock
    down: tuple[Hashable, ...] = ()
    covariates: pd.DataFrame | None = None
    note_records: tuple[Note, ...] = ()
    weights: np.ndarray | None = None
    repairs: Repairs = "timed"
    understood: str = ""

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
        weights: np.ndarray | None = None,
        repairs: Repairs = "timed",
        understood: str = "",
    ) -> None:
        records = tuple(note_records)
        if notes is not None or warnings is not None:  # Sentences take the place of the records.
            warnings = warning_sentences(records) if warnings is None else warnings
            records = from_sentences(sentences(records) if notes is None else notes, warnings)
            shown = sentences(records)
            records += from_sentences([text for text in warnings if text not in shown], warnings)
        vars(self).update(arrays=arrays, states=states, units=units, clock=clock or Clock(), down=down)
        vars(self).update(covariates=covariates, note_records=records)
        vars(self).update(weights=weights, repairs=repairs, understood=understood)

    @property
    def unit_count(self) -> int:
        """The number of units, each counted with its weight."""
        return len(self.units) if self.weights is None else int(self.weights.sum())

    @property
    def unit_weights(self) -> np.ndarray:
        """`weights`, or ones."""
        return np.ones(len(self.units), dtype=np.int64) if self.weights is None else self.weights

    @property
    def sojourn_weights(self) -> np.ndarray:
        """For each row of `sojourns`, the number of like sojourns that it stands for."""
        return self.weights_of(self.arrays)

    def weights_of(self, sojourns: Sojourns) -> np.ndarray:
        """As `sojourn_weights`, for some of the `arrays`."""
        return np.broadcast_to(1, len(sojourns)) if self.weights is None else self.weights[sojourns.unit]

    def expanded(self) -> Trajectories:
        """The same histories with no `weights`: a unit that stands for n becomes `(label, 1)` to `(label, n)`."""
        if self.weights is None:
            return self
        check_table_size(self.sojourn_weights.sum(), "It takes the units of a log with counts one by one.")
        original = np.repeat(np.arange(len(self.units)), self.weights)
        sizes = np.bincount(self.arrays.unit, minlength=len(self.units))
        unit = np.repeat(np.arange(len(original)), sizes[original])
        shifts = np.cumsum(sizes)[original] - np.cumsum(sizes[original])
        arrays = dataclasses.replace(self.arrays.take(np.arange(len(unit)) + shifts[unit]), unit=unit)
        counts = zip(self.units, self.weights.tolist(), strict=True)
        units = tuple((label, copy + 1) for label, count in counts for copy in range(count))
        covariates = self.covariates
        if covariates is not None:
            covariates = covariates.iloc[original].set_axis(label_index(units, "unit"))
        return dataclasses.replace(self, arrays=arrays, units=units, covariates=covariates, weights=None)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was merged, rounded or assumed on the way here, the warnings included."""
        return sentences(self.note_records)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The notes that call for a second look."""
        return warning_sentences(self.note_records)

    @classmethod
    def from_sequences(
        cls, sequences: Sequences, *, states: Iterable[State] | None = None, down: States | None = None
    ) -> Trajectories:
        """From one state a step: one sequence, a list of them, or a mapping from units to sequences.

        Z_0..Z_M ends in a censored sojourn of M minus the time of the last jump. None and NaN are holes.

        Args:
            sequences: Lists or arrays of states. A 2-d array has a row for each unit.
            states: Every state, in order, visited or not.
            down: The down states.

        Returns:
            The histories, with a step of 1. Units are numbered from 0 unless a mapping names them.
        """
        arrays, labels, units = read_sequences(sequences, states)
        holes = np.count_nonzero(arrays.entry_age)
        note = Note("unknown_age", "Stays of unknown age, after a missing state: {count}.", counts={"count": holes})
        return cls(arrays, labels, units, down=check_down(down, labels), note_records=[note] if holes else [])

    @classmethod
    def from_sojourns(
        cls,
        frame: pd.DataFrame | Mapping[str, Iterable[object]] | Sequence[Mapping[str, object]],
        *,
        states: Iterable[State] | None = None,
        down: States | None = None,
        step: Length | None = None,
    ) -> Trajectories:
        """From a table with the columns unit, state, next_state (missing if censored) and duration.

        Each unit's rows are in time order, and one unit needs no `unit` column. Columns `start` and `age`
        are read too, as `.sojourns` writes them.

        Args:
            frame: The table, or anything that makes a DataFrame. Nothing is guessed, and labels stay as they are.
            states: Every state, in order, visited or not.
            down: The down states.
            step: The length to which durations are rounded. If it is left out, whole numbers count steps, and
                for other durations it is chosen as in `read_log`.

        Returns:
            The histories of the units in the table.

        Examples:
            >>> table = {"state": ["up", "down"], "next_state": ["down", None], "duration": [40, 3]}
            >>> Trajectories.from_sojourns(table, down="down").visit_counts().to_dict()
            {'down': 0, 'up': 1}
        """
        from smchain.reading.read import read_sojourn_table

        return read_sojourn_table(frame, states, down, step)

    @property
    def sojourns(self) -> pd.DataFrame:
        """One row a sojourn: unit, state, next_state (missing if censored), duration, start and age.

        Times are in the log's units. `age` is the time already spent in the state when its observation
        began, missing if unknown. With `weights` there is a `count` too. The table is a copy.
        """
        return self._table.copy()

    @functools.cached_property
    def _table(self) -> pd.DataFrame:
        return views.sojourn_table(self)

    def visit_counts(self, until: Moment | None = None) -> pd.Series:
        """N_i: the completed sojourns in each state, over all units.

        Args:
            until: A time of the log. Later jumps are not counted.

        Returns:
            A count for each state.
        """
        return self.transition_counts(until).sum(axis=1).rename_axis("state").rename("visits")

    def transition_counts(self, until: Moment | None = None) -> pd.DataFrame:
        """N_ij: the jumps from each state (rows) to each state (columns).

        Args:
            until: A time of the log. Later jumps are not counted.

        Returns:
            A square table of counts.
        """
        jumps, size = self._completed(until), len(self.states)
        pairs = jumps.state.astype(np.int64) * size + jumps.next_state
        counts = np.bincount(pairs, self.weights_of(jumps), size * size).astype(np.int64)
        index, columns = label_index(self.states, "from"), label_index(self.states, "to")
        return pd.DataFrame(counts.reshape(size, size), index=index, columns=columns)

    def duration_counts(self, until: Moment | None = None) -> pd.DataFrame:
        """N_ij(k): the jumps from i to j after a sojourn of length k.

        A length includes the age at which observation began, so sojourns of unknown age are left out.

        Args:
            until: A time of the log. Later jumps are not counted.

        Returns:
            A row for each length seen, and a `(from, to)` column for each jump seen.
        """
        jumps = self._completed(until)
        return views.duration_counts(self, jumps.take(jumps.entry_age != UNKNOWN_AGE))

    def _completed(self, until: Moment | None) -> Sojourns:
        chosen = self.arrays.next_state != CENSORED
        if until is not None:
            if not is_scalar(until):
                raise SmchainError("until must be one time.")
            chosen &= self.arrays.start + self.arrays.duration <= views.steps_at(self.clock, until, "until")[0]
        return self.arrays.take(chosen)

    def backward_recurrence_time(self, times: Moment | Iterable[Moment]) -> pd.Series | pd.DataFrame:
        """U(t): the time since each unit's last jump.

        Args:
            times: One time of the log, or several.

        Returns:
            A row for each time and a column for each unit, or for one time a Series over the units. A value is
            missing where the unit was not under observation or its age is unknown.
        """
        table = views.backward_recurrence_time(self, times)
        return table.iloc[0] if is_scalar(times) else table

    def to_sequences(self) -> list[list[State | None]]:
        """Each unit's state at steps 0, 1, ... to its last, with None where it was not observed."""
        self._require_repair_times("sequences")
        paths = self.expanded()
        return write_sequences(paths.arrays, self.states, len(paths.units))

    def to_intervals(self) -> pd.DataFrame:
        """A log of state intervals (unit, state, start, end) that `read_log` reads back at the same step.

        It has an `age` column too, if the intervals alone do not tell every sojourn's age.
        """
        self._require_repair_times("intervals")
        return views.interval_table(self)

    def _require_repair_times(self, form: str) -> None:
        if self.repairs == "instant":
            raise SmchainError(f"These failures take no time, so {form} would not show them. Use .sojourns.")

    def select(self, units: Hashable | Iterable[Hashable]) -> Trajectories:
        """The histories of some of the units.

        Args:
            units: One label, several, or a boolean mask over `units`. A Series is matched by its index.

        Returns:
            Those units in their present order, with the same states and clock.
        """
        codes = self.codes_of(units)
        if not len(codes):
            raise SmchainError("No unit was selected.")
        return self._subset(codes)

    def codes_of(self, units: Hashable | Iterable[Hashable] | None) -> np.ndarray:
        """The positions in `units` of those that `select` would take, or of all for None."""
        if units is None:
            return np.arange(len(self.units))
        # Here a mask is welcome, which `several` refuses when it is told the labels.
        chosen = [units] if isinstance(units, tuple) and units in self.units else several(units)
        if len(chosen) == len(self.units) and all(isinstance(item, bool) for item in chosen):
            return self._codes_of_mask(chosen, units)
        codes = {label: code for code, label in enumerate(self.units)}
        for label in chosen:
            if label not in codes or isinstance(label, bool):
                raise SmchainError(f"Unknown unit {label!r}. The units are {listing(self.units)}.")
        return np.unique([codes[label] for label in chosen])

    def _codes_of_mask(self, mask: list[Any], given: object) -> np.ndarray:
        in_order = np.flatnonzero(mask)
        if not isinstance(given, pd.Series):
            return in_order
        wanted = set(marked(mask, given, self.units, "the mask"))
        by_label = np.flatnonzero([label in wanted for label in self.units])
        if given.index.dtype.kind in "iu" and given.index.name is None and not np.array_equal(by_label, in_order):
            raise SmchainError(
                "The mask's index may hold units or row numbers, and the two choose different units. Name it with "
                ".rename_axis('unit'), or drop it with .to_numpy()."
            )
        return by_label

    def groupby(self, column: Hashable) -> dict[Hashable, Trajectories]:
        """The units split by one column of `covariates`.

        Args:
            column: The name of a covariate, of which every unit has a value.

        Returns:
            A mapping from each value, in natural order, to the histories of its units.
        """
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
        arrays = self.arrays.take(np.isin(self.arrays.unit, codes))
        arrays = dataclasses.replace(arrays, unit=np.searchsorted(codes, arrays.unit))
        return dataclasses.replace(self, arrays=arrays, **self._of_units(codes))

    def _of_units(self, codes: np.ndarray) -> dict[str, Any]:
        """The attributes that describe units, for some of them."""
        note = Note(
            "units_selected",
            "{selected} of {units} units were selected; earlier notes describe them all.",
            counts={"selected": len(codes), "units": len(self.units)},
        )
        return {
            "units": tuple(self.units[code] for code in codes.tolist()),
            "covariates": None if self.covariates is None else self.covariates.iloc[codes],
            "weights": None if self.weights is None else self.weights[codes],
            "note_records": (*self.note_records, note) if self.note_records else (),
        }

    def plot(self, ax: Axes | None = None, *, units: Iterable[Hashable] | None = None, max_units: int = 50) -> Axes:
        """Draw the fleet's timeline, one bar a unit. Unobserved time is blank.

        Args:
            ax: The Matplotlib Axes to draw on. A new figure is made if it is left out.
            units: The units to draw, as for `select`.
            max_units: Without `units`, at most this many are drawn, spread evenly over the fleet.

        Returns:
            The Axes.
        """
        from smchain.present.plots.timeline import plot_timeline

        return plot_timeline(self, ax=ax, units=units, max_units=max_units)

    def __repr__(self) -> str:
        return views.describe(self)
