"""The engine of Spark. It runs each sum at once, so errors and warnings reach the call.

Values cross the JVM as pickles, one to a row, so it never converts the table's rows.
"""

import pickle
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_datetime64_dtype

from skur._extras import require
from skur._series.rows.libraries import (
    from_spark,
    library_of,
    plainly_named,
    to_pandas,
    zone_of,
)
from skur._tables.chunks.filling import has_hours
from skur._tables.engines.local import Engine, warn_of
from skur._tables.engines.spark_types import (
    arrow_schema,
    count_and_zone,
    spark_type,
    to_arrow,
)
from skur._tables.jobs.job import Job
from skur._tables.jobs.partition import NO_ROWS
from skur._tables.jobs.sums import total
from skur._tables.parsing.ids import id_hashes

_ROWS_IN_PARTITION = 2**21
_PICKLES = "key long, value binary"


@dataclass(frozen=True)
class _Spread:
    """A collection: `read` makes values of the Arrow batches of each partition."""

    frame: Any
    read: Callable[[Iterator], Iterable]

    @property
    def blank(self) -> pd.DataFrame:
        """The value of an empty partition of a table."""
        return next(iter(self.read(iter([]))))

    @property
    def dtypes(self) -> pd.Series:
        """Those of a table."""
        return self.blank.dtypes

    def pickled(self, keyed: Callable = lambda value: [(0, value)]) -> Any:
        """Return a DataFrame of the values, or of the parts that `keyed` makes."""
        return self.frame.mapInArrow(partial(_pickled, self.read, keyed), _PICKLES)


