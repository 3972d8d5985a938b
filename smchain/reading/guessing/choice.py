"""Choosing how to read a table. A reading is accepted only if no rival fits and no telling column is left over."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from smchain.base.labels import several
from smchain.errors import LogError
from smchain.reading.cells.names import key_of
from smchain.reading.guessing.evidence import Evidence
from smchain.reading.guessing.leftovers import question_found_failures, question_survivors, question_totals
from smchain.reading.guessing.missing_roles import check_columns
from smchain.reading.guessing.other_rows import question_other_rows
from smchain.reading.guessing.questions import Doubt, Reading, Support
from smchain.reading.guessing.readings.episodes import episode_readings
from smchain.reading.guessing.readings.failures import failure_readings
from smchain.reading.guessing.readings.interval_lives import interval_life_readings
from smchain.reading.guessing.readings.life_tables import life_table_readings
from smchain.reading.guessing.readings.lifetimes import lifetime_readings
from smchain.reading.guessing.readings.wide import wide_readings
from smchain.reading.guessing.roles import Guesser
from smchain.reading.guessing.state_columns import weighed_against_states
from smchain.reading.guessing.units import question_places
from smchain.reading.layouts.common.interface import LogLayout
from smchain.reading.layouts.registry import LAYOUTS
from smchain.reading.notes import Notes
from smchain.reading.options import Options
from smchain.reading.table import LogTable

# Each tests the table against one layout. The layouts that headers alone tell apart are the `Guesser`'s.
PROPOSERS: list[Callable[[Evidence], Iterable[Reading]]] = [
    episode_readings,
    lifetime_readings,
    failure_readings,
    interval_life_readings,
    wide_readings,
]


def choose_layout(table: LogTable, options: Options, notes: Notes) -> LogLayout:
    """Complete `options`, and return the layout that they make. A doubt is raised with the readings that fit."""
    if options.layout == "outages" and not options.columns.keys() & {"end", "duration"}:
        _take_starts_as_failures(table, options)
    evidence = Evidence(table, options)
    readings = _proposed(evidence) if options.guess else []
    rivals = [reading for reading in readings if reading.support > Support.POSSIBLE]
    sure = [reading for reading in rivals if reading.support == Support.SURE]
    if len(sure) == 1 and all(_outweighs(sure[0], rival) for rival in rivals):
        return _adopt(sure[0], evidence, notes)
    if rivals:
        question = "The rows do not settle how to read this table."
        offered = [*rivals[:4], *_by_headers(table, options), *rivals[4:]]  # Only the first few are shown.
        raise Doubt(question, offered if len(offered) > 1 else readings)
    try:
        return Guesser(evidence, notes).complete()
    except LogError as error:
        if not readings:
            raise
        own = error.readings if isinstance(error, Doubt) else []
        question = (
            f"{error.question} Or is the table of another kind?"
            if isinstance(error, Doubt)
            else str(error).splitlines()[0]
        )
        raise Doubt(question, [*own[:2], *readings[:2], *own[2:], *readings[2:]], untried=str(error)) from None


def _outweighs(sure: Reading, rival: Reading) -> bool:
    """A plain flag settles the layout, but not which column holds the ages."""
    ages = sure.keywords.get("duration")
    return rival is sure or ("event" in sure.keywords and (not ages or rival.keywords.get("duration", ages) == ages))


def _proposed(evidence: Evidence) -> list[Reading]:
    """The readings that the rows bear out, the best first."""
    readings = list(life_table_readings(evidence))
    if not readings:  # In a life table, the others would take a column of counts for a flag or an age.
        readings = [reading for propose in PROPOSERS for reading in propose(evidence)]
    return sorted(weighed_against_states(evidence, readings), key=lambda reading: -reading.support)


def _take_starts_as_failures(table: LogTable, options: Options) -> None:
    """Outages with a start, and nothing that could be an end, are failure times."""
    trial = options.amended({})
    Guesser(Evidence(table, trial), Notes()).guess_times()
    if trial.columns.keys() & {"start", "end", "duration"} == {"start"}:
        options.columns.pop("start", None)
        options.layout, options.columns["time"] = "failures", trial.columns["start"]


def _by_headers(table: LogTable, options: Options) -> list[Reading]:
    """What the headers alone suggest, with enough options to hold against the other readings."""
    trial = options.amended({})
    guesser, answer = Guesser(Evidence(table, trial), Notes()), Reading({})
    try:
        guesser.complete()
    except Doubt as doubt:
        answer = doubt.readings[0]
    except LogError:
        return []
    if trial.columns.keys() >= {"time", "state"}:
        return [Reading(trial.columns).adding(**answer.keywords)]
    if guesser.layout is None or not guesser.layout.is_complete(trial):
        return []
    return [Reading({"layout": [guesser.layout.name], **trial.columns}).adding(**answer.keywords)]


def _adopt(reading: Reading, evidence: Evidence, notes: Notes) -> LogLayout:
    options = evidence.options
    guessed = {name: values for name, values in reading.keywords.items() if values and not options.has(name)}
    options.amend(reading.keywords)
    notes.guesses |= guessed
    if len(units := guessed.get("unit", ())) == 1 and options.layout == "failures":
        question_places(evidence, units[0])
    if options.layout == "failures" and "event" not in options.columns:
        question_other_rows(evidence, notes)
    if options.layout == "lifetimes" and not options.columns.keys() & {"event", "lower"}:
        question_survivors(evidence, notes)
        if evidence.dates and "unit" in options.columns:
            question_totals(evidence, notes, evidence.dates[0])
    if options.layout == "lifetimes":
        question_found_failures(evidence, notes)
    failing = set(map(key_of, options.event_value))
    down = set(map(key_of, several(options.down)))
    if down and down <= failing and not options.columns.keys() & {"cause", "state"}:
        options.down = None  # It named the flag's value, not a state.
    layout = LAYOUTS[str(options.layout)].variant(options)
    check_columns(layout, evidence, notes)
    return layout
