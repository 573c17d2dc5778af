"""The whole base's backtest, what cohorts share, the intervals' errors, the far future, and the warnings."""

import math
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import clv_models as clv
from clv_models.blending.blend import unseen_attrition_of, with_unseen_attrition
from clv_models.evaluation.metrics import gini
from clv_models.predictive.drift import drift_to_cover, widened
from clv_models.predictive.totals import ModelError
from clv_models.workflow import rank_warnings
from clv_models.workflow.ranking import about_the_models
from clv_models.workflow.sharing import own_share
from tests.support import SPEND_TRUTH, simulated_base

FEW = {"families": ["pareto_nbd", "mbg_cnbd_k", "blend"], "samples": 10}
USUAL = {"r": 0.8, "alpha": 6.0, "s": 0.7, "beta": 30.0}


def arrivals(params, start, weeks, first_id, customers=900):
    log = clv.ParetoNBD().simulate(
        params, customers=customers, periods=weeks, acquisition_periods=26, start=start, seed=first_id
    )
    log = log.assign(customer_id=log["customer_id"] + first_id, date=log["date"].dt.normalize())
    return clv.GammaGamma().simulate(SPEND_TRUTH, log, seed=first_id)


@cache
def three_cohorts():
    """The second's customers never leave and the third's leave far sooner. The last year is held out."""
    logs = [
        arrivals(USUAL, "2020-01-06", 260, 0, 2000),
        arrivals(USUAL | {"beta": 1e6}, "2021-01-04", 208, 10_000, 400),
        arrivals(USUAL | {"s": 3.0, "beta": 60.0}, "2022-01-03", 156, 20_000),
    ]
    log = pd.concat(logs, ignore_index=True)
    base, holdout = clv.CustomerBase.from_transactions(log, amount="amount").split("2023-12-31")
    return log, base, holdout, clv.value_customers(base, by="year", **FEW)


def test_the_backtest_counts_what_the_customers_of_each_date_went_on_to_do():
    log, _, _, result = three_cohorts()
    chosen, first = result.backtest.query("chosen"), log.groupby("customer_id")["date"].min()
    assert len(chosen) == 4
    for row in chosen.itertuples():
        split = pd.Timestamp(row.training_end)
        known = first.index[first <= split]
        is_later = (log["date"] > split) & (log["date"] <= split + pd.Timedelta(days=round(7 * row.holdout_periods)))
        later = log[is_later & log["customer_id"].isin(known)]
        assert (row.customers_tested, row.actual_buyers) == (len(known), later["customer_id"].nunique())
        assert row.actual_revenue == pytest.approx(later["amount"].sum())
        assert row.revenue_bias == pytest.approx(row.expected_revenue / row.actual_revenue - 1)
    main, by_year, deciles = chosen.iloc[0], result.summary.backtest.by_year, result.deciles
    assert by_year["expected_revenue"].sum() == pytest.approx(main["expected_revenue"], rel=1e-3)
    assert deciles["customers"] @ deciles["actual"] == pytest.approx(main["actual_revenue"])
    assert deciles["expected"].is_monotonic_decreasing and deciles["actual"].iloc[0] > 5 * deciles["actual"].iloc[5]


def test_the_backtests_forecast_sees_nothing_after_its_split():
    log, base, _, result = three_cohorts()
    split = result.backtest["training_end"].iloc[0]
    richer = log.assign(amount=log["amount"].mask(log["date"] > split, 10 * log["amount"]))
    richer = richer.drop(richer.index[richer["date"] > split][::2])
    other = clv.CustomerBase.from_transactions(richer, amount="amount", end=base.end)
    again = clv.value_customers(other, by="none", **FEW | {"samples": 0}).backtest
    before, after = (each.query("model == 'pareto_nbd'").iloc[0] for each in (result.backtest, again))
    assert after["expected_revenue"] == pytest.approx(before["expected_revenue"], rel=1e-6)
    assert after["actual_revenue"] > 3 * before["actual_revenue"]


