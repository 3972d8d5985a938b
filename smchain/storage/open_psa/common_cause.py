"""Common-cause groups, written out as one basic event for each set of members that can fail together.

The formulas are those of the Open-PSA standard. The alpha-factor model is the one for tests that are not staggered.
"""

from __future__ import annotations

import itertools
import math

from smchain.storage.open_psa.document import Element
from smchain.storage.open_psa.expressions import Expressions

MOST_EVENTS = 5_000


def joint_failures(group: Element, members: list[str], expressions: Expressions) -> dict[tuple[str, ...], float]:
    """The probability that each set of members fails by one cause. Sets with none are left out."""
    size, model = len(members), group.required("model")
    total = expressions.value(*group.part("distribution").arguments(1))
    listed = group.part("factors", "factor")
    factors = listed.arguments() if listed.tag == "factors" else [listed]
    first = {"beta-factor": size, "MGL": 2, "alpha-factor": 1, "phi-factor": 1}.get(model)
    if first is None:
        raise group.error(f"Unknown model {model!r}. The models are beta-factor, MGL, alpha-factor and phi-factor.")
    levels = [factor.attributes.get("level", str(level)) for level, factor in enumerate(factors, first)]
    if size < 2 or first + len(factors) - 1 > size or levels != [str(first + n) for n in range(len(factors))]:
        raise group.error(
            f"A {model} group needs 2 members or more, and factors in order from level {first} to {size}."
        )
    values = [expressions.value(*factor.arguments(1)) for factor in factors]
    if not all(0 <= value <= 1 for value in (total, *values)):
        raise group.error("The distribution and the factors of a group must lie between 0 and 1.")
    if (model == "phi-factor" and abs(sum(values) - 1) > 1e-4) or (model == "alpha-factor" and not any(values)):
        raise group.error(f"The factors of a {model} group must sum to 1.")
    shares = {order: share for order, share in _shares(model, size, values).items() if share}
    if sum(math.comb(size, order) for order in shares) > MOST_EVENTS:
        raise group.error(f"The group stands for more than {MOST_EVENTS:,} events. Use the beta-factor model.")
    return {
        together: total * share
        for order, share in shares.items()
        for together in itertools.combinations(members, order)
    }


def _shares(model: str, size: int, factors: list[float]) -> dict[int, float]:
    """For each number of members, the share of a member's probability that goes to one set of so many."""
    if model == "beta-factor":
        return {1: 1 - factors[0], size: factors[0]}
    if model == "phi-factor":
        return dict(enumerate(factors, 1))
    if model == "MGL":
        weights = [math.prod(factors[:number]) * (1 - beyond) for number, beyond in enumerate([*factors, 0.0])]
    else:
        mean = sum(order * factor for order, factor in enumerate(factors, 1))
        weights = [order * factor / mean for order, factor in enumerate(factors, 1)]
    return {order: weight / math.comb(size - 1, order - 1) for order, weight in enumerate(weights, 1)}
