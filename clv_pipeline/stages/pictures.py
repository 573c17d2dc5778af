"""The plots of a fit, as PNG files for MLflow and the report."""

import io
from typing import TYPE_CHECKING, Any

import clv_models as clv

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def holdout_plots(
    fit: clv.PurchaseFit, spend: clv.SpendFit | None, holdout: clv.Holdout, chosen: bool
) -> dict[str, bytes]:
    """A plot takes far longer than a fit, so only the chosen model gets them all."""
    figures = {"tracking": clv.plots.tracking(fit, holdout)}
    if chosen:
        figures["tracking_cumulative"] = clv.plots.tracking(fit, holdout, cumulative=True)
        figures["purchases_by_frequency"] = clv.plots.by_frequency(fit, holdout)
        if spend is not None:
            figures["spend_by_frequency"] = clv.plots.by_frequency(fit, holdout, spend=spend)
    return _rendered(figures)


def fit_plots(fit: Any, base: clv.CustomerBase) -> dict[str, bytes]:
    if isinstance(fit, clv.PurchaseFit):
        return _rendered({"frequencies": clv.plots.frequencies(fit, base), "rates": clv.plots.rates(fit)})
    if isinstance(fit.model, clv.GammaGamma):
        return _rendered({"spend_density": clv.plots.spend_density(fit, base)})
    return {}


def _rendered(figures: dict[str, "Figure"]) -> dict[str, bytes]:
    images = {name: io.BytesIO() for name in figures}
    for name, figure in figures.items():
        figure.savefig(images[name], format="png", dpi=120, metadata={"Software": None})
    return {name: image.getvalue() for name, image in images.items()}
