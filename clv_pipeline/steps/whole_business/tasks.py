"""The library's steps for the whole business, with their results and plots stored."""

import clv_models as clv
from clv_models import workflow
from clv_pipeline.outputs.rendering import rendered
from clv_pipeline.platform.refresh import BUSINESS, Refresh


def forecast_acquisition(refresh: Refresh) -> None:
    refresh.save(workflow.forecast_acquisition(refresh))


def backtest(refresh: Refresh) -> None:
    refresh.save(workflow.backtest_business(refresh))


def follow_part(refresh: Refresh, key: str, part: int) -> None:
    refresh.save(workflow.follow_part(refresh, key, part), key, str(part))
    refresh.forget_large()


def forecast(refresh: Refresh) -> None:
    refresh.save(workflow.forecast_business(refresh))


def plot_ahead(refresh: Refresh) -> None:
    months, currency = refresh.load(workflow.BusinessForecast).by_month, refresh.intake.summary.get("currency")
    wide, narrow = (clv.plots.business_ahead(months, currency=currency) for _ in range(2))
    wide.set_size_inches(9.6, 3.9)
    narrow.set_size_inches(5.2, 3.9)
    figures = {"ahead": wide, "ahead_narrow": narrow, "new_customers": clv.plots.new_customers(months)}
    refresh.folder.put_plots(BUSINESS, rendered(figures))


def plot_cohorts(refresh: Refresh) -> None:
    found, currency = refresh.load(workflow.BusinessForecast), refresh.intake.summary.get("currency")
    figures = {
        "layers": clv.plots.cohort_layers(found.layers, found.by_month, currency=currency),
        "by_age": clv.plots.cohort_revenue(found.by_age, currency=currency),
        "returning": clv.plots.cohort_returns(found.by_age),
    }
    refresh.folder.put_plots(BUSINESS, rendered(figures))
