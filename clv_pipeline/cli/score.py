"""Values for another log, from saved fits."""

from pathlib import Path

from clv_pipeline.cli import display
from clv_pipeline.config import Settings
from clv_pipeline.errors import BadInput, counted
from clv_pipeline.ingest.dataset import as_bad_input
from clv_pipeline.ingest.findings import reading_warnings
from clv_pipeline.outputs.saved import Saved
from clv_pipeline.outputs.table_files import write_customers
from clv_pipeline.outputs.wording import amount
from clv_pipeline.platform.request import Request


def score_log(request: Request, fit: Path, spend: Path | None, output: Path) -> None:
    if spend and fit.is_dir():
        raise BadInput(f"--spend goes with one saved purchase fit, but {fit} has its own. Set --fit to a file.")
    with as_bad_input(Settings()):
        saved = Saved.of_results(fit) if fit.is_dir() else Saved.of_files(fit, spend)
    settings = saved.settings_for(request)
    table, orders = saved.score(settings)
    try:
        write_customers([table], [output], settings.data.time_unit, decimals=100)
    except OSError as error:
        raise BadInput(f"Can't write {output}: {error.strerror or error}. Choose another --output.") from error
    display.show_columns(orders.roles.as_settings())
    display.show_warnings([*reading_warnings(orders), *saved.differences(settings, orders.end)])
    total = f" Their total CLV is {amount(table['clv'].sum())}." if table["clv"].notna().any() else ""
    print(f"Wrote {counted(len(table), 'customer')}, as of {orders.end:%Y-%m-%d}, to {output}.{total}")
