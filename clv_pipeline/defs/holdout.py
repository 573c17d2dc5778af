"""Every family fitted to each cohort's training data, tested on the rest, and one chosen."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import dagster as dg

from clv_models.estimation.model import Model
from clv_models.evaluation.benchmark import BASELINE
from clv_models.registry import PURCHASE_MODELS
from clv_pipeline.config import Settings
from clv_pipeline.defs import checks, metadata
from clv_pipeline.defs.ingestion import cohorts
from clv_pipeline.defs.partitions import cohort_asset
from clv_pipeline.defs.resources import Session
from clv_pipeline.resources.storage import HOLDOUT
from clv_pipeline.stages import benchmark, fitting, pictures
from clv_pipeline.stages.cohorts import Cohort
from clv_pipeline.stages.fitting import OK, SKIPPED, Attempt
from clv_pipeline.stages.values import SPEND


def _fit_asset(name: str, title: str, model_for: Callable[[Settings], Model[Any, Any]]) -> dg.AssetsDefinition:
    stored = f"{HOLDOUT}/{name}"
    description = f"{title}, fitted to the cohort's purchases up to its split."

    @cohort_asset(f"fit_{name}", "holdout", f"Fitting {title}", [cohorts], [checks.kkt(stored)], description)
    def fit(session: Session, cohort: Cohort) -> dict[str, Any]:
        refresh = session.refresh
        model, holdout = model_for(refresh.settings), refresh.holdout(cohort)
        if name != SPEND and name not in fitting.families(refresh.settings):
            attempt = Attempt(model.name, SKIPPED, "It is not in models.families.")
        elif holdout is None:
            attempt = Attempt(model.name, SKIPPED, cohort.note)
        elif name == SPEND and not holdout.train.has_amounts:
            attempt = Attempt(model.name, SKIPPED, "The input has no amounts.")
        else:
            attempt = fitting.attempt(model, holdout.train)
            attempt = replace(attempt, run_id=session.tracking.record(refresh, cohort.name, HOLDOUT, attempt))
        refresh.of(cohort.key).put_attempt(stored, attempt)
        return metadata.of_attempt(attempt, session.tracking)

    return fit


def _family_asset(name: str) -> dg.AssetsDefinition:
    return _fit_asset(name, PURCHASE_MODELS[name].title, lambda settings: PURCHASE_MODELS[name]())


fits = [*map(_family_asset, PURCHASE_MODELS), _fit_asset(SPEND, "the spend model", fitting.spend_model)]


@cohort_asset("holdout_benchmark", "holdout", "Testing on held-out data", fits)
def holdout_benchmark(session: Session, cohort: Cohort) -> dict[str, Any]:
    """Each family's errors in purchases and spend after the split, beside the baseline "the past rate goes on"."""
    refresh, tracking = session.refresh, session.tracking
    folder, holdout = refresh.of(cohort.key), refresh.holdout(cohort)
    attempts = [folder.attempt(f"{HOLDOUT}/{name}") for name in fitting.families(refresh.settings)]
    spend = folder.attempt(f"{HOLDOUT}/{SPEND}")
    table = benchmark.benchmark(attempts, spend, holdout, refresh.settings)
    folder.put_table("benchmark", table)

    shown = metadata.of_table(table) | {"benchmark": metadata.records(table.iloc[:, :10])}
    measures = table.set_index("model").to_dict("index")
    if holdout is None or BASELINE not in measures:
        return shown
    tracking.log(tracking.record(refresh, cohort.name, HOLDOUT, Attempt(BASELINE, OK)), measures[BASELINE])
    for attempt in attempts:
        if attempt.status == OK and attempt.run_id:
            chosen, name = measures[attempt.model]["chosen"], f"{HOLDOUT}/{attempt.model}"
            plots = pictures.holdout_plots(attempt.fit, spend.fit if spend.status == OK else None, holdout, chosen)
            tracking.log(attempt.run_id, measures[attempt.model])
            tracking.attach(attempt.run_id, *folder.put_plots(name, plots))
            if chosen:
                link = dg.MetadataValue.url(tracking.url(attempt.run_id))
                shown |= {"tracking": metadata.image(plots["tracking"]), "mlflow_run": link}
    return shown


@cohort_asset("model_choice", "holdout", "Choosing models", [holdout_benchmark])
def model_choice(session: Session, cohort: Cohort) -> dict[str, Any]:
    """Pareto/NBD, unless another family beats it by more than one standard error. Young cohorts follow older ones."""
    refresh = session.refresh
    table = None if cohort.choice_from is None else refresh.of(cohort.choice_from).table("benchmark")
    choice = benchmark.choose(table, refresh.settings)
    if cohort.choice_from != cohort.key:
        choice = benchmark.Choice(model=choice.model, reason=cohort.note)
    refresh.of(cohort.key).put("choice", choice.model_dump())
    return choice.model_dump()
