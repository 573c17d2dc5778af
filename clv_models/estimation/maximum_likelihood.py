"""Families that are fitted by maximising a likelihood with a known gradient."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from clv_models.arrays import Floats
from clv_models.errors import InputError
from clv_models.estimation import optimiser
from clv_models.estimation.estimate import Estimate
from clv_models.estimation.likelihood import Likelihood, Objective
from clv_models.estimation.model import DataT, FitT, Model
from clv_models.estimation.optimiser import Search
from clv_models.estimation.optimum import Optimum
from clv_models.estimation.parameters import Bounds, Space


@dataclass(frozen=True)
class LikelihoodModel(Model[DataT, FitT]):
    """A base for the families that are fitted by maximum likelihood.

    A family subclasses this as well as `PurchaseModel` or `SpendModel`, and writes `parameters` and `likelihood`. It
    gets the search, standard errors, diagnostics and a quick bootstrap.

    Examples
    --------
    >>> class Exponential(clv.SpendModel, clv.LikelihoodModel):
    ...     name, title = "exponential_spend", "Exponential spend"
    ...
    ...     def parameters(self, scale):
    ...         return [clv.Parameter("mean", scale)]
    ...
    ...     def likelihood(self, data):
    ...         count, total = self.spending(data)
    ...
    ...         def weighted(weights):
    ...             n, amount = weights @ count, weights @ total
    ...
    ...             def evaluate(mean):
    ...                 return -n * np.log(mean[0]) - amount / mean[0], (amount / mean - n) / mean
    ...
    ...             return clv.Weighted(evaluate, customers=weights.sum(), events=n)
    ...
    ...         return clv.Likelihood(self.parameters(total.mean()), [np.array([total.mean()])], weighted)
    ...
    ...     def expected(self, estimate, base):
    ...         return np.full(len(base), estimate.values[0])
    >>> Exponential().fit(base).converged
    True
    """

    @abstractmethod
    def likelihood(self, data: DataT) -> Likelihood:
        """The family's likelihood on these data, with its gradient.

        Parameters
        ----------
        data : CustomerBase or ContractBase
            The customers to learn from.

        Returns
        -------
        Likelihood
        """

    def tuned(self, data: DataT, search: Search) -> Self:
        """The model with any option chosen that the user left to the data.

        Parameters
        ----------
        data : CustomerBase or ContractBase
            The customers to learn from.
        search : Search
            The user's choices for the search.

        Returns
        -------
        LikelihoodModel
        """
        return self

    def fit(
        self,
        data: DataT,
        *,
        start: Mapping[str, float] | None = None,
        method: str = "L-BFGS-B",
        bounds: Bounds | None = None,
        hessian: bool = True,
        restarts: bool = True,
    ) -> FitT:
        """Maximise the likelihood.

        Parameters
        ----------
        data : CustomerBase or ContractBase
            The customers to learn from.
        start : mapping of str to float, optional
            Starting values of any of the parameters.
        method : str
            SciPy's optimiser: "L-BFGS-B", "BFGS", "TNC", "SLSQP", "Nelder-Mead" or "Powell".
        bounds : mapping of str to (float, float), optional
            The lowest and highest value of any of the parameters, with None for no limit.
        hessian : bool
            False skips the standard errors and KKT 2.
        restarts : bool
            False makes one search only. By default other starts are tried too, unless the maximum is a clear one.

        Returns
        -------
        Fit
            Of the family's `fit_type`.

        Notes
        -----
        The search runs on the logs of the parameters, scaled by the data's typical time or amount, and on effects in
        standard deviations around the covariates' means. Gradients are analytic, and the Hessian is their central
        difference. Up to two more starts are tried if the first ends unconverged, on a boundary, or with a standard
        error above 1 on the log scale.

        Where few customers are equal, a large base's search starts from a sample's maximum, and takes Newton steps on
        everybody with the sample's curvature. Its Hessian is then a forward difference. Unless both maxima are clear
        ones, the ordinary search follows.

        KKT 1 holds when the log-likelihood's slope, per observation and in each coordinate that no bound holds, is at
        most 1e-5. KKT 2 holds when the Hessian's smallest eigenvalue is more than 1e-6 of its largest. Standard errors
        are for the natural parameters, and BIC counts the customers in the likelihood.
        """
        search = Search(method, None if bounds is None else dict(bounds))
        self.check_data(data)
        model = self.learned_from(data).tuned(data, search)
        objective = model._objective(data, search)
        starts = list(objective.likelihood.starts)
        if start is not None:
            starts.insert(0, objective.space.read(start, "start", defaults=starts[0]))
        starts = starts if restarts else starts[:1]
        quick = optimiser.from_pilot(objective, hessian) if start is None and search == Search() else None
        optimum, tried = (quick, 1) if quick else optimiser.maximise(objective, starts, search.method, hessian)
        return self.fit_type(model, Estimate.at(optimum, tried), data.time_unit, search, data)

    def with_params(self, data: DataT, params: Mapping[str, float], *, hessian: bool = True) -> FitT:
        """A fit at the given values, with no search.

        Parameters
        ----------
        data : CustomerBase or ContractBase
            The data on which the likelihood is computed.
        params : mapping of str to float
            A value for every parameter.
        hessian : bool
            False skips the standard errors and KKT 2.

        Returns
        -------
        Fit
            Of the family's `fit_type`.
        """
        self.require_type(data)
        model = self.for_params(params).learned_from(data)
        objective = model._objective(data, Search())
        values = objective.space.read(model._unsettled(params), "params")
        optimum = Optimum.at(objective, objective.space.point(values))
        estimate = Estimate.at(optimum.with_hessian() if hessian else optimum, starts=0, values=values)
        return self.fit_type(model, estimate, data.time_unit, Search(), data)

    def _objective(self, data: DataT, search: Search) -> Objective:
        likelihood = self.likelihood(data)
        return Objective(likelihood, Space(likelihood.parameters, search.bounds), data.weights)

    def refits(
        self, data: DataT, estimate: Estimate, search: Search, samples: Iterable[Floats]
    ) -> Iterator[tuple[Self, Estimate] | None]:
        whole = self._objective(data, search)
        fitted = Optimum.at(whole, whole.space.point(np.array(estimate.values))).with_hessian()
        for weights in samples:
            try:
                model = self.resampled(data, weights)
            except InputError:
                yield None
                continue
            objective = Objective(whole.likelihood if model is self else model.likelihood(data), whole.space, weights)
            found = optimiser.refit(objective, fitted, search.method) if objective.size else None
            yield (model, Estimate.at(found, starts=1)) if found is not None and found.kkt1 else None

    def resampled(self, data: DataT, weights: Floats) -> Self:
        """The model with any step before the likelihood repeated for a bootstrap sample.

        Parameters
        ----------
        data : CustomerBase or ContractBase
            The customers to learn from.
        weights : ndarray
            How often each customer is in the sample.

        Returns
        -------
        LikelihoodModel
        """
        return self
