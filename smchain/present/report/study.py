"""A study as JSON, and as the files that `smchain study --out` writes."""

from __future__ import annotations

import io
import json
import math
import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING

import pandas as pd

from smchain.errors import SmchainError
from smchain.studies.targets import plain_numbers

if TYPE_CHECKING:
    from smchain.studies.results import Study


def _in_numbers(study: Study) -> pd.DataFrame:
    """The table with its Timedeltas in days."""
    table = study.table
    return table.assign(**{name: plain_numbers(table[name]) for name in table if table[name].dtype.kind == "m"})


def study_json(study: Study) -> str:
    """JSON has no NaN or infinity, so both are null."""
    rows = [
        {name: None if isinstance(value, float) and not math.isfinite(value) else value for name, value in row.items()}
        for row in _in_numbers(study).to_dict("records")
    ]
    head = {"version": 1, "seed": study.seed, "time_unit": study.clock.unit_name, "notes": study.notes}
    return json.dumps({**head, "table": rows}, indent=2)


def study_files(study: Study) -> Iterator[tuple[str, str | bytes]]:
    """The table, and for each measure one figure with the four plots."""
    from matplotlib.figure import Figure

    from smchain.present.plots.style import plain, restyle

    table = _in_numbers(study)
    if "label" in table:  # A state's name must not run as a formula in a spreadsheet.
        table["label"] = table["label"].str.replace(r"^(?=[=+\-@\t\r])", "'", regex=True)
    yield "study.csv", table.to_csv(index=False, lineterminator="\n")
    for measure in table["measure"].unique():
        figure = Figure(figsize=(12, 8), layout="constrained")
        plots = study.plot_estimates, study.plot_error, study.plot_coverage, study.plot_normality
        for plot, ax in zip(plots, figure.subplots(2, 2).flat, strict=True):
            try:
                plot(measure, ax=restyle(ax))
            except SmchainError as error:
                ax.clear()
                ax.set_axis_off()
                ax.text(0.5, 0.5, plain(textwrap.fill(str(error), 50)), ha="center", va="center")
        figure.savefig(image := io.BytesIO(), format="png", dpi=110)
        yield f"{measure}.png", image.getvalue()
