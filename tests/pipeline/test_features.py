"""The columns that the trees learn from without a formula."""

import numpy as np
import pandas as pd
import pytest

import clv_models
from clv_models.blending.blend import members_of
from clv_models.workflow import is_safe_name
from clv_pipeline.errors import BadInput
from clv_pipeline.outputs.saved import Saved
from clv_pipeline.platform.request import Request
from clv_pipeline.registered import Scorer
from clv_pipeline.steps.intake.validation import ingest
from tests.pipeline.helpers import Latest, assert_same_as_library, clv, flags

pytestmark = pytest.mark.xdist_group("features")
FAMILIES = ["pareto_nbd", "boosted", "blend"]


@pytest.fixture(scope="module")
def orders():
    """Those who first came by a referral buy five times as often. Later orders' channels say nothing."""
    random, size = np.random.default_rng(0), 1200
    channel, first = random.choice(["referral", "search", ""], size), random.uniform(0, 600, size)
    life = np.minimum(random.exponential(900, size), 730 - first)
    repeats = random.poisson(np.where(channel == "referral", 5, 1) * random.gamma(8, 1 / 8, size) * life / 400)
    who = np.repeat(np.arange(size), repeats)
    later = np.minimum(first[who] + 1 + random.uniform(0, life[who]), 730)
    customer = np.r_[np.arange(size), who]
    log = {
        "customer_id": [f"c{each:04}" for each in customer],
        "date": pd.Timestamp("2022-01-01") + pd.to_timedelta(np.r_[first, later].astype(int), "D"),
        "amount": random.gamma(5, 10, len(customer)).round(2),
        "channel": np.r_[channel, random.choice(["referral", "search"], len(who))],
        "loyalty_tier": np.where(repeats[customer] > 2, "gold", "basic"),
    }
    return pd.DataFrame(log).sort_values("date", kind="stable", ignore_index=True)


@pytest.fixture(scope="module")
def run(orders, tmp_path_factory):
    folder = tmp_path_factory.mktemp("features")
    orders.to_csv(folder / "orders.csv", index=False)
    settings = flags(
        f"models.families={FAMILIES}", "uncertainty.samples=0", "cohorts.by=none", "models.spend=gamma_gamma"
    )
    result = clv("run", "orders.csv", *settings, cwd=folder)
    assert result.returncode == 0, result.stderr
    return folder, Latest(folder), result.stdout


def read(folder, orders, *overrides, name="orders.csv", **options):
    orders.to_csv(folder / name, index=False) if name.endswith(".csv") else orders.to_parquet(folder / name)
    return ingest(Request(str(folder), name, None, overrides).settings(), **{"to_run": True} | options)


@pytest.mark.slow
def test_the_trees_learn_from_the_first_orders_channel(run, orders):
    _, latest, printed = run
    assert latest.summary["features"] == ["channel"]
    assert "Features   channel\n" in printed
    (fits,) = Saved.of_results(latest.folder).models.fits.values()
    fit = members_of(fits["purchases"]).get("boosted", fits["purchases"])
    importances = fit.importances()
    assert importances["channel"] > 0.2
    assert "loyalty_tier" not in importances
    assert not latest.parameters["parameter"].str.contains("channel").any()
    new = pd.read_csv(latest.folder / "new_customers.csv")
    assert len(new) == 1
    assert "channel" not in new
    plain = clv_models.ParetoNBD().with_params(clv_models.CustomerBase.from_transactions(orders), fit.params.to_dict())
    assert new["expected_purchases"][0] == pytest.approx(
        clv_models.new_customer_value(plain)["expected_purchases"][0], rel=0.02
    )


