"""Where the odds of the next states and the parameters of the laws lie in θ."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from smchain.inference.estimators.likelihood.maximum import end_to_end
from smchain.inference.estimators.parametric.families import Family


class OddsAndLaws:
    """θ holds the log odds of each edge against its state's first, and then each law's working parameters.

    The edges are sorted by their `sources`, and those with odds of their own are the `contrasts`. The bounds follow
    from `means`, which are rough mean lengths of the laws in steps.
    """

    def __init__(self, sources: np.ndarray, families: Sequence[Family], means: np.ndarray, largest_odds: float) -> None:
        self.sources, self.families = sources, tuple(families)
        self.first_edge = np.searchsorted(sources, sources)
        is_first = self.first_edge == np.arange(len(sources))
        self.contrasts = np.flatnonzero(~is_first)
        self._firsts, self._state = np.flatnonzero(is_first), np.cumsum(is_first) - 1
        self._siblings = sources[:, None] == sources[self.contrasts]
        self._own = 1.0 * (np.arange(len(sources))[:, None] == self.contrasts)
        self.odds = slice(0, len(self.contrasts))
        self.slices = end_to_end([len(family.working) for family in families], self.odds.stop)

        bounds = [(-largest_odds, largest_odds)] * len(self.contrasts)
        self.whole = np.zeros(self.slices[-1].stop, dtype=bool)
        for family, own, mean in zip(families, self.slices, means, strict=True):
            bounds += family.bounds(mean)
            self.whole[own] = family.whole
        self.lower, self.upper = np.array(bounds, dtype=float).T

    def start_at(self, shares: np.ndarray, means: np.ndarray, longest: int) -> np.ndarray:
        """θ for rough shares of the edges and means of the laws. A law with an end gets one beyond `longest`."""
        laws = [family.start(mean) for family, mean in zip(self.families, means, strict=True)]
        theta = np.concatenate([np.log(shares / shares[self.first_edge])[self.contrasts], *laws])
        return np.where(self.whole, np.maximum(theta, longest + 1), theta)

    def state_totals(self, values: np.ndarray) -> np.ndarray:
        """`[..., edge]`: the sum of the values over the edges that leave the same state."""
        return np.add.reduceat(values, self._firsts, axis=-1)[..., self._state]

    def probabilities(self, theta: np.ndarray) -> np.ndarray:
        """`[..., edge]`: p."""
        odds = np.ones((*theta.shape[:-1], len(self.sources)))
        odds[..., self.contrasts] = np.exp(theta[..., self.odds])
        return odds / self.state_totals(odds)

    def probability_slopes(self, theta: np.ndarray) -> np.ndarray:
        """`[edge, contrast]`: the derivative of ln p."""
        return self.slopes_of_log(self.probabilities(theta))

    def slopes_of_log(self, p: np.ndarray) -> np.ndarray:
        """The same from p."""
        return self._own - self._siblings * p[self.contrasts]

    def rivals(self, edge: int) -> np.ndarray:
        """The mask of the other edges that leave the same state."""
        return (self.sources == self.sources[edge]) & (np.arange(len(self.sources)) != edge)

    def logit(self, theta: np.ndarray, edge: int) -> float:
        """The log odds of an edge against all its rivals."""
        p = self.probabilities(theta)
        return math.log(p[edge] / p[self.rivals(edge)].sum())

    def logit_slopes(self, theta: np.ndarray, edge: int) -> np.ndarray:
        """The derivatives of `logit` in θ."""
        rivals, p, of_log = self.rivals(edge), self.probabilities(theta), self.probability_slopes(theta)
        slopes = np.zeros(len(theta))
        slopes[self.odds] = of_log[edge] - p[rivals] @ of_log[rivals] / p[rivals].sum()
        return slopes
