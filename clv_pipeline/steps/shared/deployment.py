"""One business's place in a Dagster instance: its workspace, its settings, and the names that it goes by."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import dagster as dg

from clv_pipeline.errors import BadInput
from clv_pipeline.platform.request import Request
from clv_pipeline.platform.workspace import Workspace


@dataclass(frozen=True)
class Deployment:
    workspace: Workspace
    prefix: str | None = None
    """None under `clv run` and `clv ui`, whose instance is the workspace's own."""
    config: Path | None = None
    """The settings. Without them, a refresh repeats the workspace's last request."""
    orders: dg.AssetKey | None = None
    """An asset whose value is the input."""
    deps: tuple[dg.AssetKey, ...] = ()
    """Assets that write the files or tables which the settings name."""

    def __post_init__(self) -> None:
        if self.prefix is not None and not re.fullmatch(r"[A-Za-z]\w*", self.prefix, re.ASCII):
            raise BadInput(
                f"The prefix is {self.prefix!r}, but Dagster's names may have only letters, digits and underscores. "
                "Start it with a letter."
            )

    def key(self, asset: str) -> dg.AssetKey:
        return dg.AssetKey([self.prefix, asset] if self.prefix else asset)

    def name(self, name: str) -> str:
        """Of a job, sensor, schedule, resource, group or set of partitions."""
        return f"{self.prefix}_{name}" if self.prefix else name

    @property
    def upstream(self) -> list[dg.AssetKey]:
        return [*([self.orders] if self.orders else []), *self.deps]

    @property
    def refresh_tag(self) -> str:
        """The tag that says which refresh a run belongs to. One run can hold several businesses' assets."""
        return f"clv/{self.name('refresh')}"

    @property
    def asset_tags(self) -> dict[str, str]:
        """By which the jobs know their assets from any of a team's that are in a group of the same name."""
        return {"clv": self.prefix or "clv"}

    @property
    def job_tags(self) -> dict[str, str]:
        return {"clv/workspace": str(self.workspace.root)}

    def is_own_instance(self, instance: dg.DagsterInstance) -> bool:
        return (
            not instance.is_ephemeral
            and Path(instance.root_directory).resolve() == self.workspace.dagster_home.resolve()
        )

    def has_request(self) -> bool:
        return self.config is not None or self.workspace.has_request()

    def request(self) -> Request:
        """What a launch with no arguments refreshes."""
        if self.config is None:
            return self.workspace.last_request()
        request = Request(str(self.config.parent), None, self.config.name)
        # On a shared server, two businesses with one name would take turns as the published model.
        mlflow = request.settings().mlflow
        unnamed = [name for name in ("experiment", "model") if mlflow.uri and name not in mlflow.model_fields_set]
        return replace(request, overrides=tuple(f'mlflow.{name}="{self.prefix}"' for name in unnamed))
