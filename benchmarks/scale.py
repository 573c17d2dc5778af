"""Time and peak memory of `clv run` as the customers grow, as a Markdown table.

    python benchmarks/scale.py [--customers 1000000 10000000] [--format parquet] [--set KEY=VALUE …]

The log is simulated: Pareto/NBD customers who arrive over two of three years, with text ids and amounts. By default the
families are the closed-form ones and their blend, with 100 bootstrap samples.
"""

import argparse
import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

CLOSED_FORM = 'models.families=["nbd", "pareto_nbd", "bg_nbd", "mbg_cnbd_k", "blend"]'
AT_A_TIME = 500_000


def write(customers: int, path: Path) -> None:
    import numpy as np
    import pandas as pd
    from cases import PARAMS, START

    import clv_models as clv

    for number, first in enumerate(range(0, customers, AT_A_TIME)):
        size, random = min(AT_A_TIME, customers - first), np.random.default_rng(number)
        log = clv.ParetoNBD().simulate(
            PARAMS, customers=size, periods=156, acquisition_periods=104, start=START, seed=number
        )
        customer, scale = pd.factorize(log["customer_id"])[0], 15 / random.gamma(4, size=size)
        log = pd.DataFrame(
            {
                "customer_id": "C" + pd.Series(first + customer).astype("str"),
                "date": log["date"].dt.normalize().to_numpy(),
                "amount": (random.gamma(6, size=len(log)) * scale[customer]).round(2),
            }
        )
        if path.suffix == ".csv":
            log.to_csv(path, index=False, mode="a", header=not number)
            continue
        for year, rows in log.groupby(log["date"].dt.year):
            (folder := path / f"year={year}").mkdir(parents=True, exist_ok=True)
            rows.to_parquet(folder / f"part-{number}.parquet", index=False)


def timed(arguments: list[str], folder: Path, environment: dict[str, str] | None = None) -> tuple[float, float]:
    """The seconds and peak gigabytes of a `clv` command."""
    command, started = [sys.executable, "-m", "clv_pipeline", *arguments], time.perf_counter()
    process = subprocess.Popen(command, cwd=folder, env=environment, stdout=sys.stderr)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"clv {arguments[0]} failed with status {process.returncode}.")
    return time.perf_counter() - started, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--customers", type=int, nargs="+", default=[1_000_000, 3_000_000, 10_000_000])
    parser.add_argument("--format", choices=["parquet", "csv"], default="parquet")
    parser.add_argument("--set", action="append", dest="settings", metavar="KEY=VALUE")
    options = parser.parse_args()
    print("| Customers | Rows | Cohorts | Seconds | Seconds a million | Peak GB |\n" + "| ---: " * 6 + "|")
    for customers in options.customers:
        with tempfile.TemporaryDirectory() as folder:
            log = Path(folder, "log.csv" if options.format == "csv" else "log")
            # In a process of its own, as a child's peak memory starts from its parent's.
            (writer := multiprocessing.get_context("spawn").Process(target=write, args=(customers, log))).start()
            writer.join()
            settings = [f"--set={each}" for each in options.settings or [CLOSED_FORM]]
            seconds, gigabytes = timed(["run", str(log), *settings], log.parent)
            summary = json.loads((log.parent / "reports/latest/summary.json").read_bytes())
        print(
            f"| {summary['customers']:,} | {summary['rows_read']:,} | {len(summary['cohorts'])} | {seconds:,.0f} | "
            f"{seconds / customers * 1e6:,.0f} | {gigabytes:.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
