"""The two rules of thumb, by hand."""

import numpy as np
import pytest

import clv_models as clv
from tests.support import assert_gradient, base_of, histories, simulated_base


def test_the_silent_have_left_and_the_rest_keep_their_rate():
    fit = clv.Hiatus().fit(histories((4, 14, 40), (4, 13, 40), (0, 0, 3), (0, 0, 0)))
    table = fit.predict(horizon=10)
    assert fit.params["hiatus"] == 26
    assert table["p_alive"].tolist() == [1, 0, 1, 1] and table["expected_purchases"].tolist() == [1, 0, 0, 0]
    assert table["discounted_purchases"].iloc[0] == pytest.approx(0.1 * 52 / np.log(1.1))
    assert fit.p_purchase(horizon=10).iloc[0] == pytest.approx(1 - np.exp(-1))


def test_yearly_buyers_get_a_longer_hiatus():
    assert clv.Hiatus().fit(histories((3, 3, 4), (2, 3, 4), (1, 1, 4), time_unit="year")).params["hiatus"] == 2


def test_recent_rate_halves_what_is_a_half_life_old():
    base = base_of([(1, "2020-01-01", 1), (1, "2020-01-15", 1), (1, "2020-02-12", 1)], end="2020-02-12")
    fit = clv.RecentRate().with_params(base, {"r": 0.5, "alpha": 3, "half_life": 2})
    time = 2 / np.log(2) * (1 - 1 / 8)
    assert fit.predict(horizon=1)["expected_purchases"].iloc[0] == pytest.approx((0.5 + 1 + 1 / 4) / (3 + time))


def test_recent_rate_forgets_only_where_customers_change():
    steady, leaving = (clv.RecentRate().fit(simulated_base(name, 5000)) for name in ("nbd", "pareto_nbd"))
    assert steady.params["half_life"] > 500 and leaving.params["half_life"] < 20
    assert ((steady.params[:2] - [0.7, 9.0]).abs() < 3.5 * steady.std_errors[:2]).all()
    assert_gradient(clv.RecentRate(), simulated_base(customers=200), [0.3, 9.0, 11.0])


def test_what_a_rule_cannot_do_is_refused():
    with pytest.raises(clv.InputError, match="rule of thumb"):
        clv.Hiatus().simulate({"hiatus": 5}, customers=3, periods=9)
    with pytest.raises(clv.InputError, match="made from transactions"):
        clv.RecentRate().fit(histories((4, 14, 40)))
    with pytest.raises(clv.InputError, match="above 0"):
        clv.Hiatus(hiatus=-1)
