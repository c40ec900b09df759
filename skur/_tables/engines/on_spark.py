"""The engine of Spark. It runs each sum at once, so errors and warnings reach the call.

Python's values cross the JVM as pickles, one to a row of the columns `key` and `value`.
So the JVM converts the table's own rows only when it reads them.
"""

import math
import pickle
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_datetime64_dtype

from skur._extras import require
from skur._series.rows.libraries import (
    from_spark,
    library_of,
    plainly_named,
    zone_of,
)
from skur._tables.chunks.filling import has_hours
from skur._tables.engines.local import Engine, issue_warnings
from skur._tables.jobs.job import NO_ROWS, Job, add_up
from skur._tables.parsing.ids import id_hashes
from skur._tables.parsing.zones import localize_rows

# A worker holds a whole partition, and this many rows take about 50 MB in three
# columns. More strain its memory, and with fewer the fixed cost of a task shows.
_ROWS_IN_PARTITION = 2**21
_ROWS_IN_BATCH = 2**16  # of the result, so that no one message to the JVM is large
# With this many keys tried for each partition, the chance that one gets none is e^-32.
_KEYS_TRIED = 32
_PICKLES_SCHEMA = "key long, value binary"
# Arrow's names for Spark's types, where the two differ.
_ARROW_TYPES = {
    "tinyint": "int8",
    "smallint": "int16",
    "int": "int32",
    "bigint": "int64",
    "date": "date32",
    "timestamp_ntz": "timestamp[us]",
    "void": "null",
}
_INTEGER_TYPES = {1: "tinyint", 2: "smallint", 4: "int", 8: "bigint"}  # by their bytes


@dataclass(frozen=True)
class _SparkCollection:
    """Values spread over a cluster, as a DataFrame and the way to read them from it."""

    frame: Any
    read: Callable[[Iterator], Iterable]  # from a partition's Arrow batches to values

    @property
    def empty_table(self) -> pd.DataFrame:
        """For a collection of tables, the table that an empty partition gives."""
        return next(iter(self.read(iter([]))))

    @property
    def dtypes(self) -> pd.Series:
        """For a collection of tables, the pandas types of their columns."""
        return self.empty_table.dtypes

    def pickled(self, split: Callable | None = None) -> Any:
        """Return a DataFrame of the pickled values.

        `split` may cut each value into pairs of a key and a piece, a row for each.
        """
        write = partial(_pickle_values, self.read, split)
        return self.frame.mapInArrow(write, _PICKLES_SCHEMA)


