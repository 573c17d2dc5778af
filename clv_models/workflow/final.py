"""The families refitted to all of a cohort's data, and the one forecast that is made of them."""

import math
from collections.abc import Collection, Iterator
from dataclasses import replace

from clv_models.blending.blend import Blend, unseen_attrition_of, with_unseen_attrition
from clv_models.customers.base import CustomerBase
from clv_models.errors import InputError
from clv_models.notes import Note
from clv_models.purchases.fit import PurchaseFit
from clv_models.purchases.model import PurchaseModel
from clv_models.spend.model import SpendFit
from clv_models.spend.own_mean import OwnMean
from clv_models.wording import span
from clv_models.workflow.analysis import Analysis
from clv_models.workflow.candidates import Candidate
from clv_models.workflow.cautions import reach_warnings
from clv_models.workflow.fitting import attempt, attempt_candidate, attempt_spend
from clv_models.workflow.options import BLEND
from clv_models.workflow.plan import WHOLE, Cohort
from clv_models.workflow.results import OK, SKIPPED, Attempt, Backtest, Choice, FinalFits, Seasons
from clv_models.workflow.sharing import combine

_ON_ATTRITION = ("no_attrition", "little_attrition")


def refit_cohort(analysis: Analysis, key: str) -> FinalFits:
    """Fit the tested families to all of a cohort's data, and make its model of those and the whole base's.

    A fit counts only if it can forecast for everybody whom it is to value. If the choice fails, the next stands in.

    Parameters
    ----------
    analysis : Analysis
        With the cohort's choice, the seasons, and where cohorts share it, the whole base's final fits.
    key : str
        That of a cohort that fits itself.

    Returns
    -------
    FinalFits
    """
    cohort, choice = analysis.plan.cohort(key), analysis.load(Choice, key)
    refits = _Refits(analysis, cohort)
    if not analysis.shares:
        return _alone(analysis, cohort, refits, choice)
    whole = analysis.load(FinalFits, WHOLE)
    purchases, share = refits.shrunk(choice, whole)
    changes = {"purchases": purchases, "families": refits.attempts, "own_share": share, "shares_spend": True}
    return whole.model_copy(update=changes)


def refit_whole_base(analysis: Analysis) -> FinalFits:
    """Fit the backtest's model and its family of spend to all the data of all the customers.

    Parameters
    ----------
    analysis : Analysis
        With the backtest. The result is saved with the key `WHOLE`, where ``analysis.uses_whole_base``.

    Returns
    -------
    FinalFits
    """
    whole = analysis.plan.whole
    return _alone(analysis, whole, _Refits(analysis, whole), analysis.load(Backtest, WHOLE).verdict)


def is_learned(model: PurchaseModel) -> bool:
    """Whether it is slow to fit and has few parameters to show, so that a cohort refits it only to use it."""
    return model.tags.has_attrition and not model.tags.maximises_likelihood


def _alone(analysis: Analysis, cohort: Cohort, refits: "_Refits", choice: Choice) -> FinalFits:
    base = analysis.base(cohort)
    purchases, notes = refits.chosen(choice)
    spend, spend_notes = _refit_spend(analysis, cohort)
    warnings = reach_warnings(purchases.fit, base, analysis.options) + analysis.business.training_warnings(base)
    return FinalFits(
        purchases=purchases, spend=spend, families=refits.attempts, notes=notes + spend_notes, warnings=warnings
    )


def _valued_by(analysis: Analysis, source: Cohort) -> Iterator[CustomerBase]:
    """The bases that a cohort's fits must suit, loaded one at a time."""
    cohorts = analysis.plan.cohorts if source.key == WHOLE and analysis.shares else analysis.plan.valued_by(source)
    return (analysis.base(each, everybody=True) for each in cohorts)


