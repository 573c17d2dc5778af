"""The whole base's backtest: it weights the families, picks the spend model, and measures the forecast's errors."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from clv_models.blending.blend import Blend
from clv_models.blending.weights import Trial, kinds_of, learn_weights, members_among
from clv_models.customers.base import Holdout
from clv_models.evaluation.selection import CLEARLY, LOSSES, choose, eligible, select_family
from clv_models.notes import Note
from clv_models.predictive.totals import ModelError
from clv_models.purchases.fit import PurchaseFit
from clv_models.workflow import backtest_measures as measures
from clv_models.workflow.analysis import Analysis
from clv_models.workflow.backtest_fits import whole_base_candidates
from clv_models.workflow.candidates import spend_models, suited_to
from clv_models.workflow.options import BLEND
from clv_models.workflow.plan import WHOLE
from clv_models.workflow.results import OK, SPEND, Attempt, Backtest, BacktestFits, Choice

_LARGE_BIAS = 0.10


@dataclass(frozen=True)
class _Window:
    """What could be fitted at one split date, with each model's forecast by customer."""

    holdout: Holdout
    fits: dict[str, PurchaseFit]
    purchases: dict[str, np.ndarray]
    spend: dict[str, np.ndarray]


def backtest_whole_base(analysis: Analysis) -> Backtest:
    """Weight the families by their forecasts at the split dates, pick the spend model, and measure the errors.

    Parameters
    ----------
    analysis : Analysis
        With the result of `backtest_model` for each of `backtest_names`.

    Returns
    -------
    Backtest

    Notes
    -----
    With two years of data or more, a holdout is the horizon, or the whole years in half the log if that is less. The
    split dates are a holdout and half a holdout before the end, and two earlier anniversaries of the end. With less, a
    holdout is the horizon, or a third of the log if that is less, and the dates are half, one, and one and a half
    holdouts before the end. A date needs 30 repeat buyers before it, and a year or a third of the log. Of a larger
    base, 50,000 customers take part.

    The weights are found in three steps:

    1. A family's error is that of each customer's purchases, valued at their expected amount. The amount counts as at
       most three times the mean, or a few large customers would decide.
    2. A family is *sound* if its squared error is within 10% of that of the best family with attrition.
    3. The weights w minimise the squared error, relative to the best family's, plus κ‖w − w₀‖². Here w₀ is the plain
       average of the sound families, and κ is 0.1 + 10/customers. Families with the same forecast count as one, and
       weights under 5% are dropped.

    Some families would distort a lifetime value, so they are held back:

    - The NBD, the hiatus rule and endogeneity corrections are never members, nor is a family that no longer suits the
      data.
    - Nobody leaves in the recent rate. It gets at most a third of the weight, and counts in full only as far ahead as
      it was tested. After that it goes on only for those whom the other members think alive, and fades with them.
    - BG/NBD's one-time buyers never leave. Unless ``families`` names it, it is a member only where its error is the
      least.
    - Where an effect of a calendar or panel is three standard errors from 0, only the families that see it are members.

    Where ``families`` leaves the blend out, Pareto/NBD stays unless another model's gain exceeds its standard error.
    That choice goes by RMSE, as MAE rewards forecasting zero. The option ``metric`` changes it, but not the blend's
    weights.

    Recent spend stands, unless the Poisson deviance of gamma-gamma or of the customer's own mean is lower by three
    standard errors.

    For subscriptions, the shifted beta-geometric stays unless another family's likelihood is higher by what BIC asks of
    its further parameters, counted as at least one. It also gives way to a holdout error that is lower by three
    standard errors, and no higher at the other dates.
    """
    windows, spend_names = _windows(analysis), [each.name for each in spend_models(analysis.options)]
    if not windows:
        reason = Note("untested_default", "The default, as there is no holdout test.")
        untested = Note("untested", "Too little data for a holdout test: the model is untested.")
        verdict = Choice(model=analysis.candidates[0].name, reason=reason, warnings=[untested])
        return Backtest(verdict=verdict, spend=spend_names[0], table=pd.DataFrame())
    spend = _best_spend(list(windows.values()), spend_names)
    trials = {split: _trial(each, spend) for split, each in windows.items()}
    verdict = _verdict(analysis, next(iter(windows.values())), list(trials.values()))
    forecasts = {split: fit for split, each in windows.items() if (fit := _forecast(each, verdict)) is not None}
    tested = [trials[split] for split in forecasts]
    result = Backtest(
        verdict=verdict,
        spend=spend,
        table=measures.by_model(trials, verdict, {split: each.holdout for split, each in windows.items()}),
        forecasts={split: Attempt(model=verdict.model, status=OK, fit=fit) for split, fit in forecasts.items()},
        purchases_error=_error(tested, verdict, analysis, of_revenue=False),
        revenue_error=_error(tested, verdict, analysis, of_revenue=True),
    )
    main = next(iter(windows))
    holdout, trial = windows[main].holdout, trials[main]
    result.deciles = measures.deciles(trial, verdict.shares)
    result.by_year = measures.by_year(forecasts[main], holdout, trial)
    result.table = measures.with_incidence(
        result.table, forecasts, {split: windows[split].holdout for split in forecasts}
    )
    if analysis.business.buys_at_will:
        result.drift = measures.rate_drift(forecasts[main], holdout, analysis.options.uncertainty.level)
    verdict.warnings += _bias_warnings(result.table)
    return result


