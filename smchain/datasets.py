"""The bundled logs and models."""

from pathlib import Path

from smchain.errors import SmchainError
from smchain.loading import load
from smchain.models.semi_markov_chain import SemiMarkovChain

# A wheel holds the files inside the package; a checkout holds them beside it.
_PACKAGED = Path(__file__).parent / "_datasets"
_FOLDER = _PACKAGED if _PACKAGED.is_dir() else Path(__file__).parent.parent / "datasets"


def path(name: str) -> Path:
    """Where a bundled file lies, such as `"pump_fleet.csv"` or `"three_state.toml"`."""
    names = sorted(file.name for file in _FOLDER.iterdir() if file.suffix in (".csv", ".toml"))
    if name not in names:
        raise SmchainError(f"No bundled file is called {name!r}. There are: {', '.join(names)}.")
    return _FOLDER / name


def three_state() -> SemiMarkovChain:
    """The three-state semi-Markov example of Barbu and Limnios, where state "3" is down."""
    return load(path("three_state.toml"))
