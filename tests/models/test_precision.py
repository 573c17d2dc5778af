"""The kernels against the papers' closed forms in high-precision arithmetic."""

import itertools

import mpmath as mp
import numpy as np
import pytest
from scipy import integrate, special, stats

import clv_models as clv
from clv_models.purchases.histories import Histories
from tests.support import histories

CUSTOMERS = [(0, 0, 0.1), (0, 0, 500), (1, 0.01, 300), (7, 29, 30), (200, 20, 104), (5000, 103.9, 104), (5000, 90, 104)]
PARETO = [
    (0.55, 10.6, 0.6, 11.7),
    (0.01, 0.002, 0.03, 0.001),
    (80, 3000, 25, 40),
    (2, 0.3, 1, 9000),
    (9e5, 8e6, 1e-5, 5),
    (1.5, 20, 4e5, 3e7),
]
# Ageing that is hardly there, mild, late and sudden, and so fast that exp(b·T) overflows.
GGOM = [
    (0.55, 10.6, 3e-8, 0.6, 3.5e-7),
    (1.2, 8, 0.06, 1, 12),
    (0.8, 5, 0.4, 3, 1e17),
    (2, 30, 2.5, 0.002, 0.01),
    (1.5, 20, 0.01, 4e5, 3e5),
]
BG = [(0.24, 4.4, 0.79, 2.4), (0.02, 0.05, 0.01, 0.03), (60, 700, 1.0, 9), (1.23, 3, 90.37, 2000.71), (0.8, 9, 1e-5, 4)]


@pytest.fixture(autouse=True)
def _digits():
    with mp.workdps(30):
        yield


def ours(model, params, customer, **options):
    names = [parameter.name for parameter in model.parameters(1.0)]
    fit = model.with_params(histories(customer), dict(zip(names, params, strict=True)), hessian=False)
    return fit.log_likelihood, fit.predict(**options).iloc[0]


def close(value):
    return pytest.approx(float(value), rel=1e-9, abs=1e-300)


def integral(function, start, stop):
    """Over panels that grow from the start, where all these integrands peak."""
    cuts = [start + mp.mpf(10) ** k for k in range(-6, 7) if start + 10.0**k < stop]
    return mp.quad(function, [start, *cuts, stop])


@pytest.mark.parametrize("row_by_row", [False, True])
@pytest.mark.parametrize(("params", "customer"), list(itertools.product(PARETO, CUSTOMERS)))
def test_pareto_nbd(params, customer, row_by_row, monkeypatch):
    monkeypatch.setattr(Histories, "share_little", row_by_row)
    (r, alpha, s, beta), (x, t_x, age) = map(mp.mpf, params), map(mp.mpf, customer)

    def alive(t):
        return ((alpha + t_x) / (alpha + t)) ** (r + x) * ((beta + t_x) / (beta + t)) ** s

    total = alive(age) + integral(lambda t: s / (beta + t) * alive(t), t_x, age)
    log_likelihood = mp.log(mp.rf(r, x) * alpha**r * beta**s * total / (alpha + t_x) ** (r + x) / (beta + t_x) ** s)
    rate, delta = alive(age) / total * (r + x) / (alpha + age), mp.log(1.1) / 52

    def time_alive(horizon, discount):
        return integral(lambda u: (1 + u / (beta + age)) ** -s * mp.exp(-discount * u), 0, horizon)

    value, predicted = ours(clv.ParetoNBD(), params, customer, horizon=39)
    assert value == pytest.approx(float(log_likelihood), rel=1e-10, abs=1e-10)
    assert predicted["p_alive"] == close(alive(age) / total)
    assert predicted["expected_purchases"] == close(rate * time_alive(39, 0))
    assert predicted["discounted_purchases"] == close(rate * time_alive(mp.inf, delta))


@pytest.mark.parametrize(("params", "customer"), list(itertools.product(GGOM, CUSTOMERS)))
def test_ggom_nbd(params, customer):
    (r, alpha, b, s, beta), (x, t_x, age) = map(mp.mpf, params), map(mp.mpf, customer)

    def big_d(t):
        return beta + mp.expm1(b * t)

    def alive(t):
        return ((alpha + t_x) / (alpha + t)) ** (r + x) * (big_d(t_x) / big_d(t)) ** s

    def leaving(t):
        return s * b * mp.exp(b * t) / big_d(t) * alive(t)

    turn = min(max(mp.log(beta) / b, t_x), age)  # where ageing sets in
    total = alive(age) + integral(leaving, t_x, turn) + integral(leaving, turn, age)
    log_likelihood = mp.log(mp.rf(r, x) * alpha**r * total / (alpha + t_x) ** (r + x) * (beta / big_d(t_x)) ** s)
    value, predicted = ours(clv.GGomNBD(), params, customer)
    assert value == pytest.approx(float(log_likelihood), rel=1e-10, abs=1e-10)
    assert predicted["p_alive"] == close(alive(age) / total)


