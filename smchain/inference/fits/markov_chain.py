"""Fitting a Markov chain, of any order, by maximum likelihood."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from smchain.base.arguments import whole_number
from smchain.base.states import StateSpace, listing
from smchain.errors import LimitError, SmchainError, UndefinedError
from smchain.inference import formulas as intervals
from smchain.inference.estimate import Estimate, from_standard_errors
from smchain.inference.estimators.step_counts import count_steps
from smchain.inference.intervals.from_counts import standard_errors, stretched
from smchain.models.chains.markov_chain import MarkovChain
from smchain.models.chains.matrix import check_size
from smchain.models.query import Layout
from smchain.numerics.elimination import reachable
from smchain.trajectories.core import Trajectories

MOST_PARAMETERS = 5000


def fit_markov_chain(
    paths: Trajectories,
    down: Any = None,
    *,
    order: int = 1,
    initial: Any = None,
    absorbing: Any = None,
    history: int | None = None,
) -> MarkovChainFit:
    """Estimate a Markov chain whose next state depends on the last `order` states.

    down: the failed states, by default those that the log names.
    initial: the state or law that measures start from, by default the units' first states.
    absorbing: states known never to be left.
    history: how many observations at the start of each record are taken as given, by default `order`. To
        compare orders by `aic` or `bic`, give them all the same.
    """
    if not isinstance(paths, Trajectories):
        raise SmchainError(
            f"fit_markov_chain takes Trajectories, not {type(paths).__name__}. Make them with read_log or "
            "Trajectories.from_sequences."
        )
    order = whole_number(order, "order")
    history = order if history is None else whole_number(history, "history", order)
    return MarkovChainFit(paths, paths.down if down is None else down, order, initial, absorbing, history)


class _Probe(MarkovChain):
    """A chain that answers with bare arrays."""

    def _present(self, layout: Layout, numbers: np.ndarray) -> tuple[Layout, np.ndarray]:
        return layout, numbers


def _estimated(measure: Callable[..., Any]) -> Callable[..., Estimate]:
    """A chain's measure as a method of the fit."""

    @functools.wraps(measure)
    def method(fit: MarkovChainFit, *arguments: Any, level: float = 0.95, method: str = "auto", **options: Any) -> Any:
        return fit._estimate(lambda chain: measure(chain, *arguments, **options), level, method)

    return method


