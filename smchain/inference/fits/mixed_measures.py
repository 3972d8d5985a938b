"""The measures of a unit drawn at random from a fleet whose units differ.

Most are the mean over the members of a `MixedKernel`. A ratio, or anything given survival, weights each member by its
part in the denominator: the MTBF by its failure frequency, the failure rate by its reliability.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from smchain.base.arguments import check_kind
from smchain.base.types import Times
from smchain.errors import UndefinedError
from smchain.inference.estimators.frailty.mixture import MixedKernel, average, with_divergence
from smchain.models.semi_markov.aged_start import ImpossibleAge, Solver, at_age
from smchain.models.semi_markov.kernel import Kernel
from smchain.models.semi_markov.measures import KernelMeasures, as_continuous_rate
from smchain.models.semi_markov.query_builder import Given, OfLaw
from smchain.models.semi_markov.sensitivity import Answer, derived, product
from smchain.models.semi_markov.solvers import sojourn_measures as sojourn
from smchain.models.semi_markov.solvers import transient_measures as transient
from smchain.models.semi_markov.solvers.quantiles import chance_of_ever_failing, first_crossings, longest_search

# Members with fewer survivors than this are left out of a mean residual life, which they could not give precisely.
_FEW_SURVIVORS = 1e-7


def mixed(measure: Solver, kernel: Kernel, law: np.ndarray, age: int, mass: Solver | None = None) -> list[Answer]:
    """`measure` for a random unit that has lasted `age` steps in its state. `mass` weights the members, by label."""
    if not isinstance(kernel, MixedKernel):  # as in a resample with no failure
        return at_age(measure, kernel, law, age)
    starts = np.flatnonzero(law)
    if age and len(starts) > 1:  # What an age says of the factor depends on the state.
        laws = np.eye(len(law))[starts]
        parts = [mixed(measure, kernel, each, age, mass) for each in laws]
        masses = None if mass is None else [mixed(mass, kernel, each, age) for each in laws]
        return [average(_of(parts, n), law[starts], _of(masses, n) if masses else None) for n in range(len(parts[0]))]
    members, parts, weighting = [], [], []
    for index, member in enumerate(kernel.members):
        try:
            answers = at_age(measure, member, law, age)
        except ImpossibleAge:
            continue
        weights = [] if mass is None else at_age(mass, member, law, age)
        if age:
            lasted = sojourn.first_jump(member, law, np.full(len(answers[0].value), age), None, "cdf").opposite()
            weights = [product(each, lasted) for each in weights] or [lasted] * len(answers)
        members.append(index)
        parts.append([kernel.adopted(index, each) for each in answers])
        weighting.append([kernel.adopted(index, each) for each in weights])
    if not members:
        raise ImpossibleAge(int(starts[0]))
    result = []
    for label in range(len(parts[0])):
        masses_of_label = _of(weighting, label) if weighting[0] else None
        mean = average(_of(parts, label), kernel.weights[members], masses_of_label)
        result.append(with_divergence(mean, kernel, members, _of(parts, label), masses_of_label))
    return result


def _of(by_member: list[list[Answer]], label: int) -> list[Answer]:
    return [answers[label] for answers in by_member]


def _alone(measure: OfLaw) -> Solver:
    return lambda kernel, law: [measure(kernel, law)]


class MixedMeasures(KernelMeasures):
    """`KernelMeasures` for a `MixedKernel`."""

    def _from_laws(
        self, measure: Solver, laws: list[np.ndarray], mass: Solver | None = None
    ) -> Callable[[Kernel, int], list[Answer]]:
        return lambda kernel, age: [answer for law in laws for answer in mixed(measure, kernel, law, age, mass)]

    def _per_failure(self, name: str, states: np.ndarray, options: Given) -> Any:
        """The fleet's time over the fleet's failures."""
        time, frequency = _alone(self._time_per_failure(states)), _alone(self._failures_per_step())
        evaluate = self._from_laws(time, [self._law(options.get("start"))], frequency)
        return self._ask(name, "duration", evaluate, options, None)

    def _sojourn_law(
        self, name: str, measure: Callable[..., Answer], function: str, times: Times, options: Given
    ) -> Any:
        if measure is not sojourn.sojourn_given_next:
            return super()._sojourn_law(name, measure, function, times, options)
        steps, size = self._steps(times), len(self._space)
        given_next = self._to_each(lambda kernel, law, j: measure(kernel, law, steps, j, function))
        chance = self._to_each(lambda kernel, law, j: _repeated(sojourn.next_state(kernel, law, j), len(steps)))
        if options.get("start") is None:
            laws, labels = list(np.eye(size)), self._space.pairs(*np.divmod(np.arange(size**2), size))
        else:
            laws, labels = [self._law(options["start"])], self._space.index()
        return self._ask(name, "probability", self._from_laws(given_next, laws, chance), options, times, labels)

    def _solve_failure_rate(self, times: Times, kind: str, **options: Any) -> Any:
        check_kind(kind)
        steps, down = self._steps(times), self._failed

        def working(kernel: Kernel, law: np.ndarray) -> Answer:
            before = transient.passage(kernel, law, np.maximum(steps - 1, 0), down).opposite()
            counted = (steps > 0) & (before.value > 1e-280)
            return derived(np.where(steps > 0, before.value * counted, 1.0), [(1.0 * counted, before)])

        hazard = _alone(lambda kernel, law: transient.passage_hazard(kernel, law, steps, down))
        mean = self._from_laws(hazard, [self._law(options.get("start"))], _alone(working))

        def evaluate(kernel: Kernel, age: int) -> list[Answer]:
            return [each if kind == "bmp" else as_continuous_rate(each) for each in mean(kernel, age)]

        return self._ask("failure rate", "rate", evaluate, options, times)

    def _solve_mean_residual_life(self, times: Times, **options: Any) -> Any:
        steps, down, into_step = self._steps(times), self._failed, self._into_step(times)

        def working(kernel: Kernel, law: np.ndarray) -> Answer:
            survival = transient.passage(kernel, law, steps, down).opposite()
            counted = survival.value > _FEW_SURVIVORS
            return derived(survival.value * counted, [(1.0 * counted, survival)])

        def life(kernel: Kernel, law: np.ndarray) -> Answer:
            return transient.residual_life(kernel, law, steps * (working(kernel, law).value > 0), down, into_step)

        laws = [self._law(options.get("start"))]
        survivors, mean = self._from_laws(_alone(working), laws), self._from_laws(_alone(life), laws, _alone(working))

        def evaluate(kernel: Kernel, age: int) -> list[Answer]:
            if np.any(survivors(kernel, age)[0].value < 100 * _FEW_SURVIVORS):
                raise UndefinedError("nearly every unit has already failed")
            return mean(kernel, age)

        return self._ask("mean residual life", "duration", evaluate, options, times)

    def _life_quantiles(self, law: np.ndarray, wanted: np.ndarray) -> Callable[[Kernel, int], list[Answer]]:
        down = self._failed

        def evaluate(kernel: Kernel, age: int) -> list[Answer]:
            def unreliability(steps: np.ndarray) -> Answer:
                failed = _alone(lambda member, start: transient.passage(member, start, steps, down))
                return mixed(failed, kernel, law, age)[0]

            def ever(member: Kernel, start: np.ndarray) -> Answer:
                chance = chance_of_ever_failing(member, start, down)
                return Answer(np.array([chance]), list, lambda: np.zeros((member.size, 1)), ceiling=1.0)

            chance = mixed(_alone(ever), kernel, law, age)[0].value[0]
            return first_crossings(unreliability, chance, longest_search(kernel) // 10, wanted)

        return evaluate


def _repeated(answer: Answer, outputs: int) -> Answer:
    """One value as several outputs."""
    return derived(np.repeat(answer.value, outputs), [(np.ones(outputs), answer)])
