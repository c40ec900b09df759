"""A frame's rows as arrays, grouped by series and sorted by date."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skur._algebra.arrays import Bools, Floats, Ints, spans
from skur._series.rows.names import Names
from skur._series.time.clock import conform


@dataclass(frozen=True)
class Records:
    """N rows of y or X. Those of series i are ``bounds[i]:bounds[i + 1]``."""

    names: Names
    bounds: Ints
    dates: pd.Index  # distinct and ascending
    codes: Ints  # (N,): each row's place in `dates`
    columns: list
    values: Floats  # (N, columns)

    # From pandas and back

    @classmethod
    def of(cls, frame: pd.DataFrame | pd.Series, role: str) -> "Records":
        """Copy and check the rows of a frame, with a series for each key."""
        index = frame.index
        columns = [frame.name] if frame.ndim == 1 else frame.columns.tolist()
        values = _checked_values(frame, columns, role)
        _refuse_missing_labels(index, role)
        if isinstance(index, pd.MultiIndex):
            keys, bounds, order = _group_by_key(index)
            dates, codes = index.levels[-1], index.codes[-1][order]
            values = values[order]
        else:
            keys, bounds = None, np.array([0, len(index)])
            dates, codes = index, np.arange(len(index))
        dates, codes = _distinct_and_ascending(dates, codes)
        variable = columns[0] if role == "y" and len(columns) == 1 else None
        records = cls(Names(keys, (variable,)), bounds, dates, codes, columns, values)
        records.check_rows(role)
        return records

    @classmethod
    def of_y(cls, frame: pd.DataFrame | pd.Series) -> "Records":
        """Copy and check y, with a series for each key in each column."""
        records = cls.of(frame, "y")
        if len(set(records.columns)) < len(records.columns):
            raise ValueError("y has several columns of the same name. Rename them.")
        return records.stacked(Names(records.names.keys, tuple(records.columns)))

    def stacked(self, names: Names) -> "Records":
        """Put the columns one below another, as the series of `names`."""
        n_rows, n_columns = self.values.shape
        if n_columns == 1:
            return replace(self, names=names)
        column_starts = n_rows * np.arange(n_columns)[:, None]
        bounds = np.r_[0, (column_starts + self.bounds[1:]).ravel()]
        codes = np.tile(self.codes, n_columns)
        values = self.values.T.reshape(-1, 1)
        return Records(names, bounds, self.dates, codes, [None], values)

    def to_frame(self) -> pd.DataFrame:
        """Return the rows as a frame, with stacked columns side by side again."""
        variables = self.names.variables
        first_column = slice(len(self.codes) // len(variables))
        dates = self.dates.take(self.codes[first_column])
        index = self.names.index(self.row_series[first_column], dates)
        if len(variables) == 1:
            return pd.DataFrame(self.values, index, self.columns)
        side_by_side = self.values.reshape(len(variables), -1).T
        return pd.DataFrame(side_by_side, index, list(variables))

    def check_rows(self, role: str) -> None:
        """Refuse repeated dates, dates out of order, and infinite values."""
        where = "" if role == "y" else f" in {role}"
        not_later = np.flatnonzero(self.codes[1:] <= self.codes[:-1]) + 1
        starts_series = self.bounds[self.series_of(not_later)] == not_later
        not_later = not_later[~starts_series]
        repeats = not_later[self.codes[not_later] == self.codes[not_later - 1]]
        if len(repeats):
            problem = (
                f"has a duplicate date{where} at {self._date_of_row(repeats[0])}. Keep "
                "one row per date, or sum them."
            )
            raise self.names.error(self.series_of(repeats), "duplicate_date", problem)
        if len(not_later):
            problem = (
                f"has a date out of order{where} at {self._date_of_row(not_later[0])}. "
                "Sort the rows with sort_index()."
            )
            raise self.names.error(self.series_of(not_later), "unsorted_dates", problem)

        infinite, column = np.nonzero(np.isinf(self.values))
        if len(infinite):
            where += f" at {self._date_of_row(infinite[0])}"
            if len(self.columns) > 1:
                where += f", in column {self.columns[column[0]]!r}"
            problem = (
                f"has an infinite value{where}. Replace inf by a number or by NaN."
            )
            raise self.names.error(self.series_of(infinite), "infinite_value", problem)

    # Finding rows

    @cached_property
    def counts(self) -> Ints:
        """The number of rows of each series."""
        return self.bounds[1:] - self.bounds[:-1]

    @property
    def row_series(self) -> Ints:
        """The series of every row: (N,)."""
        return np.arange(len(self.names)).repeat(self.counts)

    def series_of(self, rows: Ints) -> Ints:
        """Return the series that each of some rows belongs to."""
        return np.searchsorted(self.bounds, rows, side="right") - 1

    def rows(self, series: Ints) -> tuple[Ints, Ints]:
        """List the rows of some series: the place in `series` of each, and the row."""
        return spans(self.bounds[series], self.bounds[series + 1])

    def end_codes(self, series: Ints) -> tuple[Ints, Ints]:
        """Return the places in `dates` of each series' first and last rows."""
        return self.codes[self.bounds[series]], self.codes[self.bounds[series + 1] - 1]

    def dates_of(self, series: int) -> pd.Index:
        """Return the dates of one series."""
        return self.dates[self.codes[self.bounds[series] : self.bounds[series + 1]]]

    def _date_of_row(self, row: int) -> object:
        """Return the date of one row."""
        return self.dates[self.codes[row]]

    # Selecting and joining rows

    def where(self, rows: Bools | Ints) -> "Records":
        """Keep some rows, given by flags or by ascending numbers, and every series."""
        kept: Any = np.flatnonzero(rows) if rows.dtype == bool else rows
        return self._with_rows(kept, self.names, np.searchsorted(kept, self.bounds))

    @property
    def first_and_last_date(self) -> pd.Index:
        """The earliest and the latest date that any series has."""
        return self.dates[[self.codes.min(), self.codes.max()]]

    def take(self, series: Ints) -> "Records":
        """Keep some series of a panel, given by ascending numbers."""
        if len(series) == len(self.names):
            return self
        assert self.names.keys is not None
        names = replace(self.names, keys=self.names.keys[series])
        _, rows = self.rows(series)
        return self._with_rows(rows, names, np.r_[0, self.counts[series].cumsum()])

    def aligned(self, names: Names, role: str) -> "Records":
        """Keep exactly the series of `names`, in that order. Some may have no rows."""
        new_number = names.find(self.names, role)
        if np.array_equal(new_number, np.arange(len(names))):
            return replace(self, names=names)
        kept = np.flatnonzero(new_number >= 0)
        _, rows = self.rows(kept[np.argsort(new_number[kept])])
        counts = np.zeros(len(names), dtype=np.int64)
        counts[new_number[kept]] = self.counts[kept]
        return self._with_rows(rows, names, np.r_[0, counts.cumsum()])

    def merged(self, newer: "Records", role: str) -> "Records":
        """Add the rows of aligned records. New values replace old ones, unless NaN."""
        dates = self.dates.append(conform(newer.dates, self.dates, role))
        codes = np.r_[self.codes, newer.codes + np.int64(len(self.dates))]
        dates, codes = _distinct_and_ascending(dates.rename(self.dates.name), codes)

        # A row's key sorts by series and then by date. This is `np.unique`, but for a
        # stable sort, which merges the two sorted runs in linear time.
        keys = np.r_[self.row_series, newer.row_series] * len(dates) + codes
        order = keys.argsort(kind="stable")
        is_new_key = np.diff(keys[order], prepend=-1) > 0
        merged_keys = keys[order[is_new_key]]
        merged_row = np.empty_like(order)
        merged_row[order] = is_new_key.cumsum() - 1

        old_rows, new_rows = np.split(merged_row, [len(self.codes)])
        values = np.full((len(merged_keys), len(self.columns)), np.nan)
        values[old_rows] = self.values
        is_missing = np.isnan(newer.values)
        values[new_rows] = np.where(is_missing, values[new_rows], newer.values)
        series, codes = np.divmod(merged_keys, len(dates))
        bounds = np.searchsorted(series, np.arange(len(self.names) + 1))
        return replace(self, bounds=bounds, dates=dates, codes=codes, values=values)

    def _with_rows(self, rows: Ints, names: Names, bounds: Ints) -> "Records":
        """Return the given rows, cut by `bounds` into the series of `names`."""
        codes, values = self.codes[rows], self.values[rows]
        return replace(self, names=names, bounds=bounds, codes=codes, values=values)


