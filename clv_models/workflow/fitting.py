"""Fit models so that a failure is a result, and never the end of a valuation."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from clv_models.blending.trials import learning_sample
from clv_models.covariates.recipe import PURCHASE
from clv_models.covariates.season import SEASON, Season
from clv_models.customers.base import CustomerBase
from clv_models.errors import InputError
from clv_models.purchases.seasonal_clock import fit_with_season, takes_clock
from clv_models.workflow.candidates import SEGMENT_VARIABLE, Candidate, spend_model
from clv_models.workflow.options import Options
from clv_models.workflow.plan import Cohort
from clv_models.workflow.results import FAILED, OK, SKIPPED, Attempt, Pattern

Use = Callable[[Any], object]


@dataclass(frozen=True)
class Fitting:
    """What all of a valuation's fits have in common."""

    seed: int
    horizon: float
    follows_seasons: bool


def attempt(
    model: Any, base: CustomerBase, use: Use | None = None, season: Season | None = None, **search: Any
) -> Attempt:
    """`use` tries what the fit is for, which can fail too, as on a category that the fit never saw.

    The fit keeps no data, so it is the same whether it stays in memory or is stored.
    """
    started = time.perf_counter()
    try:
        fit = model.fit(base, **search) if season is None else fit_with_season(model, base, season, **search)
        seconds, kept = time.perf_counter() - started, replace(fit, data=None)
        if use is not None:
            use(kept)
    except Exception as error:
        if not isinstance(error, InputError):
            logging.getLogger(__name__).exception("%s failed", model.title)
        reason = str(error) or repr(error)
        return Attempt(model=model.name, status=FAILED, reason=reason, seconds=time.perf_counter() - started)
    status, reason = OK if fit.converged else FAILED, " ".join(fit.notes)
    return Attempt(model=model.name, status=status, reason=reason, seconds=seconds, fit=kept)


def skipped(name: str, reason: str = "") -> Attempt:
    return Attempt(model=name, status=SKIPPED, reason=reason)


def attempt_candidate(
    candidate: Candidate,
    base: CustomerBase,
    pattern: Pattern | None,
    cohort: Cohort,
    how: Fitting,
    use: Use | None = None,
    most_customers: int | None = None,
) -> Attempt:
    pattern = pattern or Pattern(reason="There is no yearly pattern for this date.")
    if candidate.skipped:
        return skipped(candidate.name, candidate.skipped)
    if candidate.variant.seasonal and pattern.season is None:
        return skipped(candidate.name, pattern.reason)
    candidate = candidate.seeing_cohorts(list(base._covariates.static))
    for term in _terms(cohort if candidate.family.tags.processes else None):
        model = candidate.model(pattern.season if candidate.variant.seasonal else None, term, how.seed, how.horizon)
        if obstacle := model.obstacle(base):
            return skipped(candidate.name, obstacle)
        sample = base if most_customers is None else base.sample(most_customers, seed=how.seed)
        sample, season = learning_sample(model, sample, how.seed), pattern.season if how.follows_seasons else None
        search = _from_plain(model, sample) if how.follows_seasons and candidate.adds_only_season else {}
        if (result := attempt(model, sample, use, season if takes_clock(model, sample) else None, **search)).is_ok:
            break
    sampled = "" if sample is base else f"Learned from a sample of {len(sample):,} customers."
    reason = " ".join(filter(None, [candidate.note, sampled, result.reason, _advice(candidate, result)]))
    return result.model_copy(update={"model": candidate.name, "reason": reason})


def _advice(candidate: Candidate, result: Attempt) -> str:
    """How to follow a sampler's own advice, which names its arguments."""
    if result.is_ok or result.fit is None or "r_hat" not in result.fit.extra_diagnostics:
        return ""
    variant = f'{{family = "{candidate.variant.family}", options = {{warmup = 400, draws = 500}}}}'
    return f"The forecast does without it. To try again, set models.variants.longer = {variant}."


def _from_plain(model: Any, base: CustomerBase) -> dict[str, Any]:
    """A season makes each step many times slower, so the search among several maxima is made without it."""
    if not (plain := attempt(replace(model, season=None), base)).is_ok:
        return {}
    # The pattern was estimated from these purchases, so its effect is near 1.
    return {"start": plain.fit.params.to_dict() | {f"{PURCHASE}.{SEASON}": 1.0}, "restarts": False}


def attempt_spend(name: str, base: CustomerBase, cohort: Cohort, options: Options, use: Use | None = None) -> Attempt:
    if not base.has_amounts:
        return skipped(name, "The input has no amounts.")
    is_segmented = cohort.term == SEGMENT_VARIABLE and "formula" in spend_model(name, options).option_names()
    for term in _terms(cohort if is_segmented else None):
        formula = " + ".join(filter(None, [options.models.spend_formula, term]))
        if (result := attempt(spend_model(name, options, formula=formula), base, use)).is_ok:
            break
    return result


def _terms(cohort: Cohort | None) -> list[str | None]:
    """The segments' effects are dropped if they can't be fitted, as where the segments are the billing periods."""
    if cohort is None:
        return [None]
    return [cohort.term, None] if cohort.term == SEGMENT_VARIABLE else [cohort.term]
