"""The bootstrap over customers."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Generic, Protocol, TypeVar

import numpy as np
import pandas as pd

from clv_models.arrays import Floats, dot
from clv_models.errors import InputError, whole_number
from clv_models.estimation.estimate import Estimate
from clv_models.estimation.intervals import PercentileInterval
from clv_models.estimation.protocols import Data, Fitted
from clv_models.signatures import public_signature


class _Resampleable(Fitted, Protocol):
    __dataclass_fields__: ClassVar[dict[str, Any]]

    @property
    def params(self) -> pd.Series: ...

    def _data_or_own(self, data: Any) -> Any: ...

    def _as_modelled(self, data: Any) -> Any: ...


FitT = TypeVar("FitT", bound=_Resampleable)
Sampler = Callable[[pd.Index, np.random.Generator], Any]


def resample(weights: Floats, seed: int, sample: int) -> Floats:
    """How often each customer is drawn. It depends on nothing else, so models of one base share their samples."""
    random = np.random.default_rng([seed, sample])
    if (weights == 1).all():
        return np.bincount(random.integers(len(weights), size=len(weights)), minlength=len(weights)).astype(np.float64)
    total = weights.sum()
    return random.multinomial(max(round(total), 1), weights / total).astype(np.float64)


def _weights(data: Any, seed: int, sample: int, sampler: Sampler | None) -> Floats:
    if sampler is None:
        return resample(data.weights, seed, sample)
    drawn = pd.Index(np.atleast_1d(sampler(data.ids, np.random.default_rng([seed, sample]))))
    if not len(rows := data.ids.get_indexer(drawn)) or (rows < 0).any():
        found = f"{drawn[rows < 0][0]!r} is none of them" if len(rows) else "it gave none"
        raise InputError(f"sampler must give ids of the base, but {found}.", code="bad_argument", argument="sampler")
    return np.bincount(rows, minlength=len(data.ids)) * data.weights


@public_signature
@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Generic[FitT]):
    """Refits to resampled customers, from `Fit.bootstrap`.

    It shows how certain the parameters are, and leaves out chance, which `forecast` adds. A sampled family needs no
    refits: its samples are draws from the posterior.

    Parameters
    ----------
    fit : Fit
        The fit to all the customers.
    failed : int
        How many samples are left out because their refit did not converge.

    Examples
    --------
    >>> bootstrap = clv.NBD().fit(base).bootstrap(samples=5)
    >>> bootstrap.params.shape, list(bootstrap.refits)
    ((5, 2), [0, 1, 2, 3, 4])
    """

    fit: FitT
    failed: int
    _seed: int
    _estimates: Mapping[int, tuple[Any, Estimate]]
    """By sample, the model, whose first stage may have been repeated, and its estimate."""
    _sampler: Sampler | None = None

    @classmethod
    def of(cls, fit: FitT, data: Data, samples: int, seed: int, sampler: Sampler | None = None) -> "Bootstrap[FitT]":
        """Refit to resampled customers. `Fit.bootstrap` is the usual way to call this.

        Parameters
        ----------
        fit : Fit
            The fit to all the customers.
        data : CustomerBase or ContractBase
            What it was fitted to.
        samples : int
            How many refits.
        seed : int
            The same seed gives the same result.
        sampler : callable, optional
            As for `Fit.bootstrap`.

        Returns
        -------
        Bootstrap
        """
        samples, seed = whole_number(samples, "samples", 1), whole_number(seed, "seed", 0)
        if sampler is not None and fit.estimate.draws is not None:
            message = f"{fit.model.title} draws its samples from the posterior, so it takes no sampler."
            raise InputError(message, code="bad_argument", argument="sampler")
        draws = (_weights(data, seed, sample, sampler) for sample in range(samples))
        refits = enumerate(fit.model.refits(fit._as_modelled(data), fit.estimate, fit._search, draws))
        estimates = {sample: estimate for sample, estimate in refits if estimate is not None}
        if not estimates:
            raise InputError(f"None of the {samples} bootstrap samples could be fitted.", code="bootstrap_failed")
        return cls(replace(fit, data=data), samples - len(estimates), seed, estimates, sampler)

    def __len__(self) -> int:
        return len(self._estimates)

    def __repr__(self) -> str:
        return f"<Bootstrap of {self.fit.model.title}: {len(self)} samples, {self.failed} failed>"

    @property
    def refits(self) -> dict[int, FitT]:
        """The fit to each sample, by the sample's number. Those that failed are missing."""
        return dict(zip(self._estimates, self._refits(), strict=True))

    @property
    def _samples(self) -> pd.Index:
        return pd.Index(list(self._estimates), name="sample")

    @property
    def params(self) -> pd.DataFrame:
        """The parameters, with one row for each sample."""
        values = [(*model.fixed_params.values(), *estimate.values) for model, estimate in self._estimates.values()]
        return pd.DataFrame(values, index=self._samples, columns=self.fit.params.index)

    def confidence_intervals(self, level: float = 0.95) -> pd.DataFrame:
        """Percentile intervals of the parameters.

        Parameters
        ----------
        level : float
            The coverage of the intervals, between 0 and 1.

        Returns
        -------
        DataFrame
            By parameter, ``low`` and ``high``.
        """
        interval = PercentileInterval(self.fit.params.to_numpy(), len(self), level)
        for values in self.params.to_numpy():
            interval.add(values)
        return pd.DataFrame(dict(zip(("low", "high"), interval.bounds(), strict=True)), index=self.fit.params.index)

    def predict(self, base: Any = None, *, level: float = 0.90, **options: Any) -> pd.DataFrame:
        """The fit's predictions, with percentile intervals.

        Parameters
        ----------
        base : CustomerBase or ContractBase, optional
            The customers to predict for. By default, those who were fitted.
        level : float
            The coverage of the intervals, between 0 and 1.
        **options
            Passed on to the fit's `predict`.

        Returns
        -------
        DataFrame
            By customer, each predicted column followed by its ``_low`` and its ``_high``.
        """
        estimate = self._predict(self.fit, base, options)
        interval = PercentileInterval(estimate.to_numpy(), len(self), level)
        for refit in self._refits():
            interval.add(self._predict(refit, base, options).to_numpy())
        low, high = interval.bounds()
        columns: dict[str, Any] = {}
        for position, name in enumerate(estimate.columns):
            columns |= {name: estimate[name], f"{name}_low": low[:, position], f"{name}_high": high[:, position]}
        return pd.DataFrame(columns, index=estimate.index)

    def totals(self, base: Any = None, **options: Any) -> pd.DataFrame:
        """Each predicted column, summed over the customers.

        Parameters
        ----------
        base : CustomerBase or ContractBase, optional
            The customers to predict for. By default, those who were fitted.
        **options
            Passed on to the fit's `predict`.

        Returns
        -------
        DataFrame
            One row for each sample.
        """
        weights = self.fit._data_or_own(base).weights
        frames = (self._predict(refit, base, options) for refit in self._refits())
        sums = [{name: dot(weights, frame[name].to_numpy()) for name in frame} for frame in frames]
        return pd.DataFrame(sums, index=self._samples)

    def apply(self, function: Callable[[FitT], Any]) -> pd.Series | pd.DataFrame:
        """Compute anything from each refit.

        Parameters
        ----------
        function : callable
            It is given a refit, whose `data` is the base with that sample's weights.

        Returns
        -------
        Series or DataFrame
            By sample. It is a frame if the function returns a Series or a dict.
        """
        data = self.fit._data_or_own(None)
        results = [
            function(replace(refit, data=data.with_weights(_weights(data, self._seed, sample, self._sampler))))
            for sample, refit in zip(self._estimates, self._refits(), strict=True)
        ]
        if isinstance(results[0], pd.Series | dict):
            return pd.DataFrame(results).set_axis(self._samples)
        if np.isscalar(results[0]):
            return pd.Series(results, index=self._samples)
        return pd.Series(np.fromiter(results, dtype=object), index=self._samples)

    def _refits(self) -> Iterator[FitT]:
        return (replace(self.fit, model=model, _estimate=estimate) for model, estimate in self._estimates.values())

    @staticmethod
    def _predict(fit: Any, base: Any, options: Mapping[str, Any]) -> pd.DataFrame:
        return fit.predict(base, **options)
