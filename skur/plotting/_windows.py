"""One series' rows of a backtest, from any kind of table."""

from collections.abc import Hashable, Sequence
from typing import Any

import pandas as pd

from skur._extras import require
from skur._series.rows.libraries import column_names, library_of, to_pandas
from skur._series.rows.names import listing
from skur.plotting._axes import plottable
from skur.plotting._keys import Key, as_key, choose

_COLUMNS = ["model", "cutoff", "step", "actual", "forecast"]


def read_windows(
    backtest: Any, series: Hashable, ids: list[str], time_col: str
) -> tuple[pd.DataFrame, Key]:
    """Return the rows of `series`, with times that matplotlib can place, and its key.

    A lazy table may be larger than memory, so only that series is collected.
    """
    _check_columns(backtest, ids, time_col)
    if not ids and series is not None:
        raise ValueError(
            f"series={series!r} was given, but id_col is None. Name the column that "
            "holds it with id_col, or leave series out."
        )
    key = () if series is None else as_key(series)
    rows = _rows(backtest, ids, key) if len(key) == len(ids) else pd.DataFrame()
    if rows.empty and ids and (keys := _keys(backtest, ids)):
        key = choose(keys, series)
        rows = _rows(backtest, ids, key)
    if rows.empty:
        raise ValueError("backtest has no rows. Pass the result of backtest_table.")
    if rows.duplicated(["model", "cutoff", time_col]).any():
        raise ValueError(
            "backtest has several rows for one model, cutoff and date. Name all the "
            "columns that tell its series apart with id_col."
        )
    rows = rows.reset_index(drop=True)
    for name in (time_col, "cutoff"):
        rows[name] = _times(rows[name])
    return rows, key


def chosen_models(rows: pd.DataFrame, models: Any) -> list[Hashable]:
    """Check `models` against those in `rows`, which are the default."""
    found = rows["model"].unique().tolist()
    if models is None:
        return found
    names = list(models) if pd.api.types.is_list_like(models) else [models]
    unknown = [name for name in names if name not in found]
    if unknown or not names:
        cause = f"This series has no model {listing(unknown)}"
        raise ValueError(
            f"{cause if unknown else 'models is empty'}. Choose from {listing(found)}, "
            "or leave models out to plot all."
        )
    return list(dict.fromkeys(names))


def _check_columns(table: Any, ids: Sequence[str], time_col: str) -> None:
    found = column_names(table, "backtest")
    remedies = {
        **dict.fromkeys(_COLUMNS, "Pass the result of backtest_table."),
        **dict.fromkeys(ids, "Name the right one with id_col, or None for one series."),
        time_col: "Name the right one with time_col.",
    }
    for name, remedy in remedies.items():
        if name not in found:
            raise ValueError(
                f"backtest has no column {name!r} among {listing(found)}. {remedy}"
            )


def _keys(table: Any, ids: list[str]) -> list[Key]:
    if library_of(table, "backtest") == "polars":
        return table.lazy().select(ids).unique(maintain_order=True).collect().rows()
    distinct = to_pandas(table[ids].drop_duplicates(), ids).astype(object)
    return list(distinct.where(distinct.notna(), None).itertuples(False, None))


def _rows(table: Any, ids: list[str], key: Key) -> pd.DataFrame:
    """Select a series, or a total, whose key has None for the ids summed over."""
    if (library := library_of(table, "backtest")) != "polars":
        for name, part in zip(ids, key, strict=True):
            column = table[name]
            is_null = column.isNull() if library == "pyspark" else column.isna()
            table = table[is_null if part is None else ~is_null & (column == part)]
        return to_pandas(table, table.columns)
    # Polars refuses to compare a column with a value of another type.
    if ids and key not in _keys(table, ids):
        return pd.DataFrame()
    polars, table = require("polars", "polars"), table.lazy()
    for name, part in zip(ids, key, strict=True):
        table = table.filter(polars.col(name).eq_missing(part))
    return to_pandas(table, column_names(table, "backtest"))


def _times(column: pd.Series) -> pd.Index:
    """Read periods, Arrow dates, and the text of a backtest that was saved as CSV."""
    times = plottable(pd.Index(column.tolist()))
    if times.inferred_type not in ("string", "date", "datetime"):
        return times
    try:
        # UTC offsets that change with the clocks have no one zone.
        is_zoned = pd.Timestamp(times[0]).tz is not None
        return pd.to_datetime(times, format="ISO8601", utc=is_zoned)
    except ValueError as error:
        raise ValueError(
            f"Column {column.name!r} must hold dates or numbers, not values such as "
            f"{times[0]!r}. Convert it with pd.to_datetime(..., format=...)."
        ) from error
