"""The flags with which `simulate` and `study` see their histories only at visits."""

from __future__ import annotations

import argparse
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

from smchain.cli.flags import Flag, FlagGroup, Repeatable, given
from smchain.cli.options.states import state_named, state_pairs
from smchain.errors import SmchainError

if TYPE_CHECKING:
    from smchain.trajectories.schedule import Schedule

FLAGS = FlagGroup(
    "inspections",
    Repeatable("visits", "TIME", "see each unit only at visits this far apart; a study compares several"),
    Flag("jitter", "SHARE", "let each gap between visits vary by up to this share of it", type=float),
    Repeatable("exact", "STATE", "a state whose entry is timed exactly (repeatable)"),
    Repeatable("misclassified", "TRUE=SEEN=CHANCE", "the chance of this error at a visit (repeatable)"),
)


def schedules(arguments: argparse.Namespace, states: Sequence[Hashable]) -> list[Schedule]:
    """One for each --visits."""
    from smchain.trajectories.schedule import Schedule

    options = given(arguments, FLAGS)
    gaps = options.pop("visits", [])
    if options and not gaps:
        raise SmchainError("--jitter, --exact and --misclassified go with --visits.")
    if "exact" in options:
        options["exact"] = [state_named(text, states, "--exact") for text in options["exact"]]
    if "misclassified" in options:
        options["misclassified"] = state_pairs(options["misclassified"], states, "--misclassified")
        if None in options["misclassified"].values():
            raise SmchainError("To simulate an error, give its chance: --misclassified TRUE=SEEN=CHANCE.")
    return [Schedule(gap, **options) for gap in dict.fromkeys(gaps)]
