"""The settings: the library's options, and those for files and services.

Each description is also the comment that `clv init` writes.
"""

import hashlib
import re
import zoneinfo
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, field_validator, model_validator

from clv_models.workflow import BLEND as BLEND
from clv_models.workflow import SEASONAL as SEASONAL
from clv_models.workflow import Cohorts, Holdout, Models, Moment, Options, Prediction, Section, Uncertainty, setting
from clv_models.workflow import Specification as Specification
from clv_models.workflow import Variant as Variant
from clv_pipeline.errors import nearest, without_passwords

SETTINGS_VERSION = 2
PATH_SETTINGS = (
    "transactions",
    "customers",
    "calendar",
    "panel",
    "price_index",
    "acquisition_spend",
    "acquisition_plan",
)
MARGIN_SETTINGS = ("cost", "profit", "margin")
TABLE, QUERY = "table:", "query:"
ANY_VALUE = "*"
FILE_DATABASES = ("sqlite", "duckdb")
PASSWORD_VARIABLE = "CLV_DATABASE_PASSWORD"


def is_in_database(path: str) -> bool:
    return path.startswith((TABLE, QUERY))


def _as_texts(value: Any) -> Any:
    """One value or several, each as it would be written in a file."""
    values = value if isinstance(value, list) else [value]
    return [str(each).lower() if isinstance(each, bool | int | float) else each for each in values]


def _known_zone(zone: str) -> str:
    if zone not in (zones := zoneinfo.available_timezones()):
        raise ValueError(f"that is no time zone. Did you mean {nearest(zone, sorted(zones))!r}?")
    return zone


def _address(cure: str) -> AfterValidator:
    def check(address: str) -> str:
        if without_passwords(address) != address:
            raise ValueError(f"it may hold no password, as settings are stored and shown. {cure}")
        if not re.match(r"[\w+.-]+://", address):
            raise ValueError("it must be an address of the form kind://host:port")
        return address

    return AfterValidator(check)


Values = Annotated[list[str], BeforeValidator(_as_texts)]
Zone = Annotated[str, AfterValidator(_known_zone)]
DatabaseAddress = Annotated[str, _address(f"Put that in the environment variable {PASSWORD_VARIABLE}")]
TrackingAddress = Annotated[str, _address("Put that in MLFLOW_TRACKING_PASSWORD, or for PostgreSQL in PGPASSWORD")]


