"""A table of subscriptions, from the file to the report."""

import re

import numpy as np
import pandas as pd
import pytest

import clv_models
from clv_models.workflow.business.subscriptions import Subscriptions
from clv_pipeline.business import BUSINESSES
from clv_pipeline.config import Settings
from clv_pipeline.errors import BadInput
from tests.pipeline.helpers import (
    Latest,
    assert_backtest_is_reported,
    assert_same_as_library,
    clv,
    cohorts_of,
    flags,
    read,
    refresh,
)

pytestmark = pytest.mark.xdist_group("subscriptions")
HEADER = "customer_id,start_date,end_date,price\n"
SMALL = HEADER + "a,2023-01-31,2023-04-30,10\nb,2023-02-10,,20\nc,2023-03-05,NULL,5\nd,2023-06-15,9999-12-31,10\n"
TRUTH = {"alpha": 0.8, "beta": 5.0}


def table(model=clv_models.ShiftedBetaGeometric(), params=TRUTH, customers=600, **options):  # noqa: B008
    options = {"periods": 24, "acquisition_periods": 24, "price": 10.0} | options
    return model.simulate(params, customers=customers, **options).drop(columns="period")


def read_table(folder, frame, *overrides):
    return read(folder, frame.to_csv(index=False), *overrides)


def test_the_columns_tell_the_kind_and_payments_are_counted(tmp_path):
    summary = read(tmp_path, SMALL).summary
    assert (summary["kind"], summary["as_of"], summary["customers"]) == ("subscriptions", "2023-06-15", 4)
    assert (summary["purchases"], summary["revenue"]) == (3 + 5 + 4 + 1, 30 + 100 + 20 + 10)
    assert "taken to be for a month" in summary["warnings"][0]
    bookings = (
        "customer_id,order_date,start_date,end_date,price\na,2023-01-01,2023-02-01,,1\na,2023-01-05,2023-03-01,,1\n"
    )
    assert read(tmp_path, bookings).summary["kind"] == "orders"


@pytest.mark.parametrize("period", ["year", "quarter", "month", "30 days", "week"])
@pytest.mark.parametrize("last_day_paid", [0, 1])
def test_the_ends_tell_the_billing_period(tmp_path, period, last_day_paid):
    rows = table(periods=8, acquisition_periods=8, period=period)
    rows["end_date"] -= pd.Timedelta(days=last_day_paid)
    assert read_table(tmp_path, rows).summary["columns"]["billing_period"] == period


def test_a_column_of_periods_and_other_names(tmp_path):
    rows = "who;from;to;fee;Billing cycle\na;31.01.2020;31.01.2022;100,5;Annual\nb;15.03.2023;;9,5;monthly\n"
    summary = read(tmp_path, rows, "data.id=who", "data.start_date=from", "data.end_date=to").summary
    assert (summary["purchases"], summary["revenue"]) == (3, 210.5)


def test_the_last_day_where_nobody_has_joined_for_long(tmp_path):
    rows = table(acquisition_periods=0)
    summary = read_table(tmp_path, rows).summary
    assert summary["as_of"] == f"{rows['end_date'].max():%Y-%m-%d}" and "only planned" in summary["warnings"][0]


def test_later_ends_are_notice_or_hindsight(tmp_path):
    rows = table()
    backdated = read_table(tmp_path, rows, "data.end=2021-03-31")
    assert backdated.dataset.orders["end"].max() <= pd.Timestamp("2021-03-31")
    assert "hindsight" in backdated.summary["warnings"][0]
    assert backdated.summary["rows_set_aside"] == {"after the end date": (rows["start_date"] > "2021-03-31").sum()}
    announced = read(tmp_path, SMALL.replace("10,,20", "10,2023-07-10,20"))
    assert announced.dataset.orders["end"].count() == 2 and "known cancellation" in " ".join(
        announced.summary["warnings"]
    )


