"""Which column plays which role, from the options and else from headers and cells. A doubt is a question."""

from __future__ import annotations

import functools
from collections.abc import Hashable, Sequence

from smchain.base.labels import listing
from smchain.base.phrases import option, pasteable
from smchain.errors import LogError
from smchain.reading import vocabulary
from smchain.reading.cells.dates import is_date
from smchain.reading.cells.kinds import column_kind, is_bare, sample
from smchain.reading.cells.names import key_of
from smchain.reading.files.tables import FILE_COLUMN
from smchain.reading.guessing.missing_roles import ask_for_column, check_columns
from smchain.reading.layouts.changes import ChangesOrSnapshots
from smchain.reading.layouts.interface import LogLayout
from smchain.reading.layouts.registry import LAYOUTS
from smchain.reading.notes import Notes
from smchain.reading.options import TIMES, Options
from smchain.reading.table import LogTable, cell_text
from smchain.reading.vocabulary import header_words, is_unit_name, meaning, time_role, words


class Guesser:
    """Completes `options.columns`, and names the layout."""

    def __init__(self, table: LogTable, options: Options, notes: Notes) -> None:
        self.table, self.options, self.notes = table, options, notes
        self.columns = options.columns
        self.given = set(self.columns)
        self.statuses: list[Hashable] = []  # columns that were taken to describe outages, not the unit
        self.kind = functools.cache(self._kind)

    def _kind(self, name: Hashable) -> str:
        kind = column_kind(self.table.frame[name])
        has_pattern = "%" in str(self.options.date_format)
        return "date" if has_pattern and kind == "text" and time_role(name) in TIMES else kind

    def complete(self) -> LogLayout:
        """Fill in the columns that were not named, and return the layout that they make."""
        names = self.table.frame.columns
        if self.table.from_file and not self.given and any(is_date(str(name)) for name in names):
            raise LogError(
                f"The first row holds dates: {listing(names)}. If it is data, add a header row that names the "
                "columns. If there is a column for each date, rearrange the log with a row for each."
            )
        self._guess_times()
        self._guess_states()
        layout = self._layout()
        if isinstance(layout, ChangesOrSnapshots) and self._guess_events():
            layout = LAYOUTS["events"]
        if "age" in layout.may_have and "age" not in self.columns:
            self._pick("age", [name for name in self._unused() if words(name) in (["age"], ["entry", "age"])])
        self._guess_unit()
        if layout.name == "outages":
            self._note_statuses()
        check_columns(layout, self.table, self.options, self._unused(), self.notes)
        guessed = {role: self.columns[role] for role in ("unit", *self.columns) if self.columns.get(role)}
        self.notes.guesses = {role: guessed[role] for role in guessed if role not in self.given} | self.notes.guesses
        return layout

    def _note_statuses(self) -> None:
        for name in self.statuses:
            self.notes.add(
                "status_ignored",
                "Every row was taken as an outage, whatever its {column!r} ({statuses}). {--where} keeps some of "
                "them; {--state} reads the column as the unit's state.",
                column=name,
                statuses=listing(self._values(name), 5),
            )

    def _unused(self) -> list[Hashable]:
        taken = [*self.options.names(*self.columns), *self.options.covariates, *self.options.where, self.options.by]
        return [name for name in self.table.frame.columns if name not in taken]

    def _pick(self, role: str, candidates: Sequence[Hashable]) -> None:
        if len(candidates) > 1:
            raise ask_for_column(role, candidates)
        if candidates:
            self.columns[role] = list(candidates)

    def _guess_times(self) -> None:
        layout, columns = self.options.layout, self.columns
        if layout == "sequence" or "time" in columns or ("start" in columns and {"end", "duration"} & set(columns)):
            return
        found = self._time_candidates()
        if layout == "sojourns" or "next_state" in columns:
            found["end"] = found["time"] = []
        ends = [role for role in ("end", "duration") if role in columns] or [
            role for role in ("end", "duration") if found[role]
        ]
        if self.options.opens or layout in ("changes", "snapshots", "events"):
            ends = []
        if not ends:
            if "start" not in columns:
                self._pick_time("start" if layout == "outages" else "time", found["time"] or found["start"], found)
            return
        if "start" not in columns:
            self._pick_time("start", found["start"] or found["time"], found)
        if ends[0] == "end" and "end" not in columns and ("start" in columns or "duration" in columns):
            self._pick_time("end", found["end"], found)
        if "duration" not in columns and not {"start", "end"} <= set(columns):
            self._pick("duration", found["duration"])

    def _time_candidates(self) -> dict[str, list[Hashable]]:
        found: dict[str, list[Hashable]] = {role: [] for role in (*TIMES, "duration")}
        usable = [name for name in self._unused() if self.kind(name) != "text" and not is_unit_name(name)]
        dated = any(self.kind(name) == "date" for name in [*usable, *self.options.names("start")])
        for name in usable:
            role, kind, cues = time_role(name), self.kind(name), header_words(name)
            if cues & (vocabulary.IDENTIFIER | vocabulary.STATE | {"count", "cost"}) and not cues & vocabulary.TIME:
                continue
            if role == "duration" and kind == "date":  # "Downtime" may be when it went down
                role = "start"
            elif dated and kind in ("number", "length") and "date" not in cues:
                role = (
                    "duration"
                    if role == "duration" or cues & {"time", *vocabulary.TIME_UNITS} - {"day", "hour", "year"}
                    else None
                )
            elif role is None and kind in ("date", "clock"):
                role = "time"
            if role and not (role == "duration" and kind == "empty" and len(self.table)):
                found[role].append(name)
        found["duration"] = [name for name in found["duration"] if time_role(name) == "duration"] or found["duration"]
        if not found["start"] and len(found["end"]) > 1:  # stopped, then restarted
            found["start"] = [name for name in found["end"] if header_words(name) & {"stop", "stopped"}]
            found["end"] = [name for name in found["end"] if name not in found["start"]]
        return found

    def _pick_time(self, role: str, candidates: list[Hashable], found: dict[str, list[Hashable]]) -> None:
        """As `_pick`, but a date and a time of day go together."""
        dates = own_dates = [name for name in candidates if self.kind(name) == "date"]
        clocks = [name for name in candidates if self.kind(name) == "clock"]
        if clocks and not dates:
            dates = [name for name in (*found["time"], *found["start"]) if self.kind(name) == "date"]
        elif role == "start" and not clocks:
            clocks = [name for name in found["time"] if self.kind(name) == "clock"]
        by_name = sorted(candidates, key=lambda name: "time" in header_words(name))
        split_by_name = [header_words(name) & {"date", "time"} for name in by_name] == [{"date"}, {"time"}]
        if (
            len(dates) == len(clocks) == 1
            and set(candidates) <= {*dates, *clocks}
            and is_bare(self.table.frame[dates[0]])
        ):
            self.columns[role] = [*dates, *clocks]
        elif split_by_name and not any(self.kind(name) == "date" for name in by_name[1:]):
            self.columns[role] = by_name
        else:
            self._pick(role, own_dates or candidates)

    def _guess_states(self) -> None:
        columns, layout = self.columns, self.options.layout
        if layout == "outages" or ("cause" in columns and "time" not in columns):
            return
        current: list[Hashable] = []
        following: list[Hashable] = []
        previous: list[Hashable] = []
        for name in self._unused():
            cues = header_words(name)
            bare = (
                cues
                - vocabulary.NEXT
                - vocabulary.PREVIOUS
                - vocabulary.UNIT
                - {"type", "code", "name", "current", "operating"}
            )
            if bare <= vocabulary.STATE and (bare or cues in ({"from"}, {"to"})) and self.kind(name) != "date":
                (following if cues & vocabulary.NEXT else previous if cues & vocabulary.PREVIOUS else current).append(
                    name
                )
        if "duration" in columns and (following or "start" not in columns) and "end" not in columns:
            if "next_state" not in columns:
                self._pick("next_state", following)
            current = current or previous
        elif "time" in columns:
            current = current or following
        if "state" in columns:
            return
        if self.options.opens:
            marks = {key_of(mark) for mark in (*self.options.opens, *self.options.closes)}
            holding = [name for name in self._unused() if marks & set(map(key_of, sample(self.table.frame[name])))]
            current = [name for name in current if name in holding] or holding or current
        elif "time" not in columns and {"start", "end"} & set(columns) and layout is None:
            ignored = [name for name in current if self._describes_outages(name)]
            current = [name for name in current if name not in ignored]
            self.statuses = [name for name in ignored if len(self._values(name)) > 1]
        if not current and len(self.table):
            current = [name for name in self._unused() if {"up", "down"} <= set(map(meaning, self._values(name)))]
            current = [name for name in current if len(self._values(name)) <= 10]
            self._question_wide(current)
        self._pick("state", current)

    def _question_wide(self, states: list[Hashable]) -> None:
        """A table with a column for each unit, some of which may never fail."""
        known = {value for name in states for value in self._values(name)}
        alike = [name for name in self._unused() if (values := set(self._values(name))) and values <= known]
        if len(alike) > 1 and "unit" not in self.columns:
            more = " If there is a column for each unit, rearrange the log as time, unit and state (pandas.melt)."
            raise ask_for_column("state", alike, more)

    def _values(self, name: Hashable) -> list[str]:
        return list(dict.fromkeys(text.casefold() for text in sample(self.table.frame[name], 2000)))

    def _describes_outages(self, name: Hashable) -> bool:
        """Whether a column beside a start and an end is the status of a ticket rather than of the unit."""
        if any(header_words(start) & vocabulary.FAILING for start in self.options.names("start")):
            return True
        values = self._values(name)
        is_ticket = all(words(value) and set(words(value)) <= vocabulary.TICKET for value in values)
        if is_ticket or (len(values) == 1 and meaning(values[0]) == "down"):
            return True
        cues = {word for value in values for word in words(value)}
        if cues & vocabulary.UP or self.options.down is not None or self.options.states or self.options.rename:
            return False
        # Whoever names a start and an end, and no state, describes a list of outages.
        named = self.given >= {"start", "end"} and "state" not in header_words(name)
        return (named or bool(cues & vocabulary.SETTLED)) and not self._rows_touch()

    def _rows_touch(self) -> bool:
        """Whether rows may well begin where others end, as the states of a unit do."""
        starts, ends = self.options.names("start"), self.options.names("end")
        if not (starts and ends):
            return False
        some = self.table.frame[ends[-1]].iloc[:1000].dropna()
        return bool(some.isin(self.table.frame[starts[-1]]).mean() >= 0.25)

    def _layout(self) -> LogLayout:
        columns, layout = self.columns, self.options.layout
        if "start" in columns and not {"end", "duration"} & set(columns) and "state" in columns:
            raise LogError(
                f"{option('start')} needs {option('end')} or {option('duration')}. If each row is a change "
                f"of state, name the column with {option('time')}."
            )
        if self.options.opens and layout in (None, "changes", "events"):
            return LAYOUTS["events"]
        if layout:
            return LAYOUTS[layout]
        if "time" in columns:
            return ChangesOrSnapshots()
        if "next_state" in columns or ("duration" in columns and not {"start", "end"} & set(columns)):
            return LAYOUTS["sojourns"]
        if {"start", "end"} & set(columns):
            return LAYOUTS["intervals" if "state" in columns else "outages"]
        return LAYOUTS["sequence"]

    def _guess_events(self) -> bool:
        """Whether the states are really the two ends of a fault, such as fault_start and fault_end."""
        if "state" not in self.columns or self.options.down is not None or self.options.rename:
            return False
        cells = self.table.frame[self.columns["state"][0]]
        values = {text.casefold(): text for text in sorted(set(sample(cells, 2000)))}.values()
        closers = [
            value
            for value in values
            if set(words(value)) & (vocabulary.OVER - vocabulary.UP | {"repair"})
            or set(words(value)) == {"alarm", "off"}
        ]
        openers = [
            value
            for value in values
            if value not in closers and (meaning(value) == "down" or set(words(value)) & vocabulary.RAISING)
        ]
        if not (len(values) == 2 and len(openers) == len(closers) == 1):
            return False
        self.options.opens, self.options.closes = openers, closers
        self.notes.guesses |= {"opens": openers, "closes": closers}
        return True

    def _guess_unit(self) -> None:
        if "unit" in self.columns:
            return
        frame, options = self.table.frame, self.options
        free = [name for name in frame.columns if name in (*self._unused(), options.by)]
        named = [name for name in free if is_unit_name(name) and not self._holds_measures(name)]
        named = [name for name in named if name != options.by] or named
        if len(named) > 1 and all(self._same_grouping(named[0], other) for other in named[1:]):
            named = named[:1]
        several = " Repeat the option if several columns name a unit together."
        one_unit = " If the whole log is one unit, give --unit '' (unit=[])."
        if len(named) > 1:
            raise ask_for_column(
                "unit", [name for name in free if str(name).startswith(tuple(map(str, named)))], several
            )
        if named:
            self.columns["unit"] = named
            self._question_places(named[0])
            return
        others = [name for name in self._unused() if self._could_be_unit(name)]
        if others and (not self.given or FILE_COLUMN in others):
            raise ask_for_column("unit", others, one_unit)
        self.columns["unit"] = [] if options.by is None or options.by not in frame else [options.by]
        if others and not self.columns["unit"]:
            self.notes.warn(
                "one_unit_assumed",
                "All rows were taken as one unit. If one of {columns} tells units apart, name it with {--unit}.",
                columns=listing(others),
            )

    def _holds_measures(self, name: Hashable) -> bool:
        """Whether a column called Unit gives a unit of measure. Single letters but h may name machines."""
        values = set(self._values(name)) if words(name) == ["unit"] else set()
        telling = any(len(value) > 1 for value in values) or (values == {"h"} and len(self.table) > 1)
        return telling and values <= {*vocabulary.MEASURE, *vocabulary.TIME_UNITS}

    def _question_places(self, unit: Hashable) -> None:
        """Pump 1 of one site is not pump 1 of another."""
        for name in self._unused():
            cues = header_words(name)
            if cues & vocabulary.PLACE and cues <= vocabulary.PLACE | vocabulary.IDENTIFIER:
                pairs = self.table.frame[[name, unit]].dropna().drop_duplicates()
                if pairs[pairs[name] != ""][unit].duplicated().any():
                    raise LogError(
                        f"The same {unit!r} appears with more than one {name!r}. If these are different units, give "
                        f"{pasteable('unit', name, unit)}; if units move, give {pasteable('unit', unit)} "
                        "(unit= in Python)."
                    )

    def _same_grouping(self, first: Hashable, second: Hashable) -> bool:
        pairs = self.table.frame[[first, second]].drop_duplicates()
        return pairs[first].is_unique and pairs[second].is_unique

    def _could_be_unit(self, name: Hashable) -> bool:
        cues, cells = header_words(name), self.table.frame[name]
        if (
            self.kind(name) not in ("text", "number")
            or cues & (vocabulary.REMARK | vocabulary.STATE)
            or time_role(name)
        ):
            return False
        some = [cell_text(cell) for cell in cells.iloc[:: len(cells) // 20_000 + 1]]
        distinct = len(set(some))
        is_row_number = distinct == len(some)
        return distinct > 1 and (not is_row_number or self.kind(name) == "text" or cues == {"id"})
