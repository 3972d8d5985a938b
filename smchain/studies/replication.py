"""One replication: simulate, then put every estimator and interval method to the same paths."""

from __future__ import annotations

import functools
import inspect
import itertools
import warnings
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypedDict

import numpy as np

from smchain.base.clock import plain_numbers
from smchain.base.parallel import in_step, stream
from smchain.base.phrases import suggestion
from smchain.base.types import Length, States
from smchain.errors import SmchainError, SmchainWarning, UndefinedError
from smchain.inference.estimate import Estimate
from smchain.inference.fits.semi_markov import Fit
from smchain.inference.fitting import fit
from smchain.inference.formulas import check_interval_options
from smchain.models.chains.markov_chain import MarkovChain
from smchain.models.measures.interface import MeasuresOf
from smchain.models.measures.keywords import FIT_KEYWORDS
from smchain.models.processes.continuous import ContinuousModel
from smchain.models.query import Query
from smchain.models.semi_markov.measures import KernelMeasures
from smchain.models.semi_markov.semi_markov_chain import MEASURE_NAMES, SemiMarkovChain
from smchain.studies.targets import Model, Target
from smchain.trajectories.core import Trajectories

FIELDS = ("estimate", "se", "lower", "upper", "extrapolated")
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
        jobs = [self._stages(task) for task in tasks]
        if all(getattr(estimator, "func", None) is fit for estimator in self.estimators.values()):
            return in_step(jobs)
        # A user's function may keep something from one call to the next.
        return [in_step([job])[0] for job in jobs]

    def _stages(self, task: Task) -> Generator[None, None, Replication]:
        paths, values, reason = self._simulate(*task), np.full(self.shape, np.nan), ""
        for row, (name, estimator) in zip(values, self.estimators.items(), strict=True):
            yield
            try:
                with _quietly():
                    result = estimator(paths)
            except UndefinedError as error:
                reason = str(error)
                continue
            for target, outputs in zip(self.targets, self.outputs, strict=True):
                yield
                try:
                    with _quietly():
                        ask = _measure_of(result, target, name)
                    for fields, options in zip(row, self.methods.values(), strict=True):
                        yield
                        with _quietly():
                            fields[:, outputs] = _fields(ask(**options), target, name)
                except UndefinedError as error:
                    reason = str(error)
        return Replication(values, _failures(paths), len(paths.arrays), reason)

    def _simulate(self, design: StudyDesign, index: int) -> Trajectories:
        # A design's paths do not depend on which other designs the study holds.
        rng = stream(self.seed, int(np.float64(design.horizon).view(np.uint64)), design.units, index)
        if isinstance(self.model, ContinuousModel):
            return self.model.simulate(design.horizon, design.units, rng, step=self.step)
        return self.model.simulate(self.model.clock.durations(design.horizon), design.units, rng)


def _quietly() -> warnings.catch_warnings:
    """A context without the warnings that announce a NaN, which is counted instead."""
    return warnings.catch_warnings(action="ignore", category=SmchainWarning)


def _failures(paths: Trajectories) -> int:
    # The last entry stands for a censored sojourn's next state.
    down = np.array([*(state in paths.down for state in paths.states), False])
    return int(np.count_nonzero(down[paths.arrays.next_state] & ~down[paths.arrays.state]))


class _EvaluatedOnce(KernelMeasures, MeasuresOf[Callable[..., Estimate]], keywords=FIT_KEYWORDS):
    """A fit's measures, each worked out once however many intervals are then asked of it."""

    def __init__(self, result: Fit) -> None:
        self._share_setting(result)
        self._fit = result

    def _answer(self, query: Query, **options: Any) -> Callable[..., Estimate]:
        answers = query.evaluate(fitted := self._fit.parts.estimator.kernel)
        known = replace(query, evaluate=lambda kernel: answers if kernel is fitted else query.evaluate(kernel))
        return functools.partial(self._fit.answer_query, known, **options)


def _measure_of(result: object, target: Target, estimator: str) -> Callable[..., Any]:
    """From an interval's options to the measure, for whatever an estimator returned."""
    if isinstance(result, Mapping) and target.title in result:
        return lambda **options: result[target.title]
    if type(result) is Fit and target.measure in MEASURE_NAMES:
        return getattr(_EvaluatedOnce(result), target.measure)(**target.arguments)
    if not callable(method := getattr(result, target.measure, None)):
        raise SmchainError(
            f"The estimator {estimator!r} returned {type(result).__name__}, which has no {target.title}. "
            "Return a fit, a model, or a mapping from the measures' names to their estimates."
        )
    if isinstance(result, SemiMarkovChain | MarkovChain | ContinuousModel):
        return lambda **options: method(**target.arguments)
    return functools.partial(method, **target.arguments)


def _fields(answer: object, target: Target, estimator: str) -> list[np.ndarray]:
    """An Estimate, a mapping with some of its fields, or bare values, as one array a field."""
    labels, wanted = None, target.layout.labels
    if isinstance(answer, Estimate):
        labels, given = answer.layout.labels, {name: getattr(answer.numbers, name) for name in FIELDS}
    else:
        given = dict(answer) if isinstance(answer, Mapping) else {"estimate": answer}
        if wanted is not None:
            labels = target.layout.like("", "count", target.layout.clock, given.get("estimate")).labels
    subject = f"The {target.title} of the estimator {estimator!r}"
    if "estimate" not in given or not given.keys() <= set(FIELDS):
        raise SmchainError(f"{subject} has the keys {list(given)}. It needs 'estimate', and may have {FIELDS[1:]}.")
    if labels is not None and wanted is not None and list(labels) != list(wanted):
        raise SmchainError(f"{subject} does not have the model's states in the model's order.")
    try:
        fields = [plain_numbers(given[name]) if name in given else target.truth * np.nan for name in FIELDS]
    except (TypeError, ValueError):
        raise SmchainError(f"{subject} is not made of numbers: {answer!r}.") from None
    for field in fields:
        if len(field) != len(target.truth):
            raise SmchainError(f"{subject} has {len(field)} values, but {len(target.truth)} were asked for.")
    return fields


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
