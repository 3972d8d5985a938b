"""A folder in which a study keeps its finished replications.

`study.json` describes the study. Each `.npz` file holds some replications, and none is ever rewritten.
"""

from __future__ import annotations

import io
import json
import os
import time
import uuid
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from smchain.errors import SmchainError
from smchain.storage.writing import write_atomically
from smchain.studies.replication import Design, Experiment, Outcome

FORMAT, VERSION = "smchain-study", 1
SAVE_EVERY_SECONDS = 5.0
Task = tuple[Design, int]


class Checkpoint:
    """`saved` is the description in the folder, or None if the folder is new."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        if not isinstance(folder, str | os.PathLike):
            raise SmchainError(f"checkpoint must be the path of a folder, not {folder!r}.")
        self.folder = Path(folder).expanduser()
        self.saved = self._read_description()
        self._unsaved: dict[Task, Outcome] = {}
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

    def outcomes(self) -> dict[Task, Outcome]:
        """Every replication in the folder."""
        found = {}
        for path in self._blocks():
            try:
                with path.open("rb") as file, np.load(file, allow_pickle=False) as block:
                    names = "horizon", "units", "index", "failures", "sojourns", "reason"
                    rows = zip(block["values"], *(block[name].tolist() for name in names), strict=True)
                    for values, horizon, units, index, *rest in rows:
                        found[Design(horizon, units), index] = Outcome(values, *rest)
            except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile):
                raise SmchainError(f"{path} is damaged. Delete it, and its replications will be run again.") from None
        return found

    def resume(self, experiment: Experiment) -> dict[Task, Outcome]:
        """The replications that are done, once it is sure that they belong to this experiment."""
        description = _description(experiment)
        if self.saved is None:
            write_atomically(self.folder / "study.json", json.dumps(description, indent=1))
            return {}
        for key, value in description.items():
            if self.saved.get(key) != value:
                raise self._mismatch(f"it differs in its {key}")
        done = self.outcomes()
        # A function cannot be compared, but what it does can: run one replication of each design again.
        for task in {design: (design, index) for design, index in sorted(done)}.values():
            again, kept = experiment(task).values, done[task].values
            if again.shape != kept.shape or not np.allclose(again, kept, rtol=1e-6, atol=0, equal_nan=True):
                raise self._mismatch("a replication now comes out differently, so the model or an estimator changed")
        return done

    def _mismatch(self, cause: str) -> SmchainError:
        return SmchainError(f"{self.folder} holds another study: {cause}. Name a new checkpoint folder.")

    def add(self, task: Task, outcome: Outcome) -> None:
        self._unsaved[task] = outcome
        if time.monotonic() - self._last_save > SAVE_EVERY_SECONDS:
            self.save()

    def save(self) -> None:
        if self._unsaved:
            designs, index = zip(*self._unsaved, strict=True)
            columns: dict[str, Any] = {"index": index}
            columns.update(zip(Design._fields, zip(*designs, strict=True), strict=True))
            columns.update(zip(Outcome._fields, zip(*self._unsaved.values(), strict=True), strict=True))
            np.savez(content := io.BytesIO(), **columns)
            write_atomically(self.folder / f"replications-{uuid.uuid4().hex}.npz", content.getvalue())
        self._unsaved, self._last_save = {}, time.monotonic()


def _description(experiment: Experiment) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "version": VERSION,
        "seed": experiment.seed,
        "measures": [target.title for target in experiment.targets],
        "estimators": list(experiment.estimators),
        "methods": {name: repr(options) for name, options in experiment.methods.items()},
        "model or times": [f"{value:.8g}" for value in experiment.truth],
    }
