"""The working files behind the latest results, for the commands that ask further questions of them."""

from clv_pipeline.errors import BadInput
from clv_pipeline.platform.records import Intake
from clv_pipeline.platform.refresh import Refresh
from clv_pipeline.platform.snapshots import Snapshot
from clv_pipeline.platform.workspace import Workspace


def published_refresh(workspace: Workspace) -> Refresh:
    try:
        refresh = Refresh(workspace, Snapshot(workspace.latest).summary["run_ids"]["refresh"])
    except OSError as error:
        raise BadInput(
            f"{workspace.root} has no results yet. Run `clv run` first, or name the workspace with --out."
        ) from error
    if not refresh.has(Intake):
        raise BadInput(f"The working files of {workspace.latest} are gone. Run `clv run` again.")
    return refresh
