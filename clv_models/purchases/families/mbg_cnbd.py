"""MBG/CNBD-k (Reutterer, Platzer and Schröder 2021): regular buyers, who can leave after any purchase."""

from dataclasses import dataclass

from clv_models.purchases.closed_form.dropout import DropoutModel


@dataclass(frozen=True, kw_only=True)
class MBGCNBD(DropoutModel):
    """MBG/CNBD-k: regular buyers, who can leave unseen after any purchase, including the first.

    A gap between purchases is Erlang-k: the sum of k exponential phases with the rate λ. After each purchase a
    customer leaves with the chance p. Across customers::

        λ ~ Gamma(r, alpha),  p ~ Beta(a, b)

    A customer who is alive buys at the mean rate λ/k, and the greater k, the more regularly. k = 1 is MBG/NBD. The
    parameters are ``k``, ``r``, ``alpha``, ``a`` and ``b``.

    Parameters
    ----------
    purchase : str, optional
        A formula of covariates, such as ``"gender + channel"``. It multiplies the purchase rate by
        exp(effects · covariates). They must be static.
    attrition : str, optional
        A formula of static covariates that multiplies both a and b. It changes how much customers differ in their
        chance of leaving, and not its mean.
    equal : sequence of str, default ()
        Terms of both formulas that have one effect on both rates.
    penalty : float, pair of float or "cv", default 0.0
        This weight times the sum of the squared effects is taken from the log-likelihood. A pair gives the weights for
        purchases and for attrition. ``"cv"`` chooses one weight by five-fold cross-validation.
    season : None
        A season changes over time, so this family can't be fitted with one.
    endogenous : Endogenous or sequence of Endogenous, default ()
        Covariates that the firm aims at chosen customers, each with the method that corrects its effect.
    k : int, optional
        The regularity, from 1 to 12. By default the likelihood chooses it, which needs a base made from transactions,
        or a summary with ``log_gaps``.

    Notes
    -----
    The likelihood that chooses k includes the gaps' own factor. k has no standard error, and the bootstrap keeps it.
    AIC and BIC count it unless it is 1. Predictions are exact: they sum over how far each customer is into the current
    gap.

    References
    ----------
    Reutterer, Platzer and Schröder (2021).

    Examples
    --------
    >>> truth = {"k": 3, "r": 2.0, "alpha": 4.0, "a": 1.0, "b": 9.0}
    >>> log = clv.MBGCNBD().simulate(truth, customers=500, periods=78)
    >>> clv.MBGCNBD().fit(clv.CustomerBase.from_transactions(log)).model.k
    3
    """

    name = "mbg_cnbd_k"
    title = "MBG/CNBD-k"
    _leaves_at_once = True
    tags = DropoutModel.tags.but(kind="leaves at once")
