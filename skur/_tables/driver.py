"""Run a job's passes over a table, each as a map over its partitions and a sum.

Most values here are an engine's *collections*, which Dask computes only later. So even
the job, as it learns from each pass, is changed only through `Engine.map`.
"""

from functools import partial
from numbers import Integral
from operator import attrgetter
from typing import Any

import pandas as pd
from joblib import effective_n_jobs

from skur._extras import require
from skur._series.rows.libraries import library_of
from skur._tables.chunks.notes import merge_notes
from skur._tables.engines.local import Engine
from skur._tables.engines.on_dask import DaskEngine
from skur._tables.engines.on_spark import SparkEngine
from skur._tables.jobs.job import Job
from skur._tables.jobs.partition import Outcome, Partition, answer_series, this_process
from skur._tables.runners.forecaster import skur_parts
from skur._tables.totals.base import base_forecasts
from skur._tables.totals.members import answer_members
from skur._tables.totals.reconciling import reconcile

_ENGINES = {"dask": DaskEngine, "pyspark": SparkEngine}


def engine_of(table: Any, role: str, ids: tuple) -> Engine:
    """Return the engine for a table whose series have the id columns `ids`."""
    engine_class = _ENGINES.get(library_of(table, role), Engine)
    return engine_class(table, ids)


def run(job: Job, table: Any, future: Any, n_jobs: int | None, progress: bool) -> Any:
    """Run a job, and return its result as the kind of table that was given."""
    columns = job.columns
    engine = engine_of(table, "table", columns.ids)
    _check_job(job, engine, n_jobs)
    n_workers = effective_n_jobs(n_jobs) if engine.is_local else 1
    progress = progress and engine.is_local
    if progress:
        require("tqdm", "progress")

    tables = [engine.partitions(table, columns.of_table)]
    if columns.of_future:
        tables.append(engine.partitions(future, list(columns.of_future)))
    job = job.with_time_dtype(tables[0].dtypes[columns.time])
    make_partition = partial(
        Partition, columns=columns, n_workers=n_workers, progress=progress
    )
    partitions = engine.map(make_partition, engine.shuffle(*tables))

    informed_job = _learn_schema(engine, job, partitions)
    if engine.is_lazy:  # nothing is known yet, so plan every pass that may be needed
        passes = job.passes()
    else:
        informed_job.refuse_empty_table()
        passes = informed_job.passes()
    for name in passes:
        informed_job = _measure(engine, informed_job, partitions, name)
    if job.groupings:
        outcomes = _answer_with_totals(engine, informed_job, partitions, n_workers)
    else:
        outcomes = _answer_without_totals(engine, informed_job, partitions)

    report = engine.sum(engine.map(_row_count_and_notes, outcomes))
    warnings = engine.map(partial(_check_and_merge_notes, job), report)
    return engine.result(job, engine.map(_result_rows, outcomes), warnings)


def _check_job(job: Job, engine: Engine, n_jobs: Any) -> None:
    """Refuse a wrong `n_jobs`, clashing column names, or a pool that cannot be cut."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(
            f"n_jobs must be a number of processes, or -1 for all, not {n_jobs!r}."
        )
    for name in (*job.columns.ids, job.columns.time):
        if name in job.result_names:
            raise ValueError(
                f"The result has a column {name!r} of its own. Rename the table's."
            )
    if job.needs_one_chunk and not engine.is_local:
        pooling_classes = [
            type(part).__name__
            for model in job.models
            for part in skur_parts(model.forecaster)
            if part._pools and not model.is_ours
        ]
        raise ValueError(
            f"{pooling_classes[0]} learns from all series together, and inside a "
            "composite it needs them all at once, which Dask and Spark do not give. "
            "Pass it outside the composite, or pass a pandas or Polars table."
        )


def _learn_schema(engine: Engine, job: Job, partitions: Any) -> Any:
    """Profile the cells of the table and of future, and give the job their schema."""
    profile = engine.sum(engine.map(partial(Partition.profile, job=job), partitions))
    # The sum of one value changes nothing, but makes Dask compute it only once.
    return engine.sum(engine.map(job.with_schema, profile))


def _measure(engine: Engine, job: Any, partitions: Any, name: str) -> Any:
    """Run the measuring pass `name`, and return the job with the pass's sum."""
    parts = engine.map(partial(Partition.measure, name=name), partitions, job)
    return engine.map(partial(Job.with_measurement, name=name), job, engine.sum(parts))


def _answer_without_totals(engine: Engine, job: Any, partitions: Any) -> Any:
    """Forecast every series, and return an `Outcome` for each partition."""
    answer = partial(Partition.answer, answer=answer_series, caller=this_process())
    return engine.keep(engine.map(answer, partitions, job))


def _answer_with_totals(
    engine: Engine, job: Any, partitions: Any, n_workers: int
) -> Any:
    """Forecast every series and total, and reconcile them in a single `Outcome`."""
    caller = this_process()
    answer = partial(Partition.answer, answer=answer_members, caller=caller)
    members = engine.sum(engine.map(answer, partitions, job))
    histories = engine.map(attrgetter("found"), members)
    forecast_totals = partial(base_forecasts, caller=caller, n_workers=n_workers)
    totals = engine.sum(engine.map(forecast_totals, job, histories, engine.shares()))
    return engine.map(reconcile, job, members, totals)


def _result_rows(outcome: Outcome) -> pd.DataFrame:
    """Return the one table of a partition's outcome."""
    return outcome.tables[0]


def _row_count_and_notes(outcome: Outcome) -> dict[str, Any]:
    """Return the small part of an outcome that is added up over the whole table."""
    return {"n_rows": len(_result_rows(outcome)), "notes": outcome.notes}


def _check_and_merge_notes(job: Job, report: dict[str, Any]) -> list[Warning]:
    """Let the job refuse an empty result, and turn the table's notes into warnings."""
    job.check_result(report["n_rows"])
    return merge_notes(report["notes"])
