"""The tables about acquisition: what was spent on it, and how many new customers are planned."""

import pandas as pd

from clv_pipeline.config import Data
from clv_pipeline.errors import BadInput, listed
from clv_pipeline.ingest.tables import Table
from clv_pipeline.ingest.words import words_in

# By setting: the library's name for its column of totals, and the words by which a file's may be known.
_TOTALS = {
    "acquisition_spend": ("spend", {"spend", "spent", "cost", "costs", "amount", "budget"}),
    "acquisition_plan": ("customers", {"customers", "customer", "person", "subscribers", "new", "acquisitions"}),
}


def open_acquisition_tables(data: Data) -> dict[str, Table]:
    return {kind: Table(path, kind, data) for kind in _TOTALS if (path := getattr(data, kind))}


def read_totals(table: Table, kind: str) -> pd.DataFrame:
    """With the `date` and the totals under the library's names, and any column of channels under its own."""
    total, channel = _total_column(table, kind), channel_column(table, kind)
    rows = table.read([total], texts=[channel] if channel else [])
    return rows.rename(columns={total: _TOTALS[kind][0]}).reset_index(drop=True)


def channel_column(table: Table, kind: str) -> str | None:
    """A plan may have rows for several channels too, but they are only added up."""
    others = [name for name in table.columns if name != _total_column(table, kind)]
    if kind == "acquisition_spend" and len(others) > 1:
        raise BadInput(
            f"{table.file} has the columns {listed(others)} besides the date and the spend. Keep only the one that "
            "names the channel."
        )
    return others[0] if others and kind == "acquisition_spend" else None


def _total_column(table: Table, kind: str) -> str:
    name, words = _TOTALS[kind]
    worded = [each for each in table.columns if (words_in(each) | {each.lower()}) & words]
    for found in ([each for each in table.columns if each.lower() == name], table.columns, worded):
        if len(found) == 1:
            return found[0]
    raise BadInput(f"{table.file} needs a date and a column named {name!r}. It has {listed(table.columns)}.")
