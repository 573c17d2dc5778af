"""Poisson counts, at one rate or at gamma-distributed rates (the NBD; Ehrenberg 1959)."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from clv_models.arrays import Floats, Ints
from clv_models.counts.count_fit import CountFit
from clv_models.counts.mixture import NARROWEST_START, SPIKE, MixtureModel
from clv_models.counts.rows import Rows, Terms
from clv_models.counts.tallies import Counts
from clv_models.errors import whole_number
from clv_models.estimation.parameters import Parameter
from clv_models.gamma_ratios import rising_with_slope

_UNDERFLOW = 1e-280
_STEP = 1e-3


@dataclass(frozen=True, kw_only=True)
class CountModel(MixtureModel[Counts, CountFit]):
    """A formula multiplies a person's rate by exp(effects · covariates)."""

    _data_type = Counts
    _fit_type = CountFit
    _prefix = "count"

    def simulate(
        self,
        params: Mapping[str, float],
        people: int | pd.DataFrame,
        *,
        exposure: str | float = 1.0,
        time_unit: str = "period",
        seed: int = 0,
    ) -> Counts:
        """Counts for so many people, or for a table of their covariates."""
        if not isinstance(people, pd.DataFrame):
            people = pd.DataFrame(index=range(whole_number(people, "people", 1)))
        blank = Counts.from_frame(people.assign(_count=0), "_count", exposure=exposure, time_unit=time_unit)
        return self._simulated_at(params, blank, seed)

    def _link(self, x: Floats, size: Floats) -> Floats:
        return np.log((x + 0.5) / np.where(size > 0, size, 1.0))

    def _rate(self, level: Floats) -> Floats:
        return np.exp(level)

    def _cells(self, rows: Rows) -> Floats:
        return rows.x + ~rows.open  # that nobody is above a closed bin is a fact too

    def _too_few(self, cells: int) -> str:
        return f"the counts fill too few bins, which can settle only {cells}"


@dataclass(frozen=True, kw_only=True)
class Poisson(CountModel):
    """Everybody in a segment has the same `rate` for each unit of exposure."""

    name = "count_poisson"
    title = "Poisson"
    _has_spread = False

    def _own_parameters(self, rate: float, suffix: str, means: Mapping[str, float]) -> list[Parameter]:
        return [Parameter(f"rate{suffix}", rate, low=1e-12, high=1e9, shifts=means)]

    def _guesses(self, rate: float) -> list[list[float]]:
        return [[rate]]

    def _level(self, own: Floats) -> float:
        return np.log(own[0])

    def _moved(self, own: Floats, step: float) -> Floats:
        return own * np.exp(step)

    def _terms(self, own: Floats, index: Floats, rows: Rows) -> Terms:
        x, mean = rows.x, own[0] * np.exp(index) * rows.size
        log_chance, by_index = special.xlogy(x, mean) - mean - special.gammaln(x + 1), x - mean
        if rows.open.any():
            top, mean, at_top = x[rows.open], mean[rows.open], log_chance[rows.open]
            tail = _log_tail(
                special.gammainc(top, mean), at_top, lambda far: special.hyp1f1(1, top[far] + 1, mean[far])
            )
            log_chance[rows.open], by_index[rows.open] = tail, top * np.exp(at_top - tail)
        return Terms(log_chance, by_index[None] / own[0], by_index)

    def _draw(self, own: Floats, index: Floats, size: Floats, random: np.random.Generator) -> Ints:
        return random.poisson(own[0] * np.exp(index) * size)


