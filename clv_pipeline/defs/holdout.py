"""Every family fitted to each cohort's training data, tested on the rest, and one chosen."""

from dataclasses import replace
from typing import Any

import dagster as dg

from clv_models import Blend, Holdout, SpendFit
from clv_models.evaluation.benchmark import BASELINE
from clv_models.evaluation.blending import MOST_TESTED, expected_in
from clv_models.evaluation.weights import can_blend
from clv_models.registry import FAMILIES
from clv_pipeline.config import BLEND, SEASONAL
from clv_pipeline.defs import checks, metadata
from clv_pipeline.defs.ingestion import cohorts, seasons
from clv_pipeline.defs.partitions import cohort_asset
from clv_pipeline.defs.resources import Store
from clv_pipeline.resources.storage import HOLDOUT, TRIAL, Refresh
from clv_pipeline.stages import benchmark, fitting, pictures
from clv_pipeline.stages.candidates import Candidate, spend_model
from clv_pipeline.stages.cohorts import Cohort
from clv_pipeline.stages.fitting import OK, SKIPPED, Attempt
from clv_pipeline.stages.seasons import Pattern
from clv_pipeline.stages.values import SPEND

_MOST_LINES = 6


def _keep(store: Store, cohort: Cohort, name: str, attempt: Attempt, prefix: str = "") -> dict[str, Any]:
    if attempt.status != SKIPPED:
        attempt = replace(attempt, run_id=store.tracking.record(store.refresh, cohort.name, HOLDOUT, attempt))
    store.refresh.of(cohort.key).put_attempt(f"{HOLDOUT}/{name}", attempt)
    return metadata.of_attempt(attempt, store.tracking, prefix)


def _try(
    refresh: Refresh, cohort: Cohort, candidate: Candidate, holdout: Holdout, pattern: Pattern
) -> tuple[Attempt, list[float] | None]:
    """The fit to the training data, and its forecast for the tested customers."""
    forecasts: list[list[float]] = []
    attempt = fitting.attempt_candidate(
        candidate,
        holdout.train,
        pattern,
        cohort.term,
        lambda fit: forecasts.append(expected_in(fit, holdout.sample(MOST_TESTED)).tolist()),
        refresh.settings.seed,
    )
    return attempt, forecasts[0] if attempt.status == OK else None


def _try_further_splits(store: Store, cohort: Cohort, candidate: Candidate, first: Attempt) -> None:
    refresh, forecasts = store.refresh, {}
    wanted = first.status == OK and can_blend(first.fit) and not candidate.family._is_slow
    for holdout in refresh.further_holdouts(cohort) if wanted else []:
        split = holdout.train.end.isoformat()
        pattern = refresh.pattern(split) if candidate.variant.seasonal else Pattern()
        attempt, forecasts[split] = _try(refresh, cohort, candidate, holdout, pattern)
        if attempt.status != SKIPPED:
            store.tracking.record(refresh, cohort.name, f"{TRIAL} {split[:10]}", attempt)
    refresh.of(cohort.key).put(f"{TRIAL}/{candidate.name}", forecasts)


def _family_asset(family: str, title: str) -> dg.AssetsDefinition:
    def own(refresh: Refresh) -> list[Candidate]:
        return [each for each in refresh.candidates if each.asset == family]

    description = f"{title}, with any variants of it, fitted to the cohort's purchases up to its split."
    kkt = checks.kkt(lambda refresh: [f"{HOLDOUT}/{each.name}" for each in own(refresh)])

    @cohort_asset(
        f"fit_{family}",
        "holdout",
        f"Fitting {title}",
        [cohorts, *[seasons] * (family == SEASONAL)],
        [kkt],
        description,
        lambda refresh: bool(own(refresh)),
    )
    def fit(store: Store, cohort: Cohort) -> dict[str, Any]:
        refresh = store.refresh
        holdout = refresh.holdout(cohort)
        shown: dict[str, Any] = {}
        for candidate in own(refresh):
            attempt = Attempt(candidate.name, SKIPPED, cohort.note)
            if holdout is not None:
                pattern = refresh.pattern(str(cohort.split)) if family == SEASONAL else Pattern()
                attempt = _try(refresh, cohort, candidate, holdout, pattern)[0]
                _try_further_splits(store, cohort, candidate, attempt)
            shown |= _keep(
                store, cohort, candidate.name, attempt, "" if candidate.name == family else f"{candidate.name}: "
            )
        return shown or {"status": SKIPPED, "note": "It is not in models.families, or not for this kind of input."}

    return fit


