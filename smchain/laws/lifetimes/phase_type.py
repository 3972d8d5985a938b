"""Phase-type laws, which bring ageing into a Markov model."""

from __future__ import annotations

import math
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from smchain.base.arguments import SUM_TOLERANCE, is_whole, probability_value, random_generator
from smchain.base.types import Seed
from smchain.errors import ModelError, SmchainError
from smchain.laws.lifetimes.lifetime import LawOrModel, Lifetime
from smchain.numerics.markov.elimination import leading_to, mean_time_to
from smchain.numerics.markov.m_matrix import off_diagonal
from smchain.numerics.markov.transient import transient

MAX_FITTED_PHASES = 30
_ROUNDING = 1e-12


class PhaseType:
    """The time until a Markov process leaves its phases, with methods like a frozen scipy.stats law.

    Args:
        initial: The probability of starting in each phase (α).
        generator: The rates between phases, with minus each phase's total rate on the diagonal (T).
        error: If the law stands for another, the largest gap between their cdfs. `fit` sets it.

    Attributes:
        exit_rates: The rate of failure from each phase.

    >>> two_stages = PhaseType([1, 0], [[-0.1, 0.1], [0, -0.1]])
    >>> two_stages.mean(), round(float(two_stages.sf(10)), 4)
    (20.0, 0.7358)
    """

    def __init__(self, initial: ArrayLike, generator: ArrayLike, *, error: float | None = None) -> None:
        try:
            self.initial, self.generator = np.array(initial, dtype=float), np.array(generator, dtype=float)
        except (TypeError, ValueError):
            raise ModelError("initial must be a vector of numbers and generator a square matrix.") from None
        if self.initial.ndim != 1 or self.generator.shape != (len(self.initial),) * 2:
            raise ModelError(
                f"generator must have a row and a column for each entry of initial, but their shapes are "
                f"{self.generator.shape} and {self.initial.shape}."
            )
        if not (np.all(self.initial >= 0) and abs(self.initial.sum() - 1) < SUM_TOLERANCE):
            raise ModelError(f"initial must hold probabilities that sum to 1, not {self.initial.tolist()}.")
        moves, totals = off_diagonal(self.generator), -np.diag(self.generator)
        if not (np.isfinite(self.generator).all() and np.all(moves >= 0)):
            raise ModelError("The rates between phases must be finite and not negative.")
        exits = totals - moves.sum(axis=1)
        if np.any(too_large := exits < -_ROUNDING * totals):
            raise ModelError(f"Row {too_large.argmax()} of generator has a positive sum.")
        self.exit_rates = np.where(exits > 4 * np.finfo(float).eps * totals, exits, 0.0)
        self._rates = np.pad(np.column_stack([moves, self.exit_rates]), ((0, 1), (0, 0)))
        self._ended = np.arange(len(self._rates)) == self.phases
        if not (ending := leading_to(self._rates, self._ended, ~self._ended)[:-1]).all():
            raise ModelError(f"The lifetime never ends from phase {ending.argmin()}.")
        for array in (self.initial, self.generator, self.exit_rates):
            array.flags.writeable = False
        self.error = None if error is None else probability_value(error, "error", ModelError)

    @classmethod
    def fit(cls, law: LawOrModel, phases: int) -> PhaseType:
        """The Coxian law of that many `phases` closest to a continuous `law`, with the same mean.

        `error` holds the largest gap between the two cdfs. It is absolute: compare the cdfs directly at
        times when failure is much less likely than that.
        """
        from smchain.laws.lifetimes.coxian import fit_coxian  # Its optimiser is slow to import.

        if not is_whole(phases) or not 0 < phases <= MAX_FITTED_PHASES:
            raise SmchainError(f"phases must be a whole number from 1 to {MAX_FITTED_PHASES}, not {phases!r}.")
        target = Lifetime(law, "The law to fit")
        if target.step or target.cdf(np.zeros(1))[0] > 1e-6 or not 0 < target.mean < math.inf:
            raise ModelError("The law to fit must be continuous and positive, with a finite mean.")
        fitted = cls(np.arange(phases) == 0, fit_coxian(target, int(phases)))
        fitted.error = _largest_gap(target, Lifetime(fitted, "The fitted law"))
        return fitted

    @property
    def phases(self) -> int:
        """The number of phases."""
        return len(self.initial)

    @overload
    def sf(self, times: float) -> float: ...  # type: ignore[overload-overlap]
    @overload
    def sf(self, times: ArrayLike) -> np.ndarray: ...
    def sf(self, times: ArrayLike) -> float | np.ndarray:
        """P(T > t), for one time or an array of `times`."""
        return self._expected(times, ~self._ended, before_zero=1.0, at_infinity=0.0)

    @overload
    def cdf(self, times: float) -> float: ...  # type: ignore[overload-overlap]
    @overload
    def cdf(self, times: ArrayLike) -> np.ndarray: ...
    def cdf(self, times: ArrayLike) -> float | np.ndarray:
        """P(T ≤ t), for one time or an array of `times`, to relative accuracy however small."""
        return self._expected(times, self._ended, before_zero=0.0, at_infinity=1.0)

    @overload
    def pdf(self, times: float) -> float: ...  # type: ignore[overload-overlap]
    @overload
    def pdf(self, times: ArrayLike) -> np.ndarray: ...
    def pdf(self, times: ArrayLike) -> float | np.ndarray:
        """The density of T, at one time or an array of `times`."""
        return self._expected(times, self._rates[:, -1], before_zero=0.0, at_infinity=0.0)

    def mean(self) -> float:
        """The mean lifetime."""
        return float(self.initial @ mean_time_to(self._rates, self._ended)[:-1])

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Seed = None) -> float | np.ndarray:
        """Random lifetimes.

        Args:
            size: The shape of the result. Without it, the result is one number.
            random_state: A seed or a NumPy generator, as in scipy.stats.
        """
        random = random_generator(random_state)
        lifetimes = np.zeros(() if size is None else size)
        flat, cumulative = lifetimes.reshape(-1), np.cumsum(self._rates, axis=1)
        alive = np.arange(len(flat))
        phase = random.choice(self.phases, len(flat), p=self.initial)
        while len(alive):
            totals = cumulative[phase, -1]
            flat[alive] += random.exponential(1 / totals)
            phase = (cumulative[phase] <= (random.random(len(alive)) * totals)[:, None]).sum(axis=1)
            alive, phase = alive[phase < self.phases], phase[phase < self.phases]
        return lifetimes[()]

    def _expected(self, times: ArrayLike, by_phase: np.ndarray, before_zero: float, at_infinity: float) -> np.ndarray:
        times = np.asarray(times, dtype=float)
        values = np.select([times < 0, times == np.inf], [before_zero, at_infinity], np.nan)
        usual = (times >= 0) & (times < np.inf)
        start = np.append(self.initial, 0.0)[None]
        values[usual] = transient(self._rates, start, times[usual], by_phase[:, None].astype(float))[:, 0, 0]
        return values[()]

    def __repr__(self) -> str:
        error = "" if self.error is None else f", cdf within {self.error:.2g} of its target"
        return f"<PhaseType: {self.phases} phases, mean {self.mean():.6g}{error}>"


def _largest_gap(first: Lifetime, second: Lifetime) -> float:
    """The Kolmogorov distance, on a grid between quantiles of both laws that is refined around the peak."""
    marks = np.unique(np.concatenate([first.landmarks(), second.landmarks()]))
    times = np.unique(np.geomspace(marks[:-1], marks[1:], 100))
    for _ in range(3):
        gaps = np.abs(first.cdf(times) - second.cdf(times))
        peak = int(gaps.argmax())
        times = np.linspace(times[max(peak - 1, 0)], times[min(peak + 1, len(times) - 1)], 101)
    return float(gaps.max())
