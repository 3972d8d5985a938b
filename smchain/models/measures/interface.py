"""Every measure: its name, its arguments and what it means.

To add one, write its method here, and `_solve_<name>` for each kind of model that can answer it.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Generic, TypeAlias, TypeVar, Unpack

import pandas as pd

from smchain.base.arguments import positive_number
from smchain.base.types import ByState, Duration, State, States, Times
from smchain.models.costs import CostTable
from smchain.models.measures.dispatch import Dispatcher
from smchain.models.measures.keywords import CHAIN_KEYWORDS, PROCESS_KEYWORDS, MeasureKeywords
from smchain.models.measures.question import measure

# The kinds of result. Each kind of model or fit says what they are for it.
Number = TypeVar("Number")
Span = TypeVar("Span")  # a length of time
Column = TypeVar("Column")  # one value a state
Matrix = TypeVar("Matrix")  # one value a pair of states, or a row of them with `start`
Table = TypeVar("Table")  # one value a start state, or a single one with `start`
Curve = TypeVar("Curve")  # one value a time
Spans = TypeVar("Spans")  # one length of time a time, or a fraction
Curves = TypeVar("Curves")  # several values a time
Result = TypeVar("Result")

_NUMBER = "A number."
_LENGTH = "A length of time: a number, or a Timedelta with timestamps."
_CURVE = "A number for one time, and a Series by time for several."
_LENGTHS = "A length of time for one time, and a Series by time for several."
_COLUMN = "A Series by state."
_BY_START = "A Series by the state started from, or one value with `start`."
_MATRIX = "A DataFrame from each state (rows) to each (columns), or one row of it with `start`."
_STATE_CURVES = "A Series by state for one time, and a DataFrame with a row a time for several."
_START_CURVES = "One value for each time and state, or for each time alone with `start`."
_PAIR_CURVES = "One value for each time and `(from, to)` pair, or for each time and state with `start`."
_CLASSES = "A list with a tuple of states for each class."


class Measures(Dispatcher, Generic[Number, Span, Column, Matrix, Table, Curve, Spans, Curves]):
    """The questions that every model and fit is asked. A model gives the exact value, and a fit an `Estimate`.

    `times` is one time or a sequence. `start` is a state, or a mapping from states to probabilities, in place
    of `initial`. `help` on a measure of a model or a fit lists the keywords that it takes.
    """

    # Failure and repair over time

    @measure("reliability", "probability", _CURVE)
    def reliability(self, times: Times, **options: Unpack[MeasureKeywords]) -> Curve:
        """R: the probability of no failure up to each time.

        Example:
            >>> import smchain as smc
            >>> model = smc.MarkovProcess({("up", "down"): 0.01, ("down", "up"): 0.5}, down="down")
            >>> round(model.reliability(100), 4)
            0.3679
            >>> result = smc.fit(smc.datasets.pump_fleet()).reliability("90d", level=0.9)
            >>> result.lower < result.estimate < result.upper
            True
        """
        return self._dispatch("reliability", options, times=times)

    @measure("unreliability", "probability", _CURVE)
    def unreliability(self, times: Times, **options: Unpack[MeasureKeywords]) -> Curve:
        """1 − R: the probability of a failure by each time, accurate however small it is."""
        return self._dispatch("unreliability", options, times=times)

    @measure("availability", "probability", _CURVE)
    def availability(self, times: Times, **options: Unpack[MeasureKeywords]) -> Curve:
        """A: the probability of being up at each time.

        Example:
            >>> import smchain as smc
            >>> model = smc.MarkovProcess({("up", "down"): 0.01, ("down", "up"): 0.5}, down="down")
            >>> model.availability([0, 1, 100]).round(4).tolist()
            [1.0, 0.9922, 0.9804]
        """
        return self._dispatch("availability", options, times=times)

    @measure("unavailability", "probability", _CURVE)
    def unavailability(self, times: Times, **options: Unpack[MeasureKeywords]) -> Curve:
        """1 − A: the probability of being down at each time, accurate however small it is."""
        return self._dispatch("unavailability", options, times=times)

    @measure("maintainability", "probability", _CURVE)
    def maintainability(self, times: Times, **options: Unpack[MeasureKeywords]) -> Curve:
        """M: the probability of being repaired by each time. It starts by default in the first down state entered."""
        return self._dispatch("maintainability", options, times=times)

    @measure("failure rate", "rate", _CURVE)
    def failure_rate(self, times: Times, kind: str = "bmp", **options: Unpack[MeasureKeywords]) -> Curve:
        """λ: the hazard of the first failure, per unit of time (per day with timestamps).

        Over one step, `"bmp"` is 1 − R(k)/R(k − 1) (Barlow, Marshall and Proschan) and `"rg"` is
        ln(R(k − 1)/R(k)) (Roy and Gupta). For a Markov process both come to −R′/R. Bounds take the span `over`
        as their step. Where every unit has already failed the rate is NaN, with a warning.
        """
        return self._dispatch("failure_rate", options, times=times, kind=kind)

    @measure("mean residual life", "duration", _LENGTHS)
    def mean_residual_life(self, times: Times, **options: Unpack[MeasureKeywords]) -> Spans:
        """The mean time left until the first failure, given none by each time."""
        return self._dispatch("mean_residual_life", options, times=times)

    @measure("life quantile", "duration", "A length of time for one fraction, and a Series by fraction for several.")
    def life_quantile(self, fractions: float | Iterable[float], **options: Unpack[MeasureKeywords]) -> Spans:
        """The time by which each fraction of the units has failed: 0.1 gives the B10 life, and 0.5 the median.

        It is infinite for a fraction that is never reached.

        Example:
            >>> import smchain as smc
            >>> model = smc.MarkovProcess({("up", "down"): 0.01, ("down", "up"): 0.5}, down="down")
            >>> round(model.life_quantile(0.1), 2)
            10.54
        """
        return self._dispatch("life_quantile", options, fractions=fractions)

    # Mean times and the long run

    @measure("MTTF", "duration", _LENGTH)
    def mttf(self, **options: Unpack[MeasureKeywords]) -> Span:
        """The mean time to the first failure, which is infinite if failure is not certain.

        Example:
            >>> import smchain as smc
            >>> model = smc.MarkovProcess({("up", "down"): 0.01, ("down", "up"): 0.5}, down="down")
            >>> round(model.mttf(), 6)
            100.0
            >>> result = smc.fit(smc.datasets.pump_fleet()).mttf()
            >>> result.lower < result.estimate < result.upper
            True
        """
        return self._dispatch("mttf", options)

    @measure("MTTR", "duration", _LENGTH)
    def mttr(self, **options: Unpack[MeasureKeywords]) -> Span:
        """The mean time to repair. It starts by default in the first down state entered."""
        return self._dispatch("mttr", options)

    @measure("time before failure", "duration", "A Series by up state.")
    def time_before_failure(self, **options: Unpack[MeasureKeywords]) -> Column:
        """The mean time spent in each up state before the first failure. It sums to the MTTF."""
        return self._dispatch("time_before_failure", options)

    @measure("mean up time", "duration", _LENGTH)
    def mean_up_time(self, **options: Unpack[MeasureKeywords]) -> Span:
        """The long-run up time per failure."""
        return self._dispatch("mean_up_time", options)

    @measure("mean down time", "duration", _LENGTH)
    def mean_down_time(self, **options: Unpack[MeasureKeywords]) -> Span:
        """The long-run down time per failure."""
        return self._dispatch("mean_down_time", options)

    @measure("MTBF", "duration", _LENGTH)
    def mtbf(self, **options: Unpack[MeasureKeywords]) -> Span:
        """The long-run time per failure: the mean up time plus the mean down time.

        Example:
            >>> import smchain as smc
            >>> model = smc.MarkovProcess({("up", "down"): 0.01, ("down", "up"): 0.5}, down="down")
            >>> round(model.mtbf(), 6)
            102.0
        """
        return self._dispatch("mtbf", options)

    @measure("failure frequency", "rate", _NUMBER)
    def failure_frequency(self, **options: Unpack[MeasureKeywords]) -> Number:
        """The long-run number of failures per unit of time (per day with timestamps)."""
        return self._dispatch("failure_frequency", options)

    @measure("steady-state availability", "probability", _NUMBER)
    def steady_state_availability(self, **options: Unpack[MeasureKeywords]) -> Number:
        """The long-run share of time up.

        Example:
            >>> import smchain as smc
            >>> model = smc.MarkovProcess({("up", "down"): 0.01, ("down", "up"): 0.5}, down="down")
            >>> round(model.steady_state_availability(), 4)
            0.9804
        """
        return self._dispatch("steady_state_availability", options)

    @measure("steady-state unavailability", "probability", _NUMBER)
    def steady_state_unavailability(self, **options: Unpack[MeasureKeywords]) -> Number:
        """The long-run share of time down, accurate however small it is."""
        return self._dispatch("steady_state_unavailability", options)

    @measure("stationary probability", "probability", _COLUMN)
    def stationary_distribution(self, **options: Unpack[MeasureKeywords]) -> Column:
        """The long-run share of time in each state. The start matters only with several closed classes."""
        return self._dispatch("stationary_distribution", options)

    # States over time

    @measure("state probability", "probability", _STATE_CURVES)
    def state_probabilities(self, times: Times, **options: Unpack[MeasureKeywords]) -> Curves:
        """The probability of being in each state at each time.

        Example:
            >>> import smchain as smc
            >>> model = smc.MarkovProcess({("up", "down"): 0.01, ("down", "up"): 0.5}, down="down")
            >>> model.state_probabilities(1).round(4).to_dict()
            {'up': 0.9922, 'down': 0.0078}
        """
        return self._dispatch("state_probabilities", options, times=times)

    @measure("probability", "probability", _CURVE)
    def probability_in(self, times: Times, states: States, **options: Unpack[MeasureKeywords]) -> Curve:
        """The probability of being in a state, or in any of several, at each time."""
        return self._dispatch("probability_in", options, times=times, states=states)

    @measure("transition function", "probability", _PAIR_CURVES)
    def transition_function(self, times: Times, **options: Unpack[MeasureKeywords]) -> Curves:
        """P: the probability of being in each state at each time, from each state at time 0."""
        return self._dispatch("transition_function", options, times=times)

    @measure("renewal density", "probability", _PAIR_CURVES)
    def renewal_density(self, times: Times, **options: Unpack[MeasureKeywords]) -> Curves:
        """ψ: the probability of entering each state exactly at each time. The start counts as an entry."""
        return self._dispatch("renewal_density", options, times=times)

    @measure("renewal function", "count", _PAIR_CURVES)
    def renewal_function(self, times: Times, **options: Unpack[MeasureKeywords]) -> Curves:
        """Ψ: the mean number of entries into each state up to each time. The start counts as one."""
        return self._dispatch("renewal_function", options, times=times)

    # Totals

    @measure("expected visits", "count", _CURVE)
    def expected_visits(self, times: Times, state: States, **options: Unpack[MeasureKeywords]) -> Curve:
        """The mean number of entries into one state or several, up to each time. A start there counts as one."""
        return self._dispatch("expected_visits", options, times=times, state=state)

    @measure("expected jumps", "count", _CURVE)
    def expected_jumps(self, times: Times, source: States, target: States, **options: Unpack[MeasureKeywords]) -> Curve:
        """The mean number of jumps from `source` to `target`, up to each time. Staying put is not a jump."""
        return self._dispatch("expected_jumps", options, times=times, source=source, target=target)

    @measure("expected failures", "count", _CURVE)
    def expected_failures(self, times: Times, **options: Unpack[MeasureKeywords]) -> Curve:
        """The mean number of jumps from an up state to a down state, up to each time.

        For a RenewalChain it is the mean number of replacements.
        """
        return self._dispatch("expected_failures", options, times=times)

    @measure("expected time in states", "duration", _LENGTHS)
    def expected_time_in(self, times: Times, states: States, **options: Unpack[MeasureKeywords]) -> Spans:
        """The mean time spent in one state or several, between 0 and each time."""
        return self._dispatch("expected_time_in", options, times=times, states=states)

    @measure("expected reward", "reward", _CURVE)
    def expected_reward(self, times: Times, rewards: ByState, **options: Unpack[MeasureKeywords]) -> Curve:
        """The mean reward earned between 0 and each time.

        Example:
            >>> import smchain as smc
            >>> model = smc.MarkovProcess({("up", "down"): 0.01, ("down", "up"): 0.5}, down="down")
            >>> round(model.expected_reward(1000, {"up": 10, "down": -50}))
            8826
        """
        return self._dispatch("expected_reward", options, times=times, rewards=rewards)

    # Costs

    @measure("expected cost", "count", _CURVE)
    def expected_cost(self, times: Times, costs: CostTable, **options: Unpack[MeasureKeywords]) -> Curve:
        """The mean cost between 0 and each time."""
        return self._dispatch("expected_cost", options, times=times, costs=costs)

    @measure("cost rate", "rate", _NUMBER)
    def cost_rate(self, costs: CostTable, **options: Unpack[MeasureKeywords]) -> Number:
        """The long-run cost per unit of time (per day with timestamps).

        Example:
            >>> import smchain as smc
            >>> model = smc.MarkovProcess({("up", "down"): 0.01, ("down", "up"): 0.5}, down="down")
            >>> round(model.cost_rate({"down": 50, ("up", "down"): 920}), 6)
            10.0
        """
        return self._dispatch("cost_rate", options, costs=costs)

    @measure("discounted cost", "count", _NUMBER)
    def discounted_cost(self, costs: CostTable, discount_rate: float, **options: Unpack[MeasureKeywords]) -> Number:
        """The mean present value of all costs to come. A cost at time t counts exp(−discount_rate × t) times."""
        rate = positive_number(discount_rate, "discount_rate")
        return self._dispatch("discounted_cost", options, costs=costs, discount_rate=rate)

    # One sojourn

    @measure("transition probability", "probability", _MATRIX)
    def transition_matrix(self, **options: Unpack[MeasureKeywords]) -> Matrix:
        """p: the probability of each next state. An absorbing state has a row of zeros.

        For a Markov chain it is the state one step later, so the diagonal holds the probability of staying.
        """
        return self._dispatch("transition_matrix", options)

    @measure("sojourn pmf", "probability", _PAIR_CURVES)
    def sojourn_pmf(self, times: Times, **options: Unpack[MeasureKeywords]) -> Matrix:
        """f: the probability that a sojourn lasts exactly so long, given the next state (0 if it never follows)."""
        return self._dispatch("sojourn_pmf", options, times=times)

    @measure("sojourn cdf", "probability", _PAIR_CURVES)
    def sojourn_cdf(self, times: Times, **options: Unpack[MeasureKeywords]) -> Matrix:
        """F: the probability that a sojourn lasts at most so long, given the next state."""
        return self._dispatch("sojourn_cdf", options, times=times)

    @measure("kernel", "probability", _PAIR_CURVES)
    def kernel(self, times: Times, **options: Unpack[MeasureKeywords]) -> Matrix:
        """q = p f: the probability of each next state after a sojourn of exactly so long."""
        return self._dispatch("kernel", options, times=times)

    @measure("cumulative kernel", "probability", _PAIR_CURVES)
    def cumulative_kernel(self, times: Times, **options: Unpack[MeasureKeywords]) -> Matrix:
        """Q = p F: the probability of each next state after a sojourn of at most so long."""
        return self._dispatch("cumulative_kernel", options, times=times)

    @measure("holding pmf", "probability", _START_CURVES)
    def holding_pmf(self, times: Times, **options: Unpack[MeasureKeywords]) -> Table:
        """h: the probability that a sojourn in each state lasts exactly so long."""
        return self._dispatch("holding_pmf", options, times=times)

    @measure("holding cdf", "probability", _START_CURVES)
    def holding_cdf(self, times: Times, **options: Unpack[MeasureKeywords]) -> Table:
        """H: the probability that a sojourn in each state lasts at most so long."""
        return self._dispatch("holding_cdf", options, times=times)

    @measure("holding sf", "probability", _START_CURVES)
    def holding_sf(self, times: Times, **options: Unpack[MeasureKeywords]) -> Table:
        """1 − H: the probability that a sojourn in each state lasts longer."""
        return self._dispatch("holding_sf", options, times=times)

    @measure("mean holding time", "duration", _BY_START)
    def mean_holding_times(self, **options: Unpack[MeasureKeywords]) -> Table:
        """m: the mean sojourn in each state, which is infinite in an absorbing one."""
        return self._dispatch("mean_holding_times", options)

    # Passages and classes

    @measure("mean first passage time", "duration", _MATRIX)
    def mean_first_passage_times(self, **options: Unpack[MeasureKeywords]) -> Matrix:
        """μ: the mean time to the next entry into each state. The diagonal holds the mean recurrence times."""
        return self._dispatch("mean_first_passage_times", options)

    @measure(
        "absorption probability",
        "probability",
        "A DataFrame from each state (rows) to each closed class (columns), or one row of it with `start`.",
    )
    def absorption_probabilities(self, **options: Unpack[MeasureKeywords]) -> Matrix:
        """The probability of ending in each closed class.

        An absorbing state labels its own class, and a larger class is labelled by the tuple of its states.
        A fit's interval takes the classes to be those that the log shows.
        """
        return self._dispatch("absorption_probabilities", options)

    @measure("absorption time", "duration", _BY_START)
    def absorption_times(self, **options: Unpack[MeasureKeywords]) -> Table:
        """The mean time until a closed class is entered."""
        return self._dispatch("absorption_times", options)

    @measure("communicating classes", None, _CLASSES)
    def communicating_classes(self) -> list[tuple[State, ...]]:
        """The sets of states that lead to one another. For a fit, by the jumps that the log shows."""
        return self._dispatch("communicating_classes", {})

    @measure("closed classes", None, _CLASSES)
    def closed_classes(self) -> list[tuple[State, ...]]:
        """The communicating classes that cannot be left. Their states are the recurrent ones."""
        return self._dispatch("closed_classes", {})


PlainCurve: TypeAlias = float | pd.Series
PlainCurves: TypeAlias = pd.Series | pd.DataFrame
PlainTable: TypeAlias = float | pd.Series | pd.DataFrame


class MeasuresOf(Measures[Result, Result, Result, Result, Result, Result, Result, Result]):
    """The measures, all answered with one type, as a fit answers with an `Estimate`."""


class ChainMeasures(
    Measures[
        float, Duration, pd.Series, PlainCurves, Duration | PlainCurves, PlainCurve, Duration | pd.Series, PlainCurves
    ],
    keywords=CHAIN_KEYWORDS,
):
    """The measures of an exact model in whole steps, whose lengths of time are Timedeltas if its step is one."""


class ProcessMeasures(
    Measures[float, float, pd.Series, PlainCurves, PlainTable, PlainCurve, PlainCurve, PlainCurves],
    keywords=PROCESS_KEYWORDS,
):
    """The measures of an exact model in continuous time, where times are plain numbers."""
