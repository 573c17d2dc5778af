"""The curves, lifetimes and values of a fitted contract model."""

import math
from collections.abc import Callable
from typing import Any, Protocol, cast

import numpy as np
import pandas as pd

from clv_models.arrays import Floats, dot
from clv_models.contracts.base import ContractBase
from clv_models.contracts.billing import YEAR, BillingPeriod
from clv_models.contracts.concurrent_outlook import ConcurrentOutlook
from clv_models.contracts.outlook import ContractOutlook
from clv_models.contracts.series import integral, tail_sum
from clv_models.customers.base import CustomerBase
from clv_models.customers.clock import Clock
from clv_models.errors import InputError, whole_number
from clv_models.estimation.estimate import Estimate
from clv_models.purchases.fit import PurchaseFit, checked_horizon, checked_reach

# This many renewals are summed one by one, and later ones are integrated.
_ONE_BY_ONE = 200
_INSTANT = 1e-12


class ContractFamily(Protocol):
    """What the fit needs from its model, beyond what every purchase family has."""

    _is_discrete: bool
    _periods: list[BillingPeriod]

    def outlook(self, estimate: Estimate, base: ContractBase, reach: float) -> ContractOutlook | ConcurrentOutlook: ...

    def _survival(
        self, values: Floats, base: Callable[[], ContractBase]
    ) -> tuple[Callable[[Floats], Floats], float]: ...

    def _pooled_fit(self, base: ContractBase) -> "ContractFit": ...


