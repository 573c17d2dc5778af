"""The papers' descriptive tables and plots."""

import numpy as np
import pandas as pd
import pytest

import clv_models as clv
from clv_models.evaluation.tiers import _classified
from tests.support import shared

TRUTH = {"r": 0.55, "alpha": 10.6, "s": 0.6, "beta": 11.7}


@pytest.fixture(scope="module")
def base():
    log = clv.GammaGamma().simulate(
        {"p": 6, "q": 4, "gamma": 15}, clv.ParetoNBD().simulate(TRUTH, customers=600, periods=104)
    )
    return clv.CustomerBase.from_transactions(log, amount="amount")


def test_the_summary_by_period_is_that_of_the_clvtools_paper():
    log = pd.read_csv(shared("data/apparel_transactions.csv"))
    table = clv.CustomerBase.from_transactions(log, *log.columns[:3]).summary_by_period("2006-12-31")
    published = {
        "purchases": [1866, 1317, 3183],
        "mean_purchases_per_customer": [3.110, 5.557, 5.305],
        "sd_purchases_per_customer": [2.714, 5.123, 6.119],
        "mean_amount": [40.545, 36.977, 39.069],
        "sd_amount": [73.362, 55.356, 66.519],
        "revenue": [75657.73, 48699.17, 124356.90],
        "mean_time_between_purchases": [24.823, 30.604, 37.817],
        "sd_time_between_purchases": [19.417, 24.756, 42.339],
    }
    np.testing.assert_allclose(table.loc[list(published)].astype(float), list(published.values()), atol=6e-4)
    assert table.loc["one_time_share", 1] == pytest.approx(0.355)


def test_a_bootstrap_takes_the_users_sampler(base):
    def half(ids, random):
        return np.repeat(random.choice(ids, len(ids) // 2, replace=False), 2)

    boot = clv.NBD().fit(base).bootstrap(3, seed=4, sampler=half)
    drawn = base.select(np.unique(half(base.ids, np.random.default_rng([4, 1]))))
    np.testing.assert_allclose(boot.params.loc[1], clv.NBD().fit(drawn).params, rtol=1e-4)
    assert boot.apply(lambda refit: refit.data.weights.max()).tolist() == [2, 2, 2]
    with pytest.raises(clv.InputError, match="'nobody' is none of them"):
        clv.NBD().fit(base).bootstrap(2, sampler=lambda ids, random: ["nobody"])


def test_the_tiers_measures_are_those_of_the_time_varying_paper():
    """Its Table 8 has 38.79, 87.86, 79.74, 12.14, 61.21 and 20.26, which is 90 found of 232 among 1,402."""
    is_high, picked = np.arange(1402) < 232, (np.arange(1402) >= 142) & (np.arange(1402) < 374)
    found = _classified(is_high, picked.astype(float), np.full(1402, 1 / 1402))
    np.testing.assert_allclose(
        100 * np.array([*found.values()])[1:], [38.79, 87.86, 79.74, 12.14, 61.21, 20.26], atol=0.006
    )


def test_a_tier_is_the_nearest_share_that_counts_define(base):
    train, holdout = base.split(52)
    table, bought = clv.tiers({"fit": clv.ParetoNBD().fit(train)}, holdout), holdout.to_frame()["purchases"]
    possible = np.array([(bought >= each).mean() for each in range(1, 30)])
    assert table["share"].tolist() == pytest.approx([possible[np.abs(possible - each).argmin()] for each in (0.1, 0.2)])
    assert (table["high_correct"] > 2 * table["share"]).all()


def test_the_lines_of_expected_spend_are_the_fits_predictions(base):
    fit = clv.GammaGamma().fit(base)
    lines = {each.get_label(): each.get_data() for each in clv.plots.spend_by_history(fit, highest=500).axes[0].lines}
    twice = base.to_frame().query("x == 2")
    np.testing.assert_allclose(
        np.interp(twice["mean_spend"], *lines["2 purchases"]), fit.predict()["expected_spend"][twice.index]
    )


def test_the_likelihood_surface_is_the_chance_of_the_history():
    one = clv.CustomerBase.from_summary(pd.DataFrame({"x": [3], "t_x": [12.0], "T": [30.0]}), warn=False)
    surface = clv.plots.likelihood_surface(one, one.ids[0], highest=(1, 1)).axes[0].collections[0].get_array()

    def by_integration(row, column):
        buying, leaving, left = (row + 0.5) / 200, (column + 0.5) / 200, np.linspace(12, 30, 20_001)
        gone = np.trapezoid(leaving * np.exp(-(buying + leaving) * left), left)
        return buying**3 * (gone + np.exp(-(buying + leaving) * 30))

    assert surface[40, 10] / surface[90, 60] == pytest.approx(by_integration(40, 10) / by_integration(90, 60), rel=1e-6)
