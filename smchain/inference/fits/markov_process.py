"""The rates of a Markov process, estimated from trajectories."""

from __future__ import annotations

import contextlib
import functools
import inspect
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from smchain.base.clock import is_scalar
from smchain.base.states import StateSpace, listing
from smchain.errors import SmchainError, SmchainWarning, UndefinedError
from smchain.inference import formulas as intervals
from smchain.inference.counts import Counts
from smchain.inference.estimate import Estimate, Numbers, from_standard_errors
from smchain.inference.intervals.from_counts import standard_errors, stretched
from smchain.inference.settings import Settings
from smchain.models.processes.markov_process import MarkovProcess
from smchain.models.query import Layout, Quantity
from smchain.trajectories.core import Trajectories

# Without start=, these are answered from every state.
_BY_START = ("transition_function", "mean_holding_times", "mean_first_passage_times")
# A probability near 1 shows too few digits to differentiate, so its complement stands in.
_COMPLEMENTS = {
    "reliability": "unreliability",
    "unreliability": "reliability",
    "availability": "unavailability",
    "unavailability": "availability",
    "steady_state_availability": "steady_state_unavailability",
    "steady_state_unavailability": "steady_state_availability",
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


def _estimated(measure: Callable[..., Any], quantity: Quantity) -> Callable[..., Estimate]:
    """A process's measure as a method of the fit."""
    signature = inspect.signature(measure)

    @functools.wraps(measure)
    def method(fit: MarkovProcessFit, *given: Any, level: float = 0.95, method: str = "auto", **options: Any) -> Any:
        for unknown in options.keys() - signature.parameters.keys():
            raise SmchainError(f"This fit's measures take start=, level= and method=, but not {unknown}=.")
        arguments = signature.bind(fit, *given, **options).arguments
        del arguments["self"]
        return fit._estimate(measure.__name__, quantity, arguments, level, method)

    return method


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
        self.model = self._process(self._jumps)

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

    state_probabilities = _estimated(MarkovProcess.state_probabilities, "probability")
    transition_function = _estimated(MarkovProcess.transition_function, "probability")
    reliability = _estimated(MarkovProcess.reliability, "probability")
    unreliability = _estimated(MarkovProcess.unreliability, "probability")
    availability = _estimated(MarkovProcess.availability, "probability")
    unavailability = _estimated(MarkovProcess.unavailability, "probability")
    maintainability = _estimated(MarkovProcess.maintainability, "probability")
    failure_rate = _estimated(MarkovProcess.failure_rate, "rate")
    mttf = _estimated(MarkovProcess.mttf, "duration")
    mttr = _estimated(MarkovProcess.mttr, "duration")
    mean_up_time = _estimated(MarkovProcess.mean_up_time, "duration")
    mean_down_time = _estimated(MarkovProcess.mean_down_time, "duration")
    mtbf = _estimated(MarkovProcess.mtbf, "duration")
    failure_frequency = _estimated(MarkovProcess.failure_frequency, "rate")
    mean_holding_times = _estimated(MarkovProcess.mean_holding_times, "duration")
    mean_first_passage_times = _estimated(MarkovProcess.mean_first_passage_times, "duration")
    stationary_distribution = _estimated(MarkovProcess.stationary_distribution, "probability")
    steady_state_availability = _estimated(MarkovProcess.steady_state_availability, "probability")
    steady_state_unavailability = _estimated(MarkovProcess.steady_state_unavailability, "probability")
    expected_visits = _estimated(MarkovProcess.expected_visits, "count")
    expected_jumps = _estimated(MarkovProcess.expected_jumps, "count")
    expected_failures = _estimated(MarkovProcess.expected_failures, "count")
    expected_time_in = _estimated(MarkovProcess.expected_time_in, "duration")
    expected_reward = _estimated(MarkovProcess.expected_reward, "reward")

    def _process(self, jumps: np.ndarray) -> MarkovProcess:
        return MarkovProcess.from_generator(jumps / self._exposure, self._space.labels, self._initial, self._down)

    def _estimate(
        self, name: str, quantity: Quantity, arguments: dict[str, Any], level: float, method: str
    ) -> Estimate:
        """The model's method `name`, called with `arguments`, and its interval."""
        intervals.check_interval_options(level, method)
        start = arguments.get("start")
        starts = (start is None and name in _BY_START) or self.model._law(start) > 0
        for state in self._space.chosen(starts & (self._time == 0) & ~self._absorbing):
            raise UndefinedError(f"Nothing can be estimated from {state!r}: the log spends no time there.")
        index, times = None, np.full((1, 1), np.inf)
        if "times" in arguments:
            index = None if is_scalar(arguments["times"]) else self.clock.index(arguments["times"])
            arguments["times"] = self.clock.numbers(arguments["times"])
            times = arguments["times"][:, None]
        words = name.upper() if name in ("mttf", "mttr", "mtbf") else name.replace("_", " ")
        answer = getattr(self.model, name)(**arguments)
        layout = replace(Layout.like(words, quantity, self.clock, answer), times=index)
        value = np.reshape(np.asarray(answer), layout.shape)

        def measure(jumps: np.ndarray, which: str = name) -> np.ndarray:
            return np.reshape(np.asarray(getattr(self._process(jumps), which)(**arguments)), layout.shape)

        se = standard_errors(measure, self._jumps, self._jumps > 0, value)
        if name in _COMPLEMENTS and value.max() > 0.999:
            opposite = functools.partial(measure, which=_COMPLEMENTS[name])
            se = np.where(value > 0.999, standard_errors(opposite, self._jumps, self._jumps > 0, value), se)
        # A reward may have either sign, so it has no logarithm.
        method = "wald" if quantity == "reward" else method
        ceiling = times if name == "expected_time_in" else None
        estimate = from_standard_errors(layout, value, se, level, method, ceiling=ceiling)
        room = np.minimum(value, 1 - value) if quantity == "probability" else np.abs(value)
        flat = (se <= 1e-9 * room) & ((times > 0) | (quantity == "rate"))
        return stretched(estimate, self._with_unseen_jumps(measure, flat, level))

    def _with_unseen_jumps(
        self, measure: Callable[[np.ndarray], np.ndarray], flat: np.ndarray, level: float
    ) -> Iterator[np.ndarray]:
        """The measure in each model that adds one unseen jump, at the upper limit of its rate.

        That applies to the exits of a state never left, and to every jump for the `flat` values, which no
        observed rate moves.
        """
        unseen = (self._jumps == 0) & ~np.eye(len(self._space), dtype=bool) & ~self._absorbing[:, None]
        for source, target in np.argwhere(unseen & (self._stuck | flat.any())[:, None]):
            jumps = self._jumps.copy()
            jumps[source, target] = intervals.unseen_events(level)
            with contextlib.suppress(UndefinedError):
                yield np.where(flat | self._stuck[source], measure(jumps), np.nan)
