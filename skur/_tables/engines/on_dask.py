"""The engine of Dask, which builds a graph and computes nothing.

A value that is no table travels through the graph in a *box*, a Series of one object.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skur._extras import require
from skur._series.rows.libraries import library_of, to_pandas
from skur._tables.engines.local import Engine
from skur._tables.jobs.job import Job
from skur._tables.jobs.sums import total
from skur._tables.parsing.dates import FROM_TEXT
from skur._tables.parsing.ids import id_hashes
from skur._tables.parsing.text import value_dtype

_HOME = "skur:partition"


class DaskEngine(Engine):
    """A collection is a Dask DataFrame, or a Dask Series of boxes."""

    is_local = False

    def partitions(self, table: Any, names: list) -> Any:
        require("distributed", "dask")
        if library_of(table, "future") == "dask":
            return table[names]
        rows = to_pandas(table, names).reset_index(drop=True)
        return require("dask.dataframe", "dask").from_pandas(rows, npartitions=1)

    def shuffle(self, *tables: Any) -> Any:
        return self.map(lambda *parts: parts, *map(self._shuffled, tables))

    def shares(self) -> Any:
        n = self.table.npartitions
        firsts = require("dask.dataframe", "dask").from_pandas(
            pd.Series(range(n)), chunksize=1
        )
        return self.map(lambda first: slice(first, None, n), firsts)

    def map(self, function: Callable, *collections: Any) -> Any:
        return _mapped(partial(_unboxed, function), *collections, meta=_box(None)[:0])

    def sum(self, collection: Any) -> Any:
        return collection.reduction(_box_of_total, meta=_box(None)[:0])

    def fetch(self, lone: Any) -> Any:
        return lone.compute().iloc[0]

    def result(self, job: Job, tables: Any, found: Any) -> Any:
        # Every partition waits for this. Dask never repeats a sum, as it may a map.
        warned = self.sum(self.map(_warn, found))
        labels = self.table._meta[list(self.ids)]
        times = _declared_times(self.table.dtypes[job.columns.time])
        return _mapped(_table_of, tables, warned, meta=job.blank(labels, times))

    def _shuffled(self, partitions: Any) -> Any:
        ids, n_partitions = self.ids, self.table.npartitions
        if n_partitions == 1 or not ids or not set(ids) <= set(partitions.columns):
            return partitions.repartition(npartitions=1)
        meta = partitions._meta.assign(**{_HOME: np.uint64(0)})
        housed = _mapped(partial(_housed, ids), partitions, meta=meta)
        return housed.shuffle(_HOME, npartitions=n_partitions).drop(columns=_HOME)


def _housed(ids: tuple, rows: pd.DataFrame) -> pd.DataFrame:
    return rows.assign(**{_HOME: id_hashes(rows, ids)})


def _declared_times(dtype: Any) -> pd.Index:
    """Foresee the type of the times, as far as that of their column shows it."""
    dtype = value_dtype(dtype)
    if isinstance(dtype, pd.CategoricalDtype):
        dtype = dtype.categories.dtype
    if dtype.kind in "iuf":
        return pd.Index([], dtype=np.int64)
    is_kept = dtype.kind in "Mm" or isinstance(dtype, pd.PeriodDtype)
    return pd.Index([], dtype=dtype if is_kept else FROM_TEXT)


def _mapped(function: Callable, *collections: Any, meta: Any) -> Any:
    return require("dask.dataframe", "dask").map_partitions(
        function, *collections, meta=meta, enforce_metadata=False, clear_divisions=True
    )


def _unboxed(function: Callable, *parts: Any) -> pd.Series:
    contents = (part.iloc[0] if isinstance(part, pd.Series) else part for part in parts)
    return _box(function(*contents))


def _box_of_total(boxes: pd.Series | pd.DataFrame) -> pd.Series:
    return _box(total(boxes.to_numpy().ravel()))


def _box(content: Any) -> pd.Series:
    return pd.Series(np.fromiter([content], dtype=object), dtype=object)


def _warn(found: list[Warning]) -> None:
    for warning in found:
        require("distributed", "dask").warn(warning)  # reaches the client too


def _table_of(box: pd.Series, _: pd.Series) -> pd.DataFrame:
    return box.iloc[0]
