"""clv's side of a case. A small run comes first, so that loading the cached kernels isn't timed."""

import json
import statistics
import sys
import time
from pathlib import Path

import pandas as pd

import clv_models as clv


def work(case: str, log: pd.DataFrame, tables: dict[str, pd.DataFrame]) -> float:
    base = clv.CustomerBase.from_transactions(log).with_covariates(**tables)
    formula = " + ".join(name for table in tables.values() for name in table if name.startswith("z")) or None
    fit = (clv.GGomNBD if case == "ggom" else clv.ParetoNBD)(purchase=formula, attrition=formula).fit(base)
    (fit.bootstrap(100) if case == "bootstrap" else fit).predict(horizon=52)
    return fit.log_likelihood


def read(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, parse_dates=["date"] if path.stem != "customers" else None)


case, folder = sys.argv[1], Path(sys.argv[2])
tables = {path.stem: read(path) for path in folder.glob("*.csv")}
log = tables.pop("log")
work(case, log[log["customer_id"] <= 500], tables)
times: list[float] = []
while len(times) < 5 and sum(times) < 10:  # a short time is at the mercy of the machine's other work
    started = time.perf_counter()
    log_likelihood = work(case, log, tables)
    times.append(time.perf_counter() - started)
print(json.dumps({"seconds": statistics.median(times), "log_likelihood": log_likelihood}))
