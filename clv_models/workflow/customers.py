"""The table of all customers. It stays in its parts, but for the few columns that are needed of everybody."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from clv_models.workflow.analysis import Analysis
from clv_models.workflow.columns import as_published

_MANY = 100_000


class CustomerTable:
    """Every customer's values and segment, without holding them all in memory.

    Parameters
    ----------
    analysis : Analysis
        With the values of every part.
    """

    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis
        self._parts = [(cohort.key, part) for cohort, part in analysis.plan.parts()]
        self.segments = analysis.business.segments(self.columns(analysis.business.segment_columns), analysis.end)

    def __len__(self) -> int:
        return len(self.segments)

    def columns(self, names: Sequence[str]) -> pd.DataFrame:
        """Give some columns of everybody.

        Parameters
        ----------
        names : sequence of str
            The columns.

        Returns
        -------
        DataFrame
        """
        return pd.concat([self._analysis.values(*each, names) for each in self._parts], ignore_index=True)

    def parts(self) -> Iterator[pd.DataFrame]:
        """Go through the table as it is published.

        Returns
        -------
        iterator of DataFrame
        """
        first = 0
        for table in (self._analysis.values(*each) for each in self._parts):
            yield as_published(table, self.segments[first : first + len(table)])
            first += len(table)

    def rows(self, positions: np.ndarray) -> pd.DataFrame:
        """Give whole rows.

        Parameters
        ----------
        positions : ndarray of int
            Which, and in which order.

        Returns
        -------
        DataFrame
        """
        found, first = [], 0
        for part in self._parts:
            size = len(self._analysis.values(*part, ["p_alive"]))
            if len(own := positions[(positions >= first) & (positions < first + size)]):
                # A large part is read one column after the other, as few of its rows are wanted.
                names = self._analysis.value_columns(*part)
                groups = [[name] for name in names] if size > _MANY else [names]
                columns = [self._analysis.values(*part, group).take(own - first) for group in groups]
                found.append(pd.concat(columns, axis=1).set_axis(own))
            first += size
        return pd.concat(found).loc[positions] if found else pd.DataFrame()
