"""The engine of pandas and Polars, on which the whole table is one partition."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, ClassVar

import pandas as pd

from skur._extras import require
from skur._series.rows.libraries import library_of, to_pandas
from skur._tables.chunks.filling import has_hours
from skur._tables.jobs.job import Job


@dataclass
class Engine:
    """A map and a sum over *collections*, which hold a value for each partition.

    Here a collection is that one value. Other engines override what differs.
    """

    is_local: ClassVar[bool] = True

    table: Any
    ids: tuple

    def partitions(self, table: Any, names: list) -> Any:
        """Return some columns of the table or of future, as pandas tables."""
        return to_pandas(table, names)

    def shuffle(self, *tables: Any) -> Any:
        """Bring each series' rows together, and list each partition's part of each.

        A table that lacks some ids goes whole to every partition.
        """
        return tables

    def shares(self) -> Any:
        """Return a slice for each partition, which together cover any list once."""
        return slice(None)

    def map(self, function: Callable, *collections: Any) -> Any:
        """Call a function for each partition. A lone value goes to every call."""
        return function(*collections)

    def sum(self, collection: Any) -> Any:
        """Add the values up, to a collection of one."""
        return collection

    def keep(self, collection: Any) -> Any:
        """Compute a collection only once, however often it is used."""
        return collection

    def fetch(self, lone: Any) -> Any:
        """Return the value of a collection of one."""
        return lone

    def report(self, table: pd.DataFrame) -> Any:
        """Return a small table of scores as the caller gets it."""
        return table

    def result(self, job: Job, tables: Any, found: Any) -> Any:
        """Issue the warnings `found`, and return the kind of table that was given."""
        warn_of(found)
        if library_of(self.table, "table") == "pandas":
            return tables
        polars, ids = require("polars", "polars"), self.ids
        schema, time = self.table.collect_schema(), job.columns.time
        wide = [name for name in ids if str(schema[name]).endswith("Int128")]
        tables = tables.astype(dict.fromkeys(wide, "string"))  # Arrow cannot hold them
        result = polars.from_pandas(tables).cast({name: schema[name] for name in ids})
        is_counted = schema[time].is_integer() and result.schema[time].is_integer()
        is_cut = schema[time] == polars.Date and has_hours(job.freq)
        if (schema[time].is_temporal() and not is_cut) or is_counted:
            times = dict.fromkeys([time, *job.other_times], schema[time])
            with suppress(polars.exceptions.InvalidOperationError):  # too large for it
                result = result.cast(times)
        return result.lazy() if isinstance(self.table, polars.LazyFrame) else result


def warn_of(found: list[Warning]) -> None:
    """Issue warnings from `Engine.result`, at the line of the user's call."""
    for warning in found:
        warnings.warn(warning, stacklevel=5)
