"""What any fitted count or choice model can say."""

from dataclasses import replace
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import pandas as pd

from clv_models.arrays import Floats, distinct_rows, dot, sum_by
from clv_models.counts import goodness
from clv_models.counts.layout import Parts
from clv_models.counts.records import amount
from clv_models.counts.rows import Rows
from clv_models.counts.tallies import Tallies
from clv_models.errors import InputError, whole_number
from clv_models.estimation.fit import Fit

if TYPE_CHECKING:
    from typing import Any  # noqa: F401

    from clv_models.counts.mixture import MixtureModel  # noqa: F401 (it is named in the base class)

TalliesT = TypeVar("TalliesT", bound=Tallies)
_MOST_BINS = 10_000


class MixtureFit(Fit["MixtureModel[Any, Any]", TalliesT]):
    """Each method takes any data of the fit's kind, and by default those that were fitted."""

    def segments(self) -> pd.DataFrame:
        """By segment, its `share` of all people and its mean `rate`, at the covariates' means in training.

        Segment 0 holds those who are always at 0.
        """
        rates = np.append(self.model._rate(self.model._levels(self._parts)), [0.0] * self.model.zero_inflated)
        return pd.DataFrame({"share": self._parts.shares, "rate": rates}, index=self._labels).sort_index()

    def membership(self, data: TalliesT | None = None) -> pd.DataFrame:
        """By id, the chance of belonging to each segment, given the id's own record."""
        data = self._data_or_own(data)
        rows = self.model._rows(data)
        chances = self.model._joint(self._parts, rows)[1]
        return pd.DataFrame(chances.T[rows.unit_of_id], index=data.ids, columns=self._labels).sort_index(axis=1)

    def frequencies(self, data: TalliesT | None = None, *, max_count: int | None = None) -> pd.DataFrame:
        """The `actual` and `expected` number of rows with each count. The last is `max_count` or more."""
        data = self._data_or_own(data)
        weights = data._row_weights * (data._size > 0)
        if max_count is None:
            max_count = int(np.clip(data.x.max(), 1, _MOST_BINS))
        max_count = whole_number(max_count, "max_count", 1)
        if (data.x[data._open] < max_count).any():
            raise InputError(f"max_count can't be above the open bin, which starts at {data.x[data._open].min()}.")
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
        """The `statistic`, `df`, `p_value` and `bins` of the test that the model made the histogram.

        Bins are pooled until each expects `min_expected` people. Every parameter costs a degree of freedom, except
        the effects, which the histogram doesn't determine. Data that the fit never saw are a `holdout`, and cost none.
        """
        data = self._data_or_own(data)
        if data._is_panel:
            raise InputError("The rows of one id aren't independent, so the χ² test doesn't apply. Compare BIC.")
        table = self.frequencies(data, max_count=max_count)
        parameters = 0 if holdout else self.model._layout.without_effects
        least = amount(min_expected, "min_expected", zero=True)
        return goodness.chi_square(table["actual"].to_numpy(), table["expected"].to_numpy(), parameters, least)

    def simulate(self, data: TalliesT | None = None, *, seed: int = 0) -> TalliesT:
        """New people with the same covariates and opportunities, one id each, who behave as the model says."""
        return self.model._simulated(self._values, self._data_or_own(data), seed)

    @property
    def _parts(self) -> Parts:
        return self.model._layout.split(self._values)

    @property
    def _labels(self) -> pd.Index:
        return pd.Index([*range(1, len(self._parts.own) + 1)] + [0] * self.model.zero_inflated, name="segment")

    def _prior_rates(self, z: Floats) -> Floats:
        """By row of covariates, for somebody of whom nothing else is known."""
        parts = self._parts
        levels = np.array([self.model._level(own) for own in parts.own]) + z @ parts.effects.T
        return self.model._rate(levels) @ parts.shares[: len(parts.own)]

    def _rates(self, data: TalliesT) -> tuple[Floats, Floats]:
        """By id, at its last row: the mean rate before and after seeing its record."""
        model, parts, rows = self.model, self._parts, self.model._rows(data)
        chances, last = model._joint(parts, rows)[1][:, rows.unit_of_id], rows.last_row_of_id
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
        expected[0] = weights.sum() * parts.shares[-1] * self.model.zero_inflated
        for count in range(max_count):
            rows = replace(blank, x=np.full(len(size), float(count)))
            for share, own, effects in zip(parts.shares, parts.own, parts.effects, strict=False):
                expected[count] += share * dot(weights, self.model._chances(own, z @ effects, rows))
        expected[-1] = max(weights.sum() - expected.sum(), 0.0)
        return expected
