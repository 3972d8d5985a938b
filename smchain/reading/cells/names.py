"""Columns of states, units and covariates as integer codes with tidy labels."""

from __future__ import annotations

import collections
import difflib
import numbers
import re
import unicodedata
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from smchain.base.labels import (
    CODE,
    MISSING,
    check_state_count,
    encode,
    is_missing,
    listing,
    natural_order,
    recode,
    several,
)
from smchain.base.phrases import option
from smchain.errors import LogError
from smchain.reading.notes import Notes
from smchain.reading.options import Options
from smchain.reading.table import LogTable, cell_text, tidy
from smchain.reading.vocabulary import NO_VALUE

_NO_UNIT = NO_VALUE | {"unknown", "all"}
_CODE = re.compile(r"-?(0|[1-9][0-9]{0,14})([.,]0{1,2}|\.[0-9]+)?")


def _number(text: str) -> int | float | None:
    """The number that text such as 1 or 1.0 stands for. 007 is a name."""
    if not _CODE.fullmatch(text):
        return None
    value = float(text.replace(",", "."))
    return int(value) if value.is_integer() else value


def key_of(label: Any) -> Hashable:
    """What the spellings of one value share: 1 and "1.0", or "Down" and " down"."""
    if isinstance(label, bool):
        return str(label).casefold()
    if not isinstance(label, str):
        return label
    text = unicodedata.normalize("NFKC", tidy(label))
    number = _number(text)
    return text.casefold() if number is None else number


def _as_numbers(labels: list[Any]) -> list[Any]:
    """Labels as numbers, if that is what they all are."""
    values = [_number(label) if isinstance(label, str) else label for label in labels]
    if not all(isinstance(value, numbers.Real) for value in values):
        return labels
    return [int(value) if isinstance(value, float) and value.is_integer() else value for value in values]


def _distinct(codes: np.ndarray, labels: list[Any]) -> tuple[np.ndarray, list[Any]]:
    """Merge equal labels, drop empty ones and sort the rest."""
    kept = list(dict.fromkeys(label for label in labels if not is_missing(label) and label != ""))
    kept = [kept[position] for position in natural_order(kept)]
    new_codes = {label: code for code, label in enumerate(kept)}
    return recode(codes, [new_codes.get(label, MISSING) for label in labels]), kept


def read_names(table: LogTable, name: Hashable) -> tuple[np.ndarray, list[Any]]:
    """A column of names as written, but for stray spaces. Those of a file are text."""
    codes, labels = encode(table.frame[name])
    labels = [tidy(cell_text(label)) if table.from_file or isinstance(label, str) else label for label in labels]
    whole = [int(label) if isinstance(label, float) and label.is_integer() else label for label in labels]
    return _distinct(codes, whole)


def read_values(table: LogTable, name: Hashable) -> tuple[np.ndarray, list[Any]]:
    """A covariate: as `read_names`, but a file's column of numbers holds numbers."""
    codes, labels = read_names(table, name)
    values = as_values(labels, table)
    return (codes, labels) if values is labels else _distinct(codes, values)


def as_values(labels: list[Any], table: LogTable) -> list[Any]:
    """Names from a file as numbers, with None for NA and the like, if that is what they all are."""
    if not table.from_file:
        return labels
    values = []
    for label in labels:
        text = cell_text(label)
        values.append(_number(text.replace(",", ".") if table.semicolons else text))
        if values[-1] is None and text.lower() not in NO_VALUE:
            return labels
    return values if any(value is not None for value in values) else labels


def matching(table: LogTable, name: Hashable, values: object) -> np.ndarray:
    """Which rows hold one of the values, however it is spelled."""
    codes, labels = read_names(table, name)
    keys = [key_of(label) for label in labels]
    wanted = {key_of(value): value for value in several(values)}
    for key, value in wanted.items():
        if key not in keys and key != "" and len(table):
            raise LogError(f"No row has {name} = {value!r}, as {option('where')} asks. It holds {listing(labels)}.")
    return np.array([*(key in wanted for key in keys), "" in wanted])[codes]


