"""The structure that fault trees and BDMP share: gates, cut sets, drawing and saving."""

from __future__ import annotations

import functools
import math
import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from smchain.base.arguments import whole_number
from smchain.systems.trees.decision_diagram import DecisionDiagram
from smchain.systems.trees.gates import AtLeast, Logic, members, named

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Tree:
    """The logic that a FaultTree and a BDMP share."""

    def __init__(self, top: str, gates: Mapping[str, AtLeast], leaves: Iterable[str]) -> None:
        self.top, self.gates = top, named(gates, "gates")
        self._logic = Logic(top, self.gates, leaves)

    @functools.cached_property
    def _diagram(self) -> DecisionDiagram:
        return DecisionDiagram(self._logic)

    def works(self, failed: str | Iterable[str] = ()) -> bool:
        """The structure function (φ): whether the system works when just the leaves named in `failed` have failed."""
        occurred = 0
        for name in [failed] if isinstance(failed, str) else failed:
            occurred = self._logic.after_failure(occurred, self._logic.leaf(name, "failed"))
        return not occurred >> self._logic.top & 1

    def minimal_cut_sets(self, max_order: int | None = None) -> list[tuple[str, ...]]:
        """The least sets of leaves that fail the system, as tuples of names, shortest first.

        Args:
            max_order: The most leaves in a set. By default there is no limit.
        """
        if max_order is not None:
            whole_number(max_order, "max_order")
        cuts = [list(members(cut)) for cut in self._diagram.minimal_cut_sets(max_order or math.inf)]
        cuts.sort(key=lambda cut: (len(cut), cut))
        return [tuple(self._logic.names[code] for code in cut) for cut in cuts]

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the gates and leaves, and any triggers and repairers, on `ax` or on new axes, which are returned."""
        from smchain.present.plots.systems import plot_system

        return plot_system(self, self._logic, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the system to `path` as TOML, which `smchain.load` reads."""
        from smchain.storage.systems import save_system

        save_system(self, path)
