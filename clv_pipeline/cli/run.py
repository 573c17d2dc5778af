"""`clv run`: one refresh, unless there is nothing new."""

import sys
import time
from contextlib import ExitStack
from functools import cache

from clv_pipeline.cli import display
from clv_pipeline.config import Computing
from clv_pipeline.errors import BadInput
from clv_pipeline.ingest.files import name_of
from clv_pipeline.platform.compute import Aside, Compute, compute_for
from clv_pipeline.platform.request import Request
from clv_pipeline.platform.snapshots import Snapshot
from clv_pipeline.platform.workspace import Workspace, is_demo
from clv_pipeline.steps.intake.preparation import Prepared, discard, prepare, warm_up

_INTERRUPTED = 130


def run_refresh(
    workspace: Workspace, request: Request, force: bool = False, allow_shrink: bool = False, aside: Aside | None = None
) -> None:
    try:
        with ExitStack() as stack:
            _refresh(stack, workspace, request, force, allow_shrink, aside)
    except KeyboardInterrupt:
        print("\nStopped. The latest results are whole.", file=sys.stderr)
        sys.exit(_INTERRUPTED)


def _refresh(
    stack: ExitStack, workspace: Workspace, request: Request, force: bool, allow_shrink: bool, aside: Aside | None
) -> None:
    @cache
    def connect(computing: Computing) -> Compute:
        stack.callback((compute := compute_for(computing, aside)).close)
        return compute

    def read() -> list[Prepared]:
        return list(filter(None, [prepare(workspace, settings, connect, only_if_changed=not force)]))

    started, settings = time.perf_counter(), request.settings()
    if is_demo(settings.data.transactions) and not (force or request.input):
        _spare_real_results(workspace)
    prepared = [] if workspace.exists() else read()  # bad input is refused before a workspace is made
    workspace.create()
    stack.enter_context(workspace.locked(lambda: print("Waiting for another refresh to end ...", flush=True)))
    if prepared and "refresh" in workspace.state():  # another run came first
        discard(workspace, prepared.pop().name)
    if not (prepared := prepared or read()):
        workspace.remember(request)
        print("Nothing has changed: the input and the settings are those of the latest results. --force runs again.\n")
        display.show_results(Snapshot(workspace.latest).summary, settings, workspace)
        return

    warm_up(workspace, prepared[0], compute := connect(settings.compute))
    display.show_input(request, settings, prepared[0].ingested.summary)
    with display.progress_shown(started):
        from clv_pipeline.cli.runner import refresh  # slow to import

        problem = refresh(workspace, request, prepared, compute, allow_shrink, started)
    summary = Snapshot(workspace.latest).summary
    late = [problem] if problem and problem not in summary["warnings"] + summary["remarks"] else []
    display.show_results(summary | {"warnings": summary["warnings"] + late}, settings, workspace)


def _spare_real_results(workspace: Workspace) -> None:
    latest = Snapshot(workspace.latest)
    if latest.is_whole() and not is_demo(input := latest.summary["settings"]["data"]["transactions"]):
        raise BadInput(
            f"No input was named, and the demo would replace the latest results, which are of {name_of(input)}. "
            "Name the input, or run the demo elsewhere with --out demo, or here with --force."
        )
