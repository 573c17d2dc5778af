"""One currency for the whole log, and amounts that are written in its smallest unit."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from clv_pipeline.errors import BadInput, listed
from clv_pipeline.ingest import names
from clv_pipeline.ingest.amounts import sign_in
from clv_pipeline.ingest.iso_4217 import DECIMALS
from clv_pipeline.ingest.remarks import Remarks
from clv_pipeline.ingest.sample import Sample, mostly_equal
from clv_pipeline.ingest.status_words import NOTHING
from clv_pipeline.ingest.survey import Survey
from clv_pipeline.ingest.values import as_text, by_distinct
from clv_pipeline.ingest.words import CURRENCY_CODE, words_in

ANOTHER_CURRENCY = "another currency"

# In these, few businesses have only whole prices of several hundreds.
_VALUABLE = {"USD", "EUR", "GBP", "CHF", "CAD", "AUD", "NZD", "SGD"}
_MANY_UNITS = 500
_FEWEST_ROWS = 20


def codes_in(values: pd.Series) -> pd.Series:
    """In upper case, and empty where a row has none."""

    def code(text: pd.Series) -> pd.Series:
        return text.str.normalize("NFKC").str.upper().mask(text.str.lower().isin(NOTHING), "")

    return by_distinct(as_text(values), code).astype("str")


def is_converted(amount: str) -> bool:
    """Whether the name says that the amounts are all in one currency, whatever each order was paid in."""
    return not words_in(amount).isdisjoint({"converted", CURRENCY_CODE})


def find_column(survey: Survey, sample: Sample, money: tuple[str, ...]) -> str | None:
    """The one that names the currency of those amounts."""
    data = survey.data
    found = [name for name in names.candidates("currency", survey.columns) if len(sample.filled(name))]
    found = [name for name in found if not sample.holds_numbers(name) or names.rank("currency", name) == 0]
    column = survey.hints.columns.get("currency") or next(iter(found), None)
    if money and is_converted(money[-1]):
        converted = names.first("converted_currency", survey.columns)
        column = converted or (column if data.currency else None)
    if not money and not data.currency:
        return None
    return column


def refuse_several(file: str, column: str | None, found: list[str], columns: list[str]) -> None:
    if len(found) < 2:
        return
    converted = [name for name in names.candidates("amount", columns) if is_converted(name)]
    cure = (
        f"Set data.amount to {converted[0]!r} if that is in one currency" if converted else "Convert the amounts to one"
    )
    raise BadInput(
        f"{file} holds several currencies in {column!r}, {listed(found)}, which can't be added up. "
        f"{cure}, or set data.currency to keep only one currency's rows."
    )


@dataclass(frozen=True)
class Units:
    """How to get from the figures as they are written to whole units of the currency."""

    are_minor: bool | None
    """Whether all money is in the currency's smallest unit. Where it is None, each column's name tells."""
    decimals: Mapping[str, int]
    usual_currency: str
    """For rows that name none."""
    sign: str = ""
    """The one that the amounts are written with."""

    @classmethod
    def of(
        cls, survey: Survey, sample: Sample, currency: str | None, money: tuple[str, ...], remarks: Remarks
    ) -> "Units":
        data, decimals = survey.data, survey.hints.decimals
        codes = codes_in(sample.rows[currency]) if currency else pd.Series(dtype="str")
        usual = (data.currency or next(iter(codes[codes != ""].mode()), "")).upper()
        are_minor = data.minor_units
        if are_minor is None and money and not _is_in_cents(money[-1]):
            are_minor, decimals = _by_a_formatted_copy(survey, sample, money[-1], codes) or (None, decimals)
        is_certain = are_minor is not None
        if are_minor is None and decimals is not None and money:
            # A warehouse may have converted them already.
            are_minor = bool((sample.numbers(money[-1]).dropna() % 1 == 0).all()) and not _has_cents(sample, money[-1])
        units = cls(are_minor, DECIMALS if decimals is None else decimals, usual, _sign(sample, money))
        if money and units.is_minor(money[-1]):
            remarks.note(units._explained(money[-1]))
        elif money and not is_certain and _look_like_cents(sample, money[-1], usual):
            remarks.warn(
                "maybe_minor_units",
                f"{money[-1]!r} holds only large whole numbers, like amounts in cents. If it does, all money is 100 "
                "times too high: set data.minor_units to true. If not, set it to false.",
                settings=["minor_units"],
            )
        return units

    def is_minor(self, column: str) -> bool:
        return _is_in_cents(column) if self.are_minor is None else self.are_minor

    def whole(self, column: str, figures: pd.Series, codes: pd.Series | None) -> pd.Series:
        """The `figures` of that column, given each row's currency."""
        if not self.is_minor(column):
            return figures
        if codes is None:
            return figures / 10 ** self.decimals.get(self.usual_currency, 2)
        places = codes[figures.index].replace("", self.usual_currency).map(self.decimals).astype(float).fillna(2)
        return figures / 10**places

    def _explained(self, column: str) -> str:
        places = self.decimals.get(self.usual_currency, 2)
        if places == 0:
            return f"{column!r} is in the currency's smallest unit, which for {self.usual_currency} is the whole one."
        said = f"{column!r} is in the currency's smallest unit, and is divided by {10**places:,}."
        return said if self.usual_currency else f"{said} If the currency has other decimals, set data.currency."


def _by_a_formatted_copy(
    survey: Survey, sample: Sample, amount: str, codes: pd.Series
) -> tuple[bool, Mapping[str, int]] | None:
    """Whether it is in the smallest unit, and with which decimals: "$19.99" beside 1999 proves it."""
    for name in names.candidates("formatted", survey.columns):
        shown = sample.numbers(name)
        if name == amount or not (some := shown.abs() > 0).any():
            continue
        figures = sample.numbers(amount)[some]
        # Some systems count hundredths even of a yen.
        for are_minor, decimals in ((True, DECIMALS), (True, {}), (False, DECIMALS)):
            units = Units(are_minor, decimals, (survey.data.currency or "").upper())
            if mostly_equal(units.whole(amount, figures, codes if len(codes) else None), shown[some]):
                return are_minor, decimals
    return None


def _sign(sample: Sample, money: tuple[str, ...]) -> str:
    return sign_in(sample.glance(money[-1])) if money else ""


def _is_in_cents(column: str) -> bool:
    return "cents" in words_in(column)


def _has_cents(sample: Sample, column: str) -> bool:
    return bool(sample.glance(column).str.contains(r"[.,]\d\d$").any())


def _look_like_cents(sample: Sample, column: str, currency: str) -> bool:
    """Whole and large numbers, in a valuable currency or with the endings of prices such as 19.99."""
    glance = sample.glance(column)
    if len(glance) < _FEWEST_ROWS or not glance.str.fullmatch(r"-?\d+(\.0)?").all():
        return False
    amounts = sample.numbers(column)
    amounts = amounts[amounts > 0]
    if not amounts.median() >= _MANY_UNITS:
        return False
    return currency in _VALUABLE if currency else bool((amounts % 100).isin([95, 99]).mean() > 0.5)
