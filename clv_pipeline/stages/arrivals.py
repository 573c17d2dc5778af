"""When each customer came, and the name of the cohort that this puts them in."""

import numpy as np
import pandas as pd

from clv_pipeline.config import Settings
from clv_pipeline.errors import BadInput
from clv_pipeline.ingest.profile import Profile
from clv_pipeline.stages.dataset import SEGMENT, SIGNUP

MOST_COHORTS = 500
_PERIODS = {"auto": "Q", "quarter": "Q", "month": "M", "year": "Y"}
_LABELS = {"Q": "%Y-Q%q", "M": "%Y-%m", "Y": "%Y"}


def arrivals(profile: Profile, members: pd.DataFrame | None) -> pd.DataFrame:
    """By customer id: when the clock starts (`first`), the `second` event, the segment, and the `part` of the log."""
    known = profile.customers if members is None else profile.customers.reindex(members.index)
    first, second = known["first"], known["second"]
    if members is not None and SIGNUP in members:
        first, second = members[SIGNUP], first.where(first > members[SIGNUP], second)
    elif "first_since" in known:  # those who haven't bought since data.start join the first cohort
        first, second = known["first_since"].fillna(known["first_since"].min()), known["second_since"]
    segment = members[SEGMENT] if members is not None and SEGMENT in members else ""
    part = known["part"].fillna(0).astype(np.int32)
    return pd.DataFrame({"first": first, "second": second, SEGMENT: segment, "part": part}).rename_axis("customer_id")


def cohort_names(customers: pd.DataFrame, settings: Settings) -> pd.Series:
    ids, customers = customers.index, customers.reset_index(drop=True)  # pandas would hash every id
    by, first = settings.cohorts.by, customers["first"]
    cutoff = pd.Timestamp(settings.cohorts.pool_before or first.min())
    period = pd.Series(0, index=customers.index) if by == "none" else first.dt.to_period(_PERIODS[by])
    cells = customers.groupby([customers[SEGMENT], first >= cutoff, period])
    names = []
    for (segment, is_recent), sizes in cells.size().groupby(level=[0, 1]):
        labels = ["all" if by == "none" else each.strftime(_LABELS[_PERIODS[by]]) for *_, each in sizes.index]
        if not is_recent:
            labels = [f"{labels[0]}-to-{labels[-1]}"] * len(labels)
        elif by == "auto":
            labels = [labels[first] for first in _merge_neighbours(sizes.tolist(), settings.cohorts.min_size)]
        names += [f"{label} / {segment}" if segment else label for label in labels]
        if len(set(names)) > MOST_COHORTS:
            raise BadInput(
                f"cohorts.by and cohorts.split_by give more cohorts than the limit, which is {MOST_COHORTS}. "
                "Use longer periods, or columns with fewer values."
            )
    return pd.Series(pd.Index(names).array.take(cells.ngroup().to_numpy()), index=ids)


def _merge_neighbours(sizes: list[int], min_size: int) -> list[int]:
    """For each period, the first period of its cohort. That one names it, so the name stays as data grow."""
    firsts, first, size = [], 0, 0
    for period, customers in enumerate(sizes):
        if size >= min_size and sum(sizes[period:]) >= min_size:
            first, size = period, 0
        firsts.append(first)
        size += customers
    return firsts
