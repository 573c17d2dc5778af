"""Against what CLVTools 0.12.1 computes."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import clv_models as clv
from tests.support import shared

# data set → file, end of training, horizon (None: to the end of the data)
DATA = {
    "cdnow": ("cdnow_sample.csv", "1997-09-30", None),
    "apparel": ("apparel_transactions.csv", "2006-12-31", None),
    "apparel_full": ("apparel_transactions.csv", None, 95),
    "gompertz": ("gompertz_sample.csv", "2022-04-03", None),
}
STATIC = dict.fromkeys(["purchase", "attrition"], "Gender + Channel")
VARYING = dict.fromkeys(["purchase", "attrition"], "Gender + Channel + HighSeason")
PURCHASE_CASES = {
    "cdnow_pareto_nbd": ("cdnow", clv.ParetoNBD()),
    "cdnow_bg_nbd": ("cdnow", clv.BGNBD()),
    "cdnow_ggom_nbd": ("cdnow", clv.GGomNBD()),
    "gompertz_ggom_nbd": ("gompertz", clv.GGomNBD()),
    "apparel_pareto_nbd": ("apparel", clv.ParetoNBD()),
    "apparel_bg_nbd": ("apparel", clv.BGNBD()),
    "apparel_ggom_nbd": ("apparel", clv.GGomNBD()),
    "apparel_pareto_nbd_static": ("apparel", clv.ParetoNBD(**STATIC)),
    "apparel_bg_nbd_static": ("apparel", clv.BGNBD(**STATIC)),
    "apparel_ggom_nbd_static": ("apparel", clv.GGomNBD(**STATIC)),
    "apparel_pareto_nbd_varying": ("apparel", clv.ParetoNBD(**VARYING)),
    "apparel_full_pareto_nbd": ("apparel_full", clv.ParetoNBD()),
    "apparel_full_pareto_nbd_varying": ("apparel_full", clv.ParetoNBD(**VARYING)),
    "apparel_full_pareto_nbd_varying_equal_gender": ("apparel_full", clv.ParetoNBD(**VARYING, equal=["Gender"])),
}
# CLVTools predicts as if there were no correlation, and reports a penalised likelihood on another scale.
CASES = PURCHASE_CASES | {f"{name}_gamma_gamma": (name, clv.GammaGamma()) for name in ("cdnow", "apparel")}
CASES["cdnow_pareto_nbd_correlated"] = ("cdnow", clv.ParetoNBD(correlated=True))
PURCHASE_CASES["apparel_pareto_nbd_static_penalised"] = ("apparel", clv.ParetoNBD(**STATIC, penalty=6))


@cache
def data(name):
    file, split, horizon = DATA[name]
    base = clv.CustomerBase.from_transactions(pd.read_csv(shared(f"data/{file}")), "Id", "Date", "Price")
    if name.startswith("apparel"):
        base = base.with_covariates(
            *(pd.read_csv(shared(f"data/apparel_{each}.csv")) for each in ("customers", "calendar"))
        )
    if split is None:
        return base, None, horizon
    train, holdout = base.split(split)
    return train, holdout, holdout.horizon


def reference(case):
    parameters = pd.read_csv(shared("reference/parameters.csv"), index_col=["case", "parameter"]).sort_index().loc[case]
    return parameters, pd.read_csv(shared("reference/fits.csv"), index_col="case").loc[case]


def predictions(case, train):
    return pd.read_csv(shared(f"reference/{case}.csv"), index_col="customer_id").loc[train.ids]


@pytest.mark.parametrize("case", CASES)
def test_likelihood_at_the_reference_parameters(case):
    name, model = CASES[case]
    parameters, expected = reference(case)
    fit = model.with_params(data(name)[0], parameters["estimate"])
    assert fit.log_likelihood == pytest.approx(expected["log_likelihood"], abs=1e-5)


@pytest.mark.parametrize("case", PURCHASE_CASES)
def test_predictions_at_the_reference_parameters(case):
    name, model = PURCHASE_CASES[case]
    train, holdout, horizon = data(name)
    expected = predictions(case, train)
    ours = model.with_params(train, reference(case)[0]["estimate"]).predict(
        train, horizon, 0.10, horizon if "varying" in case else None
    )
    for column in ours.columns.intersection(expected.columns):
        np.testing.assert_allclose(ours[column], expected[column], rtol=1e-6, err_msg=column)
    if holdout is not None:
        np.testing.assert_array_equal(holdout.to_frame()["purchases"], expected["actual_purchases"])


@pytest.mark.parametrize("name", ["cdnow", "apparel"])
def test_spend_at_the_reference_parameters(name):
    train = data(name)[0]
    fit = clv.GammaGamma().with_params(train, reference(f"{name}_gamma_gamma")[0]["estimate"])
    expected = predictions(f"{name}_pareto_nbd", train)["expected_spend"]
    np.testing.assert_allclose(fit.predict(train)["expected_spend"], expected, rtol=1e-6)


@pytest.mark.parametrize("case", CASES)
def test_our_own_fit_is_at_least_as_good(case):
    name, model = CASES[case]
    parameters, expected = reference(case)
    fit = model.fit(data(name)[0])
    assert fit.log_likelihood >= expected["log_likelihood"] - 5e-6  # the reference is rounded to five places
    assert fit.kkt1
    if "correlated" in case:
        assert fit.on_boundary and "bound of correlation" in fit.notes[0]
        assert fit.params["correlation"] == pytest.approx(0.086, abs=0.003)
        return
    if "varying" in case:  # CLVTools' Nelder–Mead stops 0.2 to 1.3 short of these maxima
        assert fit.log_likelihood > expected["log_likelihood"] + 0.1
        return
    assert fit.kkt2 == expected["kkt2"]
    parameters = parameters.loc[fit.params.index]
    if fit.kkt2:
        assert ((fit.params - parameters["estimate"]).abs() < 0.005 * fit.std_errors).all()
        np.testing.assert_allclose(fit.std_errors, parameters["std_error"], rtol=5e-3)


def test_penalised_estimates():
    name, model = PURCHASE_CASES[case := "apparel_pareto_nbd_static_penalised"]
    fit = model.fit(data(name)[0])
    assert ((fit.params - reference(case)[0]["estimate"][fit.params.index]).abs() < 0.005 * fit.std_errors).all()
    assert fit.log_likelihood == pytest.approx(clv.ParetoNBD(**STATIC).with_params(fit.data, fit.params).log_likelihood)


def at_reference(case):
    name, model = CASES[case]
    return model.with_params(data(name)[0], reference(case)[0]["estimate"])


def test_the_papers_holdout_errors_with_seasons():
    row = clv.benchmark([at_reference("apparel_pareto_nbd_varying")], data("apparel")[1]).iloc[0]
    assert [row["mae"], row["rmse"]] == pytest.approx([1.858, 3.254], abs=5e-4)


def test_an_effect_with_no_finite_estimate_is_named():
    fit = clv.ParetoNBD(**VARYING).fit(data("apparel")[0])
    assert fit.std_errors.index[fit.std_errors.isna()].tolist() == ["attrition.HighSeason"]
    assert len(fit.notes) == 1 and "attrition.HighSeason" in fit.notes[0]


def test_the_papers_likelihood_ratio():
    fits = [at_reference(f"apparel_full_pareto_nbd_varying{suffix}") for suffix in ("_equal_gender", "")]
    assert clv.likelihood_ratio(*fits).tolist() == pytest.approx([26.072, 1, 3.289e-7], rel=1e-3)


def test_apparel_holdout_errors():
    train, holdout, _ = data("apparel")
    spend = clv.GammaGamma().fit(train)
    at_reference = clv.ParetoNBD().with_params(train, reference("apparel_pareto_nbd")[0]["estimate"])
    table = clv.benchmark({"ours": clv.ParetoNBD().fit(train), "theirs": at_reference}, holdout, spend=spend)
    error = predictions("apparel_pareto_nbd", train).eval("expected_purchases - actual_purchases")
    assert table.loc["theirs", ["mae", "rmse"]].tolist() == pytest.approx(
        [error.abs().mean(), error.pow(2).mean() ** 0.5]
    )
    # The paper's figures differ from those of the reference predictions themselves by 5e-5 of their size.
    ours = table.loc["ours", ["mae", "rmse", "spend_mae", "spend_rmse"]].tolist()
    assert ours == pytest.approx([2.039532, 3.329395, 87.64222, 182.38], rel=5e-5)


def test_apparel_summary_is_the_papers():
    summary = data("apparel")[0].summary()
    assert (summary["customers"], summary["purchases"]) == (600, 1866)
    assert summary["one_time_share"] == pytest.approx(0.355)
    assert summary["revenue"] == pytest.approx(75657.73)
    assert summary["mean_time_between_purchases"] == pytest.approx(24.823, abs=5e-4)


def test_the_papers_new_customer():
    base = data("apparel_full")[0]
    row = clv.new_customer_value(clv.ParetoNBD().fit(base), clv.GammaGamma(include_first=True).fit(base)).iloc[0]
    figures = row[["expected_purchases", "expected_spend", "expected_revenue"]].tolist()
    assert figures == pytest.approx([2.218635, 39.1372, 86.83115], rel=5e-5)


@cache
def retail():
    lines = pd.read_csv(shared("data/online_retail.csv.gz")).query("CustomerID.notna() and Quantity * UnitPrice >= 0")
    return clv.CustomerBase.from_transactions(lines.astype({"CustomerID": int}), "CustomerID", "InvoiceDate")


@pytest.mark.parametrize("case", ["cdnow_mbg_nbd", "retail_mbg_cnbd_k"])
def test_mbg_cnbd_against_btydplus(case):
    train = data("cdnow")[0] if "cdnow" in case else retail().split("2011-06-30")[0]
    parameters, expected = reference(case)
    given = clv.MBGCNBD().with_params(train, parameters["estimate"])
    assert given.log_likelihood == pytest.approx(expected["log_likelihood"], abs=1e-5)
    np.testing.assert_allclose(given.p_alive(), predictions(case, train)["p_alive"], rtol=1e-6)
    fit = clv.MBGCNBD().fit(train)
    assert fit.params["k"] == fit.model.k == parameters["estimate"]["k"]
    assert fit.log_likelihood >= expected["log_likelihood"] - 5e-6
