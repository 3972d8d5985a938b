"""A fit's replacement policy, with an allowance for having chosen the lowest point of a noisy curve.

The errors of the cost at all ages are simulated together, as for a simultaneous band. They give the margin that a
saving must clear wherever it is found, and the optimism of the lowest point, which is added back to its cost.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from smchain.base.labels import label_index
from smchain.base.notes import Note
from smchain.base.states import CodedStates
from smchain.inference.estimate import Estimate, Numbers
from smchain.inference.estimators.likelihood.estimator import LikelihoodEstimator
from smchain.inference.estimators.regression.estimator import AtCovariates
from smchain.inference.estimators.regression.risk_sets import RiskSets
from smchain.inference.forecasting.in_service import LastSeen
from smchain.inference.formulas import normal_quantile
from smchain.inference.intervals import bands
from smchain.inference.intervals.estimation import clusters_for, estimate_of
from smchain.inference.intervals.options import Request
from smchain.inference.parts import KernelParts
from smchain.models.query import Layout, Quantity, Query
from smchain.models.replacement import policy as result
from smchain.models.replacement.policy import ReplacementPolicy
from smchain.models.replacement.problem import PolicyProblem, varied
from smchain.models.replacement.terms import PolicyTerms
from smchain.models.semi_markov.kernel import Kernel
from smchain.models.semi_markov.sensitivity import Answer
from smchain.models.semi_markov.solvers.cost_measures import Discounted, edges_of
from smchain.numerics.discounting import worth
from smchain.trajectories.inspections import Inspections

_DRAWS = 1000
# With no family of laws, a renewal is considered only at ages that so many sojourns have reached.
_FEWEST_AT_RISK = 10


def cost_answer(problem: PolicyProblem, policies: np.ndarray) -> Answer:
    """The cost a step of each policy, with its gradient in the kernel."""
    terms, edges, (rate, values, entries) = problem.terms, problem.edges, problem.evaluate(policies)

    def gradient() -> Iterator[Any]:
        at_age = terms.preventive_cost + (terms.downtime_cost - rate) * worth(terms.preventive_duration, terms.rate)
        paid = terms.costs.of_edges(edges.sources, edges.targets)
        for edge, (i, j) in enumerate(zip(edges.sources, edges.targets, strict=True)):
            slope, at_jump = terms.costs.per_time[i] - rate, paid[edge] + values[:, j]
            if entries[:, i].any():
                yield Discounted(edge, edges.grid, terms.rate, policies[:, i], slope, at_jump, at_age, entries[:, i])

    visits = (entries * ~problem.is_final).T / entries.max(axis=1)
    oldest = np.where(entries[:, problem.up] > 0, policies[:, problem.up], 0).max(axis=1)
    return Answer(rate, gradient, lambda: visits, np.ceil(oldest))


@dataclass(frozen=True, eq=False)
class _Choice:
    """The best policy among some ages, and the policies that differ from it in one state, with their errors.

    Row 0 of the arrays is that policy, and row 1 running to failure. `rows` has each state's, ending with "never".
    """

    policies: np.ndarray
    rows: Mapping[int, np.ndarray]
    rates: np.ndarray
    factors: np.ndarray  # [policy, independent error]
    one_more: np.ndarray  # the effect on the cost of one more failure, where counts may be too small for a normal law
    level: float

    @functools.cached_property
    def errors(self) -> np.ndarray:
        """`[policy, draw]`: simulated errors of the cost."""
        return self.factors @ np.random.default_rng(0).standard_normal((self.factors.shape[1], _DRAWS))

    @functools.cached_property
    def critical(self) -> float:
        """The multiple of its standard error that holds the saving at all ages together."""
        others = [self.factors[rows] - self.factors[rows[-1]] for rows in self.rows.values()]
        return normal_quantile(bands.pointwise_level(others, self.level))

    def gain(self, over: int) -> tuple[float, float, float]:
        """The best policy's saving over another, its standard error, and the margin that it must clear."""
        se = float(np.linalg.norm(self.factors[over] - self.factors[0]))
        return self.rates[over] - self.rates[0], se, float(_score_margin(se, self.one_more[0], self.critical))

    def lowest(self, state: int) -> np.ndarray:
        """For each draw, the row at which this state's curve is lowest once the errors are added."""
        rows = self.rows[state]
        return rows[(self.rates[rows, None] + self.errors[rows]).argmin(axis=0)]

    def optimism(self) -> float:
        """How far the lowest point of a noisy curve lies below the true cost there, on average."""
        draws, replaced = np.arange(_DRAWS), [state for state in self.rows if np.isfinite(self.policies[0, state])]
        return float(sum(np.mean(self.errors[0] - self.errors[self.lowest(state), draws]) for state in replaced))


