"""Fits of a fleet whose units differ: of a unit drawn at random, and of a named one."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NoReturn, Protocol, Self

import numpy as np
import pandas as pd

from smchain.base.labels import listing
from smchain.base.notes import Note
from smchain.errors import SmchainError, UndefinedError
from smchain.inference.counts import Counts
from smchain.inference.estimate import Estimate
from smchain.inference.estimators.frailty.estimator import NamedUnit, RandomUnit
from smchain.inference.estimators.parametric.estimator import asked_families
from smchain.inference.estimators.regression.estimator import AtCovariates, Baseline
from smchain.inference.estimators.shared_laws import seen_edges
from smchain.inference.fits.base import MaximisedLikelihood
from smchain.inference.fits.hazard_model import HazardModel
from smchain.inference.fits.mixed_measures import MixedMeasures, mixed
from smchain.inference.fits.notes import tail_warnings
from smchain.inference.fits.parametric import ParametricFit
from smchain.inference.fits.semi_markov import Fit
from smchain.inference.fits.unit_spread import Frailty
from smchain.inference.parts import FitParts, KernelParts
from smchain.inference.settings import Settings
from smchain.models.query import Query
from smchain.models.replacement.terms import PolicyTerms
from smchain.models.semi_markov.kernel import Kernel
from smchain.models.semi_markov.semi_markov_chain import SemiMarkovChain
from smchain.trajectories.core import Trajectories

Notes = Callable[[], Iterator[Note]]


class HazardFit(Fit):
    """The fit of one kind of unit under a `HazardModel`."""

    def __init__(self, hazard_model: HazardModel, estimate: Callable[[np.ndarray], AtCovariates], notes: Notes) -> None:
        """`estimate` makes the estimator from the mask of absorbing states."""
        self.hazard_model, self._make_estimator, self._notes = hazard_model, estimate, notes
        parts = hazard_model.parts
        super().__init__(parts.counts, parts.settings, parts.paths)

    @property
    def converged(self) -> bool:
        """Whether the likelihood's maximum was reached."""
        return self.hazard_model.hazards.maxima.converged

    def parameter_table(self, level: float = 0.95) -> pd.DataFrame:
        """The baselines' parameters, at a factor of 1 and the mean covariates, with intervals of `level`."""
        return self.hazard_model.parameter_table(level)

    def _estimate(self, data: FitParts, absorbing: np.ndarray) -> AtCovariates:
        return self._make_estimator(absorbing)

    def _maximised(self) -> MaximisedLikelihood:
        return self.hazard_model.maximised

    def _estimator_notes(self) -> Iterator[Note]:
        yield from self._notes()
        yield from tail_warnings(self.parts, self.hazard_model.tail_assumption)


class RandomUnitFit(HazardFit, MixedMeasures):
    """One whose estimator is a `RandomUnit`, so that each measure is that of a mixture."""

    @property
    def frailty(self) -> Frailty:
        """The spread between the units, and each unit's factor."""
        assert self.hazard_model.frailty is not None
        return self.hazard_model.frailty

    @property
    def model(self) -> NoReturn:  # type: ignore[override]
        """No single chain has the measures of a mixture."""
        raise UndefinedError(
            "With frailty each unit has its own chain. Use for_unit(name).model, or typical_model for a factor of 1."
        )

    @functools.cached_property
    def typical_model(self) -> SemiMarkovChain:
        """The chain of a unit whose factor is 1. Its figures are not the fleet's."""
        estimator = self._estimator
        assert isinstance(estimator, RandomUnit)
        kernel = estimator.hazards.kernel(estimator.maxima.theta, estimator.row)
        return SemiMarkovChain.from_coded(kernel, self.coded, self.clock)

    def answer_query(self, query: Query, **options: Any) -> Estimate:
        """A measure of your own is averaged over the units."""

        def evaluate(kernel: Kernel) -> list[Any]:
            return mixed(lambda member, _: query.evaluate(member), kernel, self._initial, 0)

        return self._answer(replace(query, evaluate=evaluate), **options)

    def _answer(self, query: Query, **options: Any) -> Estimate:
        if options.get("method") == "bootstrap":
            if options.get("cluster") is False:
                raise SmchainError("With frailty a bootstrap draws whole units, so it takes no cluster=False.")
            options["cluster"] = True
        return super()._answer(query, **options)

    def _estimator_notes(self) -> Iterator[Note]:
        yield Note(
            "random_unit",
            "Figures are for a unit drawn at random, and the MTBF is the fleet's time over its failures. The MTTF can "
            "be far longer, or infinite, since the few units that hardly ever fail dominate it.",
        )
        yield from super()._estimator_notes()

    def _policy(self, terms: PolicyTerms, level: float) -> NoReturn:
        raise UndefinedError(
            "With frailty each unit has its own best age, so there is no one replacement policy. Use "
            "for_unit(name).replacement_policy, or leave out frailty=True (--frailty)."
        )

    def _fleet_parts(self) -> FitParts:
        return pooled_parts(self.hazard_model.parts)


