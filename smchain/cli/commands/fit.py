"""`smchain fit`."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from smchain.cli.flags import JSON, LEVEL, Flag, FlagGroup, Repeatable, given
from smchain.cli.options import estimator, log
from smchain.errors import SmchainError
from smchain.storage.writing import output_folder, write_folder

if TYPE_CHECKING:
    from smchain.present.report.fit_report import FitReport
    from smchain.trajectories.core import Trajectories

HELP = "Estimate reliability, availability and mean times from a log, with confidence intervals."
USAGE = "%(prog)s FILE [FILE ...] [options]"

_OUTPUT = FlagGroup(
    "results",
    Repeatable("at", "TIME", "a time for reliability and availability, such as 90d (repeatable)"),
    LEVEL,
    Flag("out", "DIR", "write the HTML report, tables, plots and the fit there"),
    JSON,
)
_FURTHER = FlagGroup(
    "further results",
    Flag("check", None, "test the model's assumptions, and whether groups differ"),
    Flag("forecast", "TIME", "forecast each unit and the fleet this far past the log's end"),
    Flag(
        "rate",
        None,
        "whether the forecast lets the fleet's rate drift (default) or not",
        choices=("drifting", "constant"),
    ),
)
_REPLACEMENT = FlagGroup(
    "when to replace",
    Flag("preventive_cost", "COST", "the cost of a planned renewal", type=float),
    Flag("failure_cost", "COST", "the whole cost of a failure", type=float),
    Flag("downtime_cost", "COST", "the cost of a unit of time down (a day, with timestamps)", type=float),
    Flag("discount_rate", "RATE", "the discount rate per unit of time (a day, with timestamps)", type=float),
    Flag("preventive_duration", "TIME", "how long a planned renewal keeps a unit down"),
    Flag("failure_duration", "TIME", "how long a failure keeps it down, if the log has no repair times"),
    Flag("objective", None, "what the ages are chosen for (default: cost)", choices=("cost", "availability")),
    Flag("renew_to", "STATE", "the state of a renewed unit"),
)
# The values of these flags are the `options` of every section of the results.
_FOR_SECTIONS = (_FURTHER, _REPLACEMENT)
FLAGS = (_OUTPUT, *_FOR_SECTIONS, *log.FLAGS, estimator.FLAGS)


def run(arguments: argparse.Namespace) -> None:
    from smchain.inference.formulas import check_interval_options
    from smchain.present.report.document import report_json
    from smchain.present.report.fit_report import FitReport
    from smchain.present.report.text import report_text

    check_interval_options(arguments.level, "auto")
    if arguments.rate is not None and arguments.forecast is None:
        raise SmchainError("--rate only applies with --forecast.")
    folder = None if arguments.out is None else output_folder(arguments.out)
    fitter = estimator.Fitter(arguments)
    if arguments.by is None:
        logs: Mapping[Hashable, Trajectories] = {None: log.read_from_arguments(arguments)}
    else:
        logs = log.read_groups_from_arguments(arguments)
    options = given(arguments, *_FOR_SECTIONS)
    report = FitReport(fitter.fits(logs), arguments.by, arguments.files, arguments.at, arguments.level, options)
    lines = [report_json(report) if arguments.json else report_text(report)]
    if folder is not None:
        written = _write(report, folder, arguments)
        if arguments.json:
            print(written, file=sys.stderr)
        else:
            lines.append(written)
    print("\n\n".join(lines))


def _write(report: FitReport, folder: Path, arguments: argparse.Namespace) -> str:
    from smchain.present.report.page import output_files

    files, notes = output_files(report)
    write_folder(folder, files, filter(None, [*arguments.files, arguments.roster]))
    return "\n".join([*notes, f"Wrote {folder / 'report.html'} and {len(files) - 1} other files."])
