"""One state's cause-specific hazards, each with the baseline of a named family.

Covariates multiply the hazard. With a lognormal baseline they speed up time instead, which keeps every unit's law
lognormal. Either way a positive coefficient brings the jump sooner.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from smchain.inference.counts import Counts
from smchain.inference.estimators.likelihood.differences import parameter_pairs, slopes_and_bends, stencil
from smchain.inference.estimators.parametric.families import Family
from smchain.inference.estimators.parametric.selection import usable_family
from smchain.inference.estimators.regression.state_hazards import CauseSlopes, Expansion, HazardLikelihood, log_ending
from smchain.laws.base import SojournLaw
from smchain.laws.log_forms import LogForm, QuickResidual
from smchain.laws.stepwise import competing_laws
from smchain.models.semi_markov.sensitivity import Gradient

# Where no family names a unit's law, its cumulative hazard is exact at these ages and straight between them.
_AGES = np.unique(np.rint(np.r_[np.arange(200), np.geomspace(200, 1e8, 1300), np.geomspace(1e8, 1e80, 700)]))
_LARGEST_HAZARD, _LARGEST_LOG = 1e25, 200.0
_NUDGE = 1e-4  # of a factor


def speeds_up_time(family: Family) -> bool:
    return family.name == "lognormal"


def _form(family: Family, baseline: np.ndarray, effect: np.ndarray | float) -> tuple[LogForm, np.ndarray | float]:
    """The law, and the multiple of its hazard, for the linear predictor `effect`."""
    if speeds_up_time(family):
        return family.form(baseline[0] - effect, *baseline[1:]), 1.0
    return family.form(*baseline), np.exp(np.clip(effect, -_LARGEST_LOG, _LARGEST_LOG))


class ShapedHazards(HazardLikelihood):
    """`names[next state]` is the name of each baseline's family."""

    def __init__(
        self, counts: Counts, pattern: np.ndarray, patterns: np.ndarray, modelled: np.ndarray, names: Mapping[int, str]
    ) -> None:
        super().__init__(counts, pattern, patterns)
        self._rows = self._patterns[self._pattern]
        self._means = np.maximum(self._ends @ counts.count.astype(float) / self.completed, 1)
        pairs = zip(self.targets.tolist(), self.completed, strict=True)
        self.families = [usable_family(names[target], jumps, counts.clock.rounded) for target, jumps in pairs]
        typical = np.maximum(self._means, self._ends.max())
        self._lay_out([family.bounds(mean) for family, mean in zip(self.families, typical, strict=True)], modelled)

    def start(self) -> np.ndarray:
        theta = np.zeros(len(self.whole))
        for family, own, mean in zip(self.families, self.baselines, self._means, strict=True):
            theta[own] = family.start(mean)
        return theta

    def _local(self, theta: np.ndarray, cause: int, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A cause's baseline parameters, and the linear predictor of each design row."""
        return theta[self.baselines[cause]], self.terms_of(cause, rows) @ theta[self.coefficients[cause]]

    @np.errstate(all="ignore")
    def cause_exposure(self, cause: int, baseline: np.ndarray, effect: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """a, and the logarithm of the last step's rate."""
        family, ends = self.families[cause], self._ends.astype(float)
        form, multiple = _form(family, baseline, effect)
        outlasted = form.sf(ends - self.done)
        entered = form.sf(self.counts.entry_age.astype(float)) if self.counts.entry_age.any() else 0.0
        form, last_multiple = _form(family, baseline, effect[self.done])
        before, ends = outlasted[self.done], ends[self.done]
        # The chance of ending in the step keeps its precision where the difference of two logarithms would not.
        log_chance = form.pmf(ends) - before
        rate = np.where(log_chance < -1, -np.log1p(-np.exp(log_chance)), before - form.sf(ends))
        log_rate = np.where(log_chance < -30, log_chance, np.log(rate))
        return multiple * (entered - outlasted), log_rate + np.log(last_multiple)

    def exposure(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        causes = range(len(self.targets))
        accrued, logs = zip(*(self.cause_exposure(j, *self._local(theta, j, self._rows)) for j in causes), strict=True)
        return np.array(accrued), np.exp(np.clip(logs, -700, 300))

    def cause_slopes(self, theta: np.ndarray, cause: int) -> CauseSlopes:
        return _Differences(self, cause, *self._local(theta, cause, self._rows), self.terms_of(cause, self._rows))

    @np.errstate(all="ignore")
    def value(self, theta: np.ndarray) -> float:
        (accrued, last), count = self.exposure(theta), self.counts.count
        jumps = np.log(last[self.cause, np.arange(len(self.cause))]) + log_ending(last.sum(axis=0))
        value = float(count[self.done] @ jumps - count @ accrued.sum(axis=0))
        return value if np.isfinite(value) else -np.inf

    def derivatives(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        expansion, ones = Expansion(self, theta), np.ones((len(self.targets), len(self.done), 1))
        score = expansion.scores(ones, sparse.csc_array(self.counts.count[None].astype(float)))[0, 0]
        return score, expansion.information(ones, ones[0])

    def scores(self, theta: np.ndarray) -> np.ndarray:
        ones = np.ones((len(self.targets), len(self.done), 1))
        return Expansion(self, theta).scores(ones, sparse.eye_array(len(self.done), format="csc"))[0]

    def transitions(
        self, theta: np.ndarray, row: np.ndarray, factors: np.ndarray
    ) -> tuple[np.ndarray, list[SojournLaw]]:
        if len(self.targets) == 1 and factors[0] == 1:
            family, (baseline, (effect,)) = self.families[0], self._local(theta, 0, row[None])
            if effect == 0 or family.name in ("weibull", "lognormal"):
                shift = effect / np.exp(baseline[1]) if family.name == "weibull" else effect
                first = np.clip(baseline[0] - shift, -_LARGEST_LOG, _LARGEST_LOG)
                return np.ones(1), [family.law(self.counts.clock.step_number, first, *baseline[1:])]
        return _laws(self._cumulative(theta, row) * factors[:, None])

    def _cumulative(self, theta: np.ndarray, row: np.ndarray) -> np.ndarray:
        """`[cause, age]`: the cumulative hazards."""
        causes = enumerate(self.families)
        return np.array([_cumulative(family, *self._local(theta, j, row[None])) for j, family in causes])

    def measure_slopes(
        self, theta: np.ndarray, row: np.ndarray, factors: np.ndarray, gradient: Gradient, first_edge: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """By central differences: a gradient's mean is linear in the kernel, so no measure is solved again."""
        cumulative = self._cumulative(theta, row)

        def slope(cause: int, moved: list[np.ndarray], nudge: float) -> np.ndarray:
            means = []
            for own in moved:
                chances, laws = _laws(
                    np.where(np.arange(len(factors))[:, None] == cause, own, cumulative) * factors[:, None]
                )
                edges = enumerate(zip(chances, laws, strict=True), first_edge)
                means.append(np.sum([p * gradient.mean(edge, QuickResidual(law, 0)) for edge, (p, law) in edges], 0))
            return (means[0] - means[1]) / (2 * nudge)

        slopes, by_factor = np.zeros((gradient.outputs, len(theta))), np.zeros((gradient.outputs, len(factors)))
        for cause, family in enumerate(self.families):
            (baseline, effect), own = self._local(theta, cause, row[None]), self.baselines[cause]
            for index, step in enumerate(np.diag(family.nudges(baseline) / 10)):
                moved = [_cumulative(family, baseline + sign * step, effect) for sign in (1, -1)]
                slopes[:, own.start + index] = slope(cause, moved, step[index])
            by_factor[:, cause] = slope(cause, [cumulative[cause] * (1 + sign * _NUDGE) for sign in (1, -1)], _NUDGE)
            by_effect = -slopes[:, own.start] if speeds_up_time(family) else by_factor[:, cause]
            slopes[:, self.coefficients[cause]] = by_effect[:, None] * self.terms_of(cause, row[None])
        return slopes, by_factor


@np.errstate(all="ignore")
def _cumulative(family: Family, baseline: np.ndarray, effect: np.ndarray) -> np.ndarray:
    form, multiple = _form(family, baseline, float(effect[0]))
    return -multiple * form.sf(_AGES)


def _laws(cumulative: np.ndarray) -> tuple[np.ndarray, list[SojournLaw]]:
    """From `[cause, age]`, up to the age that no sojourn reaches."""
    reached = np.logical_and.accumulate(cumulative.sum(axis=0) < 800).sum()
    ages = _AGES[: reached + 1]
    gains = np.diff(np.nan_to_num(cumulative[:, : reached + 1], nan=_LARGEST_HAZARD).clip(0, _LARGEST_HAZARD))
    return competing_laws(ages[:-1], gains / np.diff(ages))


class _Differences(CauseSlopes):
    """Finite differences in the baseline's parameters and in the linear predictor, for all rows at once."""

    @np.errstate(all="ignore")
    def __init__(
        self, state: ShapedHazards, cause: int, baseline: np.ndarray, effect: np.ndarray, terms: np.ndarray
    ) -> None:
        nudges, size = state.families[cause].nudges(baseline), len(baseline)
        # How each of those moves with the cause's parameters, as `[row, parameter]`.
        width = size + terms.shape[1]
        chain = [np.broadcast_to(each, (len(terms), width)) for each in np.eye(size, width)]
        if terms.shape[1]:
            nudges = np.append(nudges, nudges[0])
            chain.append(np.hstack([np.zeros((len(terms), size)), terms]))
        self._chain = [np.concatenate([each, each[state.done]]) for each in chain]
        values = [
            np.concatenate(state.cause_exposure(cause, baseline + move[:size], effect + move[size:].sum()))
            for move in stencil(len(nudges)) * nudges
        ]
        local, self._bends = slopes_and_bends(np.clip(values, -1e100, 1e100), nudges)
        slopes = sum(slope[:, None] * each for slope, each in zip(local.T, self._chain, strict=True))
        self.accrued, self.log_last = np.split(slopes, [len(terms)])

    def curvature(self, by_accrued: np.ndarray, by_log_last: np.ndarray) -> np.ndarray:
        weights, parts = np.concatenate([by_accrued, by_log_last]), []
        for i, j, bend in zip(*parameter_pairs(len(self._chain)), self._bends.T, strict=True):
            part = (self._chain[i].T * (weights * bend)) @ self._chain[j]
            parts.append(part if i == j else part + part.T)
        return np.sum(parts, axis=0)
