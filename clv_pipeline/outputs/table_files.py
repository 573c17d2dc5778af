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
_DIGITS = 12
_PLAIN_NUMBER = r"-\d+(?:[.,]\d+)?"


def write_customers(parts: Iterable[pd.DataFrame], paths: Sequence[Path], time_unit: str, decimals: int = 8) -> None:
    """To each path, as Parquet or CSV by its suffix. A CSV file gets at most so many `decimals`."""
    days = {} if time_unit == "hour" else dict.fromkeys(_DATES, "date32[pyarrow]")
    writers: dict[Path, Any] = {}

    def write(part: pd.DataFrame, path: Path) -> None:
        if path.suffix != ".parquet":
            rounded = {name: without_noise(values, decimals) for name, values in part.select_dtypes("float").items()}
            _append(part.astype(days).assign(**rounded), files[path])
            return
        table = pa.Table.from_pandas(part, preserve_index=False)
        if path not in writers:
            repeated = [name for name in _FEW_VALUES if name in part]
            writers[path] = stack.enter_context(
                parquet.ParquetWriter(files[path], table.schema, use_dictionary=repeated)
            )
        writers[path].write_table(table.cast(writers[path].schema))

    with ExitStack() as stack, ThreadPoolExecutor(len(paths)) as pool:
        files = {path: stack.enter_context(path.open("wb")) for path in paths}
        for part in parts:
            for first in range(0, max(len(part), 1), _ROWS_AT_ONCE):
                list(pool.map(write, [part[first : first + _ROWS_AT_ONCE] for _ in paths], paths))


def without_noise(values: pd.Series, decimals: int = 8) -> pd.Series:
    """Sums of cents pick up errors such as 433.13999999999993, which are beyond the digits that are kept."""
    with np.errstate(divide="ignore", invalid="ignore"):
        places = np.clip(_DIGITS - 1 - np.floor(np.log10(values.abs().to_numpy())), 0, decimals)
    return (values * 10**places).round() / 10**places + 0.0  # the sum turns -0 into 0


def write_csv(parts: Iterable[pd.DataFrame], path: Path) -> None:
    with path.open("wb") as file:
        for part in parts:
            _append(part, file)


def _append(table: pd.DataFrame, file: BinaryIO) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if not file.tell():
        header = pd.DataFrame(columns=_inert(pd.Series(table.columns)))
        file.write(header.to_csv(index=False, lineterminator="\n").encode())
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
