"""`smchain analyze`."""

from __future__ import annotations

import argparse
import json
from pathlib import Path
from typing import Any

from smchain.cli import approximations, model_options
from smchain.errors import SmchainError
from smchain.storage.writing import write_atomically

HELP = "Work out the reliability, availability and mean times of a model."
_PRECISION = ("step", "width", "relative_width")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    model_options.add_arguments(parser)
    parser.add_argument(
        "--at",
        action="append",
        metavar="TIME",
        help="a time for the curves, such as 100 (90d if the step has a unit); repeatable (default: up to the MTTF)",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object instead of text")
    parser.add_argument("--out", metavar="DIR", help="also write analysis.json, curves.csv and curves.png there")
    group = parser.add_argument_group("guaranteed bounds, for a process in continuous time")
    group.add_argument("--bounds", action="store_true", help="bound the curves; a semi-Markov process always does")
    group.add_argument("--step", type=float, help="round sojourns down and up to multiples of this")
    group.add_argument("--width", type=float, help="shrink the step until the bounds are this close")
    group.add_argument("--relative-width", type=float, metavar="SHARE", help="the same, as a share of the value")
    approximations.add_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    from smchain.present.text.analysis import Analysis

    model, notes = model_options.opened(arguments.model)
    precision = {name: value for name in _PRECISION if (value := getattr(arguments, name)) is not None}
    bounded = arguments.bounds or bool(precision)
    if arguments.approximate is not None:
        _approximate(model, arguments, bounded)
        return
    if any(getattr(arguments, name) is not None for name in ("threshold", "cutoff", "max_length")):
        raise SmchainError("--threshold, --cutoff and --max-length go with --approximate.")
    if hasattr(model, "to_process"):
        model = model.to_process(**({} if arguments.max_states is None else {"max_states": arguments.max_states}))
    if bounded and not hasattr(model, "bounds"):
        raise SmchainError("Bounds are for processes in continuous time. This model's curves are exact.")
    analysis = Analysis(model_options.started(model, arguments.start), arguments.at, precision if bounded else None)
    analysis.notes[:0] = notes
    document = json.dumps(analysis.to_document(), indent=2, allow_nan=False) if arguments.json or arguments.out else ""
    if arguments.out:
        files = {"analysis.json": document + "\n", **analysis.files()}
        Path(arguments.out).mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            write_atomically(Path(arguments.out) / name, content)
    print(document if arguments.json else analysis)


def _approximate(model: Any, arguments: argparse.Namespace, bounded: bool) -> None:
    from smchain.models.plain_times import CLOCK

    if not hasattr(model, "successors"):
        raise SmchainError("--approximate is for a BDMP or a Markov process.")
    if bounded or arguments.out or arguments.start is not None:
        raise SmchainError("--approximate does not go with --out, --start or the options for bounds.")
    approximations.run(model, arguments.at and CLOCK.numbers(arguments.at, "--at"), arguments)
