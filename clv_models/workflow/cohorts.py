"""Group customers by when they came, and decide which cohorts can stand on their own."""

import hashlib
import math
import re
from dataclasses import dataclass, replace

import pandas as pd

from clv_models.errors import InputError
from clv_models.notes import Note
from clv_models.workflow.arrivals import cohort_names
from clv_models.workflow.business.kinds import BUSINESSES
from clv_models.workflow.business.protocol import Business
from clv_models.workflow.candidates import COHORT_VARIABLES, SEGMENT_VARIABLE
from clv_models.workflow.dataset import PERIOD, SEGMENT, Dataset
from clv_models.workflow.options import Options
from clv_models.workflow.plan import WHOLE, Cohort, Period, Plan, Window
from clv_models.workflow.windows import FEWEST_REPEAT_BUYERS, backtest_windows

_LARGE_COHORT = 500
# More segments than these share one effect in a fit to the whole base.
_MOST_SEGMENT_EFFECTS = 12


@dataclass(frozen=True)
class Grouping:
    """The cohorts, and who is in them.

    Parameters
    ----------
    plan : Plan
        The cohorts.
    keys : Series
        By customer id, the key of their cohort.
    dataset : Dataset
        The data, with any covariates that tell pooled periods apart.
    """

    plan: Plan
    keys: pd.Series
    dataset: Dataset


@dataclass(frozen=True)
class _Group:
    name: str
    segment: str
    arrivals: pd.Series
    second_events: pd.Series
    """The first repeat purchases, or the days on which subscribers first left. It is those that a model learns from."""
    age: pd.Timedelta


@dataclass(frozen=True)
class _Groups:
    """Groups that are judged beside each other."""

    all: list[_Group]
    business: Business
    dataset: Dataset

    @classmethod
    def of(cls, customers: pd.DataFrame, dataset: Dataset) -> "_Groups":
        groups = [
            _Group(
                name,
                rows[SEGMENT].iloc[0],
                rows["first"],
                rows["second"].dropna(),
                dataset.end - rows["first"].median(),
            )
            for name, rows in customers.reset_index(drop=True).groupby("cohort")  # pandas would hash every id
        ]
        return cls(groups, BUSINESSES[dataset.kind], dataset)

    def is_young(self, group: _Group) -> bool:
        return group.age < self.business.youngest_to_fit(max(each.age for each in self.all), self.dataset)

    def that_can_fit(self, however_young: bool = False) -> list[_Group]:
        """In a large cohort, few repeat buyers are a finding, and no lack of data."""
        youngest = self.business.youngest_to_fit(max(each.age for each in self.all), self.dataset)
        return [
            group
            for group in self.all
            if (however_young or group.age >= youngest)
            and len(group.second_events) >= (1 if len(group.arrivals) >= _LARGE_COHORT else FEWEST_REPEAT_BUYERS)
        ]


