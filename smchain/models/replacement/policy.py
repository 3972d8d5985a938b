"""`replacement_policy` and its result."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from smchain.base.clock import Clock
from smchain.base.notes import Note, sentences
from smchain.base.states import CodedStates
from smchain.base.types import Duration, Length, State
from smchain.models.costs import CostTable, Edges
from smchain.models.plain_times import CLOCK
from smchain.models.query import Layout
from smchain.models.replacement.problem import PolicyProblem, varied
from smchain.models.replacement.terms import PolicyTerms, read_terms

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Value = TypeVar("Value")
Age = TypeVar("Age")


@dataclass(frozen=True, eq=False, repr=False)
class ReplacementPolicy(Generic[Value, Age]):
    """What `replacement_policy` returns. The first five are numbers from a model, and Estimates from a fit.

    Attributes:
        age: The time in the up state at which to renew a unit, or a Series by state if there are several. It is 0
            for "on entering the state", and infinite for "do not replace".
        cost_rate: The policy's long-run cost per unit of time (per day with timestamps). With discounting it is the
            level cost of the same present value. For the best availability it is the unavailability.
        run_to_failure: The same with no preventive renewal.
        saving: The difference of the two.
        availability: The policy's long-run share of time up, or None if nothing says how long repairs take.
        replace: Whether any preventive renewal is advised.
        curve: The `cost_rate` at each `state` and `age`, the other states' ages being the policy's. From a fit it has
            `lower` and `upper`. Ages are plain numbers here and in `due`.
        due: From a fit, the units in service that have reached the policy's age, most `overdue` first.
    """

    age: Age
    cost_rate: Value
    run_to_failure: Value
    saving: Value
    availability: Value | None
    replace: bool
    curve: pd.DataFrame
    due: pd.DataFrame | None
    objective: str
    up_states: tuple[State, ...]
    note_records: tuple[Note, ...]
    clock: Clock

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed, and the reason for a "do not replace"."""
        return sentences(self.note_records)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the cost against the age of renewal, with its band and the best age, on `ax` or a new Axes."""
        from smchain.present.plots.replacement import plot_policy

        return plot_policy(self, ax)

    def __repr__(self) -> str:
        from smchain.present.text.replacement import policy_text

        return policy_text(self)

    def _repr_html_(self) -> str:
        from smchain.present.text.replacement import policy_html

        return policy_html(self)


ExactPolicy: TypeAlias = ReplacementPolicy[float, Duration | pd.Series]


class Replaceable(Generic[Value, Age]):
    """A model or a fit that can say when to renew a unit."""

    coded: CodedStates

    def replacement_policy(
        self,
        preventive_cost: float | None = None,
        failure_cost: float | None = None,
        *,
        discount_rate: float = 0,
        preventive_duration: Length | None = None,
        failure_duration: Length | None = None,
        downtime_cost: float = 0,
        costs: CostTable | None = None,
        objective: str = "cost",
        renew_to: State | None = None,
        level: float = 0.95,
    ) -> ReplacementPolicy[Value, Age]:
        """The age at which to renew a unit in each up state, for the least cost or the best availability.

        Args:
            preventive_cost: The cost of a planned renewal.
            failure_cost: The whole cost of a failure, its repair included.
            discount_rate: A continuous rate per unit of time (per day with timestamps, so 4 % a year is 0.04 / 365).
            preventive_duration: How long a planned renewal keeps a unit down. By default it takes no time.
            failure_duration: How long a failure does, where the model or the log has no repair times.
            downtime_cost: The cost of a unit of time down, planned or not.
            costs: Further costs, by state for a unit of time there and by `(from, to)` for a jump.
            objective: "cost", or "availability", which takes durations and no costs.
            renew_to: The state of a renewed unit. By default the one up state in which units begin, or else the one
                to which repairs mostly lead.
            level: For a fit, the level of the intervals, and of the test that the saving is more than noise.

        Returns:
            A `ReplacementPolicy`.

        >>> import smchain as smc
        >>> life = smc.DiscreteWeibull(scale=1000, beta=3)
        >>> model = smc.SemiMarkovChain({("up", "down"): (1, life)}, down="down")
        >>> model.replacement_policy(preventive_cost=1, failure_cost=10).age
        382.0
        """
        terms = read_terms(
            self.coded,
            getattr(self, "clock", CLOCK),
            preventive_cost=preventive_cost,
            failure_cost=failure_cost,
            discount_rate=discount_rate,
            preventive_duration=preventive_duration,
            failure_duration=failure_duration,
            downtime_cost=downtime_cost,
            costs=costs,
            objective=objective,
            renew_to=renew_to,
        )
        return self._policy(terms, level)

    def _policy(self, terms: PolicyTerms, level: float) -> ReplacementPolicy[Value, Age]:
        raise NotImplementedError


def exact_policy(edges: Edges, coded: CodedStates, clock: Clock, terms: PolicyTerms) -> ExactPolicy:
    """A model's policy."""
    problem, step = PolicyProblem(edges, coded, terms, clock.rounded), clock.step_number
    policy = problem.best({} if terms.is_pointless else problem.candidates)
    rate, unplanned = (problem.evaluate(np.array([policy, problem.never])).rate / step).tolist()
    ages = {state: problem.curve_ages(policy, state, own) for state, own in problem.candidates.items()}
    rates = [problem.evaluate(varied(policy, state, own)).rate for state, own in ages.items()]
    availability = None
    if has_repair_times(problem):
        availability = 1 - problem.with_terms(terms.of_downtime(1.0)).evaluate(policy[None]).rate.item()
    is_advised = bool(np.isfinite(policy).any())
    return ReplacementPolicy(
        age=age_layout(problem, clock).present(policy[problem.up][None] * step),
        cost_rate=rate,
        run_to_failure=unplanned,
        saving=unplanned - rate,
        availability=availability,
        replace=is_advised,
        curve=curve_table(problem, ages, step).assign(cost_rate=np.concatenate(rates) / step),
        due=None,
        objective=objective_of(terms),
        up_states=up_states(problem),
        note_records=(*([] if is_advised else [why_not_replace(terms)]), *assumptions(problem, policy)),
        clock=clock,
    )


