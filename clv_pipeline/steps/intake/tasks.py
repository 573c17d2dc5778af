"""The input, put among the working files."""

import shutil
from pathlib import Path

import pandas as pd
import pyarrow as pa
import tomlkit

from clv_models import Note
from clv_models.workflow import Result, list_candidates
from clv_pipeline.config import Settings
from clv_pipeline.errors import BadInput
from clv_pipeline.ingest import files
from clv_pipeline.ingest.opening import Version
from clv_pipeline.outputs.table_files import write_arrow_csv
from clv_pipeline.platform.atomic import write_atomically
from clv_pipeline.platform.compute import Compute
from clv_pipeline.platform.records import Intake, Lineage
from clv_pipeline.platform.refresh import CARRIED, Refresh
from clv_pipeline.platform.snapshots import snapshots_of
from clv_pipeline.platform.workspace import Workspace
from clv_pipeline.steps.intake.lineage import earlier_snapshots, shrinkage
from clv_pipeline.steps.intake.preparation import Prepared
from clv_pipeline.steps.intake.validation import Ingested


class Inspection(Result):
    """What was stored: its rows, used or not, and how they break the schema."""

    rows: int
    violations: list[str]


def store_upstream_table(workspace: Workspace, table: pd.DataFrame) -> Path:
    """As a file, it is read, hashed and kept as any other input is."""
    if any(name is not None and name not in table for name in table.index.names):
        table = table.reset_index()
    # Parquet takes one type for a column, and an object column can mix them.
    table = table.rename(columns=str)
    texts = table.astype({name: "str" for name, kind in table.dtypes.items() if kind == "object"})
    write_atomically(file := workspace.root / "data" / "upstream.parquet", texts.to_parquet(index=False))
    return file


def take_in(refresh: Refresh, prepared: Prepared, allow_shrink: bool) -> None:
    result = prepared.ingested
    settings, dataset, orders = result.settings, result.dataset, result.orders
    intake = Intake(
        settings=settings,
        summary=result.summary,
        warnings=result.notes,
        hash=result.hash,
        parts=len(orders.parts),
        end=str(orders.end),
        files=list(orders.files),
        fingerprint=prepared.fingerprint,
        stamps=prepared.stamps,
    )
    refresh.save(intake)
    refresh.save(_lineage(refresh, result, allow_shrink))
    customers, features = result.summary["customers"], result.summary.get("features", [])
    refresh.save(list_candidates(settings.options, result.table_columns, dataset.kind, customers, features))
    refresh.folder.put_table("arrivals", result.arrivals)
    for name in ("members", "calendar", "panel", "prices", "acquisition_spend", "acquisition_plan"):
        if (table := getattr(dataset, name)) is not None:
            refresh.folder.put_table(name, table)
    for number, part in enumerate(orders.parts):
        (folder := refresh.log(number)).path.mkdir(parents=True)
        for name, rows in (("orders", part.table), ("set_aside", part.set_aside)):
            if isinstance(rows, Path):
                rows.rename(folder.path / f"{name}.parquet")
            else:
                folder.put_table(name, rows.reset_index(drop=True))
    shutil.rmtree(refresh.path / "buckets", ignore_errors=True)
    _keep_for_reproduction(refresh.path / CARRIED, settings, result.versions)


def _lineage(refresh: Refresh, result: Ingested, allow_shrink: bool) -> Lineage:
    if not (earlier := earlier_snapshots(result, snapshots_of(refresh.workspace))):
        return Lineage(series=refresh.name)
    settings, before = result.settings, earlier[-1].summary
    shrunk = shrinkage(result.summary, settings.data.model_dump(), before, settings.refresh.max_shrink)
    allowed = Note("shrink_allowed", f"The input has shrunk, which was allowed: {'; '.join(shrunk)}.")
    return Lineage(
        series=before["series"],
        earlier=[each.name for each in earlier],
        shrunk=[] if allow_shrink else shrunk,
        warnings=[allowed] if shrunk else [],
    )


def inspect(refresh: Refresh, compute: Compute) -> Inspection:
    parts = list(compute.map(inspect_part, [(refresh, part) for part in range(refresh.intake.parts)]))
    return Inspection(
        rows=sum(each.rows for each in parts), violations=[one for each in parts for one in each.violations]
    )


def inspect_part(refresh: Refresh, part: int) -> Inspection:
    from clv_pipeline.outputs.schemas import ORDERS, violations  # slow to import

    orders, set_aside = refresh.log(part).table("orders"), refresh.log(part).table("set_aside", ["line"])
    return Inspection(rows=len(orders) + len(set_aside), violations=violations(ORDERS, orders))


def _keep_for_reproduction(folder: Path, settings: Settings, versions: dict[str, Version]) -> None:
    values = settings.model_dump(exclude_none=True, exclude={"refresh": True, "output": True, "mlflow": True})
    for name in ("scheduler", "workers"):
        values["compute"].pop(name, None)
    if settings.output.keep_input:
        values["data"].pop("database", None)
        for name, path in settings.data.paths.items():
            values["data"][name] = f"input/{name}{_copy(path, versions[name], folder / 'input' / name)}"
    comment = "# These results come again from: clv run --config THIS_FILE --out ANOTHER_FOLDER\n"
    write_atomically(folder / "clv.toml", comment + tomlkit.dumps(values))


def _copy(path: str, version: Version, folder: Path) -> str:
    """Returns what to add to the folder's path to read the copy."""
    folder.mkdir(parents=True)
    if version.rows is not None:
        _write_rows(version.rows, folder / "rows.csv.gz")
        return "/rows.csv.gz"
    originals = files.named_paths(path)
    for name, original in originals.items():
        for file in files.files_behind(original):
            copy = folder / name / file.relative_to(original)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, copy)
    if files.hash_of({name: folder / name for name in originals}) != version.hash:
        raise BadInput(f"{files.name_of(path)} changed while it was read. Run again once the export is complete.")
    if list(originals.values()) == [Path(path)]:
        return f"/{next(iter(originals))}"
    # A pattern would reach into a Delta table, but a folder would pass over files that only a pattern finds.
    if Path(path).is_dir() or any(each.is_dir() for each in originals.values()):
        return ""
    return "/**/*" if len(originals) > 1 else f"/{next(iter(originals))}"


def _write_rows(rows: pd.DataFrame, file: Path) -> None:
    with pa.CompressedOutputStream(str(file), "gzip") as stream:
        write_arrow_csv(pa.Table.from_arrays([pa.array(each) for _, each in rows.items()], list(rows)), stream, True)
