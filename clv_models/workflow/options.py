"""The options of a valuation. They are the pipeline's settings too, and each description is its comment there."""

import datetime as dt
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, field_validator, model_validator

from clv_models.errors import InputError
from clv_models.wording import listed, nearest

if TYPE_CHECKING:
    from clv_models.customers.clock import Clock

SEASONAL = "pareto_nbd_seasonal"
BLEND = "blend"
GEOMETRIC_MIXTURE = "geometric_mixture"


def _iso_moment(value: Any) -> Any:
    """TOML dates, quoted or not, as text. Anything else is left for the field's type to judge."""
    if isinstance(value, dt.date):
        value = value.isoformat()
    if not isinstance(value, str):
        return value
    try:
        if re.match(r"\d{4}-\d\d-\d\d", value):
            moment = dt.datetime.fromisoformat(value).replace(tzinfo=None)
            return value if len(value) == 10 else moment.isoformat()
    except ValueError:
        pass
    raise ValueError("must be a date such as 2024-06-30")


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) and value != "all" else value


def _auto_or_list(value: Any) -> Any:
    return [value] if isinstance(value, str) and value != "auto" else value


Names = Annotated[list[Annotated[str, Field(min_length=1)]], BeforeValidator(_as_list)]
Moment = Annotated[str, BeforeValidator(_iso_moment)]


