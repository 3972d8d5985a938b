"""The entry point. Each command's module offers `HELP`, `USAGE`, `FLAGS` and `run(arguments)`."""

import argparse
import atexit
import gc
import io
import os
import sys
import warnings
from collections.abc import Sequence

import smchain
from smchain.cli.commands import analyze, fit, simulate, study
from smchain.errors import SmchainError

COMMANDS = {"fit": fit, "simulate": simulate, "analyze": analyze, "study": study}
_OBJECTS_BETWEEN_COLLECTIONS = 200_000


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="smchain", description="Reliability, availability and mean times, from a failure log or a model."
    )
    parser.add_argument("--version", action="version", version=f"smchain {smchain.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, module in COMMANDS.items():
        command = commands.add_parser(name, help=module.HELP, description=module.HELP, usage=module.USAGE)
        for group in module.FLAGS:
            group.add_to(command)
        command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status: 0, 2 for bad input, or 130 if interrupted."""
    # A console that lacks a character of some name still gets the figures.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and stream.errors in ("strict", "surrogateescape"):
            stream.reconfigure(errors="backslashreplace")
    arguments = build_parser().parse_args(argv)
    if argv is not None:
        return _run(arguments)
    # The process is ours. Most of its objects are made by imports and last to the end, so searching them is waste.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    if arguments.run is not fit.run:  # A study must give the same bits on any number of workers.
        return _run(arguments)
    from smchain.numerics.jit import sparing

    with sparing():
        return _run(arguments)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    """Without the file and the line of code, which mean nothing to the command's user."""
    print(f"smchain: warning: {message}", file=sys.stderr)


def _run(arguments: argparse.Namespace) -> int:
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            arguments.run(arguments)
        sys.stdout.flush()
    except BrokenPipeError:  # The reader, such as `head`, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (SmchainError, OSError) as error:
        print(f"smchain: error: {error}", file=sys.stderr)
        return 2
    except MemoryError:
        print("smchain: error: There is not enough memory. Try fewer units, or a longer --step.", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("smchain: interrupted", file=sys.stderr)
        return 130
    return 0
