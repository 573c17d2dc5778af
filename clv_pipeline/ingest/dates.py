"""Dates as people write them. Times with an offset keep their local date, and what can't be read is NaT."""

import re

import pandas as pd

from clv_pipeline.errors import BadInput
from clv_pipeline.ingest.values import as_text, by_distinct, example

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {name[:size]: n for n, name in enumerate(_MONTHS.split(), 1) for size in (3, 4, 9)}
_ZONE = r"(?:\s*(?:Z|UTC|GMT))?(?:\s*[+-]\d\d(?::?\d\d)?)?"
_CLOCK = r"(?:[01]?\d|2[0-3]):[0-5]\d(?::[0-5]\d(?:[.,]\d+)?)?(?:\s*[AaPp]\.?[Mm]\.?)?"
_TIME = rf"(?:T|,?\s+)({_CLOCK}){_ZONE}$"
_WEEKDAY = r"^(?i:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+"
_YEAR, _DAY, _NAME = r"(?P<year>\d{4}|\d\d)", r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?", r"(?P<month>[A-Za-z]{3,9})\.?"
_UNAMBIGUOUS = (
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
    rf"{_DAY}[-/ ]?{_NAME},?[-/ ]?{_YEAR}",
    rf"{_NAME}[-/ ]{_DAY},?[-/ ]{_YEAR}",
)
_YEAR_LAST = rf"(?P<day>\d\d?)[-/.] ?(?P<month>\d\d?)[-/.] ?{_YEAR}"
# As strptime's %y: 68 is 2068, and 69 is 1969.
_LAST_SHORT_YEAR = 68


def parse_dates(file: str, values: pd.Series, date_format: str | None, keep_time: bool) -> pd.Series:
    if pd.api.types.is_datetime64_any_dtype(values.dtype):
        stamps = values.dt.tz_localize(None).dt.as_unit("us")
    elif date_format:
        stamps = by_distinct(as_text(values), lambda text: _with_format(text, date_format))
    else:
        text = as_text(values).str.replace("[\u00a0\u202f]", " ", regex=True)
        stamps = by_distinct(text.str.replace(_TIME, "", regex=True), lambda days: _days(file, days))
        if keep_time:
            stamps += by_distinct(text.str.extract(_TIME, expand=False).fillna("0:00"), _times)
    return stamps if keep_time else stamps.dt.normalize()


def _with_format(text: pd.Series, date_format: str) -> pd.Series:
    """A format with no time in it also reads dates that have one."""
    text = text.str.replace(rf"({_CLOCK}){_ZONE}$", r"\1", regex=True)
    local_format = re.sub(r"\s*(%z|%Z|Z)$", "", date_format)
    times = pd.Timedelta(0)
    if not re.search("%[HIXc]", local_format):
        times = by_distinct(text.str.extract(_TIME, expand=False).fillna("0:00"), _times)
        text = text.str.replace(_TIME, "", regex=True)
    try:
        if "%" not in local_format:
            raise ValueError("it has no % codes")
        return (pd.to_datetime(text, format=local_format, errors="coerce") + times).dt.as_unit("us")
    except (ValueError, re.error) as error:
        raise BadInput(f'data.date_format is {date_format!r}: {error}. Write it like "%d/%m/%Y".') from error


def _times(text: pd.Series) -> pd.Series:
    parts = text.str.replace(",", ".").str.extract(r"(\d+):(\d+):?([\d.]+)?\s*([AaPp])?")
    hours, half = parts[0].astype(int), parts[3].str.lower()
    hours = hours.where(half.isna(), hours % 12 + 12 * (half == "p"))
    seconds = hours * 3600 + parts[1].astype(int) * 60 + parts[2].astype(float).fillna(0)
    return (seconds * 1e6).round().astype("int64").astype("timedelta64[us]")


def _days(file: str, text: pd.Series) -> pd.Series:
    text = text.str.replace(_WEEKDAY, "", regex=True)
    days = _day_or_month_first(file, text)
    for pattern in _UNAMBIGUOUS:
        days = days.fillna(_assemble(text.str.extract(f"^{pattern}$")))
    return days


def _day_or_month_first(file: str, text: pd.Series) -> pd.Series:
    """One order must read every date that either can. Anything else would be a guess."""
    parts = text.str.extract(f"^{_YEAR_LAST}$")
    readings = {
        "%d/%m/%Y": _assemble(parts),
        "%m/%d/%Y": _assemble(parts.rename(columns={"day": "month", "month": "day"})),
    }
    short = parts["year"].str.len() == 2
    if short.any():
        year_first = _assemble(parts.rename(columns={"day": "year", "year": "day"}).where(short, axis=0))
        # Nearly every 15/01/24 could start with its year, so that is a rival only where it gives a far shorter period.
        spans = [each.max() - each.min() for each in (year_first, *readings.values())]
        if not text[short].str.contains("/|[.]").any() or not any(each <= 3 * spans[0] for each in spans[1:]):
            readings["%y/%m/%d"] = year_first
    table = pd.DataFrame(readings)
    readable = table.notna().any(axis=1)
    whole = table.loc[readable, table[readable].notna().all()]
    if whole.columns.empty:
        only = [example(text[table[name].notna() & (table.notna().sum(axis=1) == 1)]) for name in list(readings)[:2]]
        raise BadInput(
            f"{file}: {text.name!r} mixes day-first dates ({only[0]}) with month-first ones ({only[1]}). "
            "Correct the file, or set data.date_format to set the others aside."
        )
    differs = whole.nunique(axis=1) > 1
    if differs.any():
        first = text[differs.index[differs]]
        mark, year = re.sub(r"\d", "", first.iloc[0])[0], "%y" if short[first.index[0]] else "%Y"
        formats = " or ".join(f'"{name.replace("/", mark).replace("%Y", year)}"' for name in whole.columns)
        raise BadInput(
            f"{file}, {example(first)}: the dates in {text.name!r} could be read in more than one order. "
            f"Set data.date_format to {formats}."
        )
    return table[whole.columns[0]]


def _assemble(parts: pd.DataFrame) -> pd.Series:
    year = pd.to_numeric(parts["year"])
    year += (parts["year"].str.len() <= 2) * (1900 + 100 * (year <= _LAST_SHORT_YEAR))
    month = pd.to_numeric(parts["month"], errors="coerce").fillna(parts["month"].str.lower().map(_MONTH_NUMBERS))
    iso = [part.astype(float).fillna(0).astype(int).astype("str") for part in (year, month, parts["day"])]
    text = iso[0].str.zfill(4) + "-" + iso[1] + "-" + iso[2]
    return pd.to_datetime(text, format="%Y-%m-%d", errors="coerce").dt.as_unit("us")
