"""The Python peers' side of a case: the summary, a Pareto/NBD fit, P(alive) and expected purchases."""

import importlib
import importlib.util
import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

tool, _, folder = sys.argv[1:]
if importlib.util.find_spec(tool) is None:
    sys.exit(3)

import pandas as pd  # noqa: E402


def run_lifetimes(lifetimes: Any, log: pd.DataFrame) -> Callable[[], float]:
    table = lifetimes.utils.summary_data_from_transaction_data(log, "customer_id", "date", freq="D", freq_multiplier=7)
    history = table["frequency"], table["recency"], table["T"]
    fit = lifetimes.ParetoNBDFitter().fit(*history)
    fit.conditional_probability_alive(*history)
    fit.conditional_expected_number_of_purchases_up_to_time(52, *history)
    return lambda: fit._conditional_log_likelihood(fit.params_.to_numpy(), *history).sum()


def run_pymc_marketing(clv: Any, log: pd.DataFrame) -> Callable[[], float]:
    table = clv.rfm_summary(log, "customer_id", "date", time_unit="D", time_scaler=7)
    model = clv.ParetoNBDModel()
    model.fit(table, method="map", progressbar=False)
    model.expected_probability_alive(table)
    model.expected_purchases(table, future_t=52)
    values = [model.fit_result[name].item() for name in ("r", "alpha", "s", "beta")]

    def log_likelihood() -> float:
        import pymc

        distribution = clv.distributions.ParetoNBD.dist(*values, T=table["T"].to_numpy())
        return pymc.logp(distribution, table[["recency", "frequency"]].to_numpy()).eval().sum()

    return log_likelihood


module, run = {
    "lifetimes": ("lifetimes", run_lifetimes),
    "pymc_marketing": ("pymc_marketing.clv", run_pymc_marketing),
}[tool]
package = importlib.import_module(module)
log = pd.read_csv(Path(folder) / "log.csv", parse_dates=["date"])
run(package, log[log["customer_id"] <= 500])  # as for ours, so that compiling isn't timed
started = time.perf_counter()
log_likelihood = run(package, log)
print(json.dumps({"seconds": time.perf_counter() - started, "log_likelihood": float(log_likelihood())}))