class Data(Section):
    transactions: str | None = setting(
        None,
        "The orders or subscriptions: a file, a folder, a pattern such as exports/*.csv, table:NAME or query:SQL.",
        "orders.csv",
    )
    database: DatabaseAddress | None = setting(
        None,
        f"For table:, query: and output.table. Its password goes in the environment variable {PASSWORD_VARIABLE}.",
        "postgresql://analyst@localhost/shop",
    )
    kind: Literal["orders", "subscriptions"] | None = setting(
        None, "What the file's rows are. By default its columns tell. With no input, it picks the demo.", "orders"
    )
    layout: str | None = setting(
        None,
        'The system that the export is from, or "none" for the general rules. By default its header tells.',
        "shopify",
    )
    id: str | None = setting(None, "The column that names the customer.", "customer_id")
    email: str | None = setting(None, 'The column that names a guest, who has no id. "" for none.', "email")
    date: str | None = setting(None, "The column with the date of the order.", "date")
    amount: str | None = setting(None, 'The column with the amount; negative is a refund. "" for none.', "amount")
    quantity: str | None = setting(None, "With unit_price, in place of amount.", "quantity")
    unit_price: str | None = setting(None, "With quantity, in place of amount.", "unit_price")
    refund: str | None = setting(None, 'The column of refunds that come off the amount. "" for none.', "refunded")
    cost: str | None = setting(None, "The column with each row's cost, which gives each customer a margin.", "cost")
    profit: str | None = setting(None, "In place of cost: the column with each row's profit, in money.", "profit")
    margin: str | None = setting(
        None, "In place of cost: a column of the orders or the customer table, with shares such as 0.35.", "margin"
    )
    order_id: str | None = setting(
        None, 'The column that joins the lines of an order, whose total then counts once. "" for none.', "order_id"
    )
    minor_units: bool | None = setting(None, "Whether money is in the currency's smallest unit, such as cents.", True)
    keep: dict[str, Values] = setting(
        {}, 'By column, the only values whose rows are used. "*" is any value.', {"status": ["paid", "shipped"]}
    )
    drop: dict[str, Values] = setting({}, "By column, the values whose rows are set aside.", {"channel": ["staff"]})
    start_date: str | None = setting(None, "Subscriptions: the column with the first day.", "start_date")
    end_date: str | None = setting(None, "Subscriptions: the column with the first day not paid for.", "end_date")
    price: str | None = setting(None, 'Subscriptions: the column with the price of one period. "" for none.', "price")
    seats: str | None = setting(None, 'Subscriptions: the column that multiplies the price. "" for none.', "quantity")
    trial_end: str | None = setting(
        None, 'Subscriptions: the column with the day on which a free trial ended. "" for none.', "trial_end"
    )
    billing_period: str | None = setting(
        None,
        "Subscriptions: a column, or one of week, month, quarter, year or the like. By default the ends tell.",
        "month",
    )
    records_start: Moment | None = setting(
        None, "Subscriptions: set it if the file lacks those who had left by this day.", "2022-01-01"
    )
    notice: bool | None = setting(
        None, "Subscriptions: whether an end after the last day observed is a known cancellation.", True
    )
    date_format: str | None = setting(None, "As for strptime. Needed only where the dates are ambiguous.", "%d/%m/%Y")
    timezone: Zone | None = setting(None, "Convert times that have an offset, and epoch times, to it.", "Europe/Paris")
    sheet: str | None = setting(None, "The workbook's sheet, where several could hold the table.", "Orders")
    decimal: Literal[".", ","] | None = setting(None, "The decimal mark, where the amounts are ambiguous.", ",")
    encoding: str | None = setting(None, "The text encoding, where it isn't Unicode or Windows-1252.", "cp1250")
    currency: str | None = setting(None, "The money's currency. Rows in another are set aside.", "EUR")
    customers: str | None = setting(None, "A table of covariates with a row for each customer.", "customers.csv")
    calendar: str | None = setting(None, "A table of covariates by date, the same for all.", "calendar.csv")
    panel: str | None = setting(None, "A table of covariates by customer and date.", "panel.csv")
    extend: Literal["hold", "repeat"] | None = setting(
        None, "Past the end of the calendar or panel: hold the last values, or repeat the last year.", "repeat"
    )
    signup: str | None = setting(None, "The customer table's column of dates that start the clock.", "signup_date")
    price_index: str | None = setting(None, "A table of dates and price levels, to deflate spend.", "prices.csv")
    acquisition_spend: str | None = setting(
        None, "A table of what was spent on winning customers: date, spend, and perhaps a channel.", "spend.csv"
    )
    acquisition_plan: str | None = setting(
        None, "A table of the new customers that you plan, in place of their forecast: date, customers.", "plan.csv"
    )
    start: Moment | None = Options.model_fields["start"]  # type: ignore[assignment]
    end: Moment | None = setting(None, "The last day observed; by default that of the last row.", "2024-12-31")
    time_unit: Literal["hour", "day", "week", "month", "year"] = setting(
        "week", "hour, day, week, month or year. Horizons are in this unit."
    )

    @model_validator(mode="after")
    def _one_source_of_amounts(self) -> Self:
        if self.amount is not None and (self.quantity or self.unit_price):
            raise ValueError("give amount, or quantity and unit_price, but not both")
        if sum(bool(getattr(self, name)) for name in MARGIN_SETTINGS) > 1:
            raise ValueError("give only one of cost, profit and margin")
        if self.signup and (self.start or not self.customers):
            raise ValueError("signup names a column of the table in customers, and can't be combined with start")
        return self

    @model_validator(mode="after")
    def _database_for_its_tables(self) -> Self:
        for name, path in self.paths.items():
            if is_in_database(path) and self.database is None:
                raise ValueError(f"{name} is in a database, so set data.database to that one's address")
            if "://" in path and not is_in_database(path):
                raise ValueError(
                    f"{name} can't be an address. For a database, put that in data.database, and give table:NAME or "
                    "query:SQL here. Download any other file first"
                )
        return self

    @property
    def margin_setting(self) -> str | None:
        """The one that gives each customer their own margin, if any does."""
        return next((name for name in MARGIN_SETTINGS if getattr(self, name)), None)

    @property
    def margin_column(self) -> str | None:
        return self.margin_setting and getattr(self, self.margin_setting)

    @property
    def paths(self) -> dict[str, str]:
        """The inputs that are named, by setting."""
        return {name: path for name in PATH_SETTINGS if (path := getattr(self, name))}