def _windows(analysis: Analysis) -> dict[str, _Window]:
    """Those at which a family could be fitted, and after which anything was bought."""
    purchases = {each.name: analysis.load(BacktestFits, WHOLE, each.name) for each in whole_base_candidates(analysis)}
    spend = {}
    if analysis.business.buys_at_will:
        names = [each.name for each in spend_models(analysis.options)]
        spend = {name: analysis.load(BacktestFits, WHOLE, f"{SPEND}.{name}") for name in names}
    windows = {}
    for split, holdout in analysis.backtest_holdouts().items():
        expected, amounts = (
            {
                name: each.forecasts[split]["expected"].to_numpy()
                for name, each in fits.items()
                if split in each.forecasts
            }
            for fits in (purchases, spend)
        )
        if expected and holdout._log.totals.events.any():
            fits = {name: purchases[name].attempts[split].fit for name in expected}
            windows[split] = _Window(holdout, fits, expected, amounts)
    return windows


def _best_spend(windows: list[_Window], names: list[str]) -> str:
    """The first, unless another foresees clearly better what was spent on the purchases that came.

    The loss is Poisson's deviance. It weights by money, as a budget does, but one large order can't decide it.
    """
    names = [name for name in names if all(name in each.spend for each in windows)] or names[:1]
    if len(names) == 1:
        return names[0]
    by_window = []
    for window in windows:
        actual = window.holdout.to_frame()
        expected = pd.DataFrame(window.spend, actual.index)[names].mul(actual["purchases"], axis=0)
        by_window.append(expected.apply(lambda each, paid=actual["spend"]: special.kl_div(paid, each)))
    losses = pd.concat(by_window).replace(np.inf, np.nan).dropna().groupby(level=0).sum()
    return choose({name: losses[name].to_numpy() for name in names}, names[0], np.ones(len(losses)), CLEARLY)


def _trial(window: _Window, spend: str) -> Trial:
    train = window.holdout.train
    prices = train._prices_within(window.holdout.horizon)
    amounts = prices if prices is not None else window.spend.get(spend, next(iter(window.spend.values()), None))
    return Trial.of(window.holdout, window.purchases, amounts)


def _verdict(analysis: Analysis, main: _Window, trials: list[Trial]) -> Choice:
    reach = max(each.horizon for each in trials)
    suited = suited_to(analysis.backtest_base(), analysis.candidates, main.fits) if analysis.blends else set()
    members = members_among({name: fit for name, fit in main.fits.items() if name in suited})
    if members:
        shared = [each.of_families(members) for each in trials]
        staying, only_if_best = kinds_of({name: main.fits[name].model for name in members})
        if analysis.options.models.families == "all":
            only_if_best += [name for name in members if main.fits[name].model.tags.is_long_lived]
        weights = learn_weights(shared, staying, only_if_best)
        dates = "1 split date" if len(trials) == 1 else f"{len(trials)} split dates"
        reason = Note("weighted_by_backtest", f"The weights come from the whole base's backtest at {dates}.")
        model = BLEND if len(weights) > 1 else next(iter(weights))
        return Choice(model=model, reason=reason, weights=weights, tested=list(weights), reach=reach)
    metric, default = analysis.options.holdout.metric, analysis.candidates[0].name
    losses = {name: LOSSES[metric](main.purchases[name] - trials[0].actual) for name in eligible(main.fits)}
    others = [
        {
            name: np.average(LOSSES[metric](own - each.actual), weights=each.weights)
            for name, own in each.predicted.items()
        }
        for each in trials[1:]
    ]
    name, reason = select_family(main.fits, losses, main.holdout.train, metric, others)
    if not analysis.business.buys_at_will and default not in main.fits:  # too few periods say nothing against it
        name, reason = default, Note("untested_default", "The default, though it is untested.")
    return Choice(model=name, reason=reason, tested=list(dict.fromkeys([name, *losses])), reach=reach)


def _forecast(window: _Window, verdict: Choice) -> PurchaseFit | None:
    """The model as it would have been at that date, from those of its members that could be fitted then."""
    if not (fits := {name: window.fits[name] for name in verdict.shares if name in window.fits}):
        return next(iter(window.fits.values())) if verdict.model != BLEND else None
    if len(fits) == 1:
        return next(iter(fits.values()))
    weights = {name: verdict.shares[name] for name in fits}
    return replace(Blend.of(fits, weights, window.holdout.train, verdict.reach), data=None)


def _error(trials: list[Trial], verdict: Choice, analysis: Analysis, of_revenue: bool) -> ModelError:
    log_errors, noise = zip(*(each.total_error(verdict.shares, of_revenue) for each in trials), strict=True)
    if not analysis.business.buys_at_will:
        return ModelError.of(log_errors, noise, contractual=True)
    return ModelError.of_backtest(log_errors, noise, analysis.years)


def _bias_warnings(table: pd.DataFrame) -> list[Note]:
    chosen = table[table["chosen"]]
    measure = "revenue" if chosen["actual_revenue"].gt(0).any() else "purchases"
    bias = float(chosen[f"expected_{measure}"].sum() / chosen[f"actual_{measure}"].sum() - 1)
    if not abs(bias) > _LARGE_BIAS:
        return []
    where = "In the backtest" if len(chosen) == 1 else f"Over the backtest's {len(chosen)} tests together"
    text = f"{where}, the forecast of total {measure} was {abs(bias):.0%} too {'high' if bias > 0 else 'low'}."
    return [Note("holdout_bias", text, bias=bias, share=min(abs(bias), 1.0))]
