"""The cohorts' results, put together."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd

from clv_models.blending.blend import members_of
from clv_models.notes import Note
from clv_models.workflow.analysis import Analysis
from clv_models.workflow.future.results import BusinessForecast
from clv_models.workflow.plan import WHOLE, Cohort
from clv_models.workflow.ranking import about_the_models
from clv_models.workflow.results import (
    OK,
    SKIPPED,
    SPEND,
    TOTALS,
    Attempt,
    Backtest,
    Benchmark,
    Choice,
    CohortTotals,
    Diagnosis,
    FinalFits,
    NewCustomers,
    Samples,
    Seasons,
    TrainingFit,
)
from clv_models.workflow.sharing import whole_base_member
from clv_models.workflow.totals import FLOWS

HOLDOUT, FINAL = "holdout", "final"
_PARAMETER_COLUMNS = ["cohort", "model", "stage", "parameter", "estimate", "std_error", "z", "p_value", "note"]
_TOTAL_NAMES = {"p_alive": "active_customers"}

Figures = dict[str, float | None]


@dataclass(frozen=True)
class CohortSummary:
    """All that was found for one cohort.

    Parameters
    ----------
    cohort : Cohort
        Which.
    choice : Choice
        Its model, and why.
    tested : list of Attempt
        The fits to its training data.
    final : FinalFits
        The fits that value it.
    benchmark : DataFrame
        Its holdout test, with each family's total value.
    totals : dict
        As those of the whole base.
    """

    cohort: Cohort
    choice: Choice
    tested: list[Attempt]
    final: FinalFits
    benchmark: pd.DataFrame
    totals: Figures

    @property
    def model(self) -> str:
        """The name of the model that values it."""
        return self.final.purchases.model

    @property
    def reason(self) -> str:
        """Why it has that model."""
        if self.choice.own_share and not self.final.own_share:
            return "It follows the whole base's model, as its own data don't show how customers leave."
        return self.choice.reason

    @property
    def members(self) -> list[Attempt]:
        """The fits that its forecast of purchases is made of. Those to the whole base are named ``whole_base.…``."""
        purchases, is_borrowed = self.final.purchases, not (self.final.own_share and self.cohort.fits_itself)
        fits = members_of(purchases.fit) or {purchases.model: purchases.fit}
        if is_borrowed:
            return [Attempt(model=whole_base_member(name), status=OK, fit=fit) for name, fit in fits.items()]
        return [self.final.fitted.get(name) or Attempt(model=name, status=OK, fit=fit) for name, fit in fits.items()]

    @property
    def shares(self) -> dict[str, float]:
        """Each member's share of the forecast."""
        fit = self.final.purchases.fit
        return dict(zip((each.model for each in self.members), fit.params if members_of(fit) else [1.0], strict=True))

    @property
    def final_fits(self) -> list[Attempt]:
        """The blend if there is one, its members, and the spend model."""
        purchases, *spend = self.final.by_role.values()
        return [purchases, *self.members, *spend] if members_of(purchases.fit) else [*self.members, *spend]

    @property
    def own_fits(self) -> list[Attempt]:
        """Those of its final fits that are to its own data. If there are none, the first family that was refitted."""
        if not self.cohort.fits_itself:
            return []
        own = [each for each in self.members if each.model in self.final.fitted] or list(self.final.fitted.values())[:1]
        return own if self.final.spend is None or self.final.shares_spend else [*own, self.final.spend]

    @property
    def with_effects(self) -> list[tuple[Attempt, str]]:
        """Each model that has covariates, and its stage: the final fit if there is one."""
        final = [(each, FINAL) for each in self.own_fits]
        tested = [(each, HOLDOUT) for each in self.tested if each.model not in {done.model for done, _ in final}]
        return [(each, stage) for each, stage in final + tested if each.fit is not None and each.fit.effects().size]


