"""The table of all customers. It stays in its parts, but for the few columns that the report needs of everybody."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from clv_pipeline.resources.storage import Refresh
from clv_pipeline.stages.segments import FOR_SEGMENTS, segments_of, with_segments


class Customers:
    def __init__(self, refresh: Refresh) -> None:
        self._folders = [refresh.part(cohort.key, part) for cohort, part in refresh.parts()]
        contractual = refresh.is_contractual
        self._segments = segments_of(self.columns(FOR_SEGMENTS[contractual]), refresh.end, contractual)
        self.value = "discounted_purchases" if refresh.input["summary"]["revenue"] is None else "clv"
        """The column that ranks them."""

    def __len__(self) -> int:
        return len(self._segments)

    def columns(self, names: Sequence[str]) -> pd.DataFrame:
        return pd.concat([each.table("values", names) for each in self._folders], ignore_index=True)

    def parts(self) -> Iterator[pd.DataFrame]:
        """As they are published."""
        first = 0
        for table in (each.table("values") for each in self._folders):
            yield with_segments(table, self._segments[first : first + len(table)])
            first += len(table)

    def by_segment(self) -> pd.DataFrame:
        """The most valuable first."""
        rows = self.columns(["p_alive", self.value]).groupby(self._segments, observed=True)
        table = rows.agg(customers=(self.value, "size"), active=("p_alive", "mean"), value=(self.value, "sum"))
        table["share"] = table["value"] / table["value"].sum()
        return table.sort_values("value", ascending=False).rename_axis("segment").reset_index()

    def rows(self, positions: np.ndarray) -> pd.DataFrame:
        """Whole rows, in the order given."""
        found, first = [], 0
        for folder in self._folders:
            size = len(folder.table("values", ["p_alive"]))
            if len(own := positions[(positions >= first) & (positions < first + size)]):
                found.append(folder.table("values").take(own - first).set_axis(own))
            first += size
        return pd.concat(found).loc[positions] if found else pd.DataFrame()

    def differences_from(self, summary: dict[str, float | None]) -> list[str]:
        """The asset checks judge each cohort alone, and this is the whole against the input."""
        problems = []
        if len(self) != summary["customers"]:
            problems.append(f"{len(self):,} customers were valued, but the input has {summary['customers']:,}")
        revenue, expected = self.columns(["revenue"])["revenue"], summary["revenue"]
        if expected is not None and not math.isclose(revenue.sum(), expected, abs_tol=1e-9 * revenue.abs().sum()):
            problems.append(f"the customers' revenue is {revenue.sum():,.2f}, but the input's is {expected:,.2f}")
        return problems
