"""TOML laid out as a person would write it. tomli_w does the quoting, but would give each table a section."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import tomli_w

_WIDTH = 110


def toml_text(document: Mapping[str, Any]) -> str:
    """One line a key, or for a list of tables or of rows, one line an item."""
    lines = []
    for key, value in document.items():
        line = toml_entry(key, value)
        nested = isinstance(value, list) and any(isinstance(item, dict | list) for item in value)
        if nested and (len(line) > _WIDTH or key in ("matrix", "transitions")):
            lines += ["", f"{key} = [", *(f"  {_inline(item)}," for item in value), "]"]
        else:
            lines.append(line)
    return "\n".join(lines) + "\n"


def toml_entry(key: str, value: Any) -> str:
    """`key = value` on one line."""
    return tomli_w.dumps({key: 0}).removesuffix("0\n") + _inline(value)


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(toml_entry(key, item) for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_inline, value)) + "]"
    plain = value.item() if isinstance(value, np.generic) else value
    return tomli_w.dumps({"x": plain}).removeprefix("x = ").removesuffix("\n")
