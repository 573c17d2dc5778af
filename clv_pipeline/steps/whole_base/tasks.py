"""The library's steps for the whole base, with their results and plots stored."""

import clv_models as clv
from clv_models import workflow
from clv_models.workflow import ACTUAL, SPEND, WHOLE
from clv_pipeline.outputs.rendering import highlighted, rendered
from clv_pipeline.platform.refresh import BACKTEST, TRIAL, Refresh


def backtest_model(refresh: Refresh, name: str) -> None:
    refresh.save(workflow.backtest_model(refresh, name), WHOLE, name)


def backtest(refresh: Refresh) -> None:
    refresh.save(workflow.backtest_whole_base(refresh), WHOLE)


def plot_backtest(refresh: Refresh) -> None:
    titles = {each.name: each.title for each in refresh.candidates}
    titles |= {f"{SPEND}.{name}": family.title for name, family in clv.families(SPEND).items()}
    for totals, measure in zip(workflow.backtest_totals(refresh), ("Purchases", "Spend"), strict=True):
        if len(totals.columns) > 1:
            actual, title = totals.pop(ACTUAL), f"{measure} in each holdout"
            figure = clv.plots.comparison(totals, actual, title=title, x="Split date", y=measure, named={})
            refresh.of(WHOLE).put_plots(TRIAL, highlighted(figure, {name: titles[name] for name in totals}))

    if (result := refresh.load(workflow.Backtest, WHOLE)).deciles is None:
        return
    (split, forecast), *_ = result.forecasts.items()
    has_revenue = result.table["actual_revenue"].notna().any()
    figures = clv.plots.of_holdout(forecast.fit, refresh.backtest_holdouts()[split], label="Forecast", detailed=False)
    figures["deciles"] = clv.plots.deciles(result.deciles, "Revenue" if has_revenue else "Purchases")
    refresh.of(WHOLE).put_plots(BACKTEST, rendered(figures))


def refit(refresh: Refresh) -> None:
    refresh.save(workflow.refit_whole_base(refresh), WHOLE)


def bootstrap(refresh: Refresh) -> None:
    refresh.save(workflow.bootstrap_cohort(refresh, WHOLE), WHOLE)