class SparkEngine(Engine):
    """An engine whose collection is a `_SparkCollection` or a value on the driver."""

    is_local = False
    n_partitions = 1  # after the shuffle; `partitions` sets it from the table's size

    def partitions(self, table: Any, names: list) -> Any:
        """Leave rows on the cluster, but collect a future that all partitions need."""
        if library_of(table, "future") != "pyspark":
            return self._in_session_zone(super().partitions(table, names))
        if not set(self.ids) <= set(names):
            return super().partitions(table, names)
        frame = plainly_named(table, names)
        n_rows, zone = _count_rows_and_choose_zone(frame)
        if table is self.table:
            if not n_rows:
                raise ValueError(NO_ROWS)
            self.n_partitions = self._count_partitions(n_rows)
        convert = partial(from_spark, names=names, zone=zone, exact=self.ids)
        read = partial(_read_tables, _arrow_schema(frame.dtypes), convert)
        rows = _SparkCollection(frame, read)
        return rows if n_rows else rows.empty_table

    def shuffle(self, *tables: Any) -> Any:
        """Cut the tables into a piece for each partition, and move the pieces there."""
        keys = self._partition_keys()
        pieces = None
        on_driver = []
        for number, table in enumerate(tables):
            if isinstance(table, _SparkCollection):
                own = table.pickled(partial(_split_by_ids, self.ids, keys, number))
                pieces = own if pieces is None else pieces.union(own)
                table = table.empty_table
            on_driver.append(table)
        assert pieces is not None
        moved = pieces.repartition(len(keys), "key").localCheckpoint()
        return _SparkCollection(moved, partial(_join_pieces, on_driver))

    def shares(self) -> Any:
        """Give partition i of n the slice ``i::n``."""
        n_partitions = self.n_partitions
        numbers = self.table.sparkSession.range(
            n_partitions, numPartitions=n_partitions
        )
        return _SparkCollection(numbers, partial(_read_shares, n_partitions))

    def map(self, function: Callable, *collections: Any) -> Any:
        """Call a function on the driver, or later on the one collection not there."""
        places = [
            place
            for place, collection in enumerate(collections)
            if isinstance(collection, _SparkCollection)
        ]
        if not places:
            return function(*collections)
        (place,) = places
        before, after = collections[:place], collections[place + 1 :]
        read = collections[place].read  # the closure must not hold the DataFrame

        def read_and_call(batches: Iterator) -> Iterator:
            """Yield the function's result for each value of a partition."""
            for value in read(batches):
                yield function(*before, value, *after)

        return _SparkCollection(collections[place].frame, read_and_call)

    def sum(self, collection: Any) -> Any:
        """Compute the values now, and add them up on the driver."""
        if not isinstance(collection, _SparkCollection):
            return collection
        rows = collection.pickled().collect()
        return add_up(_unpickle(row.value) for row in rows)

    def keep(self, collection: Any) -> Any:
        """Compute the values now, and store them on the cluster."""
        return _SparkCollection(collection.pickled().localCheckpoint(), _read_pickles)

    def result(self, job: Job, tables: Any, found: Any) -> Any:
        """Issue the warnings, and return a DataFrame in the table's own types."""
        issue_warnings(found)
        table_types = dict(self.table.dtypes)
        kept_types = {name: table_types[name] for name in self.ids}
        time_type = table_types[job.columns.time]
        would_lose_hours = time_type == "date" and has_hours(job.freq)
        if time_type.startswith(("date", "timestamp")) and not would_lose_hours:
            for name in (job.columns.time, *job.other_times):
                kept_types[name] = time_type
        return self._to_spark(tables, kept_types)

    def report(self, table: pd.DataFrame) -> Any:
        """Return scores as a DataFrame, with their index as its first columns."""
        kept_types = {
            name: spark_type
            for name, spark_type in self.table.dtypes
            if name in table.index.names
        }
        return self._to_spark(table.reset_index(), kept_types)

    def _count_partitions(self, n_rows: int) -> int:
        """Return the fewest partitions that hold the rows and busy all cores alike."""
        if not self.ids:
            return 1
        n_cores = self.table.sparkSession.sparkContext.defaultParallelism
        return n_cores * math.ceil(n_rows / (_ROWS_IN_PARTITION * n_cores))

    def _partition_keys(self) -> list[int]:
        """Find a key that Spark hashes to each partition, so that none gets two."""
        n_partitions = self.n_partitions
        keys = self.table.sparkSession.range(
            _KEYS_TRIED * n_partitions, numPartitions=1
        )
        pairs = keys.selectExpr(f"pmod(hash(id), {n_partitions})", "id").collect()
        key_of_partition = dict(pairs)
        return list(key_of_partition.values())

    def _in_session_zone(self, future: pd.DataFrame) -> pd.DataFrame:
        """Give a local future's times the session's zone, if the table has instants."""
        for name, spark_type in self.table.dtypes:
            is_local_time = name in future and is_datetime64_dtype(future[name])
            if spark_type == "timestamp" and is_local_time:
                ids = [each for each in self.ids if each in future]
                future = localize_rows(future, name, ids, zone_of(self.table))
        return future

    def _to_spark(self, tables: Any, kept_types: dict) -> Any:
        """Make a DataFrame of a collection of pandas tables.

        Columns have their `kept_types`, or else the types that the pandas tables show.
        """
        first_rows = self.sum(self.map(lambda table: [table[:1]], tables))
        sample = pd.concat([row for row in first_rows if len(row)] or first_rows[:1])
        # Plain names spare the schema any quoting. The real ones are restored below.
        types = [
            (f"c{place}", kept_types.get(name) or _spark_type(column.dtype))
            for place, (name, column) in enumerate(sample.items())
        ]
        schema = ", ".join(f"{name} {spark_type}" for name, spark_type in types)
        in_arrow = self.map(partial(_to_arrow, _arrow_schema(types)), tables)
        if isinstance(in_arrow, _SparkCollection):
            write = partial(_write_batches, in_arrow.read)
            frame = in_arrow.frame.mapInArrow(write, schema)
        else:
            frame = self.table.sparkSession.createDataFrame(in_arrow, schema)
        return frame.toDF(*sample.columns)


