"""From inspections and the user's choices to the maximum of their likelihood."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse, special

from smchain.base.arguments import check_table_size
from smchain.base.labels import listing
from smchain.base.phrases import length_text, option
from smchain.errors import SmchainError, UndefinedError
from smchain.inference.estimators.clusters import Clusters, in_chunks
from smchain.inference.estimators.inspections import transitions
from smchain.inference.estimators.inspections.dynamics import Laws, Rates
from smchain.inference.estimators.inspections.emissions import Emissions
from smchain.inference.estimators.inspections.histories import VisitHistories, timed_states, whole_steps
from smchain.inference.estimators.inspections.likelihood import VisitLikelihood
from smchain.inference.estimators.inspections.search import Peak, highest, scattered
from smchain.inference.estimators.likelihood.estimator import Maxima
from smchain.inference.estimators.likelihood.maximum import maximise
from smchain.inference.estimators.parametric.estimator import asked_families
from smchain.inference.estimators.parametric.families import Family, family_of
from smchain.inference.estimators.parametric.selection import Gains, gains_over, parameter_cost
from smchain.inference.estimators.regression.design import DesignMatrix
from smchain.inference.estimators.shared_laws import law_numbers
from smchain.inference.formulas import delta_interval, normal_quantile
from smchain.inference.settings import check_choice
from smchain.models.semi_markov.sensitivity import Answer
from smchain.trajectories.inspections import Inspections
from smchain.trajectories.misclassification import Misclassified, Pairs, read_errors

if TYPE_CHECKING:
    from smchain.inference.parts import FitParts

_OTHER_STARTS = 2
_MOST_WORK = 2e11  # products in one pass, which then takes about a minute
# The end of a uniform law takes a search of its own, and visits seldom show one, so it is fitted only by name.
_CANDIDATES = ("geometric", "weibull", "poisson", "negative_binomial", "lognormal")


@dataclass(frozen=True)
class Choices:
    """The arguments of a fit that only inspections have."""

    allowed: Pairs | None = None
    misclassified: Misclassified | None = None
    first_visit: str = "right"
    formula: str | None = None

    def __post_init__(self) -> None:
        check_choice("first_visit", self.first_visit, ("right", "misread"))
        if self.first_visit == "misread" and self.misclassified is None:
            raise SmchainError("first_visit='misread' goes with misclassified=.")
        for name in ("allowed", "misclassified"):
            if isinstance(pairs := getattr(self, name), Iterator):
                object.__setattr__(self, name, list(pairs))


class VisitProblem:
    """A log and the choices, checked and in codes."""

    def __init__(self, parts: FitParts, choices: Choices) -> None:
        assert isinstance(parts.paths, Inspections)
        self.parts, self.log, self.choices, space = parts, parts.paths, choices, parts.space
        log = self.log
        if not len(log.records.gaps):
            raise UndefinedError("No unit is visited twice, so nothing is seen to change or to last.")
        self.absorbing = space.mask(parts.settings.absorbing, "absorbing") | (parts.down & (log.repairs == "never"))
        self.errors = read_errors(choices.misclassified, space, timed_states(log))
        if choices.allowed is not None:
            self.allowed = transitions.named_transitions(choices.allowed, space, self.absorbing)
        elif self.errors:
            raise SmchainError(
                f"With {option('misclassified')}, the visits do not show which jumps are real. Name them with "
                f"{option('allowed')}."
            )
        else:
            self.allowed = transitions.fewest_transitions(log, parts.down, self.absorbing)
        self.final = np.count_nonzero(self.allowed, axis=1) == 0  # the states with no way out
        self.emissions = Emissions(log, self.errors, choices.first_visit == "misread")
        self.design = None if choices.formula is None else DesignMatrix(choices.formula, log)
        self.patterns = np.zeros((1, 0)) if self.design is None else self.design.patterns
        self.pattern = np.zeros(len(log.units), dtype=np.int64) if self.design is None else self.design.of_unit

    @functools.cached_property
    def _in_time(self) -> tuple[VisitHistories, np.ndarray]:
        return VisitHistories.of(self.log, self.log.records.elapsed, np.zeros(len(self.log.units)), self.pattern)

    def _rates(self, allowed: np.ndarray) -> tuple[VisitLikelihood, np.ndarray]:
        """The likelihood of a process, and a start: each state is left as often as it is seen to be."""
        histories, records = self._in_time[0], self.log.records
        rates, pairs = Rates(allowed, histories), self.log.visit_pairs().to_numpy()
        later, size = ~records.is_first[1:], len(allowed)
        weight = self.log.unit_weights[records.unit[1:][later]]
        time = np.bincount(records.seen[:-1][later], weight * records.gaps, size)[:size]
        time += np.average(records.gaps, weights=weight)
        seen = pairs[rates.sources, rates.targets] + 0.5
        leaving = (pairs.sum(axis=1) - pairs.diagonal() + 0.5) / time
        crude = leaving[rates.sources] * seen / np.bincount(rates.sources, seen)[rates.sources]
        likelihood = VisitLikelihood(histories, rates, self.emissions, self.patterns)
        return likelihood, likelihood.start(np.log(crude))

    def _refuse_impossible(self, likelihood: VisitLikelihood, theta: np.ndarray, of_unit: np.ndarray, why: str) -> None:
        if likelihood.value(theta) > -np.inf:
            return
        histories, log = likelihood.histories, self.log
        impossible = likelihood.passes(theta, histories).chance[histories.visits_of(of_unit)] == 0
        row = int(impossible.argmax())
        unit, time = log.units[log.records.unit[row]], log.visits["time"].iloc[row]
        before, state = log.visits["state"].iloc[[row - 1, row]].tolist()
        raise SmchainError(
            f"Unit {listing([unit])} is found in {listing([state])} at {time}, after {listing([before])}, which {why} "
            f"Units like this: {log.unit_weights[np.unique(log.records.unit[impossible])].sum():,}."
        )

    def _checked_rates(self) -> tuple[VisitLikelihood, np.ndarray]:
        likelihood, start = self._rates(self.allowed)
        why = (
            f"the allowed jumps cannot explain. Add one to {option('allowed')}, or if the state may be seen wrongly "
            f"say so with {option('misclassified')}."
        )
        self._refuse_impossible(likelihood, start, self._in_time[1], why)
        return likelihood, start

    def process(self) -> VisitSolution:
        """The Markov process."""
        likelihood, start = self._checked_rates()
        return VisitSolution(self, highest(likelihood, scattered(likelihood, start, _OTHER_STARTS)), self._in_time[1])

    @functools.cached_property
    def missing_jumps(self) -> np.ndarray:
        """The jumps left out by default, if a Markov process fits far better with them (p under 0.01)."""
        wider = self.allowed | transitions.seen_transitions(self.log)
        extra = wider & ~self.allowed & (self.choices.allowed is None)
        if not extra.any():
            return extra
        few, many = (
            maximise(likelihood.roughly(), start) for likelihood, start in map(self._rates, (self.allowed, wider))
        )
        doubtful = special.chdtrc(len(many.theta) - len(few.theta), max(2 * (many.value - few.value), 0)) < 0.01
        rates = np.zeros(wider.shape)
        rates[wider] = np.exp(many.theta[: np.count_nonzero(wider)])
        return extra & doubtful & (rates > 0.01 * rates.sum(axis=1, keepdims=True))

    def chain(self) -> VisitSolution:
        """The semi-Markov chain, climbed to from the Markov process."""
        log, settings, step = self.log, self.parts.settings, self.log.clock.step_number
        of_rates, crude = self._checked_rates()
        markov, (sources, targets) = maximise(of_rates.roughly(), crude).theta, np.nonzero(self.allowed)
        steps, put_off = whole_steps(log, transitions.fewest_jumps(self.allowed, timed_states(log)))
        ages = np.where(np.isnan(log.ages), -1, np.rint(log.ages / step)).astype(np.int64)
        histories, of_unit = VisitHistories.of(log, steps, ages, self.pattern)
        longest = int((steps + np.maximum(ages, 0)[log.records.unit]).max())
        self._refuse_too_fine(histories)

        law, rates = law_numbers(sources, targets, settings.dependence), np.exp(markov[: len(sources)])
        leaving = np.bincount(sources, rates)[sources]
        means = np.bincount(law, np.clip(1 / (leaving * step), 3, 30 * longest)) / np.bincount(law)
        asked = asked_families(settings.family or {}, sources, targets, self.parts.space, settings.dependence)
        names = [asked[sources[edge], targets[edge]] for edge in np.unique(law, return_index=True)[1]]
        known = {name: family_of(name, log.clock.rounded) for name in (*_CANDIDATES, "uniform")}
        if self.design is not None and "uniform" in names:
            raise SmchainError("Covariates cannot move the end of a uniform law. Name another family.")

        def model(families: list[Family]) -> tuple[VisitLikelihood, np.ndarray]:
            laws = Laws(self.allowed, law, families, means, log.clock.rounded)
            likelihood = VisitLikelihood(histories, laws, self.emissions, self.patterns)
            start = likelihood.start(laws.start_at(np.maximum(rates / leaving, 0.03), means, longest))
            start[likelihood.errors] = np.clip(markov[of_rates.errors], -4, 4)
            return likelihood, start

        why = f"a chain with these laws cannot do in steps of {length_text(log.clock.step)}. Try a shorter step."
        self._refuse_impossible(*model([known["geometric"]] * len(names)), of_unit, why)
        families, candidates = _chosen(model, names, known, parameter_cost(settings.criterion, histories.gap_count))
        likelihood, start = model(families)
        peak = highest(likelihood, [*scattered(likelihood, start, _OTHER_STARTS), *candidates.start])
        if peak.value == -np.inf:
            raise UndefinedError("With these families some visits are all but impossible. Try another family.")
        return VisitSolution(self, peak, of_unit, put_off, tuple(names), candidates.gains)

    def _refuse_too_fine(self, histories: VisitHistories) -> None:
        lengths = histories.time[histories.bounds[1:] - 1].astype(float)
        # Where no state is both entered and left, only the first sojourn is followed, and the work is linear.
        passed = np.count_nonzero(self.allowed[self.allowed.any(axis=0)])
        if passed * (lengths @ lengths) + 20 * lengths.sum() > _MOST_WORK:
            raise SmchainError(
                f"The histories last up to {lengths.max():,.0f} steps, and the work grows with the square of that. "
                f"Read the log with a longer {option('step')}, or fit a Markov process."
            )


@dataclass
class _Candidates:
    gains: dict[int, Gains] = field(default_factory=dict)  # by law chosen
    start: list[np.ndarray] = field(default_factory=list)  # where the choice ended, if there was one


def _chosen(
    model: Callable[[list[Family]], tuple[VisitLikelihood, np.ndarray]],
    names: list[str],
    known: Mapping[str, Family],
    penalty: float,
) -> tuple[list[Family], _Candidates]:
    """The families. Those left open begin as geometric, and are chosen in turn with the others kept."""
    families, found = [known["geometric" if name == "auto" else name] for name in names], _Candidates()
    if "auto" not in names:
        return families, found
    likelihood, start = model(families)
    best = maximise(likelihood.roughly(), start)
    for law in (law for law, name in enumerate(names) if name == "auto"):
        assert isinstance(best.objective, VisitLikelihood) and isinstance(best.objective.dynamics, Laws)
        fits, own = {"geometric": best}, best.objective.dynamics.slices[law]
        mean = min(1 + math.exp(best.theta[own.start]), 100 * best.objective.dynamics.means[law])
        for name in _CANDIDATES[1:]:
            likelihood = model([*families[:law], known[name], *families[law + 1 :]])[0]
            start = np.concatenate([best.theta[: own.start], known[name].start(mean), best.theta[own.stop :]])
            fits[name] = maximise(likelihood.roughly(), start)
        winner = min(fits, key=lambda name: penalty * len(fits[name].theta) - 2 * fits[name].value)
        families[law], best = known[winner], fits[winner]
        found.gains[law] = gains_over(best, fits)
    found.start.append(best.theta)
    return families, found


def clusters_of(log: Inspections, kind: np.ndarray) -> Clusters:
    """The units, each of which is one observation of its `kind`."""
    if log.unit_count < 2:
        raise SmchainError("This compares the units with one another, but the log has only one.")
    check_table_size(log.unit_count, "Give cluster=False, which needs only the counts.")
    kinds = np.repeat(kind, log.unit_weights)
    return Clusters(sparse.csc_array((np.ones(len(kinds)), (np.arange(len(kinds)), kinds))))


@dataclass(frozen=True, eq=False)
class VisitSolution:
    """A problem's maximum. `of_unit` gives each unit's place among the likelihood's histories."""

    problem: VisitProblem
    peak: Peak
    of_unit: np.ndarray
    put_off: int = 0  # visits moved to a later step
    asked: tuple[str, ...] = ()  # by law, a family's name or "auto"
    candidates: Mapping[int, Gains] = field(default_factory=dict)

    @property
    def likelihood(self) -> VisitLikelihood:
        return self.peak.objective

    @functools.cached_property
    def maxima(self) -> Maxima:
        return Maxima([self.peak], [np.arange(len(self.likelihood.histories))])

    @functools.cached_property
    def clusters(self) -> Clusters | None:
        """The units, if the fit's intervals allow for units that differ."""
        return clusters_of(self.problem.log, self.of_unit) if self.problem.parts.settings.cluster else None

    @property
    def in_steps(self) -> bool:
        """Whether the histories count steps, as those of a chain do."""
        return isinstance(self.likelihood.dynamics, Laws)

    def own(self, theta: np.ndarray, row: np.ndarray) -> np.ndarray:
        """The parameters of the dynamics at one row of covariates."""
        return self.likelihood.at_covariates(theta, row[None])[0]

    def own_weights(self, row: np.ndarray) -> np.ndarray:
        """The matrix by which `own` multiplies θ."""
        return np.array([self.own(axis, row) for axis in np.eye(len(self.peak.theta))]).T

    def resampled(self, weight: np.ndarray) -> VisitSolution:
        """The same model, with each history seen so many times."""
        return replace(self, peak=highest(self.likelihood.reweighted(weight), [self.peak.theta]))

    def _slopes(self, function: Callable[[np.ndarray], np.ndarray], value: np.ndarray) -> np.ndarray:
        """How `value` = `function(θ)` moves with each independent error of θ, along a last axis. Infinities stay."""
        theta, slopes = self.peak.theta, np.zeros((*value.shape, len(self.peak.theta)))
        for index, axis in enumerate(self.maxima.root.T):
            if (length := abs(axis).max()) > 1e-12:
                move = 1e-4 * axis / length
                up, down = (np.where(np.isfinite(value), function(theta + sign * move), 0) for sign in (1, -1))
                slopes[..., index] = (up - down) * length / 2e-4
        return np.where(np.isnan(value)[..., None], np.nan, slopes)

    def errors(self, function: Callable[[np.ndarray], np.ndarray], value: np.ndarray) -> np.ndarray:
        """The delta method for `value` = `function(θ)`, by differences. An infinite value gets 0."""
        return np.hypot.reduce(self._slopes(function, value), axis=-1, initial=0)

    def _error_and_margin(self, slopes: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
        """The standard error, and half the interval. Clustering never narrows that."""
        se = np.hypot.reduce(slopes, axis=-1, initial=0)
        if (clusters := self.clusters) is None:
            return se, normal_quantile(level) * se
        moves = np.linalg.pinv(self.maxima.root) @ self.maxima.influence(clusters.units)
        flat = slopes.reshape(se.size, -1)
        by_chunk = [clusters.variances(flat[rows] @ moves, level) for rows in in_chunks(se.size, len(clusters))]
        clustered, widened = np.sqrt(np.hstack(by_chunk)).reshape(2, *se.shape)
        return clustered, normal_quantile(level) * np.maximum(se, widened)

    def interval(
        self, function: Callable[[np.ndarray], np.ndarray], level: float, ceiling: np.ndarray | float = np.inf
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """A function of θ with values from 0 to `ceiling`: its estimate, standard error, lower and upper end."""
        value = function(self.peak.theta)
        se, margin = self._error_and_margin(self._slopes(function, value), level)
        answer = Answer(value, list, lambda: np.zeros(0), ceiling=ceiling)
        ends = np.array(delta_interval(answer, margin, "logit"))
        if np.ndim(ceiling):
            ends = np.where(np.isinf(ceiling), delta_interval(answer, margin, "log"), ends)
        others = [function(theta) for theta in self.peak.alternatives(level)]
        return value, se, np.fmin.reduce([ends[0], *others]), np.fmax.reduce([ends[1], *others])
