"""A fitted semi-Markov chain."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Iterator
from typing import Any, Self

import numpy as np

from smchain.base.notes import Note
from smchain.inference.counts import Counts
from smchain.inference.estimate import Estimate, Numbers
from smchain.inference.estimators.base import Estimator
from smchain.inference.estimators.clusters import Clusters
from smchain.inference.estimators.nonparametric.pooled import Pooled, pooled
from smchain.inference.estimators.nonparametric.product_limit import ProductLimit
from smchain.inference.fits.base import BaseFit
from smchain.inference.fits.notes import assumption_notes, data_warnings, hazard_notes
from smchain.inference.intervals.estimation import estimate_of
from smchain.inference.intervals.first_step import within_first_step
from smchain.inference.intervals.options import Request
from smchain.inference.intervals.quantiles import kernel_quantiles, quantile_level
from smchain.inference.parts import FitParts, KernelParts
from smchain.inference.settings import Settings
from smchain.models.measures.keywords import FIT_KEYWORDS
from smchain.models.measures.question import Question
from smchain.models.query import Query
from smchain.models.semi_markov.kernel import Kernel
from smchain.models.semi_markov.measures import KernelMeasures
from smchain.models.semi_markov.semi_markov_chain import SemiMarkovChain
from smchain.models.semi_markov.solvers.quantiles import read_fractions
from smchain.trajectories.core import Trajectories


class Fit(KernelMeasures, BaseFit, keywords=FIT_KEYWORDS):
    """What `smchain.fit` returns. It answers every measure of a semi-Markov chain with an `Estimate`.

    A subclass that estimates the kernel in another way defines `_estimate` and `_estimator_notes`. Every measure
    and interval, the checks and the forecast then follow from its `Estimator`.
    """

    parts: KernelParts

    def __init__(self, counts: Counts, settings: Settings, paths: Trajectories | None = None) -> None:
        data = FitParts(counts, settings, paths)
        self._paths, self._estimator = paths, self._estimate(data, settings.absorbing_mask(data.space, counts))
        super().__init__(KernelParts(counts, settings, paths, self._estimator))
        if settings.cluster:
            Clusters.check(paths)

    @classmethod
    def from_parts(cls, parts: FitParts, **own_settings: Any) -> Self:
        return cls(parts.counts, parts.settings, parts.paths, **own_settings)

    @property
    def kind(self) -> str:
        return "product-limit" if self.parts.settings.censoring == "product-limit" else "empirical"

    @functools.cached_property
    def model(self) -> SemiMarkovChain:
        """The fitted chain, which answers with plain values. With no repair times, it ends at the first failure."""
        return SemiMarkovChain.from_coded(self.coded_kernel, self.coded, self.clock)

    @property
    def coded_kernel(self) -> Kernel:
        """The estimated kernel over the states' codes, for code that builds on this fit."""
        return self._estimator.kernel

    def __repr__(self) -> str:
        return f"<Fit: units {self.units:,}, sojourns {self.sojourns:,}, failures {self.failures:,}>"

    def _estimate(self, data: FitParts, absorbing: np.ndarray) -> Estimator:
        usable, dependence = data.settings.usable(data.counts), data.settings.dependence
        if dependence == "transition":
            return ProductLimit(usable, absorbing)
        return pooled(usable, absorbing, dependence)

    def _own_notes(self) -> Iterator[Note]:
        yield from assumption_notes(self.parts)
        yield from data_warnings(self.parts)
        yield from self._estimator_notes()

    def _estimator_notes(self) -> Iterator[Note]:
        estimator, shared = self._estimator, self.parts.settings.dependence == "none"
        assert isinstance(estimator, ProductLimit | Pooled)
        for code, state in enumerate(self.states):
            hazards = estimator.hazards_of(code) if isinstance(estimator, Pooled) else estimator.states[code]
            if hazards is not None:
                yield from hazard_notes(hazards, "any state" if shared else repr(state), self.clock)

    def _evaluate(self, question: Question) -> Any:
        return within_first_step(question, self.clock, super()._evaluate)

    def _answer(self, query: Query, **options: Any) -> Any:
        unanswered = options.pop("unanswered", False)  # A difference follows the errors itself.
        request = Request.of(options, self.parts.settings.cluster)
        return (query, request) if unanswered else estimate_of(self.parts, query, request)

    @property
    def _renewed_at_once(self) -> np.ndarray | None:
        return self._failed if self.parts.repairs == "instant" else None

    def _solve_life_quantile(self, fractions: float | Iterable[float], **options: Any) -> Estimate:
        """The interval holds the times at which that of the unreliability holds the fraction."""
        place = {name: options[name] for name in ("start", "age") if name in options}
        request = Request.of({name: options[name] for name in options.keys() - place}, self.parts.settings.cluster)
        wanted = read_fractions(fractions)
        level = quantile_level(request, len(wanted))
        direct = super()._solve_life_quantile(fractions, **{**options, "level": level, "band": "pointwise"})
        method = "auto" if request.method == "bootstrap" else request.method

        def unreliability(steps: np.ndarray) -> Numbers:
            times = self.clock.from_steps(steps)
            return self.unreliability(times, level=level, method=method, cluster=direct.cluster, **place).numbers

        return kernel_quantiles(self._estimator, direct, wanted, unreliability, request)
