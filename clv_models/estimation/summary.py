"""A fit as text."""

import math
import textwrap
from typing import TYPE_CHECKING, Any

import pandas as pd

if TYPE_CHECKING:
    from clv_models.estimation.fit import Fit


class Summary(str):
    """Text that also shows as itself at a prompt."""

    def __repr__(self) -> str:
        return str(self)


def summarise(fit: "Fit[Any, Any]", level: float) -> Summary:
    intervals = fit.confidence_intervals(level).add_prefix(f"{level * 100:g}% ")
    table = pd.concat([fit.params, fit.std_errors, intervals], axis=1).rename_axis(None)
    if not (effects := fit.effects(level)).empty:
        table["z"] = effects["z"].map("{:.2f}".format, na_action="ignore")
        table["p"] = effects["p_value"].map("{:.2g}".format, na_action="ignore")
    customers = fit.diagnostics["customers"]
    lines = [
        fit.model.title + ("" if math.isnan(customers) else f", {customers:,.0f} customers, time in {fit.time_unit}s"),
        "",
        table.to_string(float_format=lambda value: f"{value:.5g}", na_rep="-", col_space=10),
        "",
        *fit._verdict(),
    ]
    for note in fit.notes:
        lines += ["", textwrap.fill(note, 100)]
    return Summary("\n".join(lines))
