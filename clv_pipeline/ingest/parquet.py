"""Parquet files. A row's "line" is its number, from 1."""

from collections.abc import Sequence

import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from clv_pipeline.errors import BadInput


class ParquetFile:
    decimal_hint: str | None = None

    def __init__(self, name: str, content: bytes) -> None:
        try:
            self._table = parquet.ParquetFile(pa.BufferReader(content)).read()
        except (pa.ArrowException, OSError) as error:
            raise BadInput(f"{name} is a damaged Parquet file ({error}). Export it again.") from error
        self.columns = [column.strip() for column in self._table.column_names]
        self.warnings: list[str] = []

    def read(self, columns: Sequence[str]) -> tuple[pd.DataFrame, pd.Index]:
        frame = pd.DataFrame({name: _series(self._table.column(self.columns.index(name))) for name in columns})
        return frame.set_axis(pd.RangeIndex(1, len(frame) + 1)), pd.Index([], dtype="int64")


def _series(column: pa.ChunkedArray) -> pd.Series:
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if pa.types.is_integer(column.type) or pa.types.is_decimal(column.type):
        return pd.Series(column, dtype=pd.ArrowDtype(column.type))  # NumPy would round long ids beside a null
    if pa.types.is_fixed_size_binary(column.type):  # as UUIDs are often stored
        return pd.Series([None if each is None else each.hex() for each in column.to_pylist()], dtype="str")
    if pa.types.is_null(column.type):
        column = column.cast(pa.string())
    return column.to_pandas(date_as_object=False)
