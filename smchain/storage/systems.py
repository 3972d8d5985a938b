"""Fault trees and BDMP as TOML documents. Nothing in a file is evaluated."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Mapping
from typing import Any, TypeVar

from smchain.base.arguments import is_number
from smchain.errors import ModelError
from smchain.laws.scipy_laws import Law
from smchain.storage.laws import check_keys, law_from_document, law_to_document, located, number
from smchain.storage.toml_text import toml_entry
from smchain.storage.writing import write_atomically
from smchain.systems.bdmp.components import Leaf, Repairer
from smchain.systems.bdmp.model import BDMP
from smchain.systems.trees.fault_tree import FaultTree
from smchain.systems.trees.gates import And, AtLeast, Or, named
from smchain.systems.trees.tree import Tree

VERSION = 1
Component = TypeVar("Component", Leaf, Repairer)
_COMMON = ("kind", "version", "top", "gates", "leaves")
_OPTIONS = ("triggers", "demand_order", "trim", "always_relevant", "merge_identical")


def system_from_document(document: Mapping[str, Any]) -> BDMP | FaultTree:
    """The system in a parsed file whose `kind` is "bdmp" or "fault_tree"."""
    version = document.get("version", VERSION)
    if type(version) is not int or version != VERSION:
        raise ModelError(f"This file has version {version!r}, but this smchain reads systems of version {VERSION}.")
    is_bdmp = document.get("kind") == "bdmp"
    check_keys(document, "the file", _COMMON, (*_OPTIONS, "repairers") if is_bdmp else ())
    gates = {name: _gate(table, f"gate {name!r}") for name, table in named(document["gates"], "gates").items()}
    tables = named(document["leaves"], "leaves").items()
    if not is_bdmp:
        return FaultTree(document["top"], gates, {name: _lifetime(table, f"leaf {name!r}") for name, table in tables})
    leaves = {name: _component(Leaf, table, f"leaf {name!r}") for name, table in tables}
    repairers = {
        name: _component(Repairer, table, f"repairer {name!r}")
        for name, table in named(document.get("repairers", {}), "repairers").items()
    }
    options = {key: document[key] for key in _OPTIONS if key in document}
    return BDMP(document["top"], gates, leaves, repairers=repairers, **options)


def _gate(table: object, where: str) -> AtLeast:
    if not isinstance(table, Mapping) or set(table) not in ({"and"}, {"or"}, {"at_least", "of"}):
        raise ModelError(
            f"Write {where} as {{ and = [...] }}, {{ or = [...] }} or {{ at_least = 2, of = [...] }}, not {table!r}."
        )
    key = "of" if "of" in table else next(iter(table))
    if not isinstance(table[key], list):
        raise ModelError(f"The inputs of {where} must be a list, not {table[key]!r}.")
    inputs = [_gate(item, where) if isinstance(item, Mapping) else item for item in table[key]]
    with located(f"In {where}"):
        return AtLeast(table["at_least"], *inputs) if key == "of" else {"and": And, "or": Or}[key](*inputs)


def _lifetime(table: Mapping[str, Any], where: str) -> float | Law | None:
    check_keys(table, where, (), ("rate", "lifetime"))
    if len(table) > 1:
        raise ModelError(f"Give {where} a rate or a lifetime, not both.")
    if "lifetime" in table:
        return law_from_document(table["lifetime"], f"the lifetime of {where}")
    return number(table["rate"], f"The rate of {where}") if table else None


def _component(kind: type[Component], table: Mapping[str, Any], where: str) -> Component:
    check_keys(table, where, (), [field.name for field in dataclasses.fields(kind) if field.init])
    if "lifetime" in table:
        table = {**table, "lifetime": law_from_document(table["lifetime"], f"the lifetime of {where}")}
    with located(f"In {where}"):
        return kind(**table)


def save_system(system: Tree, path: str | os.PathLike[str]) -> None:
    """Write a FaultTree or a BDMP, with one line for each gate, leaf and repairer."""
    head = {"kind": "bdmp" if isinstance(system, BDMP) else "fault_tree", "version": VERSION, "top": system.top}
    sections = {"gates": {name: _gate_table(gate) for name, gate in system.gates.items()}}
    if isinstance(system, BDMP):
        head |= {key: getattr(system, key) for key in _OPTIONS if getattr(system, key)}
        sections["leaves"] = {name: _component_table(leaf) for name, leaf in system.leaves.items()}
        if system.repairers:
            sections["repairers"] = {name: _component_table(team) for name, team in system.repairers.items()}
    elif isinstance(system, FaultTree):
        sections["leaves"] = {name: _lifetime_table(law) for name, law in system.leaves.items()}
    lines = [toml_entry(key, value) for key, value in head.items()]
    for title, section in sections.items():
        lines += ["", f"[{title}]", *(toml_entry(name, table) for name, table in section.items())]
    write_atomically(path, "\n".join(lines) + "\n")


def _gate_table(gate: AtLeast) -> dict[str, Any]:
    inputs = [item if isinstance(item, str) else _gate_table(item) for item in gate.inputs]
    if isinstance(gate, And | Or):
        return {"and" if isinstance(gate, And) else "or": inputs}
    return {"at_least": gate.count, "of": inputs}


def _lifetime_table(law: Any) -> dict[str, Any]:
    if law is None:
        return {}
    return {"rate": float(law)} if is_number(law) else {"lifetime": law_to_document(law)}


def _component_table(component: Leaf | Repairer) -> dict[str, Any]:
    fields = [field for field in dataclasses.fields(component) if field.init]
    table = {field.name: value for field in fields if (value := getattr(component, field.name)) != field.default}
    return table | ({"lifetime": law_to_document(table["lifetime"])} if "lifetime" in table else {})
