"""The assets `backtest` and `whole_base_fit`."""

from typing import Any

import dagster as dg

from clv_models import workflow
from clv_models.workflow import OK, SPEND, WHOLE, Attempt, Backtest, BacktestFits
from clv_pipeline.outputs import contents
from clv_pipeline.platform.refresh import BACKTEST, TRIAL
from clv_pipeline.steps.cohorts.assets import seasons
from clv_pipeline.steps.shared import metadata, recording
from clv_pipeline.steps.shared.final_plots import plot_final_fits
from clv_pipeline.steps.shared.step import Metadata, step
from clv_pipeline.steps.shared.store import Store
from clv_pipeline.steps.whole_base import tasks


@step("whole_base", deps=[seasons])
def backtest(context: dg.AssetExecutionContext, store: Store) -> Metadata:
    """The families fitted to all customers at several split dates. It gives the weights and the totals' errors."""
    return _backtest(store)


@step("whole_base", deps=[backtest])
def whole_base_fit(context: dg.AssetExecutionContext, store: Store) -> Metadata:
    """The backtest's model and family of spend, fitted to all the data of all customers, and their bootstrap."""
    return _refit(store)


def catch_up(store: Store) -> None:
    """A refresh that was migrated from format 1 has neither, and most of the later steps need them."""
    if not store.refresh.has(Backtest, WHOLE):
        _backtest(store)
        _refit(store)


def _backtest(store: Store) -> dict[str, Any]:
    refresh, tracking, names = store.refresh, store.tracking, workflow.backtest_names(store.refresh)
    with store.step("backtest", "Backtesting the whole base", total=len(names) + 1) as report:
        for done, _ in enumerate(store.compute.map(tasks.backtest_model, [(refresh, name) for name in names]), 1):
            report(done)
        store.compute.run(tasks.backtest, refresh)
        store.compute.run(tasks.plot_backtest, refresh)
        result, plots = refresh.load(Backtest, WHOLE), refresh.of(WHOLE).plots(BACKTEST)
        rows, verdict = result.table.to_dict("records"), result.verdict
        _record_trials(store, names, rows)
        run_id = tracking.record(
            refresh.plan.whole.name,
            BACKTEST,
            Attempt(model=verdict.model, status=OK, reason=verdict.reason),
            next((row for row in rows if row["chosen"]), {})
            | {f"weight.{name}": each for name, each in verdict.shares.items()},
            recording.as_files(plots),
        )
    shown = {"model": verdict.model, "weights": verdict.shares, SPEND: result.spend} | metadata.link(tracking, run_id)
    if "deciles" in plots:
        shown |= metadata.shown_table("backtest", result.table, contents.BACKTEST)
        shown["deciles"] = metadata.image(plots["deciles"])
    return shown


def _record_trials(store: Store, names: list[str], rows: list[dict[str, Any]]) -> None:
    """A run for each model. Its steps are the split dates in their order, each with the date as a number."""
    refresh = store.refresh
    measures, plots = {(row["training_end"], row["model"]): row for row in rows}, refresh.of(WHOLE).plots(TRIAL)
    for name in names:
        attempts = refresh.load(BacktestFits, WHOLE, name).attempts
        steps = [
            (attempts[split], {"split": int(split[:10].replace("-", "")), **measures.get((split[:10], name), {})})
            for split in sorted(attempts)
        ]
        files = recording.as_files({"holdouts": plots.get(name)})
        store.tracking.record_steps(refresh.plan.whole.name, TRIAL, steps, files)


def _refit(store: Store) -> dict[str, Any]:
    refresh, whole = store.refresh, store.refresh.plan.whole
    with store.step("whole_base_fit", "Fitting the whole base", refresh.uses_whole_base):
        if not refresh.uses_whole_base:
            return {"note": "Each cohort has a model of its own, so none needs a fit to the whole base."}
        store.compute.run(tasks.refit, refresh)
        store.compute.run(plot_final_fits, refresh, WHOLE)
        shown = recording.final_fits(store, whole)
        store.compute.run(tasks.bootstrap, refresh)
        return shown | recording.samples(store, whole)
