"""A fit whose sojourn laws come from named families."""

from __future__ import annotations

import functools
from collections.abc import Hashable, Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from smchain.base.notes import Note
from smchain.errors import UndefinedError
from smchain.inference.estimators.likelihood.tables import ParameterTable, Reported
from smchain.inference.estimators.parametric.block import BlockLikelihood
from smchain.inference.estimators.parametric.estimator import Parametric, asked_families
from smchain.inference.estimators.shared_laws import law_name, seen_edges
from smchain.inference.fits.base import MaximisedLikelihood
from smchain.inference.fits.notes import tail_warnings
from smchain.inference.fits.parametric_notes import family_notes
from smchain.inference.fits.semi_markov import Fit
from smchain.inference.formulas import check_alpha, check_interval_options
from smchain.inference.parts import FitParts

if TYPE_CHECKING:
    from statsmodels.base.model import LikelihoodResultsWrapper


class ParametricFit(Fit):
    """What `smchain.fit` returns for a `family`: a `Fit`, with the parameters and the likelihood's results.

    Parameters are named like "up -> down: scale". Lengths (scale, median, high) are plain numbers in the log's
    units, or days for timestamps. The others (p, lam) count steps.
    """

    _estimator: Parametric

    @property
    def kind(self) -> str:
        return "parametric"

    def _estimate(self, data: FitParts, absorbing: np.ndarray) -> Parametric:
        settings, usable = data.settings, data.settings.usable(data.counts)
        asked = asked_families(settings.family or {}, *seen_edges(usable), data.space, settings.dependence)
        return Parametric(usable, absorbing, asked, settings.dependence, settings.criterion)

    def _estimator_notes(self) -> Iterator[Note]:
        yield from family_notes(self._estimator, self.family, self.states)
        yield from tail_warnings(self.parts, "the family alone")

    def _maximised(self) -> MaximisedLikelihood:
        maxima = self._estimator.maxima
        return MaximisedLikelihood(maxima.value, len(maxima.theta), self._estimator.observations)

    @property
    def families(self) -> dict[tuple[Hashable, Hashable], str]:
        """The family of each `(from, to)` transition."""
        return {(self.states[i], self.states[j]): name for (i, j), name in self._estimator.families.items()}

    @property
    def converged(self) -> bool:
        """Whether the likelihood's maximum was reached."""
        return self._estimator.maxima.converged

    def parameter_table(self, level: float = 0.95) -> pd.DataFrame:
        """One row a parameter: law, family, parameter, estimate, se, lower, upper, and a note if it is irregular."""
        check_interval_options(level, "auto")
        return pd.concat([self._described[0], self._table.frame(level)], axis=1)

    @property
    def params(self) -> pd.Series:
        """The estimates: each law's parameters, and the probability of each transition that has a rival."""
        return pd.Series(self._table.estimates, self._index, dtype=float)

    @property
    def bse(self) -> pd.Series:
        """The standard errors. An irregular parameter, such as a uniform law's end, has NaN."""
        return pd.Series(np.sqrt(np.diag(self._table.covariance)), self._index)

    def cov_params(self) -> pd.DataFrame:
        """The covariance of `params`."""
        return pd.DataFrame(self._table.covariance, self._index, self._index)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals of level 1 − `alpha`, made on the log or logit scale. The columns are 0 and 1."""
        check_alpha(alpha)
        return pd.DataFrame(self._table.intervals(1 - alpha), self._index)

    @functools.cached_property
    def likelihood(self) -> LikelihoodResultsWrapper:
        """statsmodels' results on the working scale of logarithms, with `summary()`, `t_test` and `wald_test`."""
        estimator, names = self._estimator, [""] * self.df_model
        if not names:
            raise UndefinedError("The log has no completed stay, so the likelihood has no parameter.")
        for fitted, edges, own in zip(estimator.blocks, estimator.block_edges, estimator.maxima.slices, strict=True):
            for index, edge in enumerate(edges[fitted.block.contrasts], own.start):
                names[index] = f"{self._edge_name(edge)}: log odds"
        for law in estimator.laws:
            names[law.own] = [f"{law.name}: {name}" for name in law.family.working]
        return self._table.results(names, estimator.observations)

    @property
    def selection(self) -> pd.DataFrame:
        """What "auto" compared: the whole fit's figures with each family in a law's place, NaN if it failed."""
        best, rows = self._maximised(), []
        for law in self._estimator.laws:
            for name, (gain, extra) in law.candidates.items():
                rival = best._replace(value=best.value + gain, parameters=best.parameters + extra)
                rows.append((law.name, name, rival.value, rival.aic, rival.bic, name == law.family.name))
        return pd.DataFrame(rows, columns=["law", "family", "loglikelihood", "aic", "bic", "chosen"])

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, {' and '.join(dict.fromkeys(self.families.values())) or 'no'} laws>"

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name not in ("likelihood", "_described", "_table")}

    def _edge_name(self, edge: int) -> str:
        return law_name(self.states, self._estimator.sources[edge], self._estimator.targets[edge], "transition")

    @property
    def _index(self) -> pd.Index:
        labels = self._described[0]
        return pd.Index([f"{law}: {name}" for law, name in zip(labels["law"], labels["parameter"], strict=True)])

    @functools.cached_property
    def _table(self) -> ParameterTable:
        clusters = self.parts.clusters if self.parts.settings.cluster else None
        return ParameterTable(self._estimator.maxima, self._described[1], clusters)

    @functools.cached_property
    def _described(self) -> tuple[pd.DataFrame, list[Reported]]:
        """The law, family and name of each reported parameter, and how it follows from the working ones."""
        estimator, rows = self._estimator, []
        family_of = list(estimator.families.values())
        for fitted, edges, own in zip(estimator.blocks, estimator.block_edges, estimator.maxima.slices, strict=True):
            for position, edge in enumerate(edges):
                if len(estimator.kernel.leaving(estimator.sources[edge])) > 1:
                    reported = _probability(fitted.block, own, position, estimator.maxima.theta)
                    rows.append((edge, self._edge_name(edge), family_of[edge], "probability", reported))
        for law in estimator.laws:
            for parameter in law.family.reported:
                weights = np.zeros(self.df_model)
                weights[law.own] = parameter.weights
                reported = Reported.linear(weights, parameter.link, parameter.factor(self.clock.step_number))
                rows.append((law.edges[-1], law.name, law.family.name, parameter.name, reported))
        rows.sort(key=lambda row: row[0])
        labels = pd.DataFrame([row[1:4] for row in rows], columns=["law", "family", "parameter"])
        return labels, [row[4] for row in rows]


def _probability(block: BlockLikelihood, own: slice, edge: int, best: np.ndarray) -> Reported:
    slope = np.zeros(len(best))
    slope[own] = block.logit_slopes(best[own], edge)
    return Reported(lambda theta: block.logit(theta[own], edge), slope, "logit")
