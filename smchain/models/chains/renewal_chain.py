"""The age of a unit that is replaced whenever it fails: a Markov chain with a Leslie matrix."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from smchain.errors import ModelError, UndefinedError
from smchain.models.chains.markov_chain import MarkovChain
from smchain.models.chains.matrix import check_size


class RenewalChain(MarkovChain):
    """A fleet in which each failed unit is replaced by a new one at the next step.

    `survivors` is a life table: how many units of a batch still work after 0, 1, 2, ... steps, down to 0.
    With `centred`, each age is moved to the middle of its interval by averaging neighbouring counts. The
    states are the ages 0, 1, 2, ... in whole steps. `initial` is an age or a mapping from ages to shares.

    Reliability, failure rate and MTTF describe the unit in place at time 0. Nothing is ever down.
    """

    def __init__(self, survivors: Any, initial: Any = None, *, centred: bool = False, step: Any = 1) -> None:
        counts = _column(survivors, "survivors")
        for age in np.flatnonzero(np.diff(counts) > 0):
            raise ModelError(
                f"survivors rises from {counts[age]:g} to {counts[age + 1]:g} at age {age + 1}. It counts the "
                "units still working, not those that fail."
            )
        if counts[0] == 0 or counts[-1] > 0:
            raise ModelError(
                f"survivors must fall from above 0 to 0, not from {counts[0]:g} to {counts[-1]:g}. If the "
                "units that are left are all replaced at the next step, add a 0."
            )
        if centred:
            counts = (counts + np.append(counts[1:], 0)) / 2
        counts = np.append(counts[counts > 0], 0)
        self._renew(-np.diff(counts) / counts[:-1] + 0.0, initial, step)

    @classmethod
    def from_failure_probabilities(cls, probabilities: Any, initial: Any = None, *, step: Any = 1) -> RenewalChain:
        """A chain from the probability that a unit of each age fails in the next step. The last one is 1."""
        hazards = _column(probabilities, "The failure probabilities")
        if hazards[-1] != 1 or np.any(hazards[:-1] >= 1):
            raise ModelError(
                "The failure probabilities must be below 1, except the last, which must be 1 to end the table."
            )
        chain = cls.__new__(cls)
        chain._renew(hazards, initial, step)
        return chain

    def _renew(self, hazards: np.ndarray, initial: Any, step: Any) -> None:
        matrix = np.diag(1 - hazards[:-1], 1)
        matrix[:, 0] = hazards
        super().__init__(matrix, initial=initial, step=step)

    @property
    def failure_probabilities(self) -> tuple[float, ...]:
        """The probability that a unit of each age fails in the next step."""
        return tuple(self._matrix[:, 0].tolist())

    def age_profile(self, times: Any = None, **options: Any) -> Any:
        """The share of the fleet at each age: at each time, or without `times` in the long run."""
        if times is None:
            return self.stationary_distribution(**options)
        return self.state_probabilities(times, **options)

    def replacements(self, times: Any, **options: Any) -> Any:
        """The mean number of replacements made at each time, for one place in the fleet."""
        steps = self._steps(times)
        new = self._laws(self._start(options)[None], steps)[:, 0, 0]
        return self._laid_out("replacements", "count", new * (steps > 0), times)

    def expected_replacements(self, times: Any, **options: Any) -> Any:
        """The mean number of replacements up to each time, for one place in the fleet."""
        return self._total("expected replacements", "count", self._matrix[:, 0], times, options)

    def expected_failures(self, times: Any, **options: Any) -> Any:
        """The same as `expected_replacements`."""
        return self._total("expected failures", "count", self._matrix[:, 0], times, options)

    @functools.cached_property
    def _first_unit(self) -> MarkovChain:
        """The chain without replacement."""
        size = len(self._space)
        matrix = np.diag(1 - self._matrix[:, 0], 1)
        matrix[:, size] = np.append(self._matrix[:, 0], 1)
        return MarkovChain(matrix, [*self.states, "failed"], self.initial, ["failed"], step=self.clock)

    def reliability(self, times: Any, **options: Any) -> Any:
        """R: the probability that the first unit is still in place at each time."""
        return self._first_unit.reliability(times, **options)

    def unreliability(self, times: Any, **options: Any) -> Any:
        """1 − R, accurate however small it is."""
        return self._first_unit.unreliability(times, **options)

    def failure_rate(self, times: Any, kind: str = "bmp", **options: Any) -> Any:
        """λ of the first unit, per unit of time."""
        return self._first_unit.failure_rate(times, kind, **options)

    def mean_residual_life(self, times: Any, **options: Any) -> Any:
        """The mean life left to the first unit, given that it is still in place at each time."""
        return self._first_unit.mean_residual_life(times, **options)

    def life_quantile(self, fractions: Any, **options: Any) -> Any:
        """The time by which each fraction of the first units has been replaced."""
        return self._first_unit.life_quantile(fractions, **options)

    def mttf(self, **options: Any) -> Any:
        """The mean time to the first replacement."""
        return self._first_unit.mttf(**options)

    def mtbf(self, **options: Any) -> Any:
        """The long-run time between replacements, which is the mean life of a new unit."""
        self._start(options)
        return self.mttf(start=0)

    @property
    def _failed(self) -> np.ndarray:
        raise UndefinedError(
            "A RenewalChain replaces a failed unit at once, so it has no down state and no such measure."
        )


def _column(values: Any, name: str) -> np.ndarray:
    try:
        column = np.array(values, dtype=float)
    except (TypeError, ValueError):
        column = np.zeros(0)
    if column.ndim != 1 or not len(column) or not np.all(np.isfinite(column) & (column >= 0)):
        raise ModelError(f"{name} must be a flat list of numbers, one for each age, and none negative.")
    check_size(len(column))
    return column