def test_a_cohort_departs_from_the_whole_base_on_evidence_but_not_to_live_for_ever():
    _, base, holdout, result = three_cohorts()
    _, immortal, fleeting = result.summary.cohorts
    assert fleeting.final.own_share > 0.3 and immortal.final.own_share == 0
    assert sum(fleeting.shares.values()) == pytest.approx(1)
    own = result.customers["cohort"] == "2022"
    whole = result.summary.whole.purchases.fit.predict(base.select(own))["expected_purchases"].sum()
    actual = holdout.to_frame()["purchases"][own].sum()
    assert abs(result.customers["expected_purchases"][own].sum() - actual) < 0.7 * abs(whole - actual)
    years_of_revenue = result.cohorts["total_clv"] / result.cohorts["total_expected_revenue"]
    assert years_of_revenue.max() < 9


def test_the_intervals_hold_what_came():
    _, _, holdout, result = three_cohorts()
    actual, ours = holdout.to_frame(), result.customers
    low, high = result.totals[["total_expected_revenue_low", "total_expected_revenue_high"]]
    assert low < actual["revenue"].sum() < high < 2 * low
    held = actual["revenue"].between(ours["revenue_low"], ours["revenue_high"])
    assert 0.88 < held[ours["purchases"] >= 3].mean() < 0.98


def test_a_segment_keeps_its_own_level_in_the_fit_to_the_whole_base():
    log = pd.concat(
        [arrivals(USUAL, "2020-01-06", 78, 0, 500), arrivals(USUAL | {"alpha": 24.0}, "2020-01-06", 78, 1000, 500)]
    )
    base = clv.CustomerBase.from_transactions(log, amount="amount")
    base = base.with_covariates(pd.DataFrame({"shop": np.where(base.ids < 1000, "busy", "quiet")}, base.ids))
    whole = clv.value_customers(base, by="none", split_by="shop", **FEW | {"samples": 0}).summary.whole
    effect = whole.fitted["pareto_nbd"].fit.effects().loc["purchase.cohort_split[T.quiet]"]
    assert effect["low"] < math.log(1 / 4) < effect["high"] < 0


def test_own_share_follows_the_evidence():
    random = np.random.default_rng(0)
    whole = random.gamma(2.0, 1.0, 20_000)
    own = whole * 1.3
    assert own_share(random.poisson(whole), whole, own) == 0 == own_share(random.poisson(own), whole, whole)
    outcome = random.poisson(own)
    assert own_share(outcome, whole, own) == pytest.approx(0.09 / 0.13, abs=0.05)
    assert own_share(outcome[:20], whole[:20], own[:20]) < 0.5 and own_share(outcome, whole, own, is_young=True) == 0.3


def test_gini_agrees_with_the_area_under_the_lorenz_curve():
    random = np.random.default_rng(0)
    forecast = random.gamma(1.0, 1.0, 500)
    actual = forecast * random.gamma(1.0, 1.0, 500)

    def area(rank):
        return integrate.trapezoid(np.append(0, np.cumsum(actual[np.argsort(-rank)])) / actual.sum(), dx=1 / 500) - 0.5

    assert gini(actual, forecast) == pytest.approx(area(forecast) / area(actual))
    assert (gini(actual, actual), gini(actual, np.ones(500))) == pytest.approx((1, 0))


@pytest.mark.parametrize("drift", [0.0, 0.3])
def test_a_drift_of_rates_is_found_and_restores_the_coverage(drift):
    random, expected = np.random.default_rng(0), np.full(4000, 40.0)
    actual = random.poisson(expected * (random.gamma(drift**-2, drift**2, 4000) if drift else 1))
    spread = pd.DataFrame(
        {"purchases_low": stats.poisson.ppf(0.05, expected), "purchases_high": stats.poisson.ppf(0.95, expected)}
    )
    found = drift_to_cover(actual, expected, spread, 0.9)
    assert found == pytest.approx(drift, abs=0.051)
    low, high = np.round(widened(expected, *spread.to_numpy().T, found, 0.9))
    assert 0.9 <= ((low <= actual) & (actual <= high)).mean() < 0.95


