"""The `clv` command. Each command imports what it needs, so that `--help` is quick."""

import gc
import json
import os
import signal
import sys
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from clv_models import Note
from clv_pipeline.errors import BadInput, explained

if TYPE_CHECKING:
    from clv_pipeline.config import Settings
    from clv_pipeline.platform.workspace import Workspace

app = typer.Typer(
    help="Customer lifetime value, from an export of orders to every customer's value.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

_INPUT_HELP = (
    "The orders or subscriptions: a CSV, Parquet, Excel, JSON Lines or zip file, a folder, a quoted pattern, or "
    "table:NAME or query:SQL in data.database."
)
OptionalInput = Annotated[str | None, typer.Argument(help=_INPUT_HELP, show_default=False)]
Config = Annotated[str | None, typer.Option(metavar="FILE", help="The settings; by default clv.toml, if it is here.")]
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a setting, as in prediction.horizon=26.")
]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The workspace, for reports/, dagster_home/ and mlflow/.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Force = Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")]


@app.command()
def run(
    input: OptionalInput = None,
    config: Config = None,
    out: Out = Path(),
    overrides: Overrides = None,
    force: Annotated[
        bool,
        typer.Option("--force", help="Refresh even if nothing has changed, or let the demo replace other results."),
    ] = False,
    allow_shrink: Annotated[bool, typer.Option("--allow-shrink", help="Publish though the input has shrunk.")] = False,
) -> None:
    """Value every customer, and write the report. With no input or settings, run the demo."""
    from clv_pipeline.platform.compute import head_start
    from clv_pipeline.platform.mlflow_store import import_mlflow

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with head_start(import_mlflow) as aside:
        from clv_pipeline.cli.run import run_refresh

        workspace = _workspace(out)
        request = workspace.request(Path.cwd(), input, config, tuple(overrides or ()))
        run_refresh(workspace, request, force, allow_shrink, aside)


@app.command()
def check(
    input: OptionalInput = None,
    config: Config = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Show what is understood of the input, with no fitting."""
    from clv_pipeline.cli import display
    from clv_pipeline.platform.request import Request

    request = Request.in_folder(Path.cwd(), input, config, tuple(overrides or ()))
    settings = request.settings()
    summary, _ = _read(settings)
    if as_json:
        print(json.dumps(summary, indent=2))
    else:
        display.show_input(request, settings, summary)
        display.show_warnings(summary["warnings"] + _output_problems(settings))


@app.command()
def init(
    input: Annotated[str, typer.Argument(help=_INPUT_HELP)],
    config: Annotated[Path, typer.Option(metavar="FILE", help="The file to write.")] = Path("clv.toml"),
    overrides: Overrides = None,
    force: Force = False,
) -> None:
    """Write a commented settings file from what the input holds."""
    from clv_pipeline.cli import display
    from clv_pipeline.cli.init import write_settings
    from clv_pipeline.platform.request import Request

    _refuse_to_replace(config, force)
    request = Request(str(Path.cwd()), input, None, tuple(overrides or ()))
    settings = request.settings()
    summary, warnings = _read(settings)
    write_settings(config, settings, summary["columns"], warnings)
    display.show_input(request, settings, summary)
    display.show_warnings(summary["warnings"])
    print(f"\nWrote {config}. Edit it if need be, then: clv run --config {config}")


@app.command()
def score(
    input: Annotated[str, typer.Argument(help=_INPUT_HELP)],
    fit: Annotated[Path, typer.Option(metavar="PATH", help="The results of a run, or one saved purchase fit.")] = Path(
        "reports/latest"
    ),
    spend: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A saved spend fit, to go with one purchase fit.")
    ] = None,
    output: Annotated[Path, typer.Option(metavar="FILE", help="The file to write: .csv or .parquet.")] = Path(
        "scores.csv"
    ),
    config: Config = None,
    overrides: Overrides = None,
    force: Force = False,
) -> None:
    """Value the customers of another log with saved fits, and refit nothing."""
    from clv_pipeline.cli.score import score_log
    from clv_pipeline.platform.request import Request

    _require_suffix(output, ".csv", ".parquet")
    _refuse_to_replace(output, force)
    score_log(Request.in_folder(Path.cwd(), input, config, tuple(overrides or ())), fit, spend, output)


@app.command()
def scenario(
    calendar: Annotated[Path | None, typer.Option(metavar="FILE", help="Planned covariates by date.")] = None,
    panel: Annotated[Path | None, typer.Option(metavar="FILE", help="Planned covariates by customer and date.")] = None,
    model: Annotated[str | None, typer.Option(metavar="NAME", help="A model of the benchmark to use.")] = None,
    out: Out = Path(),
    overrides: Overrides = None,
    as_json: AsJson = False,
    plans: Annotated[
        list[str] | None,
        typer.Option("--plan", metavar="FILE=COST", help="A calendar or panel with its cost. Repeat it to compare."),
    ] = None,
) -> None:
    """Show how the last run's purchases and value change under a calendar or campaign plan, or rank several plans."""
    from clv_pipeline.cli.plans import show_plans
    from clv_pipeline.cli.scenario import show_scenario

    if plans and (calendar or panel):
        raise BadInput("--plan takes the place of --calendar and --panel. Give each file as --plan FILE=COST.")
    if plans:
        show_plans(_workspace(out), plans, model, tuple(overrides or ()), as_json)
    else:
        show_scenario(_workspace(out), {"calendar": calendar, "panel": panel}, model, tuple(overrides or ()), as_json)


@app.command()
def explain(
    customer: Annotated[str, typer.Argument(metavar="ID", help="The customer, as in customers.csv.")],
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="A picture to write: .png, .svg or .pdf.")] = None,
    out: Out = Path(),
    as_json: AsJson = False,
    force: Force = False,
) -> None:
    """Tell one customer's story: the purchases, the chance of being active, the forecast, and why the value is so."""
    from clv_pipeline.cli.explain import show_story

    if plot is not None:
        _require_suffix(plot, ".png", ".svg", ".pdf")
        _refuse_to_replace(plot, force)
    show_story(_workspace(out), customer, plot, as_json)