class _Refits:
    """Each candidate is fitted at most once."""

    def __init__(self, analysis: Analysis, cohort: Cohort) -> None:
        self._analysis, self._cohort, self._base = analysis, cohort, analysis.base(cohort)
        self.attempts: dict[str, Attempt] = {}

    def of(self, candidate: Candidate) -> Attempt:
        if candidate.name not in self.attempts:
            pattern, how = self._analysis.load(Seasons).final, self._analysis.fitting
            self.attempts[candidate.name] = attempt_candidate(
                candidate, self._base, pattern, self._cohort, how, self._require_covariates
            )
        return self.attempts[candidate.name]

    def _require_covariates(self, fit: PurchaseFit) -> None:
        if fit.model.variables:
            for base in _valued_by(self._analysis, self._cohort):
                fit.model.require_covariates(base, self._analysis.options.horizon)

    def _wanted(self, choice: Choice, spared: Collection[str] = ()) -> list[Candidate]:
        """Refit those that were tested, unless they are `spared`, and give those that have a share."""
        tested = [each for each in self._analysis.candidates if each.name in choice.tested and each.name not in spared]
        for candidate in tested:
            if not (self._analysis.blends and candidate.adds_only_season):
                self.of(candidate)
        return [each for each in tested if each.name in choice.shares]

    def shrunk(self, choice: Choice, of_all: FinalFits) -> tuple[Attempt, float]:
        """The whole base's model, moved towards the cohort's own fits, and the share that those have.

        A holdout says little about the far future, so a cohort whose own data show no attrition doesn't move it.
        """
        whole, learned = of_all.purchases, {name for name, each in of_all.fitted.items() if is_learned(each.fit.model)}
        wanted = self._wanted(choice, spared=learned - set(choice.shares if choice.own_share else ()))
        own = {each.name: self.of(each).fit for each in wanted if self.of(each).is_ok}
        leaving = [fit for fit in own.values() if fit.model.tags.has_attrition]
        if not (choice.own_share and leaving and self._analysis.business.shows_attrition(leaving, self._base)):
            return whole, 0.0
        fit = combine(own, choice.shares, whole.fit, choice.own_share, self._base, choice.reach)
        if self._analysis.blends:
            fit = with_unseen_attrition(fit, self._base, self._analysis.years, self._analysis.options.horizon)
        model = whole.model if set(own) == {whole.model} else BLEND
        return Attempt(model=model, status=OK, fit=fit), choice.own_share

    def chosen(self, choice: Choice) -> tuple[Attempt, list[Note]]:
        """The model of the cohort's own fits, and what is to be said of it."""
        wanted = self._wanted(choice)
        members = [each for each in wanted if self.of(each).is_ok]
        failures = [self._failure(each) for each in wanted if not self.of(each).is_ok]
        if len(members) > 1:
            blend, notes = self._blend(members, choice)
            return blend, failures + notes
        return self._single(choice, failures)

    def _blend(self, members: list[Candidate], choice: Choice) -> tuple[Attempt, list[Note]]:
        fits = {each.name: self.of(each).fit for each in members}
        blend = Blend.of(fits, {name: choice.shares[name] for name in fits}, self._base, choice.reach)
        blend = with_unseen_attrition(blend, self._base, self._analysis.years, self._analysis.options.horizon)
        typical = [each for each in members if each.family.tags.has_attrition and each.family.tags.maximises_likelihood]
        first = (typical or members)[0]
        notes = [note.reworded(f"{first.title}, in the blend: {note}") for note in self._notes_on(fits[first.name])]
        if (unseen := unseen_attrition_of(blend)) is not None:
            year = self._base.clock.units_a_year
            text = (
                f"The data show little or no attrition, but are too short to rule it out. The value assumes that a "
                f"further {-math.expm1(-unseen.rate * year):.0%} of the customers leave each year, from "
                f"{span(unseen.after / year, 'year')} ahead on."
            )
            notes = [Note("little_attrition", text), *(each for each in notes if each.code not in _ON_ATTRITION)]
        return Attempt(model=BLEND, status=OK, fit=replace(blend, data=None)), notes

    def _single(self, choice: Choice, failures: list[Note]) -> tuple[Attempt, list[Note]]:
        """The choice if it can be fitted, and else the first candidate that can. One for inference comes last."""
        by_preference = sorted(
            self._analysis.candidates, key=lambda each: (each.name not in choice.shares, bool(each.variant.endogenous))
        )
        for candidate in by_preference:
            if (result := self.of(candidate)).is_ok:
                return result, failures + self._notes_on(result.fit)
            failures = failures or [self._failure(candidate)]
        raise InputError(
            f"No model in the settings can be fitted. {result.reason} Try other families or cohorts.", code="no_model"
        )

    def _notes_on(self, fit: PurchaseFit) -> list[Note]:
        return self._analysis.business.notes_on(fit, self._base, self._analysis.options)

    def _failure(self, candidate: Candidate) -> Note:
        if self.of(candidate).status == SKIPPED:
            text = f"{candidate.title} doesn't suit all of the data, and was replaced. {self.of(candidate).reason}"
            return Note("family_unsuited", text, model=candidate.name)
        text = f"{candidate.title} failed on all the data, and was replaced. {self.of(candidate).reason}"
        return Note("family_replaced", text, model=candidate.name)


def _refit_spend(analysis: Analysis, cohort: Cohort) -> tuple[Attempt | None, list[Note]]:
    """There is no fit where there are no amounts, none above 0, or known prices."""
    base, options = analysis.base(cohort), analysis.options
    if not (base.has_amounts and analysis.business.buys_at_will):
        return None, []
    name, reasons = analysis.load(Backtest, WHOLE).spend, list[str]()
    plain = options.model_copy(update={"models": options.models.model_copy(update={"spend_formula": None})})

    def use(fit: SpendFit) -> None:
        for each in _valued_by(analysis, cohort):
            fit.predict(each)

    ways = {
        "": lambda: attempt_spend(name, base, cohort, options, use),
        "has no covariates": lambda: attempt_spend(name, base, cohort, plain, use),
        "is each customer's own mean": lambda: attempt(OwnMean(include_first=True), base, use),
    }
    for instead, fit in ways.items():
        if (result := fit()).is_ok:
            replaced = [Note("spend_replaced", f"{reasons[0]} Spend {instead} instead.")] if reasons else []
            return result, [*replaced, *result.fit.notes]
        reasons.append(result.reason)
    if (base._ledger("Spend").net > 0).any():
        raise InputError(f"No model of spend can be fitted. {reasons[-1]}", code="no_spend_model")
    return None, [Note("no_positive_amount", "No purchase has a positive amount after refunds, so all values are 0.")]
