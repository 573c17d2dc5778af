"""A model is a specification; fitting it gives an immutable result."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Protocol, Self, TypeVar

from numpy.typing import ArrayLike

from clv_models.arrays import Floats
from clv_models.errors import InputError
from clv_models.estimation import optimiser
from clv_models.estimation.estimate import Estimate
from clv_models.estimation.likelihood import Likelihood, Objective
from clv_models.estimation.optimiser import Search
from clv_models.estimation.optimum import Optimum
from clv_models.estimation.parameters import Bounds, Parameter, Space

if TYPE_CHECKING:
    from clv_models.estimation.fit import Fit


class Data(Protocol):
    """What the estimator needs of any data set: weighted customers."""

    @property
    def weights(self) -> Floats: ...

    @property
    def time_unit(self) -> str: ...

    def with_weights(self, weights: ArrayLike) -> Self: ...


DataT = TypeVar("DataT", bound=Data)
FitT = TypeVar("FitT", bound="Fit[Any, Any]")


@dataclass(frozen=True)
class Model(ABC, Generic[DataT, FitT]):
    """A family that is fitted by maximum likelihood. Its dataclass fields are its options, and are saved with a fit."""

    name: ClassVar[str]
    """Its name in settings and saved fits."""
    title: ClassVar[str]
    _data_type: ClassVar[type]
    _fit_type: ClassVar[type]

    @abstractmethod
    def _parameters(self, scale: float) -> list[Parameter]:
        """The parameters, given a typical time or amount of the data."""

    @abstractmethod
    def _likelihood(self, data: DataT) -> Likelihood: ...

    def _read(self, params: Mapping[str, float]) -> Floats:
        return Space(self._parameters(1.0)).read(params, "params")

    def _learned_from(self, data: DataT) -> Self:
        """The model with what it must remember of the training data, such as a formula's levels."""
        return self

    def _tuned(self, data: DataT, search: Search) -> Self:
        """The model with any option chosen that the user left to the data."""
        return self

    def _require_information(self, data: DataT) -> None:
        """Refuse data that say nothing about the parameters."""

    def fit(
        self,
        data: DataT,
        *,
        start: Mapping[str, float] | None = None,
        method: str = "L-BFGS-B",
        bounds: Bounds | None = None,
        hessian: bool = True,
    ) -> FitT:
        """Maximise the likelihood.

        `start` and `bounds` (low, high; None for no limit) may name any of the parameters. `hessian=False` skips
        standard errors and KKT 2.
        """
        search = Search(method, None if bounds is None else dict(bounds))
        self._require_type(data)
        self._require_information(data)
        model = self._learned_from(data)._tuned(data, search)
        objective = model._objective(data, search)
        starts = list(objective.likelihood.starts)
        if start is not None:
            starts.insert(0, objective.space.read(start, "start", defaults=starts[0]))
        optimum, tried = optimiser.maximise(objective, starts, search.method, hessian)
        return self._fit_type(model, Estimate.at(optimum, tried), data.time_unit, search, data)

    def with_params(self, data: DataT, params: Mapping[str, float], *, hessian: bool = True) -> FitT:
        """A fit at the given values, with no search."""
        self._require_type(data)
        model = self._learned_from(data)
        objective = model._objective(data, Search())
        values = objective.space.read(params, "params")
        optimum = Optimum.at(objective, objective.space.point(values))
        estimate = Estimate.at(optimum.with_hessian() if hessian else optimum, starts=0, values=values)
        return self._fit_type(model, estimate, data.time_unit, Search(), data)

    def _objective(self, data: DataT, search: Search) -> Objective:
        likelihood = self._likelihood(data)
        return Objective(likelihood, Space(likelihood.parameters, search.bounds), data.weights)

    def _require_type(self, data: object) -> None:
        if not isinstance(data, self._data_type):
            raise InputError(f"{self.title} needs a {self._data_type.__name__}, not a {type(data).__name__}.")

    def _refits(
        self, data: DataT, values: Floats, search: Search, samples: Iterable[Floats]
    ) -> Iterator[tuple[Self, Estimate] | None]:
        """The model and estimate for each vector of customer weights, or None where there is none."""
        whole = self._objective(data, search)
        fitted = Optimum.at(whole, whole.space.point(values)).with_hessian()
        for weights in samples:
            try:
                model = self._resampled(data, weights)
            except InputError:
                yield None
                continue
            objective = Objective(whole.likelihood if model is self else model._likelihood(data), whole.space, weights)
            found = optimiser.refit(objective, fitted, search.method) if objective.size else None
            yield (model, Estimate.at(found, starts=1)) if found is not None and found.kkt1 else None

    def _resampled(self, data: DataT, weights: Floats) -> Self:
        """The model with any step before the likelihood repeated for a bootstrap sample."""
        return self
