"""The specifications that compete in the benchmark."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from clv_models.covariates.endogeneity import Endogenous
from clv_models.covariates.formula import as_text, terms_of, variables_of
from clv_models.covariates.recipe import PROCESSES
from clv_models.covariates.season import Season
from clv_models.customers.base import CustomerBase
from clv_models.errors import InputError
from clv_models.evaluation.benchmark import BASELINE
from clv_models.purchases.model import PurchaseModel
from clv_models.registry import families
from clv_models.spend.model import SpendModel
from clv_models.wording import listed
from clv_models.workflow.dataset import Kind
from clv_models.workflow.options import BLEND, GEOMETRIC_MIXTURE, SEASONAL, Options, Specification, Variant
from clv_models.workflow.result import Result
from clv_models.workflow.results import SPEND, WHOLE_BASE

# The covariate that a pooled model gets, by `cohorts.model`.
COHORT_VARIABLES = {"effects": "cohort", "drift": "acquired"}
# The covariate by which a fit to the whole base tells the segments of `cohorts.split_by` apart.
SEGMENT_VARIABLE = "cohort_split"
_OF_COHORTS = (*COHORT_VARIABLES.values(), SEGMENT_VARIABLE)
_PLAIN = "_plain"
# Beside the families, the names that each kind of business knows.
_FURTHER_NAMES: dict[Kind, list[str]] = {"orders": [SEASONAL, BLEND], "subscriptions": [GEOMETRIC_MIXTURE]}

Columns = Mapping[str, list[str]]


class Candidate(Result):
    """A family with its options, under the name that it has in the benchmark."""

    name: str
    title: str
    variant: Variant
    note: str = ""
    skipped: str = ""
    """Why it isn't tried, if it isn't."""
    features: list[str] | None = None
    """The columns that it is offered, if its family takes features."""

    @property
    def group(self) -> str:
        """The name under which it is fitted: its family's, or that of the seasonal models."""
        return SEASONAL if self.variant.seasonal else self.variant.family

    @property
    def adds_only_season(self) -> bool:
        """Whether it is the default family with a season, which in a blend every member follows anyway."""
        return self.variant.seasonal and self.name == self.group

    @property
    def variables(self) -> set[str]:
        """The covariates that it needs."""
        return variables_of(self.variant.purchase, self.variant.attrition) | set(self.variant.instruments)

    @property
    def family(self) -> type[PurchaseModel]:
        """Its class."""
        return (families("orders") | families("subscriptions"))[self.variant.family]

    def seeing_cohorts(self, columns: Collection[str]) -> "Candidate":
        """Offer it those of a base's covariates that tell the cohorts apart, too.

        Parameters
        ----------
        columns : collection of str
            The base's static covariates.

        Returns
        -------
        Candidate
        """
        if self.features is None:
            return self
        added = [name for name in columns if name in _OF_COHORTS and name not in self.features]
        return self.model_copy(update={"features": [*self.features, *added]})

    def model(
        self, season: Season | None = None, cohort_term: str | None = None, seed: int = 0, horizon: float | None = None
    ) -> PurchaseModel:
        """Make the model to fit.

        Parameters
        ----------
        season : Season, optional
            For a seasonal candidate.
        cohort_term : str, optional
            The covariate that tells apart the periods of a pooled cohort.
        seed : int
            For a family that draws at random.
        horizon : float, optional
            For a family that learns to forecast a given time ahead.

        Returns
        -------
        PurchaseModel
        """
        variant, family = self.variant, self.family
        options: dict[str, Any] = variant.model_dump(include={*PROCESSES, "equal", "penalty", "correlated"})
        if cohort_term and not self.name.endswith(_PLAIN):
            for process in family.tags.processes:
                options[process] = f"{options[process]} + {cohort_term}" if options[process] else cohort_term
        options["endogenous"] = [
            Endogenous(each, variant.correction, variant.instruments) for each in variant.endogenous
        ]
        options = {name: value for name, value in options.items() if value}
        options |= ({} if self.features is None else {"features": self.features}) | variant.options
        known, wanted = family.option_names(), [*options, "season"] if variant.seasonal else list(options)
        if unknown := [name for name in wanted if name not in known]:
            raise InputError(
                f"models.variants.{self.name}: {family.title} can't take {unknown[0]!r}. "
                f"Its options are {listed(known)}.",
                code="bad_variant",
            )
        given = {
            name: value for name, value in {"season": season, "seed": seed, "horizon": horizon}.items() if name in known
        }
        return family(**{**family.tags.screening, **given, **options})


class Candidates(Result):
    """All that compete, with the default first."""

    all: list[Candidate]

    def named(self, name: str) -> Candidate:
        """Find a candidate.

        Parameters
        ----------
        name : str
            Its name in the benchmark.

        Returns
        -------
        Candidate
        """
        return next(each for each in self.all if each.name == name)


