"""Write the reference pages from the code: `python docs/generate.py`."""

import inspect
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import tomlkit
import typer

import clv_models as clv
import clv_pipeline
from clv_models.covariates import cost, expression, formula
from clv_models.workflow import CUSTOMER_COLUMNS, Section, Variant, arrivals
from clv_pipeline.cli import app
from clv_pipeline.config import Settings
from clv_pipeline.definitions import definitions_for
from clv_pipeline.ingest import limits, sample
from clv_pipeline.outputs import contents
from clv_pipeline.platform.workspace import Workspace

FOLDER = Path(__file__).parent / "reference"
MODULES = (clv, clv.plots, clv.counts, clv.workflow, clv_pipeline)
_NOTICE = "<!-- `make docs` writes this page from the code. -->"


def pages() -> dict[str, str]:
    """By file name. They are kept in the repository, so that they can be read there."""
    written = {
        "commands": _commands(),
        "settings": _settings(),
        "files": _files(),
        "columns": _columns(),
        "limits": _limits(),
        "assets": _assets(),
        "library": _library(),
    }
    return {f"{name}.md": "\n\n".join([*parts, _NOTICE]) + "\n" for name, parts in written.items()}


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(cell.replace('|', '&#124;') for cell in line)} |" for line in lines)


def _commands() -> Iterator[str]:
    yield "# Commands"
    yield "Exit status 2 means bad input or settings, or another fault that its message says how to mend."
    for name, command in typer.main.get_command(app).commands.items():
        yield f"## clv {name}"
        yield command.help
        yield _table(["Argument", "Default", "Meaning"], map(_argument, command.params))


def _argument(param: Any) -> list[str]:
    name = f"{param.opts[0]} {param.metavar or ''}" if param.opts[0][0] == "-" else param.metavar or param.name.upper()
    default = (
        "required"
        if param.required
        else ""
        if param.default is None or param.default is False
        else f"`{param.default}`"
    )
    return [f"`{name.strip()}`", default, param.help or ""]


def _settings() -> Iterator[str]:
    yield "# Settings"
    yield (
        "Settings come from `--config`, or else from a `clv.toml` in the current folder. Paths in it start at that\n"
        "file. `--set` overrides one with a TOML value, and a bare word counts as text: `--set cohorts.by=year`.\n"
        "Columns and formats that aren't set are [recognised](../reading.md)."
    )
    yield _fields(Settings)
    for name, field in Settings.model_fields.items():
        if isinstance(field.default, Section):
            yield f"## {name}"
            yield _fields(type(field.default), f"{name}.")
    yield "## models.variants.NAME"
    yield _fields(Variant)
    yield "## The environment"
    yield _table(
        ["Variable", "Meaning"],
        [
            ["`CLV_DATABASE_PASSWORD`", "The password of `data.database`"],
            ["`CLV_FAMILIES`", "Modules with [families of your own](../families.md)"],
            ["`NUMBA_NUM_THREADS`", "The most threads to use, which changes no result"],
        ],
    )


def _fields(section: type[Section], prefix: str = "") -> str:
    rows = []
    for name, field in section.model_fields.items():
        if not isinstance(field.default, Section):
            example = (field.examples or [field.default])[0]
            meaning = str(field.description).replace("*", r"\*")
            meaning += "" if example == field.default else f" Example: {_toml(example)}"
            rows.append([f"`{prefix}{name}`", _toml(field.default), meaning])
    return _table(["Setting", "Default", "Meaning"], rows)


def _toml(value: Any) -> str:
    if value is None:
        return ""
    holder = tomlkit.array()  # within an array, tables are written inline
    holder.append({name: _plain(each) for name, each in value.items()} if isinstance(value, dict) else value)
    return f"`{holder.as_string()[1:-1]}`"


def _plain(value: Any) -> Any:
    return value.model_dump(exclude_defaults=True) if isinstance(value, Section) else value


def _columns() -> Iterator[str]:
    yield "# The customers' columns"
    yield (
        "These are in `customers.parquet`, `customers.csv`, `output.table` and `result.customers`.\n"
        "Other pages explain the [status](../results.md#status) and the [intervals](../forecasts.md#intervals)."
    )
    yield _table(["Column", "Meaning"], ([f"`{each.name}`", each.meaning] for each in CUSTOMER_COLUMNS))