class MarkovChainFit:
    """What `fit_markov_chain` returns. Its measures are a chain's, answered with an `Estimate`.

    Each takes `level` (0.95) and `method`. For an order above 1, the states of the rows and of `model` are
    tuples of the last `order` states, oldest first, and such a tuple is down if its last state is.

    Attributes:
        order: how many past states the next one depends on.
        counts: the steps seen from each state, or tuple, (rows) to each state (columns).
        log_likelihood: of those steps, given the first observations of each record.
        parameters: for each row seen, one fewer than the states.
    """

    def __init__(self, paths: Trajectories, down: Any, order: int, initial: Any, absorbing: Any, history: int) -> None:
        self.order, self.clock, self._log_notes = order, paths.clock, paths.notes
        space = StateSpace(paths.states)
        self._steps = steps = count_steps(paths.arrays, len(space), order, history)
        runs = [tuple(space.labels[code] for code in context) for context in steps.contexts]
        self._rows = space if order == 1 else StateSpace(runs)
        self.counts = pd.DataFrame(steps.counts.copy(), self._rows.index("from"), space.index("to"))
        self._last, self._totals = steps.contexts[:, -1], steps.counts.sum(axis=1)
        self._down = space.mask(down, "down")[self._last]
        self._absorbing = space.mask(absorbing, "absorbing")[self._last]
        self._initial = steps.first / steps.first.sum() if initial is None else self._rows.law(initial, "initial")
        stays = steps.counts[np.arange(len(runs)), self._last]
        for row in np.flatnonzero(self._absorbing & (stays < self._totals)):
            raise SmchainError(f"State {runs[row][-1]!r} is declared absorbing, but the log leaves it.")
        self._unseen = (self._totals == 0) & ~self._absorbing
        self._never_left = (stays == self._totals) & ~self._unseen & ~self._absorbing
        self._shares = _row_shares(steps.counts)
        self.log_likelihood = float(special.xlogy(steps.counts, self._shares).sum())
        self.parameters = int(np.count_nonzero(self._totals * ~self._absorbing)) * (len(space) - 1)

    @property
    def aic(self) -> float:
        """Akaike's information criterion. Lower is better."""
        return 2 * self.parameters - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """The Bayesian information criterion. Lower is better."""
        return self.parameters * math.log(self._totals.sum()) - 2 * self.log_likelihood

    @property
    def notes(self) -> tuple[str, ...]:
        """What the log said of itself, and what it leaves unknown."""
        notes = list(self._log_notes)
        if self._unseen.any():
            notes.append(f"No step from {listing(self._rows.chosen(self._unseen))} is seen: what follows is unknown.")
        if self._never_left.any() and self.order == 1:
            notes.append(f"{listing(self._rows.chosen(self._never_left))}: never left, so estimated as absorbing.")
        return tuple(notes)

    @functools.cached_property
    def model(self) -> MarkovChain:
        """The fitted chain, which answers with plain values and can be simulated and saved."""
        matrix = self._matrix(self._shares)
        if (reached := reachable(matrix, self._initial > 0) & self._unseen).any():
            raise self._unknown("chain", reached)
        return self._chain(MarkovChain, matrix)

    def transition_matrix(self, level: float = 0.95, method: str = "auto") -> Estimate:
        """The probability of each next state. A row with no step seen is NaN.

        By default a probability of 0 or 1 gets Clopper and Pearson's bound, and the others a logit interval.
        """
        rows, columns = self.counts.axes
        pairs = np.divmod(np.arange(self._shares.size), len(columns))
        layout = Layout(
            "transition probability",
            "probability",
            self.clock,
            None,
            pd.MultiIndex.from_arrays([rows[pairs[0]], columns[pairs[1]]]),
        )
        shares = np.where(self._absorbing[:, None], np.arange(len(columns)) == self._last[:, None], self._shares)
        shares[self._unseen] = np.nan
        totals = np.maximum(self._totals, 1)[:, None]
        se = np.sqrt(shares * (totals - self._steps.counts) / totals**2 * ~self._absorbing[:, None])
        estimate = from_standard_errors(layout, shares, se, level, method)
        missed = self._missed_chance(level)[:, None] * (len(columns) > 1)
        ends = shares * (1 - missed), shares + missed * (1 - shares)
        return stretched(estimate, (np.where(se == 0, end, np.nan) for end in ends))

    state_probabilities = _estimated(MarkovChain.state_probabilities)
    transition_function = _estimated(MarkovChain.transition_function)
    reliability = _estimated(MarkovChain.reliability)
    unreliability = _estimated(MarkovChain.unreliability)
    availability = _estimated(MarkovChain.availability)
    unavailability = _estimated(MarkovChain.unavailability)
    maintainability = _estimated(MarkovChain.maintainability)
    failure_rate = _estimated(MarkovChain.failure_rate)
    mttf = _estimated(MarkovChain.mttf)
    mttr = _estimated(MarkovChain.mttr)
    mean_up_time = _estimated(MarkovChain.mean_up_time)
    mean_down_time = _estimated(MarkovChain.mean_down_time)
    mtbf = _estimated(MarkovChain.mtbf)
    failure_frequency = _estimated(MarkovChain.failure_frequency)
    mean_holding_times = _estimated(MarkovChain.mean_holding_times)
    mean_first_passage_times = _estimated(MarkovChain.mean_first_passage_times)
    stationary_distribution = _estimated(MarkovChain.stationary_distribution)
    steady_state_availability = _estimated(MarkovChain.steady_state_availability)
    steady_state_unavailability = _estimated(MarkovChain.steady_state_unavailability)
    expected_visits = _estimated(MarkovChain.expected_visits)
    expected_jumps = _estimated(MarkovChain.expected_jumps)
    expected_failures = _estimated(MarkovChain.expected_failures)
    expected_time_in = _estimated(MarkovChain.expected_time_in)
    expected_reward = _estimated(MarkovChain.expected_reward)

    def __repr__(self) -> str:
        shares = pd.DataFrame(self._shares, *self.counts.axes)[self._totals > 0]
        title = (
            f"Markov chain of order {self.order}, fitted to {self._totals.sum():,} steps: log-likelihood "
            f"{self.log_likelihood:,.1f}, AIC {self.aic:,.1f}, BIC {self.bic:,.1f}"
        )
        table = shares.to_string(max_rows=20, max_cols=12, float_format="{:.4g}".format)
        return "\n".join([title, table, *(f"- {note}" for note in self.notes)])

    def _matrix(self, shares: np.ndarray) -> np.ndarray:
        """The chain on contexts. A row that holds nothing absorbs."""
        check_size(len(shares))
        matrix = np.diag(1.0 * ~shares.any(axis=1))
        rows, columns = np.nonzero(shares)
        matrix[rows, self._steps.following[rows, columns]] = shares[rows, columns]
        return matrix

    def _chain(self, kind: type[MarkovChain], matrix: np.ndarray) -> MarkovChain:
        initial = dict(zip(self._rows.labels, self._initial, strict=True))
        return kind(matrix, self._rows.labels, initial, list(self._rows.chosen(self._down)), step=self.clock)

    def _missed_chance(self, level: float) -> np.ndarray:
        """For each row, the largest probability that a step never seen could have."""
        chance = -np.expm1(-intervals.unseen_events(level) / np.maximum(self._totals, 1))
        return chance * (self._totals > 0) * ~self._absorbing

    def _unknown(self, name: str, rows: np.ndarray) -> UndefinedError:
        return UndefinedError(
            f"The {name} cannot be estimated: no step from {listing(self._rows.chosen(rows))} is seen. If a state "
            "is never left, say so with absorbing=" + ("." if self.order == 1 else "; otherwise lower the order.")
        )

    def _estimate(self, measure: Callable[[MarkovChain], Any], level: float, method: str) -> Estimate:
        intervals.check_interval_options(level, method)
        fitted = self._matrix(self._shares)
        layout, value = measure(self._chain(_Probe, fitted))

        def at(matrix: np.ndarray) -> np.ndarray:
            return measure(self._chain(_Probe, matrix))[1]

        if self._unseen.any():
            # The value must not depend on what follows the states from which no step is seen.
            other = at(np.where(self._unseen[:, None], 1 / len(fitted), fitted))
            depends = ~np.isclose(other, value, rtol=1e-9, atol=0, equal_nan=True)
            if depends.any(axis=0).all():
                raise self._unknown(layout.name, self._unseen)
            value = np.where(depends, np.nan, value)
        counts = self._steps.counts
        if np.count_nonzero(counts) > MOST_PARAMETERS:
            raise LimitError(
                f"Intervals are limited to {MOST_PARAMETERS:,} different transitions. `.model` gives the estimate."
            )
        varied = (counts > 0) & (counts < self._totals[:, None])
        se = standard_errors(lambda nudged: at(self._matrix(_row_shares(nudged))), counts, varied, value)
        flat = se <= 1e-11 * np.abs(value)
        # A reward may have either sign, so it has no logarithm.
        method = "wald" if layout.quantity == "reward" else method
        estimate = from_standard_errors(layout, value, np.where(flat, 0.0, se), level, method)
        if not flat.any():
            return estimate
        # Where the data do not vary, the interval allows for steps that were never seen.
        others = []
        for state in range(self._shares.shape[1]):
            possible = (self._shares[:, state] == 0) & (self._steps.following[:, state] >= 0)
            chance = self._missed_chance(level) * possible
            shares = self._shares * (1 - chance[:, None])
            shares[:, state] += chance
            others.append(np.where(flat, at(self._matrix(shares)), np.nan))
        return stretched(estimate, others)


def _row_shares(counts: np.ndarray) -> np.ndarray:
    totals = counts.sum(axis=1, keepdims=True)
    return counts / np.where(totals > 0, totals, 1)
