"""Pareto/NBD (Schmittlein, Morrison and Colombo 1987): customers can leave, unseen, at any moment."""

from dataclasses import dataclass
from typing import Any

from clv_models.arrays import Floats
from clv_models.estimation.parameters import Parameter
from clv_models.purchases import poisson
from clv_models.purchases.closed_form.continuous import AttritionModel
from clv_models.purchases.typical import Typical


@dataclass(frozen=True, kw_only=True)
class ParetoNBD(AttritionModel):
    """Pareto/NBD: customers buy at random, and can leave unseen at any moment.

    While alive, a customer's purchases are a Poisson process with the rate λ. The lifetime is exponential with the
    rate μ. Across customers, λ ~ Gamma(r, alpha) and μ ~ Gamma(s, beta), where alpha and beta are rate parameters. A
    customer of age T, with x repeat purchases and the last at t_x, has the likelihood::

        L = E[λ^x / (λ + μ) · (μ·exp(−(λ + μ)·t_x) + λ·exp(−(λ + μ)·T))]

    The parameters are ``r``, ``alpha``, ``s`` and ``beta``. This is the default family, which others must beat.

    Parameters
    ----------
    purchase : str, optional
        A formula of covariates, such as ``"gender + channel"``. It multiplies the purchase rate by
        exp(effects · covariates). They may change over time.
    attrition : str, optional
        A formula of covariates that multiplies the attrition rate in the same way.
    equal : sequence of str, default ()
        Terms of both formulas that have one effect on both rates.
    penalty : float, pair of float or "cv", default 0.0
        This weight times the sum of the squared effects is taken from the log-likelihood. A pair gives the weights for
        purchases and for attrition. ``"cv"`` chooses one weight by five-fold cross-validation.
    season : Season, optional
        A yearly pattern from `estimate_season`, as one more covariate of purchases.
    endogenous : Endogenous or sequence of Endogenous, default ()
        Covariates that the firm aims at chosen customers, each with the method that corrects its effect.
    correlated : bool, default False
        Whether a customer's two rates have Sarmanov's joint distribution, with the further parameter ``correlation``.

    Notes
    -----
    With `correlated`, the prior is multiplied by Sarmanov's 1 + m·(exp(−λw) − u)·(exp(−μw) − v), where u and v are the
    means of those exponentials. w is a week in every time unit, so that the unit changes no result. The likelihood and
    all predictions are then a signed mixture of four independent ones. The other parameters confine ``correlation`` to
    a narrow range, and a fit often ends on its bound. With covariates it is that of the rates where all covariates are
    0.

    References
    ----------
    Schmittlein, Morrison and Colombo (1987). For time-varying covariates, Bachmann, Meierer and Näf (2021).

    Examples
    --------
    >>> fit = clv.ParetoNBD().fit(base)
    >>> fit.params.round(1).to_dict()
    {'r': 0.7, 'alpha': 6.5, 's': 0.7, 'beta': 19.0}
    >>> list(fit.predict(horizon=52).columns)
    ['p_alive', 'expected_purchases', 'discounted_purchases']

    With a covariate of purchases:

    >>> members = pd.DataFrame({"customer_id": base.ids, "member": np.arange(len(base)) % 2})
    >>> fit = clv.ParetoNBD(purchase="member").fit(base.with_covariates(members))
    >>> list(fit.effects().index)
    ['purchase.member']
    """

    name = "pareto_nbd"
    title = "Pareto/NBD"
    tags = AttritionModel.tags.but(is_default=True)
    _powers = {name: {name: 1} for name in ("r", "alpha", "s", "beta")}

    def _core_parameters(self, scale: float, week: float | None) -> list[Parameter]:
        return (
            poisson.gamma_rate("r", "alpha", scale) + poisson.gamma_rate("s", "beta", scale) + self._correlation(week)
        )

    def _starts(self, typical: Typical) -> list[tuple[float, ...]]:
        r, rate, age = typical.shape, typical.rate, typical.age
        starts = [(1.5 * r, r / rate, 0.7, age / 2), (2 * r, r / rate, 0.1, age / 100), (r, r / rate, 3.0, 20 * age)]
        return self._with_zero_correlation(starts)

    def _core_spreads(self, core: Floats, unit: str) -> dict[str, Any]:
        return {
            f"Purchases per {unit} while active": poisson.gamma_distribution(*core[:2]),
            f"Attrition rate per {unit}": poisson.gamma_distribution(*core[2:4]),
        }
