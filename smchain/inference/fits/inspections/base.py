"""What the fits of inspections share."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn, Self

import numpy as np
import pandas as pd

from smchain.base.arguments import check_table_size, whole_number
from smchain.base.labels import label_index
from smchain.base.notes import Note
from smchain.base.types import Length, Times
from smchain.errors import SmchainError, UndefinedError
from smchain.inference.estimate import Estimate, Numbers
from smchain.inference.estimators.inspections import hidden_states
from smchain.inference.estimators.inspections.solution import Choices, VisitProblem, VisitSolution
from smchain.inference.estimators.likelihood.tables import ParameterTable, Reported
from smchain.inference.estimators.shared_laws import law_name
from smchain.inference.fits.base import BaseFit, MaximisedLikelihood
from smchain.inference.fits.inspections import notes
from smchain.inference.fits.inspections.parts import inspected_parts
from smchain.inference.forecasting.forecast import Forecast
from smchain.inference.forecasting.inspected import forecast_inspected
from smchain.inference.formulas import check_interval_options
from smchain.inference.parts import FitParts
from smchain.models.query import Layout
from smchain.trajectories.core import Trajectories
from smchain.trajectories.inspections import NO_JUMP_TIMES, Inspections

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class VisitsFit(BaseFit):
    """Any fit of inspections. `sojourns`, `censored` and `failures` count only what the visits show."""

    @property
    def inspections(self) -> Inspections:
        """The log that was fitted."""
        assert isinstance(self.parts.paths, Inspections)
        return self.parts.paths

    @property
    def visits(self) -> int:
        """The number of visits, first ones included."""
        return int(self.inspections.unit_weights[self.inspections.records.unit].sum())

    @property
    def observed(self) -> NoReturn:  # type: ignore[override]
        """Visits have no figures of their own."""
        raise UndefinedError(NO_JUMP_TIMES.format(subject="the log's own figures") + " See the fit's measures.")

    def mean_cumulative_failures(self, times: Times, level: float = 0.95) -> NoReturn:
        """Visits do not show when units failed, nor how often."""
        raise UndefinedError(NO_JUMP_TIMES.format(subject="the log's own figures") + " See expected_failures.")

    def refit(self, paths: Trajectories) -> Self:
        return self.from_parts(inspected_parts(paths, self.parts.settings_for(paths)), **self.own_settings)

    def _fleet_parts(self) -> NoReturn:
        raise UndefinedError(
            NO_JUMP_TIMES.format(subject="this") + " To judge the model, compare the aic of several, and see "
            "prevalence() or the report."
        )


class InspectedFit(VisitsFit):
    """A process or a chain fitted to inspections, with what it says of the true states.

    With a `formula`, its measures are for a unit with the mean covariates, or with those named in `given`.
    """

    _effect_meaning: ClassVar[str]

    def _take(self, solution: VisitSolution, given: Mapping[Any, object] | None) -> np.ndarray | None:
        """Keep the solution, and return the law of the first state if that was fitted."""
        design, likelihood = solution.problem.design, solution.likelihood
        if design is None and given is not None:
            raise SmchainError("This fit has no covariates. Name them when fitting, with formula=.")
        self._solution, self._given = solution, None if given is None else dict(given)
        self._row = np.zeros(likelihood.patterns.shape[1]) if design is None or given is None else design.row(given)
        if solution.problem.parts.settings.initial is not None:
            return None
        return likelihood.emissions.first_law(solution.peak.theta[likelihood.errors])

    @abstractmethod
    def __init__(self, solution: VisitSolution, given: Mapping[Any, object] | None = None) -> None: ...

    @staticmethod
    @abstractmethod
    def _solve(problem: VisitProblem) -> VisitSolution: ...

    @property
    @abstractmethod
    def _own_names(self) -> list[tuple[str, str]]:
        """For each parameter of the dynamics: the law or transition that it belongs to, and what it is."""

    @classmethod
    def from_parts(cls, parts: FitParts, **own_settings: Any) -> Self:
        given = own_settings.pop("given", None)
        return cls(cls._solve(VisitProblem(parts, Choices(**own_settings))), given)

    @property
    def own_settings(self) -> dict[str, object]:
        problem, labels = self._solution.problem, self.states
        errors = {(labels[true], labels[seen]): chance for (true, seen), chance in problem.errors.items()}
        allowed = None if problem.choices.allowed is None else self.allowed
        choices = replace(problem.choices, allowed=allowed, misclassified=errors or None)
        return {**asdict(choices), "given": self._given}

    @property
    def allowed(self) -> list[tuple[Hashable, Hashable]]:
        """The `(from, to)` jumps that the model can make."""
        return [(self.states[i], self.states[j]) for i, j in np.argwhere(self._solution.problem.allowed)]

    @property
    def formula(self) -> str | None:
        """The formula of the covariates, or None."""
        return self._solution.problem.choices.formula

    @property
    def converged(self) -> bool:
        """Whether the likelihood's maximum was reached."""
        return self._solution.peak.converged

    def _maximised(self) -> MaximisedLikelihood:
        """The density of a timed jump is per unit of time, so that a process and a chain can be compared."""
        solution, histories = self._solution, self._solution.likelihood.histories
        timed = histories.weight @ np.bincount(histories.owner, histories.entering) if solution.in_steps else 0.0
        gaps = int(histories.weight @ (np.diff(histories.bounds) - 1))
        value = solution.peak.value - float(timed * np.log(self.clock.step_number))
        return MaximisedLikelihood(value, len(solution.peak.theta), gaps)

    def _edge_name(self, edge: int) -> str:
        dynamics = self._solution.likelihood.dynamics
        return law_name(self.states, dynamics.sources[edge], dynamics.targets[edge], "transition")

    @property
    def _effect_names(self) -> list[tuple[str, str, str]]:
        design, shifted = self._solution.problem.design, self._solution.likelihood.dynamics.shifted
        return [(*self._own_names[index], term) for index in shifted for term in (design.terms if design else ())]

    @property
    def _working_names(self) -> list[str]:
        emissions, states = self._solution.likelihood.emissions, self.states
        return [
            *(f"{law}: {name}" for law, name in self._own_names),
            *(f"{law}: effect of {term} on {name}" for law, name, term in self._effect_names),
            *(f"{states[true]} seen as {states[seen]}: log odds" for true, seen in emissions.estimated),
            *(f"first state {states[state]}: log odds" for state in emissions.first_states[1:]),
        ]

    def _visit_notes(self) -> Iterator[Note]:
        yield from notes.model_notes(self._solution)
        yield from notes.search_notes(self._solution, [name.replace("log ", "") for name in self._working_names])
        if (design := self._solution.problem.design) is not None:
            unit = ", ".join(f"{name} = {value}" for name, value in (self._given or {}).items())
            template = "Figures are for a unit with {unit}. The covariates {formula!r} multiply {what}."
            values = {"unit": unit or "the mean covariates", "formula": self.formula, "what": self._effect_meaning}
            yield Note("given", template, values=values)
            if self._given:
                yield from design.outside(self._given)

    def given(self, values: Mapping[Any, object] | pd.Series | None = None, /, **named: object) -> Self:
        """The same fit, with its measures for a unit with these covariates.

        Args:
            values: A mapping from covariates to their values, for names that are not plain words.
            named: The covariates as keywords, as in `given(model="B", load=80)`.
        """
        if not isinstance(values, Mapping | pd.Series | None):
            raise SmchainError(f"given takes covariates as keywords or as one mapping, not {values!r}.")
        return type(self)(self._solution, {**({} if values is None else dict(values)), **named})

    def coefficient_table(self, level: float = 0.95) -> pd.DataFrame:
        """By transition, parameter and term: the effect on a logarithm, its interval, its ratio and Wald's p-value."""
        check_interval_options(level, "auto")
        if (design := self._solution.problem.design) is None:
            raise UndefinedError("This fit has no covariates. Name them when fitting, with formula=.")
        rows = np.eye(self.df_model)[self._solution.likelihood.effects]
        scales = np.resize(design.scales, len(rows))
        table = self._parameter_table([Reported.linear(row / scale) for row, scale in zip(rows, scales, strict=True)])
        index = pd.MultiIndex.from_tuples(self._effect_names, names=["transition", "parameter", "term"])
        frame = table.frame(level).set_axis(index)
        with np.errstate(over="ignore"):
            frame.insert(4, "ratio", np.exp(frame["estimate"]))
        frame.insert(5, "p_value", table.p_values())
        return frame

    def _parameter_table(self, reported: list[Reported]) -> ParameterTable:
        return ParameterTable(self._solution.maxima, reported, self._solution.clusters)

    def _estimate_of(
        self, layout: Layout, function: Callable[[np.ndarray], np.ndarray], level: float, ceiling: float = np.inf
    ) -> Estimate:
        """A function of the parameters, with a value from 0 to `ceiling` for each label of the layout."""
        check_interval_options(level, "auto")
        figures = self._solution.interval(lambda theta: function(theta)[None], level, ceiling)
        return Estimate(layout, Numbers.of(*figures), level, "auto")

    def misclassification(self, level: float = 0.95) -> Estimate:
        """The chance that each true state is seen as each state, for the `(true, seen)` pairs that can occur."""
        emissions, errors = self._solution.likelihood.emissions, self._solution.likelihood.errors
        true, seen = np.nonzero(emissions.matrix(emissions.start))
        labels = self.parts.space.pairs(true, seen).set_names(["true", "seen"])
        layout = Layout("chance of being seen as", "probability", self.clock, None, labels)
        return self._estimate_of(layout, lambda theta: emissions.matrix(theta[errors])[true, seen], level, 1.0)

    def smoothed_states(self, units: Iterable[Hashable] | None = None, every: Length | None = None) -> pd.DataFrame:
        """The probability of each true state, given all of a unit's visits and the fitted parameters.

        Args:
            units: One unit or several, by default all.
            every: The spacing of the times, from a unit's first visit to its last. By default they are its visits.

        Returns:
            A row for each unit and time, and a column for each state.
        """
        log = self.inspections
        codes, records = log.codes_of(units), log.records
        rows = np.isin(records.unit, codes)
        unit, elapsed = records.unit[rows], records.elapsed[rows]
        if every is not None:
            if not (spacing := self.clock.numbers(every, "every")[0]):
                raise SmchainError("every must be a positive length of time.")
            spans = records.elapsed[np.roll(records.is_first, -1)][codes]
            check_table_size(spans.sum() / spacing * len(self.states), "Ask for fewer units, or a longer every=.")
            points = np.floor(spans / spacing + 1e-9).astype(np.int64) + 1
            unit = np.repeat(codes, points)
            elapsed = spacing * (np.arange(len(unit)) - np.repeat(np.cumsum(points) - points, points))
            elapsed = np.minimum(elapsed, np.repeat(spans, points))
        times = log.moments(elapsed + records.time[records.is_first][unit])
        index = pd.MultiIndex.from_arrays([label_index(log.units, "unit")[unit], times], names=["unit", "time"])
        return pd.DataFrame(hidden_states.smoothed_at(self._solution, unit, elapsed), index, self.parts.space.index())

    def likeliest_path(self, units: Iterable[Hashable] | None = None) -> pd.DataFrame:
        """The likeliest sequence of true states at each unit's visits.

        Args:
            units: One unit or several, by default all.

        Returns:
            A row for each visit: unit, time, the state `seen`, the `true` one, and the `probability` of the unit's
            whole sequence. Where that is below 1/16, a slightly likelier sequence may have been missed.
        """
        log, solution = self.inspections, self._solution
        codes = log.codes_of(units)
        chosen, place = np.unique(solution.of_unit[codes], return_inverse=True)
        states, chances = hidden_states.likeliest_paths(solution, chosen)
        histories = solution.likelihood.histories.take(chosen)
        rows = histories.visits_of(place)
        table = log.visits[np.isin(log.records.unit, codes)].rename(columns={"state": "seen"}).reset_index(drop=True)
        return table.assign(true=self.parts.space.index()[states[rows]], probability=chances[histories.owner[rows]])

    def forecast(  # type: ignore[override]
        self,
        horizon: Length,
        *,
        level: float = 0.95,
        rate: str = "constant",
        units: Iterable[Hashable] | None = None,
        **options: object,
    ) -> Forecast:
        """Each unit's chance of failing before a next visit `horizon` after its last, and the fleet's totals.

        It allows for the doubt about the unit's true state, and about how long it has been there.

        Args:
            horizon: The time from a unit's last visit to its next, such as "365d".
            level: The level of the confidence and prediction intervals.
            rate: Only "constant", as visits do not date failures well enough to show a drifting rate.
            units: The units in service, by default all.
            options: Those of other forecasts are refused. The intervals are clustered if the fit is.

        Returns:
            A `Forecast`. Its `units` also have `already_down`, the chance of having been down at the last visit.
        """
        check_interval_options(level, "auto")
        if options:
            raise SmchainError(f"A forecast from visits takes level=, rate= and units=, but not {min(options)}=.")
        if rate != "constant":
            raise UndefinedError('Visits do not date failures well enough to show a drift, so rate must be "constant".')
        return forecast_inspected(self._solution, self.coded.failed, horizon, level, units)

    def prevalence(self, bins: int = 12) -> pd.DataFrame:
        """The share of the units seen in each state over time, beside the share that the fit expects to be seen there.

        Args:
            bins: The number of equal stretches into which the time since a unit's first visit is cut.

        Returns:
            A row for each stretch that has visits and each state: time, state, observed, expected and visits.
        """
        log, elapsed = self.inspections, self.inspections.records.elapsed
        # The last few visits are too sparse to show a share.
        edges = np.linspace(0, np.quantile(elapsed[elapsed > 0], 0.98, method="higher"), whole_number(bins, "bins") + 1)
        times, shares, visits = hidden_states.observed_shares(log, self._solution.problem.final, edges)
        times, shares, visits, size = times[visits > 0], shares[visits > 0], visits[visits > 0], len(self.states)
        return pd.DataFrame(
            {
                "time": self.clock.durations(np.repeat(times, size)),
                "state": self.parts.space.index()[np.tile(np.arange(size), len(times))],
                "observed": shares.ravel(),
                "expected": self.expected_shares(times).ravel(),
                "visits": np.repeat(visits, size).astype(np.int64),
            }
        )

    def expected_shares(self, times: np.ndarray) -> np.ndarray:
        """`[time, state]`: the curves behind `prevalence`, at times given as plain numbers (days for timestamps)."""
        return hidden_states.expected_shares(self._solution, np.asarray(times, dtype=float))

    def plot_prevalence(self, ax: Axes | None = None, *, bins: int = 12) -> Axes:
        """Draw `prevalence(bins)` on `ax` or a new figure: points for the visits and lines for the fit."""
        from smchain.present.plots.inspections import plot_prevalence

        return plot_prevalence(self, ax, bins)
