"""From each cohort's chosen model to its customers' values."""

import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from clv_models import CustomerBase, InputError
from clv_pipeline.errors import BadInput
from clv_pipeline.resources.storage import BOOTSTRAP, FAMILIES, FINAL, Refresh
from clv_pipeline.stages import audit, cautions, final, fitting, pictures, plausibility, uncertainty, values
from clv_pipeline.stages.cohorts import Cohort
from clv_pipeline.stages.new_customers import value_new_customers
from clv_pipeline.stages.path import forecast_path
from clv_pipeline.stages.seasons import ALL_DATA
from clv_pipeline.stages.segments import history_of
from clv_pipeline.stages.values import PURCHASES, SPEND, TOTALS


@dataclass(frozen=True)
class _Valued:
    """The bases that a cohort's fits must suit, loaded one at a time."""

    refresh: Refresh
    source: Cohort

    def __iter__(self) -> Iterator[CustomerBase]:
        return (self.refresh.base(each, everybody=True) for each in self.refresh.plan.valued_by(self.source))


def refit(refresh: Refresh, key: str) -> None:
    cohort, folder, settings = refresh.cohort(key), refresh.of(key), refresh.settings
    if not cohort.fits_itself:
        return
    base, valued = refresh.base(cohort), _Valued(refresh, cohort)
    train = base if (holdout := refresh.holdout(cohort)) is None else holdout.train
    refits = final.refit_purchases(
        base, valued, refresh.candidates, refresh.choice(cohort), refresh.pattern(ALL_DATA), cohort.term, settings
    )
    for name, attempt in refits.families.items():
        folder.put_attempt(f"{FAMILIES}/{name}", attempt)
    spend, spend_notes = fitting.refit_spend(base, valued, settings)
    attempts = {PURCHASES: refits.chosen} | ({} if spend is None else {SPEND: spend})
    for role, attempt in attempts.items():
        folder.put_attempt(f"{FINAL}/{role}", attempt)
        maps = pictures.value_plots(attempt.fit, base, settings) if role == PURCHASES else {}
        folder.put_plots(f"{FINAL}/{role}", pictures.fit_plots(final.plainest_of(attempt).fit, base) | maps)
    warnings = cautions.reach_warnings(refits.chosen.fit, base, settings) + cautions.training_warnings(base, train)
    outcome = {
        "roles": list(attempts),
        "families": [name for name, attempt in refits.families.items() if attempt.status == fitting.OK],
        "tried": [name for name, attempt in refits.families.items() if attempt.status != fitting.SKIPPED],
        "notes": refits.notes + spend_notes,
        "warnings": warnings,
    }
    folder.put(f"{FINAL}/outcome", outcome)


def bootstrap(refresh: Refresh, key: str) -> None:
    cohort, folder = refresh.cohort(key), refresh.of(key)
    if not cohort.fits_itself:
        return
    attempts = {role: final.lead_of(attempt) for role, attempt in refresh.final_attempts(cohort).items()}
    samples, warnings, started = dict[str, pd.DataFrame](), list[str](), time.perf_counter()
    if refresh.settings.uncertainty.samples:
        fits = {role: attempt.fit for role, attempt in attempts.items()}
        samples, warnings = uncertainty.bootstrap(fits, refresh.base(cohort), cohort.name, refresh.settings)
    for role, table in samples.items():
        folder.put_table(f"{BOOTSTRAP}/{role}", table)
    models = {role: attempts[role].model for role in samples}
    folder.put(
        f"{BOOTSTRAP}/outcome", {"models": models, "warnings": warnings, "seconds": time.perf_counter() - started}
    )


