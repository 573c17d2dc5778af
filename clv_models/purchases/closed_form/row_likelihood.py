"""A closed likelihood with its covariates: from the derivatives by chain to those in the effects."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from clv_models.arrays import Floats, dot, sum_by
from clv_models.covariates.effects import Effects
from clv_models.covariates.recipe import PROCESSES, PURCHASE, STATIC, VARYING
from clv_models.estimation.likelihood import Weighted
from clv_models.purchases.closed_form.rates import Rates, ValueAndGradient
from clv_models.purchases.histories import Histories

_STEP = 1e-6


class RowLikelihood:
    """Its values are the family's own, followed by the effects."""

    def __init__(
        self,
        effects: Effects,
        rows: Histories,
        at_purchases: Floats,
        rates_at: Callable[[Floats, Histories], Rates],
        value_and_gradient: Callable[[Rates, Histories, Floats], ValueAndGradient],
    ) -> None:
        """`at_purchases` has, by customer, the sums of the time-varying covariates at their purchases."""
        self._rows, self._at_purchases = rows, at_purchases
        self._rates_at, self._value_and_gradient = rates_at, value_and_gradient
        self._size, self._positions = len(effects.names), effects.positions
        self._varying = np.concatenate([effects.positions[process, VARYING] for process in PROCESSES])
        # By process, effect and chain.
        self._static = {each: rows.design.static[each][rows.chain_profile].T.copy() for each in PROCESSES}
        self._latest: tuple[Floats, Floats, ValueAndGradient] | None = None

    def weighted(self, customer_weights: Floats) -> Weighted:
        rows = self._rows
        weights, linear = rows.row_weights(customer_weights), np.zeros(self._size)
        linear[self._positions[PURCHASE, VARYING]] = customer_weights @ self._at_purchases

        def evaluate(values: Floats) -> tuple[float, Floats]:
            found = self._value_and_gradient(self._rates_at(values, rows), rows, weights)
            if not self._size:
                return found.log_likelihood, found.core
            self._latest = values, customer_weights, found
            gradient = np.append(found.core, linear + self._by_effect(found))
            return found.log_likelihood + dot(linear, values[-self._size :]), gradient

        return Weighted(evaluate, weights.sum(), dot(weights, (rows.x + 1).astype(np.float64)))

    def hessian(self, powers: Mapping[str, Sequence[int]], values: Floats, customer_weights: Floats) -> Floats:
        """With static covariates, whose factor multiplies each of the family's own values to its `powers`, by process.

        An effect then acts on a chain as a change of those values does, so only they are moved.
        """
        rows, rates = self._rows, self._rates_at(values, self._rows)
        weights, own = rows.row_weights(customer_weights), len(rates.core)
        if self._latest and np.array_equal(self._latest[0], values) and self._latest[1] is customer_weights:
            here = self._latest[2]
        else:
            here = self._value_and_gradient(rates, rows, weights)
        found = np.zeros((len(values), len(values)))
        by_factor = {process: np.zeros((len(PROCESSES), len(rows.chain_profile))) for process in PROCESSES}
        for i, step in enumerate(_STEP * np.eye(own)):
            there = self._value_and_gradient(replace(rates, core=rates.core * np.exp(step)), rows, weights)
            pairs: Any = zip(there, here, strict=True)
            change = ValueAndGradient(*(np.subtract(after, before) / _STEP for after, before in pairs))
            found[i] = found[:, i] = np.append(change.core, self._by_effect(change)) / rates.core[i]
            for process in (each for each in powers if powers[each][i]):
                by_factor[process] += powers[process][i] * np.array([change.purchase, change.attrition])
        for first, (number, second) in product(PROCESSES, enumerate(PROCESSES)):
            block = np.ix_(own + self._positions[first, STATIC], own + self._positions[second, STATIC])
            found[block] += (self._static[first] * by_factor[first][number]) @ self._static[second].T
        return (found + found.T) / 2

    def _by_effect(self, found: ValueAndGradient) -> Floats:
        effects = sum_by(self._varying, found.varying, self._size)
        for process, static in self._static.items():
            effects[self._positions[process, STATIC]] += np.einsum("ji,i->j", static, getattr(found, process))
        return effects
