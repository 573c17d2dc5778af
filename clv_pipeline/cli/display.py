"""What the commands print. Users' text goes through `print`, so that Rich never reads it as markup."""

import os
import shutil
import sys
import textwrap
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

from clv_pipeline.business import BUSINESSES
from clv_pipeline.config import Settings, is_in_database
from clv_pipeline.errors import counted
from clv_pipeline.ingest.files import name_of
from clv_pipeline.ingest.layouts import TITLES
from clv_pipeline.outputs.wording import amount, expected_count, money, percent, span
from clv_pipeline.platform import progress
from clv_pipeline.platform.request import Request
from clv_pipeline.platform.workspace import Workspace

_LABEL_WIDTH = 11


def show_input(request: Request, settings: Settings, summary: dict[str, Any]) -> None:
    set_aside = ", ".join(f"{rows:,} ({reason})" for reason, rows in summary["rows_set_aside"].items())
    revenue = "no amounts" if summary["revenue"] is None else f"revenue {summary['revenue']:,.2f}"
    path = str(settings.data.transactions)
    _line("Input", f"{name_of(path)} at {settings.data.database}" if is_in_database(path) else _short(Path(path)))
    if request.config is not None:
        _line("Settings", _short(Path(request.folder, request.config)))
    if summary["layout"]:
        _line("Layout", TITLES[summary["layout"]])
    show_columns(summary["columns"])
    _paragraphs("Note", summary["notes"])
    if summary["formulas"]:
        _line("Covariates", "; ".join(f"{process}: {formula}" for process, formula in summary["formulas"].items()))
    if summary.get("features"):
        _line("Features", ", ".join(summary["features"]))
    files = f" from {summary['files_read']:,} files" if summary["files_read"] > 1 else ""
    _line(
        "Rows",
        f"{summary['rows_read']:,} read{files}, " + (f"set aside: {set_aside}" if set_aside else "none set aside"),
    )
    _show_money(summary)
    customers = counted(summary["customers"], "customer")
    active = f" ({summary['active']:,} active)" if "active" in summary else ""
    _line(
        "Found",
        f"{customers}{active}, {counted(summary['purchases'], _noun(summary))}, {revenue}",
    )
    _line("Period", f"{summary['first_date']} to {summary['as_of']}")


def _show_money(summary: dict[str, Any]) -> None:
    """From the file's gross sum to the revenue, where the two differ."""
    if len(steps := summary["gross_to_revenue"]) < 2:
        return
    lines = [(f"{steps[0]['money']:,.2f}", steps[0]["what"])]
    lines += [(f"{each['money']:+,.2f}", each["what"]) for each in steps[1:]]
    lines.append((f"= {summary['revenue']:,.2f}", "revenue"))
    width = max(len(figure) for figure, _ in lines)
    for number, (figure, what) in enumerate(lines):
        _line("" if number else "Money", f"{figure:>{width}}  {what}")


def show_columns(columns: dict[str, str]) -> None:
    _line("Columns", ", ".join(f"{role} = {column!r}" for role, column in columns.items()))


def show_warnings(warnings: list[str]) -> None:
    _paragraphs("Warning", warnings)


def _paragraphs(label: str, texts: list[str]) -> None:
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else 10_000
    for text in texts:
        _line(label, f"\n{'':{_LABEL_WIDTH}}".join(textwrap.wrap(text, max(width - _LABEL_WIDTH, 30))))


def show_results(summary: dict[str, Any], settings: Settings, workspace: Workspace, is_served: bool = False) -> None:
    def with_range(name: str, is_money: bool = True) -> str:
        low, high, shown = summary[f"{name}_low"], summary[f"{name}_high"], amount if is_money else expected_count
        interval = f" ({settings.uncertainty.level * 100:g}% interval {shown(low)} to {shown(high)})"
        figure = money(shown(summary[name]), summary.get("currency") if is_money else None)
        return figure + ("" if low is None else interval)

    ahead = f"from today's customers in the next {span(summary['horizon'], settings.data.time_unit)}"
    show_warnings(summary["warnings"])
    if remarks := summary.get("remarks"):
        _line("Remarks", f"{len(remarks)} more in the report, under the models")
    if summary["warnings"] or remarks:
        print()
    _line("Valued", f"{counted(summary['customers'], 'customer')} in {counted(len(summary['cohorts']), 'cohort')}")
    if summary["total_clv"] is not None:
        _line("Total CLV", with_range("total_clv"))
        _line("Revenue", f"{with_range('total_expected_revenue')} {ahead}")
        if summary.get("future_customers"):
            _line("Business", f"{with_range('business_revenue')} with the customers to come")
    _line(f"{_noun(summary).capitalize()}s", f"{with_range('total_expected_purchases', is_money=False)} {ahead}")
    if (moved := summary["changes"]) and moved["before"] and moved["measure"] == "clv":
        _line("Change", f"{percent(moved['now'] / moved['before'] - 1, signed=True)} since {moved['previous_as_of']}")
    if settings.output.table:
        _line("Table", f"{settings.output.table} at {settings.data.database}")
    _line("Report", _short(workspace.latest / "report.html"))
    _line("Customers", _short(workspace.latest / "customers.csv"))
    if not is_served:
        _line("Explore", "clv ui" + ("" if workspace.root == Path.cwd() else f" --out {_short(workspace.root)}"))


@contextmanager
def progress_shown(started: float) -> Iterator[None]:
    """A live bar on a terminal, and a line for each step in a log. `started` is by `time.perf_counter`."""
    print(flush=True)
    with (_on_terminal if sys.stdout.isatty() else _in_log)(started) as listener, progress.listening(listener):
        yield
    print()


@contextmanager
def _on_terminal(started: float) -> Iterator[progress.Listener]:
    """A bar for the whole refresh, with the time elapsed and the step under way."""
    columns = ("{task.description}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), "{task.fields[doing]}")

    def show(step: str, done: int, total: int) -> None:
        if step == progress.OVERALL:
            bars.update(overall, completed=done, total=total)
        else:
            bars.update(overall, doing=f"{step}, {done} of {total}" if total > 1 else step)

    with Progress(*columns, get_time=time.perf_counter, refresh_per_second=4) as bars:
        overall = bars.add_task("Refreshing", total=None, doing="Starting Dagster")
        bars.tasks[0].start_time = started
        yield show
        bars.update(overall, doing="")


@contextmanager
def _in_log(started: float) -> Iterator[progress.Listener]:
    """A line begins when its step does, and ends with the seconds since the step before it ended."""
    last, open_step = started, ""

    def show(step: str, done: int, total: int) -> None:
        nonlocal last, open_step
        if step != progress.OVERALL and done == 0:
            print("\n" * bool(open_step) + f"{step} ...", end="", flush=True)
            open_step = step
        elif step == open_step and done == total:
            now = time.perf_counter()
            print(f" {now - last:.1f} s", flush=True)
            last, open_step = now, ""

    try:
        yield show
    finally:
        print("\n" * bool(open_step), end="", flush=True)
    print(f"Refreshed in {time.perf_counter() - started:.1f} s")


def _noun(summary: dict[str, Any]) -> str:
    return BUSINESSES[summary["kind"]].purchase


def _line(label: str, text: str) -> None:
    print(f"{label:<{_LABEL_WIDTH}}{text}")


def _short(path: Path) -> str:
    path = Path(os.path.normpath(path))
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)
