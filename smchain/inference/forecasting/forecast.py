"""`fit.forecast`: what to expect of each unit and of the fleet, from where they stand now."""

from __future__ import annotations

import functools
import numbers
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from smchain.base.clock import Clock
from smchain.base.labels import label_index
from smchain.base.notes import Note, sentences
from smchain.base.types import Duration, Length
from smchain.errors import SmchainError, UndefinedError
from smchain.inference.forecasting.backtest import Backtest
from smchain.inference.forecasting.drifting import DriftingForecast
from smchain.inference.forecasting.history import FleetPast
from smchain.inference.forecasting.in_service import FEWEST_FAILURES, LastSeen, horizon_steps
from smchain.inference.forecasting.prediction import Cases
from smchain.inference.forecasting.steady import DOWNTIME, FAILURES, SteadyForecast, Total
from smchain.inference.intervals.options import Request
from smchain.inference.parts import KernelParts
from smchain.inference.settings import check_choice
from smchain.models.measures.keywords import IntervalOptions
from smchain.trajectories.core import Trajectories

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RATES = ("drifting", "constant")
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
_POOLED = Note(
    "frailty_unused",
    "This forecast takes the units to be alike, though the fit has a frailty. Only one with a drifting rate allows "
    "for each unit's own record.",
    warns=True,
)
# A forecast of a larger log does not replay its past unasked, as printing it would be slow.
_MOST_SOJOURNS_REPLAYED, _MOST_EDGES_REPLAYED = 100_000, 200
_NOT_REPLAYED = Note(
    "not_replayed",
    "The log is too large for this forecast to be checked against its past unasked. From Python, fit.backtest does it.",
)
_FLEET_COLUMNS = ["expected", "se", "lower", "upper", "prediction_lower", "prediction_upper", "extrapolated"]


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """What `fit.forecast` returns. Lengths of time in both tables are plain numbers, in `time_unit`.

    units: one row a unit, riskiest first. `lower` and `upper` are a confidence interval for its `probability` of
        failing within the horizon, and `counted` says whether it is part of the totals. A row with a `count` stands
        for so many units, and its figures are those of one.
    fleet: the total "failures", "failing units" and "downtime". `lower` and `upper` are a confidence interval for
        the `expected` total. `prediction_lower` and `prediction_upper` are for the total that will be observed.
        A log with no repair times has no downtime in either table.
    """

    horizon: Duration
    level: float
    units: pd.DataFrame
    fleet: pd.DataFrame
    note_records: tuple[Note, ...]
    clock: Clock
    _failures: Cases | None = None  # the law of their number
    _replay: Callable[[], Backtest] | None = None

    @functools.cached_property
    def backtest(self) -> Backtest | None:
        """The record of this forecast on the fitted log, made when first needed.

        It is None with no past to replay, and for a log so large that a note refers to `fit.backtest`.
        """
        try:
            return None if self._replay is None else self._replay()
        except UndefinedError:
            return None

    def spares(self, service_level: float = 0.95) -> int:
        """The stock that covers the horizon, taken as the lead time, at one spare a failure.

        Args:
            service_level: The chance that the stock does not run out.

        Returns:
            The least number of spares that is enough with that chance.
        """
        if not isinstance(service_level, numbers.Real) or not 0 < service_level < 1:
            raise SmchainError(f"service_level must lie between 0 and 1, such as 0.95, not {service_level!r}.")
        if self._failures is None:
            raise UndefinedError("The log shows no spread in the failures ahead, so it sets no stock. Fit a family=.")
        return int(self._failures.count_quantile(service_level))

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
    horizon: Length,
    *,
    level: float,
    rate: str,
    units: Iterable[Hashable] | None,
    options: IntervalOptions,
    paths: Trajectories | None = None,
    replay: Callable[[], Backtest] | None = None,
    unit_intervals: bool = True,
) -> Forecast:
    """Forecast from each unit's last observed state and age. `fit.forecast` describes the arguments.

    A backtest reads only the totals, and saves time by doing without `unit_intervals`.
    """
    clock, steps = parts.clock, horizon_steps(parts.clock, horizon)
    if refused := {"start", "age"} & set(options):
        raise SmchainError(f"A forecast takes each unit's state and age from the log, so it has no {min(refused)}=.")
    check_choice("rate", rate, RATES)
    request, seen = Request.of({"level": level, **options}, parts.settings.cluster), LastSeen.of(parts, paths)
    labels = [seen.paths.units[code] for code in seen.unit.tolist()]
    chosen = set(labels if units is None else seen.paths.select(units).units)
    listed = np.array([label in chosen for label in labels])

    steady = SteadyForecast(parts, seen.starts, steps, request)
    chance, weights = steady.probabilities(listed, unit_intervals), np.zeros(len(labels))
    blank, gone, now = np.isnan(chance.estimate), seen.gone[listed], seen.starts.take(listed)
    in_totals = ~blank & (~gone | (units is not None))
    if not in_totals.any():
        raise UndefinedError("Nothing can be forecast: every unit in service is left with no estimate. " + _NO_ESTIMATE)
    weights[listed] = seen.weight[listed] * in_totals
    totals, means, history = steady.totals(weights), steady.means, _history(parts, seen, steps)
    assumed = _why_constant(rate, history, seen.paths, totals)
    is_steady = assumed is not None
    if assumed is None:
        drifting = DriftingForecast(steady, seen, history, level)
        chance, totals, means = drifting.probabilities(listed, chance), drifting.totals(weights, totals), drifting.means
        assumed = _drift_note(drifting)

    absorbed = (parts.estimator.declared | parts.estimator.never_left & parts.down)[now.state]
    marks = parts.down[now.state] & ~absorbed, absorbed, ~now.known & ~absorbed, gone, blank
    columns = {
        "state": label_index(parts.space.labels, "state")[now.state],
        "age": now.age * clock.step_number,
        "probability": chance.estimate,
        "lower": chance.lower,
        "upper": chance.upper,
        "extrapolated": chance.extrapolated | parts.estimator.never_left[now.state],
        "expected_failures": np.where(blank, np.nan, means(FAILURES)[listed]),
    }
    if steady.has_downtime:
        columns["expected_downtime"] = np.where(blank, np.nan, means(DOWNTIME)[listed] * clock.step_number)
    if seen.paths.weights is not None:
        columns["count"] = seen.weight[listed]
    remarks = [
        ", ".join(name for name, mark in zip(_UNIT_NOTES, row, strict=True) if mark) for row in np.transpose(marks)
    ]
    table = pd.DataFrame(
        {**columns, "counted": in_totals, "remark": remarks}, index=label_index(labels, "unit")[listed]
    )
    fleet = totals_table(totals, clock.step_number)
    fleet["extrapolated"] |= table["extrapolated"][in_totals].any()
    is_slow = parts.sojourns > _MOST_SOJOURNS_REPLAYED or len(parts.estimator.kernel.laws) > _MOST_EDGES_REPLAYED
    notes = (
        *_unit_notes(marks, table["extrapolated"].to_numpy(), seen.weight[listed]),
        *_log_notes(seen.paths),
        assumed,
        *([_POOLED] if is_steady and parts.settings.frailty else []),
        *([_NOT_REPLAYED] if is_slow and parts.paths is not None and parts.repairs != "never" else []),
    )
    replay = None if is_slow or parts.paths is None else replay
    table = table.sort_values(["counted", "probability"], ascending=False, kind="stable")
    length = clock.durations(clock.numbers(horizon)[0])
    return Forecast(length, level, table, fleet, notes, clock, totals[FAILURES].law, replay)


