"""The holdout test of one cohort, and the choice that follows from it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from clv_models.blending.weights import members_among
from clv_models.customers.base import Holdout
from clv_models.errors import InputError
from clv_models.evaluation.benchmark import BASELINE, losses_of, tabulate, worth_of
from clv_models.evaluation.forecasts import HoldoutForecast, HoldoutTest
from clv_models.evaluation.selection import CLEARLY, Selection, choose, default_of, eligible, select_family
from clv_models.notes import Note
from clv_models.purchases.fit import PurchaseFit
from clv_models.workflow.analysis import Analysis
from clv_models.workflow.candidates import suited_to
from clv_models.workflow.fitting import skipped
from clv_models.workflow.options import BLEND
from clv_models.workflow.plan import WHOLE, Cohort
from clv_models.workflow.results import (
    ACTUAL,
    FAILED,
    OK,
    SKIPPED,
    SPEND,
    WHOLE_BASE,
    Attempt,
    Backtest,
    Benchmark,
    Choice,
    TrainingFit,
)
from clv_models.workflow.sharing import GREATEST_SHARE, combine, own_share

_FIRST_COLUMNS = ["model", "status", "log_likelihood", "kkt1", "kkt2", "seconds", "mae", "rmse", "bias", "chosen"]
_OF_SAMPLERS = ("r_hat", "ess")


@dataclass(frozen=True)
class _Test:
    """The families that could be fitted, on the cohort's holdouts."""

    holdout: HoldoutTest
    fits: Mapping[str, PurchaseFit]
    forecasts: dict[str, HoldoutForecast]
    worth: np.ndarray | None
    metric: str

    def mixed(self, weights: Mapping[str, float]) -> HoldoutForecast:
        by_customer = np.repeat([list(weights.values())], len(self.holdout.holdout), axis=0).T
        return self.holdout.mixed([self.forecasts[name] for name in weights], by_customer)

    def losses(self, names: list[str]) -> dict[str, np.ndarray]:
        return {name: losses_of(self.holdout, self.forecasts[name], self.metric) for name in names}


def benchmark_cohort(analysis: Analysis, key: str) -> Benchmark:
    """Test a cohort's training fits on its holdout, and decide how far they move it from the whole base's forecast.

    Parameters
    ----------
    analysis : Analysis
        With the backtest, and the cohort's training fits.
    key : str
        The cohort's.

    Returns
    -------
    Benchmark

    Notes
    -----
    The cohort's own forecast is its own fits with the backtest's weights, or one family if that wins by three standard
    errors. Its share is its least-squares weight on the holdout, shrunk by the factor 0.3² / (0.3² + 0.2² + its
    variance). The 0.2 stands for the accidents of one stretch of time, which more customers don't average out. A share
    under 10% is dropped, and so is that of a cohort that shows no attrition. The whole base's model has the rest, with
    an effect for each segment of ``split_by``.
    """
    cohort, business, backtest = analysis.plan.cohort(key), analysis.business, analysis.load(Backtest, WHOLE)
    attempts = [analysis.load(TrainingFit, key, each.name).attempt for each in analysis.candidates]
    if (holdout := analysis.tested_holdout(cohort)) is None or not any(each.is_ok for each in attempts):
        result = _untested(analysis, attempts, backtest.verdict, has_holdout=holdout is not None)
        whole = next(iter(backtest.forecasts.values()), None)
        if analysis.shares and cohort.fits_itself and whole and business.stands_apart(analysis.base(cohort), whole.fit):
            result.verdict = _apart(result.verdict)
        return result

    test = _forecast_all(analysis, cohort, attempts, holdout)
    weights = _own_weights(test, backtest.verdict, analysis.shares) if analysis.blends else {}
    selection = _select(test, weights, suited_to(analysis.base(cohort), analysis.candidates, test.fits))
    choice = Choice(
        model=selection.name,
        reason=selection.reason,
        failures=[_failure(each) for each in attempts if each.status == FAILED],
        tested=[
            name for name in eligible(test.fits) if name == selection.name or not test.fits[name].model.tags.is_slow
        ],
        weights=weights,
        reach=backtest.verdict.reach or holdout.horizon,
    )
    rows, whole = list(attempts), backtest.forecasts.get(str(cohort.split)) if analysis.shares else None
    if whole is not None and (row := _add_whole_base(test, whole.fit)).is_ok:
        rows.append(row)
        is_apart = business.stands_apart(analysis.base(cohort), whole.fit)
        choice = _apart(choice) if is_apart else _shrunk(test, choice, cohort)
    elif analysis.shares:
        choice = _following_the_whole_base(choice)
    forecast = _combined(test, choice, whole.fit if whole and WHOLE_BASE in test.forecasts else None)
    if forecast.model == BLEND:
        rows.append(forecast)
    elif len(weights) > 1:
        rows.append(Attempt(model=BLEND, status=OK, reason="The cohort's own fits, with the backtest's weights."))
    elif analysis.blends:
        rows.append(skipped(BLEND, "Fewer than two families have a weight."))
    rows.append(Attempt(model=BASELINE, status=OK, reason=f"The baseline: {business.baseline}.", seconds=np.nan))
    measures = _measures(test, forecast.model, choice, analysis.options.uncertainty.level)
    if business.buys_at_will and not analysis.shares:
        choice.warnings = _baseline_warnings(measures, forecast.model, test.metric)
    if not business.buys_at_will and attempts[0].status == SKIPPED:  # too few periods say nothing against the default
        choice.model, choice.tested = attempts[0].model, [attempts[0].model, *choice.tested]
        choice.reason = Note("untested_default", f"The default, though it is untested. {attempts[0].reason}")
        choice = _following_the_whole_base(choice) if analysis.shares else choice
    expected = {name: each.purchases.by_period for name, each in test.forecasts.items()}
    by_period = pd.DataFrame({ACTUAL: test.holdout.purchases.by_period} | expected, test.holdout.period_ends)
    return Benchmark(table=_table(rows, measures), verdict=choice, forecast=forecast, by_period=by_period)


