"""Margins, acquisition tables, `clv explain`, and the business in the published files."""

import json
import re

import pandas as pd
import pytest

import clv_models
from clv_pipeline.errors import BadInput
from clv_pipeline.outputs.table_files import without_noise
from clv_pipeline.outputs.wording import expected_count, money
from clv_pipeline.platform.demo import simulate_shop, simulate_spend
from clv_pipeline.platform.request import Request
from clv_pipeline.steps.intake.validation import ingest
from tests.pipeline.helpers import QUICK, assert_same_as_library, clv, mlflow_of, read, refresh

pytestmark = pytest.mark.xdist_group("whole_business")
COSTED = """\
customer_id,date,amount,cost,profit,share
ann,2023-03-14,100,60,40,40%
ann,2023-04-02,300,120,180,60%
ann,2023-04-09,-100,,,
bob,2023-03-20,50,75,-25,-50%
cy,2023-06-25,20,,,
"""


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    folder, orders = tmp_path_factory.mktemp("business"), simulate_shop(customers=900, years=1.4, growth=0.3)
    orders = orders.assign(cost=(orders["amount"].clip(lower=0) * orders["channel"].map({"web": 0.5, "store": 0.75})))
    (spend := simulate_spend(orders)).rename(columns={"date": "Month", "spend": "Ad cost"}).to_csv(
        folder / "ads.csv", index=False
    )
    settings = ("data.cost=cost", "data.acquisition_spend=ads.csv", "data.currency=GBP", "cohorts.min_size=400")
    return folder, refresh(folder, orders, *QUICK, *settings), orders, spend


def test_the_files_hold_what_the_library_gives(shop):
    folder, latest, orders, spend = shop
    channels = orders.groupby("customer_id")[["channel"]].first()
    base = clv_models.CustomerBase.from_transactions(orders, amount="amount").with_covariates(channels)
    options = {"families": "pareto_nbd", "spend": "gamma_gamma", "samples": 5, "min_size": 400, "purchase": ""}
    margin = channels["channel"].map({"web": 0.5, "store": 0.25})
    result = clv_models.value_customers(base, margin=margin, acquisition_spend=spend, **options)
    assert_same_as_library(latest, result)
    payback = pd.read_csv(latest.folder / "payback.csv")
    assert payback["value_over_cost"].tolist() == pytest.approx(result.business.payback["value_over_cost"].tolist())
    assert payback["spend"][0] == pytest.approx(spend["spend"].sum(), rel=0.03)  # the last month isn't over
    assert pd.read_csv(latest.folder / "cohort_layers.csv")["revenue"].sum() == pytest.approx(
        orders["amount"].sum(), abs=0.005
    )
    last = pd.read_csv(latest.folder / "forecast.csv").iloc[-1]
    assert last["cumulative_business_revenue"] == pytest.approx(latest.summary["business_revenue"])
    client, experiments = mlflow_of(folder)
    (run,) = client.search_runs(experiments, "tags.stage = 'business'")
    assert run.data.metrics["business_revenue"] == pytest.approx(latest.summary["business_revenue"])
    assert len(client.get_metric_history(run.info.run_id, "budget_error")) == len(latest.summary["business_backtest"])


def test_the_report_names_the_currency_and_all_of_a_cohorts_periods(shop):
    latest = shop[1]
    assert f"£{latest.summary['business_revenue']:,.0f}" in latest.report
    assert re.search(r"2022-Q1 to Q\d", latest.report) and not re.search(r"2022-Q1(?! to)", latest.report)
    assert not re.search(r"\.\d{9}", (latest.folder / "customers.csv").read_text())


def test_another_log_is_scored_at_its_own_margins_or_else_at_the_mean(shop, tmp_path):
    folder, latest, orders, _ = shop
    values, found = latest.customers.set_index("customer_id"), {}
    for name, log in {"own": orders, "none": orders.drop(columns="cost")}.items():
        log.to_csv(tmp_path / f"{name}.csv", index=False)
        result = clv("score", tmp_path / f"{name}.csv", "--output", tmp_path / f"{name}.parquet", cwd=folder)
        found[name] = pd.read_parquet(tmp_path / f"{name}.parquet").set_index("customer_id")["clv"][values.index]
    assert found["own"].tolist() == pytest.approx(values["clv"].tolist())
    mean = latest.summary["mean_own_margin"]
    assert found["none"].tolist() == pytest.approx((mean * values["clv"] / values["margin"]).tolist())
    assert "prediction.margin" in result.stdout


def test_explain_tells_a_customers_story(shop, tmp_path):
    folder, latest, orders, _ = shop
    row = latest.customers.loc[latest.customers["clv"].idxmax()]
    told = clv("explain", row["customer_id"], "--plot", tmp_path / "story.png", cwd=folder).stdout
    assert f"£{row['clv']:,.0f} to come" in told and f"by {row['next_purchase']:%Y-%m-%d}" in told
    assert (tmp_path / "story.png").read_bytes().startswith(b"\x89PNG")
    data = json.loads(clv("explain", row["customer_id"], "--json", cwd=folder).stdout)
    paid = orders["amount"][orders["customer_id"] == row["customer_id"]].sum()
    assert sum(each["amount"] for each in data["purchases"]) == pytest.approx(paid)
    unknown = clv("explain", "nobody", cwd=folder)
    assert unknown.returncode == 2 and "no customer 'nobody' among the 900" in unknown.stderr


