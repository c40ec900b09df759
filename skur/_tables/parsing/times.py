"""A time column: from its cells to dates, and from dates back to the column's type."""

import datetime
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from skur._algebra.arrays import Ints, chunks
from skur._series.time.clock import conform
from skur._tables.parsing.dates import PARSED_DTYPE, as_plain_index, read_dates
from skur._tables.parsing.ids import ROWS_IN_BLOCK
from skur._tables.parsing.text import as_text, decoded, decoded_dtype
from skur._tables.parsing.zones import as_utc, find_local_zone, stated_offsets

_MAX_DIGITS_IN_A_MONTH = len("202001")


@dataclass(frozen=True)
class TimeCells:
    """The distinct cells of a time column, sorted whatever the order of its rows.

    The cells of the parts of a table add up to the cells of the whole.
    """

    cells: pd.Index
    row_counts: Ints  # the rows with each cell, or zeros if they were not counted

    @classmethod
    def of(cls, column: pd.Series, counts_rows: bool) -> "TimeCells":
        """List a column's cells, other than empty ones."""
        cells = _distinct_cells(decoded(column))
        row_counts = np.zeros(len(cells), dtype=np.int64)
        if counts_rows:
            for block in chunks(len(column), 1, ROWS_IN_BLOCK):
                places = _look_up(column.iloc[block], cells, np.arange(len(cells)))
                row_counts += np.bincount(places[places >= 0], minlength=len(cells))
        return cls(cells, row_counts)

    def __add__(self, other: "TimeCells") -> "TimeCells":
        """Combine the results of two parts of a table."""
        if self.cells.empty:
            return other
        if other.cells.empty:
            return self
        if self.cells.equals(other.cells):
            return TimeCells(self.cells, self.row_counts + other.row_counts)
        cells = _distinct_cells(self.cells.append(other.cells))
        row_counts = np.zeros(len(cells), dtype=np.int64)
        for part in (self, other):
            np.add.at(row_counts, cells.get_indexer(part.cells), part.row_counts)
        return TimeCells(cells, row_counts)


@dataclass(frozen=True)
class TimeColumn:
    """The date that each distinct cell of a time column stands for."""

    cells: pd.Index
    codes: Ints  # each cell's place in `dates`
    dates: pd.Index  # distinct and ascending, without a frequency
    row_counts: Ints  # the rows at each date, or zeros if they were not counted
    given_zone: Any = None  # the cells' own zone; `in_one_zone` may move the dates

    @classmethod
    def of(
        cls, found: TimeCells, name: Hashable, evidence: Sequence[pd.Index]
    ) -> "TimeColumn":
        """Parse the cells of the column `name`, with `evidence` as in `read_dates`."""
        cells = found.cells
        if cells.empty:
            return cls(cells, np.empty(0, dtype=np.int64), cells, found.row_counts)
        codes, dates = read_dates(cells, name, evidence).factorize(sort=True)
        if dates.dtype.kind in "Mm":
            dates = type(dates)(dates, freq=None)
        elif dates.dtype.kind in "iu":
            dates = pd.Index(dates.to_numpy(np.int64))
        row_counts = np.bincount(codes, found.row_counts).astype(np.int64)
        zone = getattr(dates, "tz", None)
        return cls(cells, codes, dates.rename(name), row_counts, zone)

    @property
    def mixes_zones(self) -> bool:
        """Whether the cells share a local time of day that no one zone explains."""
        if str(getattr(self.dates, "tz", None)) != "UTC":
            return False
        offsets = stated_offsets(self.cells)
        if offsets is None or not np.ptp(offsets):
            return False
        local_times = self.dates[self.codes] + pd.to_timedelta(offsets)
        return len(set(local_times.time)) == 1

    @property
    def has_only_months(self) -> bool:
        """Whether the cells name months or quarters but no day, as "Jan 2020" does."""
        if self.cells.inferred_type not in ("string", "integer"):
            return False
        n_digits = self.cells.astype(str).str.count(r"\d")
        if n_digits.max() > _MAX_DIGITS_IN_A_MONTH:
            return False
        return bool((self.dates.day == 1).all())

    def places(self, column: pd.Series) -> Ints:
        """Return the place in `dates` of each row of a time column, or -1 if empty."""
        return _look_up(column, self.cells, self.codes)

    def dates_of(self, some: TimeCells) -> pd.Index:
        """Return the distinct dates that some of this column's cells stand for."""
        if some.cells.empty:
            return self.dates[:0]
        return self.dates[np.unique(self.codes[self.cells.get_indexer(some.cells)])]

    def in_given_zone(self, dates: pd.Index) -> pd.Index:
        """Convert dates back to the zone of the cells, which undoes `in_one_zone`."""
        if getattr(self.dates, "tz", None) == self.given_zone:
            return dates
        return dates.tz_convert(self.given_zone)