@pytest.mark.parametrize(
    ("content", "overrides", "cause"),
    [
        (SMALL + "e,2023-03-01,2023-02-01,5\n", (), "line 6: the end, 2023-02-01, is before the start"),
        (SMALL + "e,2023-03-10,,-20\n", (), "line 6: the price"),
        (SMALL + "e,2023-03-10,soon,20\n", (), "unreadable end date in 'end_date' .line 6"),
        (HEADER + "a,2023-01-01,,1\nb,2023-01-09,,1\n", (), "too few periods"),
        (HEADER + "a,2023-01-01,2023-07-01,1\nb,2023-06-09,2023-07-09,1\n", (), "Set data.notice"),
        (HEADER + "a,2023-01-01,2024-01-01,1\nb,2023-06-09,2024-06-09,1\n", (), "Set data.end"),
        (SMALL, ("data.billing_period=plan",), "no column for"),
        (SMALL, ("data.signup=x", "data.customers=orders.csv"), "no column 'x'"),
        (SMALL, ("data.amount=price",), "data.amount is for orders"),
        (SMALL, ("models.families=pareto_nbd",), "holds subscriptions, which pareto_nbd is not for"),
        ("id,date\na,2023-01-01\n", ("data.kind=subscriptions",), "the start of a subscription"),
    ],
)
def test_bad_input_is_named(tmp_path, content, overrides, cause):
    with pytest.raises(BadInput, match=cause):
        read(tmp_path, content, *overrides)


def test_a_cohort_that_nobody_has_left_borrows_and_is_warned_of(tmp_path):
    loyal = table(customers=200, acquisition_periods=2, start="2020-04-01", periods=21).assign(end_date=pd.NaT)
    rows = pd.concat([table(acquisition_periods=2), loyal.assign(customer_id=loyal["customer_id"] + 1000)])
    settings = Settings.model_validate({"cohorts": {"by": "quarter"}})
    result = read_table(tmp_path, rows, "data.end=2022-01-01")
    plan, parts = cohorts_of(result.arrivals, result.dataset, settings)
    assert plan.cohorts[1].note.startswith("Too few customers who have left")
    lender, borrower = (each.base(settings.options) for each in parts.values())
    fits = {"purchases": clv_models.ShiftedBetaGeometric().fit(lender)}
    assert "likely too low" in Subscriptions().borrowing_warnings(fits, borrower, lender)[0]
    assert Subscriptions().borrowing_warnings(fits, lender, lender) == []

    revenue, money_lost = lender.to_frame()["revenue"], BUSINESSES["subscriptions"].money_lost
    assert money_lost(revenue.sum(), parts["2020-Q1"]) == [] != money_lost(revenue[100:].sum(), parts["2020-Q1"])


