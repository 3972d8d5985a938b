"""The questions that a model and a fit both answer."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from smchain.base.arguments import check_kind
from smchain.errors import SmchainWarning
from smchain.models.semi_markov import long_run_measures as long_run
from smchain.models.semi_markov import sojourn_measures as sojourn
from smchain.models.semi_markov import transient_measures as transient
from smchain.models.semi_markov.kernel import Kernel
from smchain.models.semi_markov.long_run_measures import Tally
from smchain.models.semi_markov.query_builder import Asking
from smchain.models.semi_markov.sensitivity import Answer, derived


class Measures(Asking):
    """Every measure of a semi-Markov chain. A model returns the exact value, and a fit an `Estimate`.

    `times` is one time or a sequence, in the model's own units. Every method takes the keywords `start` (a
    state, or a mapping from states to probabilities, in place of `initial`) and `age` (the time already
    spent in that state). On a fit it also takes `level` and `method`, which set the interval.

    A matrix function has one `(from, to)` column a pair of states, or with `start` one column a next state.
    """

    def transition_matrix(self, **options: Any) -> Any:
        """p: the probability of each next state. An absorbing state has a row of zeros."""
        return self._by_pair("transition probability", "probability", sojourn.next_state, options)

    def _sojourn_law(self, name: str, measure: Callable[..., Answer], function: str, times: Any, options: Any) -> Any:
        steps = self._steps(times)
        return self._by_pair(
            name, "probability", lambda kernel, law, j: measure(kernel, law, steps, j, function), options, times
        )

    def sojourn_pmf(self, times: Any, **options: Any) -> Any:
        """f: the probability that a sojourn lasts exactly so long, given the next state (0 if it never follows)."""
        return self._sojourn_law("sojourn pmf", sojourn.sojourn_given_next, "pmf", times, options)

    def sojourn_cdf(self, times: Any, **options: Any) -> Any:
        """F: the probability that a sojourn lasts at most so long, given the next state."""
        return self._sojourn_law("sojourn cdf", sojourn.sojourn_given_next, "cdf", times, options)

    def kernel(self, times: Any, **options: Any) -> Any:
        """q = p f: the probability of each next state after a sojourn of exactly so long."""
        return self._sojourn_law("kernel", sojourn.first_jump, "pmf", times, options)

    def cumulative_kernel(self, times: Any, **options: Any) -> Any:
        """Q = p F: the probability of each next state after a sojourn of at most so long."""
        return self._sojourn_law("cumulative kernel", sojourn.first_jump, "cdf", times, options)

    def _holding_law(self, function: str, times: Any, options: Any) -> Any:
        steps = self._steps(times)

        def measure(kernel: Kernel, law: np.ndarray) -> Answer:
            answer = sojourn.first_jump(kernel, law, steps, None, "pmf" if function == "pmf" else "cdf")
            return answer.opposite() if function == "sf" else answer

        return self._by_start(f"holding {function}", "probability", measure, options, times)

    def holding_pmf(self, times: Any, **options: Any) -> Any:
        """h: the probability that a sojourn in each state lasts exactly so long."""
        return self._holding_law("pmf", times, options)

    def holding_cdf(self, times: Any, **options: Any) -> Any:
        """H: the probability that a sojourn in each state lasts at most so long."""
        return self._holding_law("cdf", times, options)

    def holding_sf(self, times: Any, **options: Any) -> Any:
        """1 − H: the probability that a sojourn in each state lasts longer."""
        return self._holding_law("sf", times, options)

    def mean_holding_times(self, **options: Any) -> Any:
        """m: the mean sojourn in each state."""
        return self._by_start("mean holding time", "duration", sojourn.mean_holding_time, options)

    def mean_first_passage_times(self, **options: Any) -> Any:
        """μ: the mean time to the next entry into each state. The diagonal holds the mean recurrence times."""

        def measure(kernel: Kernel, law: np.ndarray, state: int) -> Answer:
            return long_run.mean_passage(kernel, law, self._only(state), returning=True)

        return self._by_pair("mean first passage time", "duration", measure, options)

    def _over_pairs(self, name: str, quantity: Any, measure: Any, times: Any, options: Any, *extra: Any) -> Any:
        steps = self._steps(times)
        return self._by_pair(
            name, quantity, lambda kernel, law, j: measure(kernel, law, steps, self._only(j), *extra), options, times
        )

    def renewal_density(self, times: Any, **options: Any) -> Any:
        """ψ: the probability of entering each state exactly at each time. The start counts as an entry."""
        return self._over_pairs("renewal density", "probability", transient.entries, times, options, False)

    def renewal_function(self, times: Any, **options: Any) -> Any:
        """Ψ: the mean number of entries into each state up to each time. The start counts as one."""
        return self._over_pairs("renewal function", "count", transient.entries, times, options, True)

    def transition_function(self, times: Any, **options: Any) -> Any:
        """P: the probability of being in each state at each time."""
        return self._over_pairs("transition function", "probability", transient.presence, times, options)

    def _over_time(self, name: str, quantity: Any, measure: Any, times: Any, options: Any, *extra: Any) -> Any:
        steps = self._steps(times)
        return self._single(name, quantity, lambda kernel, law: measure(kernel, law, steps, *extra), options, times)

    def reliability(self, times: Any, **options: Any) -> Any:
        """R: the probability of no failure up to each time."""
        return self._over_time("reliability", "probability", _opposite(transient.passage), times, options, self._failed)

    def unreliability(self, times: Any, **options: Any) -> Any:
        """1 − R, accurate however small it is."""
        return self._over_time("unreliability", "probability", transient.passage, times, options, self._failed)

    def availability(self, times: Any, **options: Any) -> Any:
        """A: the probability of being up at each time."""
        measure = _opposite(transient.presence)
        return self._over_time("availability", "probability", measure, times, options, self._failed)

    def unavailability(self, times: Any, **options: Any) -> Any:
        """1 − A, accurate however small it is."""
        return self._over_time("unavailability", "probability", transient.presence, times, options, self._failed)

    def failure_rate(self, times: Any, kind: str = "bmp", **options: Any) -> Any:
        """λ, per unit of time (per day for timestamps).

        Over one step, `"bmp"` is 1 − R(k)/R(k − 1) (Barlow, Marshall and Proschan) and `"rg"` is
        ln(R(k − 1)/R(k)) (Roy and Gupta). Where R(k − 1) is 0 the rate is NaN, with a warning.
        """
        check_kind(kind)

        def measure(*arguments: Any) -> Answer:
            hazard = transient.passage_hazard(*arguments)
            if np.isnan(hazard.value).any():
                message = "The failure rate is NaN at times by which every unit has already failed."
                warnings.warn(message, SmchainWarning, stacklevel=2)
            if kind == "bmp":
                return hazard
            with np.errstate(divide="ignore"):
                rate = np.where(hazard.value > 0.5, -np.log(hazard.headroom), -np.log1p(-hazard.value))
                return derived(rate, [(np.where(hazard.headroom > 0, 1 / hazard.headroom, 0.0), hazard)])

        return self._over_time("failure rate", "rate", measure, times, options, self._failed)

    def maintainability(self, times: Any, **options: Any) -> Any:
        """M: the probability of being repaired by each time. It starts by default in the first down state entered."""
        steps, up = self._steps(times), ~self._failed
        return self._from_failure(
            "maintainability",
            "probability",
            lambda kernel, law: transient.passage(kernel, law, steps, up),
            options,
            times,
        )

    def mttf(self, **options: Any) -> Any:
        """The mean time to the first failure, which is infinite if failure is not certain."""
        down = self._failed
        return self._single("MTTF", "duration", lambda kernel, law: long_run.mean_passage(kernel, law, down), options)

    def mttr(self, **options: Any) -> Any:
        """The mean time to repair. It starts by default in the first down state entered."""
        up = ~self._failed
        return self._from_failure(
            "MTTR", "duration", lambda kernel, law: long_run.mean_passage(kernel, law, up), options
        )

    def _per_failure(self, name: str, states: np.ndarray, options: Any) -> Any:
        time, failures = Tally.time_in(states), Tally.entries_to(self._failed)
        return self._single(
            name, "duration", lambda kernel, law: long_run.long_run_ratio(kernel, law, time, failures), options
        )

    def mean_up_time(self, **options: Any) -> Any:
        """The long-run up time per failure."""
        return self._per_failure("mean up time", ~self._failed, options)

    def mean_down_time(self, **options: Any) -> Any:
        """The long-run down time per failure."""
        return self._per_failure("mean down time", self._failed, options)

    def mtbf(self, **options: Any) -> Any:
        """The long-run time per failure: the mean up time plus the mean down time."""
        return self._per_failure("MTBF", np.ones(len(self.states), dtype=bool), options)

    def stationary_distribution(self, **options: Any) -> Any:
        """The long-run share of time in each state. It exists for periodic and reducible chains too."""

        def measure(kernel: Kernel, law: np.ndarray, state: int) -> Answer:
            return long_run.long_run_share(kernel, law, self._only(state))

        return self._by_target("stationary probability", "probability", measure, options)

    def _share(self, name: str, states: np.ndarray, options: Any) -> Any:
        return self._single(
            name, "probability", lambda kernel, law: long_run.long_run_share(kernel, law, states), options
        )

    def steady_state_availability(self, **options: Any) -> Any:
        """The long-run share of time up."""
        return self._share("steady-state availability", ~self._failed, options)

    def steady_state_unavailability(self, **options: Any) -> Any:
        """The long-run share of time down, accurate however small it is."""
        return self._share("steady-state unavailability", self._failed, options)

    def failure_frequency(self, **options: Any) -> Any:
        """The long-run number of failures per unit of time (per day for timestamps)."""
        failures, time = Tally.entries_to(self._failed), Tally.time_in(np.ones(len(self.states), dtype=bool))
        return self._single(
            "failure frequency",
            "rate",
            lambda kernel, law: long_run.long_run_ratio(kernel, law, failures, time),
            options,
        )

    def expected_visits(self, times: Any, state: Any, **options: Any) -> Any:
        """The mean number of entries into one state or several, up to each time. A start there counts as one."""
        states = self._space.mask(state, "state")
        return self._over_time("expected visits", "count", transient.entries, times, options, states, True)

    def expected_jumps(self, times: Any, source: Any, target: Any, **options: Any) -> Any:
        """The mean number of jumps from `source` to `target`, each one state or several, up to each time."""
        ends = self._space.mask(source, "source"), self._space.mask(target, "target")
        return self._over_time("expected jumps", "count", transient.jumps, times, options, *ends)

    def expected_failures(self, times: Any, **options: Any) -> Any:
        """The mean number of jumps from an up state to a down state, up to each time."""
        down = self._failed
        return self._over_time("expected failures", "count", transient.jumps, times, options, ~down, down)

    def expected_time_in(self, times: Any, states: Any, **options: Any) -> Any:
        """The mean time spent in one state or several, between 0 and each time."""
        rates = 1.0 * self._space.mask(states, "states")
        return self._over_time("expected time in states", "duration", transient.reward, times, options, rates)

    def expected_reward(self, times: Any, rewards: Any, **options: Any) -> Any:
        """The mean reward up to each time. `rewards` maps states to what a unit of time (or a day) there earns."""
        rates = self._space.values(rewards, "rewards")
        return self._over_time("expected reward", "reward", transient.reward, times, options, rates)


def _opposite(measure: Callable[..., Answer]) -> Callable[..., Answer]:
    return lambda *arguments: measure(*arguments).opposite()
