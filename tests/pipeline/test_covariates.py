"""Covariates through the settings, the pipeline and the commands."""

import json

import numpy as np
import pandas as pd
import pytest

import clv_models
from clv_models.workflow import list_candidates
from clv_pipeline.errors import BadInput
from clv_pipeline.platform.request import Request
from clv_pipeline.steps.intake.validation import ingest
from tests.pipeline.helpers import assert_same_as_library, clv, refresh
from tests.support import SPEND_TRUTH, covariate_tables, covariate_truth, shared, simulate_with

TABLES = covariate_tables(400)
NAMED = tuple(f"data.{name}={name}.csv" for name in TABLES)
FORMULAS = ("models.purchase=vip + sale + mail", "models.attrition=vip")


@pytest.fixture(scope="module")
def orders():
    log = clv_models.GammaGamma().simulate(SPEND_TRUTH, simulate_with(*covariate_truth("pareto_nbd"), TABLES))
    return log.assign(date=log["date"].dt.normalize(), amount=log["amount"].round(2))


def write(folder, orders, **changed):
    for name, table in (TABLES | {"orders": orders} | changed).items():
        table.to_csv(folder / f"{name}.csv", index=False)


def settings_for(folder, *overrides):
    return Request(str(folder), "orders.csv", None, (*NAMED, *overrides)).settings()


def test_each_family_takes_what_it_can_of_the_formulas(tmp_path, orders):
    write(tmp_path, orders)
    settings = settings_for(
        tmp_path, *FORMULAS, "models.equal=vip", "models.correlated=true", "models.variants.v.purchase=sale"
    )
    candidates = {each.name: each for each in list_candidates(settings.options, ingest(settings).table_columns).all}
    assert [name for name, each in candidates.items() if "sale" in each.variables] == [
        "pareto_nbd",
        "ggom_nbd",
        "nbd",
        "v",
    ]
    assert candidates["bg_nbd"].variables == {"vip"} and "mail, sale" in candidates["bg_nbd"].note
    assert candidates["pareto_nbd"].model().correlated and candidates["bg_nbd"].model().equal == ("vip",)
    assert candidates["nbd"].model().attrition is None and candidates["pareto_nbd_plain"].variables == set()


def test_tables_without_formulas_go_on_both_processes(tmp_path, orders):
    write(tmp_path, orders)
    formulas = ingest(settings_for(tmp_path)).summary["formulas"]
    assert formulas == dict.fromkeys(["purchase", "attrition"], "vip + income + region + sale + mail")


def test_tables_are_read_as_people_save_them(tmp_path, orders):
    write(tmp_path, orders)
    customers = TABLES["customers"].assign(
        vip=TABLES["customers"]["vip"] == 1,
        region=lambda table: table["region"].map({"north": "SKU1", "south": "SKU2", "west": "NA"}),
    )
    customers.rename(columns={"customer_id": "Kunde"}).to_csv(
        tmp_path / "customers.csv", sep=";", decimal=",", index=False, encoding="utf-16"
    )
    members = ingest(settings_for(tmp_path)).dataset.members.loc[customers["customer_id"].astype(str)]
    np.testing.assert_allclose(members[["vip", "income"]], customers[["vip", "income"]].astype(float))
    assert members["region"].tolist() == customers["region"].tolist()


@pytest.mark.parametrize(
    ("changed", "overrides", "message"),
    [
        ({"customers": TABLES["customers"].iloc[1:]}, (), "missing from customers.csv: '1'"),
        ({"customers": pd.concat([TABLES["customers"]] * 2)}, (), "customers.csv has duplicate rows"),
        (
            {"customers": TABLES["customers"].assign(vip=lambda table: table["vip"].drop(1))},
            (),
            "customers.csv: .*'vip' has missing values for '2'",
        ),
        ({"customers": TABLES["customers"].assign(vip=["?", *[0, 1] * 199, 1])}, (), "line 2.*'vip' holds numbers"),
        ({"customers": TABLES["customers"].assign(vip=1)}, (), "'vip' is constant"),
        ({"customers": TABLES["customers"].assign(income=lambda table: 2 * table["vip"])}, (), "collinear"),
        ({"calendar": TABLES["calendar"].iloc[3:]}, (), "calendar.csv: The calendar starts too late"),
        ({"calendar": TABLES["calendar"].head(120)}, (), "calendar.csv: The calendar ends on 2022-04-17.*data.extend"),
        ({"calendar": TABLES["calendar"].astype(str).replace("2020-01-13", "soon")}, (), "calendar.csv, line 4"),
        ({}, ("models.purchase=sael",), "'sael'.*Did you mean 'sale'"),
        ({}, ("models.purchase=I(eval('1'))",), "may not contain"),
        ({}, ("data.panel=absent.csv",), "absent.csv does not exist"),
        ({}, ("models.variants.c={purchase='vip', endogenous='vip', correction='copula'}",), "binary"),
        ({}, ("models.variants.nbd={}",), "reserved"),
    ],
)
def test_bad_covariates_are_refused_before_anything_runs(tmp_path, orders, changed, overrides, message):
    write(tmp_path, orders, **changed)
    with pytest.raises(BadInput, match=message):
        ingest(settings_for(tmp_path, *overrides))


