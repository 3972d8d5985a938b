"""A fault tree's figures, cut sets and importance measures, as `smchain analyze` prints and saves them."""

from __future__ import annotations

import numpy as np
import pandas as pd

from smchain.base.clock import Clock
from smchain.base.labels import listing
from smchain.errors import LimitError, SmchainError
from smchain.present.blocks import Block, Bullets, Paragraph, TextTable
from smchain.present.report.analysis import Analysis, digits
from smchain.systems.trees.components import in_unit
from smchain.systems.trees.fault_tree import FaultTree

_SHOWN = 10
_HEADINGS = ["leaf", "probability", "Birnbaum", "Fussell-Vesely", "risk achievement", "risk reduction"]


class TreeAnalysis(Analysis):
    """Where leaves depend on time, cut sets and leaves are ranked at the last time of the curves.

    `max_order` limits the lists of shortest cut sets, and not the probabilities.
    """

    def __init__(self, tree: FaultTree, times: list[str] | None, max_order: int | None = None) -> None:
        super().__init__(tree, Clock(unit=tree.time_unit or "model units"))
        self.tree, self._max_order = tree, max_order
        self.importance: pd.DataFrame | None = None
        self.likeliest: pd.DataFrame | None = None
        self.cut_set_count: int | None = None
        self._shortest: list[tuple[str, ...]] = []
        self._time: float | None = None
        bare = [name for name, leaf in tree.leaves.items() if leaf is None]
        if bare and times is not None:
            raise SmchainError(f"--at needs a probability, a rate or a lifetime for {listing(bare)}.")
        tree.birnbaum(dict.fromkeys(tree.leaves, 0.5))  # A tree that is too large stops here, and once.
        if bare:
            self.notes.append(f"Only the structure is shown: no probability or rate is given for {listing(bare, 4)}.")
        else:
            self._find_probabilities(None if times is None else np.unique([self._number(time) for time in times]))
        can_rank = not bare and (self._time is not None or not tree.is_timed)
        if can_rank:
            with self._noting("importance measures"):
                self.importance = tree.importance(time=self._time)
        with self._noting("minimal cut sets"):
            self.cut_set_count = tree.count_cut_sets()
            self._shortest = tree.minimal_cut_sets(max_order, first=_SHOWN)
            if can_rank:
                self.likeliest = tree.likeliest_cut_sets(_SHOWN, time=self._time)

    def _number(self, time: str) -> float:
        has_unit = time[-1:].isalpha()
        return float(self.clock.numbers(in_unit(time, self.tree.time_unit) if has_unit else time, "--at")[0])

    def _find_probabilities(self, times: np.ndarray | None) -> None:
        tree = self.tree
        if not tree.is_timed:
            self.figures["probability"] = tree.probability()
            if times is None:
                return
        if tree.is_repaired or not tree.offers("reliability"):
            self._names = ["availability", "unavailability"]
            cycles = [name for name in ("mean_up_time", "mean_down_time", "mtbf") if tree.offers(name)]
            self._find_figures([*cycles, "steady_state_availability", "steady_state_unavailability"])
        else:
            self._names = ["reliability", "unreliability"]
            self._find_figures(["mttf"] if tree.is_timed else [])
        self._find_curves(times)
        if self.curves is not None and tree.is_timed:
            self._time = float(self.curves.index[-1])

    def _title(self) -> str:
        unit = f" Times are in {self.clock.unit_name}." if self._names else ""
        return f"Fault tree with {len(self.tree.leaves):,} leaves and the top event {self.tree.top!r}.{unit}"

    def _own_blocks(self) -> list[Block]:
        blocks: list[Block] = []
        when = "" if self._time is None else f" at time {self._time:.12g}"
        if self.cut_set_count == 0:
            blocks.append(Paragraph("There is no cut set: the top event cannot occur."))
        if self._shortest:
            title = f"Minimal cut sets, shortest first ({len(self._shortest)} of {self.cut_set_count:,})"
            blocks.append(Bullets([_in_words(cut) for cut in self._shortest], title))
        if self.likeliest is not None and len(self.likeliest):
            rows = [[digits(chance), _in_words(cut)] for cut, chance in self.likeliest.to_numpy()]
            blocks.append(TextTable(["probability", f"likeliest cut sets{when}"], rows, "ll"))
        if self.importance is not None:
            shown = self.importance.head(_SHOWN)
            rows = [[str(name), *(f"{value:.4g}" for value in row)] for name, row in shown.iterrows()]
            blocks.append(Paragraph(f"Importance{when} ({len(shown)} of {len(self.importance):,} leaves)"))
            blocks.append(TextTable(_HEADINGS, rows, "lrrrrr"))
        return blocks

    def _own_document(self) -> dict[str, object]:
        listed = None
        if self.cut_set_count is not None:
            try:
                listed = self.tree.minimal_cut_sets(self._max_order)
            except LimitError:
                self.notes.append(
                    "There are too many minimal cut sets to list. A low --max-order lists the short ones."
                )
        return {
            "top": self.tree.top,
            "cut_set_count": self.cut_set_count,
            "minimal_cut_sets": listed,
            "shortest_cut_sets": self._shortest,
            "ranked_at": self._time,
            "likeliest_cut_sets": None if self.likeliest is None else self.likeliest.to_dict("records"),
            "importance": None if self.importance is None else self.importance.reset_index().to_dict("records"),
        }

    def files(self) -> dict[str, str | bytes]:
        """The curves, and the importance measures as a table and a picture."""
        from smchain.present.plots.sheets import importance_png
        from smchain.present.report.spreadsheets import csv_text

        files = super().files()
        if self.importance is not None:
            files["importance.csv"] = csv_text(self.importance.reset_index().to_dict("records"))
            files["importance.png"] = importance_png(self.importance)
        return files


def _in_words(cut: tuple[str, ...]) -> str:
    return ", ".join(cut) or "(no failure is needed)"
