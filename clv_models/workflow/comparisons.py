"""The families' forecasts side by side, as tables with a column for each, for plots."""

import numpy as np
import pandas as pd

from clv_models.workflow.analysis import Analysis
from clv_models.workflow.backtest_fits import backtest_names
from clv_models.workflow.plan import WHOLE
from clv_models.workflow.results import ACTUAL, SPEND, BacktestFits, FinalFits

_ENOUGH_CUSTOMERS = 1000
_STEPS = 4


def backtest_totals(analysis: Analysis) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Add up what each model expected in each of the backtest's holdouts.

    Parameters
    ----------
    analysis : Analysis
        With the result of `backtest_model` for each of `backtest_names`.

    Returns
    -------
    purchases, spend : DataFrame
        By split date, the `ACTUAL` total and a column for each of `backtest_names`. A family of spend is given the
        purchases that came.
    """
    purchases, spend = dict[str, dict[str, float]](), dict[str, dict[str, float]]()
    results = {name: analysis.load(BacktestFits, WHOLE, name).forecasts for name in backtest_names(analysis)}
    for split, holdout in sorted(analysis.backtest_holdouts().items()):
        actual = holdout.to_frame()
        purchases[split], spend[split] = {ACTUAL: actual["purchases"].sum()}, {ACTUAL: actual["spend"].sum()}
        for name, forecasts in results.items():
            expected = forecasts[split]["expected"].to_numpy() if split in forecasts else np.full(len(actual), np.nan)
            if name.startswith(f"{SPEND}."):
                spend[split][name] = expected @ actual["purchases"].to_numpy()
            else:
                purchases[split][name] = expected.sum()
    dates = pd.DatetimeIndex(list(purchases))
    return pd.DataFrame(purchases.values(), dates), pd.DataFrame(spend.values(), dates)


def purchases_ahead(analysis: Analysis, key: str) -> pd.DataFrame:
    """Trace the purchases that each of a cohort's final fits expects of an average customer, from a sample.

    Parameters
    ----------
    analysis : Analysis
        With the final fits.
    key : str
        That of a cohort that fits itself, or `WHOLE`.

    Returns
    -------
    DataFrame
        By a few times up to the horizon, a column for each family that was refitted.
    """
    base, horizon = analysis.base(analysis.plan.cohort(key)).sample(_ENOUGH_CUSTOMERS), analysis.options.horizon
    times, paths = np.linspace(0, horizon, _STEPS + 1), {}
    for name, attempt in analysis.load(FinalFits, key).fitted.items():
        outlook = attempt.fit.outlook(base, horizon)
        weights = outlook.row_weights(base.weights / base.weights.sum())
        paths[name] = np.append(0.0, outlook.totals(weights[None], times[1:]))
    return pd.DataFrame(paths, times)
