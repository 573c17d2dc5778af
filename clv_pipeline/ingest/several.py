"""Several files as one table. A row's label holds its file's position and its line."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import pandas as pd

from clv_pipeline.errors import BadInput
from clv_pipeline.ingest.values import as_text

if TYPE_CHECKING:
    from clv_pipeline.ingest.sources import Source

_LINES = 10**12
_FEW_ROWS = 0.002


class Several:
    def __init__(self, sources: Mapping[str, "Source"]) -> None:
        self._sources = sources
        self.columns = list(next(iter(sources.values())).columns)
        self.columns += dict.fromkeys(
            name for each in sources.values() for name in each.columns if name not in self.columns
        )
        self.warnings = [warning for each in sources.values() for warning in each.warnings]
        hints = {each.decimal_hint for each in sources.values()}
        self.decimal_hint = hints.pop() if len(hints) == 1 else None

    def read(self, columns: Sequence[str]) -> tuple[pd.DataFrame, pd.Index]:
        frames, too_long = [], []
        for position, (name, source) in enumerate(self._sources.items(), 1):
            if missing := [column for column in columns if column not in source.columns]:
                raise BadInput(
                    f"{name} has no column {missing[0]!r}, which the other files have. Make their headers alike."
                )
            frame, lines = source.read(columns)
            frames.append(frame.set_axis(frame.index + position * _LINES))
            too_long += (lines + position * _LINES).tolist()
        frames = [each for each in frames if len(each)] or frames[:1]
        for column in (each for each in columns if len({str(frame[each].dtype) for frame in frames}) > 1):
            for frame in frames:
                frame[column] = as_text(frame[column])
        return pd.concat(frames), pd.Index(too_long, dtype="int64")

    @property
    def names(self) -> list[str]:
        return list(self._sources)


def with_places(text: str, files: Sequence[str]) -> str:
    """A message in which each row's label is spelt out as its line and file."""

    def place(found: re.Match[str]) -> str:
        position, line = divmod(int(found[0]), _LINES)
        return f"{line} of {files[position - 1]}" if position <= len(files) else found[0]

    return re.sub(r"(?<=line )[\d, ]*\d", lambda lines: re.sub(r"\d{13,}", place, lines[0]), text) if files else text


@contextmanager
def places_named(files: Sequence[str]) -> Iterator[None]:
    try:
        yield
    except BadInput as error:
        raise BadInput(with_places(str(error), files)) from error


def with_file_column(rows: pd.DataFrame, files: Sequence[str]) -> pd.DataFrame:
    if not files:
        return rows
    position, line = divmod(rows["line"], _LINES)
    return rows.assign(line=line, file=pd.Index(files, dtype="str").take(position - 1))


def refuse_overlap(table: pd.DataFrame, files: Sequence[str]) -> None:
    """Equal rows may be real, but not many that are in different files."""
    if not files:
        return
    rows = pd.DataFrame({"row": pd.util.hash_pandas_object(table, index=False), "file": table.index // _LINES})
    first = rows.groupby("row")["file"].transform("min")
    if len(again := rows[rows["file"] > first]) > max(_FEW_ROWS * len(table), 2):
        earlier, later = (files[each - 1] for each in (first[again.index[0]], again["file"].iloc[0]))
        raise BadInput(
            f"{len(again):,} rows are in more than one file, such as {earlier} and {later}, and would count twice. "
            "Export periods that don't overlap, or join the files yourself."
        )
