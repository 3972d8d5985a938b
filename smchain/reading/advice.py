"""Trying the readings that a doubt offers, so that only those that work are shown, each with what it finds."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

from smchain.base.phrases import counted
from smchain.errors import LogError, SmchainError
from smchain.reading.assembly.assemble import assemble_trajectories
from smchain.reading.assembly.parse import Loaded, Log, load_log, parse_loaded
from smchain.reading.guessing.questions import Doubt, Reading
from smchain.reading.options import Options, Source
from smchain.trajectories.core import Trajectories
from smchain.trajectories.inspections import Inspections

_MOST_SHOWN, _MOST_TRIED, _MOST_DOUBTS = 6, 12, 3


def parse_or_ask(source: Source, options: Options) -> Log:
    """As `parse_log`, but a doubt becomes a message that sets the readings side by side."""
    loaded = load_log(source, options)
    try:
        return parse_loaded(loaded, options.amended({}))
    except Doubt as doubt:
        refusals: dict[str, str] = {}
        lines = dict(itertools.islice(_tried(loaded, options, doubt.readings, _MOST_DOUBTS, refusals), _MOST_SHOWN))
        # The likeliest reading may fail over one bad row, and must not then vanish behind the others.
        likeliest = doubt.readings[0].flags
        refused = [f"With {likeliest} it cannot be read: {refusals[likeliest]}"] if likeliest in refusals else []
        if not lines:
            raise LogError("\n".join([str(doubt), *refused])) from None
        head = f"{doubt.question} Add the options of the right reading (in Python, the keywords of the same names):"
        choices = (f"  {flags}\n      {found}" for flags, found in lines.items())
        raise LogError("\n".join([head, *choices, *refused])) from None


def _tried(
    loaded: Loaded, options: Options, readings: list[Reading], doubts: int, refusals: dict[str, str]
) -> Iterator[tuple[str, str]]:
    """The flags and the findings of each reading that works. One that raises a further doubt gives way to its own."""
    for reading in readings[:_MOST_TRIED]:
        try:
            log = parse_loaded(loaded, options.amended(reading.keywords))
            size = log.options.fleet_size
            paths = assemble_trajectories(log, log.members(), size if isinstance(size, int) else None)
        except Doubt as doubt:
            if doubts > 1:
                fuller = [reading.adding(**each.keywords) for each in doubt.readings[:_MOST_SHOWN]]
                yield from _tried(loaded, options, [each for each in fuller if each != reading], doubts - 1, refusals)
        except SmchainError as error:
            refusals[reading.flags] = str(error)
        else:
            news = {name: values for name, values in reading.keywords.items() if not options.has(name)}
            # Visits go first, as snapshots that look like them would give biased figures.
            if any(note.kind == "maybe_inspections" for note in paths.note_records) and options.layout is None:
                yield from _tried(loaded, options, [reading.adding(layout=["inspections"])], 1, refusals)
            yield Reading(news or reading.keywords).flags, _findings(paths)


def _findings(paths: Trajectories) -> str:
    jumps = paths.visit_pairs() if isinstance(paths, Inspections) else paths.transition_counts()
    is_down = jumps.index.isin(paths.down)
    found = counted(jumps.to_numpy()[~is_down][:, is_down].sum(), "failure")
    if not paths.down:
        found = (
            f"{counted(jumps.to_numpy().sum() - jumps.to_numpy().trace(), 'change')} of state, and no down state yet"
        )
    return f"{counted(paths.unit_count, 'unit')}, {found}. {paths.understood}"
