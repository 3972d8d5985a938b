"""How a lifetime ages: its classes, its mean residual life, and the bounds that follow."""

from __future__ import annotations

import functools

import numpy as np
import pandas as pd

from smchain.base.clock import is_scalar
from smchain.base.types import Duration, Length, Start, Times
from smchain.errors import LimitError, SmchainError, UndefinedError
from smchain.laws.lifetimes.ageing_classes import HazardBracket, Verdict, classify, default_grid, time_text
from smchain.laws.lifetimes.bounded_lifetime import BoundedLifetime
from smchain.laws.lifetimes.lifetime import LawOrModel, Lifetime, offers


def ageing(
    lifetime: LawOrModel, times: Times | None = None, *, start: Start | None = None, tolerance: float = 1e-9
) -> Ageing:
    """Check a law, or a model's time to first failure, against the ageing classes.

    Args:
        lifetime: A law with `sf` (scipy.stats, this package's laws), or any model.
        times: The grid to check on. By default it runs until the reliability is 1e-9.
        start: For a model, the state at time 0, or the probability of each.
        tolerance: The relative accuracy of the lifetime's probabilities. A smaller departure from a class is
            not a counter-example.

    Returns:
        An `Ageing`, with a verdict on each class, the mean residual life, and bounds on the reliability.

    >>> from scipy import stats
    >>> found = ageing(stats.weibull_min(2, scale=100))
    >>> bool(found.ifr), bool(found.dfr)
    (True, False)
    """
    if not isinstance(tolerance, float) or not 0 < tolerance < 1:
        raise SmchainError(f"tolerance must lie between 0 and 1, not {tolerance!r}.")
    if hasattr(lifetime, "to_process"):
        lifetime = lifetime.to_process(stop_at_failure=True)
    is_bounded = hasattr(lifetime, "renewal_solution") and offers(lifetime, "mttf")
    view = (BoundedLifetime if is_bounded else Lifetime)(lifetime, "The lifetime", start)
    if view.sf(0.0) == 0:
        raise UndefinedError("The unit has already failed at time 0, so there is no lifetime to study.")
    if times is not None:
        grid = np.union1d(0, view.on_steps(view.numbers(times)))
    else:
        try:
            grid = view.even_grid() if isinstance(view, BoundedLifetime) else default_grid(view)
        except LimitError as error:
            raise LimitError(f"The default grid reaches past the MTTF, so give your own with times=. {error}") from None
    if len(grid) < 3:
        raise SmchainError("times must hold at least two different times after 0, a whole step apart if any.")
    return Ageing(view, grid, tolerance)


