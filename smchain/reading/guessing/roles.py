"""Which column plays which role, in the layouts that headers tell apart. A doubt is a question."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

from smchain.base.labels import listing
from smchain.base.phrases import option
from smchain.errors import LogError
from smchain.reading import vocabulary
from smchain.reading.cells.dates import is_date
from smchain.reading.cells.kinds import is_bare, sample
from smchain.reading.cells.names import key_of
from smchain.reading.event_words import USAGE, names_other_time, names_time_down, names_time_up
from smchain.reading.guessing.counts import guess_count
from smchain.reading.guessing.down_states import guess_from_state_column, is_switch
from smchain.reading.guessing.evidence import Evidence
from smchain.reading.guessing.leftovers import guess_age, question_downtime
from smchain.reading.guessing.missing_roles import check_columns
from smchain.reading.guessing.other_rows import question_other_rows
from smchain.reading.guessing.questions import Doubt, Reading, ask_for_column
from smchain.reading.guessing.state_columns import state_columns
from smchain.reading.guessing.units import guess_unit
from smchain.reading.layouts.changes import ChangesOrSnapshots
from smchain.reading.layouts.common.interface import LogLayout
from smchain.reading.layouts.registry import LAYOUTS
from smchain.reading.notes import Notes
from smchain.reading.options import TIMES
from smchain.reading.vocabulary import (
    MERE_WARNING,
    header_words,
    is_unit_name,
    meaning,
    severity,
    time_role,
    unit_in_header,
    words,
)


class Guesser:
    """Completes `options.columns`, and names the layout."""

    def __init__(self, evidence: Evidence, notes: Notes) -> None:
        self.evidence, self.notes = evidence, notes
        self.table, self.options, self.kind = evidence.table, evidence.options, evidence.kind
        self.columns, self.given = self.options.columns, evidence.given
        self.statuses: list[Hashable] = []  # columns that were taken to describe outages, not the unit
        self.layout: LogLayout | None = None  # known before the questions that `complete` may raise

    def complete(self) -> LogLayout:
        """Fill in the columns that were not named, and return the layout that they make."""
        names = self.table.frame.columns
        if self.table.from_file and not self.given and any(is_date(str(name)) for name in names):
            raise LogError(
                f"The first row holds dates: {listing(names)}. If it is data, add a header row that names the "
                f"columns. If there is a column for each date, give {option('layout', 'wide')}."
            )
        self.guess_times()
        self._guess_states()
        layout = self._layout()
        if isinstance(layout, ChangesOrSnapshots) and self._guess_events():
            layout = LAYOUTS["events"]
        self.layout = layout
        guess_unit(self.evidence, self.notes)
        if layout.name == "outages":
            self._question_length()
            question_downtime(self.evidence, self.notes)
            self._note_statuses()
        if self.options.guess:
            guess_age(self.evidence, layout, self.notes)
            guess_count(self.evidence, layout, self.notes)
            if layout.lists_outages:
                question_other_rows(self.evidence, self.notes)
            guess_from_state_column(self.evidence, self.notes)
        check_columns(layout, self.evidence, self.notes)
        guessed = {role: self.columns[role] for role in ("unit", *self.columns) if self.columns.get(role)}
        self.notes.guesses = {role: guessed[role] for role in guessed if role not in self.given} | self.notes.guesses
        return layout

    def _question_length(self) -> None:
        """Hours beside a date need not be the length of the outage."""
        if "duration" not in self.columns or "duration" in self.given:
            return
        name = self.columns["duration"][0]
        if names_other_time(name):
            without = Reading(
                {"layout": ["outages"], "ignore": [name]} if "start" in self.given else {"ignore": [name]}
            )
            raise Doubt(f"Is {name!r} the time for which the unit was down?", [without, Reading({"duration": [name]})])
        if not names_time_down(name):
            self.notes.warn(
                "length_assumed",
                "{column!r} was taken as the time for which the unit was down. If it is not, name it with {--ignore}.",
                column=name,
            )

    def _note_statuses(self) -> None:
        for name in self.statuses:
            self.notes.add(
                "status_ignored",
                "Every row was taken as an outage, whatever its {column!r} ({statuses}). {--where} keeps some of "
                "them; {--state} reads the column as the unit's state.",
                column=name,
                statuses=listing(self._values(name), 5),
            )

    def _pick(self, role: str, candidates: Sequence[Hashable]) -> None:
        if len(candidates) > 1:
            raise ask_for_column(role, candidates)
        if candidates:
            self.columns[role] = list(candidates)

    def guess_times(self) -> None:
        """Fill in the columns of times and lengths."""
        layout, columns = self.options.layout, self.columns
        if layout == "sequence" or "time" in columns or ("start" in columns and {"end", "duration"} & set(columns)):
            return
        found = self._time_candidates()
        if layout == "sojourns" or "next_state" in columns:
            found["end"] = found["time"] = []
        ends = [role for role in ("end", "duration") if role in columns] or [
            role for role in ("end", "duration") if found[role]
        ]
        if self.options.opens or layout in ("changes", "snapshots", "inspections", "events"):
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
        usable = [name for name in self.evidence.unused if self.kind(name) != "text" and not is_unit_name(name)]
        usable = [name for name in usable if not is_switch(self.evidence, name)]
        dated = any(self.kind(name) == "date" for name in [*usable, *self.options.names("start")])
        has_states = "state" in self.given or any(state_columns(self.evidence))
        for name in usable:
            role, kind, cues = time_role(name), self.kind(name), header_words(name)
            is_edge = kind == "date" and role in ("start", "end")  # such as Event start
            is_label = cues & (vocabulary.IDENTIFIER | {"count", "cost"}) or (cues & vocabulary.STATE and not is_edge)
            if is_label and not cues & vocabulary.TIME:
                continue
            is_time_up = names_time_up(name) or (dated and role != "duration" and bool(cues & USAGE))
            is_length = dated or role == "duration" or cues >= {"to", "failure"}
            if kind != "date" and is_time_up and is_length and not has_states:
                continue  # It would be taken for the length or the end of an outage.
            if dated and has_states and kind == "number" and role == "time" and not unit_in_header(name):
                continue  # Such as a cycle time, beside the time of each snapshot.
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
        lengths = [name for name in found["duration"] if not names_other_time(name)] or found["duration"]
        found["duration"] = [name for name in lengths if time_role(name) == "duration"] or lengths
        if not found["start"] and len(found["end"]) > 1:  # stopped, then restarted
            found["start"] = [name for name in found["end"] if header_words(name) & {"stop", "stopped"}]
            found["end"] = [name for name in found["end"] if name not in found["start"]]
        self._pair_dates(found)
        return found

    def _pair_dates(self, found: dict[str, list[Hashable]]) -> None:
        """Two columns of dates, one always later, are a start and an end whatever their headers."""
        dates = [name for role in TIMES for name in found[role] if self.kind(name) == "date"]
        if len(dates) != 2 or not all(map(names_other_time, found["duration"])) or not set(dates) & set(found["time"]):
            return
        if any(header_words(name) & vocabulary.RECORDING for name in dates):
            return
        for start, end in (dates, dates[::-1]):
            if start not in found["end"] and end not in found["start"] and self.evidence.is_later(start, end):
                found["start"], found["end"] = [start], [end]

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
        current, following, previous = state_columns(self.evidence)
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
            holding = [
                name for name in self.evidence.unused if marks & set(map(key_of, sample(self.table.frame[name])))
            ]
            current = [name for name in current if name in holding] or holding or current
        elif "time" not in columns and {"start", "end"} & set(columns) and layout is None:
            ignored = [name for name in current if self._describes_outages(name)]
            current = [name for name in current if name not in ignored]
            self.statuses = [name for name in ignored if len(self._values(name)) > 1]
        if not current and len(self.table):
            current = [name for name in self.evidence.unused if {"up", "down"} <= set(map(meaning, self._values(name)))]
            current = [name for name in current if len(self._values(name)) <= 10]
            if "time" in columns:
                current = current or [name for name in self.evidence.unused if is_switch(self.evidence, name)]
        self._pick("state", current)

    def _values(self, name: Hashable) -> list[str]:
        return [text for text in self.evidence.values(name) if text not in vocabulary.STILL_OPEN]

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
        are_alarms = any(severity(value) <= MERE_WARNING for value in values)
        return (named or are_alarms or bool(cues & vocabulary.SETTLED)) and not self._rows_touch()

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
            return LAYOUTS[layout].variant(self.options)
        if "time" in columns:
            return ChangesOrSnapshots()
        if "next_state" in columns and "end" in columns:
            return LAYOUTS["episodes"].variant(self.options)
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
