"""Asset checks. Each looks at every cohort that has a result, so a rerun of one doesn't hide another's failure."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import dagster as dg

from clv_models.workflow import SKIPPED, Attempt
from clv_pipeline.platform.refresh import Refresh

KKT = "kkt"


@dataclass(frozen=True)
class Check:
    name: str
    description: str
    problems: Callable[[Refresh], Iterable[str]]
    blocking: bool = True

    def spec(self, asset: dg.AssetKey) -> dg.AssetCheckSpec:
        return dg.AssetCheckSpec(self.name, asset=asset, description=self.description, blocking=self.blocking)

    def result(self, refresh: Refresh) -> dg.AssetCheckResult:
        problems = list(self.problems(refresh))
        return dg.AssetCheckResult(
            check_name=self.name,
            passed=not problems,
            severity=dg.AssetCheckSeverity.ERROR if self.blocking else dg.AssetCheckSeverity.WARN,
            description="; ".join(problems) or None,
            metadata={"problems": len(problems)},
        )


def kkt(attempts_of: Callable[[Refresh, str], Iterable[Attempt]]) -> Check:
    """`attempts_of` takes a cohort's key. A boundary fit is ordinary, and its predictions hold, so this only warns."""

    def problems(refresh: Refresh) -> list[str]:
        return [
            f"{cohort.name}, {attempt.model}: {attempt.reason}"
            for cohort in refresh.plan.cohorts
            for attempt in attempts_of(refresh, cohort.key)
            if attempt.status != SKIPPED and not (attempt.is_ok and attempt.fit.kkt2 is not False)
        ]

    description = "The gradient is zero and the maximum is a clear one, or a sampler's chains agree."
    return Check(KKT, description, problems, blocking=False)
