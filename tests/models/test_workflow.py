"""The steps of a valuation, and the call that runs them all."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import clv_models as clv
from clv_models import workflow
from clv_models.workflow import cautions, fitting
from clv_models.workflow.business.orders import Orders
from clv_models.workflow.dataset import PERIOD, SEGMENT, Dataset
from clv_models.workflow.in_memory import InMemory
from clv_models.workflow.members import resampled_member
from clv_models.workflow.options import options_from_keywords
from clv_pipeline.platform.demo import simulate_shop
from clv_pipeline.steps.valuation.audit import audit
from tests.support import covariate_base, simulated_base, simulated_log

SHOP = simulate_shop(customers=2400)
QUICK = {"families": "pareto_nbd", "spend": "gamma_gamma", "samples": 0}


def options(**keywords):
    return options_from_keywords(keywords)


def plan(orders=SHOP, members=None, **keywords):
    """The plan, and each cohort's data by its key."""
    dataset = Dataset(orders["date"].max(), orders, members)
    arrivals = workflow.arrivals_of(workflow.first_events(orders, None, dataset.end).customers, members)
    found = workflow.form_cohorts(arrivals, dataset, options(**keywords))
    keys = found.keys
    return found.plan, {each.key: found.dataset.only(keys.index[keys == each.key]) for each in found.plan.cohorts}


def backtested(base, **keywords):
    analysis = workflow.begin_analysis(base, **keywords)
    analysis.save(workflow.find_seasons(analysis))
    for name in workflow.backtest_names(analysis):
        analysis.save(workflow.backtest_model(analysis, name), workflow.WHOLE, name)
    analysis.save(workflow.backtest_whole_base(analysis), workflow.WHOLE)
    return analysis


def benchmarked(base, train, attempts, *more_families):
    """The table and the verdict, for fits that were made to `train`."""
    families = [*(each.model for each in attempts), *more_families]
    analysis = backtested(base, by="none", split=f"{train.end:%Y-%m-%d}", families=families)
    for each in attempts:
        analysis.save(workflow.TrainingFit(attempt=each), "all", each.model)
    analysis.save(workflow.fit_spend(analysis, "all"), "all", workflow.SPEND)
    result = workflow.benchmark_cohort(analysis, "all")
    return result.table, result.verdict


@pytest.mark.parametrize(
    ("years", "names"),
    [
        (1, ["2022-Q1", "2022-Q2", "2022-Q3", "2022-Q4"]),
        (3, ["2022", "2023", "2024"]),
        (11, ["2022", "2028", "2029", "2030", "2031", "2032"]),
    ],
)
def test_auto_makes_a_handful_of_cohorts(years, names):
    assert [each.name for each in plan(simulate_shop(600, years), min_size=10)[0].cohorts] == names


def test_auto_merges_periods_and_keeps_each_customer_in_one_cohort():
    result, parts = plan(simulate_shop(2400, 5), min_size=700)
    assert [each.name for each in result.cohorts] == ["2022", "2024"]
    assert min(each.customers for each in result.cohorts) >= 700
    assert [len(part.customer_ids) for part in parts.values()] == [each.customers for each in result.cohorts]
    assert sum(each.customers for each in result.cohorts) == 2400


@pytest.mark.parametrize(("by", "count", "first"), [("none", 1, "all"), ("year", 3, "2022"), ("month", 36, "2022-01")])
def test_a_named_period_is_kept_as_it_is(by, count, first):
    cohorts = plan(by=by)[0].cohorts
    assert (len(cohorts), cohorts[0].name) == (count, first)


def test_a_young_cohort_is_fitted_where_cohorts_share_and_else_takes_the_whole_bases_fit():
    cohorts = {each.name: each for each in plan(by="quarter", split="2023-09-30")[0].cohorts}
    assert (cohorts["2022-Q1"].split, cohorts["2022-Q1"].note) == ("2023-09-30T00:00:00", "")
    untested = cohorts["2024-Q1"]
    assert untested.fits_itself and untested.split is None and untested.choice_from == workflow.WHOLE
    assert cohorts["2024-Q3"].fits_itself and cohorts["2024-Q3"].is_young and not untested.is_young
    young = plan(by="quarter", model="separate")[0].cohorts[-2]
    assert young.parameters_from == workflow.WHOLE and "Too young to fit" in young.note


