"""Give the default valuation a log up to a date, and score its forecast against the rest. It prints Markdown tables.

    python benchmarks/forecasts.py FOLDER                  # with data/ and logs/yardsticks.csv in it
    python benchmarks/forecasts.py --log orders.csv --cut 2024-06-30 --weeks 52

The only setting is the horizon. The yardstick is one Pareto/NBD with gamma-gamma for all customers.
"""

import argparse
import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import rankdata

import clv_models as clv
from clv_pipeline.platform.request import Request
from clv_pipeline.steps.intake.validation import ingest

IN_DATA = {"cdnow": "cdnow_sample.csv", "apparel": "apparel_transactions.csv", "retail": "online_retail.csv.gz"}
FREQUENT = 3
QUARTER, YEAR = 91, 364
LARGEST_TOTAL_ERROR = 0.5
OURS = "clv"


def of_the_business(result: clv.Valuation, orders: pd.DataFrame, cut: str, end: pd.Timestamp) -> dict[str, float]:
    """All revenue after the cut, beside our forecast and a budget by hand. And who bought by their `next_purchase`."""
    day = (orders["date"] - pd.Timestamp(cut)).dt.days
    days = (end - pd.Timestamp(cut)).days

    def revenue(after: int, until: int) -> float:
        return orders["amount"][(day > after) & (day <= until)].sum()

    budget = revenue(-QUARTER, 0) * days / QUARTER
    if day.min() <= -YEAR - QUARTER:
        last_year = days // YEAR * revenue(-YEAR, 0) + revenue(-YEAR, days % YEAR - YEAR)
        budget = last_year * revenue(-QUARTER, 0) / revenue(-YEAR - QUARTER, -YEAR)
    actual, totals, due = revenue(0, days), result.totals, result.customers["next_purchase"].dropna()
    bought = orders[(day > 0) & (orders["amount"] >= 0)].groupby("customer_id")["date"].min().reindex(due.index)
    return {
        "business_error": totals["business_revenue"] / actual - 1,
        "budget_error": budget / actual - 1,
        "business_covered": float(totals["business_revenue_low"] <= actual <= totals["business_revenue_high"]),
        "business_high_over_low": totals["business_revenue_high"] / totals["business_revenue_low"],
        "acquisition": result.business.acquisition.method,
        "bought_by_then": (bought <= due).mean(),
    }


def gini(actual: pd.Series, forecast: pd.Series) -> float:
    paid = actual.clip(lower=0)
    return np.cov(paid, rankdata(forecast))[0, 1] / np.cov(paid, rankdata(paid))[0, 1]


def errors(actual: pd.DataFrame, purchases: pd.Series, revenue: pd.Series) -> dict[str, float]:
    return {
        "purchases_rmse": np.sqrt(((purchases - actual["purchases"]) ** 2).mean()),
        "revenue_rmse": np.sqrt(((revenue - actual["revenue"]) ** 2).mean()),
        "gini": gini(actual["revenue"], revenue),
        "total_error": revenue.sum() / actual["revenue"].sum() - 1,
    }


def score(log: str, path: Path, cut: str, weeks: int) -> list[dict]:
    """A row for us and one for the yardstick, with the columns of yardsticks.csv."""
    orders = ingest(Request(".", str(path)).settings()).dataset.orders
    end = min(pd.Timestamp(cut) + pd.Timedelta(weeks=weeks), orders["date"].max())
    actual = clv.CustomerBase.from_transactions(orders, amount="amount", end=end).split(cut)[1].to_frame()
    train = clv.CustomerBase.from_transactions(orders, amount="amount", end=cut)
    started = time.perf_counter()
    result = clv.value_customers(train, horizon=weeks)
    ours, totals = result.customers, result.totals
    low, high = totals["total_expected_revenue_low"], totals["total_expected_revenue_high"]
    held = actual["revenue"].clip(lower=0).between(ours["revenue_low"], ours["revenue_high"])
    intervals = {
        "total_covered": float(low <= actual["revenue"].sum() <= high),
        "total_high_over_low": high / low,
        "customers_covered": held[ours["purchases"] >= FREQUENT].mean(),
        "warnings": len(result.notes),
        "seconds": time.perf_counter() - started,
        **of_the_business(result, orders, cut, end),
    }
    plain = clv.ParetoNBD().fit(train).predict(horizon=weeks)["expected_purchases"]
    spend = clv.GammaGamma().fit(train).predict()["expected_spend"]
    case = {"log": log, "cut": cut, "weeks": weeks}
    return [
        case | {"forecaster": OURS} | errors(actual, ours["expected_purchases"], ours["expected_revenue"]) | intervals,
        case | {"forecaster": "pareto_nbd"} | errors(actual, plain, plain * spend),
    ]


def beside_the_yardstick(rows: pd.DataFrame) -> pd.DataFrame:
    table = rows.set_index(["log", "cut", "weeks"])
    yardstick = table[table["forecaster"] == "pareto_nbd"].reindex(table.index)
    return table.assign(
        revenue_rmse=table["revenue_rmse"] / yardstick["revenue_rmse"],
        purchases_rmse=table["purchases_rmse"] / yardstick["purchases_rmse"],
        gini=table["gini"] - yardstick["gini"],
    ).reset_index()


