"""Models of how many and of whether: counts, responses to contacts, and purchases that are known only by period."""

from clv_models.counts.choices import BetaBinomial, Logit
from clv_models.counts.histogram_pareto_nbd import HistogramParetoNBD
from clv_models.counts.period_pareto_nbd import PeriodParetoNBD
from clv_models.counts.periods import PeriodCounts, PeriodHistograms
from clv_models.counts.poisson import NBD, Poisson
from clv_models.counts.tallies import Counts, Responses

__all__ = [
    "NBD",
    "BetaBinomial",
    "Counts",
    "HistogramParetoNBD",
    "Logit",
    "PeriodCounts",
    "PeriodHistograms",
    "PeriodParetoNBD",
    "Poisson",
    "Responses",
]
