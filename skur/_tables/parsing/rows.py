"""Hand on a table's rows by series, with their cells read as dates and numbers."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from skur._algebra.arrays import Ints, spans
from skur._series.rows.names import Names
from skur._series.rows.records import Records
from skur._tables.parsing.columns import TableColumns
from skur._tables.parsing.ids import SeriesGroups, ids_as_text, tidy_labels
from skur._tables.parsing.schema import Schema
from skur._tables.parsing.text import encoded, refuse_unless_empty
from skur._tables.parsing.times import TimeColumn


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
class GroupedTable:
    """A table and its future, grouped by series, however each spells its ids."""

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

    def rows_of(self, series: slice) -> RawRows:
        """Return the table's rows for some series."""
        bounds = self._series.bounds[series.start : series.stop + 1]
        rows = self.table.iloc[self._series.table_rows(slice(bounds[0], bounds[-1]))]
        return RawRows(rows, np.diff(bounds))

    def future_of(self, series: slice) -> tuple[RawRows | None, Ints]:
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
