"""The keywords that measures share: their types, their defaults and what `help` says of them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypedDict

from smchain.base.types import Length, Seed, Start


class IntervalOptions(TypedDict, total=False):
    """A measure's keywords, apart from `level`, that shape its interval."""

    method: str
    cluster: bool | None
    band: str
    resamples: int
    seed: Seed
    workers: int | None
    progress: bool | None


class MeasureKeywords(IntervalOptions, total=False):
    """Every keyword that a measure can take. `level` and those of the interval are for a fit."""

    start: Start | None
    age: Length | None
    over: float | None
    level: float


@dataclass(frozen=True)
class Keyword:
    """One keyword as a class offers it. With `only`, it belongs to that measure alone."""

    name: str
    annotation: str
    default: object
    meaning: str
    only: str | None = None


START = Keyword("start", "Start | None", None, "A state, or a mapping from states to probabilities, to start from.")
AGE = Keyword("age", "Length | None", None, "The time already spent in the state at the start.")
OVER = Keyword(
    "over", "float | None", None, "The span after each time over which the rate is averaged.", "failure_rate"
)
LEVEL = Keyword("level", "float", 0.95, "The confidence level of the interval.")
_SCALES = '"auto", or the scale of the interval: "logit" (log where there is no ceiling), "log" or "wald".'

PROCESS_KEYWORDS = (START,)
CHAIN_KEYWORDS = (START, AGE)
MARKOV_FIT_KEYWORDS = (START, LEVEL, Keyword("method", "str", "auto", _SCALES))
FIT_KEYWORDS = (
    START,
    AGE,
    LEVEL,
    Keyword("method", "str", "auto", f'"bootstrap", {_SCALES}'),
    Keyword("cluster", "bool | None", None, "Whether to allow for units that differ. By default, as the fit was made."),
    Keyword("band", "str", "pointwise", '"pointwise", or "simultaneous" to hold all the values at once.'),
    Keyword("resamples", "int", 999, "For a bootstrap, the number of resamples."),
    Keyword("seed", "Seed", 0, "For a bootstrap, the seed or generator of its random numbers."),
    Keyword("workers", "int | None", None, "For a bootstrap, the number of processes."),
    Keyword("progress", "bool | None", None, "For a bootstrap, whether to show a progress bar."),
)
