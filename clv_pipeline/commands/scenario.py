"""The last run's customers under another calendar or campaign plan."""

import json
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from operator import add
from pathlib import Path
from typing import Any

import pandas as pd

from clv_models.questions.scenarios import Comparison, compare, paired_refits
from clv_pipeline.commands import display
from clv_pipeline.config import BLEND, Settings
from clv_pipeline.errors import BadInput, listed
from clv_pipeline.ingest.tables import Table
from clv_pipeline.request import Request
from clv_pipeline.resources.storage import Refresh
from clv_pipeline.stages import fitting
from clv_pipeline.stages.candidates import Candidate
from clv_pipeline.stages.cohorts import Cohort
from clv_pipeline.stages.reading import as_bad_input
from clv_pipeline.stages.seasons import ALL_DATA
from clv_pipeline.stages.uncertainty import cohort_seed
from clv_pipeline.stages.values import PURCHASES, SPEND, forecast
from clv_pipeline.wording import amount, percent, span
from clv_pipeline.workspace import Workspace

_CHANGEABLE = ("prediction.", "uncertainty.", "seed")


def show_scenario(
    workspace: Workspace, files: Mapping[str, Path | None], model: str | None, overrides: tuple[str, ...], as_json: bool
) -> None:
    refresh = _published(workspace)
    if fixed := [each for each in overrides if not each.startswith(_CHANGEABLE)]:
        raise BadInput(f"--set {fixed[0]}: a scenario can change only seed, prediction and uncertainty. Use `clv run`.")
    settings = Request(".", overrides=overrides).settings(refresh.settings.flat())
    tables = {kind: Table(str(file), kind, settings.data) for kind, file in files.items() if file is not None}
    if not tables:
        raise BadInput("A scenario needs a plan. Give --calendar or --panel, with the planned rows.")
    plans = {kind: table.read(table.columns) for kind, table in tables.items()}
    planned = {name for table in tables.values() for name in table.columns}
    if "panel" in plans and not plans["panel"]["customer_id"].isin(refresh.table("arrivals", []).index).any():
        raise BadInput(f"{tables['panel'].file} names none of the customers. Check its ids.")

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

    total = reduce(add, comparisons)
    plan_ends = f"{total.plan_ends:%Y-%m-%d}"
    table = total.table(settings.uncertainty.level).rename({"value": "clv"})
    if "clv" in table.index:
        table.loc["clv"] *= settings.prediction.margin
    if as_json:
        print(
            json.dumps(
                json.loads(table.to_json(orient="index"))
                | {"plan_ends": plan_ends, "models": models, "warnings": warnings},
                indent=2,
            )
        )
    else:
        _print(table, models, plan_ends, settings)
        display.show_warnings(warnings)


def _published(workspace: Workspace) -> Refresh:
    try:
        refresh = Refresh(workspace, json.loads((workspace.latest / "summary.json").read_bytes())["run_ids"]["refresh"])
    except OSError as error:
        raise BadInput(
            f"{workspace.root} has no results yet. Run `clv run` first, or name the workspace with --out."
        ) from error
    if not refresh.has("input"):
        raise BadInput(f"The working files of {workspace.latest} are gone. Run `clv run` again.")
    return refresh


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


def _print(table: pd.DataFrame, models: Mapping[str, str], plan_ends: str, settings: Settings) -> None:
    ahead = span(settings.horizon, settings.data.time_unit)
    titles = {"expected_purchases": f"Purchases, {ahead}", "expected_revenue": f"Revenue, {ahead}", "clv": "Total CLV"}
    interval = f"{settings.uncertainty.level * 100:g}% interval"
    rows = {
        title: {
            "As it is": amount(row["baseline"]),
            "With the plan": amount(row["scenario"]),
            "Change": f"{amount(row['change'])} ({percent(row['change'] / row['baseline'], signed=True)})",
            interval: f"{amount(row['change_low'])} to {amount(row['change_high'])}",
        }
        for name, title in titles.items()
        if name in table.index and (row := table.loc[name])["baseline"]
    }
    print(pd.DataFrame(rows).T.to_string(col_space=16))
    print(f"\nThe plan's last row holds until {plan_ends}.")
    print(f"By {', '.join(dict.fromkeys(models.values()))}, for today's customers, and before the plan's own cost.")
