"""The standard figures of a fit, which its summary, the command and the report all show."""

from __future__ import annotations

import functools
import math
import warnings
from collections.abc import Callable, Hashable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from smchain.base.clock import Clock
from smchain.errors import LimitError, SmchainError, SmchainWarning, UndefinedError
from smchain.inference.intervals.formulas import check_interval_options
from smchain.models.semi_markov.long_run_measures import long_run_share
from smchain.models.semi_markov.sojourn_measures import next_state
from smchain.present.numbers import time_text
from smchain.trajectories.sojourns import UNKNOWN_AGE

if TYPE_CHECKING:
    from smchain.inference.estimate import Estimate
    from smchain.inference.fit import Fit

HEADLINES = {
    "mttf": "MTTF",
    "mttr": "MTTR",
    "mtbf": "MTBF",
    "steady_state_availability": "Steady-state availability",
}
CURVES = ("reliability", "availability", "expected_failures")
_NO_DOWN_STATE = (
    "No state is down, so there is no reliability or availability. Name the failed states with down= (--down)."
)
MOST_STATES = 30  # in a table for people
LINEAR_STEPS = 30  # the longest sojourn for which sojourn laws are drawn on a linear axis
_CURVE_POINTS = 200
_MOST_DEFAULT_STEPS = 500_000
_CALENDAR_DAYS = (1 / 86400, 1 / 8640, 1 / 1440, 1 / 144, 1 / 24, 1 / 3, 1, 7, 30, 90, 180, 365, 730, 1825, 3650)


def natural_horizon(fit: Fit) -> float:
    """How far curves are worth following: as long as any unit was observed, or until nearly all have failed."""
    paths, counts = fit._paths, fit._counts
    if paths is None:
        steps = max(counts.duration.max(), counts.duration @ counts.count / fit.units)
    else:
        steps = np.bincount(paths.arrays.unit, paths.arrays.duration).max()
    if steps < 1.05 * counts.duration.max():  # A sliver of extrapolation would only distract.
        steps = counts.duration.max()
    if fit.failures:
        mttf = fit.model.mttf()
        if mttf != math.inf and (length := fit.clock.numbers(mttf)[0]) > 0:
            steps = min(steps, max(4 * length / fit.clock.step_number, 10))
    return float(np.clip(round(steps), 1, _MOST_DEFAULT_STEPS)) * fit.clock.step_number


def round_times(clock: Clock, horizon: float) -> np.ndarray:
    """Four round times up to the horizon, or as many as last a step or more."""
    top = math.floor(math.log10(horizon))
    decimal = [float(f"{digit}e{power}") for power in range(top - 2, top + 1) for digit in (1, 2, 5)]
    ladder = np.array(_CALENDAR_DAYS if clock.has_timestamps else decimal)
    times = ladder[(ladder >= clock.step_number * (1 - 1e-9)) & (ladder <= horizon * (1 + 1e-9))][-4:]
    return times if len(times) else np.array([horizon])