@pytest.mark.parametrize(
    ("years", "horizon", "weeks"),
    [
        (1, 52, [(17, 17), (9, 9), (26, 17)]),
        (3, 10, [(10, 10), (5, 5), (52, 10), (104, 10)]),
        (3, 500, [(52, 52), (26, 26), (104, 52)]),
        (7, 156, [(156, 156), (78, 78), (209, 156), (261, 156)]),
    ],
)
def test_the_backtest_is_as_long_as_the_horizon_allows_and_meets_the_same_seasons(years, horizon, weeks):
    """Each window as the weeks from its split to the end of the data, and its length."""
    orders = simulate_shop(1500, years)
    found, end = plan(orders, by="none", horizon=horizon)[0], orders["date"].max()
    spans = [
        (end - pd.Timestamp(each.split), pd.Timestamp(each.end) - pd.Timestamp(each.split)) for each in found.windows
    ]
    assert [(round(before.days / 7), round(length.days / 7)) for before, length in spans] == weeks
    assert found.cohorts[0].split == found.windows[0].split


def test_cohorts_that_are_all_too_small_become_one():
    result, _ = plan(by="month", orders=simulate_shop(customers=200))
    assert [each.name for each in result.cohorts] == ["2022-01"] and result.warnings


def test_segments_get_safe_and_distinct_keys():
    segments = SHOP.groupby("customer_id")["channel"].first().map({"web": "../a|b", "store": "..\\A b"})
    cohorts = plan(by="none", members=segments.to_frame(SEGMENT))[0].cohorts
    assert {each.name for each in cohorts} == {"all / ../a|b", "all / ..\\A b"}
    assert len({each.key.lower() for each in cohorts}) == 2 and all(each.key.isidentifier() for each in cohorts)


def test_a_failed_family_is_a_row_of_the_benchmark():
    train, _ = (base := simulated_base()).split(52)
    failed = fitting.attempt(clv.ParetoNBD(), train.with_weights(train.x == 0))
    attempts = [failed, fitting.attempt(clv.BGNBD(), train)]
    table, choice = benchmarked(base, train, attempts, "blend")
    assert table["status"].tolist() == ["failed", "ok", "skipped", "ok"] and "repeat purchase" in table["reason"][0]
    assert choice.model == "bg_nbd" and "pareto_nbd could not be tested" in choice.failures[0]


@pytest.mark.parametrize(("family", "winner"), [("pareto_nbd", "blend"), ("ggom_nbd", "ggom_nbd")])
def test_the_blend_is_chosen_unless_one_family_is_clearly_better(family, winner):
    train, _ = (base := simulated_base(family, 3000)).split(52)
    attempts = [fitting.attempt(each, train) for each in (clv.ParetoNBD(), clv.BGNBD(), clv.GGomNBD(), clv.NBD())]
    table, choice = benchmarked(base, train, attempts, "blend")
    assert choice.model == winner and table["weight"].sum() == pytest.approx(1) and "nbd" not in choice.weights


def test_a_costly_family_learns_from_a_sample_and_one_that_does_not_apply_is_skipped():
    base, candidates = (
        simulated_base(customers=5000),
        {each.name: each for each in workflow.list_candidates(options(), {}).all},
    )
    markov, discrete = (
        fitting.attempt_candidate(candidates[each], base, None, plan()[0].whole, fitting.Fitting(0, 52, False))
        for each in ("markov", "bg_bb")
    )
    learned_from = markov.fit.diagnostics["customers"]
    assert f"sample of {learned_from:,.0f} customers" in markov.reason and learned_from < len(base)
    assert discrete.status == "skipped" and "no set chances" in discrete.reason
    for given, skipped in ((options(), ["pareto_ggg"]), (options(families="pareto_ggg"), [])):
        assert [
            each.name for each in workflow.list_candidates(given, {}, customers=50_000).all if each.skipped
        ] == skipped


def test_the_lead_of_a_blend_is_heavy_and_not_on_a_boundary():
    base = simulated_base("bg_nbd", 600)
    fits = {"pareto_nbd": clv.ParetoNBD().fit(base), "bg_nbd": clv.BGNBD().fit(base)}
    fits["flat"] = clv.GGomNBD().fit(base, bounds={"b": (1e-7, 1e-6)})

    def lead(*weights):
        blend = clv.Blend.of(fits, dict(zip(fits, weights, strict=True)), base, 10)
        return resampled_member(workflow.Attempt(model="blend", status="ok", fit=blend)).model

    assert [lead(3, 4, 5), lead(1, 4, 5), lead(1, 1, 5)] == list(fits)


