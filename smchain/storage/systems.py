"""Fault trees and BDMP as TOML documents. Nothing in a file is evaluated."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Mapping
from typing import Any

from smchain.base.arguments import is_number
from smchain.errors import ModelError
from smchain.inference.fits.base import BaseFit
from smchain.laws.scipy_laws import Law
from smchain.storage.bdmp_leaves import component_from_table, component_table, leaf_from_table
from smchain.storage.laws import check_keys, law_from_document, law_to_document, located, number
from smchain.storage.toml_text import toml_entry
from smchain.storage.writing import write_atomically
from smchain.systems.bdmp.components import Repairer
from smchain.systems.bdmp.model import BDMP
from smchain.systems.bdmp.priority import PriorityAnd
from smchain.systems.trees.components import BasicEvent
from smchain.systems.trees.fault_tree import FaultTree
from smchain.systems.trees.gates import And, AtLeast, Gate, House, Not, Or, Xor, named
from smchain.systems.trees.tree import Tree

VERSION = 2  # A file that needs nothing of version 2 is written as version 1, which earlier releases open.
_COMMON = ("kind", "version", "top", "gates", "leaves")
_TREE_OPTIONS = ("time_unit", "notes")
_LISTING_GATES: dict[str, type[Gate]] = {"and": And, "or": Or, "xor": Xor, "priority_and": PriorityAnd}
_ON_BY_DEFAULT = ("demands_wait", "demand_at_start")
_OPTIONS = ("triggers", "inverted_triggers", "demand_order", "trim", "always_relevant", "merge_identical")
_SHARED_KEYS = {*_COMMON, "and", "or", "at_least", "of", "rate", "lifetime"}
_KEYS_OF_VERSION_1 = {
    "fault_tree": _SHARED_KEYS,
    "bdmp": _SHARED_KEYS
    | {"triggers", "demand_order", "trim", "always_relevant", "merge_identical", "crews", "starts_when"}
    | {"standby_rate", "on_demand", "repair_rate", "repairer", "phases"},
}


def system_from_document(document: Mapping[str, Any]) -> BDMP | FaultTree:
    """The system in a parsed file whose `kind` is "bdmp" or "fault_tree"."""
    version = document.get("version", VERSION)
    if type(version) is not int or not 1 <= version <= VERSION:
        raise ModelError(f"This file has version {version!r}, but this smchain reads systems up to version {VERSION}.")
    is_bdmp = document.get("kind") == "bdmp"
    check_keys(document, "the file", _COMMON, (*_OPTIONS, *_ON_BY_DEFAULT, "repairers") if is_bdmp else _TREE_OPTIONS)
    gates = {name: _gate(table, f"gate {name!r}") for name, table in named(document["gates"], "gates").items()}
    tables = named(document["leaves"], "leaves").items()
    if not is_bdmp:
        events = {name: _tree_leaf(table, f"leaf {name!r}") for name, table in tables}
        notes = document.get("notes", [])
        if not isinstance(notes, list) or not all(isinstance(note, str) for note in notes):
            raise ModelError(f"notes must be a list of texts, not {notes!r}.")
        return FaultTree(document["top"], gates, events, time_unit=document.get("time_unit"), notes=notes)
    leaves = {name: leaf_from_table(table, f"leaf {name!r}") for name, table in tables}
    repairers = {
        name: component_from_table(Repairer, table, f"repairer {name!r}")
        for name, table in named(document.get("repairers", {}), "repairers").items()
    }
    options = {key: document[key] for key in (*_OPTIONS, *_ON_BY_DEFAULT) if key in document}
    return BDMP(document["top"], gates, leaves, repairers=repairers, **options)


def _gate(table: object, where: str) -> Gate:
    forms = [
        {"at_least", "of"},
        {"not"},
        {"house"},
        {"priority_and", "until_repair_of"},
        *({key} for key in _LISTING_GATES),
    ]
    if not isinstance(table, Mapping) or set(table) not in forms:
        raise ModelError(
            f"Write {where} as {{ and = [...] }}, {{ or = [...] }}, {{ at_least = 2, of = [...] }}, {{ xor = [...] }}, "
            f'{{ priority_and = [...] }}, {{ not = "..." }} or {{ house = true }}, not {table!r}.'
        )
    key = next(key for key in table if key not in ("at_least", "until_repair_of"))
    if key == "house":
        with located(f"In {where}"):
            return House(table[key])
    items = [table[key]] if key == "not" and not isinstance(table[key], list) else table[key]
    if not isinstance(items, list):
        raise ModelError(f"The inputs of {where} must be a list, not {items!r}.")
    if key == "not" and len(items) != 1:
        raise ModelError(f"In {where}: not takes one input.")
    inputs = [_gate(item, where) if isinstance(item, Mapping) else item for item in items]
    with located(f"In {where}"):
        if "until_repair_of" in table:
            return PriorityAnd(*inputs, until_repair_of=table["until_repair_of"])
        return AtLeast(table["at_least"], *inputs) if key == "of" else _LISTING_GATES.get(key, Not)(*inputs)


def _tree_leaf(table: Mapping[str, Any], where: str) -> float | BasicEvent | Law | None:
    check_keys(table, where, (), ("rate", "lifetime", "probability", "repair_rate"))
    if "lifetime" in table:
        if others := [key for key in table if key != "lifetime"]:
            raise ModelError(f"Give {where} a {others[0]} or a lifetime, not both.")
        return law_from_document(table["lifetime"], f"the lifetime of {where}")
    numbers = {key: number(value, f"The {key} of {where}") for key, value in table.items()}
    if numbers.keys() <= {"rate"}:
        return numbers.get("rate")
    with located(f"In {where}"):
        return BasicEvent(**numbers)


def save_system(system: Tree, path: str | os.PathLike[str]) -> None:
    """Write a FaultTree or a BDMP, with one line for each gate, leaf and repairer."""
    head = {"kind": "bdmp" if isinstance(system, BDMP) else "fault_tree", "version": 1, "top": system.top}
    sections = {"gates": {name: _gate_table(gate) for name, gate in system.gates.items()}}
    if isinstance(system, BDMP):
        head |= {key: getattr(system, key) for key in _OPTIONS if getattr(system, key)}
        head |= {key: False for key in _ON_BY_DEFAULT if not getattr(system, key)}
        sections["leaves"] = {name: component_table(leaf) for name, leaf in system.leaves.items()}
        if system.repairers:
            sections["repairers"] = {name: component_table(team) for name, team in system.repairers.items()}
    elif isinstance(system, FaultTree):
        sections["leaves"] = {name: _tree_leaf_table(leaf) for name, leaf in system.leaves.items()}
        head |= {key: getattr(system, key) for key in _TREE_OPTIONS if getattr(system, key)}
    if _needs_version_2(head, sections):
        head["version"] = 2
    lines = [toml_entry(key, value) for key, value in head.items()]
    for title, section in sections.items():
        lines += ["", f"[{title}]", *(toml_entry(name, table) for name, table in section.items())]
    write_atomically(path, "\n".join(lines) + "\n")


def _needs_version_2(head: Mapping[str, Any], sections: Mapping[str, Mapping[str, Any]]) -> bool:
    def keys_in(value: object) -> set[str]:
        if isinstance(value, Mapping):
            return set(value).union(*(keys_in(item) for key, item in value.items() if key != "lifetime"))
        return set().union(*map(keys_in, value)) if isinstance(value, list) else set()

    used = set(head) | keys_in([table for section in sections.values() for table in section.values()])
    has_two_repairers = any(isinstance(table.get("repairer"), tuple) for table in sections["leaves"].values())
    return has_two_repairers or not used <= _KEYS_OF_VERSION_1[head["kind"]]


def _gate_table(gate: Gate) -> dict[str, Any]:
    inputs = [item if isinstance(item, str) else _gate_table(item) for item in gate.inputs]
    if isinstance(gate, PriorityAnd) and gate.until_repair_of != "any":
        return {"priority_and": inputs, "until_repair_of": gate.until_repair_of}
    for key, kind in reversed(_LISTING_GATES.items()):
        if isinstance(gate, kind):
            return {key: inputs}
    if isinstance(gate, AtLeast):
        return {"at_least": gate.count, "of": inputs}
    return {"house": gate.occurs} if isinstance(gate, House) else {"not": inputs[0]}


def _tree_leaf_table(leaf: Any) -> dict[str, Any]:
    if leaf is None:
        return {}
    if isinstance(leaf, BasicEvent):
        return {key: float(value) for key, value in dataclasses.asdict(leaf).items() if value} or {"probability": 0.0}
    if isinstance(leaf, BaseFit):
        raise ModelError("A tree with a fit as a leaf cannot be saved. Save the fit, and build the tree in Python.")
    return {"rate": float(leaf)} if is_number(leaf) else {"lifetime": law_to_document(leaf)}
