"""clv's side of a case. A small run comes first, so that loading the cached kernels isn't timed."""

import json
import sys
import time
from pathlib import Path

import pandas as pd

import clv_models as clv


def work(case: str, log: pd.DataFrame) -> float:
    fit = clv.ParetoNBD().fit(clv.CustomerBase.from_transactions(log))
    (fit.bootstrap(100) if case == "bootstrap" else fit).predict(horizon=52)
    return fit.log_likelihood


case, folder = sys.argv[1], Path(sys.argv[2])
log = pd.read_csv(folder / "log.csv", parse_dates=["date"])
work(case, log[log["customer_id"] <= 500])
started = time.perf_counter()
log_likelihood = work(case, log)
print(json.dumps({"seconds": time.perf_counter() - started, "log_likelihood": log_likelihood}))
