"""The library's steps up to the choice of model, with their results and plots stored."""

import clv_models as clv
from clv_models import workflow
from clv_models.workflow import ACTUAL, BLEND, SPEND, TrainingFit
from clv_pipeline.outputs.rendering import highlighted, rendered
from clv_pipeline.platform.refresh import HOLDOUT, Refresh

# More lines than these can't be told apart.
_MOST_LINES = 6
_MOST_PLOTTED = 10_000


def fit_candidate(refresh: Refresh, key: str, name: str) -> None:
    refresh.save(workflow.fit_candidate(refresh, key, name), key, name)


def fit_spend(refresh: Refresh, key: str) -> None:
    refresh.save(workflow.fit_spend(refresh, key), key, SPEND)


def benchmark(refresh: Refresh, key: str) -> None:
    refresh.save(workflow.benchmark_cohort(refresh, key), key)


def choose_model(refresh: Refresh, key: str) -> None:
    refresh.save(workflow.choose_model(refresh, key), key)


def plot_benchmark(refresh: Refresh, key: str) -> None:
    """A plot takes far longer than a fit. The chosen model gets them all, and each other one its line in one plot."""
    result, holdout = refresh.load(workflow.Benchmark, key), refresh.holdout(refresh.plan.cohort(key))
    if result.by_period is None or holdout is None:
        return
    titles = {each.name: each.title for each in refresh.candidates}
    titles |= {BLEND: clv.Blend.title, workflow.WHOLE_BASE: "Whole base"}
    attempts = [*(refresh.load(TrainingFit, key, each.name).attempt for each in refresh.candidates), result.forecast]
    expected, actual = result.by_period.drop(columns=ACTUAL), result.by_period[ACTUAL]
    figure = clv.plots.comparison(expected, actual, title="The holdout", y="Purchases in the period", named={})
    fitted = {each.model: titles[each.model] for each in attempts if each.fit is not None}
    refresh.of(key).put_plots(f"{HOLDOUT}/families", highlighted(figure, fitted))

    fits, table = {each.model: each.fit for each in attempts if each.is_ok}, result.table
    best = list(table[table["model"].isin(fits)].sort_values(["chosen", "rmse"], ascending=[False, True])["model"])
    spend, holdout = refresh.load(TrainingFit, key, SPEND).attempt, holdout.sample(_MOST_PLOTTED)
    figures = clv.plots.of_holdout(
        fits[best[0]], holdout, spend=spend.fit if spend.is_ok else None, label=titles[best[0]]
    )
    shown = {name: titles[name] for name in fits if name in best[:_MOST_LINES]}
    if refresh.business.buys_at_will:
        figures["tracking_cumulative"] = clv.plots.comparison(
            expected[list(shown)].cumsum(),
            actual.cumsum(),
            title="Cumulative repeat purchases",
            y="Purchases",
            named=shown,
        )
    else:
        figures |= clv.plots.of_comparison({title: fits[name] for name, title in shown.items()}, holdout)
    refresh.of(key).put_plots(f"{HOLDOUT}/{best[0]}", rendered(figures))
