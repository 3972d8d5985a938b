"""The ordinary words from which columns and down states are guessed."""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Hashable

from smchain.reading.translations import in_english


def word_set(text: str) -> frozenset[str]:
    return frozenset(text.split())


UNIT = word_set(
    "unit server node machine asset equipment equip device host hostname system component vehicle item "
    "serial sn pump turbine engine truck aircraft drive disk instance sensor inverter robot subject "
    "anlage maschine gerat equipement equipo maquina"
)
IDENTIFIER = word_set("id name no nr num number tag code ref")
BEGIN = word_set("start started starts begin begins began tstart beginn debut inicio von")
FINISH = word_set("end ended ends finish finished until tstop tend ende fin bis")
FAILING = word_set("failed failure fail fault down outage breakdown broke tripped offline ausfall panne")
MENDING = word_set(
    "repaired repair fixed restored restoration resolved recovered recovery cleared up online restart "
    "restarted resumed back returned"
)
OPENING = word_set("from since opened open onset occurred reported raised detected")
RECORDING = word_set("created updated modified logged entered received ingested exported due planned")
CLOSING = word_set("to closed close stop stopped completed")
TIME = word_set(
    "time timestamp date datetime when t ts step day hour week month year tick cycle "
    "datum zeit uhrzeit heure fecha hora"
)
DURATION = word_set("duration dur downtime length ttr elapsed dwell sojourn holding dauer duree duracion")
STATE = word_set("state status event condition mode health zustand etat statut estado")
NEXT = word_set("next new to")
PREVIOUS = word_set("from old previous prev")
ENTRY = BEGIN | word_set("entry entered installed install installation commissioned commissioning from since in")
EXIT = FINISH | word_set("exit left retired retirement removed removal decommissioned scrapped to out")
# Columns that describe a row, and so are not the unit.
REMARK = word_set(
    "cause reason comment comments note notes remark remarks description desc message text detail details "
    "severity priority category type class technician operator action failure fault error shift "
    "title summary source impact shorttext"
)
NOT_TIME = word_set("count cost costs price eur usd temp temperature voltage load stress dose weight sex")

DOWN = FAILING | word_set(
    "faulty faulted failing repair repairs repairing broken unavailable inoperative error crashed dead "
    "downtime trip defekt storung critical unreachable"
)
UP = word_set("up ok running run working operating operational online available healthy normal good active production")
# States that some count as down and others do not.
DOUBTFUL = word_set("maintenance maint off stopped stop shutdown waiting wait unknown service inspection outofservice")
_NOT_QUITE = word_set("partial ramp cool slow spin")
NEGATION = word_set("no not non without")
OVER = FINISH | (MENDING - {"repair"}) | word_set("closed close clear complete completed done over")
RAISING = word_set("raised raise firing alarm")
TICKET = word_set("open opened closed resolved done complete completed pending new in progress ongoing fixed repaired")
SETTLED = word_set("closed close resolved cleared comp completed teco approved cancelled canceled")  # said of tickets
# The places within which units are often numbered from 1.
PLACE = word_set("site plant factory farm station cluster rack building standort werk usine")
MEASURE = word_set("kg g t l m ea each pcs pc stk kwh mwh")  # what a column called Unit may hold, besides h and min
NO_VALUE = frozenset(["", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "-", "--", "–", "—", "?", "\\n"])
# What a cell says of a time that nobody wrote down, and the errors of a spreadsheet's formulas.
NOT_KNOWN = word_set("unknown unk unbekannt inconnu desconocido missing tbd tbc * ? ?? ??? #n/a #nv #ref! #value!")
NOT_KNOWN |= {"#name?", "not known", "not recorded", "no data", "#div/0!", "#num!", "#null!"}
STILL_OPEN = NO_VALUE | NOT_KNOWN | frozenset(["open", "ongoing", "current", "present", "still down", "active"])
STILL_OPEN |= {"0000-00-00", "0000-00-00 00:00:00", "00.00.0000", "00/00/0000"}

_UNIT_NAMES = {
    "milliseconds": "ms msec millis millisecond milliseconds",
    "seconds": "s sec secs second seconds",
    "minutes": "min mins minute minutes minuten",
    "hours": "h hr hrs hour hours hh stunden heures",
    "days": "d day days tage jours",
    "weeks": "week weeks",
    "years": "yr year years",
}
TIME_UNITS = {word: name for name, text in _UNIT_NAMES.items() for word in text.split()}


