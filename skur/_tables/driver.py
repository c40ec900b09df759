"""Run a job's passes over a table, each as a map over its partitions and a sum."""

from collections.abc import Hashable, Sequence
from functools import partial
from numbers import Integral
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd
from joblib import effective_n_jobs

from skur._checks import MAX_STEP, one_of, whole_number
from skur._extras import require
from skur._series.rows.libraries import column_names, library_of
from skur._tables.chunks.filling import checked_fill, checked_freq
from skur._tables.chunks.notes import joined
from skur._tables.engines.local import Engine
from skur._tables.engines.on_dask import DaskEngine
from skur._tables.jobs.job import Job
from skur._tables.jobs.partition import Outcome, Partition, answer_series, this_process
from skur._tables.parsing.columns import respellings
from skur._tables.parsing.schema import Sightings
from skur._tables.totals.base import base_forecasts
from skur._tables.totals.members import answer_members
from skur._tables.totals.reconciling import reconcile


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
    """Rename the columns that differ from wanted ones only in blanks or case."""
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
    is_local = library != "dask"
    engine = (Engine if is_local else DaskEngine)(job, table)
    if job.is_whole and not is_local:
        raise ValueError(
            "A forecaster with pool=True inside a composite needs all series at once, "
            "which Dask does not give. Pass it on its own, or pass table.compute()."
        )
    if progress := progress and is_local:
        require("tqdm", "progress")
    tables = [engine.partitions(table, columns.of_table)]
    if columns.of_future:
        tables.append(engine.partitions(future, list(columns.of_future)))
    engine.job = job = job.typed(tables[0].dtypes[columns.time])

    counts_rows = job.fill is not None or bool(job.groupings)
    look = partial(Sightings.of, columns=columns, counts_rows=counts_rows)
    seen = [engine.sum(engine.map(look, each)) for each in tables]
    known = engine.sum(engine.map(job.with_schema, *seen))
    n_workers = effective_n_jobs(n_jobs) if is_local else 1
    cut = partial(Partition, n_workers, progress, is_local)
    parts = engine.map(cut, known, *map(engine.shuffle, tables))
    for name in job.passes():
        found = engine.map(partial(Partition.measure, name=name), parts, known)
        known = engine.map(partial(Job.knowing, name=name), known, engine.sum(found))
    answer, caller = answer_members if job.groupings else answer_series, this_process()
    outcomes = engine.map(
        partial(Partition.answer, answer=answer, caller=caller), parts, known
    )
    if job.groupings:
        members = engine.sum(outcomes)
        forecast = partial(base_forecasts, caller=caller, n_workers=n_workers)
        histories = engine.map(attrgetter("found"), members)
        bases = engine.sum(engine.map(forecast, known, histories, engine.shares()))
        outcomes = engine.map(reconcile, known, members, bases)
    tally = engine.sum(engine.map(_tally, outcomes))
    found = engine.map(partial(_warnings, job), tally)
    return engine.result(engine.map(_table_of, outcomes), found)


def _table_of(outcome: Outcome) -> pd.DataFrame:
    return outcome.tables[0]


def _tally(outcome: Outcome) -> dict[str, Any]:
    return {"rows": len(_table_of(outcome)), "notes": outcome.notes}


def _warnings(job: Job, tally: dict[str, Any]) -> list[Warning]:
    job.check_result(tally["rows"])
    return joined(tally["notes"])
