"""Functions from a fit to a matplotlib figure. None touches pyplot or its global settings."""

from clv_models.plots.chains import trace
from clv_models.plots.counts import by_frequency, frequencies
from clv_models.plots.effects import effects, season
from clv_models.plots.histograms import amounts, purchase_gaps
from clv_models.plots.spread import rates, spend_density
from clv_models.plots.timeline import timelines, tracking

__all__ = [
    "amounts",
    "by_frequency",
    "effects",
    "frequencies",
    "purchase_gaps",
    "rates",
    "season",
    "spend_density",
    "timelines",
    "trace",
    "tracking",
]