def words(text: object) -> list[str]:
    """The lower-case words of a header or a state, split at punctuation and at camelCase."""
    bare = "".join(c for c in unicodedata.normalize("NFKD", str(text)) if not unicodedata.combining(c))
    return re.findall(
        r"[^\W\d_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]|ID)|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", bare).casefold()
    )


@functools.lru_cache(maxsize=1 << 15, typed=True)
def header_words(name: Hashable) -> frozenset[str]:
    """The words of a header, with run-together ones such as `starttime` and `nodeid` taken apart."""
    found: set[str] = set()
    for word in (english for foreign in words(name) for english in in_english(foreign)):
        stem, suffix = re.fullmatch(r"(.*?)(time|date|id|name|number|num|no|type|)", word).groups()  # type: ignore[union-attr]
        if stem.removeprefix("act") in BEGIN | FINISH:  # Maximo's ACTSTART and ACTFINISH
            word = stem = stem.removeprefix("act")
        apart = (
            suffix and word not in DURATION | {"uptime"} and stem in UNIT | BEGIN | FINISH | FAILING | MENDING | STATE
        )
        found |= {stem, suffix} if apart else {word}
    return frozenset(found)


def is_header_word(cell: object) -> bool:
    """Whether a cell reads like the name of a column of a log."""
    found = header_words(str(cell))
    known = UNIT | BEGIN | FINISH | FAILING | MENDING | OPENING | CLOSING | TIME | DURATION | STATE | {"id"}
    return bool(found & known) and len(found) <= 5 and not re.search(r"\d", str(cell))


def unit_in_header(name: object) -> str | None:
    """The unit of time that a header such as `Downtime (min)` names."""
    english = (word for foreign in words(name) for word in in_english(foreign))
    found = {TIME_UNITS[word] for word in english if word in TIME_UNITS}
    return found.pop() if len(found) == 1 else None


def meaning(state: object) -> str | None:
    """Whether a state's name says `down`, `up`, `doubtful` or nothing."""
    found = set(words(state))
    if found & NEGATION:
        return "down" if found & UP else "up" if found & DOWN else None
    if found & DOWN:
        return "up" if found & (OVER | {"free"}) else "doubtful" if found & (UP | _NOT_QUITE) else "down"
    if {"out", "of"} <= found:
        return "down"
    if found & (UP | MENDING) or found == {"in", "service"}:
        return "up"
    return "doubtful" if found & DOUBTFUL else None


_SEVERITIES = {
    **dict.fromkeys(["info", "information", "informational", "notice", "debug"], -4),
    **dict.fromkeys(["warning", "warn", "advisory"], -3),
    **dict.fromkeys(["minor", "low", "degraded", "partial"], -2),
    **dict.fromkeys(["medium", "moderate"], -1),
    **dict.fromkeys(["major", "high", "severe"], 1),
    **dict.fromkeys(["critical", "fatal", "emergency", "catastrophic"], 2),
}
MERE_WARNING = -3  # the severity up to which a unit keeps running


def severity(cause: object) -> int:
    """How bad a cause is, if its name is a grade such as minor, critical or P1. Otherwise 0."""
    if numbered := re.fullmatch(r"(?:p|sev|severity|priority)[ _-]?([0-5])", str(cause).casefold()):
        return 10 - int(numbered[1])
    found = set(words(cause)) - word_set("outage incident alarm alert fault failure severity impact performance")
    return _SEVERITIES.get(found.pop(), 0) if len(found) == 1 else 0


def time_role(name: Hashable) -> str | None:
    """The role that a header suggests for a column of times."""
    found = header_words(name)
    for role, cues in (
        ("start", BEGIN),
        ("end", FINISH),
        ("duration", DURATION),
        ("end", MENDING | CLOSING),
        ("start", FAILING | OPENING),
        ("time", TIME),
    ):
        if found & cues:
            return role
    return None


def is_unit_name(name: Hashable) -> bool:
    found = header_words(name)
    return bool(found & UNIT) and found <= UNIT | IDENTIFIER
