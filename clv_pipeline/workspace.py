"""The folder that `--out` names, and where things are in it."""

import json
import re
import uuid
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from clv_pipeline.errors import BadInput
from clv_pipeline.request import Request

WORKSPACE_VARIABLE = "CLV_WORKSPACE"
VERSION = 1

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


def write_atomically(path: Path, content: str | bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}")
    draft.write_bytes(content.encode() if isinstance(content, str) else content)
    draft.replace(path)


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
    def tracking_uri(self) -> str:
        return f"sqlite:///{self.mlflow / 'mlflow.db'}"

    @property
    def _state_file(self) -> Path:
        return self.dagster_home / "workspace.json"

    def create(self) -> None:
        self.state()  # a later release's workspace is refused before anything is written
        try:
            for folder in (self.reports, self.refreshes, self.mlflow):
                folder.mkdir(parents=True, exist_ok=True)
            if not (settings := self.dagster_home / "dagster.yaml").exists():
                settings.write_text(_INSTANCE_SETTINGS, encoding="utf-8")
            self.update()
        except OSError as error:
            raise BadInput(f"Can't write to {error.filename}: {error.strerror}. Choose another --out.") from error

    def state(self) -> dict[str, Any]:
        """The last `request`, the current `refresh`, and the `mlflow_url` that `clv ui` last served."""
        if not self._state_file.is_file():
            return {"version": VERSION}
        try:
            state = json.loads(self._state_file.read_bytes())
        except ValueError as error:
            raise BadInput(f"{self._state_file} is damaged. Delete it; it only remembers the last run.") from error
        if state["version"] > VERSION:
            raise BadInput(f"{self.root} is a workspace of a later release. Upgrade clv, or choose another --out.")
        return state

    def update(self, **changes: Any) -> None:
        write_atomically(self._state_file, json.dumps(self.state() | changes, indent=1))

    def remember(self, request: Request) -> None:
        self.update(request=asdict(request))

    def last_request(self) -> Request:
        """What a launch from the UI refreshes. In a new workspace that is its `clv.toml`, or else the demo."""
        if stored := self.state().get("request"):
            return Request(**stored | {"overrides": tuple(stored["overrides"])})
        return self.request(self.root)

    def request(
        self, folder: Path, input: str | None = None, config: str | None = None, overrides: tuple[str, ...] = ()
    ) -> Request:
        """The request for these arguments, which is the demo's where they name no data."""
        request = Request.in_folder(folder, input, config, overrides)
        if request.config is None and (data := request.settings().data).transactions is None:
            from clv_pipeline.demo import install_demo  # slow to import

            settings = install_demo(self.root / "data" / "demo", data.kind == "subscriptions")
            return Request(str(folder), None, str(settings), overrides)
        return request