def test_variants_compete_and_a_scenario_follows(tmp_path, orders):
    write(tmp_path, orders)
    variants = (
        "models.variants.lean={family='nbd', purchase='sale', penalty=2}",
        "models.variants.causal={purchase='mail', endogenous='mail', correction='copula'}",
    )
    latest = refresh(
        tmp_path,
        orders,
        *NAMED,
        *FORMULAS,
        *variants,
        "models.families=pareto_nbd",
        "models.spend=gamma_gamma",
        "uncertainty.samples=4",
        "prediction.margin=0.5",
    )
    table = latest.benchmark.set_index("model")
    assert set(table.index) == {"pareto_nbd", "lean", "causal", "pareto_nbd_plain", "past_rate"}
    assert (table["status"] == "ok").all() and table["chosen"]["pareto_nbd"]
    sale = latest.parameters.query("stage == 'final' and parameter == 'purchase.sale'").set_index("model")
    assert sale["p_value"]["pareto_nbd"] < 0.001
    assert "purchase.mail_control" in latest.report and "two years" not in latest.warnings + latest.remarks

    plan = pd.DataFrame({"date": pd.date_range("2022-02-01", "2022-02-28"), "sale": 1})
    plan.to_csv(tmp_path / "plan.csv", index=False)
    shown = json.loads(clv("scenario", "--calendar", "plan.csv", "--json", cwd=tmp_path).stdout)
    base = clv_models.CustomerBase.from_transactions(orders, amount="amount").with_covariates(**TABLES)
    fits = (
        clv_models.ParetoNBD(purchase="vip + sale + mail", attrition="vip").fit(base),
        clv_models.GammaGamma().fit(base),
    )
    options = {"purchase": "vip + sale + mail", "attrition": "vip", "samples": 4, "margin": 0.5, "spend": "gamma_gamma"}
    rivals = latest.summary["settings"]["models"]["variants"]
    assert_same_as_library(latest, clv_models.value_customers(base, families="pareto_nbd", variants=rivals, **options))
    expected = clv_models.scenario(*fits, calendar=plan, samples=0)
    assert shown["clv"]["change"] == pytest.approx(0.5 * expected.loc["value", "change"], rel=1e-5)
    assert shown["expected_purchases"]["baseline"] == pytest.approx(latest.summary["total_expected_purchases"])
    assert shown["clv"]["change_low"] < shown["clv"]["change_high"] and shown["plan_ends"] == "2022-02-28"

    pd.DataFrame({"customer_id": [1, 2], "date": "2022-01-01", "mail": 9}).to_csv(tmp_path / "mail.csv", index=False)
    result = clv("scenario", "--panel", "mail.csv", "--set", "uncertainty.samples=2", cwd=tmp_path)
    assert "By causal" in result.stdout and "Total CLV" in result.stdout
    plan[:7].to_csv(tmp_path / "week.csv", index=False)
    gain, plans = shown["clv"]["change"], ["--plan", "week.csv=0", "--plan", "mail.csv=1e9"]
    ranked = json.loads(clv("scenario", *plans, "--plan", f"plan.csv={gain}", "--json", cwd=tmp_path).stdout)["plans"]
    assert [each["plan"] for each in ranked] == ["week.csv", "plan.csv", "mail.csv"]
    assert [each["net_gain"] for each in ranked[:2]] == pytest.approx([gain / 4, 0], rel=0.05, abs=1e-6)
    assert "week.csv gains most" in clv("scenario", *plans[:2], "--set=uncertainty.samples=0", cwd=tmp_path).stdout
    assert "negative cost" in clv("scenario", "--plan", "week.csv=-3", cwd=tmp_path).stderr
    result = clv("scenario", "--calendar", "plan.csv", "--model", "causal", cwd=tmp_path)
    assert result.returncode == 2 and "'pareto_nbd', 'lean'" in result.stderr


QUICK = ("models.families=pareto_nbd", "models.spend=gamma_gamma", "uncertainty.samples=0")


def final_params(latest):
    return latest.parameters.query("stage == 'final'").set_index("parameter")["estimate"]