def _score_margin(se: np.ndarray | float, one_more: np.ndarray | float, z: float) -> np.ndarray:
    """The upper margin of a score interval for a count. It allows for failures at ages where none was seen."""
    return z * (z * one_more / 2 + np.hypot(se, z * one_more / 2))


class _PolicySearch:
    """One fit with one set of terms."""

    def __init__(self, parts: KernelParts, coded: CodedStates, terms: PolicyTerms, level: float) -> None:
        self.parts, self.request = parts, Request.of({"level": level}, parts.settings.cluster)
        self.problem = PolicyProblem(edges_of(parts.estimator.kernel), coded, terms, parts.clock.rounded)
        self.is_smooth = isinstance(parts.estimator, LikelihoodEstimator)
        self.candidates = {state: self._supported(state, ages) for state, ages in self.problem.candidates.items()}

    def _supported(self, state: int, ages: np.ndarray) -> np.ndarray:
        if self.is_smooth:
            return ages
        counts = self.parts.estimator.counts.keeping(self.parts.estimator.counts.state == state)
        reached = counts.duration + counts.entry_age
        order = np.argsort(-reached)
        return ages[ages < reached[order][counts.count[order].cumsum() >= _FEWEST_AT_RISK].max(initial=0)]

    def _watched(self, state: int, ages: np.ndarray) -> np.ndarray:
        """The sojourns that were being watched by each age. Those that entered later say nothing of early failures."""
        counts = self.parts.estimator.counts.keeping(self.parts.estimator.counts.state == state)
        order = np.argsort(counts.entry_age)
        entered = np.append(0, counts.count[order].cumsum())
        return np.maximum(entered[np.searchsorted(counts.entry_age[order], ages, "right")], 1)

    def choice(self, states: list[int]) -> _Choice:
        """The best policy that renews in none but `states`."""
        problem, estimator = self.problem, self.parts.estimator
        policy = problem.best({state: self.candidates[state] for state in states})
        blocks, rows = [policy[None], problem.never[None]], {}
        for state, candidates in self.candidates.items():
            ages = np.append(problem.curve_ages(policy, state, candidates), np.inf)
            rows[state] = sum(map(len, blocks)) + np.arange(len(ages))
            blocks.append(varied(policy, state, ages))
        answer = cost_answer(problem, policies := np.vstack(blocks))
        factors = np.vstack([*bands.error_factors(estimator, [answer], clusters_for(self.parts, self.request))])
        one_more = np.zeros(len(policies))
        if not self.is_smooth:
            for term in answer.gradient:
                if not problem.terms.down[state := problem.edges.sources[term.edge]]:
                    watched = self._watched(state, term.age / 2)
                    own = term.weight * (term.at_jump - term.at_age) / watched * (term.age > 0) * (term.age < np.inf)
                    one_more = np.maximum(one_more, own)
        return _Choice(policies, rows, answer.value, factors, one_more, self.request.level)

    def decide(self) -> tuple[_Choice, Note | None]:
        """Drop the states whose renewal may save only noise, the most doubtful first. The note is why none is left."""
        states = [] if self.problem.terms.is_pointless else list(self.candidates)
        reason = result.why_not_replace(self.problem.terms)
        while True:
            choice = self.choice(states)
            replaced = [state for state in states if np.isfinite(choice.policies[0, state])]
            if not replaced:
                return choice, reason
            surety, least = {}, self.irregular_margin(choice)
            for state in replaced:
                saving, _, margin = choice.gain(choice.rows[state][-1])
                if saving > 1e-12 * choice.rates[0]:  # It saves nothing in a state that the policy keeps units from.
                    surety[state] = saving / max(margin, least, 1e-300)
            saving, _, margin = choice.gain(1)
            if saving > max(margin, least) and min(surety.values(), default=2) > 1:
                return choice, None
            states.remove(min(replaced, key=lambda state: surety.get(state, np.inf)))
            if reason.kind != "may_be_noise":
                reason = Note(
                    "may_be_noise",
                    "Do not replace: the best ages seem to save {share:.2g} %, but with this log that may be noise.",
                    details={"share": 100 * saving / choice.rates[1]},
                )

    def irregular_margin(self, choice: _Choice) -> float:
        """The margin of the saving, where parameters that the log leaves open escape the standard errors."""
        if not self.parts.estimator.alternatives(self.request.level):
            return 0.0
        numbers, step = self.numbers(choice.policies[:2]), self.parts.clock.step_number
        return float(max(numbers.upper[0, 0] * step - choice.rates[0], choice.rates[1] - numbers.lower[1, 0] * step))

    def estimate(self, name: str, quantity: Quantity, terms: PolicyTerms, policies: np.ndarray) -> Estimate:
        """The cost of given policies. As a probability, it is what that cost leaves of 1."""
        fitted = self.problem

        def evaluate(kernel: Kernel) -> list[Answer]:
            edges = fitted.edges if kernel is self.parts.estimator.kernel else edges_of(kernel)
            answer = cost_answer(PolicyProblem(edges, fitted.coded, replace(terms, renew_to=fitted.new)), policies)
            return [replace(answer, ceiling=1.0).opposite() if quantity == "probability" else answer]

        layout = Layout(name, quantity, self.parts.clock, pd.RangeIndex(len(policies)) if len(policies) > 1 else None)
        return estimate_of(self.parts, Query(layout, evaluate), self.request)

    def numbers(self, policies: np.ndarray) -> Numbers:
        return self.estimate("cost rate", "rate", self.problem.terms, policies).numbers

    def _over_whole_pieces(self, state: int, ages: np.ndarray, lower: float, upper: float) -> np.ndarray:
        """A hazard that is constant on pieces puts the best age at an end of one, though it may lie within."""
        estimator = self.parts.estimator
        pieces = estimator.hazards.risk_sets.get(state) if isinstance(estimator, AtCovariates) else None
        if not isinstance(pieces, RiskSets) or np.isinf(lower):
            return np.array([lower, upper])
        # The curve's ages fall near the ends of the pieces, not on them.
        before, after = pieces.starts[pieces.starts < 0.98 * lower - 1], pieces.starts[pieces.starts > 1.02 * upper + 1]
        return np.array([before.max(initial=ages[0]), min(after, default=np.inf)])

    def ages(self, choice: _Choice) -> Estimate:
        """The best ages. Their intervals hold where the lowest point of each curve may be."""
        problem, level, columns = self.problem, self.request.level, []
        for state, rows in choice.rows.items():
            ages, best = choice.policies[rows, state], choice.policies[0, state]
            drawn = choice.policies[choice.lowest(state), state]
            if self.is_smooth:
                ends = np.quantile(drawn, [(1 - level) / 2, (1 + level) / 2], method="inverted_cdf")
                ends = self._over_whole_pieces(state, ages, min(ends[0], best), max(ends[1], best))
            else:
                # The lowest point of a jagged curve clings to its notches, so take every age that is not clearly worse.
                se = np.linalg.norm(choice.factors[rows] - choice.factors[0], axis=1)
                margin = _score_margin(se, choice.one_more[0], normal_quantile(level))
                ends = ages[choice.rates[rows] - choice.rates[0] <= margin + 1e-12 * choice.rates[0]][[0, -1]]
            spread = drawn.std() if np.isfinite(drawn).all() else np.inf
            columns.append([best, spread, min(ends[0], best), max(ends[1], best)])
        estimate, se, lower, upper = np.transpose(columns)[:, None] * self.parts.clock.step_number
        best = choice.policies[:1, problem.up]
        beyond = np.isfinite(best) & (best > self.parts.estimator.oldest[problem.up])
        numbers = Numbers.of(estimate, se, lower, upper, beyond)
        return Estimate(result.age_layout(problem, self.parts.clock), numbers, level, "auto")


