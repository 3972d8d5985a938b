"""The package's exceptions and warning."""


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