@pytest.mark.slow
def test_sign_ups_prices_and_cohort_effects(tmp_path, orders):
    firsts = orders.groupby("customer_id")["date"].min()
    signups = pd.concat([firsts - pd.Timedelta(days=3), pd.Series({999: pd.Timestamp("2020-02-02")})])
    prices = pd.Series([100.0, 150.0], pd.to_datetime(["2019-01-01", "2021-01-01"]))
    customers = signups.rename_axis("customer_id").reset_index(name="joined")
    write(tmp_path, orders, customers=customers, prices=prices.rename_axis("date").reset_index(name="cpi"))
    named = ("data.customers=customers.csv", "data.signup=joined", "data.price_index=prices.csv")
    pooled = ("cohorts.by=month", "cohorts.model=effects", "models.variants.only={}", "models.families=[]")
    latest = refresh(tmp_path, orders, *named, *pooled, "models.spend=gamma_gamma", "uncertainty.samples=0")
    table = latest.customers.set_index("customer_id")
    assert set(table["cohort"]) == {"2019-12", "2020-01", "2020-02", "2020-03"}
    assert "purchase.cohort[T.2020-03]" in set(latest.parameters["parameter"])
    assert table.loc["999", "purchases"] == 0 < table.loc["999", "clv"] and "not bought yet" in table.loc["999", "note"]
    assert table["revenue"].sum() == pytest.approx(orders["amount"].sum())
    base = clv_models.CustomerBase.from_transactions(orders, amount="amount", signups=signups, price_index=prices)
    np.testing.assert_allclose(
        final_params(latest)[["p", "q", "gamma"]], clv_models.GammaGamma().fit(base).params, rtol=1e-6
    )

    options = {"by": "month", "model": "effects", "variants": {"only": {}}, "families": [], "samples": 0}
    assert_same_as_library(latest, clv_models.value_customers(base, spend="gamma_gamma", **options))

    assert clv("score", "orders.csv", "--output", "again.parquet", cwd=tmp_path).returncode == 0
    again = pd.read_parquet(tmp_path / "again.parquet").set_index("customer_id")
    np.testing.assert_allclose(again["clv"][table.index], table["clv"])


@pytest.mark.slow
def test_recent_data_only_still_values_everybody(tmp_path, orders):
    latest = refresh(tmp_path, orders, "data.start=2020-07-01", *QUICK)
    recent = clv_models.CustomerBase.from_transactions(orders[orders["date"] >= "2020-07-01"])
    np.testing.assert_allclose(final_params(latest).head(4), clv_models.ParetoNBD().fit(recent).params, rtol=1e-6)
    assert latest.customers["purchases"].sum() == latest.summary["purchases"]
    assert latest.customers["note"].str.contains("since data.start").sum() == 400 - len(recent) > 0


def test_score_with_one_saved_fit(tmp_path, orders):
    write(tmp_path, orders)
    base = clv_models.CustomerBase.from_transactions(orders, time_unit="day").with_covariates(**TABLES)
    (fit := clv_models.ParetoNBD(purchase="region + sale").fit(base)).save(tmp_path / "fit.json")
    result = clv(
        "score", "orders.csv", "--fit", "fit.json", *(part for each in NAMED for part in ("--set", each)), cwd=tmp_path
    )
    assert result.returncode == 0, result.stderr
    scores = pd.read_csv(tmp_path / "scores.csv", index_col="customer_id").sort_index()
    np.testing.assert_allclose(scores["expected_purchases"], fit.predict()["expected_purchases"])
    assert scores["clv"].isna().all() and scores["note"].str.contains("no spend fit").all()


@pytest.mark.slow
def test_apparel(tmp_path):
    tables = [f"data.{name}='{shared(f'data/apparel_{name}.csv')}'" for name in ("customers", "calendar")]
    families = 'models.families=["pareto_nbd", "bg_nbd", "ggom_nbd", "blend"]'
    overrides = (*tables, families, "models.spend=gamma_gamma", "holdout.split=2006-12-31", "uncertainty.samples=3")
    latest = refresh(tmp_path, None, *overrides, input=str(shared("data/apparel_transactions.csv")))
    table = latest.benchmark.set_index("model")
    assert (
        -5752.937 <= table["log_likelihood"]["pareto_nbd"] < -5752
        and table["rmse"]["pareto_nbd"] < table["rmse"]["pareto_nbd_plain"]
    )
    # The families that can't see the calendar follow the seasonal clock, on which the likelihood is another.
    log = pd.read_csv(shared("data/apparel_transactions.csv"))
    train, _ = clv_models.CustomerBase.from_transactions(log, id="Id", date="Date").split("2006-12-31")
    assert clv_models.ParetoNBD().fit(train).log_likelihood == pytest.approx(-5848.098, abs=2e-3)
    seasonal = clv_models.fit_with_season(clv_models.ParetoNBD(), train, clv_models.estimate_season(train))
    assert table["log_likelihood"]["pareto_nbd_plain"] == pytest.approx(seasonal.log_likelihood, abs=2e-3)
    assert table["log_likelihood"]["bg_nbd"] > table["log_likelihood"]["pareto_nbd_plain"]
    assert all(name in latest.report for name in ("purchase.HighSeason", "attrition.Gender", "purchase.Channel"))
    # The others can't see the calendar, and GGom/NBD's forecast is the same here, so the two count as one.
    assert table["weight"].dropna().to_dict() == {"pareto_nbd": 1} and table["chosen"].idxmax() == "pareto_nbd"

    pd.DataFrame({"Date": ["2011-03-06", "2011-03-13"], "HighSeason": 1}).to_csv(tmp_path / "plan.csv", index=False)
    shown = json.loads(clv("scenario", "--calendar", "plan.csv", "--json", cwd=tmp_path).stdout)
    assert shown["clv"]["baseline"] == pytest.approx(latest.summary["total_clv"]) and shown["clv"]["change"] > 0
