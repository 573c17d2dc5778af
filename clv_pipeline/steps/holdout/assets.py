"""The assets `fit_…`, one for each family, then `holdout_benchmark` and `model_choice`."""

from collections.abc import Iterable
from typing import Any

import dagster as dg

import clv_models as clv
from clv_models import workflow
from clv_models.workflow import BASELINE, BLEND, OK, SEASONAL, SKIPPED, SPEND, Attempt, Candidate, Cohort, TrainingFit
from clv_pipeline.outputs import contents
from clv_pipeline.platform.records import MlflowRun
from clv_pipeline.platform.refresh import HOLDOUT, Refresh
from clv_pipeline.steps.cohorts import assets as upstream
from clv_pipeline.steps.holdout import tasks
from clv_pipeline.steps.shared import checks, metadata, recording
from clv_pipeline.steps.shared.step import Shown, Step, cohort_step
from clv_pipeline.steps.shared.store import Store
from clv_pipeline.steps.whole_base import assets as whole_base

_IDLE = {"status": SKIPPED, "note": "It is not in models.families, or not for this kind of input."}


def steps() -> list[Step]:
    """They are made when the definitions are, so that a user's family gets an asset too."""
    fits = [*(_family_step(name, title) for name, title in _titles().items()), fit_spend]
    return [*fits, _benchmark_step(fits), model_choice]


def _titles() -> dict[str, str]:
    families = clv.families("orders") | clv.families("subscriptions")
    return {name: family.title for name, family in families.items()} | {SEASONAL: "Pareto/NBD with seasons"}


def pass_over_idle_families(instance: dg.DagsterInstance, store: Store) -> set[dg.AssetKey]:
    """Record what their steps would, which is that there was nothing to do. As steps, each takes a fifth of a second.

    Returns their assets.
    """
    idle = set(_titles()) - {each.group for each in store.refresh.candidates}
    keys = {store.deployment.key(f"fit_{name}") for name in idle}
    for key in sorted(keys):
        for cohort in store.refresh.plan.cohorts:
            instance.report_runless_asset_event(dg.AssetMaterialization(key, metadata=_IDLE, partition=cohort.key))
        instance.report_runless_asset_event(dg.AssetCheckEvaluation(key, checks.KKT, True, {"problems": 0}))
    return keys


def _first_attempts(refresh: Refresh, key: str, names: Iterable[str]) -> list[Attempt]:
    return [refresh.load(TrainingFit, key, name).attempt for name in names if refresh.has(TrainingFit, key, name)]


def _recorded_fits(store: Store, cohort: Cohort, name: str, prefix: str = "") -> dict[str, Any]:
    attempt = store.refresh.load(TrainingFit, cohort.key, name).attempt
    store.refresh.save(run := MlflowRun(id=store.tracking.record(cohort.name, HOLDOUT, attempt)), cohort.key, name)
    return metadata.of_attempt(attempt, store.tracking, run.id, prefix)


def _calls(refresh: Refresh, cohorts: list[Cohort], candidates: list[Candidate]) -> list[tuple[Refresh, str, str]]:
    return [(refresh, cohort.key, candidate.name) for cohort in cohorts for candidate in candidates]


def _family_step(group: str, title: str) -> Step:
    def own(refresh: Refresh) -> list[Candidate]:
        return [each for each in refresh.candidates if each.group == group]

    @cohort_step(
        f"fit_{group}",
        "holdout",
        f"Fitting {title}",
        deps=[upstream.cohorts, upstream.seasons],
        checks=[checks.kkt(lambda refresh, key: _first_attempts(refresh, key, (each.name for each in own(refresh))))],
        description=f"{title}, with any variants of it, fitted to the cohort's purchases up to its split.",
        is_needed=lambda refresh: bool(own(refresh)),
    )
    def fit(store: Store, cohorts: list[Cohort]) -> Shown:
        refresh = store.refresh
        done = store.compute.map(tasks.fit_candidate, _calls(refresh, cohorts, own(refresh)))
        for cohort in cohorts:
            shown: dict[str, Any] = {}
            for candidate in own(refresh):
                next(done)
                prefix = "" if candidate.name == group else f"{candidate.name}: "
                shown |= _recorded_fits(store, cohort, candidate.name, prefix)
            yield shown or _IDLE

    return fit


