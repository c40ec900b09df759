"""A frame's rows as arrays, grouped by series and sorted by date."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from skur._core.algebra.arrays import Bools, Floats, Ints, spans
from skur._series.rows.names import Names
from skur._series.time.clock import conform

_ROW_FAULTS = {
    "duplicate_date": "has a duplicate date{}. Keep one row per date, or sum them.",
    "unsorted_dates": "has a date out of order{}. Sort the rows with sort_index().",
    "infinite_value": "has an infinite value{}. Replace inf by a number or by NaN.",
}


@dataclass(frozen=True)
class Records:
    """N rows. Those of series i are ``bounds[i]:bounds[i + 1]``."""

    names: Names
    bounds: Ints
    dates: pd.Index  # distinct and ascending
    codes: Ints  # (N,): each row's place in `dates`
    columns: list
    values: Floats  # (N, columns)

    @classmethod
    def of(cls, frame: pd.DataFrame | pd.Series, role: str) -> "Records":
        """Copy and check the rows of y or X, as `role` says."""
        index = frame.index
        columns = [frame.name] if frame.ndim == 1 else frame.columns.tolist()
        values = _numbers(frame, columns, role)
        _check_labels(index, role)
        if isinstance(index, pd.MultiIndex):
            keys, bounds, order = _group(index)
            dates = index.levels[-1]
            codes, values = index.codes[-1][order], values[order]
        else:
            keys, bounds = None, np.array([0, len(index)])
            dates, codes = index, np.arange(len(index))
        names = Names(
            keys, (columns[0] if role == "y" and len(columns) == 1 else None,)
        )
        records = cls(names, bounds, *_rank(dates, codes), columns, values)
        records.check_rows(role)
        return records

    @classmethod
    def of_y(cls, frame: pd.DataFrame | pd.Series) -> "Records":
        """Read y, with a series for each key and column."""
        records = cls.of(frame, "y")
        if len(set(records.columns)) < len(records.columns):
            raise ValueError("y has several columns of the same name. Rename them.")
        return records.stacked(Names(records.names.keys, tuple(records.columns)))

    def stacked(self, names: Names) -> "Records":
        """Put the columns one below another, as the series of `names`."""
        n_rows, n_columns = self.values.shape
        if n_columns == 1:
            return replace(self, names=names)
        bounds = np.r_[0, (self.bounds[1:] + n_rows * np.c_[:n_columns]).ravel()]
        codes, values = np.tile(self.codes, n_columns), self.values.T.reshape(-1, 1)
        return Records(names, bounds, self.dates, codes, [None], values)

    def to_frame(self) -> pd.DataFrame:
        """Undo `of` and `stacked`."""
        variables = self.names.variables
        rows = slice(len(self.codes) // len(variables))
        index = self.names.index(
            self.row_series[rows], self.dates.take(self.codes[rows])
        )
        if len(variables) == 1:
            return pd.DataFrame(self.values, index, self.columns)
        return pd.DataFrame(
            self.values.reshape(len(variables), -1).T, index, list(variables)
        )

    @cached_property
    def counts(self) -> Ints:
        """The number of rows of each series."""
        return self.bounds[1:] - self.bounds[:-1]

    @property
    def row_series(self) -> Ints:
        """The series of every row: (N,)."""
        return np.arange(len(self.names)).repeat(self.counts)

    def rows(self, series: Ints) -> tuple[Ints, Ints]:
        """Return each row's place in `series`, and its number, for all their rows."""
        return spans(self.bounds[series], self.bounds[series + 1])

    def end_codes(self, series: Ints) -> tuple[Ints, Ints]:
        """Return the places in `dates` of each series' first and last rows."""
        return self.codes[self.bounds[series]], self.codes[self.bounds[series + 1] - 1]

    def dates_of(self, series: int) -> pd.Index:
        """Return the dates of one series."""
        return self.dates[self.codes[self.bounds[series] : self.bounds[series + 1]]]

    def where(self, rows: Bools | Ints) -> "Records":
        """Keep some rows, given by flags or by ascending numbers."""
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        bounds = np.searchsorted(rows, self.bounds)
        return replace(
            self, bounds=bounds, codes=self.codes[rows], values=self.values[rows]
        )

    def take(self, series: Ints) -> "Records":
        """Keep some series of a panel, given by ascending numbers."""
        if len(series) == len(self.names):
            return self
        assert self.names.keys is not None
        rows = self.rows(series)[1]
        return replace(
            self,
            names=replace(self.names, keys=self.names.keys[series]),
            bounds=np.r_[0, self.counts[series].cumsum()],
            codes=self.codes[rows],
            values=self.values[rows],
        )

    def series_of(self, rows: Ints) -> Ints:
        """Return the series that each row belongs to."""
        return np.searchsorted(self.bounds, rows, side="right") - 1

    def aligned(self, names: Names, role: str) -> "Records":
        """Hold exactly the series of `names`, in their order; some may have no rows."""
        target = names.find(self.names, role)
        if len(target) == len(names) and (target == np.arange(len(names))).all():
            return replace(self, names=names)
        known = np.flatnonzero(target >= 0)
        _, rows = self.rows(known[np.argsort(target[known])])
        counts = np.zeros(len(names) + 1, dtype=np.int64)
        counts[target[known] + 1] = self.counts[known]
        codes, values = self.codes[rows], self.values[rows]
        return replace(
            self, names=names, bounds=counts.cumsum(), codes=codes, values=values
        )

    def merged(self, newer: "Records", role: str) -> "Records":
        """Add the rows of aligned records. They replace older ones, unless NaN."""
        dates = self.dates.append(conform(newer.dates, self.dates, role))
        codes = np.r_[self.codes, newer.codes + np.int64(len(self.dates))]
        dates, codes = _rank(dates.rename(self.dates.name), codes)
        series = np.r_[self.row_series, newer.row_series]
        cells = series * len(dates) + codes
        order = cells.argsort(kind="stable")  # which merges two runs in linear time
        is_first = np.diff(cells[order], prepend=-1) > 0
        place = np.empty_like(order)
        place[order], cells = is_first.cumsum() - 1, cells[order[is_first]]
        old, new = np.split(place, [len(self.codes)])
        values = np.full((len(cells), len(self.columns)), np.nan)
        values[old] = self.values
        values[new] = np.where(np.isnan(newer.values), values[new], newer.values)
        series, codes = np.divmod(cells, len(dates))
        bounds = np.searchsorted(series, np.arange(len(self.names) + 1))
        return replace(self, bounds=bounds, dates=dates, codes=codes, values=values)

    def check_rows(self, role: str) -> None:
        """Refuse repeated dates, dates out of order, and infinite values."""
        place = "" if role == "y" else f" in {role}"
        stalled = np.flatnonzero(self.codes[1:] <= self.codes[:-1]) + 1
        stalled = stalled[self.bounds[self.series_of(stalled)] != stalled]
        repeats = stalled[self.codes[stalled] == self.codes[stalled - 1]]
        infinite, column = np.nonzero(np.isinf(self.values))
        for rows, code in zip((repeats, stalled, infinite), _ROW_FAULTS, strict=True):
            if len(rows):
                date = self.dates[self.codes[rows[0]]]
                if rows is infinite and len(self.columns) > 1:
                    date = f"{date}, in column {self.columns[column[0]]!r}"
                problem = _ROW_FAULTS[code].format(f"{place} at {date}")
                raise self.names.error(self.series_of(rows), code, problem)


