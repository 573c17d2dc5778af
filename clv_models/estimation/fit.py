"""The result of fitting any model."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from os import PathLike
from typing import Any, Generic, Self, TypeVar

import numpy as np
import pandas as pd
from scipy import special

from clv_models.arrays import Floats
from clv_models.errors import InputError
from clv_models.estimation import storage
from clv_models.estimation.bootstrap import Bootstrap, Sampler
from clv_models.estimation.estimate import Estimate
from clv_models.estimation.intervals import tail_share
from clv_models.estimation.model import DataT, Model
from clv_models.estimation.optimiser import Search
from clv_models.estimation.summary import Summary, summarise
from clv_models.notes import Note
from clv_models.signatures import public_signature

ModelT = TypeVar("ModelT", bound=Model[Any, Any])
_EFFECT_COLUMNS = ["estimate", "std_error", "low", "high", "z", "p_value"]
_EFFECTS = ("purchase.", "attrition.", "both.", "spend.", "count.", "response.")


@public_signature
@dataclass(frozen=True, eq=False, repr=False)
class Fit(Generic[ModelT, DataT]):
    """A model with its estimates. It is immutable, and comes from a family's `fit` or from `load`.

    Parameters
    ----------
    model : Model
        The family, with its options.
    time_unit : str
        The unit of the parameters, and of any base that it predicts for.
    data : CustomerBase or ContractBase, optional
        What it was fitted to. A loaded fit has none.

    Examples
    --------
    >>> fit = clv.ParetoNBD().fit(base)
    >>> list(fit.params.index), fit.converged
    (['r', 'alpha', 's', 'beta'], True)
    """

    model: ModelT
    _estimate: Estimate
    time_unit: str
    _search: Search
    data: DataT | None = None

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.4g}" for name, value in self.params.items())
        return f"<{self.model.title} fit: {values}>" if values else f"<{self.model.title} fit>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    @property
    def estimate(self) -> Estimate:
        """All that the family learned, including any `state` beyond its parameters."""
        return self._estimate

    @property
    def _values(self) -> Floats:
        return np.array(self._estimate.values)

    @property
    def params(self) -> pd.Series:
        """The parameters' values, by name. It is empty for a family that has none."""
        values = self.model.fixed_params | dict(zip(self._estimate.names, self._estimate.values, strict=True))
        return pd.Series(np.array(list(values.values()), float), _index_of(tuple(values)).view(), name="estimate")

    @property
    def covariance(self) -> pd.DataFrame:
        """The parameters' covariance matrix.

        It is NaN without a Hessian, and for parameters that are on a boundary or that the data can't pin down.
        """
        searched, names = list(self._estimate.names), self.params.index
        table = pd.DataFrame(self._estimate.covariance, index=searched, columns=searched, dtype=float)
        return table.reindex(index=names, columns=names)

    @property
    def std_errors(self) -> pd.Series:
        """The parameters' standard errors, which are NaN where the `covariance` is."""
        names, covariance = self.params.index, self._estimate.covariance
        errors = np.full(len(names), np.nan)
        if covariance is not None:
            errors[len(self.model.fixed_params) :] = np.sqrt(np.diag(covariance))
        return pd.Series(errors, index=names, name="std_error")

    def confidence_intervals(self, level: float = 0.95) -> pd.DataFrame:
        """Wald intervals: in logs for a positive parameter, and in log-odds for a share.

        Parameters
        ----------
        level : float
            The coverage of the intervals, between 0 and 1.

        Returns
        -------
        DataFrame
            By parameter, ``low`` and ``high``.
        """
        index, declared = self.params.index, self.model.parameters(1.0)
        params, margin = self.params.to_numpy(), -special.ndtri(tail_share(level)) * self.std_errors.to_numpy()
        signed = index.isin([each.name for each in declared if not each.is_positive])
        share = index.isin([each.name for each in declared if each.is_share])

        def end(step: Floats) -> Floats:
            in_odds = special.expit(special.logit(params) + step / (params * (1 - params)))
            return np.select([share, signed], [in_odds, params + step], params * np.exp(step / params))

        with np.errstate(all="ignore"):
            return pd.DataFrame({"low": end(-margin), "high": end(margin)}, index)

    def effects(self, level: float = 0.95) -> pd.DataFrame:
        """Each covariate's effect on the log of its rate, with its interval and the Wald test that it is 0.

        Parameters
        ----------
        level : float
            The coverage of the intervals, between 0 and 1.

        Returns
        -------
        DataFrame
            By effect: ``estimate``, ``std_error``, ``low``, ``high``, ``z`` and ``p_value``.
        """
        if not any(name.startswith(_EFFECTS) for name in self._estimate.names):
            return pd.DataFrame(np.empty((0, 6)), self.params.index[:0], _EFFECT_COLUMNS)
        z = self.params / self.std_errors
        tests = pd.DataFrame({"z": z, "p_value": 2 * special.ndtr(-z.abs())})
        table = pd.concat([self.params, self.std_errors, self.confidence_intervals(level), tests], axis=1)
        return table[table.index.str.startswith(_EFFECTS)]

    @property
    def log_likelihood(self) -> float:
        """The log-likelihood at the estimates, without any penalty. It is NaN where the family has none."""
        return self._estimate.log_likelihood

    @property
    def aic(self) -> float:
        """Akaike's information criterion. Lower is better."""
        return 2 * self._free_parameters - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, with the customers in the likelihood as the sample size."""
        return math.log(self._estimate.customers) * self._free_parameters - 2 * self.log_likelihood

    @property
    def _free_parameters(self) -> int:
        """A regularity of k = 1 doesn't count, as it is what the families without that parameter assume."""
        return len(self.params) - (self.model.fixed_params.get("k") == 1)

    @property
    def converged(self) -> bool:
        """Whether the estimation reached its goal, by the test that suits it. If not, `notes` says so."""
        return self._estimate.kkt1 is not False

    @property
    def kkt1(self) -> bool | None:
        """Whether the gradient is zero."""
        return self._estimate.kkt1

    @property
    def kkt2(self) -> bool | None:
        """Whether the Hessian is positive definite and not nearly singular; None where it was skipped."""
        return self._estimate.kkt2

    @property
    def on_boundary(self) -> bool:
        """Whether the estimates are at a limit of the model, such as no attrition. `notes` says what that means."""
        return self._estimate.on_boundary

    @property
    def notes(self) -> tuple[Note, ...]:
        """What the user should know about this fit. Each is a `Note`, with a code and fields."""
        return self._estimate.notes

    @property
    def diagnostics(self) -> dict[str, float]:
        """The figures behind KKT 1 (`gradient`) and KKT 2 (`eigenvalue_ratio`), and the work of the search."""
        names = ("customers", "gradient", "eigenvalue_ratio", "evaluations", "starts")
        return {name: getattr(self._estimate, name) for name in names} | self.extra_diagnostics

    @property
    def extra_diagnostics(self) -> dict[str, float]:
        """The diagnostics that only this family's way of estimating has, such as a sampler's ``r_hat``."""
        return dict(self._estimate.figures)

    def summary(self, level: float = 0.95) -> Summary:
        """A readable account of the fit.

        Parameters
        ----------
        level : float
            The coverage of the intervals, between 0 and 1.

        Returns
        -------
        str
            A notebook shows it as a table.
        """
        return summarise(self, level)

    def summary_lines(self) -> list[str]:
        """The summary's lines on how well the estimation went. A family's own type of fit may add to them.

        Returns
        -------
        list of str
        """
        if self.params.empty and math.isnan(self.log_likelihood):
            return []
        answers = {True: "yes", False: "no", None: "not checked"}
        return [
            f"Log-likelihood {self.log_likelihood:.3f}   AIC {self.aic:.2f}   BIC {self.bic:.2f}",
            f"KKT 1 (zero gradient): {answers[self.kkt1]}   KKT 2 (a clear maximum): {answers[self.kkt2]}",
        ]

    def at(self, params: Mapping[str, float]) -> Self:
        """This fit at other values, for predictions only: it has no likelihood or diagnostics.

        Parameters
        ----------
        params : mapping of str to float
            A value for every parameter.

        Returns
        -------
        Fit
        """
        return replace(self, _estimate=replace(self.model._estimate_at(params), state=self._estimate.state))

    def bootstrap(
        self, samples: int = 100, seed: int = 0, *, data: DataT | None = None, sampler: Sampler | None = None
    ) -> Bootstrap[Self]:
        """Refit to customers drawn with replacement.

        Parameters
        ----------
        samples : int
            How many refits.
        seed : int
            Fits of one base share their samples if they share the seed.
        data : CustomerBase or ContractBase, optional
            The training data, which a loaded fit needs again.
        sampler : callable, optional
            It takes the customers' ids and a NumPy generator, and returns the ids of one sample, with repeats. Use it
            to draw whole households, or within strata. It must take all its chance from that generator.

        Returns
        -------
        Bootstrap

        Examples
        --------
        >>> len(clv.NBD().fit(base).bootstrap(samples=5))
        5
        """
        return Bootstrap.of(self, self._data_or_own(data), samples, seed, sampler)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit as versioned JSON, which `load` reads. It holds no customer data.

        Parameters
        ----------
        path : str or path
            The file, which is replaced if it exists.
        """
        storage.save(self, path)

    def to_dict(self) -> dict[str, Any]:
        """What `save` writes, as plain data that `fit_from_dict` reads.

        Returns
        -------
        dict
            Strict JSON data, in which NaN is None.
        """
        return storage.to_dict(self)

    def _further_keys(self) -> dict[str, Any]:
        """What is saved beside the model and the estimate."""
        return {}

    def _with_further_keys(self, stored: Mapping[str, Any]) -> Self:
        return self

    def _as_modelled(self, data: DataT) -> DataT:
        """The data as the model sees them."""
        return data

    def _data_or_own(self, data: DataT | None) -> DataT:
        data = self.data if data is None else data
        if data is None:
            raise InputError("A loaded fit holds no customer data. Pass the base to use.", code="no_data")
        self.model.require_type(data)
        self._require_unit(data)
        return data

    def _require_unit(self, data: DataT) -> None:
        if data.time_unit != self.time_unit:
            raise InputError(
                f"This fit is in {self.time_unit}s, but the base is in {data.time_unit}s. "
                f"Make the base with time_unit={self.time_unit!r}.",
                code="wrong_time_unit",
                fit_unit=self.time_unit,
                base_unit=data.time_unit,
            )


@lru_cache(maxsize=256)
def _index_of(names: tuple[str, ...]) -> pd.Index:
    """Making an index of text takes longer than all else in a small table."""
    return pd.Index(names, "str", name="parameter")
