"""Sizes past which a log is refused. The environment variable SMCHAIN_MAX_<NAME> raises each."""

import os

from smchain.errors import LimitError, SmchainError

DEFAULTS = {"STATES": 1_000, "ROWS": 50_000_000, "BYTES": 4_000_000_000, "SOJOURN_STEPS": 20_000_000}


def limit(name: str) -> int:
    """The limit in force."""
    text = os.environ.get(f"SMCHAIN_MAX_{name}", DEFAULTS[name])
    try:
        return int(float(text))
    except (ValueError, OverflowError):
        raise SmchainError(f"SMCHAIN_MAX_{name} must be a number, not {text!r}.") from None


def check_limit(name: str, size: float, finding: str, remedy: str) -> None:
    """Refuse a `size` past the limit, saying what was found and what to do."""
    if size > limit(name):
        raise LimitError(
            f"{finding}, and the limit is {limit(name):,}. {remedy} "
            f"(The environment variable SMCHAIN_MAX_{name} raises the limit.)"
        )