def test_the_totals_error_rests_on_the_backtest_and_on_the_length_of_the_log():
    assert ModelError.of_backtest([], years=0.5).scale == pytest.approx(0.20)
    assert ModelError.of_backtest([0.0] * 3, years=5).scale == pytest.approx(0.12 / math.sqrt(2))
    assert ModelError.of_backtest([0.2], [0.04], years=5).scale == pytest.approx(0.12 * math.sqrt(3 / 4))
    assert ModelError.of_backtest([2.0], years=5).scale == pytest.approx(math.sqrt((3 * 0.12**2 + 0.3**2) / 4))


def test_a_short_log_without_attrition_is_not_worth_ten_years_of_revenue(tmp_path):
    base = simulated_base("nbd", 300)
    fits = {name: clv.NBD().fit(base) for name in "ab"}
    plain = clv.Blend.of(fits, {"a": 1, "b": 1}, base, 52)
    with_unseen_attrition(plain, base, years=1, horizon=52).save(tmp_path / "fit.json")
    table, delta = clv.load(tmp_path / "fit.json").predict(base, 52), math.log(1.1)
    years = (1 - math.exp(-delta)) / delta + math.exp(-delta) / (delta + 0.1)
    np.testing.assert_allclose(table["discounted_purchases"] / table["expected_purchases"], years, rtol=5e-3)
    np.testing.assert_allclose(table["expected_purchases"], plain.predict(base, 52)["expected_purchases"])
    leaving = simulated_base(customers=300)
    blend = clv.Blend.of({name: clv.ParetoNBD().fit(leaving) for name in "ab"}, {"a": 1, "b": 1}, leaving, 52)
    assert unseen_attrition_of(with_unseen_attrition(blend, leaving, years=1, horizon=52)) is None


def test_five_warnings_are_shown_by_their_money_each_with_what_to_do():
    rows = [clv.Note("unknown_status", f"Rows of {money}.", money=money) for money in (5, 900, 30, 200, 100, 60)]
    cohort = about_the_models(clv.Note("little_attrition", "Nobody seems to leave."), scope=0.3)
    technical = about_the_models(clv.Note("family_untested", "abe could not be tested."))
    warnings, remarks = rank_warnings([technical, *rows, cohort], revenue=1000)
    assert [each.fields.get("money") for each in warnings] == [900, 200, None, 100, 60]
    assert "clv_horizon" in warnings[2] and remarks == [rows[2], rows[0], technical]
    assert rank_warnings([technical, rows[0]], revenue=1000)[0] == []


def test_a_family_that_suits_only_the_early_data_gets_no_weight():
    """Customers buy at monthly chances, until in the last months they come on any day."""
    truth = {"alpha": 1.2, "beta": 0.75, "gamma": 0.66, "delta": 12}
    early = clv.BGBB().simulate(truth, customers=300, periods=30, time_unit="month")[["customer_id", "date"]]
    last = early[early["date"] == early["date"].max()]
    log = pd.concat([early, *(last.assign(date=last["date"] + pd.Timedelta(days=days)) for days in (1, 2, 3))])
    base = clv.CustomerBase.from_transactions(log)
    result = clv.value_customers(base, families=["pareto_nbd", "bg_bb", "blend"], by="none", samples=0)
    assert clv.BGBB(period="auto").obstacle(base) and "bg_bb" in set(result.backtest["model"])
    assert result.summary.backtest.verdict.shares == {"pareto_nbd": 1.0}
    assert not any("BG/BB" in each for each in result.notes + result.remarks)
