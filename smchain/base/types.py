"""The types of the arguments that many public calls share."""

from __future__ import annotations

import datetime
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

# A length of time: a number in the log's own unit or, with timestamps, a timedelta or text such as "90d".
Length: TypeAlias = float | str | datetime.timedelta | np.timedelta64
Times: TypeAlias = Length | Iterable[Length]
# A length of time as it is returned: a Timedelta with timestamps, unless it is infinite.
Duration: TypeAlias = float | pd.Timedelta
# A time of a log: a date or timestamp, or a length of time since the log's start.
Moment: TypeAlias = Length | datetime.date | np.datetime64

State: TypeAlias = Hashable
States: TypeAlias = State | Iterable[State]
# A Mapping's keys are invariant, so Hashable here would refuse a dict[str, float].
ByState: TypeAlias = Mapping[Any, float] | pd.Series
# One state, or the probability of each.
Start: TypeAlias = State | ByState

Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator | None
