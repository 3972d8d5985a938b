"""Labels of states and units, and their integer codes."""

from __future__ import annotations

import collections
import itertools
import numbers
import re
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from smchain.base.arguments import check_limit
from smchain.errors import LogError, SmchainError

MISSING = -1
CODE = np.int32  # On a large log, time goes with the memory that is written.
_NUMPY_SCALARS = (np.number, np.str_, np.bool_, np.bytes_)
_DIGITS = re.compile(r"([0-9]{1,30})")


def plain(label: Any) -> Any:
    """A NumPy scalar as the Python value that prints cleanly."""
    return label.item() if isinstance(label, _NUMPY_SCALARS) else label


def is_missing(label: object) -> bool:
    return label is None or label is pd.NA or label is pd.NaT or (isinstance(label, float) and label != label)


def several(value: object, among: Sequence[Hashable] = ()) -> list[Any]:
    """None, one value or a collection as a list. A tuple found `among` the labels is one value."""
    if value is None:
        return []
    if isinstance(value, str) or not isinstance(value, Iterable):
        return [plain(value)]
    items = [value] if isinstance(value, tuple) and value in among else [plain(item) for item in value]
    if len(among) and is_mask(items, among):
        raise SmchainError(f"A mask of True and False cannot choose here. List the names, from {listing(among)}.")
    return items


def is_mask(items: Sequence[object], labels: Iterable[Hashable]) -> bool:
    """Whether `items` say yes or no rather than name `labels`. Python would take True and False for 1 and 0."""
    if len(items) < 2 or not all(isinstance(item, bool | np.bool_) for item in items):
        return False
    return len(items) > 2 or not any(isinstance(label, bool) for label in labels)


def marked(mask: Sequence[object], given: object, labels: Sequence[Hashable], name: str) -> list[Hashable]:
    """The labels that `mask`, the values of `given`, says yes to. A Series goes by any labels in its index."""
    if isinstance(given, pd.Series):
        known = set(labels)
        strays = [label for label in given.index if label not in known]
        if not strays:
            return list(itertools.compress(given.index, mask))
        if len(strays) < len(given) and given.index.dtype.kind not in "iu":  # Whole numbers may be row numbers.
            raise SmchainError(f"The index of {name} has {listing(strays)}, where one of {listing(labels)} belongs.")
    return list(itertools.compress(labels, mask))


def natural_order(labels: Sequence[Hashable]) -> list[int]:
    """The positions that sort any labels: numbers by value, then text with "node2" before "node10"."""

    def key(label: Any) -> tuple:
        if not isinstance(label, str) and isinstance(label, numbers.Real):
            return (0, label)
        if isinstance(label, tuple):
            return (2, [key(part) for part in label])
        parts: list[Any] = _DIGITS.split(str(label))
        parts[1::2] = map(int, parts[1::2])
        return (1, tuple(parts), str(label))

    keys = [key(label) for label in labels]
    return sorted(range(len(keys)), key=keys.__getitem__)


def recode(codes: np.ndarray, new_codes: Sequence[int] | np.ndarray) -> np.ndarray:
    """Replace each code by its entry in `new_codes`; MISSING stays MISSING."""
    return np.append(np.asarray(new_codes, dtype=CODE), CODE(MISSING)).take(codes)


def distinct_rows(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A code for each row of a matrix of characters, and the position of one row with each code."""
    # Hashing to 64 bits is many times faster than sorting the rows.
    weights = np.random.default_rng(0).integers(2**63, size=matrix.shape[1], dtype=np.uint64) * 2 + 1
    codes, hashes = pd.factorize(np.einsum("ij,j->i", matrix, weights))
    examples = np.empty(len(hashes), dtype=np.int64)
    examples[codes] = np.arange(len(codes))
    return codes, examples


def encode(values: Any) -> tuple[np.ndarray, list[Any]]:
    """A code for each value (MISSING for None and NaN), and the label of each code."""
    if isinstance(values, np.ndarray) and values.dtype.kind == "U":
        characters = np.ascontiguousarray(values).view(np.uint32).reshape(len(values), values.itemsize // 4)
        codes, examples = distinct_rows(characters)
        return codes, values[examples].tolist()
    try:
        if isinstance(values, pd.Series) and isinstance(values.dtype, pd.CategoricalDtype):
            codes, used = values.array.codes, np.zeros(len(values.cat.categories) + 1, dtype=bool)
            used[codes] = True
            if used[:-1].all():
                return codes.astype(CODE, copy=False), [plain(label) for label in values.cat.categories.tolist()]
        if hasattr(values, "dtype"):
            codes, found = pd.factorize(values)
            return codes, [plain(label) for label in found.tolist()]
        seen: dict[Any, int] = collections.defaultdict(itertools.count().__next__)
        try:
            codes = np.frombuffer(bytearray(map(seen.__getitem__, values)), dtype=np.uint8)
        except ValueError:  # More than 256 labels.
            codes = np.fromiter(map(seen.__getitem__, values), dtype=np.int64, count=len(values))
    except TypeError as error:
        raise LogError(f"States and units must be hashable labels: {error}.") from None
    labels = [plain(label) for label in seen]
    present = np.array([not is_missing(label) for label in labels], dtype=bool)
    if present.all():
        return codes, labels
    new_codes = np.where(present, np.cumsum(present) - 1, MISSING)
    return new_codes[codes], list(itertools.compress(labels, present))


def check_state_count(count: int, source: str) -> None:
    check_limit(
        "STATES",
        count,
        f"There are {count:,} different states in {source}",
        "Were times, measurements or free text taken as the state? Name the right column with --state "
        "(state=), or merge states with --rename (rename=).",
    )


def order_states(found: Sequence[Hashable], states: object) -> tuple[tuple[Hashable, ...], list[int]]:
    """The states in their final order, which is `states` if given, and the new code of each one found."""
    ordered = [found[position] for position in natural_order(found)] if states is None else several(states)
    codes = {label: code for code, label in enumerate(ordered)}
    if len(codes) < len(ordered):
        raise LogError(f"states lists a state twice: {listing(ordered)}.")
    for label in found:
        if label not in codes:
            raise LogError(f"Unknown state {label!r} in the data. states lists {listing(ordered)}.")
    return tuple(ordered), [codes[label] for label in found]


def check_down(down: object, states: Sequence[Hashable]) -> tuple[Hashable, ...]:
    """The down states, in the order of `states`."""
    chosen = several(down, states)
    for label in chosen:
        if label not in states:
            raise LogError(
                f"Unknown state {label!r} in --down (down=). The states are {listing(states)}. "
                "If it was never visited, list every state with --states (states=)."
            )
    return tuple(label for label in states if label in chosen)


def label_index(labels: Iterable[Hashable], name: str) -> pd.Index:
    """Labels as a flat index, even when they are tuples."""
    return pd.Index(labels, name=name, tupleize_cols=False)


def listing(labels: Iterable[object], most: int = 12) -> str:
    """Labels for a message, cut short when there are many."""
    names = [repr(label) for label in labels]
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
