"""Estimators that see the simulated histories only at visits."""

from __future__ import annotations

import functools
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from smchain.base.parallel import stream
from smchain.errors import SmchainError
from smchain.inference.fitting import fit_markov_process
from smchain.models.processes.markov_process import MarkovProcess
from smchain.models.semi_markov.semi_markov_chain import SemiMarkovChain
from smchain.studies.replication import EstimatorFunction, Estimators, read_estimators
from smchain.studies.targets import Model
from smchain.trajectories.core import Trajectories
from smchain.trajectories.schedule import Schedule, VisitsAsked, as_schedule

Schedules = VisitsAsked | Sequence[VisitsAsked] | Mapping[str, VisitsAsked]


@dataclass(frozen=True)
class _AtVisits:
    schedule: Schedule
    estimator: EstimatorFunction
    seed: int

    def __call__(self, paths: Trajectories) -> object:
        # The histories name their replication, so the gaps and errors do not depend on which worker draws them.
        rng = stream(self.seed, zlib.crc32(paths.arrays.duration.astype("<i8").tobytes()))
        return self.estimator(self.schedule.observe(paths, rng))


def inspecting_estimators(
    model: Model, visits: Schedules | None, estimator: Estimators | None, options: dict[str, Any], seed: int
) -> dict[str, EstimatorFunction]:
    """`read_estimators`, with each estimator once for each schedule if there are `visits`."""
    if visits is None:
        return read_estimators(model, estimator, options)
    if isinstance(visits, Mapping):
        schedules = {str(name): as_schedule(each) for name, each in visits.items()}
    else:
        listed = [as_schedule(each) for each in (visits if isinstance(visits, list | tuple) else [visits])]  # type: ignore[arg-type]
        schedules = {str(each): each for each in listed}
        if not listed or len(schedules) < len(listed):
            raise SmchainError("visits needs schedules that differ in their times, or a mapping that names each.")
    found: dict[str, EstimatorFunction] = {}
    for when, schedule in schedules.items():
        own = _estimators(model, schedule, estimator, options)
        for name, each in own.items():
            found[when if len(own) == 1 else f"{name}, {when}"] = _AtVisits(schedule, each, seed)
    return found


def _estimators(
    model: Model, schedule: Schedule, estimator: Estimators | None, options: dict[str, Any]
) -> dict[str, EstimatorFunction]:
    """A fit with a family is told the model's jumps, and which errors can occur. So is that of a Markov process."""
    jumps = list(model.transitions if isinstance(model, SemiMarkovChain) else model.edges())
    told = {"allowed": jumps, "misclassified": list(schedule.misclassified or ()) or None}
    if estimator is None and not options and isinstance(model, MarkovProcess):
        return {"default": functools.partial(fit_markov_process, initial=model.initial, **told)}  # type: ignore[arg-type]
    entries = {"default": {}} if estimator is None else estimator
    if isinstance(entries, Mapping):
        entries = {
            name: {**told, **options, **each}
            if isinstance(each, Mapping) and {**options, **each}.get("family")
            else each
            for name, each in entries.items()
        }
    return read_estimators(model, entries, options)
