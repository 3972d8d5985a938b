"""Simulated histories of a process in continuous time, recorded in whole steps."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np
from scipy import sparse

from smchain.base.clock import Clock
from smchain.base.labels import listing
from smchain.base.notes import Note
from smchain.base.states import CodedStates
from smchain.errors import LimitError, SmchainError, warn_caller
from smchain.numerics.sampling import MOST_SOJOURNS, sample_paths
from smchain.trajectories.core import Trajectories
from smchain.trajectories.sojourns import CENSORED, Sojourns


def simulate_paths(
    coded: CodedStates,
    jumps: sparse.csr_array,
    durations: Callable[[int, np.random.Generator, int], np.ndarray],
    law: np.ndarray,
    horizon: float,
    units: int,
    step: float,
    rng: np.random.Generator,
) -> Trajectories:
    """`units` histories from `law`, each sojourn rounded to the nearest step, and to one at least.

    `jumps` holds the probability of each next state, and `durations(edge, rng, size)` draws sojourns for its entries.
    """
    clock = Clock(step, rounded=True)
    last = int(clock.to_steps(horizon, "horizon")[0])
    if not 1 <= last < 2**53:
        raise SmchainError(f"The horizon {horizon:g} must hold from 1 to 9e15 steps of {step:g}. Change step=.")
    if units > MOST_SOJOURNS:
        raise LimitError(f"A simulation holds at most {MOST_SOJOURNS:,} units. Ask for fewer.")

    def lengths(edge: int, size: int) -> np.ndarray:
        return np.maximum(np.rint(durations(edge, rng, size) / step), 1)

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
    notes = [
        Note(
            "rounded_simulation",
            "Simulated in continuous time, with each stay rounded to steps of {step:g}.",
            values={"step": step},
        )
    ]
    short = np.bincount(state, (duration == 1) & (next_state != CENSORED), len(law))
    coarse = coded.space.chosen(short > 5 + np.bincount(state, minlength=len(law)) / 4)
    if coarse:
        template = (
            "Many stays in {states} last one step, the least possible, so rounding may have lengthened "
            "them. Pass a shorter step=."
        )
        notes.append(Note("coarse_simulation", template, warns=True, values={"states": listing(coarse)}))
        warn_caller(str(notes[-1]))
    return Trajectories(
        arrays, coded.space.labels, range(units), clock, coded.space.chosen(coded.down), note_records=tuple(notes)
    )