@dataclass(frozen=True, kw_only=True)
class NBD(CountModel):
    """Rates are Gamma(r, alpha) across the people of a segment."""

    name = "count_nbd"
    title = "NBD"
    _has_spread = True

    def _own_parameters(self, rate: float, suffix: str, means: Mapping[str, float]) -> list[Parameter]:
        to_mean = {f"r{suffix}": -1.0} | {name: -mean for name, mean in means.items()}
        return [Parameter(f"r{suffix}", high=1e10), Parameter(f"alpha{suffix}", 1 / rate, 1e-9, 1e12, shifts=to_mean)]

    def _guesses(self, rate: float) -> list[list[float]]:
        return [[r, r / rate] for r in (1.0, 5.0)]

    def _level(self, own: Floats) -> float:
        return np.log(own[0] / own[1])

    def _moved(self, own: Floats, step: float) -> Floats:
        r = min(own[0], NARROWEST_START)  # a spike is flat, so a search that starts there stays
        return np.array([r, r / np.exp(self._level(own) + step)])

    def _terms(self, own: Floats, index: Floats, rows: Rows) -> Terms:
        (r, alpha), x = own, rows.x
        odds = np.exp(index) * rows.size / alpha
        log_chance, by_r = _negative_binomial(r, odds, x)
        by_index = (x - r * odds) / (1 + odds)
        if rows.open.any():
            top, odds = x[rows.open], odds[rows.open]
            tail = _at_least(r, odds, top)
            by_index[rows.open] = top * np.exp(log_chance[rows.open] - tail)
            # The tail has no closed derivative in r, and one less the other bins would lose a thin tail's digits.
            near, far = (
                _at_least(r * math.exp(step), odds, top) - _at_least(r * math.exp(-step), odds, top)
                for step in (_STEP, 2 * _STEP)
            )
            log_chance[rows.open], by_r[rows.open] = tail, (8 * near - far) / (12 * _STEP * r)
        return Terms(log_chance, np.array([by_r, -by_index / alpha]), by_index)

    def _posterior_rate(self, own: Floats, index: Floats, rows: Rows) -> Floats:
        (r, alpha), factor = own, np.exp(index)
        rates = (r + rows.x) * factor / (alpha + factor * rows.size)
        odds, top = (factor * rows.size / alpha)[rows.open], rows.x[rows.open]
        # λ times a Gamma(r) density is the mean times a Gamma(r + 1) density.
        rates[rows.open] = r / alpha * factor[rows.open] * np.exp(_at_least(r + 1, odds, top) - _at_least(r, odds, top))
        return rates

    def _draw(self, own: Floats, index: Floats, size: Floats, random: np.random.Generator) -> Ints:
        return random.poisson(random.gamma(own[0], 1 / own[1], len(size)) * np.exp(index) * size)

    def _segment_notes(self, own: Floats, index: Floats, rows: Rows, suffix: str) -> list[str]:
        if own[0] < SPIKE * max(1.0, (own[0] / own[1] * np.exp(index) * rows.size).max()):
            return []
        return [
            f"The counts vary no more than Poisson counts do, so only the ratio of r{suffix} and alpha{suffix} has "
            "meaning. Predictions are well defined."
        ]


def _negative_binomial(r: float, odds: Floats, x: Floats) -> tuple[Floats, Floats]:
    """The log of the chance of x, and its derivative in r. `odds` is the exposure over alpha."""
    (rising, slope), growth = rising_with_slope(r, x), np.log1p(odds)
    return rising - special.gammaln(x + 1) + special.xlogy(x, odds) - (r + x) * growth, slope - growth


def _at_least(r: float, odds: Floats, top: Floats) -> Floats:
    q = odds / (1 + odds)
    tail = np.where(odds < 1, special.betainc(top, r, q), special.betaincc(r, top, 1 / (1 + odds)))

    def ratio(far: np.ndarray) -> Floats:
        return special.hyp2f1(1, r + top[far], top[far] + 1, q[far])

    return _log_tail(tail, _negative_binomial(r, odds, top)[0], ratio)


def _log_tail(tail: Floats, log_first: Floats, ratio_to_first: Callable[[np.ndarray], Floats]) -> Floats:
    """The log of a tail's chance, from its first term where the chance itself underflows."""
    logs = np.log(np.maximum(tail, _UNDERFLOW))
    if (far := tail < _UNDERFLOW).any():
        logs[far] = log_first[far] + np.log(ratio_to_first(far))
    return logs
