"""The measures that a study estimates, each with the model's exact value."""

from __future__ import annotations

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from smchain.base.clock import Clock, is_scalar, plain_numbers
from smchain.base.phrases import suggestion
from smchain.base.types import Times
from smchain.errors import SmchainError
from smchain.models.chains.markov_chain import MarkovChain
from smchain.models.processes.bracket import Bounds
from smchain.models.processes.continuous import ContinuousModel
from smchain.models.query import Layout, Quantity
from smchain.models.semi_markov.semi_markov_chain import MEASURE_NAMES, SemiMarkovChain

Model = SemiMarkovChain | ContinuousModel
SimulableModel = Model | MarkovChain
# A name, or a name with its arguments.
MeasureAsked = str | tuple[str, Mapping[str, object]]
MeasuresAsked = MeasureAsked | Sequence[MeasureAsked]
_MEASURES = (*MEASURE_NAMES, "life_quantile")


@dataclass(frozen=True, eq=False)
class Target:
    """One measure with its arguments. `truth` holds its exact values as plain numbers, time by time."""

    title: str
    measure: str
    arguments: dict[str, Any]
    layout: Layout
    truth: np.ndarray

    def rows(self) -> pd.DataFrame:
        """The measure, time and label of each value."""
        (times, labels), layout = self.layout.shape, self.layout
        columns: dict[str, Any] = {"measure": [self.title] * len(self.truth)}
        if layout.times is not None:
            columns["time"] = layout.times.repeat(labels)
        if layout.labels is not None:
            text = [" -> ".join(map(str, each)) if layout.labels.nlevels > 1 else str(each) for each in layout.labels]
            columns["label"] = text * times
        return pd.DataFrame(columns)


def simulable(model: object) -> Model:
    """The model to simulate and to take the truth from."""
    if isinstance(model, MarkovChain):
        return model.to_semi_markov()
    if not isinstance(model, SemiMarkovChain | ContinuousModel):
        raise SmchainError(
            f"A chain or a process is needed here, not {type(model).__name__}. For a fit, pass fit.model; "
            "for a BDMP, pass its to_process()."
        )
    return model


def clock_of(model: Model) -> Clock:
    return model.clock if isinstance(model, SemiMarkovChain) else Clock(unit="time units")


def read_targets(model: Model, measures: MeasuresAsked, times: Times | None) -> list[Target]:
    """`measures` is a name, a pair (name, arguments), or a list of these."""
    entries = [measures] if isinstance(measures, str) or _is_pair(measures) else measures
    if not isinstance(entries, list | tuple) or not entries:
        raise SmchainError(f"measures must be a name, a pair (name, arguments) or a list of these, not {measures!r}.")
    pairs: list[Any] = [entry if _is_pair(entry) else (entry, {}) for entry in entries]
    targets = [_target(model, name, arguments, times) for name, arguments in pairs]
    titles = [target.title for target in targets]
    for title in titles:
        if titles.count(title) > 1:
            raise SmchainError(f"The measure {title} is listed twice.")
    return targets


def _is_pair(entry: object) -> bool:
    return isinstance(entry, tuple | list) and len(entry) == 2 and isinstance(entry[1], Mapping)


def _target(model: Model, name: str, given: Mapping[str, Any], times: Any) -> Target:
    known = [each for each in _MEASURES if model.offers(each)]
    if name not in known:
        raise SmchainError(f"Unknown measure {name!r}.{suggestion(name, known)} There are: {', '.join(known)}.")
    method, arguments = getattr(model, name), dict(given)
    signature = inspect.signature(method)
    if "times" in signature.parameters:
        if (times := arguments.get("times", times)) is None:
            raise SmchainError(f"The measure {name} needs times= (--at).")
        times = [times] if is_scalar(times) else times
        arguments["times"] = times if isinstance(times, range | np.ndarray) else list(times)
    try:
        signature.bind(**arguments)
    except TypeError as error:
        raise SmchainError(f"The measure {name}: {error}. Give it as ({name!r}, {{argument: value}}).") from None
    answer = method(**arguments)
    if isinstance(answer, Bounds):
        raise SmchainError(f"This model only bounds its {name}, so there is no exact value to compare with.")
    first = np.asarray(answer).flat[0]
    quantity: Quantity = "duration" if isinstance(first, np.timedelta64) or hasattr(first, "total_seconds") else "count"
    details = ", ".join(f"{key}={value!r}" for key, value in given.items() if key != "times")
    title = f"{name}({details})" if details else name
    return Target(title, name, arguments, Layout.like(title, quantity, clock_of(model), answer), plain_numbers(answer))
