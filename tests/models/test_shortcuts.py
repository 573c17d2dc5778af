"""Each quicker way to a figure, beside the plain way."""

import importlib

import mpmath
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import clv_models as clv
from clv_models.arrays import distinct_rows, factorise
from clv_models.estimation.optimiser import Search
from clv_models.estimation.optimum import Optimum
from clv_models.estimation.proposal import Proposal
from clv_models.evaluation.forecasts import HoldoutTest
from clv_models.kernels import quadrature, runtime
from clv_models.kernels.attrition import attrition_chains
from clv_models.kernels.pareto_rows import pareto_rows
from clv_models.purchases.closed_form import rate_outlook
from clv_models.workflow import compiling
from tests.support import shared

PARAMS = {"r": 0.8, "alpha": 6, "s": 0.7, "beta": 15}


@pytest.fixture(scope="module")
def base():
    log = clv.ParetoNBD().simulate(PARAMS, customers=1200, periods=130, acquisition_periods=100)
    base = clv.CustomerBase.from_transactions(
        clv.GammaGamma().simulate({"p": 6, "q": 4, "gamma": 15}, log), amount="amount"
    )
    columns = np.random.default_rng(0).normal([0, 5], [1, 3], (len(base), 2))
    return base.with_covariates(pd.DataFrame(columns, base.ids, ["a", "b"]).reset_index())


@pytest.mark.parametrize("value", [-0.999, -1e-9, 0.0, 1e-300, 1e-17, 3e-9, 0.3, 0.999, 1.0, 7e20])
def test_the_quick_log1p(value):
    assert quadrature.log1p(value) == pytest.approx(float(mpmath.log1p(value)), rel=4e-16, abs=0)


@pytest.mark.parametrize(
    "model",
    [
        clv.ParetoNBD(purchase="a + b", attrition="b"),
        clv.ParetoNBD(purchase="a + b", attrition="a + b", equal="a", penalty=3.0),
        clv.MBGCNBD(purchase="a", attrition="a + b", k=2),
        clv.NBD(purchase="b"),
    ],
)
def test_the_hessian_from_the_familys_own_parameters_is_that_of_all(base, model):
    fit = model.fit(base)
    objective = fit.model._objective(base, Search())
    point = objective.space.point(np.array(fit.estimate.values))
    plain = Optimum.at(objective, point).with_hessian().hessian
    np.testing.assert_allclose(objective.hessian_at_maximum(point), plain, atol=1e-5 * np.abs(plain).max())


def test_tracking_many_arrivals_is_interpolated_closely(base, monkeypatch):
    fit = clv.ParetoNBD().with_params(base, PARAMS)
    quick = fit.tracking()["expected"]
    monkeypatch.setattr(rate_outlook, "_MOST_EXACT", np.inf)
    exact = fit.tracking()["expected"]
    assert not quick.equals(exact)
    np.testing.assert_allclose(quick, exact, rtol=2e-3)


@pytest.mark.parametrize("model", [clv.ParetoNBD(), clv.MBGCNBD(), clv.Propensity(), clv.RecentRate()])
def test_a_holdouts_chances_are_those_of_the_whole_distribution(base, model):
    train, holdout = base.split(90)
    fit, counts = model.fit(train), holdout.to_frame()["purchases"].to_numpy()
    table = fit.count_distribution(horizon=holdout.horizon, max_count=int(counts.max()) + 1).to_numpy()
    _, fewer, exactly = HoldoutTest(holdout).forecast(fit, None).chances
    np.testing.assert_allclose(exactly, table[np.arange(len(counts)), counts], atol=1e-8)
    np.testing.assert_allclose(fewer + exactly, table.cumsum(axis=1)[np.arange(len(counts)), counts], atol=1e-8)


