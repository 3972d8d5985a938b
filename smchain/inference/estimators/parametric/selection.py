"""Fitting one block, and choosing the families that were left open."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from smchain.inference.estimators.likelihood.maximum import Maximum, maximise, refine
from smchain.inference.estimators.parametric.block import BlockLikelihood
from smchain.inference.estimators.parametric.families import FAMILIES, Family, family_of
from smchain.inference.estimators.parametric.terms import Terms

# With fewer completed sojourns, a narrow law wins by fitting them closely and then gives far too narrow intervals.
ENOUGH_TO_CHOOSE = 10
ENOUGH_FOR_A_SHAPE = 3
_MOST_SWEEPS = 5
_TIE = 1e-6

# By family: its log-likelihood (NaN if it did not converge) and its number of parameters, less those of the choice.
Gains = dict[str, tuple[float, int]]


def gains_over(best: Maximum, fits: Mapping[str, Maximum]) -> Gains:
    return {
        name: (fit.value - best.value if fit.converged else np.nan, len(fit.theta) - len(best.theta))
        for name, fit in fits.items()
    }


def parameter_cost(criterion: str, observations: int) -> float:
    """What a parameter costs in −2 ln L."""
    return 2.0 if criterion == "aic" else math.log(max(observations, 1))


@dataclass(frozen=True, eq=False)
class FittedBlock:
    """A block's best fit. `candidates` holds, for each law that was chosen, the fit with each family in its place."""

    block: BlockLikelihood
    maximum: Maximum
    candidates: dict[int, dict[str, Maximum]]

    def resampled(self, terms: Terms) -> np.ndarray:
        """The parameters of the same families for `terms`, which are the block's own reweighted."""
        block, best = self.block, self.maximum
        # Only a single regular peak is sure to be found again from nearby.
        if self._has_one_regular_peak and not terms.contested():
            guess = best.theta + (terms.counts.count - block.terms.counts.count) @ self._influence
            if (theta := refine(block.reweighted(terms), guess)) is not None:
                return theta
        seen = Terms(terms.counts.recounted(terms.counts.count), terms.sources, terms.targets, terms.law)
        return fit_block(seen, [family.name for family in block.families], 0.0).maximum.theta

    @functools.cached_property
    def _has_one_regular_peak(self) -> bool:
        return self.maximum.converged and not self.maximum.irregular.any() and not self.block.terms.contested()

    @functools.cached_property
    def _influence(self) -> np.ndarray:
        """`[row, parameter]`: how one more sojourn of each kind moves the maximum."""
        return self.block.scores(self.maximum.theta) @ self.maximum.covariance


def fit_block(terms: Terms, names: Sequence[str], penalty: float) -> FittedBlock:
    """`names` gives each law's family or "auto", and `penalty` is the `parameter_cost`.

    Laws that share censored sojourns are chosen one at a time with the others' families kept, until none changes.
    """
    rounded = terms.counts.clock.rounded
    families = [usable_family(name, completed, rounded) for name, completed in zip(names, terms.completed, strict=True)]
    block, contested = BlockLikelihood(terms, families), terms.contested()
    best = _highest(block, (block.start(favoured) for favoured in (None, *contested)))
    open_laws = [law for law, name in enumerate(names) if name == "auto" and terms.completed[law] >= ENOUGH_TO_CHOOSE]
    fitted, candidates, settled = {block.families: best}, dict[int, dict[str, Maximum]](), 0

    def cost(maximum: Maximum) -> tuple[bool, float]:
        return not maximum.converged, penalty * len(maximum.theta) - 2 * maximum.value

    for law in sorted(open_laws, key=lambda law: -terms.completed[law]) * _MOST_SWEEPS:
        if settled == len(open_laws):
            break
        candidates[law] = {}
        for name in FAMILIES:
            key = (*block.families[:law], family_of(name, rounded), *block.families[law + 1 :])
            if key not in fitted:
                fitted[key] = _with_family(block, best.theta, law, BlockLikelihood(terms, key), law in contested)
            candidates[law][name] = fitted[key]
        least, settled = min(map(cost, candidates[law].values())), settled + 1
        winner = next(fit for fit in candidates[law].values() if cost(fit) <= (least[0], least[1] + _TIE))
        if winner is not best:
            assert isinstance(winner.objective, BlockLikelihood)
            block, best, settled = winner.objective, winner, 1
    return FittedBlock(block, best, candidates)


def usable_family(name: str, completed: float, rounded: bool) -> Family:
    """The named family, or the geometric where it is left open or too few sojourns have ended."""
    if name == "auto" or (len(FAMILIES[name].working) > 1 and completed < ENOUGH_FOR_A_SHAPE):
        return FAMILIES["geometric"]
    return family_of(name, rounded)


def _highest(block: BlockLikelihood, starts: Iterable[np.ndarray]) -> Maximum:
    best, *others = (maximise(block, start) for start in starts)
    for other in others:
        if other.value > best.value + (_TIE if best.converged else -_TIE):
            best = other
    return best


def _with_family(old: BlockLikelihood, theta: np.ndarray, law: int, new: BlockLikelihood, contested: bool) -> Maximum:
    """The fit with one law's family replaced, starting the rest from where they were."""
    before, after = theta[: old.slices[law].start], theta[old.slices[law].stop :]
    warm = np.concatenate([before, new.start()[new.slices[law]], after])
    return _highest(new, [warm, new.start(law)] if contested else [warm])