def refitted(analysis, key):
    """With the quick families in a blend, where the options have one."""
    quick = ["pareto_nbd", "mbg_cnbd_k", "markov", "recent_rate"]
    names = quick if analysis.options.models.blends else [analysis.candidates[0].name]
    analysis.save(workflow.Seasons(patterns={"all": workflow.Pattern()}))
    choice = workflow.Choice(model="blend", reason="", tested=names, weights=dict.fromkeys(names, 1.0), reach=10)
    analysis.save(choice, key)
    spend = analysis.options.models.spend
    backtest = workflow.Backtest(
        verdict=choice, spend="recent_spend" if spend == "auto" else spend, table=pd.DataFrame(), drift=0.2
    )
    analysis.save(backtest, workflow.WHOLE)
    analysis.save(fits := workflow.refit_cohort(analysis, key), key)
    return fits


def valued(log, time_unit="week", **keywords):
    orders = log.astype({"customer_id": "str"})
    dataset = Dataset(orders["date"].max(), orders)
    base = dataset.base(workflow.Options(time_unit=time_unit))
    analysis = workflow.begin_analysis(base, **{"by": "none", "samples": 8} | keywords)
    refitted(analysis, "all")
    analysis.save(workflow.bootstrap_cohort(analysis, "all"), "all")
    return workflow.value_part(analysis, "all", 0).customers, dataset


LOG = simulated_log(customers=300)
BUSY = pd.DataFrame({"customer_id": 0, "date": pd.date_range("2008-04-01", periods=5000), "amount": 3.0})
HARD = {
    "5,000 purchases": (pd.concat([LOG, BUSY]), {}, ""),
    "millions": (LOG.assign(amount=LOG["amount"] * 1e6), {}, ""),
    "days": (LOG, {"time_unit": "day"}, ""),
    "years": (LOG, {"time_unit": "year"}, ""),
    "one customer": (BUSY.head(5), {}, "no attrition"),
    "a heavy tail": (
        LOG.assign(amount=np.exp(LOG["customer_id"] % 19 + LOG["amount"] / 50)),
        {"spend": "gamma_gamma"},
        "heavy tail",
    ),
    "a heavy tail of recent spend": (LOG.assign(amount=np.exp(LOG["customer_id"] % 19 + LOG["amount"] / 50)), {}, ""),
    "nobody leaves": (simulated_log("nbd", 300), {}, "no attrition"),
    "the NBD despite attrition": (LOG, {"families": "nbd"}, "fewer discounted purchases"),
    "the Markov model's own spend": (LOG, {"families": "markov"}, ""),
    "free repeats": (LOG.assign(amount=LOG["amount"] * ~LOG["customer_id"].duplicated()), {}, "own mean instead"),
    "all free": (LOG.assign(amount=0.0), {}, "all values are 0"),
    "no amounts": (LOG.drop(columns="amount"), {}, "no amounts"),
    "no bootstrap": (LOG, {"samples": 0}, "no interval"),
    "never paid": (pd.concat([LOG, BUSY.tail(50).assign(amount=0.0)]), {}, "paid nothing"),
    "over-refunded": (pd.concat([LOG, LOG.head(1).assign(amount=-1e5)]), {}, "revenue is negative"),
}


@pytest.mark.parametrize("case", HARD)
def test_hard_data_give_sound_values_or_a_note(case):
    log, keywords, note = HARD[case]
    customers, orders = valued(log, **keywords)
    assert audit(customers, orders).model_dump() == {"unvalued": [], "money_lost": []}
    assert note in customers["note"].iloc[0]
    assert not ((customers["clv_low"] > customers["clv"]) | (customers["clv"] > customers["clv_high"])).any()
    assert not (customers["p_purchase"] > customers["p_alive"] + 1e-9).any()
    assert not (
        (customers["revenue_low"] > customers["revenue_high"])
        | (customers["purchases_low"] > customers["purchases_high"])
    ).any()


def test_old_cohorts_are_pooled():
    names = [each.name for each in plan(by="quarter", pool_before="2024-01-01")[0].cohorts]
    assert names == ["2022-Q1-to-2023-Q4", "2024-Q1", "2024-Q2", "2024-Q3", "2024-Q4"]


def test_one_model_with_cohort_effects_or_a_drift():
    result, parts = plan(by="quarter", model="effects")
    assert [(each.name, each.term) for each in result.cohorts] == [("all", "cohort")]
    levels = parts["all"].members.groupby(PERIOD)["cohort"].first()
    assert (levels["2022-Q2"], levels["2024-Q4"]) == ("2022-Q2", "2024-Q2")
    years = plan(by="year", model="drift")[1]["all"].members.groupby(PERIOD)["acquired"].first()
    assert years.tolist() == pytest.approx([0.5, 1.5, 2.5], abs=0.06)


