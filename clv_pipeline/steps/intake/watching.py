"""Whether the input has changed, and whether whoever writes it is done."""

import zipfile
from collections.abc import Callable
from pathlib import Path

from pydantic import BaseModel

from clv_pipeline.config import Settings, is_in_database
from clv_pipeline.errors import BadInput
from clv_pipeline.ingest.formats.kinds import GZIP, PARQUET, UNFINISHED, ZIP
from clv_pipeline.platform.request import Request
from clv_pipeline.platform.workspace import Workspace
from clv_pipeline.steps.intake.preparation import current_stamps, input_files

# A text that doesn't end with a line break may have been cut off, or may be written that way.
_LONGER_FOR_DOUBT = 5
_NOT_WATCHED = "refresh.watch is off."


class Seen(BaseModel):
    stamps: str = ""
    since: float = 0.0
    """By our own clock, as a copy can keep a file's old time."""
    is_launched: bool = False
    service: str = ""
    """When `clv ui` started. A new one looks afresh."""
    asked: float = 0.0
    reason: str = ""
    """When the input was last looked at, and why that started no refresh."""


def look(
    workspace: Workspace, seen: Seen, now: float, request: Callable[[], Request] | None = None
) -> tuple[Seen, str | None]:
    """What to remember, and why not to refresh; or None. A refresh that fails isn't tried again on the same input."""
    try:
        settings = (request or workspace.last_request)().settings()
    except BadInput as error:
        return Seen(), str(error)
    if not settings.refresh.watch:
        return Seen(), _NOT_WATCHED
    if not settings.refresh.watch_query and all(map(is_in_database, settings.data.paths.values())):
        return Seen(), "The input is in a database. Set refresh.watch_query to watch it."
    if settings.refresh.watch_query and now < seen.asked + settings.refresh.watch_seconds:
        return seen, f"{seen.reason} The database is asked every {settings.refresh.watch_seconds:g} seconds.".strip()
    seen, reason = _look_at_input(workspace, settings, seen, now)
    return seen.model_copy(update={"asked": now, "reason": reason or ""}), reason


def look_upstream(request: Callable[[], Request], seen: Seen, versions: list[int | None]) -> tuple[Seen, str | None]:
    """As `look`, where a team's assets make the input. It is complete once they are, and these are their `versions`."""
    try:
        settings = request().settings()
    except BadInput as error:
        return seen, str(error)
    if not settings.refresh.watch:
        return Seen(), _NOT_WATCHED
    if not any(versions):
        return seen, "No upstream asset has been materialised yet."
    stamps = f"{versions} {settings.digest()}"
    return Seen(stamps=stamps), "Nothing has changed upstream." if seen.stamps == stamps else None


def _look_at_input(workspace: Workspace, settings: Settings, seen: Seen, now: float) -> tuple[Seen, str | None]:
    try:
        stamps = current_stamps(settings)
    except FileNotFoundError:
        return Seen(), "A file of the input is missing."
    except (OSError, BadInput) as error:
        return Seen(), f"The input can't be read yet: {error}"
    if (stamps, service := workspace.state().get("service", "")) != (seen.stamps, seen.service):
        seen = Seen(stamps=stamps, since=now, service=service)
    if seen.is_launched or stamps == workspace.state().get("finished", {}).get("stamps"):
        # So that the results of a single run with other settings aren't taken for a change.
        return seen.model_copy(update={"is_launched": True}), "Nothing has changed."
    try:
        reason = _unfinished(settings, now - seen.since)
    except (OSError, BadInput) as error:  # as where Windows locks a file that is being written
        reason = f"The input can't be read yet: {error}"
    return (seen, reason) if reason else (seen.model_copy(update={"is_launched": True}), None)


def _unfinished(settings: Settings, rested: float) -> str | None:
    needed = settings.refresh.settle_seconds
    if rested <= needed:
        return f"The input has changed. It must rest for {needed:g} seconds."
    # A Delta table is a folder, and changes only by whole commits.
    files = [each for each in input_files(settings) if not each.is_dir()]
    folders = {Path(each) for each in settings.data.paths.values() if not is_in_database(each) and Path(each).is_dir()}
    busy = [each for folder in folders for each in folder.rglob("*") if each.name.endswith((*UNFINISHED, "_temporary"))]
    busy += [each for file in files for end in UNFINISHED if (each := file.with_name(file.name + end)).exists()]
    busy += [file for file in files if _is_cut_off(file, is_patient=rested <= _LONGER_FOR_DOUBT * needed)]
    return f"{busy[0].name} is still being written." if busy else None


def _is_cut_off(file: Path, is_patient: bool) -> bool:
    with file.open("rb") as opened:
        start = opened.read(4)
        opened.seek(max(file.stat().st_size - 4, 0))
        end = opened.read()
    if start == PARQUET:
        return end != PARQUET
    if start == ZIP:
        return not zipfile.is_zipfile(file)
    # Reading finds a gzip file that is cut off, and fails without harm.
    return not start or (is_patient and not start.startswith(GZIP) and not end.rstrip(b"\0").endswith((b"\n", b"\r")))
