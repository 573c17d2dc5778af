"""The log's parts, dealt out to the cohorts' parts, and the seasons of the whole base."""

import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import clv_models as clv
from clv_models import workflow
from clv_pipeline.business import BUSINESSES
from clv_pipeline.outputs.rendering import rendered
from clv_pipeline.platform.compute import Compute
from clv_pipeline.platform.refresh import Refresh


def form_cohorts(refresh: Refresh, compute: Compute) -> workflow.Plan:
    folder = refresh.folder
    arrivals, panel = folder.table("arrivals"), folder.optional_table("panel")
    rows = BUSINESSES[refresh.kind].rows_for_cohorts(lambda: refresh.log(0).table("orders"))
    dataset = workflow.Dataset(refresh.end, rows, folder.optional_table("members"), panel=panel)
    grouping = workflow.form_cohorts(arrivals, dataset, refresh.options)
    places, members = (
        workflow.place_customers(grouping.keys, grouping.dataset, refresh.options),
        grouping.dataset.members,
    )

    shutil.rmtree(refresh.path / "cohorts", ignore_errors=True)
    in_panel = None if panel is None else workflow.position_in(panel["customer_id"], arrivals.index)
    for key, part, own in workflow.rows_by_part(places):
        if members is not None:
            refresh.part(key, part).put_table("members", members.iloc[own])
        if panel is not None and in_panel is not None:
            refresh.part(key, part).put_table("panel", panel[np.isin(in_panel, own)].reset_index(drop=True))
    for number, own in arrivals.groupby("part").indices.items():
        refresh.log(number).put_table("places", places.iloc[own])
    list(compute.map(deal, [(refresh, number) for number in arrivals["part"].unique().tolist()]))
    refresh.save(grouping.plan)
    return grouping.plan


def deal(refresh: Refresh, number: int) -> None:
    """Write a part of the log to its customers' cohorts, in the order of the ids, which makes bases far quicker."""
    orders, places = refresh.log(number).table("orders"), refresh.log(number).table("places")
    with ThreadPoolExecutor(1) as sorter:
        by_id = sorter.submit(places.index.array.argsort)
        customer = workflow.position_in(orders["customer_id"], places.index)
    ranks = np.empty(len(places), np.int64)
    ranks[by_id.result()] = np.arange(len(places))
    order = np.sort(ranks[customer] * len(customer) + np.arange(len(customer))) % max(len(customer), 1)
    for key, part, rows in workflow.rows_by_part(places.reset_index(drop=True).take(customer[order])):
        refresh.part(key, part).put_table(f"orders-{number:06}", orders.take(order[rows]).reset_index(drop=True))


def find_seasons(refresh: Refresh) -> None:
    refresh.save(workflow.find_seasons(refresh))


def plot_base(refresh: Refresh) -> None:
    if refresh.business.buys_at_will:
        season = refresh.load(workflow.Seasons).final.season
        refresh.folder.put_plots("base", rendered(clv.plots.of_base(refresh.base(refresh.plan.whole), season)))
