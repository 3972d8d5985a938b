"""`replacement_policy`: its arguments, checked once for every model and fit."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from smchain.base.arguments import not_negative
from smchain.base.clock import Clock, is_scalar
from smchain.base.states import CodedStates
from smchain.base.types import Length, State
from smchain.errors import SmchainError
from smchain.models.costs import Costs, CostTable


@dataclass(frozen=True, eq=False)
class PolicyTerms:
    """What renewing and failing cost and take, with time in steps. `costs` has all but the preventive action's."""

    costs: Costs
    preventive_cost: float
    downtime_cost: float
    preventive_duration: float
    failure_duration: float | None
    rate: float
    down: np.ndarray
    renew_to: int | None
    is_for_availability: bool = False
    # Whether a failure costs no more than a preventive renewal, and nothing else is at stake.
    is_pointless: bool = False

    def of_downtime(self, step: float) -> PolicyTerms:
        """The same, with no cost but 1 for each unit of time down, so that the rate is the unavailability."""
        costs = Costs(step * self.down, sparse.csr_array((len(self.down), len(self.down))))
        return replace(self, costs=costs, preventive_cost=0.0, downtime_cost=step, rate=0.0)


def read_terms(
    coded: CodedStates,
    clock: Clock,
    *,
    preventive_cost: float | None,
    failure_cost: float | None,
    discount_rate: float,
    preventive_duration: Length | None,
    failure_duration: Length | None,
    downtime_cost: float,
    costs: CostTable | None,
    objective: str,
    renew_to: State | None,
) -> PolicyTerms:
    """`replacement_policy` describes the arguments."""
    down, step = coded.failed, clock.step_number
    if objective not in ("cost", "availability"):
        raise SmchainError(f"objective must be 'cost' or 'availability', not {objective!r}.")
    is_for_availability = objective == "availability"
    if is_for_availability:
        if (preventive_cost, failure_cost) != (None, None) or costs is not None or discount_rate or downtime_cost:
            raise SmchainError("The best availability does not depend on costs or a discount rate. Leave them out.")
        preventive_cost = failure_cost = 0.0
    elif preventive_cost is None or failure_cost is None:
        raise SmchainError('Give both preventive_cost and failure_cost, or objective="availability".')
    preventive, failure = not_negative(preventive_cost, "preventive_cost"), not_negative(failure_cost, "failure_cost")
    downtime = not_negative(downtime_cost, "downtime_cost")
    others = Costs.read(coded.space, {} if costs is None else costs)
    duration = _steps(clock, preventive_duration, "preventive_duration") or 0.0
    if not (preventive or (duration and (downtime or is_for_availability))):
        remedy = "a preventive_duration" if is_for_availability else "a preventive_cost above 0"
        raise SmchainError(f"A renewal that loses nothing would be made all the time. Give {remedy}.")
    new = None if renew_to is None else coded.space.code(renew_to, "renew_to")
    if new is not None and down[new]:
        raise SmchainError(f"renew_to must be an up state, and {renew_to!r} is down.")
    failing = sparse.csr_array(1.0 * ~down[:, None]) @ sparse.csr_array(failure * down[None])
    terms = PolicyTerms(
        costs=Costs(others.per_time + downtime * down, others.per_jump + failing).per_step(step),
        preventive_cost=preventive,
        downtime_cost=downtime * step,
        preventive_duration=duration,
        failure_duration=_steps(clock, failure_duration, "failure_duration"),
        rate=not_negative(discount_rate, "discount_rate") * step,
        down=down,
        renew_to=new,
        is_for_availability=is_for_availability,
        is_pointless=preventive >= failure and not (is_for_availability or downtime or costs is not None),
    )
    return terms.of_downtime(step) if is_for_availability else terms


def _steps(clock: Clock, length: Length | None, name: str) -> float | None:
    """A length of time in steps, which need not be whole."""
    if length is None:
        return None
    if not is_scalar(length):
        raise SmchainError(f"{name} must be one length of time, not {length!r}.")
    return float(clock.numbers(length, name)[0] / clock.step_number)
