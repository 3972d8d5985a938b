"""The bundled logs and models."""

from pathlib import Path
from typing import Unpack, cast

import numpy as np

from smchain.base.arguments import whole_number
from smchain.errors import SmchainError
from smchain.models.chains.markov_chain import MarkovChain
from smchain.models.chains.matrix import check_size
from smchain.models.chains.renewal_chain import RenewalChain
from smchain.models.processes.examples import active_redundancy, common_cause, metro
from smchain.models.semi_markov.semi_markov_chain import SemiMarkovChain
from smchain.reading.options import LogKeywords
from smchain.reading.read import read_log
from smchain.storage.loading import load
from smchain.systems.bdmp.model import BDMP
from smchain.trajectories.core import Trajectories

__all__ = [
    "active_redundancy",
    "common_cause",
    "deferred_repair",
    "ehrenfest",
    "metro",
    "path",
    "pump_fleet",
    "three_state",
    "tubes",
    "wear_chain",
]

# A wheel holds the files inside the package; a checkout holds them beside it.
_PACKAGED = Path(__file__).parent / "_datasets"
_FOLDER = _PACKAGED if _PACKAGED.is_dir() else Path(__file__).parent.parent / "datasets"


def path(name: str) -> Path:
    """Where the bundled file called `name` lies, such as `"pump_fleet.csv"` or `"three_state.toml"`."""
    names = sorted(file.name for file in _FOLDER.iterdir() if file.suffix in (".csv", ".toml"))
    if name not in names:
        raise SmchainError(f"No bundled file is called {name!r}. There are: {', '.join(names)}.")
    return _FOLDER / name


def pump_fleet(**options: Unpack[LogKeywords]) -> Trajectories:
    """The simulated log of a fleet of pumps, with the covariate `model`, read with any options of `read_log`.

    >>> len(pump_fleet().units)
    80
    """
    options.setdefault("covariates", "model")
    return read_log(path("pump_fleet.csv"), **options)


def three_state() -> SemiMarkovChain:
    """The three-state semi-Markov example of Barbu and Limnios, where state "3" is down."""
    return cast(SemiMarkovChain, load(path("three_state.toml")))


def wear_chain() -> MarkovChain:
    """A four-state Markov chain of wear, whose reliability is 3 (0.7)^n − 2 (0.6)^n."""
    return cast(MarkovChain, load(path("wear_chain.toml")))


def tubes() -> RenewalChain:
    """The renewal chain of a stock of fluorescent tubes, each replaced when it fails."""
    return cast(RenewalChain, load(path("tubes.toml")))


def deferred_repair() -> BDMP:
    """Six components in three pairs, two of which are repaired only once both members have failed."""
    return cast(BDMP, load(path("deferred_repair.toml")))


def ehrenfest(n: int = 10) -> MarkovChain:
    """Ehrenfest's urns: at each step one of `n` balls, picked at random, moves to the other urn.

    The state is the number of balls in the first urn, which starts with them all. The period is 2.
    """
    n = whole_number(n, "n")
    check_size(n + 1)
    shares = np.arange(1, n + 1) / n
    return MarkovChain(np.diag(shares, -1) + np.diag(shares[::-1], 1), initial=n)