def read_units(table: LogTable, names: Sequence[Hashable], notes: Notes) -> tuple[np.ndarray, list[Hashable]]:
    """The unit of each row, MISSING if it has none. Several columns make tuples."""
    if not names:
        return np.zeros(len(table), dtype=CODE), [0]
    columns = [read_names(table, name) for name in names]
    for name, (_, labels) in zip(names, columns, strict=True):
        _warn_of_twins(name, labels, notes)
    codes, labels = columns[0]
    if len(names) == 1:
        return codes, labels
    units: list[Any] = [(label,) for label in labels]
    for part, labels in columns[1:]:
        complete = (codes != MISSING) & (part != MISSING)
        found, pairs = pd.factorize(codes[complete].astype(np.int64) * len(labels) + part[complete], sort=True)
        codes = np.full(len(table), MISSING, dtype=CODE)
        codes[complete] = found
        units = [(*units[pair // len(labels)], labels[pair % len(labels)]) for pair in pairs.tolist()]
    return codes, units


def _bare_name(label: str) -> str:
    return unicodedata.normalize("NFKC", label).casefold().removesuffix(".0").rstrip(".").lstrip("0")


def _warn_of_twins(name: Hashable, labels: list[Any], notes: Notes) -> None:
    seen: dict[Hashable, Any] = {}
    if blank := [label for label in labels if str(label).lower() in _NO_UNIT]:
        notes.warn(
            "blank_unit",
            "{column!r} holds {names}, kept as the name of a unit. An empty cell would be refused.",
            column=name,
            names=listing(blank),
        )
    for label in labels:
        key = _bare_name(label) if isinstance(label, str) else label
        if seen.setdefault(key, label) != label:
            notes.warn(
                "twin_units",
                "{column!r} holds both {first!r} and {second!r}. They were kept as different units.",
                column=name,
                first=seen[key],
                second=label,
            )
            return


@dataclass
class StateFinder:
    """The states of a log, and the spellings that lead to each."""

    labels: list[Hashable]
    exact: bool

    def find(self, label: Any) -> Any:
        """The state that an option means, or its own value if there is none."""
        if label in self.labels or self.exact:
            return label
        return next((state for state in self.labels if key_of(state) == key_of(label)), label)


def read_states(
    table: LogTable, name: Hashable, options: Options, notes: Notes, known: Sequence[Hashable] = ()
) -> tuple[np.ndarray, list[Hashable]]:
    """A column of states, with one label for all the spellings of each, and `rename` not yet applied.

    A label takes its spelling from `known` or the `states` option, or else from most rows.
    """
    codes, written = encode(table.frame[name])
    if not options.rename:
        check_state_count(len(written), f"column {name!r}")
    if not options.guess:
        return _distinct(codes, written)
    labels = [tidy(cell_text(label)) if table.from_file or isinstance(label, str) else label for label in written]
    counts: collections.Counter[Any] = collections.Counter()
    for label, count in zip(labels, np.bincount(codes + 1, minlength=len(labels) + 1)[1:].tolist(), strict=True):
        counts[label] += count
    spellings: dict[Hashable, list[Any]] = {}
    for label in sorted(counts, key=lambda label: (-counts[label], len(str(label)), str(label).swapcase())):
        if not is_missing(label) and label != "":
            spellings.setdefault(key_of(label), []).append(label)
    usual = [each[0] for each in spellings.values()]
    if table.from_file or not any(isinstance(label, str) for label in usual):
        usual = _as_numbers(usual)
    declared = [*several(options.states), *known]
    chosen = dict(zip(spellings, usual, strict=True)) | {key_of(label): label for label in declared}
    for key, each in spellings.items():
        if len(each) > 1 and not all(label in declared for label in each):
            notes.add(
                "spellings_merged",
                "The spellings {spellings} were taken as one state, {state!r}.",
                spellings=listing(each),
                state=chosen[key],
            )
    lettered = {re.sub(r"[\s_.!-]+", "", key): key for key in spellings if isinstance(key, str)}
    if twins := [key for key in spellings if isinstance(key, str) and key not in lettered.values()]:
        notes.warn(
            "twin_states",
            "{state!r} differs from another state only in punctuation. {--rename} merges them.",
            state=chosen[twins[0]],
        )
    rows = {chosen[key]: sum(counts[label] for label in each) for key, each in spellings.items()}
    if strays := [label for label in _strays(rows, name) if label not in (*declared, *options.rename)]:
        notes.warn(
            "stray_states",
            "Kept as states, though each is in one row and looks like a slip: {states}. {--rename} mends or removes "
            "them.",
            states=listing(strays),
        )
    return _distinct(codes, [label if label in declared else chosen.get(key_of(label)) for label in labels])


def _strays(rows: dict[Hashable, int], header: Hashable) -> list[Hashable]:
    """The states of a single row that are mere punctuation, the header, text among codes, or nearly another."""
    usual = [str(label).casefold() for label, count in rows.items() if count >= 5]
    coded = len(usual) > 1 and all(_number(text) is not None for text in usual)

    def is_stray(text: str) -> bool:
        if not any(map(str.isalnum, text)) or text == str(header).casefold():
            return text not in NO_VALUE
        if coded:
            return _number(text) is None and text not in NO_VALUE
        return text.isalpha() and len(text) > 3 and bool(difflib.get_close_matches(text, usual, 1, 0.75))

    return [label for label, count in rows.items() if count == 1 and is_stray(str(label).casefold())]


def rename_states(labels: list[Hashable], rename: dict[Any, Any], notes: Notes) -> list[Any]:
    """The new name of each state; None for those that stand for unobserved time."""
    states = StateFinder(labels, exact=False)
    new_names = {states.find(old): None if new == "" else new for old, new in rename.items()}
    absent = [old for old in new_names if old not in labels]
    if absent:
        notes.warn(
            "rename_unknown",
            "{--rename} names {absent}, but the log's states are {states}.",
            absent=listing(absent),
            states=listing(labels),
        )
    kept = StateFinder([label for label in labels if label not in new_names], exact=False)
    return [kept.find(new_names[label]) if label in new_names else label for label in labels]
