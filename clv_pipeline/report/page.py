"""`report.html`: one page that needs no other file."""

import base64
from collections import defaultdict
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from clv_models import Blend
from clv_models.evaluation.benchmark import BASELINE
from clv_models.registry import FAMILIES, SPEND_MODELS
from clv_pipeline.ingest.files import name_of
from clv_pipeline.report.results import Results
from clv_pipeline.stages.final import plainest_of
from clv_pipeline.stages.new_customers import FIGURES
from clv_pipeline.wording import amount, decimals, percent, significant, span

_MOST_COHORTS_WITH_PLOTS = 10
_BEST_CUSTOMERS = 10
_TITLES = {name: model.title for name, model in (FAMILIES | SPEND_MODELS).items()} | {
    BASELINE: "Past rate goes on",
    Blend.name: Blend.title,
}
_CAPTIONS = {
    "tracking": "The test: the model saw only the purchases left of the dotted line.",
    "retention": "The test: the model never saw the hollow points.",
    "retention_by_model": "The same test for the best models.",
    "final_retention": "{lead}, fitted to all the data.",
    "tracking_cumulative": "The same test for the best models, added up over time.",
    "calibration": "The test's calibration. A sound forecast follows the dotted lines.",
    "purchases_by_frequency": "The test, for customers grouped by how often they had bought.",
    "spend_by_frequency": "The same groups' spend, net of refunds.",
    "recency_frequency": "The forecast for the cohort's oldest customers, by their history.",
    "iso_value": "Histories on one curve are worth the same, at the same spend.",
    "effects": "The effects in {lead}, on all the data.",
    "frequencies": "{lead}, fitted to all the data.",
    "rates": "The spread of rates across customers in {lead}.",
    "spend_density": "The final fit of spend.",
}
_BASE_CAPTIONS = {
    "season": "Estimated from all customers.",
    "purchase_gaps": "Gaps longer than the data can't show here.",
    "timelines": "Customers drawn at random.",
}


def render(results: Results) -> str:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("clv_pipeline.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    contractual = results.summary["kind"] == "subscriptions"
    titles = _TITLES | results.titles | ({BASELINE: "One retention rate"} if contractual else {})
    templates.globals |= {"contractual": contractual, "purchase": "payment" if contractual else "purchase"}
    templates.filters |= {
        "amount": amount,
        "percent": percent,
        "decimals": decimals,
        "day": lambda value: "–" if pd.isna(value) else f"{value:%Y-%m-%d}",
        "factor": lambda effect: significant(np.exp(min(effect, 700))),
        "significant": significant,
        "model_title": lambda name: titles.get(name, name),  # an earlier snapshot may have had other variants
        "png": lambda image: "data:image/png;base64," + base64.b64encode(image).decode(),
    }
    settings, has_amounts = results.settings, results.summary["revenue"] is not None
    largest = sorted((each for each in results.cohorts if each.plots), key=lambda each: -each.cohort.customers)
    customers = results.customers
    best = customers.rows(customers.columns([customers.value]).iloc[:, 0].nlargest(_BEST_CUSTOMERS).index.to_numpy())
    clv_horizon = settings.prediction.clv_horizon
    return templates.get_template("report.html").render(
        summary=results.summary,
        settings=settings,
        file=name_of(settings.data.transactions),
        has_amounts=has_amounts,
        horizon=span(settings.horizon, settings.data.time_unit),
        clv_span="for life" if clv_horizon is None else f"for {span(clv_horizon, settings.data.time_unit)}",
        cohorts=results.cohorts,
        with_plots={each.cohort.key for each in largest[:_MOST_COHORTS_WITH_PLOTS]},
        captions=_CAPTIONS,
        test=_holdout_totals(results.benchmark),
        best_customers=best.to_dict("records"),
        base_plots={caption: results.plots[name] for name, caption in _BASE_CAPTIONS.items() if name in results.plots},
        concentration=results.plots.get("concentration"),
        segments=customers.by_segment().to_dict("records"),
        families=_families(results),
        plainest_of=plainest_of,
        new_customers=results.new_customers,
        kind_columns=results.new_customers.columns.drop([*FIGURES, "from_cohort", "model"]),
        span=span,
    )


def _holdout_totals(benchmark: pd.DataFrame) -> dict[str, Any] | None:
    """What the chosen models forecast over all tested cohorts, and what happened."""
    if "actual_total" not in benchmark:
        return None
    chosen = benchmark[benchmark["chosen"]].dropna(subset="actual_total")
    totals = chosen.filter(like="_total").sum()
    if not totals["actual_total"]:
        return None
    return totals.to_dict() | {"coverage": np.average(chosen["coverage"], weights=chosen["customers_tested"])}


def _families(results: Results) -> list[dict[str, Any]]:
    """Each family's total value, and its weight in the forecast over all customers."""
    weights: dict[str, float] = defaultdict(float)
    for each in results.cohorts:
        for name, share in each.shares.items():
            weights[name] += share * each.cohort.customers / len(results.customers)
    totals = sorted(results.summary["total_clv_by_model"].items(), key=lambda item: item[1])
    return [{"model": name, "total": total, "weight": weights[name]} for name, total in totals]
