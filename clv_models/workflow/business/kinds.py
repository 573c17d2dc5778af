"""The kinds of business, by name."""

from clv_models.customers.base import CustomerBase
from clv_models.workflow.business.orders import Orders
from clv_models.workflow.business.protocol import Business
from clv_models.workflow.business.subscriptions import Subscriptions
from clv_models.workflow.dataset import Dataset
from clv_models.workflow.options import Options

BUSINESSES: dict[str, Business] = {each.kind: each for each in (Orders(), Subscriptions())}


def business_of(base: CustomerBase) -> Business:
    return BUSINESSES["subscriptions" if base.is_contractual else "orders"]


def settle_options(options: Options, dataset: Dataset, plan_column: str | None = None) -> Options:
    """Fill in the defaults that depend on the data.

    For subscriptions the horizon is a calendar year, and the cohorts are split by billing period.

    Parameters
    ----------
    options : Options
        As they were given.
    dataset : Dataset
        All the data.
    plan_column : str, optional
        The name by which ``cohorts.split_by`` can refer to the billing period.

    Returns
    -------
    Options
    """
    return BUSINESSES[dataset.kind].settled(options, dataset, plan_column)
