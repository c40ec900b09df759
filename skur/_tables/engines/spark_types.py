"""The types of columns in Spark, Arrow and pandas."""

import re
from contextlib import suppress
from typing import Any

import pandas as pd

from skur._extras import require
from skur._series.rows.libraries import zone_of

_ARROW_TYPES = {  # where Arrow's name is not Spark's
    "tinyint": "int8",
    "smallint": "int16",
    "int": "int32",
    "bigint": "int64",
    "date": "date32",
    "timestamp_ntz": "timestamp[us]",
    "void": "null",
}


def count_and_zone(frame: Any) -> tuple[int, str]:
    """Count the rows, and choose the zone in which to read timestamps.

    Spark keeps only instants. They are read in the session's zone, unless they keep
    fewer hours of the day in UTC, as its midnights do where the clocks change.
    """
    stamps = [name for name, kind in frame.dtypes if kind == "timestamp"][:1]
    hours = [
        f"bit_count(bit_or(shiftleft(1, {hour})))"
        for name in stamps
        for hour in (f"hour({name})", f"int(pmod(unix_seconds({name}), 86400) / 3600)")
    ]
    n_rows, *found = frame.selectExpr("count(*)", *hours).first()
    is_utc = found and None not in found and found[1] < found[0]
    return n_rows, "UTC" if is_utc else zone_of(frame)


def spark_type(dtype: Any) -> str:
    """Name the type of Spark that holds a column of pandas."""
    if dtype.kind == "M":
        return "timestamp" if isinstance(dtype, pd.DatetimeTZDtype) else "timestamp_ntz"
    if dtype.kind == "i":
        return {1: "tinyint", 2: "smallint", 4: "int", 8: "bigint"}[dtype.itemsize]
    return "double" if dtype.kind == "f" else "string"


def arrow_schema(types: list[tuple[str, str]]) -> Any:
    """Convert the names and types of Spark's columns."""
    arrow = require("pyarrow", "spark")

    def converted(kind: str) -> Any:
        if kind == "timestamp":
            return arrow.timestamp("us", "UTC")
        if kind.startswith("decimal"):
            return arrow.decimal128(*map(int, re.findall(r"\d+", kind)))
        with suppress(ValueError):
            return arrow.type_for_alias(_ARROW_TYPES.get(kind, kind))
        raise TypeError(f"A column has Spark's type {kind}. Cast it to a plain one.")

    return arrow.schema([(name, converted(kind)) for name, kind in types])


def to_arrow(schema: Any, table: pd.DataFrame) -> Any:
    """Convert a table, with null for NaN."""
    arrow = require("pyarrow", "spark")
    if table.empty:
        return schema.empty_table()
    columns = [arrow.array(column, from_pandas=True) for _, column in table.items()]
    return arrow.table(columns, schema.names).cast(schema)