class ContractFit(PurchaseFit):
    """A fitted subscription family, with its curves, lifetimes and values. A family's ``fit`` returns one.

    Curves and lifetimes are in the fit's `period`, and horizons in the base's time unit. With covariates or several
    billing periods, curves and lifetimes are those of the base's mix of customers.

    Attributes
    ----------
    model : object
        The family, with its options.
    time_unit : str
        The unit of horizons.
    data : ContractBase or None
        What it was fitted to. A saved fit holds no customer data.
    season : None
        A contract fixes when payments are due, so there is none.

    Examples
    --------
    >>> fit = clv.ShiftedBetaGeometric().fit(subscribers)
    >>> fit.period, fit.curves(12)["retention"].iloc[1:].is_monotonic_increasing
    ('month', True)
    """

    @property
    def _family(self) -> ContractFamily:
        return cast(ContractFamily, self.model)

    @property
    def period(self) -> str:
        """The billing period that the parameters, curves and lifetimes are in."""
        return self._family._periods[0].name

    def summary_lines(self) -> list[str]:
        return [f"The parameters are by the {self.period}.", *super().summary_lines()]

    def predict(
        self,
        base: CustomerBase | None = None,
        horizon: float | None = None,
        annual_discount_rate: float = 0.10,
        clv_horizon: float | None = None,
    ) -> pd.DataFrame:
        """Each customer's payments to come, and their value.

        A purchase is a day's payments.

        Parameters
        ----------
        base : ContractBase, optional
            The customers, by default those that were fitted.
        horizon : float, optional
            How many time units from the end of the base to forecast, by default a year.
        annual_discount_rate : float
            The yearly discount rate, such as 0.10 for 10%.
        clv_horizon : float, optional
            How many time units the value covers, by default the customer's whole life.

        Returns
        -------
        pandas.DataFrame
            By customer id: ``p_alive``; ``expected_purchases``, ``expected_revenue`` and ``p_leave`` within `horizon`;
            and ``discounted_purchases`` and their ``value`` within `clv_horizon`. ``expected_spend`` is the price,
            or for several subscriptions at once the mean amount of the discounted purchases.

        Examples
        --------
        >>> table = clv.ShiftedBetaGeometric().fit(subscribers).predict(horizon=12)
        >>> len(table), bool(table["expected_purchases"].max() < 12)
        (400, True)
        """
        table, data = super().predict(base, horizon, annual_discount_rate, clv_horizon), self._base(base)
        if data._held is None or not data.has_amounts:
            return table
        ahead = checked_horizon(horizon, data)
        outlook = self.outlook(data, ahead)
        assert isinstance(outlook, ConcurrentOutlook)
        value = outlook.money(checked_reach(clv_horizon), data._clock.discount_rate(annual_discount_rate), True)
        discounted = table["discounted_purchases"]
        spend = (value / discounted).where(discounted > 0, table["expected_spend"])
        return table.assign(expected_spend=spend, expected_revenue=outlook.money(ahead), value=value)

    def _base(self, base: CustomerBase | None) -> Any:
        return self._data_or_own(base)

    def _survival(self, base: ContractBase | None) -> tuple[Callable[[Floats], Floats], float]:
        """The log of the share that survives each age, and the power of age by which that share finally falls."""
        return self._family._survival(self._values, lambda: self._base(base))

    def curves(self, periods: int, base: ContractBase | None = None) -> pd.DataFrame:
        """Survival, retention and hazard by age.

        Parameters
        ----------
        periods : int
            The greatest age, in billing periods.
        base : ContractBase, optional
            The customers to average over where there are effects, by default those that were fitted.

        Returns
        -------
        pandas.DataFrame
            By period from 0: ``survival``, the ``retention`` of those who were there a period before, and the
            ``hazard``. That is the chance of leaving at the renewal, or in continuous time the rate at that age.

        Examples
        --------
        >>> clv.Geometric().given({"theta": 0.2}).curves(2)["survival"].round(2).tolist()
        [1.0, 0.8, 0.64]
        """
        ages, log_survival = np.arange(whole_number(periods, "periods", 1) + 1.0), self._survival(base)[0]
        logs = log_survival(ages)
        steps = np.diff(logs, prepend=np.nan)
        hazard = -np.expm1(steps)
        if not self._family._is_discrete:
            hazard[1:] = (log_survival(ages[1:] - 1e-6) - logs[1:]) / 1e-6
        columns = {"survival": np.exp(logs), "retention": np.exp(steps), "hazard": hazard}
        return pd.DataFrame(columns, index=pd.RangeIndex(len(ages), name="period"))

    def trial_forecast(self, periods: int, base: ContractBase | None = None) -> pd.DataFrame:
        """How many of the base have had the event, such as a first trial, by the end of each period.

        Parameters
        ----------
        periods : int
            How many periods.
        base : ContractBase, optional
            The customers, by default those that were fitted.

        Returns
        -------
        pandas.DataFrame
            By period from 1: the ``actual`` number where it is known, the ``expected`` number, and that as a ``share``.
        """
        data = self._base(base)
        share = 1 - self.curves(periods, data)["survival"].iloc[1:]
        actual = 1 - observed_survival(data, share.index.to_numpy() * self._family._periods[0].length)
        size = data.weights.sum()
        return pd.DataFrame({"actual": actual * size, "expected": share * size, "share": share})

    def expected_lifetime(self, base: ContractBase | None = None) -> float:
        """A new customer's expected lifetime.

        Parameters
        ----------
        base : ContractBase, optional
            The customers to average over where there are effects, by default those that were fitted.

        Returns
        -------
        float
            In billing periods. It is infinite where enough customers hardly ever leave.
        """
        return self.discounted_lifetime(0.0, base)

    def discounted_lifetime(self, annual_discount_rate: float = 0.10, base: ContractBase | None = None) -> float:
        """A new customer's discounted expected lifetime (DEL).

        In discrete time, the first period is paid at once and counts in full.

        Parameters
        ----------
        annual_discount_rate : float
            The yearly discount rate, such as 0.10 for 10%.
        base : ContractBase, optional
            The customers to average over where there are effects, by default those that were fitted.

        Returns
        -------
        float
            In billing periods. Multiplied by the price, it is a new customer's value.
        """
        delta = self._delta(annual_discount_rate)
        residual = self.discounted_residual_lifetime(0, annual_discount_rate, base)
        return 1 + math.exp(-delta) * residual if self._family._is_discrete else residual

    def discounted_residual_lifetime(
        self, renewals: Any, annual_discount_rate: float = 0.10, base: ContractBase | None = None
    ) -> Any:
        """The discounted expected residual lifetime (DERL) of a customer just before the next renewal.

        Parameters
        ----------
        renewals : float or sequence of float
            How many renewals the customer has made. In continuous time, it is the tenure in periods.
        annual_discount_rate : float
            The yearly discount rate, such as 0.10 for 10%.
        base : ContractBase, optional
            The customers to average over where there are effects, by default those that were fitted.

        Returns
        -------
        float or pandas.Series
            In billing periods, and by `renewals` if there are several.
        """
        ages = np.atleast_1d(np.asarray(renewals, dtype=np.float64))
        if not (np.isfinite(ages) & (ages >= 0)).all():
            raise InputError(f"renewals must be 0 or more, not {renewals!r}.", code="bad_argument", argument="renewals")
        (log_survival, power), delta = self._survival(base), self._delta(annual_discount_rate)
        so_far, endless, decay = log_survival(ages), np.full(len(ages), np.inf), np.full(len(ages), delta)
        undiscounted = 1.0 if self._family._is_discrete else 0.0  # the next renewal is due at once

        def term(ahead: Floats) -> Floats:
            logs = log_survival((ages + ahead).ravel()).reshape(ahead.shape)
            return np.exp(logs - so_far - delta * (ahead - undiscounted))

        if self._family._is_discrete:
            total = tail_sum(term, _ONE_BY_ONE, endless, decay, power)
            total += sum(term(np.full(len(ages), float(each))) for each in range(1, _ONE_BY_ONE))
        else:
            total = integral(term, np.full(len(ages), _INSTANT), endless, decay, power)
        if np.ndim(renewals) == 0:
            return float(total[0])
        return pd.Series(total, index=pd.Index(renewals, name="renewals"), name="derl")

    def _delta(self, annual_rate: float) -> float:
        """The continuous discount rate for one billing period."""
        period = self._family._periods[0]
        if period.months:
            return Clock("year").discount_rate(annual_rate) * period.length / YEAR
        clock = Clock(period.time_unit)
        return clock.discount_rate(annual_rate) * period.days / clock.days

    def valuation(
        self, base: ContractBase | None = None, annual_discount_rate: float = 0.10, clv_horizon: float | None = None
    ) -> pd.Series:
        """The base's value, beside what one pooled retention rate makes of it.

        Without prices, each payment counts as 1.

        Parameters
        ----------
        base : ContractBase, optional
            The customers, by default those that were fitted.
        annual_discount_rate : float
            The yearly discount rate, such as 0.10 for 10%.
        clv_horizon : float, optional
            How many time units the value covers, by default the customer's whole life.

        Returns
        -------
        pandas.Series
            The ``active`` customers and their ``value``; the ``pooled_retention`` rate and the ``pooled_value`` that it
            gives; the ``undervaluation``, which is the share of the value that this misses; and the ``elasticity``, the
            percentage by which the value rises when every retention rate to come rises by 1% of itself.

        Notes
        -----
        The pooled rate is that of a table's last period, or of the last year of subscriptions. The elasticity is the
        percentage gain in value when every retention rate to come rises by 1% of itself. It is by billing period, so it
        is far larger for monthly plans than for annual ones.
        """
        data = self._base(base)
        own, pooled = self.predict(data, 0, annual_discount_rate, clv_horizon), self._family._pooled_fit(data)
        naive = pooled.predict(data, 0, annual_discount_rate, clv_horizon)
        worth, naive_worth = (data.weights * each["expected_spend"].fillna(1.0).to_numpy() for each in (own, naive))
        value = dot(worth, own["discounted_purchases"].to_numpy())
        pooled_value = dot(naive_worth, naive["discounted_purchases"].to_numpy())
        outlook = self._family.outlook(self._estimate, data, 0.0)
        reach = math.inf if clv_horizon is None else clv_horizon
        leverage = outlook.leverage(reach, data._clock.discount_rate(annual_discount_rate))[outlook.row_of_customer]
        figures = {
            "active": dot(data.weights, own["p_alive"].to_numpy()),
            "value": value,
            "pooled_retention": 1 - pooled.params["theta"],
            "pooled_value": pooled_value,
            "undervaluation": 1 - pooled_value / value if value else np.nan,
            "elasticity": dot(worth[worth > 0], leverage[worth > 0]) / value if value else np.nan,
        }
        return pd.Series(figures, name="valuation")


def observed_survival(base: ContractBase, ages: Floats) -> Floats:
    """The share of survivors that the data show at ages in days, NaN where they don't."""
    records = base._records
    skips = np.isfinite(records.high) & (records.high - records.low > records.billing.length * (1 + 1e-9))
    if base._totals is not None or skips.any():
        return np.where(ages > 0, np.nan, 1.0)
    return records.product_limit(base.weights, ages)
