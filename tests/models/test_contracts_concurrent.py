"""Customers who hold several subscriptions at once, against calendars written out with pandas."""

import pickle

import numpy as np
import pandas as pd
import pytest

import clv_models as clv
from clv_models import ContractBase
from clv_models.workflow.business.new_subscribers import _without_add_ons
from tests.pipeline.helpers import refresh
from tests.support import shared

COLUMNS = ["customer_id", "start_date", "end_date", "price", "period"]
AS_OF = pd.Timestamp("2024-06-15")
STEPS = {"week": ("days", 7), "month": ("months", 1), "quarter": ("months", 3), "year": ("months", 12)}


def table_of(*rows):
    rows = [(*row, *(10.0, "month")[len(row) - 3 :]) for row in rows]
    return pd.DataFrame(rows, columns=COLUMNS)


def base_of(*rows, as_of=AS_OF, **options):
    return ContractBase.from_subscriptions(table_of(*rows), as_of=as_of, **options)


def fit_at(base, model, **params):
    """With no effect of the billing period."""
    effects = {f"attrition.billing[{each.name}]": 0.0 for each in base._periods[1:]}
    return model.with_params(base, params | effects, hessian=False)


def geometric(base, theta=0.5):
    return fit_at(base, clv.Geometric(), theta=theta)


def calendar(row, until):
    unit, step = STEPS[row.period]
    last = until if pd.isna(row.end_date) else min(until, row.end_date - pd.Timedelta(days=1))
    dates = []
    while (date := row.start_date + pd.DateOffset(**{unit: step * len(dates)})) <= last:
        dates.append(date)
    return dates


def payments(table, until):
    rows = [(row.customer_id, date, row.price) for row in table.itertuples() for date in calendar(row, until)]
    return pd.DataFrame(rows, columns=["customer_id", "date", "price"])


def random_table(seed, customers=60):
    """Few billing days, so that payments often share a date. No start is on a short month's last day."""
    random, rows = np.random.default_rng(seed), []
    starts = pd.date_range("2022-01-01", AS_OF)
    starts = starts[starts.day.isin([1, 15, 16, 31])]
    for customer in range(customers):
        for _ in range(random.integers(1, 5)):
            start = starts[random.integers(len(starts))]
            period = random.choice(list(STEPS), p=[0.1, 0.6, 0.1, 0.2])
            on_a_billing_date = start + pd.DateOffset(**{STEPS[period][0]: STEPS[period][1] * random.integers(1, 9)})
            ends = [pd.NaT, on_a_billing_date, on_a_billing_date, start + pd.Timedelta(days=random.integers(1, 500))]
            rows.append((customer, start, ends[random.integers(4)], float(random.integers(1, 100)), period))
    return table_of(*rows)


def test_an_export_with_second_plans():
    table = pd.read_csv(shared("exports/stripe_subs_two_plans.csv"))
    columns = "Customer ID", "Start Date (UTC)", "Ended At (UTC)", "Amount", "Interval"
    summary = ContractBase.from_subscriptions(table, *columns, as_of="2024-06-30").summary()
    assert summary[["customers", "purchases", "revenue", "active"]].tolist() == [300, 2118, 43415.0, 97]


@pytest.mark.parametrize("seed", range(4))
def test_the_past_is_every_subscriptions_own_payments(seed):
    table = random_table(seed)
    base, paid = ContractBase.from_subscriptions(table, as_of=AS_OF), payments(table, AS_OF).groupby("customer_id")
    found, log = base.to_frame(), base._ledger("")
    assert found["revenue"].tolist() == log.revenue.tolist() == paid["price"].sum().tolist()
    assert found["purchases"].tolist() == log.purchases.tolist() == paid["date"].nunique().tolist()
    assert found["first_purchase"].tolist() == paid["date"].min().tolist()
    assert found["last_purchase"].tolist() == paid["date"].max().tolist()
    assert found["active"].tolist() == (~(table["end_date"] <= AS_OF)).groupby(table["customer_id"]).any().tolist()


