"""`report.html`: one page that needs no other file."""

import base64

import jinja2
import numpy as np
import pandas as pd

from clv_models import Blend
from clv_models.evaluation.benchmark import BASELINE
from clv_models.registry import FAMILIES, SPEND_MODELS
from clv_pipeline.ingest.files import name_of
from clv_pipeline.report import models, value
from clv_pipeline.report.results import Results
from clv_pipeline.stages.final import has_spread_effects, plainest_of
from clv_pipeline.stages.new_customers import FIGURES
from clv_pipeline.wording import amount, decimals, percent, roughly, significant, span

_MOST_COHORTS_WITH_PLOTS = 6
_MOST_COHORTS_IN_DETAIL = 40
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
        "roughly": roughly,
        "count": "{:,.0f}".format,
        "percent": percent,
        "decimals": decimals,
        "day": lambda value: "–" if pd.isna(value) else f"{value:%Y-%m-%d}",
        "factor": lambda effect: significant(np.exp(min(effect, 700))),
        "significant": significant,
        "model_title": lambda name: titles.get(name, name),  # an earlier snapshot may have had other variants
        "png": lambda image: "data:image/png;base64," + base64.b64encode(image).decode(),
    }
    settings, has_amounts = results.settings, results.summary["revenue"] is not None
    largest = sorted(results.cohorts, key=lambda each: -each.cohort.customers)
    clv_horizon, warnings = settings.prediction.clv_horizon, results.summary["warnings"]
    templates.globals |= {
        "summary": results.summary,
        "settings": settings,
        "has_amounts": has_amounts,
        "horizon": span(settings.horizon, settings.data.time_unit),
        "level": f"{settings.uncertainty.level * 100:g}%",
        "span": span,
        "has_spread_effects": has_spread_effects,
    }
    return templates.get_template("report.html").render(
        file=name_of(settings.data.transactions),
        clv_span="for life" if clv_horizon is None else f"for {span(clv_horizon, settings.data.time_unit)}",
        warnings=[each for each in warnings if each not in results.remarks],
        remarks=[each for each in warnings if each in results.remarks],
        cohorts=results.cohorts,
        in_detail={each.cohort.key for each in largest[:_MOST_COHORTS_IN_DETAIL]},
        with_plots=[each.cohort.key for each in largest if each.plots][:_MOST_COHORTS_WITH_PLOTS],
        captions=_CAPTIONS,
        plots=results.plots,
        test=models.holdout_totals(results.benchmark),
        families=models.families(results),
        effects=models.pooled_effects(results),
        segments=value.segments(results.customers, contractual),
        best=value.best_customers(results.customers),
        at_risk=value.at_risk(results.customers, contractual),
        plainest_of=plainest_of,
        new_customers=results.new_customers,
        kind_columns=results.new_customers.columns.drop([*FIGURES, "from_cohort", "model"]),
    )
