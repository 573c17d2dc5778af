"""Time whole commands, with their start-up, Dagster, MLflow and the report, as a Markdown table.

    python benchmarks/commands.py FOLDER [--beside CHECKOUT] [--only NAME …]

FOLDER holds the public logs, as for `forecasts.py`. With `--beside`, each command of another checkout, such as an
earlier release, is timed just before this one's. Memory is the peak of the sum over all of a command's processes.
"""

import argparse
import os
import shutil
import tempfile
from dataclasses import dataclass
from pathlib import Path

from scale import in_own_process, timed, write

HERE = Path(__file__).parents[1]
CLV = ("-m", "clv_pipeline")
LIBRARY = """\
import sys, pandas, clv_models as clv
clv.value_customers(clv.CustomerBase.from_transactions(pandas.read_csv(sys.argv[1]), amount="amount"))
"""


@dataclass(frozen=True)
class Case:
    title: str
    arguments: tuple[str, ...]
    simulated: tuple[int, int] | None = None
    """The customers and weeks of `log.csv`."""
    is_compared: bool = True
    compiles: bool = False


def cases(folder: Path) -> dict[str, Case]:
    def run(log: str, *settings: str) -> tuple[str, ...]:
        return (*CLV, "run", str(folder / log), *(f"--set={each}" for each in settings))

    simulated = (*CLV, "run", "log.csv")
    alone = run("data/cdnow_sample.csv", "models.families=pareto_nbd", "uncertainty.samples=0")
    return {
        "gifts": Case("`gifts`: 18,417 customers, 11 years", run("logs/gifts.csv.gz")),
        "retail": Case("`online_retail_2`: 5,878 customers, 2 years", run("logs/online_retail_2.csv.gz")),
        "life": Case("`life_policies`: 29,317 subscribers, 15 years", run("logs/life_policies.csv.gz")),
        "cdnow": Case("CDNOW, with Pareto/NBD alone and no bootstrap", alone),
        "library": Case(
            "`value_customers` on `gifts`", ("-c", LIBRARY, str(folder / "logs/gifts.csv.gz")), None, False
        ),
        "demo": Case("The demo", (*CLV, "run")),
        "first": Case("The demo for the first time, compiling", (*CLV, "run"), compiles=True),
        "short": Case("Simulated: 100,000 customers, 2 years", simulated, (100_000, 104), False),
        "long": Case("Simulated: 100,000 customers, 20 years", simulated, (100_000, 1040), False),
        "million": Case("Simulated: 1,000,000 customers, 3 years", simulated, (1_000_000, 156)),
    }


def measure(case: Case, checkout: Path, folder: Path) -> tuple[float, float]:
    for made in ("reports", "dagster_home", "mlflow", "data", "kernels"):
        shutil.rmtree(folder / made, ignore_errors=True)
    kernels = {"NUMBA_CACHE_DIR": str(folder / "kernels")} if case.compiles else {}
    return timed(list(case.arguments), folder, os.environ | kernels | {"PYTHONPATH": str(checkout)})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--beside", type=Path, metavar="CHECKOUT")
    parser.add_argument("--only", nargs="+", choices=list(cases(Path())), metavar="NAME")
    parser.add_argument("--compiled", action="store_true", help="skip the demos that compile the kernels")
    options = parser.parse_args()
    other = options.beside and options.beside.resolve()
    for checkout in () if options.compiled else filter(None, (other, HERE)):
        for kind in ("orders", "subscriptions"):
            with tempfile.TemporaryDirectory() as folder:
                measure(Case("", (*CLV, "run", f"--set=data.kind={kind}")), checkout, Path(folder))

    titles = ["Seconds", "Peak GB", *(["Seconds beside", "Peak GB beside", "Times faster"] if other else [])]
    print(f"| Run | {' | '.join(titles)} |\n| --- {'| ---: ' * len(titles)}|")
    for name, case in cases(options.folder.resolve()).items():
        if name not in (options.only or [name]):
            continue
        with tempfile.TemporaryDirectory() as folder:
            if case.simulated:
                in_own_process(write, case.simulated[0], Path(folder, "log.csv"), case.simulated[1])
            theirs = other and case.is_compared and measure(case, other, Path(folder))
            seconds, gigabytes = measure(case, HERE, Path(folder))
        beside = (
            f" {theirs[0]:.0f} | {theirs[1]:.1f} | {theirs[0] / seconds:.1f} |" if theirs else " | | |" * bool(other)
        )
        print(f"| {case.title} | {seconds:.0f} | {gigabytes:.1f} |{beside}", flush=True)


if __name__ == "__main__":
    main()