def suited_to(base: CustomerBase, candidates: Sequence[Candidate], names: Collection[str]) -> set[str]:
    """Of the families tested on the early data, those that can be refitted to all of it.

    BG/BB, for one, suits a log only until two purchases share a period.
    """
    return {each.name for each in candidates if each.name in names and not each.model().obstacle(base)}


def spend_model(name: str, options: Options, **changes: Any) -> SpendModel:
    models = options.models
    wanted = {"include_first": models.spend_includes_first, "formula": models.spend_formula} | changes
    return families("spend")[name](**{option: value for option, value in wanted.items() if value})


def spend_models(options: Options) -> list[SpendModel]:
    """The families of spend that compete, with the default first."""
    models, known = options.models, families("spend")
    if models.spend != "auto":
        return [spend_model(models.spend, options)]
    able = [name for name, family in known.items() if not models.spend_formula or "formula" in family.option_names()]
    return [spend_model(name, options) for name in sorted(able, key=lambda name: not known[name].tags.is_default)]


def list_candidates(
    options: Options, tables: Columns, kind: Kind = "orders", customers: int = 0, features: Sequence[str] = ()
) -> Candidates:
    """List the models that compete.

    Parameters
    ----------
    options : Options
        Their ``models`` say which.
    tables : mapping
        The columns of each table beside the orders. With no formula, they all become covariates.
    kind : {"orders", "subscriptions"}
        The kind of business.
    customers : int
        The size of the base. Slow families are skipped on a large one, unless they are named.
    features : sequence of str
        The columns for the families that have the option ``features``.

    Returns
    -------
    Candidates
    """
    models, shared = options.models, _shared_specification(options, tables)
    suitable = [*families(kind), *_FURTHER_NAMES[kind]]
    names = suitable if models.families == "all" else models.families
    _refuse_unsuitable(options, shared, kind, [*names, *(each.family for each in models.variants.values())], suitable)
    varying = {name for table in ("calendar", "panel") for name in tables.get(table, [])}
    candidates = [_named(name, shared, varying) for name in names if name != BLEND]
    if models.families == "all":
        for each in candidates:
            if (most := each.family.tags.most_customers) is not None and customers > most:
                each.skipped = f"It is slow to score over {most:,} customers. To try it, name it in models.families."
    candidates += [Candidate(name=name, title=name, variant=variant) for name, variant in models.variants.items()]
    default = candidates[0].family
    is_pooled = options.cohorts.is_pooled and default.tags.processes
    if is_pooled or any(each.variables for each in candidates):
        plain = Variant(family=default.name)
        candidates.append(Candidate(name=default.name + _PLAIN, title=f"{default.title}, no covariates", variant=plain))
    for each in candidates:
        if "features" in each.family.option_names():
            each.features = list(features)
    return Candidates(all=candidates)


def takes_features(options: Options, kind: Kind = "orders") -> bool:
    """Say whether any family that competes has the option ``features``.

    Parameters
    ----------
    options : Options
        Their ``models`` say which compete.
    kind : {"orders", "subscriptions"}
        The kind of business.

    Returns
    -------
    bool

    Notes
    -----
    With ``features="auto"``, they are offered every column but these:

    - Those named like what is updated after the first order, such as ``status``, ``loyalty_tier``, ``segment``,
      ``total_spent``, ``orders_count``, ``last_store`` or ``tags``.
    - Personal details, such as ``name``, ``email``, ``phone`` or ``address1``.
    - In the customer table, constants and text with over 200 values.
    - In the orders, those with a role in the reading: the id, date, money, currency, order id, status, ``data.keep``
      and ``data.drop``.
    - In the orders, all but text with 2 to 30 values in the first 500 rows. Of more than five, those with fewest values
      stay.

    An automatic feature never gets an input refused, and ``clv check`` doesn't read them. A missing value is a category
    of its own, or a number below all others. Where another log lacks a feature, it counts as a value that the trees
    never saw, and scoring warns.
    """
    models, known = options.models, families(kind)
    names = [*(known if models.families == "all" else models.families), *(v.family for v in models.variants.values())]
    return any("features" in known[name].option_names() for name in names if name in known)


def reserved_columns(options: Options) -> set[str]:
    """Find the names that mean something else in a valuation, and so are never features by themselves.

    Parameters
    ----------
    options : Options
        They name the sign-up date and the cohorts' segments.

    Returns
    -------
    set of str
    """
    return {"", "customer_id", "start", options.signup or "", *options.cohorts.split_by, *_OF_COHORTS}


