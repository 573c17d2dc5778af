"""Rerun the CDNOW comparison of Romero, van der Lans and Wierenga (2013): their Tables 6, 9 and 11.

    python benchmarks/markov_paper.py CDNOW.csv [--starts 20] [--split 1997-10-05]

The file has the columns Id, Date and Price. Weeks from Monday to Sunday give the active customers of the paper's
Table 2, so its 40 training weeks end on 5 October 1997. Its week 79 has two days, and is left out here.
"""

import argparse
import time
from dataclasses import replace

import numpy as np
import pandas as pd

import clv_models as clv

MEASURES = ["MAD spend", "MAD purchases", "MAD incidence", "MAPE spend", "MAPE purchases"]
RIVALS = {"BG/NBD": clv.BGNBD, "Pareto/NBD": clv.ParetoNBD, "NBD": clv.NBD}
PAPER = {
    "Table 6: all customers": {
        "Markov": (1.18, 0.03, 0.03, 29.68, 33.97),
        "BG/NBD": (1.24, 0.03, 0.04, 26.79, 25.86),
        "Pareto/NBD": (1.36, 0.04, 0.04, 26.18, 25.23),
        "NBD": (2.68, 0.08, 0.15, 209.46, 240.56),
        "Hiatus": (1.51, 0.04, 0.04, 43.87, 42.88),
    },
    "Table 9: the most dynamic": {
        "Markov": (4.38, 0.12, 0.11, 55.86, 43.30),
        "BG/NBD": (4.52, 0.13, 0.12, 54.65, 44.54),
        "Pareto/NBD": (5.70, 0.16, 0.15, 120.56, 114.75),
        "NBD": (6.64, 0.19, 0.32, 175.11, 169.19),
        "Hiatus": (5.13, 0.14, 0.13, 95.55, 86.84),
    },
    "Table 11: the most stable": {
        "Markov": (3.64, 0.10, 0.09, 44.86, 33.23),
        "BG/NBD": (3.40, 0.09, 0.08, 48.02, 42.58),
        "Pareto/NBD": (3.90, 0.11, 0.09, 45.92, 32.60),
        "NBD": (7.39, 0.19, 0.23, 225.34, 180.63),
        "Hiatus": (4.47, 0.12, 0.11, 70.02, 48.55),
    },
}
SUBSAMPLE, HIATUS_WEEKS, PAPER_DEFECTED = 250, 26, 0.80
# Table 4 prints the rows of spend one label too low. Read like this, they give its mean amounts.
TABLE_4 = {
    "alpha": (123.81, 47.27, 82.51, 66.43, 30.22, 42.93, 1.47),
    "u": (15.86, 117.62, 560.03, 24.83, 1181.97, 985.62, 7.5),
    "w": (676.72, 1595.06, 1337.23, 1011.67, 32.27, 7.82, 4.22),
    "delta": (288.24, 158.58, 35.40, 1065.42, 1.24, 0.69, 12.16),
}
TABLE_4_PERCENT = {
    "initial": (3, 16, 19, 34, 18, 10, 1),
    "move.1": (3, 0, 2, 2, 0, 0, 0, 70, 23),
    "move.2": (0, 2, 1, 2, 1, 0, 0, 76, 17),
    "move.3": (0, 1, 3, 2, 0, 0, 1, 73, 20),
    "move.4": (0, 1, 1, 3, 2, 0, 1, 79, 13),
    "move.5": (0, 1, 2, 2, 3, 2, 1, 76, 14),
    "move.6": (0, 1, 2, 2, 2, 4, 0, 79, 11),
    "move.7": (0, 3, 1, 5, 3, 2, 17, 58, 11),
    "move.inactive": (0, 1, 1, 2, 2, 1, 0, 89, 4),
}


def published_params():
    """A printed 0.00 is taken as the middle of what rounds to it."""
    labels, rows = [*range(1, 8), "inactive", "defected"], dict(TABLE_4)
    for name, percent in TABLE_4_PERCENT.items():
        rows[name] = np.maximum(percent, 0.25) / np.maximum(percent, 0.25).sum()
    return {"r": 2.78} | {f"{name}.{labels[i]}": value for name, row in rows.items() for i, value in enumerate(row)}