def overall(cases: pd.DataFrame) -> dict[str, str]:
    def geometric_mean(name: str) -> float:
        return np.exp(np.log(cases[name]).mean())

    figures = {
        "Revenue RMSE": f"{geometric_mean('revenue_rmse'):.3f}",
        "Its worst case": f"{cases['revenue_rmse'].max():.3f}",
        "Purchases RMSE": f"{geometric_mean('purchases_rmse'):.3f}",
        "Gini gain": f"{cases['gini'].mean():+.3f}",
        "Total error": f"{np.log1p(cases['total_error']).abs().clip(upper=LARGEST_TOTAL_ERROR).mean():.3f}",
    }
    if cases["total_covered"].isna().all():
        return figures
    return figures | {
        "High / low of the total": f"{geometric_mean('total_high_over_low'):.2f}",
        "Totals inside": f"{cases['total_covered'].sum():.0f} of {len(cases)}",
        "Frequent buyers inside": f"{cases['customers_covered'].min():.0%} to {cases['customers_covered'].max():.0%}",
    }


def by_case(ours: pd.DataFrame) -> pd.DataFrame:
    columns = {
        "Cut": ours["cut"],
        "Weeks": ours["weeks"],
        "Revenue RMSE": ours["revenue_rmse"].map("{:.3f}".format),
        "Purchases RMSE": ours["purchases_rmse"].map("{:.3f}".format),
        "Gini gain": ours["gini"].map("{:+.3f}".format),
        "Error of the total": ours["total_error"].map("{:+.0%}".format),
        "High / low": ours["total_high_over_low"].map("{:.2f}".format),
        "Inside": ours["total_covered"].map({1: "yes", 0: "no"}),
        "Frequent buyers inside": ours["customers_covered"].map("{:.0%}".format),
        "Seconds": ours["seconds"].map("{:.0f}".format),
    }
    return pd.DataFrame(columns).set_axis(ours["log"])


def business_by_case(ours: pd.DataFrame) -> pd.DataFrame:
    columns = {
        "Cut": ours["cut"],
        "New customers": ours["acquisition"],
        "Error of the business's total": ours["business_error"].map("{:+.0%}".format),
        "Error of the budget by hand": ours["budget_error"].map("{:+.0%}".format),
        "High / low": ours["business_high_over_low"].map("{:.2f}".format),
        "Inside": ours["business_covered"].map({1: "yes", 0: "no"}),
        "Bought by `next_purchase`": ours["bought_by_then"].map("{:.0%}".format),
    }
    table, growing = pd.DataFrame(columns).set_axis(ours["log"]), ours[ours["acquisition"] != "stopped"]
    errors = np.log1p(growing[["business_error", "budget_error"]]).abs().clip(upper=LARGEST_TOTAL_ERROR).mean()
    inside, middle = f"{growing['business_covered'].sum():.0f} of {len(growing)}", ours["bought_by_then"].median()
    table.loc["With new customers"] = ["", "", *errors.map("{:.3f}".format), "", inside, ""]
    table.loc["Median"] = [*[""] * 6, f"{middle:.0%}"]
    return table


def print_markdown(table: pd.DataFrame) -> None:
    print("| |", " | ".join(table.columns), "|\n| --- |", " ".join(["---: |"] * table.shape[1]))
    for name, row in table.fillna("").iterrows():
        print(f"| {name} |", " | ".join(map(str, row)), "|")
    print()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--log", type=Path, help="another log, with amounts")
    parser.add_argument("--cut", help="its last day of training")
    parser.add_argument("--weeks", type=int, default=52, help="its horizon")
    given = parser.parse_args()
    if bool(given.log) != bool(given.cut) or bool(given.log) == bool(given.folder):
        parser.error("give a folder, or --log with --cut")
    if given.log:
        cases, rivals = [(given.log.name, given.log, given.cut, given.weeks)], pd.DataFrame()
    else:
        published = pd.read_csv(given.folder / "logs" / "yardsticks.csv")
        rivals = published[published["forecaster"] != "pareto_nbd"]
        cases = [
            (log, given.folder / (f"data/{IN_DATA[log]}" if log in IN_DATA else f"logs/{log}.csv.gz"), cut, weeks)
            for log, cut, weeks in published[["log", "cut", "weeks"]].drop_duplicates().to_numpy()
        ]
    os.environ.update(NUMBA_NUM_THREADS="1", OMP_NUM_THREADS="1")  # a case for each core
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        rows = [row for pair in pool.map(score, *zip(*cases, strict=True)) for row in pair]
    table = beside_the_yardstick(pd.concat([pd.DataFrame(rows), rivals]))
    print_markdown(by_case(table[table["forecaster"] == OURS]))
    print_markdown(business_by_case(table[table["forecaster"] == OURS]))
    print_markdown(pd.DataFrame({name: overall(own) for name, own in table.groupby("forecaster", sort=False)}))


if __name__ == "__main__":
    main()
