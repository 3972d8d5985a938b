"""A Markov process fitted to inspections."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from smchain.base.notes import Note
from smchain.errors import UndefinedError
from smchain.inference.estimate import Estimate
from smchain.inference.estimators.inspections.dynamics import Rates
from smchain.inference.estimators.inspections.solution import VisitProblem, VisitSolution
from smchain.inference.fits.base import BaseFit
from smchain.inference.fits.inspections.base import InspectedFit
from smchain.inference.fits.markov.process import EXPONENTIAL, MarkovProcessFit
from smchain.models.measures.question import Question
from smchain.models.processes.markov_process import MarkovProcess
from smchain.models.query import Layout


class InspectedProcessFit(InspectedFit, MarkovProcessFit):
    """What `fit_markov_process` returns for inspections: a `MarkovProcessFit`, and an `InspectedFit`.

    The likelihood is Kalbfleisch and Lawless's ("The analysis of panel data under a Markov assumption").
    """

    _effect_meaning = "each rate"

    def __init__(self, solution: VisitSolution, given: Mapping[Any, object] | None = None) -> None:
        BaseFit.__init__(self, solution.problem.parts, self._take(solution, given))
        self._unwatched = np.zeros(len(self.states), dtype=bool)
        self.model = self._process_at(solution.peak.theta)

    @staticmethod
    def _solve(problem: VisitProblem) -> VisitSolution:
        return problem.process()

    @property
    def _own_names(self) -> list[tuple[str, str]]:
        return [(self._edge_name(edge), "log rate") for edge in range(len(self.allowed))]

    def _own_notes(self) -> Iterator[Note]:
        yield EXPONENTIAL
        yield from self._visit_notes()

    def __repr__(self) -> str:
        return f"<InspectedProcessFit: {len(self.states)} states, {self.units:,} units>"

    def _generator(self, theta: np.ndarray) -> np.ndarray:
        dynamics = self._solution.likelihood.dynamics
        assert isinstance(dynamics, Rates)
        return dynamics.generator(self._solution.own(theta, self._row))

    def _process_at(self, theta: np.ndarray) -> MarkovProcess:
        return MarkovProcess.from_generator(self._generator(theta), self.states, self.initial, self.down)

    def rates(self, level: float = 0.95) -> Estimate:
        """The rate of each allowed `(from, to)` jump.

        Its interval is Wald's for the logarithm, stretched over the profile likelihood's where the visits say little.
        """
        allowed = self._solution.problem.allowed
        layout = Layout("rate", "rate", self.clock, None, self.parts.space.pairs(*np.nonzero(allowed)))
        return self._estimate_of(layout, lambda theta: self._generator(theta)[allowed], level)

    def _errors(self, measure: Callable[[MarkovProcess], np.ndarray], value: np.ndarray) -> np.ndarray:
        return self._solution.errors(lambda theta: measure(self._process_at(theta)), value)

    def _other_answers(
        self, question: Question, measure: Callable[[MarkovProcess], np.ndarray], flat: np.ndarray, level: float
    ) -> Iterator[np.ndarray]:
        """The measure at each end of what the visits leave open."""
        for process in map(self._process_at, self._solution.peak.alternatives(level)):
            if self._can_compare(question, process):
                with contextlib.suppress(UndefinedError):
                    yield measure(process)
