"""One log as several, split by a column."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Mapping

import numpy as np

from smchain.base.labels import encode, listing, natural_order
from smchain.base.phrases import option
from smchain.errors import LogError
from smchain.reading.assembly.assemble import assemble_trajectories
from smchain.reading.assembly.parse import Log
from smchain.reading.assembly.selection import edges_in_service
from smchain.reading.cells.names import key_of, read_values
from smchain.reading.layouts.common.spells import extent
from smchain.trajectories.core import Trajectories


def assemble_groups(log: Log, members: np.ndarray) -> dict[Hashable, Trajectories]:
    """Each group's histories, with a window, a fleet size and a step of its own."""
    by = log.options.by
    codes, labels = encode(log.fleet.covariates[by])
    if len(lacking := members[codes[members] < 0]):
        units = listing(log.fleet.units[code] for code in lacking)
        raise LogError(f"These units have no {by!r}, which {option('by')} needs: {units}.")
    used = set(codes[members].tolist())
    if not used:
        raise LogError(f"The log is empty, so {option('by')} finds no group.")
    if by in log.table.frame:
        keys = {key_of(labels[code]) for code in used}
        if lost := [label for label in read_values(log.table, by)[1] if key_of(label) not in keys]:
            log.notes.warn(
                "group_lost",
                "No row was left for {column} {groups}, so there is no such group.",
                column=by,
                groups=listing(lost),
            )
    sizes = _fleet_sizes(log, [labels[code] for code in used])
    groups, seen = {}, extent(log.rows)
    whole = float(np.fmin(seen[0], log.assumed[0])), float(np.fmax(seen[1], log.assumed[1]))
    for code in filter(used.__contains__, natural_order(labels)):
        label = labels[code]
        part = dataclasses.replace(log, rows=log.rows.take(codes[log.rows.unit] == code), notes=log.notes.copy())
        part.assumed = edges_in_service(whole, part.rows, log.layout.rows_per_event)
        try:
            groups[label] = assemble_trajectories(part, members[codes[members] == code], sizes.get(key_of(label)))
        except LogError as error:
            raise LogError(f"{by} {label!r}: {error}") from None
    return groups


def _fleet_sizes(log: Log, labels: list[Hashable]) -> dict[Hashable, int]:
    sizes = log.options.fleet_size
    if sizes is not None and not isinstance(sizes, Mapping):
        raise LogError(
            f"With {option('by')}, one fleet size does not say which group the units that never failed are in. "
            f"Give each group's, as in --fleet-size '{labels[0]}={sizes}' (a mapping in Python), "
            f"or a {option('roster')}."
        )
    for label in sizes or {}:
        if key_of(label) not in map(key_of, labels):
            raise LogError(
                f"{option('fleet_size')} names {label!r}, but the groups are {listing(labels)}. "
                f"A group with no rows needs a {option('roster')}."
            )
    return {key_of(label): size for label, size in (sizes or {}).items()}
