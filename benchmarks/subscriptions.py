"""Run the default pipeline on simulated subscribers, and set its value of the base beside the truth.

    python benchmarks/subscriptions.py [--customers 1000000]

The simulation doesn't use the library. The truth is the value at each subscriber's own chance of leaving.
"""

import argparse
import json
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scale import timed

import clv_models as clv

ALPHA, BETA, MONTHS, ANNUAL_RATE = 0.8, 6.0, 48, 0.10
START = np.datetime64("2021-01")
AS_OF = (START + MONTHS).astype("datetime64[D]") - 1


def simulate(customers: int, seed: int) -> tuple[pd.DataFrame, float]:
    random = np.random.default_rng(seed)
    month, day = random.integers(MONTHS, size=customers), random.integers(28, size=customers)
    leaving, price = np.maximum(random.beta(ALPHA, BETA, customers), 1e-12), random.choice([9.0, 15.0, 29.0], customers)
    last = month + random.geometric(leaving)
    active = last >= MONTHS

    def date(months: np.ndarray) -> np.ndarray:
        return (START + months).astype("datetime64[D]") + day

    ends = np.where(active, np.datetime64("NaT"), date(np.minimum(last, MONTHS)))
    table = pd.DataFrame(
        {"customer_id": np.arange(customers), "start_date": date(month), "end_date": ends, "price": price}
    )
    stay, monthly = 1 - leaving, (1 + ANNUAL_RATE) ** (-1 / 12)
    value = price * (1 + ANNUAL_RATE) ** (-(day + 1) / 365.25) * stay / (1 - stay * monthly)
    return table, float(value[active].sum())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--customers", type=int, default=1_000_000)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    table, truth = simulate(given.customers, given.seed)

    base, started = clv.ContractBase.from_subscriptions(table, as_of=AS_OF), time.perf_counter()
    clv.ShiftedBetaGeometric().fit(base)
    print(f"The shifted beta-geometric fits in {time.perf_counter() - started:.2f} s.")
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(Path(folder, "table.csv"), index=False)
        seconds, peak = timed(["-m", "clv_pipeline", "run", "table.csv", "--set", f"data.end={AS_OF}"], Path(folder))
        summary = json.loads(Path(folder, "reports", "latest", "summary.json").read_text())
    print(f"clv run takes {seconds:.0f} s and {peak:.1f} GB. The truth is {truth:,.0f}.")
    for name in ("total_clv", "total_clv_low", "total_clv_high", "total_clv_at_pooled_retention"):
        print(f"{name}: {summary[name]:,.0f} ({summary[name] / truth - 1:+.2%})")
    print("Models:", pd.Series([each["model"] for each in summary["cohorts"]]).value_counts().to_dict())


if __name__ == "__main__":
    main()
