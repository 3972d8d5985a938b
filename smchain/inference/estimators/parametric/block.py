"""The log-likelihood of a block of states that share no law with any other, for given families."""

from __future__ import annotations

import copy
from collections.abc import Sequence

import numpy as np

from smchain.inference.estimators.likelihood.differences import parameter_pairs, slopes_and_bends, stencil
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

    def reweighted(self, terms: Terms) -> BlockLikelihood:
        """The likelihood of `terms`, which are this one's reweighted, on the same box."""
        block = copy.copy(self)
        block.terms = terms
        return block

    def start(self, favoured: int | None = None) -> np.ndarray:
        """Parameters to climb from. See `Terms.rough`."""
        return self.start_at(*self.terms.rough(favoured), self.terms.row_length.max())

    def _mixed(self, logs: np.ndarray, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From ln φ by cell and p by edge: each term's logarithm, and each cell's share of its term."""
        terms = self.terms
        logs = np.maximum(logs, _LEAST_LOG) + np.log(p)[terms.cell_edge]
        largest = np.maximum.reduceat(logs, terms.first_cell)
        parts = np.exp(logs - largest[terms.cell_term])
        totals = np.add.reduceat(parts, terms.first_cell)
        return largest + np.log(totals), parts / totals[terms.cell_term]

    @np.errstate(all="ignore")
    def value(self, theta: np.ndarray) -> float:
        logs = np.zeros(len(self.terms.cell_term))
        for law, (family, own) in enumerate(zip(self.families, self.slices, strict=True)):
            logs[self.terms.cells[law]] = self.terms.logs(law, family.form(*theta[own]))
        by_term = self._mixed(logs, self.probabilities(theta))[0]
        # Far out, a term and its denominator are too large to be subtracted.
        if not by_term.min() > _LEAST_LOG / 2 or by_term[self.terms.denominator].min() < -1e7:
            return -np.inf
        return float(self.terms.weight @ by_term)

    @np.errstate(all="ignore")
    def _expanded(self, theta: np.ndarray, p: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
        """By cell: its share of its term and the gradient of ln(p φ). By law: ln φ's second derivatives by cell."""
        terms = self.terms
        logs, bends = np.zeros(len(terms.cell_term)), []
        slopes = np.zeros((len(logs), len(theta)))
        slopes[:, self.odds] = self.slopes_of_log(p).take(terms.cell_edge, axis=0)
        for law, (family, own, cells) in enumerate(zip(self.families, self.slices, terms.cells, strict=True)):
            nudges = family.nudges(theta[own])
            moves = stencil(len(nudges)) * (0.0 if family.whole else nudges)
            values = np.maximum(terms.logs(law, family.form(*(theta[own] + moves).T[:, :, None])), _LEAST_LOG)
            logs[cells] = values[0]
            slopes[cells, own], bend = slopes_and_bends(values, nudges)
            bends.append(bend)
        return self._mixed(logs, p)[1], slopes, bends

    def _term_scores(self, shares: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        return np.add.reduceat(shares[:, None] * slopes, self.terms.first_cell)

    def scores(self, theta: np.ndarray) -> np.ndarray:
        by_term = self._term_scores(*self._expanded(theta, self.probabilities(theta))[:2])
        return by_term[self.terms.numerator] - by_term[self.terms.denominator]

    @np.errstate(all="ignore")
    def derivatives(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        terms, p = self.terms, self.probabilities(theta)
        shares, slopes, bends = self._expanded(theta, p)
        by_term, weights = self._term_scores(shares, slopes), shares * terms.weight[terms.cell_term]
        # Louis's identity: the information if each next state were known, less what not knowing it loses.
        centred = slopes.take(terms.mixed, axis=0) - by_term.take(terms.cell_term[terms.mixed], axis=0)
        information = -(centred.T * weights[terms.mixed]) @ centred
        sojourns = self.state_totals(np.bincount(terms.cell_edge, weights, len(self.sources)))
        of_p = self.slopes_of_log(p)
        information[self.odds, self.odds] += (of_p.T * sojourns * p) @ of_p
        for own, cells, bend in zip(self.slices, terms.cells, bends, strict=True):
            first, second = parameter_pairs(own.stop - own.start)
            curvature = np.empty_like(information[own, own])
            curvature[first, second] = curvature[second, first] = weights[cells] @ bend
            information[own, own] -= curvature
        return terms.weight @ by_term, information

    def entangled(self, undetermined: np.ndarray) -> np.ndarray:
        mask = undetermined.copy()
        for family, own in zip(self.families, self.slices, strict=True):
            if mask[own.start] or (mask[own].any() and not family.keeps_mean):
                mask[own] = True
        return mask
