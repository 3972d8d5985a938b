"""Simulated histories of a process in continuous time, recorded in whole steps."""

from __future__ import annotations

import functools
import warnings
from typing import TYPE_CHECKING

import numpy as np

from smchain.base.clock import Clock
from smchain.base.states import listing
from smchain.errors import LimitError, SmchainError, SmchainWarning
from smchain.numerics.sampling import MOST_SOJOURNS, sample_paths
from smchain.trajectories.core import Trajectories
from smchain.trajectories.sojourns import CENSORED, Sojourns

if TYPE_CHECKING:
    from smchain.models.processes.continuous import ContinuousModel


def simulate_paths(
    model: ContinuousModel, law: np.ndarray, horizon: float, units: int, step: float, rng: np.random.Generator
) -> Trajectories:
    """`units` histories from `law`, each sojourn rounded to the nearest step, and to one at least."""
    clock = Clock(step)
    last = int(clock.to_steps(horizon, "horizon")[0])
    if not 1 <= last < 2**53:
        raise SmchainError(f"The horizon {horizon:g} must hold from 1 to 9e15 steps of {step:g}. Change step=.")
    if units > MOST_SOJOURNS:
        raise LimitError(f"A simulation holds at most {MOST_SOJOURNS:,} units. Ask for fewer.")

    def lengths(edge: int, size: int) -> np.ndarray:
        return np.maximum(np.rint(model._durations(edge, rng, size) / step), 1)

    jumps = model._embedded()
    unit, state, next_state, duration, start = sample_paths(
        rng.choice(len(law), units, p=law),
        last,
        jumps.indptr.astype(np.int64),
        jumps.indices.astype(np.int64),
        jumps.data,
        [functools.partial(lengths, edge) for edge in range(jumps.nnz)],
        rng,
    )
    arrays = Sojourns(unit, state, next_state, duration, start, np.zeros_like(duration))
    notes = [f"Simulated in continuous time, with each sojourn rounded to steps of {step:g}."]
    short = np.bincount(state, (duration == 1) & (next_state != CENSORED), len(law))
    coarse = model._space.chosen(short > 5 + np.bincount(state, minlength=len(law)) / 4)
    if coarse:
        notes.append(
            f"Many sojourns in {listing(coarse)} last one step, the least possible, so rounding may have "
            "lengthened them. Pass a shorter step=."
        )
        warnings.warn(notes[1], SmchainWarning, stacklevel=3)
    return Trajectories(arrays, model.states, range(units), clock, model.down, tuple(notes), warnings=tuple(notes[1:]))
