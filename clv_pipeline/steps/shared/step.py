"""A step is declared once, and becomes an asset under each business's names."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import dagster as dg

from clv_models.workflow import Cohort
from clv_pipeline.platform.refresh import Refresh
from clv_pipeline.steps.shared import partitions
from clv_pipeline.steps.shared.checks import Check
from clv_pipeline.steps.shared.deployment import Deployment
from clv_pipeline.steps.shared.store import STORE, Store, store_of

warnings.filterwarnings("ignore", "Parameter `backfill_policy`", dg.BetaWarning)

Metadata = dict[str, Any]
Work = Callable[[dg.AssetExecutionContext, Store], Metadata]
Shown = Iterator[Metadata]
CohortWork = Callable[[Store, list[Cohort]], Shown]


@dataclass(frozen=True)
class Step:
    name: str
    group: str
    description: str | None
    work: Work
    deps: Sequence["Step | str"]
    checks: Sequence[Check] = ()
    is_by_cohort: bool = False

    def asset(self, deployment: Deployment) -> dg.AssetsDefinition:
        key = deployment.key(self.name)

        @dg.asset(
            key=key,
            description=self.description,
            group_name=deployment.name(self.group),
            deps=[deployment.key(each if isinstance(each, str) else each.name) for each in self.deps],
            tags=deployment.asset_tags,
            check_specs=[check.spec(key) for check in self.checks],
            required_resource_keys={deployment.name(STORE)},
            partitions_def=partitions.cohorts_of(deployment) if self.is_by_cohort else None,
            backfill_policy=dg.BackfillPolicy.single_run() if self.is_by_cohort else None,
        )
        def asset(context: dg.AssetExecutionContext) -> dg.MaterializeResult:
            shown = self.work(context, store := store_of(context, deployment))
            return dg.MaterializeResult(
                metadata=shown, check_results=[each.result(store.refresh) for each in self.checks]
            )

        return asset


def step(group: str, deps: Sequence[Step | str], checks: Sequence[Check] = ()) -> Callable[[Work], Step]:
    """Make a step of a function that does the work and gives the metadata. It has the function's name and docstring."""
    return lambda work: Step(work.__name__, group, work.__doc__, work, deps, checks)


def cohort_step(
    name: str,
    group: str,
    doing: str,
    deps: Sequence[Step | str],
    checks: Sequence[Check] = (),
    description: str | None = None,
    is_needed: Callable[[Refresh], bool] = lambda refresh: True,
) -> Callable[[CohortWork], Step]:
    """Make a step of a function that does any range of cohorts in one run, and yields each one's metadata."""

    def decorate(work: CohortWork) -> Step:
        def for_cohorts(context: dg.AssetExecutionContext, store: Store) -> Metadata:
            cohorts = partitions.cohorts_among(context.partition_keys, store.refresh.plan)
            with store.step(name, doing, is_needed(store.refresh), len(cohorts)) as report:
                store.look_ahead(context, cohorts)
                for done, (cohort, shown) in enumerate(zip(cohorts, work(store, cohorts), strict=True), 1):
                    context.add_asset_metadata(shown, partition_key=cohort.key)
                    report(done)
            return {}

        return Step(name, group, description or work.__doc__, for_cohorts, deps, checks, is_by_cohort=True)

    return decorate
