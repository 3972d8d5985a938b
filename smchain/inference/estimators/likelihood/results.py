"""A maximum as statsmodels' likelihood results. Importing this loads statsmodels."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import linalg
from statsmodels.base.model import (
    GenericLikelihoodModel,
    GenericLikelihoodModelResults,
    LikelihoodModelResults,
    LikelihoodResultsWrapper,
)

from smchain.inference.estimators.likelihood.estimator import Maxima
from smchain.inference.estimators.likelihood.maximum import Objective


class SemiMarkovLikelihood(GenericLikelihoodModel):
    """The likelihood of a log's sojourns in the working parameters."""

    def __init__(self, maxima: Maxima, names: Sequence[str], observations: int) -> None:
        super().__init__(
            pd.Series(np.zeros(observations, dtype=np.int8), name="sojourn"), extra_params_names=list(names)
        )
        self._maxima, self.nobs, self.k_constant = maxima, observations, 0
        self.df_model, self.df_resid, self.k_extra = len(names), observations - len(names), 0

    def _parts(self, params: np.ndarray) -> list[tuple[Objective, np.ndarray]]:
        maxima = self._maxima
        return [
            (part.objective, np.asarray(params)[own]) for part, own in zip(maxima.parts, maxima.slices, strict=True)
        ]

    def loglike(self, params: np.ndarray) -> float:
        return float(sum(objective.value(theta) for objective, theta in self._parts(params)))

    def score(self, params: np.ndarray) -> np.ndarray:
        return np.concatenate([objective.derivatives(theta)[0] for objective, theta in self._parts(params)])

    def hessian(self, params: np.ndarray) -> np.ndarray:
        return -linalg.block_diag(*(objective.derivatives(theta)[1] for objective, theta in self._parts(params)))


def likelihood_results(
    maxima: Maxima, covariance: np.ndarray, names: Sequence[str], observations: int
) -> LikelihoodResultsWrapper:
    """Results with `params`, `bse`, `conf_int`, `llf`, `aic`, `bic`, `t_test`, `wald_test` and `summary`."""
    model = SemiMarkovLikelihood(maxima, names, observations)
    covariance = covariance.copy()
    covariance[maxima.irregular, maxima.irregular] = np.nan
    found = LikelihoodModelResults(model, maxima.theta, covariance)
    found.mle_retvals = {"converged": maxima.converged}
    return LikelihoodResultsWrapper(GenericLikelihoodModelResults(model, found))
