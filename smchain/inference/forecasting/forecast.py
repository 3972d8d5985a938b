"""`fit.forecast`: what to expect of each unit and of the fleet, from where they stand now."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from smchain.base.clock import Clock
from smchain.base.labels import label_index
from smchain.base.notes import Note, sentences
from smchain.base.states import CodedStates
from smchain.base.types import Duration, Length
from smchain.errors import SmchainError, UndefinedError
from smchain.inference.estimate import Numbers
from smchain.inference.forecasting.expectations import Expectation, Starts
from smchain.inference.forecasting.prediction import amount_limits, count_limits
from smchain.inference.intervals.estimation import estimate_of
from smchain.inference.intervals.options import IntervalOptions, Request
from smchain.inference.parts import KernelParts
from smchain.models.query import Layout, Query
from smchain.models.semi_markov.kernel import Kernel
from smchain.models.semi_markov.query_builder import one_length
from smchain.models.semi_markov.sensitivity import Answer
from smchain.trajectories.core import Trajectories
from smchain.trajectories.sojourns import CENSORED, UNKNOWN_AGE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A unit has left if it was last seen earlier than the log's end by more than this share of the log.
_LEFT_EARLY = 0.01
_NO_ESTIMATE = "The fit has no sojourn as old as theirs, or none in a state that they are in or may reach."
# Each remark on a unit, and what it means for the figures.
_UNIT_NOTES = {
    "down now": "Down now: {units:unit}. The probability is that of a repair and then a new failure.",
    "absorbed": "In a state that is absorbing, or was never seen to be left: {units:unit}.",
    "age unknown": (
        "Of unknown age: {units:unit}. The age shown is the time observed, and older ages are weighted as in a "
        "process that has run for long."
    ),
    "left early": (
        "Last seen before the log's end: {units:unit}. Each is forecast from its own last observation, and is left "
        "out of the totals. From Python, units=log.units counts them all."
    ),
    "no estimate": "With no estimate, and left out of the totals: {units:unit}. " + _NO_ESTIMATE,
}
ExpectationOf = Callable[[Kernel, np.ndarray, int], Expectation]


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """What `fit.forecast` returns. Lengths of time in both tables are plain numbers, in `time_unit`.

    units: one row a unit, riskiest first. `lower` and `upper` are a confidence interval for its `probability` of
        failing within the horizon, and `counted` says whether it is part of the totals.
    fleet: the total "failures", "failing units" and "downtime". `lower` and `upper` are a confidence interval for
        the `expected` total. `prediction_lower` and `prediction_upper` are for the total that will be observed.
    """

    horizon: Duration
    level: float
    units: pd.DataFrame
    fleet: pd.DataFrame
    note_records: tuple[Note, ...]
    clock: Clock

    @property
    def notes(self) -> tuple[str, ...]:
        """What the remarks on the units mean, and what the intervals assume."""
        return sentences(self.note_records)

    @property
    def time_unit(self) -> str:
        """What ages and downtimes count: days for a log with timestamps."""
        return self.clock.unit_name

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each unit's probability of failing against its age, with its interval."""
        from smchain.present.plots.forecast import plot_forecast

        return plot_forecast(self, ax)

    def __repr__(self) -> str:
        from smchain.present.text.forecast import forecast_text

        return forecast_text(self)

    def _repr_html_(self) -> str:
        from smchain.present.text.forecast import forecast_html

        return forecast_html(self)


