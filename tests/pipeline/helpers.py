"""Running the product as a user does."""

import contextlib
import gc
import io
import json
import re
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import psutil
import pytest

import clv_models
from clv_models.workflow import form_cohorts
from clv_pipeline.cli import main
from clv_pipeline.cli.run import run_refresh
from clv_pipeline.platform.request import Request
from clv_pipeline.platform.workspace import Workspace
from clv_pipeline.steps.intake.validation import ingest
from tests.pipeline.shortcuts import shortcuts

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


COMMAND = [sys.executable, "-m", "clv_pipeline"]
QUICK = ("uncertainty.samples=5", "models.families=pareto_nbd", "models.spend=gamma_gamma")
QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}


def flags(*overrides):
    return [part for each in overrides for part in ("--set", each)]


def clv_process(*arguments, cwd):
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=False, timeout=400)


def clv(*arguments, cwd):
    """The command in this process, which saves seconds of imports."""
    output, errors, handler = io.StringIO(), io.StringIO(), signal.getsignal(signal.SIGTERM)
    with (
        contextlib.chdir(cwd),
        contextlib.redirect_stdout(output),
        contextlib.redirect_stderr(errors),
        shortcuts(),
        pytest.raises(SystemExit) as end,
    ):
        main(list(map(str, arguments)))
    signal.signal(signal.SIGTERM, handler)
    gc.unfreeze()
    return subprocess.CompletedProcess(arguments, end.value.code, output.getvalue(), errors.getvalue())


@contextlib.contextmanager
def running(*command, **options):
    """A process that is ended afterwards, with all that it started."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True} | options
    with subprocess.Popen(list(map(str, command)), **options) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                for each in [*psutil.Process(process.pid).children(recursive=True), process]:
                    with contextlib.suppress(psutil.NoSuchProcess):
                        each.kill()


def free_ports(count):
    with contextlib.ExitStack() as stack:
        return [stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)]


def answers(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_until(condition, seconds=200, every=0.1):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "It did not happen in time."
        time.sleep(every)
    return result


def instance_of(folder):
    import dagster as dg

    return dg.DagsterInstance.from_config(str(folder / "dagster_home"))


def mlflow_of(folder, uri=None):
    """A client, and the experiment's id in a list."""
    from clv_pipeline.platform.mlflow_store import client_for

    client = client_for(uri or Workspace(folder).tracking_uri)
    return client, [client.get_experiment_by_name("clv").experiment_id]


def cohorts_of(arrivals, dataset, settings):
    """The plan, and each cohort's data by its key."""
    grouping = form_cohorts(arrivals, dataset, settings.options)
    plan, keys, dataset = grouping.plan, grouping.keys, grouping.dataset
    return plan, {each.key: dataset.only(keys.index[keys == each.key]) for each in plan.cohorts}


