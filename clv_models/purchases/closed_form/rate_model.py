"""Families with a closed likelihood, which declare their mathematics and get every kind of covariate in return."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from clv_models.arrays import Floats, Ints
from clv_models.covariates.effects import Effects
from clv_models.covariates.endogeneity import Endogenous
from clv_models.covariates.recipe import PROCESSES, STATIC, VARYING, Recipe
from clv_models.covariates.season import Season
from clv_models.customers.base import CustomerBase
from clv_models.errors import InputError
from clv_models.estimation.estimate import Estimate
from clv_models.estimation.likelihood import Likelihood
from clv_models.estimation.maximum_likelihood import LikelihoodModel
from clv_models.estimation.optimiser import Search
from clv_models.estimation.parameters import Parameter
from clv_models.estimation.validation import best_penalty
from clv_models.notes import Note
from clv_models.purchases.closed_form.rate_outlook import AtArrival, Future, RateOutlook
from clv_models.purchases.closed_form.rates import NewCustomers, Rates, ValueAndGradient
from clv_models.purchases.closed_form.row_likelihood import RowLikelihood
from clv_models.purchases.fit import PurchaseFit
from clv_models.purchases.formulas import FormulaModel
from clv_models.purchases.histories import Histories
from clv_models.purchases.newcomers import Unseen
from clv_models.purchases.simulation import as_log
from clv_models.purchases.typical import Typical

# Where one evaluation takes this much work, the search starts on a pilot sample.
_COSTLY = 100_000
# The sample is one customer in so many, within these sizes, and must be so many times cheaper to evaluate.
_PILOT_ONE_IN = 12
_SMALLEST_PILOT, _LARGEST_PILOT = 800, 20_000
_LEAST_SAVING = 5
_TWO_STAGES = Note(
    "two_stage_errors", "The standard errors ignore the first stage of the correction. The bootstrap repeats it."
)


@dataclass(frozen=True, kw_only=True)
class RateModel(FormulaModel, LikelihoodModel[CustomerBase, PurchaseFit]):
    """Formulas of covariates multiply the `purchase` and `attrition` rates by exp(effects · covariates).

    `equal` names terms with one effect on both. `penalty` weighs the squared effects: one weight, a pair for the two
    processes, or "cv" to choose one by cross-validation. A `season` is one more covariate of purchases.
    """

    equal: Sequence[str] = ()
    penalty: float | tuple[float, float] | str = 0.0
    season: Season | None = None
    endogenous: Endogenous | Sequence[Endogenous] = ()

    _scaled: ClassVar[Mapping[str, Mapping[str, int]]]
    """By process, the power of the covariates' factor that multiplies each parameter."""

    tags = FormulaModel.tags.but(maximises_likelihood=True)

    @abstractmethod
    def _core_parameters(self, scale: float, week: float | None) -> list[Parameter]:
        """Declare the parameters other than effects, given the typical age and a week's length in the data's unit."""

    @abstractmethod
    def _starts(self, typical: Typical) -> list[tuple[float, ...]]:
        """Start values: the best guess, then those to restart from."""

    @abstractmethod
    def _value_and_gradient(self, rates: Rates, rows: Histories, weights: Floats) -> ValueAndGradient:
        """Compute the weighted log-likelihood of the distinct histories, and its gradient."""

    @abstractmethod
    def _futures(self, rates: Rates, rows: Histories) -> Sequence[tuple[Floats, Future]]:
        """Each row's chance of being alive, with the future if so."""

    @abstractmethod
    def _draw(self, rates: Rates, customers: NewCustomers, random: np.random.Generator) -> tuple[Ints, Floats]:
        """The customer and age of each repeat purchase, sorted by both."""

    @abstractmethod
    def _core_spreads(self, core: Floats, unit: str) -> dict[str, Any]:
        """Give the distribution of each rate across customers, by its label in a plot."""

    @abstractmethod
    def _boundary_notes(self, core: Floats, typical: Typical) -> list[Note]:
        """What it means if these values are a limit of the model."""

    def __post_init__(self) -> None:
        """Options get one form, whether a user or a saved fit gave them."""
        super().__post_init__()
        endogenous: Any = (self.endogenous,) if isinstance(self.endogenous, Endogenous | dict) else self.endogenous
        options = {
            "equal": (self.equal,) if isinstance(self.equal, str) else tuple(self.equal),
            "penalty": _checked_penalty(self.penalty),
            "season": Season(**self.season) if isinstance(self.season, dict) else self.season,
            "endogenous": tuple(Endogenous(**each) if isinstance(each, dict) else each for each in endogenous),
        }
        for name, value in options.items():
            object.__setattr__(self, name, value)
        if not self._recipe.full_formulas and (self.equal or self.penalty):
            raise InputError(
                "equal and penalty act on covariates, so they need a purchase or attrition formula.",
                code="needs_formula",
            )

    @cached_property
    def _recipe(self) -> Recipe:
        return Recipe(self._formulas, self.season, self.endogenous, self._learned)  # type: ignore[arg-type]

    @cached_property
    def _effects(self) -> Effects:
        return Effects(self._recipe, self.equal)

    @property
    def variables(self) -> set[str]:
        return super().variables.union(*(each.instruments for each in self._recipe.endogenous))

    @property
    def _scales_only(self) -> bool:
        """Whether a covariate does nothing but multiply parameters, as `_scaled` says."""
        return True

    @property
    def nests_nbd(self) -> bool:
        return True

    @property
    def is_for_inference(self) -> bool:
        return bool(self.endogenous)

    def tuned(self, data: CustomerBase, search: Search) -> Self:
        if self.penalty != "cv":
            return self
        objective = replace(self, penalty=1.0)._objective(data, search)
        return replace(self, penalty=best_penalty(objective, data.weights, search.method))

    def resampled(self, data: CustomerBase, weights: Floats) -> Self:
        if not self.endogenous:
            return self
        return replace(self, _learned=self._recipe.with_first_stages(data.with_weights(weights)).learned)

    def parameters(self, scale: float, week: float | None = None) -> list[Parameter]:
        """List the family's own parameters, followed by the effects of its covariates.

        Parameters
        ----------
        scale : float
            A typical age of the customers, which scales the parameters that are times.
        week : float, optional
            The length of a week in the data's time unit. The limits of ``correlation`` depend on it.

        Returns
        -------
        list of Parameter
        """
        weights = 0.0 if isinstance(self.penalty, str) else self.penalty
        penalties = dict(zip(PROCESSES, np.broadcast_to(weights, 2), strict=True))
        return self._effects.parameters(self._core_parameters(scale, week), self._scaled, penalties)

    def _split(self, values: Floats) -> tuple[Floats, Floats]:
        """The family's own values, and the effects."""
        size = len(values) - len(self._effects.names)
        return values[:size], values[size:]

    def _averaged(self, values: Floats, base: CustomerBase | None) -> Floats:
        """The family's own values, with the base's average factors of the covariates in them."""
        if not self._effects.names:
            return values
        if base is None:
            raise InputError("A loaded fit with covariates needs a base, for their averages.", code="no_data")
        rows = self._rows(base, 0)
        rates, weights = self._rates_at(values, rows), rows.row_weights(base.weights)
        lengths = rates.timeline.lengths(rows.arrival.min(), 0.0) + 1e-300
        core = rates.core.copy()
        for process, powers in self._scaled.items():
            factor = np.average(getattr(rates, process)[rows.profile], weights=weights)
            factor *= np.average(getattr(rates, f"{process}_by_piece"), weights=lengths)
            core *= [factor ** powers.get(each.name, 0) for each in self._core_parameters(1.0, None)]
        return core

    def _rates_at(self, values: Floats, rows: Histories) -> Rates:
        (core, effects), design, positions = self._split(values), rows.design, self._effects.positions
        purchase, attrition = (
            np.exp(np.einsum("ij,j->i", design.static[each], effects[positions[each, STATIC]])) for each in PROCESSES
        )
        purchase_by_piece, attrition_by_piece = (
            np.exp(np.einsum("ij,j->i", design.timeline.matrices[each], effects[positions[each, VARYING]]))
            for each in PROCESSES
        )
        return Rates(core, purchase, attrition, design.timeline, purchase_by_piece, attrition_by_piece, rows.week)

    def outlook(self, estimate: Estimate, base: CustomerBase, reach: float) -> RateOutlook:
        return self._outlook_of(estimate, self._rows(base, reach))

    def _outlook_of(self, estimate: Estimate, rows: Histories) -> RateOutlook:
        return RateOutlook(rows, self._futures(self._rates_at(np.array(estimate.values), rows), rows))

    def newcomers(self, estimate: Estimate, base: CustomerBase, reach: float) -> Unseen:
        outlook = self._outlook_of(estimate, self._rows(base, reach).at_arrival)
        return AtArrival(outlook, base.weights, partial(super().newcomers, estimate, base, reach))

    def simulate_base(self, values: Floats, base: CustomerBase, random: np.random.Generator) -> pd.DataFrame:
        rows = self._rows(base, 0)
        rates, row = self._rates_at(values, rows), rows.row_of_customer

        def draw(arrived: Floats, age: Floats) -> tuple[Ints, Floats]:
            return self._draw(rates, NewCustomers(rows.profile[row], rows.path[row], arrived, age), random)

        return as_log(base, draw, random)

    def rate_distributions(self, values: Floats, base: CustomerBase | None, unit: str) -> dict[str, Any]:
        return self._core_spreads(self._averaged(values, base), unit)

    def likelihood(self, data: CustomerBase) -> Likelihood:
        rows = self._rows(data, 0)
        typical = Typical.of(rows, rows.row_weights(data.weights))
        by_row = RowLikelihood(
            self._effects, rows, rows.design.at_purchases(data), self._rates_at, self._value_and_gradient
        )
        powers = {
            process: [own.get(each.name, 0) for each in self._core_parameters(1.0, None)]
            for process, own in self._scaled.items()
        }
        is_static = bool(self._effects.names) and not rows.design.timeline.varies
        return Likelihood(
            parameters=self.parameters(typical.age, rows.week),
            starts=[np.append(start, np.zeros(len(self._effects.names))) for start in self._starts(typical)],
            weighted=by_row.weighted,
            boundary_notes=lambda values: self._boundary_notes(self._averaged(values, data), typical),
            notes=[*self._recipe.notes, _TWO_STAGES] if self.endogenous else [],
            pilot=lambda: self._pilot(data, rows),
            hessian=partial(by_row.hessian, powers) if is_static and self._scales_only else None,
        )

    def _pilot(self, data: CustomerBase, rows: Histories) -> tuple[Likelihood, Floats] | None:
        """The likelihood and weights of a sample to start the search on, or None where that would save little.

        Many equal customers cost no more than one, so a smaller base isn't always much cheaper.
        """
        if rows.work[-1] < _COSTLY or len(data) < _LEAST_SAVING * _SMALLEST_PILOT:
            return None
        size = int(np.clip(len(data) // _PILOT_ONE_IN, _SMALLEST_PILOT, _LARGEST_PILOT))
        sample = data._only(np.random.default_rng(0).random(len(data)) < size / len(data))
        if self._rows(sample, 0).work[-1] * _LEAST_SAVING > rows.work[-1]:
            return None
        return self.likelihood(sample), sample.weights


def _checked_penalty(penalty: Any) -> Any:
    if isinstance(penalty, Mapping) and set(penalty) <= set(PROCESSES):
        penalty = [penalty.get(process, 0.0) for process in PROCESSES]
    is_pair = isinstance(penalty, list | tuple) and len(penalty) == 2
    if all(isinstance(each, Real) and 0 <= float(each) < math.inf for each in (penalty if is_pair else [penalty])):
        return tuple(map(float, penalty)) if is_pair else float(penalty)
    if penalty != "cv":
        raise InputError(
            f'penalty must be a weight of 0 or more, a pair (purchase, attrition) or "cv", not {penalty!r}.',
            code="bad_argument",
            argument="penalty",
        )
    return penalty