@pytest.mark.parametrize(("params", "customer"), list(itertools.product(BG, CUSTOMERS)))
def test_bg_nbd(params, customer):
    (r, alpha, a, b), (x, t_x, age) = map(mp.mpf, params), map(mp.mpf, customer)
    n, big_a = r + x, alpha + age
    alive = mp.beta(a, b + x) * big_a**-n
    total = alive + (mp.beta(a + 1, b + x - 1) * (alpha + t_x) ** -n if x else 0)
    value, predicted = ours(clv.BGNBD(), params, customer, horizon=39)
    assert value == pytest.approx(float(mp.log(mp.rf(r, x) * alpha**r / mp.beta(a, b) * total)), rel=1e-10, abs=1e-10)
    assert predicted["p_alive"] == close(alive / total)

    a += mp.mpf("1e-14")  # the closed form divides by a − 1
    c, z = a + b + x - 1, 39 / (big_a + 39)
    expected = c / (a - 1) * (1 - (1 - z) ** n * mp.hyp2f1(n, b + x, c, z, maxterms=10**6))
    assert predicted["expected_purchases"] == pytest.approx(float(alive / total * expected), rel=1e-8, abs=1e-300)


@pytest.mark.parametrize("params", [BG[0], BG[1], BG[4], (3, 20, 6, 9)])
@pytest.mark.parametrize("customer", [(0, 0, 0.1), (7, 29, 30)])
@pytest.mark.parametrize("horizon", [None, 200])
def test_bg_nbd_discounted(params, customer, horizon):
    (r, alpha, a, b), (x, _, age) = params, customer
    with mp.workdps(15):
        rate = lambda u: mp.hyp2f1(r + x + 1, a, a + b + x, -u / (alpha + age)) * 1.1 ** (-u / 52)  # noqa: E731
        expected = (r + x) / (alpha + age) * integral(rate, 0, horizon or 30_000)
    predicted = ours(clv.BGNBD(), params, customer, clv_horizon=horizon)[1]
    assert predicted["discounted_purchases"] / predicted["p_alive"] == close(expected)


@pytest.mark.parametrize(("model", "params"), [(clv.ParetoNBD(), (1, 5, 2.5, 30)), (clv.BGNBD(), (1, 5, 2.5, 4))])
def test_undiscounted_life_is_the_limit_of_long_horizons(model, params):
    predicted = ours(model, params, (4, 20, 30), horizon=1e9, annual_discount_rate=0)[1]
    assert predicted["discounted_purchases"] == pytest.approx(predicted["expected_purchases"], rel=1e-8)


def test_customers_who_share_work_get_what_they_get_alone():
    customers = [(x, t * min(x, 1), age) for x in (0, 2, 40) for t in (0.1, 3, 20) for age in (20, 20.01, 75, 900)]
    for model, params in [(clv.ParetoNBD(), each) for each in PARETO] + [(clv.BGNBD(), each) for each in BG]:
        names = [parameter.name for parameter in model.parameters(1.0)]
        fit = model.with_params(histories(*customers), dict(zip(names, params, strict=True)), hessian=False)
        alone = [ours(model, params, customer) for customer in customers]
        assert fit.log_likelihood == pytest.approx(sum(value for value, _ in alone), rel=1e-10)
        for together, (_, single) in zip(fit.predict().to_numpy(), alone, strict=True):
            assert together == pytest.approx(single.to_numpy(), rel=1e-9, abs=1e-300)


@pytest.mark.parametrize(
    ("params", "customer", "weeks"),
    [
        ((2, 0.86, 4.1, 0.12, 2.1), (3, 20, 30), 52),
        ((3, 1.5, 4.0, 0.7, 4.0), (0, 0, 0), 150),
        ((12, 3.0, 1.0, 0.02, 0.03), (9, 36, 38), 40),
        ((5, 9.0, 2.0, 1e-4, 50.0), (30, 29, 30), 25),
    ],
)
def test_discounted_regular_purchases(params, customer, weeks):
    """The m-th purchase comes with a phase whose time is beta prime, so this is one integral over time."""
    (k, r, alpha, a, b), (x, t_x, age) = params, customer
    n, big_a, delta = r + k * x, alpha + age, np.log(1.3) / 52
    fit = clv.MBGCNBD().with_params(histories(customer), dict(zip(["k", "r", "alpha", "a", "b"], params, strict=True)))
    done, m = np.arange(k)[:, None], np.arange(1, 1500)
    chances = stats.nbinom.pmf(done, n, (alpha + t_x) / big_a)
    survived = np.exp(special.betaln(a, b + x + m) - special.betaln(a, b + x + 1))

    def discounted_rate(time):
        density = stats.betaprime.pdf(time, m * k - done, n + done, scale=big_a)
        return np.exp(-delta * time) * (chances * survived * density).sum() / chances.sum()

    ours = fit.predict(annual_discount_rate=0.3, clv_horizon=weeks).iloc[0]
    expected = integrate.quad(discounted_rate, 0, weeks, epsrel=1e-10, limit=200)[0]
    assert ours["discounted_purchases"] == pytest.approx(ours["p_alive"] * expected, rel=1e-7)
