"""How many of the best customers to come a forecast finds."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from clv_models.arrays import Floats, dot
from clv_models.customers.base import Holdout
from clv_models.errors import InputError
from clv_models.evaluation.metrics import share_in_top
from clv_models.purchases.fit import PurchaseFit


def tiers(
    fits: PurchaseFit | Mapping[str, PurchaseFit], holdout: Holdout, shares: Sequence[float] = (0.1, 0.2)
) -> pd.DataFrame:
    """Tabulate how well forecasts pick the top-tier and the second-tier customers of a holdout.

    A tier is everybody with at least some number of purchases, where that number gives the share nearest to the one
    asked for. A forecast picks as many customers, and those who tie at its cut share the places. The table follows
    Bachmann, Meierer and Näf (2021).

    Parameters
    ----------
    fits : PurchaseFit, or a dict of them by name
        Fitted to the holdout's training data.
    holdout : Holdout
        From `split`.
    shares : sequence of float
        Of the customers, for each tier. A later tier holds the earlier ones.

    Returns
    -------
    DataFrame
        By tier and model: the tier's actual ``share``, and the shares of its customers (``high_correct``), of the
        others (``low_correct``) and of all (``overall_correct``) who were classified correctly. ``high_incorrect`` is
        the share of the others who were picked, and ``low_incorrect`` that of the tier who were missed.

    Examples
    --------
    >>> train, holdout = base.split(52)
    >>> table = clv.tiers(clv.ParetoNBD().fit(train), holdout)
    >>> bool((table["high_correct"] > table["share"]).all())
    True
    """
    actual, weights = holdout.to_frame()["purchases"].to_numpy(), holdout.train.weights / holdout.train.weights.sum()
    cuts = np.unique(actual)[1:]
    if not len(cuts):
        raise InputError("Every customer bought equally often in the holdout, so there are no tiers.", code="no_tiers")
    if not all(0 < each < 1 for each in shares):
        raise InputError(f"shares must be between 0 and 1, not {shares!r}.", code="bad_argument", argument="shares")
    sizes, rows = np.array([weights[actual >= each].sum() for each in cuts]), {}
    for name, fit in (fits if isinstance(fits, Mapping) else {fits.model.name: fits}).items():
        expected = fit.predict(holdout.train, holdout.horizon, clv_horizon=0)["expected_purchases"].to_numpy()
        for tier, share in enumerate(shares, 1):
            rows[tier, name] = _classified(actual >= cuts[np.argmin(np.abs(sizes - share))], expected, weights)
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["tier", "model"])
    return table.sort_index(level="tier", sort_remaining=False)


def _classified(is_high: np.ndarray, expected: Floats, weights: Floats) -> dict[str, float]:
    share = float(weights[is_high].sum())
    missed = share - dot(weights * is_high, share_in_top(expected, weights, share))  # as many are picked wrongly
    wrong = {"high": missed / (1 - share), "low": missed / share, "overall": 2 * missed}
    right = {"high": 1 - wrong["low"], "low": 1 - wrong["high"], "overall": 1 - wrong["overall"]}
    return {
        "share": share,
        **{f"{name}_correct": value for name, value in right.items()},
        **{f"{name}_incorrect": value for name, value in wrong.items()},
    }
