"""Tables of pandas, Polars and Dask, told apart without importing any."""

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
    if library not in ("polars", "dask") or not kind.__name__.endswith("Frame"):
        raise TypeError(
            f"{role} must be a pandas, Polars or Dask DataFrame, not {kind.__name__}."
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
    require("pyarrow", "polars")
    collected = table.lazy().select(names).collect()
    columns = {column.name: _from_polars(column) for column in collected}
    return pd.DataFrame(columns, copy=False)


def _from_polars(column: Any) -> pd.Series:
    if str(column.dtype).endswith("Int128"):  # which Arrow lacks
        narrow = column.cast(int, strict=False)
        if narrow.null_count() > column.null_count():
            return pd.Series(column.to_list(), dtype=object)
        column = narrow
    # Integers beside a null would become floats, which lose the digits of large ones.
    is_nullable = column.dtype.is_integer() and column.has_nulls()
    return column.to_pandas(use_pyarrow_extension_array=is_nullable)
