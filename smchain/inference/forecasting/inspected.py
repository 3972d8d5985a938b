"""The forecast of inspected units, each from what its visits say of its true state and age."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable

import numpy as np
import pandas as pd

from smchain.base.labels import label_index
from smchain.base.notes import Note
from smchain.base.types import Length
from smchain.errors import SmchainError
from smchain.inference.estimators.inspections.solution import VisitSolution
from smchain.inference.estimators.likelihood.estimator import is_notable, tail_effect
from smchain.inference.forecasting.expectations import Expectation, Starts
from smchain.inference.forecasting.forecast import Forecast, extrapolation_notes, totals_table
from smchain.inference.forecasting.steady import DOWNTIME, FAILING, FAILURES, Moments, predicted
from smchain.models.semi_markov.query_builder import one_length
from smchain.models.semi_markov.sensitivity import Answer
from smchain.trajectories.inspections import Inspections

_STEPS_OF_A_PROCESS = 1000  # in the horizon
_TOTALS = {FAILURES: Expectation.failures, FAILING: Expectation.failing, DOWNTIME: Expectation.downtime}
_NOTES = (
    "Each unit is forecast from its own last visit, so the probability is that of failing before a next visit made "
    "this much later. The age is the time since it was first found in its last state.",
    "The intervals assume that the model holds and that units fail independently.",
)
_Figure = Callable[[Expectation, Starts, Answer], np.ndarray]


class _Outlook:
    """What lies ahead of some histories, under any parameters."""

    def __init__(self, solution: VisitSolution, chosen: np.ndarray, down: np.ndarray, horizon: Length) -> None:
        self.likelihood, self.down, clock = solution.likelihood, down, solution.problem.parts.clock
        self.histories, self._in_steps = self.likelihood.histories.take(chosen), solution.in_steps
        if solution.in_steps:
            self.steps, self.step = one_length(clock, horizon, "horizon"), clock.step_number
        else:
            self.steps, self.step = _STEPS_OF_A_PROCESS, clock.numbers(horizon, "horizon")[0] / _STEPS_OF_A_PROCESS
        if not self.steps * self.step:
            raise SmchainError(f"horizon must be at least one step ({clock.step}), not {horizon!r}.")
        self._oldest = np.rint(solution.problem.parts.counts.oldest_ages() * (clock.step_number / self.step))

    def means(self, theta: np.ndarray) -> np.ndarray:
        """`[total, history]`: the mean of each outcome."""
        return self._averaged(theta, lambda outcome, starts, answer: answer.value)

    def squares(self, theta: np.ndarray) -> np.ndarray:
        """The mean of its square."""

        def square(outcome: Expectation, starts: Starts, answer: Answer) -> np.ndarray:
            if outcome.ceiling == 1:  # An outcome of 0 or 1 is its own square.
                return answer.value
            return outcome.variances(starts, answer.value) + answer.value**2

        return self._averaged(theta, square)

    def tail_effects(self, theta: np.ndarray, ages: np.ndarray) -> np.ndarray:
        """What its mean owes to stays longer than any that the visits show.

        A process keeps no ages, so it takes these, which are the histories' as seen.
        """
        steps = None if self._in_steps else np.rint(ages / self.step).astype(np.int64)
        return self._averaged(theta, lambda each, _, answer: tail_effect(answer, each.kernel, self._oldest), steps)

    def _averaged(self, theta: np.ndarray, figure: _Figure, ages: np.ndarray | None = None) -> np.ndarray:
        """`[total, history]`: a figure of each start, averaged over where the history may stand."""
        likelihood, histories = self.likelihood, self.histories
        endings, result = likelihood.endings(theta, histories), np.zeros((len(_TOTALS), len(histories)))
        if ages is not None:
            endings = endings._replace(age=ages[endings.history])
        pattern = histories.pattern[endings.history]
        for number in np.unique(pattern):
            own = likelihood.at_covariates(theta, likelihood.patterns[[number]])[0]
            kernel, rows = likelihood.dynamics.kernel(own, self.step), np.flatnonzero(pattern == number)
            keys = (endings.age[rows] * 2 + endings.known[rows]) * kernel.size + endings.state[rows]
            _, first, place = np.unique(keys, return_index=True, return_inverse=True)
            starts = Starts(endings.state, endings.age, endings.known).take(rows[first])
            for total, kind in enumerate(_TOTALS.values()):
                outcome = kind(kernel, self.down, self.steps)
                values = figure(outcome, starts, outcome.answer(starts, kernel.size))
                weighted = endings.chance[rows] * np.nan_to_num(values)[place]
                result[total] += np.bincount(endings.history[rows], weighted, len(histories))
        return result


def _ages_seen(log: Inspections) -> np.ndarray:
    """By unit: the time since it was first found in its last state, with any age that it had at its first visit."""
    records = log.records
    last = np.flatnonzero(np.roll(records.is_first, -1))
    opens = records.is_first | (np.diff(records.seen, prepend=0) != 0)
    since = np.maximum.accumulate(np.arange(len(records)) * opens)[last]
    return records.time[last] - records.time[since] + np.nan_to_num(log.ages) * records.is_first[since]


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
        means = outlook.means(theta)
        return np.append(means[1], (means @ weight - floors) / scales)

    bounded = np.arange(len(chosen) + len(_TOTALS)) != len(chosen)
    value, se, lower, upper = solution.interval(figures, level, np.where(bounded, 1.0, np.inf))
    ages, oldest = _ages_seen(log)[codes], np.zeros(len(chosen))
    np.maximum.at(oldest, place, ages)
    means, effects = outlook.means(theta), outlook.tail_effects(theta, oldest)
    spread = np.maximum(outlook.squares(theta) - means**2, 0) @ weight
    room = np.where(bounded, np.fmin(value, 1 - value), value)
    beyond = is_notable(np.append(effects[1], effects @ weight / scales), room)
    mean, least, most = (floors + scales * each[len(chosen) :] for each in (value, lower, upper))
    moments = {
        name: Moments(mean[n], scales[n] * se[len(chosen) + n], least[n], most[n], beyond[len(chosen) + n], spread[n])
        for n, name in enumerate(_TOTALS)
    }
    totals = predicted(moments, level, outlook.steps, size, lost, fail_once=bool(final[down].all()))

    already = (now @ down)[place]
    remarks = np.select([(now @ final)[place] > 1 - 1e-9, already > 0.5], ["absorbed", "down now"], "")
    table = pd.DataFrame(
        {
            "state": label_index(log.states, "state")[now.argmax(axis=1)[place]],
            "age": ages,
            "probability": value[place],
            "lower": lower[place],
            "upper": upper[place],
            "extrapolated": beyond[place],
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
    notes[1:1] = extrapolation_notes(beyond[place], log.unit_weights[codes])
    table = table.sort_values("probability", ascending=False, kind="stable")
    length = log.clock.durations(log.clock.numbers(horizon)[0])
    fleet = totals_table(totals, outlook.step)
    fleet["extrapolated"] |= table["extrapolated"].any()
    return Forecast(length, level, table, fleet, tuple(notes), log.clock, totals[FAILURES].law)
