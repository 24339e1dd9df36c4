"""The errors and the one warning category that the package raises on purpose."""


class InputError(ValueError):
    """The input cannot be used; the message names the cause."""


class TaskError(RuntimeError):
    """A tile or frame failed for another cause than bad input; the message names it."""


class RestorationWarning(UserWarning):
    """The input is doubtful but usable; the message says what was assumed."""
