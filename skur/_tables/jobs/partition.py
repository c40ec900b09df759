"""Run one pass over a partition, which is a pandas table of whole series.

A pandas or Polars table is one partition, whose chunks joblib may share among
processes. Dask and Spark have many, and work through each one's chunks in turn.
"""

import os
import platform
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import pandas as pd
from joblib import Parallel, delayed

from skur._extras import require
from skur._series.rows.names import SeriesMessage
from skur._tables.chunks.cut import Chunk, GroupedTable
from skur._tables.chunks.notes import Log, Note
from skur._tables.jobs.job import Job, add_up
from skur._tables.parsing.ids import similar_ids
from skur._warnings import collected

Process = tuple[str, int]  # a machine's name and a process id
NO_ROWS = "table has no rows. Give it one for each series and date."
# `warnings.catch_warnings` changes the whole process, so threads must take turns.
_WARNING_FILTERS_LOCK = threading.Lock()


@dataclass(frozen=True)
class Outcome:
    """What the last pass gives. The outcome of a table is the sum of its chunks'."""

    tables: list[pd.DataFrame] = field(default_factory=list)  # rows of the result
    found: dict = field(default_factory=dict)  # the totals' histories or forecasts
    notes: list[Note] = field(default_factory=list)

    def __add__(self, other: "Outcome") -> "Outcome":
        found = add_up([self.found, other.found])
        return Outcome(self.tables + other.tables, found, self.notes + other.notes)

    def __sizeof__(self) -> int:
        """Return the bytes held, by which Dask decides what to move to disk."""
        return sum(int(table.memory_usage().sum()) for table in self.tables)


# The work of the last pass on one chunk, which may be anything that has `labels`.
AnswerChunk = Callable[[Job, Any, Log], Outcome]


def this_process() -> Process:
    """Identify the running process, so that a worker can tell it is not the caller."""
    return platform.node(), os.getpid()


class Partition:
    """Whole series, grouped once and then cut into chunks for each pass."""

    def __init__(
        self,
        job: Job,
        tables: Sequence[pd.DataFrame],
        n_workers: int,
        progress: bool,
        is_whole_table: bool,
    ) -> None:
        """Group `tables`: the partition's rows of the table, and any of future."""
        self.n_workers = n_workers
        self.progress = progress
        self.is_whole_table = is_whole_table
        schema = job.reader.schema
        future = tables[1] if len(tables) > 1 else None
        self.grouped = GroupedTable(tables[0], future, schema)
        if is_whole_table and (
            not len(self.grouped.labels) or schema.times.dates.empty
        ):
            raise ValueError(NO_ROWS)

    def __sizeof__(self) -> int:
        """Return the bytes held, by which Dask decides what to move to disk."""
        return int(self.grouped.table.memory_usage().sum())

    def measure(self, job: Job, name: str) -> Any:
        """Return this partition's part of the sum of the pass `name`, or None."""
        if self.is_whole_table:
            fewest_rows = int(self.grouped.counts.min())
            if name not in job.passes(fewest_rows):
                return None
        chunks = self.grouped.chunks(self._plan_chunks(job))
        return add_up(_map_chunks(partial(job.measure, name), chunks, self.n_workers))

    def answer(self, job: Job, answer: AnswerChunk, caller: Process) -> Outcome:
        """Make the last pass. Its outcome has one table, which may have no rows."""
        grouped, plan = self.grouped, self._plan_chunks(job)
        notes = _note_similar_ids(job, grouped.labels)
        parts = answer_chunks(job, answer, grouped.chunks(plan), caller, self.n_workers)
        if self.progress:
            parts = _with_progress_bar(parts, plan)
        outcome = sum(parts, Outcome(notes=notes))
        tables = outcome.tables
        if not tables:
            tables = [job.empty_result(grouped.labels, grouped.schema.times.dates)]
        return replace(outcome, tables=[pd.concat(tables, ignore_index=True)])

    def _plan_chunks(self, job: Job) -> list[slice]:
        """Return the slice of this partition's series that each chunk holds."""
        if job.needs_one_chunk:
            return [slice(0, len(self.grouped.labels))]
        return self.grouped.plan_chunks(self.n_workers, job.least_rows)


def answer_series(job: Job, chunk: Chunk, log: Log) -> Outcome:
    """Return a chunk's rows of the result, in a job without totals."""
    rows, future = job.reader.read(chunk, log.fault)
    if rows is None:
        return Outcome()
    table = job.answer(rows, future, log)
    return Outcome() if table is None else Outcome([table])


def answer_chunks(
    job: Job, answer: AnswerChunk, chunks: Iterable, caller: Process, n_workers: int
) -> Iterable[Outcome]:
    """Call `answer` on each chunk, and keep the chunk's warnings as notes."""
    answer_one = partial(_answer_and_note_warnings, job, answer, caller)
    return _map_chunks(answer_one, chunks, n_workers)


def _map_chunks(function: Callable, chunks: Iterable, n_workers: int) -> Iterable:
    """Call a function on each chunk, in `n_workers` processes, and keep their order."""
    if n_workers == 1:
        return map(function, chunks)
    try:
        parallel = Parallel(n_workers, return_as="generator", max_nbytes=None)
    except ValueError:  # the multiprocessing backend returns only lists
        parallel = Parallel(n_workers, max_nbytes=None)
    return parallel(delayed(function)(chunk) for chunk in chunks)


def _answer_and_note_warnings(
    job: Job, answer: AnswerChunk, caller: Process, chunk: Any
) -> Outcome:
    """Call `answer` on one chunk, and put the warnings that it gives in the outcome."""
    log = Log(chunk.labels, job.columns.target, job.skips_faults)
    # In another process, other libraries' warnings would never reach the user.
    is_in_worker = this_process() != caller
    uses_other_libraries = not all(model.is_ours for model in job.models)
    must_catch = is_in_worker and uses_other_libraries
    with (
        collected() as found,
        _catch_warnings_into(found) if must_catch else nullcontext(),
    ):
        outcome = answer(job, chunk, log)
    for warning in found:
        log.note(warning)
    return replace(outcome, notes=log.notes)


@contextmanager
def _catch_warnings_into(found: list[Warning]) -> Iterator[None]:
    """Append the warnings that any library issues within the block to `found`."""
    with (
        _WARNING_FILTERS_LOCK,
        warnings.catch_warnings(record=True, action="always") as caught,
    ):
        yield
    for warning in caught or ():
        found.append(warning.category(str(warning.message)))


def _note_similar_ids(job: Job, labels: pd.DataFrame) -> list[Note]:
    """Return a note on the series whose ids differ only in case or the like, if any."""
    log = Log(labels, job.columns.target, job.skips_faults)
    similar = similar_ids(labels).tolist()
    if similar:
        problem = (
            "differs from another id only in letter case, accents or punctuation, "
            "and is forecast apart from it. If they are one, spell them alike."
        )
        log.note(UserWarning(SeriesMessage.of(similar, "similar_ids", problem)))
    return log.notes


def _with_progress_bar(outcomes: Iterable, plan: list[slice]) -> Iterator:
    """Yield each chunk's outcome, and advance a bar by the chunk's number of series."""
    tqdm = require("tqdm.auto", "progress").tqdm
    with tqdm(total=plan[-1].stop, unit=" series") as bar:
        for outcome, series in zip(outcomes, plan, strict=True):
            bar.update(series.stop - series.start)
            yield outcome
