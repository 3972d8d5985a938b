"""`smchain.study`: simulate, estimate, and compare with the model's exact values."""

from __future__ import annotations

import contextlib
import itertools
import math
import os
import warnings
from collections.abc import Iterable
from typing import Unpack

import numpy as np

from smchain.base.arguments import whole_number
from smchain.base.clock import is_scalar
from smchain.base.parallel import run_tasks, whole_seed
from smchain.base.phrases import counted
from smchain.base.types import Seed, Times
from smchain.errors import LimitError, SmchainError, warn_caller
from smchain.models.semi_markov.semi_markov_chain import SemiMarkovChain
from smchain.storage.checkpoint import Checkpoint, SavedReplication
from smchain.studies.inspected import Schedules, inspecting_estimators
from smchain.studies.replication import (
    Estimators,
    Experiment,
    FitOptions,
    Methods,
    Replication,
    StudyDesign,
    Task,
    read_methods,
)
from smchain.studies.results import Study
from smchain.studies.targets import MeasuresAsked, Model, SimulableModel, clock_of, read_targets, simulable

# The numbers that a study keeps in memory. This many take 2 GB.
MOST_NUMBERS = 250_000_000
# A correction may show in only some replications, so this many of each design are run again.
_TRIED_OF_ANOTHER_RELEASE = 10


def study(
    model: SimulableModel,
    horizon: Times,
    units: int | Iterable[int] = 1,
    *,
    measures: MeasuresAsked | None = None,
    times: Times | None = None,
    replications: int = 1000,
    seed: Seed = None,
    estimator: Estimators | None = None,
    method: Methods = "auto",
    level: float = 0.95,
    step: float | None = None,
    visits: Schedules | None = None,
    workers: int | None = None,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    **fit_options: Unpack[FitOptions],
) -> Study:
    """Measure the bias, error and coverage of estimators on paths simulated from `model`.

    Args:
        model: A chain or a process. A MarkovChain is taken as its `to_semi_markov()`.
        horizon, units: How long and how many units to observe, each one value or several. Every pair is a design.
        measures: A name, a pair such as `("expected_visits", {"state": "2"})`, or a list of these. The
            default is reliability if `times` is given, and else the MTTF.
        times: The times for every measure that takes them.
        replications: How many logs to simulate for each design.
        seed: The same seed gives the same table. By default it is new, and the result keeps it.
        estimator: A function of Trajectories that returns a fit, a model, or a mapping from measures to
            estimates. To compare several, map names to such functions or to options of `fit`. The default
            is `fit`, which is told the model's initial law and absorbing states.
        method: An interval method, a list of them, or a mapping from names to the options of a fit's measures.
        level: That of the intervals.
        step: For a process in continuous time, the step to which simulated sojourns are rounded.
        visits: The time between inspections or a `Schedule`, or a list or mapping of several to compare. All see
            the same histories, and each is named in the column `estimator`. A chain's fit then needs a `family`.
        workers: The number of processes, or -1 for one a core. None follows `joblib.parallel_config`.
        progress: Whether to show a bar. By default only a long run does.
        checkpoint: A folder that keeps finished replications, so that the same call resumes.
        fit_options: Passed to `fit`: `censoring`, `family`, `dependence`, `criterion`, `cluster`, `absorbing`,
            `first_sojourn` and `first_age`.

    Returns:
        A `Study`, whose `table` has a row for each estimator, method, design and value.

    Example:
        >>> import smchain as smc
        >>> result = smc.study(smc.datasets.three_state(), horizon=[1000, 4000], replications=20, seed=1)
        >>> result.table[["horizon", "measure", "truth"]].round(1)
           horizon measure  truth
        0     1000    mttf   67.2
        1     4000    mttf   67.2
    """
    model, replications = simulable(model), whole_number(replications, "replications", 2)
    if step is not None and isinstance(model, SemiMarkovChain):
        raise SmchainError("step= is for a process in continuous time. A chain has its own step.")
    if measures is None:
        measures = "mttf" if times is None else "reliability"
    designs, targets = read_designs(model, horizon, units), read_targets(model, measures, times)
    folder = None if checkpoint is None else Checkpoint(checkpoint)
    if seed is None and folder and folder.saved:
        seed = folder.saved["seed"]
    seed, methods = whole_seed(seed), read_methods(method, level)
    estimators = inspecting_estimators(model, visits, estimator, dict(fit_options), seed)
    experiment = Experiment(model, targets, estimators, methods, seed, step)
    if (size := len(designs) * replications * math.prod(experiment.shape)) > MOST_NUMBERS:
        raise LimitError(
            f"This study would keep {size:,} numbers, and the limit is {MOST_NUMBERS:,}. Ask for fewer times, or "
            "run the designs one at a time: with the same seed, each gives the same rows."
        )
    # Designs take turns, so that the progress bar's forecast holds and a mistake in any of them shows at once.
    tasks = [(design, index) for index in range(replications) for design in designs]
    done = run_replications(experiment, tasks, workers, progress, folder)
    return Study(experiment, {design: [done[design, index] for index in range(replications)] for design in designs})