@cohort_step(
    "fit_spend",
    "holdout",
    "Fitting spend",
    deps=[upstream.cohorts, whole_base.backtest],
    checks=[checks.kkt(lambda refresh, key: _first_attempts(refresh, key, [SPEND]))],
    is_needed=lambda refresh: refresh.business.buys_at_will,
)
def fit_spend(store: Store, cohorts: list[Cohort]) -> Shown:
    """The family of spend that the backtest picked, fitted to the cohort's purchases up to its split."""
    whole_base.catch_up(store)
    for cohort in store.each(tasks.fit_spend, cohorts):
        yield _recorded_fits(store, cohort, SPEND)


def _benchmark_step(fits: list[Step]) -> Step:
    @cohort_step("holdout_benchmark", "holdout", "Testing on held-out data", deps=[*fits, whole_base.backtest])
    def holdout_benchmark(store: Store, cohorts: list[Cohort]) -> Shown:
        """Each family's errors in purchases and spend after the split, beside the baseline "the past rate goes on"."""
        whole_base.catch_up(store)
        for cohort in store.each(tasks.plot_benchmark, list(store.each(tasks.benchmark, cohorts))):
            yield _recorded_benchmark(store, cohort)

    return holdout_benchmark


def _recorded_benchmark(store: Store, cohort: Cohort) -> dict[str, Any]:
    refresh, tracking = store.refresh, store.tracking
    result = refresh.load(workflow.Benchmark, cohort.key)
    shown = metadata.of_table(result.table, contents.BENCHMARK)
    shown["benchmark"] = metadata.records(result.table.iloc[:, :10])
    new_runs = {name: Attempt(model=name, status=OK) for name in (BLEND, workflow.WHOLE_BASE, BASELINE)}
    if result.forecast.is_ok:
        new_runs[result.forecast.model] = result.forecast
    folder, amounts = refresh.of(cohort.key), None
    by_family = folder.plots(f"{HOLDOUT}/families")
    for name, measures in result.table[result.table["status"] != SKIPPED].set_index("model").to_dict("index").items():
        plots = {"tracking": by_family.get(name)} | folder.plots(f"{HOLDOUT}/{name}")
        amounts, files = plots.get("spend_by_frequency", amounts), recording.as_files(plots)
        if name in new_runs and measures["status"] == OK:
            run_id = tracking.record(cohort.name, HOLDOUT, new_runs[name], measures, files)
        elif refresh.has(MlflowRun, cohort.key, name):
            tracking.add(run_id := refresh.load(MlflowRun, cohort.key, name).id, measures, files)
        else:
            continue
        if measures["chosen"]:
            tracking.add(run_id, {}, tags={"chosen": "true"})
            if image := plots.get("retention") or plots["tracking"]:
                shown["tracking"] = metadata.image(image)
            shown |= metadata.link(tracking, run_id)
    if refresh.has(MlflowRun, cohort.key, SPEND):
        tracking.add(refresh.load(MlflowRun, cohort.key, SPEND).id, {}, recording.as_files({"spend": amounts}))
    return shown


@cohort_step("model_choice", "holdout", "Choosing models", deps=["holdout_benchmark"])
def model_choice(store: Store, cohorts: list[Cohort]) -> Shown:
    """The whole base's model, moved towards the cohort's own fits as far as those did better on its holdout."""
    for cohort in store.each(tasks.choose_model, cohorts):
        choice = store.refresh.load(workflow.Choice, cohort.key)
        yield {
            "model": choice.model,
            "reason": str(choice.reason),
            "warnings": [str(each) for each in choice.warnings],
            "failures": [str(each) for each in choice.failures],
            "weights": choice.weights,
            "own_share": choice.own_share,
        }