def fitted_policy(
    parts: KernelParts, coded: CodedStates, terms: PolicyTerms, level: float
) -> ReplacementPolicy[Estimate, Estimate]:
    """`replacement_policy` describes the arguments."""
    analysis, step = _PolicySearch(parts, coded, terms, level), parts.clock.step_number
    (choice, reason), problem = analysis.decide(), analysis.problem
    policy, numbers = choice.policies[0], analysis.numbers(choice.policies)
    optimism, z = choice.optimism() / step, normal_quantile(level)
    unseen = _score_margin(numbers.se[:, 0], choice.one_more / step, z) * (choice.one_more > 0)
    upper = np.maximum(numbers.upper[:, 0], numbers.estimate[:, 0] + unseen)

    def figure(name: str, values: list[float], is_extrapolated: bool) -> Estimate:
        estimate, se, lower, upper = np.reshape(values, (4, 1, 1))
        parts_of = Numbers.of(estimate, se, lower, upper, is_extrapolated)
        return Estimate(Layout(name, "rate", parts.clock), parts_of, level, "auto", cluster=parts.settings.cluster)

    chosen, unplanned = np.column_stack([numbers.estimate, numbers.se, numbers.lower, upper])[:2]
    gain, se, margin = np.array(choice.gain(1)) / step
    optimism, name = min(optimism, margin), "unavailability" if terms.is_for_availability else "cost rate"
    if reason is None:
        margin = max(margin, analysis.irregular_margin(choice) / step)
    saving = [gain - optimism, se, gain - margin, min(gain + z * se, unplanned[3])]
    availability = None
    if result.has_repair_times(problem):
        availability = analysis.estimate("availability", "probability", terms.of_downtime(1.0), policy[None])
        if terms.is_for_availability:
            ends = 1 - (chosen + optimism * np.array([1, 0, 0, 1]))[[0, 3, 2]].clip(0, 1).reshape(3, 1, 1)
            availability = replace(
                availability, numbers=replace(availability.numbers, estimate=ends[0], lower=ends[1], upper=ends[2])
            )

    drawn = {state: rows[:-1] for state, rows in choice.rows.items()}
    rows = np.concatenate([*drawn.values()])
    curve = result.curve_table(problem, {state: choice.policies[own, state] for state, own in drawn.items()}, step)
    ages, beyond = analysis.ages(choice), numbers.extrapolated[:2, 0]
    return ReplacementPolicy(
        age=ages,
        cost_rate=figure(name, chosen + optimism * np.array([1, 0, 0, 1]), beyond[0]),
        run_to_failure=figure(f"{name} when run to failure", unplanned, beyond[1]),
        saving=figure("saving", saving, reason is None and bool(beyond.any())),
        availability=availability,
        replace=reason is None,
        curve=curve.assign(cost_rate=numbers.estimate[rows, 0], lower=numbers.lower[rows, 0], upper=upper[rows]),
        due=_due(parts, policy),
        objective=result.objective_of(terms),
        up_states=result.up_states(problem),
        note_records=(
            *_findings(reason, ages, optimism / max(gain, 1e-300)),
            *_unseen_changes(parts, problem, policy),
            *result.assumptions(problem, policy),
        ),
        clock=parts.clock,
    )