class SparkEngine(Engine):
    """A collection of several values is a `_Spread`. A lone one is on the driver."""

    is_local = False
    n_partitions = 1

    def partitions(self, table: Any, names: list) -> Any:
        if library_of(table, "future") != "pyspark":
            return self._as_instants(to_pandas(table, names))
        if not set(self.ids) <= set(names):
            return to_pandas(table, names)
        frame = plainly_named(table, names)
        n_rows, zone = count_and_zone(frame)
        if table is self.table:
            if not n_rows:
                raise ValueError(NO_ROWS)
            n_cores = table.sparkSession.sparkContext.defaultParallelism
            n_least = -(-n_rows // _ROWS_IN_PARTITION)
            self.n_partitions = -(-n_least // n_cores) * n_cores if self.ids else 1
        rows = _Spread(frame, partial(_tables, arrow_schema(frame.dtypes), names, zone))
        return rows if n_rows else rows.blank

    def shuffle(self, *tables: Any) -> Any:
        keys = self._keys()
        pieces = [
            table.pickled(partial(_by_home, self.ids, keys, slot))
            for slot, table in enumerate(tables)
            if isinstance(table, _Spread)
        ]
        frame = reduce(lambda one, other: one.union(other), pieces)
        frame = frame.repartition(len(keys), "key").localCheckpoint()
        given = [each.blank if isinstance(each, _Spread) else each for each in tables]
        return _Spread(frame, partial(_gathered, given))

    def shares(self) -> Any:
        n = self.n_partitions
        frame = self.table.sparkSession.range(n, numPartitions=n)
        return _Spread(frame, partial(_shares, n))

    def map(self, function: Callable, *collections: Any) -> Any:
        places = [n for n, each in enumerate(collections) if isinstance(each, _Spread)]
        if not places:
            return function(*collections)
        (place,) = places
        before, after = collections[:place], collections[place + 1 :]
        read = collections[place].read  # a closure must not hold the frame

        def mapped(batches: Iterator) -> Iterator:
            return (function(*before, value, *after) for value in read(batches))

        return _Spread(collections[place].frame, mapped)

    def sum(self, collection: Any) -> Any:
        if not isinstance(collection, _Spread):
            return collection
        return total(_loaded(row.value) for row in collection.pickled().collect())

    def keep(self, collection: Any) -> Any:
        return _Spread(collection.pickled().localCheckpoint(), _unpickled)

    def result(self, job: Job, tables: Any, found: Any) -> Any:
        warn_of(found)
        types, time = dict(self.table.dtypes), job.columns.time
        given = {name: types[name] for name in self.ids}
        is_cut = types[time] == "date" and has_hours(job.freq)
        if types[time].startswith(("date", "timestamp")) and not is_cut:
            given |= dict.fromkeys([time, *job.other_times], types[time])
        return self._frame(tables, given)

    def report(self, table: pd.DataFrame) -> Any:
        given = {n: kind for n, kind in self.table.dtypes if n in table.index.names}
        return self._frame(table.reset_index(), given)

    def _as_instants(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Read a future's times without a zone as Spark would, in the session's."""
        for name, kind in self.table.dtypes:
            if kind == "timestamp" and name in rows and is_datetime64_dtype(rows[name]):
                rows[name] = rows[name].dt.tz_localize(zone_of(self.table))
        return rows

    def _frame(self, tables: Any, given: dict) -> Any:
        """Make a DataFrame with the `given` types, and others as pandas has them."""
        heads = self.sum(self.map(lambda table: [table[:1]], tables))
        head = pd.concat([each for each in heads if len(each)] or heads[:1])
        types = [
            (f"c{place}", given.get(name) or spark_type(column.dtype))
            for place, (name, column) in enumerate(head.items())
        ]
        schema = ", ".join(map(" ".join, types))
        rows = self.map(partial(to_arrow, arrow_schema(types)), tables)
        if isinstance(rows, _Spread):
            frame = rows.frame.mapInArrow(partial(_batches, rows.read), schema)
        else:
            frame = self.table.sparkSession.createDataFrame(rows, schema)
        return frame.toDF(*head)

    def _keys(self) -> list[int]:
        """Find a key that Spark hashes to each partition, so that none gets two."""
        n = self.n_partitions
        trials = self.table.sparkSession.range(32 * n, numPartitions=1)
        by_partition = dict(trials.selectExpr(f"pmod(hash(id), {n})", "id").collect())
        return list(by_partition.values())


def _tables(schema: Any, names: list, zone: str, batches: Iterator) -> Iterator:
    """Read a partition of any size in pieces, and an empty one as a blank table."""
    pieces: list = []
    join = require("pyarrow", "spark").Table.from_batches
    for batch in batches:
        if sum(piece.num_rows for piece in pieces) >= _ROWS_IN_PARTITION:
            yield from_spark(join(pieces), names, zone)
            pieces = []
        pieces.append(batch)
    yield from_spark(join(pieces) if pieces else schema.empty_table(), names, zone)


def _by_home(ids: tuple, keys: list[int], slot: int, table: pd.DataFrame) -> Iterator:
    places = id_hashes(table, ids) % len(keys) if ids else np.zeros(len(table))
    for place, rows in table.groupby(places):
        yield keys[int(place)], (slot, rows.reset_index(drop=True))


def _gathered(given: list[pd.DataFrame], batches: Iterator) -> Iterator:
    """Join the pieces of each table. One that has none here stays as `given`."""
    pieces: list[list] = [[] for _ in given]
    for slot, rows in _unpickled(batches):
        pieces[slot].append(rows)
    yield [
        pd.concat(own, ignore_index=True) if own else whole
        for own, whole in zip(pieces, given, strict=True)
    ]


def _shares(n: int, batches: Iterator) -> Iterator[slice]:
    return (slice(i, None, n) for batch in batches for i in batch["id"].to_pylist())


def _pickled(read: Callable, keyed: Callable, batches: Iterator) -> Iterator:
    """An error of the input travels as a value, since Spark would make text of it."""
    arrow, dumps = (
        require("pyarrow", "spark"),
        require("pyspark.cloudpickle", "spark").dumps,
    )

    def row(key: int, value: Any) -> Any:
        return arrow.record_batch({"key": [key], "value": [dumps(value)]})

    try:
        for value in read(batches):
            yield from (row(*part) for part in keyed(value))
    except (ValueError, TypeError) as error:
        yield row(0, error)


def _unpickled(batches: Iterator) -> Iterator:
    return (_loaded(cell.as_py()) for batch in batches for cell in batch["value"])


def _loaded(cell: bytes) -> Any:
    if isinstance(value := pickle.loads(cell), Exception):
        raise value
    return value


def _batches(read: Callable, batches: Iterator) -> Iterator:
    return (part for table in read(batches) for part in table.to_batches(2**16))
