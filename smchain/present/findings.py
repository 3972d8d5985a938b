"""The standard figures of a fit, which its summary, the command and the report all show."""

from __future__ import annotations

import functools
import math
import warnings
from collections.abc import Callable, Hashable, Iterable
from dataclasses import astuple, replace
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from smchain.base.clock import Clock, plain_numbers
from smchain.base.durations import seconds_in
from smchain.base.types import Times
from smchain.errors import LimitError, SmchainError, SmchainWarning, UndefinedError
from smchain.inference.estimate import Estimate, Numbers
from smchain.inference.fits.base import BaseFit
from smchain.inference.fits.frailty import RandomUnitFit
from smchain.inference.fits.inspections.base import InspectedFit
from smchain.inference.fits.markov.chain import MarkovChainFit
from smchain.inference.fits.semi_markov import Fit
from smchain.inference.formulas import check_interval_options
from smchain.inference.observed.cumulative import MeanCumulative
from smchain.inference.observed.history import NO_DOWN_STATE, History, is_never_repaired
from smchain.models.query import Layout, Query
from smchain.models.semi_markov.semi_markov_chain import SemiMarkovChain
from smchain.models.semi_markov.sensitivity import Answer
from smchain.models.semi_markov.solvers.long_run_measures import long_run_share
from smchain.models.semi_markov.solvers.sojourn_measures import next_state
from smchain.present.numbers import time_text
from smchain.present.text.estimates import ANNUAL_RATE
from smchain.storage.laws import located
from smchain.trajectories.inspections import Inspections
from smchain.trajectories.sojourns import UNKNOWN_AGE

HEADLINES = {
    "mttf": "MTTF",
    "mttr": "MTTR",
    "mtbf": "MTBF",
    "steady_state_availability": "Steady-state availability",
}
_LIVES = {"b10_life": ("B10 life", 0.1), "median_life": ("Median life", 0.5)}
CURVES = ("reliability", "availability", "expected_failures")
_RUNS_OF_STATES = "Above order 1, mean stays and long-run shares are by runs of states. Ask the fit for them."
MOST_STATES = 30  # in a table for people
LINEAR_STEPS = 30  # the longest sojourn for which sojourn laws are drawn on a linear axis
_CURVE_POINTS = 200
_MOST_DEFAULT_STEPS = 500_000
_CALENDAR_DAYS = (1 / 86400, 1 / 8640, 1 / 1440, 1 / 144, 1 / 24, 1 / 3, 1, 7, 30, 90, 180, 365, 730, 1825, 3650)
_Result = TypeVar("_Result")


class SeenTransition(NamedTuple):
    source: int  # positions in the fit's states
    target: int
    jumps: int
    probability: Estimate | None  # that the source is left by this jump


def lengths_of_flag(clock: Clock, texts: Times, flag: str) -> np.ndarray:
    """Lengths of time from the command line as numbers. An error names the flag."""
    with located(flag):
        return clock.numbers(texts, "Times")


def typical_model(fit: Fit) -> SemiMarkovChain:
    """The fitted chain, or with frailty that of a unit whose factor is 1."""
    return fit.typical_model if isinstance(fit, RandomUnitFit) else fit.model


def _mttf(fit: BaseFit) -> float:
    """The fitted model's, as a number (see `Clock`). It is infinite where the log gives none."""
    if not fit.failures:
        return math.inf
    try:
        # A semi-Markov fit's interval can be slow, and is not needed here.
        mttf = typical_model(fit).mttf() if isinstance(fit, Fit) else fit.mttf().estimate
    except UndefinedError:
        return math.inf
    return plain_numbers(mttf).item()


def _is_never_repaired(fit: BaseFit) -> bool:
    """Whether a failure ends a unit's life. For inspections, the jumps that the model allows can say so too."""
    if isinstance(fit, InspectedFit) and fit.down:
        return not any(source in fit.down and target not in fit.down for source, target in fit.allowed)
    return is_never_repaired(fit.parts)


def latest_time(fit: BaseFit) -> float:
    """How far the curves of a fit can be worked out, as a number. It is soon only with very many transitions."""
    return fit.parts.estimator.kernel.latest_step * fit.clock.step_number if isinstance(fit, Fit) else math.inf


