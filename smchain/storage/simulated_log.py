"""Simulated trajectories as a CSV log that needs no options to be read back.

The name and version of its column of options stand with their reader, because `read_log` lies below this package.
"""

from __future__ import annotations

import dataclasses
import json
import re

import numpy as np
import pandas as pd

from smchain.base.phrases import length_text
from smchain.errors import LimitError, SmchainError
from smchain.reading.guessing.embedded_options import COLUMN, VERSIONS
from smchain.trajectories.core import Trajectories
from smchain.trajectories.inspections import Inspections

_ORIGIN = pd.Timestamp("2000-01-01").as_unit("us")
_ALL_STATES_UP_TO = 50
_MOST_DAYS = 365 * 250


def log_text(paths: Trajectories) -> str:
    """One row a sojourn, or a visit. The first row's `smchain_options` holds what the rows cannot show."""
    clock, names = paths.clock, [str(state) for state in paths.states]
    cells = [_cell(name) for name in names]
    if len(set(cells)) < len(cells):
        twice = next(cell for cell in cells if cells.count(cell) > 1)
        raise SmchainError(f"Two states would both be written {twice} in a log. Rename one.")
    if isinstance(paths, Inspections):
        layout, seen, latest = "inspections", paths.records.seen, paths.records.time.max()
    else:
        layout, seen = "intervals", paths.arrays.state
        latest = (paths.arrays.start + paths.arrays.duration).max() * clock.step_number
    # A large system visits few of its states, and a fit has no use for the others.
    listed = np.unique(seen) if len(names) > _ALL_STATES_UP_TO else np.arange(len(names))
    down = set(paths.down)
    options: dict[str, object] = {
        "version": VERSIONS[layout],
        "step": length_text(clock.step) if clock.has_timestamps else clock.step,
        "down": [names[code] for code in listed if paths.states[code] in down],
        "states": [names[code] for code in listed],
    }
    if renamed := {cells[code]: names[code] for code in listed if cells[code] != names[code]}:
        options["rename"] = renamed
    if clock.has_timestamps:
        if latest > _MOST_DAYS:
            raise LimitError("A log with dates spans at most 250 years. Use more units and a shorter horizon.")
        clock = dataclasses.replace(clock, origin=_ORIGIN)
    elif clock.unit:
        options["time_unit"] = clock.unit
    if isinstance(paths, Inspections):
        options["exact"] = [names[code] for code in listed if paths.states[code] in paths.exact]
        table = paths.changed(states=tuple(cells), clock=clock).visits
    else:
        table = dataclasses.replace(paths, states=tuple(cells), clock=clock).to_intervals()
    table[COLUMN] = ""
    table.loc[0, COLUMN] = json.dumps(options, ensure_ascii=False)
    return table.to_csv(index=False, float_format="%.15g", lineterminator="\n")


def _cell(name: str) -> str:
    """A state's name, marked as text where a spreadsheet would run it."""
    if not name or name != name.strip():
        raise SmchainError(f"A log cannot hold the state {name!r}, which is blank or padded with spaces. Rename it.")
    is_formula = name[:1] in "=+-@" and not re.fullmatch(r"-\d+", name)
    return f"'{name}'" if is_formula else name
