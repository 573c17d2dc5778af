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
