"""What the tables at both ends of the pipeline must satisfy."""

from typing import Any

import numpy as np
import pandas as pd
import pandera.pandas as pa

from clv_models.workflow import CUSTOMER_COLUMNS

_FINITE = pa.Check(lambda values: np.isfinite(values), name="finite")
_NOT_NEGATIVE = [pa.Check.ge(0), _FINITE]
_BY_KIND: dict[str, dict[str, Any]] = {
    "id": {"dtype": "str", "unique": True},
    "count": {"dtype": int, "checks": pa.Check.ge(0)},
    "number": {"dtype": float, "checks": _NOT_NEGATIVE},
    "chance": {"dtype": float, "checks": pa.Check.in_range(0, 1)},
    "money": {"dtype": float, "checks": _NOT_NEGATIVE, "nullable": True},
    "balance": {"dtype": float, "checks": _FINITE, "nullable": True},
}
_MONEY = [each.name for each in CUSTOMER_COLUMNS if each.kind in ("money", "balance") and not each.is_optional]

ORDERS = pa.DataFrameSchema(
    {
        "customer_id": pa.Column("str", pa.Check.ne("")),
        "date": pa.Column(checks=pa.Check(pd.api.types.is_datetime64_dtype, name="is a local time")),
        "amount": pa.Column(float, _FINITE, required=False),
    },
    name="orders",
)

CUSTOMERS = pa.DataFrameSchema(
    {
        each.name: pa.Column(**_BY_KIND[each.kind], required=not (each.only_for or each.is_optional))
        for each in CUSTOMER_COLUMNS
        if each.kind in _BY_KIND
    },
    checks=pa.Check(
        lambda table: table[_MONEY].ge(0).all(axis=1) | (table["note"] != ""),
        name="an empty or negative figure has a note",
    ),
    name="customers",
)


def violations(schema: pa.DataFrameSchema, table: pd.DataFrame) -> list[str]:
    try:
        schema.validate(table, lazy=True)
    except pa.errors.SchemaErrors as errors:
        return [str(error)[:300] for error in errors.schema_errors]
    return []
