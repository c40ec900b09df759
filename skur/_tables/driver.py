"""Check what forecasts and backtests both take, and route each kind of table."""

import warnings
from collections.abc import Hashable, Sequence
from contextlib import suppress
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from skur._checks import MAX_STEP, one_of, whole_number
from skur._extras import require
from skur._series.rows.libraries import column_names, library_of, to_pandas
from skur._tables.chunks.filling import checked_fill, checked_freq
from skur._tables.chunks.notes import joined
from skur._tables.engines.on_dask import run_lazily
from skur._tables.jobs import partition as local
from skur._tables.jobs.job import Job
from skur._tables.parsing.columns import respellings


def checked_options(
    horizon: Any, coverage: Any, on_error: Any, freq: Any, fill: Any
) -> dict[str, Any]:
    """Return those fields of a `Job`."""
    levels = [] if coverage is None else np.atleast_1d(coverage).tolist()
    if not all(isinstance(level, float) and 0 < level < 1 for level in levels):
        raise ValueError(
            f"coverage must hold fractions between 0 and 1, not {coverage!r}. Write "
            "0.95 for 95%."
        )
    return {
        "horizon": whole_number("horizon", horizon, MAX_STEP),
        "coverage": list(dict.fromkeys(levels)),
        "skips_faults": one_of("on_error", on_error, ("raise", "skip")) == "skip",
        "freq": checked_freq(freq),
        "fill": checked_fill(fill),
    }


def with_headers(table: Any, role: str, wanted: Sequence[Hashable]) -> Any:
    """Rename the columns that differ from wanted ones only in blanks."""
    if not (renamed := respellings(column_names(table, role), wanted)):
        return table
    is_polars = library_of(table, role) == "polars"
    return table.rename(renamed) if is_polars else table.rename(columns=renamed)


def run(job: Job, table: Any, future: Any, n_jobs: int | None, progress: bool) -> Any:
    """Return the result as the kind of table that was given."""
    columns, library = job.columns, library_of(table, "table")
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(
            f"n_jobs must be a number of processes, or -1 for all, not {n_jobs!r}."
        )
    for name in (*columns.ids, columns.time):
        if name in job.result_names:
            raise ValueError(
                f"The result has a column {name!r} of its own. Rename the table's."
            )
    if not columns.of_future:
        future = None
    elif library == library_of(future, "future") == "dask":
        future = future[list(columns.of_future)]
    else:
        future = to_pandas(future, columns.of_future)
    if library == "dask":
        job = job.typed(table.dtypes[columns.time])
        return run_lazily(job, table[columns.of_table], future)

    if progress:
        require("tqdm", "progress")
    rows = to_pandas(table, columns.of_table)
    job = job.typed(rows[columns.time].dtype)
    outcome = local.run(job, rows, future, n_jobs, progress)
    for warning in joined(outcome.notes):
        warnings.warn(warning, stacklevel=3)
    return (
        _to_polars(outcome.table, table, job) if library == "polars" else outcome.table
    )


def _to_polars(result: pd.DataFrame, original: Any, job: Job) -> Any:
    """Convert, keeping the types of the ids and times, and a LazyFrame lazy."""
    polars = require("polars", "polars")
    schema, converted = original.collect_schema(), polars.from_pandas(result)
    ids, time = job.columns.ids, job.columns.time
    converted = converted.cast({name: schema[name] for name in ids})
    is_counted = schema[time].is_integer() and converted.schema[time].is_integer()
    if schema[time].is_temporal() or is_counted:
        times = dict.fromkeys([time, *job.other_times], schema[time])
        with suppress(
            polars.exceptions.InvalidOperationError
        ):  # beyond a small integer
            converted = converted.cast(times)
    return converted.lazy() if isinstance(original, polars.LazyFrame) else converted
