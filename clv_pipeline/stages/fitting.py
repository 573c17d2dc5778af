"""Fit models so that a failure is a result, and never the end of a refresh."""

import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from clv_models import NBD, CustomerBase, InputError, OwnMean, ParetoNBD, PurchaseFit
from clv_models.estimation.model import Model
from clv_models.purchases.typical import NO_ATTRITION
from clv_pipeline.config import Settings
from clv_pipeline.errors import BadInput
from clv_pipeline.stages.candidates import Candidate, spend_model
from clv_pipeline.stages.seasons import Pattern
from clv_pipeline.wording import span

OK, FAILED, SKIPPED = "ok", "failed", "skipped"
# Attrition takes two parameters, so by AIC it must gain this much log-likelihood on the NBD.
_EVIDENCE_OF_ATTRITION = 2.0
_LEAST_VALUE_IN_REACH = 0.25


@dataclass(frozen=True)
class Attempt:
    model: str
    status: str
    reason: str = ""
    seconds: float = 0.0
    fit: Any = None
    run_id: str | None = None


def attempt(model: Model[Any, Any], base: CustomerBase, use: Callable[[Any], object] = lambda fit: None) -> Attempt:
    """`use` tries what the fit is for, which can fail too, as on a category that the fit never saw."""
    started = time.perf_counter()
    try:
        fit = model.fit(base)
        seconds = time.perf_counter() - started
        use(fit)
    except Exception as error:
        if not isinstance(error, InputError):
            logging.getLogger(__name__).exception("%s failed", model.title)
        return Attempt(model.name, FAILED, str(error) or repr(error), time.perf_counter() - started)
    return Attempt(model.name, OK if fit.kkt1 else FAILED, " ".join(fit.notes), seconds, fit)


def attempt_candidate(
    candidate: Candidate, base: CustomerBase, pattern: Pattern, term: str | None, use: Callable[[Any], object]
) -> Attempt:
    if candidate.variant.seasonal and pattern.season is None:
        return Attempt(candidate.name, SKIPPED, pattern.reason)
    result = attempt(candidate.model(pattern.season if candidate.variant.seasonal else None, term), base, use)
    return replace(result, model=candidate.name, reason=f"{candidate.note} {result.reason}".strip())


def refit_purchases(
    base: CustomerBase,
    valued: Sequence[CustomerBase],
    candidates: Sequence[Candidate],
    pattern: Pattern,
    term: str | None,
    settings: Settings,
) -> tuple[Attempt, list[str]]:
    """The first candidate that fits all the data and can forecast for the `valued`, with what the user must know."""
    failures: list[str] = []

    def use(fit: PurchaseFit) -> None:
        if fit.effects().size:
            for each in valued:
                fit.predict(each, settings.horizon, clv_horizon=0)

    for candidate in candidates:
        result = attempt_candidate(candidate, base, pattern, term, use)
        if result.status == OK:
            return result, [*failures[:1], *result.fit.notes, *_attrition_notes(result.fit, base, settings)]
        failures.append(f"{candidate.title} failed on all the data, and was replaced. {result.reason}")
    raise BadInput(f"No model in the settings can be fitted. {result.reason} Try other families or cohorts.")


def refit_spend(
    base: CustomerBase, valued: Sequence[CustomerBase], settings: Settings
) -> tuple[Attempt | None, list[str]]:
    """Spend on all the data. There is no fit where there are no amounts, or none above 0."""
    if not base.has_amounts:
        return None, []
    notes: list[str] = []
    instead = {
        spend_model(settings, formula=None): "has no covariates",
        OwnMean(include_first=True): "is each customer's own mean",
    }
    for model in dict.fromkeys([spend_model(settings), *instead]):
        result = attempt(model, base, lambda fit: [fit.predict(each) for each in valued])
        if result.status == OK:
            return result, [*(f"{note} Spend {instead[model]} instead." for note in notes[:1]), *result.fit.notes]
        notes.append(result.reason)
    return None, ["No purchase has a positive amount after refunds, so all values are 0."]


def training_warnings(base: CustomerBase, train: CustomerBase) -> list[str]:
    """The mean time between purchases comes from a model, as the gaps that short data show are all short."""
    plain = attempt(ParetoNBD(), base)
    if plain.status != OK:
        return []
    gap, watched = plain.fit.params["alpha"] / plain.fit.params["r"], train.T.mean()
    if watched >= gap:
        return []
    return [
        f"Training watches a customer for {span(watched, base.time_unit)} on average, which is shorter than the mean "
        f"time between purchases, {span(gap, base.time_unit)}. The estimates and the test are weak."
    ]


def reach_warnings(fit: PurchaseFit, base: CustomerBase, settings: Settings) -> list[str]:
    """Say so where most of the value lies further ahead than the data reach back."""
    options, whole = settings.prediction, _lifetime_purchases(fit, settings)
    near = fit.predict(base, 0, options.annual_discount_rate, base.T.max())["discounted_purchases"].sum()
    if near >= _LEAST_VALUE_IN_REACH * whole:
        return []
    return [
        f"Over {1 - _LEAST_VALUE_IN_REACH:.0%} of the value lies further ahead than the data reach back, where no test "
        "can check it. For a budget, limit it with prediction.clv_horizon."
    ]


def _attrition_notes(fit: PurchaseFit, base: CustomerBase, settings: Settings) -> list[str]:
    """Attrition decides most of a lifetime value, and a short holdout says little about it."""
    if isinstance(fit.model, NBD):
        note = "The NBD has no attrition, so the value assumes that nobody leaves."
        rival = attempt(ParetoNBD(purchase=fit.model.purchase, season=fit.model.season), base)
        if rival.status == OK:
            share = _lifetime_purchases(rival.fit, settings) / _lifetime_purchases(fit, settings)
            if share < 0.95:
                note += f" {rival.fit.model.title} expects {1 - share:.0%} fewer discounted purchases."
        return [note]
    if NO_ATTRITION in fit.notes:
        return []
    rival = attempt(NBD(purchase=fit.model.purchase, season=fit.model.season), base)
    if rival.status != OK or fit.log_likelihood - rival.fit.log_likelihood >= _EVIDENCE_OF_ATTRITION:
        return []
    return [
        "The data show little or no attrition: a model in which nobody leaves fits as well. "
        "The value for the far future is uncertain."
    ]


def _lifetime_purchases(fit: PurchaseFit, settings: Settings) -> float:
    options = settings.prediction
    return fit.predict(None, 0, options.annual_discount_rate, options.clv_horizon)["discounted_purchases"].sum()
