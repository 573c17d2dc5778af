"""Yearly patterns of the whole base: one for each split, which sees nothing after it, and one for all the data."""

import pandas as pd
from pydantic import BaseModel

import clv_models as clv

ALL_DATA = "all"
_TWO_YEARS = pd.Timedelta(weeks=104)
_STRONG_SEASON = 1.3


class Pattern(BaseModel):
    coefficients: list[float] | None = None
    reason: str = ""
    """Why there is none."""

    @property
    def season(self) -> clv.Season | None:
        return None if self.coefficients is None else clv.Season(tuple(self.coefficients))

    def by_day(self) -> pd.Series | None:
        return None if self.season is None else self.season.factor(pd.date_range("2025-01-01", "2025-12-31"))


def estimate_patterns(base: clv.CustomerBase, splits: set[str]) -> dict[str, Pattern]:
    return {ALL_DATA: _pattern(base)} | {split: _pattern(base.split(split)[0]) for split in sorted(splits)}


def _pattern(base: clv.CustomerBase) -> Pattern:
    try:
        season = clv.estimate_season(base)
    except clv.InputError as error:
        return Pattern(reason=str(error))
    if season is None:
        return Pattern(reason="The data show no yearly pattern.")
    return Pattern(coefficients=list(season.coefficients))


def season_warnings(base: clv.CustomerBase, patterns: dict[str, Pattern], has_calendar: bool) -> list[str]:
    factors = patterns[ALL_DATA].by_day()
    seasonal = has_calendar or (factors is not None and factors.max() > _STRONG_SEASON * factors.min())
    training = min([base.end, *(pd.Timestamp(split) for split in patterns if split != ALL_DATA)]) - base.start
    if not seasonal or training >= _TWO_YEARS:
        return []
    return [
        f"The business is seasonal, but training covers as little as {training.days / 7:.0f} weeks. "
        "It takes two years to tell a season from a single event or a trend."
    ]