class Refreshes(Section):
    schedule: str | None = setting(None, "When Dagster refreshes, as for cron: here on Mondays at 6.", "0 6 * * 1")
    timezone: Zone = setting("UTC", "The schedule's time zone.")
    watch: bool = setting(True, "Under Dagster, refresh when the input's files or upstream assets change.")
    watch_query: str | None = setting(
        None,
        "To watch a database: a cheap query, whose first row changes when there is new data.",
        "SELECT count(*), max(updated_at) FROM orders",
    )
    watch_seconds: float = setting(60.0, "How long to wait between those queries.", ge=0)
    settle_seconds: float = setting(60.0, "How long a changed input must rest to count as complete.", ge=0)
    max_shrink: float = setting(
        0.2, "An input that has lost more than this share since the last results is refused. 1 allows any.", ge=0, le=1
    )

    @field_validator("schedule")
    @classmethod
    def _like_cron(cls, schedule: str | None) -> str | None:
        if schedule is not None and not re.fullmatch(r"@\w+|([\w*,/#-]+ +){4}[\w*,/#-]+", schedule):
            raise ValueError('it must be the five fields of cron, such as "0 6 * * 1" for Mondays at 6')
        return schedule


class Output(Section):
    keep: int = setting(52, "How many snapshots stay in reports/. Older ones are deleted.", ge=1)
    keep_input: bool = setting(True, "Put a copy of the input in each snapshot, so that it can be reproduced.")
    table: str | None = setting(None, "A table in data.database to fill with the customers' values.", "customer_value")


class Mlflow(Section):
    uri: TrackingAddress | None = setting(None, "A tracking server, in place of the workspace's.", "http://mlflow:5000")
    experiment: str = setting("clv", "The name of the experiment.", min_length=1, max_length=200)
    model: str = setting("clv", "The name of the model in the registry.", pattern=r"^[\w .-]{1,100}$")


class Computing(Section):
    scheduler: Annotated[str, _address("Dask takes its secrets from its own settings")] | None = setting(
        None, "A Dask scheduler, whose workers then do the work.", "tcp://scheduler:8786"
    )
    workers: int | None = setting(
        None, "The processes that do the work on this machine: by default one for each core, up to 8.", 4, ge=1
    )
    customers_per_task: int = Options.model_fields["customers_per_task"]  # type: ignore[assignment]


# What has no bearing on the numbers.
_OPERATION: dict[str, Any] = {
    "data": {*PATH_SETTINGS, "database"},
    "compute": {"scheduler", "workers"},
    **dict.fromkeys(["refresh", "output", "mlflow"], True),
}


class Settings(Section):
    version: int = setting(SETTINGS_VERSION, "The format of this file.", ge=1, le=SETTINGS_VERSION)
    seed: int = Options.model_fields["seed"]  # type: ignore[assignment]
    data: Data = Data()
    cohorts: Cohorts = Cohorts()
    holdout: Holdout = Holdout()
    models: Models = Models()
    prediction: Prediction = Prediction()
    uncertainty: Uncertainty = Uncertainty()
    refresh: Refreshes = Refreshes()
    output: Output = Output()
    mlflow: Mlflow = Mlflow()
    compute: Computing = Computing()

    @model_validator(mode="after")
    def _database_where_needed(self) -> Self:
        for name, value in {"output.table": self.output.table, "refresh.watch_query": self.refresh.watch_query}.items():
            if value and self.data.database is None:
                raise ValueError(f"{name} is in a database, so set data.database to that one's address")
        return self

    @model_validator(mode="after")
    def _one_source_of_margins(self) -> Self:
        if (name := self.data.margin_setting) and self.prediction.margin != 1:
            raise ValueError(f"data.{name} gives each customer their own margin, so remove prediction.margin")
        return self

    @property
    def options(self) -> Options:
        """Those that the library's workflow takes."""
        sections = {name: getattr(self, name) for name in Options.model_fields if name in Settings.model_fields}
        of_data = {name: getattr(self.data, name) for name in Options.model_fields if name in Data.model_fields}
        return Options(**sections, **of_data, customers_per_task=self.compute.customers_per_task)

    @property
    def horizon(self) -> float:
        return self.options.horizon

    def flat(self) -> dict[str, Any]:
        """Every setting by its dotted name."""
        flat: dict[str, Any] = {}
        for name, value in self.model_dump().items():
            flat |= {f"{name}.{key}": item for key, item in value.items()} if isinstance(value, dict) else {name: value}
        return flat

    def digest(self) -> str:
        """A hash of all that affects the numbers, which the files' paths don't."""
        return hashlib.sha256(self.model_dump_json(exclude=_OPERATION).encode()).hexdigest()
