"""The application's errors, and wording that several messages share."""

import difflib
from collections.abc import Iterable


class BadInput(Exception):
    """Bad data or settings. The message names the file, the row or key, the cause and the cure."""


def listed(names: Iterable[object], most: int = 25) -> str:
    shown = [repr(name) for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most:,} more" if len(shown) > most else "")


def nearest(name: str, choices: Iterable[str]) -> str:
    return difflib.get_close_matches(name, list(choices), n=1, cutoff=0)[0]


def counted(count: float, noun: str) -> str:
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"