def run_replications(
    experiment: Experiment,
    tasks: list[Task],
    workers: int | None,
    progress: bool | None,
    folder: Checkpoint | None = None,
) -> dict[Task, Replication]:
    """The outcome of every task. Whatever stops the run, what is finished by then is saved."""
    done = _resumed(experiment, folder) if folder else {}
    pending = [task for task in tasks if task not in done]
    results = run_tasks(experiment, pending, workers, progress, "replications")
    # Workers that are threads share the warning filters, and may leave them changed.
    with warnings.catch_warnings(), contextlib.closing(results):
        try:
            for position, outcome in enumerate(results):
                done[pending[position]] = outcome
                if folder:
                    design, index = pending[position]
                    folder.add(SavedReplication(design.horizon, design.units, index, **outcome._asdict()))
        finally:
            if folder:
                folder.save()
    return done


def _resumed(experiment: Experiment, folder: Checkpoint) -> dict[Task, Replication]:
    """The replications that are done, once it is sure that they belong to this experiment."""
    description = {
        "seed": experiment.seed,
        "measures": [target.title for target in experiment.targets],
        "estimators": list(experiment.estimators),
        "methods": {name: repr(options) for name, options in experiment.methods.items()},
        "model or times": [f"{value:.8g}" for value in experiment.truth],
    }
    folder.describe(description)
    done = {
        (StudyDesign(row.horizon, row.units), row.index): Replication(
            row.values, row.failures, row.sojourns, row.reason
        )
        for row in folder.replications()
    }
    release = folder.other_release
    if not _come_out_the_same(experiment, done, folder):
        warn_caller(
            f"{folder.folder} was written by {release}, and this release estimates differently from the same "
            f"simulated logs. So that the two are never mixed, its {counted(len(done), 'replication')} will be run "
            f"again with the same seed. The old results are kept in {folder.set_aside()}."
        )
        done = {}
    if release:
        folder.sign()
    return done


def _come_out_the_same(experiment: Experiment, done: dict[Task, Replication], folder: Checkpoint) -> bool:
    """A function cannot be compared, but what it does can: run some replications of each design again.

    Only another release may differ, by a corrected estimator, and then its logs must still be the same.
    """
    tried = _TRIED_OF_ANOTHER_RELEASE if folder.other_release else 1
    for _, tasks in itertools.groupby(sorted(done), key=lambda task: task[0]):
        for task in list(tasks)[-tried:]:
            again, kept = experiment([task])[0], done[task]
            same_shape = again.values.shape == kept.values.shape
            if same_shape and np.allclose(again.values, kept.values, rtol=1e-6, atol=0, equal_nan=True):
                continue
            if (
                folder.other_release
                and same_shape
                and (again.failures, again.sojourns) == (kept.failures, kept.sojourns)
            ):
                return False
            raise folder.mismatch("a replication now comes out differently, so the model or an estimator changed")
    return True


def read_designs(model: Model, horizon: Times, units: int | Iterable[int]) -> list[StudyDesign]:
    clock = clock_of(model)
    horizons = clock.numbers(horizon, "horizon").tolist()
    counts = [
        whole_number(count, "units")
        for count in (units if isinstance(units, Iterable) and not is_scalar(units) else [units])
    ]
    if not horizons or not counts:
        raise SmchainError("horizon and units must each hold at least one value.")
    if not min(horizons) or (isinstance(model, SemiMarkovChain) and not clock.to_steps(horizon).all()):
        raise SmchainError("Every horizon must be at least one step long.")
    return list(dict.fromkeys(StudyDesign(length, count) for length in horizons for count in counts))