def choose_model(analysis: Analysis, key: str) -> Choice:
    """Take the verdict of a cohort's benchmark.

    Parameters
    ----------
    analysis : Analysis
        With the benchmark.
    key : str
        The cohort's.

    Returns
    -------
    Choice
    """
    cohort, verdict = analysis.plan.cohort(key), analysis.load(Benchmark, key).verdict
    return (
        verdict
        if cohort.split or verdict.reason.code == "own_billing_period"
        else verdict.model_copy(update={"reason": Note("borrowed_choice", cohort.note)})
    )


def _untested(analysis: Analysis, attempts: list[Attempt], whole: Choice, has_holdout: bool) -> Benchmark:
    """The backtest's verdict stands. The quick families are still fitted to all of the cohort's data."""
    quick = [each.name for each in analysis.candidates if not (each.family.tags.is_slow or each.variant.endogenous)]
    changes = {"warnings": [], "tested": [*quick, *whole.shares], "own_share": 0.0 if analysis.shares else 1.0}
    choice = whole.model_copy(update=changes)
    if has_holdout and not analysis.shares:
        text = "No family could be fitted for the holdout test, so the model is untested."
        choice.warnings = [Note("untested", text)]
    return Benchmark(table=_table(attempts, pd.DataFrame()), verdict=choice, forecast=skipped(BLEND))


def _forecast_all(analysis: Analysis, cohort: Cohort, attempts: list[Attempt], holdout: Holdout) -> _Test:
    fits, spend = (
        {each.model: each.fit for each in attempts if each.is_ok},
        analysis.load(TrainingFit, cohort.key, SPEND).attempt,
    )
    test, worth = HoldoutTest(holdout), worth_of(spend.fit if spend.is_ok else None, holdout)
    forecasts = {name: test.forecast(fit, worth) for name, fit in fits.items()}
    return _Test(test, fits, forecasts, worth, analysis.options.holdout.metric)


def _own_weights(test: _Test, whole: Choice, is_shared: bool) -> dict[str, float]:
    """The backtest's weights on the cohort's own fits. Their blend joins the test."""
    members = [name for name in members_among(test.fits) if name in whole.shares]
    if not any(test.fits[name].model.tags.has_attrition for name in members) and is_shared:
        return {}
    weights = {name: whole.shares[name] / sum(whole.shares[each] for each in members) for name in members}
    if len(weights) > 1:
        test.forecasts[BLEND] = test.mixed(weights)
    return weights


def _select(test: _Test, weights: dict[str, float], suited: set[str]) -> Selection:
    """The cohort's own forecast: that blend, unless one family clearly beats it."""
    train, measure, members = test.holdout.holdout.train, test.metric.upper(), members_among(test.fits)
    if not weights:
        return select_family(test.fits, test.losses(eligible(test.fits)), train, test.metric)
    default = BLEND if len(weights) > 1 else next(iter(weights))
    rivals = [name for name in members if name in suited and test.fits[name].model.tags.has_attrition]
    if (winner := choose(test.losses([*rivals, default]), default, train.weights, CLEARLY)) != default:
        return Selection(winner, Note("beats_blend", f"It clearly beats the blend in {measure}."))
    if default == BLEND:
        text = f"The blend is the default, and no single family beats it in {measure} by more than the noise."
        return Selection(BLEND, Note("blend_stands", text))
    if len(members) == 1 and test.fits[default].model.planned_effects:
        return Selection(
            default, Note("follows_calendar", "It alone follows the calendar or panel, which clearly matters.")
        )
    return Selection(default, Note("whole_weight", "It gets all of the blend's weight."))


