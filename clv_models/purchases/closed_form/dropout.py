"""The families in which customers can leave only just after a purchase. Gaps between purchases are Erlang-k."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from clv_models.arrays import Floats, Ints, dot
from clv_models.customers.base import CustomerBase
from clv_models.errors import InputError, whole_number
from clv_models.estimation import optimiser
from clv_models.estimation.likelihood import Likelihood, Weighted
from clv_models.estimation.optimiser import Search
from clv_models.estimation.parameters import Parameter
from clv_models.kernels.beta_geometric import beta_geometric_chains
from clv_models.kernels.runtime import in_threads
from clv_models.notes import Note
from clv_models.purchases import poisson
from clv_models.purchases.closed_form.dropout_future import DropoutFuture
from clv_models.purchases.closed_form.rate_model import RateModel
from clv_models.purchases.closed_form.rate_outlook import Future
from clv_models.purchases.closed_form.rates import NewCustomers, Rates, ValueAndGradient
from clv_models.purchases.histories import Histories
from clv_models.purchases.typical import Typical, attrition_notes, spread_notes

MOST_REGULAR = 12


@dataclass(frozen=True, kw_only=True)
class DropoutModel(RateModel):
    """A gap is `k` exponential phases, whose rate is Gamma(r, alpha) across customers. None chooses k by likelihood.

    The chances of leaving are Beta(a, b). Attrition covariates multiply both a and b, so they change how much
    customers differ in their chance of leaving, and not its mean.
    """

    k: int | None = None

    _scaled = {"purchase": {"alpha": -1}, "attrition": {"a": 1, "b": 1}}
    _leaves_at_once: ClassVar[bool]
    """Whether a customer can leave after the first purchase."""

    tags = RateModel.tags.but(attrition_effects_on_spread=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.k is not None:
            object.__setattr__(self, "k", whole_number(self.k, "k", 1))
        if self._phases > MOST_REGULAR:
            raise InputError(
                f"k can be at most {MOST_REGULAR}. For buyers as regular as that, try BG/BB or Pareto/GGG.",
                code="bad_argument",
                argument="k",
            )

    @property
    def nests_nbd(self) -> bool:
        return self.k == 1

    @property
    def _phases(self) -> int:
        return self.k or 1

    @property
    def fixed_params(self) -> dict[str, float]:
        return {"k": self._phases}

    def for_params(self, params: Mapping[str, float]) -> Self:
        given = dict(params).get("k", 1)
        return replace(self, k=self.k or (int(given) if given in range(1, MOST_REGULAR + 1) else given))  # type: ignore[arg-type]

    def tuned(self, data: CustomerBase, search: Search) -> Self:
        if self.k is not None:
            return super().tuned(data, search)
        best, highest = replace(self, k=1), -math.inf
        for k in range(1, MOST_REGULAR + 1):
            model = replace(self, k=k)
            found = optimiser.roughly(model._objective(data, search))
            if found.log_likelihood <= highest:  # the likelihood is concave in k
                break
            best, highest = model, found.log_likelihood
        return best.tuned(data, search)

    def likelihood(self, data: CustomerBase) -> Likelihood:
        likelihood, k = super().likelihood(data), self._phases
        if data._log_gaps is None:
            return replace(likelihood, notes=[*likelihood.notes, *self._notes_without_gaps()])
        if k == 1:
            return likelihood
        of_gaps = (k - 1) * data._log_gaps - math.lgamma(k) * data.x

        def weighted(weights: Floats) -> Weighted:
            without, constant = likelihood.weighted(weights), dot(weights, of_gaps)

            def evaluate(values: Floats) -> tuple[float, Floats]:
                log_likelihood, gradient = without.evaluate(values)
                return log_likelihood + constant, gradient

            return without._replace(evaluate=evaluate)

        return replace(likelihood, weighted=weighted)

    def _notes_without_gaps(self) -> list[Note]:
        if self._phases == 1:
            return []
        text = "The summary has no log_gaps, so the log-likelihood can't be compared with that of another k."
        return [Note("likelihood_without_gaps", text)]

    def require_information(self, data: CustomerBase) -> None:
        super().require_information(data)
        if self.k is None and data._log_gaps is None:
            raise InputError(
                f"{self.title} chooses k from the gaps between purchases, which this summary lacks. "
                "Give k, or log_gaps in from_summary.",
                code="needs_gaps",
            )

    def _core_parameters(self, scale: float, week: float | None) -> list[Parameter]:
        return [*poisson.gamma_rate("r", "alpha", scale), Parameter("a"), Parameter("b", high=1e9)]

    def _starts(self, typical: Typical) -> list[tuple[float, ...]]:
        r, rate = typical.shape, typical.rate * self._phases
        purchases = 1 + typical.rate * typical.age
        return [
            (r, 0.7 * r / rate, 0.8, 2 * purchases),
            (r, 0.7 * r / rate, 0.05, 0.3),
            (r, r / rate, 3.0, 50 * purchases),
        ]

    def _chains(self, rates: Rates, rows: Histories, weights: Floats) -> tuple[Floats, Floats]:
        sums, p_alive = np.empty((len(rows.chain_profile), 5)), np.empty((self._phases, len(rows)))
        values, (starts, x, _, _) = np.column_stack(_values_by_profile(rates, rows.chain_profile)), rows.chains
        form, histories = (self._phases, int(self._leaves_at_once)), (x, starts, rows.t_x, rows.T)
        in_threads(beta_geometric_chains, starts // 4, *form, values, *histories, weights, sums, p_alive)
        return sums, p_alive

    def _value_and_gradient(self, rates: Rates, rows: Histories, weights: Floats) -> ValueAndGradient:
        by_chain = self._chains(rates, rows, weights)[0]
        sums = by_chain.sum(axis=0)
        return ValueAndGradient(
            sums[0], sums[1:] / rates.core, -by_chain[:, 2], by_chain[:, 3] + by_chain[:, 4], np.empty(0)
        )

    def _futures(self, rates: Rates, rows: Histories) -> Sequence[tuple[Floats, Future]]:
        states, k = rows.states, self._phases
        r, alpha, a, b = _values_by_profile(rates, states.profile)
        n, big_a, b = r + k * states.x, alpha + states.T, b + states.x + self._leaves_at_once
        by_phase = self._chains(rates, rows, np.zeros(len(rows)))[1]
        return [(alive, DropoutFuture(states, n + done, big_a, a, b, k, done)) for done, alive in enumerate(by_phase)]

    def _draw(self, rates: Rates, customers: NewCustomers, random: np.random.Generator) -> tuple[Ints, Floats]:
        r, alpha, a, b = _values_by_profile(rates, customers.profile)
        customer, times = poisson.draw_purchases(random.gamma(r, 1 / alpha), customers.age, random)
        last_purchase = random.geometric(np.maximum(random.beta(a, b), 1e-15)) - self._leaves_at_once
        purchase, phase = np.divmod(np.arange(1, len(customer) + 1) - np.searchsorted(customer, customer), self._phases)
        made = (phase == 0) & (purchase <= last_purchase[customer])
        return customer[made], times[made]

    def _core_spreads(self, core: Floats, unit: str) -> dict[str, Any]:
        from scipy import stats  # slow to import, and only plots need it

        r, alpha, a, b = core
        return {
            f"Purchases per {unit} while active": poisson.gamma_distribution(r, alpha * self._phases),
            f"Chance of leaving after a {'' if self._leaves_at_once else 'repeat '}purchase": stats.beta(a, b),
        }

    def _boundary_notes(self, core: Floats, typical: Typical) -> list[Note]:
        r, _, a, b = core
        later = np.arange(1, min(typical.most_purchases, 1000) + 2)
        leaving = 1 - np.prod((b + later) / (a + b + later))
        return attrition_notes(leaving, min(a, b), "a and b") + spread_notes(r, "buy", "r and alpha")


def _values_by_profile(rates: Rates, profile: Ints) -> tuple[Floats, Floats, Floats, Floats]:
    r, alpha, a, b = rates.core
    factor = rates.attrition[profile]
    return np.full(len(profile), r), alpha / rates.purchase[profile], a * factor, b * factor
