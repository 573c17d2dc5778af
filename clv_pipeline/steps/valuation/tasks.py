"""The library's steps from the final fit to the values, with their results and plots stored."""

from concurrent.futures import ThreadPoolExecutor

from clv_models import workflow
from clv_pipeline.platform.memory import release_memory
from clv_pipeline.platform.refresh import Refresh
from clv_pipeline.steps.valuation.audit import audit


def refit(refresh: Refresh, key: str) -> None:
    if refresh.plan.cohort(key).fits_itself:
        refresh.save(workflow.refit_cohort(refresh, key), key)


def bootstrap(refresh: Refresh, key: str) -> None:
    if refresh.plan.cohort(key).fits_itself:
        refresh.save(workflow.bootstrap_cohort(refresh, key), key)


def value_part(refresh: Refresh, key: str, part: int) -> None:
    values = workflow.value_part(refresh, key, part)
    refresh.forget_large()
    release_memory()
    with ThreadPoolExecutor(1) as writer:
        written = writer.submit(refresh.save_values, values.customers.copy(deep=False), key, part)
        refresh.save(audit(values.customers, refresh.dataset(key, part)), key, str(part))
        written.result()
    refresh.save(values.sums, key, str(part))


def diagnose(refresh: Refresh, key: str) -> None:
    refresh.save(workflow.diagnose_cohort(refresh, key), key)
    refresh.forget_large()


def value_new_customers(refresh: Refresh) -> None:
    refresh.save(workflow.value_new_customers(refresh))
