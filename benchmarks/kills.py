"""Kill `clv run` at moments spread over a whole refresh, and check the latest results and the next run each time.

    python benchmarks/kills.py [--kills 12]

It does so in a new workspace, whose stores are then being made, and in one that has results.
"""

import argparse
import contextlib
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

CLV = [sys.executable, "-m", "clv_pipeline"]
RUN = [*CLV, "run", "orders.csv", "--force", "--set=models.families=pareto_nbd", "--set=uncertainty.samples=5"]


def customers(workspace: Path) -> pd.DataFrame:
    if not (workspace / "reports/latest/report.html").read_text().rstrip().endswith("</html>"):
        sys.exit(f"The report in {workspace} is cut off.")
    return pd.read_csv(workspace / "reports/latest/customers.csv")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--kills", type=int, default=12)
    kills = parser.parse_args().kills
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([*CLV, "simulate", "--customers=300"], cwd=folder, check=True)
        started = time.monotonic()
        subprocess.run([*RUN, "--out=used"], cwd=folder, check=True, capture_output=True)
        seconds, expected = time.monotonic() - started, customers(Path(folder, "used"))
        for kill in range(1, kills + 1):
            out = Path(folder, "used" if kill % 2 else "new")
            shutil.rmtree(Path(folder, "new"), ignore_errors=True)
            with subprocess.Popen([*RUN, f"--out={out}"], cwd=folder, stdout=subprocess.PIPE, text=True) as process:
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(seconds * kill / (kills + 1))
                process.kill()
                step = (process.communicate()[0].strip().splitlines() or ["starting"])[-1]
            if out.name == "used" or (out / "reports/latest").exists():
                pd.testing.assert_frame_equal(customers(out), expected)
            after = subprocess.run([*RUN, f"--out={out}"], cwd=folder, capture_output=True, text=True, check=False)
            if after.returncode or "MLflow" in after.stdout:
                sys.exit(f"After a kill at {step!r}:\n{after.stdout}{after.stderr}")
            pd.testing.assert_frame_equal(customers(out), expected)
            print(f"{out.name} workspace, killed at {step[:40]!r}: whole, and the next run succeeds", flush=True)


if __name__ == "__main__":
    main()