@dataclass(frozen=True)
class Summary:
    """All that was found for the whole base.

    Parameters
    ----------
    totals : dict
        ``total_clv``, ``total_expected_revenue``, ``total_expected_purchases`` and ``total_active_customers``, each
        with ``_low`` and ``_high``, and those of the `business`. A figure that can't be given is None.
    common_formula : dict
        For subscriptions, the value at one retention rate for everybody.
    cohorts : list of CohortSummary
        The oldest first.
    total_clv_by_model : dict
        For the families that were fitted to every cohort.
    benchmark, parameters, new_customers : DataFrame
        As the files of those names.
    path : DataFrame
        By date, the purchases and revenue that are expected up to it.
    warnings : list of Note
        All that is to be said of the models, each with the ``share`` of the value that it bears on.
    backtest : Backtest
        The test of the whole base.
    whole : FinalFits or None
        The fits to the whole base, where any cohort uses them.
    business : BusinessForecast
        The whole business ahead, the cohorts' curves and their payback.
    """

    totals: Figures
    common_formula: Figures
    cohorts: list[CohortSummary]
    total_clv_by_model: dict[str, float]
    benchmark: pd.DataFrame
    parameters: pd.DataFrame
    new_customers: pd.DataFrame
    path: pd.DataFrame
    warnings: list[Note]
    backtest: Backtest
    whole: FinalFits | None
    business: BusinessForecast

    def cohort_table(self) -> pd.DataFrame:
        """Give each cohort's size, model and totals.

        Returns
        -------
        DataFrame
        """
        rows = [
            {"cohort": each.cohort.name, "customers": each.cohort.customers, "model": each.model}
            for each in self.cohorts
        ]
        return pd.DataFrame(rows).join(pd.DataFrame([each.totals for each in self.cohorts], dtype=float))


def summarise(analysis: Analysis) -> Summary:
    """Put the cohorts' results together.

    Parameters
    ----------
    analysis : Analysis
        With the results of all the other steps.

    Returns
    -------
    Summary
    """
    plan, options, new_customers = analysis.plan, analysis.options, analysis.load(NewCustomers)
    totals = [analysis.load(CohortTotals, cohort.key) for cohort in plan.cohorts]
    cohorts = [_of_cohort(analysis, cohort, own) for cohort, own in zip(plan.cohorts, totals, strict=True)]
    widest = max((each.benchmark for each in cohorts), key=lambda table: table.shape[1])
    paths = [analysis.load(Diagnosis, cohort.key).path for cohort in plan.cohorts]
    by_family = pd.concat([each.by_family["clv"] for each in totals], axis=1).sum(axis=1, skipna=False)
    backtest, business = analysis.load(Backtest, WHOLE), analysis.load(BusinessForecast)
    of_everybody = [
        *plan.warnings,
        *backtest.verdict.warnings,
        *analysis.load(Seasons).warnings,
        *plan.remarks,
        *new_customers.warnings,
        *business.warnings,
    ]
    return Summary(
        totals=_with_ranges(totals, options.uncertainty.level) | business.totals,
        common_formula=analysis.business.common_formula(analysis.whole_dataset, options),
        cohorts=cohorts,
        total_clv_by_model=by_family.dropna().to_dict(),
        benchmark=pd.concat([each.benchmark for each in cohorts], ignore_index=True)[widest.columns],
        parameters=pd.DataFrame([row for each in cohorts for row in _parameters(each)], columns=_PARAMETER_COLUMNS),
        new_customers=new_customers.table,
        path=sum(path * own.as_series()[FLOWS] for path, own in zip(paths, totals, strict=True)),
        warnings=[*map(about_the_models, of_everybody), *_cohort_warnings(analysis, cohorts)],
        backtest=backtest,
        whole=analysis.load(FinalFits, WHOLE) if analysis.uses_whole_base else None,
        business=business,
    )


