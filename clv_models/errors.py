"""The library's one error."""


class InputError(ValueError):
    """The data, an argument or a saved file can't be used. The message names the cause."""