def in_one_zone(table: TimeColumn, *others: TimeColumn) -> list[TimeColumn]:
    """Put the times of a table, and of its future, in the zone where they are regular.

    That is the table's own zone, unless the dates have lost their local one.
    """
    columns = [table, *others]
    if table.dates.empty:
        return columns
    dated = [place for place, column in enumerate(columns) if len(column.dates)]
    for place in dated:
        dates = conform(columns[place].dates, table.dates, "future")
        columns[place] = replace(columns[place], dates=dates)

    zone = _shared_local_zone([columns[place] for place in dated])
    if zone is not None:
        for place in dated:
            dates = as_utc(columns[place].dates).tz_convert(zone)
            columns[place] = replace(columns[place], dates=dates)
    return columns


def as_column_type(
    dates: pd.Index, dtype: Any, times: TimeColumn | None, has_hours: bool
) -> pd.Series:
    """Convert dates to the `dtype` of the table's time column, if that can hold them.

    `times` is None before any cell has been read. `has_hours` says whether steps fall
    within a day, in which case a type of whole days cannot hold them.
    """
    column = pd.Series(times.in_given_zone(dates) if times else dates)
    dtype = _cell_dtype(dtype)
    if isinstance(dtype, pd.ArrowDtype) and dtype.kind in "Mm":
        if has_hours and dtype.type is datetime.date:
            return column
        return column.astype(dtype)
    if dtype.kind in "iu" and dates.dtype.kind in "iu":
        largest = np.iinfo(getattr(dtype, "numpy_dtype", dtype)).max
        fits = dates.empty or dates.max() <= largest
        return column.astype(dtype) if fits else column
    if times and pd.api.types.is_object_dtype(dtype):
        return _as_objects_like(column, times.cells, has_hours)
    return column


def expected_dates(time_dtype: Any) -> pd.Index:
    """Return an empty index of the type that a time column will be parsed to."""
    dtype = _cell_dtype(time_dtype)
    if dtype.kind in "iuf":
        return pd.Index([], dtype=np.int64)
    if dtype.kind in "Mm" or isinstance(dtype, pd.PeriodDtype):
        return pd.Index([], dtype=dtype)
    return pd.Index([], dtype=PARSED_DTYPE)


def _cell_dtype(dtype: Any) -> Any:
    """Return the type of the values inside a categorical or an Arrow dictionary."""
    dtype = decoded_dtype(dtype)
    if isinstance(dtype, pd.CategoricalDtype):
        return dtype.categories.dtype
    return dtype


def _as_objects_like(column: pd.Series, cells: pd.Index, has_hours: bool) -> pd.Series:
    """Convert dates to Python objects, if the table's cells were such date objects."""
    kind = cells.inferred_type
    if kind == "date" and all(type(cell) is datetime.date for cell in cells):
        return column if has_hours else column.dt.date.astype(object)
    if kind in ("date", "datetime", "datetime64", "timedelta64", "period"):
        return column.astype(object)
    return column


def _shared_local_zone(columns: list[TimeColumn]) -> datetime.tzinfo | None:
    """Find the zone that some time columns have lost, from all their cells together."""
    if not isinstance(columns[0].dates, pd.DatetimeIndex):
        return None
    first, *others = [column.dates[column.codes] for column in columns]
    by_column = [stated_offsets(column.cells) for column in columns]
    stated = [offsets for offsets in by_column if offsets is not None]
    all_offsets = np.concatenate(stated) if len(stated) == len(columns) else None
    return find_local_zone(first.append(others), all_offsets)


def _distinct_cells(column: pd.Series | pd.Index) -> pd.Index:
    """Return the distinct cells of a column, sorted, without the empty ones."""
    cells = as_plain_index(pd.Index(column.unique()).dropna())
    if cells.dtype.kind != "O" or isinstance(cells, pd.PeriodIndex):
        return cells.sort_values()
    # Objects of mixed types cannot be compared, but their texts can.
    filled = [cell for cell in cells if as_text(cell)]
    return pd.Index(sorted(filled, key=str), dtype=object)


def _look_up(column: pd.Series, cells: pd.Index, values: Ints) -> Ints:
    """Replace each row's cell by its entry in `values`, or by -1 if it is empty.

    `values` has an entry for each of the distinct `cells`.
    """
    codes, distinct = decoded(column).factorize()
    places = cells.get_indexer(as_plain_index(distinct))
    # In both steps, -1 marks an empty cell and picks the -1 appended at the end.
    values_of_distinct = np.append(values, -1)[places]
    return np.append(values_of_distinct, -1)[codes]
