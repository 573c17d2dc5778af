"""The folder that `--out` names, and where things are in it."""

import datetime as dt
import json
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import filelock

from clv_pipeline.errors import BadInput
from clv_pipeline.platform.atomic import write_atomically
from clv_pipeline.platform.request import Request

WORKSPACE_VARIABLE = "CLV_WORKSPACE"
VERSION = 2
DEMO = Path("data", "demo")

_INSTANCE_SETTINGS = """\
telemetry:
  enabled: false
nux:
  enabled: false
# Capturing a step's output would take the terminal away from the progress display.
compute_logs:
  module: dagster._core.storage.noop_compute_log_manager
  class: NoOpComputeLogManager
"""


def is_demo(input: str | None) -> bool:
    return Path(str(input)).parent.parts[-2:] == DEMO.parts


def dated_name() -> str:
    """A name that sorts by time, in UTC."""
    now = dt.datetime.now(dt.UTC)
    return f"{now:%Y-%m-%dT%H%M%S}Z-{now.microsecond // 16:04x}"


@dataclass(frozen=True)
class Workspace:
    root: Path

    def __post_init__(self) -> None:
        # Dagster finds its settings by a glob, and both stores put the path in a URL as it is.
        if odd := re.search(r"[\[\]*?]|%[0-9A-Fa-f]{2}", str(self.root)):
            raise BadInput(
                f"The path {self.root} contains {odd[0]!r}, which Dagster can't work in. Choose another --out."
            )

    @property
    def reports(self) -> Path:
        return self.root / "reports"

    @property
    def latest(self) -> Path:
        return self.reports / "latest"

    @property
    def dagster_home(self) -> Path:
        return self.root / "dagster_home"

    @property
    def refreshes(self) -> Path:
        return self.dagster_home / "refreshes"

    @property
    def mlflow(self) -> Path:
        return self.root / "mlflow"

    @property
    def mlflow_database(self) -> Path:
        return self.mlflow / "mlflow.db"

    @property
    def tracking_uri(self) -> str:
        return f"sqlite:///{self.mlflow_database}"

    @property
    def _state_file(self) -> Path:
        return self.dagster_home / "workspace.json"

    def exists(self) -> bool:
        return os.path.isfile(self._state_file)  # noqa: PTH113 (Path's can raise)

    @contextmanager
    def locked(self, waiting: Callable[[], object] = lambda: None) -> Iterator[None]:
        """One refresh at a time. The system frees the lock of a process that was killed."""
        lock = self._lock("refresh")
        if self.is_busy():
            waiting()
        with lock:
            yield

    def is_busy(self) -> bool:
        if not self.exists():
            return False
        try:
            with self._lock("refresh").acquire(blocking=False):
                return False
        except filelock.Timeout:
            return True

    def _lock(self, name: str) -> filelock.BaseFileLock:
        return filelock.FileLock(self.dagster_home / f"{name}.lock", thread_local=False)

    def create(self) -> None:
        self.state()  # a later release's workspace is refused before anything is written
        try:
            for folder in (self.reports, self.refreshes, self.mlflow):
                folder.mkdir(parents=True, exist_ok=True)
            if not (settings := self.dagster_home / "dagster.yaml").exists():
                write_atomically(settings, _INSTANCE_SETTINGS)
            if not self.exists():
                self.update()
        except OSError as error:
            raise BadInput(f"Can't write to {error.filename}: {error.strerror}. Choose another --out.") from error

    def state(self) -> dict[str, Any]:
        """What the workspace remembers.

        Of refreshes: the last `request`, the current `refresh`, the last that `finished` and the last `failure`.
        Of `clv ui`: its `pinned` request, its start as `service`, and its `mlflow_url`.
        Of a team's Dagster instance: the `partitions` that were added to it.
        """
        if not self.exists():
            return {"version": VERSION}
        try:
            state = json.loads(self._state_file.read_bytes())
        except ValueError as error:
            raise BadInput(f"{self._state_file} is damaged. Delete it; it only remembers the last run.") from error
        if state["version"] > VERSION:
            raise BadInput(f"{self.root} is a workspace of a later release. Upgrade clv, or choose another --out.")
        return state

    def update(self, **changes: Any) -> None:
        with self._lock("workspace"):
            write_atomically(self._state_file, json.dumps(self.state() | changes | {"version": VERSION}, indent=1))

    def remember(self, request: Request) -> None:
        self.update(request=asdict(request))

    def pin(self, request: Request | None) -> None:
        """A pinned request stays that of `clv ui`, whatever is run beside it."""
        self.update(pinned=request and asdict(request), service=dated_name())

    def service_started(self) -> float:
        """When `clv ui` last started, in seconds since 1970, or 0."""
        name = self.state().get("service")
        return dt.datetime.fromisoformat(name.rpartition("-")[0].replace("-", "")).timestamp() if name else 0.0

    def last_request(self, or_pinned: bool = True) -> Request:
        """What a launch from the UI refreshes. In a new workspace that is its `clv.toml`, or else the demo."""
        state = self.state()
        if stored := (or_pinned and state.get("pinned")) or state.get("request"):
            return Request(**stored | {"overrides": tuple(stored["overrides"])})
        return self.request(self.root)

    def has_request(self) -> bool:
        """Whether there is anything to refresh but a demo that has yet to be made."""
        return "request" in self.state() or Request.in_folder(self.root, None, None, ()).config is not None

    def request(
        self, folder: Path, input: str | None = None, config: str | None = None, overrides: tuple[str, ...] = ()
    ) -> Request:
        """The request for these arguments, which is the demo's where they name no data."""
        request = Request.in_folder(folder, input, config, overrides)
        if request.config is None and (data := request.settings().data).transactions is None:
            from clv_pipeline.platform.demo import install_demo  # slow to import

            settings = install_demo(self.root / DEMO, data.kind == "subscriptions")
            return Request(str(folder), None, str(settings), overrides)
        return request