@cohort_asset(
    "fit_spend",
    "holdout",
    "Fitting spend",
    [cohorts],
    [checks.kkt(lambda refresh: [f"{HOLDOUT}/{SPEND}"])],
    is_needed=lambda refresh: not refresh.is_contractual,
)
def fit_spend(store: Store, cohort: Cohort) -> dict[str, Any]:
    """The spend model, fitted to the cohort's purchases up to its split."""
    model, holdout = spend_model(store.refresh.settings), store.refresh.holdout(cohort)
    if holdout is None or not holdout.train.has_amounts or store.refresh.is_contractual:
        attempt = Attempt(model.name, SKIPPED, cohort.note or "The input has no amounts, or fixed prices.")
    else:
        attempt = fitting.attempt(model, holdout.train, SpendFit.predict)
    return _keep(store, cohort, SPEND, attempt)


_TITLES = {name: family.title for name, family in FAMILIES.items()} | {SEASONAL: "Pareto/NBD with seasons"}
family_fits = [_family_asset(*each) for each in _TITLES.items()]


def idle_families(refresh: Refresh) -> set[dg.AssetKey]:
    """Their steps would do nothing, but each takes a fifth of a second."""
    return {dg.AssetKey(f"fit_{name}") for name in set(_TITLES) - {each.asset for each in refresh.candidates}}


@cohort_asset("holdout_benchmark", "holdout", "Testing on held-out data", [*family_fits, fit_spend])
def holdout_benchmark(store: Store, cohort: Cohort) -> dict[str, Any]:
    """Each family's errors in purchases and spend after the split, beside the baseline "the past rate goes on"."""
    refresh, tracking = store.refresh, store.tracking
    folder, whole = refresh.of(cohort.key), refresh.holdout(cohort)
    holdout = None if whole is None else whole.sample(MOST_TESTED)
    attempts = [folder.attempt(f"{HOLDOUT}/{each.name}") for each in refresh.candidates]
    spend = folder.attempt(f"{HOLDOUT}/{SPEND}")
    tried = {each.model: folder.get(f"{TRIAL}/{each.model}") for each in attempts if each.status == OK}
    further = [
        (each.sample(MOST_TESTED), {name: own[split] for name, own in tried.items() if own.get(split)})
        for each in refresh.further_holdouts(cohort)
        if (split := each.train.end.isoformat())
    ]
    table, choice, blend = benchmark.benchmark(attempts, spend, holdout, further, refresh.settings)
    folder.put_table("benchmark", table)
    folder.put("verdict", choice.model_dump())
    if blend is not None and blend.status == OK:
        attempts.append(replace(blend, run_id=tracking.record(refresh, cohort.name, HOLDOUT, blend)))

    shown = metadata.of_table(table) | {"benchmark": metadata.records(table.iloc[:, :10])}
    measures = table.set_index("model").to_dict("index")
    if holdout is None or BASELINE not in measures:
        return shown
    tracking.log(tracking.record(refresh, cohort.name, HOLDOUT, Attempt(BASELINE, OK)), measures[BASELINE])
    titles = {each.name: each.title for each in refresh.candidates} | {BLEND: Blend.title}
    # More lines than these can't be told apart.
    best = table.query("status == 'ok' and model != @BASELINE").sort_values(["chosen", "rmse"], ascending=[False, True])
    fitted = {titles[each.model]: each.fit for each in attempts if each.model in set(best["model"].head(_MOST_LINES))}
    for attempt in attempts:
        if attempt.status == OK and attempt.run_id:
            chosen = measures[attempt.model]["chosen"]
            plots = pictures.holdout_plots(
                titles[attempt.model], attempt.fit, spend.fit if spend.status == OK else None, holdout, chosen
            )
            if chosen:
                plots |= pictures.comparison_plot(fitted, holdout)
                link = dg.MetadataValue.url(tracking.url(attempt.run_id))
                shown |= {"tracking": metadata.image(next(iter(plots.values()))), "mlflow_run": link}
            tracking.log(attempt.run_id, measures[attempt.model])
            tracking.attach(attempt.run_id, *folder.put_plots(f"{HOLDOUT}/{attempt.model}", plots))
    return shown


@cohort_asset("model_choice", "holdout", "Choosing models", [holdout_benchmark])
def model_choice(store: Store, cohort: Cohort) -> dict[str, Any]:
    """The blend, unless a single family clearly beats it; without one, Pareto/NBD. Young cohorts follow older ones."""
    refresh = store.refresh
    choice = benchmark.Choice.model_validate(refresh.of(cohort.choice_from or cohort.key).get("verdict"))
    if cohort.choice_from != cohort.key:
        choice = choice.model_copy(update={"reason": cohort.note, "warnings": []})
    refresh.of(cohort.key).put("choice", choice.model_dump())
    return choice.model_dump(include={"model", "reason", "warnings", "weights"})
