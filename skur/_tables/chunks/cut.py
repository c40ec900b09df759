"""Cut a pandas table into chunks of whole series, and read their cells as numbers."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from skur._core.algebra.arrays import Ints, spans
from skur._series.rows.names import Names
from skur._series.rows.records import Records
from skur._tables.parsing.columns import TableColumns
from skur._tables.parsing.ids import SeriesGroups, ids_as_text, tidy_labels
from skur._tables.parsing.schema import Schema
from skur._tables.parsing.text import encoded, refuse_unless_empty
from skur._tables.parsing.times import TimeColumn

# The size of a chunk bounds the memory of a job. The value is a judgment: enough rows
# that the fixed cost of a fit does not show, and only a few megabytes in a column.
_ROWS_IN_CHUNK = 2**18


@dataclass(frozen=True)
class RawRows:
    """Rows with their cells as the user gave them, one series after another.

    For future, a "series" is a group of rows that agree in the ids that future has.
    """

    rows: pd.DataFrame
    counts: Ints  # the number of rows of each series

    def to_records(self, schema: Schema, times: TimeColumn, names: list) -> Records:
        """Read the columns `names`, sort each series by date, and key it by number."""
        rows, time_column = self.rows, schema.columns.time
        numbers = np.arange(len(self.counts))
        row_series = numbers.repeat(self.counts)
        codes = times.places(rows[time_column])
        has_date = codes >= 0
        if not has_date.all():
            refuse_unless_empty(rows[~has_date], time_column)
            rows = rows[has_date]
            codes, row_series = codes[has_date], row_series[has_date]

        values = schema.values(rows, names)
        sort_keys = row_series * len(times.dates) + codes
        if (sort_keys[1:] < sort_keys[:-1]).any():
            order = sort_keys.argsort()
            codes, values = codes[order], values[order]

        columns: list = []
        for name in names:
            is_target = name == schema.columns.target
            columns += [name] if is_target else schema.dummies_of([name])
        keys = Names(pd.MultiIndex([numbers], [numbers], verify_integrity=False))
        bounds = np.searchsorted(row_series, np.arange(len(numbers) + 1))
        return Records(keys, bounds, times.dates, codes, columns, values)


@dataclass(frozen=True)
class Chunk:
    """Whole series, with the rows of future that apply to them."""

    labels: pd.DataFrame  # the ids of each series
    past: RawRows
    future: RawRows | None
    future_group: Ints  # each series' group of rows in `future`, or -1


@dataclass(frozen=True)
class GroupedTable:
    """A table and its future, grouped by series and ready to be cut into chunks."""

    table: pd.DataFrame
    future: pd.DataFrame | None
    columns: TableColumns

    def labels(self, schema: Schema) -> pd.DataFrame:
        """Return the ids of each series, as the result shows them."""
        labels = self._tidy_where_future_differs(self._series.labels)
        in_given_types = {
            name: encoded(labels[name], self.table[name].dtype) for name in labels
        }
        labels = pd.DataFrame(in_given_types, labels.index)
        return labels.astype(dict.fromkeys(schema.integer_ids, np.int64))

    @property
    def counts(self) -> Ints:
        """The number of rows of each series."""
        return np.diff(self._series.bounds)

    def plan_chunks(self, n_workers: int, least_rows: int) -> list[slice]:
        """Return the slice of the series in each chunk, so that chunks are even.

        Every worker gets as many chunks, and a series counts as `least_rows` or more.
        """
        n_series = len(self.counts)
        if not n_series:
            return []
        rows_so_far = np.maximum(self.counts, least_rows).cumsum()
        n_rows = int(rows_so_far[-1])
        n_chunks = n_workers * math.ceil(n_rows / (_ROWS_IN_CHUNK * n_workers))
        first_rows = np.arange(n_chunks) * n_rows // n_chunks
        first_series = np.searchsorted(rows_so_far, first_rows, side="right")
        starts = np.unique(first_series).tolist()
        stops = [*starts[1:], n_series]
        return [slice(start, stop) for start, stop in zip(starts, stops, strict=True)]

    def chunks(self, plan: list[slice], schema: Schema) -> Iterator[Chunk]:
        """Yield a chunk for each slice of series. Its rows are copied only then."""
        labels, counts, bounds = self.labels(schema), self.counts, self._series.bounds
        for series in plan:
            places = slice(bounds[series.start], bounds[series.stop])
            rows = self.table.iloc[self._series.table_rows(places)]
            past = RawRows(rows, counts[series])
            future, future_group = self._future_of(series)
            yield Chunk(labels[series], past, future, future_group)

    def _future_of(self, series: slice) -> tuple[RawRows | None, Ints]:
        """Return the rows of future for some series, and each one's group in them."""
        if self.future is None:
            return None, np.full(series.stop - series.start, -1)
        groups = self._future_group_of_series[series]
        needed = np.unique(groups[groups >= 0])
        bounds = self._future_groups.bounds
        starts, stops = bounds[needed], bounds[needed + 1]
        _, places = spans(starts, stops)
        rows = self.future.iloc[self._future_groups.table_rows(places)]
        renumbered = np.where(groups < 0, -1, np.searchsorted(needed, groups))
        return RawRows(rows, stops - starts), renumbered

    def _tidy_where_future_differs(self, labels: pd.DataFrame) -> pd.DataFrame:
        """Remove stray blanks from the ids that future spells in another way."""
        if self.future is None or not len(self._future_groups.labels):
            return labels
        groups = self._future_group_of_series
        in_future = self._future_groups.labels.iloc[groups]
        in_table = labels[list(in_future.columns)]
        differs = in_table.to_numpy(object) != in_future.to_numpy(object)
        return tidy_labels(labels, differs.any(axis=1) & (groups >= 0))

    @cached_property
    def _series(self) -> SeriesGroups:
        """The table's rows, grouped by series."""
        return SeriesGroups.of(self.table, self.columns.ids)

    @cached_property
    def _future_groups(self) -> SeriesGroups:
        """The rows of future, grouped by the id columns that future has."""
        return SeriesGroups.of(self.future, self.columns.future_ids)

    @cached_property
    def _future_group_of_series(self) -> Ints:
        """The group of future's rows that applies to each series, or -1."""
        future_keys = ids_as_text(self._future_groups.labels)
        group_of_key = {key: group for group, key in enumerate(future_keys)}
        keys = ids_as_text(self._series.labels[self.columns.future_ids])
        return np.array([group_of_key.get(key, -1) for key in keys], dtype=np.int64)