def _numbers(frame: pd.DataFrame | pd.Series, columns: list, role: str) -> Floats:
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


def check_index(index: pd.Index, role: str) -> None:
    """Refuse labels that are missing, repeated or out of order."""
    Records.of(pd.Series(0.0, index), role)


def _check_labels(index: pd.Index, role: str) -> None:
    if isinstance(index, pd.MultiIndex):
        incomplete = any(codes.min() < 0 for codes in index.codes)
    else:
        incomplete = index.hasnans
    if incomplete:
        raise ValueError(
            f"{role} has a row without a date or series. Drop or label it."
        )


def _group(index: pd.MultiIndex) -> tuple[pd.MultiIndex, Ints, Ints | slice]:
    """Return the series' keys, their bounds, and the row order that groups them."""
    opens_run = np.zeros(len(index), dtype=bool)
    for codes in index.codes[:-1]:
        opens_run[1:] |= codes[1:] != codes[:-1]
    bounds = np.r_[0, np.flatnonzero(opens_run), len(index)]
    runs = pd.MultiIndex(
        levels=index.levels[:-1],
        codes=[codes[bounds[:-1]] for codes in index.codes[:-1]],
        names=index.names[:-1],
        verify_integrity=False,
    )
    keys = runs.unique().remove_unused_levels()
    if len(keys) == len(runs):
        return keys, bounds, slice(None)
    series = keys.get_indexer(runs).repeat(np.diff(bounds))
    return keys, np.r_[0, np.bincount(series).cumsum()], series.argsort(kind="stable")


def _rank(dates: pd.Index, codes: Ints) -> tuple[pd.Index, Ints]:
    """Make `dates` distinct and ascending, and point `codes` at the result."""
    if dates.is_monotonic_increasing and dates.is_unique:
        return dates, codes
    rank, distinct = dates.factorize(sort=True)
    return distinct.rename(dates.name), rank[codes]
