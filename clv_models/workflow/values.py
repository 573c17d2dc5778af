"""Each customer's past, forecast and value."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from clv_models.blending.blend import members_of
from clv_models.customers.base import CustomerBase
from clv_models.errors import InputError
from clv_models.estimation.estimate import Estimate
from clv_models.predictive.amounts import Amounts, Prices
from clv_models.predictive.customers import PARAMETER_SAMPLES, amounts_of, intervals
from clv_models.predictive.drift import with_drift
from clv_models.purchases.outlook import MixedOutlook, Outlook
from clv_models.workflow.analysis import Analysis
from clv_models.workflow.business.kinds import business_of
from clv_models.workflow.columns import HISTORY, SUMMARY
from clv_models.workflow.dataset import PERIOD, Dataset
from clv_models.workflow.forecasting import Fits, expected_values, fits_of
from clv_models.workflow.options import Options
from clv_models.workflow.plan import WHOLE
from clv_models.workflow.results import PURCHASES, SPEND, TOTALS, Backtest, PartSums, Samples
from clv_models.workflow.standing import with_standing
from clv_models.workflow.value_intervals import value_intervals

# Valuing needs over a kilobyte for each customer while it lasts.
_MOST_AT_ONCE = 125_000


@dataclass(frozen=True)
class PartValues:
    """The values of some customers.

    Parameters
    ----------
    customers : DataFrame
        A row for each. `Analysis.save_values` keeps it.
    sums : PartSums
        What they add to their cohort's totals. It is saved under the part's number.
    """

    customers: pd.DataFrame
    sums: PartSums


def value_part(analysis: Analysis, key: str, part: int) -> PartValues:
    """Value the customers in one part of a cohort, with intervals.

    Parameters
    ----------
    analysis : Analysis
        With the final fits and the bootstrap that serve the cohort.
    key : str
        The cohort's.
    part : int
        Its number.

    Returns
    -------
    PartValues

    Notes
    -----
    The intervals for purchases and revenue are quantiles of the distribution of purchases, mixed over 12 bootstrap
    samples, with the spend model's amounts. The families hold each customer's rate fixed, and so grow too sure of
    frequent buyers. The intervals therefore allow for ``rate_drift``: the least variation of the rate, up to 60%, with
    which those of customers with three or more purchases held their level in the main holdout.

    The interval for ``clv`` is of bootstrap percentiles. Families that share data err together, so only one member of a
    blend is bootstrapped: a heavy one that is quick to refit, and the whole base's unless the cohort's own fits have
    half the forecast. Each customer's figures move in proportion to that member's, to at most twice their size, or for
    a value, by as much money as the member's.
    """
    cohort, options = analysis.plan.cohort(key), analysis.options
    final, samples = analysis.final_fits(cohort), analysis.load(Samples, cohort.parameters_from)
    base = analysis.base(cohort, part, everybody=True)
    history = history_of(base, analysis.dataset(key, part), cohort.name, final.purchases.model, options)
    notes, drift = [cohort.note, *final.notes], analysis.load(Backtest, WHOLE).drift
    if base.has_amounts and not samples.params:
        notes.append("No bootstrap, so the value has no interval.")
    try:
        return values_of(fits_of(final), samples, base, history, notes, options, drift)
    except InputError as error:
        cure = " Its models learned from a part of it: raise compute.customers_per_task." if part > 0 else ""
        raise InputError(f"Cohort {cohort.name} can't be valued. {error}{cure}", code="cannot_value") from error


def history_of(base: CustomerBase, dataset: Dataset, cohort: str, model: str, options: Options) -> pd.DataFrame:
    """The first columns of the customers' table. They show all of the past, even where the model sees less."""
    whole = base if options.start is None else dataset.base(options, with_covariates=False)
    known = whole.to_frame()
    table = known[HISTORY].assign(**{name: known.get(name.removeprefix("_"), np.nan) for name in SUMMARY})
    periods = None if dataset.members is None else dataset.members.get(PERIOD)
    table.insert(0, "cohort", cohort if periods is None else periods)
    table.insert(1, "model", model)
    return table


def values_of(
    fits: Fits,
    samples: Samples,
    base: CustomerBase,
    history: pd.DataFrame,
    notes: Sequence[str],
    options: Options,
    drift: float,
) -> PartValues:
    """The `notes` go on every row, and `drift` is the backtest's."""
    # A base of subscriptions has figures, such as its latest retention, that a part of it would lack.
    slices = 1 if base.is_contractual else math.ceil(len(base) / _MOST_AT_ONCE)
    if slices == 1:
        return _values(fits, samples, base, history, notes, options, drift)
    # Customers of one age share most of their work, so they stay together.
    slice_of = np.empty(len(base), np.int64)
    slice_of[np.argsort(base.T, kind="stable")] = np.arange(len(base)) * slices // len(base)
    history = history if history.index.equals(base.ids) else history.loc[base.ids]
    valued = [
        _values(fits, samples, base._only(own), history[own], notes, options, drift)
        for own in (slice_of == number for number in range(slices))
    ]
    sums, customers = added_up([each.sums for each in valued]), pd.concat([each.customers for each in valued])
    valued.clear()
    return PartValues(customers.take(np.argsort(np.argsort(slice_of, kind="stable"))).reset_index(drop=True), sums)


