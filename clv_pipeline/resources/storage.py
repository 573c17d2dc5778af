"""The working files of a refresh, which its steps hand on to each other. They are JSON, Parquet and PNG."""

import datetime as dt
import json
import shutil
import uuid
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

import clv_models as clv
from clv_models.evaluation.blending import further_holdouts
from clv_pipeline.config import Settings
from clv_pipeline.errors import BadInput
from clv_pipeline.stages.benchmark import Choice
from clv_pipeline.stages.candidates import Candidate
from clv_pipeline.stages.cohorts import Cohort, Plan
from clv_pipeline.stages.dataset import TABLES, Dataset
from clv_pipeline.stages.fitting import Attempt
from clv_pipeline.stages.seasons import Pattern
from clv_pipeline.workspace import Workspace, write_atomically

HOLDOUT, FINAL, BOOTSTRAP = "holdout", "final", "bootstrap"
# Fits at further split dates, and to all the data by families that aren't the choice itself.
TRIAL, FAMILIES = "trial", "families"


def dated_name() -> str:
    """A unique name that sorts by time, in UTC."""
    return f"{dt.datetime.now(dt.UTC):%Y-%m-%dT%H%M%S}Z-{uuid.uuid4().hex[:4]}"


class Folder:
    """Values by name, such as `holdout/nbd`."""

    def __init__(self, path: Path, title: str) -> None:
        self.path = path
        self._title = title

    def has(self, name: str) -> bool:
        return any((self.path / f"{name}.{kind}").exists() for kind in ("json", "parquet"))

    def put(self, name: str, value: Any) -> None:
        write_atomically(self.path / f"{name}.json", json.dumps(value, indent=1))

    def get(self, name: str) -> Any:
        return json.loads(self._existing(name, "json").read_text(encoding="utf-8"))

    def put_table(self, name: str, table: pd.DataFrame) -> None:
        write_atomically(self.path / f"{name}.parquet", table.to_parquet())

    def table(self, name: str) -> pd.DataFrame:
        return pd.read_parquet(self._existing(name, "parquet"))

    def put_dataset(self, dataset: Dataset) -> None:
        for name in TABLES:
            if (table := getattr(dataset, name)) is not None:
                self.put_table(name, table)
        self.put("end", str(dataset.end))

    def dataset(self) -> Dataset:
        return Dataset(pd.Timestamp(self.get("end")), **{name: self.table(name) for name in TABLES if self.has(name)})

    def fit_file(self, name: str) -> Path:
        return self.path / f"{name}.fit.json"

    def put_attempt(self, name: str, attempt: Attempt) -> None:
        self.put(name, vars(attempt) | {"fit": attempt.fit is not None})
        if attempt.fit is not None:
            attempt.fit.save(self.fit_file(name))

    def attempt(self, name: str) -> Attempt:
        stored = Attempt(**self.get(name))
        return replace(stored, fit=clv.load(self.fit_file(name)) if stored.fit else None)

    def put_plots(self, name: str, plots: dict[str, bytes]) -> list[Path]:
        files = {self.path / name / f"{plot}.png": image for plot, image in plots.items()}
        for file, image in files.items():
            write_atomically(file, image)
        return list(files)

    def plots(self, name: str) -> dict[str, bytes]:
        return {file.stem: file.read_bytes() for file in (self.path / name).glob("*.png")}

    def _existing(self, name: str, kind: str) -> Path:
        if not (file := self.path / f"{name}.{kind}").exists():
            raise BadInput(f"{self._title} has no {name!r} yet. Materialise the assets upstream, or launch `refresh`.")
        return file


class Refresh(Folder):
    """One reading of the input, with the settings as they were then, and all that is computed from it."""

    def __init__(self, workspace: Workspace, name: str) -> None:
        super().__init__(workspace.refreshes / name, f"Refresh {name}")
        self.workspace = workspace
        self.name = name
        self._bases: dict[tuple[str, bool], clv.CustomerBase] = {}
        self._holdouts: dict[str, clv.Holdout] = {}
        self._further: dict[str, list[clv.Holdout]] = {}

    @cached_property
    def settings(self) -> Settings:
        return Settings.model_validate(self.get("settings"))

    @cached_property
    def input(self) -> dict[str, Any]:
        """The input's `summary` and `hash`."""
        return self.get("input")

    @property
    def is_contractual(self) -> bool:
        return self.input["summary"]["kind"] == "subscriptions"

    @cached_property
    def plan(self) -> Plan:
        return Plan.model_validate(self.get("cohorts"))

    @cached_property
    def candidates(self) -> list[Candidate]:
        return [Candidate.model_validate(each) for each in self.get("candidates")]

    def pattern(self, name: str) -> Pattern:
        return Pattern.model_validate(self.get("seasons")["patterns"][name])

    def cohort(self, key: str) -> Cohort:
        for cohort in self.plan.cohorts:
            if cohort.key == key:
                return cohort
        raise BadInput(f"Refresh {self.name} has no cohort {key!r}. Launch `refresh`.")

    def of(self, key: str) -> Folder:
        return Folder(self.path / "cohorts" / key, f"Cohort {key}")

    def base(self, cohort: Cohort, everybody: bool = False) -> clv.CustomerBase:
        """The customers that models are fitted to. With `data.start`, `everybody` adds those who have lapsed."""
        start = self.settings.data.start
        key = cohort.key, everybody and start is not None
        if key not in self._bases:
            self._bases[key] = self.of(cohort.key).dataset().since(start, keep_lapsed=everybody).base(self.settings)
        return self._bases[key]

    def holdout(self, cohort: Cohort) -> clv.Holdout | None:
        if cohort.split is not None and cohort.key not in self._holdouts:
            self._holdouts[cohort.key] = self.base(cohort).split(cohort.split)[1]
        return self._holdouts.get(cohort.key)

    def further_holdouts(self, cohort: Cohort) -> list[clv.Holdout]:
        """Those at other split dates, which only a blend needs."""
        if cohort.key not in self._further:
            holdout = self.holdout(cohort)
            blends = self.settings.models.blends and not self.is_contractual
            further = holdout and blends and further_holdouts(self.base(cohort), holdout)
            self._further[cohort.key] = further or []
        return self._further[cohort.key]

    def choice(self, cohort: Cohort) -> Choice:
        return Choice.model_validate(self.of(cohort.key).get("choice"))

    def family_attempts(self, cohort: Cohort) -> dict[str, Attempt]:
        """Each family's fit to all the data of the cohort, or of its lender."""
        source = self.of(cohort.parameters_from)
        return {name: source.attempt(f"{FAMILIES}/{name}") for name in source.get(f"{FINAL}/outcome")["families"]}

    def final_attempts(self, cohort: Cohort) -> dict[str, Attempt]:
        """The fits that value the cohort, by role. They may be another cohort's."""
        source = self.of(cohort.parameters_from)
        return {role: source.attempt(f"{FINAL}/{role}") for role in source.get(f"{FINAL}/outcome")["roles"]}

    def remove_earlier(self) -> None:
        """Drop the working files of earlier refreshes that were published, or given up long ago."""
        long_ago = f"{dt.datetime.now(dt.UTC) - dt.timedelta(days=7):%Y-%m-%d}"
        for other in self.workspace.refreshes.iterdir():
            if other.name < self.name and ((other / "published.json").exists() or other.name < long_ago):
                shutil.rmtree(other, ignore_errors=True)
