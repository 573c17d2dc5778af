"""Responses to contacts: binary logits, and beta-distributed chances (the beta-binomial and beta-logistic)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from clv_models.arrays import Floats, Ints
from clv_models.counts.choice_fit import ChoiceFit
from clv_models.counts.mixture import LARGEST_SHAPE, LARGEST_START_SHAPE, MixtureModel
from clv_models.counts.rows import Rows, Terms
from clv_models.counts.tallies import Responses
from clv_models.errors import InputError, whole_number
from clv_models.estimation.parameters import Parameter
from clv_models.gamma_ratios import log_rising_and_derivative
from clv_models.notes import Note

_CERTAIN = 1e-4


@dataclass(frozen=True, kw_only=True)
class ChoiceModel(MixtureModel[Responses, ChoiceFit]):
    """A formula adds effects · covariates to the log-odds of a segment's mean chance."""

    data_type = Responses
    fit_type = ChoiceFit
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
        """Simulate each person's responses.

        Parameters
        ----------
        params : mapping of str to float
            The true value of each parameter.
        people : int or pandas.DataFrame
            How many people, or a table of their covariates.
        contacts : str or int, default "contacts"
            The number of contacts: a column of `people`, or one number for all.
        id : str, optional
            The column of ids, where a person has several rows.
        seed : int, default 0
            The seed of the random numbers.

        Returns
        -------
        Responses
        """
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

    def _too_few_cells_text(self, cells: int) -> str:
        return f"that takes as many contacts of one id, and nobody has more than {cells}"

    def _require_rows(self, rows: Rows, weights: Floats) -> None:
        super()._require_rows(rows, weights)
        if (rows.x == rows.size)[rows.unit_weights(weights)[rows.unit_of_row] > 0].all():
            raise InputError("Every contact has a response, so there is no rate to estimate.", code="all_respond")


@dataclass(frozen=True, kw_only=True)
class Logit(ChoiceModel):
    """Binary logit, where everybody in a segment has the same chance of responding to a contact.

    Responses are binomial, with the chance::

        p = 1 / (1 + exp(−intercept − effects · covariates))

    Parameters
    ----------
    formula : str, optional
        Covariates, such as ``"region + log(age)"``. They add effects · covariates to the log-odds of a segment's mean
        chance.
    segments : int or None, default 1
        The number of unseen segments that people belong to, numbered from the lowest mean up. None chooses it by BIC,
        up to 10.
    zero_inflated : bool, default False
        Whether to add a share of people whose number is always 0.
    by_segment : sequence of str, default ()
        The terms of the formula that have an effect for each segment. The others are common to all.

    Notes
    -----
    In a mixture, the rows with one ``id`` are one person's, and share a segment. K segments need somebody with 2K − 1
    contacts. Predictions are for each id's last row, so add a planned offer as a row with no contacts.

    Examples
    --------
    >>> offers = pd.DataFrame({"price": [1, 2, 3], "responses": [60, 40, 20], "contacts": 100})
    >>> fit = clv.counts.Logit(formula="price").fit(clv.counts.Responses.from_frame(offers))
    >>> fit.params.round(2).to_dict()
    {'intercept': 1.32, 'response.price': -0.89}
    """

    name = "choice_logit"
    title = "Logit"
    _has_spread = False

    def _segment_parameters(self, rate: float, suffix: str, means: Mapping[str, float]) -> list[Parameter]:
        return [Parameter(f"intercept{suffix}", low=-40, high=40, above=-np.inf, shifts=means)]

    def _start_values(self, rate: float) -> list[list[float]]:
        return [[special.logit(rate)]]

    def _level(self, own: Floats) -> float:
        return own[0]

    def _shifted(self, own: Floats, step: float) -> Floats:
        return own + step

    def _terms(self, own: Floats, index: Floats, rows: Rows) -> Terms:
        x, misses, odds = rows.x, rows.size - rows.x, own[0] + index
        log_yes = special.log_expit(odds)
        index_gradient = x - rows.size * np.exp(log_yes)
        return Terms(rows.log_binomial + x * log_yes + misses * (log_yes - odds), index_gradient[None], index_gradient)

    def _draw(self, own: Floats, index: Floats, size: Floats, random: np.random.Generator) -> Ints:
        return random.binomial(size.astype(np.int64), special.expit(own[0] + index))

    def _segment_notes(self, own: Floats, index: Floats, rows: Rows, suffix: str) -> list[Note]:
        chances = special.expit(own[0] + index)
        if (np.minimum(chances, 1 - chances) * rows.size).sum() > _CERTAIN * rows.size.max():
            return []
        text = (
            f"With intercept{suffix}, every response is certain or impossible, so it and its effects have no finite "
            "estimate. Predictions are too sure."
        )
        return [Note("perfect_separation", text, parameters=[f"intercept{suffix}"])]


