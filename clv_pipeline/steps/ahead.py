"""The tasks of the assets to come, and what each needs.

Dagster takes one asset after the other. Workers would stand idle at the end of each, so they start on the next ones'
tasks as soon as the results that those read are there. An asset then finds its tasks done or under way.
"""

from collections.abc import Callable, Collection, Sequence
from typing import Any

from clv_models.workflow import WHOLE, Cohort, backtest_names, compile_family, uncompiled_families
from clv_pipeline.platform.compute import Job, Schedule
from clv_pipeline.platform.refresh import Refresh
from clv_pipeline.steps.cohorts import tasks as forming
from clv_pipeline.steps.holdout import tasks as holdout
from clv_pipeline.steps.shared.final_plots import plot_final_fits
from clv_pipeline.steps.valuation import tasks as valuation
from clv_pipeline.steps.whole_base import tasks as whole_base
from clv_pipeline.steps.whole_business import tasks as whole_business

_BEFORE_THE_FAMILIES = ("orders", "cohorts", "seasons", "backtest", "whole_base_fit")
_AFTER_THE_FAMILIES = (
    *("fit_spend", "holdout_benchmark", "model_choice", "final_fit", "bootstrap", "customer_values", "new_customers"),
    *("business", "changes", "report"),
)


def assets_of(refresh: Refresh) -> list[str]:
    """Those that have work in a whole refresh."""
    families = dict.fromkeys(f"fit_{each.group}" for each in refresh.candidates)
    return [*_BEFORE_THE_FAMILIES, *families, *_AFTER_THE_FAMILIES]


def schedule(refresh: Refresh, assets: Collection[str], cohorts: Sequence[Cohort]) -> Schedule:
    """The tasks of these assets, for these cohorts."""
    jobs: dict[Job, Sequence[Job]] = {}

    def job(task: Callable[..., object], *arguments: Any) -> Job:
        return Job(task, (refresh, *arguments))

    def add(asset: str, new: Job, *needs: Job) -> Job:
        if asset in assets:
            jobs[new] = needs
        return new

    seasons = add("seasons", job(forming.find_seasons))
    # Left to their tasks, the workers would each compile the same kernels at once.
    for name in uncompiled_families({each.variant.family for each in refresh.candidates if not each.skipped}):
        add("backtest", Job(compile_family, (name,)))
    add("seasons", job(forming.plot_base), seasons)
    trials = [add("backtest", job(whole_base.backtest_model, name), seasons) for name in backtest_names(refresh)]
    backtest = add("backtest", job(whole_base.backtest), *trials)
    whole_fit, whole_samples = job(whole_base.refit), job(whole_base.bootstrap)
    if refresh.uses_whole_base:
        add("whole_base_fit", whole_fit, backtest)
        add("whole_base_fit", whole_samples, whole_fit)
        add("whole_base_fit", job(plot_final_fits, WHOLE), whole_fit)
    add("backtest", job(whole_base.plot_backtest), backtest)
    arrivals = add("business", job(whole_business.forecast_acquisition), seasons)

    keys = [each.key for each in sorted(cohorts, key=lambda each: -each.customers)]
    for key in keys:
        fits = [
            add(f"fit_{each.group}", job(holdout.fit_candidate, key, each.name), seasons) for each in refresh.candidates
        ]
        spend = add("fit_spend", job(holdout.fit_spend, key), backtest)
        add("holdout_benchmark", job(holdout.benchmark, key), *fits, spend, backtest)
    for key in keys:
        tested = job(holdout.benchmark, key)
        add("holdout_benchmark", job(holdout.plot_benchmark, key), tested)
        chosen = add("model_choice", job(holdout.choose_model, key), tested)
        add("final_fit", job(valuation.refit, key), chosen, whole_fit)
    for key in keys:
        add("final_fit", job(plot_final_fits, key), job(valuation.refit, key))
        add("bootstrap", job(valuation.bootstrap, key), job(valuation.refit, key), whole_samples)
    add("business", job(whole_business.backtest), backtest)
    finals = [job(valuation.refit, key) for key in keys]
    add("new_customers", job(valuation.value_new_customers), *finals, whole_fit)
    for cohort in map(refresh.plan.cohort, keys):
        fits = [job(valuation.refit, cohort.parameters_from), whole_fit]
        samples = [job(valuation.bootstrap, cohort.parameters_from), whole_samples]
        for part in range(cohort.parts):
            add("customer_values", job(valuation.value_part, cohort.key, part), backtest, *fits, *samples)
    for cohort in map(refresh.plan.cohort, keys):
        final = job(valuation.refit, cohort.parameters_from)
        add("customer_values", job(valuation.diagnose, cohort.key), backtest, final, whole_fit)
    for cohort, part in refresh.plan.parts(list(map(refresh.plan.cohort, keys))):
        values = job(valuation.value_part, cohort.key, part)
        add("business", job(whole_business.follow_part, cohort.key, part), values, arrivals)
    return jobs