def _count_rows_and_choose_zone(frame: Any) -> tuple[int, str]:
    """Count a DataFrame's rows, and choose the zone in which to read its timestamps.

    Spark keeps only instants. They are read in the session's zone, unless they fall on
    fewer hours of the day in UTC, as UTC's midnights do where the clocks change.
    """
    session_zone = zone_of(frame)
    timestamps = [name for name, kind in frame.dtypes if kind == "timestamp"]
    if not timestamps:
        return frame.count(), session_zone
    local_hour = f"hour({timestamps[0]})"
    utc_hour = f"int(pmod(unix_seconds({timestamps[0]}), 86400) / 3600)"
    # Setting one bit for each hour counts the distinct hours without a shuffle.
    count_hours = "bit_count(bit_or(shiftleft(1, {})))".format
    n_rows, n_local_hours, n_utc_hours = frame.selectExpr(
        "count(*)", count_hours(local_hour), count_hours(utc_hour)
    ).first()
    if n_local_hours is not None and n_utc_hours < n_local_hours:
        return n_rows, "UTC"
    return n_rows, session_zone


# These functions run in Spark's workers. Most take a partition's Arrow batches last.


def _read_tables(schema: Any, convert: Callable, batches: Iterator) -> Iterator:
    """Yield a partition's rows as pandas tables of bounded size, and at least one."""
    arrow = require("pyarrow", "spark")
    held: list = []
    n_rows_held = 0
    for batch in batches:
        if n_rows_held >= _ROWS_IN_PARTITION:
            yield convert(arrow.Table.from_batches(held))
            held, n_rows_held = [], 0
        held.append(batch)
        n_rows_held += batch.num_rows
    yield convert(arrow.Table.from_batches(held) if held else schema.empty_table())


def _split_by_ids(
    ids: tuple, keys: list[int], table_number: int, table: pd.DataFrame
) -> Iterator:
    """Yield each partition's key with its piece of a table, and the table's number."""
    if ids:
        partitions = id_hashes(table, ids) % len(keys)
    else:
        partitions = np.zeros(len(table), dtype=np.int64)
    for partition, rows in table.groupby(partitions):
        yield keys[int(partition)], (table_number, _compress(rows))


def _join_pieces(defaults: list[pd.DataFrame], batches: Iterator) -> Iterator:
    """Yield a partition's tables, each joined from its pieces, or else its default."""
    pieces: list[list] = [[] for _ in defaults]
    for table_number, compressed in _read_pickles(batches):
        pieces[table_number].append(_decompress(compressed))
    yield [
        pd.concat(own_pieces, ignore_index=True) if own_pieces else default
        for own_pieces, default in zip(pieces, defaults, strict=True)
    ]


def _compress(rows: pd.DataFrame) -> dict:
    """Store each column of ids, dates or text as its distinct cells and small codes.

    This halves the bytes that the JVM must move and keep. Floats seldom repeat, so
    they stay as they are, with None for their codes.
    """
    compressed = {}
    for name, column in rows.items():
        if column.dtype.kind == "f":
            compressed[name] = column.reset_index(drop=True), None
        else:
            codes, distinct = column.array.factorize(use_na_sentinel=False)
            cells = pd.Series(distinct, dtype=column.dtype)
            compressed[name] = cells, codes.astype(np.min_scalar_type(len(cells)))
    return compressed


