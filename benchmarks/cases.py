"""The work that `speed.py` times, and the simulated data for it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

PARAMS = {"r": 0.55, "alpha": 10.6, "s": 0.6, "beta": 11.7}
WEEKS = 104
ACQUISITION_WEEKS = 13
START = "2020-01-05"


@dataclass(frozen=True)
class Case:
    title: str
    write: Callable[[Path], None]
    peers: tuple[str, ...] = ("CLVTools",)


def write_plain(customers: int, folder: Path) -> None:
    import clv_models as clv

    log = clv.ParetoNBD().simulate(
        PARAMS, customers=customers, periods=WEEKS, acquisition_periods=ACQUISITION_WEEKS, start=START
    )
    log.assign(date=log["date"].dt.normalize()).sort_values("date").to_csv(folder / "log.csv", index=False)


CASES = {
    "million": Case(
        "Pareto/NBD, log to predictions, 1,000,000 customers",
        partial(write_plain, 1_000_000),
        ("CLVTools", "BTYDplus", "lifetimes", "PyMC-Marketing"),
    ),
    "bootstrap": Case("100 bootstrap samples with predictions, 10,000 customers", partial(write_plain, 10_000)),
}
