"""A first run's compiling, cut into pieces that share no kernel, so that several processes can each take some."""

import warnings
from collections.abc import Collection

import numpy as np
import pandas as pd

from clv_models.blending.trials import screened
from clv_models.customers.base import CustomerBase
from clv_models.evaluation.forecasts import HoldoutTest
from clv_models.kernels import attrition, beta_geometric, lognormal, markov, propensity, regularity
from clv_models.kernels.runtime import is_compiled
from clv_models.registry import families

# A kernel that stands for all of a family's, with those that take longest first.
_KERNELS = {
    "pareto_nbd": attrition.attrition_chains,
    "pareto_ggg": regularity.likelihoods,
    "markov": markov.forward_backward,
    "mbg_cnbd_k": beta_geometric.beta_geometric_chains,
    "abe": lognormal.likelihoods,
    "propensity": propensity.after_purchase,
}
_CUSTOMERS, _DAYS = 60, 400


def uncompiled_families(names: Collection[str]) -> list[str]:
    """Find the families whose kernels this machine has yet to compile.

    Parameters
    ----------
    names : collection of str
        The families that are about to be fitted.

    Returns
    -------
    list of str
        Those that take longest come first. No two share their kernels.
    """
    return [name for name, kernel in _KERNELS.items() if name in names and not is_compiled(kernel)]


def compile_family(name: str) -> None:
    """Compile a family's kernels, which are then kept on disk, by fitting and testing it on a few made-up customers.

    Parameters
    ----------
    name : str
        One of `uncompiled_families`.
    """
    random = np.random.default_rng(0)
    customer = np.repeat(np.arange(_CUSTOMERS), random.geometric(0.25, _CUSTOMERS))
    days = random.integers(random.integers(30, _DAYS, _CUSTOMERS)[customer])
    log = pd.DataFrame({"customer_id": customer, "date": pd.Timestamp(2020, 1, 1) + pd.to_timedelta(days, "D")})
    with warnings.catch_warnings(action="ignore"):
        base = CustomerBase.from_transactions(log.assign(amount=random.gamma(5, 10, len(log))), amount="amount")
        train, holdout = base.split(base.T.max() / 2)
        fit = screened(families("orders")[name]).fit(train)
        fit.predict()
        fit.p_alive(at=1.0)
        HoldoutTest(holdout).forecast(fit, None)
