"""The measures of a semi-Markov kernel, exact or estimated."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from smchain.base.arguments import check_kind
from smchain.base.clock import is_scalar
from smchain.base.types import ByState, States, Times
from smchain.errors import UndefinedError, warn_caller
from smchain.models.costs import Costs, CostTable
from smchain.models.query import Quantity
from smchain.models.semi_markov.kernel import Kernel
from smchain.models.semi_markov.query_builder import Given, OfLaw, QueryBuilder
from smchain.models.semi_markov.sensitivity import Answer, derived
from smchain.models.semi_markov.solvers import cost_measures, renewed
from smchain.models.semi_markov.solvers import long_run_measures as long_run
from smchain.models.semi_markov.solvers import sojourn_measures as sojourn
from smchain.models.semi_markov.solvers import transient_measures as transient
from smchain.models.semi_markov.solvers.long_run_measures import Tally
from smchain.models.semi_markov.solvers.quantiles import life_quantiles, read_fractions


class KernelMeasures(QueryBuilder):
    """Turns each measure into a Query, which any kernel can answer with its value and its gradient."""

    def _solve_transition_matrix(self, **options: Any) -> Any:
        return self._by_pair("transition probability", "probability", sojourn.next_state, options)

    def _sojourn_law(
        self, name: str, measure: Callable[..., Answer], function: str, times: Times, options: Given
    ) -> Any:
        steps = self._steps(times)
        return self._by_pair(
            name, "probability", lambda kernel, law, j: measure(kernel, law, steps, j, function), options, times
        )

    def _solve_sojourn_pmf(self, times: Times, **options: Any) -> Any:
        return self._sojourn_law("sojourn pmf", sojourn.sojourn_given_next, "pmf", times, options)

    def _solve_sojourn_cdf(self, times: Times, **options: Any) -> Any:
        return self._sojourn_law("sojourn cdf", sojourn.sojourn_given_next, "cdf", times, options)

    def _solve_kernel(self, times: Times, **options: Any) -> Any:
        return self._sojourn_law("kernel", sojourn.first_jump, "pmf", times, options)

    def _solve_cumulative_kernel(self, times: Times, **options: Any) -> Any:
        return self._sojourn_law("cumulative kernel", sojourn.first_jump, "cdf", times, options)

    def _holding_law(self, function: str, times: Times, options: Given) -> Any:
        steps = self._steps(times)

        def measure(kernel: Kernel, law: np.ndarray) -> Answer:
            answer = sojourn.first_jump(kernel, law, steps, None, "pmf" if function == "pmf" else "cdf")
            return answer.opposite() if function == "sf" else answer

        return self._by_start(f"holding {function}", "probability", measure, options, times)

    def _solve_holding_pmf(self, times: Times, **options: Any) -> Any:
        return self._holding_law("pmf", times, options)

    def _solve_holding_cdf(self, times: Times, **options: Any) -> Any:
        return self._holding_law("cdf", times, options)

    def _solve_holding_sf(self, times: Times, **options: Any) -> Any:
        return self._holding_law("sf", times, options)

    def _solve_mean_holding_times(self, **options: Any) -> Any:
        return self._by_start("mean holding time", "duration", sojourn.mean_holding_time, options)

    def _solve_mean_first_passage_times(self, **options: Any) -> Any:

        def measure(kernel: Kernel, law: np.ndarray, state: int) -> Answer:
            return long_run.mean_passage(kernel, law, self._only(state), returning=True)

        return self._by_pair("mean first passage time", "duration", measure, options)

    def _over_pairs(
        self, name: str, quantity: Quantity, measure: Callable[..., Answer], times: Times, options: Given, *extra: Any
    ) -> Any:
        steps = self._steps(times)
        return self._by_pair(
            name, quantity, lambda kernel, law, j: measure(kernel, law, steps, self._only(j), *extra), options, times
        )

    def _solve_renewal_density(self, times: Times, **options: Any) -> Any:
        return self._over_pairs("renewal density", "probability", transient.entries, times, options, False)

    def _solve_renewal_function(self, times: Times, **options: Any) -> Any:
        return self._over_pairs("renewal function", "count", transient.entries, times, options, True)

    def _solve_transition_function(self, times: Times, **options: Any) -> Any:
        return self._over_pairs("transition function", "probability", transient.presence, times, options)

    def _over_time(
        self, name: str, quantity: Quantity, measure: Callable[..., Answer], times: Times, options: Given, *extra: Any
    ) -> Any:
        steps = self._steps(times)
        return self._single(name, quantity, lambda kernel, law: measure(kernel, law, steps, *extra), options, times)

    def _solve_reliability(self, times: Times, **options: Any) -> Any:
        return self._over_time("reliability", "probability", _opposite(transient.passage), times, options, self._failed)

    def _solve_unreliability(self, times: Times, **options: Any) -> Any:
        return self._over_time("unreliability", "probability", transient.passage, times, options, self._failed)

    def _solve_availability(self, times: Times, **options: Any) -> Any:
        measure = _opposite(transient.presence)
        return self._over_time("availability", "probability", measure, times, options, self._failed)

    def _solve_unavailability(self, times: Times, **options: Any) -> Any:
        return self._over_time("unavailability", "probability", transient.presence, times, options, self._failed)

    def _solve_failure_rate(self, times: Times, kind: str, **options: Any) -> Any:
        check_kind(kind)

        def measure(*arguments: Any) -> Answer:
            hazard = transient.passage_hazard(*arguments)
            if np.isnan(hazard.value).any():
                message = "The failure rate is NaN at times by which every unit has already failed."
                warn_caller(message)
            return hazard if kind == "bmp" else as_continuous_rate(hazard)

        return self._over_time("failure rate", "rate", measure, times, options, self._failed)

    def _solve_maintainability(self, times: Times, **options: Any) -> Any:
        steps, up = self._steps(times), ~self._failed
        return self._from_failure(
            "maintainability",
            "probability",
            lambda kernel, law: transient.passage(kernel, law, steps, up),
            options,
            times,
        )

    def _solve_mttf(self, **options: Any) -> Any:
        down = self._failed
        return self._single("MTTF", "duration", lambda kernel, law: long_run.mean_passage(kernel, law, down), options)

    def _solve_mttr(self, **options: Any) -> Any:
        up = ~self._failed
        return self._from_failure(
            "MTTR", "duration", lambda kernel, law: long_run.mean_passage(kernel, law, up), options
        )

    def _time_per_failure(self, states: np.ndarray) -> OfLaw:
        if (instant := self._renewed_at_once) is not None:
            return lambda kernel, _: renewed.mean_gap(kernel, instant)
        time, failures = Tally.time_in(states), Tally.entries_to(self._failed)
        return lambda kernel, law: long_run.long_run_ratio(kernel, law, time, failures)

    def _failures_per_step(self) -> OfLaw:
        if (instant := self._renewed_at_once) is not None:
            return lambda kernel, _: renewed.failure_frequency(kernel, instant)
        failures, time = Tally.entries_to(self._failed), Tally.time_in(np.ones(len(self.states), dtype=bool))
        return lambda kernel, law: long_run.long_run_ratio(kernel, law, failures, time)

    def _per_failure(self, name: str, states: np.ndarray, options: Given) -> Any:
        return self._single(name, "duration", self._time_per_failure(states), options)

    def _solve_mean_up_time(self, **options: Any) -> Any:
        return self._per_failure("mean up time", ~self._failed, options)

    def _solve_mean_down_time(self, **options: Any) -> Any:
        return self._per_failure("mean down time", self._failed, options)

    def _solve_mtbf(self, **options: Any) -> Any:
        return self._per_failure("MTBF", np.ones(len(self.states), dtype=bool), options)

    def _solve_stationary_distribution(self, **options: Any) -> Any:

        def measure(kernel: Kernel, law: np.ndarray, state: int) -> Answer:
            return long_run.long_run_share(kernel, law, self._only(state))

        return self._by_target("stationary probability", "probability", measure, options)

    def _share(self, name: str, states: np.ndarray, options: Given) -> Any:
        return self._single(
            name, "probability", lambda kernel, law: long_run.long_run_share(kernel, law, states), options
        )

    def _solve_steady_state_availability(self, **options: Any) -> Any:
        return self._share("steady-state availability", ~self._failed, options)

    def _solve_steady_state_unavailability(self, **options: Any) -> Any:
        return self._share("steady-state unavailability", self._failed, options)

    def _solve_failure_frequency(self, **options: Any) -> Any:
        return self._single("failure frequency", "rate", self._failures_per_step(), options)

    def _solve_expected_visits(self, times: Times, state: States, **options: Any) -> Any:
        states = self._space.mask(state, "state")
        return self._over_time("expected visits", "count", transient.entries, times, options, states, True)

    def _solve_expected_jumps(self, times: Times, source: States, target: States, **options: Any) -> Any:
        ends = self._space.mask(source, "source"), self._space.mask(target, "target")
        return self._over_time("expected jumps", "count", transient.jumps, times, options, *ends)

    def _solve_expected_failures(self, times: Times, **options: Any) -> Any:
        down = self._failed
        if self._renewed_at_once is not None:
            return self._over_time("expected failures", "count", renewed.expected_failures, times, options, down)
        return self._over_time("expected failures", "count", transient.jumps, times, options, ~down, down)

    def _solve_expected_time_in(self, times: Times, states: States, **options: Any) -> Any:
        rates = 1.0 * self._space.mask(states, "states")
        return self._over_time("expected time in states", "duration", transient.reward, times, options, rates)

    def _solve_expected_reward(self, times: Times, rewards: ByState, **options: Any) -> Any:
        rates = self._space.values(rewards, "rewards")
        return self._over_time("expected reward", "reward", transient.reward, times, options, rates)

    @property
    def _renewed_at_once(self) -> np.ndarray | None:
        """The down states, if a unit that enters one is as new again in no time."""
        return None

    def _step_costs(self, costs: CostTable) -> Costs:
        read, instant = Costs.read(self._space, costs), self._renewed_at_once
        if instant is not None and (untimed := self._space.chosen(read.falls_on(instant))):
            raise UndefinedError(
                f"The log has no repair times, so no cost can fall on time in {untimed[0]!r} or on leaving it. Put the "
                "whole cost of a failure on the jump into it."
            )
        return read.per_step(self.clock.step_number)

    def _solve_expected_cost(self, times: Times, costs: CostTable, **options: Any) -> Any:
        given = self._step_costs(costs), self._renewed_at_once
        return self._over_time("expected cost", "count", cost_measures.over_horizon, times, options, *given)

    def _solve_cost_rate(self, costs: CostTable, **options: Any) -> Any:
        given = self._step_costs(costs), self._renewed_at_once
        return self._single(
            "cost rate", "rate", lambda kernel, law: cost_measures.in_the_long_run(kernel, law, *given), options
        )

    def _solve_discounted_cost(self, costs: CostTable, discount_rate: float, **options: Any) -> Any:
        given = self._step_costs(costs), discount_rate * self.clock.step_number, self._renewed_at_once
        return self._single(
            "discounted cost", "count", lambda kernel, law: cost_measures.discounted(kernel, law, *given), options
        )

    def _solve_state_probabilities(self, times: Times, **options: Any) -> Any:
        steps = self._steps(times)

        def measure(kernel: Kernel, law: np.ndarray, state: int) -> Answer:
            return transient.presence(kernel, law, steps, self._only(state))

        return self._by_target("state probability", "probability", measure, options, times)

    def _solve_probability_in(self, times: Times, states: States, **options: Any) -> Any:
        chosen = self._space.mask(states, "states")
        return self._over_time("probability", "probability", transient.presence, times, options, chosen)

    def _solve_mean_residual_life(self, times: Times, **options: Any) -> Any:
        down, into_step = self._failed, self._into_step(times)
        return self._over_time(
            "mean residual life", "duration", transient.residual_life, times, options, down, into_step
        )

    def _into_step(self, times: Times) -> np.ndarray:
        """How far each time lies past its last whole step, in steps."""
        return np.maximum(self.clock.numbers(times) / self.clock.step_number - self._steps(times), 0)

    def _solve_life_quantile(self, fractions: float | Iterable[float], **options: Any) -> Any:
        wanted = read_fractions(fractions)
        labels = None if is_scalar(fractions) else pd.Index(wanted, name="fraction")
        evaluate = self._life_quantiles(self._law(options.get("start")), wanted)
        name = f"B{100 * wanted[0]:g} life" if labels is None else "life quantile"
        return self._ask(name, "duration", evaluate, options, None, labels)

    def _life_quantiles(self, law: np.ndarray, wanted: np.ndarray) -> Callable[[Kernel, int], list[Answer]]:
        down = self._failed
        return self._from_laws(lambda kernel, start: life_quantiles(kernel, start, down, wanted), [law])

    def _solve_time_before_failure(self, **options: Any) -> Any:
        down = self._failed
        evaluate = self._from_laws(
            lambda kernel, law: long_run.times_before(kernel, law, down), [self._law(options.get("start"))]
        )
        return self._ask("time before failure", "duration", evaluate, options, None, self._space.index()[~down])

    def _solve_absorption_probabilities(self, **options: Any) -> Any:
        if options.get("start") is None:
            laws, labels = list(np.eye(len(self._space))), self._state_and_class_pairs()
        else:
            laws, labels = [self._law(options["start"])], self._closed_index()
        classes = self._closed
        evaluate = self._from_laws(lambda kernel, law: long_run.absorption(kernel, law, classes), laws)
        return self._ask("absorption probability", "probability", evaluate, options, None, labels)

    def _solve_absorption_times(self, **options: Any) -> Any:
        recurrent = self._recurrent
        return self._by_start(
            "absorption time", "duration", lambda kernel, law: long_run.mean_passage(kernel, law, recurrent), options
        )


def as_continuous_rate(hazard: Answer) -> Answer:
    """−ln(1 − hazard)."""
    with np.errstate(divide="ignore"):
        rate = np.where(hazard.value > 0.5, -np.log(hazard.headroom), -np.log1p(-hazard.value))
        return derived(rate, [(np.where(hazard.headroom > 0, 1 / hazard.headroom, 0.0), hazard)])


def _opposite(measure: Callable[..., Answer]) -> Callable[..., Answer]:
    return lambda *arguments: measure(*arguments).opposite()
