"""Families tested at several split dates, and blended."""

from collections.abc import Mapping
from contextlib import suppress

from clv_models.arrays import Floats
from clv_models.customers.base import CustomerBase
from clv_models.customers.clock import Clock
from clv_models.customers.holdout import Holdout
from clv_models.errors import InputError
from clv_models.evaluation.weights import Trial, can_blend, kinds_of, learn_weights, members_among
from clv_models.purchases.bg_bb import period_of_chances
from clv_models.purchases.blend import Blend
from clv_models.purchases.fit import PurchaseFit
from clv_models.purchases.model import PurchaseModel
from clv_models.registry import PURCHASE_MODELS

_FEWEST_REPEAT_BUYERS = 30
# More customers change no weight or measure that matters, and the costly families would be slow to score them.
MOST_TESTED = 20_000


def further_holdouts(base: CustomerBase, holdout: Holdout) -> list[Holdout]:
    """From splits half a holdout later and earlier, where they leave enough to learn from.

    Where purchases come at set chances, such as a yearly appeal, the splits move by whole periods.
    """
    split, clock = holdout.train._end_tick, base._clock
    shift = (base._end_tick - split) // 2
    if period := period_of_chances(base):
        length = Clock(period).days / clock.days * clock.ticks_per_unit
        shift = round(max(shift // length, 1) * length)
    ticks = [tick for tick in (split + shift, split - shift) if shift and tick + shift // 2 < base._end_tick]
    splits = [base.split(base._clock.date(tick)) for tick in ticks if tick > base._start_tick]
    return [later for train, later in splits if train.weights[train.x > 0].sum() >= _FEWEST_REPEAT_BUYERS]


def screened(family: type[PurchaseModel]) -> PurchaseModel:
    return family(**family._screening)


def learning_sample(model: PurchaseModel, base: CustomerBase, seed: int = 0) -> CustomerBase:
    """The base, or as much of it as a costly family needs."""
    return base if model._enough_customers is None else base.sample(model._enough_customers, seed=seed)


def expected_in(fit: PurchaseFit, holdout: Holdout) -> Floats:
    outlook = fit._outlook(holdout.train, holdout.horizon)
    return outlook.purchases(holdout.horizon)[outlook.row_of_customer]


def fit_blend(models: Mapping[str, PurchaseModel] | None, base: CustomerBase) -> PurchaseFit:
    if base._is_contractual:
        raise InputError(
            "A short holdout can't tell how retention rises with tenure, so it can't weight a blend of subscription "
            "models. Compare their likelihoods, or give your own weights to Blend.of."
        )
    base._ledger("A blend")
    if models is None:
        models = {name: screened(family) for name, family in PURCHASE_MODELS.items() if family._blends}
    if unfit := [name for name, model in models.items() if not model._blends or model._is_for_inference]:
        raise InputError(f"{unfit[0]} can't be in a blend. Leave out the NBD, the hiatus rule and corrected models.")
    span = base.T.max()
    first = base.split(span - min(span / 3, base._clock.units_a_year))[1]
    trials: list[Trial] = []
    for holdout in (first, *further_holdouts(base, first)):
        tried = {name: model for name, model in models.items() if not (trials and model._is_slow)}
        fits, tested = _fits(tried, holdout.train), holdout.sample(MOST_TESTED)
        if not trials:
            fits = {name: fits[name] for name in members_among(fits)}
            models = {name: models[name] for name in fits or models}
        if fits:
            trials.append(Trial.of(tested, {name: expected_in(fit, tested) for name, fit in fits.items()}))
    if not trials:
        raise InputError("No family can be fitted to the earlier data, so there is nothing to weight a blend by.")
    weights = learn_weights(trials, *kinds_of(models))
    final = _fits({name: models[name] for name in weights}, base)
    return Blend.of(final, {name: weights[name] for name in final}, base, max(each.horizon for each in trials))


def _fits(models: Mapping[str, PurchaseModel], base: CustomerBase) -> dict[str, PurchaseFit]:
    fits = {}
    for name, model in models.items():
        with suppress(InputError):  # the family doesn't suit these data
            if not model._obstacle(base) and can_blend(fit := model.fit(learning_sample(model, base))):
                fits[name] = fit
    return fits
