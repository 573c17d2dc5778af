"""The three sampled families."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import clv_models as clv
from clv_models.estimation import posterior
from clv_models.kernels import runtime, vector
from clv_models.purchases.sampled.model import typical_age
from tests.support import histories, simulated_base

PARETO = {"r": 0.8, "alpha": 6.0, "s": 0.7, "beta": 15.0}
TRUTH = {
    "pareto_nbd_bayes": PARETO,
    "abe": {"log_lambda": -2.2, "log_mu": -3.8, "sd_log_lambda": 0.9, "sd_log_mu": 1.3, "correlation": 0.4},
    "pareto_ggg": {"t": 4.0, "gamma": 1.2, "r": 2.0, "alpha": 14.0, "s": 0.7, "beta": 25.0},
}
# x, t_x, T, and the sum of the logs of the gaps.
HISTORIES = [
    (0, 0, 0, 0),
    (0, 0, 40, 0),
    (1, 0.5, 60, np.log(0.5)),
    (3, 20, 30, 5.3),
    (12, 50, 50, 16.9),
    (40, 35, 38, -16),
]


@pytest.fixture(params=TRUTH)
def name(request):
    return request.param


def quick(name, **options):
    family = clv.families("orders")[name]
    return family(**(dict(family.tags.screening) | options))


def summary(*rows):
    return clv.CustomerBase.from_summary(pd.DataFrame(rows, columns=["x", "t_x", "T", "gaps"]), log_gaps="gaps")


def world(name, customers, seed=0, until=0.0, ages=(50, 78)):
    """A base in exact time, the customers' true rates, and their purchases in the `until` weeks after it."""
    random, model = np.random.default_rng(seed), quick(name)
    age = random.choice(np.linspace(*ages, 5), customers)
    people = model._population(model._read(TRUTH[name]), histories(*[(0, 0, 1)] * customers), random)
    who, times = people.purchases(age + until, random)
    log = pd.DataFrame({"who": who, "time": times, "ahead": times - age[who]})
    past = log[log["ahead"] <= 0]
    gaps = np.log(past["time"].groupby(past["who"]).diff().fillna(past["time"]).clip(lower=1e-300))
    by_customer = past.assign(gap=gaps).groupby("who").agg(x=("time", "size"), t_x=("time", "max"), gaps=("gap", "sum"))
    table = by_customer.reindex(range(customers), fill_value=0).assign(T=age)
    return clv.CustomerBase.from_summary(table, log_gaps="gaps"), people, log[log["ahead"] > 0]


@cache
def logged(name, time_unit="week"):
    log = quick(name).simulate(TRUTH[name], customers=300, periods=78, acquisition_periods=13)
    log = clv.GammaGamma().simulate({"p": 5.0, "q": 4.0, "gamma": 20.0}, log)
    return clv.CustomerBase.from_transactions(log, amount="amount", time_unit=time_unit)


@cache
def fitted(name):
    return quick(name).fit(logged(name))


def test_vector_exp_and_log():
    numbers = np.random.default_rng(0).normal(size=999) * np.geomspace(1e-9, 150, 999)
    found = numbers.copy()
    vector.exp_in_place(found, len(found))
    np.testing.assert_allclose(found, np.exp(numbers), rtol=1e-12)
    expected = np.log(found)
    vector.log_in_place(found, len(found))
    np.testing.assert_allclose(found, expected, rtol=1e-12)


def test_sampler_finds_a_skewed_and_curved_posterior():
    def log_prior(points):
        return 2 * points[:, 0] - np.exp(points[:, 0]) - (points[:, 1] - points[:, 0] ** 2 / 2) ** 2 / 2

    target = posterior.Target(
        "ab", np.full(2, 3.0), lambda points: points, log_prior, lambda _: np.zeros(1), np.ones(1)
    )
    estimate = posterior.sample(target, 4, 2000, 400, 0)
    a, b = np.concatenate(estimate.draws).T
    limit = 1.95 / np.sqrt(estimate.figures["ess"])
    assert limit < 0.035
    assert stats.kstest(np.exp(a), stats.gamma(2).cdf).statistic < limit
    assert stats.kstest(b - a**2 / 2, "norm").statistic < limit