@pytest.mark.parametrize("setting", ["data.cost=cost", "data.profit=profit", "data.margin=share"])
def test_a_margin_is_over_a_customers_sales(tmp_path, setting):
    found = read(tmp_path, COSTED, setting)
    margins = found.dataset.members[clv_models.workflow.MARGIN].to_dict()
    assert margins == pytest.approx({"ann": 220 / 400, "bob": -0.5, "cy": 195 / 450})
    assert found.summary["revenue"] == 370 and "cost more than they paid" in " ".join(found.summary["warnings"])


def test_a_margin_may_come_from_the_customer_table_or_from_unit_costs(tmp_path):
    (tmp_path / "people.csv").write_text("customer_id,rate\nann,0.2\nbob,0.4\ncy,\n")
    found = read(tmp_path, COSTED, "data.customers=people.csv", "data.margin=rate")
    assert found.dataset.members.squeeze().to_dict() == pytest.approx({"ann": 0.2, "bob": 0.4, "cy": 0.3})
    lines = "customer_id,date,quantity,unit_price,unit_cost\nann,2023-03-14,3,10,4\nann,2023-04-02,1,20,8\n"
    assert read(tmp_path, lines, "data.cost=unit_cost").dataset.members.iloc[0, 0] == pytest.approx(0.6)


@pytest.mark.parametrize(
    ("settings", "table", "cause"),
    [
        (["data.cost=profit"], "", "line 5.*negative cost"),
        (["data.margin=profit"], "", "over 1.*data.profit"),
        (["data.cost=cost", "prediction.margin=0.3"], "", "remove prediction.margin"),
        (["data.cost=cogs"], "", "cogs"),
        (["data.acquisition_plan=table.csv"], "date,new\nJul 2023,9\nAug 2023,9\n", "ends on 2023-08-31"),
        (
            ["data.acquisition_spend=table.csv"],
            "date,spend\n2023-03-01,-4\n",
            "table.csv: The spend of 2023-03-01 is neg",
        ),
        (["data.acquisition_spend=table.csv"], "date,spend,share\n2023-03-01,4,tv\n", "channel 'tv', but no new cust"),
        (["data.acquisition_spend=table.csv"], "date,spend,source\n2023-03-01,4,tv\n", "source"),
        (["data.acquisition_plan=table.csv"], "month,customers\n2023-07,9\n", "ends on 2023-07-31, before the horizon"),
    ],
)
def test_bad_margins_and_tables_name_their_cause(tmp_path, settings, table, cause):
    (tmp_path / "table.csv").write_text(table)
    with pytest.raises(BadInput, match=cause):
        read(tmp_path, COSTED, *settings)


def test_spend_in_a_month_with_no_new_customers_is_named(tmp_path):
    (tmp_path / "spend.csv").write_text("date,spend\n2023-03-01,40\n2023-04-01,30\n")
    warnings = read(tmp_path, COSTED, "data.acquisition_spend=spend.csv").summary["warnings"]
    assert any("no new customers in '2023-04'" in each for each in warnings)


@pytest.mark.parametrize(
    ("amount", "currency", "shown"),
    [("€10.50", "", "€12"), ("10.50", "usd", "$12"), ("10.50", "SEK", "12 SEK"), ("10.50", "", "12")],
)
def test_the_currency_comes_from_the_input(tmp_path, amount, currency, shown):
    rows = "".join(f"ann,2023-0{month}-14,{amount},{currency}\n" for month in (3, 4))
    assert money("12", read(tmp_path, "customer_id,date,amount,currency\n" + rows).summary["currency"]) == shown


def test_rounding_removes_only_noise():
    values = pd.Series([433.13999999999993, 123456789.13999999, 0.1 + 0.2, -1e-14, 0.12345678, None])
    assert without_noise(values).astype(str).tolist()[:-1] == ["433.14", "123456789.14", "0.3", "0.0", "0.12345678"]


def test_a_table_of_spend_takes_no_feature_from_the_models(tmp_path):
    (orders := simulate_shop(customers=200)).to_csv(tmp_path / "orders.csv", index=False)
    simulate_spend(orders).to_csv(tmp_path / "spend.csv", index=False)
    settings = Request(str(tmp_path), "orders.csv", None, ("data.acquisition_spend=spend.csv",)).settings()
    assert ingest(settings, to_run=True).summary["features"] == ["channel"]


def test_expected_counts_are_whole_unless_they_are_small():
    assert list(map(expected_count, [36.63, 1234.5678, 4.51, 0.37, 9.96, 0.0, None])) == [
        *("37", "1,235", "4.5", "0.4", "10", "0", "–")
    ]
