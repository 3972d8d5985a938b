"""A semi-Markov chain fitted to inspections: with families of laws, or by Turnbull's estimate."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, NoReturn, Self

import numpy as np
import pandas as pd

from smchain.base.notes import Note
from smchain.errors import SmchainError, UndefinedError
from smchain.inference.estimate import Estimate
from smchain.inference.estimators.inspections.estimator import InspectedKernel
from smchain.inference.estimators.inspections.histories import entries
from smchain.inference.estimators.inspections.solution import VisitProblem, VisitSolution
from smchain.inference.estimators.inspections.turnbull import Lives, Turnbull
from smchain.inference.estimators.likelihood.tables import ParameterTable, Reported
from smchain.inference.fits.base import BaseFit
from smchain.inference.fits.inspections import notes
from smchain.inference.fits.inspections.base import InspectedFit, VisitsFit
from smchain.inference.fits.inspections.parts import InspectedKernelParts
from smchain.inference.fits.parametric import ParametricFit
from smchain.inference.fits.parametric_notes import choice_notes
from smchain.inference.fits.semi_markov import Fit
from smchain.inference.parts import FitParts
from smchain.models.query import Query
from smchain.models.replacement.terms import PolicyTerms
from smchain.trajectories.inspections import Inspections

if TYPE_CHECKING:
    from statsmodels.base.model import LikelihoodResultsWrapper

NEEDS_A_SHAPE = (
    "Visits do not show whole stays, so their laws need a shape, unless they are plain lives from one up state to one "
    'down state. Give --family weibull or --family auto (family="weibull"), or for constant rates '
    "--model markov-process (smchain.fit_markov_process)."
)


class _KernelOfVisits(VisitsFit, Fit):
    def _answer(self, query: Query, **options: Any) -> Estimate:
        if options.get("method") == "bootstrap":  # There are no sojourns to resample.
            options["cluster"] = True
        return super()._answer(query, **options)


class InspectedChainFit(InspectedFit, _KernelOfVisits, ParametricFit):
    """What `smchain.fit` returns for inspections and a `family`: a `ParametricFit`, and an `InspectedFit`."""

    _estimator: InspectedKernel  # type: ignore[assignment]
    _effect_meaning = "the time scale of each law, and the odds of each next state against the first"

    def __init__(self, solution: VisitSolution, given: Mapping[Any, object] | None = None) -> None:
        initial, data = self._take(solution, given), solution.problem.parts
        self._paths, self._estimator = data.paths, InspectedKernel(solution, self._row)
        parts = InspectedKernelParts(data.counts, data.settings, data.paths, self._estimator, solution.of_unit)
        BaseFit.__init__(self, parts, initial)

    @staticmethod
    def _solve(problem: VisitProblem) -> VisitSolution:
        return problem.chain()

    @property
    def _own_names(self) -> list[tuple[str, str]]:
        odds = [(self._edge_name(edge), "log odds") for edge in self._estimator.dynamics.contrasts.tolist()]
        return odds + [(law.name, name) for law in self._estimator.laws for name in law.family.working]

    def _own_notes(self) -> Iterator[Note]:
        yield from self._visit_notes()
        yield from choice_notes(self._estimator.laws, self.parts.settings.criterion, "prevalence plot")
        yield from notes.step_notes(self._solution, self.coded_kernel.holding_means)

    def __repr__(self) -> str:
        return f"<InspectedChainFit: {self.units:,} units, {' and '.join(dict.fromkeys(self.families.values()))} laws>"

    @functools.cached_property
    def likelihood(self) -> LikelihoodResultsWrapper:
        """statsmodels' results on the working scale of logarithms, with `summary()`, `t_test` and `wald_test`."""
        return self._table.results(self._working_names, self._maximised().observations)

    @functools.cached_property
    def _table(self) -> ParameterTable:
        return self._parameter_table(self._described[1])

    @functools.cached_property
    def _described(self) -> tuple[pd.DataFrame, list[Reported]]:
        dynamics, weights, rows = self._estimator.dynamics, self._solution.own_weights(self._row), []
        for edge in range(len(dynamics.sources)):
            law = self._estimator.laws[dynamics.law[edge]]
            if dynamics.rivals(edge).any():
                rows.append((self._edge_name(edge), law.family.name, "probability", self._probability(edge, weights)))
            if edge == law.edges[-1]:
                for parameter in law.family.reported:
                    factor = parameter.factor(self.clock.step_number)
                    reported = Reported.linear(np.array(parameter.weights) @ weights[law.own], parameter.link, factor)
                    rows.append((law.name, law.family.name, parameter.name, reported))
        labels = pd.DataFrame([row[:3] for row in rows], columns=["law", "family", "parameter"])
        return labels, [row[3] for row in rows]

    def _probability(self, edge: int, weights: np.ndarray) -> Reported:
        dynamics = self._estimator.dynamics
        slope = dynamics.logit_slopes(weights @ self._solution.peak.theta, edge) @ weights
        return Reported(lambda theta: dynamics.logit(weights @ theta, edge), slope, "logit")


