"""One replication: simulate, then put every estimator and interval method to the same paths."""

from __future__ import annotations

import functools
import inspect
import itertools
import warnings
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypedDict

import numpy as np

from smchain.base.parallel import in_step, stream
from smchain.base.phrases import suggestion
from smchain.base.types import Length, States
from smchain.errors import SmchainError, SmchainWarning, UndefinedError, warn_caller
from smchain.inference.fitting import fit
from smchain.inference.formulas import check_interval_options
from smchain.models.processes.continuous import ContinuousModel
from smchain.models.semi_markov.semi_markov_chain import SemiMarkovChain
from smchain.studies.estimates import FIELDS, Asker
from smchain.studies.targets import Model, Target
from smchain.trajectories.core import Trajectories

EstimatorFunction = Callable[[Trajectories], object]
Estimators = EstimatorFunction | Mapping[str, EstimatorFunction | Mapping[str, object]]
Methods = str | Sequence[str] | Mapping[str, Mapping[str, object]]


class FitOptions(TypedDict, total=False):
    """The keywords of `smchain.fit` that a study passes on."""

    absorbing: States
    censoring: str
    first_sojourn: str
    first_age: Length | Mapping[Any, Length] | None
    family: str | Mapping[Any, str] | None
    dependence: str
    criterion: str
    cluster: bool
    frailty: bool


class StudyDesign(NamedTuple):
    """How long (as a plain number) and how many units to observe."""

    horizon: float
    units: int


Task = tuple[StudyDesign, int]  # a design, and the index of a replication


class Replication(NamedTuple):
    """What one replication found."""

    values: np.ndarray  # [estimator, method, field, output], NaN where there is none
    failures: int
    sojourns: int
    reason: str  # why an estimate was undefined, if one was


@dataclass(frozen=True, eq=False)
class Experiment:
    """Everything that the replications share. Called with some tasks, it runs those replications."""

    model: Model
    targets: list[Target]
    estimators: dict[str, EstimatorFunction]
    methods: dict[str, dict[str, Any]]  # the options of each interval
    seed: int
    step: float | None = None

    @functools.cached_property
    def truth(self) -> np.ndarray:
        return np.concatenate([target.truth for target in self.targets])

    @functools.cached_property
    def outputs(self) -> list[slice]:
        """Where each target lies among all the outputs."""
        ends = itertools.accumulate((len(target.truth) for target in self.targets), initial=0)
        return [slice(*pair) for pair in itertools.pairwise(ends)]

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.estimators), len(self.methods), len(FIELDS), len(self.truth)

    def __call__(self, tasks: Sequence[Task]) -> list[Replication]:
        askers = [[Asker(target, name, self.methods) for target in self.targets] for name in self.estimators]
        doubts: dict[str, None] = {}
        jobs = [self._stages(task, askers, doubts) for task in tasks]
        # A warning that announces a NaN is dropped, since the NaN is counted. One about the simulation is passed on.
        with warnings.catch_warnings(action="ignore", category=SmchainWarning):
            if all(getattr(estimator, "func", None) is fit for estimator in self.estimators.values()):
                replications = in_step(jobs)
            else:  # A user's function may keep something from one call to the next.
                replications = [in_step([job])[0] for job in jobs]
        for doubt in doubts:
            warn_caller(doubt)
        return replications

    def _stages(
        self, task: Task, askers: list[list[Asker]], doubts: dict[str, None]
    ) -> Generator[None, None, Replication]:
        paths, values, reason = self._simulate(*task), np.full(self.shape, np.nan), ""
        failures = _failures(paths)
        doubts.update(dict.fromkeys(paths.warnings))
        for row, estimator, own_askers in zip(values, self.estimators.values(), askers, strict=True):
            yield
            try:
                result = estimator(paths)
            except UndefinedError as error:
                reason = str(error)
                continue
            for asker, outputs in zip(own_askers, self.outputs, strict=True):
                try:
                    yield from asker.fill(row[:, :, outputs], result)
                except UndefinedError as error:
                    reason = str(error)
        return Replication(values, failures, len(paths.arrays), reason)

    def _simulate(self, design: StudyDesign, index: int) -> Trajectories:
        # A design's paths do not depend on which other designs the study holds.
        rng = stream(self.seed, int(np.float64(design.horizon).view(np.uint64)), design.units, index)
        if isinstance(self.model, ContinuousModel):
            return self.model.simulate(design.horizon, design.units, rng, step=self.step)
        return self.model.simulate(self.model.clock.durations(design.horizon), design.units, rng)


def _failures(paths: Trajectories) -> int:
    # The last entry stands for a censored sojourn's next state.
    down = np.array([*(state in paths.down for state in paths.states), False])
    return int(np.count_nonzero(down.take(paths.arrays.next_state) & ~down.take(paths.arrays.state)))


def read_estimators(model: Model, estimator: Estimators | None, shared: dict[str, Any]) -> dict[str, EstimatorFunction]:
    """`estimator` is None, a function, or a mapping from names to functions or to options of `fit`."""
    if estimator is None:
        estimator = {", ".join(f"{key}={value!r}" for key, value in shared.items()) or "default": {}}
    elif callable(estimator):
        estimator = {getattr(estimator, "__name__", "custom").strip("<>"): estimator}
    entries = estimator.values() if isinstance(estimator, Mapping) else ()
    if not entries or not all(callable(entry) or isinstance(entry, Mapping) for entry in entries):
        raise SmchainError(
            "estimator must be a function of Trajectories, or a mapping from names to such functions or to "
            f"options of fit, as in {{'dropped': {{'censoring': 'drop'}}}}, not {estimator!r}."
        )
    if shared and all(map(callable, entries)):
        raise SmchainError(f"{next(iter(shared))}= is for smchain.fit, which this study's estimator replaces.")
    return {
        str(name): each if callable(each) else _fitter(model, {**shared, **each}) for name, each in estimator.items()
    }


def _fitter(model: Model, options: dict[str, Any]) -> EstimatorFunction:
    known = list(inspect.signature(fit).parameters)[1:]
    for name in options:
        if name not in known:
            raise SmchainError(f"Neither a study nor fit takes {name}=.{suggestion(name, known)}")
        if name in ("down", "initial"):
            raise SmchainError(
                f"{name}= would make the estimates differ in meaning from the truth. Set it in the model."
            )
    if isinstance(model, SemiMarkovChain):
        absorbing = list(model.absorbing)
    else:
        left = {source for source, _ in model.edges()}
        absorbing = [state for state in model.states if state not in left]
    return functools.partial(fit, **{"initial": model.initial, "absorbing": absorbing, **options})


def read_methods(method: Methods, level: float) -> dict[str, dict[str, Any]]:
    """`method` is a name, a list of names, or a mapping from names to the options of a fit's measures."""
    check_interval_options(level, "auto")
    names = [method] if isinstance(method, str) else method
    if isinstance(names, list | tuple) and all(isinstance(name, str) for name in names):
        method = {name: {"method": name} for name in names}
    if not isinstance(method, Mapping) or not method or not all(isinstance(each, Mapping) for each in method.values()):
        raise SmchainError(f"method must be a name, a list of names, or a mapping to options, not {method!r}.")
    return {str(name): {"level": level, **options} for name, options in method.items()}
