"""Values as JSON, which has no NaN or infinity.

`strict_json` writes results for other programs, with null for those. `to_plain` and `from_plain` keep every type
intact, for files that smchain opens again.
"""

from __future__ import annotations

import datetime
import json
import math
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from smchain.errors import SmchainError

JsonValue: TypeAlias = "str | int | float | bool | list[JsonValue] | dict[str, JsonValue] | None"


def strict_json(document: object) -> str:
    """Indented JSON in which a missing or non-finite number is null, and a value of any other type is its text."""
    return json.dumps(_strict(document), indent=2, allow_nan=False)


def _strict(value: object) -> JsonValue:
    if isinstance(value, Mapping):
        return {str(key): _strict(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(part) for part in value]
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    if value is None or value is pd.NA or (isinstance(value, float) and not math.isfinite(value)):
        return None
    return value if isinstance(value, str | int | float) else str(value)


def to_plain(value: Any) -> JsonValue:
    """Text, finite numbers and None stay as they are, a tuple is a list, and anything else is `{kind: content}`."""
    if value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, datetime.datetime | np.datetime64):
        moment = pd.Timestamp(value)
        return {"timestamp": [moment.isoformat(), _zone_name(moment), moment.unit]}
    if isinstance(value, datetime.timedelta | np.timedelta64):
        length = pd.Timedelta(value)
        return {"timedelta": [int(length.to_timedelta64().astype(np.int64)), length.unit]}
    if isinstance(value, datetime.date):
        return {"date": value.isoformat()}
    value = value.item() if isinstance(value, np.generic) else value
    if type(value) is float and not math.isfinite(value):
        return {"float": str(value)}
    if value is None or type(value) in (str, int, float, bool):
        return value
    if isinstance(value, tuple | list):
        return [to_plain(part) for part in value]
    if isinstance(value, Mapping):
        return {"mapping": [to_plain(pair) for pair in value.items()]}
    if isinstance(value, frozenset):
        return {"set": sorted(map(to_plain, value), key=repr)}
    if isinstance(value, range):
        return {"range": [value.start, value.stop, value.step]}
    if isinstance(value, pd.Interval):
        return {"interval": to_plain((value.left, value.right, value.closed))}
    raise SmchainError(
        f"{value!r} cannot be saved. A file holds text, numbers, dates and tuples of them, not {type(value).__name__}."
    )


def _zone_name(moment: pd.Timestamp) -> str | None:
    """A zone such as Europe/Paris, whose daylight saving the offset alone would lose."""
    return getattr(moment.tz, "key", None) or getattr(moment.tz, "zone", None)


def _timestamp(text: str, zone: str | None, unit: Any) -> pd.Timestamp:
    moment = pd.Timestamp(text).as_unit(unit)
    # pandas reads some names as paths of files, so only those of zones pass.
    if zone is not None and (zone.startswith("dateutil/") or ".." in zone):
        raise ValueError(f"{zone!r} is not a time zone")
    return moment if zone is None else moment.tz_convert(zone)


_READERS: dict[str, Callable[[Any], Any]] = {
    "timestamp": lambda parts: _timestamp(*parts),
    "timedelta": lambda parts: pd.Timedelta(np.timedelta64(*parts)),
    "date": datetime.date.fromisoformat,
    "float": float,
    "mapping": dict,
    "set": frozenset,
    "range": lambda parts: range(*parts),
    "interval": lambda parts: pd.Interval(*parts),
}


def from_plain(value: Any) -> Any:
    """What `to_plain` was given, with lists as tuples."""
    if isinstance(value, list):
        return tuple(map(from_plain, value))
    if not isinstance(value, dict):
        return value
    if len(value) != 1 or not value.keys() <= _READERS.keys():
        raise ValueError(f"{list(value)} is no known kind of value")
    ((kind, content),) = value.items()
    return _READERS[kind](from_plain(content))
