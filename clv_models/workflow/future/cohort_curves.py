"""The acquisition cohorts over calendar time, and by age.

An age is in calendar months: month 1 is the one in which a customer came.
"""

import numpy as np
import pandas as pd

from clv_models.arrays import Floats
from clv_models.workflow.future.days import dates_of, first_day_of, month_of
from clv_models.workflow.future.flows import MONTHS_FOLLOWED
from clv_models.workflow.future.results import ACTUAL, LATER, WITHIN_HORIZON

EARLIER, FUTURE = "Earlier customers", "Future customers"
"""The layers of those who were first seen while the log opened, and of those to come."""
AGES = np.arange(1, MONTHS_FOLLOWED + 1)
# A curve ends at the age that fewer of the cohort have reached, as it would be noise from there on.
_ENOUGH_SEEN = 0.3


def layers(flows: pd.DataFrame, future: pd.DataFrame, order: list[str]) -> pd.DataFrame:
    """A row for each month and cohort. `future` has the purchases and revenue of the customers to come, by month."""
    rows = pd.concat([flows[flows["when"] != LATER], future.assign(cohort=FUTURE, when=WITHIN_HORIZON)])
    columns = {}
    for name in ("revenue", "purchases"):
        columns[name] = rows[name] * (rows["when"] == ACTUAL)
        columns[f"expected_{name}"] = rows[name] * (rows["when"] != ACTUAL)
    keys = [rows["month"], pd.Categorical(rows["cohort"], [*order, FUTURE])]
    table = pd.DataFrame({name: each.to_numpy() for name, each in columns.items()})
    table = table.groupby([keys[0].to_numpy(), keys[1]], observed=True).sum(min_count=1)
    table = table.rename_axis(["month", "cohort"]).reset_index()
    return table.assign(month=dates_of(first_day_of(table["month"])), cohort=table["cohort"].astype("str"))


def running_total(flows: pd.DataFrame, name: str) -> Floats:
    """At each of the `AGES`. A refund from before a customer's first month counts in that month."""
    age = np.maximum(flows["month"] - flows["arrived"], 0).to_numpy()
    return np.bincount(age, flows[name], MONTHS_FOLLOWED)[:MONTHS_FOLLOWED].cumsum()


def by_age(groups: pd.DataFrame, flows: pd.DataFrame, today: int, order: list[str], stays: bool) -> pd.DataFrame:
    """A row for each cohort and age. The second event is a leaving if a customer `stays`, and else a purchase."""
    last_whole_month, tables = int(month_of(today + 1)) - 1, []
    for cohort in (each for each in order if each != EARLIER):
        own, own_flows = groups[groups["cohort"] == cohort], flows[flows["cohort"] == cohort]
        table = pd.DataFrame({"cohort": cohort, "age": AGES})
        for name in ("revenue", "purchases", "value"):
            table[f"{name}_per_customer"] = running_total(own_flows, name) / own["customers"].sum()
        table["is_actual"] = own["arrived"].max() + AGES - 1 <= last_whole_month
        without = _without_second_event(own, own_flows, last_whole_month)
        tables.append(table.assign(**{"retention": without} if stays else {"repeat_share": 1 - without}))
    return pd.concat(tables, ignore_index=True)


def _without_second_event(groups: pd.DataFrame, flows: pd.DataFrame, last_whole_month: int) -> Floats:
    """Kaplan and Meier's estimate, so that those who came late count for the ages that they have reached."""
    sizes, flows = groups.groupby("arrived")["customers"].sum(), flows[flows["second_events"] > 0]
    events, age = (
        np.zeros((len(sizes), MONTHS_FOLLOWED + 1)),
        np.minimum(flows["month"] - flows["arrived"], MONTHS_FOLLOWED),
    )
    np.add.at(events, (sizes.index.get_indexer(flows["arrived"]), age.to_numpy()), flows["second_events"].to_numpy())
    events = events[:, :-1]
    is_seen = sizes.index.to_numpy()[:, None] + AGES - 1 <= last_whole_month
    at_risk = (is_seen * (sizes.to_numpy()[:, None] - events.cumsum(axis=1) + events)).sum(axis=0)
    hazard = (is_seen * events).sum(axis=0) / np.maximum(at_risk, 1)
    return np.where(sizes.to_numpy() @ is_seen >= _ENOUGH_SEEN * sizes.sum(), np.cumprod(1 - hazard), np.nan)
