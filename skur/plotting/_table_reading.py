"""Collect a few series from a long table, which may be larger than memory.

The readers and engines of `forecast_table` do the work, so that a plot understands
ids, dates and numbers as the forecasts did. An engine runs a function on each partition
where that partition lies, and only the rows that the function returns are collected.
"""

import re
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from itertools import compress
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from skur._algebra.arrays import Bools
from skur._extras import require
from skur._series.rows.libraries import column_names, library_of, to_pandas
from skur._series.rows.names import listing
from skur._tables.driver import engine_of
from skur._tables.parsing.columns import (
    TableColumns,
    check_present,
    key_remedies,
    with_headers,
)
from skur._tables.parsing.dates import read_dates
from skur._tables.parsing.schema import Schema, TableProfile
from skur._tables.parsing.text import as_text, decoded, refuse_unless_empty
from skur.plotting._axes import plottable_times
from skur.plotting._keys import Key, is_total

BACKTEST_COLUMNS = ["model", "cutoff", "step", "actual", "forecast"]
# The series that `plot_table` shows by default: two columns of four fill a page.
N_DEFAULT_SERIES = 8


def with_key_columns(
    table: Any, role: str, ids: list[Hashable], time_col: Hashable
) -> Any:
    """Return a table with the id and time columns spelled as given, or refuse it.

    `role` is the name of the argument that holds the table, for messages.
    """
    table = with_headers(table, role, [*ids, time_col])
    require_columns(
        table, role, ids, "Name the right one with id_col, or None for one series."
    )
    require_columns(table, role, [time_col], "Name the right one with time_col.")
    return table


def require_columns(
    table: Any, role: str, names: Sequence[Hashable], remedy: str
) -> None:
    """Refuse a table that lacks one of the named columns, and suggest `remedy`."""
    found = column_names(table, role)
    for name in names:
        if name not in found:
            raise ValueError(
                f"{role} has no column {name!r} among {listing(found)}. {remedy}"
            )


def with_history_columns(
    table: Any, ids: list[Hashable], time_col: Hashable, target_col: Hashable
) -> Any:
    """Check the columns of a table of observed values, as `forecast_table` does."""
    remedies = key_remedies(ids, time_col, target_col)
    table = with_headers(table, "table", list(remedies))
    check_present("table", column_names(table, "table"), remedies)
    return table


def normalized_key(key: Sequence[Hashable]) -> Key:
    """Write each kind of empty id, such as NaN or pd.NA, as None."""
    return tuple(part if as_text(part) else None for part in key)


def first_keys(table: Any, ids: list[Hashable]) -> list[Key]:
    """List the first few totals of a table, and then its first few series.

    The order is that of the ids, so it is the same for every library and row order.
    """
    if not ids:
        return [()]
    if library_of(table, "table") == "polars":
        table = table.lazy().select(ids).unique()
    return _first_of_each_kind(_collect(table, ids, [], _first_keys_in_partition))


def read_histories(
    table: Any,
    ids: list[Hashable],
    time_col: Hashable,
    target_col: Hashable,
    keys: list[Key],
) -> list[pd.Series]:
    """Return the observed values of each key by date. A total sums its members.

    A key that the table lacks gets an empty Series.
    """
    columns = TableColumns(tuple(ids), time_col, target_col)
    schema = _read_schema(table, columns)
    if library_of(table, "table") == "polars":
        table = _drop_other_series_in_polars(table, ids, keys)
    sum_by_date = partial(_sums_in_partition, schema, keys)
    sums = pd.concat(_collect(table, ids, [time_col, target_col], sum_by_date))
    dates = plottable_times(schema.times.in_given_zone(schema.times.dates))

    histories = []
    for number, key in enumerate(keys):
        by_date = sums[sums["key"] == number].groupby("date")
        n_rows = by_date["n_rows"].sum()
        if not is_total(key) and (n_rows > 1).any():
            raise ValueError(
                f"table has several rows for {dates[n_rows.idxmax()]} in one series. "
                "Name all the columns that tell its series apart with id_col, or sum "
                "the rows."
            )
        values = by_date["value"].sum(min_count=1)
        histories.append(values.set_axis(dates[values.index]))
    return histories


def read_forecasts(
    table: Any, role: str, ids: list[Hashable], time_col: Hashable, keys: list[Key]
) -> list[pd.DataFrame]:
    """Return each key's rows of a forecast or a backtest, indexed by date.

    A key that the table lacks gets a DataFrame without rows.
    """
    value_names = [
        name
        for name in column_names(table, role)
        if name not in (*ids, time_col)
        and (name in BACKTEST_COLUMNS or re.match("(lower|upper)_", str(name)))
    ]
    if library_of(table, role) == "polars":
        table = _drop_other_series_in_polars(table, ids, keys)
    select_rows = partial(_rows_in_partition, ids, keys)
    parts = _collect(table, ids, [time_col, *value_names], select_rows)
    rows = pd.concat([part for part in parts if len(part)] or parts[:1])

    forecasts = rows[value_names].set_axis(_read_times(rows[time_col]))
    if "cutoff" in forecasts:
        forecasts["cutoff"] = _read_times(rows["cutoff"])
    return [forecasts[is_own] for is_own in _match_rows(rows, ids, keys)]


def _collect(
    table: Any,
    ids: list[Hashable],
    other_columns: list[Hashable],
    function: Callable[[pd.DataFrame], Any],
) -> Any:
    """Call `function` on the given columns of each partition, and add up the results.

    Adding lists joins them, so a function that returns a list collects its items.
    """
    engine = engine_of(table, "table", tuple(ids))
    partitions = engine.partitions(table, [*ids, *other_columns])
    return engine.fetch(engine.sum(engine.map(function, partitions)))


