"""The structure that fault trees and BDMP share: gates, cut sets, drawing and saving."""

from __future__ import annotations

import functools
import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from smchain.base.arguments import whole_number
from smchain.systems.trees.cut_sets import CutSets
from smchain.systems.trees.decision_diagram import DecisionDiagram
from smchain.systems.trees.gates import Gate, Logic, named

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Tree:
    """The logic that a FaultTree and a BDMP share."""

    def __init__(self, top: str, gates: Mapping[str, Gate], leaves: Iterable[str]) -> None:
        self.top, self.gates = top, named(gates, "gates")
        self._logic = Logic(top, self.gates, leaves)

    @functools.cached_property
    def _diagram(self) -> DecisionDiagram:
        return DecisionDiagram(self._logic)

    @functools.cached_property
    def _cut_sets(self) -> CutSets:
        return CutSets(self._diagram)

    def works(self, failed: str | Iterable[str] = ()) -> bool:
        """The structure function (φ): whether the system works when just the leaves named in `failed` have failed."""
        occurred = 0
        for name in [failed] if isinstance(failed, str) else failed:
            occurred |= 1 << self._logic.leaf(name, "failed")
        return not self._logic.occurring(occurred) >> self._logic.top & 1

    def minimal_cut_sets(self, max_order: int | None = None, *, first: int | None = None) -> list[tuple[str, ...]]:
        """The least sets of leaves that fail the system while the others work, as tuples of names, shortest first.

        Args:
            max_order: The most leaves in a set. By default there is no limit.
            first: Give only so many, which is quick however many there are.
        """
        return self._listed(self._cut_sets, max_order, first)

    def minimal_path_sets(self, max_order: int | None = None, *, first: int | None = None) -> list[tuple[str, ...]]:
        """The least sets of leaves that keep the system working when all others fail. See `minimal_cut_sets`."""
        return self._listed(CutSets(DecisionDiagram(self._logic, dual=True)), max_order, first)

    def irrelevant_leaves(self) -> list[str]:
        """The leaves on which the top event never depends through the gates, such as b in `Or("a", And("a", "b"))`."""
        tested = self._diagram.tested_leaves()
        return [name for code, name in enumerate(self._logic.names[: len(tested)]) if not tested[code]]

    def count_cut_sets(self) -> int:
        """The number of minimal cut sets, found without listing them."""
        return self._cut_sets.count()

    def _listed(self, sets: CutSets, max_order: int | None, first: int | None) -> list[tuple[str, ...]]:
        for name, value in (("max_order", max_order), ("first", first)):
            if value is not None:
                whole_number(value, name)
        return [tuple(self._logic.names[code] for code in cut) for cut in sets.shortest(max_order, first)]

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the gates and leaves, and any triggers and repairers, on `ax` or on new axes, which are returned."""
        from smchain.present.plots.models.systems import plot_system

        return plot_system(self, self._logic, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the system to `path` as TOML, which `smchain.load` reads."""
        from smchain.storage.systems import save_system

        save_system(self, path)
