import numpy as np
import pandas as pd
import pytest

import clv_models as clv
from clv_pipeline.demo import simulate_shop
from clv_pipeline.ingest.schemas import ORDERS, violations
from clv_pipeline.request import Request
from clv_pipeline.stages import audit, benchmark, fitting, uncertainty, values
from clv_pipeline.stages.cohorts import form_cohorts, make_base
from tests.support import simulated_base, simulated_log

SHOP = simulate_shop(customers=2400)


def settings(*overrides):
    return Request(".", overrides=overrides).settings()


def plan(*overrides, orders=SHOP):
    return form_cohorts(orders, settings(*overrides), orders["date"].max())


def test_auto_merges_quarters_and_keeps_each_customer_in_one_cohort():
    result, position = plan("cohorts.min_size=500")
    assert [each.name for each in result.cohorts] == ["2022-Q1", "2022-Q4", "2023-Q3", "2024-Q2"]
    assert min(each.customers for each in result.cohorts) >= 500
    assert SHOP.groupby(position)["customer_id"].nunique().tolist() == [each.customers for each in result.cohorts]
    assert sum(each.customers for each in result.cohorts) == 2400


@pytest.mark.parametrize(("by", "count", "first"), [("none", 1, "all"), ("year", 3, "2022"), ("month", 36, "2022-01")])
def test_a_named_period_is_kept_as_it_is(by, count, first):
    cohorts = plan(f"cohorts.by={by}")[0].cohorts
    assert (len(cohorts), cohorts[0].name) == (count, first)


def test_young_cohorts_borrow_from_the_nearest_older_one():
    cohorts = {each.name: each for each in plan("cohorts.by=quarter", "holdout.split=2023-09-30")[0].cohorts}
    assert (cohorts["2022-Q1"].split, cohorts["2022-Q1"].note) == ("2023-09-30T00:00:00", "")
    untested, young = cohorts["2024-Q1"], cohorts["2024-Q4"]
    assert untested.fits_itself and untested.split is None and untested.choice_from == "2023-Q3"
    assert young.parameters_from == "2024-Q2" and "Too young to fit" in young.note and "2024-Q2" in young.note


def test_the_default_holdout_is_a_third_and_at_most_the_horizon():
    assert plan("cohorts.by=none", "prediction.horizon=10")[0].cohorts[0].split.startswith("2024-10-22")
    assert plan("cohorts.by=none", "prediction.horizon=500")[0].cohorts[0].split.startswith("2024-01-01")


def test_cohorts_that_are_all_too_small_become_one():
    result, _ = plan("cohorts.by=month", orders=simulate_shop(customers=200))
    assert [each.name for each in result.cohorts] == ["all"] and result.warnings


def test_segments_get_safe_and_distinct_keys():
    orders = SHOP.assign(segment=SHOP["channel"].map({"web": "../a|b", "store": "..\\A b"}))
    cohorts = plan("cohorts.by=none", orders=orders)[0].cohorts
    assert {each.name for each in cohorts} == {"all / ../a|b", "all / ..\\A b"}
    assert len({each.key.lower() for each in cohorts}) == 2 and all(each.key.isidentifier() for each in cohorts)


def test_a_failed_family_is_a_row_of_the_benchmark():
    train, holdout = simulated_base().split(52)
    failed = fitting.attempt(clv.ParetoNBD(), train.with_weights(train.x == 0))
    attempts = [failed, fitting.attempt(clv.BGNBD(), train)]
    table = benchmark.benchmark(attempts, fitting.attempt(clv.GammaGamma(), train), holdout, settings())
    assert table["status"].tolist() == ["failed", "ok", "ok"] and "repeat purchase" in table["reason"][0]
    choice = benchmark.choose(table, settings())
    assert choice.model == "bg_nbd" and "pareto_nbd could not be tested" in choice.warnings[0]


def valued(log, *overrides):
    options = settings("uncertainty.samples=8", *overrides)
    orders = log.astype({"customer_id": "str"})
    base = make_base(orders, options, orders["date"].max())
    purchases, notes = fitting.refit_purchases(base, fitting.families(options)[0], options)
    spend, spend_notes = fitting.refit_spend(base, options)
    fits = {"purchases": purchases.fit} | ({"spend": spend.fit} if spend else {})
    samples, _ = uncertainty.bootstrap(fits, base, "all", options)
    return values.value_customers(fits, samples, base, "all", notes + spend_notes, options)[0], orders


LOG = simulated_log(customers=300)
BUSY = pd.DataFrame({"customer_id": 0, "date": pd.date_range("2008-04-01", periods=5000), "amount": 3.0})
HARD = {
    "5,000 purchases": (pd.concat([LOG, BUSY]), (), ""),
    "millions": (LOG.assign(amount=LOG["amount"] * 1e6), (), ""),
    "days": (LOG, ("data.time_unit=day",), ""),
    "years": (LOG, ("data.time_unit=year",), ""),
    "one customer": (BUSY.head(5), (), "no attrition"),
    "a heavy tail": (LOG.assign(amount=np.exp(LOG["customer_id"] % 19 + LOG["amount"] / 50)), (), "heavy tail"),
    "nobody leaves": (simulated_log("nbd", 300), (), "no attrition"),
    "the NBD despite attrition": (LOG, ("models.families=nbd",), "fewer discounted purchases"),
    "free repeats": (LOG.assign(amount=LOG["amount"] * ~LOG["customer_id"].duplicated()), (), "own mean instead"),
    "all free": (LOG.assign(amount=0.0), (), "all values are 0"),
    "no amounts": (LOG.drop(columns="amount"), (), "no amounts"),
    "no bootstrap": (LOG, ("uncertainty.samples=0",), "no interval"),
    "over-refunded": (pd.concat([LOG, LOG.head(1).assign(amount=-1e5)]), (), "revenue is negative"),
}


@pytest.mark.parametrize("case", HARD)
def test_hard_data_give_sound_values_or_a_note(case):
    log, overrides, note = HARD[case]
    customers, orders = valued(log, *overrides)
    assert audit.unvalued(customers, orders) == audit.money_lost(customers, orders) == []
    assert note in customers["note"].iloc[0]
    assert not ((customers["clv_low"] > customers["clv"]) | (customers["clv"] > customers["clv_high"])).any()


def test_the_checks_can_fail():
    customers, orders = valued(LOG)
    assert "only one of" in audit.unvalued(customers.iloc[1:], orders)[0]
    assert audit.unvalued(pd.concat([customers, customers.head(1)]), orders)
    for wrong in ({"clv": -1.0}, {"clv": np.inf}, {"clv_low": np.nan, "note": ""}, {"p_alive": 1.5}):
        assert audit.unvalued(customers.assign(**wrong), orders)
    assert audit.money_lost(customers.assign(revenue=customers["revenue"] + 1e-4), orders)
    assert violations(ORDERS, orders) == [] != violations(ORDERS, orders.assign(date="2024-01-01"))
