"""`report.html`: one page that needs no other file."""

import base64
from itertools import islice

import jinja2
import numpy as np
import pandas as pd

import clv_models as clv
from clv_models import workflow
from clv_pipeline.business import BUSINESSES
from clv_pipeline.ingest.files import name_of
from clv_pipeline.outputs.report import value
from clv_pipeline.outputs.report.listing import listing
from clv_pipeline.outputs.results import Results
from clv_pipeline.outputs.wording import (
    amount,
    decimals,
    expected_count,
    horizon_in_words,
    money,
    percent,
    roughly,
    significant,
    span,
)
from clv_pipeline.platform.refresh import BUSINESS

_MOST_COHORTS_WITH_PLOTS = 6
_MOST_COHORTS_IN_DETAIL = 40
_CAPTIONS = {
    "tracking": "The test: the model saw only the purchases left of the dotted line.",
    "retention": "The test: the model never saw the hollow points.",
    "retention_by_model": "The same test for the best models.",
    "final_retention": "{lead}, fitted to all the data.",
    "tracking_cumulative": "The same test for the best models, added up over time.",
    "calibration": "The test's calibration. A sound forecast follows the dotted lines.",
    "purchases_by_frequency": "The test, for customers grouped by how often they had bought.",
    "spend_by_frequency": "The same groups' spend, net of refunds.",
    "recency_frequency": "The forecast for the oldest customers, by their history.",
    "iso_value": "Histories on one curve are worth the same, at the same spend.",
    "effects": "The effects in {lead}, on all the data.",
    "frequencies": "{lead}, fitted to all the data.",
    "rates": "The spread of rates across customers in {lead}.",
    "importances": "What the boosted trees go by.",
    "propensity_curves": "What moves a customer's rate in the propensity model.",
    "spend": "The final fit of spend, beside each customer's own mean.",
    "spend_density": "The final fit of spend.",
}


def render(results: Results) -> str:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("clv_pipeline.outputs.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    business, valuation = BUSINESSES[results.summary["kind"]], results.valuation
    titles = {name: family.title for kind in (business.kind, "spend") for name, family in clv.families(kind).items()}
    titles |= {each.name: each.title for each in results.refresh.candidates}
    titles |= {workflow.BASELINE: business.baseline_title, workflow.BLEND: clv.Blend.title}
    titles |= {f"{workflow.WHOLE_BASE}.{name}": f"{title} (whole base)" for name, title in titles.items()}
    titles[workflow.WHOLE_BASE] = "The whole base's model"
    currency = results.summary.get("currency")
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    templates.filters |= {
        "amount": amount,
        "roughly": roughly,
        "money": lambda figure: money(figure, currency),
        "in_currency": lambda title: f"{title}, {currency}" if currency else title,
        "count": "{:,.0f}".format,
        "expected_count": expected_count,
        "percent": percent,
        "decimals": decimals,
        "day": lambda value: "–" if pd.isna(value) else f"{value:%Y-%m-%d}",
        "factor": lambda effect: significant(np.exp(min(effect, 700))),
        "significant": significant,
        "model_title": lambda name: titles.get(name, name),  # an earlier snapshot may have had other variants
        "png": lambda image: "data:image/png;base64," + base64.b64encode(image).decode(),
    }
    settings = results.refresh.settings
    templates.globals |= {
        "summary": {"currency": None} | results.summary,
        "settings": settings,
        "purchase": business.purchase,
        "has_amounts": results.summary["revenue"] is not None,
        "horizon": horizon_in_words(settings),
        "level": f"{settings.uncertainty.level * 100:g}%",
        "span": span,
        "has_spread_effects": workflow.has_spread_effects,
        "shown_member": workflow.shown_member,
    }
    templates.globals["words"] = templates.get_template(f"{business.kind}.html").module
    largest = sorted(valuation.cohorts, key=lambda each: -each.cohort.customers)[:_MOST_COHORTS_IN_DETAIL]
    plots = ((each.cohort.key, results.plots_of(each.cohort.key, each.model)) for each in largest)
    clv_horizon, new_customers = settings.prediction.clv_horizon, valuation.new_customers
    return templates.get_template("report.html").render(
        file=name_of(settings.data.transactions),
        clv_span="for life" if clv_horizon is None else f"for {span(clv_horizon, settings.data.time_unit)}",
        warnings=results.summary["warnings"],
        remarks=results.summary["remarks"],
        cohorts=valuation.cohorts,
        in_detail={each.cohort.key for each in largest},
        cohort_plots=dict(islice(((key, own) for key, own in plots if own), _MOST_COHORTS_WITH_PLOTS)),
        captions=_CAPTIONS,
        plots=results.plots(),
        business=valuation.business,
        business_plots=results.refresh.folder.plots(BUSINESS),
        just_past=valuation.business.backtest.just_past,
        statuses=value.statuses(results),
        listed=listing(results),
        tests=results.summary["backtest"],
        is_tested_as_used=results.refresh.shares or len(valuation.cohorts) == 1,
        backtest_by_model=workflow.backtest_by_model(valuation).to_dict("records"),
        whole=valuation.whole,
        whole_plots=results.plots_of(workflow.WHOLE, ""),
        families=workflow.compare_families(valuation).to_dict("records"),
        effects=value.effects(results),
        segments=value.segments(results, business),
        best=value.best_customers(results),
        at_risk=value.at_risk(results, business),
        new_customers=new_customers,
        kind_columns=new_customers.columns.drop([*workflow.NEW_CUSTOMER_FIGURES, "from_cohort", "model"]),
    )
