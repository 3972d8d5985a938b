"""A continuous law rounded to whole steps."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from smchain.errors import ModelError
from smchain.laws.base import SojournLaw, checked
from smchain.laws.scipy_laws import Law, Survival, as_frozen, is_frozen, law_text, moment, named_parameters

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
        law = as_frozen(law)
        if not is_frozen(law, "pdf", "cdf", "sf", "isf"):
            raise ModelError(
                "A sojourn law is one of smchain's, such as Geometric(0.1) or Tabulated([0.5, 0.5]), or a frozen "
                f"continuous scipy.stats law, such as weibull_min(2, scale=100). {law!r} is neither."
            )
        self.law: Any = law
        self._survival = Survival(law)
        self.step = checked("Discretised", "step", step, lambda step: step > 0, "above 0")
        self.rounding, self._offset = rounding, rounding_offset("Discretised", rounding)
        if np.ndim(law.cdf(0)):
            raise ModelError(f"Discretised: the parameters of {law_text(law)} must be single numbers.")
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
        return np.where(k > 0, self._survival(self._time(k)), 1.0)

    def _cdf(self, k: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.where(k > 0, self.law.cdf(self._time(k)), 0.0)

    def _overshoot(self, after: int, order: int) -> float:
        # scipy gives a moment that diverges as inf or NaN, and for a few laws as a negative number.
        return super()._overshoot(after, order) if 0 <= self._moments[order - 1] < math.inf else math.inf

    @functools.cached_property
    def _moments(self) -> tuple[float, float]:
        return moment(self.law, 1), moment(self.law, 2)

    def _draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return np.maximum(np.ceil(self.law.isf(1 - rng.random(size)) / self.step - self._offset), 1)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Discretised) or repr(self) != repr(other):
            return False
        # Two histograms print alike, whatever they hold.
        return self.law is other.law or not hasattr(self.law, "dist") or named_parameters(self.law) is not None

    __hash__ = SojournLaw.__hash__

    def __repr__(self) -> str:
        return f"Discretised({law_text(self.law)}, step={self.step!r}, rounding={self.rounding!r})"
