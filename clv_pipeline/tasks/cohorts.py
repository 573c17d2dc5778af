"""The log's parts, dealt out to the cohorts' parts, and the seasons of the whole base."""

import shutil
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd

from clv_pipeline.compute import Compute
from clv_pipeline.ingest.values import lots_of, position_in
from clv_pipeline.resources.storage import SAMPLE, Refresh
from clv_pipeline.stages import pictures
from clv_pipeline.stages.cohorts import Plan, form_cohorts
from clv_pipeline.stages.dataset import Dataset
from clv_pipeline.stages.seasons import ALL_DATA, Pattern, estimate_patterns, season_warnings


def form(refresh: Refresh, compute: Compute) -> Plan:
    arrivals, most = refresh.table("arrivals"), refresh.settings.compute.customers_per_task
    # Only subscriptions' cohorts depend on the rows, and those are in one part.
    orders = refresh.log(0).table("orders") if refresh.is_contractual else pd.DataFrame()
    dataset = Dataset(refresh.end, orders, refresh.optional_table("members"))
    plan, keys, dataset = form_cohorts(arrivals, dataset, refresh.settings)
    ids, members, panel = arrivals.index, dataset.members, refresh.optional_table("panel")
    in_panel = np.empty(0, np.int64) if panel is None else position_in(panel["customer_id"], ids)

    shutil.rmtree(refresh.path / "cohorts", ignore_errors=True)
    places = pd.DataFrame({"key": keys.array, "part": np.int32(0), SAMPLE: False}, index=ids)
    if len(ids) > most:
        order, cohort = np.argsort(lots_of(ids), kind="stable"), keys.cat.codes.to_numpy()
        places[SAMPLE] = _ranks(order, np.zeros_like(cohort)) < most
        if members is not None or panel is not None:
            order = _every_level_first(order, cohort, [(np.arange(len(ids)), members), (in_panel, panel)])
        places["part"] = (_ranks(order, cohort) // most).astype(np.int32)
    for key, part, rows in _destinations(places):
        if members is not None:
            refresh.part(key, part).put_table("members", members.iloc[rows])
        if panel is not None:
            refresh.part(key, part).put_table("panel", panel[np.isin(in_panel, rows)].reset_index(drop=True))
    for number, rows in arrivals.groupby("part").indices.items():
        refresh.log(number).put_table("places", places.iloc[rows])
    list(compute.map(deal, [(refresh, number) for number in arrivals["part"].unique().tolist()]))
    refresh.put("cohorts", plan.model_dump())
    return plan


def deal(refresh: Refresh, number: int) -> None:
    """In the order of the ids, from which bases are far quicker to make."""
    orders, places = refresh.log(number).table("orders"), refresh.log(number).table("places")
    with ThreadPoolExecutor(1) as sorter:
        by_id = sorter.submit(places.index.array.argsort)
        customer = position_in(orders["customer_id"], places.index)
    ranks = np.empty(len(places), np.int64)
    ranks[by_id.result()] = np.arange(len(places))
    order = np.sort(ranks[customer] * len(customer) + np.arange(len(customer))) % max(len(customer), 1)
    for key, part, rows in _destinations(places.reset_index(drop=True).take(customer[order])):
        refresh.part(key, part).put_table(f"orders-{number:06}", orders.take(order[rows]).reset_index(drop=True))


def _destinations(places: pd.DataFrame) -> Iterator[tuple[str, int, np.ndarray]]:
    for (key, part), rows in places.groupby(["key", "part"], observed=True).indices.items():
        yield key, int(part), rows
    if places[SAMPLE].any():
        yield SAMPLE, 0, np.flatnonzero(places[SAMPLE])


def _ranks(order: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Each one's place in its group."""
    order = order[np.argsort(group[order], kind="stable")]
    ranks, sizes = np.empty(len(order), np.int64), np.bincount(group)
    ranks[order] = np.arange(len(order)) - np.repeat(sizes.cumsum() - sizes, sizes)
    return ranks


def _every_level_first(
    order: np.ndarray, cohort: np.ndarray, tables: list[tuple[np.ndarray, pd.DataFrame | None]]
) -> np.ndarray:
    """A model can't score a category that the part which it learns from lacks. A table comes with its customers."""
    place, first = np.argsort(order), np.zeros(len(order), bool)
    for customer, table in tables:
        for _, values in () if table is None else table.select_dtypes("str").items():
            known = customer[customer >= 0]
            if values.name != "customer_id":
                first[pd.Series(place[known]).groupby([cohort[known], values.array[customer >= 0]]).min()] = True
    return np.concatenate([order[first], order[~first]])


def further_splits(refresh: Refresh, key: str) -> list[str]:
    return [each.train.end.isoformat() for each in refresh.further_holdouts(refresh.cohort(key))]


def find_seasons(refresh: Refresh, further: set[str]) -> dict[str, Pattern]:
    first, *others = refresh.plan.cohorts
    if others:
        base = refresh.dataset(SAMPLE).since(refresh.settings.data.start).base(refresh.settings, with_covariates=False)
    else:
        base = refresh.base(first)
    splits = {cohort.split for cohort in refresh.plan.cohorts if cohort.split}
    if any(each.variant.seasonal for each in refresh.candidates):
        patterns = estimate_patterns(base, splits | further)
    else:
        patterns = dict.fromkeys([ALL_DATA, *sorted(splits)], Pattern(reason="No model in the settings is seasonal."))
    tested = {name: patterns[name] for name in (ALL_DATA, *splits)}
    warnings = season_warnings(base, tested, refresh.has("calendar"))
    refresh.put_plots("base", pictures.base_plots(base, patterns[ALL_DATA].season))
    stored = {name: each.model_dump() for name, each in patterns.items()}
    refresh.put("seasons", {"patterns": stored, "warnings": warnings})
    return patterns


def do_without_seasons(refresh: Refresh) -> None:
    refresh.put("seasons", {"patterns": {ALL_DATA: Pattern().model_dump()}, "warnings": []})
