"""The final fits and their bootstrap, recorded in MLflow. Each function gives the asset's metadata."""

import json
from collections.abc import Mapping
from typing import Any

import pandas as pd

from clv_models.workflow import OK, PURCHASES, SPEND, Attempt, Cohort, FinalFits, Samples
from clv_pipeline.platform.refresh import BOOTSTRAP, FINAL
from clv_pipeline.steps.shared import metadata
from clv_pipeline.steps.shared.store import Store


def as_files(plots: Mapping[str, bytes | None]) -> dict[str, bytes]:
    return {f"{name}.png": image for name, image in plots.items() if image is not None}


def final_fits(store: Store, cohort: Cohort) -> dict[str, Any]:
    final, tracking, shown = store.refresh.load(FinalFits, cohort.key), store.tracking, dict[str, Any]()
    folder = store.refresh.of(cohort.key)
    by_family = folder.plots(f"{FINAL}/families")
    for name, attempt in final.families.items():
        if name != final.purchases.model:
            tracking.record(cohort.name, FINAL, attempt, files=as_files({"forecast": by_family.get(name)}))
    for role, attempt in final.by_role.items():
        if role == SPEND and final.shares_spend:
            continue
        files = as_files(folder.plots(f"{FINAL}/{role}") | {"forecast": by_family.get(attempt.model)})
        files[f"{role}.fit.json"] = json.dumps(attempt.fit.to_dict(), indent=1).encode()
        run_id = tracking.record(cohort.name, FINAL, attempt, files=files)
        shown |= metadata.of_attempt(attempt, tracking, run_id, "" if role == PURCHASES else f"{role}_")
    return shown


def samples(store: Store, cohort: Cohort) -> dict[str, Any]:
    found, tracking = store.refresh.load(Samples, cohort.key), store.tracking
    shown = {"samples": 0, "seconds": found.seconds, "warnings": [str(each) for each in found.warnings]}
    for role, table in found.params.items():
        attempt = Attempt(model=found.models[role], status=OK, seconds=found.seconds)
        errors = table.std()
        run_id = tracking.record(
            cohort.name, BOOTSTRAP, attempt, {"samples": len(table), **errors.add_prefix("std_error.")}
        )
        spread = pd.DataFrame({"mean": table.mean(), "std_error": errors}).reset_index()
        shown |= {"samples": len(table), role: metadata.records(spread)} | metadata.link(tracking, run_id, f"{role}_")
    return shown
