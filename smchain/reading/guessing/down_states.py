"""Which states are down, guessed from their names."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

from smchain.base.labels import listing, several
from smchain.base.phrases import pasteable
from smchain.reading.event_words import FALSE, TRUE
from smchain.reading.guessing.evidence import Evidence, spelling
from smchain.reading.notes import Notes
from smchain.reading.vocabulary import BEGIN, header_words, meaning, words

_MOST_OFFERED = 12
_STARTING = BEGIN | {"startup", "boot", "booted", "init", "initialized", "initialised", "installed", "commissioned"}


def is_switch(evidence: Evidence, name: Hashable) -> bool:
    """Whether a column holds yes and no under a header such as Up or Failed."""
    if _switch_meaning(name) is None or evidence.size < 3:
        return False
    values = set(evidence.values(name))
    return bool(values) and values <= TRUE | FALSE


def _switch_meaning(name: Hashable) -> str | None:
    if header_words(name) & {"time", "date", "start", "end", "at"}:
        return None
    return meaning(name) if meaning(name) in ("up", "down") else None


def guess_from_state_column(evidence: Evidence, notes: Notes) -> None:
    """What the column of states adds to their names: the sense of a yes, and rows that only say "started"."""
    options = evidence.options
    if "state" not in options.columns or options.opens or options.rename or options.states is not None:
        return
    name = options.columns["state"][0]
    if options.down is None and is_switch(evidence, name):
        failing = FALSE if _switch_meaning(name) == "up" else TRUE
        down = [text for text in map(spelling, evidence.table.frame[name].unique()) if text in failing]
        if down:
            options.down = notes.guesses["down"] = list(dict.fromkeys(down))
    values = evidence.values(name)
    up, starts = [v for v in values if meaning(v) == "up"], [v for v in values if v in _STARTING]
    if (
        "time" in options.columns
        and len(up) == len(starts) == 1
        and starts[0] not in map(spelling, several(options.down))
    ):
        # A state that only opens histories is the start of time up. Elsewhere it may be a phase of its own.
        later = evidence.successive(options.names("unit"), options.columns["time"][0])[1]
        if starts[0] not in evidence.texts(name)[later]:
            options.rename = {starts[0]: up[0]}
            notes.guesses["rename"] = [f"{starts[0]}={up[0]}"]


def guess_down(states: Sequence[Hashable], notes: Notes, must_have: bool, final: Sequence[Hashable]) -> list[Hashable]:
    """The states whose names say that they are down; none if that leaves a doubt.

    With no such name, it is a question only if the log `must_have` a down state. The `final` states, which
    are entered but never left, are offered first.
    """
    meanings = {state: meaning(state) for state in states}
    down = [state for state in states if meanings[state] == "down"]
    doubtful = [state for state in states if meanings[state] == "doubtful"]
    if len(down) > 1 and "up" not in meanings.values():  # Among events, a repair is the return to service.
        doubtful += [state for state in down if words(state) == ["repair"]]
    if doubtful or (len(down) == len(states) > 1):
        notes.warn(
            "down_unclear",
            "Which states are down? {states} could count either way. Name each down state with "
            "{--down}, as in {flags}.",
            states=listing(doubtful or down),
            flags=pasteable("down", *dict.fromkeys(down + doubtful)),
        )
        return []
    unnamed = [state for state in states if meanings[state] is None]
    if unnamed and not down and len(states) > 1 and (must_have or "state" in notes.guesses):
        choices = dict.fromkeys([*([tuple(final)] if final else []), *((state,) for state in unnamed[:_MOST_OFFERED])])
        notes.warn(
            "down_unclear" if must_have else "down_unnamed",
            "Which states are down? No name says so. Name each with {--down}: {flags}.",
            flags=" or ".join(pasteable("down", *choice) for choice in choices),
        )
    if down:
        notes.guesses["down"] = down
        if unnamed:
            notes.warn(
                "up_assumed",
                "Counted as up, though their names do not say so: {states}. {--down} settles it.",
                states=listing(unnamed),
            )
    return down