def _first_keys_in_partition(id_columns: pd.DataFrame) -> list[Key]:
    """List the first few totals and the first few series of one partition."""
    distinct = id_columns.drop_duplicates()
    keys = zip(*(distinct[name].tolist() for name in distinct), strict=True)
    return _first_of_each_kind([normalized_key(key) for key in keys])


def _first_of_each_kind(keys: list[Key]) -> list[Key]:
    """Keep the first few totals, widest first, and then the first few series."""
    by_spelling = {_spelling(key): key for key in keys}
    ordered = sorted(by_spelling.values(), key=_sort_order)
    totals = [key for key in ordered if is_total(key)]
    series = [key for key in ordered if not is_total(key)]
    n_kept = N_DEFAULT_SERIES + 1  # one more tells a plot that it leaves some out
    return totals[:n_kept] + series[:n_kept]


def _sort_order(key: Key) -> tuple:
    """Rank a key by the number of ids that it keeps, and then by those ids."""
    n_kept = sum(part is not None for part in key)
    # Numbers sort by value and before any text, so that 9 comes before 10.
    parts = [
        (0, part) if isinstance(part, Real) else (1, as_text(part)) for part in key
    ]
    return n_kept, parts


def _spelling(key: Key) -> tuple[str, ...]:
    """Write a key as text, so that the ids 7, 7.0 and " 7" name the same series."""
    return tuple(as_text(part) for part in key)


def _match_rows(
    rows: pd.DataFrame, ids: list[Hashable], keys: list[Key], members: bool = False
) -> list[Bools]:
    """Flag, for each key, the rows whose ids spell that key.

    With `members`, a total's key matches the rows of the series that the total sums,
    and not the rows of the total itself.
    """
    matches = [np.ones(len(rows), dtype=bool) for _ in keys]
    for position, name in enumerate(ids):
        codes, distinct = decoded(rows[name]).factorize()
        # An empty id has the code -1, which picks the empty text at the end.
        spellings = np.array([*map(as_text, distinct.tolist()), ""], dtype=object)
        for is_match, key in zip(matches, keys, strict=True):
            if members and key[position] is None:
                is_match &= (spellings != "")[codes]
            else:
                is_match &= (spellings == as_text(key[position]))[codes]
    return matches


def _rows_in_partition(
    ids: list[Hashable], keys: list[Key], rows: pd.DataFrame
) -> list[pd.DataFrame]:
    """Return a partition's rows that belong to any of `keys`, as a list of one."""
    is_wanted = np.any(_match_rows(rows, ids, keys), axis=0)
    return [rows[is_wanted].dropna(how="all")]


def _read_schema(table: Any, columns: TableColumns) -> Schema:
    """Learn from the whole table how it writes its dates and numbers.

    One series alone may not show whether the day or the month comes first.
    """
    names = [columns.time, columns.target]
    if library_of(table, "table") == "polars":
        polars = require("polars", "polars")
        is_informative = polars.col(columns.time).is_first_distinct()
        if not table.collect_schema()[columns.target].is_numeric():
            is_informative |= polars.col(columns.target).is_first_distinct()
        table = table.lazy().select(names).filter(is_informative)
    describe = partial(TableProfile.of, columns=columns, counts_rows=False)
    schema = Schema.of(columns, _collect(table, [], names, describe))
    if schema.times.dates.empty:
        raise ValueError("table has no rows. Give it one for each series and date.")
    return schema


def _sums_in_partition(
    schema: Schema, keys: list[Key], rows: pd.DataFrame
) -> list[pd.DataFrame]:
    """Sum a partition's values by date, for each key.

    Each DataFrame has the columns key (a position in `keys`), date (a position in
    the schema's dates), value and n_rows.
    """
    columns = schema.columns
    ids = list(columns.ids)
    for name in ids:
        refuse_unless_empty(rows[rows[name].isna()], name)

    sums = []
    for number, is_member in enumerate(_match_rows(rows, ids, keys, members=True)):
        member_rows = rows[is_member]
        dates = schema.times.places(member_rows[columns.time])
        has_date = dates >= 0
        refuse_unless_empty(member_rows[~has_date], columns.time)
        values = schema.values(member_rows[has_date], [columns.target])[:, 0]
        by_date = pd.Series(values).groupby(dates[has_date])
        table = pd.DataFrame(
            {"value": by_date.sum(min_count=1), "n_rows": by_date.size()}
        )
        sums.append(table.rename_axis("date").reset_index().assign(key=number))
    return sums


def _drop_other_series_in_polars(
    table: Any, ids: list[Hashable], keys: list[Key]
) -> Any:
    """Filter a Polars table before it is loaded, since its engine loads all rows.

    Each id column is filtered on its own, so some unwanted series may remain.
    """
    polars = require("polars", "polars")
    table = table.lazy()
    for position, name in enumerate(ids):
        wanted: list[Key] = [(key[position],) for key in keys]
        if (None,) in wanted:  # a total needs every value of this id
            continue
        distinct = table.select(name).unique().collect()
        matches = _match_rows(to_pandas(distinct, [name]), [name], wanted)
        cells = list(compress(distinct[name].to_list(), np.any(matches, axis=0)))
        table = table.filter(polars.col(name).is_in(cells))
    return table


def _read_times(column: pd.Series) -> pd.Index:
    """Read the dates of a forecast or a backtest, which are text in a CSV file."""
    codes, distinct = pd.Index(column.tolist()).factorize(use_na_sentinel=False)
    if len(distinct) and distinct.dtype.kind not in "iuf":
        try:
            distinct = read_dates(distinct, column.name, [])
        except ValueError as error:
            raise ValueError(
                f"Column {column.name!r} must hold dates or numbers. {error}"
            ) from error
    return plottable_times(distinct)[codes]
