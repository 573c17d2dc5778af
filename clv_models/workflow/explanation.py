"""One customer of a valuation, explained."""

import pandas as pd

from clv_models.errors import InputError
from clv_models.questions.stories import Story, story_of
from clv_models.wording import listed
from clv_models.workflow.analysis import Analysis
from clv_models.workflow.columns import CUSTOMER_COLUMNS
from clv_models.workflow.customers import CustomerTable
from clv_models.workflow.standing import values_with_standing

_OF_THE_VALUE = ["customer_id", "p_alive", "discounted_purchases", "expected_spend", "clv"]


def explain_customer(analysis: Analysis, customer: str) -> Story:
    """Tell one customer's story by the fits that valued them, beside the average of all customers.

    Parameters
    ----------
    analysis : Analysis
        With the values of every part.
    customer : str
        The id.

    Returns
    -------
    Story
    """
    options, everybody = analysis.options, CustomerTable(analysis).columns(_OF_THE_VALUE)
    for cohort, part in analysis.plan.parts():
        if (analysis.values(cohort.key, part, ["customer_id"])["customer_id"] == customer).any():
            row = values_with_standing(analysis, cohort, part).set_index("customer_id").loc[customer]
            dataset = analysis.dataset(cohort.key, part).only(pd.Index([customer], name="customer_id"))
            one, history = dataset.since(options.start, keep_lapsed=True).base(options), dataset.base(options)
            values = row[[each.name for each in CUSTOMER_COLUMNS if each.name in row]]
            return story_of(analysis.final_fits(cohort).purchases.fit, one, history, values, everybody, options.horizon)
    raise InputError(_unknown(customer, everybody["customer_id"]), code="unknown_customer", customer=customer)


def _unknown(customer: str, ids: pd.Series) -> str:
    """Spreadsheets drop an id's leading zeros, and people its case."""
    alike = ids[ids.str.lower().str.lstrip("0") == customer.strip().lower().lstrip("0").removesuffix(".0")]
    hint = f"Did you mean {listed(alike, 3)}?" if len(alike) else f"Their ids are like {listed(ids[:3])}."
    return f"There is no customer {customer!r} among the {len(ids):,} who were valued. {hint}"