def _decompress(compressed: dict) -> pd.DataFrame:
    """Rebuild the table that `_compress` was given."""
    columns = {}
    for name, (cells, codes) in compressed.items():
        if codes is not None:
            cells = pd.Series(cells.array.take(codes), dtype=cells.dtype)
        columns[name] = cells
    return pd.DataFrame(columns, copy=False)


def _read_shares(n_partitions: int, batches: Iterator) -> Iterator[slice]:
    """Yield the slice ``i::n_partitions`` for each number i in a partition."""
    for batch in batches:
        for number in batch["id"].to_pylist():
            yield slice(number, None, n_partitions)


def _pickle_values(
    read: Callable, split: Callable | None, batches: Iterator
) -> Iterator:
    """Yield an Arrow row with a key and a pickle for each value, or for each piece.

    An error in the user's input is sent as a value, since Spark would make text of it.
    """
    try:
        for value in read(batches):
            for key, piece in split(value) if split else [(0, value)]:
                yield _pickled_row(key, piece)
    except (ValueError, TypeError) as error:
        yield _pickled_row(0, error)


def _pickled_row(key: int, value: Any) -> Any:
    """Return an Arrow batch of one row, with a key and a pickled value."""
    pickled = require("pyspark.cloudpickle", "spark").dumps(value)
    return require("pyarrow", "spark").record_batch({"key": [key], "value": [pickled]})


def _read_pickles(batches: Iterator) -> Iterator:
    """Yield the values that `_pickle_values` wrote to a partition."""
    for batch in batches:
        for cell in batch["value"]:
            yield _unpickle(cell.as_py())


def _unpickle(pickled: bytes) -> Any:
    """Return a pickled value, or raise it if it is an error."""
    value = pickle.loads(pickled)
    if isinstance(value, Exception):
        raise value
    return value


def _write_batches(read: Callable, batches: Iterator) -> Iterator:
    """Yield the Arrow tables that `read` gives, as batches for Spark to take."""
    for table in read(batches):
        yield from table.to_batches(_ROWS_IN_BATCH)


# The types of columns in Spark, Arrow and pandas.


def _to_arrow(schema: Any, table: pd.DataFrame) -> Any:
    """Convert a pandas table to an Arrow table of a given schema, with null for NaN."""
    arrow = require("pyarrow", "spark")
    if table.empty:
        return schema.empty_table()
    columns = [arrow.array(column, from_pandas=True) for _, column in table.items()]
    return arrow.table(columns, schema.names).cast(schema)


def _spark_type(dtype: Any) -> str:
    """Return the name of the Spark type that holds a pandas column of type `dtype`."""
    if dtype.kind == "M":
        return "timestamp" if isinstance(dtype, pd.DatetimeTZDtype) else "timestamp_ntz"
    if dtype.kind == "i":
        return _INTEGER_TYPES[dtype.itemsize]
    return "double" if dtype.kind == "f" else "string"


def _arrow_schema(types: list[tuple[str, str]]) -> Any:
    """Convert the names and types of Spark's columns to an Arrow schema."""
    fields = [(name, _arrow_type(spark_type)) for name, spark_type in types]
    return require("pyarrow", "spark").schema(fields)


def _arrow_type(spark_type: str) -> Any:
    """Return the Arrow type for the name of a Spark type, or refuse a nested type."""
    arrow = require("pyarrow", "spark")
    if spark_type == "timestamp":
        return arrow.timestamp("us", "UTC")
    if spark_type.startswith("decimal"):
        precision, scale = re.findall(r"\d+", spark_type)
        return arrow.decimal128(int(precision), int(scale))
    try:
        return arrow.type_for_alias(_ARROW_TYPES.get(spark_type, spark_type))
    except ValueError:
        raise TypeError(
            f"A column has Spark's type {spark_type}. Cast it to a plain one."
        ) from None
