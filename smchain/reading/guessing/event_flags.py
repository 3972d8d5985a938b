"""Columns that say whether a row ended in a failure, and which of their values mean that it did."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from smchain.reading import event_words as said
from smchain.reading import vocabulary
from smchain.reading.guessing.evidence import Evidence, spelling
from smchain.reading.guessing.questions import Keywords, Support
from smchain.reading.table import cell_text

_MOST_MODES, _MOST_CODES = 30, 6
_FLAG_HEADERS = said.MARKS_FAILURE | said.MARKS_SURVIVAL | said.MARKS_EITHER | said.OUTCOME | said.MODE


@dataclass(frozen=True)
class EventFlag:
    """One way to read a column as a flag."""

    column: Hashable
    failing: tuple[str, ...]  # as the table spells them
    support: Support
    telling: bool = False  # whether its header or values speak of events, so that it is hardly a state
    modes: bool = False  # whether the values also say how the unit failed

    def failed(self, evidence: Evidence) -> np.ndarray:
        return np.isin(evidence.texts(self.column), [spelling(value) for value in self.failing])

    def is_contrary(self, evidence: Evidence) -> bool:
        """Whether the lowest code is the failure, with no header to say so. It more often means that all is well."""
        values = evidence.values(self.column)
        lowest = [value for value in values if value in said.FALSE] or sorted(filter(str.isdigit, values))
        return self.support < Support.SURE and bool(lowest) and lowest[0] in map(spelling, self.failing)

    @property
    def keywords(self) -> Keywords:
        return {"event": [self.column], "event_value": self.failing, **({"cause": [self.column]} if self.modes else {})}


def event_flags(evidence: Evidence) -> list[EventFlag]:
    """The readings of the column that the options name, or else those of every column that could be a flag."""
    options = evidence.options
    if "event" not in options.columns:
        return [flag for name in evidence.unused for flag in _flags_of(evidence, name, named=False)]
    name = options.columns["event"][0]
    if options.event_value:
        return [EventFlag(name, tuple(options.event_value), Support.SURE, telling=True)]
    flags = _flags_of(evidence, name, named=True)
    return [replace(flag, telling=True, support=max(flag.support, Support.LIKELY)) for flag in flags]


def best(flags: list[EventFlag]) -> list[EventFlag]:
    """Those with most support. A plain flag goes before a column of failure modes, which then is the cause."""
    top = max(((flag.support, not flag.modes, flag.telling) for flag in flags), default=None)
    return [flag for flag in flags if (flag.support, not flag.modes, flag.telling) == top]


def _flags_of(evidence: Evidence, name: Hashable, named: bool) -> Iterator[EventFlag]:
    values, cues = evidence.values(name), evidence.cues(name)
    if len(values) > _MOST_MODES or vocabulary.is_unit_name(name):
        return
    is_coded = all(value in said.TRUE | said.FALSE or value.lstrip("-").isdigit() for value in values)
    if is_coded and len(values) > _MOST_CODES:
        return
    headed = bool(cues & _FLAG_HEADERS)
    headed &= not cues & (vocabulary.TIME | said.COUNT | said.LATE_ENTRY | {"number", *vocabulary.TIME_UNITS}) - {"d"}
    worded = not is_coded and any(said.outcome(value) is not None for value in values)
    if not (named or headed or worded or len(values) == 2) or evidence.kind(name) not in ("text", "number"):
        return
    # A rare failure may be missing from the sample.
    cells = evidence.table.frame[name] if named or headed or worded else evidence.cells(name)
    written = {spelling(cell): cell_text(cell).strip() for cell in cells.drop_duplicates().tolist()[::-1]}
    has_blanks = written.pop("", None) is not None
    if len(written) > _MOST_MODES:
        return
    is_letter_f = set(written) == {"f"}
    if set(written) <= said.TRUE | said.FALSE and not is_letter_f:
        yield from _yes_or_no(name, cues - said.FLAG_FILLERS or cues, written, named)
    elif is_coded and cues <= said.FAILURES and cues and not named:
        return
    elif is_coded and not is_letter_f:
        yield from _codes(name, written, headed or named)
    else:
        yield from _words(name, cues, written, has_blanks)


def _yes_or_no(name: Hashable, cues: frozenset[str], written: dict[str, str], named: bool) -> Iterator[EventFlag]:
    yes = tuple(text for key, text in written.items() if key in said.TRUE)
    no = tuple(text for key, text in written.items() if key in said.FALSE)
    if cues & said.MARKS_SURVIVAL or (cues & vocabulary.NEGATION and cues & said.FAILED):
        yield EventFlag(name, no or ("0",), Support.SURE, telling=bool(cues & said.CENSORED))
    elif cues & said.MARKS_FAILURE and cues <= said.MARKS_FAILURE | said.OUTCOME | vocabulary.UNIT:
        yield EventFlag(name, yes or ("1",), Support.SURE, telling=True)
    elif not cues & said.MARKS_EITHER and (named or (cues and cues <= said.OUTCOME)):
        yield EventFlag(name, yes or ("1",), Support.SURE)
    else:
        telling = bool(cues & said.MARKS_EITHER)
        support = Support.LIKELY if telling or cues & (said.MARKS_FAILURE | said.OUTCOME) else Support.POSSIBLE
        yield from (EventFlag(name, values, support, telling) for values in (yes, no) if values)


def _codes(name: Hashable, written: dict[str, str], headed: bool) -> Iterator[EventFlag]:
    """R's 1 and 2, of which 2 is a death; or 0 for censoring beside a code for each mode."""
    if len(written) == 2:
        support = Support.LIKELY if headed else Support.POSSIBLE
        yield from (EventFlag(name, (written[key],), support) for key in sorted(written, reverse=True))
    elif headed and "0" in written and len(written) <= _MOST_CODES:
        yield EventFlag(name, tuple(written[key] for key in sorted(written) if key != "0"), Support.LIKELY, modes=True)
        if len(written) == 3:  # The other may be a removal for some other reason.
            yield from (EventFlag(name, (written[key],), Support.LIKELY, modes=True) for key in sorted(written)[1:])
    elif headed and len(written) == 3:
        yield from (EventFlag(name, (written[key],), Support.POSSIBLE) for key in sorted(written))


