"""Forecast the series of a chunk, and sum those with a forecast into their totals."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from skur._core.algebra.arrays import Bools, Floats, Ints, spans
from skur._series.rows.names import SeriesMessage
from skur._series.rows.records import Records
from skur._tables.chunks.cut import Chunk
from skur._tables.chunks.lookup import FutureRows, numbers_of
from skur._tables.chunks.notes import Log
from skur._tables.jobs.job import Job
from skur._tables.jobs.partition import Outcome
from skur._tables.totals.groupings import summing_matrix
from skur._tables.totals.history import History, gaps, interpolated, naive_variance

# Further columns of the rows, until they are reconciled. Others' window is -1.
WINDOW, VARIANCE, LOWEST = "skur:window", "skur:variance", "skur:lowest"
_REMARKS = {
    "gaps": "lacks some values, which its totals take by interpolation. If an absent "
    "date means 0, pass fill=0.",
    "ended": "has ended, and is left out of its totals, past and future. If an absent "
    "date means 0, pass fill=0.",
    "not_in_totals": "has no forecast from a cutoff, and is left out of its totals "
    "there, past and future.",
}


def answer_members(job: Job, chunk: Chunk, log: Log) -> Outcome:
    """Return the rows of a chunk, and its `History` of each window and total."""
    given, future = job.reader.read(chunk, log.fault)
    rows = job.aligned(given, future, log.fault)
    table = None if rows is None else job.answer(rows, future, log)
    if given is None or rows is None or table is None:
        _remark(log, "not_in_totals", np.arange(len(log.labels)))
        return Outcome()
    given = given.take(np.flatnonzero(np.isin(numbers_of(given), numbers_of(rows))))
    members, cutoffs = _Members(job, given, rows, future, log), job.timeline.cutoffs
    series = np.searchsorted(members.numbers, table.index[:: job.horizon])
    windows = members.windows_of(table)  # like `series`, for each block of H rows
    is_member = members.flags(series, windows)

    marks, histories = np.full((len(series), 3), -1.0), {}
    for window in np.flatnonzero(is_member.any(axis=0)).tolist():
        own = np.flatnonzero(is_member[:, window])
        y, exog = members.arrays(own, cutoffs[window])
        for key, history in members.histories(own, y, exog).items():
            histories[window, key] = history
        found = np.c_[naive_variance(y, job.timeline.season), np.nanmin(y, axis=1)]
        blocks = (windows == window) & is_member[series, window]
        marks[blocks, 0] = window
        marks[blocks, 1:] = found[np.searchsorted(own, series[blocks])]
    table[[WINDOW, VARIANCE, LOWEST]] = marks.repeat(job.horizon, axis=0)
    # Every row of a backtest is in its totals. An ended series' forecast precedes them.
    is_kept = (marks[:, 0] >= 0) | (windows < 0) & (cutoffs[0] == 0)
    return Outcome([table[is_kept.repeat(job.horizon)]], histories)


@dataclass(frozen=True)
class _Members:
    """A chunk's series as they were `given`, and as they were aligned to `rows`."""

    job: Job
    given: Records
    rows: Records
    future: FutureRows | None
    log: Log

    @cached_property
    def numbers(self) -> Ints:
        return numbers_of(self.rows)

    def windows_of(self, table: pd.DataFrame) -> Ints:
        """Return the window of each block of H rows, or -1 if it has other dates."""
        timeline, horizon = self.job.timeline, self.job.horizon
        ahead = (timeline.cutoffs[:, None] + np.arange(1, horizon + 1)).ravel()
        distinct = np.unique(ahead)
        dates = pd.Index(self.job.as_given(timeline.dates(distinct)))
        places = dates.get_indexer(table[self.job.columns.time])
        positions = np.where(places < 0, ahead[0] - horizon, distinct[places])
        cutoffs = positions.reshape(-1, horizon) - np.arange(1, horizon + 1)
        windows = pd.Index(timeline.cutoffs).get_indexer(cutoffs[:, 0])
        return np.where((cutoffs == cutoffs[:, :1]).all(axis=1), windows, -1)

    def flags(self, series: Ints, windows: Ints) -> Bools:
        """Flag the windows in which a series goes on, and has all forecasts: (S, W)."""
        timeline = self.job.timeline
        has_ended = timeline.has_ended(self.given, timeline.cutoffs)
        n_models = np.zeros(has_ended.shape, dtype=np.int64)
        np.add.at(n_models, (series[windows >= 0], windows[windows >= 0]), 1)
        is_member = (n_models == len(self.job.models)) & ~has_ended
        sound = self.numbers[(is_member | has_ended).all(axis=1)]
        others = np.setdiff1d(np.arange(len(self.log.labels)), sound)
        _remark(self.log, "ended", self.numbers[has_ended.any(axis=1)])
        _remark(self.log, "not_in_totals", others)
        return is_member

    def arrays(self, series: Ints, cutoff: int) -> tuple[Floats, Floats]:
        """Return y up to a cutoff, (N, T), and X for H more dates, (N, T + H, R)."""
        job, timeline, given = self.job, self.job.timeline, self.given.take(series)
        first, stop = timeline.positions(given).min(), cutoff + job.horizon + 1
        y = _on_grid(self.rows.take(series), job, first, cutoff + 1)[..., 0]
        exog = _on_grid(given, job, first, stop)[..., 1:]
        if self.future:
            ends = np.full(len(series), cutoff)
            owner, positions = spans(ends + 1, ends + 1 + job.horizon)
            exog[owner, positions - first] = self.future.at(
                self.numbers[series[owner]],
                timeline.dates(positions),
                given.columns[1:],
            )
        known = {name for model in job.models for name in model.known}
        is_past = [name not in known for name in given.columns[1:]]
        exog[:, y.shape[1] :, is_past] = np.nan
        return y, exog

    def histories(self, series: Ints, y: Floats, exog: Floats) -> dict[tuple, History]:
        """Sum some series into their totals, and warn of what they lack."""
        job, timeline, numbers = self.job, self.job.timeline, self.numbers[series]
        _remark(self.log, "gaps", numbers[gaps(y).any(axis=1)])
        filled = interpolated(y, timeline.season)
        lengths, sums = (~np.isnan(filled)).sum(axis=1), np.nansum(filled, axis=1)
        keys, matrix = summing_matrix(self.log.labels.iloc[numbers], job.groupings)
        values = matrix @ np.nan_to_num(filled)
        is_observed: Bools = matrix @ ~np.isnan(y) > 0
        histories = {}
        for place, own in enumerate(np.split(matrix.indices, matrix.indptr[1:-1])):
            start = y.shape[1] - lengths[own].max()
            cohorts = np.bincount(lengths[own], sums[own])
            highest = np.fmax.reduce(exog[own, start:])
            histories[keys[place]] = History(
                len(own),
                values[place, start:].copy(),
                is_observed[place, start:].copy(),
                {n: cohorts[n] for n in set(lengths[own].tolist())},
                highest,
                (exog[own, start:] < highest).any(axis=(0, 1)),
            )
        return histories


def _on_grid(rows: Records, job: Job, first: int, stop: int) -> Floats:
    """Lay rows on the positions ``first:stop``: (N, positions, columns)."""
    positions = job.timeline.positions(rows)
    inside = positions < stop
    grid = np.full((len(rows.names), stop - first, len(rows.columns)), np.nan)
    grid[rows.row_series[inside], positions[inside] - first] = rows.values[inside]
    return grid


def _remark(log: Log, code: str, numbers: Ints) -> None:
    if len(numbers):
        log.note(UserWarning(SeriesMessage.of(numbers.tolist(), code, _REMARKS[code])))