def _of_cohort(analysis: Analysis, cohort: Cohort, totals: CohortTotals) -> CohortSummary:
    final, table = analysis.final_fits(cohort), analysis.load(Benchmark, cohort.key).table
    figures, model = _with_ranges([totals], analysis.options.uncertainty.level), final.purchases.model
    if model not in set(table["model"]):  # a borrowed blend
        row = pd.DataFrame({"model": [model], "status": SKIPPED, "reason": cohort.note, "chosen": True})
        table = pd.concat([table, row], ignore_index=True)
    by_model = totals.by_family["clv"].to_dict() | {model: figures["total_clv"]}
    table = table.assign(chosen=table["model"] == model, total_clv=table["model"].map(by_model).astype(float))
    table.insert(0, "cohort", cohort.name)
    names = [*(each.name for each in analysis.candidates), SPEND]
    tested = [analysis.load(TrainingFit, cohort.key, name).attempt for name in names]
    return CohortSummary(cohort, analysis.load(Choice, cohort.key), tested, final, table, figures)


def _with_ranges(cohorts: list[CohortTotals], level: float) -> Figures:
    """The cohorts' draws add up: they share the model's error, and one that borrows shares its source's samples."""
    sums = pd.DataFrame([each.totals for each in cohorts]).sum(min_count=1)
    summed = sum((each.draws for each in cohorts[1:]), cohorts[0].draws).astype(float)
    totals: Figures = {}
    for column in TOTALS:
        name, estimate, draws = (
            f"total_{_TOTAL_NAMES.get(column, column)}",
            float(sums[column]),
            summed[column].dropna(),
        )
        low, high = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2]) if len(draws) > 1 else (np.nan, np.nan)
        if column == "p_alive" and (low, high) == (estimate, estimate):  # subscribers are simply counted
            low = high = np.nan
        figures = {name: estimate, f"{name}_low": np.minimum(low, estimate), f"{name}_high": np.maximum(high, estimate)}
        totals |= {key: None if np.isnan(value) else float(value) for key, value in figures.items()}
    return totals


def _parameters(summary: CohortSummary) -> list[tuple[object, ...]]:
    cohort, rows = summary.cohort, []
    borrowed = "" if cohort.fits_itself else cohort.note
    finals = {each.model: each for each in summary.final_fits}
    if cohort.fits_itself:
        finals = {**finals, **summary.final.fitted}
    for stage, attempts in ((HOLDOUT, summary.tested), (FINAL, finals.values())):
        for attempt in attempts:
            if (fit := attempt.fit) is not None:
                effects, note = fit.effects(), f"{borrowed} {attempt.reason}".strip()
                for (name, value), error in zip(fit.params.items(), fit.std_errors, strict=True):
                    tests = effects.loc[name, ["z", "p_value"]] if name in effects.index else (np.nan, np.nan)
                    rows.append((cohort.name, attempt.model, stage, name, value, error, *tests, note))
    return rows


def _cohort_warnings(analysis: Analysis, cohorts: list[CohortSummary]) -> list[Note]:
    """Each warning once, after the cohorts that it is about."""
    about: dict[Note, list[CohortSummary]] = defaultdict(list)
    for each in cohorts:
        cohort = each.cohort
        notes = [*each.final.notes, *each.final.warnings, *analysis.load(Samples, cohort.parameters_from).warnings]
        notes += each.choice.warnings
        for note in (*notes, *analysis.load(CohortTotals, cohort.key).warnings, *each.choice.failures):
            about[note].append(each)

    def size(some: list[CohortSummary]) -> float:
        return sum(each.totals["total_clv"] or each.totals["total_expected_purchases"] or 0.0 for each in some)

    warnings = []
    for note, some in about.items():
        names = [each.cohort.name for each in some]
        labels = ", ".join(each.cohort.label for each in some)
        prefix = "" if len(some) == len(cohorts) else f"{'Cohorts' if len(some) > 1 else 'Cohort'} {labels}: "
        scope = size(some) / size(cohorts) if size(cohorts) else len(some) / len(cohorts)
        warnings.append(about_the_models(note.reworded(prefix + note, cohorts=names), scope))
    return warnings