def totals_table(totals: dict[str, Total], step: float) -> pd.DataFrame:
    """`Forecast.fleet`, from totals whose downtime is in steps of this length."""
    rows = [total[: len(_FLEET_COLUMNS)] for total in totals.values()]
    fleet = pd.DataFrame(rows, pd.Index(totals, name="total"), _FLEET_COLUMNS)
    if DOWNTIME in totals:
        fleet.loc[DOWNTIME, _FLEET_COLUMNS[:-1]] *= step
    return fleet


def _history(parts: KernelParts, seen: LastSeen, horizon: int) -> FleetPast:
    paths, down = seen.paths, parts.space.chosen(parts.down)
    weights = np.ones(len(paths.units)) if paths.weights is None else paths.weights * 1.0
    return FleetPast(paths.arrays, np.array([state in down for state in paths.states]), weights, seen.now, horizon)


def _why_constant(rate: str, history: FleetPast, paths: Trajectories, totals: dict[str, Total]) -> Note | None:
    """The note of a forecast that takes the fit as it stands, or None if it is to allow for drift."""
    rows = paths.arrays
    if rate == "constant":
        cause = ""
    elif paths.repairs == "never" or not (paths.clock.has_timestamps or rows.start[~history.down[rows.state]].any()):
        cause = "The log has no calendar apart from the units' ages, so it cannot show a drifting rate. "
    elif history.failures < FEWEST_FAILURES:
        cause = f"The log has fewer than {FEWEST_FAILURES} failures, too few to show a drifting rate. "
    elif not np.isfinite([total.variance for total in totals.values()]).all():
        cause = "The fit's error is unbounded, so no drifting rate is added to it. "
    else:
        return None
    return Note(
        "independent_units",
        "{cause}The intervals assume that the model holds and that units fail independently. A common cause, a trend "
        "or units that differ would all widen them.",
        values={"cause": cause},
    )


def _drift_note(drifting: DriftingForecast) -> Note:
    return Note(
        "drifting_rate",
        "The figures allow for a drifting fleet rate, bursts and each unit's own record, as far as the log shows them. "
        'The fitted model with a steady rate has {share:.0f} % of the weight; rate="constant" gives it alone.',
        details={"share": 100 * drifting.rate.steady.sum()},
    )


def _log_notes(paths: Trajectories) -> Iterator[Note]:
    if paths.repairs == "never":
        yield Note(
            "survivors_in_service",
            "Every survivor is taken to be in service at the age last seen, and not to be replaced when it fails. From "
            "Python, units= names those still in service.",
        )
    if paths.repairs == "instant":
        yield Note("no_downtime", "The log has no repair times, so no downtime is forecast.")


def _unit_notes(marks: tuple[np.ndarray, ...], extrapolated: np.ndarray, weights: np.ndarray) -> Iterator[Note]:
    for (name, template), marked in zip(_UNIT_NOTES.items(), marks, strict=True):
        if marked.any():
            yield Note(name.replace(" ", "_"), template, counts={"units": weights[marked].sum()})
    yield from extrapolation_notes(extrapolated, weights)


def extrapolation_notes(extrapolated: np.ndarray, weights: np.ndarray) -> Iterator[Note]:
    """From the mask of the rows so marked, and the number of units in each row."""
    if extrapolated.any():
        yield Note(
            "extrapolated",
            "Extrapolated: {units:unit}. The horizon reaches ages that the log does not show.",
            counts={"units": weights[extrapolated].sum()},
        )
