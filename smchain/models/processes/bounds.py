"""Guaranteed bounds on the measures of a Markov or semi-Markov process.

Every measure is written as the difference of two solutions of renewal equations with non-decreasing g, and
each of those is bracketed by the processes with sojourns rounded up and down (see numerics/rounding.py).
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from smchain.base.arguments import check_kind, check_table_size, positive_number
from smchain.base.clock import is_scalar
from smchain.base.states import CodedStates
from smchain.base.types import Start, States, Times
from smchain.errors import LimitError, SmchainError, UndefinedError, warn_caller
from smchain.models.costs import Costs, CostTable
from smchain.models.measures.interface import MeasuresOf
from smchain.models.measures.keywords import OVER, PROCESS_KEYWORDS
from smchain.models.measures.question import NO_RESIDUAL_LIFE, WHOLE_STEPS_ONLY
from smchain.models.plain_times import CLOCK, over_time, starts_and_labels, time_numbers
from smchain.models.processes.bracket import Bounds, Pair, Precision
from smchain.models.semi_markov.solvers.quantiles import read_fractions
from smchain.numerics.rounding import MOST_CELLS, Rounded, StepTooLong

# Bounds are moved outwards by this share, which is well above the rounding error of the solvers.
_MARGIN = 1e-9
_MOST_STEPS = 1e15
_TINY = 1e-280  # under this, a probability may have been rounded to 0
_WIDE = 0.25
_MOST_DOUBLINGS = 100
_ASK_FOR_CLOSER = (
    "Ask for closer ones with .bounds(width=...) or .bounds(step=...) (on the command line, --width or --step)."
)
_NEAR_ONE = ("reliability", "availability")
_LONG_RUN = (
    " These bounds loosen with every cycle of failure and repair. After many cycles, use the exact limit: "
    "steady_state_availability() or stationary_distribution()."
)

# From a rounded process, its step and its last step: what to add and what to take off, as [time, start, k].
Job = Callable[[Rounded, float, int], tuple[Any, Any]]
# From a step: the lower and upper bounds, as [time, start, k].
Bracket = Callable[[float], Pair]


@dataclass(frozen=True)
class Roundable:
    """What bounds need of a process."""

    title: str
    coded: CodedStates
    failed: Callable[[], np.ndarray]
    repair_law: Callable[[Start | None], np.ndarray]
    # (step, fast, start laws, steps to take, states that absorb)
    rounded: Callable[[float, bool, np.ndarray, np.ndarray, np.ndarray], Rounded]
    default_steps: float
    # From a start: the mean time to the first failure, and the probability that there is one.
    first_failure: Callable[[Start | None], tuple[float, float]]


class BoundedProcess(MeasuresOf[Bounds], keywords=(*PROCESS_KEYWORDS, OVER)):
    """What `model.bounds(...)` returns: the model's measures over time, each as `Bounds` of the precision asked for."""

    def __init__(self, model: Roundable, precision: Precision) -> None:
        self._model, self._precision = model, precision

    def __repr__(self) -> str:
        return f"<Bounds for {self._model.title}: call a measure, such as .reliability(times)>"

    def _why_not(self, name: str) -> str:
        if name in WHOLE_STEPS_ONLY:
            return super()._why_not(name)
        return f"{name} is exact and needs no bounds. Ask the model itself."

    def _solve_reliability(self, times: Times, *, start: Start | None = None) -> Bounds:
        return self._reached("reliability", times, self._survival(times, self._model.coded.start_law(start)))

    def _solve_unreliability(self, times: Times, *, start: Start | None = None) -> Bounds:
        failure = self._passage(times, self._model.failed(), self._model.coded.start_law(start))
        return self._reached("unreliability", times, failure)

    def _solve_failure_rate(
        self, times: Times, kind: str, *, over: float | None = None, start: Start | None = None
    ) -> Bounds:
        check_kind(kind)
        if over is None:
            raise SmchainError(
                "Rounded sojourns bound the failure rate over a span of time, not at an instant. Give that span "
                "with over=, such as a hundredth of the MTTF."
            )
        span, law, firsts = positive_number(over, "over"), self._model.coded.start_law(start), time_numbers(times)
        ends = np.append(firsts, firsts + span)
        survival, failure = self._survival(ends, law), self._passage(ends, self._model.failed(), law)

        def bounds_at(step: float) -> Pair:
            (least_alive, most_alive), (least_failed, most_failed) = survival(step), failure(step)
            with np.errstate(divide="ignore", invalid="ignore"):
                # The cumulative hazard, from whichever tail keeps its digits.
                low = np.split(np.maximum(-np.log(np.maximum(most_alive, _TINY)), -np.log1p(-least_failed)), 2)
                high = np.split(np.minimum(-np.log(least_alive * (least_alive > _TINY)), -np.log1p(-most_failed)), 2)
                lower, upper = np.fmax(low[1] - high[0], 0), np.fmin(high[1] - low[0], np.inf)
            return (
                (lower / span, upper / span) if kind == "rg" else (-np.expm1(-lower) / span, -np.expm1(-upper) / span)
            )

        return self._reached(f"mean failure rate over the next {span:g}", times, bounds_at, last=ends.max())

    def _solve_mean_residual_life(self, times: Times, *, start: Start | None = None) -> Bounds:
        """The exact MTTF less the time lived, over the reliability."""
        law, down = self._model.coded.start_law(start), self._model.failed()
        mean, _ = self._model.first_failure(start)
        if not law[~down].any():
            raise UndefinedError(NO_RESIDUAL_LIFE)

        def job(process: Rounded, *_: Any) -> tuple[Any, Any]:
            return process.stays(_column(~down)), 0.0

        survival = self._survival(times, law)
        lived = self._bracket(times, law, job, 0.0, time_numbers(times)[:, None, None], stop=down)

        def bounds_at(step: float) -> Pair:
            (least_alive, most_alive), (least_lived, most_lived) = survival(step), lived(step)
            with np.errstate(divide="ignore", invalid="ignore"):
                lower = np.fmax((mean * (1 - _MARGIN) - most_lived) / most_alive, 0)
                return lower, np.fmin((mean * (1 + _MARGIN) - least_lived) / least_alive, np.inf)

        return self._reached("mean residual life", times, bounds_at)

    def _solve_life_quantile(self, fractions: float | Iterable[float], *, start: Start | None = None) -> Bounds:
        """The times at which the two bounds on the unreliability reach each fraction."""
        wanted, law, down = read_fractions(fractions), self._model.coded.start_law(start), self._model.failed()
        mean, ever = self._model.first_failure(start)
        reached = wanted < ever * (1 - 1e-15)
        # By Markov's inequality, no quantile lies later than this.
        latest = np.where(wanted <= law @ down, 0.0, mean / (1 - wanted))

        def ends(step: float, horizon: float) -> Pair:
            check_table_size(horizon / step * len(law), "Ask for wider bounds.")
            grid = step * np.arange(np.ceil(horizon / step) + 1)
            least, most = (np.maximum.accumulate(side[:, 0, 0]) for side in self._passage(grid, down, law)(step))
            lower = np.append(0.0, grid)[np.searchsorted(most, wanted)]
            upper = np.minimum(np.append(grid, np.inf)[np.searchsorted(least, wanted)], latest)
            return lower[None], upper[None]

        # A coarse search for a horizon that holds every quantile and little more.
        horizon = max(mean * wanted.max() / 1024 if mean < np.inf else 0.0, 1e-9)
        for _ in range(_MOST_DOUBLINGS):
            with contextlib.suppress(StepTooLong):
                if (ends(horizon / 500, horizon)[1][0, reached] <= horizon).all():
                    break
            horizon *= 2

        def bounds_at(step: float) -> Pair:
            lower, upper = np.where(reached, ends(step, 1.1 * horizon + step), 0.0)
            return lower, upper

        pair, step = self._precision.reach(bounds_at, horizon, self._model.default_steps)
        if self._precision == Precision() and _too_wide(*pair, near_one=False):
            warn_caller(f"At the default step of {step:g}, the bounds on the life quantile are wide. {_ASK_FOR_CLOSER}")
        labels = None if is_scalar(fractions) else pd.Index(wanted, name="fraction")
        lower, upper = (over_time(None, np.where(reached, side, np.inf), "life quantile", labels) for side in pair)
        return Bounds("life quantile", lower, upper, step, None, labels)

    def _solve_maintainability(self, times: Times, *, start: Start | None = None) -> Bounds:
        repair = self._passage(times, ~self._model.failed(), self._model.repair_law(start))
        return self._reached("maintainability", times, repair)

    def _solve_availability(self, times: Times, *, start: Start | None = None) -> Bounds:
        return self._inside("availability", times, _column(~self._model.failed()), self._model.coded.start_law(start))

    def _solve_unavailability(self, times: Times, *, start: Start | None = None) -> Bounds:
        return self._inside("unavailability", times, _column(self._model.failed()), self._model.coded.start_law(start))

    def _solve_probability_in(self, times: Times, states: States, *, start: Start | None = None) -> Bounds:
        chosen = _column(self._model.coded.space.mask(states, "states"))
        return self._inside("probability", times, chosen, self._model.coded.start_law(start))

    def _solve_state_probabilities(self, times: Times, *, start: Start | None = None) -> Bounds:
        coded = self._model.coded
        laws, labels = starts_and_labels(
            coded.space, pd.Series(coded.initial, coded.space.index()) if start is None else start, times
        )
        return self._inside("state probability", times, self._each_state(), laws, labels)

    def _solve_transition_function(self, times: Times, *, start: Start | None = None) -> Bounds:
        laws, labels = starts_and_labels(self._model.coded.space, start, times)
        return self._inside("transition function", times, self._each_state(), laws, labels)

    def _solve_renewal_function(self, times: Times, *, start: Start | None = None) -> Bounds:
        laws, labels = starts_and_labels(self._model.coded.space, start, times)
        return self._entries("renewal function", times, self._each_state(), laws, labels)

    def _solve_expected_visits(self, times: Times, state: States, *, start: Start | None = None) -> Bounds:
        chosen = _column(self._model.coded.space.mask(state, "state"))
        return self._entries("expected visits", times, chosen, self._model.coded.start_law(start))

    def _solve_expected_jumps(
        self, times: Times, source: States, target: States, *, start: Start | None = None
    ) -> Bounds:
        space = self._model.coded.space
        return self._jumps("expected jumps", times, space.mask(source, "source"), space.mask(target, "target"), start)

    def _solve_expected_failures(self, times: Times, *, start: Start | None = None) -> Bounds:
        down = self._model.failed()
        return self._jumps("expected failures", times, ~down, down, start)

    def _solve_expected_time_in(self, times: Times, states: States, *, start: Start | None = None) -> Bounds:
        chosen = self._model.coded.space.mask(states, "states").astype(float)
        return self._stays("expected time in states", times, chosen, start, time_numbers(times)[:, None, None])

    def _solve_expected_reward(
        self, times: Times, rewards: Mapping[Any, float], *, start: Start | None = None
    ) -> Bounds:
        return self._stays("expected reward", times, self._model.coded.space.values(rewards, "rewards"), start, None)

    def _solve_expected_cost(self, times: Times, costs: CostTable, *, start: Start | None = None) -> Bounds:
        coded = self._model.coded
        read = Costs.read(coded.space, costs)
        paying = np.unique(read.per_jump.nonzero()[0])

        def job(process: Rounded, *_: Any) -> tuple[Any, Any]:
            total = process.stays(_column(read.per_time))
            for state in paying.tolist():
                total = total + process.jumps(_column(coded.only(state)), read.per_jump[[state]].toarray().T)
            return total, 0.0

        return self._reached("expected cost", times, self._bracket(times, coded.start_law(start), job, 0.0))

    def renewal_solution(
        self, times: Times, g: Mapping[Any, Any], minus: Mapping[Any, Any] | None = None, *, start: Start | None = None
    ) -> Bounds:
        """Bounds on the solution of the Markov renewal equation V = (g − minus) + q ∗ V.

        `g` and `minus` map states to monotone functions of an array of times, or to constants; a state left
        out has 0. Monotonicity is checked on the grid, and taken on trust between its points.
        """
        law = self._model.coded.start_law(start)

        def parts(step: float, last: int) -> np.ndarray:
            if (last + 1) * len(law) > MOST_CELLS:
                raise LimitError(f"{last:.3g} steps are too many to tabulate g for {len(law):,} states.")
            grid = step * np.arange(last + 1)
            return self._rise_and_fall(g, "g", grid) + self._rise_and_fall(minus or {}, "minus", grid)[..., ::-1]

        def job(process: Rounded, step: float, last: int) -> tuple[Any, Any]:
            solution = process.tabulated(parts(step, last))
            return solution[..., :1], solution[..., 1:]

        return self._reached(
            "renewal solution", times, self._bracket(times, law, job, law @ parts(1.0, 0)[0] @ [1, -1])
        )

    def _rise_and_fall(self, functions: Any, name: str, grid: np.ndarray) -> np.ndarray:
        """[time, state, 2]: non-negative, non-decreasing tables whose difference is the functions."""
        if not isinstance(functions, Mapping):
            raise SmchainError(f"{name} must map states to functions of time, not {functions!r}.")
        parts = np.zeros((len(grid), len(self._model.coded.space), 2))
        for state, function in functions.items():
            code = self._model.coded.space.code(state, name)
            try:
                values = np.broadcast_to(
                    np.asarray(function(grid) if callable(function) else function, float), grid.shape
                )
            except (TypeError, ValueError) as error:
                raise SmchainError(
                    f"{name}[{state!r}] must turn an array of times into as many numbers: {error}"
                ) from error
            if not np.isfinite(values).all():
                raise SmchainError(f"{name}[{state!r}] is not finite at time {grid[~np.isfinite(values)][0]:g}.")
            change = values - values[0]
            rise, fall = np.maximum.accumulate(change), np.maximum.accumulate(-change)
            if min((rise - change).max(), (fall + change).max()) > 1e-12 * np.abs(values).max():
                raise SmchainError(f"{name}[{state!r}] is not monotone. Write it as g − minus, each monotone.")
            parts[:, code] = np.column_stack([rise + max(values[0], 0), fall + max(-values[0], 0)])
        return parts

    def _each_state(self) -> np.ndarray:
        check_table_size(4 * len(self._model.coded.space) ** 2, "Use probability_in or expected_visits for a set.")
        return np.eye(len(self._model.coded.space))

    def _entries(
        self, name: str, times: Times, sets: np.ndarray, laws: np.ndarray, labels: pd.Index | None = None
    ) -> Bounds:
        def job(process: Rounded, *_: Any) -> tuple[Any, Any]:
            return process.entries(sets), 0.0

        return self._reached(name, times, self._bracket(times, laws, job, laws @ sets), labels)

    def _survival(self, times: Times, law: np.ndarray) -> Bracket:
        down = self._model.failed()

        def job(process: Rounded, *_: Any) -> tuple[Any, Any]:
            return process.occupancy(_column(~down)), 0.0

        return self._bracket(times, law, job, law @ ~down, 1.0, stop=down, falling=True)

    def _passage(self, times: Times, target: np.ndarray, law: np.ndarray) -> Bracket:
        def job(process: Rounded, *_: Any) -> tuple[Any, Any]:
            return law @ target + process.jumps(_column(~target), _column(target)), 0.0

        return self._bracket(times, law, job, law @ target, 1.0, stop=target)

    def _inside(
        self, name: str, times: Times, sets: np.ndarray, laws: np.ndarray, labels: pd.Index | None = None
    ) -> Bounds:
        """Being in a set is starting there, plus the jumps in, minus the jumps out."""

        def job(process: Rounded, *_: Any) -> tuple[Any, Any]:
            inward, outward = np.split(
                process.jumps(np.hstack([1 - sets, sets]), np.hstack([sets, 1 - sets])), 2, axis=2
            )
            return laws @ sets + inward, outward

        return self._reached(name, times, self._bracket(times, laws, job, laws @ sets, 1.0), labels, long_run=True)

    def _jumps(self, name: str, times: Times, source: np.ndarray, target: np.ndarray, start: Start | None) -> Bounds:
        def job(process: Rounded, *_: Any) -> tuple[Any, Any]:
            return process.jumps(_column(source), _column(target)), 0.0

        return self._reached(name, times, self._bracket(times, self._model.coded.start_law(start), job, 0.0))

    def _stays(self, name: str, times: Times, values: np.ndarray, start: Start | None, most: Any) -> Bounds:
        def job(process: Rounded, *_: Any) -> tuple[Any, Any]:
            costs = process.stays(_column(np.maximum(-values, 0))) if values.min() < 0 else 0.0
            return process.stays(_column(np.maximum(values, 0))), costs

        return self._reached(name, times, self._bracket(times, self._model.coded.start_law(start), job, 0.0, most))

    def _bracket(
        self,
        times: Times,
        laws: np.ndarray,
        job: Job,
        at_zero: Any,
        most: Any = None,
        stop: np.ndarray | None = None,
        falling: bool = False,
    ) -> Bracket:
        """Run `job` on both rounded processes, in which the states of `stop` absorb.

        `at_zero` is the exact value at time 0, and a measure with a `most` lies between 0 and that. A
        `falling` measure is smaller for the faster process.
        """
        model, numbers, starts = self._model, time_numbers(times), np.atleast_2d(laws)
        stopped = np.zeros(starts.shape[1], dtype=bool) if stop is None else stop

        def bounds_at(step: float) -> Pair:
            if numbers.max() > _MOST_STEPS * step:
                raise LimitError(f"No more than {_MOST_STEPS:g} steps can be counted.")
            # A time between two steps takes the earlier one when slow, and the later one when fast.
            ratio, whole = numbers / step, np.rint(numbers / step)
            ratio = np.where(np.abs(ratio - whole) <= 1e-14 * ratio, whole, ratio)
            slow, fast = (
                job(model.rounded(step, is_fast, starts, counts, stopped), step, int(counts.max()))
                for is_fast, counts in [(False, np.floor(ratio)), (True, np.ceil(ratio))]
            )
            small, large = (fast, slow) if falling else (slow, fast)
            lower = small[0] * (1 - _MARGIN) - large[1] * (1 + _MARGIN)
            upper = large[0] * (1 + _MARGIN) - small[1] * (1 - _MARGIN)
            lower[numbers == 0] = upper[numbers == 0] = at_zero
            return (lower, upper) if most is None else (np.clip(lower, 0, most), np.clip(upper, 0, most))

        return bounds_at

    def _reached(
        self,
        name: str,
        times: Times,
        bounds_at: Bracket,
        labels: pd.Index | None = None,
        last: float | None = None,
        long_run: bool = False,
    ) -> Bounds:
        """The bounds at the precision asked for. A `long_run` measure has a limit that is known exactly."""
        numbers, advice = time_numbers(times), _LONG_RUN if long_run else ""
        try:
            pair, step = self._precision.reach(bounds_at, last or numbers.max() or 1e-6, self._model.default_steps)
        except LimitError as error:
            raise LimitError(f"{error}{advice}") from None
        if self._precision == Precision() and (place := _too_wide(*pair, name in _NEAR_ONE)):
            warn_caller(
                f"At the default step of {step:g}, the bounds on {name} are wide: [{pair[0][place]:.4g}, "
                f"{pair[1][place]:.4g}] at time {numbers[place[0]]:g}. {_ASK_FOR_CLOSER}{advice}"
            )
        lower, upper = (over_time(times, side, name, labels) for side in pair)
        return Bounds(name, lower, upper, step, CLOCK.index(times), labels)


def _too_wide(lower: np.ndarray, upper: np.ndarray, near_one: bool) -> tuple[int, ...] | None:
    """Where the bounds are widest, if that hides much of the measure, or of its complement when `near_one`."""
    width, size = upper - lower, np.maximum(upper, -lower)
    scale = max(np.minimum(size, 1 - lower).max(), 1e3 * _MARGIN * size.max()) if near_one else size.max()
    if width.max() < _WIDE * scale or not width.any():
        return None
    return tuple(map(int, np.unravel_index(width.argmax(), width.shape)))


def _column(values: np.ndarray) -> np.ndarray:
    return values.astype(float)[:, None]
