"""Tables of pandas, Polars, Dask and Spark, told apart without importing any."""

from collections.abc import Hashable, Sequence
from typing import Any

import pandas as pd

from skur._extras import require


def library_of(table: Any, role: str) -> str:
    """Name a table's library, or refuse what is no table."""
    if isinstance(table, pd.DataFrame):
        return "pandas"
    kind = type(table)
    library = kind.__module__.partition(".")[0].removesuffix("_expr")
    if kind.__module__.startswith("pyspark.pandas"):
        raise TypeError(f"{role} is of pandas on Spark. Pass {role}.to_spark().")
    is_known = library in ("polars", "dask", "pyspark")
    if not is_known or not kind.__name__.endswith("Frame"):
        raise TypeError(
            f"{role} must be a Spark, pandas, Polars or Dask DataFrame, not "
            f"{kind.__name__}."
        )
    return library


def column_names(table: Any, role: str) -> list:
    """List a table's columns, and compute nothing."""
    is_polars = library_of(table, role) == "polars"
    return list(table.collect_schema() if is_polars else table.columns)


def to_pandas(table: Any, names: Sequence[Hashable]) -> pd.DataFrame:
    """Collect some columns of any table. Those of a pandas table are not copied."""
    library = library_of(table, "table")
    if library == "pandas":
        return pd.DataFrame({name: table[name] for name in names}, copy=False)
    if library == "dask":
        return table[list(names)].compute()
    if library == "pyspark":
        return from_spark(plainly_named(table, names).toArrow(), names, zone_of(table))
    require("pyarrow", "polars")
    collected = table.lazy().select(names).collect()
    columns = {column.name: _from_polars(column) for column in collected}
    return pd.DataFrame(columns, copy=False)


def plainly_named(table: Any, names: Sequence[Hashable]) -> Any:
    """Select Spark's columns under new names, since it reads dots and ignores case."""
    plain = table.toDF(*(f"c{place}" for place in range(len(table.columns))))
    return plain.select([f"c{table.columns.index(name)}" for name in names])


def from_spark(rows: Any, names: Sequence[Hashable], zone: str) -> pd.DataFrame:
    """Convert Spark's rows from an Arrow table, with its instants in a time zone."""
    arrow, columns = require("pyarrow", "spark"), {}
    for name, cells in zip(names, rows.columns, strict=True):
        if arrow.types.is_integer(cells.type) and cells.null_count:  # as for Polars
            column = cells.to_pandas(types_mapper=pd.ArrowDtype).convert_dtypes()
        elif arrow.types.is_decimal(cells.type) and cells.type.scale:
            column = cells.cast("float64").to_pandas()
        elif getattr(cells.type, "tz", None):  # which Java may spell in its own way
            column = cells.cast(arrow.timestamp("us", "UTC")).to_pandas()
            column = column.dt.tz_convert(zone)
        else:
            column = cells.to_pandas(date_as_object=False)
        columns[name] = column
    return pd.DataFrame(columns, copy=False)


def zone_of(table: Any) -> str:
    """Return the time zone of a Spark table's session, as pandas spells it."""
    session = table.sparkSession
    zones = session.sparkContext._jvm.java.time.ZoneId  # it knows "PST" and "GMT+8"
    zone = zones.of(session.conf.get("spark.sql.session.timeZone"), zones.SHORT_IDS)
    return "UTC" if (name := zone.normalized().getId()) == "Z" else name


def _from_polars(column: Any) -> pd.Series:
    if str(column.dtype).endswith("Int128"):  # which Arrow lacks
        narrow = column.cast(int, strict=False)
        if narrow.null_count() > column.null_count():
            return pd.Series(column.to_list(), dtype=object)
        column = narrow
    # Integers beside a null would become floats, which lose the digits of large ones.
    is_nullable = column.dtype.is_integer() and column.has_nulls()
    return column.to_pandas(use_pyarrow_extension_array=is_nullable)
