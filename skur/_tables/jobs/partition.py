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

from skur._algebra.arrays import Ints
from skur._extras import require
from skur._series.rows.names import SeriesMessage
from skur._series.rows.records import Records
from skur._tables.chunks.cut import Chunk, cut_chunks, plan_chunks
from skur._tables.chunks.faults import skipping_faults
from skur._tables.chunks.lookup import FutureRows, numbers_of
from skur._tables.chunks.notes import Log, Note
from skur._tables.jobs.job import Job, add_up
from skur._tables.parsing.columns import TableColumns
from skur._tables.parsing.ids import similar_ids
from skur._tables.parsing.rows import GroupedTable
from skur._tables.parsing.schema import TableProfile
from skur._warnings import collected

Process = tuple[str, int]  # a machine's name and a process id
# `warnings.catch_warnings` changes the whole process, so threads must take turns.
_WARNING_FILTERS_LOCK = threading.Lock()


@dataclass(frozen=True)
class Outcome:
    """What the last pass gives. The outcome of a table is the sum of its chunks'."""

    tables: list[pd.DataFrame] = field(default_factory=list)  # rows of the result
    found: dict = field(default_factory=dict)  # the totals' histories or forecasts
    notes: list[Note] = field(default_factory=list)

    def __add__(self, other: "Outcome") -> "Outcome":
        """Combine the results of two parts of a table."""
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
        tables: Sequence[pd.DataFrame],
        columns: TableColumns,
        n_workers: int,
        progress: bool,
    ) -> None:
        """Take `tables`: the partition's rows of the table, and any of future."""
        future = tables[1] if len(tables) > 1 else None
        self.grouped = GroupedTable(tables[0], future, columns)
        self.n_workers = n_workers
        self.progress = progress

    def __sizeof__(self) -> int:
        """Return the bytes held, by which Dask decides what to move to disk."""
        return int(self.grouped.table.memory_usage().sum())

    def profile(self, job: Job) -> dict[str, Any]:
        """Return this partition's part of the first pass, for `Job.with_schema`."""
        table, future = self.grouped.table, self.grouped.future
        # Rows are counted by date only to find the one calendar that these need.
        counts_rows = job.fill is not None or bool(job.groupings)
        found: dict[str, Any] = {}
        found["table"] = TableProfile.of(table, job.columns, counts_rows)
        if future is not None:
            found["future"] = TableProfile.of(future, job.columns, counts_rows=False)
        lengths = self.grouped.counts
        found["fewest_rows"] = [int(lengths.min())] if len(lengths) else []
        return found

    def measure(self, job: Job, name: str) -> Any:
        """Return this partition's part of the sum of the pass `name`, or None."""
        if name not in job.passes():  # Dask plans a pass before it proves needless
            return None
        chunks = cut_chunks(self.grouped, self._plan_chunks(job), job.reader.schema)
        return add_up(_map_chunks(partial(job.measure, name), chunks, self.n_workers))

    def answer(self, job: Job, answer: AnswerChunk, caller: Process) -> Outcome:
        """Make the last pass. Its outcome has one table, which may have no rows."""
        schema, plan = job.reader.schema, self._plan_chunks(job)
        labels = self.grouped.labels(schema)
        notes = _note_similar_ids(job, labels)
        chunks = cut_chunks(self.grouped, plan, schema)
        parts = answer_chunks(job, answer, chunks, caller, self.n_workers)
        if self.progress:
            parts = _with_progress_bar(parts, plan)
        outcome = sum(parts, Outcome(notes=notes))
        tables = outcome.tables
        if not tables:
            tables = [job.empty_result(labels, schema.times.dates)]
        return replace(outcome, tables=[pd.concat(tables, ignore_index=True)])

    def _plan_chunks(self, job: Job) -> list[slice]:
        """Return the slice of this partition's series that each chunk holds."""
        if job.needs_one_chunk:
            return [slice(0, len(self.grouped.counts))]
        return plan_chunks(self.grouped.counts, self.n_workers, job.least_rows)


def answer_series(job: Job, chunk: Chunk, log: Log) -> Outcome:
    """Return a chunk's rows of the result, in a job without totals."""

    def answer(rows: Records, future: FutureRows | None, log: Log) -> Outcome:
        """Return the rows of the result for some of the chunk's series."""
        table = job.answer(rows, rows, future, log)
        return Outcome() if table is None else Outcome([table])

    return answer_sound_series(job, chunk, log, answer) or Outcome()


def answer_sound_series(
    job: Job,
    chunk: Chunk,
    log: Log,
    answer: Callable[[Records, FutureRows | None, Log], Outcome | None],
) -> Outcome | None:
    """Read a chunk, and call `answer` on its series, without any on which that fails.

    The costly steps inside `answer` leave out their own faulty series. This catches
    the faults of the steps between them, at the price of doing all of it again.
    """
    rows, future = job.reader.read(chunk, log.fault)
    if rows is None:
        return None

    def attempt(series: Ints) -> tuple[Outcome | None, list[Note]]:
        """Answer in a log of its own, so that a failed attempt leaves no notes."""
        own_log = Log(log.labels, log.target, log.skips_faults)
        return answer(rows.take(series), future, own_log), own_log.notes

    outcome, notes = skipping_faults(attempt, numbers_of(rows), log.fault) or (None, [])
    log.notes += notes
    return outcome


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
        log.note(SeriesMessage.of(similar, "similar_ids", problem).as_warning())
    return log.notes


def _with_progress_bar(outcomes: Iterable, plan: list[slice]) -> Iterator:
    """Yield each chunk's outcome, and advance a bar by the chunk's number of series."""
    tqdm = require("tqdm.auto", "progress").tqdm
    with tqdm(total=plan[-1].stop, unit=" series") as bar:
        for outcome, series in zip(outcomes, plan, strict=True):
            bar.update(series.stop - series.start)
            yield outcome