@pytest.mark.parametrize("seed", range(3))
def test_where_nobody_leaves_the_forecast_is_the_calendar(seed):
    table, until = random_table(seed), AS_OF + pd.Timedelta(days=400)
    base = ContractBase.from_subscriptions(table, as_of=AS_OF, time_unit="day")
    due = payments(table, until).query("date > @AS_OF").groupby("customer_id")
    found = geometric(base, theta=1e-12).predict(horizon=400)
    for name, expected in ("expected_revenue", due["price"].sum()), ("expected_purchases", due["date"].nunique()):
        assert found[name].to_numpy() == pytest.approx(expected.reindex(base.ids, fill_value=0).to_numpy())


@pytest.mark.parametrize("add_on", ["2023-01-10", "2023-09-10", "2023-06-25", "2024-06-01"])
@pytest.mark.parametrize("period", ["month", "quarter", "year"])
def test_the_value_is_that_of_separately_discounted_streams(add_on, period):
    rows = [("a", "2023-01-10", None, 20.0), ("a", add_on, None, 120.0, period)]
    rows += [("a", "2023-03-01", "2023-12-01", 999.0), ("b", "2023-01-10", None), ("c", "2023-01-10", None)]
    fit = fit_at(base_of(*rows), clv.ExponentialGamma(), r=0.8, alpha=6.0)
    first, expected = pd.Timestamp("2023-01-10"), 0.0
    for row in table_of(*rows[:2]).astype({"start_date": "datetime64[s]"}).itertuples():
        dates = pd.DatetimeIndex(calendar(row, pd.Timestamp("2120-01-01")))
        survival = (1 + (dates - first).days.to_numpy() / (365.25 / 12) / 6.0) ** -0.8
        discount, to_come = 1.1 ** -((dates - AS_OF).days.to_numpy() / 365), dates > AS_OF
        expected += row.price * (survival * discount)[to_come].sum() / survival[~to_come][-1]
    # The ages here are in days, and the library's in calendar months.
    assert fit.predict()["value"]["a"] == pytest.approx(expected, rel=2e-3)


def test_an_annual_plan_beside_a_monthly_one():
    rows = [("a", "2023-01-10", None, 20.0), ("a", "2023-03-10", None, 120.0, "year")]
    base = base_of(*rows)
    fit = geometric(base, theta=1e-12)
    found = fit.predict(horizon=12).loc["a"]
    assert found[["expected_purchases", "expected_revenue"]].tolist() == pytest.approx([12, 360])
    assert found["expected_spend"] == pytest.approx(30, rel=0.02)
    assert base.to_frame().loc["a", ["price", "period"]].tolist() == [360, "year"]
    assert clv.forecast(fit).customers.loc["a", "revenue_high"] == pytest.approx(360)
    assert geometric(base).predict(horizon=6)["p_leave"]["a"] == 0


@pytest.mark.parametrize(
    "rows",
    [
        [("2023-01-10", None, 20.0), ("2023-04-25", "2023-08-25", 5.0)],
        [("2023-01-10", None, 15.0), ("2023-05-10", None, 4.0), ("2024-01-10", None, 1.0)],
        [("2023-01-10", "2023-09-10", 50.0), ("2023-05-10", None, 20.0)],
        [("2023-01-10", "2023-05-12", 5.0), ("2023-05-10", None, 20.0)],
        [("2023-01-10", None, 20.0), ("2024-07-01", None, 5.0)],
        [("2023-01-10", None, 20.0), ("2023-05-20", "2024-06-20", 5.0)],
        [("2023-01-10", "2024-07-12", 20.0), ("2024-07-10", None, 99.0)],
        [("2023-01-10", "2024-07-10", 20.0), ("2023-01-10", "2024-07-10", 5.0), ("2024-07-10", None, 22.0)],
        [("2021-01-10", "2021-06-10"), ("2021-02-10", "2021-04-10"), ("2023-01-10", None, 20.0)],
    ],
)
def test_histories_that_are_worth_one_steady_plan(rows):
    base = base_of(("steady", "2023-01-10", None, 20.0), *(("a", *row) for row in rows))
    table = fit_at(base, clv.ShiftedBetaGeometric(), alpha=1.0, beta=3.0).predict()
    assert table.loc["a"].tolist() == pytest.approx(table.loc["steady"].tolist())
    assert np.isfinite(base._records.high).sum() == rows[0][0].startswith("2021")


