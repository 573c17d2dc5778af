"""`clv run` beside `value_customers`, with a user's family and the learned ones in a blend that cohorts share."""

import json

import pandas as pd
import pytest

import clv_models
from clv_pipeline.platform.demo import simulate_shop
from tests.pipeline.helpers import (
    Latest,
    assert_backtest_is_reported,
    assert_same_as_library,
    clv,
    flags,
    mlflow_of,
    rerun,
)
from tests.release_1.readings import registered_model

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("library")]
LEARNED = {"boosted", "propensity"}
OPTIONS = {
    "models": {
        "families": ["pareto_nbd", *sorted(LEARNED), "shop_rate", "blend"],
        "spend": "recent_spend",
        "purchase": "channel + sale",
    },
    "cohorts": {"by": "year"},
    "uncertainty": {"samples": 3},
}
# Integer ids sort differently as the text that the command reads.
ORDERS = simulate_shop(customers=700, years=2.1).assign(
    customer_id=lambda rows: rows["customer_id"].str[1:].astype(int)
)
# The sale has no effect, so the families that can't see it stay in the blend.
CALENDAR = pd.DataFrame({"date": pd.date_range("2021-12-27", "2025-12-29", freq="7D")})
CALENDAR["sale"] = (CALENDAR.index % 5 == 0).astype(int)
OWN_FAMILY = """\
from dataclasses import dataclass

import numpy as np

import clv_models as clv


@clv.register_family
@dataclass(frozen=True, kw_only=True)
class ShopRate(clv.PurchaseModel):
    name, title = "shop_rate", "One rate for the shop"
    tags = clv.PurchaseModel.tags.but(has_attrition=False, values_new_customers=False)

    def fit(self, data):
        self.check_data(data)
        return self.make_fit(data, clv.Estimate(state={"rate": (data.weights @ data.x) / (data.weights @ data.T)}))

    def outlook(self, estimate, base, reach):
        return clv.SteadyOutlook(np.ones(len(base)), np.full(len(base), estimate.state["rate"]))
"""


@pytest.fixture(scope="module", autouse=True)
def own_family(tmp_path_factory):
    (folder := tmp_path_factory.mktemp("family")).joinpath("shop_families.py").write_text(OWN_FAMILY)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CLV_FAMILIES", "shop_families")
        patch.syspath_prepend(folder)
        yield
    clv_models.unregister_family("shop_rate")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Of a run with two cohorts that share, and one that only borrows."""
    folder = tmp_path_factory.mktemp("run")
    ORDERS.to_csv(folder / "orders.csv", index=False)
    CALENDAR.to_csv(folder / "calendar.csv", index=False)
    settings = [f"{section}.{name}={value}" for section, own in OPTIONS.items() for name, value in own.items()]
    run = clv("run", "orders.csv", *flags("data.calendar=calendar.csv", *settings), cwd=folder)
    assert (run.returncode, run.stderr) == (0, "")
    return folder


def test_the_call_gives_what_the_command_publishes(folder):
    base = clv_models.CustomerBase.from_transactions(ORDERS, amount="amount")
    base = base.with_covariates(ORDERS.groupby("customer_id")[["channel"]].first(), CALENDAR)
    latest, result = Latest(folder), clv_models.value_customers(base, **OPTIONS)
    assert (ORDERS["amount"] < 0).any() and pd.api.types.is_integer_dtype(result.customers.index)
    assert len(result.cohorts) == 3
    assert_same_as_library(latest, result)
    assert_backtest_is_reported(latest)


def test_a_users_family_is_tested_on_every_cohort_that_can_be(folder):
    latest = Latest(folder)
    rows = latest.benchmark.query("model == 'shop_rate'")
    assert rows["status"].tolist() == ["ok", "ok", "skipped"] and rows[["rmse", "total_clv"]][:2].gt(0).all(axis=None)
    assert "One rate for the shop" in latest.report


def test_the_learned_families_value_customers_and_are_in_mlflow(folder):
    latest, (client, experiments) = Latest(folder), mlflow_of(folder)
    assert all(latest.members(each["cohort"]) >= LEARNED for each in latest.summary["cohorts"])
    assert latest.summary["spend_model"] == "recent_spend"
    runs = client.search_runs(experiments, "tags.cohort = 'all customers' and attributes.status = 'FINISHED'")
    found = {(run.data.tags["model"], run.data.tags["stage"]) for run in runs}
    assert found >= {(name, stage) for name in (*LEARNED, "recent_spend") for stage in ("trial", "final")}


def test_a_score_and_the_registered_model_give_the_runs_values(folder):
    expected = Latest(folder).customers.set_index("customer_id")
    result = clv("score", "orders.csv", "--output", "scores.parquet", cwd=folder)
    assert result.returncode == 0, result.stderr
    for scores in (pd.read_parquet(folder / "scores.parquet"), registered_model(folder).predict(ORDERS)):
        columns = ["cohort", "model", "p_alive", "p_purchase", "expected_purchases", "expected_spend", "clv"]
        pd.testing.assert_frame_equal(scores.set_index("customer_id").loc[expected.index, columns], expected[columns])


def test_a_scenario_starts_from_the_runs_totals(folder):
    pd.DataFrame({"date": ["2024-02-26", "2024-03-04"], "sale": 1}).to_csv(folder / "plan.csv", index=False)
    result, latest = clv("scenario", "--calendar", "plan.csv", "--json", cwd=folder), Latest(folder)
    assert result.returncode == 0, result.stderr
    shown = json.loads(result.stdout)
    for name in ("expected_purchases", "expected_revenue", "clv"):
        assert shown[name]["baseline"] == pytest.approx(latest.summary[f"total_{name}"])
        assert shown[name]["change_low"] < shown[name]["change_high"]
    name = f"whole_base.{shown['models']['all customers']}"
    effect = latest.parameters.query("model == @name and parameter == 'purchase.sale'")["estimate"].iloc[0]
    assert shown["expected_purchases"]["change"] * effect > 0


def test_a_cohort_that_shares_reruns_alone(folder):
    before = Latest(folder)
    assert rerun(folder, "2023", only=("model_choice", "final_fit", "bootstrap", "customer_values", "report")).success
    assert Latest(folder).folder != before.folder
    pd.testing.assert_frame_equal(Latest(folder).customers, before.customers, check_exact=True)
