"""Functions from a fit to a matplotlib figure. None touches pyplot or its global settings.

Those whose names start with `of_` return all the plots that apply, in a dict by name.
"""

from clv_models.plots.backtest import deciles
from clv_models.plots.business import business_ahead, cohort_layers, cohort_returns, cohort_revenue, new_customers
from clv_models.plots.calibration import calibration
from clv_models.plots.chains import trace
from clv_models.plots.comparison import comparison
from clv_models.plots.counts import by_frequency, frequencies
from clv_models.plots.effects import effects, season
from clv_models.plots.histograms import amounts, purchase_gaps
from clv_models.plots.importances import importances
from clv_models.plots.individual import likelihood_surface, story
from clv_models.plots.overview import (
    of_base,
    of_comparison,
    of_fit,
    of_holdout,
    of_learned,
    of_match,
    of_predictions,
    of_values,
)
from clv_models.plots.propensity import propensity_curves
from clv_models.plots.retention import retention, trial, valuation_map
from clv_models.plots.spread import expected_spend, rates, spend_by_history, spend_density
from clv_models.plots.states import state_shares, transitions
from clv_models.plots.tallies import fitted_histogram, shrinkage
from clv_models.plots.timeline import timelines, tracking
from clv_models.plots.value import cohort_values, concentration, iso_value, recency_frequency

__all__ = [
    "amounts",
    "business_ahead",
    "by_frequency",
    "calibration",
    "cohort_layers",
    "cohort_returns",
    "cohort_revenue",
    "cohort_values",
    "comparison",
    "concentration",
    "deciles",
    "effects",
    "expected_spend",
    "fitted_histogram",
    "frequencies",
    "importances",
    "iso_value",
    "likelihood_surface",
    "new_customers",
    "of_base",
    "of_comparison",
    "of_fit",
    "of_holdout",
    "of_learned",
    "of_match",
    "of_predictions",
    "of_values",
    "propensity_curves",
    "purchase_gaps",
    "rates",
    "recency_frequency",
    "retention",
    "season",
    "shrinkage",
    "spend_by_history",
    "spend_density",
    "state_shares",
    "story",
    "timelines",
    "trace",
    "tracking",
    "transitions",
    "trial",
    "valuation_map",
]
