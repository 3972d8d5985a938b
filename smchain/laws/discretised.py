"""A continuous law rounded to whole steps."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from smchain.errors import ModelError
from smchain.laws.base import SojournLaw, checked
from smchain.laws.scipy_laws import Law, is_frozen, law_text

_OFFSETS = {"nearest": 0.5, "up": 0.0}


def rounding_offset(law: str, rounding: object) -> float:
    """A rounded time exceeds k steps if the true one exceeds k plus this."""
    if not isinstance(rounding, str) or rounding not in _OFFSETS:
        raise ModelError(f"{law}: rounding must be 'nearest' or 'up', not {rounding!r}.")
    return _OFFSETS[rounding]


class Discretised(SojournLaw):
    """A continuous law, counted in whole steps.

    Args:
        law: A frozen continuous `scipy.stats` law.
        step: The length of a step, in the law's unit of time.
        rounding: "nearest" (at least one step) is how a log's durations are rounded, and nearly keeps the mean.
            "up" keeps the distribution function at every tick, and adds about half a step to the mean.

    >>> from scipy import stats
    >>> round(Discretised(stats.weibull_min(2, scale=100), step=2).mean(), 1)
    44.3
    """

    def __init__(self, law: Law, step: float = 1.0, rounding: str = "nearest") -> None:
        if not is_frozen(law, "pdf", "cdf", "sf", "isf"):
            raise ModelError(
                "A sojourn law is one of smchain's, such as Geometric(0.1) or Tabulated([0.5, 0.5]), or a frozen "
                f"continuous scipy.stats law, such as weibull_min(2, scale=100). {law!r} is neither."
            )
        self.law: Any = law
        self.step = checked("Discretised", "step", step, lambda step: step > 0, "above 0")
        self.rounding, self._offset = rounding, rounding_offset("Discretised", rounding)
        negative = float(law.cdf(0))
        if math.isnan(negative):
            raise ModelError(f"Discretised: the parameters of {law_text(law)} are not valid.")
        if negative > 1e-9:
            raise ModelError(f"Discretised: {law_text(law)} gives negative durations the probability {negative:.3g}.")

    @property
    def parameters(self) -> dict[str, Any]:
        return {"law": self.law, "step": self.step, "rounding": self.rounding}

    def _time(self, k: np.ndarray) -> np.ndarray:
        return (k + self._offset) * self.step

    def _sf(self, k: np.ndarray) -> np.ndarray:
        time = self._time(k)
        with np.errstate(all="ignore"):
            survival = np.where(k > 0, self.law.sf(time), 1.0)
            far = survival < 1e-8
            if far.any() and self._loses_its_tail:
                tail = self._power_tail(time[far])
                survival[far] = np.where(abs(tail - survival[far]) < 1e-15, tail, survival[far])
        return survival

    @functools.cached_property
    def _loses_its_tail(self) -> bool:
        """Some scipy laws compute 1 − cdf, which cuts a heavy tail off at 1e-16 and would shorten the mean."""
        time = self.law.isf(0.5) * 10.0 ** np.arange(40)
        tail = self._power_tail(time)
        return bool(np.any((tail > 1e-200) & (abs(self.law.sf(time) - tail) > 0.01 * tail)))

    def _power_tail(self, time: np.ndarray) -> np.ndarray:
        """The survival function found from the density where that falls as a power, and NaN elsewhere."""
        near, middle, far = self.law.logpdf(np.outer([1, 2, 4], time))
        exponent = (near - middle) / math.log(2) - 1
        return np.where(abs(near - 2 * middle + far) < 1e-6, np.exp(near + np.log(time)) / exponent, np.nan)

    def _cdf(self, k: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.where(k > 0, self.law.cdf(self._time(k)), 0.0)

    def _overshoot(self, after: int, order: int) -> float:
        # scipy gives a moment that diverges as inf or NaN, and for a few laws as a negative number.
        return super()._overshoot(after, order) if 0 <= self._moments[order - 1] < math.inf else math.inf

    @functools.cached_property
    def _moments(self) -> tuple[float, float]:
        with np.errstate(all="ignore"):
            return self.law.mean(), self.law.var()

    def _draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return np.maximum(np.ceil(self.law.isf(1 - rng.random(size)) / self.step - self._offset), 1)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Discretised) and repr(self) == repr(other)

    __hash__ = SojournLaw.__hash__

    def __repr__(self) -> str:
        return f"Discretised({law_text(self.law)}, step={self.step!r}, rounding={self.rounding!r})"
