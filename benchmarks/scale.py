"""Time and peak memory of `clv run` as the customers grow, as a Markdown table.

    python benchmarks/scale.py [--customers 1000000 10000000] [--format parquet] [--set KEY=VALUE …]

The log is simulated: Pareto/NBD customers who arrive over two of three years, with text ids and amounts. By default the
families are the closed-form ones and their blend, with 100 bootstrap samples.
"""

import argparse
import json
import multiprocessing
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import psutil

CLOSED_FORM = 'models.families=["nbd", "pareto_nbd", "bg_nbd", "mbg_cnbd_k", "blend"]'
AT_A_TIME = 500_000
_GROWTH = 1.02


def write(customers: int, path: Path, weeks: int = 156) -> None:
    import numpy as np
    import pandas as pd
    from cases import PARAMS, START

    import clv_models as clv

    for number, first in enumerate(range(0, customers, AT_A_TIME)):
        size, random = min(AT_A_TIME, customers - first), np.random.default_rng(number)
        log = clv.ParetoNBD().simulate(
            PARAMS, customers=size, periods=weeks, acquisition_periods=weeks * 2 // 3, start=START, seed=number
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


def in_own_process(function: Callable[..., None], *arguments: object) -> None:
    """So that its memory is free again."""
    (process := multiprocessing.get_context("spawn").Process(target=function, args=arguments)).start()
    process.join()


def timed(arguments: list[str], folder: Path, environment: dict[str, str] | None = None) -> tuple[float, float]:
    """The seconds that Python takes with these arguments, and the peak gigabytes of all its processes together."""
    started, peak, largest = time.perf_counter(), 0, 0
    process = subprocess.Popen([sys.executable, *arguments], cwd=folder, env=environment, stdout=sys.stderr)
    while process.poll() is None:
        with suppress(psutil.Error):
            family = [parent := psutil.Process(process.pid), *parent.children(recursive=True)]
            # Finding what they share would take a tenth of a core from the command, so it waits until they have grown.
            if (size := sum(each.memory_info().rss for each in family)) > _GROWTH * largest:
                peak, largest = max(peak, _memory(family)), size
        with suppress(subprocess.TimeoutExpired):
            process.wait(0.5)
    if process.returncode:
        sys.exit(f"The command failed with status {process.returncode}.")
    return time.perf_counter() - started, peak / 1e9


def _memory(processes: list[psutil.Process]) -> int:
    """Where the system can tell, what processes share counts once."""
    total = 0
    for each in processes:
        with suppress(psutil.Error):
            memory = each.memory_full_info()
            total += getattr(memory, "pss", memory.rss)
    return total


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
            in_own_process(write, customers, log)
            settings = [f"--set={each}" for each in options.settings or [CLOSED_FORM]]
            seconds, gigabytes = timed(["-m", "clv_pipeline", "run", str(log), *settings], log.parent)
            summary = json.loads((log.parent / "reports/latest/summary.json").read_bytes())
        print(
            f"| {summary['customers']:,} | {summary['rows_read']:,} | {len(summary['cohorts'])} | {seconds:,.0f} | "
            f"{seconds / customers * 1e6:,.0f} | {gigabytes:.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
