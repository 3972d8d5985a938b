"""A folder in which a study keeps its finished replications.

`study.json` describes the study. Each `.npz` file holds some replications, and none is ever rewritten. Those that
a later release cannot reproduce are moved to a subfolder.
"""

from __future__ import annotations

import io
import json
import os
import time
import uuid
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

import smchain
from smchain.errors import SmchainError
from smchain.storage.writing import write_atomically

FORMAT, VERSION = "smchain-study", 1
SAVE_EVERY_SECONDS = 5.0
_FIRST_RELEASE = "smchain 0.1.0"  # which did not sign its folders


@dataclass(frozen=True)
class SavedReplication:
    """One row of a `.npz` file, which has an array for each field."""

    horizon: float
    units: int
    index: int
    values: np.ndarray
    failures: int
    sojourns: int
    reason: str


_COLUMNS = [field.name for field in fields(SavedReplication)]


def _this_release() -> str:
    return f"smchain {smchain.__version__}"


class Checkpoint:
    """`saved` is the description in the folder, or None if the folder is new."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        if not isinstance(folder, str | os.PathLike):
            raise SmchainError(f"checkpoint must be the path of a folder, not {folder!r}.")
        self.folder = Path(folder).expanduser()
        self.saved = self._read_description()
        self._unsaved: list[SavedReplication] = []
        self._last_save = time.monotonic()

    def _read_description(self) -> dict[str, Any] | None:
        path = self.folder / "study.json"
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            if not path.exists() and not self._blocks():
                return None
            saved = json.loads(path.read_bytes())
        except (OSError, ValueError) as error:
            raise SmchainError(f"Cannot use {self.folder} as a checkpoint folder: {error}.") from None
        if not isinstance(saved, dict) or saved.get("format") != FORMAT or "seed" not in saved:
            raise SmchainError(f"{path} does not describe a study. Name another checkpoint folder.")
        if saved.get("version") != VERSION:
            raise SmchainError(f"{path} has version {saved.get('version')!r}, and this smchain reads {VERSION}.")
        return saved

    def _blocks(self) -> list[Path]:
        return sorted(self.folder.glob("replications-*.npz"))

    def replications(self) -> list[SavedReplication]:
        """Every one in the folder."""
        found: list[SavedReplication] = []
        for path in self._blocks():
            try:
                with path.open("rb") as file, np.load(file, allow_pickle=False) as block:
                    columns = (block[name] if name == "values" else block[name].tolist() for name in _COLUMNS)
                    found += (SavedReplication(*row) for row in zip(*columns, strict=True))
            except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile):
                raise SmchainError(f"{path} is damaged. Delete it, and its replications will be run again.") from None
        return found

    def describe(self, description: Mapping[str, object]) -> None:
        """Write what the study is into a new folder. An old one must say the same."""
        description = {"format": FORMAT, "version": VERSION, **description}
        if self.saved is None:
            self.saved = dict(description)
            self.sign()
            return
        for key, value in description.items():
            if self.saved.get(key) != value:
                raise self.mismatch(f"it differs in its {key}")

    @property
    def other_release(self) -> str | None:
        """The release that ran the replications, if it is not this one."""
        signature = (self.saved or {}).get("written_by")
        return None if signature == _this_release() else str(signature or _FIRST_RELEASE)

    def sign(self) -> None:
        """Record that this release gives the replications in the folder."""
        self.saved = {**(self.saved or {}), "written_by": _this_release()}
        write_atomically(self.folder / "study.json", json.dumps(self.saved, indent=1))

    def set_aside(self) -> Path:
        """Move the replications to a new subfolder, which is itself a checkpoint of the release that ran them."""
        kept = self.folder / f"superseded-{uuid.uuid4().hex[:8]}"
        kept.mkdir()
        write_atomically(kept / "study.json", json.dumps(self.saved, indent=1))
        for path in self._blocks():
            path.rename(kept / path.name)
        return kept

    def mismatch(self, cause: str) -> SmchainError:
        """The error for a folder that belongs to another study."""
        return SmchainError(f"{self.folder} holds another study: {cause}. Name a new checkpoint folder.")

    def add(self, replication: SavedReplication) -> None:
        self._unsaved.append(replication)
        if time.monotonic() - self._last_save > SAVE_EVERY_SECONDS:
            self.save()

    def save(self) -> None:
        if self._unsaved:
            columns: dict[str, Any] = {name: [getattr(row, name) for row in self._unsaved] for name in _COLUMNS}
            np.savez(content := io.BytesIO(), **columns)
            write_atomically(self.folder / f"replications-{uuid.uuid4().hex}.npz", content.getvalue())
        self._unsaved, self._last_save = [], time.monotonic()
