"""`smchain analyze`."""

from __future__ import annotations

import argparse
from typing import Any

from smchain.cli.flags import JSON, Flag, FlagGroup, Repeatable, given
from smchain.cli.options import approximations, model_file
from smchain.errors import SmchainError
from smchain.storage.writing import output_folder, write_folder

HELP = "Work out the reliability, availability and mean times of a model."

_OUTPUT = FlagGroup(
    None,
    Repeatable(
        "at",
        "TIME",
        "a time for the curves, such as 100 (90d if the step has a unit); repeatable (default: up to the MTTF)",
    ),
    JSON,
    Flag("out", "DIR", "also write analysis.json, curves.csv and curves.png there"),
)
_BOUNDS = FlagGroup(
    "guaranteed bounds, for a process in continuous time",
    Flag("bounds", None, "bound the curves; a semi-Markov process always does"),
    Flag("step", "STEP", "round sojourns down and up to multiples of this", type=float),
    Flag("width", "WIDTH", "shrink the step until the bounds are this close", type=float),
    Flag("relative_width", "SHARE", "the same, as a share of the value", type=float),
)
FLAGS = (model_file.FLAGS, _OUTPUT, _BOUNDS, approximations.FLAGS)


def run(arguments: argparse.Namespace) -> None:
    from smchain.present.report.analysis import Analysis
    from smchain.storage.json_values import strict_json

    folder = output_folder(arguments.out) if arguments.out else None
    model, notes = model_file.opened(arguments.model)
    precision = given(arguments, _BOUNDS)
    bounded = precision.pop("bounds", False) or bool(precision)
    if arguments.approximate is not None:
        _approximate(model, arguments, bounded)
        return
    if given(arguments, approximations.FLAGS).keys() - {"max_states"}:
        raise SmchainError("--threshold, --cutoff and --max-length go with --approximate.")
    if hasattr(model, "to_process"):
        model = model.to_process(**({} if arguments.max_states is None else {"max_states": arguments.max_states}))
    if bounded and not hasattr(model, "bounds"):
        raise SmchainError("Bounds are for processes in continuous time. This model's curves are exact.")
    analysis = Analysis(model_file.started(model, arguments.start), arguments.at, precision if bounded else None)
    analysis.notes[:0] = notes
    document = strict_json(analysis.to_document()) if arguments.json or arguments.out else ""
    if folder is not None:
        files = {"analysis.json": document + "\n", **analysis.files()}
        write_folder(folder, files, [arguments.model], ".smchain-analysis.json")
    print(document if arguments.json else analysis)


def _approximate(model: Any, arguments: argparse.Namespace, bounded: bool) -> None:
    from smchain.models.plain_times import CLOCK

    if not hasattr(model, "successors"):
        raise SmchainError("--approximate is for a BDMP or a Markov process.")
    if bounded or arguments.out or arguments.start is not None:
        raise SmchainError("--approximate does not go with --out, --start or the options for bounds.")
    approximations.run(model, arguments.at and CLOCK.numbers(arguments.at, "--at"), arguments)
