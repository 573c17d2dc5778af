"""The first rows of a log, from which the meaning of its columns is judged."""

import numpy as np
import pandas as pd

from clv_pipeline.config import Data
from clv_pipeline.errors import BadInput
from clv_pipeline.ingest.amounts import any_amounts
from clv_pipeline.ingest.dates import parse_dates
from clv_pipeline.ingest.status_words import NOTHING
from clv_pipeline.ingest.values import as_text

SAMPLED_ROWS = 100_000
_GLANCE = 300
_MOST = 0.5


class Sample:
    def __init__(self, raw: pd.DataFrame, data: Data, decimal_hint: str | None) -> None:
        self.rows = raw.iloc[:SAMPLED_ROWS]
        self._data, self.decimal_hint = data, decimal_hint
        self._numbers: dict[str, pd.Series] = {}

    def text(self, column: str) -> pd.Series:
        return as_text(self.rows[column])

    def filled(self, column: str) -> pd.Series:
        """The cells that aren't empty, as text."""
        return _filled(self.rows[column])

    def glance(self, column: str) -> pd.Series:
        """A few of those, spread over the rows."""
        filled = _filled(self.rows[column].iloc[:: len(self.rows) // (3 * _GLANCE) + 1])
        filled = filled if len(filled) >= _GLANCE else self.filled(column)
        return filled.iloc[:: len(filled) // _GLANCE + 1]

    def numbers(self, column: str) -> pd.Series:
        """NaN where a cell holds none."""
        if column not in self._numbers:
            self._numbers[column] = any_amounts(self.rows[column], self._data.decimal, self.decimal_hint)
        return self._numbers[column]

    def holds_numbers(self, column: str, share: float = _MOST) -> bool:
        glance = self.glance(column)
        return len(glance) > 0 and any_amounts(glance, self._data.decimal, self.decimal_hint).notna().mean() >= share

    def holds_dates(self, column: str, share: float = _MOST) -> bool:
        if (glance := self.glance(column)).empty:
            return False
        try:
            return bool(parse_dates("", glance, self._data.date_format, keep_time=False).notna().mean() >= share)
        except BadInput:  # they are dates, and reading them will say what is ambiguous
            return True

    def is_less(self, net: str, gross: str, deduction: str) -> bool:
        """Whether `net` is `gross` less the `deduction`, on the rows that have one."""
        taken = self.numbers(deduction).abs()
        some = taken > 0
        return bool(some.any()) and mostly_equal((self.numbers(gross) - taken)[some], self.numbers(net)[some])

    def unlike_dates(self, columns: list[str]) -> list[str]:
        """Only the first, if they give the same days, but for the few that a time zone would move."""
        if len(columns) < 2 or len(set(columns)) < len(columns):
            return columns
        try:
            first, *others = (parse_dates("", self.rows[name], self._data.date_format, False) for name in columns)
        except BadInput:
            return columns
        gaps = [(first - each).abs() for each in others]
        are_equal = all((each <= pd.Timedelta(days=1)).all() and each.median() == pd.Timedelta(0) for each in gaps)
        return columns[:1] if are_equal else columns

    def unlike(self, columns: list[str]) -> list[str]:
        """Only the first, if they all hold the same numbers, so that there is nothing to choose."""
        if len(columns) < 2 or len(set(columns)) < len(columns):
            return columns
        first, *others = map(self.numbers, columns)
        are_equal = all(np.isclose(first, each, rtol=0, atol=0.005, equal_nan=True).all() for each in others)
        return columns[:1] if are_equal else columns


def _filled(values: pd.Series) -> pd.Series:
    text = as_text(values)
    return text[~text.str.lower().isin(NOTHING)]


def mostly_equal(amounts: pd.Series, others: pd.Series) -> bool:
    """To the cent, on nine rows in ten."""
    return bool(np.isclose(amounts, others, rtol=0, atol=0.011).mean() >= 0.9)
