"""Each candidate fitted to the whole base as it stood at each of the backtest's dates."""

from functools import cache, partial

import numpy as np
import pandas as pd

from clv_models.blending.trials import expected_in
from clv_models.customers.base import Holdout
from clv_models.spend.model import SpendFit
from clv_models.workflow.analysis import Analysis
from clv_models.workflow.candidates import Candidate, Candidates, spend_models
from clv_models.workflow.fitting import attempt_candidate, attempt_spend
from clv_models.workflow.plan import WHOLE
from clv_models.workflow.results import SPEND, BacktestFits, Seasons


def whole_base_candidates(analysis: Analysis) -> list[Candidate]:
    """In a blend, slow and short-lived families, and those that can't be members, compete within each cohort only."""
    candidates = [each for each in analysis.candidates if not each.skipped]
    if not analysis.blends:
        return candidates
    tagged = [(each, each.family.tags) for each in candidates]
    quick = [each for each, tags in tagged if tags.blends and not (tags.is_slow or tags.is_short_lived)]
    # The blend's members all follow the season, so a candidate that has only that to add is left out.
    plain = [each for each in quick if not each.adds_only_season]
    return plain or quick or candidates


def backtest_names(analysis: Analysis) -> list[str]:
    """List what is fitted in the backtest: candidates by their names, and spend families as ``spend.<name>``.

    Parameters
    ----------
    analysis : Analysis
        With its candidates.

    Returns
    -------
    list of str
    """
    spend = spend_models(analysis.options) if analysis.business.buys_at_will else []
    return [*(each.name for each in whole_base_candidates(analysis)), *(f"{SPEND}.{each.name}" for each in spend)]


def backtest_model(analysis: Analysis, name: str) -> BacktestFits:
    """Fit one model to the whole base at each split date, and forecast the holdout that follows.

    Parameters
    ----------
    analysis : Analysis
        With its cohorts and seasons.
    name : str
        One of `backtest_names`. The result is saved under it, with the key `WHOLE`.

    Returns
    -------
    BacktestFits
    """
    result, whole = BacktestFits(), analysis.plan.cohort(WHOLE)
    for split, holdout in analysis.backtest_holdouts().items():
        if name.startswith(f"{SPEND}."):
            expected = cache(partial(_expected_spend, holdout=holdout))
            fitted = attempt_spend(name.removeprefix(f"{SPEND}."), holdout.train, whole, analysis.options, expected)
        else:
            candidate, pattern = analysis.load(Candidates).named(name), analysis.load(Seasons).patterns.get(split)
            expected = cache(partial(expected_in, holdout=holdout))
            fitted = attempt_candidate(candidate, holdout.train, pattern, whole, analysis.fitting, expected)
        result.attempts[split] = fitted
        if fitted.is_ok:
            result.forecasts[split] = pd.DataFrame({"expected": expected(fitted.fit)})
    return result


def _expected_spend(fit: SpendFit, holdout: Holdout) -> np.ndarray:
    return fit.predict(holdout.train)["expected_spend"].to_numpy()
