"""`smchain simulate`."""

from __future__ import annotations

import argparse
import secrets
import sys
import warnings
from pathlib import Path

from smchain.cli.flags import Flag, FlagGroup
from smchain.cli.options import model_file, visits
from smchain.errors import SmchainError, SmchainWarning
from smchain.storage.writing import write_atomically

HELP = "Simulate a model, and write a log that `smchain fit` reads."
USAGE = "%(prog)s MODEL --horizon TIME [options]"

FLAGS = (
    model_file.FLAGS,
    FlagGroup(
        None,
        Flag("horizon", "TIME", model_file.HORIZON_MEANING, required=True),
        Flag("units", "N", "the number of units (default: 1)", type=int, default=1),
        Flag("seed", "N", "the same seed gives the same log (default: a new one)", type=int),
        model_file.ROUNDING_STEP,
        Flag("out", "FILE", "the CSV file to write (default: standard output)"),
    ),
    visits.FLAGS,
)


def run(arguments: argparse.Namespace) -> None:
    from smchain.base.phrases import counted
    from smchain.models.plain_times import CLOCK
    from smchain.storage.simulated_log import log_text
    from smchain.trajectories.inspections import Inspections

    if arguments.out and Path(arguments.out).suffix.lower() not in (".csv", ".txt", ".log", ""):
        raise SmchainError(f"The log is written as CSV, so name it .csv, not {Path(arguments.out).suffix}.")
    model, _ = model_file.opened_with_states(arguments.model)
    in_steps = hasattr(model, "clock")
    if in_steps and arguments.step is not None:
        raise SmchainError("--step is for processes in continuous time. A chain's step is in its file.")
    clock = getattr(model, "clock", CLOCK)
    length = clock.numbers(arguments.horizon, "--horizon").item()
    if length > 1e15:
        raise SmchainError("--horizon must be at most 1e15, so that the log's times keep their digits.")
    horizon = clock.durations(length)
    if in_steps and clock.to_steps(horizon)[0] < 1:
        raise SmchainError(f"--horizon must be at least one step, which is {clock.step}.")
    seed = secrets.randbelow(10**9) if arguments.seed is None else arguments.seed
    options = {} if in_steps else {"step": arguments.step}
    if schedules := visits.schedules(arguments, model.states):
        if len(schedules) > 1:
            raise SmchainError("A log has one schedule, so give --visits once. `smchain study` compares several.")
        options["visits"] = schedules[0]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SmchainWarning)  # The notes below repeat them.
        paths = model_file.started(model, arguments.start).simulate(horizon, arguments.units, seed, **options)
    text = log_text(paths)
    if arguments.out and arguments.out != "-":
        write_atomically(arguments.out, text)
    else:
        sys.stdout.buffer.write(text.encode())
    rows = (
        counted(len(paths.records), "visit") if isinstance(paths, Inspections) else counted(len(paths.arrays), "stay")
    )
    summary = f"Simulated {rows} of {counted(len(paths.units), 'unit')}, with --seed {seed}."
    print(summary, *paths.notes, sep="\n", file=sys.stderr)