def _words(name: Hashable, cues: frozenset[str], written: dict[str, str], has_blanks: bool) -> Iterator[EventFlag]:
    outcomes = {text: said.outcome(text) for text in sorted(written.values())}
    if written.keys() & {"left", "interval", "left censored", "interval censored"}:  # These have no exact time.
        return
    letters = [outcome for text, outcome in outcomes.items() if len(text) == 1]
    if letters.count(None) > max(len(letters) / 2, 2):  # Among A, B, D and E, the letters C and F are names too.
        return
    if written.keys() == {"c", "f"} and not cues & (_FLAG_HEADERS | {"type"}):  # the initials of anything
        yield EventFlag(name, (written["f"],), Support.POSSIBLE)
        return
    failing, unknown = (tuple(text for text in outcomes if outcomes[text] is each) for each in (True, None))
    lasting = [text for text in outcomes if outcomes[text] is False]
    if len(lasting) > 1 and not (failing or unknown or has_blanks):  # Such as active and suspended.
        return
    telling = any(map(said.ends_observation, lasting)) and bool(failing or not {*written} & {"s", "c", "right"})
    if not telling and len(failing) > 1 and "repair" in written:  # A repair that follows a failure is a state.
        return
    if cues & said.MODE and not cues & said.OUTCOME and (lasting or has_blanks) and (failing or unknown):
        # A reason, such as that for a removal, need not be a failure.
        support = Support.SURE if telling or not (failing or "reason" in cues) else Support.LIKELY
        yield EventFlag(
            name, failing + unknown, support if lasting else Support.LIKELY, telling, len(failing + unknown) > 1
        )
    elif telling and has_blanks and not (failing or unknown):  # Only the survivors are marked.
        yield EventFlag(name, ("",), Support.LIKELY, telling)
    elif not unknown and (failing or telling):
        support = Support.SURE if lasting or has_blanks or cues & (said.OUTCOME | {"event"}) else Support.POSSIBLE
        yield EventFlag(name, failing or ("failed",), support, telling, modes=len(failing) > 1)
    elif telling or any(map(said.says_still_working, lasting)) or (failing and (lasting or cues & said.OUTCOME)):
        if failing:
            yield EventFlag(name, failing, Support.LIKELY, telling, modes=len(failing) > 1)
        is_plain = telling and len(failing + unknown) == 1
        yield EventFlag(name, failing + unknown, Support.SURE if is_plain else Support.LIKELY, telling, not is_plain)
    elif len(written) == 2:
        yield from (EventFlag(name, (text,), Support.POSSIBLE) for text in outcomes if outcomes[text] is not False)


def mode_column(evidence: Evidence, flag: EventFlag | None) -> Keywords:
    """The one column, if there is one, whose header and few values say how each unit failed."""
    if "cause" in evidence.given or (flag is not None and flag.modes):
        return {}
    extras = vocabulary.word_set("type code of root")
    found = [
        name
        for name in evidence.unused
        if evidence.cues(name) & said.MODE
        and evidence.cues(name) <= said.MODE | extras
        and (flag is None or name != flag.column)
        and evidence.kind(name) == "text"
        and 1 < len(evidence.values(name)) <= _MOST_MODES
        and "up" not in evidence.values(name)
    ]
    return {"cause": found} if len(found) == 1 else {}
