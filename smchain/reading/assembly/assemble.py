"""From the rows of a log to Trajectories: the window, the units that never appear, and the step."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Hashable

import numpy as np

from smchain.base.arguments import check_limit
from smchain.base.labels import CODE, listing
from smchain.base.phrases import counted, option
from smchain.errors import LogError
from smchain.reading.assembly.earlier_time import date_first_spells
from smchain.reading.assembly.parse import Log
from smchain.reading.assembly.spans import Spans, own_spans, warn_of_idle_units
from smchain.reading.assembly.visits import assemble_inspections
from smchain.reading.assembly.whole_steps import choose_step, round_spells
from smchain.reading.assembly.window import observed_window
from smchain.reading.layouts.common.interface import LogLayout
from smchain.reading.layouts.common.spells import Spells, follows, joined, precedes
from smchain.reading.layouts.inspections import VisitLayout
from smchain.reading.layouts.outages import up_code
from smchain.reading.layouts.registry import LAYOUTS
from smchain.trajectories.core import Trajectories
from smchain.trajectories.sojourns import CENSORED


def assemble_trajectories(log: Log, members: np.ndarray, fleet_size: int | None) -> Trajectories:
    """The histories of the units `members`, which own `log.rows`, and of others up to `fleet_size`."""
    if isinstance(log.layout, VisitLayout):
        return assemble_inspections(log, log.layout, members, fleet_size)
    notes, axis = log.notes, log.axis
    first, last = observed_window(log, members)
    entry, leaving = np.fmax(log.fleet.entry, first), np.fmin(log.fleet.exit, last)
    spells, snapshots, period, repairs = log.layout.histories(dataclasses.replace(log.rows), log.context(leaving))
    undated = np.isnan(log.fleet.entry) & math.isnan(log.window[0])
    if log.layout.has_calendar:
        _apply_span(own_spans(spells, log), entry, leaving, undated, log)
    present = np.zeros(len(log.fleet.units), dtype=bool)
    present[spells.unit] = True
    unlisted = _count_unlisted(log, members, fleet_size)
    absent = np.concatenate([members[~present[members]], len(present) + np.arange(unlisted)])
    if log.lists_outages or log.options.roster is not None or fleet_size is not None:
        spells = _with_quiet_units(log, spells, absent, changes=not snapshots)
    entry, leaving = np.append(entry, np.full(unlisted, first)), np.append(leaving, np.full(unlisted, last))
    _cut_to_window(spells, entry, leaving, undated, snapshots, log)
    if not len(spells):
        raise LogError(
            f"No state was observed. Check that the rows have states, and that they lie within {option('window')}."
        )
    firsts = ~follows(spells.unit)
    observed = spells.unit[firsts]
    notes.tally(
        "units_unobserved", len(members) + unlisted - len(observed), "Units left out, never observed in the window"
    )
    _note_what_is_unseen(log, spells, firsts, entry, snapshots)
    if observed[-1] >= len(observed):
        spells.unit = np.cumsum(firsts, dtype=CODE) - 1
    lengths = spells.end - spells.start
    step = log.step or choose_step(spells, lengths, axis, period)
    if log.step is None and step != 1:
        notes.add("step_chosen", "The step was chosen: --step {step}", step=axis.length_text(step))
    arrays, exact = round_spells(spells, lengths, step, first, log.states, axis, notes)
    named = observed[observed < len(present)]
    units = [log.fleet.units[code] for code in named.tolist()]
    units += _unlisted_labels(units, len(observed) - len(named))
    return Trajectories(
        arrays,
        log.states,
        tuple(units),
        axis.clock(step, first, whole=exact and step == 1),
        log.down,
        covariates=log.fleet.covariate_table(named, units),
        note_records=notes.all(),
        weights=log.fleet.weights_of(named),
        repairs=repairs,
        understood=_layout_found(log).sentence(log.options, repairs),
    )


def _layout_found(log: Log) -> LogLayout:
    """Changes are told from snapshots only once their rows are in order."""
    (name,) = log.notes.guesses.get("layout", [log.layout.name])
    return log.layout if name == log.layout.name else LAYOUTS[str(name)]


def _apply_span(spans: Spans, entry: np.ndarray, leaving: np.ndarray, undated: np.ndarray, log: Log) -> None:
    """Narrow each unit's time to its own rows, in place, if that was asked for. A roster's dates stand."""
    if log.options.span != "own":
        warn_of_idle_units(spans, entry, leaving, log)
        return
    late = np.isnan(log.fleet.entry[spans.unit]) & (spans.first > entry[spans.unit])
    early = np.isnan(log.fleet.exit[spans.unit]) & (spans.last < leaving[spans.unit])
    entry[spans.unit[late]], undated[spans.unit[late]] = spans.first[late], True
    leaving[spans.unit[early]] = spans.last[early]
    log.notes.add("own_spans", "Each unit was observed only from its own first row to its last.")


def _up_state(log: Log) -> int:
    """The state of a unit about which the log says nothing."""
    if log.lists_outages:
        return up_code(log.states)
    up = [code for code, label in enumerate(log.states) if label not in log.down]
    if len(up) != 1 or not log.layout.has_calendar:
        raise LogError(
            f"Some units of the fleet have no rows, and their state cannot be told among {listing(log.states)}. "
            f"Add rows for them, or leave them out of {option('fleet_size')} and {option('roster')}."
        )
    return up[0]


def _count_unlisted(log: Log, members: np.ndarray, fleet_size: int | None) -> int:
    if fleet_size is None:
        all_signed_off = len(members) and not np.isnan(log.fleet.exit[members]).any()
        if log.lists_outages and log.options.roster is None and log.options.names("unit") and not all_signed_off:
            whose = f"the {counted(len(members), 'unit')}" if log.options.by is None else "each group's units"
            log.notes.warn(
                "fleet_assumed",
                "The fleet was taken to be {units} in the log. If others never failed, reliability is understated: "
                "give {--fleet-size} or {--roster}.",
                units=whose,
            )
        return 0
    if log.fleet.weights is not None or ("unit" not in log.options.columns and fleet_size != len(members)):
        raise LogError(f"This table counts its own units, so it takes no {option('fleet_size')}.")
    if fleet_size < len(members):
        raise LogError(
            f"{option('fleet_size')} is {fleet_size:,}, but there are {len(members):,} different units: "
            f"{listing(log.fleet.units[code] for code in members)}."
        )
    if fleet_size > len(members) and len(log.rows) and not log.options.names("unit"):
        raise LogError(f"{option('fleet_size')} needs {option('unit')}, the column that tells the units apart.")
    unlisted = int(fleet_size) - len(members)
    finding = f"The fleet has {unlisted:,} units with no rows, which take some 300 bytes each"
    check_limit("UNLISTED_UNITS", unlisted, finding, f"Check {option('fleet_size')}.")
    return unlisted


def _unlisted_labels(units: list[Hashable], count: int) -> list[Hashable]:
    prefix = "unlisted "
    while any(str(label).startswith(prefix) for label in units):
        prefix += "unit "
    return [f"{prefix}{number}" for number in range(1, count + 1)]


def _with_quiet_units(log: Log, spells: Spells, absent: np.ndarray, changes: bool) -> Spells:
    """Units with no rows are up throughout. So, in a log of changes, is a unit until its first failure."""
    if not len(absent):
        return spells
    up = _up_state(log)
    log.notes.add(
        "units_without_rows",
        "Units with no rows, counted as {state!r} throughout: {count}.",
        warns=not log.lists_outages,
        counts={"count": len(absent)},
        state=log.states[up],
    )
    leads = np.empty(0, dtype=np.int64)
    if changes and not log.lists_outages and "time" in log.options.columns:
        leads = np.flatnonzero(~follows(spells.unit) & (spells.state != up) & (spells.age == 0))
        log.notes.tally(
            "up_until_first_row", len(leads), "Units counted as {state!r} until their first row", state=log.states[up]
        )
    unit = np.append(absent, spells.unit[leads]).astype(CODE)
    quiet = Spells(
        unit,
        np.full(len(unit), up, dtype=CODE),
        np.full(len(unit), -np.inf),
        np.append(np.full(len(absent), np.inf), spells.start[leads]),
        np.append(np.full(len(absent), CENSORED), spells.state[leads]).astype(CODE),
        np.zeros(len(unit)),
    )
    return joined(quiet, spells)


def _cut_to_window(
    spells: Spells, entry: np.ndarray, leaving: np.ndarray, undated: np.ndarray, snapshots: bool, log: Log
) -> None:
    """Cut the spells, in place, to each unit's time under observation. An `undated` entry is a row's own time."""
    opening = np.flatnonzero(~follows(spells.unit))
    if log.fleet.age is not None:
        # The roster's age is that of the first state, not of an outage whose start the log shows.
        listed = opening[spells.unit[opening] < len(log.fleet.age)]
        spells.age[listed] = log.fleet.age[spells.unit[listed]]
    elif snapshots:
        spells.age[opening[spells.start[opening] < entry[spells.unit[opening]]]] = np.nan
    date_first_spells(spells, entry, log)
    is_outage = spells.state != _up_state(log) if log.lists_outages else None
    common = entry.min() == entry.max() and leaving.min() == leaving.max()
    first, last = (edge[0] if common else edge[spells.unit] for edge in (entry, leaving))
    inside = ((spells.end > first) | (spells.start >= first)) & (spells.start <= last)
    if is_outage is not None:
        # An outage at the very start is a failure too. If it set the start, the time up before it is not known.
        failing = np.flatnonzero(~is_outage & (spells.end == first) & (spells.next_state != CENSORED))
        inside[failing] = True
        spells.age[failing[undated[spells.unit[failing]]]] = np.nan
    in_service = log.lists_outages and log.options.span != "own" and (entry < leaving).any()
    inside &= first < last if in_service else first <= last
    late = inside & (spells.end > last)
    outside = ~inside & np.isfinite(spells.start)
    if is_outage is None:
        log.notes.tally("sojourns_outside_window", outside.sum(), "Stays outside the window, left out")
    else:
        dates = "" if log.options.roster is None else " or the roster's dates"
        log.notes.tally(
            "outages_outside_window",
            np.count_nonzero(is_outage & outside),
            "Outages outside the window{dates}, left out",
            dates=dates,
        )
        under_way = np.count_nonzero(is_outage & inside & ~(follows(spells.unit) & np.roll(inside, 1)))
        log.notes.tally(
            "outages_under_way",
            under_way,
            "Outages under way when observation began, which are not counted as failures",
        )
        log.notes.tally(
            "outages_still_open", np.count_nonzero(is_outage & late), "Outages still open at the end, censored"
        )
    early = np.flatnonzero(inside & (spells.start < first))
    spells.age[early] += np.nan_to_num(entry[spells.unit[early]] - spells.start[early], posinf=0)
    spells.start[early] = entry[spells.unit[early]]
    spells.next_state[late], spells.end[late] = CENSORED, leaving[spells.unit[late]]
    spells.keep(inside)


def _note_what_is_unseen(log: Log, spells: Spells, firsts: np.ndarray, entry: np.ndarray, snapshots: bool) -> None:
    notes = log.notes
    holes = precedes(spells.unit) & (spells.next_state == CENSORED)
    notes.tally(
        "holes",
        holes.sum(),
        "Holes of unobserved time",
        "The stay before each counts as unfinished, and no jump is counted across it.",
    )
    notes.tally("unknown_age", np.isnan(spells.age).sum(), "Stays of unknown age, whose beginning was not seen")
    notes.tally("known_age", (spells.age > 0).sum(), "Stays already under way when first observed, with a known age")
    if log.lists_outages or snapshots or "time" not in log.options.columns:
        return
    begin_down = np.isin(spells.state[firsts], [log.states.index(label) for label in log.down])
    late = (spells.start[firsts] > entry[spells.unit[firsts]]) & (not math.isnan(log.window[0]))
    notes.tally(
        "units_observed_late",
        late.sum(),
        "Units observed only from their first row, which comes after the window's start",
    )
    if begin_down.mean() > 0.5 or (begin_down & late).any():
        notes.warn(
            "units_begin_down",
            "Units that begin with a failure: {count:,} of {units:,}. Their time up before it is not counted. If they "
            "were up from the window's start, name the values with {--opens} and {--closes}.",
            details={"count": begin_down.sum(), "units": len(begin_down)},
        )
