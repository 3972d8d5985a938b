"""`smchain fit`."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from smchain.cli import log_options
from smchain.errors import SmchainError

if TYPE_CHECKING:
    from smchain.inference.fit import Fit
    from smchain.trajectories.core import Trajectories

HELP = "Estimate reliability, availability and mean times from a log, with confidence intervals."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    output = parser.add_argument_group("results")
    output.add_argument(
        "--at",
        action="append",
        metavar="TIME",
        help="a time for reliability and availability, such as 90d (repeatable)",
    )
    output.add_argument("--level", type=float, default=0.95, help="confidence level (default: 0.95)")
    output.add_argument("--out", metavar="DIR", help="write the HTML report, tables, plots and the fit there")
    output.add_argument("--json", action="store_true", help="print one JSON object instead of text")
    output.add_argument("--check", action="store_true", help="test the model's assumptions, and whether groups differ")
    output.add_argument(
        "--forecast", metavar="TIME", help="forecast each unit and the fleet this far past the log's end"
    )
    log_options.add_log_arguments(parser)
    model = parser.add_argument_group("model")
    model.add_argument(
        "--family",
        metavar="NAME",
        help="fit a law to the sojourns: auto, geometric, weibull, lognormal, poisson, negative_binomial or uniform",
    )
    model.add_argument("--criterion", choices=("aic", "bic"), help="by which --family auto chooses (default: aic)")
    model.add_argument(
        "--dependence",
        choices=("transition", "state", "next", "none"),
        help="what a sojourn's law depends on (default: transition)",
    )
    model.add_argument("--cluster", action="store_true", default=None, help="allow for units that differ, in intervals")
    model.add_argument(
        "--censoring", choices=("product-limit", "drop"), help="use unfinished sojourns (default), or drop them"
    )
    model.add_argument(
        "--first-sojourn", choices=("new", "ongoing"), help="whether it begins with the log (default), or before"
    )
    model.add_argument("--absorbing", action="append", metavar="STATE", help="a state that is never left (repeatable)")
    model.add_argument(
        "--initial",
        action="append",
        metavar="STATE",
        help="the state that figures start from, or STATE=PROBABILITY repeated (default: the units' first states)",
    )


def run(arguments: argparse.Namespace) -> None:
    from smchain.inference.intervals.formulas import check_interval_options
    from smchain.present.report.document import results_json
    from smchain.present.report.results import Results
    from smchain.present.report.text import results_text

    check_interval_options(arguments.level, "auto")
    if arguments.out is not None and (not arguments.out or Path(arguments.out).is_file()):
        raise SmchainError(f"--out takes a folder, which {arguments.out!r} is not.")
    if arguments.by is None:
        logs: Mapping[Hashable, Trajectories] = {None: log_options.read_from_arguments(arguments)}
    else:
        logs = log_options.read_groups_from_arguments(arguments)
    fits = _fits(logs, arguments)
    results = Results(
        fits, arguments.by, arguments.files, arguments.at, arguments.level, arguments.check, arguments.forecast
    )
    lines = [results_json(results) if arguments.json else results_text(results)]
    if arguments.out is not None:
        written = _write(results, arguments)
        if arguments.json:
            print(written, file=sys.stderr)
        else:
            lines.append(written)
    # A terminal that lacks a character of some name still gets the figures.
    encoding = sys.stdout.encoding or "utf-8"
    print("\n\n".join(lines).encode(encoding, "backslashreplace").decode(encoding))


def _write(results: Any, arguments: argparse.Namespace) -> str:
    from smchain.present.report.page import output_files
    from smchain.storage.writing import write_folder

    folder, (files, notes) = Path(arguments.out).expanduser(), output_files(results)
    write_folder(folder, files, map(Path, filter(None, [*arguments.files, arguments.roster])))
    return "\n".join([*notes, f"Wrote {folder / 'report.html'} and {len(files) - 1} other files."])


def _fits(logs: Mapping[Hashable, Trajectories], arguments: argparse.Namespace) -> dict[Hashable, Fit]:
    from smchain.inference.fitting import fit
    from smchain.present.report.results import naming

    names = ("censoring", "first_sojourn", "family", "criterion", "dependence", "cluster")
    options = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    states = list(dict.fromkeys(state for log in logs.values() for state in log.states))
    absorbing = [_state(text, states, "--absorbing") for text in arguments.absorbing or ()]
    initial = None if arguments.initial is None else _initial(arguments.initial, states)
    fits = {}
    for label, log in logs.items():
        with naming(arguments.by, label):
            own = [state for state in absorbing if state in log.states]
            fits[label] = fit(log, initial=initial, absorbing=own, **options)
    return fits


def _matching(text: str, states: list[Hashable]) -> list[Hashable]:
    """The state written exactly so, or else those that the reader would take it for."""
    from smchain.reading.cells.names import key_of

    return [text] if text in states else [state for state in states if key_of(state) == key_of(text)]


def _state(text: str, states: list[Hashable], flag: str) -> Hashable:
    from smchain.base.labels import listing

    if len(found := _matching(text, states)) != 1:
        raise SmchainError(f"Unknown state {text!r} in {flag}. The states are {listing(states)}.")
    return found[0]


def _initial(texts: list[str], states: list[Hashable]) -> dict[Hashable, float]:
    if len(texts) == 1 and ("=" not in texts[0] or _matching(texts[0], states)):
        return {_state(texts[0], states, "--initial"): 1.0}
    law: dict[Hashable, float] = {}
    for text in texts:
        name, _, share = text.rpartition("=")
        try:
            probability = float(share if name else "")
        except ValueError:
            raise SmchainError(f"--initial takes one STATE, or STATE=PROBABILITY for each, not {text!r}.") from None
        if (state := _state(name, states, "--initial")) in law:
            raise SmchainError(f"--initial names {state!r} twice.")
        law[state] = probability
    return law