def test_a_large_cohort_that_hardly_repeats_fits_itself_and_a_small_one_is_warned_of():
    def with_promotion(customers):
        ids = [f"p{i}" for i in (*range(customers), 0, 1, 2)]
        dates = pd.to_datetime(["2021-12-01"] * customers + ["2021-12-20"] * 3)
        return pd.concat([SHOP, pd.DataFrame({"customer_id": ids, "date": dates, "amount": 900.0})], ignore_index=True)

    assert plan(by="year", orders=with_promotion(600))[0].cohorts[0].fits_itself
    result, parts = plan(by="year", orders=with_promotion(100))
    borrower, lender, alike = (parts[key].base(options()) for key in ("2021", "2022", "2023"))
    assert result.cohorts[0].parameters_from == workflow.WHOLE
    fits = {"purchases": clv.ParetoNBD().fit(lender)}
    purchases, spend = Orders().borrowing_warnings(fits, borrower, lender)
    assert "far too high" in purchases and "900" in spend
    assert Orders().borrowing_warnings(fits, alike, lender) == []


def test_short_training_is_warned_of():
    base = simulated_base()
    assert cautions.short_training_warnings(base) == []
    assert "shorter than the mean time between purchases" in cautions.short_training_warnings(base.split(6)[0])[0]


def test_a_category_that_only_a_young_cohort_has_is_known_to_the_whole_bases_fit():
    young = pd.DataFrame({"customer_id": range(1001, 1021), "date": pd.Timestamp("2021-12-01"), "amount": 5.0})
    again = young.assign(date=pd.Timestamp("2021-12-10"))
    base = clv.CustomerBase.from_transactions(pd.concat([LOG, young, again]), amount="amount")
    base = base.with_covariates(pd.DataFrame({"kind": list("ab" * 150 + "ac" * 10)}, base.ids))
    result = clv.value_customers(base, by="year", families="pareto_nbd", purchase="kind", samples=0)
    young = result.summary.cohorts[-1]
    assert not young.cohort.fits_itself and "purchase.kind[T.c]" in young.final.purchases.fit.params
    assert (result.customers["model"].loc[1001:] == "pareto_nbd").all()


def test_a_calendar_too_short_for_a_new_customer_is_warned_of():
    days = pd.date_range("2020-01-01", "2022-01-26")
    base = clv.CustomerBase.from_transactions(LOG, amount="amount", end="2021-12-29")
    base = base.with_covariates(calendar=pd.DataFrame({"date": days, "sale": days.month == 12}))
    short = workflow.begin_analysis(base, by="none", families="nbd", horizon=4)
    analysis = InMemory(short.whole_dataset(), options(horizon=52), {})  # `begin_analysis` would refuse this horizon
    analysis.save(short.plan)
    analysis.save(workflow.FinalFits(purchases=fitting.attempt(clv.NBD(purchase="sale"), base)), "all")
    new = workflow.value_new_customers(analysis)
    assert new.table.empty and "ends on 2022-01-26" in new.warnings[0]


@pytest.mark.parametrize(
    ("model", "params", "customers"),
    [
        (clv.ShiftedBetaGeometric(), {"alpha": 8.0, "beta": 80.0}, 400),
        (clv.BetaDiscreteWeibull(), {"alpha": 0.5, "beta": 20.0, "c": 2.0}, 3000),
    ],
    ids=["a simpler family doesn't win by luck", "a richer one wins on its likelihood"],
)
def test_the_choice_of_family_for_subscriptions(model, params, customers):
    rows = model.simulate(params, customers=customers, periods=24, acquisition_periods=24, price=10.0)
    base = clv.ContractBase.from_subscriptions(rows.drop(columns="period"), as_of="2022-01-01")
    train, _ = base.split(16)
    families = (clv.ShiftedBetaGeometric(), clv.BetaDiscreteWeibull(), clv.Geometric())
    assert benchmarked(base, train, [fitting.attempt(each, train) for each in families])[1].model == model.name


def assert_values_are_those_of(base, model, result):
    predicted = model.fit(base).predict(horizon=52).join(clv.GammaGamma().fit(base).predict())
    assert result.customers.index.equals(base.ids)
    np.testing.assert_allclose(result.customers["revenue"], base.to_frame()["revenue"])
    expected = predicted["discounted_purchases"] * predicted["expected_spend"]
    np.testing.assert_allclose(result.customers["clv"], expected, rtol=1e-5)


def test_sign_ups_start_the_clocks_and_members_who_have_not_bought_are_valued():
    firsts = LOG.groupby("customer_id")["date"].min()
    signups = pd.concat([firsts - pd.Timedelta(days=3), pd.Series({999: pd.Timestamp("2020-02-02")})])
    base = clv.CustomerBase.from_transactions(LOG, amount="amount", signups=signups)
    result = clv.value_customers(base, by="none", **QUICK)
    assert_values_are_those_of(base, clv.ParetoNBD(), result)
    assert result.customers["purchases"][999] == 0 < result.customers["clv"][999]