class Section(BaseModel):
    """A group of options. It refuses unknown names, and values of another type."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


def setting(default: Any, description: str, example: Any = None, **limits: Any) -> Any:
    """Declare one option of a `Section`.

    Parameters
    ----------
    default : object
        Its value where none is given.
    description : str
        What it does.
    example : object, optional
        A value to show in a settings file, if not the default.
    **limits
        Constraints of `pydantic.Field`, such as ``ge=0``.

    Returns
    -------
    pydantic.fields.FieldInfo
    """
    return Field(default, description=description, examples=[default if example is None else example], **limits)


class Cohorts(Section):
    """How customers are grouped by when they came."""

    by: Literal["auto", "none", "month", "quarter", "year"] = setting(
        "auto", "auto, none, month, quarter or year of the first purchase. auto makes a handful of quarters or years."
    )
    min_size: int = setting(750, "The fewest customers in a cohort, where by is auto.", ge=1)
    split_by: Names = setting(
        [], "Columns of the customer table, or of the first purchase, to cross the cohorts with.", ["channel"]
    )
    pool_before: Moment | None = setting(None, "Customers who came before this day form one cohort.", "2020-01-01")
    model: Literal["shared", "separate", "effects", "drift"] = setting(
        "shared",
        "shared: a cohort departs from the whole base's fit as far as the evidence goes. Or separate models; or one "
        "for all cohorts, with effects for each or with a linear drift.",
    )

    @property
    def is_pooled(self) -> bool:
        """Whether one model covers all periods, with a covariate that tells them apart."""
        return self.model in ("effects", "drift")

    @model_validator(mode="after")
    def _cohorts_to_compare(self) -> Self:
        if self.by == "none" and (self.is_pooled or self.pool_before):
            raise ValueError('model and pool_before need cohorts, so by can\'t be "none"')
        return self


class Holdout(Section):
    """How the models are tested."""

    split: Annotated[str | float | None, BeforeValidator(_iso_moment)] = setting(
        None,
        "The last day of training, or periods from the first purchase. "
        "By default the holdout is as long as the horizon, where the data allow.",
        "2024-06-30",
    )
    metric: Literal["rmse", "mae"] = setting("rmse", "rmse or mae: what the model is chosen by.")


Weight = Annotated[float, Field(ge=0)]


class Specification(Section):
    """The covariates of a purchase or subscription model."""

    purchase: str | None = setting(
        None, "Covariates of the purchase rate. With neither formula, the tables' columns go on both.", "gender + sale"
    )
    attrition: str | None = setting(None, "Covariates of the attrition rate.", "gender")
    equal: Names = setting([], "Terms with the same effect on both.", ["gender"])
    penalty: Weight | Annotated[list[Weight], Field(min_length=2, max_length=2)] | Literal["cv"] = setting(
        0.0, 'The weight of the squared effects, a pair for the two rates, or "cv" for cross-validation.'
    )
    correlated: bool = setting(False, "Correlate the two rates, in Pareto/NBD and GGom/NBD.")


class Variant(Specification):
    """One more specification for the benchmark. It takes nothing over from [models]."""

    family: str = setting("pareto_nbd", "The family's name.")
    seasonal: bool = setting(False, "Give the purchase rate the estimated season as a covariate.")
    endogenous: Names = setting([], "Covariates that were aimed at chosen customers, whose effects are corrected.")
    correction: Literal["iv", "control_function", "copula"] = setting("control_function", "Or iv, or copula.")
    instruments: Names = setting([], "Covariates that move those, but have no effect of their own.")
    options: dict[str, Any] = setting({}, "The family's own, as its class takes them.")

    @field_validator("family")
    @classmethod
    def _known_family(cls, family: str) -> str:
        return _known([family], ())[0]


class Models(Specification):
    """The families that compete, and their covariates."""

    families: Annotated[Literal["all"] | list[str], BeforeValidator(_as_list)] = setting(
        "all", '"all", or a list of families, such as ["pareto_nbd", "mbg_cnbd_k", "markov", "blend"].'
    )
    features: Annotated[Literal["auto"] | list[str], BeforeValidator(_auto_or_list)] = setting(
        "auto", 'What the trees learn from: "auto", or a list of columns of the customer table or of the first order.'
    )
    spend: str = setting("auto", "auto lets the families of spend compete. Or recent_spend, gamma_gamma or own_mean.")
    spend_formula: str | None = setting(None, "Static covariates of spend.", "gender")
    spend_includes_first: bool = setting(False, "Learn spend from first purchases too.")
    variants: dict[str, Variant] = setting(
        {}, "More specifications to compete, by name.", {"lean": {"family": "pareto_nbd", "purchase": "sale"}}
    )

    @field_validator("families")
    @classmethod
    def _known_families(cls, families: str | list[str]) -> str | list[str]:
        return families if isinstance(families, str) else _known(families, (GEOMETRIC_MIXTURE, SEASONAL, BLEND))

    @field_validator("spend")
    @classmethod
    def _known_spend(cls, spend: str) -> str:
        if spend != "auto" and spend not in (known := _spend_families()):
            raise ValueError(f"it must be 'auto' or one of {listed(known)}")
        return spend

    @property
    def blends(self) -> bool:
        """Whether the families are blended."""
        return self.families == "all" or BLEND in self.families

    @model_validator(mode="after")
    def _sound_choices(self) -> Self:
        if not (set(self.families) - {BLEND} or self.variants):
            raise ValueError("name at least one family or variant")
        if (
            self.spend_formula
            and self.spend != "auto"
            and "formula" not in _spend_families()[self.spend].option_names()
        ):
            raise ValueError("spend_formula needs gamma_gamma or recent_spend")
        if odd := [name for name in self.variants if not re.fullmatch(r"[A-Za-z][\w-]{0,39}", name, re.ASCII)]:
            raise ValueError(f"the variant {odd[0]!r} needs a name of up to 40 letters, digits, _ and -")
        return self


def _spend_families() -> dict[str, Any]:
    from clv_models.registry import families  # slow to import

    return families("spend")


def _known(names: list[str], further: tuple[str, ...]) -> list[str]:
    """The names, in order of preference."""
    from clv_models.registry import families  # slow to import

    known = [*families("orders"), *families("subscriptions"), *further]
    for name in names:
        if name not in known:
            raise ValueError(f"{name!r} is no family. Did you mean {nearest(name, known)!r}? They are {listed(known)}")
    return [name for name in known if name in names]


class Prediction(Section):
    """What is forecast, and how it is valued."""

    horizon: float | None = setting(None, "Periods to forecast purchases for; by default a year.", 52, gt=0, le=1e6)
    clv_horizon: float | None = setting(None, "Periods that the value covers; by default for life.", 156, gt=0)
    annual_discount_rate: float = setting(0.10, "0.10 is 10% a year. A rate of 0 needs a clv_horizon.", ge=0, le=1)
    margin: float = setting(1.0, "The share of revenue that counts as value.", gt=0, le=1)

    @model_validator(mode="after")
    def _finite_value(self) -> Self:
        if self.annual_discount_rate == 0 and self.clv_horizon is None:
            raise ValueError("with an annual_discount_rate of 0 a value for life can be infinite, so set clv_horizon")
        return self


class Uncertainty(Section):
    """How the intervals are made."""

    samples: int = setting(
        100, "Bootstrap samples. With 0, only purchases and revenue by customer get intervals.", ge=0
    )
    level: float = setting(0.90, "The chance that an interval is meant to hold.", gt=0, lt=1)

    @field_validator("samples")
    @classmethod
    def _more_than_one(cls, samples: int) -> int:
        if samples == 1:
            raise ValueError("one sample gives no interval, so use more, or 0")
        return samples


class Options(Section):
    """Everything that a valuation's numbers depend on, besides the data."""

    seed: int = setting(0, "The same input, settings and seed give the same numbers.", ge=0)
    cohorts: Cohorts = Cohorts()
    holdout: Holdout = Holdout()
    models: Models = Models()
    prediction: Prediction = Prediction()
    uncertainty: Uncertainty = Uncertainty()
    customers_per_task: int = setting(
        1_000_000, "A larger cohort's models learn from so many of its customers, and score them all in parts.", ge=500
    )
    start: Moment | None = setting(None, "Fit to recent data only: the purchases from this day on.", "2022-01-01")
    time_unit: str = "week"
    extend: str | None = None
    records_start: Moment | None = None
    signup: str | None = None
    """The customer table's column of sign-up dates, which is then no covariate."""

    @property
    def horizon(self) -> float:
        """The number of time units to forecast."""
        return self.prediction.horizon or self.clock.units_a_year

    @property
    def clock(self) -> "Clock":
        """That of the time unit."""
        from clv_models.customers.clock import Clock  # slow to import

        return Clock(self.time_unit)

    @property
    def horizon_in_days(self) -> float:
        """It may end within a day."""
        return round(self.horizon * self.clock.days, 6)

    @property
    def discount_rate(self) -> float:
        """The continuous rate for one time unit."""
        return self.clock.discount_rate(self.prediction.annual_discount_rate)


