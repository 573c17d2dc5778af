"""Pareto/NBD from a histogram of purchases for each period, with no customer ids."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from clv_models.arrays import Floats, Ints, dot
from clv_models.counts import coarse
from clv_models.counts.period_pareto_nbd import FIRST_PURCHASE, PeriodParetoNBD
from clv_models.counts.periods import PeriodHistograms
from clv_models.errors import InputError, whole_number
from clv_models.estimation.estimate import Estimate
from clv_models.estimation.fit import Fit
from clv_models.estimation.likelihood import Likelihood, Weighted
from clv_models.estimation.optimiser import Search
from clv_models.notes import Note
from clv_models.purchases.typical import Typical

_SAME_PEOPLE = Note(
    "dependent_periods",
    "The periods hold the same people, and the histograms don't say who is who. So the standard errors and the "
    "bootstrap take the link between periods from the model, and the log-likelihood, AIC and BIC, which treat the "
    "periods as independent, are not fit for tests.",
)
_SIMULATED_PEOPLE = 100_000
_THINNEST_TAIL = 1e-13


class HistogramFit(Fit["HistogramParetoNBD", PeriodHistograms]):
    """A Pareto/NBD model that was fitted to histograms.

    For predictions, pass its `params` to ``ParetoNBD().with_params``.
    """

    def frequencies(self, data: PeriodHistograms | None = None) -> pd.DataFrame:
        """Compare the actual histograms with the fitted ones.

        Parameters
        ----------
        data : PeriodHistograms, optional
            By default, the data that were fitted.

        Returns
        -------
        pandas.DataFrame
            By period and count, the ``actual`` and ``expected`` number of customers. The last count is that or more.
        """
        data = self._data_or_own(data)
        chances = np.exp(_cells(self._values, replace(data, open_last=True))[0])
        expected = chances * np.repeat(data._table.sum(axis=1), data._bins)
        return pd.DataFrame({"actual": data.weights, "expected": expected}, index=data.ids)

    def simulate(self, data: PeriodHistograms | None = None, *, seed: int = 0) -> PeriodHistograms:
        """Simulate the histograms of as many new customers, over the same periods.

        Parameters
        ----------
        data : PeriodHistograms, optional
            By default, the data that were fitted.
        seed : int, default 0
            The seed of the random numbers.

        Returns
        -------
        PeriodHistograms
        """
        random = np.random.default_rng(whole_number(seed, "seed", 0))
        return _simulated(self._values, self._data_or_own(data), random)


@dataclass(frozen=True)
class HistogramParetoNBD(coarse.CoarseModel[PeriodHistograms, HistogramFit]):
    """Pareto/NBD from a histogram of purchases for each period, with no customer ids.

    The parameters `r`, `alpha`, `s` and `beta` are those of `ParetoNBD`. The fit maximises::

        Σ over periods and counts of customers(period, count) · log P(count in that period)

    That is consistent however the periods are linked. Where they hold the same people, the standard errors are
    Godambe's sandwich. The model has no options.

    Notes
    -----
    Where the periods hold the same people, the sandwich takes their link from the model, and is empty on a boundary.
    The bootstrap simulates new cohorts from the fit, and the log-likelihood, AIC and BIC are not fit for tests. Where
    each period is a separate sample, the data's ``same_people=False`` gives the ordinary ones.

    Examples
    --------
    >>> truth = {"r": 0.8, "alpha": 6.0, "s": 0.7, "beta": 15.0}
    >>> model = clv.counts.HistogramParetoNBD()
    >>> quarters = model.simulate(truth, customers=1000, periods=4, time_unit="week", period_length=13)
    >>> model.fit(quarters).params.index.tolist()
    ['r', 'alpha', 's', 'beta']
    """

    name = "histogram_pareto_nbd"
    title = "Pareto/NBD from histograms"
    data_type = PeriodHistograms
    fit_type = HistogramFit

    def simulate(
        self,
        params: Mapping[str, float],
        customers: int,
        periods: int,
        *,
        time_unit: str,
        period_length: float = 1.0,
        open_at: int | None = None,
        seed: int = 0,
    ) -> PeriodHistograms:
        """Simulate the histograms of one cohort.

        Parameters
        ----------
        params : mapping of str to float
            The true value of each parameter.
        customers : int
            The size of the cohort.
        periods : int
            For how many periods it is watched.
        time_unit : str
            The unit of the parameters and of horizons, such as ``"week"``.
        period_length : float, default 1
            How many time units a period lasts.
        open_at : int, optional
            Counts of this or more go into an open last bin.
        seed : int, default 0
            The seed of the random numbers.

        Returns
        -------
        PeriodHistograms
        """
        cohort = PeriodParetoNBD().simulate(
            params, customers, periods, time_unit=time_unit, period_length=period_length, seed=seed
        )
        top = cohort.counts.max() if open_at is None else whole_number(open_at, "open_at", 1)
        table = _tabulated(list(cohort.counts.T), top)
        return PeriodHistograms.from_frame(
            table, time_unit=time_unit, period_length=period_length, open_last=open_at is not None
        )

    def fit(self, data: PeriodHistograms, **options: Any) -> HistogramFit:
        """Maximise the likelihood.

        Parameters
        ----------
        data : PeriodHistograms
            At least two periods.
        **options
            `start`, `method`, `bounds` and `hessian`, as for any other family.

        Returns
        -------
        HistogramFit
        """
        return _with_sandwich_errors(super().fit(data, **options), data)

    def with_params(self, data: PeriodHistograms, params: Mapping[str, float], *, hessian: bool = True) -> HistogramFit:
        """Make a fit at the given values, with no search.

        Parameters
        ----------
        data : PeriodHistograms
            The data at which the likelihood is evaluated.
        params : mapping of str to float
            The value of each parameter.
        hessian : bool, default True
            False skips the standard errors and the second KKT check.

        Returns
        -------
        HistogramFit
        """
        return _with_sandwich_errors(super().with_params(data, params, hessian=hessian), data)

    def require_information(self, data: PeriodHistograms) -> None:
        table = data._table[data._table.any(axis=1)]
        if len(table) < 2:
            raise InputError(
                f"{self.title} needs at least 2 periods to tell leaving from buying slowly, not 1.",
                code="too_few_periods",
                periods=len(table),
            )
        if not table[:, 1:].any():
            raise InputError(
                "Nobody made a repeat purchase, so there is no rate to estimate.", code="no_repeat_purchases"
            )
        if len(table) * (data._bins - data.open_last) < 4:
            raise InputError(
                f"{len(table)} periods of {data._bins} bins are too few for the 4 parameters of {self.title}. "
                "Add periods or bins.",
                code="not_identified",
            )

    def likelihood(self, data: PeriodHistograms) -> Likelihood:
        table = data._table

        def weighted(weights: Floats) -> Weighted:
            # A simulated sample may reach past the last closed bin, so the weights say how many bins there are.
            sample = _resized(data, weights)

            def evaluate(values: Floats) -> tuple[float, Floats]:
                sums = np.einsum("ji,i->j", _cells(values, sample), weights)
                return sums[0], sums[1:]

            return Weighted(evaluate, sample._people, weights.sum())

        age = len(table) * data.period_length
        rate = (dot(table.sum(axis=0), np.arange(data._bins, dtype=np.float64)) or 1.0) / table.sum()
        typical = Typical(age, age, rate / data.period_length, 0.7, data._bins - 1)
        notes = [_SAME_PEOPLE] if data.same_people else []
        if table[0].any() and not table[0, 0]:
            notes.append(FIRST_PURCHASE)
        return self._likelihood_from(typical, weighted, notes)

    def refits(
        self, data: PeriodHistograms, estimate: Estimate, search: Search, samples: Iterable[Floats]
    ) -> Iterator[tuple[Self, Estimate] | None]:
        if data.same_people:
            # Drawing from the cells would cut each person into independent periods. Each draw seeds a cohort instead.
            values = np.array(estimate.values)
            samples = (
                _simulated(values, data, np.random.default_rng(each.astype(np.int64))).weights for each in samples
            )
        return super().refits(data, estimate, search, samples)


def _cells(values: Floats, data: PeriodHistograms) -> Floats:
    """The term of each period's chance of each count."""
    periods, length = len(data._table), data.period_length
    x = np.tile(np.arange(data._bins, dtype=np.float64), periods)
    start, lengths = np.repeat(np.arange(periods) * length, data._bins), np.full(len(x), length)
    alive = coarse.buying(values, x, lengths) + coarse.staying(values, start + length)
    during = coarse.leaving(values, x, x, np.zeros(len(x)), start, lengths)
    gone, possible = np.zeros_like(alive), (x == 0) & (start > 0)
    stayed = coarse.staying(values, start[possible])
    gone[0] = -np.inf
    gone[:, possible] = np.vstack([np.log(-np.expm1(stayed[0])), stayed[1:] * np.exp(stayed[0]) / np.expm1(stayed[0])])
    terms = coarse.either(alive, during, gone)
    terms[0] += x * np.log(length) - special.gammaln(x + 1)
    if data.open_last:
        table = terms.reshape(5, periods, data._bins)
        closed = np.exp(table[0, :, :-1])
        tail = np.maximum(1 - closed.sum(axis=1), _THINNEST_TAIL)
        table[0, :, -1] = np.log(tail)
        table[1:, :, -1] = -(closed * table[1:, :, :-1]).sum(axis=2) / tail * (tail > _THINNEST_TAIL)
        return table.reshape(5, -1)
    return terms


