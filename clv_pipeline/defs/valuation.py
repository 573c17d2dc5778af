"""From each cohort's chosen model to its customers' values, and the report."""

import time
from dataclasses import replace
from typing import Any

import dagster as dg
import pandas as pd

from clv_pipeline import progress
from clv_pipeline.defs import checks, metadata
from clv_pipeline.defs.holdout import model_choice
from clv_pipeline.defs.partitions import cohort_asset
from clv_pipeline.defs.resources import Store
from clv_pipeline.report.publish import publish
from clv_pipeline.report.results import gather
from clv_pipeline.resources.storage import BOOTSTRAP, FAMILIES, FINAL
from clv_pipeline.stages import cautions, final, fitting, pictures, plausibility, uncertainty, values
from clv_pipeline.stages.cohorts import Cohort
from clv_pipeline.stages.new_customers import FIGURES, value_new_customers
from clv_pipeline.stages.seasons import ALL_DATA
from clv_pipeline.stages.values import PURCHASES, SPEND

_FINAL_KKT = checks.kkt(lambda refresh: [f"{FINAL}/{PURCHASES}", f"{FINAL}/{SPEND}"])


@cohort_asset("final_fit", "valuation", "Refitting on all the data", [model_choice], [_FINAL_KKT])
def final_fit(store: Store, cohort: Cohort) -> dict[str, Any]:
    """The tested families and the spend model, fitted again to all of the cohort's data, and the choice among them."""
    if not cohort.fits_itself:
        return {"note": cohort.note}
    refresh, tracking = store.refresh, store.tracking
    folder, base, settings = refresh.of(cohort.key), refresh.base(cohort), refresh.settings
    valued = [refresh.base(each, everybody=True) for each in refresh.plan.cohorts if each.parameters_from == cohort.key]
    refits = final.refit_purchases(
        base, valued, refresh.candidates, refresh.choice(cohort), refresh.pattern(ALL_DATA), cohort.term, settings
    )
    purchases = refits.chosen
    for name, attempt in refits.families.items():
        folder.put_attempt(f"{FAMILIES}/{name}", attempt)
        if name != purchases.model and attempt.status != fitting.SKIPPED:
            tracking.record(refresh, cohort.name, FINAL, attempt)
    spend, spend_notes = fitting.refit_spend(base, valued, settings)
    attempts = {PURCHASES: purchases} | ({} if spend is None else {SPEND: spend})

    shown: dict[str, Any] = {}
    for role, attempt in attempts.items():
        run_id = tracking.record(refresh, cohort.name, FINAL, attempt)
        folder.put_attempt(f"{FINAL}/{role}", attempt := replace(attempt, run_id=run_id))
        maps = pictures.value_plots(attempt.fit, base, settings) if role == PURCHASES else {}
        plots = folder.put_plots(FINAL, pictures.fit_plots(final.plainest_of(attempt).fit, base) | maps)
        tracking.attach(run_id, folder.fit_file(f"{FINAL}/{role}"), *plots)
        shown |= metadata.of_attempt(attempt, tracking, "" if role == PURCHASES else f"{role}_")
    train = base if (holdout := refresh.holdout(cohort)) is None else holdout.train
    warnings = cautions.reach_warnings(purchases.fit, base, settings) + cautions.training_warnings(base, train)
    families = [name for name, attempt in refits.families.items() if attempt.status == fitting.OK]
    outcome = {"roles": list(attempts), "families": families, "notes": refits.notes + spend_notes, "warnings": warnings}
    folder.put(f"{FINAL}/outcome", outcome)
    return shown


@cohort_asset("bootstrap", "valuation", "Bootstrapping", [final_fit])
def bootstrap(store: Store, cohort: Cohort) -> dict[str, Any]:
    """The final fits' parameters for customers drawn with replacement. A blend's lead stands in for it."""
    if not cohort.fits_itself:
        return {"note": cohort.note}
    refresh, tracking = store.refresh, store.tracking
    folder = refresh.of(cohort.key)
    attempts = {role: final.lead_of(attempt) for role, attempt in refresh.final_attempts(cohort).items()}
    fits = {role: attempt.fit for role, attempt in attempts.items()}
    started = time.perf_counter()
    samples, warnings = uncertainty.bootstrap(fits, refresh.base(cohort), cohort.name, refresh.settings)
    seconds = time.perf_counter() - started

    shown: dict[str, Any] = {"samples": len(samples.get(PURCHASES, ())), "seconds": seconds, "warnings": warnings}
    for role, table in samples.items():
        folder.put_table(f"{BOOTSTRAP}/{role}", table)
        run_id = tracking.record(
            refresh, cohort.name, BOOTSTRAP, fitting.Attempt(attempts[role].model, fitting.OK, "", seconds)
        )
        tracking.log(run_id, {"samples": len(table)} | table.std().add_prefix("std_error.").to_dict())
        spread = pd.DataFrame({"mean": table.mean(), "std_error": table.std()}).reset_index()
        shown |= {role: metadata.records(spread), f"{role}_mlflow_run": dg.MetadataValue.url(tracking.url(run_id))}
    folder.put(f"{BOOTSTRAP}/outcome", {"roles": list(samples), "warnings": warnings})
    return shown