def test_a_customer_leaves_once_when_the_last_subscription_ends():
    base = base_of(("a", "2024-01-10", "2024-03-10"), ("a", "2024-02-10", "2024-05-10"))
    alone = base_of(("a", "2024-01-10", "2024-05-10"))
    assert geometric(base, 0.3).log_likelihood == pytest.approx(geometric(alone, 0.3).log_likelihood)
    assert geometric(base).predict()["value"]["a"] == 0


def test_known_cancellations():
    rows = [("one", "2024-01-10", None, 20.0), ("one", "2024-02-20", "2024-08-20", 5.0)]
    rows += [("all", "2024-01-10", "2024-08-10", 20.0), ("all", "2024-02-20", "2024-09-20", 5.0)]
    fit = geometric(base_of(*rows))
    table = fit.predict(annual_discount_rate=0)
    assert table["value"].to_dict() == pytest.approx({"one": 20 + 2 * 5, "all": 20 + 3 * 5})
    assert (fit.predict(horizon=3)["p_leave"]["all"], table["p_leave"]["all"]) == (0, 1)
    ignored = geometric(base_of(*rows, notice=False))
    assert ignored.predict(annual_discount_rate=0)["value"].tolist() == pytest.approx([25, 25])
    assert ignored.log_likelihood == fit.log_likelihood


def test_a_change_of_price_keeps_its_billing_day_beside_an_add_on():
    rows = [("a", "2024-01-31", "2024-02-29"), ("a", "2024-02-10", "2024-03-10", 1.0)]
    assert base_of(*rows, ("a", "2024-02-29", "2024-03-31", 20.0)).summary()["revenue"] == 31


def test_a_holdout_has_the_payments_that_were_forecast():
    rows = [("both", "2024-01-10", None), ("both", "2024-01-20", None, 1.0), ("both", "2024-02-10", None, 2.0)]
    rows += [("adds", "2024-01-10", None), ("adds", "2024-04-01", None, 500.0, "year")]
    rows += [("upgrades", "2024-01-12", "2024-04-12"), ("upgrades", "2024-04-10", None, 20.0)]
    rows += [("moves", "2024-01-10", "2024-05-10"), ("moves", "2024-03-20", None, 1.0)]
    rows += [("returns", "2024-01-10", "2024-04-10"), ("returns", "2024-05-01", None), ("returns", "2024-05-05", None)]
    train, holdout = base_of(*rows).split("2024-03-15")
    actual, expected = holdout.to_frame(), geometric(train, 1e-12).predict(horizon=holdout.horizon)
    assert actual["revenue"].to_dict() == {"adds": 30, "both": 39, "moves": 11, "returns": 0, "upgrades": 60}
    for customer in ("adds", "both"):
        assert expected.loc[customer, "expected_revenue"] == pytest.approx(actual.loc[customer, "revenue"])
        assert expected.loc[customer, "expected_purchases"] == pytest.approx(actual.loc[customer, "purchases"])


@pytest.mark.parametrize("seed", range(3))
def test_a_split_knows_nothing_later(seed):
    table, day = random_table(seed), pd.Timestamp("2023-07-20")
    train, _ = ContractBase.from_subscriptions(table, as_of=AS_OF).split(day)
    known = table[table["start_date"] <= day].assign(end_date=table["end_date"].where(table["end_date"] <= day))
    then = ContractBase.from_subscriptions(known, as_of=day)
    pd.testing.assert_frame_equal(train.to_frame(), then.to_frame())
    pd.testing.assert_frame_equal(geometric(train, 0.1).predict(), geometric(then, 0.1).predict())
    assert geometric(train, 0.1).log_likelihood == geometric(then, 0.1).log_likelihood


