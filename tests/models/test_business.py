"""The whole business ahead, against simulations whose future is known."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest

import clv_models as clv
from clv_models.workflow.business.kinds import BUSINESSES
from clv_models.workflow.future.acquisition import acquisition_in
from clv_models.workflow.future.backtest import budget_by_hand
from clv_models.workflow.future.costs import acquisition_costs
from clv_models.workflow.future.days import day_of, month_of
from clv_models.workflow.plan import cohort_label

pytestmark = pytest.mark.xdist_group("business")
START, CUT, YEAR_ON = pd.Timestamp("2022-01-01"), pd.Timestamp("2023-12-31"), pd.Timestamp("2024-12-29")
RATES = {"web": {"r": 1.2, "alpha": 16, "s": 0.8, "beta": 22}, "store": {"r": 1.2, "alpha": 12, "s": 0.8, "beta": 40}}
COSTS, MARGINS = {"web": 75.0, "store": 110.0}, {"web": 0.4, "store": 0.3}
QUICK = {"families": "pareto_nbd", "spend": "gamma_gamma", "samples": 10, "purchase": "channel", "attrition": "channel"}


@cache
def shop():
    """Seven years of orders, from customers who come in the first three."""
    logs = []
    for seed, (channel, rates) in enumerate(RATES.items()):
        log = clv.ParetoNBD().simulate(
            rates, customers=15_000, periods=366, acquisition_periods=156, start=START, seed=seed
        )
        log = clv.GammaGamma().simulate({"p": 6, "q": 5, "gamma": 30}, log, seed=seed)
        logs.append(log.assign(customer_id=channel + log["customer_id"].astype(str), channel=channel))
    log = pd.concat(logs, ignore_index=True)
    log = log.assign(date=log["date"].dt.normalize(), amount=log["amount"].round(2))
    return log.assign(came=log.groupby("customer_id")["date"].transform("min"))


@cache
def known():
    """The base at the cut, and its customers."""
    rows = shop().query("date <= @CUT")
    customers = rows.groupby("customer_id")[["channel", "came"]].first()
    base = clv.CustomerBase.from_transactions(rows, amount="amount", end=CUT).with_covariates(customers[["channel"]])
    return base, customers


@cache
def valued():
    base, customers = known()
    won = customers.groupby([customers["came"].dt.to_period("M").dt.start_time.rename("date"), "channel"]).size()
    spend = won.mul(pd.Series(COSTS), level="channel").rename("spend").reset_index()
    return clv.value_customers(base, acquisition_spend=spend, margin=customers["channel"].map(MARGINS), **QUICK)


def months_between(earlier, later):
    return 12 * (later.dt.year - earlier.dt.year) + later.dt.month - earlier.dt.month


def test_the_year_ahead_is_what_the_simulation_goes_on_to_do():
    result, year = valued(), shop().query("@CUT < date <= @YEAR_ON")
    totals, of_new = result.totals, year.query("came > @CUT")
    assert totals["business_revenue"] == pytest.approx(year["amount"].sum(), rel=0.05)
    assert totals["business_revenue_low"] < year["amount"].sum() < totals["business_revenue_high"]
    assert totals["future_customers"] == pytest.approx(of_new["customer_id"].nunique(), rel=0.08)
    assert totals["future_customers_revenue"] == pytest.approx(of_new["amount"].sum(), rel=0.1)
    ahead = result.business.by_month.dropna(subset="days_forecast").set_index("month")
    actual = year.groupby(year["date"].dt.to_period("M").dt.start_time)["amount"].sum()
    np.testing.assert_allclose(ahead["expected_revenue"], actual, rtol=0.12)
    assert ahead["revenue_from_today"].sum() == pytest.approx(result.customers["expected_revenue"].sum())
    assert ahead["expected_revenue"].sum() == pytest.approx(totals["business_revenue"])
    assert ahead["expected_purchases"].sum() == pytest.approx(totals["business_purchases"])


def test_active_customers_are_the_models_own():
    base, result = known()[0], valued()
    alive = sum(
        each.final.purchases.fit.p_alive(base.select(result.customers["cohort"] == each.cohort.name), at=52).sum()
        for each in result.summary.cohorts
    )
    assert result.business.by_month["active_from_today"].iloc[-1] == pytest.approx(alive, rel=0.02)


@pytest.mark.parametrize("channel", RATES)
def test_payback_agrees_with_the_truth(channel):
    """The youngest cohort has yet to pay back, so this is a forecast."""
    row = valued().business.payback.set_index(["cohort", "channel"]).loc["2023", channel]
    rows = shop().query("channel == @channel and came.dt.year == 2023")
    by_age = rows.groupby(months_between(rows["came"], rows["date"]) + 1)["amount"].sum().cumsum()
    truth = MARGINS[channel] * by_age / rows["customer_id"].nunique()
    month = truth.index[truth >= COSTS[channel]][0]
    assert row["cost_per_customer"] == pytest.approx(COSTS[channel]) and not row["has_paid_back"]
    assert row["payback_month_low"] <= month <= row["payback_month_high"]
    assert row["payback_month"] == pytest.approx(month, rel=0.15)
    np.testing.assert_allclose([row[f"break_even_{each}"] for each in (6, 12, 24)], truth[[6, 12, 24]], rtol=0.06)
    worth = (
        MARGINS[channel]
        * 45
        * (1 + clv.new_customer_value(_true_fit(channel), count_first=False).iloc[0]["discounted_purchases"])
    )
    assert row["value_over_cost_low"] < worth / COSTS[channel] < row["value_over_cost_high"]


def _true_fit(channel):
    return clv.ParetoNBD().with_params(known()[0], RATES[channel], hessian=False)


def test_the_most_to_pay_is_what_a_new_customer_brings():
    rows = shop().assign(value=lambda rows: rows["amount"] * rows["channel"].map(MARGINS))
    ages = (rows["date"] - rows["came"]).dt.days
    truth = [rows["value"][ages < days].sum() / rows["customer_id"].nunique() for days in (182, 365, 730)]
    np.testing.assert_allclose(valued().business.break_even["value"], truth, rtol=0.06)


def test_the_layers_add_up_to_the_cent():
    result, rows = valued(), shop().query("date <= @CUT")
    layers = result.business.layers.set_index(["month", "cohort"])
    actual = rows.groupby([rows["date"].dt.to_period("M").dt.start_time, rows["came"].dt.year.astype(str)])["amount"]
    np.testing.assert_allclose(layers["revenue"][actual.sum().index], actual.sum(), atol=0.005)
    assert layers["revenue"].sum() == pytest.approx(rows["amount"].sum(), abs=0.005)
    assert layers["expected_revenue"].sum() == pytest.approx(result.totals["business_revenue"], abs=0.005)


def test_curves_by_age_are_plain_counts_where_all_is_seen():
    table = valued().business.by_age.query("cohort == '2022'").set_index("age")
    rows = shop().query("came.dt.year == 2022")
    age, customers = months_between(rows["came"], rows["date"]) + 1, rows["customer_id"].nunique()
    assert table["is_actual"].sum() == 13 and table["repeat_share"].count() == 21
    for month in (1, 6, 13):
        within = rows[age <= month]
        assert table.loc[month, "revenue_per_customer"] == pytest.approx(within["amount"].sum() / customers)
        again = within.query("date > came")["customer_id"].nunique()
        assert table.loc[month, "repeat_share"] == pytest.approx(again / customers)


def test_the_worth_by_years_is_the_value_up_to_those_horizons():
    base, customers = known()
    worth, margin = valued().business.worth, customers["channel"].map(MARGINS)
    assert sum(worth.values()) == pytest.approx(valued().totals["total_clv"])
    five_years = clv.value_customers(base, margin=margin, clv_horizon=260, **QUICK | {"samples": 0})
    assert worth["first_year"] + worth["years_2_to_5"] == pytest.approx(five_years.totals["total_clv"], rel=0.01)
    assert five_years.business.worth["later"] == pytest.approx(0, abs=1e-6)
    assert five_years.totals["business_revenue"] > 0 and np.isnan(five_years.totals["business_revenue_low"])


def test_each_customer_has_their_margin_status_and_next_purchase():
    customers = valued().customers
    margin = known()[1]["channel"].map(MARGINS)
    np.testing.assert_allclose(
        customers["clv"], margin * customers["expected_spend"] * customers["discounted_purchases"]
    )
    np.testing.assert_allclose(customers["value_so_far"], margin * customers["revenue"])
    due = customers["next_purchase"].dropna()
    assert due.index.equals(customers.index[customers["p_purchase"] >= 0.5])
    bought = shop().query("@CUT < date <= @YEAR_ON").groupby("customer_id")["date"].min().reindex(customers.index)
    assert (bought[due.index] <= due).mean() == pytest.approx(0.5, abs=0.04)
    share = bought.notna().groupby(customers["status"]).mean()
    assert share["loyal"] > 0.7 and share["lost"] < 0.07 and share["lost"] < share["at risk"] < 0.5
    assert customers["status"].eq("new").equals(customers["first_purchase"] > CUT - pd.Timedelta(days=90))


def test_a_story_traces_the_fit_and_multiplies_to_the_value():
    result, (base, _) = pickle.loads(pickle.dumps(valued())), known()
    customer = result.customers.query("purchases == 4 and cohort == '2022'").index[0]
    story, row = result.explain(customer), result.customers.loc[customer]
    assert story.factors["ratio"].prod() == pytest.approx(row["clv"] / result.customers["clv"].mean())
    assert story.purchases.sum() == pytest.approx(row["revenue"]) and story.p_alive[CUT] == pytest.approx(
        row["p_alive"]
    )
    assert story.forecast["revenue"].iloc[-1] == pytest.approx(row["expected_revenue"])
    fit, date = result.summary.cohorts[0].final.purchases.fit, story.p_alive.index[10]
    assert story.p_alive[date] == pytest.approx(fit.p_alive(base.split(date)[0])[customer])
    assert fit.p_purchase(base.select([customer]), horizon=52).iloc[0] == pytest.approx(row["p_purchase"])
    assert len(clv.plots.story(story).axes) == 3
    with pytest.raises(clv.InputError, match=f"no customer '{customer.upper()}'.*Did you mean '{customer}'"):
        result.explain(customer.upper())


def test_a_plan_takes_the_place_of_the_forecast():
    base, plan = known()[0].sample(600), pd.DataFrame({"date": pd.date_range("2024-02-01", periods=11, freq="MS")})
    result = clv.value_customers(base, acquisition_plan=plan.assign(customers=310), **QUICK | {"samples": 0})
    coming = result.business.by_month.set_index("month")["expected_new_customers"]
    assert coming["2024-03-01"] == pytest.approx(310) and coming["2024-12-01"] == pytest.approx(290)
    assert 15 < coming["2024-01-01"] < 35 and "plan_starts_late" in [each.code for each in result.remarks]
    with pytest.raises(clv.InputError, match="ends on 2024-11-30, before the horizon does, on 2024-12-29"):
        clv.value_customers(base, acquisition_plan=plan[:-1].assign(customers=310))


def test_subscribers_to_come_pay_as_the_simulation_says():
    model, truth = clv.ShiftedBetaGeometric(), {"alpha": 0.9, "beta": 6.0}
    rows = model.simulate(truth, customers=9000, periods=48, acquisition_periods=48, price=10.0, start=START, seed=1)
    end, later = pd.Timestamp("2024-12-31"), pd.Timestamp("2025-12-31")
    base = clv.ContractBase.from_subscriptions(rows[rows["start_date"] <= end], as_of=end, notice=False)
    result, whole = clv.value_customers(base, samples=5), clv.ContractBase.from_subscriptions(rows, as_of=later)
    paid = whole.summary()["revenue"] - base.summary()["revenue"]
    assert result.totals["business_revenue"] == pytest.approx(paid, rel=0.03)
    assert result.business.layers["revenue"].sum() == pytest.approx(base.summary()["revenue"], abs=0.005)
    survival = np.cumprod([1, *((6 + np.arange(23)) / (6.9 + np.arange(23)))])
    np.testing.assert_allclose(result.business.break_even["value"], 10 * survival.cumsum()[[5, 11, 23]], rtol=0.03)
    by_age = result.business.by_age.set_index(["cohort", "age"])
    np.testing.assert_allclose(by_age["retention"]["2022"][:24], survival, atol=0.03)
    assert by_age["revenue_per_customer"]["2024", 24] == pytest.approx(10 * survival.sum(), rel=0.05)
    due = result.customers["next_purchase"].dropna()
    assert due.between(end + pd.Timedelta(days=1), end + pd.Timedelta(days=31)).all()
    assert due.index.equals(result.customers.index[result.customers["status"] != "lost"])


def arrivals_at(rates, end=None):
    """The forecast for a year, from customers who come at these daily rates and buy once."""
    days = np.repeat(np.arange(len(rates)), np.random.default_rng(0).poisson(rates))
    log = pd.DataFrame({"customer_id": np.arange(len(days)), "date": START + pd.to_timedelta(days, "D")})
    base = clv.CustomerBase.from_transactions(log, end=end or START + pd.Timedelta(days=len(rates) - 1))
    found = acquisition_in(base, 364, None, BUSINESSES["orders"])
    return found, np.array(found.by_day)


def test_a_trend_goes_on_but_fades():
    found, by_day = arrivals_at(np.linspace(20, 80, 700))
    assert found.method == "trend" and not found.is_seasonal
    assert 78 < by_day[0] < by_day[-1] < 80 + 364 * 60 / 700
    assert by_day[100] - by_day[20] > by_day[-20] - by_day[-100]
    assert 0 < arrivals_at(np.linspace(80, 5, 700))[1][-1] < 7


def test_a_season_is_followed_only_where_there_is_one():
    is_peak = np.arange(4 * 364) % 364 >= 308
    found, by_day = arrivals_at(np.where(is_peak, 60, 20)[: 3 * 364])
    assert found.is_seasonal
    np.testing.assert_allclose([by_day[:308].mean(), by_day[308:].mean()], [20, 60], rtol=0.08)
    found, by_day = arrivals_at(np.full(3 * 364, 20))
    assert not found.is_seasonal
    np.testing.assert_allclose(by_day, 20, rtol=0.08)


def test_too_little_history_gives_a_flat_forecast_and_says_so():
    found, by_day = arrivals_at(np.linspace(10, 40, 150))
    assert found.method == "flat" and "too little history for a trend" in found.warnings[0]
    assert np.ptp(by_day) == 0 and by_day[0] == pytest.approx(31, rel=0.05)


def test_a_single_cohort_gets_no_new_customers():
    found, by_day = arrivals_at(np.full(84, 20), end="2022-12-31")
    assert found.method == "stopped" and not by_day.any() and "since 2022-03-25" in found.warnings[0]


@pytest.mark.parametrize(("years_of_arrivals", "method"), [(5, "trend"), (3, "stopped")])
def test_a_log_that_opens_mid_business_has_no_wave_of_acquisitions(years_of_arrivals, method):
    """The log covers the fourth and fifth year. A fixed panel gets nobody new in them."""
    rates = {"r": 1.5, "alpha": 12, "s": 1.0, "beta": 300}
    log = clv.ParetoNBD().simulate(rates, customers=5000, periods=260, acquisition_periods=52 * years_of_arrivals)
    log = log[log["date"] >= log["date"].min() + pd.Timedelta(weeks=156)]
    found = acquisition_in(clv.CustomerBase.from_transactions(log), 364, None, BUSINESSES["orders"])
    assert found.method == method
    assert sum(found.by_day) == pytest.approx(1000 * (method == "trend"), rel=0.15)


def test_the_budget_by_hand():
    last_year, latest = np.arange(364.0), np.arange(273.0, 364)
    by_day = np.concatenate([np.full(91, 100.0), last_year])
    assert budget_by_hand(by_day, 70) == pytest.approx(last_year[:70].sum() * latest.sum() / 9100)
    assert budget_by_hand(by_day[1:], 182) == pytest.approx(2 * latest.sum())


def costs_of(rows, columns=("date", "spend", "source")):
    """Ten customers came by the web in each of January, March and April, and five unpaid ones in January."""
    months = month_of([day_of(pd.Timestamp(f"2024-{each}-01")) for each in (1, 3, 4)])
    arrivals = pd.Series({**{("web", each): 10 for each in months}, ("organic", months[0]): 5})
    days = (day_of(pd.Timestamp(each)) for each in ("2024-01-01", "2024-04-15"))
    return acquisition_costs(pd.DataFrame(rows, columns=columns), arrivals, *days)


@pytest.mark.parametrize("days", [["01-01", "02-01", "03-01", "04-01"], ["01-31", "02-29", "03-31", "04-30"]])
def test_spend_goes_to_the_customers_of_its_month_or_is_named(days):
    costs = costs_of([(f"2024-{day}", spend, "Web") for day, spend in zip(days, (100, 50, 200, 300), strict=True)])
    assert costs.per_customer.tolist() == pytest.approx([10, 25, 15, 0])
    assert len(costs.warnings) == 1 and "no new customers in '2024-02 web'" in costs.warnings[0]


def test_weekly_spend_is_split_between_months_and_what_is_left_out_is_named():
    costs = costs_of([(day, 70, "web") for day in pd.date_range("2023-12-25", "2024-04-08", freq="7D")])
    assert costs.per_customer.tolist() == pytest.approx([31, 60, 0])
    assert "spend of 210 is left out" in costs.warnings[-1] and "2024-01 to 2024-03" in costs.warnings[-1]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (("2024-01-01", -5, "web"), "spend of 2024-01-01 is negative"),
        (("2024-01-01", None, "web"), "is missing"),
        (("2024-01-01", 5, "tv"), "channel 'tv', but no new customers.*'organic', 'web'"),
        (("2021-01-01", 5, "web"), "2021-01-01 to 2021-01-31, which covers no whole month with new customers"),
        (("2024-01-10", 5, "web"), "how long its period is"),
    ],
)
def test_bad_spend_names_its_cause(row, cause):
    with pytest.raises(clv.InputError, match=cause):
        costs_of([row])


@pytest.mark.parametrize(
    ("name", "last", "label"),
    [
        ("2022-Q1", "2022-09-30", "2022-Q1 to Q3"),
        ("2022-Q4 / web", "2023-02-01", "2022-Q4 to 2023-Q1 / web"),
        ("2022-Q1", "2022-03-31", "2022-Q1"),
        ("2005", "2010-12-31", "2005 to 2010"),
        ("2022-01-to-2024-11", "2024-11-30", "2022-01 to 2024-11"),
        ("all / a-to-b", "2024-11-30", "all / a-to-b"),
    ],
)
def test_a_cohorts_label_has_all_its_periods(name, last, label):
    assert cohort_label(name, pd.Timestamp(last)) == label