def test_sampler_targets_the_prior_that_is_simulated(name):
    model, base = quick(name), summary(*HISTORIES)
    flat = replace(model._target(base), by_row=lambda _: np.zeros(len(base)))
    estimate, random = posterior.sample(flat, 4, 2000, 600, 0), np.random.default_rng(0)
    direct = np.array([model._from_prior(typical_age(base), random) for _ in range(3000)])
    distances = stats.ks_2samp(np.concatenate(estimate.draws), direct).statistic
    assert distances.max() < 1.95 * np.sqrt(1 / estimate.figures["ess"] + 1 / len(direct)) < 0.08


@pytest.mark.parametrize("values", [(-2.2, -3.8, 0.9, 1.3, 0.4), (-3.5, -3, 1.5, 3, -0.9), (-1, -12, 0.2, 0.6, 0.95)])
def test_abe_matches_a_brute_force_integral(values):
    first, second = np.meshgrid(np.linspace(-10, 10, 601), np.linspace(-10, 10, 301))
    prior = np.exp(-(first**2 + second**2) / 2)
    buying = np.exp(values[0] + values[2] * first)
    leaving = np.exp(values[1] + values[3] * (values[4] * first + np.sqrt(1 - values[4] ** 2) * second))
    either = buying + leaving
    for x, t_x, age, _ in HISTORIES:
        alive = prior / prior.sum() * buying**x * np.exp(-either * age)
        gone = prior / prior.sum() * buying**x * leaving / either * (np.exp(-either * t_x) - np.exp(-either * age))
        whole = (alive + gone).sum()
        fit = quick("abe").with_params(histories((x, t_x, age)), dict(zip(TRUTH["abe"], values, strict=True)))
        assert fit.log_likelihood == pytest.approx(np.log(whole), abs=2e-3)
        rate = leaving + np.log(1.1) / 52
        expected = [
            1,
            buying * -np.expm1(-leaving * 30) / leaving,
            buying / rate,
            buying / leaving,
            np.exp(-9 * leaving),
        ]
        expected.append(np.exp(-9 * leaving) * buying / either * -np.expm1(-4 * either))
        found = [*fit.predict(horizon=30).iloc[0], fit.predict(annual_discount_rate=0).iloc[0, 2]]
        found += [fit.p_alive(at=9).iloc[0], fit.p_purchase(horizon=4, after=9).iloc[0]]
        np.testing.assert_allclose(found, [(alive * each).sum() / whole for each in expected], rtol=2e-4)


@pytest.mark.parametrize("values", [(4, 1.2, 2, 14, 0.7, 25), (2, 2.5, 0.6, 5, 0.4, 2), (9, 0.8, 5, 20, 1, 1e4)])
def test_ggg_matches_a_brute_force_integral(values):
    t, gamma, r, alpha, s, beta = values
    log_k, log_rate = np.linspace(-5, 4.2, 70)[:, None], np.linspace(-24, 3, 420)
    k, rate = np.exp(log_k), np.exp(log_rate)
    prior = stats.gamma.logpdf(k, t, scale=1 / gamma) + stats.gamma.logpdf(rate, r, scale=1 / alpha) + log_k + log_rate
    prior += np.log((log_k[1] - log_k[0]) * (log_rate[1] - log_rate[0]))
    nodes, masses = np.polynomial.legendre.leggauss(60)
    for x, t_x, age, gaps in HISTORIES[1:]:
        weight = np.exp(prior + x * (k * np.log(k * rate) - special.gammaln(k)) + (k - 1) * gaps - k * rate * t_x)
        kept = weight > 1e-13 * weight.max()
        shapes, speeds = np.broadcast_to(k, kept.shape)[kept], (k * rate)[kept]
        waits = (age - t_x) * np.append(((nodes + 1) / 2) ** 3, 1)
        silent = weight[kept] @ special.gammaincc(shapes[:, None], speeds[:, None] * waits)
        silent *= (1 + (t_x + waits) / beta) ** -s
        gone = (silent * s / (beta + t_x + waits))[:-1] @ (1.5 * masses * (age - t_x) * ((nodes + 1) / 2) ** 2)
        fit = quick("pareto_ggg").with_params(
            summary((x, t_x, age, gaps)), dict(zip(TRUTH["pareto_ggg"], values, strict=True))
        )
        assert fit.log_likelihood == pytest.approx(np.log(silent[-1] + gone), abs=2e-3)
        assert fit.p_alive().iloc[0] == pytest.approx(silent[-1] / (silent[-1] + gone), rel=2e-3)


