"""Functions from a fit to a matplotlib figure. None touches pyplot or its global settings."""

from clv_models.plots.counts import by_frequency, frequencies
from clv_models.plots.spread import rates, spend_density
from clv_models.plots.timeline import tracking

__all__ = ["by_frequency", "frequencies", "rates", "spend_density", "tracking"]
