"""The same job on Dask: gather each series, then forecast each partition."""

from typing import Any

import numpy as np
import pandas as pd

from skur._extras import require
from skur._tables.job import Job


def forecast_lazily(job: Job, table: Any, future: Any) -> Any:
    """Build the graph, and compute nothing. `future` is Dask, pandas or None."""
    dask_frames = require("dask.dataframe", "dask")
    require("distributed", "dask")
    columns, n_partitions = job.columns, table.npartitions
    tables = [table[columns.of_table]]
    if isinstance(future, pd.DataFrame):
        future = dask_frames.from_pandas(future[columns.of_future], npartitions=1)
    if future is not None:
        # Equal ids land in the same partition only if their types are equal too.
        id_type = table.dtypes[columns.id]
        if isinstance(id_type, pd.CategoricalDtype):
            id_type = "category"
        tables.append(future[columns.of_future].astype({columns.id: id_type}))

    ids, times = (pd.Index(table._meta[name]) for name in (columns.id, columns.time))
    spellings = tables[0][[columns.time]].drop_duplicates(split_out=1)
    if times.dtype.kind in "iuf":
        times = times.astype(np.int64)
    elif times.dtype.kind not in "Mm" and not isinstance(times, pd.PeriodIndex):
        times = pd.to_datetime(["2000-01-01"])  # what text will become

    shuffled = [t.shuffle(columns.id, npartitions=n_partitions) for t in tables]
    return dask_frames.map_partitions(
        _forecast_partition,
        *shuffled,
        spellings,
        job=job,
        meta=job.blank(ids, times),
        enforce_metadata=False,
        clear_divisions=True,
    )


def _forecast_partition(*parts: pd.DataFrame, job: Job) -> pd.DataFrame:
    table, *future, spellings = parts
    evidence = [pd.Index(spellings[job.columns.time])]
    outcome = job.run(table, future[0] if future else None, evidence)
    for warning in outcome.warnings:
        require("distributed", "dask").warn(warning)  # reaches the client too
    return outcome.table
