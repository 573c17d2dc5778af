"""The holdout test of one cohort, and the choice that follows from it."""

import pandas as pd
from pydantic import BaseModel

import clv_models as clv
from clv_models.evaluation.benchmark import BASELINE
from clv_pipeline.config import Settings
from clv_pipeline.stages.fitting import FAILED, OK, Attempt

_FIRST_COLUMNS = ["model", "status", "log_likelihood", "kkt1", "kkt2", "seconds", "mae", "rmse", "bias", "chosen"]
_LARGE_BIAS = 0.10


class Choice(BaseModel):
    model: str
    reason: str
    warnings: list[str] = []


def benchmark(attempts: list[Attempt], spend: Attempt, holdout: clv.Holdout | None, settings: Settings) -> pd.DataFrame:
    """A row for each family, whatever became of it, and one for the baseline."""
    table = pd.DataFrame([_row(each) for each in attempts]).set_index("model")
    fits = {each.model: each.fit for each in attempts if each.status == OK}
    if fits and holdout is not None:
        spend_fit = spend.fit if spend.status == OK else None
        measures = clv.benchmark(fits, holdout, spend=spend_fit, metric=settings.holdout.metric)
        table = table.reindex([*table.index, BASELINE]).join(measures)
        table.loc[BASELINE, ["status", "reason"]] = OK, "The baseline: each customer's past rate goes on."
        table["training_end"] = f"{holdout.train.end:%Y-%m-%d}"
        table["holdout_periods"] = holdout.horizon
        table["customers_tested"], table["customers_left_out"] = len(holdout), holdout.new_customers
    table = table.reset_index()
    table = table.reindex(columns=[*_FIRST_COLUMNS, *table.columns.drop(_FIRST_COLUMNS, errors="ignore")])
    return table.astype({"kkt1": "boolean", "kkt2": "boolean", "log_likelihood": float}).assign(
        chosen=table["chosen"].eq(True)
    )


def _row(attempt: Attempt) -> dict[str, object]:
    row: dict[str, object] = {"model": attempt.model, "status": attempt.status, "reason": attempt.reason}
    if (fit := attempt.fit) is not None:
        row |= {
            "log_likelihood": fit.log_likelihood,
            "kkt1": fit.kkt1,
            "kkt2": fit.kkt2,
            "aic": fit.aic,
            "bic": fit.bic,
        }
    return row | {"seconds": attempt.seconds}


def choose(table: pd.DataFrame | None, default: str, settings: Settings) -> Choice:
    """From the benchmark that decides for a cohort, if there is one."""
    if table is None or not table["chosen"].any():
        warnings = (
            [] if table is None else ["No family could be fitted for the holdout test, so the model is untested."]
        )
        return Choice(model=default, reason="The default, as there is no holdout test.", warnings=warnings)
    best, baseline = table[table["chosen"]].iloc[0], table.set_index("model").loc[BASELINE]
    metric = settings.holdout.metric
    if best["gain"] > 0:
        reason = (
            f"It beats the default in {metric.upper()} by {best['gain'] / best['gain_std_error']:.1f} standard errors."
        )
    else:
        reason = f"The default: no other model beats it in {metric.upper()} by more than one standard error."
    warnings = [f"{row.model} could not be tested. {row.reason}" for row in table.itertuples() if row.status == FAILED]
    if abs(best["bias"]) > _LARGE_BIAS:
        warnings.append(
            f"On the holdout, the forecast of total purchases was {abs(best['bias']):.0%} too "
            f"{'high' if best['bias'] > 0 else 'low'}. The intervals don't cover errors of that kind."
        )
    if baseline[metric] < best[metric]:
        warnings.append("On the holdout, carrying on each customer's past rate did better than the chosen model.")
    return Choice(model=best["model"], reason=reason, warnings=warnings)
