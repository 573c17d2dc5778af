"""Work that is the same in every refresh, and that a refresh in the tests' own process can do without.

Refreshes in processes of their own take no shortcut.
"""

import contextlib
import tempfile
from functools import cache
from pathlib import Path
from unittest.mock import patch

from matplotlib.backends.backend_agg import FigureCanvasAgg

from clv_pipeline.platform.mlflow_store import create_store


@contextlib.contextmanager
def shortcuts():
    """Figures are made but not drawn, and MLflow's empty database is copied."""
    with (
        patch("clv_pipeline.outputs.rendering._drawn", lambda figure, _: _small_canvas(figure)),
        patch("clv_pipeline.platform.mlflow_store.create_store", copy_empty_store),
    ):
        yield


def copy_empty_store(store):
    if not store.exists():
        store.write_bytes(_empty_store())


@cache
def _empty_store():
    with tempfile.TemporaryDirectory() as folder:
        create_store(store := Path(folder) / "mlflow.db")
        return store.read_bytes()


def _small_canvas(figure):
    figure.set_dpi(30)
    canvas = FigureCanvasAgg(figure)
    canvas.get_renderer()
    return canvas
