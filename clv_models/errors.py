"""The library's one error."""

from numbers import Integral


class InputError(ValueError):
    """The data, an argument or a saved file can't be used. The message names the cause."""


def whole_number(value: object, name: str, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)
