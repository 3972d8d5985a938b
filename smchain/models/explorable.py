"""The local description of a Markov process, which needs no stored generator."""

import math
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, Protocol, runtime_checkable

from smchain.errors import ModelError


@runtime_checkable
class Explorable(Protocol):
    """What `approximate` needs of a system. A MarkovProcess, a BDMP or a class of your own provides it."""

    @property
    def initial_state(self) -> Hashable:
        """The state at time 0."""

    def successors(self, state: Any) -> Mapping[Any, float] | Iterable[tuple[Any, float]]:
        """The states one jump away, each with the rate of that jump."""

    def is_down(self, state: Any) -> bool:
        """Whether the system has failed in this state."""


def checked_successors(system: Explorable, state: Hashable) -> dict[Hashable, float]:
    """The positive rates to other states, summed where a state is listed twice."""
    given = system.successors(state)
    rates: dict[Hashable, float] = {}
    pairs = given.items() if isinstance(given, Mapping) or hasattr(given, "items") else given
    if not hasattr(pairs, "__iter__"):
        raise ModelError(f"successors({state!r}) gave {given!r}, not a mapping or (state, rate) pairs.")
    for pair in pairs:
        try:
            target, rate = pair
            if not 0 <= rate < math.inf:
                raise ValueError
            if rate:
                rates[target] = rates.get(target, 0.0) + float(rate)
        except (TypeError, ValueError):
            raise ModelError(
                f"successors({state!r}) gave {pair!r}, not a hashable state and a finite rate of 0 or more."
            ) from None
    rates.pop(state, None)
    return rates
