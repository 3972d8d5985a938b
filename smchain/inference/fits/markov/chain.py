"""Fitting a Markov chain, of any order, by maximum likelihood."""

from __future__ import annotations

import functools
from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from smchain.base.arguments import whole_number
from smchain.base.labels import listing
from smchain.base.notes import Note
from smchain.base.states import StateSpace
from smchain.base.types import Start, States
from smchain.errors import LimitError, SmchainError, UndefinedError
from smchain.inference import formulas as intervals
from smchain.inference.estimate import Estimate, from_standard_errors
from smchain.inference.estimators.step_counts import count_steps
from smchain.inference.fits.base import MaximisedLikelihood
from smchain.inference.fits.markov.base import BY_CLOSED_CLASS, ROUNDING_NOISE, MarkovFit, standard_errors, stretched
from smchain.inference.parts import FitParts, KernelParts
from smchain.inference.settings import Settings
from smchain.models.chains.markov_chain import MarkovChain
from smchain.models.chains.matrix import check_size
from smchain.models.costs import Costs, CostTable
from smchain.models.measures.question import Question
from smchain.models.query import Layout
from smchain.numerics.markov.elimination import reachable
from smchain.trajectories.core import Trajectories

MOST_PARAMETERS = 5000


def fit_markov_chain(
    paths: Trajectories,
    down: States | None = None,
    *,
    order: int = 1,
    initial: Start | None = None,
    absorbing: States | None = None,
    history: int | None = None,
) -> MarkovChainFit:
    """Estimate a Markov chain whose next state depends on the last `order` states.

    Args:
        paths: The log, as `read_log` or `Trajectories.from_sequences` returns it.
        down: The failed states, by default those that the log names.
        order: How many past states the next one depends on.
        initial: The state or law that measures start from, by default the units' first states.
        absorbing: States known never to be left.
        history: How many observations at the start of each record are taken as given, by default `order`. To
            compare orders by `aic` or `bic`, give them all the same.

    Returns:
        A `MarkovChainFit`, which answers the measures of a chain with an `Estimate`.

    >>> import smchain as smc
    >>> fit = smc.fit_markov_chain(smc.Trajectories.from_sequences(list("uuuduuuuud"), down="d"))
    >>> round(fit.mttf().estimate, 9)
    4.0
    """
    settings = Settings(down=down, initial=initial, absorbing=absorbing)
    return MarkovChainFit(FitParts.of(paths, settings, caller="fit_markov_chain"), order, history)


class _Probe(MarkovChain):
    """A chain that answers with bare arrays."""

    def _present(self, layout: Layout, numbers: np.ndarray) -> tuple[Layout, np.ndarray]:
        return layout, numbers


