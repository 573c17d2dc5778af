"""What a customer's past amounts say of the next, as the terms of a regression."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from clv_models.arrays import Floats
from clv_models.customers.base import CustomerBase
from clv_models.kernels.amounts import running_summaries

TERMS = ("intercept", "few_orders", "own_level", "high_level", "outlier", "recent", "unpaid")
"""The names of the coefficients of `History.terms`."""
LEAST_SHARE = 0.01
"""In logs, an amount counts as at least this share of the typical one, or a token payment would outweigh the rest."""
# However large a lone order is, it counts as if it had raised the mean by half at most.
_LARGEST_OUTLIER = np.log(1.5)


@dataclass(frozen=True, eq=False)
class History:
    """Summaries of some histories of amounts. `level` is the log of the capped mean over the typical amount."""

    paid: Floats
    credibility: Floats
    few_orders: Floats
    level: Floats
    outlier: Floats
    recent: Floats
    unpaid: Floats

    @classmethod
    def of(cls, summaries: Floats, typical: float, k: float) -> "History":
        """From the rows of `running_summaries`."""
        purchases, paid = summaries[0], summaries[1].copy()
        mean, capped, recent = np.log(np.maximum(summaries[2:] / typical, LEAST_SHARE))
        credibility = paid / (paid + k)
        return cls(
            paid=paid,
            credibility=credibility,
            few_orders=1 / np.sqrt(np.maximum(paid, 1)),
            level=capped.copy(),
            outlier=credibility * np.minimum(mean - capped, _LARGEST_OUTLIER),
            recent=credibility * (recent - capped),
            unpaid=(purchases - paid) / (purchases + 1),
        )

    def terms(self, shift: Floats | float) -> tuple[Floats, Floats]:
        """The offset and the terms of the log of the next amount over the typical one. `shift` is the covariates'."""
        own = self.credibility * (self.level - shift)
        # These corrections fade as purchases add up, so that a large customer of long standing keeps their level.
        uncertain = own * self.few_orders
        terms = [self.few_orders, uncertain, np.maximum(uncertain, 0), self.outlier, self.recent, self.unpaid]
        return shift + own, np.array([np.ones(len(own)), *terms])

    @cached_property
    def plain_terms(self) -> tuple[Floats, Floats]:
        """The `terms` without covariates, which all bootstrap samples share."""
        return self.terms(0.0)


def restated(amounts: Floats, years: Floats, state: Mapping[str, Any]) -> Floats:
    """Amounts in the prices of the fit's end. Prices are taken as steady outside the dates that it saw."""
    if "log_prices" not in state:
        return amounts
    return amounts * np.exp(-np.interp(years, state["price_years"], state["log_prices"]))


def final_history(base: CustomerBase, state: Mapping[str, Any], typical: float, k: float) -> History:
    """Each customer's whole history. It is kept with the base, as all bootstrap samples share it."""
    ceiling = state.get("ceiling", np.inf)

    def derive() -> History:
        if (log := base._log) is None:
            assert base._repeat_spend is not None
            paid = np.where(base._repeat_spend > 0, base.x, 0.0)
            mean = base._repeat_spend / np.maximum(paid, 1)
            capped = np.where(paid == 1, np.minimum(mean, ceiling), mean)
            return History.of(np.array([base.x, paid, mean, capped, capped]), typical, k)
        years = log.ticks / base.clock.ticks_a_year
        amounts = restated(log.net, years, state)
        return History.of(running_summaries(log.offsets, years, amounts, log.is_purchase, ceiling, False), typical, k)

    prices = (*state.get("price_years", ()), *state.get("log_prices", ()))
    return base._remember(("recent_spend", typical, k, ceiling, prices), derive)
