"""Figures as the report and the commands show them."""

import pandas as pd


def amount(value: float | None) -> str:
    """Whole units for large values, and cents for small ones."""
    if value is None or pd.isna(value):
        return "–"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:,.2f}"


def decimals(value: float | None, places: int) -> str:
    return "–" if value is None or pd.isna(value) else f"{value:,.{places}f}"


def significant(value: float) -> str:
    return "–" if pd.isna(value) else f"{value:,.4g}"


def percent(value: float | None, signed: bool = False) -> str:
    if value is None or pd.isna(value):
        return "–"
    return f"{value:+.1%}".replace("-", "−") if signed else f"{value:.0%}"


def span(periods: float, unit: str) -> str:
    return f"{round(periods, 1):,g} {unit}{'' if round(periods, 1) == 1 else 's'}"
