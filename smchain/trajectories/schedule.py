"""A schedule of visits, at which simulated histories are seen."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from smchain.base.arguments import check_table_size, is_number, random_generator
from smchain.base.clock import is_scalar
from smchain.base.states import StateSpace
from smchain.base.types import Length, Seed, States, Times
from smchain.errors import SmchainError
from smchain.trajectories.core import Trajectories
from smchain.trajectories.inspections import Inspections, Visits, default_step
from smchain.trajectories.misclassification import error_matrix, read_errors
from smchain.trajectories.sojourns import CENSORED


@dataclass(frozen=True)
class Schedule:
    """When units are inspected, and how well. `simulate`, `study` and `plan` take it as `visits=`.

    Every unit is first seen at time 0, and rightly.

    Args:
        every: The mean time between visits, or a list of the times of the visits.
        jitter: Each gap is drawn evenly from `every` times 1 − `jitter` to 1 + `jitter`. It is from 0 to below 1.
        exact: The states whose entry is timed exactly.
        misclassified: A mapping from `(true, seen)` pairs to the chance of that error at a visit.
        step: For a process in continuous time, the step of a chain fitted to the visits. By default it suits them.

    Examples:
        >>> import smchain as smc
        >>> log = smc.datasets.three_state().simulate(100, units=5, seed=1, visits=smc.Schedule(20))
        >>> log.visits["time"].unique().tolist()
        [0.0, 20.0, 40.0, 60.0, 80.0, 100.0]
    """

    every: Times
    jitter: float = 0.0
    exact: States | None = None
    misclassified: Mapping[tuple[Hashable, Hashable], float] | None = None
    step: float | None = None

    def __post_init__(self) -> None:
        if not is_number(self.jitter) or not 0 <= self.jitter < 1:
            raise SmchainError(f"jitter must be at least 0 and below 1, not {self.jitter!r}.")
        if self.jitter and not is_scalar(self.every):
            raise SmchainError("jitter varies the gaps, so it goes with one mean gap, not with a list of times.")
        errors = self.misclassified
        if errors is not None and (not isinstance(errors, Mapping) or None in errors.values()):
            raise SmchainError("To simulate errors, misclassified must map each (true, seen) pair to its chance.")

    def __str__(self) -> str:
        when = f"every {self.every}" if is_scalar(self.every) else f"at {', '.join(map(str, self.every))}"  # type: ignore[arg-type]
        return f"{when} ± {100 * self.jitter:g} %" if self.jitter else when

    def observe(self, paths: Trajectories, seed: Seed = None) -> Inspections:
        """What these visits would have seen of simulated histories, which have no holes.

        Args:
            paths: The histories, as `simulate` returns them.
            seed: A whole number or a NumPy generator, for the gaps and the errors.
        """
        rng, rows, clock, space = random_generator(seed), paths.arrays, paths.clock, StateSpace(paths.states)
        last = np.roll(rows.is_first, -1)
        if rows.start[rows.is_first].any() or (rows.next_state[~last] == CENSORED).any() or paths.weights is not None:
            raise SmchainError("A schedule observes histories that begin at time 0 and have no holes or counts.")
        ends, timed = (rows.start + rows.duration)[last], space.mask(self.exact, "exact")
        unit, steps = self._visits(paths, ends, rng)
        entries = ~rows.is_first & timed[rows.state]
        visits = np.unique(np.c_[np.append(unit, rows.unit[entries]), np.append(steps, rows.start[entries])], axis=0)
        unit, steps = visits[:, 0].astype(np.int64), visits[:, 1]
        lift = int(ends.max()) + 1
        begun = np.searchsorted(rows.unit * np.int64(lift) + rows.start, unit * lift + np.floor(steps + 1e-9), "right")
        true = rows.state[begun - 1].astype(np.int64)
        matrix = error_matrix(read_errors(self.misclassified, space, timed), len(space))
        seen = (rng.random(len(true))[:, None] > matrix.cumsum(axis=1)[true, :-1]).sum(axis=1)
        records = Visits(unit, steps * clock.step_number, np.where(steps > 0, seen, true))
        if clock.rounded:
            clock = replace(clock, step=self.step or default_step(records, clock.has_timestamps))
        elif self.step is not None:
            raise SmchainError("A schedule's step is for a process in continuous time. A chain has its own step.")
        ages = rows.entry_age[rows.is_first] * paths.clock.step_number
        notes = [note for note in paths.note_records if note.warns]
        return Inspections(
            records,
            paths.states,
            paths.units,
            clock,
            paths.down,
            exact=space.chosen(timed),
            ages=np.where(ages < 0, np.nan, ages),
            covariates=paths.covariates,
            note_records=notes,
        )

    def _visits(self, paths: Trajectories, ends: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The unit and the time, in steps, of each visit. A chain is seen at whole steps."""
        steps = paths.clock.numbers(self.every, "visits") / paths.clock.step_number
        if is_scalar(self.every):
            if steps[0] < 1 - 1e-9:
                raise SmchainError(f"Visits must be at least one step ({paths.clock.step}) apart, not {self.every}.")
            most = int(ends.max() / (steps[0] * max(1 - self.jitter, 0.1))) + 2
            check_table_size(most * len(ends), "Simulate fewer units or fewer visits.")
            gaps = steps[0] * (1 + self.jitter * rng.uniform(-1, 1, (len(ends), most)))
            times = np.round(gaps.cumsum(axis=1), 9)
        else:
            times = np.tile(np.round(steps, 9), (len(ends), 1))
        times = np.c_[np.zeros(len(ends)), times if paths.clock.rounded else np.rint(times)]
        unit, place = np.nonzero(times <= ends[:, None])
        return unit, times[unit, place]


VisitsAsked: TypeAlias = Schedule | Length


def as_schedule(visits: VisitsAsked) -> Schedule:
    return visits if isinstance(visits, Schedule) else Schedule(visits)


def seen_at(visits: VisitsAsked | None, paths: Trajectories, rng: np.random.Generator) -> Trajectories:
    """`paths` as the visits see them, or as they are if there are none."""
    return paths if visits is None else as_schedule(visits).observe(paths, rng)