def form_cohorts(arrivals: pd.DataFrame, dataset: Dataset, options: Options) -> Grouping:
    """Group the customers into cohorts, and say for each whether it is tested and fitted, or borrows.

    Parameters
    ----------
    arrivals : DataFrame
        From `arrivals_of`.
    dataset : Dataset
        The rows of orders aren't used, so they may be left out. Those of subscriptions are.
    options : Options
        Their ``cohorts`` and ``holdout`` apply.

    Returns
    -------
    Grouping

    Notes
    -----
    By default, cohorts are the quarters of first purchases, or the years if there are more than six quarters.
    Neighbours are merged until each has ``min_size`` customers, and the oldest until there are at most six. A cohort is
    named after its first period, and keeps that name as the data grow, except once, when quarters give way to years.
    The youngest splits once it has customers for two, and late rows can move the later boundaries.

    - A cohort with under 30 repeat buyers (or none, if it has 500 customers) takes the whole base's fits.
    - One with under 30 repeat buyers before each of the splits is fitted but not tested, and follows the backtest.
    - One is *young* if its median age is below both 26 weeks and half of the oldest cohort's. It departs from the whole
      base by 30% at most, and where models are separate, it takes the whole base's fits.
    - If no cohort can be fitted alone, all customers form one.

    A cohort of subscribers needs 30 leavers for fits of its own. It is young until its age is a year and four billing
    periods, or three quarters of the oldest cohort's. On any plan but the commonest, young cohorts join an older one,
    and a cohort that has seen two renewals gives its own fits 90% of the forecast.
    """
    customers, warnings = arrivals.assign(cohort=cohort_names(arrivals, options)), []
    groups, is_pooled = _Groups.of(customers, dataset), options.cohorts.is_pooled
    if not is_pooled and len(groups.all) > 1 and not groups.that_can_fit():
        # It is named by its first period, so that it keeps the name when the data allow more cohorts.
        customers["cohort"], customers[SEGMENT] = groups.all[0].name.partition(" / ")[0], ""
        groups, lacking = _Groups.of(customers, dataset), groups.business.informative_customers
        text = f"No cohort has enough {lacking} for a model of its own, so all customers form one."
        warnings.append(Note("one_cohort", text))
    if not is_pooled and _join_young_on_rarer_plans(customers, groups):
        groups = _Groups.of(customers, dataset)
    periods, levels = [_period(group, groups, options) for group in groups.all], _segment_levels(customers)
    for period in periods if levels else []:
        period.covariates[SEGMENT_VARIABLE] = levels[period.segment]
    if is_pooled or levels:
        dataset = _with_period_covariates(dataset, customers, periods)
    if is_pooled:
        customers["cohort"] = ("all / " + customers[SEGMENT]).str.removesuffix(" / ")
        groups = _Groups.of(customers, dataset)

    windows = backtest_windows(arrivals, dataset.end, options)
    cohorts = _cohorts(groups, windows, options)
    for cohort in cohorts:
        kinds = {str(each.covariates) for each in periods if each.key == cohort.key}
        cohort.term = COHORT_VARIABLES[options.cohorts.model] if len(kinds) > 1 else None
    plan = Plan(
        cohorts=cohorts,
        periods=periods,
        windows=windows,
        whole_term=SEGMENT_VARIABLE if levels else cohorts[0].term,
        warnings=warnings,
        remarks=_sampling_remarks(cohorts, options),
    )
    return Grouping(plan, customers["cohort"].astype("category").cat.rename_categories(_key), dataset)


def _join_young_on_rarer_plans(customers: pd.DataFrame, groups: _Groups) -> bool:
    """Those that can't stand on their own join the nearest cohort of their segment that can. Says if any did."""
    rarer, able = groups.business.on_rarer_plans(customers["cohort"], groups.dataset), groups.that_can_fit()
    joined = {}
    for group in (each for each in groups.all if each.name in rarer):
        peers = [each for each in able if each.segment == group.segment and each.name in rarer]
        if peers and (source := _nearest(group, peers)) is not group:
            joined[group.name] = source.name
    customers["cohort"] = customers["cohort"].replace(joined)
    return bool(joined)


def _segment_levels(customers: pd.DataFrame) -> dict[str, str]:
    """For each segment, the one whose effect it gets in a fit to the whole base. Empty if they can't be told apart.

    A segment with too few repeat buyers for an effect of its own gets the largest one's.
    """
    informative = customers["second"].notna().groupby(customers[SEGMENT].to_numpy()).sum()
    own = informative[informative >= FEWEST_REPEAT_BUYERS].nlargest(_MOST_SEGMENT_EFFECTS).index
    return {segment: segment if segment in own else own[0] for segment in informative.index} if len(own) > 1 else {}


def _sampling_remarks(cohorts: list[Cohort], options: Options) -> list[Note]:
    if not (large := [each.name for each in cohorts if each.parts > 1 and each.fits_itself]):
        return []
    text = (
        f"The models of {', '.join(large)} learn from {options.customers_per_task:,} of the cohort's customers, drawn "
        "at random, and score all."
    )
    return [Note("learned_from_sample", text, cohorts=large)]


