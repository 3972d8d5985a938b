"""The package's exceptions and warning."""

import inspect
import warnings


class SmchainError(ValueError):
    """Bad input. The message names the state, row or argument at fault."""


class ModelError(SmchainError):
    """A model, law or system is not well defined."""


class LogError(SmchainError):
    """A log cannot be read, or can be read in more than one way."""


class LimitError(SmchainError):
    """A job is past a size limit. The message names the remedy."""


class UndefinedError(SmchainError):
    """The quantity asked for does not exist for this model, or these data cannot estimate it."""


class SmchainWarning(UserWarning):
    """A result was produced, but should not be taken at face value."""


def warn_caller(message: str) -> None:
    """Warn at the line outside this package that asked, however many calls lie between."""
    frame, level = inspect.currentframe(), 1
    # A cached property is called through functools.
    while frame is not None and frame.f_globals.get("__name__", "").startswith(("smchain.", "functools")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SmchainWarning, stacklevel=level)
