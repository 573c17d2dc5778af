"""MLflow's record: a parent run for each refresh, and a child for each cohort, model and stage."""

import logging
import math
import os
import re
import time
import zlib
from collections.abc import Mapping
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

from clv_pipeline.resources.storage import TRIAL, Refresh
from clv_pipeline.stages.fitting import OK, Attempt
from clv_pipeline.workspace import Workspace

if TYPE_CHECKING:
    from mlflow import MlflowClient

EXPERIMENT = "clv"
# MLflow otherwise opens in its view for language models.
TRAINING_VIEW = "?workflowType=machine_learning"
_DEFAULT_URL = "http://127.0.0.1:5000"


class Tracking:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace

    @cached_property
    def _client(self) -> "MlflowClient":
        os.environ |= {"MLFLOW_DISABLE_TELEMETRY": "true", "MLFLOW_DISABLE_AGENT_HINT": "true"}
        os.environ.setdefault("MLFLOW_LOGGING_LEVEL", "ERROR")
        from mlflow import MlflowClient  # slow to import, and it reads the variables above

        logging.getLogger("alembic").setLevel(logging.WARNING)
        return MlflowClient(self._workspace.tracking_uri)

    @cached_property
    def experiment_id(self) -> str:
        location = (self._workspace.mlflow / "artifacts").as_uri()
        found = self._client.get_experiment_by_name(EXPERIMENT)
        if found is not None:
            if found.lifecycle_stage != "active":
                self._client.restore_experiment(found.experiment_id)
            if found.artifact_location == location:
                return found.experiment_id
            # MLflow stores absolute paths, so a moved or copied workspace would write into the old folder.
            self._client.rename_experiment(found.experiment_id, f"{EXPERIMENT} (before move {found.experiment_id})")
        return self._client.create_experiment(
            EXPERIMENT, location, {"mlflow.experimentKind": "custom_model_development"}
        )

    def url(self, run_id: str) -> str:
        """Where `clv ui` shows the run."""
        address = self._workspace.state().get("mlflow_url", _DEFAULT_URL)
        return f"{address}/#/experiments/{self.experiment_id}/runs/{run_id}{TRAINING_VIEW}"

    def start_refresh(self, refresh: Refresh) -> str:
        return self._start(f"refresh {refresh.name}", refresh, {"stage": "refresh"}, refresh.input["summary"])

    def record(self, refresh: Refresh, cohort: str, stage: str, attempt: Attempt) -> str:
        """A finished child run."""
        tags = {
            "mlflow.parentRunId": refresh.get("mlflow"),
            "mlflow.note.content": attempt.reason[:5000],
            "cohort": cohort,
            "model": attempt.model,
            "stage": stage,
        }
        values = {"seconds": attempt.seconds} | ({} if attempt.fit is None else _fit_metrics(attempt.fit))
        run_id = self._start(f"{cohort} · {attempt.model} · {stage}", refresh, tags, values)
        if attempt.fit is not None and not stage.startswith(TRIAL):  # there are many of those, and a file is slow
            self._client.log_text(run_id, attempt.fit.summary(), "summary.txt")
        self.end(run_id, attempt.status == OK)
        return run_id

    def log(self, run_id: str, values: Mapping[str, Any]) -> None:
        self._client.log_batch(run_id, _metrics(values))

    def attach(self, run_id: str, *paths: Path) -> None:
        for path in paths:
            self._client.log_artifact(run_id, str(path))

    def end(self, run_id: str, succeeded: bool) -> None:
        self._client.set_terminated(run_id, "FINISHED" if succeeded else "FAILED")

    def _start(self, name: str, refresh: Refresh, tags: dict[str, str], values: Mapping[str, Any]) -> str:
        client, experiment = self._client, self.experiment_id
        from mlflow.entities import Param

        hashes = {"data_hash": refresh.input["hash"], "settings_hash": refresh.settings.digest()}
        tags = {"refresh": refresh.name, "as_of": refresh.input["summary"]["as_of"], "mlflow.source.name": "clv"} | tags
        started = time.time() - values.get("seconds", 0)
        run_id = client.create_run(experiment, int(started * 1000), tags, name).info.run_id
        settings = {key: value for key, value in refresh.settings.flat().items() if value is not None}
        params = [Param(key, str(value)[:5000]) for key, value in (hashes | settings).items()]
        client.log_batch(run_id, _metrics(values), params)
        return run_id


def _metrics(values: Mapping[str, Any]) -> list[Any]:
    """Those of the values that are finite numbers."""
    from mlflow.entities import Metric

    now = int(time.time() * 1000)
    numbers = {_metric_name(name): float(value) for name, value in values.items() if isinstance(value, Real)}
    return [Metric(name, number, now, 0) for name, number in numbers.items() if math.isfinite(number)]


def _metric_name(name: str) -> str:
    """MLflow refuses brackets and the like, which effects have. A checksum keeps unlike names apart."""
    safe = re.sub(r"[^\w .-]|\.\.", "_", re.sub(r"\[(?:T\.)?([\w -]+)\]", r".\1", name), flags=re.ASCII)[:200]
    return (
        safe
        if re.fullmatch(r"[\w .-]+(\[(T\.)?[\w -]+\])?", name, re.ASCII)
        else f"{safe}-{zlib.crc32(name.encode()) % 2**16:04x}"
    )


def _fit_metrics(fit: Any) -> dict[str, Any]:
    names = ("log_likelihood", "aic", "bic", "kkt1", "kkt2", "on_boundary")
    return (
        {name: getattr(fit, name) for name in names}
        | fit.diagnostics
        | fit.params.add_prefix("estimate.").to_dict()
        | fit.std_errors.add_prefix("std_error.").to_dict()
    )
