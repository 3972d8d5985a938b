"""`smchain analyze`."""

from __future__ import annotations

import argparse
import sys
import warnings
from typing import TYPE_CHECKING

from smchain.cli.flags import JSON, Flag, FlagGroup, Repeatable, given
from smchain.cli.options import approximations, model_file
from smchain.errors import SmchainError, SmchainWarning
from smchain.storage.writing import output_folder, write_folder

if TYPE_CHECKING:
    from smchain.present.report.analysis import Analysis
    from smchain.storage.loading import SavedSystem
    from smchain.storage.models import SavedModel

HELP = "Work out the reliability, availability and mean times of a model or a fault tree."
USAGE = "%(prog)s MODEL [options]"

_OUTPUT = FlagGroup(
    None,
    Repeatable(
        "at",
        "TIME",
        "a time for the curves, such as 100 (90d if the step has a unit); repeatable (default: up to the MTTF)",
    ),
    JSON,
    Flag("out", "DIR", "also write analysis.json, the curves and a tree's importance measures there"),
)
_BOUNDS = FlagGroup(
    "guaranteed bounds, for a process in continuous time",
    Flag("bounds", None, "bound the curves; a semi-Markov process always does"),
    Flag("step", "STEP", "round each stay in a state down and up to multiples of this", type=float),
    Flag("width", "WIDTH", "shrink the step until the bounds are this close", type=float),
    Flag("relative_width", "SHARE", "the same, as a share of the value", type=float),
)
_TREES = FlagGroup(
    "fault trees",
    Flag("top", "GATE", "the top event, if an Open-PSA file has several"),
    Flag("max_order", "N", "list only the shortest cut sets, of at most this many leaves", type=int),
)
FLAGS = (model_file.FLAGS, _OUTPUT, _TREES, _BOUNDS, approximations.FLAGS)


def run(arguments: argparse.Namespace) -> None:
    from smchain.storage.json_values import strict_json

    folder = output_folder(arguments.out) if arguments.out else None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SmchainWarning)
        model, notes = model_file.opened(arguments.model, arguments.top)
    if arguments.start is None:  # A model's warning is of its default start.
        notes += [text for text in (str(warning.message) for warning in caught) if text not in notes]
    precision = given(arguments, _BOUNDS)
    bounded = precision.pop("bounds", False) or bool(precision)
    if arguments.approximate is not None:
        _approximate(model, arguments, bounded)
        for note in notes:
            if note not in getattr(model, "notes", ()):  # The approximations repeat a system's own.
                print(note, file=sys.stderr)
        return
    if given(arguments, approximations.FLAGS).keys() - {"max_states"}:
        raise SmchainError("--threshold, --cutoff and --max-length go with --approximate.")
    analysis = _analysis(model, arguments, precision if bounded else None)
    analysis.notes[:0] = notes
    document = strict_json(analysis.to_document()) if arguments.json or arguments.out else ""
    if folder is not None:
        files = {"analysis.json": document + "\n", **analysis.files()}
        write_folder(folder, files, [arguments.model], ".smchain-analysis.json")
    print(document if arguments.json else analysis)


def _analysis(
    model: SavedModel | SavedSystem, arguments: argparse.Namespace, bounds: dict[str, float] | None
) -> Analysis:
    from smchain.present.report.analysis import EXACT_CURVES, ModelAnalysis
    from smchain.present.report.tree_analysis import TreeAnalysis
    from smchain.systems.bdmp.model import BDMP
    from smchain.systems.trees.fault_tree import FaultTree

    if isinstance(model, FaultTree):
        if bounds is not None:
            raise SmchainError(EXACT_CURVES)
        return TreeAnalysis(model_file.started(model, arguments.start), arguments.at, arguments.max_order)
    if arguments.max_order is not None:
        raise SmchainError("--max-order is for the cut sets of a fault tree.")
    if isinstance(model, BDMP):
        process = model.to_process(**({} if arguments.max_states is None else {"max_states": arguments.max_states}))
        never = (
            f"The top event {model.top!r} cannot occur. Check that each leaf under it has a rate, and that no trigger "
            "waits for an event that needs its own target."
        )
        return ModelAnalysis(model_file.started(process, arguments.start), arguments.at, bounds, never)
    return ModelAnalysis(model_file.started(model, arguments.start), arguments.at, bounds)


def _approximate(model: SavedModel | SavedSystem, arguments: argparse.Namespace, bounded: bool) -> None:
    from smchain.models.plain_times import CLOCK
    from smchain.models.processes.markov_process import MarkovProcess
    from smchain.systems.bdmp.model import BDMP

    if not isinstance(model, BDMP | MarkovProcess):
        raise SmchainError("--approximate is for a BDMP or a Markov process.")
    if bounded or arguments.out or arguments.start is not None:
        raise SmchainError("--approximate does not go with --out, --start or the options for bounds.")
    approximations.run(model, arguments.at and CLOCK.numbers(arguments.at, "--at"), arguments)
