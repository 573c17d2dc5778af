"""The tables beside the orders: covariates by customer, by date or by both, and others by date."""

from collections.abc import Collection, Iterable

import pandas as pd

from clv_pipeline.config import Data
from clv_pipeline.errors import BadInput, counted, listed
from clv_pipeline.ingest import limits
from clv_pipeline.ingest.amounts import any_amounts, parse_amounts
from clv_pipeline.ingest.dates import parse_dates
from clv_pipeline.ingest.files import name_of
from clv_pipeline.ingest.names import find_column, has_role
from clv_pipeline.ingest.opening import files_of, open_source
from clv_pipeline.ingest.repeated_headers import repeated_headers
from clv_pipeline.ingest.several import places_named, require_in_each_file
from clv_pipeline.ingest.source import TOO_MANY_FIELDS
from clv_pipeline.ingest.values import as_text, example, parse_ids

KEYS = {"customers": ("id",), "calendar": ("date",), "panel": ("id", "date"), "price_index": ("date",)}
_PERIOD_NAMES = ("month", "week", "quarter", "period")
_TRUTH = {"true": 1.0, "false": 0.0, "": float("nan")}


class Table:
    """A file with key columns that are named as in the orders, or as usual. No row of it is ever set aside."""

    def __init__(self, path: str, kind: str, data: Data) -> None:
        self.file, self._data = name_of(path), data
        roles = {role: getattr(data, role) for role in KEYS.get(kind, ("date",))}
        self._period_names = () if kind in KEYS else _PERIOD_NAMES
        self._source, self.version = open_source(
            path, data, lambda cells: all(has_role(cells, *each) for each in roles.items()) or bool(self._period(cells))
        )
        self._keys = {role: self._key(role, given) for role, given in roles.items()}
        self.columns = [name for name in self._source.columns if name and name not in self._keys.values()]

    def _key(self, role: str, given: str | None) -> str:
        columns = self._source.columns
        found = find_column(
            self.file, columns, role, given if given in columns else None, f"data.{role}"
        ) or self._period(columns)
        if found is None:
            raise BadInput(
                f"{self.file} has no {role} column. Name it as in the orders. Its columns are {listed(columns)}."
            )
        return found

    def _period(self, columns: Iterable[object]) -> str | None:
        return next((str(name) for name in columns if str(name).strip().lower() in self._period_names), None)

    def read(
        self, columns: Collection[str], dates: Collection[str] = (), strict: bool = True, texts: Collection[str] = ()
    ) -> pd.DataFrame:
        """`customer_id`, `date` or both, and those of the columns, the `dates` and the `texts` that the file has.

        Texts are yet to be parsed, so with any, the rows keep their lines as the index.
        """
        with places_named(files_of(self._source)):
            rows = self._read(columns, dates, strict, texts)
        return rows if texts else rows.reset_index(drop=True)

    def _read(
        self, columns: Collection[str], dates: Collection[str], strict: bool, texts: Collection[str]
    ) -> pd.DataFrame:
        wanted = [name for name in self.columns if name in columns or name in dates or name in texts]
        if len(set(wanted)) < len(wanted):
            raise BadInput(f"{self.file} has several columns of one name, among {listed(wanted)}. Rename all but one.")
        require_in_each_file(self._source, [*self._keys.values(), *wanted])
        raw, unfit = self._source.read([*self._keys.values(), *wanted])
        limits.require_short_fields(self.file, raw)
        if (too_long := unfit.get(TOO_MANY_FIELDS)) is not None:
            raise BadInput(
                f"{self.file}, line {too_long[0]}: there are more fields than in the header. Correct that row."
            )
        for lines in (unfit | repeated_headers(self.file, raw, self._source.columns)).values():
            raw = raw.drop(lines, errors="ignore")
        raw = raw[raw.apply(as_text).ne("").any(axis=1)] if len(raw) else raw
        if raw.empty:
            raise BadInput(f"{self.file} has a header but no rows. Export it again.")
        table = {}
        if "id" in self._keys:
            table["customer_id"] = parse_ids(self.file, raw[self._keys["id"]])
        if "date" in self._keys:
            table["date"] = self._dates(raw[self._keys["date"]])
        for name in wanted:
            if name in dates:
                table[name] = self._dates(raw[name])
            elif name in texts:
                table[name] = as_text(raw[name])
            else:
                table[name] = typed(self.file, raw[name], self._data.decimal, self._source.decimal_hint, strict)
        return pd.DataFrame(table)

    def _dates(self, values: pd.Series) -> pd.Series:
        keep_time = self._data.time_unit == "hour"
        if self._period_names and (text := as_text(values)).str.fullmatch(r"\d{4}-\d\d").all():
            values = text + "-01"
        elif self._period_names and text.str.fullmatch(r"[^\W\d]+\.? \d{4}").all():
            values = "1 " + text
        dates = parse_dates(self.file, values, self._data.date_format, keep_time, self._data.timezone)
        if self._data.date_format and dates.isna().all():  # that format was for the orders
            dates = parse_dates(self.file, values, None, keep_time, self._data.timezone)
        if dates.isna().any():
            raise BadInput(
                f"{self.file}, {example(as_text(values)[dates.isna()])}: {values.name!r} is not a date in "
                f"{counted(dates.isna().sum(), 'row')}. Correct them, or set data.date_format."
            )
        return dates


def has_customer_column(path: str, data: Data) -> bool:
    """Whether a table by date is by customer too."""
    return has_role(Table(path, "calendar", data).columns, "id", data.id)


def typed(file: str, values: pd.Series, decimal: str | None, hint: str | None, strict: bool = True) -> pd.Series:
    """Numbers, or else text. Empty cells are missing. If `strict`, a column of mostly numbers must be all numbers."""
    if not strict:
        try:
            return typed(file, values, decimal, hint)
        except BadInput:
            return any_amounts(values, decimal, hint)
    if pd.api.types.is_numeric_dtype(values.dtype):
        return parse_amounts(file, values, decimal, hint)
    text = as_text(values)
    if text.str.lower().isin(_TRUTH).all():
        return text.str.lower().map(_TRUTH)
    is_word = text.str.replace(r"\d[eE][+-]?\d", "", regex=True).str.contains("[A-Za-z]")
    if is_word[text != ""].mean() > 0.5:
        return text.where(text != "")
    numbers = parse_amounts(file, text.mask(is_word, ""), decimal, hint)
    unread = text[numbers.isna() & (text != "")]
    if len(unread) > 0.5 * (text != "").sum():
        return text.where(text != "")
    if len(unread):
        raise BadInput(
            f"{file}, {example(unread)}: {values.name!r} holds numbers, but in {counted(len(unread), 'row')} it is "
            "missing or is text. Correct them, or leave the column out of the formulas."
        )
    return numbers
