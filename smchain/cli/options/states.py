"""States as flags write them."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

from smchain.cli.options.log import pairs_of
from smchain.errors import SmchainError


def matching(text: str, states: Sequence[Hashable]) -> list[Hashable]:
    """The label written exactly so, or else those that the reader would take it for."""
    from smchain.reading.cells.names import key_of

    exact = [state for state in states if str(state) == text]
    return exact[:1] or [state for state in states if key_of(state) == key_of(text)]


def state_named(text: str, states: Sequence[Hashable], flag: str) -> Hashable:
    from smchain.base.labels import listing

    if len(found := matching(text, states)) != 1:
        raise SmchainError(f"Unknown state {text!r} in {flag}. The states are {listing(states)}.")
    return found[0]


def state_pairs(
    texts: list[str], states: Sequence[Hashable], flag: str
) -> dict[tuple[Hashable, Hashable], float | None]:
    """Each STATE=STATE, with the chance that may follow it after --misclassified."""
    pairs: dict[tuple[Hashable, Hashable], float | None] = {}
    for first, rest in pairs_of(texts, flag, "two states joined by ="):
        second, _, chance = rest.partition("=") if flag == "--misclassified" else (rest, "", "")
        try:
            pairs[state_named(first, states, flag), state_named(second, states, flag)] = (
                float(chance) if chance else None
            )
        except SmchainError:
            raise
        except ValueError:
            raise SmchainError(f"{flag} takes TRUE=SEEN or TRUE=SEEN=CHANCE, not {f'{first}={rest}'!r}.") from None
    return pairs