def added_up(parts: Sequence[PartSums]) -> PartSums:
    """The sums of all these customers."""
    return PartSums(
        totals=pd.DataFrame([each.totals for each in parts]).sum(min_count=1).to_dict(),
        by_sample=sum((each.by_sample for each in parts[1:]), parts[0].by_sample),
        variances=pd.DataFrame([each.variances for each in parts]).sum(min_count=1).to_dict(),
        unpaid=sum(each.unpaid for each in parts),
    )


def _values(
    fits: Fits,
    samples: Samples,
    base: CustomerBase,
    history: pd.DataFrame,
    notes: Sequence[str],
    options: Options,
    drift: float,
) -> PartValues:
    table, member = expected_values(fits, base, options), samples.models.get(PURCHASES, "")
    refits = _refits(_as_resampled(fits, member), samples.params)
    low, high, by_sample = value_intervals(fits, _as_resampled(fits, member), refits, table, base, options)
    spread = _predictive_intervals(fits, member, refits[:PARAMETER_SAMPLES], table, base, options)
    variances = {f"expected_{name}": float(spread.pop(f"{name}_variance").sum()) for name in ("purchases", "revenue")}
    variances["p_alive"] = float((table["p_alive"] * (1 - table["p_alive"])).sum())
    expected = table["expected_purchases"].to_numpy(), table["expected_revenue"].to_numpy()
    spread = with_drift(spread, *expected, drift, options.uncertainty.level)

    customers = history.join(table)
    is_unpaid = (customers["purchases"] > 1) & (customers["revenue"] < 1e-9 * customers["expected_spend"])
    if not base.has_amounts:
        notes = [*notes, "The input has no amounts, so the money columns are empty."]
    customers = customers.assign(
        clv_low=low, clv_high=high, note=_notes(customers, notes, is_unpaid, base, options), **spread
    )
    customers = with_standing(customers, fits, base, options, business_of(base))
    sums = PartSums(
        totals=customers[TOTALS].sum(min_count=1).to_dict(),
        by_sample=by_sample,
        variances=variances,
        unpaid=float(customers.loc[is_unpaid, "clv"].sum()),
    )
    return PartValues(customers.reset_index(), sums)


def _notes(
    customers: pd.DataFrame, shared: Sequence[str], is_unpaid: pd.Series, base: CustomerBase, options: Options
) -> pd.Series:
    has_lapsed = customers["last_purchase"] < (options.start or pd.NaT)
    own = {
        "Refunds exceed the purchases in this log, so revenue is negative.": customers["revenue"] < 0,
        "Has paid nothing after refunds, but is expected to spend like the average customer.": is_unpaid,
        "Has cost more than they paid, so the value to come is 0.": base._stated_margins < 0,
        "Signed up, but has not bought yet.": customers["purchases"] == 0,
        "No purchase since data.start, so the whole history is used.": has_lapsed,
    }
    notes = pd.Series(" ".join(filter(None, shared)), index=customers.index)
    for text, applies in own.items():
        if applies.any():
            notes[applies] = (notes[applies] + f" {text}").str.strip()
    return notes


def _as_resampled(fits: Fits, member: str) -> Fits:
    return {**fits, PURCHASES: members_of(fits[PURCHASES]).get(member, fits[PURCHASES])}


def _refits(fits: Fits, params: Mapping[str, pd.DataFrame]) -> list[Fits]:
    by_role = [_at_each(fit, params[role].loc[params[PURCHASES].index]) for role, fit in fits.items()] if params else []
    return [dict(zip(fits, each, strict=True)) for each in zip(*by_role, strict=True)]


def _at_each(fit: Any, samples: pd.DataFrame) -> list[Any]:
    """As `Fit.at` for each row. The samples are of this fit, so they needn't be checked again."""
    names, state = fit.estimate.names, fit.estimate.state
    rows = samples[list(names)].to_numpy().tolist()
    return [replace(fit, _estimate=Estimate(names, tuple(values), state=state)) for values in rows]


def _predictive_intervals(
    fits: Fits, member: str, refits: list[Fits], table: pd.DataFrame, base: CustomerBase, options: Options
) -> pd.DataFrame:
    fit, horizon = fits[PURCHASES], options.horizon

    def outlook_of(part: CustomerBase) -> Outlook:
        if not refits:
            return fit.outlook(part, horizon)
        resampled = MixedOutlook([each[PURCHASES].outlook(part, horizon) for each in refits])
        if not members_of(fit):
            return resampled
        return fit.outlook_with(part, horizon, {member: resampled})

    prices = base._prices_within(horizon)
    amounts: Amounts | None = None if prices is None else Prices.of(prices)
    if SPEND in fits:
        amounts = amounts_of(fits[SPEND], [each[SPEND] for each in refits], base, table["expected_spend"].to_numpy())
    spread = intervals(outlook_of, amounts, base, horizon, options.uncertainty.level)
    spread.insert(0, "p_purchase", fit.p_purchase(base, horizon=horizon))
    return spread.fillna(0.0) if base.has_amounts else spread