def test_the_order_of_rows_and_the_other_customers_do_not_matter(tmp_path):
    table = random_table(5, customers=200)
    base = ContractBase.from_subscriptions(table, as_of=AS_OF)
    fit = clv.ShiftedBetaGeometric().fit(base)
    whole = fit.predict()
    shuffled = ContractBase.from_subscriptions(table.sample(frac=1, random_state=0), as_of=AS_OF)
    pd.testing.assert_frame_equal(clv.ShiftedBetaGeometric().fit(shuffled).predict(), whole, check_exact=True)
    sample = pickle.loads(pickle.dumps(base.sample(20)))
    pd.testing.assert_frame_equal(fit.predict(sample), whole.loc[sample.ids])
    single = ContractBase.from_subscriptions(table.drop_duplicates("customer_id", keep=False), as_of=AS_OF)
    pd.testing.assert_frame_equal(fit.predict(single), whole.loc[single.ids])
    weights = np.arange(len(base)) % 3
    assert fit.valuation(base.with_weights(weights))["value"] == pytest.approx(weights @ whole["value"])
    fit.save(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(clv.load(tmp_path / "fit.json").predict(base), whole)


def test_the_distribution_of_purchases_has_the_expected_mean():
    fit = geometric(ContractBase.from_subscriptions(random_table(6), as_of=AS_OF), 0.1)
    chances = fit.count_distribution(horizon=6, max_count=100)
    assert chances.sum(axis=1).to_numpy() == pytest.approx(1)
    assert (chances @ np.arange(101)).to_numpy() == pytest.approx(fit.predict(horizon=6)["expected_purchases"])
    assert (1 - chances[0]).to_numpy() == pytest.approx(fit.p_purchase(horizon=6))


def test_covariates_and_a_table_without_prices():
    table = random_table(7, customers=200).drop(columns="price")
    customers = pd.DataFrame({"customer_id": np.arange(200), "vip": np.arange(200) % 2})
    dates = pd.date_range("2021-12-01", "2024-07-01", freq="MS")
    base = ContractBase.from_subscriptions(table, as_of=AS_OF)
    base = base.with_covariates(customers, pd.DataFrame({"date": dates, "sale": dates.month % 2}), extend="hold")
    fit = clv.ExponentialGamma(attrition="vip + sale").fit(base)
    assert fit.predict()["value"].isna().all()
    assert np.isfinite(fit.valuation()).all()


def test_cautions_against_doubling():
    history = [("a", "2024-01-10", None), ("a", "2024-03-10", None, 20.0)]
    history += [("b", "2024-01-10", None), ("b", "2024-02-10", "2024-03-10")]
    (note,) = base_of(*history).cautions()
    assert "2 customers have held several subscriptions at once (1 on the as-of date), and their prices are" in note
    assert "2 rows are exact copies" in base_of(*history, *history[:2]).cautions()[0]
    assert not base_of(("a", "2024-01-10", "2024-03-10"), ("a", "2024-03-10", None)).cautions()


def test_a_new_customers_price_leaves_out_later_add_ons():
    rows = [("a", "2024-01-10", None, 20.0), ("a", "2024-01-10", None, 5.0), ("a", "2024-03-01", None, 1.0)]
    rows += [("b", "2024-01-10", "2024-02-10", 30.0), ("b", "2024-02-10", None, 40.0)]
    orders = table_of(*rows).set_axis(["customer_id", "date", "end", "amount", "period"], axis=1)
    orders = orders.astype({"date": "datetime64[us]", "end": "datetime64[us]"})
    assert _without_add_ons(orders)["amount"].tolist() == [25, 30, 40]


@pytest.mark.slow
def test_a_refresh_conserves_money(tmp_path):
    table = random_table(8, customers=300)
    table["end_date"] = table["end_date"].where(table["end_date"] <= AS_OF)
    settings = f"data.end={AS_OF:%Y-%m-%d}", "uncertainty.samples=5", "models.families=shifted_beta_geometric"
    latest = refresh(tmp_path, table.rename(columns={"period": "billing_period"}), *settings)
    assert latest.customers["revenue"].sum() == payments(table, AS_OF)["price"].sum()
    assert "several subscriptions at once" in latest.warnings
    due = payments(table, AS_OF + pd.DateOffset(years=1)).query("date > @AS_OF")["price"].sum()
    assert 0.5 * due < latest.customers["expected_revenue"].sum() < due
