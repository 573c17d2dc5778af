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

from clv_pipeline.errors import BadInput
from clv_pipeline.request import Request
from clv_pipeline.resources.tracking import TRAINING_VIEW
from clv_pipeline.workspace import WORKSPACE_VARIABLE, Workspace

_HOST = "127.0.0.1"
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
    _require_free(dagster_port, "--dagster-port")
    _require_free(mlflow_port, "--mlflow-port")
    workspace.create()
    if request is not None:
        workspace.remember(request)
    workspace.update(mlflow_url=f"http://{_HOST}:{mlflow_port}")

    dagster = ["dagster", "dev", "-m", "clv_pipeline.definitions"]
    mlflow = [
        "mlflow",
        "server",
        "--backend-store-uri",
        workspace.tracking_uri,
        "--workers",
        "1",
        "--no-serve-artifacts",
    ]
    mlflow += ["--default-artifact-root", (workspace.mlflow / "artifacts").as_uri()]
    # SIGINT too: a shell ignores it for background jobs, and the servers would inherit that.
    for stop in {signal.SIGINT, signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM)}:
        signal.signal(stop, signal.default_int_handler)
    print("Starting Dagster and MLflow ...", flush=True)
    logs = {"Dagster": workspace.dagster_home / "server.log", "MLflow": workspace.mlflow / "server.log"}
    with (
        contextlib.suppress(KeyboardInterrupt),
        _running(dagster, dagster_port, workspace, logs["Dagster"]) as first,
        _running(mlflow, mlflow_port, workspace, logs["MLflow"]) as second,
    ):
        servers, announced = {"Dagster": first, "MLflow": second}, False
        while not (stopped := [name for name, server in servers.items() if server.poll() is not None]):
            if not announced and _answers(dagster_port) and _answers(mlflow_port):
                print(f"Dagster  http://{_HOST}:{dagster_port}  (launch the job `refresh` to refresh everything)")
                print(
                    f"MLflow   http://{_HOST}:{mlflow_port}/#/experiments{TRAINING_VIEW}\nPress Ctrl-C to stop both.",
                    flush=True,
                )
                announced = True
            time.sleep(0.3)
        sys.exit(f"Error: {stopped[0]} stopped. Its log is {logs[stopped[0]]}.")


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
        server.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired, KeyboardInterrupt):
            server.wait(_SECONDS_TO_STOP)
        if hasattr(os, "killpg"):  # both servers start helpers, which share their process group
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(server.pid, signal.SIGKILL)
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
