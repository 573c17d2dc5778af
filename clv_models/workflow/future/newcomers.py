"""What a new customer brings as they age, and so what the customers to come bring by each date."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from clv_models.arrays import Floats
from clv_models.blending.blend import members_of
from clv_models.covariates.season import Season
from clv_models.customers.base import CustomerBase
from clv_models.errors import InputError
from clv_models.purchases.families.pareto_nbd import ParetoNBD
from clv_models.purchases.fit import PurchaseFit
from clv_models.purchases.seasonal_clock import takes_clock
from clv_models.workflow.business.protocol import Business
from clv_models.workflow.fitting import attempt
from clv_models.workflow.forecasting import Fits
from clv_models.workflow.future.days import YEAR, business_days, today_in
from clv_models.workflow.future.results import Newcomers
from clv_models.workflow.results import PURCHASES, SPEND

_ENOUGH_CUSTOMERS = 1000
_AGES, _AGES_OF_ACTIVITY = 32, 12
# The models' repeat purchases are scaled to those that recent arrivals have made. So many count as agreeing with them.
_PRIOR_REPEATS = 30
_FURTHEST_SCALE = 2.0


def newcomers_in(
    base: CustomerBase, fits: Fits, since: int, days_ahead: float, season: Season | None, business: Business
) -> Newcomers | None:
    """From the customers who came since that day, if there are any. The models see them as they were when they came."""
    arrived = base._first_ticks("A new customer") // base.clock.ticks_a_day
    if not (is_recent := arrived >= since).any():
        return None
    recent, ages = base._only(is_recent), _ages(days_ahead, business)
    sample = recent.sample(_ENOUGH_CUSTOMERS if business.buys_at_will else business.path_customers)._extended()
    first_purchases, first_amounts = business.first_purchases(recent)
    by_age = _by_age(fits, base, sample, ages, season, business) * len(recent)
    so_far = -business_days(season, today_in(base), (arrived[is_recent] - today_in(base)).astype(np.float64))
    is_compared = (so_far <= ages[-1]) & business.buys_at_will
    paid = first_amounts + (0.0 if recent._repeat_spend is None else recent._repeat_spend)
    sums = {
        "customers": len(recent),
        "first_purchases": first_purchases.sum(),
        "first_revenue": first_amounts.sum(),
        "first_squares": np.square(first_amounts).sum(),
        "repeats_made": recent.x[is_compared].sum(),
        "repeats_expected": np.interp(so_far[is_compared], ages, by_age["purchases"]).sum() / len(recent),
        "paid": paid.sum(),
        "kept": (paid * recent._margins).sum(),
    }
    return Newcomers(sums={name: float(value) for name, value in sums.items()}, by_age=by_age)


def _ages(days_ahead: float, business: Business) -> Floats:
    """Payments come in steps, so they need every day. Other purchases bend most at the start."""
    oldest = max(np.ceil(days_ahead), 2 * YEAR + 1)
    return oldest * np.linspace(0, 1, _AGES + 1) ** 2 if business.buys_at_will else np.arange(oldest + 1)


def _by_age(
    fits: Fits, base: CustomerBase, sample: CustomerBase, ages: Floats, season: Season | None, business: Business
) -> pd.DataFrame:
    """For one customer."""
    arrivals, times = business.at_arrival(sample), ages / base.clock.days
    # The amount of a repeat purchase is that of those who make them.
    amounts = arrivals._prices if base.has_amounts else np.full(len(sample), np.nan)
    if amounts is None:
        spend = fits[SPEND].predict(sample)["expected_spend"].to_numpy() if SPEND in fits else np.zeros(len(sample))
        amounts = np.full(len(sample), np.average(spend, weights=sample.x + max(sample.x.mean(), 1e-9)))
    able = _able_members(fits[PURCHASES], business)
    with suppress(InputError):  # as for a category that the fit never saw
        if able:
            return pd.DataFrame(_curves(able, arrivals, amounts, times), index=ages)
    plain = attempt(ParetoNBD(), base, season=season if takes_clock(ParetoNBD(), base) else None)
    if plain.fit is None:
        return pd.DataFrame({"purchases": 0.0, "revenue": 0.0 * amounts[0], "active": 1.0}, index=ages)
    return pd.DataFrame(_curves([(plain.fit, 1.0)], arrivals, amounts, times), index=ages)


def _able_members(fit: PurchaseFit, business: Business) -> list[tuple[PurchaseFit, float]]:
    """With their weights. A curve by age must hold whenever a customer comes, so covariates may not change."""
    if not business.buys_at_will:
        return [(fit, 1.0)]
    members = [(each, float(fit.params[name])) for name, each in members_of(fit).items()] or [(fit, 1.0)]
    able = [(each, share) for each, share in members if each.model.tags.values_new_customers]
    leaving = [(each, share) for each, share in able if each.model.tags.has_attrition]
    return [(each, share) for each, share in leaving or able if not each.model.changes_over_time]


def _curves(
    members: Sequence[tuple[PurchaseFit, float]], arrivals: CustomerBase, amounts: Floats, times: Floats
) -> dict[str, Floats]:
    curves, total = np.zeros((3, len(times))), sum(share for _, share in members)
    some = np.unique(np.linspace(0, len(times) - 1, _AGES_OF_ACTIVITY + 1).round().astype(np.int64))
    for fit, share in members:
        outlook = replace(fit, season=None).outlook(arrivals, times[-1])
        weights = np.array([outlook.row_weights(each / len(arrivals)) for each in (np.ones(len(arrivals)), amounts)])
        curves[:2, 1:] += share / total * outlook.totals(weights, times[1:])
        active = [weights[0] @ outlook.alive(time) for time in times[some]]
        curves[2] += share / total * np.interp(times, times[some], active)
    return dict(zip(("purchases", "revenue", "active"), curves, strict=True))


@dataclass(frozen=True)
class NewCustomer:
    """The average one."""

    by_age: pd.DataFrame
    """As in `Newcomers`, with the first purchase in it."""
    margin: float
    """The mean of the customers' own margins, or 1 where they have none."""
    first_amount_error: float
    """The standard error of the mean first amount."""

    @classmethod
    def of(cls, newcomers: Newcomers) -> "NewCustomer":
        sums, table = newcomers.sums, newcomers.by_age.copy()
        scale = (sums["repeats_made"] + _PRIOR_REPEATS) / (sums["repeats_expected"] + _PRIOR_REPEATS)
        scale = np.clip(scale, 1 / _FURTHEST_SCALE, _FURTHEST_SCALE)
        for name in ("purchases", "revenue"):
            # Recent arrivals say nothing of later years, in which those who buy once a year come back.
            first_year = np.minimum(table[name], np.interp(YEAR, table.index, table[name]))
            table[name] += sums[f"first_{name}"] + (scale - 1) * first_year
        count, mean = sums["customers"], sums["first_revenue"] / sums["customers"]
        error = np.sqrt(np.maximum(sums["first_squares"] / count - mean**2, 0.0) / count)
        return cls(table / count, sums["kept"] / sums["paid"] if sums["paid"] > 0 else 1.0, float(error))

    def brought_by(self, by_day: Sequence[float], today: int, steps: Floats, season: Season | None) -> pd.DataFrame:
        """By so many days ahead: the `customers` who have come, their purchases and revenue, and the active ones."""
        days, counts = np.arange(1.0, len(by_day) + 1), np.asarray(by_day)
        arrived, ages = business_days(season, today, days), self.by_age.index.to_numpy()
        curves, rows = self.by_age.to_numpy().T, []
        for step, now in zip(steps, business_days(season, today, steps), strict=True):
            came = counts * np.clip(step - days + 1, 0, 1)  # a horizon may end within a day
            rows.append([came.sum(), *(came @ np.interp(now - arrived, ages, curve) for curve in curves)])
        return pd.DataFrame(rows, index=steps, columns=["customers", *self.by_age.columns])
