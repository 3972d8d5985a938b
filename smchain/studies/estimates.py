"""Asking whatever an estimator returned for one measure of a study, and taking the answer's numbers."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any

import numpy as np

from smchain.base.clock import plain_numbers
from smchain.errors import SmchainError
from smchain.inference.estimate import Estimate
from smchain.inference.fits.semi_markov import Fit
from smchain.inference.intervals.estimation import estimate_of
from smchain.inference.intervals.first_step import early_times
from smchain.inference.intervals.options import Request
from smchain.models.chains.markov_chain import MarkovChain
from smchain.models.measures.interface import MeasuresOf
from smchain.models.measures.keywords import FIT_KEYWORDS
from smchain.models.processes.continuous import ContinuousModel
from smchain.models.query import Query
from smchain.models.semi_markov.measures import KernelMeasures
from smchain.models.semi_markov.semi_markov_chain import MEASURE_NAMES, SemiMarkovChain
from smchain.studies.targets import Target

FIELDS = ("estimate", "se", "lower", "upper", "extrapolated")
# Each of these is one query, which does not depend on the jumps that a log happens to show.
_FIXED_QUERIES = frozenset(MEASURE_NAMES) - {"absorption_probabilities", "absorption_times"}


class _Queries(KernelMeasures, MeasuresOf[Query], keywords=FIT_KEYWORDS):
    """A fit's measures, each left as a query that serves any fit with the same states, start and clock."""

    def __init__(self, result: Fit) -> None:
        self._share_setting(result)

    def _answer(self, query: Query, **options: Any) -> Query:
        return query


class Asker:
    """Asks the results of the `estimator` of that name for one target, with each method's options.

    A product-limit fit is so quick that reading the arguments would be much of its cost. They are read once for all
    the replications, and the measure is evaluated once for all the methods.
    """

    def __init__(self, target: Target, estimator: str, methods: Mapping[str, Mapping[str, object]]) -> None:
        self._target, self._estimator, self._methods = target, estimator, list(methods.values())
        self._prepared: dict[Hashable, tuple[Query, list[Request]] | None] = {}

    def fill(self, values: np.ndarray, result: object) -> Iterator[None]:
        """Write `values[method, field, output]`, with a pause before each stage for `in_step`."""
        yield
        if type(result) is not Fit or (prepared := self._prepared_for(result)) is None:
            ask = self._measure_of(result)
            for fields, options in zip(values, self._methods, strict=True):
                fields[:] = self._fields(ask(**options))
            return
        (query, requests), estimator = prepared, result.parts.estimator
        answers = query.evaluate(estimator.kernel)
        for fields, request in zip(values, requests, strict=True):
            yield
            fields[:] = self._fields(estimate_of(result.parts, query, request, answers))

    def _prepared_for(self, result: Fit) -> tuple[Query, list[Request]] | None:
        """What the fit would make of the arguments, or None if its answer takes more than one fixed query."""
        target, coded, clock, parts = self._target, result.coded, result.clock, result.parts
        if target.measure not in _FIXED_QUERIES or parts.repairs != "timed":
            return None
        key = result.states, coded.initial.tobytes(), coded.down.tobytes(), clock, clock.rounded, parts.settings.cluster
        if key not in self._prepared:
            if early_times(target.measure, target.arguments, clock) is None:
                query = getattr(_Queries(result), target.measure)(**target.arguments)
                self._prepared[key] = query, [Request.of(each, parts.settings.cluster) for each in self._methods]
            else:
                self._prepared[key] = None
        return self._prepared[key]

    def _measure_of(self, result: object) -> Callable[..., object]:
        """From an interval's options to the measure."""
        target = self._target
        if isinstance(result, Mapping) and target.title in result:
            return lambda **options: result[target.title]
        if not callable(method := getattr(result, target.measure, None)):
            raise SmchainError(
                f"The estimator {self._estimator!r} returned {type(result).__name__}, which has no {target.title}. "
                "Return a fit, a model, or a mapping from the measures' names to their estimates."
            )
        if isinstance(result, SemiMarkovChain | MarkovChain | ContinuousModel):
            return lambda **options: method(**target.arguments)
        return functools.partial(method, **target.arguments)

    def _fields(self, answer: object) -> list[np.ndarray]:
        """An Estimate, a mapping with some of its fields, or bare values, as one array a field."""
        target, labels, wanted = self._target, None, self._target.layout.labels
        subject = f"The {target.title} of the estimator {self._estimator!r}"
        if isinstance(answer, Estimate):
            labels, fields = answer.layout.labels, [getattr(answer.numbers, name).ravel() for name in FIELDS]
        else:
            given = dict(answer) if isinstance(answer, Mapping) else {"estimate": answer}
            if "estimate" not in given or not given.keys() <= set(FIELDS):
                keys = list(given)
                raise SmchainError(f"{subject} has the keys {keys}. It needs 'estimate', and may have {FIELDS[1:]}.")
            if wanted is not None:
                labels = target.layout.like("", "count", target.layout.clock, given["estimate"]).labels
            try:
                fields = [plain_numbers(given[name]) if name in given else target.truth * np.nan for name in FIELDS]
            except (TypeError, ValueError):
                raise SmchainError(f"{subject} is not made of numbers: {answer!r}.") from None
        if labels is not None and wanted is not None and list(labels) != list(wanted):
            raise SmchainError(f"{subject} does not have the model's states in the model's order.")
        for field in fields:
            if len(field) != len(target.truth):
                raise SmchainError(f"{subject} has {len(field)} values, but {len(target.truth)} were asked for.")
        return fields
