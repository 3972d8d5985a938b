"""The forecast of inspected units, each from what its visits say of its true state and age."""

from __future__ import annotations

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from smchain.base.labels import label_index
from smchain.base.notes import Note
from smchain.base.types import Length
from smchain.errors import SmchainError
from smchain.inference.estimators.inspections.solution import VisitSolution
from smchain.inference.forecasting.expectations import Expectation, Starts
from smchain.inference.forecasting.forecast import Forecast, totals_table
from smchain.inference.forecasting.steady import DOWNTIME, FAILING, FAILURES, Moments, predicted
from smchain.models.semi_markov.query_builder import one_length

_STEPS_OF_A_PROCESS = 1000  # in the horizon
_TOTALS = {FAILURES: Expectation.failures, FAILING: Expectation.failing, DOWNTIME: Expectation.downtime}
_NOTES = (
    "Each unit is forecast from its own last visit, so the probability is that of failing before a next visit made "
    "this much later. The age is the time since it was first found in its last state.",
    "The intervals assume that the model holds and that units fail independently.",
)


class _Outlook:
    """What lies ahead of some histories, under any parameters."""

    def __init__(self, solution: VisitSolution, chosen: np.ndarray, down: np.ndarray, horizon: Length) -> None:
        self.likelihood, self.down, clock = solution.likelihood, down, solution.problem.parts.clock
        self.histories = self.likelihood.histories.take(chosen)
        if solution.in_steps:
            self.steps, self.step = one_length(clock, horizon, "horizon"), clock.step_number
        else:
            self.steps, self.step = _STEPS_OF_A_PROCESS, clock.numbers(horizon, "horizon")[0] / _STEPS_OF_A_PROCESS
        if not self.steps * self.step:
            raise SmchainError(f"horizon must be at least one step ({clock.step}), not {horizon!r}.")

    def moments(self, theta: np.ndarray, squares: bool = False) -> np.ndarray:
        """`[total, history]`: the mean of each outcome, or of its square."""
        likelihood, histories = self.likelihood, self.histories
        endings, result = likelihood.endings(theta, histories), np.zeros((len(_TOTALS), len(histories)))
        pattern = histories.pattern[endings.history]
        for number in np.unique(pattern):
            own = likelihood.at_covariates(theta, likelihood.patterns[[number]])[0]
            kernel, rows = likelihood.dynamics.kernel(own, self.step), np.flatnonzero(pattern == number)
            keys = (endings.age[rows] * 2 + endings.known[rows]) * kernel.size + endings.state[rows]
            _, first, place = np.unique(keys, return_index=True, return_inverse=True)
            starts = Starts(endings.state, endings.age, endings.known).take(rows[first])
            for total, (name, kind) in enumerate(_TOTALS.items()):
                outcome = kind(kernel, self.down, self.steps)
                values = outcome.answer(starts, kernel.size).value
                if squares and name != FAILING:
                    values = outcome.variances(starts, values) + values**2
                weighted = endings.chance[rows] * np.nan_to_num(values)[place]
                result[total] += np.bincount(endings.history[rows], weighted, len(histories))
        return result


def forecast_inspected(
    solution: VisitSolution, down: np.ndarray, horizon: Length, level: float, units: Iterable[Hashable] | None
) -> Forecast:
    """See `InspectedFit.forecast`."""
    log, theta, codes = solution.problem.log, solution.peak.theta, solution.problem.log.codes_of(units)
    chosen, place = np.unique(solution.of_unit[codes], return_inverse=True)
    outlook, weight = _Outlook(solution, chosen, down, horizon), np.bincount(place, log.unit_weights[codes])
    histories, size, final = outlook.histories, weight.sum(), solution.problem.final
    now = solution.likelihood.passes(theta, histories).smoothed[histories.bounds[1:] - 1]
    lost = outlook.steps * float(weight @ (now @ (final & down) > 1 - 1e-9))
    floors, scales = np.array([[0, 0, lost], [1, size, max(size * outlook.steps - lost, 1)]])

    def figures(theta: np.ndarray) -> np.ndarray:
        """Each history's chance of failing, and then the totals as shares of what they can vary over."""
        means = outlook.moments(theta)
        return np.append(means[1], (means @ weight - floors) / scales)

    bounded = np.arange(len(chosen) + len(_TOTALS)) != len(chosen)
    value, se, lower, upper = solution.interval(figures, level, np.where(bounded, 1.0, np.inf))
    means = outlook.moments(theta)
    spread = np.maximum(outlook.moments(theta, squares=True) - means**2, 0) @ weight
    mean, least, most = (floors + scales * each[len(chosen) :] for each in (value, lower, upper))
    moments = {
        name: Moments(mean[n], scales[n] * se[len(chosen) + n], least[n], most[n], False, spread[n])
        for n, name in enumerate(_TOTALS)
    }
    totals = predicted(moments, level, outlook.steps, size, lost, fail_once=bool(final[down].all()))

    records, already = log.records, (now @ down)[place]
    last = np.flatnonzero(np.roll(records.is_first, -1))[codes]
    since = np.maximum.accumulate(
        np.arange(len(records)) * (records.is_first | (np.diff(records.seen, prepend=0) != 0))
    )
    earlier = np.nan_to_num(log.ages[codes]) * records.is_first[since[last]]
    remarks = np.select([(now @ final)[place] > 1 - 1e-9, already > 0.5], ["absorbed", "down now"], "")
    table = pd.DataFrame(
        {
            "state": label_index(log.states, "state")[now.argmax(axis=1)[place]],
            "age": records.time[last] - records.time[since[last]] + earlier,
            "probability": value[place],
            "lower": lower[place],
            "upper": upper[place],
            "extrapolated": False,
            "already_down": already,
            "expected_failures": means[0, place],
            "expected_downtime": means[2, place] * outlook.step,
            "counted": True,
            "remark": remarks,
        },
        index=label_index(log.units, "unit")[codes],
    )
    if log.weights is not None:
        table["count"] = log.weights[codes]
    notes = [Note("from_last_visit", _NOTES[0]), Note("independent_units", _NOTES[1])]
    if (unnoticed := float(log.unit_weights[codes] @ np.where(already < 0.5, already, 0))) >= 0.05:
        template = "Of the units taken to be up, {expected:.2g} are expected to be down already: see already_down."
        notes.insert(1, Note("already_down", template, values={"expected": unnoticed}))
    table = table.sort_values("probability", ascending=False, kind="stable")
    length = log.clock.durations(log.clock.numbers(horizon)[0])
    fleet = totals_table(totals, outlook.step)
    return Forecast(length, level, table, fleet, tuple(notes), log.clock, totals[FAILURES].law)
