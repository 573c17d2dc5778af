"""Dagster's and MLflow's servers, on loopback, started and stopped together."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import psutil

from clv_pipeline.cli.news import News
from clv_pipeline.config import Settings, is_in_database
from clv_pipeline.errors import BadInput
from clv_pipeline.ingest.files import name_of
from clv_pipeline.platform.mlflow_store import TRAINING_VIEW, create_store
from clv_pipeline.platform.recorder import Recorder
from clv_pipeline.platform.request import Request
from clv_pipeline.platform.workspace import WORKSPACE_VARIABLE, Workspace
from clv_pipeline.steps.intake.preparation import watched_row

_HOST = "127.0.0.1"
_LOG = "server.log"
_SECONDS_TO_STOP = 20
_NOTHING_LEAVES = {
    "DAGSTER_DISABLE_TELEMETRY": "1",
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "DO_NOT_TRACK": "true",
}


def serve(workspace: Workspace, request: Request | None, dagster_port: int, mlflow_port: int) -> None:
    if dagster_port == mlflow_port:
        raise BadInput("--dagster-port and --mlflow-port must differ.")
    standing = request or (workspace.last_request(or_pinned=False) if workspace.has_request() else None)
    settings = standing.settings() if standing else Settings()
    if settings.refresh.schedule:
        from clv_pipeline.steps.triggers import require_cron  # slow to import

        require_cron(settings)
    watched_row(settings)  # a faulty query is named now, and not only on the sensor's page
    # A server of the user's own needs none from us.
    remote = settings.mlflow.uri if str(settings.mlflow.uri).startswith("http") else None
    _require_free(dagster_port, "--dagster-port")
    if not remote:
        _require_free(mlflow_port, "--mlflow-port")
    workspace.create()
    if request is not None:
        workspace.remember(request)
    workspace.pin(standing if request or settings.refresh.schedule else None)
    workspace.update(mlflow_url=f"http://{_HOST}:{mlflow_port}")

    commands = {"Dagster": (["dagster", "dev", "-m", "clv_pipeline.definitions"], dagster_port, workspace.dagster_home)}
    if not remote:
        store = settings.mlflow.uri or workspace.tracking_uri
        create_store(workspace.mlflow_database)
        mlflow = ["mlflow", "server", "--backend-store-uri", store, "--workers", "1", "--no-serve-artifacts"]
        mlflow += ["--default-artifact-root", (workspace.mlflow / "artifacts").as_uri()]
        commands["MLflow"] = mlflow, mlflow_port, workspace.mlflow
    # SIGINT too: a shell ignores it for background jobs, and the servers would inherit that.
    for stop in {signal.SIGINT, signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM)}:
        signal.signal(stop, signal.default_int_handler)
    print(f"Starting {' and '.join(commands)} ...", flush=True)
    with contextlib.suppress(KeyboardInterrupt), contextlib.ExitStack() as stack:
        servers = {
            name: stack.enter_context(_running(command, port, workspace, folder / _LOG))
            for name, (command, port, folder) in commands.items()
        }
        runs_page = _runs_page(workspace, settings)
        announced, news = False, News(workspace)
        while not (stopped := [name for name, server in servers.items() if server.poll() is not None]):
            if not announced and (announced := all(_answers(port) for _, port, _ in commands.values())):
                print(f"Dagster  http://{_HOST}:{dagster_port}  (launch the job `refresh` to refresh everything)")
                print(f"MLflow   {remote or f'http://{_HOST}:{mlflow_port}'}/#/{runs_page}{TRAINING_VIEW}")
                print(f"{_triggers(settings, standing)}Press Ctrl-C to stop.", flush=True)
            news.show()
            time.sleep(0.3)
        sys.exit(f"Error: {stopped[0]} stopped. Its log is {commands[stopped[0]][2] / _LOG}.")


def _runs_page(workspace: Workspace, settings: Settings) -> str:
    """MLflow's list of experiments leads to its view for language models, whatever an experiment's kind."""
    try:
        experiment = Recorder(settings.mlflow.uri, workspace.mlflow, settings.mlflow.experiment).experiment_id()
    except Exception:  # a store can fail in any way, and a refresh will say how
        return "experiments"
    return f"experiments/{experiment}/runs"


def _triggers(settings: Settings, request: Request | None) -> str:
    options, watched = settings.refresh, [each for each in settings.data.paths.values() if not is_in_database(each)]
    when = [f"on the schedule `{options.schedule}` ({options.timezone})"] if options.schedule else []
    if options.watch and (watched or options.watch_query):
        when.append(f"when the input is new and has rested for {options.settle_seconds:g} seconds")
    flags = "".join(f" --set {each}" for each in request.overrides) if request else ""
    return f"It refreshes {name_of(settings.data.transactions)}{flags} {', and '.join(when)}.\n" * bool(when)


@contextlib.contextmanager
def _running(command: list[str], port: int, workspace: Workspace, log: Path) -> Iterator[subprocess.Popen[bytes]]:
    environment = (
        os.environ
        | _NOTHING_LEAVES
        | {
            WORKSPACE_VARIABLE: str(workspace.root),
            "DAGSTER_HOME": str(workspace.dagster_home),
            # MLflow's background jobs serve language models, and cost several processes.
            "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
        }
    )
    with log.open("wb") as output:
        server = subprocess.Popen(
            [sys.executable, "-m", *command, "--host", _HOST, "--port", str(port)],
            cwd=workspace.dagster_home,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    try:
        yield server
    finally:
        _stop(server)


def _stop(server: subprocess.Popen[bytes]) -> None:
    """Both servers start helpers. Windows has no process groups, so they are listed while they still have a parent."""
    helpers: list[psutil.Process] = []
    with contextlib.suppress(psutil.Error):
        helpers = psutil.Process(server.pid).children(recursive=True) if server.poll() is None else []
    server.terminate()
    with contextlib.suppress(subprocess.TimeoutExpired, KeyboardInterrupt):
        server.wait(_SECONDS_TO_STOP)
    if hasattr(os, "killpg"):  # it reaches the helpers of a server that has died, too
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(server.pid, signal.SIGKILL)
    for each in helpers:
        with contextlib.suppress(psutil.Error):
            each.kill()
    server.kill()
    server.wait()


def _require_free(port: int, option: str) -> None:
    try:
        socket.create_server((_HOST, port)).close()
    except OSError as error:
        raise BadInput(
            f"Port {port} is busy or not allowed. Stop what uses it, or choose another with {option}."
        ) from error


def _answers(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((_HOST, port)) == 0
