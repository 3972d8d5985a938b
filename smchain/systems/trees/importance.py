"""How much each leaf matters to the top event."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from smchain.errors import UndefinedError
from smchain.systems.trees.decision_diagram import DecisionDiagram


def importance_table(diagram: DecisionDiagram, leaves: np.ndarray, names: Sequence[str]) -> pd.DataFrame:
    """The table of `FaultTree.importance`, from `leaves[leaf, (failed, sound)]`."""
    top, birnbaum = diagram.probabilities(leaves[None])[0, 0], diagram.slopes(leaves[None])[0]
    if not top:
        raise UndefinedError(
            "The top event has probability 0, so no ratio to it exists. birnbaum() gives the one measure that does."
        )
    failed, sound = leaves.T
    given = np.column_stack([top + sound * birnbaum, top - failed * birnbaum])
    # Where a leaf all but decides the top event, that subtraction has lost its digits.
    for leaf, outcome in np.argwhere(given < 1e-4 * top):
        known = leaves.copy()
        known[leaf] = (1 - outcome, outcome)
        given[leaf, outcome] = diagram.probabilities(known[None])[0, 0]
    with np.errstate(divide="ignore"):
        columns = {
            "probability": failed,
            "birnbaum": birnbaum,
            "fussell_vesely": failed * birnbaum / top,
            "risk_achievement": given[:, 0] / top,
            "risk_reduction": top / given[:, 1],
        }
    table = pd.DataFrame(columns, pd.Index(names, name="leaf"))
    return table.sort_values("fussell_vesely", ascending=False, kind="stable")