@pytest.mark.parametrize("first", [np.arange(50)[::-1] / 7, np.arange(50) % 48 / 7, np.arange(50) % 3])
def test_rows_are_grouped_in_order_whether_or_not_they_repeat(first):
    second = np.arange(50) % 4 * 10**12
    example, group = distinct_rows(first, second)
    rows, expected = np.unique(np.column_stack([first, second]), axis=0, return_inverse=True)
    assert group.tolist() == expected.tolist() and np.column_stack([first, second])[example].tolist() == rows.tolist()


def test_a_proposal_reaches_for_the_arm_that_it_missed():
    proposal, points = Proposal.around(np.zeros(1), np.eye(1)), np.linspace(-4, 12, 200)[:, None]
    target = np.log(stats.norm.pdf(points[:, 0]) + stats.norm.pdf(points[:, 0], 8))
    before, after = (
        (target - each.log_density(points)).max() for each in (proposal, proposal.reaching(points, target))
    )
    assert after < before - 4


@pytest.mark.parametrize("year", [2011, 2012])
def test_abes_chains_converge_where_the_posterior_presses_against_a_limit(year):
    log = pd.read_csv(shared("logs/gifts.csv.gz"), parse_dates=["date"])
    log = log[log.groupby("customer_id")["date"].transform("min").dt.year == year]
    base = clv.CustomerBase.from_transactions(log, end="2014-12-31")
    fit = clv.AbeParetoNBD(**clv.AbeParetoNBD.tags.screening, seed=3).fit(base)
    assert fit.converged and fit.diagnostics["evaluations"] < 5000


def test_a_valuation_does_not_depend_on_the_threads(base, monkeypatch):
    results = []
    for threads in (1, 3):
        monkeypatch.setattr(runtime, "_THREADS", threads)
        families = ["pareto_nbd", "bg_nbd", "recent_rate", "blend"]
        results.append(clv.value_customers(base, families=families, samples=4, min_size=300, purchase="a"))
    assert len(results[0].cohorts) > 1
    pd.testing.assert_frame_equal(results[0].customers, results[1].customers, rtol=1e-7)
    pd.testing.assert_series_equal(results[0].totals, results[1].totals, rtol=1e-7)


