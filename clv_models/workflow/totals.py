"""A cohort's totals, their ranges, and how they build up over the horizon."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from clv_models.customers.base import CustomerBase
from clv_models.notes import Note
from clv_models.predictive.totals import ModelError, total_draws
from clv_models.purchases.fit import PurchaseFit
from clv_models.workflow.analysis import Analysis
from clv_models.workflow.business.protocol import Business
from clv_models.workflow.final import is_learned
from clv_models.workflow.forecasting import Fits, expected_spend, expected_values, fits_of
from clv_models.workflow.options import Options
from clv_models.workflow.plan import WHOLE, Cohort
from clv_models.workflow.resampling import cohort_seed
from clv_models.workflow.results import (
    PURCHASES,
    TOTALS,
    Backtest,
    Choice,
    CohortTotals,
    Diagnosis,
    FinalFits,
    PartSums,
)
from clv_models.workflow.values import added_up

FLOWS = ["expected_purchases", "expected_revenue"]
_ENOUGH_TO_COMPARE = 10_000
# An error grows with this power of how many holdouts long a total is.
_GROWTH = 0.1
# Attrition and discounting give the far future little weight.
_MOST_GROWTH = 1.5
_NOTABLE_SHARE = 0.01


def diagnose_cohort(analysis: Analysis, key: str) -> Diagnosis:
    """Compare a cohort's forecast with each family's and with its past, and trace it over the horizon.

    Parameters
    ----------
    analysis : Analysis
        With the final fits that serve the cohort.
    key : str
        The cohort's.

    Returns
    -------
    Diagnosis
    """
    cohort, options, business = analysis.plan.cohort(key), analysis.options, analysis.business
    final, base = analysis.final_fits(cohort), analysis.base(cohort, everybody=True)
    fits, warnings = fits_of(final), []
    if not cohort.fits_itself:
        warnings = business.borrowing_warnings(fits, base, analysis.base(analysis.plan.cohort(cohort.parameters_from)))
    sample = base.sample(_ENOUGH_TO_COMPARE)
    own = expected_values(fits, sample, options)[TOTALS].sum(skipna=False)

    @cache
    def ratios(fit: PurchaseFit) -> pd.Series:
        totals = expected_values({**fits, PURCHASES: fit}, sample, options)[TOTALS].sum(skipna=False)
        return (totals / own).where(own > 0, 1)

    by_family = {name: ratios(fit) for name, fit in _fits_to_compare(analysis, final).items()}
    return Diagnosis(
        ratios_by_family=pd.DataFrame.from_dict(by_family, orient="index", columns=TOTALS),
        disagreement=_disagreement(analysis, cohort, ratios),
        path=_path(fits, base, options, business),
        warnings=warnings,
    )


def _fits_to_compare(analysis: Analysis, final: FinalFits) -> dict[str, PurchaseFit]:
    """The cohort's own, and the whole base's of the learned families that the cohort had no need to refit."""
    whole = analysis.load(FinalFits, WHOLE).fitted if analysis.shares else {}
    borrowed = {name: each for name, each in whole.items() if name not in final.families and is_learned(each.fit.model)}
    return {name: each.fit for name, each in (final.fitted | borrowed).items()}


def _path(fits: Fits, base: CustomerBase, options: Options, business: Business) -> pd.DataFrame:
    clock, sample = base.clock, base.sample(business.path_customers)
    span = max(clock.whole_ticks(options.horizon), 1)
    ticks = np.unique(np.linspace(0, span, business.path_steps + 1).round().astype(np.int64))
    outlook = fits[PURCHASES].outlook(sample, options.horizon)
    spend = np.nan_to_num(expected_spend(fits, sample, options))
    weights = np.array([outlook.row_weights(each) for each in (np.ones(len(sample)), spend)])
    totals = outlook.totals(weights, np.minimum(clock.periods(ticks[1:]), options.horizon))
    shares = np.divide(totals, totals[:, -1:], np.zeros_like(totals), where=totals[:, -1:] > 0)
    return pd.DataFrame(np.vstack([[0.0, 0.0], shares.T]), clock.dates(base._end_tick + ticks).rename("date"), FLOWS)


def add_up_cohort(analysis: Analysis, key: str) -> CohortTotals:
    """Add up a cohort's parts, and draw the totals that may come.

    The draws carry the error of the parameters, of chance, and of the model. That is what the backtest showed, or for
    the lifetime value, how far the credible families differ where that is more.

    Parameters
    ----------
    analysis : Analysis
        With the sums of the cohort's parts, and its diagnosis.
    key : str
        The cohort's.

    Returns
    -------
    CohortTotals

    Notes
    -----
    A draw is a bootstrap sample's total, times a gamma factor for chance and a log-t factor for the model's error. The
    lifetime value has no factor for chance.

    The model's error is the root mean square of the backtest's log errors in the total, less what chance explains, and
    at most 0.3 each. A few holdouts can be right by luck, so three imagined ones count too. They are 20% off for a log
    of one year, and 12% off from two years on. Subscriptions have one, which is 4% off.

    Past the longest holdout, the error grows with the tenth root of the ratio of the lengths, by half at most. Where
    the families differ by more than that in the lifetime value, their spread takes its place. For subscriptions they
    have Akaike weights, with the chosen one counted like the likeliest. The error is taken to hit all cohorts alike.
    """
    cohort, options, diagnosis = analysis.plan.cohort(key), analysis.options, analysis.load(Diagnosis, key)
    sums = added_up([analysis.load(PartSums, key, str(part)) for part in range(cohort.parts)])
    totals, variances, by_sample = pd.Series(sums.totals, dtype=float), sums.variances, sums.by_sample
    by_family, backtest = diagnosis.ratios_by_family * totals, analysis.load(Backtest, WHOLE)
    draws, random = pd.DataFrame(columns=TOTALS, dtype=float), np.random.default_rng(cohort_seed(cohort.name, options))
    for name in TOTALS if len(by_sample) else []:
        error = _error(name, backtest, diagnosis.disagreement, options)
        draws[name] = total_draws(by_sample[name].to_numpy(), variances.get(name, 0.0), error, random)
    return CohortTotals(
        totals=totals.to_dict(),
        draws=draws.assign(p_alive=draws["p_alive"].clip(upper=cohort.customers)),
        by_family=by_family,
        warnings=diagnosis.warnings + _unpaid_warnings(sums.unpaid, totals["clv"]),
    )


def _disagreement(analysis: Analysis, cohort: Cohort, ratios: Callable[[PurchaseFit], pd.Series]) -> float:
    """The spread of the lifetime values of the families that most of the forecast comes from, in logs."""
    key = WHOLE if analysis.final_fits(cohort).own_share < 0.5 else cohort.parameters_from
    families = {name: each.fit for name, each in analysis.load(FinalFits, key).fitted.items()}
    choice = analysis.load(Backtest, WHOLE).verdict if key == WHOLE else analysis.load(Choice, key)
    weights = analysis.business.credibility(families, choice)
    if len(weights := weights[weights > _NOTABLE_SHARE * weights.sum()]) < 2:
        return 0.0
    totals = np.array([ratios(families[name])["clv"] for name in weights.index])
    if not (mean := np.average(totals, weights=weights)) > 0:
        return 0.0
    return float(np.sqrt(np.log1p(np.average((totals / mean - 1) ** 2, weights=weights))))


def _error(column: str, backtest: Backtest, disagreement: float, options: Options) -> ModelError:
    """A business drifts, so an error grows with how far past the longest holdout a total reaches."""
    if column == "p_alive":
        return ModelError(0.0 if not backtest.verdict.weights else disagreement, backtest.purchases_error.tests)
    tested = backtest.purchases_error if column == "expected_purchases" else backtest.revenue_error
    reach = (options.prediction.clv_horizon or np.inf) if column == "clv" else options.horizon
    beyond = reach / backtest.verdict.reach if backtest.verdict.reach else np.inf
    scale = tested.scale * float(np.clip(beyond**_GROWTH, 1, _MOST_GROWTH))
    return replace(tested, scale=max(scale, disagreement) if column == "clv" else scale)


def _unpaid_warnings(unpaid: float, total: float) -> list[Note]:
    if not unpaid > _NOTABLE_SHARE * total:
        return []
    text = f"{unpaid / total:.0%} of the value is from repeat buyers who paid nothing after refunds. See their note."
    return [Note("unpaid_value", text, value=unpaid, share=unpaid / total)]
