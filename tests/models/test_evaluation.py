import numpy as np
import pandas as pd
import pytest
from scipy import stats

import clv_models as clv
from clv_models.evaluation.metrics import forecast_metrics, hit_rate
from clv_models.evaluation.selection import choose, gain
from tests.support import simulated_base, simulated_log


def test_metrics_on_a_small_example():
    actual, predicted = np.array([0.0, 1, 2, 3, 9]), np.array([1.0, 1, 5, 2, 3])
    metrics = forecast_metrics(actual, predicted, np.ones(5))
    assert [metrics[name] for name in ("mae", "rmse", "bias")] == pytest.approx([11 / 5, (47 / 5) ** 0.5, -0.2])
    assert metrics["correlation"] == pytest.approx(stats.pearsonr(actual, predicted).statistic)
    assert metrics["top20_hit_rate"] == pytest.approx(0)


def test_weights_equal_repeats():
    actual, predicted, weights = np.random.default_rng(0).integers(1, 6, (3, 40))
    repeated = forecast_metrics(actual.repeat(weights), predicted.repeat(weights), np.ones(weights.sum()))
    assert forecast_metrics(actual, predicted, weights.astype(float)) == pytest.approx(repeated)


def test_hit_rates():
    ranks, ones = np.arange(100.0), np.ones(100)
    assert hit_rate(ranks, np.roll(ranks, -3), ones, 0.1) == pytest.approx(0.7)
    assert hit_rate(ranks, ones, ones, 0.2) == pytest.approx(0.2)
    assert hit_rate(ranks // 30, ranks // 30, ones, 0.2) == pytest.approx(1)


@pytest.mark.parametrize(("errors", "winner"), [(0.9, "default"), (1.1, "challenger"), (-3, "default")])
def test_a_challenger_must_win_by_more_than_one_standard_error(errors, winner):
    noise, ones = np.random.default_rng(0).normal(size=400), np.ones(400)
    difference = noise - noise.mean() + errors * stats.sem(noise)
    assert gain(10 * ones, 10 - difference, ones)[1] == pytest.approx(stats.sem(noise))
    assert choose({"challenger": 10 - difference, "default": 10 * ones}, "default", ones) == winner


def test_rounding_is_no_win():
    assert choose({"default": np.ones(9), "twin": np.ones(9) - 1e-9}, "default", np.ones(9)) == "default"


def test_a_clearly_better_family_is_chosen():
    train, holdout = simulated_base().split(52)
    poor = clv.ParetoNBD().with_params(train, {"r": 1, "alpha": 5, "s": 1e-3, "beta": 1e3})
    table = clv.benchmark([clv.NBD().fit(train), poor, clv.BGNBD().fit(train)], holdout)
    assert table.index[table["chosen"]].tolist() == ["bg_nbd"]


def test_benchmark_matches_a_reckoning_from_the_log():
    train, holdout = simulated_base().split(52)
    fit, spend = clv.ParetoNBD().fit(train), clv.GammaGamma().fit(train)
    table = clv.benchmark([fit], holdout, spend=spend)

    log = simulated_log().assign(date=lambda frame: frame["date"].dt.normalize())
    days = log[log["date"] > train.end].groupby(["customer_id", "date"], as_index=False)["amount"].sum()
    week = ((days["date"] - train.end).dt.days - 1) // 7
    worth = spend.predict()["expected_spend"]
    ends = np.minimum(np.arange(week.max() + 2), holdout.horizon)
    forecast = np.diff([fit.predict(horizon=end)["expected_purchases"] @ worth for end in ends])
    error = (days.groupby(week)["amount"].sum() - forecast).abs().sum() / days["amount"].sum()
    assert table.loc["pareto_nbd", "spend_weekly_error"] == pytest.approx(error)

    actual = days.groupby("customer_id").size().reindex(train.ids, fill_value=0)
    naive = pd.Series(train.x / train.T * holdout.horizon, index=train.ids)
    assert table.loc["past_rate", "mae"] == pytest.approx((naive - actual).abs().mean())
    assert table["chosen"].tolist() == [True, False]


def test_the_scores_of_the_distribution_and_the_weeks_match_a_reckoning():
    train, holdout = simulated_base(customers=300).split(52)
    fit, counts = clv.BGNBD().fit(train), holdout.to_frame()["purchases"].to_numpy()
    row = clv.benchmark([fit], holdout, level=0.8).loc["bg_nbd"]
    chances = fit.count_distribution(horizon=holdout.horizon, max_count=200).to_numpy()
    low, high = ((chances.cumsum(axis=1) < share).sum(axis=1) for share in (0.1, 0.9))
    held = (low <= counts) & (counts <= high)
    assert row[["coverage", "coverage_frequent"]].tolist() == pytest.approx([held.mean(), held[train.x >= 2].mean()])
    assert row["log_score"] == pytest.approx(-np.log(chances[np.arange(300), counts]).mean())
    assert row["brier"] == pytest.approx(((1 - chances[:, 0] - (counts > 0)) ** 2).mean())

    log = simulated_log(customers=300).assign(date=lambda frame: frame["date"].dt.normalize())
    days = log[log["date"] > train.end].drop_duplicates(["customer_id", "date"])
    weeks = range(int(np.ceil(holdout.horizon)))
    actual = pd.crosstab(days["customer_id"], ((days["date"] - train.end).dt.days - 1) // 7)
    actual = actual.reindex(index=train.ids, columns=weeks, fill_value=0).to_numpy()
    ends = np.minimum(np.arange(len(weeks) + 1), holdout.horizon)
    expected = np.diff([fit.predict(horizon=end)["expected_purchases"] for end in ends], axis=0).T
    assert row["weekly_mad"] == pytest.approx(np.abs(actual - expected).mean())
    assert row["weekly_mape"] == pytest.approx(np.abs(expected.sum(axis=0) / actual.sum(axis=0) - 1).mean())
    assert row["rmse_half"] == pytest.approx((((actual - expected)[:, :26].sum(axis=1)) ** 2).mean() ** 0.5)
