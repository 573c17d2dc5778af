"""The workspace, as the resource that every asset takes."""

from pathlib import Path

import dagster as dg

from clv_pipeline.errors import BadInput
from clv_pipeline.resources.storage import Refresh, dated_name
from clv_pipeline.resources.tracking import Tracking
from clv_pipeline.workspace import Workspace

REFRESH_TAG = "clv/refresh"


class Store:
    """One run's hold on the workspace. Its steps share one process, so what one loads the next can use."""

    def __init__(self, workspace: Workspace, refresh_name: str | None) -> None:
        self.workspace = workspace
        self.tracking = Tracking(workspace)
        self._refresh = None if refresh_name is None else Refresh(workspace, refresh_name)

    @property
    def refresh(self) -> Refresh:
        """The one that the run's tag names, or else the workspace's current one."""
        if self._refresh is None:
            if (name := self.workspace.state().get("refresh")) is None:
                raise BadInput("No orders have been read into this workspace yet. Launch `refresh`.")
            self._refresh = Refresh(self.workspace, name)
        return self._refresh

    def begin_refresh(self) -> Refresh:
        self._refresh = Refresh(self.workspace, dated_name())
        return self._refresh


class StoreResource(dg.ConfigurableResource):
    """The workspace's working files and its MLflow store."""

    root: str

    def create_resource(self, context: dg.InitResourceContext) -> Store:
        workspace = Workspace(Path(self.root))
        workspace.create()
        return Store(workspace, context.run.tags.get(REFRESH_TAG) if context.run else None)
