"""An analysis of one base, held in memory."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from clv_models.customers.base import CustomerBase
from clv_models.errors import InputError
from clv_models.workflow import unpacking
from clv_models.workflow.analysis import Analysis, ResultT
from clv_models.workflow.arrivals import arrivals_of, first_events
from clv_models.workflow.business.kinds import settle_options
from clv_models.workflow.candidates import list_candidates, variables_named
from clv_models.workflow.checks import check_models
from clv_models.workflow.cohorts import form_cohorts
from clv_models.workflow.dataset import Dataset, Kind
from clv_models.workflow.features import features_named
from clv_models.workflow.future.checks import check_acquisition
from clv_models.workflow.options import Options, options_from_keywords
from clv_models.workflow.parts import place_customers, rows_by_part
from clv_models.workflow.result import Result


class InMemory(Analysis):
    def __init__(self, dataset: Dataset, options: Options, ids_by_part: dict[tuple[str, int], pd.Index]) -> None:
        super().__init__()
        self._dataset, self._options, self._ids_by_part = dataset, options, ids_by_part
        self._results: dict[tuple[type, str, str], Any] = {}
        self._values: dict[tuple[str, int], pd.DataFrame] = {}

    @property
    def options(self) -> Options:
        return self._options

    @property
    def kind(self) -> Kind:
        return self._dataset.kind

    @property
    def end(self) -> pd.Timestamp:
        return self._dataset.end

    def dataset(self, key: str, part: int = 0) -> Dataset:
        ids = self._ids_by_part.get((key, part))
        return self._dataset if ids is None else self._dataset.only(ids)

    def whole_dataset(self) -> Dataset:
        return self._dataset

    def save(self, result: Result, key: str = "", name: str = "") -> None:
        self._results[type(result), key, name] = result

    def load(self, kind: type[ResultT], key: str = "", name: str = "") -> ResultT:
        if (kind, key, name) not in self._results:
            place = f" for the cohort {key}" if key else ""
            raise InputError(
                f"There is no {kind.__name__}{place} yet. Run the steps before this one.", code="no_result"
            )
        return self._results[kind, key, name]

    def save_values(self, values: pd.DataFrame, key: str, part: int) -> None:
        self._values[key, part] = values

    def values(self, key: str, part: int, columns: Sequence[str] | None = None) -> pd.DataFrame:
        table = self._values[key, part]
        return table if columns is None else table[list(columns)]

    def value_columns(self, key: str, part: int) -> list[str]:
        return list(self._values[key, part])

    def members(self, key: str, part: int) -> pd.DataFrame | None:
        return self._dataset.members

    def acquisition_table(self, name: str) -> pd.DataFrame | None:
        return getattr(self._dataset, name)

    def __getstate__(self) -> dict[str, Any]:
        """A lock can't be pickled, and the bases can be made again."""
        return {name: getattr(self, name) for name in ("_dataset", "_options", "_ids_by_part", "_results", "_values")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__init__()
        vars(self).update(state)


def begin_analysis(base: CustomerBase, **options: Any) -> Analysis:
    """Form a base's cohorts and list the candidates, so that the other steps can be run one by one.

    Parameters
    ----------
    base : CustomerBase or ContractBase
        Made from transactions or subscriptions.
    **options
        As for `value_customers`.

    Returns
    -------
    Analysis

    Examples
    --------
    >>> analysis = clv.workflow.begin_analysis(base, families=["pareto_nbd"], by="none")
    >>> analysis.save(clv.workflow.find_seasons(analysis))
    >>> clv.workflow.fit_candidate(analysis, "all", "pareto_nbd").attempt.status
    'ok'
    """
    if not isinstance(base, CustomerBase):
        raise InputError(
            f"A valuation needs a CustomerBase or a ContractBase, not a {type(base).__name__}. Make one with "
            "CustomerBase.from_transactions or ContractBase.from_subscriptions.",
            code="bad_argument",
            argument="base",
        )
    dataset, tables = unpacking.rows_of(base), unpacking.columns_of(base)
    margins = options.pop("margin") if isinstance(options.get("margin"), pd.Series) else None
    spend, plan = options.pop("acquisition_spend", None), options.pop("acquisition_plan", None)
    settled = settle_options(unpacking.options_for(base, options_from_keywords(options)), dataset, unpacking.PLAN)
    variables = variables_named(settled, tables)
    features = unpacking.features_of(base, dataset.kind, settled, variables)
    dataset = unpacking.with_tables(
        dataset, base, {*variables, *features, *features_named(settled)}, settled.cohorts.split_by
    )
    check_models(dataset, tables, settled)
    dataset = unpacking.with_money(dataset, base, margins, spend, plan)
    events = first_events(dataset.orders, settled.start, dataset.end).customers
    _require_repeats(events, dataset, settled)
    arrivals = arrivals_of(events, dataset.members)
    check_acquisition(dataset, arrivals, settled)
    grouping = form_cohorts(arrivals, dataset, settled)
    places = place_customers(grouping.keys, grouping.dataset, settled)
    ids_by_part = {(key, part): places.index[rows] for key, part, rows in rows_by_part(places)}
    analysis = InMemory(grouping.dataset, settled, ids_by_part)
    analysis.save(grouping.plan)
    analysis.save(list_candidates(settled, tables, dataset.kind, len(base), features))
    return analysis


def _require_repeats(events: pd.DataFrame, dataset: Dataset, options: Options) -> None:
    if options.start is None:
        return
    if dataset.kind != "orders":
        raise InputError("start is for orders. Use records_start in making the base.", code="bad_argument")
    if events["second_since"].isna().all():
        raise InputError(
            f"start is {options.start}, and there is no repeat purchase from then on. Give an earlier date.",
            code="no_repeat_purchase",
        )
