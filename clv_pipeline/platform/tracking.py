"""MLflow's record: a parent run for each refresh, and a child for each cohort, model and stage."""

import tempfile
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from functools import cached_property
from pathlib import Path
from typing import Any

from clv_models import Note
from clv_models.workflow import SKIPPED, Attempt
from clv_pipeline.config import is_in_database
from clv_pipeline.errors import without_passwords
from clv_pipeline.platform.compute import Compute
from clv_pipeline.platform.mlflow_store import TRAINING_VIEW
from clv_pipeline.platform.recorder import Entry, Input, Model, Recorder, rehearse_saving
from clv_pipeline.platform.records import MlflowProblem, MlflowRun
from clv_pipeline.platform.refresh import Refresh

_DEFAULT_URL = "http://127.0.0.1:5000"

Values = Mapping[str, Any]
Files = Mapping[str, bytes]


class Tracking:
    """Of one refresh. A run's id is None where it couldn't be recorded."""

    def __init__(self, refresh: Refresh, compute: Compute) -> None:
        self._refresh, self._compute = refresh, compute
        mlflow = refresh.settings.mlflow
        self._recorder = Recorder(mlflow.uri, refresh.workspace.mlflow, mlflow.experiment)
        self._pending: list[Future[Any]] = []

    @property
    def problem(self) -> str | None:
        """What went wrong, once all that was sent has been written."""
        self.finish_writing()
        return str(self._refresh.load(MlflowProblem).warning) if self._refresh.has(MlflowProblem) else None

    def finish_writing(self) -> None:
        """Only a new run's id is waited for. The rest is written while the refresh goes on."""
        while self._pending:
            self._result(self._pending.pop(0))

    @property
    def parent(self) -> str | None:
        return self._refresh.load(MlflowRun).id

    def url(self, run_id: str | None) -> str | None:
        """Where the server, or `clv ui`, shows the run."""
        return run_id and self._experiment_url and f"{self._experiment_url}/runs/{run_id}{TRAINING_VIEW}"

    @cached_property
    def _experiment_url(self) -> str | None:
        uri, own = self._recorder.uri, self._refresh.workspace.state().get("mlflow_url", _DEFAULT_URL)
        address, experiment = (
            uri.rstrip("/") if uri.startswith("http") else own,
            self._call(self._recorder.experiment_id),
        )
        return experiment and f"{address}/#/experiments/{experiment}"

    def start_refresh(self) -> str | None:
        summary = self._refresh.intake.summary
        entry = Entry([summary], self._tags | {"stage": "refresh"}, self._params, input=self._input)
        return self._start(f"{summary['as_of']} refresh", 0.0, entry)

    def prepare_to_register(self) -> None:
        """Call it where MLflow's process would stand idle."""
        if self._compute.has_aside:
            self._send(rehearse_saving)

    def record(
        self, cohort: str, stage: str, attempt: Attempt, values: Values | None = None, files: Files | None = None
    ) -> str | None:
        """A finished child run with further `values`, unless the attempt was skipped."""
        return self.record_steps(cohort, stage, [(attempt, values or {})], files)

    def record_steps(
        self, cohort: str, stage: str, steps: Sequence[tuple[Attempt, Values]], files: Files | None = None
    ) -> str | None:
        """One run for a model's attempts at several dates. It has failed if all have, and the last is summarised."""
        if not (attempts := [attempt for attempt, _ in steps if attempt.status != SKIPPED]):
            return None
        model, reasons = attempts[-1].model, dict.fromkeys(each.reason for each in attempts if each.reason)
        tags = {"mlflow.parentRunId": str(self.parent), "mlflow.note.content": " ".join(reasons)[:5000]}
        tags |= {"cohort": cohort, "model": model, "stage": stage}
        summaries = ({"summary.txt": each.fit.summary().encode()} for each in attempts[::-1] if each.fit is not None)
        entry = Entry(
            [{} if attempt.status == SKIPPED else {**_measures(attempt), **values} for attempt, values in steps],
            self._tags | tags,
            self._params,
            {**next(summaries, {}), **(files or {})},
            "FINISHED" if any(each.is_ok for each in attempts) else "FAILED",
        )
        name = " · ".join([cohort, model, stage, self._tags["as_of"]])
        return self._start(name, sum(each.seconds for each in attempts), entry)

    def add(
        self, run_id: str | None, values: Values, files: Files | None = None, tags: Mapping[str, str] | None = None
    ) -> None:
        if run_id is not None:
            self._send(self._recorder.add, run_id, Entry([values], tags or {}, files=files or {}))

    def end_refresh(self, status: str) -> None:
        self._call(self._recorder.add, self.parent, Entry(status=status))

    def register(self, snapshot: str, describe: Callable[[Path], Model]) -> str | None:
        """`describe` writes the model's data to a folder. Returns the new version's address."""
        with tempfile.TemporaryDirectory() as scratch:
            model = describe(Path(scratch) / "results")
            return self._call(self._recorder.register, self.parent, f"model/{snapshot}", model)

    @property
    def _input(self) -> Input:
        intake, data = self._refresh.intake, self._refresh.settings.data
        path = str(data.transactions)
        name, source = (path, f"{data.database} {path}") if is_in_database(path) else (Path(path).name, path)
        figures = {key: intake.summary[key] for key in ("customers", "purchases", "first_date", "as_of", "columns")}
        return Input(name, source, intake.hash, {"num_rows": intake.summary["rows_read"], **figures})

    @cached_property
    def _tags(self) -> dict[str, str]:
        refresh = self._refresh
        return {"refresh": refresh.name, "as_of": refresh.intake.summary["as_of"], "mlflow.source.name": "clv"}

    @cached_property
    def _params(self) -> dict[str, str]:
        settings = self._refresh.settings
        values = {"data_hash": self._refresh.intake.hash, "settings_hash": settings.digest()} | settings.flat()
        return {key: str(value)[:5000] for key, value in values.items() if value is not None}

    def _start(self, name: str, seconds: float, entry: Entry) -> str | None:
        run_id = self._call(self._recorder.start, name, seconds, entry)
        self._send(self._recorder.catch_up)
        return run_id

    def _send(self, method: Callable[..., object], *arguments: object) -> None:
        """The record is never worth the results. After its first failure, the refresh goes on without it."""
        while self._pending and self._pending[0].done():
            self._result(self._pending.pop(0))
        if not self._refresh.has(MlflowProblem):
            self._pending.append(self._compute.aside(method, *arguments))

    def _call(self, method: Callable[..., str | None], *arguments: object) -> str | None:
        return None if self.problem else self._result(self._compute.aside(method, *arguments))

    def _result(self, future: Future[Any]) -> Any:
        try:
            return future.result()
        except Exception as error:  # a store can fail in any way
            self._pending.clear()
            cause, uri = without_passwords(" ".join(str(error).split()))[:200], self._recorder.uri
            text = f"MLflow at {uri} failed, so its record of this refresh is missing or incomplete: {cause}"
            self._refresh.save(MlflowProblem(warning=Note("mlflow_failed", text)))
            return None


def _measures(attempt: Attempt) -> dict[str, Any]:
    measures = {"seconds": attempt.seconds}
    if (fit := attempt.fit) is None:
        return measures
    measures |= {name: getattr(fit, name) for name in ("log_likelihood", "aic", "bic", "kkt1", "kkt2", "on_boundary")}
    for (name, value), error in zip(fit.params.items(), fit.std_errors, strict=True):
        measures |= {f"estimate.{name}": value, f"std_error.{name}": error}
    return measures | fit.diagnostics
