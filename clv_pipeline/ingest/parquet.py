"""Parquet files. A row's "line" is its number, from 1."""

from collections.abc import Sequence

import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from clv_pipeline.errors import BadInput
from clv_pipeline.ingest import limits


class ParquetFile:
    decimal_hint: str | None = None

    def __init__(self, name: str, content: bytes) -> None:
        try:
            self._file = parquet.ParquetFile(pa.BufferReader(content))
        except (pa.ArrowException, OSError) as error:
            raise BadInput(f"{name} is a damaged Parquet file ({error}). Export it again.") from error
        self._name, self.columns = name, [column.strip() for column in self._file.schema_arrow.names]
        groups = map(self._file.metadata.row_group, range(self._file.num_row_groups))
        limits.require_unpacked(name, sum(each.total_byte_size for each in groups), len(content))
        self.warnings: list[str] = []

    def read(self, columns: Sequence[str]) -> tuple[pd.DataFrame, pd.Index]:
        stored = {name: self._file.schema_arrow.names[self.columns.index(name)] for name in columns}
        try:
            table = self._file.read(list(stored.values()))
        except (pa.ArrowException, OSError) as error:
            raise BadInput(f"{self._name} is a damaged Parquet file ({error}). Export it again.") from error
        frame = pd.DataFrame({name: _series(table.column(own)) for name, own in stored.items()})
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
