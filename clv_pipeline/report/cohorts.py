"""One cohort's results, and what is to be said of the models."""

from collections import defaultdict
from dataclasses import dataclass

import pandas as pd

from clv_pipeline.config import BLEND
from clv_pipeline.resources.storage import BOOTSTRAP, FINAL, HOLDOUT, Refresh
from clv_pipeline.stages.benchmark import Choice
from clv_pipeline.stages.cohorts import Cohort
from clv_pipeline.stages.fitting import SKIPPED, Attempt
from clv_pipeline.stages.values import PURCHASES, SPEND

_NOTABLE_SHARE = 0.1


@dataclass(frozen=True)
class CohortResults:
    cohort: Cohort
    choice: Choice
    tested: list[Attempt]
    final: dict[str, Attempt]
    benchmark: pd.DataFrame
    totals: dict[str, float | None]
    plots: dict[str, bytes]
    members: list[Attempt]
    """The final fits in the blend, where that is the choice."""

    @property
    def model(self) -> str:
        return self.final[PURCHASES].model

    @property
    def shares(self) -> dict[str, float]:
        return self.final[PURCHASES].fit.params.to_dict() if self.members else {self.model: 1.0}

    @property
    def final_fits(self) -> list[Attempt]:
        purchases, *spend = self.final.values()
        return [purchases, *self.members, *spend]

    @property
    def with_effects(self) -> list[tuple[Attempt, str]]:
        """Each model that has covariates, and its stage: the final fit if there is one."""
        final = [(each, FINAL) for each in self.final_fits if self.cohort.fits_itself]
        tested = [(each, HOLDOUT) for each in self.tested if each.model not in {done.model for done, _ in final}]
        return [(each, stage) for each, stage in final + tested if each.fit is not None and each.fit.effects().size]


def results_of(refresh: Refresh, cohort: Cohort, totals: dict[str, float | None]) -> CohortResults:
    folder, final = refresh.of(cohort.key), refresh.final_attempts(cohort)
    choice, benchmark = refresh.choice(cohort), folder.table("benchmark")
    if (model := final[PURCHASES].model) not in set(benchmark["model"]):  # a borrowed blend
        row = pd.DataFrame({"model": [model], "status": SKIPPED, "reason": cohort.note, "chosen": True})
        benchmark = pd.concat([benchmark, row], ignore_index=True)
    benchmark["chosen"] = benchmark["model"] == model
    total = folder.table("totals_by_family")["clv"].to_dict() | {model: totals["total_clv"]}
    benchmark["total_clv"] = benchmark["model"].map(total).astype(float)
    benchmark.insert(0, "cohort", cohort.name)
    plots = (
        folder.plots(f"{HOLDOUT}/{choice.model}")
        | folder.plots(f"{FINAL}/{PURCHASES}")
        | folder.plots(f"{FINAL}/{SPEND}")
    )
    tested = [folder.attempt(f"{HOLDOUT}/{name}") for name in (*(each.name for each in refresh.candidates), SPEND)]
    weights = final[PURCHASES].fit.params if model == BLEND else ()
    members = [attempt for name, attempt in refresh.family_attempts(cohort).items() if name in weights]
    return CohortResults(cohort, choice, tested, final, benchmark, totals, plots, members)


def parameters_of(results: CohortResults) -> list[pd.DataFrame]:
    cohort = results.cohort
    borrowed = "" if cohort.fits_itself else cohort.note
    return [
        pd.concat([attempt.fit.params, attempt.fit.std_errors, attempt.fit.effects()[["z", "p_value"]]], axis=1)
        .reset_index()
        .assign(cohort=cohort.name, model=attempt.model, stage=stage, note=f"{borrowed} {attempt.reason}".strip())[
            ["cohort", "model", "stage", "parameter", "estimate", "std_error", "z", "p_value", "note"]
        ]
        for stage, attempts in ((HOLDOUT, results.tested), (FINAL, results.final_fits))
        for attempt in attempts
        if attempt.fit is not None
    ]


def model_warnings(refresh: Refresh, cohorts: list[CohortResults]) -> dict[str, bool]:
    """Each warning once, after the cohorts that it is about, and whether it bears on much of the forecast."""
    about, technical = defaultdict(list), set()
    for each in cohorts:
        source = refresh.of(each.cohort.parameters_from)
        final = source.get(f"{FINAL}/outcome")
        notes = final["notes"] + final["warnings"] + source.get(f"{BOOTSTRAP}/outcome")["warnings"]
        untested = [each.cohort.note] if each.cohort.choice_from is None else []
        own = refresh.of(each.cohort.key).get("valued")["warnings"]
        technical.update(each.choice.failures)
        for warning in (*notes, *each.choice.warnings, *untested, *own, *each.choice.failures):
            about[warning].append(each)

    def size(some: list[CohortResults]) -> float:
        return sum(each.totals["total_clv"] or each.totals["total_expected_purchases"] or 0.0 for each in some)

    def named(warning: str, some: list[CohortResults]) -> str:
        if len(some) == len(cohorts):
            return warning
        return f"Cohort{'s' * (len(some) > 1)} {', '.join(each.cohort.name for each in some)}: {warning}"

    return {
        named(warning, some): warning not in technical and size(some) >= _NOTABLE_SHARE * size(cohorts)
        for warning, some in about.items()
    }
