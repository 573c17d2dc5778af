"""What is written to MLflow, as plain data. It imports little, so that it can start early in a process of its own."""

import json
import math
import re
import tempfile
import time
import warnings
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit
from urllib.request import url2pathname

from clv_pipeline.platform.mlflow_store import client_for, import_mlflow

if TYPE_CHECKING:
    from mlflow import MlflowClient

PUBLISHED = "published"
# It tells MLflow that an experiment holds training runs, and no language model's traces.
_KIND_TAG, _KIND = "mlflow.experimentKind", "custom_model_development"
_WHEELS = "wheels"


@dataclass(frozen=True)
class Input:
    """A run's dataset. It says where the rows came from, and holds none."""

    name: str
    source: str
    hash: str
    profile: Mapping[str, Any]


@dataclass(frozen=True)
class Entry:
    """What is added to a run."""

    steps: Sequence[Mapping[str, Any]] = ()
    """For each step, values by name. Those that are finite numbers become metrics."""
    tags: Mapping[str, str] = field(default_factory=dict)
    params: Mapping[str, str] = field(default_factory=dict)
    files: Mapping[str, bytes] = field(default_factory=dict)
    status: str | None = None
    """That with which the run ends."""
    input: Input | None = None


@dataclass(frozen=True)
class Model:
    """A model for the registry: a module that loads it from a folder of `data`."""

    name: str
    module: str
    data: Path
    tags: Mapping[str, str]


@lru_cache(maxsize=1)
def _in_other_process(uri: str, folder: Path, experiment: str) -> "Recorder":
    return Recorder(uri, folder, experiment)


class Recorder:
    def __init__(self, uri: str | None, folder: Path, experiment: str) -> None:
        """Without a `uri`, the store is the workspace's own, in the `folder`."""
        self._given, self._folder, self._database = uri, folder, folder / "mlflow.db"
        self._name = experiment
        self.uri = uri or f"sqlite:///{self._database}"
        self._is_own = self.uri == f"sqlite:///{self._database}"
        self._artifacts: dict[str, Path] = {}
        self._unwritten: list[tuple[str, Entry]] = []

    def __reduce__(self) -> tuple[Any, ...]:
        """The calls in one process share a client."""
        return _in_other_process, (self._given, self._folder, self._name)

    @cached_property
    def _client(self) -> "MlflowClient":
        return client_for(self.uri, self._database if self._is_own else None)

    def warm_up(self) -> None:
        """The imports and a new store take seconds, in which other work can go on."""
        import_mlflow()
        self._client  # noqa: B018

    def experiment_id(self) -> str:
        return self._experiment

    @cached_property
    def _experiment(self) -> str:
        # A server decides where artifacts go.
        location = None if self.uri.startswith("http") else (self._folder / "artifacts").as_uri()
        found = self._client.get_experiment_by_name(self._name)
        if found is not None:
            if found.lifecycle_stage != "active":
                self._client.restore_experiment(found.experiment_id)
            if not self._is_own or found.artifact_location == location:
                if _KIND_TAG not in found.tags:
                    self._client.set_experiment_tag(found.experiment_id, _KIND_TAG, _KIND)
                return found.experiment_id
            # MLflow stores absolute paths, so a moved or copied workspace would write into the old folder.
            self._client.rename_experiment(found.experiment_id, f"{self._name} (before move {found.experiment_id})")
        return self._client.create_experiment(self._name, location, {_KIND_TAG: _KIND})

    def start(self, name: str, seconds: float, entry: Entry) -> str:
        """A new run, which began so many seconds ago. Its id comes first, and its entry is left to `catch_up`."""
        started = int((time.time() - seconds) * 1000)
        run = self._client.create_run(self._experiment, started, dict(entry.tags), name).info
        if self._is_own:
            self._artifacts[run.run_id] = Path(url2pathname(urlsplit(run.artifact_uri).path))
        self._unwritten.append((run.run_id, replace(entry, tags={})))
        return run.run_id

    def catch_up(self) -> None:
        while self._unwritten:
            self._write(*self._unwritten.pop(0))

    def add(self, run_id: str, entry: Entry) -> None:
        """It catches up first, so that ending an interrupted refresh leaves no other run open."""
        self.catch_up()
        self._write(run_id, entry)

    def _write(self, run_id: str, entry: Entry) -> None:
        from mlflow.entities import Param, RunTag

        metrics = [metric for step, values in enumerate(entry.steps) for metric in _metrics(values, step)]
        if metrics or entry.params or entry.tags:
            params, tags = (
                [Param(*each) for each in entry.params.items()],
                [RunTag(*each) for each in entry.tags.items()],
            )
            self._client.log_batch(run_id, metrics, params, tags)
        if entry.input:
            self._client.log_inputs(run_id, [_dataset_input(entry.input)])
        if run_id in self._artifacts:  # the client would read the whole run again, only to find this folder
            _write_files(entry.files, self._artifacts[run_id])
        elif entry.files:
            with tempfile.TemporaryDirectory() as folder:
                _write_files(entry.files, Path(folder))
                self._client.log_artifacts(run_id, folder)
        if entry.status:
            self._client.set_terminated(run_id, entry.status)

    def register(self, run_id: str, place: str, model: Model) -> str:
        """The model goes to that `place` among the run's artifacts. Returns the new version's address."""
        client = self._client
        with _saved(model.module, model.data) as folder:
            client.log_artifacts(run_id, folder, place)
        if not client.search_registered_models(f"name = '{model.name}'"):
            description = "Scores a purchase log: each customer's forecast and value."
            client.create_registered_model(model.name, description=description)
        source = f"{client.get_run(run_id).info.artifact_uri}/{place}"
        version = client.create_model_version(model.name, source, run_id, dict(model.tags)).version
        client.set_registered_model_alias(model.name, PUBLISHED, version)
        return f"models:/{model.name}/{version}"