def natural_horizon(fit: BaseFit) -> float:
    """How far curves are worth following: as long as any unit was observed, or until nearly all have failed."""
    paths, counts = fit.parts.paths, fit.parts.counts
    if paths is None:
        steps = max(counts.duration.max(), counts.duration @ counts.count / fit.units)
    elif isinstance(paths, Inspections):
        steps = (paths.records.elapsed + np.nan_to_num(paths.ages)[paths.records.unit]).max() / fit.clock.step_number
    elif paths.repairs == "never":  # Lives that enter late reach ages beyond the time that they were watched.
        steps = (counts.duration + np.maximum(counts.entry_age, 0)).max()
    else:
        steps = np.bincount(paths.arrays.unit, paths.arrays.duration).max()
    if steps < 1.05 * counts.duration.max():  # A sliver of extrapolation would only distract.
        steps = counts.duration.max()
    if 0 < (mttf := _mttf(fit)) < math.inf:
        steps = min(steps, max(4 * mttf / fit.clock.step_number, 10))
    return float(np.clip(round(steps), 1, _MOST_DEFAULT_STEPS)) * fit.clock.step_number


def round_times(clock: Clock, horizon: float) -> np.ndarray:
    """Four round times up to the horizon, or as many as last a step or more."""
    top = math.floor(math.log10(horizon))
    decimal = [float(f"{digit}e{power}") for power in range(top - 2, top + 1) for digit in (1, 2, 5)]
    ladder = np.array(_CALENDAR_DAYS if clock.has_timestamps else decimal)
    times = ladder[(ladder >= clock.step_number * (1 - 1e-9)) & (ladder <= horizon * (1 + 1e-9))][-4:]
    return times if len(times) else np.array([horizon])


def _entry(estimate: Estimate, label: int) -> Estimate:
    """The value for one label."""
    numbers = Numbers(*(part[:, [label]] for part in astuple(estimate.numbers)))
    return replace(estimate, layout=replace(estimate.layout, labels=None), numbers=numbers)


def _if_defined(work: Callable[[], _Result]) -> _Result | None:
    try:
        return work()
    except UndefinedError:
        return None


def compared_headlines(groups: Iterable[Findings]) -> dict[str, str]:
    """The titles of the three headline figures, at most, in which groups are set side by side."""
    titles = {name: title for findings in groups for name, title in findings.headline_titles.items()}
    if len(titles) > 3:
        del titles["mtbf" if "mtbf" in titles else "mttf"]
    return titles


