"""The words by which a table says that a unit failed, or did not, and how many units a row stands for."""

from __future__ import annotations

from smchain.reading.vocabulary import (
    BEGIN,
    DURATION,
    FAILING,
    FINISH,
    MENDING,
    NEGATION,
    TIME_UNITS,
    header_words,
    meaning,
    word_set,
    words,
)

# Said of a unit that had not failed when it was last seen, and of nothing else.
CENSORED = word_set(
    "censored suspended suspension suspensions susp runout runouts survived survivor surviving unfailed zensiert "
    "censure censuree censurado censurato suspendu suspendido suspenso sospeso 删失 截尾 打切り цензурировано"
)
_NOT_FAILED = word_set(
    "s c right cens censor alive living intact survival removed retired withdrawn lost preventive planned scheduled "
    "none intakt funktioniert lauft vivant funcionando funzionante 正常 运行"
)
FAILED = word_set(
    "f failed fail fails failure failures dead death died deceased event exact broken replacement replaced repair "
    "breakdown ausgefallen ausfall defekt defaillance defaillant panne fallo falla fallado falha falhou guasto rotto "
    "故障 失效 отказ"
)
TRUE, FALSE = word_set("1 true yes y t ja oui si sim x"), word_set("0 false no n f nein non nao")

# Headers
MARKS_FAILURE = FAILED - {"f", "exact", "repair"} | word_set("e delta observed fustat uncensored")
MARKS_SURVIVAL = CENSORED | word_set("alive running working operating")
MARKS_EITHER = word_set("cens cnsr censor censoring c")  # 1 is a failure in some books, and a censoring in others
OUTCOME = word_set("status state outcome result condition indicator flag d")
FLAG_FILLERS = word_set("is was has right indicator flag code type status of the y n or yes no")
MODE = word_set("cause mode reason fault failure defect mechanism")
COUNT = word_set("count counts quantity qty freq frequency")
FAILURES = word_set(
    "failures breakdowns faults outages stops occurrences"
)  # a number of them, unless it is a yes or a no
MAYBE_COUNT = word_set("n num number weight weights wt w units cases")
TIME_UP = word_set(
    "uptime running runtime run operating operation service tbf ttf between life lifetime lifetimes lifespan survival"
)
ONE_RUN = word_set("between tbf uptime since")  # a length that starts again at each failure
USAGE = word_set("age cycles km miles mileage kilometers kilometres distance odometer revolutions futime usage")
CUMULATIVE = word_set("cumulative cum accumulated")
INSPECTED = word_set("inspected inspection")
LATE_ENTRY = word_set("entry enter entered truncation truncated trunc tl")
INSTALLED = word_set("installed install installation commissioned commissioning deployed purchased purchase fitted")
INSTALLED |= word_set("ship shipped sold sale delivered manufactured built")
PLANNED = word_set("preventive preventative predictive planned scheduled inspection routine")
_PLURAL_UNITS = word_set("hours hrs days weeks months years")
_TIME_LOST = word_set("lost stop stopped stoppage delay interruption off out unavailable")
_OTHER_TIME = word_set(
    "labor labour man person crew technician tech work worked wrench billed billable overtime travel response wait "
    "waiting lead estimated estimate est planned engine meter reading smu customer"
)


def _cell_words(value: object) -> list[str]:
    """A letter with a number, such as S1, is a name and no abbreviation."""
    is_numbered = any(character.isdigit() for character in str(value))
    return [word for word in words(value) if len(word) > 1 or not is_numbered]


def says_censored(value: object) -> bool:
    """Whether a cell can only mean that observation stopped with no failure."""
    return bool(set(words(value)) & CENSORED) or _cell_words(value) in (["right"], ["s"], ["c"], ["cens"])


def ends_observation(value: object) -> bool:
    found = set(words(value))
    is_end = bool(found & (FINISH | {"eoo", "eos", "exit", "retired", "withdrawn"})) and not found & FAILED
    return says_censored(value) or (is_end and not found & {"fault", "outage", "alarm", "down", "shift"})


def begins_observation(value: object) -> bool:
    found = set(words(value))
    return bool(found & (BEGIN | INSTALLED | {"entry"})) and meaning(value) != "down"


def says_still_working(value: object) -> bool:
    """Whether a remark, unlike the name of a state, says that a unit had not failed yet."""
    found = words(value)
    is_denied = len(found) == 2 and found[0] in NEGATION and found[1] in FAILED
    return bool(set(found) & CENSORED) or is_denied or (found[:1] == ["still"] and meaning(value) != "down")


def says_planned(value: object) -> bool:
    """Whether a cell names work that was planned, rather than a failure."""
    found = set(words(value))
    return str(value).casefold() == "pm" or bool(found & PLANNED and not found & (NEGATION | FAILED))


def names_installation(name: object) -> bool:
    """Whether a header is that of the time at which a unit's life began."""
    found = header_words(name)
    enters_service = found >= {"in", "service"} and not found & {"back", "returned", "return", *_PLURAL_UNITS}
    return bool(found & INSTALLED) or enters_service


def outcome(value: object) -> bool | None:
    """Whether a cell says that the unit failed; None if it does not say."""
    found = set(_cell_words(value))
    if (
        ends_observation(value)
        or says_still_working(value)
        or found & _NOT_FAILED
        or (found & NEGATION and found & FAILED)
    ):
        return False
    if found & FAILED or meaning(value) == "down":
        return True
    return False if meaning(value) == "up" else None


def names_time_up(name: object) -> bool:
    """Whether a header is that of a length of time up, such as Uptime (h) or Time to failure."""
    found = header_words(name)
    is_up = names_time_to_failure(name) or bool(found & TIME_UP) or found >= {"up", "time"}
    return is_up and not found & {"out", "lost", "down"}


def names_time_to_failure(name: object) -> bool:
    found = header_words(name)
    return bool(found & {"to", "until", "before", "since"} and found & FAILED)


def names_usage(name: object) -> bool:
    """Whether a header is that of an age, a distance or a number of hours."""
    return names_time_up(name) or bool(header_words(name) & (USAGE | _PLURAL_UNITS))


def names_other_time(name: object) -> bool:
    """Whether a header is that of hours that are not a unit's time down, such as labour or a meter's reading."""
    found = header_words(name)
    return bool(found & _OTHER_TIME) and not found & {"down", "downtime", "outage"}


def names_time_down(name: object) -> bool:
    """Whether a header says that it holds the length of an outage, or says nothing but its unit."""
    found = header_words(name)
    return bool(found & (DURATION | FAILING | MENDING | _TIME_LOST)) or found <= {"time", "total", "in", *TIME_UNITS}
