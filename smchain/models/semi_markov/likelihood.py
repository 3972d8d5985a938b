"""The log-likelihood of trajectories under a semi-Markov chain."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from smchain.base.clock import Clock
from smchain.base.states import StateSpace
from smchain.errors import SmchainError, UndefinedError
from smchain.laws.log_forms import log_form
from smchain.models.semi_markov.kernel import Kernel
from smchain.trajectories.core import Trajectories
from smchain.trajectories.sojourns import CENSORED, UNKNOWN_AGE, Sojourns


def loglikelihood(kernel: Kernel, space: StateSpace, clock: Clock, paths: Trajectories) -> float:
    """The log-likelihood given each unit's first state. It is −inf if the chain cannot produce the paths."""
    if not isinstance(paths, Trajectories):
        raise SmchainError(f"loglikelihood takes Trajectories, not {type(paths).__name__}.")
    if paths.clock.step != clock.step:
        raise SmchainError(
            f"The trajectories have a step of {paths.clock.step} and the chain one of {clock.step}. Read the log "
            "with the chain's step."
        )
    rows = paths.expanded().arrays
    codes = np.full(len(paths.states) + 1, CENSORED)
    for code in np.setdiff1d(np.union1d(rows.state, rows.next_state), [CENSORED]):
        codes[code] = space.code(paths.states[code], "the trajectories")
    total = 0.0
    for code in np.unique(rows.state):
        own = rows.take(rows.state == code)
        if (own.entry_age == UNKNOWN_AGE).any() and _is_endless(kernel, codes[code]):
            raise UndefinedError(
                f"A sojourn in {paths.states[code]!r} has an unknown age, but the mean sojourn there is infinite, so "
                "its remainder has no stationary law."
            )
        with np.errstate(all="ignore"):
            total += _of_state(kernel, codes[code], own, codes[own.next_state])
    return total


def _is_endless(kernel: Kernel, state: int) -> bool:
    return not kernel.absorbing[state] and np.isinf(kernel.holding_means[state])


def _of_state(kernel: Kernel, state: int, rows: Sojourns, next_state: np.ndarray) -> float:
    censored, known = next_state == CENSORED, rows.entry_age != UNKNOWN_AGE
    if kernel.absorbing[state]:
        return 0.0 if censored.all() else -np.inf
    edges = kernel.leaving(state)
    forms = [log_form(kernel.laws[edge]) for edge in edges]

    def total(function: str, lengths: np.ndarray, branches: Any) -> float:
        """Σ over the lengths of ln Σ p · function(length), where the inner sum runs over `branches`."""
        if not len(lengths):
            return 0.0
        distinct, count = np.unique(lengths.astype(float), return_counts=True)
        parts = [np.log(kernel.probabilities[edges[b]]) + getattr(forms[b], function)(distinct) for b in branches]
        return float(special.logsumexp(parts, axis=0) @ count)

    if not np.isin(next_state[~censored], kernel.targets[edges]).all():
        return -np.inf
    every, ends = range(len(edges)), rows.entry_age + rows.duration
    seen = total("sf", ends[censored & known], every) + total("overshoot", rows.duration[censored & ~known], every)
    for branch, edge in enumerate(edges):
        taken = next_state == kernel.targets[edge]
        seen += total("pmf", ends[taken & known], [branch]) + total("sf", rows.duration[taken & ~known] - 1, [branch])
    given = total("sf", rows.entry_age[rows.entry_age > 0], every) + total("overshoot", 0 * ends[~known], every)
    return seen - given if seen > -np.inf else -np.inf
