"""From a maximum to statsmodels' results, and to estimates and intervals of the reported parameters."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from smchain.inference.estimators.clusters import Clusters
from smchain.inference.estimators.likelihood.estimator import Maxima

if TYPE_CHECKING:
    from statsmodels.base.model import LikelihoodResultsWrapper

# A link's inverse, and that inverse's derivative as a function of its value.
_LINKS: dict[str, tuple[Callable[..., Any], Callable[..., Any]]] = {
    "identity": (lambda x: x, lambda value: 1.0),
    "log": (np.exp, lambda value: value),
    "logit": (special.expit, lambda value: value * (1 - value)),
}
NOT_CONVERGED = "did not converge"
WHOLE = "not a regular parameter: likelihood interval, no standard error"
ON_BOUNDARY = "on a boundary: likelihood interval, no standard error"


@dataclass(frozen=True, eq=False)
class Reported:
    """A parameter as the user sees it: `factor` times the inverse `link` of a function of the working parameters."""

    linked: Callable[[np.ndarray], float]
    slope: np.ndarray  # of `linked`, at the maximum
    link: str = "identity"
    factor: float = 1.0

    @classmethod
    def linear(cls, weights: np.ndarray, link: str = "identity", factor: float = 1.0) -> Reported:
        return cls(weights.__matmul__, weights, link, factor)

    def shown(self, linked: Any) -> Any:
        with np.errstate(over="ignore"):
            return self.factor * _LINKS[self.link][0](linked)


class ParameterTable:
    """The reported parameters of a fit. With `clusters`, the covariance is the sandwich over units."""

    def __init__(self, maxima: Maxima, reported: Sequence[Reported], clusters: Clusters | None) -> None:
        self._maxima, self._reported, self._clusters = maxima, reported, clusters
        self.working_covariance = maxima.covariance
        self._slopes = np.array([each.slope for each in reported]).reshape(len(reported), len(maxima.theta))
        if clusters is not None:
            self._moves = maxima.influence(clusters.units)
            self.working_covariance = clusters.inflation * self._moves @ self._moves.T
        self._linked = np.array([each.linked(maxima.theta) for each in reported])
        self.estimates = np.array([each.shown(value) for each, value in zip(reported, self._linked, strict=True)])
        self.irregular = (self._slopes[:, maxima.irregular] != 0).any(axis=1)

    @property
    def covariance(self) -> np.ndarray:
        """Of the reported parameters, and NaN for the irregular ones."""
        pairs = zip(self._reported, self.estimates, strict=True)
        stretch = [each.factor * _LINKS[each.link][1](value / each.factor) for each, value in pairs]
        slopes = self._slopes * np.where(self.irregular, np.nan, stretch)[:, None]
        return slopes @ self.working_covariance @ slopes.T

    def notes(self) -> list[str]:
        """For each parameter, why its figures are unusual, or nothing."""
        notes = [""] * len(self._reported)
        for part, own in zip(self._maxima.parts, self._maxima.slices, strict=True):
            for row in np.flatnonzero(self._slopes[:, own].any(axis=1)):
                if not part.converged:
                    notes[row] = NOT_CONVERGED
                elif self.irregular[row]:
                    notes[row] = WHOLE if self._slopes[row, own][part.objective.whole].any() else ON_BOUNDARY
        return notes

    def intervals(self, level: float) -> np.ndarray:
        """`[parameter, end]`: Wald's on the link's scale, or for an irregular parameter the profile likelihood's."""
        variance = self._variance(self._maxima.covariance)
        if self._clusters is not None:
            variance = np.maximum(variance, self._clusters.variances(self._slopes @ self._moves, level)[1])
        ends = self._linked[:, None] + np.outer(np.sqrt(variance), [-1, 1]) * special.ndtri((1 + level) / 2)
        for row in np.flatnonzero(self.irregular).tolist():
            ends[row] = self._profiled(self._reported[row], level)
        return np.array([each.shown(pair) for each, pair in zip(self._reported, ends, strict=True)]).reshape(-1, 2)

    def p_values(self) -> np.ndarray:
        """Wald's, for a value of 0 on the link's scale. They agree with the intervals, and are NaN if irregular."""
        with np.errstate(all="ignore"):
            size = np.where(self.irregular, np.nan, abs(self._linked))
            values = 2 * special.ndtr(-size / np.sqrt(self._variance(self._maxima.covariance)))
            if self._clusters is None:
                return values
            freedom = self._clusters.freedom(self._slopes @ self._moves)
            return np.maximum(
                values, 2 * special.stdtr(freedom, -size / np.sqrt(self._variance(self.working_covariance)))
            )

    def _variance(self, covariance: np.ndarray) -> np.ndarray:
        return ((self._slopes @ covariance) * self._slopes).sum(axis=1)

    def _profiled(self, reported: Reported, level: float) -> tuple[float, float]:
        """The range over the profile intervals. An end that the likelihood does not reach is infinite."""
        maxima, values = self._maxima, [reported.linked(self._maxima.theta)]
        limits = [np.concatenate([getattr(p.objective, side) for p in maxima.parts]) for side in ("lower", "upper")]
        whole = np.concatenate([part.objective.whole for part in maxima.parts])
        for index in np.flatnonzero(maxima.irregular & (reported.slope != 0)).tolist():
            for sign, end, limit in zip((-1, 1), maxima.profile_ends(index, level), limits, strict=True):
                unreached = end[index] == limit[index] and not (whole[index] and sign < 0)
                values.append(sign * reported.slope[index] * np.inf if unreached else reported.linked(end))
        return min(values), max(values)

    def frame(self, level: float) -> pd.DataFrame:
        lower, upper = self.intervals(level).T
        figures = {"estimate": self.estimates, "se": np.sqrt(np.diag(self.covariance)), "lower": lower, "upper": upper}
        return pd.DataFrame({**figures, "note": self.notes()})

    def results(self, names: Sequence[str], observations: int) -> LikelihoodResultsWrapper:
        """statsmodels' results for the working parameters."""
        from smchain.inference.estimators.likelihood.results import likelihood_results

        return likelihood_results(self._maxima, self.working_covariance, names, observations)
