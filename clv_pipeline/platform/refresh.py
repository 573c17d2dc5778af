"""The working files of a refresh, which its steps hand on to each other."""

import datetime as dt
import shutil
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import pandas as pd

from clv_models.workflow import WHOLE, Analysis, Dataset, Options, Result
from clv_pipeline.config import Settings
from clv_pipeline.platform.folder import Folder, ResultT
from clv_pipeline.platform.migration import migrate
from clv_pipeline.platform.records import Intake, Published
from clv_pipeline.platform.snapshots import Snapshot
from clv_pipeline.platform.workspace import Workspace

# The stages of MLflow's runs, and the folders of their plots.
BACKTEST, HOLDOUT, TRIAL, FINAL, BOOTSTRAP = "backtest", "holdout", "trial", "final", "bootstrap"
BUSINESS = "business"
# The folder whose files a snapshot gets as they are.
CARRIED = "carried"
_EVERY_PART = "cohorts/[!_]*/parts/*"


@lru_cache(maxsize=1)
def _on_worker(workspace: Workspace, name: str) -> "Refresh":
    return Refresh(workspace, name)


class Refresh(Analysis):
    """One reading of the input, with the settings as they were then, and all that is computed from it."""

    def __init__(self, workspace: Workspace, name: str) -> None:
        super().__init__()
        self.workspace, self.name, self.path = workspace, name, workspace.refreshes / name
        self.folder = Folder(self.path, f"Refresh {name}")
        migrate(self.folder)

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker's tasks share what they load."""
        return _on_worker, (self.workspace, self.name)

    @cached_property
    def intake(self) -> Intake:
        return self.load(Intake)

    @property
    def settings(self) -> Settings:
        return self.intake.settings

    @cached_property
    def options(self) -> Options:
        return self.settings.options

    @property
    def kind(self) -> Any:
        return self.intake.summary["kind"]

    @property
    def end(self) -> pd.Timestamp:
        return pd.Timestamp(self.intake.end)

    def of(self, key: str) -> Folder:
        """A cohort's folder, or with no key the refresh's own."""
        return Folder(self.path / "cohorts" / key, f"Cohort {key}") if key else self.folder

    def log(self, part: int) -> Folder:
        """With its `orders` and the rows that were `set_aside`."""
        return self.folder.within(f"log/{part}")

    def part(self, key: str, part: int) -> Folder:
        return self.of(key).within(f"parts/{part}")

    def save(self, result: Result, key: str = "", name: str = "") -> None:
        self.of(key).save(result, name)

    def load(self, kind: type[ResultT], key: str = "", name: str = "") -> ResultT:
        return self.of(key).load(kind, name)

    def has(self, kind: type[Result], key: str = "", name: str = "") -> bool:
        return self.of(key).has(kind, name)

    def save_values(self, values: pd.DataFrame, key: str, part: int) -> None:
        self.part(key, part).put_table("values", values)

    def values(self, key: str, part: int, columns: Sequence[str] | None = None) -> pd.DataFrame:
        return self.part(key, part).table("values", columns)

    def value_columns(self, key: str, part: int) -> list[str]:
        return self.part(key, part).columns_of("values")

    def members(self, key: str, part: int) -> pd.DataFrame | None:
        return self.part(key, part).optional_table("members")

    def acquisition_table(self, name: str) -> pd.DataFrame | None:
        return self.folder.optional_table(name)

    def dataset(self, key: str, part: int = 0) -> Dataset:
        folder = self.part(key, part)
        if key == WHOLE and not folder.path.exists():
            return self.whole_dataset()
        return self._dataset(folder, "orders-*.parquet")

    def whole_dataset(self) -> Dataset:
        dataset = self._dataset(self.folder, f"{_EVERY_PART}/orders-*.parquet")
        # The parts' members have the covariates that came with the cohorts too.
        members = [pd.read_parquet(each) for each in sorted(self.path.glob(f"{_EVERY_PART}/members.parquet"))]
        return replace(dataset, members=pd.concat(members)) if members else dataset

    def _dataset(self, folder: Folder, pattern: str) -> Dataset:
        parts = [pd.read_parquet(each) for each in sorted(folder.path.glob(pattern))]
        # Members who have signed up may all be yet to buy.
        orders = pd.concat(parts or [self.log(0).table("orders")[:0]], ignore_index=True)
        members, panel = folder.optional_table("members"), folder.optional_table("panel")
        calendar, prices = self.folder.optional_table("calendar"), self.folder.optional_table("prices")
        return Dataset(self.end, orders, members, calendar, panel, prices)

    def remove_others(self) -> None:
        """Delete the working files of all refreshes but this one, the current one, and that of the latest results.

        One that has no intake may still be being read, so it stays for a day.
        """
        state, yesterday = self.workspace.state(), f"{dt.datetime.now(dt.UTC) - dt.timedelta(days=1):%Y-%m-%dT%H}"
        kept = {self.name, state.get("refresh")}
        if not self.has(Published) and (latest := Snapshot(self.workspace.latest)).is_whole():
            kept.add(latest.summary["run_ids"]["refresh"])
        for other in self.workspace.refreshes.iterdir():
            was_read = Folder(other, "").has(Intake) or (other / "input.json").exists()
            if other.name not in kept and (was_read or other.name < yesterday):
                shutil.rmtree(other, ignore_errors=True)
