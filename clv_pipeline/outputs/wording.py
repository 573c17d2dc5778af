"""Figures as the report and the commands show them."""

import pandas as pd

from clv_models.wording import amount as amount
from clv_models.wording import span as span
from clv_pipeline.config import Settings

_SIGNS = {"USD": "$", "EUR": "€", "GBP": "£", "INR": "₹"}


def roughly(value: float) -> str:
    """To three digits, as one would say it."""
    rounded = float(f"{value:.3g}")
    for size, name in ((1e9, "billion"), (1e6, "million")):
        if abs(rounded) >= size:
            return f"{rounded / size:,g} {name}"
    return f"{rounded:,g}"


def money(figure: str, currency: str | None) -> str:
    """A figure with its currency's sign in front, or else its code behind."""
    if not currency or figure == "–":
        return figure
    sign = _SIGNS.get(currency, currency)
    if sign[-1].isalpha() or sign[-1] == ".":
        return f"{figure} {sign}"
    return f"-{sign}{figure[1:]}" if figure.startswith("-") else sign + figure


def horizon_in_words(settings: Settings) -> str:
    """What follows "the next". A calendar year is no whole number of weeks."""
    is_a_year = settings.options.horizon_in_days in (365, 366) and settings.horizon % 1
    return "year" if is_a_year else span(settings.horizon, settings.data.time_unit)


def expected_count(value: float | None) -> str:
    """Of customers or purchases. It is whole, unless it is so small that rounding would mislead."""
    return decimals(value, 1 if value is not None and 0 < value < 9.95 else 0)


def decimals(value: float | None, places: int) -> str:
    return "–" if value is None or pd.isna(value) else f"{value:,.{places}f}"


def significant(value: float) -> str:
    return "–" if pd.isna(value) else f"{value:,.4g}"


def percent(value: float | None, signed: bool = False) -> str:
    if value is None or pd.isna(value):
        return "–"
    return f"{value:+.1%}".replace("-", "−") if signed else f"{value:.0%}"
