"""The --approximate part of `smchain analyze`."""

from __future__ import annotations

import argparse
import json
import math
from typing import Any

from smchain.errors import SmchainError

_LIMITS = ("threshold", "cutoff", "max_length", "max_states")
_SEQUENCES = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("approximations, for a BDMP or a Markov process")
    group.add_argument(
        "--approximate",
        nargs="?",
        const="all",
        metavar="METHOD",
        help="bound the unreliability without building every state: all (the default), bracket, sn, sri, "
        "sria, srri, slow_fast, slow_fast_loop_free or mttf",
    )
    group.add_argument(
        "--threshold", type=float, metavar="RATE", help="a state is fast if one of its rates reaches this"
    )
    group.add_argument("--cutoff", type=float, metavar="P", help="cut off sequences less probable than this")
    group.add_argument("--max-length", type=int, metavar="N", help="cut off sequences after this many jumps")
    group.add_argument("--max-states", type=int, metavar="N", help="explore at most this many states (default: 5000)")


def run(system: Any, times: Any, arguments: argparse.Namespace) -> None:
    """Print the comparison of the methods, or the details of one, and the dominant sequences."""
    from smchain.systems.approximations.comparison import compare_approximations
    from smchain.systems.approximations.problem import METHODS

    if times is None or not len(times):
        raise SmchainError("--approximate needs the mission times. Give each with --at.")
    limits = {name: value for name in _LIMITS if (value := getattr(arguments, name)) is not None}
    methods = METHODS if arguments.approximate == "all" else [arguments.approximate]
    comparison = compare_approximations(system, times, methods, **limits)
    sequences = comparison.sequences(_SEQUENCES)
    if arguments.json:
        document = {
            "methods": {name: _method_document(result) for name, result in comparison.results.items()},
            "tightest": _records(comparison.tightest),
            "sequences": _records(sequences),
            "notes": comparison.notes,
        }
        print(json.dumps(document, indent=2, allow_nan=False))
        return
    print(comparison if len(methods) > 1 else comparison.results[arguments.approximate])
    if len(sequences):
        print(f"\nDominant failure sequences, by their share at time {comparison.table.index.max():g}")
        for share, sequence in zip(sequences["share"], sequences["sequence"], strict=True):
            print(f"{100 * share:8.3g} %  {sequence}")


def _method_document(result: Any) -> dict[str, Any]:
    return {
        "guaranteed": result.guaranteed,
        "explored": result.explored,
        "is_complete": result.is_complete,
        "figures": _finite(result.figures),
        "unreliability": _records(result.to_frame()),
    }


def _records(frame: Any) -> list[dict[str, Any]]:
    return [_finite(row) for row in frame.reset_index().to_dict("records")]


def _finite(values: dict[str, Any]) -> dict[str, Any]:
    """JSON has no infinity, so it becomes null."""
    return {key: None if value == math.inf else value for key, value in values.items()}
