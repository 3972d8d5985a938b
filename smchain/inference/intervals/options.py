"""The options that set a measure's interval."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from smchain.base.arguments import whole_number
from smchain.base.types import Seed
from smchain.errors import SmchainError
from smchain.inference import formulas as intervals
from smchain.inference.settings import check_choice

_FOR_A_BOOTSTRAP = ("resamples", "seed", "workers", "progress")


@dataclass(frozen=True)
class Request:
    """Those of a measure. A `cluster` of None leaves a bootstrap to choose what it resamples."""

    level: float = 0.95
    method: str = "auto"
    cluster: bool | None = None
    band: str = "pointwise"
    resamples: int = 999
    seed: Seed = 0
    workers: int | None = None
    progress: bool | None = None

    @classmethod
    def of(cls, options: Mapping[str, Any], clustered: bool) -> Request:
        """Check a user's options. `clustered` is the fit's default."""
        if unknown := options.keys() - _NAMES:
            raise SmchainError(
                "A fit's measures take start=, age=, level=, method=, cluster= and band=, and for a bootstrap "
                f"resamples=, seed=, workers= and progress=, but not {min(unknown)}=."
            )
        request = cls(**{**options, "cluster": True} if clustered and options.get("cluster") is None else options)
        intervals.check_interval_options(request.level, "auto")
        check_choice("method", request.method, (*intervals.METHODS, "bootstrap"))
        check_choice("band", request.band, ("pointwise", "simultaneous"))
        if request.cluster is not None:
            check_choice("cluster", request.cluster, (False, True))
        if request.method == "bootstrap":
            whole_number(request.resamples, "resamples", 2)
        for name in _FOR_A_BOOTSTRAP:
            if name in options and request.method != "bootstrap":
                raise SmchainError(f'{name}= only applies with method="bootstrap".')
        return request


_NAMES = frozenset(field.name for field in fields(Request))
