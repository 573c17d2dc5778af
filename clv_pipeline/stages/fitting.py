"""Fit models so that a failure is a result, and never the end of a refresh."""

import logging
import time
from dataclasses import dataclass
from typing import Any

from clv_models import NBD, CustomerBase, InputError, OwnMean, PurchaseFit
from clv_models.estimation.model import Model
from clv_models.purchases.typical import NO_ATTRITION
from clv_models.registry import PURCHASE_MODELS, SPEND_MODELS
from clv_models.spend.model import SpendModel
from clv_pipeline.config import Settings
from clv_pipeline.errors import BadInput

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


def families(settings: Settings) -> list[str]:
    """The purchase families to try, the default first."""
    return list(PURCHASE_MODELS) if settings.models.families == "all" else settings.models.families


def spend_model(settings: Settings) -> SpendModel:
    return SPEND_MODELS[settings.models.spend](include_first=settings.models.spend_includes_first)


def attempt(model: Model[Any, Any], base: CustomerBase) -> Attempt:
    started = time.perf_counter()
    try:
        fit = model.fit(base)
    except Exception as error:
        if not isinstance(error, InputError):
            logging.getLogger(__name__).exception("%s failed", model.title)
        return Attempt(model.name, FAILED, str(error) or repr(error), time.perf_counter() - started)
    return Attempt(model.name, OK if fit.kkt1 else FAILED, " ".join(fit.notes), time.perf_counter() - started, fit)


def refit_purchases(base: CustomerBase, chosen: str, settings: Settings) -> tuple[Attempt, list[str]]:
    """The chosen family on all the data, or the next that fits, with what the user must know of it."""
    failures: list[str] = []
    for name in dict.fromkeys([chosen, *families(settings)]):
        result = attempt(PURCHASE_MODELS[name](), base)
        if result.status == OK:
            return result, [*failures, *result.fit.notes, *_attrition_notes(result.fit, base, settings)]
        failures.append(f"{PURCHASE_MODELS[name].title} failed on all the data, and was replaced. {result.reason}")
    raise BadInput(f"No family in models.families can be fitted. {result.reason} Try other families or cohorts.")


def refit_spend(base: CustomerBase, settings: Settings) -> tuple[Attempt | None, list[str]]:
    """Spend on all the data. There is no fit where there are no amounts, or none above 0."""
    if not base.has_amounts:
        return None, []
    result = attempt(spend_model(settings), base)
    if result.status == OK:
        return result, list(result.fit.notes)
    fallback = attempt(OwnMean(include_first=True), base)
    if fallback.status == OK:
        return fallback, [f"{result.reason} Spend is each customer's own mean instead."]
    return None, ["No purchase has a positive amount after refunds, so all values are 0."]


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
        rival = attempt(next(iter(PURCHASE_MODELS.values()))(), base)
        if rival.status == OK:
            share = _lifetime_purchases(rival.fit, settings) / _lifetime_purchases(fit, settings)
            if share < 0.95:
                note += f" {rival.fit.model.title} expects {1 - share:.0%} fewer discounted purchases."
        return [note]
    if NO_ATTRITION in fit.notes or fit.log_likelihood - NBD().fit(base).log_likelihood >= _EVIDENCE_OF_ATTRITION:
        return []
    return [
        "The data show little or no attrition: a model in which nobody leaves fits as well. "
        "The value for the far future is uncertain."
    ]


def _lifetime_purchases(fit: PurchaseFit, settings: Settings) -> float:
    options = settings.prediction
    return fit.predict(None, 0, options.annual_discount_rate, options.clv_horizon)["discounted_purchases"].sum()
