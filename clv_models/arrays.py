"""Array types, and the grouping of equal rows that most of the speed comes from."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

_PROBED = 5000


def factorise(values: pd.Series | NDArray[np.generic]) -> tuple[Ints, pd.Index]:
    """Each value's rank among the distinct values, and the distinct values in order.

    Dense whole numbers, sorted text and numbers that seldom repeat take faster paths, with no hashing.
    """
    if isinstance(values.dtype, np.dtype) and values.dtype.kind == "i" and len(values):
        numbers = np.asarray(values)
        low, high = int(numbers.min()), int(numbers.max())
        if high - low <= 4 * len(numbers):
            shifted = numbers.astype(np.int64, copy=False) - low
            present = np.zeros(high - low + 1, dtype=bool)
            present[shifted] = True
            ranks = shifted if present.all() else (np.cumsum(present) - 1)[shifted]
            return ranks, pd.Index((np.flatnonzero(present) + low).astype(values.dtype))
    if isinstance(values.dtype, pd.StringDtype) and _starts_sorted(text := pd.array(values, copy=False)):
        return _factorise_runs(text)
    if isinstance(values, np.ndarray) and values.dtype.kind in "if" and _are_quicker_sorted(values):
        distinct, codes = np.unique(values, return_inverse=True)
    else:
        codes, distinct = pd.factorize(values, sort=True)
    return codes.astype(np.int64, copy=False), pd.Index(distinct)


def _are_quicker_sorted(numbers: NDArray[Any]) -> bool:
    """Whether they are so few, or repeat so seldom, that hashing them before sorting would save nothing."""
    is_quicker = len(numbers) <= _PROBED or len(np.unique(numbers[:_PROBED])) > 0.7 * _PROBED
    return is_quicker and not np.isnan(numbers).any()


def _starts_sorted(text: Any) -> bool:
    first = text[:1000]
    return len(text) > 0 and not text.isna().any() and bool((first[1:] >= first[:-1]).all())


def _factorise_runs(text: Any) -> tuple[Ints, pd.Index]:
    """A log that is sorted by id, as a whole or in parts, has each id in one run, and only the runs are sorted."""
    run, heads = _runs(text)
    if (heads[1:] > heads[:-1]).all():
        return run, pd.Index(heads)
    order, ranks = heads.argsort(), np.empty(len(heads), np.int64)
    ranks[order], distinct = _runs(heads.take(order))
    return ranks[run], pd.Index(distinct)


def _runs(text: Any) -> tuple[Ints, Any]:
    """Each value's run of equal values, and each run's value."""
    is_new = np.append(True, np.asarray(text[1:] != text[:-1], dtype=bool))
    return np.cumsum(is_new) - 1, text[is_new]


def distinct_rows(*columns: NDArray[np.generic]) -> tuple[Ints, Ints]:
    """One row's position for each distinct combination, in sorted order, and every row's group number."""
    key = np.zeros(len(columns[0]), dtype=np.int64)
    size = 1
    for column in columns:
        codes, values = factorise(column)
        if size * len(values) >= 2**62:
            key, seen = factorise(key)
            size = len(seen)
        key = key * len(values) + codes
        size *= len(values)
        if len(values) == len(key):  # no later column can change the order
            break
    group, groups = factorise(key)
    example = np.empty(len(groups), dtype=np.int64)
    example[group] = np.arange(len(group))
    return example, group


def run_starts(group: Ints) -> Ints:
    """Where each run of equal, sorted group numbers starts, with the length as a last entry."""
    return np.concatenate([[0], np.flatnonzero(np.diff(group)) + 1, [len(group)]]).astype(np.int64)


def sum_by(group: Ints, values: NDArray[np.generic], size: int) -> Floats:
    """The sum of `values` in each of `size` groups."""
    return np.bincount(group, np.asarray(values, dtype=np.float64), size).astype(np.float64, copy=False)


def dot(left: Floats, right: Floats) -> float:
    """A weighted sum that stays out of BLAS, whose spinning threads slow our own."""
    return float(np.einsum("i,i->", left, right))
