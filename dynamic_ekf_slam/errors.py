"""The errors that the package raises on purpose. Each message is one line that names the cause."""


class SlamError(Exception):
    """Base of every error below."""


class ConfigError(SlamError, ValueError):
    """A parameter is unknown, of the wrong type or out of range."""


class InputError(SlamError, ValueError):
    """A log, bag or map file cannot be read."""


class NumericalError(SlamError, ArithmeticError):
    """A step could not be computed. The estimator keeps its last good state."""


class InputWarning(UserWarning):
    """Something that was given is not used, or was read in a way that deserves a look."""


class DropWarning(InputWarning):
    """A call was made in a way that cannot work. It is said once, and counted every time."""
