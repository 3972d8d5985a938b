"""The log-likelihood of a block of states that share no law with any other, for given families."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from smchain.inference.estimators.likelihood.differences import slopes_and_bends, stencil
from smchain.inference.estimators.likelihood.maximum import Objective
from smchain.inference.estimators.parametric.families import Family
from smchain.inference.estimators.parametric.layout import OddsAndLaws
from smchain.inference.estimators.parametric.terms import Terms

_LARGEST_ODDS = 40.0
_LEAST_LOG = -1e120


class BlockLikelihood(OddsAndLaws, Objective):
    """The likelihood of `terms`, with one of the `families` for each of their laws."""

    def __init__(self, terms: Terms, families: Sequence[Family]) -> None:
        super().__init__(terms.sources, families, np.maximum(terms.rough()[1], terms.longest), _LARGEST_ODDS)
        self.terms = terms
        for family, own, longest in zip(families, self.slices, terms.longest, strict=True):
            if family.whole:
                self.lower[own] = longest

    def start(self, favoured: int | None = None) -> np.ndarray:
        """Parameters to climb from. See `Terms.rough`."""
        return self.start_at(*self.terms.rough(favoured), self.terms.row_length.max())

    def _mixed(self, logs: np.ndarray, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From ln φ by cell: each term's logarithm, and each cell's share of its term."""
        terms = self.terms
        logs = np.maximum(logs, _LEAST_LOG) + np.log(self.probabilities(theta))[terms.cell_edge]
        largest = np.maximum.reduceat(logs, terms.first_cell)
        parts = np.exp(logs - largest[terms.cell_term])
        totals = np.add.reduceat(parts, terms.first_cell)
        return largest + np.log(totals), parts / totals[terms.cell_term]

    @np.errstate(all="ignore")
    def value(self, theta: np.ndarray) -> float:
        logs = np.zeros(len(self.terms.cell_term))
        for family, own, calls in zip(self.families, self.slices, self.terms.calls, strict=True):
            form = family.form(*theta[own])
            for name, cells, lengths in calls:
                logs[cells] = getattr(form, name)(lengths)
        by_term = self._mixed(logs, theta)[0]
        # Far out, a term and its denominator are too large to be subtracted.
        if not by_term.min() > _LEAST_LOG / 2 or by_term[self.terms.denominator].min() < -1e7:
            return -np.inf
        return float(self.terms.weight @ by_term)

    @np.errstate(all="ignore")
    def _expanded(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By cell: its share of its term, the gradient of ln(p φ), and the second derivatives of ln φ (aa, bb, ab)."""
        terms = self.terms
        logs, bends = np.zeros(len(terms.cell_term)), np.zeros((len(terms.cell_term), 3))
        slopes = np.zeros((len(logs), len(theta)))
        slopes[:, self.odds] = self.probability_slopes(theta)[terms.cell_edge]
        for family, own, calls in zip(self.families, self.slices, terms.calls, strict=True):
            nudges = family.nudges(theta[own])
            moves = stencil(len(nudges)) * (0.0 if family.whole else nudges)
            form = family.form(*(theta[own] + moves).T[:, :, None])
            for name, cells, lengths in calls:
                values = np.maximum(getattr(form, name)(lengths), _LEAST_LOG)
                logs[cells] = values[0]
                slopes[cells, own], bends[cells, : len(moves) // 2] = slopes_and_bends(values, nudges)
        return self._mixed(logs, theta)[1], slopes, bends

    def _term_scores(self, shares: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        return np.add.reduceat(shares[:, None] * slopes, self.terms.first_cell)

    def scores(self, theta: np.ndarray) -> np.ndarray:
        by_term = self._term_scores(*self._expanded(theta)[:2])
        return by_term[self.terms.numerator] - by_term[self.terms.denominator]

    @np.errstate(all="ignore")
    def derivatives(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        terms = self.terms
        shares, slopes, bends = self._expanded(theta)
        by_term, weights = self._term_scores(shares, slopes), shares * terms.weight[terms.cell_term]
        # Louis's identity: the information if each next state were known, less what not knowing it loses.
        centred = slopes[terms.mixed] - by_term[terms.cell_term[terms.mixed]]
        information = -(centred.T * weights[terms.mixed]) @ centred
        sojourns = self.state_totals(np.bincount(terms.cell_edge, weights, len(self.sources)))
        of_p = self.probability_slopes(theta)
        information[self.odds, self.odds] += (of_p.T * sojourns * self.probabilities(theta)) @ of_p
        totals = np.array([np.bincount(terms.law[terms.cell_edge], weights * bend) for bend in bends.T]).T
        for own, (first, second, cross) in zip(self.slices, totals, strict=True):
            size = own.stop - own.start
            information[own, own] -= np.array([[first, cross], [cross, second]])[:size, :size]
        return terms.weight @ by_term, information

    def entangled(self, undetermined: np.ndarray) -> np.ndarray:
        mask = undetermined.copy()
        for family, own in zip(self.families, self.slices, strict=True):
            if mask[own.start] or (mask[own].any() and not family.keeps_mean):
                mask[own] = True
        return mask
