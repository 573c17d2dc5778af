"""How purchases and value change under another calendar or campaign plan."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from clv_models.customers.base import CustomerBase
from clv_models.estimation.intervals import tail_share
from clv_models.purchases.fit import PurchaseFit
from clv_models.questions.plans import require_a_customer, with_and_without
from clv_models.spend.model import SpendFit


@dataclass(frozen=True)
class ScenarioComparison:
    """A base's totals as things stand and under a plan. Those of independent cohorts can be added with ``+``.

    Parameters
    ----------
    baseline : pandas.Series
        The totals as things stand, by measure.
    planned : pandas.Series
        The totals under the plan, by measure.
    changes : pandas.DataFrame
        The change in each measure, by bootstrap sample.
    plan_ends : pandas.Timestamp
        The plan's last day.
    """

    baseline: pd.Series
    planned: pd.Series
    changes: pd.DataFrame
    plan_ends: pd.Timestamp

    def __add__(self, other: "ScenarioComparison") -> "ScenarioComparison":
        changes = (self.changes + other.changes).dropna()
        return ScenarioComparison(self.baseline + other.baseline, self.planned + other.planned, changes, self.plan_ends)

    def table(self, level: float) -> pd.DataFrame:
        """Tabulate the change, with its bootstrap interval.

        Parameters
        ----------
        level : float
            The coverage of the interval.

        Returns
        -------
        pandas.DataFrame
            By measure, the columns ``baseline``, ``scenario``, ``change``, ``change_low`` and ``change_high``.
        """
        change, tail = self.planned - self.baseline, tail_share(level)
        low, high = (self.changes.quantile(share).reindex(change.index) for share in (tail, 1 - tail))
        columns = {"baseline": self.baseline, "scenario": self.planned, "change": change}
        return pd.DataFrame(columns | {"change_low": np.minimum(low, change), "change_high": np.maximum(high, change)})


def scenario(
    fit: PurchaseFit,
    spend: SpendFit | None = None,
    base: CustomerBase | None = None,
    *,
    calendar: pd.DataFrame | None = None,
    panel: pd.DataFrame | None = None,
    horizon: float | None = None,
    annual_discount_rate: float = 0.10,
    clv_horizon: float | None = None,
    samples: int = 100,
    level: float = 0.90,
    seed: int = 0,
) -> pd.DataFrame:
    """Compare a base's totals as things stand with those under a plan.

    The planned `calendar` or `panel` may hold only some dates, customers and columns, and the rest stay as they are.
    Its last row lasts as long as its usual gap between dates, or through the horizon if it has one date.

    Parameters
    ----------
    fit : PurchaseFit
        A fit with an effect for a covariate that the plan changes.
    spend : SpendFit, optional
        A fitted spend model, which adds revenue and value to the measures.
    base : CustomerBase, optional
        By default, the base that was fitted.
    calendar : pandas.DataFrame, optional
        Planned covariates by date.
    panel : pandas.DataFrame, optional
        Planned covariates by customer and date.
    horizon : float, optional
        How many time units the expected purchases cover. The default is a year.
    annual_discount_rate : float, default 0.10
        The rate at which future purchases are discounted.
    clv_horizon : float, optional
        How many time units the discounted purchases cover. By default there is no limit.
    samples : int, default 100
        The number of bootstrap samples. With 0 there is no interval.
    level : float, default 0.90
        The coverage of the interval.
    seed : int, default 0
        The seed of the random numbers.

    Returns
    -------
    pandas.DataFrame
        By measure, the columns ``baseline``, ``scenario``, ``change``, ``change_low`` and ``change_high``.

    Examples
    --------
    >>> weeks = pd.date_range(orders["date"].min(), periods=200, freq="7D")
    >>> usual = pd.DataFrame({"date": weeks, "sale": (weeks.month == 12).astype(int)})
    >>> fit = clv.ParetoNBD(purchase="sale").fit(base.with_covariates(calendar=usual))
    >>> table = clv.scenario(fit, calendar=usual.assign(sale=1), horizon=13, clv_horizon=52, samples=0)
    >>> table.columns.tolist()
    ['baseline', 'scenario', 'change', 'change_low', 'change_high']
    """
    base = fit._data_or_own(base)
    if panel is not None:
        require_a_customer(base, panel)
    fits = [fit] if spend is None else [fit, spend]
    refits = paired_refits(fits, base, samples, seed)
    return compare_scenario(fits, refits, base, calendar, panel, horizon, annual_discount_rate, clv_horizon).table(
        level
    )


def paired_refits(fits: Sequence[Any], base: CustomerBase, samples: int, seed: int) -> dict[int, list[Any]]:
    """Refit a purchase and a spend model to the same bootstrap samples.

    Parameters
    ----------
    fits : sequence of fits
        The purchase fit, and then any spend fit.
    base : CustomerBase
        The training data of any fit that holds none.
    samples : int
        The number of bootstrap samples.
    seed : int
        The seed of the random numbers.

    Returns
    -------
    dict of int to list
        By sample, each fit's refit. A sample in which either failed is left out.
    """
    if not samples:
        return {}
    boots = [each.bootstrap(samples, seed, data=base if each.data is None else None) for each in fits]
    by_sample = [dict(zip(boot.params.index, boot._refits(), strict=True)) for boot in boots]
    return {sample: [each[sample] for each in by_sample] for sample in by_sample[0] if sample in by_sample[-1]}


def compare_scenario(
    fits: Sequence[Any],
    refits: dict[int, list[Any]],
    base: CustomerBase,
    calendar: pd.DataFrame | None,
    panel: pd.DataFrame | None,
    horizon: float | None,
    annual_discount_rate: float,
    clv_horizon: float | None,
) -> ScenarioComparison:
    """Compare totals with and without a plan, given refits that were already made.

    This is the step of `scenario` that can be repeated for each part of a large base.

    Parameters
    ----------
    fits : sequence of fits
        The purchase fit, and then any spend fit.
    refits : dict of int to list
        What `paired_refits` gives.
    base : CustomerBase
        The customers to add up.
    calendar : pandas.DataFrame or None
        Planned covariates by date.
    panel : pandas.DataFrame or None
        Planned covariates by customer and date.
    horizon : float or None
        How many time units the expected purchases cover. None is a year.
    annual_discount_rate : float
        The rate at which future purchases are discounted.
    clv_horizon : float or None
        How many time units the discounted purchases cover. None is no limit.

    Returns
    -------
    ScenarioComparison
    """
    horizon = base._clock.units_a_year if horizon is None else horizon
    used = fits[0].model.variables
    unplanned, planned, plan_ends = with_and_without(base, calendar, panel, horizon, used)

    def totals(of: CustomerBase, purchases: PurchaseFit, spend: SpendFit | None = None) -> pd.Series:
        table = purchases.predict(of, horizon, annual_discount_rate, clv_horizon).drop(columns="p_alive")
        if spend is not None:
            worth = spend.predict(base)["expected_spend"]
            table["expected_revenue"] = table["expected_purchases"] * worth
            table["value"] = table["discounted_purchases"] * worth
        if "value" in table:
            table["value"] *= base._margins
        return base.weights @ table

    def change(models: Sequence[Any]) -> pd.Series:
        return totals(planned, *models) - totals(unplanned, *models)

    # The two sides have longer tables than the base, which moves their lifetime values alike.
    baseline = totals(base, *fits)
    changes = pd.DataFrame(list(map(change, refits.values())), list(refits), baseline.index, dtype=float)
    return ScenarioComparison(baseline, baseline + change(fits), changes, plan_ends)
