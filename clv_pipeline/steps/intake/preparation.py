"""Before a refresh: is there anything new, and can it be read? It needs no Dagster, which is slow to load."""

import hashlib
import json
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from clv_pipeline.config import Computing, Settings, is_in_database
from clv_pipeline.errors import BadInput
from clv_pipeline.ingest import files
from clv_pipeline.platform.compute import Compute
from clv_pipeline.platform.recorder import Recorder
from clv_pipeline.platform.snapshots import Snapshot
from clv_pipeline.platform.versions import versions
from clv_pipeline.platform.workspace import Workspace, dated_name
from clv_pipeline.steps.intake.validation import Ingested, ingest, joint_hash

# With less work than this, the workers' imports would take longer than they save.
_FEW_FAMILIES, _FEW_CUSTOMERS = 2, 20_000


@dataclass(frozen=True)
class Prepared:
    name: str
    """Of the refresh."""
    ingested: Ingested
    fingerprint: str
    stamps: str


def prepare(
    workspace: Workspace, settings: Settings, connect: Callable[[Computing], Compute], only_if_changed: bool
) -> Prepared | None:
    """None where the latest results are those of this input, these settings and this code."""
    name, stamps, paths = dated_name(), stamps_of(settings), settings.data.paths.values()
    published = _finished(workspace).get("fingerprint") if only_if_changed else None
    if published and paths and not any(map(is_in_database, paths)):  # a database must be read to tell
        input_hash = joint_hash(files.hash_of(files.named_paths(each)) for each in paths)
        if _fingerprint(settings, input_hash) == published:
            return None
    try:
        scratch = workspace.refreshes / name / "buckets"
        ingested = ingest(settings, scratch, connect(settings.compute), to_run=True)
        if settings.output.table:
            from clv_pipeline.outputs.export import require_own_table  # slow to import

            require_own_table(str(settings.data.database), settings.output.table)
    except BaseException:
        discard(workspace, name)
        raise
    if (fingerprint := _fingerprint(settings, ingested.hash)) == published:
        discard(workspace, name)
        return None
    return Prepared(name, ingested, fingerprint, stamps)


def warm_up(workspace: Workspace, prepared: Prepared, compute: Compute) -> None:
    """Let other processes do their imports, while this one loads Dagster and stores the input."""
    ingested, modules = prepared.ingested, ["clv_pipeline.steps.preloaded"]
    settings, families = ingested.settings, ingested.settings.models.families
    if families == "all" and ingested.dataset.kind == "orders":
        modules += ["lightgbm", "arviz_stats.base", "statsmodels.tsa.holtwinters"]
    is_small = families != "all" and len(families) <= _FEW_FAMILIES and ingested.summary["customers"] < _FEW_CUSTOMERS
    stays_here = is_small and not (settings.compute.workers or settings.models.variants)
    recorder = Recorder(settings.mlflow.uri, workspace.mlflow, settings.mlflow.experiment)
    compute.warm_up(None if stays_here else modules, recorder.warm_up)


def discard(workspace: Workspace, name: str) -> None:
    shutil.rmtree(workspace.refreshes / name, ignore_errors=True)


def input_files(settings: Settings) -> list[Path]:
    return [file for path in settings.data.paths.values() if not is_in_database(path) for file in files.paths_of(path)]


def current_stamps(settings: Settings) -> str:
    """A quick sign of whether the input or the settings have changed."""
    return _digest(files.stamps_of(input_files(settings)), settings.model_dump(), *watched_row(settings))


def watched_row(settings: Settings) -> list[str]:
    """What `refresh.watch_query` gives now."""
    if not (settings.refresh.watch and settings.refresh.watch_query):
        return []
    from clv_pipeline.platform.database import query, reading  # slow to import

    with reading(str(settings.data.database), "run refresh.watch_query") as connection:
        return [str(value) for value in connection.execute(query(settings.refresh.watch_query)).first() or ()]


def stamps_of(settings: Settings) -> str:
    """As `current_stamps`, but empty where a file is missing or can't be read."""
    try:
        return current_stamps(settings)
    except (OSError, BadInput):
        return ""


def _finished(workspace: Workspace) -> dict[str, str]:
    finished = workspace.state().get("finished", {})
    latest = Snapshot(workspace.latest)
    return finished if latest.is_whole() and latest.summary["run_ids"]["refresh"] == finished.get("refresh") else {}


def _fingerprint(settings: Settings, input_hash: str) -> str:
    return _digest(input_hash, settings.model_dump(), versions())


def _digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()