@dataclass(frozen=True, kw_only=True)
class BetaBinomial(ChoiceModel):
    """The beta-binomial model, where the chance of a response differs across people or cells (Skellam 1948).

    Chances are Beta(`alpha`, `beta`) within a segment. The chance of x responses to n contacts is::

        P(x) = C(n, x) · B(alpha + x, beta + n − x) / B(alpha, beta)

    With a formula it is the beta-logistic model (Heckman and Willis 1977), in which `beta` is divided by exp(effects ·
    covariates).

    Parameters
    ----------
    formula : str, optional
        Covariates, such as ``"region + log(age)"``. They add effects · covariates to the log-odds of a segment's mean
        chance.
    segments : int or None, default 1
        The number of unseen segments that people belong to, numbered from the lowest mean up. None chooses it by BIC,
        up to 10.
    zero_inflated : bool, default False
        Whether to add a share of people whose number is always 0.
    by_segment : sequence of str, default ()
        The terms of the formula that have an effect for each segment. The others are common to all.

    Examples
    --------
    >>> test = clv.counts.Responses.from_values([0, 1, 2, 9, 14], contacts=100)
    >>> clv.counts.BetaBinomial().fit(test).predict()["expected_rate"].round(2).tolist()
    [0.01, 0.01, 0.02, 0.09, 0.13]
    """

    name = "choice_beta_binomial"
    title = "Beta-binomial"
    _has_spread = True

    def _segment_parameters(self, rate: float, suffix: str, means: Mapping[str, float]) -> list[Parameter]:
        to_mean = {f"alpha{suffix}": -1.0} | {name: -mean for name, mean in means.items()}
        odds_against = (1 - rate) / rate if rate < 1 else 1.0
        return [
            Parameter(f"alpha{suffix}", low=1e-8, high=1e12),
            Parameter(f"beta{suffix}", odds_against, 1e-12, 1e12, shifts=to_mean),
        ]

    def _start_values(self, rate: float) -> list[list[float]]:
        return [[total * rate, total * (1 - rate)] for total in np.array([1.0, 10.0]) / min(rate, 1 - rate)]

    def _level(self, own: Floats) -> float:
        return np.log(own[0] / own[1])

    def _shifted(self, own: Floats, step: float) -> Floats:
        alpha = min(own[0], LARGEST_START_SHAPE)  # a spike is flat, so a search that starts there stays
        return np.array([alpha, alpha / np.exp(self._level(own) + step)])

    def _terms(self, own: Floats, index: Floats, rows: Rows) -> Terms:
        alpha, beta = own[0], own[1] * np.exp(-index)
        (yes, by_yes), (no, by_no) = (
            log_rising_and_derivative(alpha, rows.x),
            log_rising_and_derivative(beta, rows.size - rows.x),
        )
        both, by_both = log_rising_and_derivative(alpha + beta, rows.size)
        by_log_beta = beta * (by_no - by_both)
        parameter_gradient = np.array([by_yes - by_both, by_log_beta / own[1]])
        return Terms(rows.log_binomial + yes + no - both, parameter_gradient, -by_log_beta)

    def _posterior_rate(self, own: Floats, index: Floats, rows: Rows) -> Floats:
        return (own[0] + rows.x) / (own[0] + own[1] * np.exp(-index) + rows.size)

    def _draw(self, own: Floats, index: Floats, size: Floats, random: np.random.Generator) -> Ints:
        return random.binomial(size.astype(np.int64), random.beta(own[0], own[1] * np.exp(-index)))

    def _segment_notes(self, own: Floats, index: Floats, rows: Rows, suffix: str) -> list[Note]:
        totals, parameters = own[0] + own[1] * np.exp(-index), [f"alpha{suffix}", f"beta{suffix}"]
        names = " and ".join(parameters)
        if totals.max() < 1 / LARGEST_SHAPE:
            text = f"The fit finds that people respond always or never, so only the ratio of {names} has meaning."
            return [Note("always_or_never", text, parameters=parameters)]
        if own[0] > LARGEST_SHAPE and (totals > LARGEST_SHAPE * rows.size).all():
            text = (
                f"The responses vary no more than chance makes them, so only the ratio of {names} has meaning, "
                "and an id's own record doesn't move its rate."
            )
            return [Note("no_overdispersion", text, parameters=parameters)]
        return []
