"""A refresh's customers under another calendar or campaign plan."""

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from operator import add
from typing import Any

import pandas as pd

from clv_models.questions.scenarios import Comparison, compare, paired_refits
from clv_pipeline.config import BLEND, Settings
from clv_pipeline.errors import BadInput, listed
from clv_pipeline.resources.storage import Refresh
from clv_pipeline.stages import fitting
from clv_pipeline.stages.candidates import Candidate
from clv_pipeline.stages.cohorts import Cohort
from clv_pipeline.stages.reading import as_bad_input
from clv_pipeline.stages.seasons import ALL_DATA
from clv_pipeline.stages.uncertainty import cohort_seed
from clv_pipeline.stages.values import PURCHASES, SPEND, forecast


def compare_with_plans(
    refresh: Refresh, plans: Mapping[str, pd.DataFrame], model: str | None, settings: Settings
) -> tuple[Comparison, dict[str, str], list[str]]:
    """Also the model that was used for each cohort, and warnings."""
    planned = {name for table in plans.values() for name in table} - {"customer_id", "date"}
    comparisons, models, warnings = [], {}, []
    with as_bad_input(Settings()):
        for source in (cohort for cohort in refresh.plan.cohorts if cohort.fits_itself):
            candidate = _candidate(refresh, source, planned, model)
            fits = _fits(refresh, source, candidate)
            refits = paired_refits(
                fits, refresh.base(source), settings.uncertainty.samples, cohort_seed(source.name, settings)
            )
            models[source.name] = candidate.name
            warnings += [f"Cohort {source.name}: {note}" for note in fits[0].notes]
            for cohort, part in refresh.parts(refresh.plan.valued_by(source)):
                base = refresh.base(cohort, part, everybody=True)
                comparison = _compare(base, fits, refits, plans, settings)
                comparisons.append(_at_the_blends_level(comparison, refresh.final_attempts(cohort), base, settings))

    return reduce(add, comparisons), models, warnings


def _candidate(refresh: Refresh, cohort: Cohort, planned: set[str], name: str | None) -> Candidate:
    """One that corrects a planned covariate if there is one, or else the one with most weight in the forecast."""
    able = [each for each in refresh.candidates if (each.variables - set(each.variant.instruments)) & planned]
    if not able:
        raise BadInput(
            f"No model of the last run has an effect for {listed(sorted(planned))}. Put it in models.purchase."
        )
    if name is not None and name not in (names := [each.name for each in able]):
        raise BadInput(f"--model is {name!r}, but the models with an effect for the plan are {listed(names)}.")
    shares = refresh.choice(cohort).shares
    return min(
        able,
        key=lambda each: (each.name != name, planned.isdisjoint(each.variant.endogenous), -shares.get(each.name, 0)),
    )


def _fits(refresh: Refresh, cohort: Cohort, candidate: Candidate) -> list[Any]:
    final = refresh.final_attempts(cohort)
    purchases = refresh.family_attempts(cohort).get(candidate.name) or fitting.attempt_candidate(
        candidate, refresh.base(cohort), refresh.pattern(ALL_DATA), cohort.term, seed=refresh.settings.seed
    )
    if purchases.status != fitting.OK:
        raise BadInput(
            f"{candidate.name} can't be fitted to cohort {cohort.name}. {purchases.reason} Try another --model."
        )
    return [purchases.fit, *([final[SPEND].fit] if SPEND in final else [])]


def _compare(
    base: Any, fits: list[Any], refits: dict[int, list[Any]], plans: Mapping[str, pd.DataFrame], settings: Settings
) -> Comparison:
    options = settings.prediction
    return compare(
        fits,
        refits,
        base,
        plans.get("calendar"),
        plans.get("panel"),
        settings.horizon,
        options.annual_discount_rate,
        options.clv_horizon,
    )


def _at_the_blends_level(
    comparison: Comparison, final: Mapping[str, fitting.Attempt], base: Any, settings: Settings
) -> Comparison:
    """The one model gives the change as a share, of what the run itself expects."""
    if final[PURCHASES].model != BLEND:
        return comparison
    totals = forecast({role: each.fit for role, each in final.items()}, base, settings).sum()
    totals["value"] = totals["clv"] / settings.prediction.margin
    ratio = (totals[comparison.baseline.index] / comparison.baseline).fillna(1.0)
    return replace(
        comparison,
        baseline=comparison.baseline * ratio,
        planned=comparison.planned * ratio,
        changes=comparison.changes * ratio,
    )
