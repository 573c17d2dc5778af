"""The assets `final_fit`, `bootstrap`, `customer_values` and `new_customers`."""

from collections.abc import Iterable, Iterator

import dagster as dg

from clv_models import workflow
from clv_models.workflow import OK, Attempt, Cohort, FinalFits
from clv_pipeline.platform.records import Audit
from clv_pipeline.platform.refresh import Refresh
from clv_pipeline.steps.holdout.assets import model_choice
from clv_pipeline.steps.shared import metadata, recording
from clv_pipeline.steps.shared.checks import Check, kkt
from clv_pipeline.steps.shared.final_plots import plot_final_fits
from clv_pipeline.steps.shared.step import Metadata, Shown, cohort_step, step
from clv_pipeline.steps.shared.store import Store
from clv_pipeline.steps.valuation import tasks
from clv_pipeline.steps.whole_base.assets import catch_up, whole_base_fit


def _final_attempts(refresh: Refresh, key: str) -> Iterable[Attempt]:
    return refresh.load(FinalFits, key).by_role.values() if refresh.has(FinalFits, key) else ()


def _audits(refresh: Refresh) -> Iterator[tuple[str, Audit]]:
    for cohort, part in refresh.plan.parts():
        if refresh.has(Audit, cohort.key, str(part)):
            yield cohort.name, refresh.load(Audit, cohort.key, str(part))


_VALUED = Check(
    "every_customer_valued",
    "Each customer has one row, with figures that are finite and not negative.",
    lambda refresh: (f"{cohort}: {each}" for cohort, audit in _audits(refresh) for each in audit.unvalued),
)
_MONEY = Check(
    "money_conserved",
    "The customers' revenue adds up to the orders'.",
    lambda refresh: (f"{cohort}: {each}" for cohort, audit in _audits(refresh) for each in audit.money_lost),
)


@cohort_step(
    "final_fit",
    "valuation",
    "Refitting on all the data",
    deps=[model_choice, whole_base_fit],
    checks=[kkt(_final_attempts)],
)
def final_fit(store: Store, cohorts: list[Cohort]) -> Shown:
    """The tested families, refitted to all of the cohort's data, and the blend of those with the whole base's model."""
    catch_up(store)
    for cohort in store.each(plot_final_fits, list(store.each(tasks.refit, cohorts))):
        yield recording.final_fits(store, cohort) if cohort.fits_itself else {"note": cohort.note}


@cohort_step("bootstrap", "valuation", "Bootstrapping", deps=[final_fit])
def bootstrap(store: Store, cohorts: list[Cohort]) -> Shown:
    """The final fits' parameters for customers drawn with replacement. One member of a blend stands in for it."""
    for cohort in store.each(tasks.bootstrap, cohorts):
        yield recording.samples(store, cohort) if cohort.fits_itself else {"note": cohort.note}


@cohort_step("customer_values", "valuation", "Valuing customers", deps=[final_fit, bootstrap], checks=[_VALUED, _MONEY])
def customer_values(store: Store, cohorts: list[Cohort]) -> Shown:
    """Each customer's P(alive), purchases, revenue and lifetime value, with intervals, and the cohort's totals."""
    catch_up(store)
    refresh = store.refresh
    done = store.compute.map(
        tasks.value_part, [(refresh, each.key, part) for each, part in refresh.plan.parts(cohorts)]
    )
    for cohort in store.each(tasks.diagnose, cohorts):
        files = []
        for part in range(cohort.parts):
            next(done)
            files.append(refresh.part(cohort.key, part).table_file("values"))
        refresh.save(result := workflow.add_up_cohort(refresh, cohort.key), cohort.key)
        totals = result.as_series().rename({"p_alive": "active_customers"}).add_prefix("total_")
        model = refresh.final_fits(cohort).purchases.model
        per_customer = {"customers": cohort.customers, "clv_per_customer": totals["total_clv"] / cohort.customers}
        attempt = Attempt(model=model, status=OK, reason=cohort.note)
        store.tracking.record(cohort.name, "values", attempt, totals.to_dict() | per_customer)
        yield metadata.of_customers(*files) | metadata.figures(**totals) | {"model": model}


@step("valuation", deps=[final_fit])
def new_customers(context: dg.AssetExecutionContext, store: Store) -> Metadata:
    """What a customer is worth who is yet to be acquired, by kind and start date, from the latest cohort's model."""
    with store.step("new_customers", "Valuing new customers"):
        store.compute.run(tasks.value_new_customers, store.refresh)
    table = store.refresh.load(workflow.NewCustomers).table
    return metadata.shown_table("values", table.astype({"start": str}))
