"""Asset checks. Each looks at every cohort that has a result, so a rerun of one doesn't hide another's failure."""

from collections.abc import Callable
from dataclasses import dataclass

import dagster as dg

from clv_pipeline.resources.storage import Refresh
from clv_pipeline.stages.fitting import SKIPPED


@dataclass(frozen=True)
class Check:
    name: str
    description: str
    problems: Callable[[Refresh], list[str]]
    blocking: bool = True

    def spec(self, asset: str) -> dg.AssetCheckSpec:
        return dg.AssetCheckSpec(self.name, asset=asset, description=self.description, blocking=self.blocking)

    def result(self, refresh: Refresh) -> dg.AssetCheckResult:
        problems = self.problems(refresh)
        return dg.AssetCheckResult(
            check_name=self.name,
            passed=not problems,
            severity=dg.AssetCheckSeverity.ERROR if self.blocking else dg.AssetCheckSeverity.WARN,
            description="; ".join(problems) or None,
            metadata={"problems": len(problems)},
        )


def kkt(names: Callable[[Refresh], list[str]]) -> Check:
    """A boundary fit is ordinary, and its predictions hold, so this one only warns."""

    def problems(refresh: Refresh) -> list[str]:
        folders = {cohort.name: refresh.of(cohort.key) for cohort in refresh.plan.cohorts}
        attempts = [
            (cohort, each.attempt(name))
            for cohort, each in folders.items()
            for name in names(refresh)
            if each.has(name)
        ]
        return [
            f"{cohort}, {attempt.model}: {attempt.reason}"
            for cohort, attempt in attempts
            if attempt.status != SKIPPED
            and not (attempt.fit and attempt.fit.converged and attempt.fit.kkt2 is not False)
        ]

    return Check(
        "kkt",
        "The gradient is zero and the maximum is a clear one, or a sampler's chains agree.",
        problems,
        blocking=False,
    )


def _in_each_cohort(kind: str) -> Callable[[Refresh], list[str]]:
    return lambda refresh: [
        f"{cohort.name}: {problem}"
        for cohort in refresh.plan.cohorts
        if (folder := refresh.of(cohort.key)).has("valued")
        for problem in folder.get("valued")[kind]
    ]


def _rows_lost(refresh: Refresh) -> list[str]:
    read, found = refresh.input["summary"]["rows_read"], refresh.get("inspection")["rows"]
    return [] if read == found else [f"{read:,} rows were read, but {found:,} were kept or set aside"]


SCHEMA = Check("schema", "The orders satisfy their pandera schema.", lambda each: each.get("inspection")["violations"])
ROWS = Check("rows_accounted_for", "Every row that was read is either used or set aside with a reason.", _rows_lost)
NOT_SHRUNK = Check(
    "not_shrunk",
    "The input has lost no more than refresh.max_shrink of its rows, customers, purchases or revenue.",
    lambda each: each.get("lineage")["shrunk"],
)
MONEY = Check("money_conserved", "The customers' revenue adds up to the orders'.", _in_each_cohort("money_lost"))
VALUED = Check(
    "every_customer_valued",
    "Each customer has one row, with figures that are finite and not negative.",
    _in_each_cohort("unvalued"),
)
NO_DRIFT = Check(
    "no_drift",
    "The input, the customers' behaviour and the models are much as the previous results would have them.",
    lambda each: each.get("changes")["warnings"],
    blocking=False,
)
