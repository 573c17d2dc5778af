"""Numbers as people write them. What can't be read is NaN."""

import numpy as np
import pandas as pd

from clv_pipeline.errors import BadInput, listed
from clv_pipeline.ingest.values import as_text, by_distinct, example

_CURRENCY = r"[A-Z]{0,2}[$€£¥₹₩₽₺₪]|[A-Z]{3}|kr\.?|zł|Kč|Ft|Fr\.?"
_PLAIN = r"-?\d+(?:\.\d+)?"
_SPELLINGS = {
    ".": r"(?:\d+|[1-9]\d{0,2}(?:,\d{3})+|[1-9]\d?(?:,\d\d)+,\d{3})(?:\.\d*)?(?:[eE][+-]?\d+)?|\.\d+",
    ",": r"(?:\d+|[1-9]\d{0,2}(?:\.\d{3})+)(?:,\d*)?(?:[eE][+-]?\d+)?|,\d+",
}
# Beyond this, squares overflow; no real amount comes near.
_LARGEST = 1e100


def parse_amounts(file: str, values: pd.Series, decimal: str | None, hint: str | None) -> pd.Series:
    """`hint` is the decimal mark that the file's format implies, which settles only amounts like 1.250."""
    if pd.api.types.is_numeric_dtype(values.dtype):
        numbers = pd.Series(values.to_numpy(np.float64, na_value=np.nan), index=values.index, name=values.name)
    else:
        numbers = by_distinct(as_text(values), lambda text: _parse(file, text, decimal, hint))
    return numbers.where(numbers.abs() < _LARGEST)


def any_amounts(values: pd.Series, decimal: str | None, hint: str | None) -> pd.Series:
    """For rows that add to no result, where several currencies or an unclear mark are no cause to refuse."""
    try:
        return parse_amounts("", values, decimal, hint)
    except BadInput:
        text = as_text(values).str.replace(_CURRENCY, "", regex=True)
    try:
        return parse_amounts("", text, decimal, hint)
    except BadInput:
        return parse_amounts("", text, hint or ".", hint)


def sign_in(text: pd.Series) -> str:
    """The currency's sign or code beside the figures, if they all have the same."""
    signs = text[text.str.contains(r"\d")].str.extract(f"({_CURRENCY})", expand=False).dropna().unique()
    return str(signs[0]) if len(signs) == 1 else ""


def _parse(file: str, text: pd.Series, decimal: str | None, hint: str | None) -> pd.Series:
    if (decimal or hint) == "." and text.str.fullmatch(_PLAIN).all():
        return text.astype(float)
    text = text.str.normalize("NFKC")  # full-width digits and special spaces become plain ones
    bare = text.str.replace(_CURRENCY, "", regex=True).str.replace("[−–]", "-", regex=True)
    bare = bare.str.replace(r"[ '’](\d{3})", r"\1", regex=True)
    bare = bare.str.replace("^([-+(]?) +| +([-)]?)$", r"\1\2", regex=True).str.strip()
    negative = bare.str.fullmatch(r"\(.*\)|-.*|.*-")
    digits = bare.str.replace(r"^\((.*)\)$|^[-+](.*)$|^(.*)-$", r"\1\2\3", regex=True)

    readings = {mark: _read(digits, mark) for mark in _SPELLINGS}
    numbers = readings[decimal or _decimal_mark(file, text, readings, hint)]
    signs = text[numbers.notna()].str.extract(f"({_CURRENCY})", expand=False).dropna().unique()
    if len(signs) > 1:
        raise BadInput(
            f"{file}: {text.name!r} holds several currencies, {listed(signs)}, which can't be added up. "
            "Convert the amounts to one."
        )
    return numbers.where(~negative, -numbers)


def _read(digits: pd.Series, mark: str) -> pd.Series:
    valid = digits.where(digits.str.fullmatch(f"(?:{_SPELLINGS[mark]})") & digits.str.isascii())
    return valid.str.replace("," if mark == "." else ".", "").str.replace(",", ".").astype(float)


def _decimal_mark(file: str, text: pd.Series, readings: dict[str, pd.Series], hint: str | None) -> str:
    point, comma = readings["."], readings[","]
    only_point, only_comma = text[point.notna() & comma.isna()], text[comma.notna() & point.isna()]
    ambiguous = text[point.notna() & comma.notna() & (point != comma)]
    if only_point.empty != only_comma.empty:
        return "," if only_point.empty else "."
    if ambiguous.empty:  # the other spelling's rows are then unreadable, and are counted
        return "," if len(only_comma) > len(only_point) else "."
    if only_point.empty and hint == "." and not ambiguous.str.contains(",").any():
        return "."
    raise BadInput(
        f"{file}, {example(ambiguous)}: in {text.name!r} this mark could separate decimals or thousands. "
        'Set data.decimal to "." or ",".'
    )