def by_week(log, ids, split):
    """Spend and purchase days, by customer and week. Week 0 is the last of training."""
    days = log.groupby(["Id", "Date"], as_index=False)["Price"].sum()
    days["week"] = -((split - days["Date"]).dt.days // 7)
    weeks = range(days["week"].min(), days["week"].max() + 1)
    table = days.groupby(["Id", "week"])["Price"]
    return [each.unstack().reindex(index=ids, columns=weeks).fillna(0.0) for each in (table.sum(), table.size())]


def autocorrelations(log, split):
    """Of each customer's weekly spend in training, from the first purchase on, at a lag of one week."""
    spend, purchases = (each.loc[:, :0] for each in by_week(log, np.unique(log["Id"]), split))
    spend = spend.where(purchases.cumsum(axis=1) > 0)
    centred = spend.sub(spend.mean(axis=1), axis=0)
    return (centred * centred.shift(axis=1)).sum(axis=1) / (centred**2).sum(axis=1)


def markov_forecast(fit, weeks):
    table = fit.weekly_forecast(weeks=weeks, by_customer=True)
    return [table[name].to_numpy().reshape(-1, weeks) for name in ("revenue", "purchases", "buyers")]


def rival_forecast(fit, spend, weeks):
    so_far = np.column_stack([fit.predict(horizon=week)["expected_purchases"] for week in range(weeks + 1)])
    incidence = np.column_stack([fit.p_purchase(horizon=1, after=week) for week in range(weeks)])
    return np.diff(so_far) * spend[:, None], np.diff(so_far), incidence


def scores(forecast, actual):
    deviations = [np.abs(ours - real).mean() for ours, real in zip(forecast, actual, strict=True)]
    totals = [(ours.sum(axis=0), real.sum(axis=0)) for ours, real in zip(forecast[:2], actual[:2], strict=True)]
    errors = [100 * np.abs(ours[real > 0] / real[real > 0] - 1).mean() for ours, real in totals]
    rmse = np.sqrt(((forecast[1] - actual[1]).sum(axis=1) ** 2).mean())
    return [*deviations, *errors, rmse, 100 * (forecast[1].sum() / actual[1].sum() - 1)]


def compare(title, log, split, end, starts):
    train, holdout = clv.CustomerBase.from_transactions(log, "Id", "Date", "Price", end=end).split(split)
    weeks = int(holdout.horizon)
    spend, purchases = by_week(log, train.ids, split)
    actual = [each.reindex(columns=range(1, weeks + 1), fill_value=0).to_numpy() for each in (spend, purchases)]
    actual.append(actual[1] > 0)

    wall, cpu = time.perf_counter(), time.process_time()
    fit = clv.PartiallyHiddenMarkov(starts=starts, transitions="own").fit(train)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    pooled = replace(fit.model, transitions="pooled").with_params(train, fit.params, hessian=False)
    forecasts = {"Markov": markov_forecast(fit, weeks), "Markov, pooled": markov_forecast(pooled, weeks)}
    if title.startswith("Table 6"):
        published = replace(fit.model, states=None).with_params(train, published_params(), hessian=False)
        forecasts["Markov at Table 4"] = markov_forecast(published, weeks)
        defected = 1 - published.p_alive().mean()
        scale = (1 - PAPER_DEFECTED) / (1 - defected)
        forecasts["The same, with 80% defected"] = [scale * each for each in forecasts["Markov at Table 4"]]
        print(f"At Table 4's estimates, {defected:.1%} have defected by the split. The paper reports 80%.")
    amounts = clv.GammaGamma().fit(train).predict()["expected_spend"].to_numpy()
    forecasts |= {name: rival_forecast(family().fit(train), amounts, weeks) for name, family in RIVALS.items()}
    own_means = clv.OwnMean(include_first=True).fit(train).predict()["expected_spend"].to_numpy()
    forecasts["Hiatus"] = rival_forecast(clv.Hiatus(hiatus=HIATUS_WEEKS).fit(train), own_means, weeks)
    forecasts["No purchases"] = [np.zeros(actual[0].shape)] * 3

    rows = {}
    for name, forecast in forecasts.items():
        *ours, rmse, bias = scores(forecast, actual)
        cells = [f"{value:.{digits}f}" for value, digits in zip(ours, (2, 3, 3, 1, 1), strict=True)]
        if name in PAPER[title]:
            cells = [f"{cell} ({value:.2f})" for cell, value in zip(cells, PAPER[title][name], strict=True)]
        rows[name] = [*cells, f"{rmse:.3f}", f"{bias:+.0f}%"]
    print(f"\n{title}: {len(train):,} customers, {weeks} holdout weeks. The paper's figures are in brackets.")
    print(pd.DataFrame(rows, index=[*MEASURES, "RMSE purchases", "Bias purchases"]).T.to_string())
    print(f"Search of 1 to 8 states, {starts} starts each: {wall:.1f} s, {cpu:.1f} s of CPU. KKT 1: {fit.kkt1}")
    print(f"It chose {fit.model.states}. BIC:", ", ".join(f"{bic:,.0f}" for bic in fit.bic_by_states))
    if title.startswith("Table 6"):
        print(f"Log-likelihood {fit.log_likelihood:,.0f}, and at Table 4's estimates {published.log_likelihood:,.0f}")
    return fit


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cdnow")
    parser.add_argument("--starts", type=int, default=20, help="the paper has 200")
    parser.add_argument("--split", type=pd.Timestamp, default="1997-10-05")
    options = parser.parse_args()
    split, log = options.split, pd.read_csv(options.cdnow, parse_dates=["Date"])
    paying = log.loc[(log["Date"] <= split) & (log["Price"] > 0), "Id"]
    log = log[log["Id"].isin(paying)]
    end = log["Date"].max()
    compiled = clv.CustomerBase.from_transactions(log, "Id", "Date", "Price")
    clv.PartiallyHiddenMarkov(states=1, starts=1).fit(compiled)  # so that compiling isn't timed

    inertia = autocorrelations(log, split)
    groups = log["Id"], inertia.nsmallest(SUBSAMPLE).index, inertia[inertia > 0].nlargest(SUBSAMPLE).index
    fits = [
        compare(title, log[log["Id"].isin(ids)], split, end, options.starts)
        for title, ids in zip(PAPER, groups, strict=True)
    ]
    print("\nThe states of all customers, as in Table 4:")
    print(fits[0].states().round(3).to_string(na_rep="-"), fits[0].transition_matrix().round(3).to_string(), sep="\n\n")


if __name__ == "__main__":
    main()
