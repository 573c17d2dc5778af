"""The way to MLflow: the workspace's own store, or another."""

import logging
import os
import sys
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mlflow import MlflowClient

# MLflow otherwise opens in its view for language models.
TRAINING_VIEW = "?workflowType=machine_learning"
# MLflow's own defaults wait for minutes on a server that is down, and draw over the progress display.
_ENVIRONMENT = {
    "MLFLOW_LOGGING_LEVEL": "ERROR",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2",
    "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "20",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
}


def client_for(uri: str, own_store: Path | None = None) -> "MlflowClient":
    """`own_store` is the database, where it is the workspace's own."""
    _configure()
    from mlflow import MlflowClient  # slow to import

    if own_store is not None:
        create_store(own_store)
    return MlflowClient(uri, uri)


def import_mlflow() -> None:
    """It takes seconds, whatever the settings are."""
    _configure()
    import mlflow.pyfunc  # noqa: F401


def create_store(store: Path) -> None:
    """Under another name first, as a database whose tables were only half made can't be opened again."""
    if store.exists():
        return
    _configure()
    import sqlalchemy as sa
    from mlflow.store.db.utils import _initialize_tables

    with tempfile.TemporaryDirectory(prefix=".new", dir=store.parent) as folder:
        engine = sa.create_engine(f"sqlite:///{Path(folder) / store.name}")
        sa.event.listen(engine, "connect", lambda connection, _: connection.execute("PRAGMA synchronous = OFF"))
        _initialize_tables(engine)
        engine.dispose()
        if not store.exists():
            (Path(folder) / store.name).replace(store)


def is_scoring_server() -> bool:
    return os.environ.get("_MLFLOW_IS_IN_SERVING_ENVIRONMENT") == "true"


def read_served_csv_as_text() -> None:
    """If this process is MLflow's scoring server, have it leave a CSV's cells as they are, for our reader.

    It would read the ids 007 and 7 as one number, and the id NA as none. Its own cure is a signature of the input, but
    that drops every column which it doesn't name, and refuses the ids of a DataFrame that are numbers.
    """
    if (server := sys.modules.get("mlflow.pyfunc.scoring_server")) is None:
        return
    import pandas as pd

    def parse(csv_input: Any, schema: Any = None) -> pd.DataFrame:
        if schema is not None:  # it is another model's
            return usual(csv_input, schema)
        return pd.read_csv(csv_input, dtype="str", keep_default_na=False)

    usual = vars(server).setdefault("_usual_parse_csv_input", server.parse_csv_input)
    vars(server)["parse_csv_input"] = parse


def _configure() -> None:
    """Before MLflow is imported, which is when it reads some of these."""
    os.environ |= {"MLFLOW_DISABLE_TELEMETRY": "true", "MLFLOW_DISABLE_AGENT_HINT": "true"}
    for name, value in _ENVIRONMENT.items():
        os.environ.setdefault(name, value)
    for name in ("alembic", "urllib3"):
        logging.getLogger(name).setLevel(logging.ERROR)
