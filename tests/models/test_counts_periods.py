"""Pareto/NBD from coarse records, against integration and against the model for dated purchases."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import clv_models as clv
from clv_models.counts import HistogramParetoNBD, PeriodCounts, PeriodHistograms, PeriodParetoNBD
from tests.support import TRUTH, assert_gradient

PARAMS = TRUTH["pareto_nbd"]
QUARTERS = {"time_unit": "week", "period_length": 13}


def records(*rows, **options):
    return PeriodCounts.from_frame(pd.DataFrame(rows, **options), **QUARTERS)


def histograms(*periods, **options):
    return PeriodHistograms.from_frame(pd.DataFrame(periods).T, **QUARTERS, **options)


def chance_of(counts, r, alpha, s, beta):
    """Given the lifetime, the total is negative binomial and its split multinomial."""
    counts, end = np.array(counts), 13 * len(counts)

    def given(life):
        alive = np.clip(life - 13 * np.arange(len(counts)), 0, 13)
        split = (
            special.gammaln(counts.sum() + 1)
            + (special.xlogy(counts, alive / life) - special.gammaln(counts + 1)).sum()
        )
        return stats.nbinom.pmf(counts.sum(), r, alpha / (alpha + life)) * np.exp(split)

    def density(life):
        return given(life) * s / beta * (1 + life / beta) ** (-s - 1)

    gone = sum(integrate.quad(density, start, start + 13, epsabs=0, epsrel=1e-11)[0] for start in range(0, end, 13))
    return gone, given(end) * (1 + end / beta) ** -s


@pytest.mark.parametrize("params", [PARAMS, {"r": 30.0, "alpha": 0.9, "s": 0.1, "beta": 0.05}])
@pytest.mark.parametrize("counts", [[0, 0, 0], [2, 0, 0], [1, 0, 3], [400, 150, 0]])
def test_likelihood_and_p_alive(params, counts):
    gone, alive = chance_of(counts, **params)
    fit = PeriodParetoNBD().with_params(records(counts), params, hessian=False)
    assert fit.log_likelihood == pytest.approx(np.log(gone + alive), abs=1e-8)
    assert fit.predict()["p_alive"].iloc[0] == pytest.approx(alive / (gone + alive), rel=1e-7, abs=0)


def test_predictions_near_the_dated_model_as_periods_shrink():
    counts = np.zeros((3, 3000))
    counts[0, [200, 1999]] = counts[1, [5, 900, 2950]] = 1
    data = PeriodCounts.from_frame(pd.DataFrame(counts), time_unit="week", period_length=0.01)
    base = clv.CustomerBase.from_summary(pd.DataFrame({"x": [2, 3, 0], "t_x": [19.995, 29.505, 0], "T": 30}))
    fit = PeriodParetoNBD().with_params(data, PARAMS, hessian=False)
    dated = clv.ParetoNBD().with_params(base, fit.params, hessian=False)
    assert fit.predict(horizon=26).to_numpy() == pytest.approx(dated.predict(horizon=26).to_numpy(), rel=1e-5)


def test_a_histogram_is_the_margin_of_the_records():
    fit = HistogramParetoNBD().with_params(histograms([5, 3, 2], [7, 2, 1], open_last=True), PARAMS, hessian=False)
    expected = fit.frequencies()["expected"] / 10
    table = pd.DataFrame(itertools.product(range(120), range(2)))
    chances = [
        np.exp(PeriodParetoNBD().with_params(records(row), PARAMS, hessian=False).log_likelihood)
        for row in table.to_numpy()
    ]
    assert expected[2][:2].tolist() == pytest.approx(pd.Series(chances).groupby(table[1]).sum().tolist(), rel=1e-9)
    assert expected[1, 1] == pytest.approx(sum(chance_of([1], **PARAMS)), rel=1e-9)
    assert fit.log_likelihood == pytest.approx(np.log(expected) @ [5, 3, 2, 7, 2, 1])


def test_gradients():
    values = np.array(list(PARAMS.values()))
    assert_gradient(PeriodParetoNBD(), records([0, 0, 0], [3, 1, 0], [None, 0, 9], [1, None, None], [None] * 3), values)
    for open_last in (False, True):
        assert_gradient(HistogramParetoNBD(), histograms([5, 3, 2], [7, 2, 1], open_last=open_last), values)


def test_recovery_from_a_binned_log(tmp_path):
    log = clv.ParetoNBD().simulate(PARAMS, customers=3000, periods=80, acquisition_periods=0, time_unit="hour")
    age = (log["date"] - log.groupby("customer_id")["date"].transform("min")) / pd.Timedelta(hours=1)
    table = pd.crosstab(log["customer_id"], np.ceil(age / 13).astype(int)).reindex(columns=range(1, 7))
    options = {"time_unit": "hour", "period_length": 13}
    tallied = table.apply(lambda each: each.clip(upper=7).value_counts()).fillna(0)
    fits = [
        PeriodParetoNBD().fit(PeriodCounts.from_frame(table, **options)),
        HistogramParetoNBD().fit(PeriodHistograms.from_frame(tallied, open_last=True, **options)),
    ]
    for fit in fits:
        assert fit.kkt1 and fit.kkt2
        assert ((fit.params - pd.Series(PARAMS)).abs() < 3.5 * fit.std_errors).all()
        fit.save(tmp_path / "fit.json")
        loaded = clv.load(tmp_path / "fit.json")
        pd.testing.assert_frame_equal(loaded.covariance, fit.covariance)
        pd.testing.assert_frame_equal(loaded.simulate(fit.data).to_frame(), fit.simulate().to_frame())
    assert (fits[1].std_errors > fits[0].std_errors).all()  # ids are information
    panels = clv.plots.fitted_histogram(fits[1]).axes
    assert [axes.get_ylim()[1] > tallied.max(axis=None) for axes in panels] == [True] * 4


def test_errors_allow_for_the_same_people_in_every_period():
    model = HistogramParetoNBD()
    data = model.simulate(PARAMS, 5000, 6, open_at=5, **QUARTERS)
    fit = model.fit(data)
    assert "same people" in fit.notes[0]
    assert fit.bootstrap(120).params.std().tolist() == pytest.approx(fit.std_errors.tolist(), rel=0.2)
    naive = model.fit(PeriodHistograms.from_frame(data.to_frame(), open_last=True, same_people=False, **QUARTERS))
    assert naive.params.tolist() == pytest.approx(fit.params.tolist())
    assert (np.abs(np.log(naive.std_errors / fit.std_errors)) > 0.2).any()


def test_a_counted_first_purchase_is_flagged():
    fit = PeriodParetoNBD().with_params(records([1, 0], [2, 1]), PARAMS, hessian=False)
    assert "first purchase" in fit.notes[-1]


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda: records([1, 0, 2], [1, None, 2]), "empty between.*index 1"),
        (lambda: records([1, None], [None, 2]), "no 0"),
        (lambda: records([1, 0], [1, -1]), "negative.*index 1"),
        (lambda: records([7, 1, 0], columns=["customer_id", "a", "b"]), "looks like an id"),
        (lambda: records([1, 0, 2], columns=["q1", "q10", "q2"]), "in order"),
        (lambda: records([1, 0, 2], columns=[1, 2, 4]), "4 follows 2"),
        (lambda: records([1, 0], columns=pd.period_range("2020-01", periods=2, freq="M")), "period_length is 13"),
        (lambda: PeriodParetoNBD().fit(records([1], [0])), "at least 2 periods"),
        (lambda: PeriodParetoNBD().fit(records([0, 0])), "Nobody"),
        (lambda: histograms([5, 3, 2], [4, 2, 1]), "Period 1 has 7 customers, but the first has 10"),
        (lambda: HistogramParetoNBD().fit(histograms([5, 3, 2, 1, 1])), "at least 2 periods"),
        (lambda: HistogramParetoNBD().fit(histograms([5, 3], [6, 2], [7, 1], open_last=True)), "too few"),
    ],
)
def test_bad_input(act, message):
    with pytest.raises(clv.InputError, match=message):
        act()
