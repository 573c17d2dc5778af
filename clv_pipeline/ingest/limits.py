"""Limits on input, far above real use. Past them a file is refused before it can fill the memory."""

import pandas as pd

from clv_pipeline.errors import BadInput
from clv_pipeline.ingest.values import example

MOST_COLUMNS = 5000
MOST_FILES = 10_000
MOST_ROWS_ABOVE_HEADER = 50
LONGEST_FIELD = 1000
"""Of a column that is used."""
LONGEST_UNUSED_FIELD = 10_000_000
MOST_UNPACKED = 8 * 2**30
# Real tables shrink to a tenth or so.
MOST_GROWTH = 200
ALWAYS_ALLOWED = 100 * 2**20


def most_unpacked(packed: int) -> int:
    return min(max(ALWAYS_ALLOWED, MOST_GROWTH * packed), MOST_UNPACKED)


def require_unpacked(name: str, size: int, packed: int) -> None:
    if size > most_unpacked(packed):
        raise BadInput(
            f"{name} unpacks to over {most_unpacked(packed) / 2**20:,.0f} MB, which is the limit for a file of its "
            "size. If it is a real export, unpack it yourself."
        )


def require_columns(name: str, columns: int) -> None:
    if columns > MOST_COLUMNS:
        raise BadInput(f"{name} has {columns:,} columns, and the limit is {MOST_COLUMNS:,}. Export fewer.")


def require_short_fields(name: str, frame: pd.DataFrame) -> None:
    for column, values in frame.items():
        if isinstance(values.dtype, pd.StringDtype) and (long := values.str.len() > LONGEST_FIELD).any():
            raise BadInput(
                f"{name}, {example(values[long])}: this field of {column!r} has over {LONGEST_FIELD:,} characters, "
                "which is the limit. Correct that row."
            )
