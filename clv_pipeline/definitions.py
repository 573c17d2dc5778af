"""Everything that Dagster loads: for a team's own deployment, and as `defs`, for the workspace in `CLV_WORKSPACE`."""

import os
from collections.abc import Sequence
from pathlib import Path

import dagster as dg

from clv_pipeline.errors import BadInput
from clv_pipeline.platform.workspace import WORKSPACE_VARIABLE, Workspace
from clv_pipeline.steps import triggers
from clv_pipeline.steps.changes import assets as changes
from clv_pipeline.steps.cohorts import assets as cohorts
from clv_pipeline.steps.holdout import assets as holdout
from clv_pipeline.steps.intake import assets as intake
from clv_pipeline.steps.jobs import jobs_for
from clv_pipeline.steps.publication import assets as publication
from clv_pipeline.steps.shared.deployment import Deployment
from clv_pipeline.steps.shared.store import STORE, Store, StoreResource
from clv_pipeline.steps.valuation import assets as valuation
from clv_pipeline.steps.whole_base import assets as whole_base
from clv_pipeline.steps.whole_business import assets as whole_business

Asset = str | Sequence[str] | dg.AssetKey | dg.AssetSpec | dg.AssetsDefinition


def build_definitions(
    config: str | os.PathLike[str] = "clv.toml",
    workspace: str | os.PathLike[str] | None = None,
    prefix: str = "clv",
    *,
    orders: Asset | None = None,
    deps: Sequence[Asset] = (),
) -> dg.Definitions:
    """Make one business's assets, jobs and sensors, to merge with your own by ``dagster.Definitions.merge``.

    The asset ``[prefix, "customers"]`` loads as a DataFrame in your own assets. The definitions set no executor.

    Parameters
    ----------
    config : str or path, default "clv.toml"
        The settings. Each refresh reads them again, but a new ``refresh.schedule`` needs the code location reloaded.
    workspace : str or path, optional
        The folder for the results and the working files, by default that of the settings. Each business needs its
        own, which its runs and its sensors can all reach.
    prefix : str, default "clv"
        It starts each asset's key, and the name of each job, sensor, schedule, group, resource and set of partitions.
    orders : asset or asset key, optional
        Your asset whose value is the orders or subscriptions, as a DataFrame. It takes the place of
        ``data.transactions``.
    deps : sequence of assets or asset keys, default ()
        Your assets that write the files or tables which the settings name.

    Returns
    -------
    dagster.Definitions
    """
    file = Path(config).expanduser().resolve()
    root = file.parent if workspace is None else Path(workspace).expanduser().resolve()
    source = None if orders is None else _key_of(orders)
    deployment = Deployment(Workspace(root), prefix, file, source, tuple(map(_key_of, deps)))
    if deployment.request().settings().data.transactions is None and source is None:
        raise BadInput(f"{file} names no input. Set data.transactions there, or give your asset as `orders`.")
    return _definitions(deployment, has_schedule=True)


def _key_of(asset: Asset) -> dg.AssetKey:
    """A text may be a path, as Dagster shows it: `warehouse/orders`."""
    return dg.AssetKey.from_user_string(asset) if isinstance(asset, str) else dg.AssetDep(asset).asset_key


def definitions_for(workspace: Workspace, store: Store | None = None) -> dg.Definitions:
    """With the names that `clv run` and `clv ui` use. `store` is that of a caller who holds the workspace's lock."""
    return _definitions(Deployment(workspace), store)


def _definitions(deployment: Deployment, store: Store | None = None, has_schedule: bool = False) -> dg.Definitions:
    steps = [
        *(cohorts.cohorts, cohorts.seasons),
        *(whole_base.backtest, whole_base.whole_base_fit),
        *holdout.steps(),
        *(valuation.final_fit, valuation.bootstrap, valuation.customer_values, valuation.new_customers),
        whole_business.business,
        changes.changes,
        publication.report,
    ]
    jobs, root = jobs_for(deployment), str(deployment.workspace.root)
    settings = deployment.request().settings() if has_schedule else None
    return dg.Definitions(
        assets=[
            intake.orders_asset(deployment),
            *(each.asset(deployment) for each in steps),
            publication.customers_asset(deployment),
        ],
        jobs=jobs,
        schedules=[triggers.schedule_for(deployment, jobs, settings)] if settings and settings.refresh.schedule else [],
        sensors=[triggers.new_data_sensor(deployment, jobs), triggers.new_cohorts_sensor(deployment, jobs)],
        resources={
            deployment.name(STORE): store or StoreResource(root=root, prefix=deployment.prefix),
            deployment.name(publication.RESULTS): publication.ResultsLoader(root=root),
        },
    )


@dg.definitions
def defs() -> dg.Definitions:
    workspace = Workspace(Path(os.environ.get(WORKSPACE_VARIABLE, ".")).resolve())
    own = _definitions(Deployment(workspace), has_schedule=workspace.has_request())
    # This is for the assets that are launched from the lineage, outside our jobs.
    return dg.Definitions.merge(own, dg.Definitions(executor=dg.in_process_executor))