def _files() -> Iterator[str]:
    def table(title: str, declared: dict[str, str]) -> str:
        return _table([title, "Meaning"], ([f"`{key.replace(', ', '`, `')}`", text] for key, text in declared.items()))

    yield "# The results' files"
    yield table("File", contents.FILES)
    yield "## summary.json"
    yield table("Field", contents.SUMMARY)
    yield "It also has all that `clv check --json` prints, the cohorts, `seconds_by_step`, the settings and versions."
    yield table("Step in `changes`", contents.CHANGES)
    yield "## backtest.csv"
    yield table("Column", contents.BACKTEST)
    yield "## benchmark.csv"
    yield table("Column", contents.BENCHMARK)
    yield "## payback.csv"
    yield table("Column", contents.PAYBACK)
    yield "## set_aside.csv"
    yield table("Reason", contents.SET_ASIDE)


def _limits() -> Iterator[str]:
    yield "# Limits on input"
    unpacked = (
        f"{limits.MOST_GROWTH} times the file's own, but at least {limits.ALWAYS_ALLOWED // 2**20} MB and at most "
        f"{limits.MOST_UNPACKED // 2**30} GB"
    )
    yield _table(
        ["Of", "Limit"],
        [
            ["Rows from which the columns' roles are judged", f"The first {sample.SAMPLED_ROWS:,}"],
            ["Columns", f"{limits.MOST_COLUMNS:,}"],
            ["Characters in a field that is used", f"{limits.LONGEST_FIELD:,}"],
            ["Files", f"{limits.MOST_FILES:,}"],
            ["Unpacked size", unpacked],
            ["Levels of a category", f"{formula.MOST_LEVELS:,}"],
            ["Effects in a formula", f"{formula.MOST_COLUMNS:,}, and a degree or `df` of {cost.LARGEST_OPTION}"],
            ["Cohorts", f"{arrivals.MOST_COHORTS:,}"],
        ],
    )
    yield "## Formulas"
    yield "A formula may hold only these:"
    functions = ", ".join(f"`{name}`" for name in expression.FUNCTIONS)
    yield _table(
        ["Kind", "Allowed"],
        [
            ["Values", "Columns, numbers, texts, `True`, `False`, `None`, and lists of them"],
            [
                "Operators",
                "`+`, `-`, `*`, `/`, `**`, `&`, |, and single comparisons: `I((age > 30) & (age < 40))`",
            ],
            ["Functions", f"{functions}, with their documented options"],
        ],
    )


def _assets() -> Iterator[str]:
    graph = definitions_for(Workspace(Path())).resolve_asset_graph()
    checks = {spec.name: spec for each in graph.assets_defs for spec in each.check_specs}
    assets = [graph.get(key) for key in graph.toposorted_asset_keys]

    def row(asset: Any) -> list[str]:
        names = ", ".join(sorted(f"`{each.name}`" for each in asset.check_keys))
        return [f"`{asset.key.path[-1]}`", " ".join(asset.description.split()), names]

    yield "# Dagster's assets"
    yield "Where a family is for the other kind of input, or isn't chosen, its asset's metadata say `skipped`."
    yield _table(["Asset", "Holds", "Checks"], map(row, assets))
    yield "## Checks"
    rows = ([f"`{name}`", spec.description, "Blocks" if spec.blocking else "Warns"] for name, spec in checks.items())
    yield _table(["Check", "Holds when", "Otherwise it"], sorted(rows))


def documented(module: Any) -> dict[str, Any]:
    """A module's public classes and functions, by their full names. The library's include the fits that it returns."""
    found = {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}
    if module is clv:
        found |= {
            f"{each.__module__}.{each.__name__}": each for each in _kinds_of(clv.Fit) if each not in found.values()
        }
    return {name: each for name, each in found.items() if inspect.isclass(each) or inspect.isfunction(each)}


def _kinds_of(fit: type) -> list[type]:
    ours = [each for each in fit.__subclasses__() if each.__module__.startswith("clv_models.")]
    return sorted((kind for each in ours for kind in (each, *_kinds_of(each))), key=lambda each: each.__name__)


def _library() -> Iterator[str]:
    yield "# The library's names"
    yield (
        "`help(clv.ParetoNBD)` shows a name's arguments, formulas, limits and examples. In the site that `make docs`\n"
        "builds, each has a page of its own."
    )
    for module in MODULES:
        yield f"## {module.__name__}"
        rows = ([f"`{name.rpartition('.')[2]}`", _first_sentence(each)] for name, each in documented(module).items())
        yield _table(["Name", "Meaning"], rows)


def _first_sentence(thing: Any) -> str:
    return re.sub("``", "`", " ".join(str(inspect.getdoc(thing)).split("\n\n")[0].split()))


if __name__ == "__main__":
    for file, text in pages().items():
        (FOLDER / file).write_text(text, encoding="utf-8")
