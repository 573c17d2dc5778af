"""What `clv ui` prints of the refreshes that Dagster runs, for whoever watches its terminal or its log."""

import sys
import time

from clv_pipeline.cli import display
from clv_pipeline.config import Settings
from clv_pipeline.platform.snapshots import Snapshot
from clv_pipeline.platform.workspace import Workspace


class News:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace, self._known = workspace, workspace.state()

    def show(self) -> None:
        """What has happened since the last call."""
        state, now = self._workspace.state(), time.strftime("%Y-%m-%d %H:%M")
        changed, self._known = {name for name in state if state[name] != self._known.get(name)}, state
        if "refresh" in changed:
            print(f"\n{now}  Refreshing ...")
        if "failure" in changed:
            print(f"\n{now}  A refresh failed. {state['failure']['message']}")
        if "finished" in changed:
            print(f"\n{now}  Published.")
            summary = Snapshot(self._workspace.latest).summary
            display.show_results(summary, Settings.model_validate(summary["settings"]), self._workspace, is_served=True)
        sys.stdout.flush()
