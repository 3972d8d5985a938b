"""Which states are down, guessed from their names."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

from smchain.base.labels import listing
from smchain.base.phrases import pasteable
from smchain.reading.notes import Notes
from smchain.reading.vocabulary import meaning, words


def guess_down(states: Sequence[Hashable], notes: Notes) -> list[Hashable]:
    """The states whose names say that they are down; none if that leaves a doubt."""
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
    if down:
        notes.guesses["down"] = down
        if unclear := [state for state in states if meanings[state] is None]:
            notes.warn(
                "up_assumed",
                "Counted as up, though their names do not say so: {states}. {--down} settles it.",
                states=listing(unclear),
            )
    return down