class MarkovChainFit(MarkovFit):
    """What `fit_markov_chain` returns. Its measures are a chain's, answered with an `Estimate`.

    For an order above 1, the states of the rows, of `initial`, of `start` and of `model` are tuples of the last
    `order` states, oldest first, and such a tuple is down if its last state is. Costs still name the log's own states
    and jumps. The likelihood is that of the steps, given the first observations of each record. Each row seen has one
    parameter fewer than there are states.

    Attributes:
        order: How many past states the next one depends on.
        counts: The steps seen from each state, or tuple, (rows) to each state (columns).
    """

    _in_whole_steps = True

    def __init__(self, parts: FitParts, order: int = 1, history: int | None = None) -> None:
        self.order = order = whole_number(order, "order")
        self._history = order if history is None else whole_number(history, "history", order)
        space, initial = parts.space, parts.settings.initial
        self._steps = steps = count_steps(parts.log.expanded().arrays, len(space), order, self._history)
        runs = [tuple(space.labels[code] for code in context) for context in steps.contexts]
        self._rows = space if order == 1 else StateSpace(runs)
        self.counts = pd.DataFrame(steps.counts.copy(), self._rows.index("from"), space.index("to"))
        self._last, self._totals = steps.contexts[:, -1], steps.counts.sum(axis=1)
        self._absorbing = space.mask(parts.settings.absorbing, "absorbing")[self._last]
        self._first_row = steps.first / steps.first.sum() if initial is None else self._rows.law(initial, "initial")
        super().__init__(parts, np.bincount(self._last, self._first_row, len(space)))
        stays = steps.counts[np.arange(len(runs)), self._last]
        left = self._absorbing & (stays < self._totals)
        if left.any():
            raise SmchainError(f"State {runs[left.argmax()][-1]!r} is declared absorbing, but the log leaves it.")
        self._unseen = (self._totals == 0) & ~self._absorbing
        self._never_left = (stays == self._totals) & ~self._unseen & ~self._absorbing
        self._shares = _row_shares(steps.counts)

    @classmethod
    def from_parts(cls, parts: FitParts, **own_settings: Any) -> Self:
        return cls(parts, **own_settings)

    @property
    def own_settings(self) -> dict[str, object]:
        return {"order": self.order, "history": self._history}

    @property
    def kind(self) -> str:
        return "Markov chain"

    @property
    def initial(self) -> dict[Hashable, float]:
        """The probability of each state, or tuple of states, that the system can start in."""
        return {self._rows.labels[row]: float(self._first_row[row]) for row in np.flatnonzero(self._first_row)}

    @property
    def log_likelihood(self) -> float:
        """Another name for `llf`."""
        return self.llf

    @property
    def parameters(self) -> int:
        """Another name for `df_model`."""
        return self.df_model

    def _maximised(self) -> MaximisedLikelihood:
        value = float(special.xlogy(self._steps.counts, self._shares).sum())
        free_rows = int(np.count_nonzero(self._totals[~self._absorbing]))
        return MaximisedLikelihood(value, free_rows * (len(self.states) - 1), int(self._totals.sum()))

    def _own_notes(self) -> Iterator[Note]:
        if self._unseen.any():
            about = {"states": listing(self._rows.chosen(self._unseen))}
            yield Note("unseen_states", "No step from {states} is seen: what follows is unknown.", True, values=about)
        if self._never_left.any() and self.order == 1:
            about = {"states": listing(self._rows.chosen(self._never_left))}
            yield Note("never_left", "{states}: never left, so estimated as absorbing.", True, values=about)

    @functools.cached_property
    def _fitted(self) -> MarkovChain:
        return self._chain(MarkovChain, self._matrix(self._shares))

    @functools.cached_property
    def model(self) -> MarkovChain:
        """The fitted chain, which answers with plain values and can be simulated and saved."""
        if (reached := reachable(self._matrix(self._shares), self._first_row > 0) & self._unseen).any():
            raise self._unknown("chain", reached)
        return self._fitted

    def transition_matrix(  # type: ignore[override]
        self, level: float = 0.95, method: str = "auto", *, start: Start | None = None
    ) -> Estimate:
        """The probability of each next state. A row with no step seen is NaN.

        By default a probability of 0 or 1 gets Clopper and Pearson's bound, and the others a logit interval.

        Args:
            level: The confidence level of the intervals.
            method: Their scale: "auto", "logit", "log" or "wald".
            start: A state, or a mapping from states to probabilities, for one row alone.
        """
        if start is not None:
            return super().transition_matrix(start=start, level=level, method=method)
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
        missed = self._missed_chance(level)[:, None] if len(columns) > 1 else 0.0
        ends = shares * (1 - missed), shares + missed * (1 - shares)
        return stretched(estimate, (np.where(se == 0, end, np.nan) for end in ends))

    def __repr__(self) -> str:
        shares = pd.DataFrame(self._shares, *self.counts.axes)[self._totals > 0]
        title = (
            f"Markov chain of order {self.order}, fitted to {self._totals.sum():,} steps: log-likelihood "
            f"{self.llf:,.1f}, AIC {self.aic:,.1f}, BIC {self.bic:,.1f}"
        )
        table = shares.to_string(max_rows=20, max_cols=12, float_format="{:.4g}".format)
        return "\n".join([title, table, *(f"- {note}" for note in self.notes)])

    def _with_kernel(self, parts: FitParts, result: str) -> KernelParts:
        if self._history > 1:
            raise UndefinedError(f"A Markov chain gives a {result} only with order=1 and history=1.")
        return super()._with_kernel(parts, result)

    def _evaluate(self, question: Question) -> Any:
        if self.order > 1 and "costs" in question.arguments:
            costs = self._costs_of_rows(question.arguments["costs"])
            question = replace(question, arguments={**question.arguments, "costs": costs})
        return super()._evaluate(question)

    def _costs_of_rows(self, costs: CostTable) -> dict[Hashable, float]:
        """Costs in the log's states, as costs in the tuples. Left as it is, a jump would pass for a tuple of two."""
        read, labels = Costs.read(self.parts.space, costs), self._rows.labels
        by_row: dict[Hashable, float] = dict(zip(labels, read.per_time[self._last], strict=True))
        per_jump = read.per_jump.toarray()[self._last]
        for row, state in np.argwhere((per_jump > 0) & (self._steps.following >= 0)):
            by_row[labels[row], labels[self._steps.following[row, state]]] = per_jump[row, state]
        return by_row

    def _matrix(self, shares: np.ndarray) -> np.ndarray:
        """The chain on contexts. A row that holds nothing absorbs."""
        check_size(len(shares))
        matrix = np.diag(1.0 * ~shares.any(axis=1))
        rows, columns = np.nonzero(shares)
        matrix[rows, self._steps.following[rows, columns]] = shares[rows, columns]
        return matrix

    def _chain(self, kind: type[MarkovChain], matrix: np.ndarray) -> MarkovChain:
        initial = dict(zip(self._rows.labels, self._first_row, strict=True))
        return kind(
            matrix, self._rows.labels, initial, list(self._rows.chosen(self.coded.down[self._last])), step=self.clock
        )

    def _missed_chance(self, level: float) -> np.ndarray:
        """For each row, the largest probability that a step never seen could have."""
        chance = -np.expm1(-intervals.unseen_events(level) / np.maximum(self._totals, 1))
        return chance * (self._totals > 0) * ~self._absorbing

    def _unknown(self, name: str, rows: np.ndarray) -> UndefinedError:
        return UndefinedError(
            f"The {name} cannot be estimated: no step from {listing(self._rows.chosen(rows))} is seen. If a state "
            "is never left, say so with absorbing=" + ("." if self.order == 1 else "; otherwise lower the order.")
        )

    def _probed(self, question: Question, matrix: np.ndarray) -> tuple[Layout, np.ndarray]:
        return question.put_to(self._chain(_Probe, matrix))

    def _value(self, question: Question) -> tuple[Layout, np.ndarray]:
        fitted = self._matrix(self._shares)
        layout, value = self._probed(question, fitted)
        if self._unseen.any():
            if question.name in BY_CLOSED_CLASS:
                raise self._unknown(layout.name, self._unseen)
            # The value must not depend on what follows the states from which no step is seen.
            other = self._probed(question, np.where(self._unseen[:, None], 1 / len(fitted), fitted))[1]
            depends = ~np.isclose(other, value, rtol=1e-9, atol=0, equal_nan=True)
            if depends.any(axis=0).all():
                raise self._unknown(layout.name, self._unseen)
            value = np.where(depends, np.nan, value)
        return layout, value

    def _estimate(self, question: Question, level: float, method: str) -> Estimate:
        layout, value = self._value(question)

        def at(matrix: np.ndarray) -> np.ndarray:
            return self._probed(question, matrix)[1]

        counts = self._steps.counts
        if np.count_nonzero(counts) > MOST_PARAMETERS:
            raise LimitError(
                f"Intervals are limited to {MOST_PARAMETERS:,} different transitions. `.model` gives the estimate."
            )
        varied = (counts > 0) & (counts < self._totals[:, None])
        se = standard_errors(lambda nudged: at(self._matrix(_row_shares(nudged))), counts, varied, value)
        flat = se <= ROUNDING_NOISE * np.abs(value)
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
            matrix = self._matrix(shares)
            if self._can_compare(question, self._chain(MarkovChain, matrix)):
                others.append(np.where(flat, at(matrix), np.nan))
        return stretched(estimate, others)


def _row_shares(counts: np.ndarray) -> np.ndarray:
    totals = counts.sum(axis=1, keepdims=True)
    return counts / np.where(totals > 0, totals, 1)
