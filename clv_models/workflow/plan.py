"""The cohorts of a valuation."""

import re
from collections.abc import Iterator, Sequence

import pandas as pd

from clv_models.errors import InputError
from clv_models.workflow.result import Result, StoredNote

WHOLE = "_sample"
"""In place of a cohort's key: all the customers, or as many of them as a part may hold."""


def cohort_label(name: str, last_arrival: pd.Timestamp) -> str:
    """A cohort is named by its first period, so that it keeps its name as data grow. Its label has the last one too."""
    period, separator, segment = name.partition(" / ")
    if not (found := re.fullmatch(r"(\d{4})(-Q\d|-\d\d)?", period)):
        return period.replace("-to-", " to ") + separator + segment
    within = "" if not found[2] else f"-Q{last_arrival.quarter}" if "Q" in found[2] else f"-{last_arrival:%m}"
    if (last := f"{last_arrival.year}{within}") <= period:
        return name
    shown = last.removeprefix(f"{found[1]}-") if "Q" in last else last
    return f"{period} to {shown}{separator}{segment}"


class Window(Result):
    """One holdout of the backtest."""

    split: str
    """The last moment of training."""
    end: str


class Cohort(Result):
    """Customers who are modelled together."""

    name: str
    key: str
    """The name as a partition key and a folder."""
    segment: str
    customers: int
    first_arrival: str
    last_arrival: str
    split: str | None = None
    """The end of training, if the cohort is tested."""
    choice_from: str | None = None
    """Its own key if its holdout has a say in its model, `WHOLE` if only the backtest has, and else None."""
    parameters_from: str
    """Its own key if it has final fits of its own, and else `WHOLE`."""
    note: str = ""
    is_young: bool = False
    """Whether its customers have yet to show how they leave."""
    term: str | None = None
    """Where this is one model for several periods, the covariate that tells them apart."""
    parts: int = 1
    """Its models learn from the first."""

    @property
    def label(self) -> str:
        """Its name for a reader, with all the periods that it covers, such as ``2022-Q1 to Q3``."""
        return cohort_label(self.name, pd.Timestamp(self.last_arrival))

    @property
    def fits_itself(self) -> bool:
        """Whether its own final fit values it."""
        return self.parameters_from == self.key


class Period(Result):
    """Customers who came together. It is a cohort of its own, unless one model pools the periods."""

    name: str
    segment: str
    first_arrival: str
    key: str
    """That of the cohort that it is modelled in."""
    covariates: dict[str, str | float] = {}


class Plan(Result):
    """The cohorts, oldest first, and the periods that they are made of."""

    cohorts: list[Cohort]
    periods: list[Period]
    windows: list[Window] = []
    """The main one comes first."""
    whole_term: str | None = None
    """The covariate by which a fit to the whole base tells its segments or periods apart."""
    warnings: list[StoredNote] = []
    remarks: list[StoredNote] = []

    @property
    def whole(self) -> Cohort:
        """All the customers as one cohort."""
        return Cohort(
            name="all customers",
            key=WHOLE,
            segment="",
            customers=sum(each.customers for each in self.cohorts),
            first_arrival=min(each.first_arrival for each in self.cohorts),
            last_arrival=max(each.last_arrival for each in self.cohorts),
            split=self.windows[0].split if self.windows else None,
            parameters_from=WHOLE,
            term=self.whole_term,
        )

    def cohort(self, key: str) -> Cohort:
        """Find a cohort.

        Parameters
        ----------
        key : str
            Its key.

        Returns
        -------
        Cohort
        """
        for cohort in [self.whole] if key == WHOLE else self.cohorts:
            if cohort.key == key:
                return cohort
        raise InputError(f"There is no cohort {key!r}.", code="unknown_cohort", key=key)

    def valued_by(self, source: Cohort) -> list[Cohort]:
        """List the cohorts that one cohort's fits value.

        Parameters
        ----------
        source : Cohort
            One that fits itself.

        Returns
        -------
        list of Cohort
        """
        return [each for each in self.cohorts if each.parameters_from == source.key]

    def parts(self, cohorts: Sequence[Cohort] | None = None) -> Iterator[tuple[Cohort, int]]:
        """Go through each part of each cohort.

        Parameters
        ----------
        cohorts : sequence of Cohort, optional
            By default all.

        Returns
        -------
        iterator of (Cohort, int)
        """
        return ((cohort, part) for cohort in cohorts or self.cohorts for part in range(cohort.parts))
