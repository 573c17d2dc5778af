"""The pipeline's own typed results, which several steps read. Those of the statistics are the library's."""

from typing import Any

from pydantic import Field

from clv_models import Note
from clv_models.workflow import Result, StoredNote
from clv_pipeline.config import Settings


class Intake(Result):
    """One reading of the input."""

    settings: Settings
    """As they were then, with what the data settle."""
    summary: dict[str, Any]
    """What `clv check --json` prints."""
    warnings: list[StoredNote] = Field(
        default_factory=lambda known: [Note.from_dict(each) for each in known["summary"]["warnings"]]
    )
    """The summary's warnings, with their codes and fields. An older workspace has only their texts."""
    hash: str
    parts: int
    """Of the log."""
    end: str
    files: list[str]
    fingerprint: str
    """Of the input, the settings and the code."""
    stamps: str
    """Of the files' sizes and times."""


class Lineage(Result):
    """The earlier results of the same business."""

    series: str
    earlier: list[str] = []
    """Their snapshots, the oldest first."""
    shrunk: list[str] = []
    """Why the input is refused, if it has lost too much."""
    warnings: list[StoredNote] = []

    @property
    def refusal(self) -> str:
        return (
            f"The input has shrunk since the results {self.earlier[-1]}: {'; '.join(self.shrunk)}. Nothing was "
            "published. Check that the export is complete. If it is right, run once with --allow-shrink, or raise "
            "refresh.max_shrink."
        )


class Audit(Result):
    """What is wrong with a part's values, beside the orders that they came from."""

    unvalued: list[str]
    money_lost: list[str]


class Changes(Result):
    """This refresh beside the earlier ones."""

    moved: dict[str, Any] | None = None
    """The steps from the previous total to this one."""
    scores: list[dict[str, Any]] = []
    """Of the earlier forecasts."""
    warnings: list[StoredNote] = []


class MlflowRun(Result):
    """The run that records a refresh or one of its fits. It has no id where MLflow failed."""

    id: str | None


class MlflowProblem(Result):
    warning: StoredNote


class Timings(Result):
    """By asset, the seconds for which it held up the refresh. Its tasks may have begun during earlier ones."""

    seconds: dict[str, float] = {}


class Published(Result):
    snapshot: str
