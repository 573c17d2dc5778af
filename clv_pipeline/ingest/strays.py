"""Dates that can't be real, and that would move the start or the end of the data."""

import pandas as pd

_PLAUSIBLE_YEARS = (1902, 2098)
_EPOCH = pd.Timestamp("1970-01-01")
_FEW_ROWS = 0.01
_LEAST_GAP_AT_END = pd.Timedelta(days=60)
_LEAST_GAP_AT_START = pd.Timedelta(days=730)


def real_days(counts: pd.Series, end_is_given: bool, keep_early: bool = False) -> pd.Index:
    """Of the rows' `counts` by day, all but placeholders such as 9999-12-31, and a few rows far beyond the others.

    A subscription may well be old.
    """
    counts = counts.sort_index()
    counts = counts[counts.index.year.to_series(counts.index).between(*_PLAUSIBLE_YEARS)]
    if len(counts) > 1 and counts.index[0] == _EPOCH and counts.index[1] - _EPOCH > _LEAST_GAP_AT_START:
        counts = counts.iloc[1:]
    if len(counts) > 2:
        share = counts.cumsum() / counts.sum()
        gap_before = counts.index.to_series().diff()
        body = counts.index[(share > _FEW_ROWS) & (share.shift(fill_value=0) < 1 - _FEW_ROWS)]
        usual_gap = gap_before[body[1:]].max() if len(body) > 1 else pd.Timedelta(0)
        early = counts.index[(counts.index <= body[0]) & (gap_before > max(_LEAST_GAP_AT_START, body[-1] - body[0]))]
        late = counts.index[(counts.index > body[-1]) & (gap_before > max(_LEAST_GAP_AT_END, 3 * usual_gap))]
        if len(early) and not keep_early:
            counts = counts[counts.index >= early[-1]]
        if len(late) and not end_is_given:
            counts = counts[counts.index < late[0]]
    return counts.index
