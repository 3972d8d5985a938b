"""What `smchain analyze` and `smchain simulate` share: the model file and its starting state."""

from __future__ import annotations

import argparse
from typing import Any

from smchain.errors import SmchainError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a model or system in TOML, or a saved fit")
    parser.add_argument("--start", metavar="STATE", help="start from this state instead of the file's initial")


def opened(path: str) -> tuple[Any, list[str]]:
    """The model in a file, with notes on it. A saved fit stands for its fitted model."""
    from smchain.inference.fit import Fit
    from smchain.storage.loading import load

    loaded = load(path)
    if isinstance(loaded, Fit):
        note = "This is a fit's estimated model, taken as exact. `smchain fit` gives the intervals."
        return loaded.model, [note, *loaded.warnings]
    return loaded, list(getattr(loaded, "notes", []))


def started(model: Any, text: str | None) -> Any:
    """The model, just loaded and so with nothing remembered, moved to start from `--start`."""
    from smchain.base.states import listing

    if text is None:
        return model
    if not hasattr(model, "states"):
        raise SmchainError("--start does not apply to a fault tree, whose components all start new.")
    for state in model.states:
        if str(state) == text:
            model._initial = model._space.law(state, "--start")
            return model
    raise SmchainError(f"Unknown state {text!r} in --start. The states are {listing(model.states)}.")
