"""The one error and the one warning category that the package raises on purpose."""


class InputError(ValueError):
    """The input cannot be used; the message names the cause."""


class RestorationWarning(UserWarning):
    """The input is doubtful but usable; the message says what was assumed."""