def _due(parts: KernelParts, policy: np.ndarray) -> pd.DataFrame | None:
    """The units in service at or past the policy's age. None with no log of jumps, or a fit of only some units."""
    if parts.paths is None or isinstance(parts.paths, Inspections) or not parts.estimator.pools_units:
        return None
    seen, step = LastSeen.of(parts), parts.clock.step_number
    overdue = seen.starts.age - np.floor(policy[seen.starts.state])
    rows = np.flatnonzero((overdue >= 0) & ~seen.gone)
    rows = rows[np.argsort(-overdue[rows], kind="stable")]
    table = pd.DataFrame(
        {
            "state": parts.space.index()[seen.starts.state[rows]],
            "age": seen.starts.age[rows] * step,
            "overdue": overdue[rows] * step,
        },
        index=label_index([seen.paths.units[code] for code in seen.unit[rows].tolist()], "unit"),
    )
    return table if seen.paths.weights is None else table.assign(count=seen.weight[rows])


def _unseen_changes(parts: KernelParts, problem: PolicyProblem, policy: np.ndarray) -> Iterator[Note]:
    if isinstance(parts.paths, Inspections) and len(problem.up) > 1 and np.isfinite(policy).any():
        yield Note(
            "seen_at_once",
            "The policy takes every change of state to be seen at once and rightly. If changes are found only at "
            "visits, some units fail first, and the saving is smaller.",
            warns=True,
        )


def _findings(reason: Note | None, ages: Estimate, optimism: float) -> Iterator[Note]:
    if reason is not None:
        yield reason
        return
    yield Note(
        "optimism",
        "The lowest point of a noisy curve flatters the saving, so {share:.2g} % of it has been taken off.",
        details={"share": 100 * optimism},
    )
    if ages.numbers.extrapolated.any():
        yield Note(
            "beyond_the_log", "The best age lies beyond the ages observed, so it rests on the family alone.", warns=True
        )
