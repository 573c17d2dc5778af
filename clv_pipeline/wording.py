"""Figures as the report and the commands show them."""

import pandas as pd


def amount(value: float | None) -> str:
    """Whole units for large values, and cents for small ones."""
    if value is None or pd.isna(value):
        return "–"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:,.2f}"


def roughly(value: float) -> str:
    """To three digits, as one would say it."""
    rounded = float(f"{value:.3g}")
    for size, name in ((1e9, "billion"), (1e6, "million")):
        if abs(rounded) >= size:
            return f"{rounded / size:,g} {name}"
    return f"{rounded:,g}"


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
