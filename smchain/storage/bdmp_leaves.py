"""The leaves and repairers of a BDMP as TOML tables."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any, TypeVar

from smchain.errors import ModelError
from smchain.storage.laws import check_keys, law_from_document, law_to_document, located
from smchain.systems.bdmp.components import Leaf, Repairer
from smchain.systems.bdmp.markov_leaf import MarkovLeaf

Component = TypeVar("Component", Leaf, Repairer)
_RATES, _TRANSFERS = ("required", "standby"), ("on_demand", "on_release")


def leaf_from_table(table: Mapping[str, Any], where: str) -> Leaf | MarkovLeaf:
    """A table with `required` or `down` is a Markov leaf."""
    if not isinstance(table, Mapping) or not {"required", "down"} & set(table):
        return component_from_table(Leaf, table, where)
    check_keys(table, where, ("required", "down"), ("standby", "initial", *_TRANSFERS))
    rows = {key: _rows(table.get(key, []), f"{key} in {where}") for key in (*_RATES, *_TRANSFERS)}
    transfers: dict[str, Any] = {key: {} for key in _TRANSFERS}
    for key, moves in transfers.items():
        for (source, target), chance in rows[key].items():
            moves.setdefault(source, {})[target] = chance
    with located(f"In {where}"):
        return MarkovLeaf(
            rows["required"], rows["standby"], down=table["down"], initial=table.get("initial"), **transfers
        )


def component_from_table(kind: type[Component], table: Mapping[str, Any], where: str) -> Component:
    check_keys(table, where, (), [field.name for field in dataclasses.fields(kind) if field.init])
    if "lifetime" in table:
        table = {**table, "lifetime": law_from_document(table["lifetime"], f"the lifetime of {where}")}
    with located(f"In {where}"):
        return kind(**table)


def _rows(rows: object, where: str) -> dict[tuple[Any, Any], Any]:
    found = {}
    for row in rows if isinstance(rows, list) else [None]:
        if not (isinstance(row, list) and len(row) == 3 and all(isinstance(state, str | int) for state in row[:2])):
            raise ModelError(f'Write {where} as rows such as [["good", "broken", 0.01]], not {rows!r}.')
        if (row[0], row[1]) in found:
            raise ModelError(f"{where} goes from {row[0]!r} to {row[1]!r} twice.")
        found[row[0], row[1]] = row[2]
    return found


def component_table(component: Leaf | MarkovLeaf | Repairer) -> dict[str, Any]:
    if isinstance(component, MarkovLeaf):
        return _markov_table(component)
    fields = [field for field in dataclasses.fields(component) if field.init]
    table = {field.name: value for field in fields if (value := getattr(component, field.name)) != field.default}
    return table | ({"lifetime": law_to_document(table["lifetime"])} if "lifetime" in table else {})


def _markov_table(leaf: MarkovLeaf) -> dict[str, Any]:
    table = {key: [[*pair, rate] for pair, rate in getattr(leaf, key).items()] for key in _RATES}
    for key in _TRANSFERS:
        table[key] = [[source, *move] for source, row in getattr(leaf, key).items() for move in row.items()]
    kept = {key: rows for key, rows in table.items() if rows or key == "required"}
    return kept | {"down": list(leaf.down), "initial": leaf.initial}