def objective_of(terms: PolicyTerms) -> str:
    return "availability" if terms.is_for_availability else "cost"


def up_states(problem: PolicyProblem) -> tuple[State, ...]:
    return tuple(problem.coded.space.labels[state] for state in problem.up)


def has_repair_times(problem: PolicyProblem) -> bool:
    return problem.terms.failure_duration is not None or not (problem.reached & problem.is_final).any()


def age_layout(problem: PolicyProblem, clock: Clock) -> Layout:
    labels = problem.coded.space.index()[problem.up] if len(problem.up) > 1 else None
    return Layout("replacement age", "duration", clock, None, labels)


def curve_table(problem: PolicyProblem, ages: Mapping[int, np.ndarray], step: float) -> pd.DataFrame:
    states = np.repeat(list(ages), [len(own) for own in ages.values()])
    return pd.DataFrame({"state": problem.coded.space.index()[states], "age": np.concatenate([*ages.values()]) * step})


def why_not_replace(terms: PolicyTerms) -> Note:
    if terms.is_pointless:
        return Note("not_cheaper", "Do not replace: a planned renewal costs no less than a failure.")
    return Note("no_gain", "Do not replace: the hazard does not rise enough for a planned renewal to pay at any age.")


def assumptions(problem: PolicyProblem, policy: np.ndarray) -> Iterator[Note]:
    space, new = problem.coded.space, problem.new
    yield Note("renewal", "A renewed unit is taken to be as new, in {state!r}.", values={"state": space.labels[new]})
    if not has_repair_times(problem):
        yield Note("renewed_at_failure", "With no repair times, a unit that fails is taken to be renewed at once.")
    if np.isfinite(policy[new]) and policy[new] == problem.candidates[new][0]:
        yield Note(
            "earliest_age",
            "The best age is the earliest there is. Check that a planned renewal is given its whole cost, downtime "
            "included, and that the step is short enough.",
        )
