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
from skur._tables.parsing.text import without_arrow_views


@dataclass
class Engine:
    """Maps and sums over *collections*, which hold a value for each partition.

    Here there is one partition, and a collection is simply its value. The engines of
    Dask and Spark override what differs.
    """

    is_local: ClassVar[bool] = True
    is_lazy: ClassVar[bool] = False  # whether even a sum is computed only later

    table: Any
    ids: tuple  # the table's id columns

    def partitions(self, table: Any, names: list) -> Any:
        """Return some columns of the table or future, as pandas partitions."""
        return without_arrow_views(to_pandas(table, names, exact=self.ids))

    def shuffle(self, *tables: Any) -> Any:
        """Bring each series' rows into one partition, for several tables alike.

        Each value of the result lists a partition's rows of each table. A table that
        lacks some id columns goes whole to every partition.
        """
        return tables

    def shares(self) -> Any:
        """Return a slice for each partition, so that they share out any list."""
        return slice(None)

    def map(self, function: Callable, *collections: Any) -> Any:
        """Call a function for each partition. A collection of one goes to all calls."""
        return function(*collections)

    def sum(self, collection: Any) -> Any:
        """Add up the values of a collection with `add_up`, to a collection of one."""
        return collection

    def keep(self, collection: Any) -> Any:
        """Return a collection that is computed only once, however often it is used."""
        return collection

    def fetch(self, single: Any) -> Any:
        """Compute a collection of one, and return its value."""
        return single

    def report(self, table: pd.DataFrame) -> Any:
        """Convert a small table of scores to the type in which the user gets it."""
        return table

    def result(self, job: Job, tables: Any, found: Any) -> Any:
        """Issue the warnings `found`, and join `tables` as the kind that was given."""
        issue_warnings(found)
        if library_of(self.table, "table") == "pandas":
            return tables
        return self._to_polars(job, tables)

    def _to_polars(self, job: Job, rows: pd.DataFrame) -> Any:
        """Convert the result to Polars, with the table's own types of ids and times."""
        polars = require("polars", "polars")
        given_types = self.table.collect_schema()
        id_types = {name: given_types[name] for name in self.ids}
        # Arrow has no integers of 128 bits, so those ids cross it as text.
        wide_ids = [name for name in self.ids if str(id_types[name]).endswith("Int128")]
        rows = rows.astype(dict.fromkeys(wide_ids, "string"))
        result = polars.from_pandas(rows).cast(id_types)

        time = job.columns.time
        time_type = given_types[time]
        if time_type.is_temporal():
            would_lose_hours = time_type == polars.Date and has_hours(job.freq)
            keeps_time_type = not would_lose_hours
        else:  # integers such as 20200131 have become dates, and stay so
            keeps_time_type = time_type.is_integer() and result[time].dtype.is_integer()
        if keeps_time_type:
            time_types = dict.fromkeys([time, *job.other_times], time_type)
            # The times ahead may be too large for a narrow type of integer.
            with suppress(polars.exceptions.InvalidOperationError):
                result = result.cast(time_types)
        return result.lazy() if isinstance(self.table, polars.LazyFrame) else result


def issue_warnings(found: list[Warning]) -> None:
    """Issue warnings from within `Engine.result`, at the line of the user's call."""
    for warning in found:
        warnings.warn(warning, stacklevel=5)
