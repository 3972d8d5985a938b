"""The leaves and repairers of a BDMP."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field

import numpy as np

from smchain.base.arguments import is_whole, not_negative, probability_value
from smchain.errors import ModelError
from smchain.laws.lifetimes.phase_type import PhaseType
from smchain.laws.scipy_laws import Law


@dataclass(frozen=True)
class Leaf:
    """A component of a BDMP. It may combine several ways to fail.

    Args:
        rate: Failure rate while the component is required.
        standby_rate: Failure rate while it is not: 0 for a cold spare.
        on_demand: Probability that it fails each time it becomes required.
        repair_rate: Rate of repair, to as good as new: 0 if it is never repaired.
        repairer: Name of the `Repairer` that it shares. Without one, repair starts at once. With several
            names, the first repairer to have a crew free takes it, or the first listed if that is a tie.
        lifetime: In place of `rate`, the law of its time to failure in operation: a `PhaseType`, or any
            continuous law together with `phases`. The component does not age on standby.
        phases: Size of the phase-type law fitted to `lifetime`, which is kept as `phase_type`.
    """

    rate: float = 0.0
    _: KW_ONLY
    standby_rate: float = 0.0
    on_demand: float = 0.0
    repair_rate: float = 0.0
    repairer: str | Sequence[str] | None = None
    lifetime: Law | None = None
    phases: int | None = None
    phase_type: PhaseType | None = field(default=None, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        for name in ("rate", "standby_rate", "repair_rate"):
            not_negative(getattr(self, name), name, ModelError)
        probability_value(self.on_demand, "on_demand", ModelError)
        if self.repairer is not None and not isinstance(self.repairer, str):
            names = self.repairer if isinstance(self.repairer, list | tuple) else ()
            if not names or not all(isinstance(name, str) and names.count(name) == 1 for name in names):
                raise ModelError(
                    f"repairer must be a repairer's name, or a list of different ones, not {self.repairer!r}."
                )
            object.__setattr__(self, "repairer", tuple(names))
        if self.repairer is not None and not self.repair_rate:
            raise ModelError(f"A leaf with the repairer {self.repairer!r} needs a repair_rate.")
        if self.phases is not None and (self.lifetime is None or isinstance(self.lifetime, PhaseType)):
            raise ModelError("phases goes with a lifetime that is not yet a PhaseType.")
        if self.lifetime is not None:
            object.__setattr__(self, "phase_type", self._as_phase_type(self.lifetime))

    @property
    def repairers(self) -> tuple[str, ...]:
        """The names in `repairer`, however many."""
        return (self.repairer,) if isinstance(self.repairer, str) else tuple(self.repairer or ())

    def _as_phase_type(self, lifetime: Law) -> PhaseType:
        if self.rate:
            raise ModelError("Give a leaf a rate or a lifetime, not both.")
        if not isinstance(lifetime, PhaseType):
            if self.phases is None:
                raise ModelError("Say how many phases stand for the lifetime, such as phases=4.")
            return PhaseType.fit(lifetime, self.phases)
        if np.count_nonzero(lifetime.initial) > 1:
            raise ModelError(
                "A leaf's lifetime must start in one phase. PhaseType.fit(lifetime, phases) gives such a law."
            )
        return lifetime


@dataclass(frozen=True)
class Repairer:
    """Repair crews that several leaves share, first come first served.

    Args:
        crews: How many leaves can be under repair at once.
        starts_when: For deferred repair, the gate or leaf whose event calls the repairer. It takes those
            that are waiting in the order of `leaves`, and stays until no leaf is left for it.
    """

    crews: int = 1
    _: KW_ONLY
    starts_when: str | None = None

    def __post_init__(self) -> None:
        if not is_whole(self.crews) or self.crews < 1:
            raise ModelError(f"crews must be a whole number of at least 1, not {self.crews!r}.")
