"""Opening what `.save` wrote."""

from __future__ import annotations

import json
import os
import re
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from smchain.base.phrases import option, suggestion
from smchain.errors import LimitError, ModelError, SmchainError
from smchain.reading.files.encodings import marked_encoding
from smchain.storage.laws import located
from smchain.storage.models import KINDS, SavedModel, model_from_document
from smchain.storage.writing import MOST_BYTES

if TYPE_CHECKING:
    from smchain import BDMP, BaseFit, FaultTree

    SavedSystem: TypeAlias = BDMP | FaultTree

_SYSTEM_KINDS = ("bdmp", "fault_tree")


def load(path: str | os.PathLike[str], *, top: str | None = None) -> SavedModel | SavedSystem | BaseFit:
    """Open a model or a system (TOML), a fit (JSON) or an Open-PSA fault tree (XML). The file cannot run code.

    Args:
        path: A file that `.save` wrote, or a model or a system written by hand.
        top: For an Open-PSA file, the gate to take as the top event. By default it is the one that feeds no other.

    Returns:
        An object of the class that was saved, or that the file's `kind` names.

    Examples:
        >>> import pathlib, tempfile
        >>> import smchain as smc
        >>> pump = smc.MarkovProcess({("up", "down"): 0.01, ("down", "up"): 0.5}, down=["down"])
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     pump.save(pathlib.Path(folder, "pump.toml"))
        ...     again = smc.load(pathlib.Path(folder, "pump.toml"))
        >>> round(again.mttf())
        100
    """
    if not isinstance(path, str | os.PathLike):
        raise SmchainError(f"load takes the path of a file, not {type(path).__name__}.")
    try:
        with Path(path).expanduser().open("rb") as file:
            content = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise SmchainError(f"Cannot read {path}: {error.strerror}.") from error
    with located(str(path)):
        if len(content) > MOST_BYTES:
            raise LimitError(f"A saved model or fit holds at most {MOST_BYTES:,} bytes. Read a log with read_log.")
        try:
            return _parsed(content, top)
        except RecursionError:
            raise LimitError("The file's lists, tables or formulas are nested too deeply.") from None


def _parsed(content: bytes, top: str | None) -> SavedModel | SavedSystem | BaseFit:
    # XML declares its own encoding, so its parser gets the bytes.
    if content[:1000].decode(marked_encoding(content) or "utf-8-sig", "ignore").lstrip().startswith("<"):
        from smchain.storage.open_psa.trees import read_open_psa

        return read_open_psa(content, top)
    if top is not None:
        raise SmchainError(f"{option('top')} is for Open-PSA XML. In TOML, the file names its top event.")
    text = _decoded(content)
    return _fit(text) if text.lstrip().startswith("{") else _model(text)


def _decoded(content: bytes) -> str:
    encoding = marked_encoding(content) or "utf-8-sig"
    try:
        return re.sub(r"\r\n?", "\n", content.decode(encoding))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise ModelError(
            f"Line {line} is not UTF-8 text. A model is a TOML file and a fit a JSON file, saved as UTF-8."
        ) from None


def _fit(text: str) -> BaseFit:
    try:
        document = json.loads(text)
    except ValueError as error:
        raise ModelError(f"This is not valid JSON: {error}.") from None
    if document.get("format") != "smchain-fit":
        raise ModelError('This JSON is not a saved fit, which has "format": "smchain-fit". Models are TOML.')
    from smchain.storage.fits import fit_from_document

    return fit_from_document(document)


def _model(text: str) -> SavedModel | SavedSystem:
    try:
        document = tomllib.loads(text)
    except ValueError as error:
        raise ModelError(_syntax_message(text, str(error))) from None
    kind, kinds = document.get("kind"), [*KINDS, *_SYSTEM_KINDS]
    if kind not in kinds:
        problem = "The file must begin by naming its kind." if kind is None else f"Unknown kind {kind!r}."
        guess = "" if kind is None else suggestion(kind, kinds)
        raise ModelError(f'{problem}{guess} Write kind = "..." with one of: {", ".join(kinds)}.')
    if "version" not in document:
        raise ModelError("The file has no version. Write version = 1 under its kind.")
    if kind in _SYSTEM_KINDS:
        from smchain.storage.systems import system_from_document

        return system_from_document(document)
    return model_from_document(document)


def _syntax_message(text: str, error: str) -> str:
    if re.search(r"^\s*toplevel\s[^=\n]*;", text, re.MULTILINE):
        return (
            "This is a dynamic fault tree in the Galileo format, which smchain does not read. Write a static tree "
            'in Open-PSA XML or in TOML (kind = "fault_tree"), and one with spares as kind = "bdmp".'
        )
    message = f"This is not valid TOML: {error}."
    if place := re.search(r"at line (\d+)", error):
        message += f" The line reads {text.split(chr(10))[int(place[1]) - 1].strip()[:200]!r}."
    if "=" not in text[:5000]:
        message += " If it is a log, use read_log or `smchain fit`."
    return message
