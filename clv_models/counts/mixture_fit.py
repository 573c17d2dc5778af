"""What any fitted count or choice model can say."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from clv_models.arrays import Floats, distinct_rows, dot, sum_by
from clv_models.counts import goodness
from clv_models.counts.layout import Parts
from clv_models.counts.mixture import MixtureModel, TalliesT
from clv_models.counts.records import positive_number
from clv_models.counts.rows import Rows
from clv_models.errors import InputError, whole_number
from clv_models.estimation.fit import Fit

_MOST_BINS = 10_000


class MixtureFit(Fit[MixtureModel[Any, Any], TalliesT]):
    """A fitted count or choice model.

    Each method takes any data of the kind that was fitted, and by default those that were fitted.
    """

    def segments(self) -> pd.DataFrame:
        """Describe the segments. Segment 0 holds those who are always at 0.

        Returns
        -------
        pandas.DataFrame
            By segment, its ``share`` of all people and its mean ``rate``, at the covariates' means in training.
        """
        rates = self.model._rate(self.model._levels(self._parts))
        if self.model.zero_inflated:
            rates = np.append(rates, 0.0)
        return pd.DataFrame({"share": self._parts.shares, "rate": rates}, index=self._labels).sort_index()

    def membership(self, data: TalliesT | None = None) -> pd.DataFrame:
        """Each id's chance of belonging to each segment, given its own record.

        Parameters
        ----------
        data : Counts or Responses, optional
            By default, the data that were fitted.

        Returns
        -------
        pandas.DataFrame
            By id, a column for each segment.
        """
        data = self._data_or_own(data)
        rows = self.model._rows(data)
        chances = self.model._segment_posterior(self._parts, rows)[1]
        return pd.DataFrame(chances.T[rows.unit_of_id], index=data.ids, columns=self._labels).sort_index(axis=1)

    def frequencies(self, data: TalliesT | None = None, *, max_count: int | None = None) -> pd.DataFrame:
        """Compare the actual histogram with the fitted one.

        Parameters
        ----------
        data : Counts or Responses, optional
            By default, the data that were fitted.
        max_count : int, optional
            The last bin holds this count or more. By default, the highest in the data.

        Returns
        -------
        pandas.DataFrame
            By count, the ``actual`` and ``expected`` number of rows.
        """
        data = self._data_or_own(data)
        weights = data._row_weights * (data._size > 0)
        if max_count is None:
            max_count = int(np.clip(data.x.max(), 1, _MOST_BINS))
        max_count = whole_number(max_count, "max_count", 1)
        if (data.x[data._open] < max_count).any():
            raise InputError(
                f"max_count can't be above the open bin, which starts at {data.x[data._open].min()}.",
                code="bad_argument",
                argument="max_count",
            )
        actual = sum_by(np.minimum(data.x, max_count), weights, max_count + 1)
        expected = self._histogram(self.model._design(data), data._size, weights, max_count)
        return pd.DataFrame({"actual": actual, "expected": expected}).rename_axis("count")

    def chi_square(
        self,
        data: TalliesT | None = None,
        *,
        max_count: int | None = None,
        min_expected: float = 5.0,
        holdout: bool = False,
    ) -> pd.Series:
        """Pearson's χ² test that the model made the histogram.

        Every parameter costs a degree of freedom, except the effects, which the histogram doesn't determine.

        Parameters
        ----------
        data : Counts or Responses, optional
            By default, the data that were fitted.
        max_count : int, optional
            The last bin holds this count or more. By default, the highest in the data.
        min_expected : float, default 5
            Bins are pooled until each expects this many people.
        holdout : bool, default False
            True says that the fit never saw these data, so that its parameters cost no degrees of freedom.

        Returns
        -------
        pandas.Series
            The ``statistic``, ``df``, ``p_value`` and the number of ``bins``.

        Notes
        -----
        The last bin holds the model's whole tail. The p-value is approximate where the fit saw finer bins than the
        test, and too high where people differ much in covariates, exposure or contacts.
        """
        data = self._data_or_own(data)
        if data._is_panel:
            raise InputError(
                "The rows of one id aren't independent, so the χ² test doesn't apply. Compare BIC.",
                code="several_rows_for_an_id",
            )
        table = self.frequencies(data, max_count=max_count)
        parameters = 0 if holdout else self.model._layout.without_effects
        least = positive_number(min_expected, "min_expected", zero=True)
        return goodness.chi_square(table["actual"].to_numpy(), table["expected"].to_numpy(), parameters, least)

    def simulate(self, data: TalliesT | None = None, *, seed: int = 0) -> TalliesT:
        """Simulate new people with the same covariates and opportunities, who behave as the model says.

        Parameters
        ----------
        data : Counts or Responses, optional
            By default, the data that were fitted.
        seed : int, default 0
            The seed of the random numbers.

        Returns
        -------
        Counts or Responses
            With an id for each person.
        """
        return self.model._simulated(self._values, self._data_or_own(data), seed)

    @property
    def _parts(self) -> Parts:
        return self.model._layout.split(self._values)

    @property
    def _labels(self) -> pd.Index:
        numbers = list(range(1, len(self._parts.own) + 1))
        if self.model.zero_inflated:
            numbers.append(0)
        return pd.Index(numbers, name="segment")

    def _prior_rates(self, z: Floats) -> Floats:
        """By row of covariates, for somebody of whom nothing else is known."""
        parts = self._parts
        levels = np.array([self.model._level(own) for own in parts.own]) + z @ parts.effects.T
        return self.model._rate(levels) @ parts.shares[: len(parts.own)]

    def _rates(self, data: TalliesT) -> tuple[Floats, Floats]:
        """By id, at its last row: the mean rate before and after seeing its record."""
        model, parts, rows = self.model, self._parts, self.model._rows(data)
        chances, last = model._segment_posterior(parts, rows)[1][:, rows.unit_of_id], rows.last_row_of_id
        by_segment = [
            chance * model._posterior_rate(own, rows.z @ effects, rows)[last]
            for chance, own, effects in zip(chances, parts.own, parts.effects, strict=False)
        ]
        return self._prior_rates(rows.z)[last], np.sum(by_segment, axis=0)

    def _histogram(self, z: Floats, size: Floats, weights: Floats, max_count: int) -> Floats:
        """The expected weight at each count, the last being `max_count` or more."""
        example, group = distinct_rows(size, *z.T)
        size, z, weights, parts = size[example], z[example], sum_by(group, weights, len(example)), self._parts
        each = np.arange(len(size))
        blank = Rows(np.zeros(len(size)), size, np.zeros(len(size), bool), z, each, each, len(size))
        expected = np.zeros(max_count + 1)
        if self.model.zero_inflated:
            expected[0] = weights.sum() * parts.shares[-1]
        for count in range(max_count):
            rows = replace(blank, x=np.full(len(size), float(count)))
            for share, own, effects in zip(parts.shares, parts.own, parts.effects, strict=False):
                expected[count] += share * dot(weights, self.model._chances(own, z @ effects, rows))
        expected[-1] = max(weights.sum() - expected.sum(), 0.0)
        return expected