class Ageing:
    """What `ageing` found. Each class is a verdict: true, or false with a counter-example.

    A "no" is certain, if the probabilities are as accurate as `tolerance` says.
    A "yes" means that the grid shows no counter-example.

    Attributes:
        ifr, dfr: the failure rate never falls; never rises.
        ifra, dfra: its average since time 0 never falls; never rises.
        nbu, nwu: new is better than used, R(s + t) <= R(s) R(t); new is worse than used.
        grid: the times checked.
    """

    def __init__(self, lifetime: Lifetime, grid: np.ndarray, tolerance: float) -> None:
        self._lifetime, self._grid, self._tolerance = lifetime, grid, tolerance
        self._blur = lifetime.blur(grid) if isinstance(lifetime, BoundedLifetime) else 0.0
        self._verdicts = verdicts = classify(lifetime, grid, tolerance)
        self.grid = lifetime.index(grid)
        self.ifr: Verdict = verdicts["ifr"]
        self.ifra: Verdict = verdicts["ifra"]
        self.nbu: Verdict = verdicts["nbu"]
        self.dfr: Verdict = verdicts["dfr"]
        self.dfra: Verdict = verdicts["dfra"]
        self.nwu: Verdict = verdicts["nwu"]

    @property
    def mttf(self) -> Duration:
        """The mean lifetime."""
        return self._lifetime.durations(self._lifetime.mean)

    @property
    def pessimistic_until(self) -> Duration:
        """The time up to which exp(-t / MTTF) stays at or below the reliability.

        It is 0 if the exponential is optimistic from the start. If no crossing shows on the grid, it is the
        last time known to be pessimistic. A discrete lifetime is compared at whole steps.
        """
        return self._lifetime.durations(self._crossing)

    @functools.cached_property
    def _crossing(self) -> float:
        lifetime, grid = self._lifetime, self._grid
        hazard, line = HazardBracket(lifetime, grid, self._tolerance), grid / lifetime.mean
        optimistic = np.flatnonzero(hazard.low > line)
        if not len(optimistic):
            certain = grid[hazard.high < line]
            if not len(certain):
                return float(grid[-1])
            # The curves may go on to cross by less than rounding error, but not before the MTTF if IFR.
            proven = lifetime.on_steps(lifetime.mean - lifetime.step) if self.ifr else 0.0
            return float(np.clip(proven, certain[-1], grid[-1]))
        # Where the hazard is too small to resolve, nothing is known to be pessimistic.
        pessimistic = np.flatnonzero((hazard.high <= line)[: optimistic[0]])
        if not len(pessimistic) and hazard.value[max(optimistic[0] - 1, 0)] > 0:
            return 0.0
        safe, unsafe = grid[pessimistic[-1] if len(pessimistic) else optimistic[0] - 1], grid[optimistic[0]]
        for _ in range(9):
            times = np.append(lifetime.on_steps(np.linspace(safe, unsafe, 33)[:-1]), unsafe)
            crossed = lifetime.cumulative_hazard(times) > times / lifetime.mean
            first = 1 + np.argmax(np.append(crossed[1:-1], True))
            safe, unsafe = times[first - 1], times[first]
            if unsafe - safe <= max(1.5 * lifetime.step, lifetime.resolution * safe):
                break
        return 0.0 if safe < grid[1] and safe / lifetime.mean < lifetime.absolute_error else float(safe)

    def mean_residual_life(self, times: Times) -> Duration | pd.Series:
        """The mean life left to a unit that still works at each of `times`: E[T - t | T > t]."""
        lifetime = self._lifetime
        ages = lifetime.numbers(times)
        beyond = lifetime.sf(ages) < 1e-290
        if beyond.any():
            raise UndefinedError(
                f"No unit survives to time {time_text(lifetime, ages[beyond].min())}, so it has no mean residual life."
            )
        life = lifetime.mean_residual_life(ages) if len(ages) else ages
        if is_scalar(times):
            return lifetime.durations(float(life[0]))
        return pd.Series(lifetime.durations(life), index=lifetime.index(ages), name="mean_residual_life")

    def bounds(self, times: Times, known_at: Length) -> pd.DataFrame | pd.Series:
        """The `lower` and `upper` bounds on reliability that follow from its value r at one time x alone.

        For an NBU lifetime, R(t) >= r^(1/k) when k t <= x, and R(t) <= r^k when t >= k x. For an NWU one,
        R(t) <= r^(1/k) when k t >= x, and R(t) >= r^k when t <= k x. Here k is a whole number.

        Args:
            times: The times t. The result has a row for each, or is one row for one time.
            known_at: The time x.
        """
        if not self.nbu and not self.nwu:
            raise UndefinedError(f"These bounds need an NBU or an NWU lifetime, but {self.nbu.reason}.")
        lifetime = self._lifetime
        asked, known = lifetime.numbers(times), lifetime.on_steps(lifetime.numbers(known_at, "known_at"))
        if known.shape != (1,) or known[0] == 0:
            raise SmchainError("known_at must be one time after 0, and at least one step if there are steps.")
        ratio, reliability = lifetime.on_steps(asked) / known[0], lifetime.sf(known)[0]
        early, late = ratio <= 1, ratio >= 1
        lower, upper = np.where(early, reliability, 0.0), np.where(late, reliability, 1.0)
        with np.errstate(divide="ignore", over="ignore"):
            inverse = 1 / ratio
        if self.nbu:
            lower[early] = reliability ** (1 / np.floor(inverse[early] * (1 + 1e-14)))
            upper[late] = reliability ** np.floor(ratio[late] * (1 + 1e-14))
        if self.nwu:
            upper[early] = reliability ** (1 / np.ceil(inverse[early] * (1 - 1e-14)))
            lower[late] = reliability ** np.ceil(ratio[late] * (1 - 1e-14))
        frame = pd.DataFrame({"lower": lower, "upper": upper}, index=lifetime.index(asked))
        return frame.iloc[0] if is_scalar(times) else frame

    def to_frame(self) -> pd.DataFrame:
        """On the grid: reliability, exp(-t / MTTF), and the failure rate since the last point and since 0."""
        hazard = self._lifetime.cumulative_hazard(self._grid)
        with np.errstate(invalid="ignore", divide="ignore"):
            columns = {
                "reliability": np.exp(-hazard),
                "exponential": np.exp(-self._grid / self._lifetime.mean),
                "failure_rate": np.append(np.nan, np.diff(hazard) / np.diff(self._grid)),
                "average_failure_rate": hazard / self._grid,
            }
        return pd.DataFrame(columns, index=self.grid)

    def __repr__(self) -> str:
        lifetime, end = self._lifetime, self._grid[-1]
        if self._crossing == end:
            exponential = "is nowhere optimistic on the grid"
        elif self._crossing == 0:
            exponential = "is optimistic from the start"
        else:
            exponential = f"is pessimistic up to {time_text(lifetime, self._crossing)}"
        within = f", with the hazard known to {100 * self._blur:.1g} %" if self._blur else ""
        order = ("ifr", "ifra", "nbu", "dfr", "dfra", "nwu")
        return "\n".join(
            [
                f"Ageing, checked at {len(self._grid)} times from 0 to {time_text(lifetime, end)}{within}",
                *(f"  {name.upper():<5} {self._verdicts[name]!r}" for name in order),
                f"  MTTF is {time_text(lifetime, float(f'{lifetime.mean:.6g}'))}, and exp(-t/MTTF) {exponential}.",
            ]
        )
