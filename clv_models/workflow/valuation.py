"""The whole job in one call."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from html import escape
from typing import Any

import pandas as pd

from clv_models.customers.base import CustomerBase
from clv_models.notes import Note
from clv_models.questions.stories import Story
from clv_models.signatures import public_signature
from clv_models.wording import amount, counted
from clv_models.workflow.analysis import Analysis
from clv_models.workflow.backtest import backtest_whole_base
from clv_models.workflow.backtest_fits import backtest_model, backtest_names
from clv_models.workflow.benchmark import benchmark_cohort, choose_model
from clv_models.workflow.customers import CustomerTable
from clv_models.workflow.explanation import explain_customer
from clv_models.workflow.final import refit_cohort, refit_whole_base
from clv_models.workflow.future.acquisition import forecast_acquisition
from clv_models.workflow.future.assembly import forecast_business
from clv_models.workflow.future.backtest import backtest_business
from clv_models.workflow.future.flows import follow_part
from clv_models.workflow.future.results import BusinessForecast
from clv_models.workflow.ids import position_in
from clv_models.workflow.in_memory import begin_analysis
from clv_models.workflow.new_customers import value_new_customers
from clv_models.workflow.parallel import side_by_side
from clv_models.workflow.plan import WHOLE
from clv_models.workflow.ranking import rank_warnings
from clv_models.workflow.resampling import bootstrap_cohort
from clv_models.workflow.results import SPEND
from clv_models.workflow.seasons import find_seasons
from clv_models.workflow.summary import Summary, summarise
from clv_models.workflow.totals import add_up_cohort, diagnose_cohort
from clv_models.workflow.training import fit_candidate, fit_spend
from clv_models.workflow.unpacking import text_ids
from clv_models.workflow.values import value_part

Listener = Callable[[str, int, int], None]
_HEADLINES = {
    "total_clv": "Total CLV",
    "total_expected_revenue": "Revenue within the horizon",
    "total_expected_purchases": "Purchases within the horizon",
    "total_active_customers": "Still active",
}
_OF_THE_BUSINESS = {"business_revenue": "Revenue with the customers to come"}


@public_signature
@dataclass(frozen=True, eq=False, repr=False)
class Valuation:
    """What `value_customers` found.

    Parameters
    ----------
    customers : DataFrame
        By customer id, the columns of the pipeline's ``customers.parquet``.
    totals : Series
        The totals of ``summary.json``, such as ``total_clv``, ``total_clv_low`` and ``total_clv_high``.
    benchmark : DataFrame
        A row for each cohort and model, with its errors on the holdout.
    notes : list of Note
        What to know before relying on the figures: at most five, those that bear on most money first.
    remarks : list of Note
        The further notes.
    backtest : DataFrame
        A row for each split date and model, with its errors on the whole base.
    deciles : DataFrame or None
        The backtest's forecast and outcome, by tenth of the customers.
    cohorts : DataFrame
        Each cohort's size, model and totals.
    summary : Summary
        The rest: the fits, their parameters, the forecast by date, and the value of a new customer.
    """

    customers: pd.DataFrame
    totals: pd.Series
    benchmark: pd.DataFrame
    notes: list[Note]
    remarks: list[Note]
    backtest: pd.DataFrame
    deciles: pd.DataFrame | None
    cohorts: pd.DataFrame
    summary: Summary
    _analysis: Analysis

    @property
    def business(self) -> BusinessForecast:
        """The whole business ahead: its ``by_month``, ``layers``, ``by_age``, ``payback`` and ``break_even``."""
        return self.summary.business

    def explain(self, customer: Hashable) -> Story:
        """Tell one customer's story, which `plots.story` draws.

        Parameters
        ----------
        customer : hashable
            The id.

        Returns
        -------
        Story
        """
        return explain_customer(self._analysis, str(customer))

    def _headline(self) -> pd.DataFrame:
        rows = {
            title: [amount(self.totals[name + end]) for end in ("", "_low", "_high")]
            for name, title in (_HEADLINES | _OF_THE_BUSINESS).items()
            if pd.notna(self.totals[name])
        }
        return pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "low", "high"])

    def _title(self) -> str:
        return f"Valuation of {counted(len(self.customers), 'customer')} in {counted(len(self.cohorts), 'cohort')}"

    def __repr__(self) -> str:
        return "\n".join([self._title(), self._headline().to_string(), *(f"Note: {each}" for each in self.notes)])

    def _repr_html_(self) -> str:
        cohorts = self.cohorts[["cohort", "customers", "model", *_HEADLINES]].dropna(axis=1, how="all")
        table = cohorts.rename(columns=_HEADLINES).to_html(index=False, float_format=amount)
        notes = "".join(f"<li>{escape(each)}</li>" for each in self.notes)
        return f"<h4>{self._title()}</h4>{self._headline().to_html()}{table}<ul>{notes}</ul>"


def value_customers(base: CustomerBase, *, progress: bool | Listener = False, **options: Any) -> Valuation:
    """Value every customer, as ``clv run`` does.

    It backtests the families on the whole base and blends them, lets each cohort depart from that blend as far as its
    own fits prove better, and gives each customer's value with intervals.

    Parameters
    ----------
    base : CustomerBase or ContractBase
        Made from transactions or subscriptions, with any covariates.
    progress : bool or callable
        True shows a progress bar. A function is called with the step's name, the work done, and the work in all.
    **options
        The pipeline's settings by their own names, with the same defaults: ``horizon``, ``clv_horizon``,
        ``annual_discount_rate``, ``margin``, ``families``, ``purchase``, ``attrition``, ``spend``, ``by``,
        ``split_by``, ``split``, ``samples``, ``level``, ``seed``, ``start`` and the others. A whole section can be
        given as a dict, as in ``cohorts={"by": "year"}``. The ``margin`` may be a Series by customer id.
        ``acquisition_spend`` is a table of ``date`` and ``spend``, perhaps split by a column that the base's customer
        table has too. ``acquisition_plan`` is a table of ``date`` and new ``customers``.

    Returns
    -------
    Valuation

    Examples
    --------
    >>> result = clv.value_customers(base, horizon=26, margin=0.3, families=["pareto_nbd", "bg_nbd"], samples=10)
    >>> len(result.customers) == len(base)
    True
    >>> bool(result.totals["total_clv_low"] < result.customers["clv"].sum() < result.totals["total_clv_high"])
    True
    """
    analysis = begin_analysis(base, **options)
    with _listener(progress) as listener:
        run_steps(analysis, listener)
    summary = summarise(analysis)
    table = pd.concat(CustomerTable(analysis).parts(), ignore_index=True)
    table = table.take(position_in(text_ids(base), table.pop("customer_id"))).set_axis(base.ids)
    totals = pd.Series(summary.totals | summary.common_formula, dtype=float, name="totals")
    analysis.forget()
    notes, remarks = rank_warnings([*base.cautions(), *summary.warnings])
    return Valuation(
        table,
        totals,
        summary.benchmark,
        notes,
        remarks,
        summary.backtest.table,
        summary.backtest.deciles,
        summary.cohort_table(),
        summary,
        analysis,
    )


def run_steps(analysis: Analysis, report: Listener) -> None:
    """Every step for every cohort, in the order of the pipeline's assets."""

    plan = analysis.plan
    # The largest go first, so that no thread is left with one of them at the end.
    cohorts = sorted(plan.cohorts, key=lambda each: -each.customers)
    keys = [cohort.key for cohort in cohorts]

    def do(title: str, steps: list[Callable[[], None]]) -> None:
        report(title, 0, len(steps))
        for done, _ in enumerate(side_by_side(steps), 1):
            report(title, done, len(steps))

    def try_model(name: str) -> None:
        analysis.save(backtest_model(analysis, name), WHOLE, name)

    def acquire() -> None:
        analysis.save(forecast_acquisition(analysis))

    def fit_whole_base() -> None:
        analysis.save(backtest_whole_base(analysis), WHOLE)
        if analysis.uses_whole_base:
            analysis.save(refit_whole_base(analysis), WHOLE)
            analysis.save(bootstrap_cohort(analysis, WHOLE), WHOLE)

    def fit(key: str, name: str) -> None:
        analysis.save(fit_candidate(analysis, key, name), key, name)

    def test(key: str) -> None:
        analysis.save(fit_spend(analysis, key), key, SPEND)
        analysis.save(benchmark_cohort(analysis, key), key)
        analysis.save(choose_model(analysis, key), key)

    def test_business() -> None:
        analysis.save(backtest_business(analysis))

    def refit(key: str) -> None:
        analysis.save(refit_cohort(analysis, key), key)
        analysis.save(bootstrap_cohort(analysis, key), key)

    def value(key: str, part: int) -> None:
        values = value_part(analysis, key, part)
        analysis.save_values(values.customers, key, part)
        analysis.save(values.sums, key, str(part))
        analysis.save(follow_part(analysis, key, part), key, str(part))
        if part == 0:
            analysis.save(diagnose_cohort(analysis, key), key)

    analysis.save(find_seasons(analysis))
    analysis.backtest_holdouts()  # once, for all the threads
    do("Backtesting the whole base", [*(partial(try_model, name) for name in backtest_names(analysis)), acquire])
    do("Fitting", [fit_whole_base, *(partial(fit, key, each.name) for key in keys for each in analysis.candidates)])
    do("Testing on held-out data", [*(partial(test, key) for key in keys), test_business])
    do("Refitting on all the data", [partial(refit, each.key) for each in cohorts if each.fits_itself])
    do("Valuing customers", [partial(value, cohort.key, part) for cohort, part in plan.parts(cohorts)])
    for key in keys:
        analysis.save(add_up_cohort(analysis, key), key)
    analysis.save(value_new_customers(analysis))
    analysis.save(forecast_business(analysis))


@contextmanager
def _listener(progress: bool | Listener) -> Iterator[Listener]:
    if callable(progress):
        yield progress
        return
    from rich.progress import Progress, TaskID  # slow to import

    tasks: dict[str, TaskID] = {}

    def show(step: str, done: int, total: int) -> None:
        if step not in tasks:
            tasks[step] = bars.add_task(step, total=total)
        bars.update(tasks[step], completed=done)

    with Progress(disable=not progress) as bars:
        yield show
