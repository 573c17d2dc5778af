"""A fit as text, and as a notebook shows it."""

import math
import textwrap
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from clv_models.notebooks import as_html

_STYLE = {"float_format": "{:.5g}".format, "na_rep": "-"}
_NO_PARAMETERS = "It has no parameters."


class Summary(str):
    """Text that also shows as itself at a prompt, and as a table in a notebook."""

    _html: Callable[[], str] = str

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html()


def summarise(fit: Any, level: float) -> Summary:
    intervals = fit.confidence_intervals(level).add_prefix(f"{level * 100:g}% ")
    table = pd.concat([fit.params, fit.std_errors, intervals], axis=1).rename_axis(None)
    if not (effects := fit.effects(level)).empty:
        table["z"] = effects["z"].map("{:.2f}".format, na_action="ignore")
        table["p"] = effects["p_value"].map("{:.2g}".format, na_action="ignore")
    customers, lines = fit.diagnostics["customers"], fit.summary_lines()
    title = fit.model.title + (
        "" if math.isnan(customers) else f", {customers:,.0f} customers, time in {fit.time_unit}s"
    )
    notes = (f"\n{textwrap.fill(note, 100)}" for note in fit.notes)
    text = _NO_PARAMETERS if table.empty else table.to_string(**_STYLE, col_space=10)
    summary = Summary("\n".join([title, "", text, "", *lines, *notes]))
    summary._html = partial(_as_page, title, table, [*lines, *fit.notes])
    return summary


def _as_page(title: str, table: pd.DataFrame, lines: list[str]) -> str:
    return as_html(title, f"<p>{_NO_PARAMETERS}</p>" if table.empty else table.to_html(**_STYLE, border=0), lines)
