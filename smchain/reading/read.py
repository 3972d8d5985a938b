"""Reading a log."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Unpack

import pandas as pd

from smchain.base.labels import listing
from smchain.base.types import Length, Moment, State, States
from smchain.errors import LogError
from smchain.reading.advice import parse_or_ask
from smchain.reading.assembly.assemble import assemble_trajectories
from smchain.reading.assembly.groups import assemble_groups
from smchain.reading.options import Columns, Frame, GroupKeywords, Options, Source
from smchain.trajectories.core import Trajectories


def read_log(
    source: Source,
    *,
    unit: Columns | None = None,
    time: Columns | None = None,
    state: Hashable | None = None,
    start: Columns | None = None,
    end: Columns | None = None,
    duration: Hashable | None = None,
    next_state: Hashable | None = None,
    cause: Hashable | None = None,
    event: Hashable | None = None,
    event_value: States | None = None,
    count: Hashable | None = None,
    ignore: Columns | None = None,
    opens: States | None = None,
    closes: States | None = None,
    lower: Hashable | None = None,
    upper: Hashable | None = None,
    others: Hashable | None = None,
    others_are: str | None = None,
    exact: States | None = None,
    sets: Mapping[Any, States] | None = None,
    thresholds: Sequence[float] | float | None = None,
    layout: str | None = None,
    down: States | None = None,
    states: Iterable[State] | None = None,
    rename: Mapping[Any, State | None] | None = None,
    where: Mapping[Any, object] | None = None,
    fleet_size: int | None = None,
    roster: Source | Iterable[Hashable] | None = None,
    roster_unit: Columns | None = None,
    entry: Hashable | None = None,
    exit: Hashable | None = None,
    age: Hashable | None = None,
    covariates: Columns | None = None,
    window: Sequence[Moment | None] | None = None,
    span: str = "window",
    missing_end: str | None = None,
    step: Length | None = None,
    max_gap: Length | None = None,
    on_error: str = "raise",
    date_format: str | None = None,
    timezone: str | None = None,
    time_unit: str | None = None,
    duration_unit: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    roster_sheet: str | None = None,
) -> Trajectories:
    """Read a log of failures or states into Trajectories.

    The columns that are named decide the layout. Those left out are guessed from the headers and
    the rows, and a doubt raises a `LogError` with the options of each reading. The result's `notes` say what was
    guessed, merged, rounded or assumed.

    Args:
        source: A table of pandas, Polars or Arrow, a path, an open file, `"-"` for standard input, or a list of
            these. Files may be CSV, TSV, xlsx, xls, ods, JSON, JSON Lines or Parquet, and compressed.
        unit: The column that names the unit, a list of columns, or `[]` if the log is of one unit.
        time, state: The columns of a log of changes, snapshots or events. `state` alone is one state a step.
        start, end, duration: The columns of an outage list; with `state`, of state intervals. Like
            `time`, a start or an end may be a list of two columns: a date and a time of day.
        next_state: With `state` and `duration`, the column of a table of sojourns; empty if censored.
        cause: The column that gives each outage or failure a down state of its own: its failure mode.
        event, event_value: The column that says whether a row ends in a failure, and the values that say so.
        count: The column with the number of like units that a row stands for.
        ignore: Columns that play no part, and about which nothing is asked.
        opens, closes: The values of the `state` column that open and close an outage.
        lower, upper: The columns of the ages between which each life ends. An empty `upper` is a survivor.
        others, others_are: In a life table, the column of units beside the failures in `count`, and what it counts:
            units `withdrawn` at that age, `at-risk` just before it or `remaining` after it; units `retested` at
            each age; or units inspected only then, all those `tested` or those that `passed`.
        exact: In inspections, the states whose entry is timed exactly.
        sets: In inspections, a mapping from values of the `state` column to the states that each may stand for.
        thresholds: In inspections, rising numbers that cut a column of scores into `states`, from the lowest.
        layout: `inspections` (states seen only at visits, which make `Inspections`),
            `sequence`, `changes`, `snapshots`, `intervals`, `outages`, `events`, `sojourns`, `lifetimes`,
            `life-table`, `episodes`, `failures` or `wide`.
        down: The down states.
        states: Every state, in order, visited or not.
        rename: A mapping from states to new names. States with one name merge; None is unobserved time.
        where: A mapping from columns to the value, or values, of the rows to keep. With a key such as
            `"status !="`, the rows that hold them are left out.
        fleet_size: The number of units, with those that never appear.
        roster: A table or file with a row for each unit, or a list of units.
        roster_unit: The roster's column of units, if neither its name nor its values show which it is.
        entry, exit: The roster's columns of the times at which each unit's observation began and ended.
            With no roster, `entry` is the column of a table of lifetimes with the age at which it began.
        age: The column, of the roster or of a table of sojourns or intervals, with the time already spent
            in the state when observation began. An empty cell is an unknown age.
        covariates: Columns of the log to keep, which must be constant within a unit.
        window: The times at which observation began and ended. Either may be None.
        span: `window` observes each unit throughout; `own`, only from its first row to its last.
        missing_end: Whether an outage with no end is still `open`, or was repaired at an `unknown` time. By default
            it is open, unless its cell or the other outages say otherwise.
        step: The length of a step: a number, or a length such as `"1h"` for timestamps.
        max_gap: A longer gap between snapshots or intervals is unobserved time.
        on_error: `raise` refuses a contradictory row; `skip` leaves it out and counts it.
        date_format: `day-first`, `month-first`, `year-first`, `excel`, `unix`, `elapsed`, `numbers`, or a
            strptime pattern.
        timezone: Where times without a UTC offset were taken, such as `Europe/Paris`.
        time_unit, duration_unit: What plain numbers count in the times and in the durations, such as `h`.
        decimal: The decimal mark, `.` or `,`.
        encoding: The encoding of a text file.
        sheet, roster_sheet: The sheets of a workbook that hold the log and the roster. `all` joins every sheet.

    Returns:
        The sojourns of each unit, in whole steps, ready for `fit`.

    Examples:
        >>> import pandas as pd
        >>> import smchain as smc
        >>> outages = pd.DataFrame({"pump": ["A", "A", "B"], "start": [10, 60, 35], "end": [12, 65, 36]})
        >>> log = smc.read_log(outages, unit="pump", window=(0, 100), fleet_size=3)
        >>> log.units, log.states, log.down
        (('A', 'B', 'unlisted 1'), ('up', 'down'), ('down',))
        >>> log.notes[0]
        'Guessed options: --start start --end end'
    """
    keywords = dict(locals())
    return _read(keywords.pop("source"), Options.from_keywords(**keywords))


def read_sojourn_table(
    table: Frame, states: Iterable[State] | None, down: States | None, step: Length | None
) -> Trajectories:
    """See `Trajectories.from_sojourns`. Nothing is guessed, and labels stay exactly as they are."""
    try:
        frame = pd.DataFrame(table)
    except (TypeError, ValueError) as error:
        raise LogError(f"from_sojourns takes a table, and read_log a file: {error}") from None
    if frame.empty:
        raise LogError("The log is empty: the table of sojourns has no rows.")
    if lacking := [name for name in ("state", "next_state", "duration") if name not in frame]:
        raise LogError(f"The table of sojourns lacks {listing(lacking)}. Its columns are {listing(frame)}.")
    roles = [name for name in ("unit", "state", "next_state", "duration", "start", "age", "count") if name in frame]
    columns: dict[str, list[Hashable]] = {"unit": []} | {name: [name] for name in roles}
    if step is None and "start" not in frame and frame["duration"].dtype.kind in "iu":
        step = 1
    options = Options(columns, "sojourns", down=down, states=states, step=step, date_format="numbers", guess=False)
    return _read(frame[roles], options)


def _read(source: Source, options: Options) -> Trajectories:
    log = parse_or_ask(source, options)
    return assemble_trajectories(log, log.members(), options.fleet_size)


def read_groups(source: Source, by: Hashable, **options: Unpack[GroupKeywords]) -> dict[Hashable, Trajectories]:
    """Read a log as one Trajectories for each value of the column `by`, of the log or the roster.

    Args:
        source: The log, as for `read_log`.
        by: The column whose values name the groups. It must be constant within a unit.
        **options: Any keyword of `read_log`, but `fleet_size` maps groups to their sizes. Without `step`, each
            group has its own. Without `window`, a group is observed for the whole log's span, unless its rows
            plainly begin later or end sooner.

    Returns:
        A mapping from each value of `by`, in natural order, to the histories of its units.

    Examples:
        >>> import pandas as pd
        >>> import smchain as smc
        >>> outages = pd.DataFrame({"unit": [1, 2, 3], "maker": ["X", "Y", "X"], "start": [5, 8, 2], "end": [6, 9, 4]})
        >>> groups = smc.read_groups(outages, by="maker", window=(0, 10))
        >>> {maker: log.units for maker, log in groups.items()}
        {'X': (1, 3), 'Y': (2,)}
    """
    log = parse_or_ask(source, Options.from_keywords(by=by, **options))
    return assemble_groups(log, log.members())
