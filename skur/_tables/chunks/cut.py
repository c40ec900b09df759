"""Cut a pandas table into chunks of whole series, and read them as numbers."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from skur._core.algebra.arrays import Ints, spans
from skur._series.rows.names import Names
from skur._series.rows.records import Records
from skur._tables.parsing.ids import Grouping, respelled, texts
from skur._tables.parsing.schema import Schema
from skur._tables.parsing.text import encoded, refuse_unless_empty
from skur._tables.parsing.times import Times

_ROWS_IN_CHUNK = 2**18


@dataclass(frozen=True)
class Block:
    """Rows as they were given, one group after another."""

    rows: pd.DataFrame
    counts: Ints

    def read(self, schema: Schema, times: Times, names: list) -> Records:
        """Sort each group by date. Its key is its number."""
        rows, groups = self.rows, np.arange(len(self.counts))
        codes, owner = (
            times.places(rows[schema.columns.time]),
            groups.repeat(self.counts),
        )
        if (undated := codes < 0).any():
            refuse_unless_empty(rows[undated], schema.columns.time)
            rows, codes, owner = rows[~undated], codes[~undated], owner[~undated]
        cells, values = owner * len(times.dates) + codes, schema.values(rows, names)
        if (cells[1:] < cells[:-1]).any():
            order = cells.argsort()
            codes, values = codes[order], values[order]
        target = schema.columns.target
        columns = [
            column
            for name in names
            for column in ([name] if name == target else schema.dummies_of([name]))
        ]
        keys = Names(pd.MultiIndex([groups], [groups], verify_integrity=False))
        bounds = np.searchsorted(owner, np.arange(len(groups) + 1))
        return Records(keys, bounds, times.dates, codes, columns, values)


@dataclass(frozen=True)
class Chunk:
    """Whole series, with the rows of future that apply to them."""

    labels: pd.DataFrame
    past: Block
    future: Block | None
    future_group: Ints  # each series' group in `future`, or -1


@dataclass(frozen=True)
class Cut:
    """A table and its future, grouped by series."""

    table: pd.DataFrame
    future: pd.DataFrame | None
    schema: Schema

    @cached_property
    def labels(self) -> pd.DataFrame:
        """The ids of each series, as the result shows them."""
        labels = self._series.labels
        if self.future is not None and len(theirs := self._groups.labels):
            theirs, names = theirs.iloc[self._future_group], list(theirs.columns)
            differ = labels[names].to_numpy(object) != theirs.to_numpy(object)
            labels = respelled(labels, differ.any(axis=1) & (self._future_group >= 0))
        given = {name: encoded(labels[name], self.table[name].dtype) for name in labels}
        labels = pd.DataFrame(given, labels.index)
        return labels.astype(dict.fromkeys(self.schema.integer_ids, np.int64))

    @property
    def counts(self) -> Ints:
        """The number of rows of each series."""
        return np.diff(self._series.bounds)

    def runs(self, n_workers: int, least_rows: int) -> list[slice]:
        """Cut the series into runs of about equal rows, as many for each worker."""
        ends = np.maximum(self.counts, least_rows).cumsum()
        if not len(ends):
            return []
        n_runs = n_workers * -(-ends[-1] // (_ROWS_IN_CHUNK * n_workers))
        shares = np.arange(n_runs) * ends[-1] // n_runs
        starts = np.unique(np.searchsorted(ends, shares, side="right")).tolist()
        return list(map(slice, starts, [*starts[1:], len(ends)]))

    def chunks(self, runs: list[slice]) -> Iterator[Chunk]:
        """Yield each run's rows, which are copied only now."""
        counts = self.counts
        for run in runs:
            places = slice(*self._series.bounds[[run.start, run.stop]])
            past = Block(self.table.iloc[self._series.rows(places)], counts[run])
            yield Chunk(self.labels[run], past, *self._future_of(run))

    def _future_of(self, run: slice) -> tuple[Block | None, Ints]:
        if self.future is None:
            return None, np.full(run.stop - run.start, -1)
        own, bounds = self._future_group[run], self._groups.bounds
        used = np.unique(own[own >= 0])
        rows = self._groups.rows(spans(bounds[used], bounds[used + 1])[1])
        block = Block(self.future.iloc[rows], bounds[used + 1] - bounds[used])
        return block, np.where(own < 0, -1, np.searchsorted(used, own))

    @cached_property
    def _series(self) -> Grouping:
        return Grouping.of(self.table, self.schema.columns.ids)

    @cached_property
    def _groups(self) -> Grouping:
        return Grouping.of(self.future, self.schema.columns.future_ids)

    @cached_property
    def _future_group(self) -> Ints:
        places = {key: place for place, key in enumerate(texts(self._groups.labels))}
        keys = texts(self._series.labels[self.schema.columns.future_ids])
        return np.array([places.get(key, -1) for key in keys], dtype=np.int64)