def test_a_price_index_restates_spend():
    prices = pd.Series([100.0, 150.0], pd.to_datetime(["2019-01-01", "2021-01-01"]))
    base = clv.CustomerBase.from_transactions(LOG, amount="amount", price_index=prices)
    assert_values_are_those_of(base, clv.ParetoNBD(), clv.value_customers(base, by="none", **QUICK))


def test_a_calendar_and_a_panel_reach_the_model():
    base, formula = covariate_base("pareto_nbd", 400), "vip + sale + mail"
    result = clv.value_customers(base, by="none", purchase=formula, **QUICK)
    assert_values_are_those_of(base, clv.ParetoNBD(purchase=formula), result)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"margn": 0.3}, "Did you mean 'margin'"),
        ({"horizon": -1}, "prediction.horizon"),
        ({"prediction": 3}, "takes a dict"),
        ({"families": ["pareto"]}, "pareto_nbd"),
        ({"families": ["geometric"]}, "holds orders"),
        ({"split_by": "region"}, "'region', which is not in the base"),
        ({"split": "2031-01-01"}, "outside the data"),
        ({"start": "2031-01-01"}, "no repeat purchase"),
    ],
)
def test_bad_options_are_named(keywords, message):
    with pytest.raises(clv.InputError, match=message):
        clv.value_customers(simulated_base(customers=300), **keywords)


def test_only_a_base_with_dates_and_no_weights_can_be_valued():
    base = simulated_base(customers=300)
    summarised = clv.CustomerBase.from_summary(base.to_frame())
    for wrong, message in [
        (LOG, "not a DataFrame"),
        (base.with_weights(base.x + 1), "weights"),
        (summarised, "summary"),
    ]:
        with pytest.raises(clv.InputError, match=message):
            clv.value_customers(wrong)


def test_progress_is_reported_or_shown_only_on_request(capsys):
    base, calls = simulated_base(customers=300), []
    clv.value_customers(base, progress=lambda *call: calls.append(call), **QUICK)
    assert calls[0] == ("Backtesting the whole base", 0, 3) and calls[-1] == ("Valuing customers", 1, 1)
    clv.value_customers(base, **QUICK)
    assert capsys.readouterr().out == ""
    clv.value_customers(base, progress=True, **QUICK)
    assert "Valuing customers" in capsys.readouterr().out


def test_a_valuation_shows_its_totals_and_notes_in_a_notebook():
    result = clv.value_customers(simulated_base(customers=300), families="pareto_nbd", samples=3)
    result = replace(result, notes=[clv.Note("odd", "A <b> in a name.")])
    for shown in (repr(result), result._repr_html_()):
        assert "300 customers in 1 cohort" in shown and f"{result.totals['total_clv_high']:,.0f}" in shown
    assert "A <b> in" in repr(result) and "A &lt;b&gt; in" in result._repr_html_()


def test_a_large_base_that_is_valued_in_slices_gets_the_same_values(monkeypatch):
    base = clv.CustomerBase.from_transactions(simulate_shop(customers=500), amount="amount")
    keywords = {"families": ["pareto_nbd", "propensity", "blend"], "samples": 5, "by": "none"}
    whole = clv.value_customers(base, **keywords)
    monkeypatch.setattr("clv_models.workflow.values._MOST_AT_ONCE", 200)
    sliced = clv.value_customers(base, **keywords)
    # Customers whose amounts' shapes are within 3% share their mean shape, so these depend a little on the company.
    shared = ["revenue_low", "revenue_high"]
    pd.testing.assert_frame_equal(sliced.customers[shared], whole.customers[shared], rtol=0.01)
    pd.testing.assert_frame_equal(*(each.customers.drop(columns=shared) for each in (sliced, whole)), rtol=1e-6)
    pd.testing.assert_series_equal(sliced.totals, whole.totals, rtol=1e-6)


def test_a_blends_value_is_as_uncertain_as_its_members_where_there_are_few_customers():
    base = clv.CustomerBase.from_transactions(simulate_shop(customers=70, years=1.2), amount="amount")
    alone, blended = (
        clv.value_customers(base, families=families, samples=40, spend="gamma_gamma").customers
        for families in (["pareto_nbd"], ["pareto_nbd", "mbg_cnbd_k", "blend"])
    )
    assert set(blended["model"]) == {"blend"} and (alone["clv_high"] / alone["clv"]).median() > 2.2
    assert (blended["clv_high"] / blended["clv"]).median() > 2.2
