"""What `analyze`, `simulate` and `study` share: the model file and its starting state."""

from __future__ import annotations

from typing import TYPE_CHECKING, TypeVar, cast

from smchain.cli.flags import Flag, FlagGroup, Positional
from smchain.cli.options.states import state_named
from smchain.errors import SmchainError

if TYPE_CHECKING:
    from smchain.storage.loading import SavedSystem
    from smchain.storage.models import SavedModel

Model = TypeVar("Model", bound="SavedModel | SavedSystem")

FLAGS = FlagGroup(
    None,
    Positional("model", "MODEL", "a model or system in TOML, a saved fit, or to analyze, an Open-PSA fault tree"),
    Flag("start", "STATE", "start from this state instead of the file's initial"),
)
ROUNDING_STEP = Flag("step", "STEP", "for a process in continuous time, round each stay to this", type=float)
HORIZON_MEANING = "how long each unit is observed. Write 90d if the step has a unit"


def opened(path: str, top: str | None = None) -> tuple[SavedModel | SavedSystem, list[str]]:
    """The model in a file, with notes on it. A saved fit stands for its fitted model."""
    from smchain.inference.fits.base import BaseFit
    from smchain.storage.loading import load

    loaded = load(path, top=top)
    if isinstance(loaded, BaseFit):
        if not hasattr(loaded, "model"):
            raise SmchainError(f"A {loaded.kind} has no single model. Save its given(...).model, and name that file.")
        note = "This is a fit's estimated model, taken as exact. `smchain fit` gives the intervals."
        return loaded.model, [note, *loaded.warnings]
    return loaded, list(getattr(loaded, "notes", []))


def opened_with_states(path: str) -> tuple[SavedModel, list[str]]:
    """The same for a command that needs states. A BDMP stands for its Markov process."""
    from smchain.systems.bdmp.model import BDMP
    from smchain.systems.trees.fault_tree import FaultTree

    model, notes = opened(path)
    if isinstance(model, FaultTree):
        raise SmchainError('A fault tree has no states to log. Write the system as kind = "bdmp".')
    return model.to_process() if isinstance(model, BDMP) else model, notes


def started(model: Model, text: str | None) -> Model:
    """The model, made to start from `--start`."""
    from smchain.models.labelled import Restartable

    if text is None:
        return model
    if not isinstance(model, Restartable):
        raise SmchainError("--start does not apply to a system here: its components all start new.")
    return cast("Model", model.with_initial(state_named(text, model.states, "--start")))
