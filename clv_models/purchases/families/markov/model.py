"""The partially hidden Markov model with truncated NBD counts and gamma-gamma spend."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
import pandas as pd

from clv_models.arrays import Floats
from clv_models.customers.base import CustomerBase
from clv_models.errors import InputError
from clv_models.estimation.estimate import Estimate
from clv_models.estimation.optimiser import Search
from clv_models.estimation.optimum import KKT1_GRADIENT
from clv_models.estimation.parameters import Parameter
from clv_models.kernels.runtime import without_blas_threads
from clv_models.notes import Note
from clv_models.purchases.families.markov.chain import Chain
from clv_models.purchases.families.markov.fit import MarkovFit
from clv_models.purchases.families.markov.inference import estimate_at, identified_chain
from clv_models.purchases.families.markov.likelihood import Likelihood, Position
from clv_models.purchases.families.markov.newcomers import MarkovNewcomers
from clv_models.purchases.families.markov.options import MarkovOptions
from clv_models.purchases.families.markov.outlook import MarkovOutlook
from clv_models.purchases.families.markov.posterior import Posterior
from clv_models.purchases.families.markov.search import Ascent, best_of, starts_for
from clv_models.purchases.families.markov.simulation import simulate
from clv_models.purchases.families.markov.weeks import Arrivals, ledger_of, ticks_a_week
from clv_models.purchases.model import PurchaseModel
from clv_models.purchases.newcomers import Unseen

_FEWEST_WEEKS = 8


@dataclass(frozen=True, kw_only=True)
class PartiallyHiddenMarkov(MarkovOptions):
    """A partially hidden Markov model, in which a customer's frequency and spend change over time.

    Each week a customer is in one of K active states, is inactive, or has defected for good. A Markov chain moves
    them between these. Only active weeks have purchases, and in the active state k::

        purchases in the week ~ NBD(r, alpha.k), truncated at 0
        each amount ~ Gamma(u.k, ν),  with ν ~ Gamma(w.k, delta.k)

    The further parameters are ``unpaid``, the share of purchases that come to nothing, the first week's chances
    ``initial.k``, and the transitions ``move.j.k``. All are weekly in any time unit. It needs a base made from
    transactions, and without amounts it models the counts alone. Check its totals on a holdout before you budget by
    them, as its far future tends to be too low.

    Parameters
    ----------
    states : int, optional
        The number of active states, K. By default BIC chooses it.
    max_states : int, default 8
        BIC compares 1 to this many active states.
    starts : int, default 20
        The random starts for each number of states. One state gets three at most.
    shared_r : bool, default True
        Whether all states have one ``r``.
    transitions : {"own", "pooled"}, optional
        ``"own"`` forecasts with each customer's own transitions, frequency and spend, and ``"pooled"`` with those of
        the states alone. By default, a backtest on the last third of the data chooses.
    origin : {"first_purchase", "week_1"}, default "first_purchase"
        When a customer's chain starts. ``"week_1"`` is the log's first week, for customers who were there before it.
    seed : int, default 0
        The seed of the random starts.

    Notes
    -----
    States are numbered by spend, or without amounts by frequency. A week is active exactly if it has a purchase. Empty
    weeks between purchases are then surely inactive, and the last run of them has a closed form, so the
    forward–backward pass visits only the weeks with purchases.

    Every start gets ten EM steps. The better half go on with BFGS, which begins from EM's own curvature, and the best
    fifth run to a maximum. With four starts or more, a second round redraws one state of the winner at a time. KKT 1 is
    a slope of at most 1e-5 for each purchase week. Standard errors and KKT 2 come from differences of the analytic
    gradient, and leave out parameters at a limit. The bootstrap refits from the estimate, and keeps K and the kind of
    transitions. ``tracking``, ``frequencies`` and ``simulate`` always use the pooled chain.

    Where the paper is silent, or this differs:

    - Weeks are counted back from the base's end. Purchases fall evenly within one, and a customer defects as it begins.
    - The count of the first week is conditional on the day of the first purchase, as only the rest of that week was
      watched.
    - The likelihood is the same whether a silent customer left as the pause began or during it. The fit takes the
      first, so ``move.inactive.defected`` is 0 and P(alive) is the chance of ever buying again. It is estimated where
      some start as inactive, which those who sign up do, and with ``week_1``.
    - Own transitions are a customer's expected ones, with the pooled row as one more observation. The paper adds the
      last week to a row's weight, though that week has no transition.
    - ``u`` and ``w`` are at most 1,000, or equal prices would give one state's likelihood no limit. ``w`` is at least
      2, which keeps the mean amount in hand.
    - Purchases that come to 0 count as purchases, and ``unpaid`` lowers the expected spend.
    - BIC's sample size is the number of customers.

    Predicting for 300,000 customers with six states takes about 3 s on two cores, and their own count distributions, up
    to 30 purchases in 52 weeks, 13 s.

    Pooled forecasts use one transition matrix and the states' means, and are exact if the model is true. Own forecasts
    are the paper's. They pick up lasting differences between customers, and do better on CDNOW, the apparel data and
    Online Retail. But a customer who is still there has never been seen to defect, so on the model's own simulations
    they run high: by 16% to 49% over 30 weeks, and in one case threefold for life. ``fit.model.transitions`` says which
    were chosen.

    Own forecasts and P(alive) take silent customers to have left as their pause began. At the other extreme, discounted
    purchases for life are up to 40% higher, and 8% on CDNOW. A fit without sign-ups knows nothing of members who never
    buy, and takes them to be alive.

    The likelihood has many maxima. On CDNOW, states settle on common prices, and seeds choose five or six states, with
    totals within 2%. Fit a large base on ``base.sample(5000)``, and predict for all of it.

    References
    ----------
    Romero, van der Lans and Wierenga (2013), *A Partially Hidden Markov Model of Customer Dynamics for CLV
    Measurement*.

    Examples
    --------
    >>> fit = clv.PartiallyHiddenMarkov(states=2, starts=2).fit(base, hessian=False)
    >>> list(fit.states().index)
    ['1', '2', 'inactive', 'defected']
    >>> list(fit.weekly_forecast(weeks=13).columns)
    ['buyers', 'purchases', 'revenue']
    """

    name = "markov"
    title = "Partially hidden Markov"
    fit_type = MarkovFit
    tags = PurchaseModel.tags.but(
        screening={"max_states": 3, "starts": 2},
        models_spend=True,
        is_short_lived=True,
        most_customers=200_000,
        enough_customers=2000,
    )

    def fit(self, data: CustomerBase, *, hessian: bool = True) -> MarkovFit:
        """Maximise the likelihood by EM and quasi-Newton steps, from many random starts.

        Parameters
        ----------
        data : CustomerBase
            The customers to learn from.
        hessian : bool, default True
            False skips the standard errors and the KKT 2 check, which saves time.

        Returns
        -------
        MarkovFit
        """
        self.require_type(data)
        self.require_information(data)
        log = ledger_of(data)
        has_spend = data.has_amounts and bool(data.weights[log.customer[log.net > 0]].any())
        model = replace(self, _has_spend=has_spend).learned_from(data)
        with without_blas_threads():
            ascents = model._search(data)
            bics = {states: _bic(ascent.position) for states, ascent in ascents.items()}
            states = min(bics, key=bics.__getitem__)
            model, best = replace(model, states=states), ascents[states].finish()
            evaluations = sum(ascent.evaluations for ascent in ascents.values())
            estimate = model._ordered_estimate(best, evaluations, hessian)
        bics[states] = _bic(best.position)  # it has since been taken to a tighter tolerance
        figures = {f"bic.{tried}": bic for tried, bic in bics.items()}
        return model._fitted(replace(estimate, figures=figures), data)

    def _search(self, data: CustomerBase) -> dict[int, Ascent]:
        """Find the best of the random starts for each number of active states that is to be tried."""
        tried = [self.states] if self.states else range(1, self.max_states + 1)
        return {
            states: best_of(replace(self, states=states)._likelihood(data), self.starts, self.seed) for states in tried
        }

    def _ordered_estimate(self, best: Ascent, evaluations: int, hessian: bool) -> Estimate:
        """Make the estimate, with the states numbered by their spend, or without amounts by their frequency."""
        chain = identified_chain(best.position)
        chain = chain.in_order(np.argsort(chain.spend if self._has_spend else chain.frequency, kind="stable"))
        position = Position(best.likelihood, best.likelihood.point(chain))
        starts = starts_for(chain.states, self.starts)
        return estimate_at(position, self._form.values(chain), starts, evaluations, hessian)

    def with_params(self, data: CustomerBase, params: Mapping[str, float], *, hessian: bool = True) -> MarkovFit:
        """Make a fit at the given values, with no search.

        Parameters
        ----------
        data : CustomerBase
            The customers.
        params : mapping of str to float
            The values by name. The names imply the number of states, and whether spend is modelled.
        hessian : bool, default True
            False skips the standard errors and the KKT 2 check, which saves time.

        Returns
        -------
        MarkovFit
        """
        self.require_type(data)
        model = self.for_params(params).learned_from(data)
        estimate, likelihood = model._estimate_at(params), model._likelihood(data)
        if likelihood.purchases > 0 and (likelihood.paid > 0 or not model._has_spend):
            position = Position(likelihood, likelihood.point(model._chain(estimate)))
            with without_blas_threads():
                estimate = estimate_at(position, np.array(estimate.values), 0, 1, hessian)
        return model._fitted(estimate, data)

    def _fitted(self, estimate: Estimate, data: CustomerBase) -> MarkovFit:
        """Make the fit, choosing between own and pooled transitions by a backtest if the user didn't.

        Pooled forecasts are exact if the model is true, and own ones run high. But real customers often differ for
        good, in ways that only own transitions pick up.
        """
        model = self
        if self.transitions is None:
            errors = self._backtest(estimate, data)
            model = replace(self, transitions=min(errors, key=errors.__getitem__, default="pooled"))
            figures = {f"rmse.{name}": error for name, error in errors.items()}
            estimate = replace(estimate, figures={**estimate.figures, **figures})
        return MarkovFit(model, estimate, data.time_unit, Search(), data)

    def _backtest(self, estimate: Estimate, data: CustomerBase) -> dict[str, float]:
        """Measure the RMSE of both kinds of transitions in the last third of the weeks, given those before."""
        length, log = ticks_a_week(data), ledger_of(data)
        weeks = (data._end_tick - int(log.totals.first_tick[data.weights > 0].min())) // length // 3
        if weeks == 0:
            return {}
        train, holdout = data.split(data._clock.date(data._end_tick - weeks * length))
        errors = {}
        for name in ("pooled", "own"):
            outlook = replace(self, transitions=name).outlook(estimate, train, 0.0)
            misses = outlook.purchases(holdout.horizon)[outlook.row_of_customer] - holdout._log.totals.events
            errors[name] = math.sqrt(np.average(misses**2, weights=train.weights))
        return errors

    def refits(
        self, data: CustomerBase, estimate: Estimate, search: Search, samples: Iterable[Floats]
    ) -> Iterator[tuple[Self, Estimate] | None]:
        # Each refit starts from the estimate, so that the states keep their numbers.
        for weights in samples:
            likelihood = Likelihood(self._form, self._weeks(data), weights)
            if not weights[data.x > 0].any() or (self._has_spend and likelihood.paid == 0):
                yield None
                continue
            with without_blas_threads():
                ascent = Ascent(likelihood, likelihood.point(self._chain(estimate))).finish(KKT1_GRADIENT / 3)
            values = self._form.values(identified_chain(ascent.position))
            found = estimate_at(ascent.position, values, 1, ascent.evaluations, hessian=False)
            yield (self, found) if found.kkt1 else None

    @property
    def fixed_params(self) -> dict[str, float]:
        return {"states": self._form.states}

    def parameters(self, scale: float) -> list[Parameter]:
        return [Parameter(name) for name in self._form.names]

    def _read(self, params: Mapping[str, float]) -> Floats:
        return self._form.read(self._unsettled(params))

    def for_params(self, params: Mapping[str, float]) -> Self:
        names = list(map(str, dict(params)))
        states = self.states or max(sum(name.startswith("alpha.") for name in names), 1)
        has_spend = any(name.startswith(("u.", "w.", "delta.")) for name in names)
        return replace(self, states=states, shared_r=self.shared_r and "r.1" not in names, _has_spend=has_spend)

    def learned_from(self, data: CustomerBase) -> Self:
        ledger_of(data)
        return replace(self, _week_1=data.start.isoformat() if self.origin == "week_1" else None)

    def _chain(self, estimate: Estimate) -> Chain:
        return self._form.chain(np.array(estimate.values))

    def _likelihood(self, data: CustomerBase) -> Likelihood:
        return Likelihood(self._form, self._weeks(data), data.weights)

    def outlook(self, estimate: Estimate, base: CustomerBase, reach: float) -> MarkovOutlook:
        posterior = Posterior(self._chain(estimate), self._weeks(base), self.transitions == "own")
        return MarkovOutlook(posterior, base._clock.days / 7)

    def newcomers(self, estimate: Estimate, base: CustomerBase, reach: float) -> Unseen:
        arrivals = Arrivals.of(base, self._week_1)
        return MarkovNewcomers(self._chain(estimate), arrivals, base.weights, base._clock.days / 7)

    def simulate_base(self, values: Floats, base: CustomerBase, random: np.random.Generator) -> pd.DataFrame:
        return simulate(self._form.chain(values), base, self._week_1, random)

    def obstacle(self, base: CustomerBase) -> Note | Literal[""]:
        if base._log is None:
            return Note("needs_log", "It needs each week's purchases, which a summary lacks.")
        if base._end_tick - base._start_tick + 1 < _FEWEST_WEEKS * ticks_a_week(base):
            return Note(
                "too_few_weeks", f"It moves in weeks, and needs at least {_FEWEST_WEEKS} of them.", least=_FEWEST_WEEKS
            )
        return ""

    def require_information(self, data: CustomerBase) -> None:
        ledger_of(data)
        super().require_information(data)
        if not data.weights[Arrivals.of(data, None).week > 0].any():
            raise InputError(
                f"{self.title} moves in weeks, and no customer was watched for more than one.",
                code="too_few_weeks",
                least=2,
            )


def _bic(position: Position) -> float:
    likelihood = position.likelihood
    free = likelihood.form.free_parameters(identified_chain(position))
    return math.log(likelihood.customers) * free - 2 * (position.value + likelihood.of_unpaid(likelihood.unpaid))
