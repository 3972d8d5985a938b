"""The Inspections object: states seen only at visits."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NoReturn

import numpy as np
import pandas as pd

from smchain.base.clock import Clock
from smchain.base.labels import label_index, listing
from smchain.base.notes import Note
from smchain.base.phrases import counted, length_text
from smchain.errors import SmchainError, UndefinedError
from smchain.numerics.rounding import round_step
from smchain.trajectories.core import Repairs, Trajectories
from smchain.trajectories.views import remark_lines

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_IN_A_DAY = {"D": 1, "h": 24, "min": 1440, "s": 86_400, "ms": 86_400_000}
NO_JUMP_TIMES = "Inspections do not say when a state changed, and {subject} would take each visit for that moment."


@dataclass(frozen=True, eq=False)
class Visits:
    """One entry a visit, sorted by unit and then by time. Every unit has one at least."""

    unit: np.ndarray
    time: np.ndarray  # from the clock's origin, as a number (see `Clock`)
    seen: np.ndarray  # a state's code, or past those the place of a set of states

    def __len__(self) -> int:
        return len(self.unit)

    def take(self, rows: np.ndarray) -> Visits:
        return Visits(self.unit[rows], self.time[rows], self.seen[rows])

    @property
    def is_first(self) -> np.ndarray:
        """Which visits open a unit's history."""
        return np.diff(self.unit, prepend=-1) != 0

    @property
    def elapsed(self) -> np.ndarray:
        """The time since the unit's first visit."""
        return self.time - self.time[self.is_first][self.unit]

    @property
    def gaps(self) -> np.ndarray:
        """The time between each two visits in a row of one unit."""
        return np.diff(self.time)[~self.is_first[1:]]


def default_step(records: Visits, in_days: bool, lives: bool = False) -> float | pd.Timedelta:
    """A round step that is small beside the gaps, while a history stays short enough to fit quickly.

    The work grows with the square of a history's steps, but only in proportion to them for `lives`.
    """
    if not len(records.gaps):
        return pd.Timedelta(days=1) if in_days else 1.0
    longest = records.elapsed.max()
    aim = longest / 1000 if lives else float(np.clip(np.median(records.gaps) / 8, longest / 1500, longest / 150))
    if not in_days:
        return round_step(aim)
    unit, count = next((unit, count) for unit, count in _IN_A_DAY.items() if aim * count >= 1 or unit == "ms")
    return pd.Timedelta(max(round_step(aim * count), 1), unit)  # type: ignore[arg-type]


