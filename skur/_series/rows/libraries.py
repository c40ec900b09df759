"""Tables of pandas, Polars, Dask and Spark, told apart without importing any."""

from collections.abc import Hashable, Sequence
from typing import Any

import pandas as pd

from skur._extras import require


def library_of(table: Any, role: str) -> str:
    """Return "pandas", "polars", "dask" or "pyspark", or refuse what is no table.

    `role` is the name of the argument, for messages.
    """
    if isinstance(table, pd.DataFrame):
        return "pandas"
    module, class_name = type(table).__module__, type(table).__name__
    if module.startswith("pyspark.pandas"):
        raise TypeError(f"{role} is of pandas on Spark. Pass {role}.to_spark().")
    library = module.partition(".")[0].removesuffix("_expr")  # as in "dask_expr"
    is_known = library in ("polars", "dask", "pyspark")
    if not is_known or not class_name.endswith("Frame"):
        raise TypeError(
            f"{role} must be a Spark, pandas, Polars or Dask DataFrame, not "
            f"{class_name}."
        )
    return library


def column_names(table: Any, role: str) -> list:
    """List a table's columns, without computing a lazy table."""
    if library_of(table, role) == "polars":
        return list(table.collect_schema())
    return list(table.columns)


def to_pandas(
    table: Any, names: Sequence[Hashable], exact: Sequence[Hashable] = ()
) -> pd.DataFrame:
    """Collect some columns of any table. Columns of a pandas table are not copied.

    `exact` is as in `from_spark`.
    """
    library = library_of(table, "table")
    if library == "pandas":
        return pd.DataFrame({name: table[name] for name in names}, copy=False)
    if library == "dask":
        return table[list(names)].compute()
    if library == "pyspark":
        rows = plainly_named(table, names).toArrow()
        return from_spark(rows, names, zone_of(table), exact)
    require("pyarrow", "polars")
    collected = table.lazy().select(names).collect()
    columns = {column.name: _from_polars(column) for column in collected}
    return pd.DataFrame(columns, copy=False)


def plainly_named(table: Any, names: Sequence[Hashable]) -> Any:
    """Select columns of a Spark table, renamed c0, c1, ... by their places in it.

    Spark takes a dot in a name for a nested field, and ignores the case of names.
    """
    renamed = table.toDF(*(f"c{place}" for place in range(len(table.columns))))
    return renamed.select([f"c{table.columns.index(name)}" for name in names])


def from_spark(
    rows: Any, names: Sequence[Hashable], zone: str, exact: Sequence[Hashable] = ()
) -> pd.DataFrame:
    """Convert an Arrow table of Spark's rows to pandas, with timestamps in `zone`.

    Decimals with a fraction become floats, except in the columns named in `exact`.
    """
    arrow = require("pyarrow", "spark")
    columns = {}
    for name, cells in zip(names, rows.columns, strict=True):
        has_fraction = arrow.types.is_decimal(cells.type) and cells.type.scale
        if arrow.types.is_integer(cells.type) and cells.null_count:
            # Integers beside a null would become floats, and large ones lose digits.
            column = cells.to_pandas(types_mapper=pd.ArrowDtype).convert_dtypes()
        elif has_fraction and name not in exact:
            column = cells.cast("float64").to_pandas()
        elif getattr(cells.type, "tz", None):
            # Java may spell the zone in a way that pandas does not know.
            in_utc = cells.cast(arrow.timestamp("us", "UTC")).to_pandas()
            column = in_utc.dt.tz_convert(zone)
        else:
            column = cells.to_pandas(date_as_object=False)
        columns[name] = column
    return pd.DataFrame(columns, copy=False)


def zone_of(table: Any) -> str:
    """Return the time zone of a Spark table's session, as pandas spells it."""
    session = table.sparkSession
    setting = session.conf.get("spark.sql.session.timeZone")
    # Java's own class knows every spelling that Spark takes, such as "PST" and "GMT+8".
    java_zones = session.sparkContext._jvm.java.time.ZoneId
    name = java_zones.of(setting, java_zones.SHORT_IDS).normalized().getId()
    return "UTC" if name == "Z" else name


def _from_polars(column: Any) -> pd.Series:
    """Convert a column of Polars to pandas, keeping every digit of large integers."""
    if str(column.dtype).endswith("Int128"):  # Arrow has no such type
        narrow = column.cast(int, strict=False)
        has_overflowed = narrow.null_count() > column.null_count()
        if has_overflowed:
            return pd.Series(column.to_list(), dtype=object)
        column = narrow
    # Integers beside a null would become floats, and large ones lose digits.
    is_nullable = column.dtype.is_integer() and column.has_nulls()
    return column.to_pandas(use_pyarrow_extension_array=is_nullable)
