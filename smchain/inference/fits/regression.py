"""`smchain.fit_regression` and its result."""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd

from smchain.base.labels import listing
from smchain.base.notes import Note
from smchain.base.states import StateSpace
from smchain.base.types import Start, States
from smchain.errors import SmchainError, UndefinedError
from smchain.inference.estimators.frailty.estimator import RandomUnit
from smchain.inference.estimators.likelihood.tables import Reported
from smchain.inference.estimators.regression.design import DesignMatrix
from smchain.inference.estimators.regression.estimator import AtCovariates, Baseline
from smchain.inference.fits.base import BaseFit, MaximisedLikelihood
from smchain.inference.fits.frailty import HazardFit, Notes, RandomUnitFit, UnitFit, pooled_parts
from smchain.inference.fits.hazard_model import HazardModel
from smchain.inference.fits.unit_spread import Frailty
from smchain.inference.formulas import check_alpha, check_interval_options
from smchain.inference.parts import Ages, FitParts
from smchain.inference.settings import Settings, check_choice
from smchain.models.measures.keywords import FIT_KEYWORDS
from smchain.models.replacement.terms import PolicyTerms
from smchain.trajectories.core import Trajectories

Transitions = tuple[Hashable, Hashable] | Collection[tuple[Hashable, Hashable]]
_FAMILIES = ("weibull", "lognormal")
_JUMPS_A_COEFFICIENT = 10
_NOT_FOR_A_FLEET = (
    "In a regression each unit has a model of its own, so it cannot be checked or used for a fleet's forecast. Use "
    "smchain.fit on the log or on a group of it."
)


def fit_regression(
    paths: Trajectories,
    formula: str,
    down: States | None = None,
    *,
    transitions: Transitions | None = None,
    baseline: str = "piecewise",
    initial: Start | None = None,
    absorbing: States | None = None,
    first_sojourn: str = "new",
    first_age: Ages | None = None,
    cluster: bool = False,
    frailty: bool = False,
) -> HazardRegression:
    """Regress each transition's hazard on the units' covariates, with proportional cause-specific hazards.

    Args:
        paths: The log, read with `covariates=`.
        formula: The right-hand side of a formula in the log's covariates, such as "model + np.log(load)".
        down: The failed states, by default those that the log names.
        transitions: The `(from, to)` pairs that the covariates act on, by default all.
        baseline: How a hazard changes with age: "piecewise" constant, on pieces that follow the data, "constant",
            "weibull" or "lognormal". With "lognormal" the covariates speed up time instead of scaling the hazard.
        initial: The state or law that measures start from, by default the units' first states.
        absorbing: States known never to be left.
        first_sojourn: "new" if each unit enters its first state when observation starts, or "ongoing".
        first_age: How long the units had been in their first state by then: one length of time, or one by unit.
        cluster: Whether the errors allow for units that differ beyond their covariates.
        frailty: Whether each unit has a factor of its own on its hazard of failure, beyond its covariates.

    Returns:
        A `HazardRegression`, with its `coefficients`, and `given(...)` for the measures of a chosen unit.

    >>> import pandas as pd, smchain as smc
    >>> rows = pd.DataFrame({"unit": list("aabb"), "state": ["up", "down"] * 2, "duration": [9, 1, 4, 1]})
    >>> log = smc.read_log(rows.assign(load=[1, 1, 2, 2]), covariates=["load"])
    >>> list(smc.fit_regression(log, "load", baseline="constant").params.index)
    [('up -> down', 'load')]
    """
    settings = Settings(
        down=down, initial=initial, absorbing=absorbing, first_sojourn=first_sojourn, cluster=cluster, frailty=frailty
    )
    parts = FitParts.of(paths, settings, first_age, "fit_regression")
    caller = sys._getframe(1)  # noqa: SLF001
    return HazardRegression(parts, formula, transitions, baseline, {**caller.f_globals, **caller.f_locals})


def _modelled(transitions: Transitions | None, paths: Trajectories) -> np.ndarray:
    space, seen = StateSpace(paths.states), paths.transition_counts().to_numpy() > 0
    if transitions is None:
        return seen
    if isinstance(transitions, tuple) and len(transitions) == 2 and transitions[0] in space:
        transitions = [transitions]
    modelled = np.zeros(seen.shape, dtype=bool)
    for pair in transitions if isinstance(transitions, list | tuple | set) else [None]:
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise SmchainError(f"transitions must be a list of (from, to) pairs, not {transitions!r}.")
        codes = tuple(space.code(state, "transitions") for state in pair)
        if not seen[codes]:
            raise SmchainError(f"transitions names {pair!r}, which the log never shows.")
        modelled[codes] = True
    return modelled


