"""The plots of the final fits, of a cohort or of the whole base."""

import clv_models as clv
from clv_models import workflow
from clv_pipeline.outputs.rendering import highlighted, rendered
from clv_pipeline.platform.refresh import FINAL, Refresh


def plot_final_fits(refresh: Refresh, key: str) -> None:
    """What a cohort has from the whole base is drawn once, for the whole base."""
    cohort = refresh.plan.cohort(key)
    if key != workflow.WHOLE and not cohort.fits_itself:
        return
    final, base, folder = refresh.load(workflow.FinalFits, key), refresh.base(cohort), refresh.of(key)
    if final.spend is not None and not final.shares_spend:
        figures = clv.plots.of_fit(final.spend.fit, base) or {"spend": clv.plots.expected_spend(final.spend.fit, base)}
        folder.put_plots(f"{FINAL}/{workflow.SPEND}", rendered(figures))

    prediction, lead = refresh.options.prediction, workflow.shown_member(final.purchases).fit
    if final.own_share:
        figures = clv.plots.of_fit(lead, base) | clv.plots.of_predictions(
            final.purchases.fit,
            base,
            horizon=refresh.options.horizon,
            annual_discount_rate=prediction.annual_discount_rate,
            clv_horizon=prediction.clv_horizon,
        )
    else:
        figures = clv.plots.of_match(lead, base)
    if not final.shares_spend:
        for attempt in final.fitted.values():
            figures |= clv.plots.of_learned(attempt.fit)
    folder.put_plots(f"{FINAL}/{workflow.PURCHASES}", rendered(figures))

    unit, ahead = refresh.options.time_unit, workflow.purchases_ahead(refresh, key)
    figure = clv.plots.comparison(
        ahead, title="The families' forecasts", x=f"{unit.capitalize()}s ahead", y="Purchases per customer", named={}
    )
    titles = {each.name: each.title for each in refresh.candidates if each.name in final.families}
    folder.put_plots(f"{FINAL}/families", highlighted(figure, titles))