def forecast(
    parts: KernelParts,
    coded: CodedStates,
    horizon: Length,
    level: float,
    units: Iterable[Hashable] | None,
    paths: Trajectories | None,
    options: IntervalOptions,
) -> Forecast:
    """Forecast from each unit's last observed state and age. `fit.forecast` describes the arguments."""
    down, steps = coded.failed, one_length(parts.clock, horizon, "horizon")
    if not steps:
        raise SmchainError(f"horizon must be at least one step ({parts.clock.step}), not {horizon!r}.")
    if refused := {"start", "age"} & set(options):
        raise SmchainError(f"A forecast takes each unit's state and age from the log, so it has no {min(refused)}=.")
    request = Request.of({"level": level, **options}, parts.settings.cluster)
    labels, now, gone = _last_seen(parts, _log(parts, paths), units)
    distinct, position = np.unique(np.c_[now.state, now.age, now.known], axis=0, return_inverse=True)
    position = position.ravel()
    forecaster = _Forecaster(parts, Starts(distinct[:, 0], distinct[:, 1], distinct[:, 2] > 0), steps, request)

    chance = forecaster.estimate("probability of failing", Expectation.failing)
    probability, blank = chance.estimate[position, 0], np.isnan(chance.estimate[position, 0])
    in_totals = ~blank & (~gone | (units is not None))
    if not in_totals.any():
        raise UndefinedError("Nothing can be forecast: every unit in service is left with no estimate. " + _NO_ESTIMATE)
    absorbed = (parts.estimator.declared | parts.estimator.never_left & down)[now.state]
    marks = down[now.state] & ~absorbed, absorbed, ~now.known & ~absorbed, gone, blank
    flagged = dict(zip(_UNIT_NOTES, marks, strict=True))
    step = parts.clock.step_number
    table = pd.DataFrame(
        {
            "state": label_index(parts.space.labels, "state")[now.state],
            "age": now.age * step,
            "probability": probability,
            "lower": chance.lower[position, 0],
            "upper": chance.upper[position, 0],
            "extrapolated": chance.extrapolated[position, 0] | parts.estimator.never_left[now.state],
            "expected_failures": np.where(blank, np.nan, forecaster.means(Expectation.failures)[position]),
            "expected_downtime": np.where(blank, np.nan, forecaster.means(Expectation.downtime)[position] * step),
            "counted": in_totals,
            "remark": [
                ", ".join(name for name, mark in zip(_UNIT_NOTES, row, strict=True) if mark)
                for row in np.transpose(marks)
            ],
        },
        index=label_index(labels, "unit"),
    )
    fleet = forecaster.totals(np.bincount(position[in_totals], minlength=len(distinct)), level)
    fleet["extrapolated"] |= table["extrapolated"][in_totals].any()
    table = table.sort_values(["counted", "probability"], ascending=False, kind="stable")
    length = parts.clock.durations(parts.clock.numbers(horizon)[0])
    return Forecast(length, level, table, fleet, tuple(_notes(table, flagged)), parts.clock)


def _log(parts: KernelParts, paths: Trajectories | None) -> Trajectories:
    if paths is None and parts.paths is None:
        raise SmchainError("This fit holds only counts. Give the log of the units to forecast, as paths=.")
    paths = parts.paths if paths is None else paths
    if not isinstance(paths, Trajectories):
        raise SmchainError(f"paths must be Trajectories, not {type(paths).__name__}.")
    if paths.clock.step != parts.clock.step:
        raise SmchainError(
            f"paths has a step of {paths.clock.step}, and the fit {parts.clock.step}. Read it with that step=."
        )
    return paths


def _last_seen(
    parts: KernelParts, paths: Trajectories, units: Iterable[Hashable] | None
) -> tuple[list[Hashable], Starts, np.ndarray]:
    """Each unit's label, its last sojourn, and whether it left observation early."""
    departed = _departed(paths)
    paths = paths if units is None else paths.select(units)
    last = paths.arrays.take(np.roll(paths.arrays.is_first, -1))
    ongoing = last.next_state == CENSORED
    found, position = np.unique(np.where(ongoing, last.state, last.next_state), return_inverse=True)
    state = np.array([parts.space.code(paths.states[code], "paths") for code in found])[position]
    age = ongoing * (np.maximum(last.entry_age, 0).astype(np.int64) + last.duration)
    known = ~ongoing | (last.entry_age != UNKNOWN_AGE)
    if parts.settings.first_sojourn == "ongoing" and paths is not parts.paths:
        # Another log is taken to begin mid-sojourn, like the fitted one.
        only = np.bincount(paths.arrays.unit)[last.unit] == 1
        known &= ~(ongoing & only & (last.entry_age == 0))
    labels = [paths.units[code] for code in last.unit.tolist()]
    # A record that ends in an absorbing state still says where the unit is now.
    gone = np.array([label in departed for label in labels]) & ~parts.estimator.declared[state]
    return labels, Starts(state, age, known), gone


