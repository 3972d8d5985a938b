"""What a regression and a frailty fit share: the hazards, the table of their baselines, and their notes."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from smchain.base.notes import Note
from smchain.errors import SmchainError, UndefinedError
from smchain.inference.estimators.clusters import Clusters
from smchain.inference.estimators.likelihood.tables import ParameterTable, Reported
from smchain.inference.estimators.parametric.selection import ENOUGH_FOR_A_SHAPE, ENOUGH_TO_CHOOSE
from smchain.inference.estimators.regression.estimator import AtCovariates, Baseline, Hazards, PatternCounts
from smchain.inference.estimators.regression.shaped import ShapedHazards
from smchain.inference.estimators.shared_laws import law_name
from smchain.inference.fits.base import MaximisedLikelihood
from smchain.inference.fits.unit_spread import Frailty, frail_transitions
from smchain.inference.formulas import check_interval_options
from smchain.inference.parts import FitParts

_CANDIDATES = ("geometric", "weibull", "lognormal")


class HazardModel:
    """The fitted hazards of a log. `patterns` holds the distinct design rows, and `of_unit` each unit's."""

    def __init__(
        self, parts: FitParts, baseline: Baseline, patterns: np.ndarray, of_unit: np.ndarray, modelled: np.ndarray
    ) -> None:
        self.parts, self.of_unit, self._asked = parts, of_unit, baseline
        rows = PatternCounts.of(parts.log, of_unit, by_unit=parts.settings.frailty)
        if not rows.counts.completed.any():
            raise UndefinedError("No stay of known age is seen to end, so there is no hazard to estimate.")
        frail = frail_transitions(parts, rows) if parts.settings.frailty else np.zeros(modelled.shape, dtype=bool)
        self._hazards_with = functools.partial(Hazards, rows, patterns, modelled, frail=frail)
        self.hazards = (
            self._hazards_with(baseline) if isinstance(baseline, str) else self._with_families(baseline, rows)
        )
        self.frailty = Frailty(self.hazards, parts) if parts.settings.frailty else None

    def _with_families(self, asked: Mapping[tuple[int, int], str], rows: PatternCounts) -> Hazards:
        """Each "auto" is chosen in turn, with the others as they stand."""
        if "uniform" in asked.values():
            raise SmchainError(
                "A uniform law ends with a certain jump, which no factor can scale. Name another family."
            )
        counts = rows.counts
        jumps = {(i, j): counts.count[(counts.state == i) & (counts.next_state == j)].sum() for i, j in asked}
        names = {pair: "geometric" if name == "auto" else name for pair, name in asked.items()}
        best = self._hazards_with(names)
        for pair in (pair for pair, name in asked.items() if name == "auto" and jumps[pair] >= ENOUGH_TO_CHOOSE):
            rivals = [self._hazards_with({**names, pair: name}) for name in _CANDIDATES[1:]]
            best = min([best, *rivals], key=self._cost)
            names = dict(best.baseline)  # type: ignore[arg-type]
        return best

    def _cost(self, hazards: Hazards) -> tuple[bool, float]:
        return not hazards.maxima.converged, getattr(_maximised(hazards), self.parts.settings.criterion)

    @property
    def maximised(self) -> MaximisedLikelihood:
        return _maximised(self.hazards)

    def table(self, reported: Sequence[Reported]) -> ParameterTable:
        """Estimates and intervals of functions of the parameters, clustered by unit if the fit is."""
        clusters = None
        if self.parts.settings.cluster:
            hazards = self.hazards
            typical = AtCovariates(
                hazards, np.zeros(hazards.patterns.shape[1]), np.zeros(len(self.parts.space), dtype=bool)
            )
            clusters = Clusters.of(typical, self.parts.paths)
        return ParameterTable(self.hazards.maxima, reported, clusters)

    def transition_name(self, state: int, target: int) -> str:
        return law_name(self.parts.space.labels, state, target, "transition")

    def _shaped(self) -> Iterator[tuple[int, ShapedHazards, int]]:
        """The state, its hazards and the cause, for each baseline that has a family."""
        for state, each in self.hazards.risk_sets.items():
            if isinstance(each, ShapedHazards):
                yield from ((state, each, cause) for cause in range(len(each.targets)))

    def parameter_table(self, level: float) -> pd.DataFrame:
        """As `ParametricFit.parameter_table`. It has no rows where the baseline has no family."""
        check_interval_options(level, "auto")
        labels, reported, step = [], [], self.parts.clock.step_number
        for state, each, cause in self._shaped():
            family = each.families[cause]
            for parameter in family.reported:
                weights = np.zeros(len(self.hazards.maxima.theta))
                weights[self.hazards.slices[state]][each.baselines[cause]] = parameter.weights
                reported.append(Reported.linear(weights, parameter.link, parameter.factor(step)))
                labels.append((self.transition_name(state, each.targets[cause]), family.name, parameter.name))
        described = pd.DataFrame(labels, columns=["law", "family", "parameter"])
        return pd.concat([described, self.table(reported).frame(level)], axis=1)

    @property
    def has_families(self) -> bool:
        return not isinstance(self._asked, str)

    @property
    def tail_assumption(self) -> str:
        """What the laws rest on beyond the oldest age seen."""
        return "the family alone" if self.has_families else "the hazards of the oldest ages staying as they are"

    def notes(self) -> Iterator[Note]:
        for state, converged in self.hazards.converged.items():
            if not converged:
                template = "The regression of the hazards out of {state!r} did not converge. Do not rely on it."
                yield Note("not_converged", template, warns=True, values={"state": self.parts.space.labels[state]})
        yield from self._family_notes()
        if self.frailty is not None:
            yield from self.frailty.notes()

    def _family_notes(self) -> Iterator[Note]:
        if isinstance(self._asked, str):
            return
        chosen = []
        for state, each, cause in self._shaped():
            target, name = int(each.targets[cause]), each.families[cause].name
            law, asked = self.transition_name(state, target), self._asked[state, target]
            if asked == "auto":
                chosen.append(f"{name} for {law}")
            elif asked != name:
                yield Note(
                    "too_few_for_a_shape",
                    "The law of {law} rests on {completed:completed stay}. A {family} law takes at least {enough}, "
                    "so it is taken to be geometric.",
                    warns=True,
                    counts={"completed": each.completed[cause]},
                    values={"law": law, "family": asked, "enough": ENOUGH_FOR_A_SHAPE},
                )
        if chosen:
            yield Note(
                "families_chosen",
                "Chosen by {criterion} among geometric, Weibull and lognormal: {families}. The intervals take these "
                "families as given.",
                values={"criterion": self.parts.settings.criterion.upper(), "families": ", ".join(chosen)},
            )


def _maximised(hazards: Hazards) -> MaximisedLikelihood:
    return MaximisedLikelihood(hazards.maxima.value, len(hazards.maxima.theta), hazards.observations)
