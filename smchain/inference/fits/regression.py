"""`smchain.fit_regression` and its result."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import patsy

from smchain.base.phrases import counted
from smchain.base.states import StateSpace, listing
from smchain.errors import SmchainError, UndefinedError
from smchain.inference.counts import Counts
from smchain.inference.estimators.likelihood.tables import ParameterTable, Reported
from smchain.inference.estimators.regression.design import Design
from smchain.inference.estimators.regression.estimator import AtCovariates, Hazards
from smchain.inference.estimators.shared_laws import law_name
from smchain.inference.fits.notes import Remark, tail_remarks
from smchain.inference.fits.semi_markov import Fit
from smchain.inference.fitting import prepared
from smchain.inference.formulas import check_alpha, check_interval_options
from smchain.inference.settings import Settings, check_choice
from smchain.trajectories.core import Trajectories

_JUMPS_A_COEFFICIENT = 10


def fit_regression(
    paths: Trajectories,
    formula: str,
    down: Any = None,
    *,
    transitions: Any = None,
    baseline: str = "piecewise",
    initial: Any = None,
    absorbing: Any = None,
    first_sojourn: str = "new",
    first_age: Any = None,
    cluster: bool = False,
) -> HazardRegression:
    """Regress each transition's hazard on the units' covariates, with proportional cause-specific hazards.

    formula: the right-hand side of a statsmodels formula in the log's covariates, such as "model + np.log(load)".
    transitions: the `(from, to)` pairs that the covariates act on, by default all.
    baseline: how a hazard changes with age: "piecewise" constant, on pieces that follow the data, or "constant".
    The other arguments are those of `smchain.fit`.
    """
    check_choice("baseline", baseline, ("piecewise", "constant"))
    settings = Settings(down, initial, absorbing, first_sojourn=first_sojourn, cluster=cluster)
    paths, settings = prepared(paths, settings, first_age)
    design = Design(formula, paths, patsy.EvalEnvironment.capture(1).with_outer_namespace({"np": np}))
    hazards = Hazards.of(paths, design.of_unit, design.patterns, _modelled(transitions, paths), baseline == "constant")
    if not hazards.risk_sets:
        raise UndefinedError("No sojourn of known age is seen to end, so there is no hazard to regress.")
    return HazardRegression(formula, design, hazards, paths, settings)


def _modelled(transitions: Any, paths: Trajectories) -> np.ndarray:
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


class HazardRegression:
    """What `smchain.fit_regression` returns. `given(...)` turns it into a fit for chosen covariate values."""

    def __init__(self, formula: str, design: Design, hazards: Hazards, paths: Trajectories, settings: Settings) -> None:
        self.formula, self._design, self._hazards = formula, design, hazards
        self._paths, self._settings, self._counts = paths, settings, Counts.of(paths)
        self._average = _Given(self, np.zeros(len(design.terms)), ())
        rows, reported = [], []
        for (state, risk_sets), own in zip(hazards.risk_sets.items(), hazards.maxima.slices, strict=True):
            for target, place, jumps in zip(risk_sets.targets, risk_sets.coefficients, risk_sets.jumps, strict=True):
                for term, index in enumerate(range(own.start + place.start, own.start + place.stop)):
                    rows.append((law_name(paths.states, state, target, "transition"), design.terms[term], jumps.sum()))
                    reported.append(Reported.linear(np.eye(1, self.df_model, index)[0] / design.scales[term]))
        self._rows = pd.DataFrame(rows, columns=["transition", "term", "jumps"])
        self._table = ParameterTable(hazards.maxima, reported, self._average._clusters if settings.cluster else None)

    def coefficient_table(self, level: float = 0.95) -> pd.DataFrame:
        """By transition and term: the log hazard ratio with its se and interval, the ratio, and Wald's p-value."""
        check_interval_options(level, "auto")
        table = self._table.frame(level).set_axis(pd.MultiIndex.from_frame(self._rows[["transition", "term"]]))
        with np.errstate(over="ignore"):
            table.insert(4, "hazard_ratio", np.exp(table["estimate"]))
        table.insert(5, "p_value", self._table.p_values())
        return table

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

    def summary(self) -> HazardRegression:
        """The regression itself, which prints as its coefficients and warnings. `given(...)` has the measures."""
        return self

    def given(self, values: Mapping[Any, Any] | pd.Series | None = None, /, **named: Any) -> Fit:
        """The fit for a unit with these covariates, given as keywords or as a mapping. It has every measure."""
        if not isinstance(values, Mapping | pd.Series | None):
            raise SmchainError(f"given takes covariates as keywords or as one mapping, not {values!r}.")
        values = {**({} if values is None else dict(values)), **named}
        row, shown = self._design.row(values), ", ".join(f"{name} = {value}" for name, value in values.items())
        remarks = [
            Remark(f"Figures are for {shown or 'any unit'}, by a regression of the hazards on {self.formula!r}.")
        ]
        return _Given(self, row, remarks + [Remark(text, warns=True) for text in self._design.outside(values)])

    @property
    def converged(self) -> bool:
        """Whether the likelihood's maximum was reached."""
        return self._hazards.maxima.converged

    @property
    def llf(self) -> float:
        """The log-likelihood. The baseline's pieces do not depend on the formula, so formulas can be compared."""
        return self._hazards.maxima.value

    @property
    def df_model(self) -> int:
        """The number of free parameters, the baselines' included."""
        return len(self._hazards.maxima.theta)

    @property
    def aic(self) -> float:
        """Akaike's criterion."""
        return 2 * self.df_model - 2 * self.llf

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with the number of sojourns in the likelihood."""
        sojourns = sum(self._hazards.counts.count[rows].sum() for rows in self._hazards.maxima.rows)
        return math.log(sojourns) * self.df_model - 2 * self.llf

    @property
    def notes(self) -> tuple[str, ...]:
        """What was read and assumed, the warnings included."""
        return self._average.notes

    @property
    def warnings(self) -> tuple[str, ...]:
        """The notes that are reasons to doubt a figure."""
        return self._average.warnings

    @functools.cached_property
    def _remarks(self) -> list[Remark]:
        parts, texts = zip(self._hazards.risk_sets, self._hazards.maxima.parts, strict=True), []
        for state in (self._paths.states[code] for code, part in parts if not part.converged):
            texts.append(f"The regression of the hazards out of {state!r} did not converge. Do not rely on it.")
        for transition, rows in self._rows.assign(irregular=self._table.irregular).groupby("transition", sort=False):
            if rows["irregular"].any():
                texts.append(
                    f"For {transition}, the log sets no best value for {listing(rows['term'][rows['irregular']])} "
                    "(separation): some units never make this jump, always make it at once, or never reach its "
                    "state. Such estimates are arbitrary. Read the intervals, which come from the profile likelihood."
                )
            elif (jumps := rows["jumps"].iloc[0]) < _JUMPS_A_COEFFICIENT * len(rows):
                texts.append(
                    f"{transition} has {counted(jumps, 'jump')} for {counted(len(rows), 'coefficient')}. With under "
                    f"{_JUMPS_A_COEFFICIENT} each, the estimates are rough: name fewer terms, or fewer transitions=."
                )
        return [Remark(text, warns=True) for text in texts]

    def __repr__(self) -> str:
        table = self.coefficients
        lines = [
            f"Hazard regression on {self.formula!r}: {self._average.units:,} units, log-likelihood {self.llf:,.1f}"
        ]
        lines += [table.drop(columns="note").to_string(float_format="{:.3g}".format)] * bool(len(table))
        return "\n".join([*lines, *(f"Warning: {text}" for text in self.warnings)])


class _Given(Fit):
    """A regression at one row of covariates."""

    def __init__(self, regression: HazardRegression, row: np.ndarray, remarks: Sequence[Remark]) -> None:
        self._regression, self._row, self._own_remarks = regression, row, remarks
        super().__init__(regression._counts, regression._settings, regression._paths)

    def _estimate(self, absorbing: np.ndarray) -> AtCovariates:
        return AtCovariates(self._regression._hazards, self._row, absorbing)

    def _remarks(self) -> Iterator[Remark]:
        yield from self._own_remarks
        yield from self._regression._remarks
        yield from tail_remarks(self, "the hazards of the oldest ages staying as they are")

    def _unavailable(self, *arguments: Any, **options: Any) -> NoReturn:
        """Not for a regression, since it concerns the whole log."""
        raise SmchainError(
            "This fit is a regression at one set of covariate values, so it cannot be saved, refitted, checked or used "
            "for a fleet's forecast. Use smchain.fit on the log or on a group of it, or save this fit's .model."
        )

    save = refit = check = forecast = _unavailable