def _departed(paths: Trajectories) -> set[Hashable]:
    """The units that were last seen clearly before the log's end.

    A unit's clock adds up rounded sojourns. It drifts either way, and gains on each one rounded up to a single step.
    """
    rows = paths.arrays
    last = rows.take(np.roll(rows.is_first, -1))
    seen, drift = last.start + last.duration, np.sqrt(np.bincount(rows.unit)[last.unit])
    end = (seen - drift - np.bincount(rows.unit, rows.duration == 1)[last.unit]).max()
    early = end - (seen + drift) > _LEFT_EARLY * (seen.max() - rows.start.min())
    return {paths.units[code] for code in last.unit[early].tolist()}


class _Forecaster:
    """The distinct starts of one forecast, and the fit that answers for them."""

    def __init__(self, parts: KernelParts, starts: Starts, horizon: int, request: Request) -> None:
        self.parts, self.starts, self.horizon, self.request = parts, starts, horizon, request
        self.fitted = functools.cache(lambda kind: kind(parts.estimator.kernel, parts.down, horizon))
        self.means = functools.cache(lambda kind: self.fitted(kind).answer(starts, len(parts.space.labels)).value)

    def estimate(self, name: str, kind: ExpectationOf, units: np.ndarray | None = None, floor: float = 0.0) -> Numbers:
        """Each start's outcome in steps, or with so many `units` at each, their mean."""
        parts = self.parts
        starts, shares = (self.starts, None) if units is None else (self.starts.take(units > 0), units[units > 0])

        def evaluate(kernel: Kernel) -> list[Answer]:
            outcome = self.fitted(kind) if kernel is parts.estimator.kernel else kind(kernel, parts.down, self.horizon)
            answer = outcome.answer(starts, kernel.size, None if shares is None else shares / shares.sum())
            return [replace(answer, value=np.maximum(answer.value, floor), floor=floor)]

        outputs = pd.RangeIndex(len(starts.age)) if units is None else None
        layout = Layout(name, "probability" if units is None else "count", parts.clock, outputs)
        return estimate_of(parts, Query(layout, evaluate), self.request).numbers

    def totals(self, units: np.ndarray, level: float) -> pd.DataFrame:
        """The fleet's table. The units share one estimate, so its error is that of their sum, taken as a whole."""
        parts, size, used = self.parts, int(units.sum()), units > 0
        lost = float(self.horizon * units[(parts.estimator.declared & parts.down)[self.starts.state]].sum())
        rows: dict[str, list[float]] = {}
        for name, kind in (
            ("failures", Expectation.failures),
            ("failing units", Expectation.failing),
            ("downtime", Expectation.downtime),
        ):
            total = self.estimate(f"fleet's {name}", kind, units, lost / size if name == "downtime" else 0.0)
            mean, se, lower, upper = (
                size * part.item() for part in (total.estimate, total.se, total.lower, total.upper)
            )
            means = self.means(kind)[used]
            if name == "failing units":
                chance = means * (1 - means)
            else:
                chance = self.fitted(kind).variances(self.starts.take(used), means)
            variance, scale = chance @ units[used] + se**2, 1.0
            if name == "downtime":
                low, high = amount_limits(mean, variance, level, lost, size * self.horizon)
                # A smooth law misses the chance that nothing fails at all.
                low, scale = low if rows["failures"][4] else lost, parts.clock.step_number
            else:
                low, high = count_limits(mean, variance, level, size if name == "failing units" else np.inf)
            # Where the log shows no spread, the confidence interval allows for what was never seen.
            low, high = min(low, np.rint(max(lower, 0))), max(high, np.rint(upper))
            rows[name] = [*(scale * each for each in (mean, se, lower, upper, low, high)), total.extrapolated.item()]
        columns = ["expected", "se", "lower", "upper", "prediction_lower", "prediction_upper", "extrapolated"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("total")


def _notes(table: pd.DataFrame, flagged: dict[str, np.ndarray]) -> Iterator[Note]:
    for name, marked in flagged.items():
        if marked.any():
            yield Note(name.replace(" ", "_"), _UNIT_NOTES[name], counts={"units": marked.sum()})
    if beyond := table["extrapolated"].sum():
        yield Note(
            "extrapolated",
            "Extrapolated: {units:unit}. The horizon reaches ages that the log does not show.",
            counts={"units": beyond},
        )
    yield Note(
        "independent_units",
        "The intervals assume that the model holds and that units fail independently. A common cause, a trend or "
        "units that differ would all widen them.",
    )