def value_part(refresh: Refresh, key: str, part: int) -> Path:
    """Writes its `values`, whose file it returns, and in `sums` what the cohort's totals need."""
    cohort, folder, settings = refresh.cohort(key), refresh.part(key, part), refresh.settings
    source, attempts = refresh.of(cohort.parameters_from), refresh.final_attempts(cohort)
    fits = {role: attempt.fit for role, attempt in attempts.items()}
    dataset, base = refresh.dataset(key, part), refresh.base(cohort, part, everybody=True)
    history = history_of(base, dataset, cohort.name, attempts[PURCHASES].model, settings)
    samples = {role: source.table(f"{BOOTSTRAP}/{role}") for role in source.get(f"{BOOTSTRAP}/outcome")["models"]}
    notes = [cohort.note, *source.get(f"{FINAL}/outcome")["notes"]]
    try:
        found = values.value_customers(fits, samples, base, history, notes, settings)
    except InputError as error:
        cure = " Its models learned from a part of it: raise compute.customers_per_task." * (part > 0)
        raise BadInput(f"Cohort {cohort.name} can't be valued. {error}{cure}") from error
    table = found.customers
    folder.put_table("by_sample", found.by_sample)
    with ThreadPoolExecutor(1) as writer:
        written = writer.submit(folder.put_table, "values", table.copy(deep=False))
        sums = {
            "totals": table[TOTALS].sum(min_count=1).to_dict(),
            "variances": found.variances,
            "unpaid": plausibility.unpaid_value(table),
            "unvalued": audit.unvalued(table, dataset),
            "money_lost": audit.money_lost(table, dataset),
        }
        written.result()
    folder.put("sums", sums)
    if part == 0:
        _compare_families(refresh, cohort, fits, base)
    return folder.path / "values.parquet"


def _compare_families(refresh: Refresh, cohort: Cohort, fits: dict[str, Any], base: CustomerBase) -> None:
    folder, settings = refresh.of(cohort.key), refresh.settings
    families = {name: attempt.fit for name, attempt in refresh.family_attempts(cohort).items()}
    folder.put_table("ratios_by_family", values.ratios_by_family(families, fits, base, settings))
    folder.put_table("path", forecast_path(fits, base, settings))
    lender = None if cohort.fits_itself else refresh.base(refresh.cohort(cohort.parameters_from))
    folder.put("borrowing_warnings", [] if lender is None else plausibility.borrowing_warnings(fits, base, lender))


def add_up(refresh: Refresh, key: str) -> pd.Series:
    """The cohort's totals, from its parts'. Writes the draws that give their ranges."""
    cohort, folder, settings = refresh.cohort(key), refresh.of(key), refresh.settings
    parts = [refresh.part(key, part) for part in range(cohort.parts)]
    found = [each.get("sums") for each in parts]
    sums, variances = (
        pd.DataFrame([each[name] for each in found]).sum(min_count=1) for name in ("totals", "variances")
    )
    by_family = folder.table("ratios_by_family") * sums
    choice = refresh.choice(refresh.cohort(cohort.parameters_from))
    families = {name: attempt.fit for name, attempt in refresh.family_attempts(cohort).items()}
    totals = uncertainty.draw_totals(
        sum((each.table("by_sample") for each in parts[1:]), parts[0].table("by_sample")),
        variances.to_dict(),
        by_family,
        uncertainty.credible_families(families, choice, refresh.is_contractual),
        choice,
        settings,
        uncertainty.cohort_seed(cohort.name, settings),
    )
    folder.put_table("totals_by_family", by_family)
    folder.put_table("totals", totals.assign(p_alive=totals["p_alive"].clip(upper=cohort.customers)))
    unpaid = plausibility.unpaid_warnings(sum(each["unpaid"] for each in found), sums["clv"])
    problems = {name: [problem for each in found for problem in each[name]] for name in ("unvalued", "money_lost")}
    folder.put("valued", {"totals": sums.to_dict(), "warnings": folder.get("borrowing_warnings") + unpaid} | problems)
    return sums


def value_newcomers(refresh: Refresh, key: str) -> tuple[pd.DataFrame, list[str]]:
    source = refresh.cohort(refresh.cohort(key).parameters_from)
    chosen, base = refresh.final_attempts(source)[PURCHASES], refresh.base(source)
    table, warnings = value_new_customers(
        chosen.fit, base, refresh.dataset(source.key), refresh.dataset(key), refresh.settings
    )
    table.insert(0, "from_cohort", source.name)
    table.insert(1, "model", chosen.model)
    return table, warnings