@cohort_asset(
    "customer_values", "valuation", "Valuing customers", [final_fit, bootstrap], [checks.VALUED, checks.MONEY]
)
def customer_values(store: Store, cohort: Cohort) -> dict[str, Any]:
    """Each customer's P(alive), purchases, revenue and lifetime value, with intervals, and the cohort's totals."""
    refresh = store.refresh
    folder, source = refresh.of(cohort.key), refresh.of(cohort.parameters_from)
    attempts, base = refresh.final_attempts(cohort), refresh.base(cohort, everybody=True)
    fits = {role: attempt.fit for role, attempt in attempts.items()}
    history = values.history_of(base, folder.dataset(), cohort.name, attempts[PURCHASES].model, refresh.settings)
    samples = {role: source.table(f"{BOOTSTRAP}/{role}") for role in source.get(f"{BOOTSTRAP}/outcome")["roles"]}
    notes = [cohort.note, *source.get(f"{FINAL}/outcome")["notes"]]
    found = values.value_customers(fits, samples, base, history, notes, refresh.settings)
    table, lending = found.customers, refresh.cohort(cohort.parameters_from)
    sums = table[values.TOTALS].sum(min_count=1)
    families = {name: attempt.fit for name, attempt in refresh.family_attempts(cohort).items()}
    by_family = values.totals_by_family(families, fits, base, sums, refresh.settings)
    choice = refresh.choice(lending)
    credible = uncertainty.credible_families(families, choice, refresh.is_contractual)
    seed = uncertainty.cohort_seed(cohort.name, refresh.settings)
    totals = uncertainty.draw_totals(
        found.by_sample, found.variances, by_family, credible, choice, refresh.settings, seed
    )
    folder.put_table("values", table)
    folder.put_table("totals_by_family", by_family)
    folder.put_table("totals", totals.assign(p_alive=totals["p_alive"].clip(upper=len(table))))
    lender = refresh.base(lending)
    misfit = [] if cohort.fits_itself else plausibility.borrowing_warnings(fits, base, lender)
    folder.put("value_warnings", misfit + plausibility.unpaid_warnings(table))
    return (
        metadata.of_table(table) | metadata.figures(**sums.add_prefix("total_")) | {"model": attempts[PURCHASES].model}
    )


@dg.asset(group_name="valuation", deps=[final_fit])
def new_customers(store: dg.ResourceParam[Store]) -> dg.MaterializeResult:
    """What a customer is worth who is yet to be acquired, by kind and start date, from the latest cohort's model."""
    refresh, tables, warnings = store.refresh, [], []
    for segment, latest in {cohort.segment: cohort for cohort in refresh.plan.cohorts}.items():
        source = refresh.cohort(latest.parameters_from)
        chosen, dataset = refresh.final_attempts(source)[PURCHASES], refresh.of(source.key).dataset()
        table, problems = value_new_customers(chosen.fit, refresh.base(source), dataset, refresh.settings)
        warnings += problems
        table.insert(0, "from_cohort", source.name)
        table.insert(1, "model", chosen.model)
        tables.append(table.assign(segment=segment) if segment else table)
    table = pd.concat(tables, ignore_index=True)
    refresh.put("new_customer_warnings", list(dict.fromkeys(warnings)))
    refresh.put_table("new_customers", table := table[[*table.columns.drop(FIGURES), *FIGURES]])
    return dg.MaterializeResult(
        metadata=metadata.of_table(table) | {"values": metadata.records(table.astype({"start": str}))}
    )


@dg.asset(group_name="valuation", deps=[customer_values, new_customers])
def report(context: dg.AssetExecutionContext, store: dg.ResourceParam[Store]) -> dg.MaterializeResult:
    """The output files and `report.html` for all cohorts, published together as `reports/latest`."""
    progress.report("Writing the report", 0, 1)
    refresh, tracking = store.refresh, store.tracking
    results = gather(refresh, context.run.run_id)
    snapshot = publish(results, store.workspace)
    refresh.put("published", snapshot.name)
    refresh.remove_earlier()

    run_id = refresh.get("mlflow")
    tracking.log(run_id, results.summary)
    tracking.attach(
        run_id, *(snapshot / name for name in ("report.html", "summary.json", "benchmark.csv", "parameters.csv"))
    )
    tracking.end(run_id, succeeded=True)
    progress.report("Writing the report", 1, 1)
    return dg.MaterializeResult(
        metadata=metadata.of_table(results.customers)
        | {name: value for name, value in results.summary.items() if name.startswith("total_") or name == "warnings"}
        | {
            "report": dg.MetadataValue.path(snapshot / "report.html"),
            "mlflow_run": dg.MetadataValue.url(tracking.url(run_id)),
        }
    )