@pytest.mark.parametrize("name", ["abe", "pareto_ggg"])
def test_quadrature_hardly_moves_the_posterior(name):
    """An error of the log density that varies by ε over the posterior moves a mean by at most ε of its spread."""
    fit, base = fitted(name), logged(name)
    used, exact = fit.model._target(base), fit.model._target(base.with_weights(base.weights * 1e9))
    errors = [used.weights @ (used.by_row(each) - exact.by_row(each)) for each in fit._chains[0]]
    assert 0 < np.std(errors) < 0.05


@pytest.mark.parametrize("params", [PARETO, {"r": 0.5, "alpha": 10.0, "s": 2.5, "beta": 90.0}])
def test_ggg_with_k_of_1_is_pareto_nbd(params):
    base = summary(*HISTORIES, (5000, 99.9, 100, -22450))
    ggg = quick("pareto_ggg").with_params(base, params | {"t": 1e8, "gamma": 1e8})
    plain = clv.ParetoNBD().with_params(base, params, hessian=False)
    assert ggg.log_likelihood == pytest.approx(plain.log_likelihood, abs=2e-3)
    np.testing.assert_allclose(ggg.p_alive(at=5), plain.p_alive(at=5), rtol=1e-4)
    for options in ({"horizon": 1}, {"horizon": 39, "annual_discount_rate": 0 if params["s"] > 1 else 0.5}):
        np.testing.assert_allclose(ggg.predict(**options), plain.predict(**options), rtol=0.005)
    np.testing.assert_allclose(ggg.p_purchase(horizon=8), plain.p_purchase(horizon=8), rtol=0.01)
    np.testing.assert_allclose(ggg.p_purchase(horizon=8, after=20), plain.p_purchase(horizon=8, after=20), rtol=0.05)
    np.testing.assert_allclose(ggg.count_distribution(horizon=39), plain.count_distribution(horizon=39), atol=0.02)


def test_a_large_base_agrees_with_maximum_likelihood():
    base = simulated_base(customers=6000)
    bayes, plain = quick("pareto_nbd_bayes", draws=250).fit(base), clv.ParetoNBD().fit(base)
    assert ((bayes.params - plain.params).abs() < 0.3 * plain.std_errors).all()
    np.testing.assert_allclose(bayes.std_errors, plain.std_errors, rtol=0.12)
    np.testing.assert_allclose(bayes.predict(), plain.predict(), rtol=0.02, atol=1e-3)


def test_recovers_its_own_simulation(name):
    fit, truth = quick(name).fit(world(name, 2000, ages=(150, 200))[0]), pd.Series(TRUTH[name])
    assert fit.converged and not fit.notes and fit.kkt1 is None
    assert ((fit.params - truth).abs() < 3.5 * fit.std_errors).all()
    assert (fit.std_errors < 0.25 * truth.abs()).all()