class TurnbullFit(_KernelOfVisits):
    """What `smchain.fit` returns, with no `family`, for lives that are known to end between two times.

    It assumes no shape. Between two times of inspection, and beyond the last, the lives say nothing of when failures
    fall: the estimate spreads them evenly, and the intervals reach from the earliest to the latest that is possible.
    """

    _estimator: Turnbull

    def __init__(self, data: FitParts) -> None:
        lives, kind = _lives(data)
        up, down = int(data.down.argmin()), int(data.down.argmax())
        self._paths, self._estimator = data.paths, Turnbull(lives, data.counts, data.down, up, down)
        BaseFit.__init__(self, InspectedKernelParts(data.counts, data.settings, data.paths, self._estimator, kind))

    @classmethod
    def from_parts(cls, parts: FitParts, **own_settings: Any) -> Self:
        return cls(parts, **own_settings)

    @property
    def kind(self) -> str:
        return "Turnbull"

    def __repr__(self) -> str:
        return f"<TurnbullFit: units {self.units:,}, failures {self.failures:,}>"

    def _fleet_parts(self) -> NoReturn:
        raise UndefinedError('Turnbull\'s estimate has no checks and no forecast. Name a family, such as "weibull".')

    def _policy(self, terms: PolicyTerms, level: float) -> NoReturn:
        raise UndefinedError(
            "Turnbull's estimate does not say when failures fall between inspections, nor after the last, so it gives "
            'no replacement policy. Name a family, such as "weibull".'
        )

    def _own_notes(self) -> Iterator[Note]:
        estimator = self._estimator
        yield Note(
            "turnbull",
            "Failures are placed evenly within the intervals that they are known to lie in, and go on at the mean "
            "hazard after the age {oldest}. The intervals allow for any placing. A {--family} gives narrower ones.",
            values={"oldest": self.clock.from_steps(estimator.end)},
        )
        if youngest := estimator.lives.entry.min():
            template = "No unit is watched before the age {age}, so the figures are for one that lasts that long."
            yield Note("late_entry", template, warns=True, values={"age": self.clock.from_steps(youngest)})
        if not estimator.maximum.converged:
            yield Note("not_converged", "The estimate did not converge. Do not rely on it.", warns=True)


def _lives(data: FitParts) -> tuple[Lives, np.ndarray]:
    """The distinct lives in steps, and each unit's. The log must have one up state, and one down that is final."""
    log, down = data.paths, data.down
    assert isinstance(log, Inspections)
    records, step = log.records.take(log.records.seen < len(log.states)), log.clock.step_number
    if len(down) != 2 or down.sum() != 1 or log.visit_pairs().to_numpy()[down.argmax(), down.argmin()]:
        raise SmchainError(NEEDS_A_SHAPE)
    if np.isnan(log.ages).any() or not np.array_equal(records.is_first, log.records.is_first[log.records.seen < 2]):
        raise SmchainError('Turnbull\'s estimate needs the first state and its age. Name a family, such as "weibull".')
    failed, firsts = down[records.seen], np.flatnonzero(records.is_first)
    ages, timed = np.round((records.elapsed + log.ages[records.unit]) / step, 6), entries(log)[log.records.seen < 2]
    ages = np.where(timed, np.ceil(ages), np.rint(ages))
    entry, upper = ages[firsts], np.minimum.reduceat(np.where(failed, ages, np.inf), firsts)
    lower = np.maximum.reduceat(np.where(timed, ages - 1, ages * ~failed), firsts)
    # A unit that is first seen down has no life to show.
    lower, upper = np.maximum(lower, entry), np.where(failed[firsts], np.inf, upper)
    rows, kind = np.unique(np.c_[entry, lower, np.maximum(upper, lower + 1)], axis=0, return_inverse=True)
    return Lives(rows[:, 0], rows[:, 1], rows[:, 2], np.bincount(kind.ravel(), log.unit_weights)), kind.ravel()