def _refuse_unsuitable(
    options: Options, shared: Specification, kind: Kind, names: list[str], suitable: list[str]
) -> None:
    models = options.models
    if odd := [name for name in names if name not in suitable]:
        raise InputError(
            f"The input holds {kind}, which {odd[0]} is not for. "
            f"Set models.families, or a variant's family, to {listed(suitable, len(suitable))}.",
            code="unsuitable_family",
            family=odd[0],
        )
    buys_at_will = any("purchase" in family.tags.processes for family in families(kind).values())
    if not buys_at_will and (models.purchase or models.spend_formula):
        raise InputError(
            "A contract fixes the payments and the price, so only models.attrition takes covariates.",
            code="bad_formula",
        )
    if (shared.equal or shared.penalty) and not (shared.purchase or shared.attrition):
        raise InputError(
            "models.equal and models.penalty act on covariates. Set models.purchase or models.attrition.",
            code="bad_formula",
        )
    reserved = {BASELINE, BLEND, WHOLE_BASE, SPEND, SEASONAL, GEOMETRIC_MIXTURE}
    reserved |= {name for each in ("orders", "subscriptions", "spend") for name in families(each)}
    if taken := [name for name in models.variants if name.lower() in reserved or name.endswith(_PLAIN)]:
        raise InputError(f"models.variants.{taken[0]}: that name is reserved. Choose another.", code="bad_variant")


def variables_named(options: Options, tables: Columns) -> set[str]:
    """Find the covariates that any of the models needs.

    Parameters
    ----------
    options : Options
        Their ``models`` hold the formulas.
    tables : mapping
        The columns of each table beside the orders.

    Returns
    -------
    set of str
    """
    models = options.models
    specifications: list[Specification] = list(models.variants.values())
    if models.families:
        specifications.append(_shared_specification(options, tables))
    formulas = [getattr(each, process) for each in specifications for process in PROCESSES]
    return variables_of(models.spend_formula, *formulas).union(*(each.instruments for each in models.variants.values()))


def _shared_specification(options: Options, tables: Columns) -> Specification:
    models = options.models
    shared = Specification(**models.model_dump(include=set(Specification.model_fields)))
    if models.purchase is None and models.attrition is None and (formula := _all_columns(options, tables)):
        return shared.model_copy(update=dict.fromkeys(PROCESSES, formula))
    return shared


def _all_columns(options: Options, tables: Columns) -> str:
    """A formula of the tables' columns that have no other role."""
    instruments = [name for variant in options.models.variants.values() for name in variant.instruments]
    other_roles = {options.signup, *options.cohorts.split_by, *instruments}
    names = [name for table, columns in tables.items() if table != "price_index" for name in columns]
    return " + ".join(f"`{name}`" for name in names if name not in other_roles)


def _named(name: str, shared: Specification, varying: Collection[str]) -> Candidate:
    """A family, or one of the names that stand for a family with an option set."""
    known = families("orders") | families("subscriptions")
    if name == SEASONAL:
        family, own = known["pareto_nbd"], dict[str, Any](seasonal=True)
        title = f"{family.title}, seasonal"
    elif name == GEOMETRIC_MIXTURE:
        family, own, title = known["geometric"], {"options": {"segments": 2}}, "Two geometric segments"
    else:
        family, own = known[name], {}
        title = family.title
    taken, notes = _as_far_as_taken(
        family, shared, varying, takes_varying=family.tags.takes_varying and name != SEASONAL
    )
    return Candidate(name=name, title=title, variant=Variant(family=family.name, **taken, **own), note=" ".join(notes))


def _as_far_as_taken(
    family: type[PurchaseModel], shared: Specification, varying: Collection[str], takes_varying: bool
) -> tuple[dict[str, Any], list[str]]:
    """As much of the shared specification as the family can take, and a sentence on each part that it can't."""
    options, known, notes = shared.model_dump(), family.option_names(), []
    if not family.tags.processes:
        if shared.purchase or shared.attrition:
            notes.append("Without covariates.")
    elif not takes_varying:
        options |= {process: _without(options[process], varying) for process in PROCESSES}
        if dropped := set(varying) & variables_of(shared.purchase, shared.attrition):
            named = re.compile("|".join(rf"\b{re.escape(each)}\b" for each in dropped))
            options["equal"] = [term for term in shared.equal if not named.search(term)]
            notes.append(f"Without the time-varying {', '.join(sorted(dropped))}.")
    for process in set(PROCESSES) - set(family.tags.processes):
        options |= {process: None, "equal": []}
    if not (options["purchase"] or options["attrition"]):
        options |= {"penalty": 0.0, "equal": []}
    elif "penalty" not in known and (options["penalty"] or options["equal"]):
        options |= {"penalty": 0.0, "equal": []}
        notes.append("Without equal effects or a penalty.")
    if shared.correlated and "correlated" not in known:
        options["correlated"] = False
        notes.append("Without the correlation.")
    return options, notes


def _without(formula: str | None, variables: Collection[str]) -> str | None:
    if not formula:
        return formula
    return " + ".join(as_text(term) for term, used in terms_of(formula).items() if used.isdisjoint(variables)) or None
