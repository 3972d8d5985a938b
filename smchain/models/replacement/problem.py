"""The cost rate of renewing at given ages, and the best ages, by Howard's policy iteration.

A policy is an age for each state, infinite for "never". Its cost rate g and the states' relative values h solve
h = c − g D + P h with h = 0 in the new state, where c, D and P are a sojourn's discounted cost, length and next state.
With discounting, g is the level cost a step that has the policy's present value.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from smchain.base.states import CodedStates
from smchain.errors import LimitError, SmchainError, UndefinedError
from smchain.models.costs import Edges
from smchain.models.replacement.terms import PolicyTerms
from smchain.numerics.discounting import worth
from smchain.numerics.markov import elimination

_MOST_STATES = 60
_RARELY_REACHED = 1e-6
# A smaller relative gain is the grid's error.
_NO_GAIN = 1e-6
_CURVE_POINTS = 80


class Evaluation(NamedTuple):
    """By policy: the cost `rate`, and by state the relative `values` and the sojourns begun there a step."""

    rate: np.ndarray
    values: np.ndarray
    entries: np.ndarray


class PolicyProblem:
    """A model with the terms of its renewal. With `rounded`, its steps stand for times rounded to the nearest."""

    def __init__(self, edges: Edges, coded: CodedStates, terms: PolicyTerms, rounded: bool = False) -> None:
        if edges.size > _MOST_STATES:
            raise LimitError(f"A policy is sought for at most {_MOST_STATES} states, not {edges.size:,}. Lump them.")
        self.edges, self.coded, self.terms, self.rounded = edges, coded, terms, rounded
        jumps = np.zeros((edges.size, edges.size))
        np.add.at(jumps, (edges.sources, edges.targets), edges.probabilities)
        self.is_final = np.bincount(edges.sources, minlength=edges.size) == 0
        self.new = _new_state(coded, jumps) if terms.renew_to is None else terms.renew_to
        self.reached = elimination.reachable(jumps, coded.only(self.new))
        self.up = np.flatnonzero(self.reached & ~terms.down).tolist()
        self.never = np.full(edges.size, np.inf)
        self._per_jump = terms.costs.per_jump.toarray()
        self._check(jumps)

    def _check(self, jumps: np.ndarray) -> None:
        terms, space, ends = self.terms, self.coded.space, self.reached & self.is_final
        if endless := space.chosen(self.reached & ~np.isfinite(self.edges.holding) & ~(ends & terms.down)):
            raise UndefinedError(f"There is no policy, as a sojourn in {endless[0]!r} has no end or no finite mean.")
        if terms.failure_duration is not None and not ends.any():
            raise SmchainError(
                "failure_duration is for down states that are never left. Here repairs have their own law."
            )
        if unleft := space.chosen(ends & self._per_jump.any(axis=1)):
            raise SmchainError(f"costs names a jump out of {unleft[0]!r}, which has none. Add it to failure_cost.")
        downtime_matters = terms.preventive_duration or terms.costs.per_time[ends].any()
        if ends.any() and terms.failure_duration is None and downtime_matters:
            raise SmchainError(
                f"Nothing says how long a unit stays in {space.chosen(ends)[0]!r}, and downtime matters here. Give "
                "failure_duration."
            )
        jumps[ends, self.new] = 1
        if sum(self.reached[members[0]] for members in elimination.closed_classes(jumps)) > 1:
            raise UndefinedError("There is no policy, as a unit can settle in several sets of states for ever.")

    def with_terms(self, terms: PolicyTerms) -> PolicyProblem:
        return PolicyProblem(self.edges, self.coded, terms, self.rounded)

    @functools.cached_property
    def candidates(self) -> dict[int, np.ndarray]:
        """For each up state, the finite ages to choose from."""
        knots, ages = self.edges.grid.knots, {}
        offset = 0.5 if self.rounded else 0.0  # A rounded sojourn outlasts k steps when the true one outlasts k + ½.
        for state in self.up:
            lasting = self.edges.lasting[self.edges.sources == state].sum(axis=0)
            later = knots[1:][lasting[1:] > _RARELY_REACHED] + offset
            ages[state] = later if state == self.new else np.append(0, later)
        return ages

    def _sojourn(self, state: int, ages: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """c, D and P for a sojourn in `state` with each of `ages`, the renewal that may follow included."""
        terms = self.terms
        if self.is_final[state]:
            duration = terms.failure_duration or 0.0
            time, following = np.full(len(ages), worth(duration, terms.rate)), np.zeros((len(ages), self.edges.size))
            following[:, self.new] = np.exp(-terms.rate * duration)
            return terms.costs.per_time[state] * time, time, following
        following, time, cut = self.edges.stopped(state, ages, terms.rate)
        idle = worth(terms.preventive_duration, terms.rate)
        cost = terms.costs.per_time[state] * time + following @ self._per_jump[state]
        following[:, self.new] += cut * np.exp(-terms.rate * terms.preventive_duration)
        return cost + cut * (terms.preventive_cost + terms.downtime_cost * idle), time + cut * idle, following

    def evaluate(self, policies: np.ndarray) -> Evaluation:
        """Each row of `policies` has an age for each state."""
        size = self.edges.size
        matrix, costs = np.tile(np.eye(size), (len(policies), 1, 1)), np.zeros(policies.shape)
        for state in np.flatnonzero(self.reached).tolist():
            costs[:, state], time, following = self._sojourn(state, policies[:, state])
            matrix[:, state] -= following
            matrix[:, state, self.new] = time  # The unknown g takes the place of h there.
        inverse = np.linalg.inv(matrix)
        values = np.einsum("pij,pj->pi", inverse, costs)
        rate = np.maximum(values[:, self.new], 0)
        values[:, self.new] = 0
        entries = inverse[:, self.new]
        return Evaluation(rate, values, np.where(entries > 1e-13 * entries.max(axis=1, keepdims=True), entries, 0))

    def best(self, candidates: Mapping[int, np.ndarray]) -> np.ndarray:
        """The policy of least cost whose ages are among `candidates`, or infinite."""
        ages = {state: np.append(own, np.inf) for state, own in candidates.items()}
        sojourns, policy = {state: self._sojourn(state, own) for state, own in ages.items()}, self.never
        for _ in range(100):
            (rate,), (values,), _ = self.evaluate(policy[None])
            improved = self.never.copy()
            for state, (cost, time, following) in sojourns.items():
                ahead = cost - rate * time + following @ values
                if ahead.min() < ahead[-1] - _NO_GAIN * (cost[-1] + rate * time[-1]):
                    improved[state] = ages[state][ahead.argmin()]
            if np.array_equal(improved, policy):
                break
            policy = improved
        return policy

    def curve_ages(self, policy: np.ndarray, state: int, candidates: np.ndarray) -> np.ndarray:
        """Some of the `candidates`, to draw the cost by: over most of a sojourn's length, and closely near the best."""
        if not len(candidates):
            return candidates
        lasting = self.edges.lasting[self.edges.sources == state].sum(axis=0)
        last, wanted = self.edges.grid.knots[(lasting > 0.01).sum() - 1], np.zeros(0)
        if np.isfinite(best := policy[state]):
            last, wanted = max(last, 1.5 * best), np.append(best, best * np.geomspace(0.5, 2, _CURVE_POINTS))
        spread = np.linspace(0, min(last, candidates[-1]), _CURVE_POINTS)
        wanted = np.append(wanted, spread[1:] if state == self.new else spread)
        return np.unique(candidates[np.searchsorted(candidates, wanted).clip(max=len(candidates) - 1)])


def varied(policy: np.ndarray, state: int, ages: np.ndarray) -> np.ndarray:
    """The policy with each of `ages` in one state."""
    policies = np.tile(policy, (len(ages), 1))
    policies[:, state] = ages
    return policies


def _new_state(coded: CodedStates, jumps: np.ndarray) -> int:
    """The up state in which all units begin, or else the one to which repairs mostly lead, or most units begin in."""
    begun, repaired = coded.initial * ~coded.down, jumps[coded.down].sum(axis=0) * ~coded.down
    if np.count_nonzero(begun) == 1 or not repaired.any():
        return int((begun + 1e-9 * ~coded.down).argmax())
    return int(repaired.argmax())