_SECTIONS: dict[str, type[Section]] = {
    "cohorts": Cohorts,
    "holdout": Holdout,
    "models": Models,
    "prediction": Prediction,
    "uncertainty": Uncertainty,
}
_OUTSIDE_SECTIONS = ("seed", "customers_per_task", "start")


def options_from_keywords(keywords: Mapping[str, Any]) -> Options:
    """Each keyword is a setting's own name, such as `horizon`, or a section's name with a dict of its settings."""
    section_of = {name: section for section, kind in _SECTIONS.items() for name in kind.model_fields}
    values: dict[str, Any] = {section: {} for section in _SECTIONS}
    for name, value in _as_plain_data(keywords).items():
        if name in _OUTSIDE_SECTIONS:
            values[name] = value
        elif name in section_of:
            values[section_of[name]][name] = value
        elif name in _SECTIONS and isinstance(value, dict):
            values[name] |= value
        elif name == "cohorts":
            values[name]["by"] = value
        elif name in _SECTIONS:
            raise InputError(f"{name} takes a dict of settings, not {value!r}.", code="bad_argument", argument=name)
        else:
            known = [*section_of, *_SECTIONS, *_OUTSIDE_SECTIONS]
            message = f"There is no option {name!r}. Did you mean {nearest(name, known)!r}?"
            raise InputError(message, code="bad_argument", argument=name)
    try:
        return Options.model_validate(values)
    except ValidationError as error:
        first = error.errors()[0]
        name = ".".join(map(str, first["loc"][:2]))
        reason = first["msg"].removeprefix("Value error, ")
        raise InputError(f"{name}: {reason}.", code="bad_argument", argument=name) from None


def _as_plain_data(value: Any) -> Any:
    """The sections are strict about types, but in Python a tuple or a NumPy number is no mistake."""
    if isinstance(value, Section):
        return value.model_dump(exclude_unset=True)
    if isinstance(value, Mapping):
        return {name: _as_plain_data(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [_as_plain_data(each) for each in value]
    return value.tolist() if hasattr(value, "tolist") else value
