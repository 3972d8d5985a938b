"""`fit.backtest`: the same forecast from past origins, beside what then happened."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from smchain.base.arguments import whole_number
from smchain.base.clock import Clock
from smchain.base.notes import Note, sentences
from smchain.base.types import Duration, Length
from smchain.errors import SmchainError, SmchainWarning, UndefinedError
from smchain.inference.forecasting.in_service import FEWEST_FAILURES, LastSeen, horizon_steps
from smchain.inference.forecasting.steady import DOWNTIME, FAILING, FAILURES
from smchain.inference.parts import KernelParts
from smchain.trajectories.core import Trajectories
from smchain.trajectories.sojourns import CENSORED

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# From a past log and the units to count to the table `fleet` of their forecast, after fitting that log afresh.
Replay = Callable[[Trajectories, list[Hashable]], pd.DataFrame]
_FIRST_ORIGIN = 0.2  # as a share of the log


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """What `fit.backtest` returns. Downtimes are plain numbers, in days for a log with timestamps.

    table: one row for each total and origin, with the `expected` total, `prediction_lower` and `prediction_upper`,
        the total `observed`, and whether the interval `covered` it.
    """

    horizon: Duration
    level: float
    table: pd.DataFrame
    note_records: tuple[Note, ...]
    clock: Clock

    @property
    def coverage(self) -> pd.Series:
        """For each total, the share of the origins whose interval held."""
        return self.table["covered"].groupby("total", sort=False).mean().rename("coverage")

    @property
    def notes(self) -> tuple[str, ...]:
        """The origins that were left out, and why."""
        return sentences(self.note_records)

    def plot(self, ax: Axes | None = None, *, total: str = "failures") -> Axes:
        """Draw each origin's prediction interval for `total`, and what was observed, on `ax` or a new Axes."""
        from smchain.present.plots.forecast import plot_backtest

        return plot_backtest(self, total, ax)

    def __repr__(self) -> str:
        from smchain.present.text.forecast import backtest_text

        return backtest_text(self)

    def _repr_html_(self) -> str:
        from smchain.present.text.forecast import backtest_html

        return backtest_html(self)


def backtest(parts: KernelParts, replay: Replay, horizon: Length, level: float, origins: int) -> Backtest:
    """`fit.backtest` describes the arguments."""
    clock, log, steps = parts.clock, parts.log, horizon_steps(parts.clock, horizon)
    if log.repairs == "never":
        raise UndefinedError("A table of lifetimes has no calendar, so there is no past to replay.")
    seen, rows, failed_fits = LastSeen.of(parts), {}, []
    for origin in _origins(parts, seen.now, steps, whole_number(origins, "origins")):
        past = log_until(log, origin)
        # What happened is known only for the units that were watched from the origin to the horizon.
        watched = seen.unit[~seen.gone | (seen.time >= origin + steps)]
        watched = np.intersect1d(watched, past.arrays.unit)
        try:
            with warnings.catch_warnings(action="ignore", category=SmchainWarning):
                fleet = replay(past, [log.units[code] for code in watched.tolist()])
        except SmchainError as error:
            failed_fits.append(str(error))
            continue
        fleet = fleet[["expected", "prediction_lower", "prediction_upper"]]
        moment = clock.origin + clock.from_steps(origin)
        rows[moment] = fleet.assign(observed=pd.Series(_happened(parts, seen, watched, origin, steps)))
    if not rows:
        reason = failed_fits[0] if failed_fits else f"It needs {FEWEST_FAILURES} failures and then a whole horizon."
        raise UndefinedError(f"The log has no past origin from which to replay this forecast. {reason}")
    names = list(next(iter(rows.values())).index)
    table = pd.concat(rows, names=["origin"]).swaplevel().loc[names]
    table["covered"] = table["observed"].between(table["prediction_lower"], table["prediction_upper"])
    length = clock.durations(clock.numbers(horizon)[0])
    return Backtest(length, level, table, tuple(_notes(failed_fits)), clock)


def log_until(log: Trajectories, step: int) -> Trajectories:
    """The log as it stood at a step. Units that had not yet come keep their labels, with no sojourn."""
    rows = log.arrays.take(log.arrays.start <= step)
    following = np.where(rows.start + rows.duration <= step, rows.next_state, CENSORED)
    cut = replace(rows, next_state=following, duration=np.minimum(rows.duration, step - rows.start))
    return replace(log, arrays=cut)


def _origins(parts: KernelParts, now: int, horizon: int, most: int) -> list[int]:
    """Steps evenly spaced back from the last whole horizon, so that no two forecasts overlap."""
    rows = parts.log.arrays
    failed = rows.take(rows.end_in_failure(parts.down))
    order = np.argsort(times := failed.start + failed.duration)
    enough = times[order][parts.log.weights_of(failed)[order].cumsum() >= FEWEST_FAILURES]
    if not len(enough):
        return []
    first = int(max(enough[0], rows.start.min() + _FIRST_ORIGIN * (now - rows.start.min())))
    stride = max(horizon, (now - horizon - first) // max(most - 1, 1))
    return list(range(now - horizon, first - 1, -stride))[:most][::-1]


def _happened(parts: KernelParts, seen: LastSeen, watched: np.ndarray, origin: int, horizon: int) -> dict[str, float]:
    """The totals of the units `watched` over the horizon after `origin`."""
    log, end = parts.log, origin + horizon
    rows = log.arrays.take(np.isin(log.arrays.unit, watched))
    ends, weights = rows.start + rows.duration, log.weights_of(rows)
    failed = rows.end_in_failure(parts.down)
    failed &= (origin < ends) & (ends <= end)
    down = weights @ (parts.down[rows.state] * (ends.clip(origin, end) - rows.start.clip(origin, end)))
    # A unit that is lost for good stays down after its record ends.
    lost = np.isin(seen.unit, watched) & (parts.estimator.declared & parts.down)[seen.starts.state]
    down += seen.weight[lost] @ (end - seen.time[lost].clip(origin, end))
    return {
        FAILURES: weights[failed].sum(),
        FAILING: seen.weight[np.isin(seen.unit, rows.unit[failed])].sum(),
        DOWNTIME: down * parts.clock.step_number,
    }


def _notes(failed_fits: list[str]) -> Iterator[Note]:
    if failed_fits:
        yield Note(
            "origins_left_out",
            "Left out, as they gave no forecast: {origins:origin}. {reason}",
            counts={"origins": len(failed_fits)},
            details={"reason": failed_fits[0]},
        )
