"""What a customer is worth who is acquired tomorrow, or at the start of a coming quarter."""

from collections.abc import Sequence

import pandas as pd

from clv_models.covariates.formula import variables_of
from clv_models.errors import InputError
from clv_models.notes import Note
from clv_models.purchases.fit import PurchaseFit
from clv_models.workflow.analysis import Analysis
from clv_models.workflow.business.protocol import SHARE
from clv_models.workflow.candidates import COHORT_VARIABLES, SEGMENT_VARIABLE, spend_model
from clv_models.workflow.dataset import MARGIN, Dataset
from clv_models.workflow.ids import position_in
from clv_models.workflow.members import formula_variables
from clv_models.workflow.options import Options
from clv_models.workflow.plan import Cohort
from clv_models.workflow.results import NewCustomers

NEW_CUSTOMER_FIGURES = [
    "start",
    "expected_purchases",
    "discounted_purchases",
    "expected_spend",
    "expected_revenue",
    "clv",
]
_MOST_VALUES_OF_A_CATEGORY = 12
_MOST_KINDS = 24
_LATER_STARTS = 3


def value_new_customers(analysis: Analysis) -> NewCustomers:
    """Value a customer who is yet to be acquired, by the model of each segment's latest cohort.

    Parameters
    ----------
    analysis : Analysis
        With the final fits.

    Returns
    -------
    NewCustomers
    """
    latest = {cohort.segment: cohort for cohort in analysis.plan.cohorts}
    tables, warnings = [], []
    for segment, cohort in latest.items():
        source = analysis.plan.cohort(cohort.parameters_from)
        chosen = analysis.final_fits(source).purchases
        table, own = _by_kind_and_start(analysis, chosen.fit, source, cohort)
        table.insert(0, "from_cohort", source.name)
        table.insert(1, "model", chosen.model)
        tables.append(table.assign(cohort_split=segment) if segment else table)
        warnings += own
    table = pd.concat(tables, ignore_index=True)
    columns = [*table.columns.drop(NEW_CUSTOMER_FIGURES), *NEW_CUSTOMER_FIGURES]
    return NewCustomers(table=table[columns], warnings=list(dict.fromkeys(warnings)))


def _by_kind_and_start(
    analysis: Analysis, fit: PurchaseFit, source: Cohort, latest: Cohort
) -> tuple[pd.DataFrame, list[Note]]:
    """The `latest` cohort, which may have borrowed the fit from the `source`, has today's prices."""
    options, dataset, nothing = (
        analysis.options,
        analysis.dataset(source.key),
        pd.DataFrame(columns=NEW_CUSTOMER_FIGURES),
    )
    if not fit.model.tags.values_new_customers:
        text = f"{fit.model.title} needs a history, so it can't value a new customer."
        return nothing, [Note("no_new_customer_value", text)]
    variables, spend = formula_variables(fit) | variables_of(options.models.spend_formula), None
    if (final := analysis.final_fits(source)).spend is not None:
        formula = getattr(final.spend.fit.model, "formula", None)
        spend = spend_model(final.spend.model, options, include_first=True, formula=formula)
        variables |= variables_of(formula)
    newest = analysis.dataset(latest.key)
    kinds, base = (
        _kinds(variables - {SEGMENT_VARIABLE}, dataset, options),
        analysis.base(analysis.plan.whole if final.shares_spend else source),
    )
    if SEGMENT_VARIABLE in variables and newest.members is not None:
        kinds[SEGMENT_VARIABLE] = newest.members[SEGMENT_VARIABLE].iloc[0]
    value = analysis.business.new_customer_values(fit, base, kinds, newest, spend)
    tables: list[pd.DataFrame] = []
    margin = options.prediction.margin * _usual_margin(newest)
    for start in _starts(dataset.end, fit.model.changes_over_time or dataset.calendar is not None):
        try:
            table = value(
                start=start,
                calendar=dataset.calendar,
                extend=options.extend,
                horizon=options.horizon,
                annual_discount_rate=options.prediction.annual_discount_rate,
                clv_horizon=options.prediction.clv_horizon,
            )
        except InputError as error:  # as where the calendar ends before this start's horizon does
            if tables:
                break
            return nothing, [Note("no_new_customer_value", f"A new customer can't be valued. {error}")]
        tables.append(table.assign(clv=margin * table.get("value", float("nan"))))
    table = pd.concat(tables, ignore_index=True)
    shown = table.columns.difference(
        [
            *COHORT_VARIABLES.values(),
            SEGMENT_VARIABLE,
            *(fit.model.variables - variables),
            "value",
            *NEW_CUSTOMER_FIGURES,
        ],
        sort=False,
    )
    return table.reindex(columns=[*shown, *NEW_CUSTOMER_FIGURES]), []


def _usual_margin(dataset: Dataset) -> float:
    """Of the customers' own margins, by what they paid."""
    if dataset.members is None or MARGIN not in dataset.members or "amount" not in dataset.orders:
        return 1.0
    paid = dataset.orders["amount"].clip(lower=0).to_numpy() + 1e-12
    margins = dataset.members[MARGIN].to_numpy()[position_in(dataset.orders["customer_id"], dataset.members.index)]
    return max(float(margins @ paid / paid.sum()), 0.0)


def _starts(end: pd.Timestamp, time_matters: bool) -> Sequence[pd.Timestamp]:
    tomorrow = end.normalize() + pd.Timedelta(days=1)
    if not time_matters:
        return [tomorrow]
    return [tomorrow, *pd.date_range(tomorrow + pd.Timedelta(days=1), periods=_LATER_STARTS, freq="QS")]


def _kinds(variables: set[str], dataset: Dataset, options: Options) -> pd.DataFrame:
    """The commonest mixes of the categories, with their sizes. Other covariates are typical, the cohort the latest."""
    members = pd.DataFrame() if dataset.members is None else dataset.members
    fixed, categories = {}, []
    for name in sorted(variables & set(members.columns)):
        if name == COHORT_VARIABLES.get(options.cohorts.model):
            fixed[name] = members[name].max()
        elif members[name].dtype.kind == "f" and members[name].nunique() > _MOST_VALUES_OF_A_CATEGORY:
            fixed[name] = members[name].median()
        else:
            categories.append(name)
    if dataset.panel is not None:
        for name in sorted(variables & set(dataset.panel.columns)):
            values = dataset.panel[name]
            fixed[name] = values.mean() if values.dtype.kind == "f" else values.mode()[0]
    if not categories:
        return pd.DataFrame([fixed | {SHARE: 1.0}])
    sizes = members[categories].value_counts().head(_MOST_KINDS).sort_index()
    return sizes.index.to_frame(index=False).assign(**fixed, **{SHARE: sizes.to_numpy(float)})
