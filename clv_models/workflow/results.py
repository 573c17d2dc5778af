"""The typed results that the steps hand on to each other."""

from typing import Literal

import pandas as pd

from clv_models.covariates.season import Season
from clv_models.predictive.totals import ModelError
from clv_models.workflow.options import BLEND
from clv_models.workflow.result import Result, StoredFit, StoredNote, Table

Status = Literal["ok", "failed", "skipped"]
OK: Status = "ok"
FAILED: Status = "failed"
SKIPPED: Status = "skipped"
# The roles of the fits that value customers.
PURCHASES, SPEND = "purchases", "spend"
ALL_DATA = "all"
ACTUAL = "(actual)"
"""The column of what happened, in a table with a column for each model. No model can have this name."""
WHOLE_BASE = "whole_base"
"""The benchmark's name for the fit to the whole base, and the prefix of its members in a cohort's blend."""
TOTALS = ["p_alive", "expected_purchases", "expected_revenue", "clv"]


class Attempt(Result):
    """One model's fit, or why there is none. A fit that did not converge has failed, but is kept."""

    model: str
    status: Status
    reason: str = ""
    seconds: float = 0.0
    fit: StoredFit = None

    @property
    def is_ok(self) -> bool:
        """Whether its fit can be used."""
        return self.status == OK


class Pattern(Result):
    """A yearly pattern, or the reason why there is none."""

    coefficients: list[float] | None = None
    reason: str = ""

    @property
    def season(self) -> Season | None:
        """The pattern as models take it."""
        return None if self.coefficients is None else Season(tuple(self.coefficients))


class Seasons(Result):
    """The whole base's yearly patterns: one for each split, which sees nothing after it, and one for all the data."""

    patterns: dict[str, Pattern]
    warnings: list[StoredNote] = []

    @property
    def final(self) -> Pattern:
        """That of all the data."""
        return self.patterns[ALL_DATA]


class TrainingFit(Result):
    """One candidate, fitted to a cohort's data up to its split."""

    attempt: Attempt


class BacktestFits(Result):
    """One model, fitted to the whole base at each of the backtest's split dates."""

    attempts: dict[str, Attempt] = {}
    forecasts: dict[str, Table] = {}
    """What it `expected` of each tested customer: the purchases in the holdout, or the amount of one."""


class Choice(Result):
    """The model that values a cohort, and why."""

    model: str
    reason: StoredNote
    warnings: list[StoredNote] = []
    failures: list[StoredNote] = []
    """Why families could not be tested."""
    tested: list[str] = []
    """The families to refit to all the data: all that were tested, but for slow ones with no weight."""
    weights: dict[str, float] = {}
    """Of the blend of the cohort's own fits, chosen or not."""
    own_share: float = 1.0
    """Of the forecast. The rest is the whole base's."""
    reach: float = 0.0
    """The longest holdout."""

    @property
    def shares(self) -> dict[str, float]:
        """Each family's share of the cohort's own forecast."""
        return self.weights if self.model == BLEND else {self.model: 1.0}


class Backtest(Result):
    """The test of the whole base at several split dates."""

    verdict: Choice
    spend: str
    """The family of spend that won."""
    table: Table
    """A row for each split date and model."""
    forecasts: dict[str, Attempt] = {}
    """By split date, the verdict's model as it would have been then."""
    deciles: Table | None = None
    by_year: Table | None = None
    """Both are of the main holdout."""
    purchases_error: ModelError = ModelError.of_backtest([])
    revenue_error: ModelError = ModelError.of_backtest([])
    drift: float = 0.0
    """How far a customer's rate moves within the horizon, as a share of it."""


class Benchmark(Result):
    """A cohort's holdout test."""

    table: Table
    """A row for each family, whatever became of it, for the blend, for the whole base's fit, and for the baseline."""
    verdict: Choice
    forecast: Attempt
    """The cohort's model as it would have been at the split, if that is no single family's own fit."""
    by_period: Table | None = None
    """By each period's last date, the `ACTUAL` purchases, and those that each model expected."""


class FinalFits(Result):
    """The fits to all of a cohort's data."""

    purchases: Attempt
    spend: Attempt | None = None
    families: dict[str, Attempt] = {}
    """Every one that was refitted, to show how far their values differ."""
    own_share: float = 1.0
    """Of the purchases' forecast. The rest is the whole base's."""
    shares_spend: bool = False
    """Whether the spend fit is the whole base's."""
    notes: list[StoredNote] = []
    """They go on each customer's row."""
    warnings: list[StoredNote] = []

    @property
    def by_role(self) -> dict[str, Attempt]:
        """The attempts that value customers: ``purchases``, and ``spend`` if there is one."""
        return {PURCHASES: self.purchases} | ({} if self.spend is None else {SPEND: self.spend})

    @property
    def fitted(self) -> dict[str, Attempt]:
        """The families whose fits can be used."""
        return {name: attempt for name, attempt in self.families.items() if attempt.is_ok}


class Samples(Result):
    """The bootstrap of a cohort's final fits."""

    params: dict[str, Table] = {}
    """By role, a row for each sample. The fits share their resampled customers, so their rows belong together."""
    models: dict[str, str] = {}
    """By role, the family that was resampled. For a blend, it is the name of a member."""
    warnings: list[StoredNote] = []
    seconds: float = 0.0


class PartSums(Result):
    """What one part adds to its cohort's totals."""

    totals: dict[str, float]
    by_sample: Table
    """The totals in each bootstrap sample."""
    variances: dict[str, float]
    """What chance adds to those."""
    unpaid: float
    """The value of repeat buyers who have paid nothing."""


class Diagnosis(Result):
    """What a cohort's first part shows about its forecast."""

    ratios_by_family: Table
    """Each family's totals as a multiple of the forecast's."""
    disagreement: float = 0.0
    """The spread of the credible families' lifetime values, in logs."""
    path: Table
    """By date, the share of the horizon's purchases and revenue that is expected by then."""
    warnings: list[StoredNote] = []


class CohortTotals(Result):
    """A cohort's totals, with the draws that give their ranges."""

    totals: dict[str, float]
    draws: Table
    by_family: Table
    warnings: list[StoredNote] = []

    def as_series(self) -> pd.Series:
        """The totals by column.

        Returns
        -------
        Series
        """
        return pd.Series(self.totals, dtype=float)


class NewCustomers(Result):
    """What a customer is worth who is yet to be acquired, by kind and start date."""

    table: Table
    warnings: list[StoredNote] = []
