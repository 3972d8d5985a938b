"""A study as JSON, and as the files that `smchain study --out` writes."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pandas as pd

from smchain.base.clock import plain_numbers
from smchain.present.names import never_a_formula
from smchain.storage.results import study_results_json

if TYPE_CHECKING:
    from smchain.studies.results import Study


def _in_numbers(study: Study) -> pd.DataFrame:
    """The table with its Timedeltas in days."""
    table = study.table
    return table.assign(**{name: plain_numbers(table[name]) for name in table if table[name].dtype.kind == "m"})


def study_json(study: Study) -> str:
    rows = _in_numbers(study).to_dict("records")
    return study_results_json(
        {"seed": study.seed, "time_unit": study.clock.unit_name, "notes": study.notes, "table": rows}
    )


def study_files(study: Study) -> Iterator[tuple[str, str | bytes]]:
    """The table, and for each measure one figure with the four plots."""
    from smchain.present.plots.sheets import study_png

    table = _in_numbers(study)
    if "label" in table:
        table["label"] = table["label"].map(never_a_formula, na_action="ignore")
    yield "study.csv", table.to_csv(index=False, lineterminator="\n")
    for measure in table["measure"].unique():
        yield f"{measure}.png", study_png(study, measure)