def _add_whole_base(test: _Test, fit: PurchaseFit) -> Attempt:
    try:
        test.forecasts[WHOLE_BASE] = test.holdout.forecast(fit, test.worth)
    except InputError as error:  # the backtest's sample may have lacked one of the cohort's categories
        return Attempt(model=WHOLE_BASE, status=FAILED, reason=str(error))
    return Attempt(model=WHOLE_BASE, status=OK, reason="The model of all the customers, as it stood at the split.")


def _shrunk(test: _Test, choice: Choice, cohort: Cohort) -> Choice:
    whole, own = (test.forecasts[name].purchases.by_customer for name in (WHOLE_BASE, choice.model))
    if not (share := own_share(test.holdout.purchases.by_customer, whole, own, cohort.is_young)):
        return _following_the_whole_base(choice)
    text = f"Its own fits did better than the whole base's on its holdout, so they get {share:.0%} of the forecast."
    return choice.model_copy(update={"own_share": share, "reason": Note("departs_from_whole_base", text, share=share)})


def _apart(choice: Choice) -> Choice:
    text = f"Its billing period is not the commonest, so its own fits get {GREATEST_SHARE:.0%} of the forecast."
    reason = Note("own_billing_period", text, share=GREATEST_SHARE)
    return choice.model_copy(update={"own_share": GREATEST_SHARE, "reason": reason})


def _following_the_whole_base(choice: Choice) -> Choice:
    reason = Note(
        "follows_whole_base", "It follows the whole base's model, as its own fits are not shown to be better."
    )
    return choice.model_copy(update={"own_share": 0.0, "reason": reason})


def _combined(test: _Test, choice: Choice, whole: PurchaseFit | None) -> Attempt:
    """The cohort's model as it would have been at the split. If that is a blend, it is tested under that name."""
    own, train = {name: test.fits[name] for name in choice.shares}, test.holdout.holdout.train
    share = 1.0 if whole is None else choice.own_share
    if share == 0 and train.is_contractual:
        return Attempt(model=WHOLE_BASE, status=OK, fit=whole)
    if share == 0:
        test.forecasts[BLEND] = test.forecasts[WHOLE_BASE]
        return Attempt(model=BLEND, status=OK, reason="The cohort's forecast, which is the whole base's.", fit=whole)
    if share == 1 and len(own) == 1:
        return skipped(choice.model)
    if share < 1:
        test.forecasts[BLEND] = test.mixed({choice.model: share, WHOLE_BASE: 1 - share})
    fit = combine(own, choice.shares, whole, share, train, choice.reach)
    return Attempt(model=BLEND, status=OK, reason="The cohort's forecast, with the backtest's weights.", fit=fit)


def _measures(test: _Test, chosen: str, choice: Choice, level: float) -> pd.DataFrame:
    holdout = test.holdout.holdout
    measures = tabulate(test.holdout, test.forecasts, default_of(test.fits), test.metric, level)
    weights = {
        name: choice.own_share * each
        for name, each in (choice.shares if choice.own_share < 1 else choice.weights).items()
    }
    if choice.own_share < 1:
        weights[WHOLE_BASE] = 1 - choice.own_share
    return measures.assign(
        chosen=measures.index == chosen,
        weight=pd.Series(weights, dtype=float).where(lambda each: each > 0),
        training_end=f"{holdout.train.end:%Y-%m-%d}",
        holdout_periods=holdout.horizon,
        customers_tested=len(holdout),
        customers_left_out=holdout.new_customers,
    )


def _table(attempts: list[Attempt], measures: pd.DataFrame) -> pd.DataFrame:
    table = pd.DataFrame([_row(each) for each in attempts]).set_index("model").join(measures).reset_index()
    table = table.reindex(columns=[*_FIRST_COLUMNS, *table.columns.drop(_FIRST_COLUMNS, errors="ignore")])
    table = table.astype({"kkt1": "boolean", "kkt2": "boolean", "log_likelihood": float})
    return table.assign(chosen=table["chosen"].eq(True))


def _row(attempt: Attempt) -> dict[str, object]:
    row: dict[str, object] = {"model": attempt.model, "status": attempt.status, "reason": attempt.reason}
    if (fit := attempt.fit) is not None:
        row |= {name: getattr(fit, name) for name in ("log_likelihood", "kkt1", "kkt2", "aic", "bic")}
        row |= {name: value for name, value in fit.diagnostics.items() if name in _OF_SAMPLERS}
    return row | {"seconds": attempt.seconds}


def _failure(attempt: Attempt) -> Note:
    return Note("family_untested", f"{attempt.model} could not be tested. {attempt.reason}", model=attempt.model)


def _baseline_warnings(measures: pd.DataFrame, chosen: str, metric: str) -> list[Note]:
    if not measures.loc[BASELINE, metric] < measures.loc[chosen, metric]:
        return []
    text = "On the holdout, carrying on each customer's past rate did better than the chosen model."
    return [Note("baseline_wins", text)]
