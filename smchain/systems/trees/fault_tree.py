"""Coherent fault trees of independent components that are not repaired."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from smchain.base.arguments import is_number
from smchain.base.clock import is_scalar
from smchain.base.states import listing
from smchain.errors import ModelError, SmchainError
from smchain.laws.lifetimes.lifetime import Lifetime, area_beyond
from smchain.models.plain_times import CLOCK
from smchain.systems.trees.decision_diagram import FAILS, WORKS
from smchain.systems.trees.gates import AtLeast, named
from smchain.systems.trees.tree import Tree


class FaultTree(Tree):
    """A system whose failure, the `top` event, is a coherent function of independent failures.

    Args:
        top: The name of the gate (or leaf) that stands for the system's failure.
        gates: Each gate's name and its `And`, `Or` or `AtLeast`. An event may feed several gates.
        leaves: Each component's name and its lifetime: a failure rate, a law with `sf` and `cdf` (from
            scipy.stats, or a `PhaseType`), or a model. The names alone are enough to study the structure.
    """

    def __init__(self, top: str, gates: Mapping[str, AtLeast], leaves: Mapping[str, Any] | list[str]) -> None:
        self.leaves = named(dict.fromkeys(leaves) if isinstance(leaves, list | tuple) else leaves, "leaves")
        super().__init__(top, gates, self.leaves)
        self._logic.require_used([self._logic.top], "the top event")
        self._lifetimes = {name: _lifetime(law, name) for name, law in self.leaves.items() if law is not None}

    def probability(self, failed: Mapping[str, float]) -> float:
        """The probability of the top event, given the probability that each leaf has failed."""
        chances = np.full(len(self.leaves), np.nan)
        for name, chance in named(failed.to_dict() if isinstance(failed, pd.Series) else failed, "failed").items():
            if not is_number(chance) or not 0 <= chance <= 1:
                raise SmchainError(f"The probability of {name!r} must lie between 0 and 1, not {chance!r}.")
            chances[self._logic.leaf(name, "failed")] = chance
        if missing := [name for name, chance in zip(self.leaves, chances, strict=True) if np.isnan(chance)]:
            raise SmchainError(f"No probability is given for {listing(missing)}.")
        return float(self._diagram.probability(FAILS, (1 - chances).tolist(), chances.tolist()))

    def reliability(self, times: Any) -> Any:
        """R(t): the probability that the top event has not occurred by each time."""
        return self._curve(WORKS, times, "reliability")

    def unreliability(self, times: Any) -> Any:
        """1 − R(t), to relative accuracy however small."""
        return self._curve(FAILS, times, "unreliability")

    def mttf(self) -> float:
        """The mean time to failure, by integrating the reliability."""
        steps = {lifetime.step for lifetime in self._lifetimes.values()}
        step = steps.pop() if len(steps) == 1 else 0.0
        return area_beyond(functools.partial(self._probabilities, WORKS), 0.0, step)

    def _curve(self, outcome: int, times: Any, name: str) -> Any:
        index = CLOCK.index(times)
        values = self._probabilities(outcome, index.to_numpy(dtype=float))
        return float(values[0]) if is_scalar(times) else pd.Series(values, index=index, name=name)

    def _probabilities(self, outcome: int, times: np.ndarray) -> np.ndarray:
        if missing := [name for name in self.leaves if name not in self._lifetimes]:
            raise ModelError(f"No lifetime is given for {listing(missing)}. Map each leaf to a rate or a law.")
        sound = [lifetime.sf(times) for lifetime in self._lifetimes.values()]
        failed = [lifetime.cdf(times) for lifetime in self._lifetimes.values()]
        return np.minimum(self._diagram.probability(outcome, sound, failed), 1.0)

    def __repr__(self) -> str:
        return f"<FaultTree {self.top!r}: {len(self.gates)} gates, {len(self.leaves)} leaves>"


class _Exponential:
    """Unlike scipy's, it allows the rate 0."""

    def __init__(self, rate: float) -> None:
        self.rate = rate

    def sf(self, times: np.ndarray) -> np.ndarray:
        return np.exp(-self.rate * times)

    def cdf(self, times: np.ndarray) -> np.ndarray:
        return -np.expm1(-self.rate * times)


def _lifetime(law: Any, name: str) -> Lifetime:
    if is_number(law):
        if not 0 <= law < math.inf:
            raise ModelError(f"The rate of {name!r} must be finite and not negative, not {law!r}.")
        law = _Exponential(float(law))
    lifetime = Lifetime(law, f"The lifetime of {name!r}, if not a rate,")
    if lifetime.clock and lifetime.clock.has_timestamps:
        raise ModelError(f"The model for {name!r} counts time in Timedeltas, and a tree in plain numbers.")
    return lifetime
