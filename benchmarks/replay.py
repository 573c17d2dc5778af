"""Replay a log month by month under `clv ui`, and compare its last snapshot with one run on all the data.

    python benchmarks/replay.py LOG.csv[.gz] --date COLUMN [--first 3] [--schedule] [--set KEY=VALUE …]

Each month's rows arrive as a file of their own, written in two halves, and 2% of them only with the next month's.
Nothing but the sensor starts a refresh, or with --schedule, a schedule for every minute.
"""

import argparse
import json
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

CLV = [sys.executable, "-m", "clv_pipeline"]


def summary_of(workspace: Path) -> dict:
    file = workspace / "reports/latest/summary.json"
    return json.loads(file.read_bytes()) if file.exists() else {}


def deliver(rows: pd.DataFrame, file: Path, in_halves: bool) -> None:
    content = rows.to_csv(index=False).encode()
    with file.open("wb") as opened:
        opened.write(content[: len(content) // 2])
        opened.flush()
        time.sleep(3 * in_halves)
        opened.write(content[len(content) // 2 :])


def replay(log: pd.DataFrame, months: pd.Series, first: int, folder: Path, settings: list[str], halves: bool) -> None:
    (exports := folder / "exports").mkdir()
    deliver(log[months < first], exports / "00.csv", False)
    with socket.create_server(("127.0.0.1", 0)) as one, socket.create_server(("127.0.0.1", 0)) as other:
        ports = [f"--dagster-port={one.getsockname()[1]}", f"--mlflow-port={other.getsockname()[1]}"]
    print(
        "| As of | Customers | Cohorts | Seconds | Late purchases | Error of the last forecast |\n"
        + "| ---: " * 6
        + "|"
    )
    with subprocess.Popen([*CLV, "ui", "exports", *settings, *ports], cwd=folder, stdout=sys.stderr) as server:
        try:
            for month in range(first, months.max() + 2):
                started = time.monotonic()
                while (summary := summary_of(folder)).get("rows_read") != (months < month).sum():
                    if time.monotonic() - started > 900 or server.poll() is not None:
                        sys.exit("No refresh came.")
                    time.sleep(1)
                late = (summary["changes"] or {}).get("restated_purchases", "")
                error = "".join(f"{each['purchases_error']:+.0%}" for each in summary["forecast_scores"][-1:])
                cohorts, seconds = ", ".join(each["cohort"] for each in summary["cohorts"]), time.monotonic() - started
                print(
                    f"| {summary['as_of']} | {summary['customers']:,} | {cohorts} | {seconds:.0f} | {late} | {error} |",
                    flush=True,
                )
                if (months == month).any():
                    deliver(log[months == month], exports / f"{month:02}.csv", halves)
        finally:
            server.send_signal(signal.SIGTERM)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("log", type=Path)
    parser.add_argument("--date", required=True)
    parser.add_argument("--first", type=int, default=3, help="months in the first file")
    parser.add_argument("--schedule", action="store_true")
    parser.add_argument("--set", action="append", dest="settings", default=[], metavar="KEY=VALUE")
    options = parser.parse_args()
    log = pd.read_csv(options.log, dtype=str, keep_default_na=False)
    dates = pd.to_datetime(log[options.date])
    months = pd.Series(pd.factorize(dates.dt.to_period("M"), sort=True)[0])
    # By time, so that an order's equal lines stay in one file.
    is_late = np.random.default_rng(0).random(dates.nunique())[pd.factorize(dates)[0]] < 0.02
    months = (months + is_late).clip(upper=months.max())
    settings = [f"--set={each}" for each in options.settings]
    trigger = (
        ["refresh.watch=false", "refresh.schedule=* * * * *"] if options.schedule else ["refresh.settle_seconds=4"]
    )

    with tempfile.TemporaryDirectory() as replayed, tempfile.TemporaryDirectory() as single:
        own = [f"--set={each}" for each in trigger]
        replay(log, months, options.first, Path(replayed), [*settings, *own], not options.schedule)
        subprocess.run([*CLV, "run", options.log.resolve(), *settings], cwd=single, check=True, stdout=sys.stderr)
        last, whole = (pd.read_parquet(Path(each, "reports/latest/customers.parquet")) for each in (replayed, single))
        pd.testing.assert_frame_equal(last, whole, rtol=1e-6)
        snapshots = len(list(Path(replayed, "reports").glob("2*")))
        worst = (last["clv"] / whole["clv"] - 1).abs().max()
        print(f"\n{snapshots} snapshots. The last differs from a single run by at most {worst:.1g} of a value.")


if __name__ == "__main__":
    main()
