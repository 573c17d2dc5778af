import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import clv_models as clv
from clv_models.estimation.intervals import PercentileInterval
from tests.support import histories, simulated_base


@pytest.fixture(scope="module")
def boot():
    return clv.ParetoNBD().fit(simulated_base()).bootstrap(samples=200, seed=1)


def test_spread_agrees_with_the_standard_errors(boot):
    assert (boot.params.shape, boot.failed) == ((200, 4), 0)
    np.testing.assert_allclose(boot.params.std(), boot.fit.std_errors, rtol=0.2)


@pytest.mark.parametrize("family", ["pareto_nbd", "nbd"])
@pytest.mark.parametrize("model", [clv.ParetoNBD(), clv.BGNBD(), clv.GammaGamma()])
def test_a_refit_equals_a_fresh_fit_to_the_drawn_customers(model, family):
    def shortfall(refit):
        drawn = refit.data.to_frame().iloc[np.repeat(np.arange(len(refit.data)), refit.data.weights.astype(int))]
        fresh = model.fit(clv.CustomerBase.from_summary(drawn.reset_index(), mean_spend="mean_spend"))
        return fresh.log_likelihood - refit.log_likelihood

    assert model.fit(simulated_base(family, customers=500)).bootstrap(6).apply(shortfall).abs().max() < 0.01


def test_a_seed_fixes_the_samples_and_models_share_them(boot):
    pd.testing.assert_frame_equal(boot.fit.bootstrap(3, seed=1).params, boot.params.head(3))
    assert not boot.fit.bootstrap(3, seed=2).params.equals(boot.params.head(3))
    spend = clv.GammaGamma().fit(boot.fit.data)
    drawn = [fit.bootstrap(2, seed=1).apply(lambda refit: refit.data.weights) for fit in (boot.fit, spend)]
    np.testing.assert_array_equal(*map(np.stack, drawn))


def test_predictions_and_totals_are_those_of_the_refits(boot):
    base = boot.fit.data
    each = np.stack(boot.apply(lambda refit: refit.predict(base, horizon=20).to_numpy()))
    table = boot.predict(horizon=20, level=0.8)
    for position, name in enumerate(["p_alive", "expected_purchases", "discounted_purchases"]):
        low, high = np.quantile(each[:, :, position], [0.1, 0.9], axis=0)
        np.testing.assert_allclose(table[f"{name}_low"], np.minimum(low, table[name]))
        np.testing.assert_allclose(table[f"{name}_high"], np.maximum(high, table[name]))
    np.testing.assert_allclose(boot.totals(horizon=20), each.sum(axis=1))
    np.testing.assert_allclose(boot.confidence_intervals(0.8).T, boot.params.quantile([0.1, 0.9]))


def test_apply_makes_a_frame_of_named_results(boot):
    table = boot.apply(lambda refit: {"rate": refit.params["r"] / refit.params["alpha"]})
    np.testing.assert_allclose(table["rate"], boot.params["r"] / boot.params["alpha"])


def test_weighted_rows_are_drawn_as_their_customers():
    table = pd.DataFrame({"x": [0, 1, 2, 6], "t_x": [0, 5, 9, 9], "T": 10, "n": [500, 250, 150, 100]})
    fit = clv.NBD().fit(clv.CustomerBase.from_summary(table, weights="n"))
    boot = fit.bootstrap(200)
    assert (boot.apply(lambda refit: refit.data.weights.sum()) == 1000).all()
    np.testing.assert_allclose(boot.params.std(), fit.std_errors, rtol=0.25)


def test_a_loaded_fit_bootstraps_on_given_data(boot, tmp_path):
    boot.fit.save(tmp_path / "fit.json")
    again = clv.load(tmp_path / "fit.json").bootstrap(3, seed=1, data=boot.fit.data)
    pd.testing.assert_frame_equal(again.params, boot.params.head(3))


def test_samples_with_nothing_to_fit_are_counted():
    table = pd.DataFrame({"x": [2, 0, 0], "t_x": [1, 0, 0], "T": 5, "m": [9, np.nan, np.nan]})
    boot = clv.OwnMean().fit(clv.CustomerBase.from_summary(table, mean_spend="m")).bootstrap(30)
    assert 0 < boot.failed == 30 - len(boot.params)
    assert np.isfinite(clv.ParetoNBD().fit(histories((3, 4, 9), (0, 0, 9))).bootstrap(10).predict()).all(axis=None)


@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=60), st.floats(0.01, 0.99))
def test_streamed_percentiles_are_numpys(samples, level):
    interval = PercentileInterval(np.array([np.median(samples)]), len(samples), level)
    for sample in samples:
        interval.add(np.array([sample]))
    expected = np.quantile(samples, [(1 - level) / 2, (1 + level) / 2])
    np.testing.assert_allclose(np.ravel(interval.bounds()), expected, atol=1e-6)
