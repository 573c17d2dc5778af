"""The published results: dated folders that never change, and `latest`, which points at the newest."""

import json
import os
import re
import shutil
import stat
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from clv_pipeline.config import Output
from clv_pipeline.errors import BadInput
from clv_pipeline.platform.versions import RESULTS_FORMAT
from clv_pipeline.platform.workspace import Workspace, dated_name

_NAME = r"\d{4}-\d\d-\d\dT\d{6}Z-[0-9a-f]{4}"


@dataclass(frozen=True)
class Snapshot:
    path: Path

    @property
    def name(self) -> str:
        return self.path.name

    @cached_property
    def summary(self) -> dict[str, Any]:
        summary = json.loads((self.path / "summary.json").read_bytes())
        if summary["versions"]["format"] > RESULTS_FORMAT:
            raise BadInput(f"{self.path} was written by a later release. Upgrade clv.")
        return summary

    def is_whole(self) -> bool:
        """Users may have removed files."""
        needed = ("customers.parquet", "customers.csv", "report.html", "forecast.csv", "fits/cohorts.json")
        with suppress(OSError, ValueError, KeyError):
            return bool(self.summary) and all((self.path / name).is_file() for name in needed)
        return False


def snapshots_of(workspace: Workspace) -> list[Snapshot]:
    """The oldest first."""
    folders = workspace.reports.iterdir() if workspace.reports.is_dir() else ()
    return [Snapshot(each) for each in sorted(folders) if re.fullmatch(_NAME, each.name) and not each.is_symlink()]


@contextmanager
def publishing(workspace: Workspace) -> Iterator[Path]:
    """A folder to fill. It becomes a snapshot, and the latest, only if that succeeds. Hold the workspace's lock."""
    for left in workspace.reports.glob(".*"):  # by a run that was killed
        if re.fullmatch(rf"\.(link-|old-)?{_NAME}", left.name):
            _remove(left)
    snapshot = workspace.reports / dated_name()
    (draft := snapshot.with_name(f".{snapshot.name}")).mkdir()
    try:
        yield draft
        for file in (each for each in draft.rglob("*") if each.is_file()):
            _seal(file)
        draft.rename(snapshot)
    finally:
        _remove(draft)
    _point_latest_at(snapshot, workspace.latest)


def published_as(draft: Path) -> Snapshot:
    return Snapshot(draft.with_name(draft.name.removeprefix(".")))


def prune(workspace: Workspace, latest: Snapshot) -> None:
    """A snapshot that was made to stay longer does, unless a run of its own series sets a lower `output.keep`."""
    keep = latest.summary["settings"]["output"]["keep"]
    others = [each for each in snapshots_of(workspace) if each != latest]
    for newer, each in enumerate(reversed(others), 1):
        if newer < keep:
            continue
        with suppress(OSError, ValueError, KeyError):
            is_overruled = keep != Output().keep and each.summary["series"] == latest.summary["series"]
            if newer < each.summary["settings"]["output"]["keep"] and not is_overruled:
                continue
        with suppress(OSError):  # as where a spreadsheet has a file open; the next refresh tries again
            _remove(each.path.rename(each.path.with_name(f".old-{each.name}")))


def _seal(file: Path) -> None:
    """On the disk before `latest` shows it, and read-only, so that nobody saves over it by mistake."""
    if os.access(file, os.W_OK):
        with file.open("rb+") as opened:
            os.fsync(opened.fileno())
    file.chmod(file.stat().st_mode & ~(stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH))


def _remove(path: Path) -> None:
    def unprotected(remove: Callable[[str], object], name: str, _error: object) -> None:
        with suppress(OSError):  # Windows removes no read-only file
            Path(name).chmod(stat.S_IRWXU)
            remove(name)

    if path.is_symlink():
        path.unlink()
    elif path.exists():
        shutil.rmtree(path, onerror=unprotected)


def _point_latest_at(snapshot: Path, latest: Path) -> None:
    link = snapshot.with_name(f".link-{snapshot.name}")
    try:
        link.symlink_to(snapshot.name, target_is_directory=True)
    except OSError:  # some file systems, and Windows by default, allow no links
        shutil.copytree(snapshot, link)
    if latest.is_dir() and not latest.is_symlink():
        is_ours = Snapshot(latest).is_whole()
        latest.rename(snapshot.with_name(f"{'.old' if is_ours else 'latest-before'}-{snapshot.name}"))
    try:
        link.replace(latest)
    except OSError:  # Windows replaces no link to a folder, and no system puts a folder in a link's place
        if not latest.is_symlink():
            raise
        latest.unlink()
        link.replace(latest)
    _remove(snapshot.with_name(f".old-{snapshot.name}"))
