"""`smchain study`."""

from __future__ import annotations

import argparse
import itertools
import sys

from smchain.cli.flags import JSON, LEVEL, Flag, FlagGroup, Repeatable, given
from smchain.cli.options import model_file, visits
from smchain.storage.writing import output_folder, write_folder

HELP = "Simulate and fit a model many times, and report bias, error and coverage."
USAGE = "%(prog)s MODEL --horizon TIME [options]"

_DESIGN = FlagGroup(
    "what to study (each can be repeated)",
    Repeatable("horizon", "TIME", model_file.HORIZON_MEANING, required=True),
    Repeatable("units", "N", "the number of units (default: 1)", type=int),
    Repeatable("measure", "NAME", "such as availability or mttr (default: mttf, and reliability with --at)"),
    Repeatable("at", "TIME", "a time for the measures that take one"),
    Repeatable("method", "NAME", "auto (the default), logit, log, wald or bootstrap"),
    Repeatable("censoring", "RULE", "product-limit (the default) or drop"),
    Repeatable(
        "family", "NAME", "fit a family of laws, such as weibull, or none (the default, which --visits seldom allows)"
    ),
)
# Each is a keyword of `study`.
_KEYWORDS = FlagGroup(
    None,
    LEVEL,
    model_file.ROUNDING_STEP,
    Flag("replications", "N", "of each design (default: 1000)", type=int, default=1000),
    Flag("seed", "N", "the same seed gives the same table (default: a new one)", type=int),
    Flag("workers", "N", "processes, or -1 for one a core (default: 1)", type=int),
    Flag("checkpoint", "DIR", "keep finished replications there, to resume from"),
)
_OUTPUT = FlagGroup(None, JSON, Flag("out", "DIR", "also write study.csv and each measure's plots there"))
FLAGS = (model_file.FLAGS, _DESIGN, visits.FLAGS, _KEYWORDS, _OUTPUT)


def run(arguments: argparse.Namespace) -> None:
    from smchain.present.report.study import study_files, study_json
    from smchain.present.text.study import study_text
    from smchain.studies.run import study

    model, notes = model_file.opened_with_states(arguments.model)
    folder = output_folder(arguments.out) if arguments.out else None
    for note in notes:
        print(note, file=sys.stderr)
    schedules = visits.schedules(arguments, model.states)
    # Left to itself, `study` fits visits to a Markov process as one.
    is_default = schedules and not (arguments.censoring or arguments.family)
    result = study(
        model_file.started(model, arguments.start),
        arguments.horizon,
        arguments.units or 1,
        measures=arguments.measure or (["reliability", "mttf"] if arguments.at else "mttf"),
        times=arguments.at,
        estimator=None if is_default else _estimators(arguments.censoring, arguments.family),
        visits=schedules or None,
        method=arguments.method or "auto",
        **given(arguments, _KEYWORDS),
    )
    print(study_json(result) if arguments.json else study_text(result, most_rows=None))
    if folder is not None:
        write_folder(folder, dict(study_files(result)), [arguments.model], ".smchain-study.json")


def _estimators(rules: list[str] | None, families: list[str] | None) -> dict[str, dict[str, str | None]]:
    """The options of `fit` for every pair of a censoring rule and a family."""
    estimators = {}
    for rule, family in itertools.product(rules or ["product-limit"], families or ["none"]):
        names = [rule] if family == "none" else [family, rule] if rules else [family]
        estimators[", ".join(names)] = {"censoring": rule, "family": None if family == "none" else family}
    return estimators
