"""What can stand at a fault tree's leaf, and its probabilities in the tree's unit of time."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from smchain.base.arguments import is_number, not_negative, probability_value
from smchain.base.clock import Clock, is_scalar
from smchain.base.durations import seconds_in
from smchain.base.types import Times
from smchain.errors import ModelError, UndefinedError
from smchain.inference.estimate import Estimate
from smchain.inference.fits.base import BaseFit
from smchain.laws.lifetimes.lifetime import LawOrModel, Lifetime, offers


@dataclass(frozen=True)
class BasicEvent:
    """A leaf of a fault tree with a constant probability, constant rates, or both.

    Args:
        probability: The probability of being failed at time 0. Alone, it is the probability at every time.
        rate: The failure rate while sound.
        repair_rate: The rate of repair, which starts at once whatever the other leaves do.

    >>> smc.FaultTree("pump", {}, {"pump": smc.BasicEvent(rate=1, repair_rate=3)}).steady_state_availability()
    0.75
    """

    probability: float = 0.0
    rate: float = 0.0
    repair_rate: float = 0.0

    def __post_init__(self) -> None:
        probability_value(self.probability, "probability", ModelError)
        not_negative(self.rate, "rate", ModelError)
        not_negative(self.repair_rate, "repair_rate", ModelError)

    @property
    def is_constant(self) -> bool:
        """Whether time plays no part."""
        return not self.rate and not self.repair_rate


TreeLeaf: TypeAlias = float | BasicEvent | LawOrModel | BaseFit


class _ConstantRates:
    """A `BasicEvent` as a law of the first failure, and as a model in closed form."""

    def __init__(self, event: BasicEvent) -> None:
        self._initial, self._rate, self._repair = event.probability, event.rate, event.repair_rate
        self._speed = event.rate + event.repair_rate

    def sf(self, times: np.ndarray) -> np.ndarray:
        return (1 - self._initial) * np.exp(-self._rate * times)

    def cdf(self, times: np.ndarray) -> np.ndarray:
        return self._initial - (1 - self._initial) * np.expm1(-self._rate * times)

    def pdf(self, times: np.ndarray) -> np.ndarray:
        return self._rate * self.sf(times)

    def steady_state_unavailability(self) -> float:
        return self._rate / self._speed if self._speed else self._initial

    def steady_state_availability(self) -> float:
        return self._repair / self._speed if self._speed else 1 - self._initial

    def failure_frequency(self) -> float:
        return self._rate * self.steady_state_availability()

    def unavailability(self, times: np.ndarray) -> np.ndarray:
        return self._relaxed(self._initial, self.steady_state_unavailability(), times)

    def availability(self, times: np.ndarray) -> np.ndarray:
        return self._relaxed(1 - self._initial, self.steady_state_availability(), times)

    def _relaxed(self, start: float, end: float, times: np.ndarray) -> np.ndarray:
        return start * np.exp(-self._speed * times) - end * np.expm1(-self._speed * times)


class Component:
    """One law, model or fit, which may stand at several leaves. Its probabilities are `[time, (failed, sound)]`."""

    def __init__(self, leaf: TreeLeaf, name: str, time_unit: str | None) -> None:
        if is_number(leaf):
            leaf = BasicEvent(rate=not_negative(leaf, f"The rate of {name!r}", ModelError))
        self.name, self.leaf = name, leaf
        self.fit = leaf if isinstance(leaf, BaseFit) else None
        source = _ConstantRates(leaf) if isinstance(leaf, BasicEvent) else leaf
        self._lifetime = Lifetime(source, f"The lifetime of {name!r}, if not a rate or a BasicEvent,")
        clock = self._lifetime.clock
        self.unit: str | None = getattr(leaf, "time_unit", None)
        if clock:
            self.unit = "days" if clock.has_timestamps else clock.unit
            if clock.has_timestamps and time_unit is None:
                raise ModelError(
                    f"The {'fit' if self.fit else 'model'} for {name!r} counts time in Timedeltas, and a tree in plain "
                    'numbers. Say what the tree\'s rates and times count, such as time_unit="hours".'
                )
        self._scale = 1.0  # the leaf's units in one of the tree's
        if time_unit and self.unit and self.unit != time_unit:
            self._scale = seconds_in(f"1 {time_unit}") / seconds_in(f"1 {self.unit}")
            if math.isnan(self._scale):
                raise ModelError(f"Leaf {name!r} counts time in {self.unit}, which cannot be put in {time_unit}.")
        self.step = self._lifetime.step / self._scale

    @property
    def is_constant(self) -> bool:
        """Whether time plays no part."""
        return isinstance(self.leaf, BasicEvent) and self.leaf.is_constant

    @functools.cached_property
    def is_repaired(self) -> bool:
        """Whether it can work again after a failure."""
        return _is_repaired(self.leaf)

    def lifetime(self, times: np.ndarray) -> np.ndarray:
        """Whether it has failed by each time."""
        return np.column_stack([self._lifetime.cdf(times * self._scale), self._lifetime.sf(times * self._scale)])

    def state(self, times: np.ndarray | None) -> np.ndarray:
        """Whether it is down at each time, or for None in the long run."""
        if self._has_states:
            if times is None:
                return np.array([[self._ask("steady_state_unavailability"), self._ask("steady_state_availability")]])
            return np.column_stack([self._ask("unavailability", times), self._ask("availability", times)])
        if times is None and self._lifetime.mean < math.inf:
            return np.array([[1.0, 0.0]])
        return self.lifetime(np.array([1e300 / max(self._scale, 1)]) if times is None else times)

    def failure_frequency(self) -> float:
        """Its failures in a unit of time, in the long run."""
        return float(self._ask("failure_frequency")) * self._scale if self.is_repaired else 0.0

    def density(self, times: np.ndarray) -> np.ndarray:
        """That of its first failure."""
        source, own = self._lifetime.source, times * self._scale
        if not self.step and hasattr(source, "pdf"):
            return source.pdf(own) * self._scale
        if not self.step and offers(source, "failure_rate"):
            return np.nan_to_num(np.asarray(source.failure_rate(own))) * self._lifetime.sf(own) * self._scale
        raise UndefinedError(
            f"The failure rate needs a density for every leaf, or one step for all, but {self.name!r} has no density."
        )

    def estimate(self, measure: str, times: np.ndarray | None, level: float) -> Estimate:
        """A fit's own answer."""
        return getattr(self.fit, measure)(*self._own(times), level=level)

    @property
    def _has_states(self) -> bool:
        return offers(self._lifetime.source, "unavailability")

    def _own(self, times: np.ndarray | None) -> list[np.ndarray]:
        return [] if times is None else [self._lifetime.durations(times * self._scale)]

    def _ask(self, measure: str, times: np.ndarray | None = None) -> np.ndarray:
        answer = getattr(self._lifetime.source, measure)(*self._own(times))
        if isinstance(answer, Estimate):
            if not self.fit:
                raise UndefinedError(f"The subsystem {self.name!r} holds a fit. Put its gates in this tree instead.")
            answer = answer.estimate
        elif hasattr(answer, "lower"):
            raise UndefinedError(
                f"The model for {self.name!r} gives bounds, not one curve. Use a SemiMarkovChain with the same laws "
                "and a small step."
            )
        return np.asarray(answer, dtype=float)


def in_unit(times: Times, unit: str | None) -> Times:
    """Lengths such as "30d" as numbers of `unit`. Anything else is left as it is."""
    seconds = seconds_in(f"1 {unit}")
    if math.isnan(seconds) or np.asarray(times).dtype.kind in "iuf":
        return times
    numbers = Clock("1d").numbers(times) * (86400 / seconds)
    return float(numbers[0]) if is_scalar(times) else numbers


def _is_repaired(leaf: object) -> bool:
    if hasattr(leaf, "is_repaired"):
        return leaf.is_repaired
    if hasattr(leaf, "repair_rate"):
        return leaf.repair_rate > 0
    return isinstance(leaf, BaseFit) and _is_repaired(getattr(leaf, "model", None))