def test_abe_recovers_effects_at_any_scale(tmp_path):
    random, ids = np.random.default_rng(0), np.arange(1200)
    static = pd.DataFrame({"customer_id": ids, "vip": ids % 2, "year": random.integers(1990, 2000, len(ids))})
    model = quick("abe", purchase="vip + year", attrition="vip")
    truth = TRUTH["abe"] | {"log_lambda": -201.7, "purchase.vip": 0.6, "purchase.year": 0.1, "attrition.vip": -0.8}
    arrivals = clv.CustomerBase.from_transactions(static.assign(date="2020-01-01"), time_unit="hour", end="2021-06-30")
    truth |= {each: truth[each] - np.log(168) for each in ("log_lambda", "log_mu")}
    log = model.with_params(arrivals.with_covariates(static), truth).simulate()
    base = clv.CustomerBase.from_transactions(log, time_unit="hour", end="2021-06-30").with_covariates(static)
    fit = model.fit(base)
    assert fit.converged and ((fit.params - pd.Series(truth)).abs() < 3.5 * fit.std_errors).all()
    assert (fit.effects()["p_value"] < 1e-3).all() and len(fit.effects()) == 3
    for other in (truth, fit.params):
        np.testing.assert_allclose(fit.predict().sum(), fit.at(other).predict().sum(), rtol=0.1)
    fit.save(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(clv.load(tmp_path / "fit.json").predict(base), fit.predict(), check_exact=True)


def test_predictions_match_simulated_futures(name):
    base, people, future = world(name, 12_000, seed=1, until=30)
    fit, ahead = quick(name).with_params(base, TRUTH[name]), future["ahead"]
    actual = pd.DataFrame({"n": 1.0, "soon": ahead < 2, "late": ahead > 24, "value": 3.0 ** (-ahead / 52)})
    actual = actual.groupby(future["who"]).sum().reindex(base.ids, fill_value=0)
    predicted = fit.predict(horizon=30, annual_discount_rate=2.0, clv_horizon=30)
    errors = pd.DataFrame(
        {
            "alive": (people.lifetime > base.T) - predicted["p_alive"],
            "later": (people.lifetime > base.T + 20) - fit.p_alive(at=20),
            "n": actual["n"] - predicted["expected_purchases"],
            "value": actual["value"] - predicted["discounted_purchases"],
            "soon": (actual["soon"] > 0) - fit.p_purchase(horizon=2),
            "late": (actual["late"] > 0) - fit.p_purchase(base.sample(3000), horizon=6, after=24),
        }
    )
    for count, chance in fit.count_distribution(horizon=30, max_count=4).items():
        errors[count] = (actual["n"].clip(upper=4) == count) - chance
    groups = errors.groupby([base.x > 3, base.t_x > 0.8 * base.T])
    assert (groups.mean().abs() < 4 * groups.sem()).all(axis=None)


def test_half_of_the_true_rates_lie_in_their_50_percent_intervals(name):
    base, people, _ = world(name, 1500, seed=2)
    table = quick(name).fit(base).customer_posterior(level=0.5, draws=100, clv_horizon=1)
    for column, truth in people.columns().items():
        covered = (table[f"{column}_low"] <= truth) & (truth <= table[f"{column}_high"])
        assert covered.mean() == pytest.approx(0.5, abs=0.05), column
        assert (truth < table[column]).mean() == pytest.approx(0.5, abs=0.05), column


def test_customer_draws_have_the_predicted_means(name):
    """They come by another road than the predictions: from simulated rates, lifetimes and purchases."""
    copies, rows = 1000, pd.DataFrame(HISTORIES, columns=["x", "t_x", "T", "gaps"]).assign(amount=50.0)
    one, many = (
        clv.CustomerBase.from_summary(each.reset_index(), log_gaps="gaps", mean_spend="amount")
        for each in (rows, rows.loc[rows.index.repeat(copies)])
    )
    fit, spend = quick(name).with_params(one, TRUTH[name]), clv.GammaGamma().fit(logged(name))
    draws = fit.customer_draws(many, draws=20, spend=spend, annual_discount_rate=0.5)
    groups = draws.groupby(draws.index.get_level_values("customer_id") // copies)
    predicted = fit.predict(annual_discount_rate=0.5).rename(columns={"p_alive": "alive"})
    predicted["spend"] = spend.predict(one)["expected_spend"]
    predicted["value"] = predicted["spend"] * predicted["discounted_purchases"]
    for column in ("alive", "discounted_purchases", "spend", "value"):
        assert ((groups.mean()[column] - predicted[column]).abs() <= 4 * groups.sem()[column] + 1e-9).all(), column


def test_counts_sum_to_one_and_have_the_expected_mean(name):
    fit = quick(name).with_params(summary(*HISTORIES[1:], (400, 99.8, 100, -600)), TRUTH[name])
    chances = fit.count_distribution(horizon=250, max_count=4000)
    assert (chances >= 0).all(axis=None)
    np.testing.assert_allclose(chances.sum(axis=1), 1, rtol=1e-9)
    np.testing.assert_allclose(chances @ chances.columns, fit.predict(horizon=250)["expected_purchases"], rtol=1e-4)
    np.testing.assert_allclose(1 - chances[0], fit.p_purchase(horizon=250), rtol=1e-4)
    assert not fit.predict(horizon=0, clv_horizon=0).drop(columns="p_alive").any(axis=None)
    assert (fit.count_distribution(horizon=0)[0] == 1).all()


def test_aggregates_match_a_simulation(name):
    log = quick(name).simulate(TRUTH[name], customers=20_000, periods=60, acquisition_periods=20, seed=5)
    train, holdout = clv.CustomerBase.from_transactions(log, time_unit="hour").split("2020-10-01")
    hourly = {key: value * 168 if key in ("alpha", "beta") else value for key, value in TRUTH[name].items()}
    hourly = {key: value - np.log(168) * key.startswith("log_") for key, value in hourly.items()}
    fit = quick(name).with_params(train, hourly)
    for table in (fit.frequencies(), fit.tracking(holdout)):
        assert ((table["actual"] - table["expected"]).abs() < 5 * np.sqrt(table["expected"] + 1)).all()


def test_a_few_draws_predict_as_all_do():
    fit = fitted("pareto_nbd_bayes")
    by_draw = [fit.at(values).predict().sum() for _, values in fit.draws.iterrows()]

    def error(model):
        return np.abs(replace(fit, model=model).predict().sum() - np.mean(by_draw, axis=0)) / np.std(by_draw, axis=0)

    assert (error(replace(fit.model, prediction_draws=clv.BayesianParetoNBD().prediction_draws)) < 0.05).all()
    assert fit.model.prediction_draws == 4 and (error(fit.model) < 0.2).all()  # as in the benchmark


def test_ggg_loses_little_by_buying_at_the_centre():
    fit, base = fitted("pareto_ggg"), logged("pareto_ggg").sample(40)
    by_draw = [fit.at(values).predict(base) for _, values in fit.draws.iterrows()]
    np.testing.assert_allclose(fit.predict(base), np.mean(by_draw, axis=0), rtol=0.02, atol=0.005)


def test_totals_and_results_by_customer(name):
    fit, base = fitted(name), logged(name)
    outlook, times = fit.outlook(base, 0), np.array([0, 3.0, 40])
    weights = outlook.row_weights(base.weights)
    np.testing.assert_allclose(outlook.totals(weights[None], times)[0], [weights @ outlook.purchases(t) for t in times])
    few = base.sample(7)
    np.testing.assert_allclose(fit.predict(few), fit.predict().loc[few.ids], rtol=1e-9)


def test_threads_time_unit_and_weights_change_nothing(name, monkeypatch):
    fit = fitted(name)
    monkeypatch.setattr(runtime, "_THREADS", 1 if runtime._THREADS > 1 else 2)
    assert quick(name).fit(fit.data).draws.equals(fit.draws)
    assert not quick(name, seed=1).fit(fit.data).draws.equals(fit.draws)
    daily = quick(name).fit(logged(name, "day")).predict(horizon=273, annual_discount_rate=1.1 ** (365 / 364) - 1)
    np.testing.assert_allclose(daily, fit.predict(horizon=39), rtol=0.01, atol=1e-3)
    table = pd.DataFrame({"x": fit.data.x, "t_x": fit.data.t_x, "T": fit.data.T, "gaps": fit.data._log_gaps})
    table = table.value_counts().reset_index()
    assert len(table) < len(fit.data)
    weighted = quick(name).fit(clv.CustomerBase.from_summary(table, weights="count", log_gaps="gaps"))
    np.testing.assert_allclose(weighted.params, fit.params, rtol=1e-4)


def test_a_fit_is_saved_summarised_and_plotted(name, tmp_path):
    fit = fitted(name)
    fit.save(tmp_path / "fit.json")
    loaded = clv.load(tmp_path / "fit.json")
    assert loaded.model == fit.model and loaded.summary() == fit.summary() and "Converged: yes" in fit.summary()
    pd.testing.assert_frame_equal(loaded.predict(fit.data), fit.predict(), check_exact=True)
    assert (fit.diagnostics["r_hat"], fit.diagnostics["ess"]) == (loaded.r_hat.max(), loaded.ess.min())
    assert ((fit.draws < fit.confidence_intervals(0.8)["low"]).mean() - 0.1).abs().max() < 0.03
    assert len(clv.plots.trace(loaded).axes) == 2 * len(fit.params)
    assert len(clv.plots.rates(loaded).axes) == 2 + (name == "pareto_ggg")


def test_the_bootstrap_takes_draws_from_every_chain(name):
    fit = fitted(name)
    taken = fit.bootstrap(12).params
    assert taken.merge(fit.draws.drop_duplicates().reset_index())["chain"].value_counts().between(2, 4).sum() == 4
    assert not taken.equals(fit.bootstrap(12, seed=1).params)
    with pytest.raises(clv.InputError, match="no posterior"):
        fit.at(TRUTH[name]).bootstrap(3)


def test_chains_that_are_too_short_say_so():
    fit = quick("pareto_nbd_bayes", chains=2, draws=10).fit(logged("pareto_nbd_bayes"))
    assert not fit.converged and fit.notes[0].code == "not_converged" and "Converged: no" in fit.summary()


def test_fixed_priors_need_no_sampling(tmp_path):
    base = histories((0, 0, 30), (0, 0, 0))
    fit = clv.BayesianParetoNBD(priors=PARETO).fit(base)
    assert fit.converged and fit.draws.empty and "given" in fit.summary()
    pd.testing.assert_frame_equal(fit.predict(), clv.ParetoNBD().with_params(base, PARETO, hessian=False).predict())
    assert (fit.bootstrap(3).params == fit.params).all(axis=None)
    fit.save(tmp_path / "fit.json")
    assert clv.load(tmp_path / "fit.json").model == fit.model
    simulated = fit.model.prior_predictive(histories(*[(0, 0, 30)] * 2000), draws=5)
    expected = fit.predict(horizon=30)["expected_purchases"].iloc[1]
    assert simulated["x"].mean() == pytest.approx(expected, abs=4 * simulated["x"].sem())


def test_prior_predictive_is_wide_and_possible(name):
    table = quick(name).prior_predictive(logged(name), draws=30)
    assert (table["t_x"] <= table[["T", "lifetime"]].min(axis=1)).all()
    means = table.groupby("draw")["x"].mean()
    assert means.min() < 0.3 and means.max() > 10


HARD_BASES = {
    "a single customer": lambda: summary((3, 20, 30, 5.3)),
    "one repeat buyer": lambda: summary((1, 0.2, 50, np.log(0.2)), *[(0, 0, 50, 0)] * 99),
    "5,000 purchases": lambda: summary((5000, 99.9, 100, -22450), (5000, 10, 100, -33000), *HISTORIES),
    "equal customers with equal gaps": lambda: summary(*[(10, 50, 52, 10 * np.log(5))] * 30),
    "everybody left at once": lambda: summary(*[(x, 0.1 * x, 200, x * np.log(0.1)) for x in range(6)] * 20),
    "customers who came on the last day": lambda: summary((0, 0, 0, 0), (0, 0, 0, 0), (2, 3, 4, 0.7), (0, 0, 9, 0)),
    "nobody leaves": lambda: simulated_base("nbd", customers=300),
}


@pytest.mark.parametrize("case", HARD_BASES)
def test_hard_data_give_finite_results(name, case):
    fit = quick(name).fit(HARD_BASES[case]())
    assert fit.converged or fit.notes
    for table in (fit.predict(), fit.customer_posterior(draws=5)):
        assert np.isfinite(table).all(axis=None) and (table >= 0).all(axis=None)
    assert (fit.p_alive() <= 1).all()
    np.testing.assert_allclose(fit.count_distribution(horizon=52).sum(axis=1), 1, rtol=1e-8)


def test_weekly_buyers_are_expected_once_a_week():
    base = summary(*[(50, 50, 50.5, 0)] * 200)
    fit = quick("pareto_ggg").fit(base)
    assert fit.converged and fit.on_boundary and fit.notes[0].code == "no_attrition"
    assert fit.p_purchase(horizon=0.25).iloc[0] < 0.01 and fit.p_purchase(horizon=0.8).iloc[0] > 0.98
    assert fit.predict(horizon=26)["expected_purchases"].iloc[0] == pytest.approx(26, rel=0.02)
    assert fit.p_alive(summary((50, 50, 52, 0))).iloc[0] < 0.01


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: clv.ParetoGGG().fit(histories((3, 20, 30))), "log_gaps"),
        (lambda: clv.ParetoGGG(chains=1), "chains must be"),
        (lambda: clv.AbeParetoNBD().fit(histories((0, 0, 30))), "No customer has a repeat"),
        (lambda: fitted("abe").at(TRUTH["abe"] | {"correlation": 1.2}), "correlation within"),
        (lambda: clv.BayesianParetoNBD(priors={"r": 1}), "priors lacks alpha"),
        (lambda: fitted("abe").customer_draws(spend=fitted("abe")), "gamma-gamma"),
        (lambda: fitted("abe").customer_draws(annual_discount_rate=0), "annual_discount_rate above 0"),
        (lambda: fitted("pareto_ggg").predict(annual_discount_rate=0), "infinite"),
        (lambda: clv.plots.trace(fitted("abe").at(TRUTH["abe"])), "no draws"),
    ],
)
def test_misuse_is_refused(action, message):
    with pytest.raises(clv.InputError, match=message):
        action()
