"""The engine of Dask, which builds a graph and computes nothing.

A value that is no table travels through the graph in a *box*: a Series of one object.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skur._extras import require
from skur._series.rows.libraries import library_of
from skur._tables.engines.local import Engine
from skur._tables.jobs.job import Job, add_up
from skur._tables.parsing.ids import id_hashes
from skur._tables.parsing.times import expected_dates

_HASH_COLUMN = "skur:hash"  # rows carry the hash of their ids while they are shuffled


class DaskEngine(Engine):
    """An engine whose collections are Dask DataFrames, or Dask Series of boxes."""

    is_local = False
    is_lazy = True

    def partitions(self, table: Any, names: list) -> Any:
        """Select the columns, and make one partition of a future that is not Dask's."""
        require("distributed", "dask")
        if library_of(table, "future") == "dask":
            return table[names]
        rows = super().partitions(table, names).reset_index(drop=True)
        return require("dask.dataframe", "dask").from_pandas(rows, npartitions=1)

    def shuffle(self, *tables: Any) -> Any:
        """Shuffle each table by its ids, and box the tables of each partition."""
        shuffled = [self._shuffle_by_ids(table) for table in tables]
        return self.map(lambda *parts: parts, *shuffled)

    def shares(self) -> Any:
        """Give partition i of n the slice ``i::n``."""
        n_partitions = self.table.npartitions
        numbers = require("dask.dataframe", "dask").from_pandas(
            pd.Series(range(n_partitions)), chunksize=1
        )
        return self.map(lambda number: slice(number, None, n_partitions), numbers)

    def map(self, function: Callable, *collections: Any) -> Any:
        """Add a call for each partition to the graph, whose results are boxes."""
        on_boxes = partial(_call_on_boxes, function)
        return _map_partitions(on_boxes, *collections, meta=_empty_box())

    def sum(self, collection: Any) -> Any:
        """Add a tree of sums to the graph."""
        return collection.reduction(_add_up_boxes, meta=_empty_box())

    def fetch(self, single: Any) -> Any:
        """Compute the graph of one box, and return the box's value."""
        return single.compute().iloc[0]

    def result(self, job: Job, tables: Any, found: Any) -> Any:
        """Return a lazy DataFrame, which issues the warnings when it is computed."""
        # Dask may repeat a map for each partition that needs it, but never a sum.
        warned = self.sum(self.map(_warn_the_client, found))
        labels = self.table._meta[list(self.ids)]
        dates = expected_dates(self.table.dtypes[job.columns.time])
        meta = job.empty_result(labels, dates)
        return _map_partitions(_unbox_table, tables, warned, meta=meta)

    def _shuffle_by_ids(self, table: Any) -> Any:
        """Move each series' rows to one partition, or all rows if ids are lacking."""
        n_partitions = self.table.npartitions
        has_all_ids = bool(self.ids) and set(self.ids) <= set(table.columns)
        if n_partitions == 1 or not has_all_ids:
            return table.repartition(npartitions=1)
        meta = table._meta.assign(**{_HASH_COLUMN: np.uint64(0)})
        hashed = _map_partitions(partial(_with_id_hashes, self.ids), table, meta=meta)
        shuffled = hashed.shuffle(_HASH_COLUMN, npartitions=n_partitions)
        return shuffled.drop(columns=_HASH_COLUMN)


def _with_id_hashes(ids: tuple, rows: pd.DataFrame) -> pd.DataFrame:
    """Add a column with the hash of each row's ids, to shuffle by."""
    return rows.assign(**{_HASH_COLUMN: id_hashes(rows, ids)})


def _map_partitions(function: Callable, *collections: Any, meta: Any) -> Any:
    """Call Dask's `map_partitions`, without its checks of the results' types."""
    return require("dask.dataframe", "dask").map_partitions(
        function, *collections, meta=meta, enforce_metadata=False, clear_divisions=True
    )


def _box(value: Any) -> pd.Series:
    """Wrap any value, even a list or a table, in a Series of one object."""
    return pd.Series(np.fromiter([value], dtype=object), dtype=object)


def _empty_box() -> pd.Series:
    """Return a Series of no objects, which tells Dask the type of a box."""
    return pd.Series([], dtype=object)


def _call_on_boxes(function: Callable, *parts: Any) -> pd.Series:
    """Call a function on Dask partitions, and wrap its result in a one-row Series.

    Dask passes only pandas objects between tasks, so any other value travels in such a
    Series, called a box. An argument that is a box is unwrapped first.
    """
    values = [part.iloc[0] if isinstance(part, pd.Series) else part for part in parts]
    return _box(function(*values))


def _add_up_boxes(boxes: pd.Series | pd.DataFrame) -> pd.Series:
    """Return a box with the sum of the values of boxes that Dask has joined."""
    return _box(add_up(boxes.to_numpy().ravel()))


def _warn_the_client(found: list[Warning]) -> None:
    """Issue warnings in a worker, in Dask's way, which reaches the user's process."""
    for warning in found:
        require("distributed", "dask").warn(warning)


def _unbox_table(box: pd.Series, warned: pd.Series) -> pd.DataFrame:
    """Unwrap a table from its one-row Series. `warned` makes Dask warn first."""
    return box.iloc[0]