class Findings:
    """A fit's headline figures, its states, and its curves at the times `at`, which are numbers (see `Clock`).

    What the log cannot estimate is None, and `reasons` says why.
    """

    def __init__(self, fit: Fit, at: np.ndarray | None, level: float, horizon: float | None = None) -> None:
        check_interval_options(level, "auto")
        self.fit, self.level, self.clock = fit, level, fit.clock
        self.horizon = natural_horizon(fit) if horizon is None else horizon
        self.at = round_times(fit.clock, self.horizon) if at is None else np.unique(at)
        if not len(self.at):
            raise SmchainError("at is empty. Give one time or several, or leave it out.")
        self.reasons: dict[str, str] = {}
        self.headlines = {name: self._of_failures(name) for name in HEADLINES}
        self.points = {name: self._of_failures(name, self.clock.durations(self.at)) for name in CURVES}
        self.mean_sojourns = self.ask("mean_holding_times")
        # Each share's interval takes a pass over every transition, so rare states among many go without.
        self.main_states = sorted((-self.state_counts()[0]).argsort(kind="stable")[:MOST_STATES].tolist())
        self.shares = {code: self._noting("long-run share", self._long_run_share, code) for code in self.main_states}

    def ask(self, measure: str, *arguments: Any, **options: Any) -> Any:
        """What a method of the fit answers, or None."""
        return self._noting(measure, getattr(self.fit, measure), *arguments, **options)

    def _noting(self, name: str, method: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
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

    def _long_run_share(self, state: int, **options: Any) -> Estimate:
        """One entry of the stationary distribution."""
        measure = functools.partial(long_run_share, states=self.fit._only(state))
        return self.fit._single("stationary probability", "probability", measure, options)

    def _next_state(self, target: int, **options: Any) -> Estimate:
        """One entry of the transition matrix, most of which may be empty."""
        measure = functools.partial(next_state, target=target)
        return self.fit._single("transition probability", "probability", measure, options)

    def _of_failures(self, measure: str, *arguments: Any) -> Estimate | None:
        if not self.fit.down:
            self.reasons[measure] = _NO_DOWN_STATE
            return None
        return self.ask(measure, *arguments)

    @functools.cached_property
    def curves(self) -> dict[str, Estimate]:
        """The curves from time 0 to the horizon, or to the last of `at` if that is later."""
        last = min(round(self.horizon / self.clock.step_number), _MOST_DEFAULT_STEPS)
        last = max(last, math.ceil(self._steps_asked.max()), 1)
        times = self.lengths(np.linspace(0, last, _CURVE_POINTS + 1))
        return {name: curve for name in CURVES if (curve := self._of_failures(name, times)) is not None}

    @functools.cached_property
    def sojourn_laws(self) -> dict[Hashable, Estimate]:
        """For each state that was seen to last, the chance of lasting longer, up to its longest sojourn."""
        counts, laws = self.fit._counts, {}
        longest = np.zeros(len(counts.states), dtype=np.int64)
        np.maximum.at(longest, counts.state, (counts.entry_age + counts.duration) * (counts.entry_age != UNKNOWN_AGE))
        for code in np.flatnonzero(longest):
            steps = np.geomspace(1, longest[code], _CURVE_POINTS)
            # Time 0 has no place on the logarithmic axis that long sojourns need.
            times = self.lengths(steps if longest.max() > LINEAR_STEPS else np.append(0, steps))
            if len(times) > 1 and (law := self.ask("holding_sf", times, start=counts.states[code])) is not None:
                laws[counts.states[code]] = law
        return laws

    @functools.cached_property
    def transitions(self) -> list[tuple[int, int, int, Estimate | None]]:
        """For each jump in the log: the two states' positions, its count, and its probability."""
        jumps, states = self.fit._counts.keeping(self.fit._counts.completed), self.fit.states
        totals = np.bincount(jumps.state * len(states) + jumps.next_state, jumps.count)
        pairs = (divmod(key, len(states)) for key in np.flatnonzero(totals).tolist())
        return [
            (i, j, int(totals[i * len(states) + j]), self._noting("transition", self._next_state, j, start=states[i]))
            for i, j in pairs
        ]

    def lengths(self, steps: np.ndarray) -> Any:
        """The distinct whole steps nearest to these, as times to ask for."""
        return self.clock.from_steps(np.unique(np.rint(steps).astype(np.int64)))

    @property
    def _steps_asked(self) -> np.ndarray:
        return np.round(self.at / self.clock.step_number, 6)

    def state_counts(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each state: its sojourns, those of them that are censored, and the share of the observed time."""
        counts, size = self.fit._counts, len(self.fit.states)
        weights = counts.count, counts.count * ~counts.completed, 1.0 * counts.count * counts.duration
        sojourns, censored, time = (np.bincount(counts.state, weight, size) for weight in weights)
        return sojourns.astype(np.int64), censored.astype(np.int64), time / (time.sum() or 1)

    @functools.cached_property
    def warnings(self) -> list[str]:
        """The reasons to doubt a figure."""
        return [*self.fit.warnings, *self._starting_down(), *self._coarse_times()]

    def _starting_down(self) -> Iterator[str]:
        share = sum(self.fit.initial.get(state, 0) for state in self.fit.down)
        if share >= 0.005 and self.fit._settings.initial is None:
            yield (
                f"{100 * share:.3g} % of the units are down when first seen. They count as failed at time 0, which "
                "lowers reliability and the MTTF. To start from an up state, name it with initial= (--initial)."
            )

    def _coarse_times(self) -> Iterator[str]:
        between = self.at[self._steps_asked % 1 > 0.02 * self._steps_asked]
        if not len(between) or not self.fit.down:
            return
        times = ", ".join(time_text(self.clock, time) for time in between)
        yield (
            f"Coarse step: nothing changes within a step of {time_text(self.clock, self.clock.step_number)}, so the "
            f"figures at {times} are those of the last whole step before."
        )

    @functools.cached_property
    def notes(self) -> list[str]:
        """What was read and assumed, and why a figure is missing. The warnings are not repeated."""
        return [note for note in dict.fromkeys([*self.fit.notes, *self.reasons.values()]) if note not in self.warnings]