class Inspections(Trajectories):
    """The states that units were found in at visits. Nothing is known of the time between two visits.

    `read_log` returns one for `layout="inspections"` or for `lower` and `upper`, and `simulate` for `visits=`. Give
    it to `fit` or `fit_markov_process`. Whatever needs the times of the jumps refuses it.

    Attributes:
        records: The visits as arrays. `visits` shows them with their labels.
        exact: The states whose entry is timed exactly.
        sets: The sets of states that some visits only narrowed the state down to.
        ages: For each unit, the time already spent in its state at the first visit. It is NaN if unknown.

    Examples:
        >>> import smchain as smc
        >>> rows = {"unit": [1, 1, 1], "time": [0, 2.5, 4], "state": ["good", "good", "failed"]}
        >>> smc.read_log(rows, layout="inspections").visit_pairs().loc["good"].to_dict()
        {'failed': 1, 'good': 1}
    """

    records: Visits
    exact: tuple[Hashable, ...]
    sets: tuple[tuple[Hashable, ...], ...]
    ages: np.ndarray

    def __init__(
        self,
        records: Visits,
        states: tuple[Hashable, ...],
        units: Sequence[Hashable],
        clock: Clock,
        down: tuple[Hashable, ...] = (),
        *,
        exact: tuple[Hashable, ...] = (),
        sets: tuple[tuple[Hashable, ...], ...] = (),
        ages: np.ndarray | None = None,
        weights: np.ndarray | None = None,
        repairs: Repairs = "timed",
        understood: str = "",
        covariates: pd.DataFrame | None = None,
        note_records: Iterable[Note] = (),
    ) -> None:
        if timed := [state for members in sets for state in members if state in exact]:
            raise SmchainError(f"Entry into {timed[0]!r} is timed exactly, so it cannot be one of a set of states.")
        vars(self).update(records=records, states=states, units=units, clock=clock, down=down, exact=exact, sets=sets)
        vars(self).update(ages=np.zeros(len(units)) if ages is None else ages, weights=weights, repairs=repairs)
        vars(self).update(covariates=covariates, note_records=tuple(note_records), understood=understood)

    @property
    def arrays(self) -> NoReturn:  # type: ignore[override]
        """There are no sojourns. Refusing here stops every calculation that would need them."""
        raise UndefinedError(
            NO_JUMP_TIMES.format(subject="this") + " smchain.fit and smchain.fit_markov_process allow for that."
        )

    def changed(self, **attributes: object) -> Inspections:
        """A copy with other values of some attributes."""
        other = copy.copy(self)
        vars(other).update(attributes)
        return other

    @property
    def possible(self) -> np.ndarray:
        """`[seen, state]`: the states that each value of `records.seen` stands for."""
        sets = [[state in members for state in self.states] for members in self.sets]
        return np.vstack([np.eye(len(self.states), dtype=bool), *sets])

    @property
    def visits(self) -> pd.DataFrame:
        """One row a visit: unit, time, and the state seen, which is a tuple where it is one of a set."""
        seen = label_index([*self.states, *self.sets], "state")[self.records.seen]
        units = label_index(self.units, "unit")[self.records.unit]
        table = pd.DataFrame({"unit": units, "time": self.moments(self.records.time), "state": seen})
        return table if self.weights is None else table.assign(count=self.weights[self.records.unit])

    def moments(self, times: np.ndarray) -> pd.Index:
        """Times from the clock's origin, as the log writes them."""
        lengths = pd.Index(self.clock.durations(times))
        if not self.clock.has_timestamps:
            return lengths + self.clock.origin
        lengths = pd.TimedeltaIndex(lengths).round("ms")
        return lengths + self.clock.origin if isinstance(self.clock.origin, pd.Timestamp) else lengths

    def visit_pairs(self) -> pd.DataFrame:
        """How often a visit that found one state (rows) was followed by one that found another (columns).

        A visit that found a set of states is passed over.
        """
        size = len(self.states)
        sure = self.records.take(self.records.seen < size)
        pairs = (sure.seen[:-1] * size + sure.seen[1:])[~sure.is_first[1:]]
        weights = self.unit_weights[sure.unit[~sure.is_first]]
        counts = np.bincount(pairs, weights, size * size).astype(np.int64).reshape(size, size)
        return pd.DataFrame(counts, index=label_index(self.states, "from"), columns=label_index(self.states, "to"))

    def _subset(self, codes: np.ndarray) -> Inspections:
        kept = self.records.take(np.isin(self.records.unit, codes))
        records = Visits(np.searchsorted(codes, kept.unit), kept.time, kept.seen)
        return self.changed(records=records, ages=self.ages[codes], **self._of_units(codes))

    def plot(self, ax: Axes | None = None, *, units: Iterable[Hashable] | None = None, max_units: int = 50) -> Axes:
        """Draw each unit's visits, coloured by the state found. The arguments are those of `Trajectories.plot`."""
        from smchain.present.plots.inspections import plot_visits

        return plot_visits(self, ax=ax, units=units, max_units=max_units)

    def __repr__(self) -> str:
        visits = self.unit_weights[self.records.unit].sum()
        lines = [
            f"Inspections: {counted(self.unit_count, 'unit')}, {counted(visits, 'visit')}, "
            f"step {length_text(self.clock.step)}",
            f"  states: {listing(self.states)}; down: {listing(self.down) or 'none'}; "
            f"timed exactly: {listing(self.exact) or 'none'}",
        ]
        return "\n".join([*lines, *remark_lines(self)])
