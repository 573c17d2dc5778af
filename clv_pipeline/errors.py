"""The application's errors, and wording that several messages share."""

import difflib
import errno
import re
from collections.abc import Iterable


class BadInput(Exception):
    """Bad data or settings. The message names the file, the row or key, the cause and the cure."""


_UNHARMED = "Earlier results are unharmed."
_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_UNWRITABLE = (errno.EACCES, errno.EPERM, errno.EROFS)


def explained(error: BaseException | None) -> str | None:
    """The message for a fault that the user can mend, however deeply a library has wrapped it."""
    seen = set()
    while error is not None and id(error) not in seen:  # Dagster's chains can be circles
        seen.add(id(error))
        if isinstance(error, BadInput):
            return str(error)
        code, store = getattr(error, "errno", None), getattr(error, "sqlite_errorname", "")
        place = f" {error.filename}" if getattr(error, "filename", None) and isinstance(error, OSError) else ""
        if code in _FULL or store.startswith(("SQLITE_FULL", "SQLITE_IOERR")):
            return f"Can't write{place}: the disk is full. Free some space; old snapshots can go. {_UNHARMED}"
        if code in _UNWRITABLE or store.startswith(("SQLITE_READONLY", "SQLITE_CANTOPEN")):
            cause = getattr(error, "strerror", error)
            return f"Can't use{place or ' the workspace'}: {cause}. Allow it, or choose another --out. {_UNHARMED}"
        error = error.__cause__ or error.__context__
    return None


def without_passwords(text: str) -> str:
    """With stars for what follows a user's name in an address, or a word such as `password=`."""
    text = re.sub(r"(:/{1,2}[^/:@\s]*:).*@", r"\1***@", text)
    return re.sub(r"(?i)((?:password|passwd|pwd|secret|token)(?:=|%3D))[^&;\s']+", r"\1***", text)


def listed(names: Iterable[object], most: int = 25) -> str:
    shown = [repr(name) for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most:,} more" if len(shown) > most else "")


def nearest(name: str, choices: Iterable[str]) -> str:
    return difflib.get_close_matches(name, list(choices), n=1, cutoff=0)[0]


def counted(count: float, noun: str) -> str:
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"
