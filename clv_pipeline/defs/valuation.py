"""From each cohort's chosen model to its customers' values."""

from typing import Any

import dagster as dg
import pandas as pd

from clv_pipeline.defs import checks, metadata
from clv_pipeline.defs.holdout import model_choice, recorded
from clv_pipeline.defs.partitions import Shown, cohort_asset
from clv_pipeline.defs.resources import Store
from clv_pipeline.resources.storage import BOOTSTRAP, FAMILIES, FINAL
from clv_pipeline.stages.cohorts import Cohort
from clv_pipeline.stages.fitting import OK, Attempt
from clv_pipeline.stages.new_customers import FIGURES
from clv_pipeline.stages.values import PURCHASES, SPEND
from clv_pipeline.tasks import valuation as tasks

_FINAL_KKT = checks.kkt(lambda refresh: [f"{FINAL}/{PURCHASES}", f"{FINAL}/{SPEND}"])


@cohort_asset("final_fit", "valuation", "Refitting on all the data", [model_choice], [_FINAL_KKT])
def final_fit(store: Store, cohorts: list[Cohort]) -> Shown:
    """The tested families and the spend model, fitted again to all of the cohort's data, and the choice among them."""
    for cohort, _ in store.each(tasks.refit, cohorts):
        yield _recorded_refits(store, cohort) if cohort.fits_itself else {"note": cohort.note}


def _recorded_refits(store: Store, cohort: Cohort) -> dict[str, Any]:
    folder, shown = store.refresh.of(cohort.key), dict[str, Any]()
    outcome, chosen = folder.get(f"{FINAL}/outcome"), folder.get(f"{FINAL}/{PURCHASES}")["model"]
    for name in (each for each in outcome["tried"] if each != chosen):
        recorded(store, cohort, FINAL, f"{FAMILIES}/{name}")
    for role in outcome["roles"]:
        attempt = recorded(store, cohort, FINAL, name := f"{FINAL}/{role}")
        store.tracking.attach(attempt.run_id, folder.fit_file(name), *folder.plot_files(name))
        shown |= metadata.of_attempt(attempt, store.tracking, "" if role == PURCHASES else f"{role}_")
    return shown


@cohort_asset("bootstrap", "valuation", "Bootstrapping", [final_fit])
def bootstrap(store: Store, cohorts: list[Cohort]) -> Shown:
    """The final fits' parameters for customers drawn with replacement. A blend's lead stands in for it."""
    for cohort, _ in store.each(tasks.bootstrap, cohorts):
        yield _recorded_samples(store, cohort) if cohort.fits_itself else {"note": cohort.note}


def _recorded_samples(store: Store, cohort: Cohort) -> dict[str, Any]:
    folder, tracking = store.refresh.of(cohort.key), store.tracking
    outcome = folder.get(f"{BOOTSTRAP}/outcome")
    shown = {"samples": 0, "seconds": outcome["seconds"], "warnings": outcome["warnings"]}
    for role, model in outcome["models"].items():
        table = folder.table(f"{BOOTSTRAP}/{role}")
        run_id = tracking.record(cohort.name, BOOTSTRAP, Attempt(model, OK, "", outcome["seconds"]))
        tracking.log(run_id, {"samples": len(table)} | table.std().add_prefix("std_error.").to_dict())
        spread = pd.DataFrame({"mean": table.mean(), "std_error": table.std()}).reset_index()
        shown |= {"samples": len(table), role: metadata.records(spread)} | metadata.link(tracking, run_id, f"{role}_")
    return shown


@cohort_asset(
    "customer_values", "valuation", "Valuing customers", [final_fit, bootstrap], [checks.VALUED, checks.MONEY]
)
def customer_values(store: Store, cohorts: list[Cohort]) -> Shown:
    """Each customer's P(alive), purchases, revenue and lifetime value, with intervals, and the cohort's totals."""
    refresh = store.refresh
    done = store.compute.map(tasks.value_part, [(refresh, each.key, part) for each, part in refresh.parts(cohorts)])
    for cohort in cohorts:
        files = [next(done) for _ in range(cohort.parts)]
        totals = tasks.add_up(refresh, cohort.key).rename({"p_alive": "active_customers"}).add_prefix("total_")
        model = refresh.of(cohort.parameters_from).get(f"{FINAL}/{PURCHASES}")["model"]
        run_id = store.tracking.record(cohort.name, "values", Attempt(model, OK, cohort.note))
        per_customer = {"customers": cohort.customers, "clv_per_customer": totals["total_clv"] / cohort.customers}
        store.tracking.log(run_id, totals.to_dict() | per_customer)
        yield metadata.of_files(*files) | metadata.figures(**totals) | {"model": model}


@dg.asset(group_name="valuation", deps=[final_fit])
def new_customers(store: dg.ResourceParam[Store]) -> dg.MaterializeResult:
    """What a customer is worth who is yet to be acquired, by kind and start date, from the latest cohort's model."""
    refresh = store.refresh
    latest = {cohort.segment: cohort for cohort in refresh.plan.cohorts}
    found = {cohort.segment: each for cohort, each in store.each(tasks.value_newcomers, [*latest.values()])}
    tables = [table.assign(cohort_split=segment) if segment else table for segment, (table, _) in found.items()]
    table = pd.concat(tables, ignore_index=True)
    refresh.put("new_customer_warnings", list(dict.fromkeys(each for _, own in found.values() for each in own)))
    refresh.put_table("new_customers", table := table[[*table.columns.drop(FIGURES), *FIGURES]])
    shown: dict[str, Any] = {"dagster/row_count": len(table), "values": metadata.records(table.astype({"start": str}))}
    return dg.MaterializeResult(metadata=shown)
