"""Run a job's passes over a table, each as a map over its partitions and a sum."""

from functools import partial
from numbers import Integral
from operator import attrgetter
from typing import Any

import pandas as pd
from joblib import effective_n_jobs

from skur._extras import require
from skur._series.rows.libraries import library_of
from skur._tables.chunks.notes import joined
from skur._tables.engines.local import Engine
from skur._tables.engines.on_dask import DaskEngine
from skur._tables.engines.on_spark import SparkEngine
from skur._tables.jobs.job import Job
from skur._tables.jobs.partition import Outcome, Partition, answer_series, this_process
from skur._tables.parsing.schema import TableProfile
from skur._tables.totals.base import base_forecasts
from skur._tables.totals.members import answer_members
from skur._tables.totals.reconciling import reconcile

_ENGINES = {"dask": DaskEngine, "pyspark": SparkEngine}


def engine_of(table: Any, role: str, ids: tuple) -> Engine:
    """Return the engine for a table whose series have these id columns."""
    return _ENGINES.get(library_of(table, role), Engine)(table, ids)


def run(job: Job, table: Any, future: Any, n_jobs: int | None, progress: bool) -> Any:
    """Return the result as the kind of table that was given."""
    columns = job.columns
    engine = engine_of(table, "table", columns.ids)
    _check(job, engine, n_jobs)
    if progress := progress and engine.is_local:
        require("tqdm", "progress")
    tables = [engine.partitions(table, columns.of_table)]
    if columns.of_future:
        tables.append(engine.partitions(future, list(columns.of_future)))
    job = job.typed(tables[0].dtypes[columns.time])

    counts_rows = job.fill is not None or bool(job.groupings)
    look = partial(TableProfile.of, columns=columns, counts_rows=counts_rows)
    seen = [engine.sum(engine.map(look, each)) for each in tables]
    known = engine.sum(engine.map(job.with_schema, *seen))
    n_workers = effective_n_jobs(n_jobs) if engine.is_local else 1
    cut = partial(Partition, n_workers, progress, engine.is_local)
    parts = engine.map(cut, known, engine.shuffle(*tables))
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
    else:
        outcomes = engine.keep(outcomes)
    tally = engine.sum(engine.map(_tally, outcomes))
    found = engine.map(partial(_warnings, job), tally)
    return engine.result(job, engine.map(_table_of, outcomes), found)


def _check(job: Job, engine: Engine, n_jobs: Any) -> None:
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(
            f"n_jobs must be a number of processes, or -1 for all, not {n_jobs!r}."
        )
    for name in (*job.columns.ids, job.columns.time):
        if name in job.result_names:
            raise ValueError(
                f"The result has a column {name!r} of its own. Rename the table's."
            )
    if job.is_whole and not engine.is_local:
        raise ValueError(
            "A forecaster with pool=True inside a composite needs all series at once, "
            "which Dask and Spark do not give. Pass it on its own, or a pandas table."
        )


def _table_of(outcome: Outcome) -> pd.DataFrame:
    return outcome.tables[0]


def _tally(outcome: Outcome) -> dict[str, Any]:
    return {"rows": len(_table_of(outcome)), "notes": outcome.notes}


def _warnings(job: Job, tally: dict[str, Any]) -> list[Warning]:
    job.check_result(tally["rows"])
    return joined(tally["notes"])