class HazardRegression(BaseFit, keywords=FIT_KEYWORDS):
    """What `smchain.fit_regression` returns. `given(...)` turns it into a fit for chosen covariate values.

    Attributes:
        formula: The formula that was given.
        average: The fit for a unit at the mean of every term.
    """

    def __init__(
        self,
        parts: FitParts,
        formula: str,
        transitions: Transitions | None = None,
        baseline: str = "piecewise",
        program: Mapping[str, object] | None = None,
    ) -> None:
        """`program` holds the caller's names. Without it, the formula must be one that a file may hold."""
        check_choice("baseline", baseline, ("piecewise", "constant", *_FAMILIES))
        super().__init__(parts)
        paths = parts.log
        self.formula, self._baseline = formula, baseline
        self._design = design = DesignMatrix(formula, paths, program)
        modelled = _modelled(transitions, paths)
        self._transitions = None if transitions is None else list(parts.space.pairs(*np.nonzero(modelled)))
        asked: Baseline = baseline
        if baseline in _FAMILIES:
            asked = {(int(i), int(j)): baseline for i, j in np.argwhere(_modelled(None, paths))}
        self.hazard_model = model = HazardModel(parts, asked, design.patterns, design.of_unit, modelled)
        self._hazards = hazards = model.hazards
        self.average = self._at(None, np.zeros(len(design.terms)), ())
        rows, reported = [], []
        for state, each in hazards.risk_sets.items():
            first = hazards.slices[state].start
            for target, place, jumps in zip(each.targets, each.coefficients, each.completed, strict=True):
                for term, index in enumerate(range(first + place.start, first + place.stop)):
                    rows.append((model.transition_name(state, target), design.terms[term], jumps))
                    reported.append(Reported.linear(np.eye(1, self.df_model, index)[0] / design.scales[term]))
        self._rows, self._table = pd.DataFrame(rows, columns=["transition", "term", "jumps"]), model.table(reported)

    @classmethod
    def from_parts(cls, parts: FitParts, **own_settings: Any) -> Self:
        return cls(parts, program=None, **own_settings)

    @property
    def own_settings(self) -> dict[str, object]:
        DesignMatrix(self.formula, self.parts.log)
        if self._design.borrowed:
            raise SmchainError(
                f"A regression is saved or refitted only if its formula needs nothing from your program, and "
                f"{self.formula!r} calls a function that your program redefines."
            )
        return {"formula": self.formula, "transitions": self._transitions, "baseline": self._baseline}

    @property
    def kind(self) -> str:
        return "regression"

    def coefficient_table(self, level: float = 0.95) -> pd.DataFrame:
        """By transition and term: the log hazard ratio with its se and interval, the ratio, and Wald's p-value."""
        check_interval_options(level, "auto")
        table = self._table.frame(level).set_axis(pd.MultiIndex.from_frame(self._rows[["transition", "term"]]))
        with np.errstate(over="ignore"):
            table.insert(4, self.ratio_name, np.exp(table["estimate"]))
        table.insert(5, "p_value", self._table.p_values())
        return table

    @property
    def ratio_name(self) -> str:
        """The column of exp(estimate): "hazard_ratio", or with a lognormal baseline "acceleration_factor"."""
        return "acceleration_factor" if self._baseline == "lognormal" else "hazard_ratio"

    def parameter_table(self, level: float = 0.95) -> pd.DataFrame:
        """The parameters of a Weibull or lognormal baseline at the mean covariates, with intervals of `level`."""
        return self.hazard_model.parameter_table(level)

    @property
    def frailty(self) -> Frailty:
        """With `frailty=True`, the spread between units of the same covariates, and each unit's factor."""
        if self.hazard_model.frailty is None:
            raise UndefinedError("This regression takes units of the same covariates to be alike. Give frailty=True.")
        return self.hazard_model.frailty

    def for_unit(self, unit: Hashable) -> UnitFit:
        """With `frailty=True`, the fit of the log's `unit`, at its own covariates and factor."""
        if self.hazard_model.frailty is None:
            raise UndefinedError("Without frailty=True a unit has only its covariates. Pass them to given(...).")
        return UnitFit(self, unit, functools.partial(self._regression_notes, ()))

    @property
    def coefficients(self) -> pd.DataFrame:
        """`coefficient_table()`, with 95 % intervals."""
        return self.coefficient_table()

    @property
    def params(self) -> pd.Series:
        """The log hazard ratios, by transition and term."""
        return self.coefficients["estimate"]

    @property
    def bse(self) -> pd.Series:
        """Their standard errors."""
        return self.coefficients["se"]

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Their intervals of level 1 − `alpha`. The columns are 0 and 1."""
        check_alpha(alpha)
        return self.coefficient_table(1 - alpha)[["lower", "upper"]].set_axis([0, 1], axis=1)

    def summary(self) -> HazardRegression:  # type: ignore[override]
        """The regression itself, which prints as its coefficients and warnings. `given(...)` has the measures."""
        return self

    def given(self, values: Mapping[Any, object] | pd.Series | None = None, /, **named: object) -> RegressionFit:
        """The fit for a unit with these covariates.

        Args:
            values: A mapping from covariates to their values, for names that are not plain words.
            named: The covariates as keywords, as in `given(model="B", load=80)`.

        Returns:
            A `Fit` with every measure. Its intervals allow for the errors of the coefficients.
        """
        if not isinstance(values, Mapping | pd.Series | None):
            raise SmchainError(f"given takes covariates as keywords or as one mapping, not {values!r}.")
        values = {**({} if values is None else dict(values)), **named}
        row, shown = self._design.row(values), ", ".join(f"{name} = {value}" for name, value in values.items())
        subject = Note(
            "given",
            "Figures are for {unit}, by a regression of the hazards on {formula!r}.",
            values={"unit": shown or "any unit", "formula": self.formula},
        )
        return self._at(values, row, [subject, *self._design.outside(values)])

    @property
    def converged(self) -> bool:
        """Whether the likelihood's maximum was reached."""
        return self._hazards.maxima.converged

    def _maximised(self) -> MaximisedLikelihood:
        """The baseline's pieces count as parameters. They do not depend on the formula, so formulas can be compared."""
        return self.hazard_model.maximised

    def _why_not(self, name: str) -> str:
        return f"In a regression it depends on the covariates. Choose them first, as in regression.given(...).{name}."

    def _policy(self, terms: PolicyTerms, level: float) -> NoReturn:
        raise UndefinedError(self._why_not("replacement_policy"))

    def _fleet_parts(self) -> FitParts:
        if not self.parts.settings.frailty:
            raise UndefinedError(_NOT_FOR_A_FLEET)
        return pooled_parts(self.parts)

    def _own_notes(self) -> Iterator[Note]:
        log_notes = self.parts.settings.log_notes
        return (note for note in self.average.note_records if note not in log_notes)

    def _regression_notes(self, subject: Sequence[Note]) -> Iterator[Note]:
        yield from subject
        if self._design.borrowed:
            template = "The formula takes {names} from your program, not from the log."
            yield Note("borrowed_names", template, values={"names": listing(self._design.borrowed)})
        yield from self.hazard_model.notes()
        for transition, rows in self._rows.assign(irregular=self._table.irregular).groupby("transition", sort=False):
            if rows["irregular"].any():
                yield Note(
                    "separation",
                    "For {transition}, the log sets no best value for {terms} (separation): some units never make "
                    "this jump, always make it at once, or never reach its state. Such estimates are arbitrary. Read "
                    "the intervals, which come from the profile likelihood.",
                    warns=True,
                    values={"transition": transition, "terms": listing(rows["term"][rows["irregular"]])},
                )
            elif (jumps := rows["jumps"].iloc[0]) < _JUMPS_A_COEFFICIENT * len(rows):
                yield Note(
                    "few_jumps",
                    "{transition} has {jumps:jump} for {terms:coefficient}. With under {enough} each, the estimates "
                    "are rough: name fewer terms, or fewer transitions=.",
                    warns=True,
                    counts={"jumps": jumps, "terms": len(rows)},
                    values={"transition": transition, "enough": _JUMPS_A_COEFFICIENT},
                )

    def __repr__(self) -> str:
        table = self.coefficients
        lines = [f"Hazard regression on {self.formula!r}: {self.units:,} units, log-likelihood {self.llf:,.1f}"]
        if len(table):
            lines.append(table.drop(columns="note").to_string(float_format="{:.3g}".format))
        if self._baseline in _FAMILIES:
            baselines = self.parameter_table().drop(columns="note")
            lines.append(baselines.to_string(index=False, float_format="{:.4g}".format))
        if self.parts.settings.frailty:
            lines.append(repr(self.frailty).strip("<>"))
        return "\n".join([*lines, *(f"Warning: {text}" for text in self.warnings)])

    def _at(self, values: dict[Hashable, object] | None, row: np.ndarray, subject: Sequence[Note]) -> RegressionFit:
        notes = functools.partial(self._regression_notes, subject)
        if self.parts.settings.frailty:
            return RandomRegressionFit(self, values, functools.partial(RandomUnit, self._hazards, row), notes)
        return RegressionFit(self, values, functools.partial(AtCovariates, self._hazards, row), notes)


class RegressionFit(HazardFit):
    """What `HazardRegression.given` returns: the `Fit` of a unit with those covariates.

    Attributes:
        regression: The regression that it comes from.
        covariates: The values that were given, or None for the regression's `average`.
    """

    def __init__(
        self,
        regression: HazardRegression,
        covariates: dict[Hashable, object] | None,
        estimate: Callable[[np.ndarray], AtCovariates],
        notes: Notes,
    ) -> None:
        self.regression, self.covariates = regression, covariates
        super().__init__(regression.hazard_model, estimate, notes)

    @property
    def kind(self) -> str:
        return "regression"

    def refit(self, paths: Trajectories) -> RegressionFit:
        regression = self.regression.refit(paths)
        return regression.average if self.covariates is None else regression.given(self.covariates)

    def _fleet_parts(self) -> FitParts:
        raise UndefinedError(_NOT_FOR_A_FLEET)


class RandomRegressionFit(RandomUnitFit, RegressionFit):
    """With frailty, the fit of a unit drawn at random from those with the given covariates."""