class Findings:
    """A fit's headline figures, its states, and its curves at the times `at`, which are numbers (see `Clock`).

    What the log cannot estimate is None, and `reasons` says why. What a log with no repair times lacks altogether is
    None too, with its reason in `absent`, and is not shown. `observed` is None if the log has no figures of its own.
    """

    def __init__(self, fit: BaseFit, at: np.ndarray | None, level: float, horizon: float | None = None) -> None:
        check_interval_options(level, "auto")
        self.fit, self.level, self.clock = fit, level, fit.clock
        wanted = natural_horizon(fit) if horizon is None else horizon
        self.horizon = min(wanted, latest_time(fit))
        self.at = round_times(fit.clock, self.horizon) if at is None else np.unique(at)
        if not len(self.at):
            raise SmchainError("at is empty. Give one time or several, or leave it out.")
        self.reasons: dict[str, str] = {}
        if self.horizon < wanted:
            self.reasons["horizon"] = (
                f"With so many states and transitions, figures over time stop at {time_text(fit.clock, self.horizon)}. "
                "A longer step (--step) reaches further."
            )
        self.absent: dict[str, str] = {}
        self.observed = _if_defined(lambda: fit.observed.at_level(level))
        self.headlines = {name: self._of_failures(name) for name in HEADLINES}
        self.headline_titles = {name: title for name, title in HEADLINES.items() if name not in self.absent}
        self.never_repaired = _is_never_repaired(fit)
        if self.never_repaired:
            self.headline_titles = {**self._add_lives(), **self._add_failure_rate(), "mttf": HEADLINES["mttf"]}
        self.points = {name: self._of_failures(name, self.clock.durations(self.at)) for name in CURVES}
        # Each share's interval takes a pass over every transition, so rare states among many go without.
        self.main_states = sorted((-self.state_counts()[0]).argsort(kind="stable")[:MOST_STATES].tolist())
        self.mean_sojourns: Estimate | None = None
        self.shares: dict[int, Estimate | None] = dict.fromkeys(self.main_states)
        if isinstance(fit, MarkovChainFit) and fit.order > 1:
            self.reasons["mean_holding_times"] = self.reasons["long-run share"] = _RUNS_OF_STATES
        else:
            self.mean_sojourns = self.ask("mean_holding_times")
            if fit.parts.repairs == "timed":
                self.shares = self._long_run_shares()

    def why_not(self, name: str) -> str:
        """Why a figure is None."""
        return self.absent.get(name) or self.reasons.get(name, "")

    def _add_lives(self) -> dict[str, str]:
        for name, (_, fraction) in _LIVES.items():
            self.headlines[name] = self.noting(name, self.fit.life_quantile, fraction)
        return {name: title for name, (title, _) in _LIVES.items()}

    def _add_failure_rate(self) -> dict[str, str]:
        """The log's own, for a year in service if the unit of time is known."""
        observed = self.observed
        if observed is None or (rate := _if_defined(lambda: observed.failure_frequency)) is None:
            return {}
        if not self.year:
            self.headlines["failure_frequency"] = rate
            self.reasons["annual_failure_rate"] = "For an annual failure rate, say what the times count: --time-unit."
            return {"failure_frequency": "Failure rate"}
        value, se, lower, upper, *marks = astuple(rate.numbers)
        numbers = Numbers(value * self.year, se * self.year, lower * self.year, upper * self.year, *marks)
        self.headlines["annual_failure_rate"] = replace(
            rate, layout=Layout(ANNUAL_RATE, "count", self.clock), numbers=numbers
        )
        return {"annual_failure_rate": "Annual failure rate"}

    @property
    def year(self) -> float | None:
        """The length of a year as a number, if the unit of time is known."""
        length = seconds_in("1 year") / seconds_in(f"1 {self.clock.unit_name}")
        return None if math.isnan(length) else length

    @functools.cached_property
    def periods(self) -> pd.DataFrame | None:
        observed = self.observed
        return None if observed is None else _if_defined(lambda: observed.by_period)

    @functools.cached_property
    def worst_units(self) -> pd.DataFrame | None:
        observed = self.observed
        return None if observed is None or observed.never_repaired else _if_defined(lambda: observed.worst_units)

    @property
    def has_availability_by_period(self) -> bool:
        return self.periods is not None and len(self.periods) > 1 and "availability" in self.periods

    @property
    def shown_curves(self) -> tuple[str, ...]:
        """For a unit that is never repaired, the others would only repeat its reliability."""
        return ("reliability",) if self.never_repaired else CURVES

    @property
    def plotted_curves(self) -> tuple[str, ...]:
        """Availability at each instant is mostly noise, so the log's mean over each period takes its place."""
        return tuple(
            name for name in self.shown_curves if name != "availability" or not self.has_availability_by_period
        )

    def cumulative_failures(self, times: np.ndarray) -> Estimate | None:
        """The log's own mean cumulative failures, at times that are numbers."""
        counted = self._cumulative
        return None if counted is None else counted.at(self.clock.durations(times), self.level)

    @functools.cached_property
    def cumulative_curve(self) -> Estimate | None:
        """The same up to the horizon, or as far as any unit was observed."""
        if (counted := self._cumulative) is None or not counted.oldest:
            return None
        return counted.at(
            self.lengths(np.linspace(0, min(self._last_step, counted.oldest), _CURVE_POINTS + 1)), self.level
        )

    @functools.cached_property
    def _cumulative(self) -> MeanCumulative | None:
        return None if self.observed is None else _if_defined(lambda: MeanCumulative(History(self.fit.parts)))

    def ask(self, measure: str, *arguments: object, **options: object) -> Estimate | None:
        """What a measure of the fit answers, or None."""
        return self.noting(measure, getattr(self.fit, measure), *arguments, **options)

    def noting(
        self, name: str, method: Callable[..., _Result], *arguments: object, **options: object
    ) -> _Result | None:
        """Call a method of the fit at this level. If it has no answer, keep the reason under `name`."""
        try:
            with warnings.catch_warnings():
                # The fit's notes already name the states without data, whose values are shown as undefined.
                warnings.filterwarnings("ignore", "Part of the", SmchainWarning)
                return method(*arguments, level=self.level, **options)
        except (UndefinedError, LimitError) as error:
            if name in CURVES and isinstance(error, LimitError):  # The user can mend it, with other times.
                raise
            self.reasons[name] = str(error)
            return None

    def _long_run_shares(self) -> dict[int, Estimate | None]:
        if not isinstance(self.fit, Fit) or not self.fit.offers("stationary_distribution"):
            law = self.noting("long-run share", self.fit.stationary_distribution)
            return {code: None if law is None else _entry(law, code) for code in self.main_states}
        measures = {
            code: functools.partial(long_run_share, states=self.fit.coded.only(code)) for code in self.main_states
        }
        return {
            code: self.noting(
                "long-run share", self._probability, "stationary probability", measure, self.fit.coded.initial
            )
            for code, measure in measures.items()
        }

    def _next_state(self, source: int, target: int) -> Estimate | None:
        """One entry of the transition matrix, most of which may be empty. A Markov fit shows its own instead."""
        if not isinstance(self.fit, Fit):
            return None
        measure, start = functools.partial(next_state, target=target), 1.0 * self.fit.coded.only(source)
        return self.noting("transition", self._probability, "transition probability", measure, start)

    def _probability(self, name: str, measure: Callable[..., Answer], start: np.ndarray, level: float) -> Estimate:
        """One value of a semi-Markov fit's kernel, with its interval."""
        assert isinstance(self.fit, Fit)
        query = Query(Layout(name, "probability", self.clock, None, None), lambda kernel: [measure(kernel, start)])
        return self.fit.answer_query(query, level=level)

    def _of_failures(self, measure: str, *arguments: object) -> Estimate | None:
        if not self.fit.down:
            self.reasons[measure] = NO_DOWN_STATE
            return None
        estimate = self.ask(measure, *arguments)
        if estimate is None and self.fit.parts.repairs != "timed" and not self.fit.offers(measure):
            self.absent[measure] = self.reasons.pop(measure)
        return estimate

    @property
    def _last_step(self) -> int:
        last = min(round(self.horizon / self.clock.step_number), _MOST_DEFAULT_STEPS)
        return max(last, math.ceil(self.steps_asked.max()), 1)

    @functools.cached_property
    def curves(self) -> dict[str, Estimate]:
        """The curves from time 0 to the horizon, or to the last of `at` if that is later."""
        times = self.lengths(np.linspace(0, self._last_step, _CURVE_POINTS + 1))
        return {name: curve for name in CURVES if (curve := self._of_failures(name, times)) is not None}

    @functools.cached_property
    def sojourn_laws(self) -> dict[Hashable, Estimate]:
        """For each state that was seen to last, the chance of lasting longer, up to its longest sojourn."""
        counts, laws = self.fit.parts.counts, {}
        longest = np.zeros(len(counts.states), dtype=np.int64)
        aged = counts.keeping(counts.entry_age != UNKNOWN_AGE)
        np.maximum.at(longest, aged.state, aged.entry_age + aged.duration)
        for code in np.flatnonzero(longest):
            steps = np.geomspace(1, longest[code], _CURVE_POINTS)
            # Time 0 has no place on the logarithmic axis that long sojourns need.
            times = self.lengths(steps if longest.max() > LINEAR_STEPS else np.append(0, steps))
            if len(times) > 1 and (law := self.ask("holding_sf", times, start=counts.states[code])) is not None:
                laws[counts.states[code]] = law
        return laws

    @functools.cached_property
    def transitions(self) -> list[SeenTransition]:
        """Each kind of jump in the log."""
        jumps, states = self.fit.parts.counts.keeping(self.fit.parts.counts.completed), self.fit.states
        totals = np.bincount(jumps.state * len(states) + jumps.next_state, jumps.count)
        pairs = (divmod(key, len(states)) for key in np.flatnonzero(totals).tolist())
        return [SeenTransition(i, j, int(totals[i * len(states) + j]), self._next_state(i, j)) for i, j in pairs]

    def lengths(self, steps: np.ndarray) -> pd.Index:
        """The distinct whole steps nearest to these, as times to ask for."""
        return self.clock.from_steps(np.unique(np.rint(steps).astype(np.int64)))

    @property
    def steps_asked(self) -> np.ndarray:
        return np.round(self.at / self.clock.step_number, 6)

    def state_counts(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each state: its sojourns, those of them that are censored, and the share of the observed time."""
        counts, size = self.fit.parts.counts, len(self.fit.states)
        weights = counts.count, counts.count * ~counts.completed, 1.0 * counts.count * counts.duration
        sojourns, censored, time = (np.bincount(counts.state, weight, size) for weight in weights)
        return sojourns.astype(np.int64), censored.astype(np.int64), time / (time.sum() or 1)
