"""What `smchain analyze --approximate` prints, beside the comparison itself."""

from __future__ import annotations

import pandas as pd

from smchain.present.blocks import TextTable, as_text
from smchain.storage.json_values import strict_json
from smchain.systems.approximations.comparison import Comparison

_SEQUENCES = 5


def sequences_text(comparison: Comparison) -> str:
    """The dominant failure sequences, or nothing if there is none."""
    sequences = comparison.sequences(_SEQUENCES)
    pairs = zip(sequences["share"], sequences["sequence"], strict=True)
    rows = [[f"{100 * share:8.3g} %", sequence] for share, sequence in pairs]
    title = f"Dominant failure sequences, by their share at time {comparison.table.index.max():g}"
    return as_text([TextTable([], rows, "rl", title=title)])


def approximations_json(comparison: Comparison) -> str:
    methods = {
        name: {
            "guaranteed": result.guaranteed,
            "explored": result.explored,
            "is_complete": result.is_complete,
            "figures": result.figures,
            "unreliability": _rows(result.to_frame()),
        }
        for name, result in comparison.results.items()
    }
    tables = {"tightest": _rows(comparison.tightest), "sequences": _rows(comparison.sequences(_SEQUENCES))}
    return strict_json({"methods": methods, **tables, "notes": comparison.notes})


def _rows(frame: pd.DataFrame) -> object:
    return frame.reset_index().to_dict("records")
