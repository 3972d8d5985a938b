"""`smchain study`."""

from __future__ import annotations

import argparse
import itertools
import sys
from pathlib import Path
from typing import Any

from smchain.cli import model_options
from smchain.storage.writing import write_atomically

HELP = "Simulate and fit a model many times, and report bias, error and coverage."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    model_options.add_arguments(parser)
    design = parser.add_argument_group("what to study (each can be repeated)")

    def repeatable(flag: str, metavar: str, text: str, **options: Any) -> None:
        design.add_argument(flag, action="append", metavar=metavar, help=text, **options)

    repeatable("--horizon", "TIME", "how long each unit is observed. Write 90d if the step has a unit", required=True)
    repeatable("--units", "N", "the number of units (default: 1)", type=int)
    repeatable("--measure", "NAME", "such as availability or mttr (default: mttf, and reliability with --at)")
    repeatable("--at", "TIME", "a time for the measures that take one")
    repeatable("--method", "NAME", "auto (the default), logit, log, wald or bootstrap")
    repeatable("--censoring", "RULE", "product-limit (the default) or drop")
    repeatable("--family", "NAME", "fit a family of laws, such as weibull, or none (the default)")
    parser.add_argument("--level", type=float, default=0.95, help="of the intervals (default: 0.95)")
    parser.add_argument("--step", type=float, help="for a process in continuous time, round sojourns to this")
    parser.add_argument("--replications", type=int, default=1000, metavar="N", help="of each design (default: 1000)")
    parser.add_argument("--seed", type=int, metavar="N", help="the same seed gives the same table (default: a new one)")
    parser.add_argument("--workers", type=int, metavar="N", help="processes, or -1 for one a core (default: 1)")
    parser.add_argument("--checkpoint", metavar="DIR", help="keep finished replications there, to resume from")
    parser.add_argument("--json", action="store_true", help="print one JSON object instead of text")
    parser.add_argument("--out", metavar="DIR", help="also write study.csv and each measure's plots there")


def run(arguments: argparse.Namespace) -> None:
    from smchain.present.report.study_files import study_files, study_json
    from smchain.present.text.study_table import study_text
    from smchain.studies.run import study

    model, notes = model_options.opened(arguments.model)
    model = model.to_process() if hasattr(model, "to_process") else model
    if arguments.out:  # A folder that cannot be made should stop the study before it runs.
        Path(arguments.out).mkdir(parents=True, exist_ok=True)
    for note in notes:
        print(note, file=sys.stderr)
    result = study(
        model_options.started(model, arguments.start),
        arguments.horizon,
        arguments.units or 1,
        measures=arguments.measure or (["reliability", "mttf"] if arguments.at else "mttf"),
        times=arguments.at,
        estimator=_estimators(arguments.censoring, arguments.family),
        method=arguments.method or "auto",
        **{
            name: getattr(arguments, name)
            for name in ("replications", "seed", "level", "step", "workers", "checkpoint")
        },
    )
    print(study_json(result) if arguments.json else study_text(result, most_rows=None))
    if arguments.out:
        for name, content in study_files(result):
            write_atomically(Path(arguments.out) / name, content)


def _estimators(rules: list[str] | None, families: list[str] | None) -> dict[str, dict[str, Any]]:
    """The options of `fit` for every pair of a censoring rule and a family."""
    estimators = {}
    for rule, family in itertools.product(rules or ["product-limit"], families or ["none"]):
        names = [rule] if family == "none" else [family, rule] if rules else [family]
        estimators[", ".join(names)] = {"censoring": rule, "family": None if family == "none" else family}
    return estimators
