"""What the tables at both ends of the pipeline must satisfy."""

import numpy as np
import pandas as pd
import pandera.pandas as pa

_FINITE = pa.Check(lambda values: np.isfinite(values), name="finite")
_NOT_NEGATIVE = [pa.Check.ge(0), _FINITE]

ORDERS = pa.DataFrameSchema(
    {
        "customer_id": pa.Column("str", pa.Check.ne("")),
        "date": pa.Column(checks=pa.Check(pd.api.types.is_datetime64_dtype, name="is a local time")),
        "amount": pa.Column(float, _FINITE, required=False),
    },
    name="orders",
)

_MONEY = ["expected_spend", "expected_revenue", "clv", "clv_low", "clv_high", "revenue_low", "revenue_high"]

CUSTOMERS = pa.DataFrameSchema(
    {
        "customer_id": pa.Column("str", unique=True),
        "purchases": pa.Column(int, pa.Check.ge(0)),
        "revenue": pa.Column(float, _FINITE, nullable=True),
        "p_alive": pa.Column(float, pa.Check.in_range(0, 1)),
        "p_purchase": pa.Column(float, pa.Check.in_range(0, 1)),
        "expected_purchases": pa.Column(float, _NOT_NEGATIVE),
        **{name: pa.Column(float, _NOT_NEGATIVE, nullable=True) for name in _MONEY},
    },
    checks=pa.Check(
        lambda table: table[["revenue", *_MONEY]].ge(0).all(axis=1) | (table["note"] != ""),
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
