"""From the rows of a log of visits to Inspections."""

from __future__ import annotations

import dataclasses

import numpy as np

from smchain.base.phrases import length_text, option
from smchain.errors import LogError
from smchain.reading.assembly.parse import Log
from smchain.reading.cells.axis import MICROSECONDS_A_DAY
from smchain.reading.layouts.common.spells import follows
from smchain.reading.layouts.inspections import VisitLayout
from smchain.trajectories.inspections import Inspections, Visits, default_step


def assemble_inspections(log: Log, layout: VisitLayout, members: np.ndarray, fleet_size: int | None) -> Inspections:
    """The visits of the units `members`, which own `log.rows`."""
    notes, axis, fleet = log.notes, log.axis, log.fleet
    if fleet_size is not None:
        raise LogError(f"{option('fleet_size')} does not go with visits: a unit that was never seen tells nothing.")
    if not layout.has_calendar and not np.isnan(log.window).all():
        raise LogError(f"{option('window')} does not go with lives, which count ages.")
    rows, exact, sets, repairs = layout.visits(dataclasses.replace(log.rows), log.context(fleet.exit))
    first, last = np.fmax(fleet.entry, log.window[0]), np.fmin(fleet.exit, log.window[1])
    outside = (rows.start < first[rows.unit]) | (rows.start > last[rows.unit])
    notes.tally("visits_outside_window", outside.sum(), "Visits outside the window or the roster's dates, left out")
    rows = rows.take(~outside)
    if not len(rows):
        raise LogError(
            f"No state was seen. Check that the rows have states, and that they lie within {option('window')}."
        )
    opens = ~follows(rows.unit)
    named, scale = rows.unit[opens], 1.0 if axis.kind == "numbers" else MICROSECONDS_A_DAY
    notes.tally("units_unobserved", len(members) - len(named), "Units left out, never seen at a visit")
    origin = float(rows.start.min()) if layout.has_calendar and axis.kind == "dates" else 0.0
    records = Visits(np.cumsum(opens) - 1, (rows.start - origin) / scale, rows.state.astype(np.int64))
    ages = np.zeros(len(named)) if rows.age is None else rows.age[opens]
    ages = ages if fleet.age is None else fleet.age[named]

    # Only a step of 1 that is asked for says that whole numbers count steps. Otherwise time runs on between them.
    in_steps = log.step == 1 and axis.kind == "numbers" and not (records.time % 1).any()
    clock = dataclasses.replace(axis.clock(log.step or scale, origin, whole=in_steps), rounded=not in_steps)
    if log.step is None:
        clock = dataclasses.replace(clock, step=default_step(records, clock.has_timestamps, lives=repairs == "never"))
        notes.add("step_chosen", "The step was chosen: --step {step}", step=length_text(clock.step))
    units = [fleet.units[code] for code in named.tolist()]
    return Inspections(
        records,
        log.states,
        tuple(units),
        clock,
        log.down,
        exact=exact,
        sets=sets,
        ages=ages / scale,
        weights=fleet.weights_of(named),
        repairs=repairs,
        understood=layout.sentence(log.options, repairs),
        covariates=fleet.covariate_table(named, units),
        note_records=notes.all(),
    )