def _with_sandwich_errors(fit: HistogramFit, data: PeriodHistograms) -> HistogramFit:
    """Godambe's sandwich, with the variance of one person's score over all periods found by simulation."""
    if not data.same_people or fit._estimate.covariance is None:
        return fit
    bread = np.array(fit._estimate.covariance)
    if np.isfinite(bread).all():
        random, periods = np.random.default_rng(0), len(data._table)
        counts = coarse.draw(fit._values, _SIMULATED_PEOPLE, periods, data.period_length, random)
        cohort = _histograms_like(data, list(counts.T))
        scores = _cells(fit._values, cohort)[1:].reshape(4, periods, -1)
        by_person = sum(scores[:, j, np.minimum(counts[:, j], cohort._bins - 1)] for j in range(periods))
        covariance = bread @ (data._people * np.cov(by_person)) @ bread
    else:  # on a boundary there is no inverse to correct
        covariance = np.full_like(bread, np.nan)
    return replace(fit, _estimate=replace(fit._estimate, covariance=tuple(map(tuple, covariance.tolist()))))


def _simulated(values: Floats, data: PeriodHistograms, random: np.random.Generator) -> PeriodHistograms:
    sizes = np.round(data._table.sum(axis=1)).astype(np.int64)
    if data.same_people:
        return _histograms_like(
            data, list(coarse.draw(values, round(data._people), len(sizes), data.period_length, random).T)
        )
    return _histograms_like(
        data, [coarse.draw(values, size, j + 1, data.period_length, random)[:, j] for j, size in enumerate(sizes)]
    )


def _histograms_like(data: PeriodHistograms, by_period: list[Ints]) -> PeriodHistograms:
    top = data._bins - 1 if data.open_last else max(each.max(initial=0) for each in by_period)
    return _resized(data, _tabulated(by_period, top).to_numpy(np.float64).T.ravel())


def _resized(data: PeriodHistograms, weights: Floats) -> PeriodHistograms:
    periods = len(data._table)
    bins = len(weights) // periods
    cells = pd.MultiIndex.from_product([range(1, periods + 1), range(bins)], names=data.ids.names)
    return replace(data, ids=cells, weights=weights.copy(), _bins=bins)


def _tabulated(by_period: list[Ints], top: int) -> pd.DataFrame:
    return pd.DataFrame(np.column_stack([np.bincount(np.minimum(each, top), minlength=top + 1) for each in by_period]))