def read(folder, content, *overrides, name="orders.csv"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return ingest(Request(str(folder), name, None, overrides).settings())


def refresh(folder, orders, *overrides, input="orders.csv", **options):
    """A whole refresh in this process, which saves the imports."""
    if orders is not None:
        orders.to_csv(folder / input, index=False)
    with shortcuts():
        run_refresh(Workspace(folder), Request(str(folder), input, None, overrides), **options)
    return Latest(folder)


def rerun(folder, cohort, only=None, **options):
    """Jobs → `value_cohorts` → Materialize all, or `only` some assets, with one partition."""
    from clv_pipeline.definitions import definitions_for

    job = definitions_for(Workspace(folder)).resolve_job_def("value_cohorts")
    selection = only and [key for key in job.asset_layer.selected_asset_keys if key.path[0] in only]
    with instance_of(folder) as instance, shortcuts():
        return job.execute_in_process(QUIET, instance, partition_key=cohort, asset_selection=selection, **options)


class Latest:
    def __init__(self, workspace):
        self.folder = (Path(workspace) / "reports" / "latest").resolve()
        self.summary = json.loads((self.folder / "summary.json").read_text())
        self.customers = pd.read_parquet(self.folder / "customers.parquet")
        self.benchmark = pd.read_csv(self.folder / "benchmark.csv")
        self.parameters = pd.read_csv(self.folder / "parameters.csv")
        self.report = (self.folder / "report.html").read_text()
        self.backtest = pd.read_csv(self.folder / "backtest.csv")
        self.warnings = " ".join(self.summary["warnings"])
        self.remarks = " ".join(self.summary["remarks"])
        assert len(self.summary["warnings"]) <= 5

    def fit(self, cohort):
        """The fit of purchases that values a cohort, which may be the whole base's."""
        return clv_models.load(self.folder / f"fits/{cohort}/purchases.json")

    def members(self, cohort):
        """The families that the cohort's forecast of purchases is made of, whether its own or the whole base's."""
        return {name.removeprefix("whole_base.") for name in self.fit(cohort).members}


def assert_same_as_library(latest, result):
    """What a refresh published, beside what `value_customers` gave."""
    customers = result.customers.set_axis(result.customers.index.astype("str"))
    published = latest.customers.set_index("customer_id")
    assert len(published) == len(customers)
    pd.testing.assert_frame_equal(customers, published.loc[customers.index], check_dtype=False, rtol=1e-6)
    totals = pd.Series({name: latest.summary[name] for name in result.totals.index}, dtype=float)
    pd.testing.assert_series_equal(result.totals, totals, check_names=False, rtol=1e-6)
    benchmark = pd.read_csv(io.StringIO(result.benchmark.to_csv(index=False)))
    pd.testing.assert_frame_equal(
        benchmark.drop(columns="seconds"),
        latest.benchmark.drop(columns="seconds"),
        check_dtype=False,
        rtol=1e-5,
        atol=1e-8,
    )


def assert_backtest_is_reported(latest):
    """`backtest.csv`, `summary.json` and the top of the report tell of the same tests."""
    chosen, tests = latest.backtest.query("chosen"), pd.DataFrame(latest.summary["backtest"])
    pd.testing.assert_frame_equal(tests, chosen[tests.columns].reset_index(drop=True), check_dtype=False)
    errors = chosen["expected_revenue"] / chosen["actual_revenue"] - 1
    assert chosen["revenue_bias"].tolist() == pytest.approx(errors.tolist())

    paragraph = latest.report.split("How well does such a forecast do?")[1].split("</p>")[0]
    text = " ".join(re.sub(r"<[^>]+>", "", paragraph).replace("−", "-").split())
    first, error = chosen.iloc[0], errors.iloc[0]
    verdict = "within 1%" if abs(error) < 0.01 else f"{abs(error):.0%} too {'high' if error > 0 else 'low'}"
    assert f"up to {first['training_end']}" in text and f" {first['customers_tested']:,.0f} customers" in text
    assert f"{verdict}: {first['expected_revenue']:,.0f} against {first['actual_revenue']:,.0f}." in text
    if latest.summary["acquisition"] != "stopped":
        errors = pd.Series([each["expected"] / each["actual"] - 1 for each in latest.summary["business_backtest"]])
        text = text.replace("the whole business&#39;s error", "the error")
    assert f"Over {len(errors)} such tests, the error ran from {errors.min():+.1%} to {errors.max():+.1%}." in text, (
        text
    )


def assert_fits_are_whole_in_mlflow(folder):
    """Each run with estimates has the settings, the runtime and a plot, and a search or a sampler has its verdict."""
    client, experiments = mlflow_of(folder)
    runs = client.search_runs(experiments)
    fits = [run for run in runs if any(name.startswith("estimate.") for name in run.data.metrics)]
    assert {run.data.tags["stage"] for run in fits} == {"trial", "holdout", "final"}
    for run in fits:
        files, metrics = [file.path for file in client.list_artifacts(run.info.run_id)], run.data.metrics
        assert "seed" in run.data.params and "seconds" in metrics and "summary.txt" in files, run.info.run_name
        assert any(name.endswith(".png") for name in files), run.info.run_name
        if "log_likelihood" in metrics and metrics["evaluations"]:
            assert {"kkt1", "r_hat"} & set(metrics), run.info.run_name
