"""Responses to contacts: binary logits, and beta-distributed chances (the beta-binomial and beta-logistic)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from clv_models.arrays import Floats, Ints
from clv_models.counts.choice_fit import ChoiceFit
from clv_models.counts.mixture import NARROWEST_START, SPIKE, MixtureModel
from clv_models.counts.rows import Rows, Terms
from clv_models.counts.tallies import Responses
from clv_models.errors import InputError, whole_number
from clv_models.estimation.parameters import Parameter
from clv_models.gamma_ratios import rising_with_slope

_CERTAIN = 1e-4


@dataclass(frozen=True, kw_only=True)
class ChoiceModel(MixtureModel[Responses, ChoiceFit]):
    """A formula adds effects · covariates to the log-odds of a segment's mean chance."""

    _data_type = Responses
    _fit_type = ChoiceFit
    _prefix = "response"

    def simulate(
        self,
        params: Mapping[str, float],
        people: int | pd.DataFrame,
        *,
        contacts: str | int = "contacts",
        id: str | None = None,
        seed: int = 0,
    ) -> Responses:
        """Responses of so many people, or of a table of their covariates. `contacts` is a column or one number."""
        if not isinstance(people, pd.DataFrame):
            people = pd.DataFrame(index=range(whole_number(people, "people", 1)))
        blank = Responses.from_frame(people.assign(_responses=0), "_responses", contacts, id=id)
        return self._simulated_at(params, blank, seed)

    def _link(self, x: Floats, size: Floats) -> Floats:
        return np.log((x + 0.5) / (size - x + 0.5))

    def _rate(self, level: Floats) -> Floats:
        return special.expit(level)

    def _chances(self, own: Floats, index: Floats, rows: Rows) -> Floats:
        return super()._chances(own, index, replace(rows, x=np.minimum(rows.x, rows.size))) * (rows.x <= rows.size)

    def _cells(self, rows: Rows) -> Floats:
        return rows.size

    def _too_few(self, cells: int) -> str:
        return f"that takes as many contacts of one id, and nobody has more than {cells}"

    def _require_rows(self, rows: Rows, weights: Floats) -> None:
        super()._require_rows(rows, weights)
        if (rows.x == rows.size)[rows.unit_weights(weights)[rows.unit_of_row] > 0].all():
            raise InputError("Every contact has a response, so there is no rate to estimate.")


@dataclass(frozen=True, kw_only=True)
class Logit(ChoiceModel):
    """Everybody in a segment responds with the log-odds `intercept` + effects · covariates."""

    name = "choice_logit"
    title = "Logit"
    _has_spread = False

    def _own_parameters(self, rate: float, suffix: str, means: Mapping[str, float]) -> list[Parameter]:
        return [Parameter(f"intercept{suffix}", low=-40, high=40, above=-np.inf, shifts=means)]

    def _guesses(self, rate: float) -> list[list[float]]:
        return [[special.logit(rate)]]

    def _level(self, own: Floats) -> float:
        return own[0]

    def _moved(self, own: Floats, step: float) -> Floats:
        return own + step

    def _terms(self, own: Floats, index: Floats, rows: Rows) -> Terms:
        x, misses, odds = rows.x, rows.size - rows.x, own[0] + index
        log_yes = special.log_expit(odds)
        by_index = x - rows.size * np.exp(log_yes)
        return Terms(rows.log_orders + x * log_yes + misses * (log_yes - odds), by_index[None], by_index)

    def _draw(self, own: Floats, index: Floats, size: Floats, random: np.random.Generator) -> Ints:
        return random.binomial(size.astype(np.int64), special.expit(own[0] + index))

    def _segment_notes(self, own: Floats, index: Floats, rows: Rows, suffix: str) -> list[str]:
        chances = special.expit(own[0] + index)
        if (np.minimum(chances, 1 - chances) * rows.size).sum() > _CERTAIN * rows.size.max():
            return []
        return [
            f"With intercept{suffix}, every response is certain or impossible, so it and its effects have no finite "
            "estimate. Predictions are too sure."
        ]


@dataclass(frozen=True, kw_only=True)
class BetaBinomial(ChoiceModel):
    """The chance of a response is Beta(alpha, beta) across people or cells.

    With a formula it is the beta-logistic model, in which beta is divided by exp(effects · covariates).
    """

    name = "choice_beta_binomial"
    title = "Beta-binomial"
    _has_spread = True

    def _own_parameters(self, rate: float, suffix: str, means: Mapping[str, float]) -> list[Parameter]:
        to_mean = {f"alpha{suffix}": -1.0} | {name: -mean for name, mean in means.items()}
        odds_against = (1 - rate) / rate if rate < 1 else 1.0
        return [
            Parameter(f"alpha{suffix}", low=1e-8, high=1e12),
            Parameter(f"beta{suffix}", odds_against, 1e-12, 1e12, shifts=to_mean),
        ]

    def _guesses(self, rate: float) -> list[list[float]]:
        return [[total * rate, total * (1 - rate)] for total in np.array([1.0, 10.0]) / min(rate, 1 - rate)]

    def _level(self, own: Floats) -> float:
        return np.log(own[0] / own[1])

    def _moved(self, own: Floats, step: float) -> Floats:
        alpha = min(own[0], NARROWEST_START)  # a spike is flat, so a search that starts there stays
        return np.array([alpha, alpha / np.exp(self._level(own) + step)])

    def _terms(self, own: Floats, index: Floats, rows: Rows) -> Terms:
        alpha, beta = own[0], own[1] * np.exp(-index)
        (yes, by_yes), (no, by_no) = rising_with_slope(alpha, rows.x), rising_with_slope(beta, rows.size - rows.x)
        both, by_both = rising_with_slope(alpha + beta, rows.size)
        by_log_beta = beta * (by_no - by_both)
        by_own = np.array([by_yes - by_both, by_log_beta / own[1]])
        return Terms(rows.log_orders + yes + no - both, by_own, -by_log_beta)

    def _posterior_rate(self, own: Floats, index: Floats, rows: Rows) -> Floats:
        return (own[0] + rows.x) / (own[0] + own[1] * np.exp(-index) + rows.size)

    def _draw(self, own: Floats, index: Floats, size: Floats, random: np.random.Generator) -> Ints:
        return random.binomial(size.astype(np.int64), random.beta(own[0], own[1] * np.exp(-index)))

    def _segment_notes(self, own: Floats, index: Floats, rows: Rows, suffix: str) -> list[str]:
        totals, names = own[0] + own[1] * np.exp(-index), f"alpha{suffix} and beta{suffix}"
        if totals.max() < 1 / SPIKE:
            return [f"The fit finds that people respond always or never, so only the ratio of {names} has meaning."]
        if own[0] > SPIKE and (totals > SPIKE * rows.size).all():
            return [
                f"The responses vary no more than chance makes them, so only the ratio of {names} has meaning, "
                "and an id's own record doesn't move its rate."
            ]
        return []
