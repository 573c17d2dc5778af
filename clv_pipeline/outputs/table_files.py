"""Tables as files. They may come in parts, so that a large one is never whole in memory."""

from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv, parquet

from clv_models.workflow import CUSTOMER_COLUMNS

_STARTS_A_FORMULA = r"[=+\-@\t\r]"
_FEW_VALUES = [each.name for each in CUSTOMER_COLUMNS if each.kind in ("label", "date", "count")]
_DATES = [each.name for each in CUSTOMER_COLUMNS if each.kind == "date"]
_BATCH = 20_000
_ROWS_AT_ONCE = 125_000
_FORMATTERS = 3
_DIGITS = 12
_PLAIN_NUMBER = r"-\d+(?:[.,]\d+)?"


def write_customers(parts: Iterable[pd.DataFrame], paths: Sequence[Path], time_unit: str, decimals: int = 8) -> None:
    """To each path, as Parquet or CSV by its suffix. A CSV file gets at most so many `decimals`."""
    days = {} if time_unit == "hour" else dict.fromkeys(_DATES, "date32[pyarrow]")
    writers: dict[Path, Any] = {}

    def as_csv(rows: pd.DataFrame) -> pa.Buffer:
        rounded = {name: without_noise(values, decimals) for name, values in rows.select_dtypes("float").items()}
        _write_rows(rows.astype(days).assign(**rounded), text := pa.BufferOutputStream())
        return text.getvalue()

    def write_parquet(rows: pd.DataFrame, path: Path) -> None:
        table = pa.Table.from_pandas(rows, preserve_index=False)
        if path not in writers:
            repeated = [name for name in _FEW_VALUES if name in rows]
            writers[path] = stack.enter_context(
                parquet.ParquetWriter(files[path], table.schema, use_dictionary=repeated)
            )
        writers[path].write_table(table.cast(writers[path].schema))

    def write(rows: pd.DataFrame, path: Path) -> None:
        if path.suffix == ".parquet":
            write_parquet(rows, path)
            return
        _write_header(rows, files[path])
        # Turning numbers into text takes longest, so that is spread over the cores.
        for text in formatters.map(as_csv, (rows[first : first + _BATCH] for first in range(0, len(rows), _BATCH))):
            files[path].write(text)

    with ExitStack() as stack, ThreadPoolExecutor(_FORMATTERS) as formatters, ThreadPoolExecutor(len(paths)) as pool:
        files = {path: stack.enter_context(path.open("wb")) for path in paths}
        for part in parts:
            for first in range(0, max(len(part), 1), _ROWS_AT_ONCE):
                list(pool.map(write, [part[first : first + _ROWS_AT_ONCE] for _ in paths], paths))


def without_noise(values: pd.Series, decimals: int = 8) -> pd.Series:
    """Sums of cents pick up errors such as 433.13999999999993, which are beyond the digits that are kept."""
    numbers = values.to_numpy()
    with np.errstate(divide="ignore", invalid="ignore"):
        places = np.clip(_DIGITS - 1 - np.floor(np.log10(np.abs(numbers))), 0, decimals)
    factors = (10.0 ** np.arange(decimals + 1))[np.nan_to_num(places).astype(np.int64)]
    rounded = np.round(numbers * factors) / factors + 0.0  # the sum turns -0 into 0
    return pd.Series(rounded, values.index, name=values.name)


def write_csv(parts: Iterable[pd.DataFrame], path: Path) -> None:
    with path.open("wb") as file:
        for part in parts:
            _write_header(part, file)
            _write_rows(part, file)


def _write_header(table: pd.DataFrame, file: BinaryIO) -> None:
    """Unless the file has it already."""
    if not file.tell():
        header = pd.DataFrame(columns=_inert(pd.Series(table.columns)))
        file.write(header.to_csv(index=False, lineterminator="\n").encode())


def _write_rows(table: pd.DataFrame, file: Any) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    texts = {name: _inert(values) for name, values in table.items() if isinstance(values.dtype, pd.StringDtype)}
    write_arrow_csv(pa.Table.from_pandas(table.assign(**texts), preserve_index=False), file, header=False)


def write_arrow_csv(table: pa.Table, file: Any, header: bool) -> None:
    """For an empty chunk of a column, pyarrow would write its buffer's stale bytes."""
    with csv.CSVWriter(file, table.schema, write_options=csv.WriteOptions(include_header=header)) as writer:
        for batch in table.to_batches(_BATCH):
            if batch.num_rows:
                writer.write_batch(batch)


def _inert(text: pd.Series) -> pd.Series:
    risky = text.str.match(_STARTS_A_FORMULA)
    return text.mask(risky & ~text.str.fullmatch(_PLAIN_NUMBER), "'" + text) if risky.any() else text
