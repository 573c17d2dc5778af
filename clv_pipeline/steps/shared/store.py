"""The workspace, as the resource that every asset takes."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import dagster as dg

from clv_models.workflow import WHOLE, Backtest, Cohort
from clv_pipeline.config import Computing
from clv_pipeline.errors import BadInput
from clv_pipeline.platform import progress
from clv_pipeline.platform.compute import Compute, compute_for
from clv_pipeline.platform.memory import release_memory
from clv_pipeline.platform.records import MlflowRun, Published, Timings
from clv_pipeline.platform.refresh import Refresh
from clv_pipeline.platform.tracking import Tracking
from clv_pipeline.platform.workspace import Workspace
from clv_pipeline.steps.ahead import assets_of, schedule
from clv_pipeline.steps.intake.preparation import Prepared
from clv_pipeline.steps.shared.deployment import Deployment
from clv_pipeline.steps.shared.event_log import kept_open

STORE = "store"


class Store:
    """A hold on the workspace, under its lock. Steps share one process, so what one loads the next can use."""

    def __init__(
        self,
        deployment: Deployment,
        compute: Compute | None = None,
        refresh_name: str | None = None,
        started: float | None = None,
    ) -> None:
        """`started` is when the wait for the first step began, by `time.perf_counter`."""
        self.deployment, self.workspace = deployment, deployment.workspace
        self.prepared: Prepared | None = None
        """An input that `clv run` has read already."""
        self.is_whole_refresh = False
        """Whether the caller goes on to value every cohort."""
        self._has_looked_ahead, self._running, self._ended = False, "", 0
        self._last_ended = started or time.perf_counter()
        self._compute, self._wanted = compute, refresh_name
        self._tracking: Tracking | None = None
        self._refresh: Refresh | None = None

    @property
    def refresh(self) -> Refresh:
        """The workspace's current one, which the partitions are of."""
        if self._refresh is None:
            if (name := self.workspace.state().get("refresh")) is None:
                raise BadInput(
                    f"No orders have been read into this workspace yet. Launch `{self.deployment.name('refresh')}`."
                )
            if self._wanted not in (None, name):
                raise BadInput(f"Refresh {self._wanted} has been overtaken by {name}, whose results will be published.")
            self._refresh = Refresh(self.workspace, name)
        return self._refresh

    def begin_refresh(self, name: str) -> Refresh:
        self._refresh, self._tracking = Refresh(self.workspace, name), None
        return self._refresh

    @property
    def tracking(self) -> Tracking:
        self._tracking = self._tracking or Tracking(self.refresh, self.compute)
        return self._tracking

    @property
    def compute(self) -> Compute:
        return self._compute or self.connect(self.refresh.settings.compute)

    def connect(self, settings: Computing) -> Compute:
        self._compute = self._compute or compute_for(settings)
        return self._compute

    def each(self, task: Callable[[Refresh, str], None], cohorts: list[Cohort]) -> Iterator[Cohort]:
        """Each cohort, once the task has been done for it."""
        done = self.compute.map(task, [(self.refresh, each.key) for each in cohorts])
        return (cohort for cohort, _ in zip(cohorts, done, strict=True))

    @contextmanager
    def step(self, asset: str, doing: str, is_shown: bool = True, total: int = 1) -> Iterator[Callable[[int], None]]:
        """Show and time an asset's work. It gives a function that takes how much of the `total` is done."""

        def report(done: int) -> None:
            if is_shown:
                progress.report(doing, done, total)

        self._running = asset
        report(0)
        yield report
        release_memory()
        if self._refresh is not None:
            self._refresh.save(Timings(seconds=self.seconds_by_step()))
            self._last_ended = time.perf_counter()
            self._ended += 1
            progress.report(progress.OVERALL, self._ended, len(assets_of(self._refresh)))
        report(total)

    def seconds_by_step(self) -> dict[str, float]:
        """Up to now. A step counts from the end of the one before, so that they add up to the time waited."""
        earlier = self.refresh.load(Timings).seconds if self.refresh.has(Timings) else {}
        return earlier | {self._running: round(time.perf_counter() - self._last_ended, 2)}

    def look_ahead(self, context: dg.AssetExecutionContext, cohorts: list[Cohort]) -> None:
        """Start the tasks of the run's later assets, once. With `clv run`, those of the job that follows start too."""
        # Under a team's executor, each step has a process of its own, and what it started would be lost with that.
        if not self._has_looked_ahead and "in_process" in context.job_def.executor_def.name:
            assets, selected = assets_of(self.refresh), context.job_def.asset_layer.selected_asset_keys
            assets = [name for name in assets if self.is_whole_refresh or self.deployment.key(name) in selected]
            # A refresh that was migrated from format 1 lacks the backtest, and its assets catch up on it one by one.
            if "backtest" in assets or self.refresh.has(Backtest, WHOLE):
                self.compute.start(schedule(self.refresh, assets, cohorts))
        self._has_looked_ahead = True

    def give_up(self, status: str = "FAILED") -> None:
        """End the refresh's MLflow run, which would otherwise look busy for ever."""
        if self._refresh is not None and self._refresh.has(MlflowRun) and not self._refresh.has(Published):
            self.tracking.end_refresh(status)

    def close(self) -> None:
        if self._tracking is not None:
            self._tracking.finish_writing()
        if self._compute is not None:
            self._compute.close()


def store_of(context: dg.AssetExecutionContext | dg.HookContext, deployment: Deployment) -> Store:
    return getattr(context.resources, deployment.name(STORE))


class StoreResource(dg.ConfigurableResource):
    """The workspace's working files, its MLflow store and its cluster. A run waits until no other has them."""

    root: str
    prefix: str | None = None

    @contextmanager
    def yield_for_execution(self, context: dg.InitResourceContext) -> Iterator[Store]:
        workspace = Workspace(Path(self.root))
        workspace.create()
        with workspace.locked(lambda: dg.get_dagster_logger().info("Waiting for another refresh to end.")):
            deployment = Deployment(workspace, self.prefix)
            store = Store(
                deployment, refresh_name=context.run.tags.get(deployment.refresh_tag) if context.run else None
            )
            try:
                with kept_open(context.instance):
                    yield store
            finally:
                store.close()
