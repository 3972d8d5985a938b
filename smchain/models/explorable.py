"""The local description of a Markov process, which needs no stored generator."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, Protocol, runtime_checkable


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