def pooled_parts(parts: FitParts) -> KernelParts:
    """The fit that takes the units together. The checks test it, and a forecast adds each unit's own record to it."""
    kind = Fit if parts.settings.family is None else ParametricFit
    return kind(parts.counts, parts.settings, parts.paths).parts


class FrailtyFit(RandomUnitFit):
    """What `smchain.fit` returns for `frailty=True`. Its measures are for a unit drawn at random from the fleet.

    >>> import smchain as smc
    >>> fit = smc.fit(smc.datasets.pump_fleet(), family="weibull", frailty=True)
    >>> worst = fit.for_unit(fit.frailty.factors().index[0])
    >>> worst.mtbf().estimate < fit.mtbf().estimate
    True
    """

    def __init__(self, counts: Counts, settings: Settings, paths: Trajectories | None = None) -> None:
        if paths is None:
            raise SmchainError(
                "A frailty needs each unit's own record, and this fit has only counts. Fit the log itself."
            )
        for name, usual in (("censoring", "product-limit"), ("dependence", "transition")):
            if getattr(settings, name) != usual:
                raise SmchainError(f"frailty=True goes only with {name}={usual!r}.")
        parts, size = FitParts(counts, replace(settings, frailty=True), paths), len(counts.states)
        baseline: Baseline = "piecewise"
        if settings.family is not None:
            baseline = asked_families(settings.family, *seen_edges(counts), parts.space, settings.dependence)
        alike = np.zeros((1, 0)), np.zeros(len(paths.units), dtype=np.int64), np.zeros((size, size), dtype=bool)
        model = HazardModel(parts, baseline, *alike)
        super().__init__(model, functools.partial(RandomUnit, model.hazards, np.zeros(0)), model.notes)

    @property
    def kind(self) -> str:
        return "frailty"

    def for_unit(self, unit: Hashable) -> UnitFit:
        """The fit of the log's `unit`, at its own factor. Its intervals allow for the error of that factor."""
        return UnitFit(self, unit, self._notes)

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, frailty variance {self.frailty.variance().estimate:.3g}>"


class FrailFleet(Protocol):
    """A fit with a frailty, with or without covariates."""

    hazard_model: HazardModel

    def for_unit(self, unit: Hashable) -> UnitFit: ...

    def refit(self, paths: Trajectories) -> Self: ...


class UnitFit(HazardFit):
    """What `for_unit` returns: the `Fit` of one unit of a fleet whose units differ.

    Attributes:
        fleet: The fit that it comes from.
        unit: Its name.
    """

    def __init__(self, fleet: FrailFleet, unit: Hashable, notes: Notes) -> None:
        self.fleet, hazard_model = fleet, fleet.hazard_model
        units: Sequence[Hashable] = hazard_model.parts.log.units
        if unit not in units:
            raise SmchainError(f"Unknown unit {unit!r}. The units are {listing(units)}.")
        self.unit, self._code = unit, units.index(unit)
        row = hazard_model.hazards.patterns[hazard_model.of_unit[self._code]]
        super().__init__(hazard_model, functools.partial(NamedUnit, hazard_model.hazards, row, self._code), notes)

    @property
    def kind(self) -> str:
        return "frailty"

    def refit(self, paths: Trajectories) -> UnitFit:
        return self.fleet.refit(paths).for_unit(self.unit)

    def _estimator_notes(self) -> Iterator[Note]:
        hazards = self.hazard_model.hazards
        factor = hazards.posterior(hazards.maxima.theta).mean[self._code]
        template = "Figures are for the unit {unit!r}, whose record gives it a factor of {factor:.3g}."
        yield Note("named_unit", template, values={"unit": self.unit, "factor": factor})
        yield from super()._estimator_notes()

    def _fleet_parts(self) -> NoReturn:
        raise UndefinedError("This fit is of one unit. Check or forecast with the fleet's fit, which lists every unit.")
