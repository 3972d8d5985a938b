"""Orders in which a decision diagram may test a module's variables. None is best on every tree."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator

from smchain.systems.trees.modules import Circuit


def candidate_orders(circuit: Circuit, inputs: dict[int, list[int]]) -> Iterator[list[int]]:
    """Depth-first orders, which keep neighbours together.

    `inputs` holds each event of the module after its own inputs, so the root last. Variables have none.
    """
    root = next(reversed(inputs))
    uses = Counter(item for items in inputs.values() for item in items)
    support: dict[int, int] = {}
    for number, (event, items) in enumerate(inputs.items()):
        support[event] = 0 if items else 1 << number
        for item in items:
            support[event] |= support[item]
    size = {event: variables.bit_count() for event, variables in support.items()}

    def depth_first(key: Callable[[int], float | tuple[float, ...]]) -> list[int]:
        return [event for event in circuit.walk(root, lambda at: sorted(inputs[at], key=key)) if not inputs[event]]

    # A variable that only this gate has comes first, which keeps a long ladder of gates linear. Then the largest input.
    yield depth_first(lambda event: (bool(inputs[event]) or uses[event] > 1, -size[event], -uses[event]))
    yield depth_first(lambda event: (size[event], -uses[event]))
    yield depth_first(lambda event: 0)  # as the author listed them
    # The root's weight is shared out equally among the inputs of each gate, and the heaviest come first.
    weight = dict.fromkeys(inputs, 0.0) | {root: 1.0}
    for event, items in reversed(list(inputs.items())):
        for item in items:
            weight[item] += weight[event] / len(items)
    yield depth_first(lambda event: -weight[event])