def check_index(index: pd.Index, role: str) -> None:
    """Refuse an index whose labels are missing, repeated or out of order."""
    Records.of(pd.Series(0.0, index), role)


def _checked_values(
    frame: pd.DataFrame | pd.Series, columns: list, role: str
) -> Floats:
    """Copy a frame's values as floats, (N, columns), or refuse what is no number."""
    if not frame.size:
        raise ValueError(f"{role} is empty. Give it at least one row and one column.")
    dtypes = [frame.dtype] if frame.ndim == 1 else frame.dtypes
    for name, dtype in zip(columns, dtypes, strict=True):
        if dtype.kind not in "biuf":
            raise TypeError(
                f"{role} must hold real numbers, not text, dates or categorical "
                f"values, but {name!r} has dtype {dtype}. Convert with pd.to_numeric. "
                f"Dates belong in the index: pass {role}.set_index({name!r})."
            )
    values = frame.to_numpy(dtype=np.float64, na_value=np.nan, copy=True)
    return values.reshape(len(frame), len(columns))


def _refuse_missing_labels(index: pd.Index, role: str) -> None:
    """Refuse an index in which some row lacks its date or its key."""
    if isinstance(index, pd.MultiIndex):
        has_missing = any(codes.min() < 0 for codes in index.codes)
    else:
        has_missing = index.hasnans
    if has_missing:
        raise ValueError(
            f"{role} has a row without a date or series. Drop or label it."
        )


def _group_by_key(index: pd.MultiIndex) -> tuple[pd.MultiIndex, Ints, Ints | slice]:
    """Return a panel's keys, the bounds of their rows, and the order that groups them.

    Rows nearly always come in runs of one key, so only each run's key is looked up.
    """
    starts_run = np.zeros(len(index), dtype=bool)
    for codes in index.codes[:-1]:
        starts_run[1:] |= codes[1:] != codes[:-1]
    run_bounds = np.r_[0, np.flatnonzero(starts_run), len(index)]
    run_keys = pd.MultiIndex(
        levels=index.levels[:-1],
        codes=[codes[run_bounds[:-1]] for codes in index.codes[:-1]],
        names=index.names[:-1],
        verify_integrity=False,
    )
    keys = run_keys.unique().remove_unused_levels()
    if len(keys) == len(run_keys):  # the rows are grouped already
        return keys, run_bounds, slice(None)
    series = keys.get_indexer(run_keys).repeat(np.diff(run_bounds))
    bounds = np.r_[0, np.bincount(series).cumsum()]
    return keys, bounds, series.argsort(kind="stable")


def _distinct_and_ascending(dates: pd.Index, codes: Ints) -> tuple[pd.Index, Ints]:
    """Sort `dates` and drop repeats, with new codes that keep each row's date."""
    if dates.is_monotonic_increasing and dates.is_unique:
        return dates, codes
    rank, distinct = dates.factorize(sort=True)
    return distinct.rename(dates.name), rank[codes]