@pytest.mark.slow
def test_the_library_agrees(run, orders):
    firsts = orders.groupby("customer_id")[["channel", "loyalty_tier"]].first().replace("", "(empty)")
    base = clv_models.CustomerBase.from_transactions(orders, amount="amount").with_covariates(firsts)
    result = clv_models.value_customers(
        base, families=FAMILIES, purchase="", attrition="", by="none", samples=0, spend="gamma_gamma"
    )
    assert_same_as_library(run[1], result)
    with pytest.raises(clv_models.InputError, match="features names 'chanel'"):
        clv_models.value_customers(base, features=["chanel"])


@pytest.mark.slow
def test_a_log_is_scored_with_the_column_or_without(run, orders):
    folder, latest, _ = run
    values = latest.customers.set_index("customer_id")["clv"].sort_index()
    scores = Scorer(latest.folder).predict(orders).set_index("customer_id")["clv"].sort_index()
    pd.testing.assert_series_equal(scores, values, rtol=1e-6)
    orders.drop(columns="channel").to_csv(folder / "bare.csv", index=False)
    result = clv("score", "bare.csv", "--output", "scores.csv", cwd=folder)
    assert result.returncode == 0, result.stderr
    assert "The trees learned from 'channel', which this input lacks" in result.stdout
    assert pd.read_csv(folder / "scores.csv")["clv"].sum() == pytest.approx(values.sum(), rel=0.1)
    with pytest.warns(UserWarning, match="which this input lacks"):
        Scorer(latest.folder).predict(orders.drop(columns="channel"))


def test_automatic_columns_change_nothing_else_and_are_never_refused(orders, tmp_path):
    two = np.where(orders.index % 2, "red", "blue")
    log = orders.assign(colour=two, cohort=two, first_name=two, size=orders.index % 3)
    log.loc[900, "colour"] = "x" * 5000
    ids = sorted(set(orders["customer_id"]))
    table = pd.DataFrame({"customer_id": [*ids[5:], ids[9]], "orders_count": range(len(ids) - 4)})
    table.assign(age=["n/a", "", *table["orders_count"][2:]]).to_csv(tmp_path / "customers.csv", index=False)
    overrides = "data.customers=customers.csv", 'models.purchase=""'
    ran, checked = read(tmp_path, log, *overrides), read(tmp_path, log, *overrides, to_run=False)
    assert ran.summary == checked.summary | {"features": ["age", "channel", "colour"]}
    assert checked.dataset.members is None
    assert len(ran.dataset.base(ran.settings.options)) == len(ids)


def test_the_setting_chooses_the_columns(orders, tmp_path):
    assert read(tmp_path, orders, "models.features=loyalty_tier").summary["features"] == ["loyalty_tier"]
    assert read(tmp_path, orders, "models.features=[]").dataset.members is None
    assert read(tmp_path, orders, "models.families=pareto_nbd").dataset.members is None
    with pytest.raises(BadInput, match="features names 'chanel'"):
        read(tmp_path, orders, "models.features=chanel", to_run=False)


@pytest.mark.parametrize("name", ["orders.csv", "orders.parquet"])
def test_a_log_in_parts_gives_the_same_features(orders, tmp_path, name, monkeypatch):
    whole = read(tmp_path, orders, name=name)
    monkeypatch.setattr("clv_pipeline.ingest.buckets._ROWS_FOR_A_CUSTOMER", 1)
    monkeypatch.setattr("clv_pipeline.ingest.buckets._BUCKETS_IN_ONE_PROCESS", 2)
    parts = read(tmp_path, orders, "compute.customers_per_task=500", name=name, scratch=tmp_path / "parts")
    assert len(parts.orders.parts) > 1
    pd.testing.assert_frame_equal(parts.dataset.members.sort_index(), whole.dataset.members.sort_index())


def test_names_that_are_personal_or_leak_the_future():
    safe = ["channel", "Payment Method", "country", "utm_source", "Source Name", "age_group", "discount_code"]
    unsafe = ["LoyaltyTier", "isVIP", "orders_count", "Tags", "orderstatus", "Billing Name", "Address1", "last_store"]
    assert [name for name in safe + unsafe if is_safe_name(name)] == safe
