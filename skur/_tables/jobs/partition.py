"""One pass over a partition: a pandas table of whole series, cut into chunks."""

import os
import platform
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import pandas as pd
from joblib import Parallel, delayed

from skur._extras import require
from skur._series.rows.names import SeriesMessage
from skur._tables.chunks.cut import Chunk, Cut
from skur._tables.chunks.notes import Log, Note
from skur._tables.jobs.job import Job
from skur._tables.jobs.sums import total
from skur._tables.parsing.ids import similar_ids
from skur._warnings import collected

Process = tuple[str, int]
NO_ROWS = "table has no rows. Give it one for each series and date."
_FILTERS = threading.Lock()


@dataclass(frozen=True)
class Outcome:
    """What the last pass gives. That of a table is the sum of its chunks'."""

    tables: list[pd.DataFrame] = field(default_factory=list)  # rows of the result
    found: dict = field(default_factory=dict)  # for the totals
    notes: list[Note] = field(default_factory=list)

    def __add__(self, other: "Outcome") -> "Outcome":
        found = total([self.found, other.found])
        return Outcome(self.tables + other.tables, found, self.notes + other.notes)

    def __sizeof__(self) -> int:  # Dask decides by this what to move to disk
        return sum(int(table.memory_usage().sum()) for table in self.tables)


Answer = Callable[[Job, Any, Log], Outcome]  # of a chunk, which has `labels`


def this_process() -> Process:
    """Tell this process from its workers."""
    return platform.node(), os.getpid()


class Partition:
    """Whole series, and the processes that share their chunks."""

    def __init__(
        self, n_workers: int, progress: bool, is_only: bool, job: Job, tables: Any
    ) -> None:
        self.n_workers, self.progress, self.is_only = n_workers, progress, is_only
        table, future = (*tables, None)[:2]
        self.cut = cut = Cut(table, future, job.reader.schema)
        if is_only and (not len(cut.labels) or cut.schema.times.dates.empty):
            raise ValueError(NO_ROWS)

    def __sizeof__(self) -> int:
        return int(self.cut.table.memory_usage().sum())

    def measure(self, job: Job, name: str) -> Any:
        """Return its part in the sum of a pass."""
        if self.is_only and name not in job.passes(int(self.cut.counts.min())):
            return None
        chunks = self.cut.chunks(self._runs(job))
        return total(_mapped(partial(job.measure, name), chunks, self.n_workers))

    def answer(self, job: Job, answer: Answer, caller: Process) -> Outcome:
        """Make the last pass. It gives one table, which may have no rows."""
        cut, runs = self.cut, self._runs(job)
        log = Log(cut.labels, job.columns.target, job.skips_faults)
        if len(similar := similar_ids(cut.labels)):
            problem = (
                "differs from another id only in letter case, accents or punctuation, "
                "and is forecast apart from it. If they are one, spell them alike."
            )
            log.note(
                UserWarning(SeriesMessage.of(similar.tolist(), "similar_ids", problem))
            )
        parts = answered(job, answer, cut.chunks(runs), caller, self.n_workers)
        parts = _with_bar(parts, runs) if self.progress else parts
        outcome = sum(parts, Outcome(notes=log.notes))
        tables = outcome.tables or [job.blank(cut.labels, cut.schema.times.dates)]
        return replace(outcome, tables=[pd.concat(tables, ignore_index=True)])

    def _runs(self, job: Job) -> list[slice]:
        if job.is_whole:
            return [slice(0, len(self.cut.labels))]
        return self.cut.runs(self.n_workers, job.least_rows)


def answer_series(job: Job, chunk: Chunk, log: Log) -> Outcome:
    """Return a chunk's rows of the result."""
    rows, future = job.reader.read(chunk, log.fault)
    table = None if rows is None else job.answer(rows, future, log)
    return Outcome([] if table is None else [table])


def answered(
    job: Job, answer: Answer, chunks: Iterable, caller: Process, n_workers: int
) -> Iterable[Outcome]:
    """Answer each chunk, and keep its warnings as notes."""
    return _mapped(partial(_noted, job, answer, caller), chunks, n_workers)


def _mapped(function: Callable, chunks: Iterable, n_workers: int) -> Iterable:
    if n_workers == 1:
        return map(function, chunks)
    try:
        parallel = Parallel(n_workers, return_as="generator", max_nbytes=None)
    except ValueError:  # the multiprocessing backend returns only lists
        parallel = Parallel(n_workers, max_nbytes=None)
    return parallel(map(delayed(function), chunks))


def _noted(job: Job, answer: Answer, caller: Process, chunk: Any) -> Outcome:
    log = Log(chunk.labels, job.columns.target, job.skips_faults)
    needs_carrying = this_process() != caller and not all(m.is_ours for m in job.models)
    with collected() as found, _carried(found, needs_carrying):
        outcome = answer(job, chunk, log)
    for warning in found:
        log.note(warning)
    return replace(outcome, notes=log.notes)


@contextmanager
def _carried(found: list[Warning], is_needed: bool) -> Iterator[None]:
    """Catch other libraries' warnings in a worker, for the caller's filters."""
    if not is_needed:
        yield
        return
    with _FILTERS, warnings.catch_warnings(record=True, action="always") as caught:
        yield
    found += [warning.category(str(warning.message)) for warning in caught or ()]


def _with_bar(parts: Iterable, runs: list[slice]) -> Iterator:
    tqdm = require("tqdm.auto", "progress").tqdm
    with tqdm(total=runs[-1].stop, unit=" series") as bar:
        for part, run in zip(parts, runs, strict=True):
            bar.update(run.stop - run.start)
            yield part
