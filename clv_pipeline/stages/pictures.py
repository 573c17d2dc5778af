"""The plots of a fit, as PNG files for MLflow and the report."""

import io
from typing import TYPE_CHECKING, Any

import clv_models as clv

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def holdout_plots(
    name: str, fit: clv.PurchaseFit, spend: clv.SpendFit | None, holdout: clv.Holdout, chosen: bool
) -> dict[str, bytes]:
    """A plot takes far longer than a fit, so only the chosen model gets them all."""
    figures = {"tracking": clv.plots.tracking({name: fit}, holdout)}
    if chosen:
        figures["purchases_by_frequency"] = clv.plots.by_frequency(fit, holdout)
        if spend is not None:
            figures["spend_by_frequency"] = clv.plots.by_frequency(fit, holdout, spend=spend)
    return _rendered(figures)


def comparison_plot(fits: dict[str, clv.PurchaseFit], holdout: clv.Holdout) -> dict[str, bytes]:
    return _rendered({"tracking_cumulative": clv.plots.tracking(fits, holdout, cumulative=True)})


def fit_plots(fit: Any, base: clv.CustomerBase) -> dict[str, bytes]:
    if isinstance(fit, clv.PurchaseFit):
        figures = {"frequencies": clv.plots.frequencies(fit, base), "rates": clv.plots.rates(fit, base)}
        return _rendered(figures | ({"effects": clv.plots.effects(fit)} if fit.effects().size else {}))
    if isinstance(fit.model, clv.GammaGamma):
        return _rendered({"spend_density": clv.plots.spend_density(fit, base)})
    return {}


def base_plots(base: clv.CustomerBase, season: clv.Season | None) -> dict[str, bytes]:
    figures = {"purchase_gaps": clv.plots.purchase_gaps(base), "timelines": clv.plots.timelines(base, 12)}
    return _rendered(figures | ({} if season is None else {"season": clv.plots.season(season)}))


def _rendered(figures: dict[str, "Figure"]) -> dict[str, bytes]:
    images = {name: io.BytesIO() for name in figures}
    for name, figure in figures.items():
        figure.savefig(images[name], format="png", dpi=120, metadata={"Software": None})
    return {name: image.getvalue() for name, image in images.items()}
