"""What every kind of fit has in common."""

from __future__ import annotations

import functools
import math
import os
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Self, Unpack

import numpy as np
import pandas as pd

from smchain.base.notes import Note, sentences, warning_sentences
from smchain.base.states import CodedStates
from smchain.base.types import Duration, Length, Times
from smchain.errors import SmchainError, UndefinedError
from smchain.inference.checks.results import Checks
from smchain.inference.checks.run import run_checks
from smchain.inference.estimate import Estimate
from smchain.inference.fits.difference import Difference
from smchain.inference.fits.repairs import why_not
from smchain.inference.forecasting.backtest import Backtest, backtest
from smchain.inference.forecasting.forecast import RATES, Forecast, forecast
from smchain.inference.formulas import check_interval_options
from smchain.inference.observed.cumulative import MeanCumulative
from smchain.inference.observed.figures import Observed
from smchain.inference.observed.history import History
from smchain.inference.parts import FitParts, KernelParts
from smchain.inference.replacement import fitted_policy
from smchain.inference.settings import Families, check_choice
from smchain.models.labelled import Labelled
from smchain.models.measures.interface import MeasuresOf
from smchain.models.measures.keywords import IntervalOptions
from smchain.models.replacement.policy import Replaceable, ReplacementPolicy
from smchain.models.replacement.terms import PolicyTerms
from smchain.trajectories.core import Trajectories

if TYPE_CHECKING:
    from smchain.present.summary import Summary


class MaximisedLikelihood(NamedTuple):
    """A log-likelihood at its maximum, with its numbers of free parameters and of observations."""

    value: float
    parameters: int
    observations: int

    @property
    def aic(self) -> float:
        return 2 * self.parameters - 2 * self.value

    @property
    def bic(self) -> float:
        return math.log(max(self.observations, 1)) * self.parameters - 2 * self.value


class _NoLikelihood(UndefinedError, AttributeError):
    """It is an AttributeError too, so that `hasattr(fit, "aic")` says whether there is one."""