def _with_period_covariates(dataset: Dataset, customers: pd.DataFrame, periods: list[Period]) -> Dataset:
    known = pd.DataFrame([each.covariates | {PERIOD: each.name} for each in periods], [each.name for each in periods])
    known = known.loc[customers["cohort"]].set_axis(customers.index.rename("customer_id"))
    if dataset.members is None:
        return replace(dataset, members=known)
    if (taken := dataset.members.columns.intersection(known.columns)).size:
        raise InputError(
            f"The cohorts add the covariate {taken[0]!r}, but the data have one of that name. Rename it.",
            code="covariate_name_taken",
            covariate=taken[0],
        )
    return replace(dataset, members=dataset.members.join(known))


def _period(group: _Group, groups: _Groups, options: Options) -> Period:
    first_arrival = group.arrivals.min().isoformat()
    period = Period(name=group.name, segment=group.segment, first_arrival=first_arrival, key=_key(group.name))
    if not options.cohorts.is_pooled:
        return period
    period.key = _key(f"all / {group.segment}".removesuffix(" / "))
    peers = replace(groups, all=[other for other in groups.all if other.segment == group.segment])
    if options.cohorts.model == "effects":  # one that is too young for an effect of its own shares an older one's
        period.covariates = {"cohort": _nearest(group, peers.that_can_fit() or peers.all[:1]).name}
    else:
        years = (group.arrivals.median() - min(each.arrivals.min() for each in peers.all)) / pd.Timedelta(days=365)
        period.covariates = {"acquired": years}
    return period


def _cohorts(groups: _Groups, windows: list[Window], options: Options) -> list[Cohort]:
    """A cohort is tested from the first of the backtest's dates that leaves it enough, and that runs to the end."""
    # Where cohorts share, a young one's own fits do no harm, as they count only as far as they prove themselves.
    is_shared = options.models.blends and options.cohorts.model == "shared"
    fitted = {group.name for group in groups.that_can_fit(however_young=is_shared) or groups.all}
    splits = [each.split for each in windows if pd.Timestamp(each.end) >= groups.dataset.end.normalize()]
    if options.holdout.split is not None:
        splits = splits[:1]
    fewest, cohorts = FEWEST_REPEAT_BUYERS if len(groups.all) > 1 else 1, []
    for group in groups.all:
        key, possible = _key(group.name), splits if group.name in fitted else []
        split = next((each for each in possible if (group.second_events <= each).sum() >= fewest), None)
        if group.name not in fitted:
            cause = "Too young" if groups.is_young(group) else f"Too few {groups.business.informative_customers}"
            note = f"{cause} to fit: borrows the whole base's model."
        elif not windows:
            note = "Too little data for a holdout test: the model is untested."
        else:
            note = "" if split else "Too young to test alone: follows the whole base's backtest."
        cohorts.append(
            Cohort(
                name=group.name,
                key=key,
                segment=group.segment,
                customers=len(group.arrivals),
                first_arrival=f"{group.arrivals.min():%Y-%m-%d}",
                last_arrival=f"{group.arrivals.max():%Y-%m-%d}",
                split=split,
                choice_from=key if split else WHOLE if windows else None,
                parameters_from=key if group.name in fitted else WHOLE,
                note=note,
                is_young=groups.is_young(group),
                parts=math.ceil(len(group.arrivals) / options.customers_per_task),
            )
        )
    return cohorts


def _nearest(group: _Group, candidates: list[_Group]) -> _Group:
    """Itself, or else the nearest older one, first within its segment; a younger one only if there is no older."""
    return min(
        candidates,
        key=lambda other: (
            other is not group,
            other.segment != group.segment,
            other.age < group.age,
            abs(other.age - group.age),
        ),
    )


def _key(name: str) -> str:
    """A segment is users' text, so its key is a safe slug, with a hash that keeps unlike names apart."""
    if " / " not in name:
        return name
    return f"{re.sub(r'[^A-Za-z0-9-]+', '_', name)[:60].strip('_')}_{hashlib.sha256(name.encode()).hexdigest()[:6]}"
