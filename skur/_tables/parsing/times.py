"""From the cells of a time column to dates, and from dates back to the type given."""

import datetime
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from skur._core.algebra.arrays import Ints, chunks
from skur._series.time.clock import conform
from skur._tables.parsing.dates import read_dates, unwrapped
from skur._tables.parsing.text import as_text, decoded, value_dtype
from skur._tables.parsing.zones import as_utc, local_zone, stated_offsets

_ROWS_AT_A_TIME = 2**18


@dataclass(frozen=True)
class TimeCells:
    """The distinct cells of a time column, whatever the order of its rows."""

    cells: pd.Index
    counts: Ints  # of the rows with each, or zeros if they were not counted

    @classmethod
    def of(cls, column: pd.Series, counts_rows: bool) -> "TimeCells":
        """Leave out the empty cells."""
        cells = _distinct(decoded(column))
        counts = np.zeros(len(cells) + 1, dtype=np.int64)
        for rows in chunks(len(column) * counts_rows, 1, _ROWS_AT_A_TIME):
            places = _places(cells, column.iloc[rows]) + 1
            counts += np.bincount(places, minlength=len(counts))
        return cls(cells, counts[1:])

    def __add__(self, other: "TimeCells") -> "TimeCells":
        if not len(self.cells) or not len(other.cells):
            return self if len(self.cells) else other
        if self.cells.equals(other.cells):
            return TimeCells(self.cells, self.counts + other.counts)
        cells = _distinct(self.cells.append(other.cells))
        counts = np.zeros(len(cells), dtype=np.int64)
        for part in (self, other):
            np.add.at(counts, cells.get_indexer(part.cells), part.counts)
        return TimeCells(cells, counts)


@dataclass(frozen=True)
class Times:
    """The date that each distinct cell of a time column stands for."""

    cells: pd.Index
    codes: Ints  # each cell's place in `dates`
    dates: pd.Index  # distinct and ascending, without a frequency
    counts: Ints  # of the rows at each date, as in `TimeCells`
    given_zone: Any = None  # `dates` may be in another; see `zones`

    @classmethod
    def of(cls, seen: TimeCells, name: Hashable, others: Sequence[pd.Index]) -> "Times":
        """Read the cells. `others` are the evidence that `read_dates` takes."""
        cells = seen.cells
        if cells.empty:
            return cls(cells, np.empty(0, dtype=np.int64), cells, seen.counts)
        codes, dates = read_dates(cells, name, others).factorize(sort=True)
        if dates.dtype.kind in "Mm":
            dates = type(dates)(dates, freq=None)
        elif dates.dtype.kind in "iu":
            dates = pd.Index(dates.to_numpy(np.int64))
        counts = np.bincount(codes, seen.counts).astype(np.int64)
        return cls(cells, codes, dates.rename(name), counts, getattr(dates, "tz", None))

    @property
    def mixes_zones(self) -> bool:
        """Whether the cells share a local time of day that no one zone explains."""
        if str(getattr(self.dates, "tz", None)) != "UTC":
            return False
        if (offsets := stated_offsets(self.cells)) is None or not np.ptp(offsets):
            return False
        local = self.dates[self.codes] + pd.to_timedelta(offsets)
        return len(set(local.time)) == 1

    @property
    def names_no_day(self) -> bool:
        """Whether the cells are months or quarters, such as 2020-01 or Jan 2020."""
        if self.cells.inferred_type not in ("string", "integer"):
            return False
        n_digits = self.cells.astype(str).str.count(r"\d")
        return bool(n_digits.max() <= len("202001") and (self.dates.day == 1).all())

    def places(self, column: pd.Series) -> Ints:
        """Return each row's place in `dates`, or -1 if it has no time."""
        return _places(self.cells, column, self.codes)

    def in_given_zone(self, dates: pd.Index) -> pd.Index:
        """Undo `in_one_zone`."""
        is_moved = getattr(self.dates, "tz", None) != self.given_zone
        return dates.tz_convert(self.given_zone) if is_moved else dates

    @property
    def object_type(self) -> type | None:
        """The class of the cells, if they are dates that may have come as objects."""
        if self.cells.inferred_type == "date":
            is_plain = {datetime.date}.issuperset(map(type, self.cells))
            return datetime.date if is_plain else object
        kinds = "datetime", "datetime64", "timedelta64", "period"
        return object if self.cells.inferred_type in kinds else None


def in_one_zone(table: Times, *others: Times) -> list[Times]:
    """Put the times of a table and of its future in the zone that they were kept in."""
    if table.dates.empty:
        return [table, *others]
    parts = [
        replace(part, dates=conform(part.dates, table.dates, "future"))
        if len(part.dates)
        else part
        for part in (table, *others)
    ]
    if not isinstance(table.dates, pd.DatetimeIndex):
        return parts
    dated = [part for part in parts if len(part.dates)]
    first, *more = (part.dates[part.codes] for part in dated)
    stated = [o for part in dated if (o := stated_offsets(part.cells)) is not None]
    offsets = np.concatenate(stated) if len(stated) == len(dated) else None
    if not (zone := local_zone(first.append(more), offsets)):
        return parts
    return [
        replace(part, dates=as_utc(part.dates).tz_convert(zone))
        if len(part.dates)
        else part
        for part in parts
    ]


def as_given(
    dates: pd.Index, dtype: Any, times: Times | None, has_hours: bool
) -> pd.Series:
    """Return dates in the type of a time column, if it can hold them.

    `times` is None before any cell is read. `has_hours` if steps fall within a day.
    """
    column = pd.Series(times.in_given_zone(dates) if times else dates)
    dtype = value_dtype(dtype)
    if isinstance(dtype, pd.CategoricalDtype):
        dtype = dtype.categories.dtype
    if isinstance(dtype, pd.ArrowDtype) and dtype.kind in "Mm":
        is_cut = has_hours and dtype.type is datetime.date
        return column if is_cut else column.astype(dtype)
    if dtype.kind in "iu" and dates.dtype.kind in "iu":
        limit = np.iinfo(getattr(dtype, "numpy_dtype", dtype)).max
        return column.astype(dtype) if dates.empty or dates.max() <= limit else column
    if times and pd.api.types.is_object_dtype(dtype) and (kind := times.object_type):
        if kind is datetime.date:
            return column if has_hours else column.dt.date.astype(object)
        return column.astype(object)
    return column


def _distinct(column: pd.Series | pd.Index) -> pd.Index:
    cells = unwrapped(pd.Index(column.unique()).dropna())
    if cells.dtype.kind != "O" or isinstance(cells, pd.PeriodIndex):
        return cells.sort_values()
    return pd.Index(sorted(filter(as_text, cells), key=str), dtype=object)


def _places(cells: pd.Index, column: pd.Series, labels: Ints | None = None) -> Ints:
    """Return the place of each row's cell, or its label, and -1 for an empty one."""
    codes, distinct = decoded(column).factorize()
    found = np.r_[cells.get_indexer(unwrapped(distinct)), -1]
    return (found if labels is None else np.r_[labels, -1][found])[codes]