class BaseFit(Labelled, Replaceable[Estimate, Estimate], MeasuresOf[Estimate], ABC):
    """Any fit. It answers the measures of a model with an `Estimate`, and says what it assumed.

    A new kind of fit is one subclass, exported from `smchain`. It defines `kind`, `from_parts` and how it answers
    a measure, and may define `own_settings`, `_own_notes` and `_maximised`. Saving, loading and `refit` follow.

    Attributes:
        parts: The log, its counts and the settings, for code that builds on a fit.
        clock: The step and the origin of time.
    """

    _renews_at_once = True  # whether the measures can follow a unit through repairs of no length

    def __init__(self, parts: FitParts, initial: np.ndarray | None = None) -> None:
        """`initial` is the law of the first state, where the settings do not give it in the log's own states."""
        self.parts, self.clock = parts, parts.clock
        if initial is None:
            initial = parts.settings.initial_law(parts.space, parts.counts)
        self.coded = CodedStates(parts.space, initial, parts.down)

    @classmethod
    @abstractmethod
    def from_parts(cls, parts: FitParts, **own_settings: Any) -> Self:
        """Fit again from `parts` and `own_settings`. These may come from a file, so they are checked."""

    @property
    def own_settings(self) -> dict[str, object]:
        """The choices that only this kind of fit has, as plain values that a file can hold."""
        return {}

    @property
    @abstractmethod
    def kind(self) -> str:
        """The estimator in a word or two, such as "product-limit" or "Markov chain"."""

    def _own_notes(self) -> Iterable[Note]:
        """What the estimator assumed or found."""
        return ()

    def offers(self, measure: str) -> bool:
        return not self._why_not_from_log(measure) and super().offers(measure)

    def _why_not_from_log(self, measure: str) -> str:
        return why_not(measure, self.parts.repairs, self._renews_at_once)

    def _dispatch(self, name: str, options: Mapping[str, Any], **arguments: Any) -> Any:
        if reason := self._why_not_from_log(name):
            raise UndefinedError(reason)
        return super()._dispatch(name, options, **arguments)

    def _maximised(self) -> MaximisedLikelihood | None:
        """The likelihood, if the estimator has one."""
        return None

    @property
    def step(self) -> Duration:
        """The length of one step."""
        return self.clock.step

    @property
    def family(self) -> Families | None:
        """The `family` that was asked for, or None."""
        return self.parts.settings.family

    @property
    def units(self) -> int:
        """The number of units observed."""
        return self.parts.units

    @property
    def sojourns(self) -> int:
        """The number of sojourns in the log, censored ones included."""
        return self.parts.sojourns

    @property
    def censored(self) -> int:
        """The number of sojourns whose end was not seen."""
        return self.parts.censored

    @property
    def failures(self) -> int:
        """The number of jumps from an up state to a down state."""
        return self.parts.failures

    @property
    def note_records(self) -> tuple[Note, ...]:
        """The notes as records: those of the log, then the fit's own with its warnings last."""
        own = sorted(self._own_notes(), key=lambda note: note.warns)
        return tuple({str(note): note for note in (*self.parts.settings.log_notes, *own)}.values())

    @property
    def notes(self) -> tuple[str, ...]:
        """What was read, merged, rounded and assumed, the warnings included."""
        return sentences(self.note_records)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The notes that are reasons to doubt a figure."""
        return warning_sentences(self.note_records)

    @property
    def llf(self) -> float:
        """The log-likelihood, given each unit's first state."""
        return self._required_likelihood().value

    @property
    def df_model(self) -> int:
        """The number of free parameters."""
        return self._required_likelihood().parameters

    @property
    def aic(self) -> float:
        """Akaike's criterion, −2 llf + 2 df_model. Lower is better."""
        return self._required_likelihood().aic

    @property
    def bic(self) -> float:
        """Schwarz's criterion, −2 llf + df_model ln n, for n sojourns (steps for a Markov chain). Lower is better."""
        return self._required_likelihood().bic

    def _required_likelihood(self) -> MaximisedLikelihood:
        maximised = self._maximised()
        if maximised is None:
            raise _NoLikelihood(
                f"The {self.kind} fit assumes no family of laws, so it has no likelihood to compare. Fit one with "
                'family=, such as family="auto".'
            )
        return maximised

    @functools.cached_property
    def observed(self) -> Observed:
        """The log's own failures, up and down time, MTBF, MTTR and availability, which assume no model."""
        return Observed(self.parts)

    def mean_cumulative_failures(self, times: Times, level: float = 0.95) -> Estimate:
        """The failures of one unit up to each time, counted in the log with no model (Nelson's estimate).

        Args:
            times: Lengths of time since a unit was first seen, or ages if the log counts time from new.
            level: The confidence level. The standard error is robust to units that differ.

        Returns:
            An `Estimate` to set beside `expected_failures`. It is NaN where no unit was observed for so long.

        >>> import smchain as smc
        >>> log = smc.Trajectories.from_sequences([list("ududu"), list("uuudu")], down="d")
        >>> smc.fit(log).mean_cumulative_failures(4).estimate
        1.5
        """
        return MeanCumulative(History(self.parts)).at(times, level)

    def summary(self, at: Times | None = None, level: float = 0.95) -> Summary:
        """The log's own figures, the model's, the states, and a warning if the log contradicts the model.

        Args:
            at: The times at which to show reliability and availability. By default they suit the log.
            level: The confidence level of the intervals.

        Returns:
            A `Summary`. Print it, or let a notebook show it.
        """
        from smchain.present.summary import summarise

        return summarise(self, at, level)

    def check(self, *names: str | Sequence[str], alpha: float = 0.05) -> Checks:
        """Test a semi-Markov chain's assumptions against the log.

        Args:
            names: The checks to run, by default all that the fit allows: "markov", "family", "next_state",
                "previous_state", "previous_sojourn", "previous_visit", "calendar_time", "units", "mid_life" and
                "shocks".
            alpha: The p-value under which an assumption is rejected.

        Returns:
            `Checks`, which maps each name to a `Check` with a statistic, a p-value, a verdict and one sentence.

        >>> import smchain as smc
        >>> fit = smc.fit(smc.datasets.three_state().simulate(5000, seed=1))
        >>> fit.check("markov")["markov"].verdict
        'rejected'
        """
        listed: list[Any] = [name for each in names for name in (each if isinstance(each, list | tuple) else [each])]
        return run_checks(self._fleet_parts(), listed, alpha)

    def forecast(
        self,
        horizon: Length,
        *,
        level: float = 0.95,
        rate: str = "drifting",
        units: Iterable[Hashable] | None = None,
        paths: Trajectories | None = None,
        **options: Unpack[IntervalOptions],
    ) -> Forecast:
        """What to expect of each unit and of the fleet, from each unit's last observed state and age.

        Args:
            horizon: How far to look ahead, such as "30d".
            level: The level of the confidence and prediction intervals.
            rate: "drifting" allows for a fleet rate that moves, for bursts, and for each unit's own record.
                "constant" takes the fitted model as it stands.
            units: The units in service. By default all are listed, and the totals are of those observed to the
                log's end.
            paths: A log to take the units from, in place of the fitted one.
            options: `method`, `cluster`, `band`, `resamples`, `seed`, `workers` and `progress`, as for a measure.

        Returns:
            A `Forecast`, with the tables `units` (riskiest first) and `fleet` (the totals).

        >>> import smchain as smc
        >>> forecast = smc.fit(smc.datasets.three_state().simulate(100, units=20, seed=1)).forecast(10)
        >>> len(forecast.units), list(forecast.fleet.index)
        (20, ['failures', 'failing units', 'downtime'])
        """
        parts, replay = self._forecast_parts(), functools.partial(self.backtest, horizon, level=level, rate=rate)
        return forecast(
            parts, horizon, level=level, rate=rate, units=units, paths=paths, options=options, replay=replay
        )

    def backtest(self, horizon: Length, *, level: float = 0.95, rate: str = "drifting", origins: int = 8) -> Backtest:
        """Fit the log afresh up to each of some past origins, and set each forecast beside what then happened.

        Args:
            horizon: How far each forecast looks ahead, such as "30d".
            level: The level of the prediction intervals.
            rate: "drifting" or "constant", as for `forecast`.
            origins: The most origins to replay. They are evenly spaced, and their horizons do not overlap.

        Returns:
            A `Backtest`, with its `table`, its `coverage` and a `plot`.

        >>> import smchain as smc
        >>> fit = smc.fit(smc.datasets.three_state().simulate(100, units=20, seed=1))
        >>> len(fit.backtest(10, origins=3).table.loc["failures"])
        3
        """
        check_interval_options(level, "auto")
        check_choice("rate", rate, RATES)

        def replay(past: Trajectories, units: list[Hashable]) -> pd.DataFrame:
            fit: BaseFit = self.refit(past)
            parts = fit._forecast_parts()
            return forecast(parts, horizon, level=level, rate=rate, units=units, options={}, unit_intervals=False).fleet

        return backtest(self._forecast_parts(), replay, horizon, level, origins)

    def _forecast_parts(self) -> KernelParts:
        parts = self._with_kernel(self._fleet_parts(), "forecast")
        if not parts.down.any():
            raise SmchainError("A forecast needs to know which states are down. Name them with down=[...].")
        return parts

    def _policy(self, terms: PolicyTerms, level: float) -> ReplacementPolicy[Estimate, Estimate]:
        return fitted_policy(self._with_kernel(self.parts, "replacement policy"), self.coded, terms, level)

    def _with_kernel(self, parts: FitParts, result: str) -> KernelParts:
        """The parts with an estimated kernel, from which a `result` such as a forecast is made."""
        if not isinstance(parts, KernelParts):
            raise UndefinedError(f"A {self.kind} fit gives no {result}.")
        return parts

    def _fleet_parts(self) -> FitParts:
        """The parts, for what takes one model to stand for every unit of the log."""
        return self.parts

    def difference(self, other: BaseFit) -> Difference:
        """This fit less another, in any measure.

        Args:
            other: A fit of other units, or the same regression at other covariates.

        Returns:
            A `Difference`, which has the measures of a fit and answers each with an `Estimate`.

        >>> import smchain as smc
        >>> new = smc.fit(smc.Trajectories.from_sequences(list("uuuuduuuuuudu"), down="d"))
        >>> old = smc.fit(smc.Trajectories.from_sequences(list("uuduudu"), down="d"))
        >>> new.difference(old).mttf().estimate
        3.0
        """
        if not isinstance(other, BaseFit):
            raise SmchainError(f"difference takes another fit, not {type(other).__name__}.")
        return Difference(self, other)

    def refit(self, paths: Trajectories) -> Self:
        """The same kind of fit of the log `paths`, with the same settings.

        Down states that were the log's own become those of `paths`. Ages from `first_age` are not kept.
        """
        return self.from_parts(FitParts.of(paths, self.parts.settings_for(paths)), **self.own_settings)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to `path` as a JSON file, which `smchain.load` opens."""
        from smchain.storage.fits import save_fit

        save_fit(self, path)