@pytest.mark.parametrize("seed", range(6))
def test_rows_one_by_one_give_the_chains_likelihood_and_gradient(seed):
    """Each customer has parameters of their own, over many orders of magnitude. Some share a chain."""
    random, size = np.random.default_rng(seed), 3000
    x, age = random.geometric(random.choice([0.5, 0.01], size)) - 1, np.exp(random.uniform(-3, 7, size))
    table = pd.DataFrame({"x": x, "t_x": age * random.random(size) * (x > 0), "T": age})
    table["z"], table["customer_id"] = random.integers(size // 2, size=size) / size, range(size)
    base = clv.CustomerBase.from_summary(table, id="customer_id").with_covariates(table[["customer_id", "z"]])
    rows = clv.ParetoNBD(purchase="z").learned_from(base)._rows(base, 0)
    chains, weights = len(rows.chain_profile), random.random(len(rows))
    values = np.exp(random.uniform([-5, -5, -8, -5, 0], [6, 9, 6, 12, 0], (chains, 5))) * [1, 1, 1, 1, 0]
    values[::50, 2] = 0.0  # the NBD

    by_chain, one_by_one = ((np.empty((chains, 5)), np.empty((4, len(rows)))) for _ in range(2))
    timeline, no_effects = (np.array([0, 1]), np.array([-np.inf]), np.ones(1), np.ones(1)), np.empty((1, 0))
    attrition_chains(0, chains, values, rows.chains, rows.moments, timeline, no_effects, no_effects, weights, *by_chain)
    for first, stop in ((0, 7), (7, chains)):
        pareto_rows(first, stop, values, rows.chains[0], (rows.x, rows.t_x, rows.T), weights, *one_by_one)
    assert chains < len(rows)
    np.testing.assert_allclose(one_by_one[1], by_chain[1], rtol=1e-9, atol=1e-9)
    # The chains' rule is the rougher one, with some eight digits in a gradient. Where they differ most, mpmath judges.
    np.testing.assert_allclose(one_by_one[0], by_chain[0], rtol=1e-7, atol=1e-7)
    chain, parameter = np.unravel_index(np.abs(one_by_one[0] - by_chain[0]).argmax(), values.shape)

    def log_likelihood(step):
        r, alpha, s, beta = (each * mpmath.exp(step * (i == parameter)) for i, each in enumerate(values[chain, :4]))
        own = range(*rows.chains[0][chain : chain + 2])
        return sum(weights[i] * pareto_nbd(r, alpha, s, beta, int(rows.x[i]), rows.t_x[i], rows.T[i]) for i in own)

    with mpmath.workdps(30):
        exact = float((log_likelihood(mpmath.mpf(1e-9)) - log_likelihood(mpmath.mpf(-1e-9))) / 2e-9)
    assert one_by_one[0][chain, parameter] == pytest.approx(exact, rel=1e-10, abs=1e-10)


def pareto_nbd(r, alpha, s, beta, x, t_x, age):
    def alive(t):
        return ((alpha + t_x) / (alpha + t)) ** (r + x) * ((beta + t_x) / (beta + t)) ** s

    cuts = [t_x, *(t_x + 4.0**k for k in range(-10, 6) if t_x + 4.0**k < age), age]
    total = alive(age) + mpmath.quad(lambda t: s / (beta + t) * alive(t), cuts)
    return mpmath.log(mpmath.rf(r, x) * alpha**r * beta**s * total / (alpha + t_x) ** (r + x) / (beta + t_x) ** s)


def test_compiling_ahead_gives_the_kernels_that_a_real_fit_needs(base):
    """With other argument types, the fit would compile them again."""
    for name, kernel in compiling._KERNELS.items():
        if name in ("pareto_nbd", "mbg_cnbd_k", "propensity"):
            clv.families()[name]().fit(base).predict()
        signatures = list(kernel.signatures)
        compiling.compile_family(name)
        assert len(kernel.signatures) == 1 and signatures in ([], kernel.signatures), name
    assert compiling.uncompiled_families(clv.families()) == []


def test_a_kernel_counts_as_compiled_once_it_is_on_disk(tmp_path, monkeypatch):
    (tmp_path / "own_kernel.py").write_text("def double(x):\n    return 2 * x\n")
    monkeypatch.syspath_prepend(tmp_path)
    double = runtime.kernel(importlib.import_module("own_kernel").double)
    assert not runtime.is_compiled(double)
    assert double(2) == 4 and runtime.is_compiled(double)


@pytest.mark.parametrize("ids", [["a", "a", "b", "é"], ["b"] * 1000 + ["c", "a", "a", "b", "z", "c"], ["b", "a", "b"]])
def test_text_that_is_sorted_in_parts_is_ranked_as_any_text(ids):
    codes, distinct = factorise(pd.Series(ids, dtype="str"))
    assert list(distinct) == sorted(set(ids)) and list(distinct[codes]) == ids


def test_a_reweighted_base_learns_its_own_scaling_and_small_tables_are_not_confused(base):
    table = pd.DataFrame({"customer_id": base.ids, "kind": base.ids % 3})
    model, first = clv.NBD(purchase="kind"), base.with_covariates(table)
    second = first.with_weights(np.where(table["kind"] == 2, 5.0, 1.0))
    for each in (first, second, first):
        columns = model.learned_from(each)._recipe.columns("purchase", "static")
        assert columns["kind"]["mean"] == pytest.approx(np.average(table["kind"], weights=each.weights))
    for factor in (1, 10):
        other = base.with_covariates(table.assign(kind=factor * table["kind"]))
        assert model.learned_from(first)._rows(other, 0).design.static["purchase"].ravel().tolist() == [
            0,
            factor,
            2 * factor,
        ]
