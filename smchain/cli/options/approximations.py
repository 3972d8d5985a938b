"""The --approximate part of `smchain analyze`."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from smchain.cli.flags import Flag, FlagGroup, given
from smchain.errors import SmchainError

if TYPE_CHECKING:
    import numpy as np

    from smchain.models.explorable import Explorable

FLAGS = FlagGroup(
    "approximations, for a BDMP or a Markov process",
    Flag(
        "approximate",
        "METHOD",
        "bound the unreliability without building every state: all (the default), bracket, sn, sri, "
        "sria, srri, slow_fast, slow_fast_loop_free or mttf",
        nargs="?",
        const="all",
    ),
    Flag("threshold", "RATE", "a state is fast if one of its rates reaches this", type=float),
    Flag("cutoff", "P", "cut off sequences less probable than this", type=float),
    Flag("max_length", "N", "cut off sequences after this many jumps", type=int),
    Flag(
        "max_states",
        "N",
        "explore at most this many states (default: 5000, or 100000 for a BDMP solved exactly)",
        type=int,
    ),
)


def run(system: Explorable, times: np.ndarray | None, arguments: argparse.Namespace) -> None:
    """Print the comparison of the methods, or the details of one, and the dominant sequences."""
    from smchain.present.report.approximations import approximations_json, sequences_text
    from smchain.systems.approximations.comparison import compare_approximations
    from smchain.systems.approximations.problem import METHODS

    if times is None or not len(times):
        raise SmchainError("--approximate needs the mission times. Give each with --at.")
    limits = given(arguments, FLAGS)
    method = limits.pop("approximate")
    comparison = compare_approximations(system, times, METHODS if method == "all" else [method], **limits)
    if arguments.json:
        print(approximations_json(comparison))
    else:
        print(comparison if method == "all" else comparison.results[method])
        if sequences := sequences_text(comparison):
            print(f"\n{sequences}")
