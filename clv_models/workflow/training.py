"""Each candidate fitted to a cohort's training data."""

from clv_models.arrays import distinct_rows
from clv_models.blending.trials import expected_in
from clv_models.customers.base import CustomerBase
from clv_models.purchases.fit import PurchaseFit
from clv_models.workflow.analysis import Analysis
from clv_models.workflow.candidates import Candidates
from clv_models.workflow.fitting import attempt_candidate, attempt_spend, skipped
from clv_models.workflow.plan import WHOLE
from clv_models.workflow.results import Backtest, Seasons, TrainingFit

_MOST_WEEKS, _FEWEST_CUSTOMERS = 250_000, 1000


def fit_candidate(analysis: Analysis, key: str, name: str) -> TrainingFit:
    """Fit one candidate to a cohort's data up to its split. It counts only if it can forecast the holdout.

    Parameters
    ----------
    analysis : Analysis
        With its cohorts and seasons.
    key : str
        The cohort's.
    name : str
        The candidate's. The result is saved under it.

    Returns
    -------
    TrainingFit
    """
    cohort, candidate = analysis.plan.cohort(key), analysis.load(Candidates).named(name)
    holdout, tested = (None, None) if candidate.skipped else (analysis.holdout(cohort), analysis.tested_holdout(cohort))
    if holdout is None or tested is None:
        return TrainingFit(attempt=skipped(name, candidate.skipped if cohort.split else cohort.note))
    pattern = analysis.load(Seasons).patterns.get(str(cohort.split))

    def use(fit: PurchaseFit) -> object:
        """What can fail is making the outlook. A slow family's forecast is left to the benchmark."""
        return fit.outlook(tested.train, tested.horizon) if fit.model.tags.is_slow else expected_in(fit, tested)

    most = _affordable(holdout.train) if analysis.blends and candidate.adds_only_season else None
    return TrainingFit(
        attempt=attempt_candidate(candidate, holdout.train, pattern, cohort, analysis.fitting, use, most)
    )


def _affordable(base: CustomerBase) -> int | None:
    """From how many customers a season is learned as a covariate, where that is only a rival to the blend's clock.

    Each week counts for each pair of an arrival and a number of purchases, so a long log would take minutes.
    """
    weeks = base.T[distinct_rows(base.x, base.T)[0]].sum() * base.clock.days / 7
    return None if weeks <= _MOST_WEEKS else max(round(len(base) * _MOST_WEEKS / weeks), _FEWEST_CUSTOMERS)


def fit_spend(analysis: Analysis, key: str) -> TrainingFit:
    """Fit the spend family that the backtest picked to a cohort's data up to its split.

    Parameters
    ----------
    analysis : Analysis
        With the backtest.
    key : str
        The cohort's. The result is saved under the name `SPEND`.

    Returns
    -------
    TrainingFit
    """
    cohort, name = analysis.plan.cohort(key), analysis.load(Backtest, WHOLE).spend
    holdout = analysis.holdout(cohort) if analysis.business.buys_at_will else None
    if holdout is None or not holdout.train.has_amounts:
        return TrainingFit(attempt=skipped(name, cohort.note or "The input has no amounts, or fixed prices."))
    train = holdout.train
    return TrainingFit(attempt=attempt_spend(name, train, cohort, analysis.options, lambda fit: fit.predict(train)))
