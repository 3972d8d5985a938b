"""The rates of a Markov process, estimated from trajectories."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from smchain.errors import SmchainError, SmchainWarning, UndefinedError
from smchain.inference import intervals
from smchain.inference.counts import Counts
from smchain.inference.estimate import Estimate, Numbers, from_standard_errors
from smchain.inference.settings import Settings
from smchain.models.markov_process import MarkovProcess
from smchain.models.query import Layout, Quantity
from smchain.models.states import StateSpace, listing
from smchain.trajectories.clock import is_scalar
from smchain.trajectories.core import Trajectories

_NUDGE = 1e-4  # of a log rate, for central differences
# A probability near 1 shows too few digits to differentiate, so its complement stands in.
_COMPLEMENTS = {
    "reliability": "unreliability",
    "unreliability": "reliability",
    "availability": "unavailability",
    "unavailability": "availability",
    "steady_state_availability": "steady_state_unavailability",
}


def fit_markov_process(
    paths: Trajectories, down: Any = None, *, initial: Any = None, absorbing: Any = None
) -> MarkovProcessFit:
    """Estimate constant rates by maximum likelihood: the jumps from i to j over the time spent in i.

    This assumes exponential sojourns, which `smchain.fit` does not. `down`, `initial` and `absorbing` are as
    for `smchain.fit`. Unfinished sojourns and those of unknown age count in full.
    """
    if not isinstance(paths, Trajectories):
        raise SmchainError(f"fit_markov_process takes Trajectories, as from read_log, not {type(paths).__name__}.")
    down, absorbing = paths.down if down is None else down, () if absorbing is None else absorbing
    settings = Settings(down, initial, absorbing, log_notes=paths.notes, log_warnings=paths.warnings)
    fit = MarkovProcessFit(Counts.of(paths), settings)
    for doubt in fit.warnings[len(paths.warnings) :]:
        warnings.warn(doubt, SmchainWarning, stacklevel=2)
    return fit


class MarkovProcessFit:
    """What `fit_markov_process` returns. Its measures are those of `model`, each as an `Estimate`.

    Each takes `start`, `level` (0.95) and `method`, as on a semi-Markov fit. `model` is the fitted
    `MarkovProcess`; its rates and times are in the log's own numbers, or in days for timestamps.
    """

    def __init__(self, counts: Counts, settings: Settings) -> None:
        self._space, self.clock, done = StateSpace(counts.states), counts.clock, counts.completed
        size = len(self._space)
        self._jumps = np.zeros((size, size))
        np.add.at(self._jumps, (counts.state[done], counts.next_state[done]), counts.count[done])
        self._time = np.bincount(counts.state, 1.0 * counts.duration * counts.count, size) * self.clock.step_number
        if not self._time.any():
            raise SmchainError("There is nothing to fit: the trajectories cover no time.")
        self._absorbing = settings.absorbing_mask(self._space, counts)
        self._initial = dict(zip(self._space.labels, settings.initial_law(self._space, counts), strict=True))
        self._down = self._space.chosen(self._space.mask(settings.down, "down"))
        # A state entered as observation ends has been watched for part of a step.
        self._exposure = np.maximum(self._time, self.clock.step_number / 2)[:, None]
        self._rates = self._jumps / self._exposure
        self.model = self._process(self._rates)

        self._stuck = ~self._absorbing & ~self._jumps.any(axis=1)
        entered = self._jumps.any(axis=0) | (self._time > 0)
        doubts = []
        if stuck := self._space.chosen(self._stuck & entered):
            doubts.append(
                f"The log never leaves {listing(stuck)}, so the fitted rates out are 0. Declare a state that "
                "cannot be left with absorbing=."
            )
        shortest = np.bincount(counts.state, counts.count * done * (counts.duration == 1), size)
        if coarse := self._space.chosen(shortest > 5 + self._jumps.sum(axis=1) / 2):
            doubts.append(
                f"Most sojourns in {listing(coarse)} last one step, so the rates out may be too low. Read the log "
                "with a shorter step."
            )
        self.warnings = (*settings.log_warnings, *doubts)
        self.notes = (*settings.log_notes, "Every sojourn is assumed to be exponential.", *doubts)

    def __repr__(self) -> str:
        return f"<MarkovProcessFit: {len(self._space)} states, {self._jumps.sum():,.0f} jumps>"

    def rates(self, level: float = 0.95) -> Estimate:
        """The rate of every `(from, to)` pair, with Garwood's exact Poisson interval.

        A jump never seen has the estimate 0 and an upper limit. A state never observed has NaN rates.
        """
        intervals.check_interval_options(level, "auto")
        sources, targets = np.nonzero(~np.eye(len(self._space), dtype=bool))
        jumps, tail = self._jumps[sources, targets][None], (1 - level) / 2
        scale = np.where(self._absorbing, 0, 1 / np.where(self._time > 0, self._time, np.nan))[sources]
        lower = np.where(jumps > 0, special.gammaincinv(np.maximum(jumps, 1), tail), 0)
        estimate, se, lower, upper = (
            each * scale for each in (jumps, np.sqrt(jumps), lower, special.gammainccinv(jumps + 1, tail))
        )
        numbers = Numbers(estimate, se, lower, upper, np.zeros(jumps.shape, dtype=bool), np.zeros(jumps.shape))
        layout = Layout("rate", "rate", self.clock, None, self._space.pairs(sources, targets))
        return Estimate(layout, numbers, level, "exact")

    def reliability(self, times: Any, **options: Any) -> Estimate:
        """The probability of no failure up to each time (R)."""
        return self._estimate("reliability", "probability", options, times)

    def unreliability(self, times: Any, **options: Any) -> Estimate:
        """The probability of a failure by each time (1 − R)."""
        return self._estimate("unreliability", "probability", options, times)

    def availability(self, times: Any, **options: Any) -> Estimate:
        """The probability of being up at each time (A)."""
        return self._estimate("availability", "probability", options, times)

    def unavailability(self, times: Any, **options: Any) -> Estimate:
        """The probability of being down at each time (1 − A)."""
        return self._estimate("unavailability", "probability", options, times)

    def maintainability(self, times: Any, **options: Any) -> Estimate:
        """The probability of a repair by each time (M), by default from the first down state entered."""
        return self._estimate("maintainability", "probability", options, times)

    def expected_visits(self, times: Any, state: Any, **options: Any) -> Estimate:
        """The mean number of entries into a state (or several) on [0, t], counting time 0."""
        return self._estimate("expected_visits", "count", options, times, state)

    def expected_jumps(self, times: Any, source: Any, target: Any, **options: Any) -> Estimate:
        """The mean number of jumps from `source` to `target` on [0, t]."""
        return self._estimate("expected_jumps", "count", options, times, source, target)

    def expected_failures(self, times: Any, **options: Any) -> Estimate:
        """The mean number of failures on [0, t]."""
        return self._estimate("expected_failures", "count", options, times)

    def expected_time_in(self, times: Any, states: Any, **options: Any) -> Estimate:
        """The mean time spent in a state (or several) on [0, t]."""
        ceiling = self.clock.numbers(times)[:, None]
        return self._estimate("expected_time_in", "duration", options, times, states, ceiling=ceiling)

    def mttf(self, **options: Any) -> Estimate:
        """The mean time to the first failure."""
        return self._estimate("mttf", "duration", options)

    def mttr(self, **options: Any) -> Estimate:
        """The mean time to repair, by default from the first down state entered."""
        return self._estimate("mttr", "duration", options)

    def mean_up_time(self, **options: Any) -> Estimate:
        """The long-run up time per failure."""
        return self._estimate("mean_up_time", "duration", options)

    def mean_down_time(self, **options: Any) -> Estimate:
        """The long-run down time per failure."""
        return self._estimate("mean_down_time", "duration", options)

    def mtbf(self, **options: Any) -> Estimate:
        """The long-run time per failure."""
        return self._estimate("mtbf", "duration", options)

    def failure_frequency(self, **options: Any) -> Estimate:
        """The long-run number of failures per unit of time (per day for timestamps)."""
        return self._estimate("failure_frequency", "rate", options)

    def stationary_distribution(self, **options: Any) -> Estimate:
        """The long-run share of time in each state."""
        return self._estimate("stationary_distribution", "probability", options)

    def steady_state_availability(self, **options: Any) -> Estimate:
        """The long-run share of time up."""
        return self._estimate("steady_state_availability", "probability", options)

    def _process(self, rates: np.ndarray) -> MarkovProcess:
        return MarkovProcess.from_generator(rates, self._space.labels, self._initial, self._down)

    def _changed(self, source: int, target: int, rate: float) -> MarkovProcess:
        rates = self._rates.copy()
        rates[source, target] = rate
        return self._process(rates)

    def _standard_error(self, measure: Callable[[MarkovProcess], np.ndarray]) -> np.ndarray:
        """By the delta method: the log rates are independent, each with variance one over its jumps."""
        se = np.zeros(measure(self.model).shape)
        for source, target in np.argwhere(self._jumps):
            rates = self._rates[source, target] * np.exp([_NUDGE, -_NUDGE])
            above, below = (measure(self._changed(source, target, rate)) for rate in rates)
            with np.errstate(invalid="ignore"):
                se = np.hypot(se, (above - below) / (2 * _NUDGE) / np.sqrt(self._jumps[source, target]))
        return se

    def _estimate(
        self, name: str, quantity: Quantity, options: dict[str, Any], *arguments: Any, ceiling: Any = None
    ) -> Estimate:
        """The model's method `name`, with its interval. The first of any `arguments` is the times."""
        start, level, method = (options.pop(*pair) for pair in [("start", None), ("level", 0.95), ("method", "auto")])
        for unknown in options:
            raise SmchainError(f"This fit's measures take start=, level= and method=, but not {unknown}=.")
        intervals.check_interval_options(level, method)
        for state in self._space.chosen((self.model._law(start) > 0) & (self._time == 0) & ~self._absorbing):
            raise UndefinedError(f"Nothing can be estimated from {state!r}: the log spends no time there.")
        index = None if not arguments or is_scalar(arguments[0]) else self.clock.index(arguments[0])
        if arguments:
            arguments = self.clock.numbers(arguments[0]), *arguments[1:]
        labels: pd.Index | None = self._space.index() if name == "stationary_distribution" else None
        words = name.upper() if name in ("mttf", "mttr", "mtbf") else name.replace("_", " ")
        layout = Layout(words, quantity, self.clock, index, labels)

        def measure(process: MarkovProcess, which: str = name) -> np.ndarray:
            return np.reshape(np.asarray(getattr(process, which)(*arguments, start=start)), layout.shape)

        value, se = measure(self.model), self._standard_error(measure)
        if name in _COMPLEMENTS and value.max() > 0.999:
            se = np.where(value > 0.999, self._standard_error(lambda model: measure(model, _COMPLEMENTS[name])), se)
        se[np.isinf(value)] = 0
        estimate = from_standard_errors(layout, value, se, level, method, ceiling=ceiling)
        room = np.minimum(value, 1 - value) if quantity == "probability" else value
        flat = (se <= 1e-9 * room) & (arguments[0][:, None] > 0 if arguments else True)
        lower, upper = self._allow_for_unseen(measure, estimate.numbers, flat, level)
        se[np.isinf(value) & (lower < np.inf)] = np.inf
        return replace(estimate, numbers=replace(estimate.numbers, se=se, lower=lower, upper=upper))

    def _allow_for_unseen(
        self, measure: Callable[[MarkovProcess], np.ndarray], numbers: Numbers, flat: np.ndarray, level: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Stretch the interval over the models that add one unseen jump, at the upper limit of its rate.

        That applies to the exits of a state never left, and to every jump for the `flat` values, which no
        observed rate moves.
        """
        lower, upper = numbers.lower, numbers.upper
        unseen = (self._jumps == 0) & ~np.eye(len(self._space), dtype=bool) & ~self._absorbing[:, None]
        for source, target in np.argwhere(unseen & (self._stuck | flat.any())[:, None]):
            rate = intervals.unseen_events(level) / self._exposure[source, 0]
            with contextlib.suppress(UndefinedError):
                other = np.where(flat | self._stuck[source], measure(self._changed(source, target, rate)), np.nan)
                lower, upper = np.fmin(lower, other), np.fmax(upper, other)
        return lower, upper
