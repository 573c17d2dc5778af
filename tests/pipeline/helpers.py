"""Running the product as a user does."""

import json
import subprocess
import sys
from pathlib import Path

import pandas as pd

from clv_pipeline.request import Request
from clv_pipeline.stages.ingest import ingest
from clv_pipeline.workspace import Workspace

CLEAN = """\
customer_id,date,amount
ann,2023-03-14,1200.50
bob,2023-03-20,20.00
ann,2023-04-02,80.00
bob,2023-05-15,5.25
bob,2023-05-15,10.00
ann,2023-05-21,-30.00
cy,2023-06-25,300.00
"""


def clv(*arguments, cwd):
    command = [sys.executable, "-m", "clv_pipeline", *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=False)


def read(folder, content, *overrides, name="orders.csv"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return ingest(Request(str(folder), name, None, overrides).settings())


def refresh(folder, orders, *overrides):
    """A whole refresh in this process, which saves the imports."""
    from clv_pipeline import runner

    orders.to_csv(folder / "orders.csv", index=False)
    runner.refresh(Workspace(folder), Request(str(folder), "orders.csv", None, overrides))
    return Latest(folder)


class Latest:
    def __init__(self, workspace):
        self.folder = (Path(workspace) / "reports" / "latest").resolve()
        self.summary = json.loads((self.folder / "summary.json").read_text())
        self.customers = pd.read_parquet(self.folder / "customers.parquet")
        self.benchmark = pd.read_csv(self.folder / "benchmark.csv")
        self.parameters = pd.read_csv(self.folder / "parameters.csv")
        self.report = (self.folder / "report.html").read_text()
        self.warnings = " ".join(self.summary["warnings"])