@app.command()
def ui(
    input: OptionalInput = None,
    config: Config = None,
    out: Out = Path(),
    overrides: Overrides = None,
    dagster_port: Annotated[int, typer.Option(min=1, max=65535, metavar="PORT", help="For Dagster.")] = 3000,
    mlflow_port: Annotated[int, typer.Option(min=1, max=65535, metavar="PORT", help="For MLflow.")] = 5000,
) -> None:
    """Serve Dagster and MLflow, and run the schedule and the sensor, for this input or else that of the last run."""
    from clv_pipeline.cli import display
    from clv_pipeline.cli.ui import serve

    workspace = _workspace(out)
    request = None
    if input or config or overrides:
        request = workspace.request(Path.cwd(), input, config, tuple(overrides or ()))
        _read(settings := request.settings())
        display.show_warnings(_output_problems(settings))
    serve(workspace, request, dagster_port, mlflow_port)


@app.command()
def simulate(
    output: Annotated[Path, typer.Argument(help="The file to write: .csv, .csv.gz or .parquet.")] = Path("orders.csv"),
    subscriptions: Annotated[
        bool, typer.Option("--subscriptions", help="Write subscriptions in place of orders.")
    ] = False,
    customers: Annotated[int, typer.Option(min=1, metavar="N", help="How many there are.")] = 4000,
    years: Annotated[float, typer.Option(min=0.1, max=50, metavar="N", help="How long the log is.")] = 3,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="Another seed gives other customers.")] = 0,
    force: Force = False,
) -> None:
    """Write the orders of a simulated shop, with two channels, a high season and refunds."""
    from clv_pipeline.platform.demo import simulate_shop, simulate_subscriptions, write_orders

    _require_suffix(output, ".csv", ".csv.gz", ".parquet")
    _refuse_to_replace(output, force)
    orders = (simulate_subscriptions if subscriptions else simulate_shop)(customers, years, seed)
    write_orders(orders, output)
    customers = orders["customer_id"].nunique()
    print(f"Wrote {len(orders):,} rows for {customers:,} customers to {output}. Next: clv run {output}")


def _read(settings: "Settings") -> tuple[dict[str, Any], list[Note]]:
    """The input's summary, and its warnings with their fields."""
    from clv_pipeline.steps.intake.validation import ingest

    with tempfile.TemporaryDirectory(prefix="clv") as scratch:
        found = ingest(settings, Path(scratch))
    return found.summary, found.notes


def _output_problems(settings: "Settings") -> list[str]:
    """What a refresh would refuse about `output.table`."""
    if settings.output.table:
        from clv_pipeline.outputs.export import require_own_table

        try:
            require_own_table(str(settings.data.database), settings.output.table)
        except BadInput as error:
            return [str(error)]
    return []


def _workspace(out: Path) -> "Workspace":
    from clv_pipeline.platform.workspace import Workspace

    return Workspace(out.resolve())


def _require_suffix(path: Path, *suffixes: str) -> None:
    if not path.name.endswith(suffixes):
        raise BadInput(f"{path} must end with {' or '.join(suffixes)}, which gives its format.")


def _refuse_to_replace(path: Path, force: bool) -> None:
    if path.exists() and not force:
        raise BadInput(f"{path} exists already. Name another file, or add --force to replace it.")


def main(arguments: list[str] | None = None) -> None:
    # The imports make a million objects, which the default would sift again and again.
    gc.set_threshold(200_000, 20, 50)
    # pandera imports Hypothesis wherever that is installed, and its plugins would take a second.
    os.environ.setdefault("HYPOTHESIS_NO_PLUGINS", "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # users' text must not crash a terminal that can't show it
            stream.reconfigure(errors="backslashreplace")
    try:
        app(arguments, prog_name="clv")
    except Exception as error:
        if (message := explained(error)) is None:
            raise
        print(f"Error: {message}", file=sys.stderr)
        sys.exit(2)
    finally:
        gc.freeze()  # or Python would sift them again on its way out