def test_the_demo_gives_the_librarys_values(tmp_path):
    overrides = ("data.kind=subscriptions", "uncertainty.samples=5", "cohorts.min_size=1500")
    assert clv("run", *flags(*overrides), cwd=tmp_path).returncode == 0
    latest, rows = Latest(tmp_path), pd.read_csv(tmp_path / "data/demo/subscriptions.csv")
    customers, summary = latest.customers.set_index("customer_id"), latest.summary
    assert set(customers.index) == set(rows["customer_id"]) and not summary["warnings"]
    assert set(latest.benchmark.query("status == 'ok'")["model"]) >= {
        *clv_models.families("subscriptions"),
        "geometric_mixture",
    }
    assert (
        summary["total_clv_at_pooled_retention"]
        < summary["total_clv_low"]
        < summary["total_clv"]
        < summary["total_clv_high"]
    )
    assert "One retention rate for everybody" in latest.report
    assert "urchase" not in re.sub(r"(?s)<script.*?</script>|<[^>]+>", "", latest.report.split("<body>")[1])

    assert_backtest_is_reported(latest)

    # The cohorts were simulated alike, so none departs from the whole base's fit.
    base = clv_models.ContractBase.from_subscriptions(rows, as_of=summary["as_of"])
    base = base.with_covariates(rows.groupby("customer_id")[["channel"]].first())
    expected = clv_models.ShiftedBetaGeometric(attrition="channel").fit(base).predict(horizon=12)
    np.testing.assert_allclose(customers["clv"][base.ids], 0.7 * expected["value"], rtol=1e-6)
    np.testing.assert_allclose(customers["p_leave"][base.ids], expected["p_leave"], rtol=1e-6)
    assert (customers["segment"].eq("Left") == customers["clv"].eq(0)).all()
    np.testing.assert_allclose(customers["revenue_high"], customers["purchases_high"] * customers["expected_spend"])

    options = {"attrition": "channel", "margin": 0.7, "horizon": summary["settings"]["prediction"]["horizon"]}
    assert_same_as_library(latest, clv_models.value_customers(base, samples=5, min_size=1500, **options))

    new = pd.read_csv(latest.folder / "new_customers.csv").set_index("channel")
    assert new["expected_spend"].to_dict() == pytest.approx({"referral": 12.9, "search": 14.9}, abs=0.1)
    result = clv("score", "data/demo/subscriptions.csv", "--set", "data.end=2025-01-01", cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    scores = pd.read_csv(tmp_path / "scores.csv", index_col="customer_id")
    np.testing.assert_allclose(scores["clv"], customers["clv"][scores.index])


def test_the_geometric_mixture_can_be_named(tmp_path):
    result = read_table(tmp_path, table(), "models.families=geometric_mixture")
    [candidate] = clv_models.workflow.list_candidates(result.settings.options, {}, "subscriptions").all
    assert candidate.name == "geometric_mixture" and candidate.model() == clv_models.Geometric(segments=2)


@pytest.mark.slow
def test_a_base_that_nobody_has_left_is_flagged_and_finite(tmp_path):
    latest = refresh(tmp_path, table(customers=150).assign(end_date=""), "uncertainty.samples=3")
    assert "Nobody has left yet" in latest.warnings and latest.customers["note"].str.contains("Nobody has left").all()
    assert latest.customers["clv"].between(1200, 1300).all()  # 10 a month for ever, at 10% a year
    assert 1200 < pd.read_csv(latest.folder / "new_customers.csv")["clv"].item() < 1300


def two_plans(**annual):
    monthly = table(periods=72, acquisition_periods=72).assign(plan="month")
    options = {"periods": 6, "acquisition_periods": 6, "period": "year", "price": 100.0} | annual
    yearly = table(params={"alpha": 1, "beta": 2}, **options).assign(plan="year")
    return pd.concat([monthly, yearly.assign(customer_id=yearly["customer_id"] + 1000)])


def test_a_price_is_never_given_the_wrong_period(tmp_path):
    rows = two_plans()
    with pytest.raises(BadInput, match=r"by the year at the price 100.*data.billing_period"):
        read_table(tmp_path, rows)
    with pytest.raises(BadInput, match="looks like a month's price"):
        read_table(tmp_path, rows.rename(columns={"price": "monthly_fee"}), "data.billing_period=plan")
    stripe = rows.assign(interval="month", interval_count=rows["plan"].map({"month": 1, "year": 12}), seats=2)
    result = read_table(tmp_path, stripe)
    assert result.summary["revenue"] == 2 * read_table(tmp_path, rows, "data.billing_period=plan").summary["revenue"]
    assert "multiplied by 'seats'" in " ".join(result.summary["warnings"])


def test_plans_get_cohorts_of_their_own_and_a_new_one_borrows(tmp_path):
    def cohorts(rows, *overrides):
        result = read_table(tmp_path, rows, "data.billing_period=plan", "data.end=2026-01-01", *overrides)
        plan, parts = cohorts_of(result.arrivals, result.dataset, result.settings)
        options = result.settings.options
        return {each.name: (len(parts[each.key].base(options)), each.fits_itself) for each in plan.cohorts}

    assert cohorts(two_plans()) == {"2020 / month": (600, True), "2020 / year": (600, True)}
    launched = two_plans(periods=0.5, acquisition_periods=0.5, start="2025-06-01")
    assert cohorts(launched) == {"2020 / month": (600, True), "2025 / year": (600, False)}
    assert cohorts(two_plans(), "cohorts.model=effects") == {"all": (1200, True)}


def test_every_plan_values_a_new_subscriber_at_its_own_latest_price(tmp_path):
    rows = two_plans(periods=0.5, acquisition_periods=0.5, start="2028-01-01")  # two years after the last monthly start
    rows.loc[rows["start_date"] < "2024-01-01", "price"] = 7.0
    result = read_table(tmp_path, rows, "data.billing_period=plan", "data.end=2028-07-01")
    base = result.dataset.base(result.settings.options)
    new = clv_models.value_customers(base, families="geometric", by="none", samples=0).summary.new_customers
    assert new.set_index("billing_period")["expected_spend"].to_dict() == {"month": 10.0, "year": 100.0}


def test_the_default_horizon_holds_every_annual_renewal_and_old_subscribers_stay(tmp_path):
    rows = table(periods=4, acquisition_periods=0, period="year", start="2020-01-01")
    rows = pd.concat([rows, rows.head(1).assign(customer_id=0, start_date=pd.Timestamp("2003-01-01"), end_date=pd.NaT)])
    result = read_table(tmp_path, rows, "data.end=2024-01-01")
    base = result.dataset.base(result.settings.options)
    predicted = clv_models.Geometric().fit(base).predict(horizon=result.settings.horizon)
    assert len(base) == 601 and (predicted["expected_purchases"].gt(0) == predicted["p_alive"].eq(1)).all()
