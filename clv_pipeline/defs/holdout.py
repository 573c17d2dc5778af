"""Every family fitted to each cohort's training data, tested on the rest, and one chosen."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import dagster as dg

from clv_models.evaluation.benchmark import BASELINE
from clv_models.registry import FAMILIES
from clv_pipeline.config import BLEND, SEASONAL
from clv_pipeline.defs import checks, metadata
from clv_pipeline.defs.ingestion import cohorts, seasons
from clv_pipeline.defs.partitions import Shown, cohort_asset
from clv_pipeline.defs.resources import Store
from clv_pipeline.resources.storage import HOLDOUT, TRIAL, Refresh
from clv_pipeline.stages.candidates import Candidate
from clv_pipeline.stages.cohorts import Cohort
from clv_pipeline.stages.fitting import OK, SKIPPED, Attempt
from clv_pipeline.stages.values import SPEND
from clv_pipeline.tasks import holdout as tasks


def recorded(store: Store, cohort: Cohort, stage: str, name: str) -> Attempt:
    """The stored attempt of that name, once MLflow has it."""
    folder = store.refresh.of(cohort.key)
    if (attempt := folder.attempt(name)).status == SKIPPED:
        return attempt
    folder.put_run_id(name, run_id := store.tracking.record(cohort.name, stage, attempt))
    return replace(attempt, run_id=run_id)


def _calls(refresh: Refresh, cohorts: list[Cohort], candidates: list[Candidate]) -> list[tuple[Refresh, str, str]]:
    return [(refresh, cohort.key, candidate.name) for cohort in cohorts for candidate in candidates]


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
    def fit(store: Store, cohorts: list[Cohort]) -> Shown:
        refresh = store.refresh
        # Steps follow each other, but a cluster can fit the other families meanwhile.
        ready = [each for each in refresh.candidates if f"fit_{each.asset}" in store.selected]
        ready = [each for each in ready if not (each.variant.seasonal and "seasons" in store.selected)]
        store.compute.start(tasks.fit_candidate, _calls(refresh, cohorts, ready))
        results = store.compute.map(tasks.fit_candidate, _calls(refresh, cohorts, own(refresh)))
        for cohort in cohorts:
            shown: dict[str, Any] = {}
            for candidate in own(refresh):
                for split, name in next(results).items():
                    recorded(store, cohort, f"{TRIAL} {split}", name)
                attempt = recorded(store, cohort, HOLDOUT, f"{HOLDOUT}/{candidate.name}")
                shown |= metadata.of_attempt(
                    attempt, store.tracking, f"{candidate.name}: " * (candidate.name != family)
                )
            yield shown or {"status": SKIPPED, "note": "It is not in models.families, or not for this kind of input."}

    return fit


@cohort_asset(
    "fit_spend",
    "holdout",
    "Fitting spend",
    [cohorts],
    [checks.kkt(lambda refresh: [f"{HOLDOUT}/{SPEND}"])],
    is_needed=lambda refresh: not refresh.is_contractual,
)
def fit_spend(store: Store, cohorts: list[Cohort]) -> Shown:
    """The spend model, fitted to the cohort's purchases up to its split."""
    for cohort, _ in store.each(tasks.fit_spend, cohorts):
        yield metadata.of_attempt(recorded(store, cohort, HOLDOUT, f"{HOLDOUT}/{SPEND}"), store.tracking)


_TITLES = {name: family.title for name, family in FAMILIES.items()} | {SEASONAL: "Pareto/NBD with seasons"}
family_fits = [_family_asset(*each) for each in _TITLES.items()]


def idle_families(refresh: Refresh) -> set[dg.AssetKey]:
    """Their steps would do nothing, but each takes a fifth of a second."""
    return {dg.AssetKey(f"fit_{name}") for name in set(_TITLES) - {each.asset for each in refresh.candidates}}


def _recorded_benchmark(store: Store, cohort: Cohort) -> Iterator[tuple[str, Any]]:
    tracking, folder = store.tracking, store.refresh.of(cohort.key)
    table = folder.table("benchmark")
    yield from metadata.of_files(folder.path / "benchmark.parquet").items()
    yield "benchmark", metadata.records(table.iloc[:, :10])
    recorded(store, cohort, HOLDOUT, f"{HOLDOUT}/{BLEND}")
    for name, measures in table[table["status"] == OK].set_index("model").to_dict("index").items():
        if name == BASELINE:
            tracking.log(tracking.record(cohort.name, HOLDOUT, Attempt(BASELINE, OK)), measures)
            continue
        tracking.log(run_id := folder.get(f"{HOLDOUT}/{name}")["run_id"], measures)
        tracking.attach(run_id, *folder.plot_files(f"{HOLDOUT}/{name}"))
        if measures["chosen"]:
            tracking.tag(run_id, "chosen", "true")
            plots = folder.plots(f"{HOLDOUT}/{name}")
            yield "tracking", metadata.image(plots.get("tracking") or plots["retention"])
            yield from metadata.link(tracking, run_id).items()


@cohort_asset("holdout_benchmark", "holdout", "Testing on held-out data", [*family_fits, fit_spend])
def holdout_benchmark(store: Store, cohorts: list[Cohort]) -> Shown:
    """Each family's errors in purchases and spend after the split, beside the baseline "the past rate goes on"."""
    for cohort, _ in store.each(tasks.test, cohorts):
        yield dict(_recorded_benchmark(store, cohort))


@cohort_asset("model_choice", "holdout", "Choosing models", [holdout_benchmark])
def model_choice(store: Store, cohorts: list[Cohort]) -> Shown:
    """The blend, unless a single family clearly beats it; without one, Pareto/NBD. Young cohorts follow older ones."""
    for cohort in cohorts:
        yield tasks.choose(store.refresh, cohort.key).model_dump(
            include={"model", "reason", "warnings", "failures", "weights"}
        )