def rehearse_saving() -> None:
    """The first model that a process saves takes most of a second more, which needn't be at the refresh's end."""
    with tempfile.TemporaryDirectory() as nothing, _saved(__name__, Path(nothing)):
        pass


@contextmanager
def _saved(module: str, data: Path) -> Iterator[str]:
    """The folder of a model, for a while."""
    import mlflow.pyfunc
    from mlflow.models import ModelSignature
    from mlflow.types import ParamSchema, ParamSpec

    from clv_pipeline.platform.wheel import scoring_requirements, write_wheel

    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*input example")  # it would hold customers' data
        wheel = write_wheel(Path(scratch) / _WHEELS)
        mlflow.pyfunc.save_model(
            folder := str(Path(scratch) / "model"),
            loader_module=module,
            data_path=str(data),
            signature=ModelSignature(params=ParamSchema([ParamSpec("end", "string", "")])),
            # MLflow installs from within the model's folder. On an index, the name clv may be another project's.
            pip_requirements=[f"{_WHEELS}/{wheel.name}", *scoring_requirements()],
        )
        wheel.parent.rename(Path(folder) / _WHEELS)
        yield folder


def _dataset_input(input: Input) -> Any:
    from mlflow.entities import Dataset, DatasetInput, InputTag

    # MLflow's digest has room for half of the hash.
    profile, source = json.dumps({"hash": input.hash, **input.profile}), json.dumps({"uri": input.source[:5000]})
    dataset = Dataset(input.name[:500], input.hash[:32], "local", source, profile=profile)
    return DatasetInput(dataset, [InputTag("mlflow.data.context", "training")])


def _write_files(files: Mapping[str, bytes], folder: Path) -> None:
    for name, content in files.items():
        folder.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def _metrics(values: Mapping[str, Any], step: int) -> list[Any]:
    """Those of the values that are finite numbers."""
    from mlflow.entities import Metric

    now = int(time.time() * 1000)
    numbers = {_metric_name(name): float(value) for name, value in values.items() if isinstance(value, Real)}
    return [Metric(name, number, now, step) for name, number in numbers.items() if math.isfinite(number)]


def _metric_name(name: str) -> str:
    """MLflow refuses brackets and the like, which effects have. A checksum keeps unlike names apart."""
    safe = re.sub(r"[^\w .-]|\.\.", "_", re.sub(r"\[(?:T\.)?([\w -]+)\]", r".\1", name), flags=re.ASCII)[:200]
    return (
        safe
        if re.fullmatch(r"[\w .-]+(\[(T\.)?[\w -]+\])?", name, re.ASCII)
        else f"{safe}-{zlib.crc32(name.encode()) % 2**16:04x}"
    )
